"""One flat table: CSV, Parquet or a DataFrame."""

from ..job import Writer

WRITERS = [Writer("csv", (".csv",), f"{__name__}.csv_table"), Writer("parquet", (".parquet",), f"{__name__}.parquet")]

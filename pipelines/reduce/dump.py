"""Writing raw SSIES channels as CSV, one row a second."""

from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np

from ...config.errors import IonodbError
from ...config.settings.ssies_tapes import TapeSettings
from ...models.engines import Database
from ...parsers.ssies.channels import WORD_OF
from ...parsers.ssies.minutes import EPHEMERIS
from ..store.database import reading
from ..store.outputs import Outputs
from .seconds import find_stretches, read_seconds


def dump_channels(
    database: Database,
    out: str | Path,
    satellite: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    overwrite: bool = False,
    settings: TapeSettings | None = None,
) -> dict[str, int]:
    """Every second, with what Phase II would make of it and its minute's ephemeris. Gives the rows by status."""
    import pyarrow as pa
    from pyarrow import csv

    cycle_mask, written = (settings or TapeSettings()).cycle_mask, Counter[str]()
    if database.path and Path(out).resolve() == database.path.resolve():
        raise IonodbError(f"{out} is the database itself; give another file to write")
    with Outputs(overwrite, database.own_files()) as outputs, reading(database) as connection:
        stretches = find_stretches(connection, satellite, start, end)
        with outputs.create(Path(out)).open("wb") as stream:
            stream.write(",".join(["satellite", "time", "status", *EPHEMERIS, *WORD_OF]).encode() + b"\n")
            for stretch in stretches:
                seconds = read_seconds(connection, stretch, cycle_mask)
                rows = np.flatnonzero(stretch.holds(seconds.time))
                time, status = seconds.time[rows], seconds.status[rows]
                minute = seconds.minute_of(time)
                columns = {"satellite": np.full(len(rows), stretch.satellite), "time": time.astype("M8[s]")}
                columns |= {"status": status, **{name: seconds.ephemeris[name][minute] for name in EPHEMERIS}}
                columns |= {name: seconds.counts[rows, word] for name, word in WORD_OF.items()}
                table = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
                csv.write_csv(table, stream, csv.WriteOptions(include_header=False, quoting_style="none"))
                written.update(status.tolist())
        if not written:
            raise IonodbError("there is no telemetry in that interval: its minutes have other seconds only")
        outputs.publish()
    return dict(written)

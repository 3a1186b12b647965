"""A stored ionogram as labelled arrays."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ....config.errors import IonodbError
from ....models.columns import Columns, row_count
from ....models.reading import read_columns
from ....models.tables import isis as tables
from ....parsers.core.records import Floats, Times

if TYPE_CHECKING:
    import pandas as pd

_FULL_SCALE_V = 4.5
_LABELS = {
    "amplitude": (("line", "range"), "count"),
    "time": (("line",), "UTC"),
    "offset_ms": (("line",), "ms"),
    "frequency_mhz": (("line",), "MHz"),
    "corrected_frequency_mhz": (("line",), "MHz"),
    "delay_ms": (("range",), "ms"),
    "range_km": (("range",), "km"),
    "marker_frequency_mhz": (("marker",), "MHz"),
    "marker_offset_ms": (("marker",), "ms"),
}


@dataclass(frozen=True, eq=False)
class IonogramArrays:
    """One ionogram. `dims` and `units` label each array by its name. What is undetermined is NaN or NaT."""

    dims: ClassVar[Mapping[str, tuple[str, ...]]] = {name: dims for name, (dims, _) in _LABELS.items()}
    units: ClassVar[Mapping[str, str]] = {name: unit for name, (_, unit) in _LABELS.items()}

    id: int
    header: Mapping[str, Any]
    """Its row of `ionogram_headers`, with None for NULL."""
    amplitude: NDArray[np.uint8]
    """One row a scan line. 0 is the receiver's floor and 255 its saturation; neither means missing."""
    time: Times
    offset_ms: Floats
    """After the frame sync, which is `header["time"]`."""
    frequency_mhz: Floats
    """As stored. It does not rise throughout: the first `header["n_fixed_lines"]` are at the fixed frequency."""
    corrected_frequency_mhz: Floats
    delay_ms: Floats
    range_km: Floats
    marker_frequency_mhz: Floats
    marker_offset_ms: Floats

    @property
    def volts(self) -> Floats:
        """The amplitudes as the receiver's output."""
        return self.amplitude.astype(np.float64) * _FULL_SCALE_V / 255

    def to_frame(self) -> "pd.DataFrame":
        """The amplitudes, with each row labelled by time and frequency, and each column by range and delay."""
        import pandas as pd

        rows, columns = (
            pd.MultiIndex.from_arrays([getattr(self, name) for name in names], names=names)
            for names in (("time", "frequency_mhz", "corrected_frequency_mhz"), ("range_km", "delay_ms"))
        )
        return pd.DataFrame(self.amplitude, rows, columns)


def _rows(connection: sa.Connection, table: sa.Table, ionogram_id: int) -> Columns:
    statement = sa.select(table).where(table.c.record_id == ionogram_id).order_by(*table.primary_key)
    return read_columns(connection, statement)


def read_ionogram(connection: sa.Connection, ionogram_id: int) -> IonogramArrays:
    """The ionogram whose `ionograms.id` is given."""
    ionogram_id, headers, rasters = int(ionogram_id), tables.ionogram_headers, tables.ionogram_rasters
    statement = sa.select(headers).where(headers.c.record_id == ionogram_id)
    header = connection.execute(statement).mappings().first() if 0 <= ionogram_id < 2**63 else None
    if header is None:
        raise IonodbError(f"there is no ionogram {ionogram_id}. `SELECT id, time FROM ionograms` lists them")
    lines, axes, markers = (
        _rows(connection, table, ionogram_id)
        for table in (tables.ionogram_lines, tables.ionogram_ranges, tables.ionogram_markers)
    )
    packed = connection.scalar(sa.select(rasters.c.amplitudes).where(rasters.c.record_id == ionogram_id))
    try:
        amplitude = tables.unpack_raster(packed or b"", row_count(lines), row_count(axes))
    except (zlib.error, ValueError):
        raise IonodbError(
            f"the amplitudes of ionogram {ionogram_id} do not match its {row_count(lines)} scan lines and "
            f"{row_count(axes)} ranges. Remove its file and ingest it again"
        ) from None
    return IonogramArrays(
        ionogram_id,
        dict(header),
        amplitude,
        lines["time"],
        lines["offset_ms"],
        lines["frequency_mhz"],
        lines["corrected_frequency_mhz"],
        axes["delay_ms"],
        axes["range_km"],
        markers["frequency_mhz"],
        markers["offset_ms"],
    )

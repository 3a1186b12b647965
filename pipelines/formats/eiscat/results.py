"""Results as records and rows. The blocks are what the SQL of models/tables/eiscat/results.py gives back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....parsers.core.errors import unexpected
from ....parsers.core.records import ASSUMED, BAD, Floats, Integers, Quantity, RecordBlock
from ....parsers.eiscat.results import VECTOR_COLUMNS, Results, Series
from ...derive.geodesy import unit_vectors, wrap_longitude
from ..contract import Item, Note, Records, Rows
from .codes import (
    FIT_KINDAT,
    MONOSTATIC,
    NO_CODE,
    PROFILE_KINDAT,
    QUJING,
    QUJING_KINDAT_OFFSET,
    REMOTES,
    cedar_pointing,
    instrument_code,
    quantity,
    unlisted_code,
    variable_rows,
)

FIT, PROFILE, BARE_PROFILE, VECTOR = "fit", "profile", "bare profile", "vector"
"""What `RecordBlock.native` says. A bare profile lacks errors or widths, and GUISDAP then exports neither."""

_EARTH_RADIUS_KM = 6372
_ONE_SITE_KM = 20
"""More than the tables' rounding of one site, and less than any baseline."""
_BEYOND_GUISDAP = {
    490: "frequency_hz",
    153: "receiver_latitude",
    156: "receiver_longitude",
    157: "receiver_altitude_km",
}


class _Columns(dict[str, Floats]):
    """Reading a column that the file lacks gives NaN."""

    def __init__(self, columns: Mapping[str, Floats], length: int) -> None:
        super().__init__(columns)
        self.length = length

    def __missing__(self, name: str) -> Floats:
        return np.full(self.length, np.nan)

    def optional(self, codes: Mapping[int, str]) -> list[Quantity]:
        return [quantity(code, self[name]) for code, name in codes.items() if name in self]


@dataclass(frozen=True)
class _KindOfRecords:
    """The records of one kind."""

    kinst: int
    scalars: _Columns
    rows: _Columns
    owner: Integers
    """For each row, its place in `scalars`."""

    def scalar(self, name: str) -> Floats:
        return self.scalars[name][self.owner]


def kinst_of(results: Results) -> int:
    site, antenna = results.analysis.site, results.analysis.antenna
    kinst = instrument_code(site, antenna, results.start[0].item().year)
    place = [float(_Columns(results.scalars, 1)[f"receiver_{part}"][0]) for part in ("latitude", "longitude")]
    return unlisted_code(site or antenna or "", *place) if kinst == NO_CODE else kinst


def _is_bistatic(part: _KindOfRecords) -> bool:
    """By where the receiver and the transmitter stand; by the site's name where a file does not say."""
    places = [
        (part.scalars[f"{end}_latitude"], part.scalars[f"{end}_longitude"]) for end in ("transmitter", "receiver")
    ]
    apart_km = _EARTH_RADIUS_KM * np.linalg.norm(unit_vectors(*places[0]) - unit_vectors(*places[1]), axis=-1)
    is_stated = np.logical_and.reduce([(latitude != 0) | (longitude != 0) for latitude, longitude in places])
    return part.kinst in REMOTES or bool((is_stated & (apart_km > _ONE_SITE_KM)).any())


def _log(values: Floats) -> Floats:
    return np.log10(np.where(values > 0, values, np.nan))


def _altitude_span(part: _KindOfRecords) -> Floats:
    sine = np.sin(np.pi * part.scalar("elevation") / 180)
    far, near = ((part.rows["range_km"] + side * part.rows["width_90_km"] / 2) / _EARTH_RADIUS_KM for side in (1, -1))
    span: Floats = _EARTH_RADIUS_KM * (np.sqrt(1 + 2 * far * sine + far**2) - np.sqrt(1 + 2 * near * sine + near**2))
    return span


def _fit_quantities(part: _KindOfRecords) -> tuple[str, list[Quantity]]:
    rows = part.rows
    for name in ("status", "iterations"):
        if name in rows and (odd := (rows[name] % 1 > 0) | (np.abs(rows[name]) >= 2**31)).any():
            raise unexpected(f"gate {np.argmax(odd) + 1}", f"a whole number as its {name}", rows[name][odd][0])
    if part.kinst in MONOSTATIC and "width_90_km" in rows:
        rows["altitude_span_km"] = _altitude_span(part)
    fitted = {520: "ne", 550: "ti", 570: "te_ti", 720: "collision_frequency"}
    fitted[590 if _is_bistatic(part) else 580] = "velocity_toward"
    values = np.array([rows[name] for name in fitted.values()])
    errors = np.array([rows[f"{name}_error"] for name in fitted.values()])
    held = errors == 0
    quality = np.where(held, ASSUMED, BAD * (np.abs(rows["status"]) > 0)).astype(np.int8)
    errors[held] = np.nan
    values[0::3], errors[0::3], values[4] = _log(values[0::3]), _log(errors[0::3]), -values[4]
    return FIT, [
        quantity(110, rows["altitude_km"]),
        *rows.optional({115: "altitude_span_km"}),
        quantity(430, rows["status"]),
        quantity(420, rows["chi_square"]),
        quantity(620, rows["oxygen_fraction"]),
        *map(quantity, fitted, values, errors, quality),
    ]


def _profile_quantities(part: _KindOfRecords) -> tuple[str, list[Quantity]]:
    rows = part.rows
    power = quantity(505, _log(rows["power"]), _log(rows["power_error"]) if "power_error" in rows else None)
    signed = quantity(500, rows["power"], rows.get("power_error"))  # a third of them may have no logarithm
    listed = [quantity(120, rows["range_km"]), *rows.optional({125: "width_km"}), power, signed]
    return PROFILE if "power_error" in rows and "width_km" in rows else BARE_PROFILE, listed


def _vector_quantities(part: _KindOfRecords) -> tuple[str, list[Quantity]]:
    rows = part.rows
    rows["longitude"] = wrap_longitude(rows["longitude"])
    place = [quantity(code, rows[name]) for code, name in zip((160, 170, 110), VECTOR_COLUMNS, strict=False)]
    return VECTOR, place + [
        quantity(code, rows[name], np.sqrt(rows[f"{name}_variance"]))
        for code, name in zip((1210, 1220, 1230), VECTOR_COLUMNS[3:], strict=True)
    ]


def _scalar_quantities(scalars: _Columns) -> list[Quantity]:
    listed = [
        *cedar_pointing(scalars["azimuth"], scalars["elevation"]),
        quantity(190, scalars["half_scattering_angle"] * 180 / np.pi),
        quantity(482, scalars["system_temperature"]),
        quantity(486, scalars["power_w"] / 1000),
    ]
    return listed + scalars.optional(_BEYOND_GUISDAP)


_KINDS: dict[str, tuple[str, int, Callable[[_KindOfRecords], tuple[str, list[Quantity]]]]] = {
    FIT: ("eiscat_gate_entries", FIT_KINDAT, _fit_quantities),
    PROFILE: ("eiscat_profile_entries", PROFILE_KINDAT, _profile_quantities),
    VECTOR: ("eiscat_vector_entries", FIT_KINDAT, _vector_quantities),
}


class ResultItems:
    """Numbers a file's records: each integration's fit, then its power profile, as GUISDAP exports them."""

    def __init__(self, kinst: int) -> None:
        self.kinst, self.n_records = kinst, 0

    def of(self, results: Results) -> Iterator[Item]:
        offered = {FIT: results.gates, PROFILE: results.profile, VECTOR: results.vectors}
        kinds = {kind: series for kind, series in offered.items() if series}
        filled = np.array([series.counts > 0 for series in kinds.values()]).T
        numbers = (self.n_records + np.cumsum(filled) - 1).reshape(filled.shape)
        self.n_records += int(np.count_nonzero(filled))
        for (kind, series), has_rows, record_no in zip(kinds.items(), filled.T, numbers.T, strict=True):
            if has_rows.any():
                yield from self._records(results, kind, series, has_rows, record_no[has_rows])
        # One set of rows for all kinds: a small file's cost is in the count of its columns, not of its rows.
        integration, kind_no = np.nonzero(filled)
        entries = {name: values[integration] for name, values in results.scalars.items()}
        texts: dict[str, Any] = {name: [text] * len(kind_no) for name, text in vars(results.analysis).items() if text}
        texts["kind"] = [list(kinds)[number] for number in kind_no.tolist()]
        yield Rows("eiscat_result_entries", {"record_id": numbers[filled], **texts, **entries})
        yield from variable_rows(results.variables)
        yield from map(Note, results.notes)
        if self.kinst < 0:
            place = results.analysis.site or results.analysis.antenna
            yield Note(f"the site ({place or 'not named'}) has no CEDAR code, so its KINST is {self.kinst}")

    def _records(self, results: Results, kind: str, series: Series, has_rows: Any, ids: Integers) -> Iterator[Item]:
        table, kindat, describe = _KINDS[kind]
        counts = series.counts[has_rows]
        scalars = results.scalars if has_rows.all() else {n: values[has_rows] for n, values in results.scalars.items()}
        owner = np.repeat(np.arange(len(ids)), counts)
        part = _KindOfRecords(self.kinst, _Columns(scalars, len(ids)), _Columns(series.columns, len(owner)), owner)
        native, vectors = describe(part)
        block = RecordBlock(
            self.kinst,
            kindat + QUJING_KINDAT_OFFSET * (self.kinst == QUJING),
            ids,
            results.start[has_rows],
            results.end[has_rows],
            counts,
            [] if kind == VECTOR else _scalar_quantities(part.scalars),
            vectors,
            native,
            by_product=kind == PROFILE and bool(results.gates),
        )
        yield Records(block)
        keys = {"record_id": ids[owner], "row_no": block.row_no()}
        yield Rows(table, keys | part.rows)
        if kind == FIT and results.squared_correlations:
            yield Rows("eiscat_squared_correlations", keys | results.squared_correlations)


def experiment_name(results: Results) -> str:
    """As GUISDAP names its folders: 2021-03-09_beata_ant@uhfa."""
    analysis, start = results.analysis, results.start[0].item()
    seconds = (results.end[0].item() - start).total_seconds()
    strategy = analysis.strategy or (f"{seconds:.0f}" if seconds >= 1 else f"{seconds:.3g}")
    suffix = "-vectors" if results.vectors else "" if results.gates else "-pp"
    receiver = analysis.antenna or analysis.site or "unknown"
    return f"{start:%Y-%m-%d}_{analysis.experiment_name or 'unknown'}_{strategy}@{receiver}{suffix}"

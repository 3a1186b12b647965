"""Appendix C: the bytes of a Phase II minute. Densities are scaled to m^-3 and altitudes to km."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.records import Floats, Mask
from .scales import Scale

FLIGHTS = range(8, 21)
YEARS = range(1987, 2050)
ID_BYTES = 11
DATE = np.dtype([("year", ">u2"), ("day", ">u2"), ("hour", "u1"), ("minute", "u1")])
COUNT_OFFSET = 71
H_PLUS_FLAG = 511
SET_TYPES = "SBDO"
OWN_RPA_ID = "RPAIDB"
"""Marks ionodb's own fits, which none of the document's four packages made."""

Values = Mapping[str, Floats]


@dataclass(frozen=True)
class Field:
    name: str
    offset: int
    scale: Scale
    applies: Callable[[Values], Mask] | None = None
    """Which sets have it, given the fields before it. Fields that share bytes never both apply."""

    def cells(self, rows: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return rows[:, self.offset : self.offset + self.scale.bits // 8]

    def read(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        cells = self.cells(rows)
        if cells.shape[1] == 3:
            return np.asarray(cells @ np.array([65536, 256, 1]))
        return cells.view(f">u{cells.shape[1]}")[:, 0].astype(np.int64)

    def write(self, rows: NDArray[np.uint8], raw: NDArray[Any], where: Mask | slice = slice(None)) -> None:
        cells = self.cells(rows)
        if cells.shape[1] == 3:
            cells[where] = raw[where, None] >> np.array([16, 8, 0]) & 255
        else:
            cells.view(f">u{cells.shape[1]}")[where, 0] = raw[where]


def _in_turn(offset: int, scales: Iterable[tuple[str, Scale]]) -> tuple[Field, ...]:
    fields = []
    for name, scale in scales:
        fields.append(Field(name, offset, scale))
        offset += scale.bits // 8
    return tuple(fields)


def _only(applies: Callable[[Values], Mask], fields: Iterable[Field]) -> tuple[Field, ...]:
    return tuple(replace(field, applies=applies) for field in fields)


_LATITUDE = Scale(16, 0, 1800, bias=900, over=10, strict=True)
_LONGITUDE = Scale(16, 0, 3600, over=10, strict=True, longitude=True)
_ALTITUDE = Scale(16, 400, 500, times=1852, over=1000, never_zero=True)
_FIELD = Scale(32, 0, 1_400_000, bias=700_000, over=10)
_COSINE = Scale(24, 0, 200_000, bias=100_000, over=100_000)
_SECOND = Scale(8, 0, 59, strict=True)
_VELOCITY = Scale(16, 0, 600, bias=300, times=10)
_DENSITY = Scale(16, 0, 650, bias=-600, over=100, log=True)
_SCATTER = replace(_DENSITY, high=600)
_TEMPERATURE = Scale(16, 200, 450, over=100, log=True)
_POTENTIAL = Scale(16, 0, 450, bias=350, over=10)
_ONBOARD_TEMPERATURE = Scale(16, 50, 2500, times=10)
_ONBOARD_POTENTIAL = Scale(16, 0, 511, bias=100, over=10)
_RAW = Scale(16, 0, 65534)

EPHEMERIS_FIELDS = _in_turn(
    ID_BYTES + DATE.itemsize,
    {
        "latitude": _LATITUDE,  # geolat
        "longitude": _LONGITUDE,  # geolong
        "magnetic_latitude": _LATITUDE,  # maglat
        "mlt_hours": Scale(16, 0, 240, over=10, strict=True),  # mlt
        "magnetic_longitude": _LONGITUDE,  # maglong
        "subsolar_latitude": _LATITUDE,  # glatsol
        "subsolar_longitude": _LONGITUDE,  # glonsol
        "footpoint_latitude": _LATITUDE,  # glat110
        "footpoint_longitude": _LONGITUDE,  # glon110
        "footpoint_magnetic_latitude": _LATITUDE,  # mlat110
        "footpoint_magnetic_longitude": _LONGITUDE,  # mlon110
        "invariant_latitude": Scale(16, 0, 900, over=10, strict=True),  # invlat
        "altitude_km": _ALTITUDE,  # alt1
        "end_altitude_km": _ALTITUDE,  # alt2
        "bx_nt": _FIELD,
        "by_nt": _FIELD,
        "bz_nt": _FIELD,
        "position_x": _COSINE,  # ex
        "position_y": _COSINE,
        "position_z": _COSINE,
        "potential_control": Scale(8, 0, 1),  # ssenpot
        "bias_potential": Scale(8, 7, 38, bias=10),  # svbias
        "ion_array_potential": Scale(8, 0, 3, bias=3),  # svip
        "repeller_status": Scale(8, 0, 16),  # srepel
        "filter_range": Scale(8, 0, 16),  # sifree
    }.items(),
)


def h_plus(sets: Values) -> Mask:
    flagged: Mask = sets["housekeeping"] == H_PLUS_FLAG
    return flagged


def _drifts(axis: str, offset: int) -> tuple[Field, ...]:
    """Six samples. In H+ mode raw words take the place of all but the first."""
    return (
        Field(f"{axis}_0", offset, _VELOCITY),
        *_only(lambda sets: ~h_plus(sets), _in_turn(offset + 2, ((f"{axis}_{n}", _VELOCITY) for n in range(1, 6)))),
        *_only(h_plus, _in_turn(offset + 2, ((f"{axis}_raw_{n}", _RAW) for n in range(1, 6)))),
    )


def _dwells(sets: Values) -> Mask:
    found: Mask = sets["set_type"] == ord("D")
    return found


def _sweeps(sets: Values) -> Mask:
    return ~_dwells(sets) & ~np.isnan(sets["set_type"])


def _species(number: int) -> tuple[Field, Field]:
    def counted(sets: Values) -> Mask:
        return ~(sets["n_species"] < number)

    def used(sets: Values) -> Mask:
        found: Mask = counted(sets) & (sets[f"mass_{number}"] != 0)
        return found

    offset = 5 + 3 * number
    return Field(f"mass_{number}", offset, Scale(8, 0, 99), counted), Field(
        f"density_{number}", offset + 1, _DENSITY, used
    )


@dataclass(frozen=True)
class Product:
    name: str
    minutes_per_record: int
    most_sets: int
    set_bytes: int
    fields: tuple[Field, ...]
    has_set_types: bool = False
    """One letter a set follows the count. It is given as the field `set_type`."""

    @cached_property
    def sets_offset(self) -> int:
        return COUNT_OFFSET + 1 + self.most_sets * self.has_set_types

    @cached_property
    def minute_bytes(self) -> int:
        return self.sets_offset + self.most_sets * self.set_bytes


DRIFT = Product(
    "drift",
    minutes_per_record=10,
    most_sets=60,
    set_bytes=37,
    fields=(
        Field("second", 0, _SECOND),
        Field("housekeeping", 25, Scale(16, 0, 511)),  # shkp2
        *_drifts("vertical", 1),  # vx
        *_drifts("horizontal", 13),  # vz
        Field("aperture_potential", 27, Scale(16, 0, 6000, bias=1900, over=100)),  # svap
    ),
)

SCINTILLATION = Product(
    "scintillation",
    minutes_per_record=10,
    most_sets=60,
    set_bytes=32,
    fields=_in_turn(
        0,
        {
            "second": _SECOND,
            **{f"power_{n}": Scale(16, 0, 8500, bias=-3000, over=1000, log=True) for n in range(1, 10)},
            "density": Scale(16, 0, 60_000, bias=-60_000, over=10_000, log=True),
            "rms": Scale(16, 0, 60_000, bias=-60_000, over=10_000, log=True),
        }.items(),
    ),
)

ELECTRONS = Product(
    "electrons",
    minutes_per_record=20,
    most_sets=30,
    set_bytes=9,
    has_set_types=True,
    fields=(
        Field("second", 0, _SECOND),
        Field("mode", 1, Scale(8, ord("A"), ord("E"), strict=True)),  # smode
        Field("density", 2, _DENSITY),  # edens, or the mean of a dwell
        *_only(_sweeps, _in_turn(4, (("potential", _POTENTIAL), ("temperature", _TEMPERATURE)))),
        Field("density_sd", 4, _SCATTER, _dwells),  # sdev
    ),
)

RPA = Product(
    "rpa",
    minutes_per_record=20,
    most_sets=15,
    set_bytes=28,
    fields=(
        Field("second", 0, _SECOND),
        Field("temperature", 1, _TEMPERATURE),  # iontemp
        Field("ram_velocity", 3, _VELOCITY),  # iondrif
        Field("potential", 5, _POTENTIAL),  # scpot
        Field("n_species", 7, Scale(8, 0, 4)),  # nm
        *(field for number in range(1, 5) for field in _species(number)),
        Field("fit_error", 20, _SCATTER),  # err
        Field("total_density", 22, _DENSITY),  # densrpa
        Field("total_density_sd", 24, _SCATTER),  # drpasdv
    ),
)

MICROPROCESSOR = Product(
    "microprocessor",
    minutes_per_record=20,
    most_sets=15,
    set_bytes=28,
    fields=_in_turn(
        0,
        {
            "second": _SECOND,
            "ram_velocity": _VELOCITY,  # mcplvel
            "oxygen_temperature": _ONBOARD_TEMPERATURE,  # mcote
            "hydrogen_temperature": _ONBOARD_TEMPERATURE,  # mchte
            "oxygen_density": _DENSITY,  # mcode
            "hydrogen_density": _DENSITY,  # mchde
            "rpa_potential": Scale(16, 0, 1030, bias=600, over=100),  # mcspti
            "electron_temperature": _ONBOARD_TEMPERATURE,  # mcete
            "electron_density": _DENSITY,  # mcede
            "plasma_potential": _ONBOARD_POTENTIAL,  # mcsptote
            "electron_temperature_2": _ONBOARD_TEMPERATURE,
            "electron_density_2": _DENSITY,
            "plasma_potential_2": _ONBOARD_POTENTIAL,
        }.items(),
    ),
)

PRODUCTS: Mapping[str, Product] = {
    "DM": DRIFT,
    "SM": SCINTILLATION,
    **dict.fromkeys(("RPATEX", "RPAEWA", "RPADWF", "RPADWS", OWN_RPA_ID), RPA),
    "ELEC": ELECTRONS,
    "MICRO": MICROPROCESSOR,
}
"""By data file id, in the order of a tape."""


def identifiers(flight: int, data_id: str) -> bytes:
    return f"F{flight:<4}{data_id:<6}".encode()

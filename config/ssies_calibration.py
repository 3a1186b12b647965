"""A user's calibration of one SSIES instrument: all that turns counts into currents and volts.

A `word` is a number from 1 to 120 in a second of telemetry. Every sensor's section may be left out.
"""

import math
from dataclasses import dataclass, field, fields
from importlib import resources
from typing import Literal

from .settings.ssies_tapes import flight_number

EXAMPLE = resources.files(__package__) / "fictitious-calibration.toml"
COUNTS = 512


def _within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {value}")


def _positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be above 0, not {value}")


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """From a count to a physical value, by a polynomial or by a table."""

    polynomial: tuple[float, ...] = ()
    """Coefficients, the constant first."""
    table: tuple[float, ...] = ()
    """The value of count 0, 1, 2..., nan where there is none."""
    log10: bool = False
    """The polynomial or table gives the value's logarithm."""
    valid: tuple[int, int] = (0, COUNTS - 1)
    """The lowest and highest count that is a measurement."""

    def __post_init__(self) -> None:
        if bool(self.polynomial) == bool(self.table):
            raise ValueError("give either polynomial or table")
        if not all(map(math.isfinite, self.polynomial)):
            raise ValueError("the polynomial's coefficients must be finite")
        _within("the first valid count", self.valid[0], 0, COUNTS - 1)
        _within("the last valid count", self.valid[1], self.valid[0], COUNTS - 1)
        if self.table and not self.valid[1] < len(self.table) <= COUNTS:
            raise ValueError(f"table needs a value for each count from 0 to {self.valid[1]}, and has {len(self.table)}")


@dataclass(frozen=True, kw_only=True)
class Reading(Conversion):
    """A value in some bits of one word. The count is those bits, shifted down."""

    word: int
    mask: int = COUNTS - 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _within("word", self.word, 1, 120)
        _within("mask", self.mask, 1, COUNTS - 1)


@dataclass(frozen=True, kw_only=True)
class SetReading(Reading):
    second: int = 0
    """Which second of the microprocessor's set holds it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _within("second", self.second, 0, 3)


@dataclass(frozen=True, kw_only=True)
class Flag:
    """It holds in a second whose `word`, under `mask`, equals `value`."""

    word: int
    mask: int = COUNTS - 1
    value: int

    def __post_init__(self) -> None:
        _within("word", self.word, 1, 120)
        _within("mask", self.mask, 1, COUNTS - 1)
        if self.value & ~self.mask:
            raise ValueError(f"value {self.value} has bits outside mask {self.mask}, and could never be met")


@dataclass(frozen=True, kw_only=True)
class Sensor:
    when: tuple[Flag, ...] = ()
    """The flags that must all hold for the sensor to be in its proper mode."""


@dataclass(frozen=True, kw_only=True)
class Driftmeter(Sensor):
    first: Literal["horizontal", "vertical"]
    """The axis of the first of a second's twelve alternating words."""
    ratio: Conversion
    """The current to one half of the collector over that to the other. Above 1 is a positive drift."""
    geometry: float
    """Half the aperture's width over its distance from the collector."""
    horizontal_sign: Literal[1, -1] = 1
    vertical_sign: Literal[1, -1] = 1
    aperture_volts: Reading | None = None

    def __post_init__(self) -> None:
        _positive("geometry", self.geometry)


@dataclass(frozen=True, kw_only=True)
class Collector(Sensor):
    amperes: Conversion
    area_m2: float
    """The collecting area times the grids' transparency."""

    def __post_init__(self) -> None:
        _positive("area_m2", self.area_m2)


@dataclass(frozen=True, kw_only=True)
class ScintillationMeter(Collector):
    filter_amperes: tuple[Conversion, ...] = ()
    """The rms current of the filters: one conversion for all nine, or nine."""
    range_factor: Reading | None = None
    """What all currents are multiplied by in the meter's present range."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.filter_amperes) not in (0, 1, 9):
            raise ValueError(f"filter_amperes needs one conversion or nine, not {len(self.filter_amperes)}")


@dataclass(frozen=True, kw_only=True)
class SweptCollector(Collector):
    monitors: tuple[int, ...]
    """Which of the twelve sweep monitor words, from 1, show this sensor's grid."""
    volts: Conversion
    """The grid's potential against the spacecraft's ground."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.monitors) < 2 or list(self.monitors) != sorted(set(self.monitors)):
            raise ValueError("monitors needs two numbers or more, in rising order")
        for monitor in self.monitors:
            _within("each of monitors", monitor, 1, 12)


@dataclass(frozen=True, kw_only=True)
class LangmuirProbe(SweptCollector):
    mode: Literal["A", "B", "C", "D", "E"] = "A"
    """The mode that `when` selects, as Phase II records it."""


@dataclass(frozen=True, kw_only=True)
class Rpa(SweptCollector):
    masses: tuple[Literal[1, 4, 16], ...] = (1, 16)
    """The ions to fit, in atomic mass units."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.masses or len(set(self.masses)) != len(self.masses):
            raise ValueError("masses needs one or more of 1, 4 and 16, each once")


@dataclass(frozen=True, kw_only=True)
class Microprocessor(Sensor):
    """Its results, in m/s, K, m^-3 and V. `when` marks the first of the four seconds of a set."""

    ram_velocity: SetReading | None = None
    oxygen_temperature: SetReading | None = None
    hydrogen_temperature: SetReading | None = None
    oxygen_density: SetReading | None = None
    hydrogen_density: SetReading | None = None
    rpa_potential: SetReading | None = None
    electron_temperature: SetReading | None = None
    electron_density: SetReading | None = None
    plasma_potential: SetReading | None = None
    electron_temperature_2: SetReading | None = None
    electron_density_2: SetReading | None = None
    plasma_potential_2: SetReading | None = None

    def __post_init__(self) -> None:
        if not self.when or not readings_of(self):
            raise ValueError("it needs `when`, to mark the first second of a set, and at least one quantity")


@dataclass(frozen=True, kw_only=True)
class Status:
    """The instrument's settings, which Phase II records once a minute."""

    potential_control: Reading | None = None
    bias_potential: Reading | None = None
    ion_array_potential: Reading | None = None
    repeller_status: Reading | None = None
    filter_range: Reading | None = None


def readings_of(section: Microprocessor | Status) -> dict[str, Reading]:
    """The quantities that a section maps."""
    given = {entry.name: getattr(section, entry.name) for entry in fields(section)}
    return {name: reading for name, reading in given.items() if isinstance(reading, Reading)}


@dataclass(frozen=True, kw_only=True)
class Calibration:
    name: str
    satellite: str
    fictitious: bool = False
    """The numbers are made up. Everything that is derived from them says so."""
    speed_m_s: float | None = None
    """The spacecraft's speed. Unset, that of a circular orbit at its height."""
    drift: Driftmeter | None = None
    scintillation: ScintillationMeter | None = None
    electrons: LangmuirProbe | None = None
    rpa: Rpa | None = None
    microprocessor: Microprocessor | None = None
    status: Status = field(default_factory=Status)

    def __post_init__(self) -> None:
        flight_number(self.satellite)
        if self.speed_m_s is not None:
            _within("speed_m_s", self.speed_m_s, 6000, 9000)
        if not (self.drift or self.scintillation or self.electrons or self.rpa or self.microprocessor):
            raise ValueError("no sensor is calibrated: give [drift], [scintillation], [electrons], [rpa] or more")

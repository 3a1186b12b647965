"""What quantities, instruments and beams are called on a plot, and the units in which they are shown."""

import re
from dataclasses import dataclass
from textwrap import wrap

import numpy as np
import sqlalchemy as sa

from ...config.codes import LOCAL_TABLE, Parameter
from ...config.units import is_unitless, same_unit, symbol_powers
from ...models.tables.core import instruments
from ...parsers.core.records import Floats
from ..derive.names import meaning
from .canvas import Range, as_text

# By the codes of Madrigal 3. Any other parameter is called by its description.
_NAMES = {
    54: "MLT",
    110: "Altitude",
    160: "Latitude",
    170: "Longitude",
    180: "Solar zenith angle",
    210: "Magnetic field",
    228: "Magnetic latitude",
    310: "Kp",
    330: "Dst",
    335: "ap",
    340: "Daily Ap",
    354: "F10.7",
    356: "Mean F10.7",
    410: "SNR",
    412: "log₁₀ SNR",
    500: "Uncorrected Ne",
    505: "Uncorrected Ne",
    510: "Ne",
    518: "Ion density",
    520: "Ne",
    530: "NmF2",
    535: "NmF2",
    540: "hmF2",
    550: "Ti",
    560: "Te",
    570: "Te/Ti",
    580: "Ion velocity, away",
    620: "O⁺ fraction",
    650: "He⁺ fraction",
    660: "H⁺ fraction",
    789: "Ion drift, forward",
    790: "Vertical ion drift, sign as stored",
    791: "Ion drift, left",
    800: "Wind, away",
    807: "Horizontal wind, away",
    810: "Tn",
    1230: "Ion drift, up",
    1260: "Ion drift, against B",
    1430: "Wind, up",
}
# These hold only where the record does not turn its axes.
_UNTURNED = {
    1210: "Ion drift, east",
    1220: "Ion drift, north",
    1240: "Ion drift, east ⊥ B",
    1250: "Ion drift, north ⊥ B",
    1410: "Wind, east",
    1420: "Wind, north",
    1640: "Electric field, east ⊥ B",
    1650: "Electric field, north ⊥ B",
}
_LOCAL_NAMES = {"wind_east": "Eastward wind", "wind_north": "Northward wind", "wind_up": "Upward wind"}
_CUSTOMARY = {"W/m2/Hz": ("sfu", 1e22), "T": ("nT", 1e9), "V/m": ("mV/m", 1e3)}
_SPELT = {"m/s": "m/s", "m-3": "m⁻³", "lg(m-3)": "log₁₀ m⁻³", "m-2": "m⁻²", "deg": "°"}
_SIGNED_UNITS = ("m/s", "mV/m", "A/m", "A/m2")
_LINE_OF_SIGHT = (580, 590, 800, 807)
_INDICES = (310, 330, 335, 340, 354, 356)
_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


@dataclass(frozen=True)
class Label:
    name: str
    unit: str
    factor: float = 1.0
    """From the stored unit to `unit`."""
    code: int = 0
    """In Madrigal 3, or 0."""

    @property
    def is_density(self) -> bool:
        return self.unit == "m⁻³"

    @property
    def is_signed(self) -> bool:
        return self.unit in _SIGNED_UNITS

    @property
    def is_index(self) -> bool:
        return self.code in _INDICES

    @property
    def is_along_beam(self) -> bool:
        return self.code in _LINE_OF_SIGHT

    def text(self, width: int = 26) -> str:
        """For an axis, in lines of this many characters."""
        lines = wrap(self.name, width, max_lines=3, placeholder="…") or [""]
        if self.unit:
            lines += [f"{lines.pop()} ({self.unit})"] if len(lines[-1] + self.unit) < width else [f"({self.unit})"]
        return "\n".join(as_text(line, 40) for line in lines)

    def limits(self, given: Range | None, values: Floats) -> Range | None:
        """In the unit of the axis. They may have been given in the stored one, if that suits the values better."""
        size = max((abs(end) for end in given or () if end), default=0)
        if given is None or self.factor == 1 or not size or not (usual := np.abs(values).max(initial=0)):
            return given
        factor = self.factor if size * np.sqrt(self.factor) < usual else 1
        return given[0] and given[0] * factor, given[1] and given[1] * factor


def _unit(unit: str) -> tuple[str, float]:
    if is_unitless(unit) and not symbol_powers(unit)[1]:
        return "", 1.0
    customary = next((shown for like, shown in _CUSTOMARY.items() if same_unit(unit, like)), None)
    return customary or (next((shown for like, shown in _SPELT.items() if same_unit(unit, like)), unit), 1.0)


def plain_label(name: str, unit: str) -> Label:
    shown, factor = _unit(unit)
    return Label(name, shown, factor)


def label_of(parameter: Parameter, is_turned: bool = False) -> Label:
    code = (meaning(parameter) or (0,))[0]
    name = _NAMES.get(code) or (None if is_turned else _UNTURNED.get(code))
    if parameter.code_table == LOCAL_TABLE:
        name = _LOCAL_NAMES.get(parameter.mnemonic, name)
    unit, factor = _unit(parameter.unit)
    description = parameter.description or parameter.mnemonic
    if is_turned and code in _UNTURNED:
        name = re.sub(r" \(.*", "", description) + " (turned axes)"
    return Label(name or description, unit, factor, code)


def instrument_name(connection: sa.Connection, kinst: int) -> str:
    name = connection.scalar(sa.select(instruments.c.name).where(instruments.c.kinst == kinst))
    return name.replace("Indicies", "Indices") if name else f"Instrument {kinst}"  # Madrigal's list misspells it


def beam_name(azimuth: float, elevation: float) -> str:
    if np.isnan(elevation):
        return ""
    if elevation >= 87:
        return "zenith"
    towards = "" if np.isnan(azimuth) else f"looking {_POINTS[round(azimuth / 45) % 8]} (az {azimuth % 360:.0f}°), "
    return f"{towards}el {elevation:.0f}°"

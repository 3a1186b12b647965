"""The `[tapes]` section: what to take from SSIES agency tapes, and the points that their description leaves open."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

FLIGHTS = range(8, 11)
FIRST_YEAR, LAST_YEAR = 1950, 2013
"""The years that a Phase I file can hold."""


def flight_number(satellite: str, setting: str = "satellite") -> int:
    """8 for `F8`, `f08` or `8`."""
    digits = satellite.strip().upper().removeprefix("F")
    if not (digits.isascii() and digits.isdigit() and len(digits) < 4 and int(digits) in FLIGHTS):
        raise ValueError(f"{setting} must name F8, F9 or F10, whose telemetry this is, not '{satellite}'")
    return int(digits)


_USUAL_IDS = {"WX9543": "F8", "WX0542": "F9", "WX1544": "F10"}


@dataclass(frozen=True)
class TapeSettings:
    satellites: tuple[str, ...] = ()
    """Take only these, such as ["F8"]. Empty takes all."""
    first_day: date | None = None
    """Take nothing before this day."""
    last_day: date | None = None
    """Take nothing after this day."""
    satellite_ids: dict[str, str] = field(default_factory=dict)
    """The satellite of each id on the tape, beside or in place of WX9543 = F8, WX0542 = F9 and WX1544 = F10."""
    experiment: str = "IES"
    """A playback is SSIES if its experiment's name holds this text, or is blank."""
    year: int | None = None
    """The year of every playback's node, in place of the one on the tape."""
    sync_word: int | None = None
    """The right value of each second's first word. Unset, it is the tape's commonest."""
    clock_bits: Literal["auto", "low", "high"] = "auto"
    """Which 27 bits of the time word are the clock. `auto` takes those that agree with the ephemeris."""
    neighbour_s: int = 5
    """How far a time may lie from where its neighbours in the editing window put it."""
    repeats_to_shift: int = 2
    """So many equal times, or more, are moved to vacant slots. The 1989 program needed 3."""
    record_reach_s: int = 600
    """How far a second may lie from the ephemeris time of its record, or of the next on either side."""
    ephemeris_gap_s: int = 180
    """The longest gap that the ephemeris is interpolated across."""
    extrapolate_s: int = 0
    """How far beyond the ephemeris a whole minute may lie. With 0, as in 1989, it must lie within it."""
    cycle_mask: int = 256
    """The cycle bit of the first housekeeping word, for Phase II. 256 takes its "first bit" as the most significant."""

    def __post_init__(self) -> None:
        for satellite in self.satellites:
            flight_number(satellite, "satellites")
        for satellite in self.satellite_ids.values():
            flight_number(satellite, "satellite_ids")
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise ValueError(f"first_day must not be after last_day ({self.last_day})")
        if self.cycle_mask not in [2**bit for bit in range(9)]:
            raise ValueError(f"cycle_mask must be one bit, from 1 to 256, not {self.cycle_mask}")
        ranges = {
            "year": (FIRST_YEAR, LAST_YEAR),
            "sync_word": (0, 2**36 - 1),
            "neighbour_s": (0, 3600),
            "repeats_to_shift": (2, 11),
            "record_reach_s": (60, 43200),
            "ephemeris_gap_s": (61, 1200),
            "extrapolate_s": (0, 120),
        }
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name} must be from {low} to {high}")

    def flight_of(self, satellite_id: str) -> int | None:
        """The flight number of an id on the tape, if it is known."""
        known = _USUAL_IDS | {name.strip().upper(): satellite for name, satellite in self.satellite_ids.items()}
        try:
            return flight_number(known.get(satellite_id) or (satellite_id if satellite_id.startswith("F") else ""))
        except ValueError:
            return None

"""A dump's parameter block, d_parbl, as named values. A value that the block does not give is left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from ...config.eiscat import (
    ANTENNAS,
    BIT_FIELDS,
    CONTROLLER_STARTS,
    CONTROLLERS_SINCE,
    ENTRIES,
    FIRST_CONTROLLER_ENTRY,
    REMOTE,
    SPEAR_STATES,
    UHF,
    VHF,
)
from ..core.errors import unexpected
from .times import from_fields, is_unix_time

OLD_LENGTH = 128
_OLD_ANTENNAS = {1: 5, 2: 4, 3: 3, 4: 6}
_OLD_CALIBRATION_K = {REMOTE: 30.0, UHF: 210.0, VHF: 280.0}
_OLD_VHF_ANGLES = {"west_elevation": 8, "east_elevation": 10, "west_azimuth": 14, "east_azimuth": 15}
_UNAVAILABLE = -1
_ANTENNA_ENTRY = next(entry for entry in ENTRIES if entry.name == "antenna_id")
_LONGEST_INTEGRATION_S = 86400


@dataclass
class ParameterBlock:
    end: datetime
    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def start(self) -> datetime:
        return self.end - timedelta(seconds=self.values.get("integration_s", 0))

    def put(self, name: str, value: float | None, kind: type = float) -> None:
        if value is None:
            return
        if kind is int and (value != int(value) or abs(value) >= 2**31):
            self.notes.append(f"{name} is {value:g}, not a whole number of 32 bits, and is left NULL")
        else:
            self.values[name] = kind(value)


def _entry(block: Sequence[float], number: int) -> float | None:
    value = block[number - 1] if number <= len(block) else _UNAVAILABLE
    return value if value != _UNAVAILABLE and math.isfinite(value) else None


def _antenna_id(block: Sequence[float], end: datetime) -> float:
    stated = block[_ANTENNA_ENTRY.number - 1] if len(block) >= _ANTENNA_ENTRY.number else 1
    # Before there was an entry for it, only the 32 m dish wrote this block.
    if end.date() < _ANTENNA_ENTRY.since and stated not in ANTENNAS:
        return 1
    return 3 if stated == 0 else stated  # the VHF radar wrote 0 in May 2000


def _decode_bits(values: dict[str, Any]) -> None:
    for bits in BIT_FIELDS:
        word = values.get(bits.entry, -1)
        is_choice = bits.entry in ("spear_code", "lo_code")  # one of four, with no other bits beside it
        if word >= 0 and not (is_choice and word >= len(SPEAR_STATES)):
            values[bits.name] = bits.meanings[(word >> bits.first_bit) % len(bits.meanings)]


def _decode_new(block: Sequence[float]) -> ParameterBlock:
    decoded = ParameterBlock(from_fields(block[:6], "variable d_parbl, entries 1-6"), {"old_block": False})
    day, values = decoded.end.date(), decoded.values
    antenna_id = _antenna_id(block, decoded.end)
    antenna, system = ANTENNAS[int(antenna_id)] if antenna_id in ANTENNAS else (None, None)
    if not antenna:
        decoded.notes.append(f"antenna id {antenna_id:g} is not known, so the system's own entries are left NULL")
    values |= {"antenna": antenna, "system": system}
    for entry in ENTRIES:
        if day >= entry.since and (not entry.systems or system in entry.systems):
            decoded.put(entry.name, _entry(block, entry.number), entry.kind)
    if system == VHF:
        values.pop("azimuth", None)  # entry 10 is a second elevation there
    if system in FIRST_CONTROLLER_ENTRY and day >= CONTROLLERS_SINCE:
        for place, name in enumerate(CONTROLLER_STARTS):
            number = FIRST_CONTROLLER_ENTRY[system] + 2 * place
            seconds, micro = _entry(block, number) or 0, _entry(block, number + 1) or 0
            if is_unix_time(seconds) and 0 <= micro < 1e6:  # one that was never started has zeros
                values[name] = datetime(1970, 1, 1) + timedelta(seconds=seconds, microseconds=micro)
    _decode_bits(values)
    return decoded


def _old_angle(word: float | None, most_tenths: int) -> float | None:
    """Tenths of a degree, or hundredths where tenths would be too many."""
    return None if word is None else word / (100 if abs(word) > most_tenths else 10)


def _decode_old(block: Sequence[float]) -> ParameterBlock:
    def scaled(number: int, factor: float = 1) -> float | None:
        value = _entry(block, number)
        return None if value is None else value * factor

    fields = [part for word in block[1:4] for part in divmod(word, 100)]
    decoded = ParameterBlock(from_fields([fields[0] + 1900, *fields[1:]], "variable d_parbl, entries 2-4"))
    site = 3 if block[0] == 2 and block[126] % 2 == 1 else block[0]
    if site not in _OLD_ANTENNAS:
        raise unexpected("variable d_parbl, entry 1", "a site from 1 to 4 in a block of 128 entries", f"{site:g}")
    antenna, system = ANTENNAS[_OLD_ANTENNAS[int(site)]]
    decoded.values |= {"old_block": True, "antenna": antenna, "system": system}
    decoded.put("antenna_id", _OLD_ANTENNAS[int(site)], int)
    decoded.put("azimuth", _old_angle(_entry(block, 6), 7200))
    decoded.put("elevation", _old_angle(_entry(block, 9), 950))
    decoded.put("controller_program", scaled(92), int)
    decoded.put("integration_s", scaled(94))
    decoded.put("status_word", block[94] if math.isfinite(block[94]) else None, int)
    decoded.put("high_voltage_v", scaled(97, 1000))
    decoded.put("calibration_k", _OLD_CALIBRATION_K[system])
    powers = [
        power for number in ((99, 101) if system == VHF else (99,)) if (power := scaled(number, 1000)) is not None
    ]
    if powers and block[94] % 2 != 1 and block[94] != 64:
        decoded.put("power_w", sum(powers))
    if system == REMOTE:
        decoded.put("intersection_range_m", scaled(11, 100))
    for name, number in _OLD_VHF_ANGLES.items():
        if system == VHF and (tenths := scaled(number)) is not None:
            decoded.put(name, tenths / 10)
    for number in range(121, 126):
        decoded.put(f"user_{number - 105}", scaled(number))  # they became entries 58 to 62
    return decoded


def decode_block(block: Sequence[float]) -> ParameterBlock:
    """Either form. The one from before 2000 has 128 entries, and begins with a site where the other has a year."""
    is_old = len(block) == OLD_LENGTH and not block[0] >= 1900
    decoded = _decode_old(block) if is_old else _decode_new(block)
    if not 0 <= (seconds := decoded.values.get("integration_s", 0)) <= _LONGEST_INTEGRATION_S:
        place = f"variable d_parbl, entry {94 if is_old else 7}"
        raise unexpected(place, "an integration time of up to a day", f"{seconds:g} s")
    return decoded

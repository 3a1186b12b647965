"""Synthetic agency tapes of DMSP F9, packed from the document apart from the reader.

Times are seconds from the start of 1989-03-13.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .....parsers.core.records import Integers
from .sample_flight import place_at, telemetry_at

DAY = datetime(1989, 3, 13)
SYNC = 0o765432101234
"""Made up: the real value is not public."""
_ONES = 2**36 - 1
_BLOCK = 1120


def integer_words(values: ArrayLike) -> Integers:
    whole = np.rint(values).astype(np.int64)
    return np.where(whole < 0, _ONES + whole, whole)


def real_words(values: ArrayLike) -> Integers:
    fraction, exponent = np.frexp(np.abs(values))
    words = np.where(fraction == 0, 0, (exponent.astype(np.int64) + 128) << 27 | (fraction * 2**27).astype(np.int64))
    return np.where(np.less(values, 0), _ONES - words, words)


def text_words(text: str, n_words: int) -> list[int]:
    """Fieldata."""
    codes = [5 if c == " " else ord(c) if c.isdigit() else ord(c) - ord("A") + 6 for c in text.ljust(6 * n_words)]
    return [int("".join(f"{code:02o}" for code in codes[6 * n : 6 * n + 6]), 8) for n in range(n_words)]


def _day_of_year(time: Integers, day: datetime) -> Integers:
    dates = np.datetime64(day, "D") + time // 86400
    found: Integers = (dates - dates.astype("M8[Y]")).astype(np.int64) + 1
    return found


def data_records(times: Integers, day: datetime = DAY) -> Integers:
    """(records, 2016) words for seconds in the order of their readout, 60 a record. Zeros complete the last."""
    frames = np.zeros((-(-len(times) // 60) * 60, 32), np.int64)
    frames[: len(times), 0], frames[: len(times), 1] = SYNC, times % 86400 * 1024 + 300
    frames[: len(times), 2:] = telemetry_at(times).reshape(-1, 30, 4) @ 512 ** np.arange(3, -1, -1)
    words = np.zeros((len(frames) // 60, 2016), np.int64)
    words[:, 28:1948] = frames.reshape(-1, 1920)
    for point, time in enumerate((times[::60], times[::60] - 60)):
        place, as_typed = place_at(time), (integer_words, real_words)[point]
        angles = np.stack([place.latitude, place.longitude], axis=1)
        counted = np.stack([np.rint(place.altitude_nm), _day_of_year(time, day), time % 86400], axis=1)
        words[:, 5 * point : 5 * point + 5] = np.hstack([real_words(angles), as_typed(counted)])
        words[:, 10 + 3 * point : 13 + 3 * point] = real_words(place.inertial_km)
        words[:, 16 + 3 * point : 18 + 3 * point] = integer_words(angles * 10000)
        words[:, 18 + 3 * point], words[:, 22 + point] = real_words(place.altitude_nm), real_words(place.orbit_angle)
    return words


def playback(
    times: Integers,
    records: Integers | None = None,
    satellite_id: str = "WX0542",
    day: datetime = DAY,
    name: str = "IESPREPFILE SYNTH",
) -> Integers:
    """(blocks, 1120) words: the information record, and the data records of these seconds unless others are given."""
    records = data_records(times, day) if records is None else records
    n_blocks, revolution = -(-records.size // _BLOCK), 5700 + int(times.min()) // 6114
    node, first, last = (day + timedelta(seconds=int(time)) for time in (times.min(), times[0], times[::60][-1]))
    words = np.zeros((1 + n_blocks) * _BLOCK, np.int64)
    words[:20] = [
        *(1, *text_words(satellite_id, 1), revolution, 2247, 186_000),
        node.day << 30 | node.month << 24 | node.year << 12 | node.hour * 100 + node.minute,
        *(0, records.size, len(records)),
        *(end.timetuple().tm_yday << 24 | end.hour << 12 | end.minute << 6 | end.second for end in (first, last)),
        *(n_blocks, 1, *text_words(name, 3), revolution, len(times), 0, _BLOCK),
    ]
    words[_BLOCK : _BLOCK + records.size] = records.ravel()
    return words.reshape(-1, _BLOCK)


def pack_tape(playbacks: Sequence[Integers], header: bool = True, characters: bool = False) -> bytes:
    """A tape file as a stream of bits, or as one 6-bit character a byte."""
    listing = np.zeros((int(header), _BLOCK), np.int64)
    listing[:, : 28 * len(playbacks)] = np.concatenate([blocks[0, :28] for blocks in playbacks])[:_BLOCK]
    octets = np.concatenate([listing, *playbacks]).astype(">u8").view(np.uint8).reshape(-1, 8)
    bits = np.unpackbits(octets[:, 3:], axis=1)[:, 4:]
    return (np.packbits(bits.reshape(-1, 6), axis=1) >> 2 if characters else np.packbits(bits)).tobytes()


def backward(start: int, end: int) -> Integers:
    """The seconds from `start` up to `end`, as a recorder plays them back."""
    return np.arange(end - 1, start - 1, -1)


def write_samples(folder: Path) -> list[Path]:
    """The noon pass in two overlapping playbacks with a few faults; and four minutes of the next orbit."""
    noon = 12 * 3600
    late = backward(noon - 60, noon + 300)
    records = data_records(late)
    records[1, 28 + 32 * 10] ^= 0o40  # a bad sync word
    records[2, 29 + 32 * 20] += 5000 * 1024  # a wild time
    records[3, 29 + 32 * 31] = records[3, 29 + 32 * 30]  # a repeated time
    tapes = {
        "f9-synthetic.tape": pack_tape([playback(late, records), playback(backward(noon - 300, noon + 60))]),
        "f9-synthetic-characters.tape": pack_tape([playback(backward(noon + 6000, noon + 6240))], False, True),
    }
    for name, data in tapes.items():
        (folder / name).write_bytes(data)
    return [folder / name for name in tapes]

"""Reading and writing the Phase I database (Appendix B)."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import IO

import numpy as np

from ...config.errors import IonodbError
from ..core.errors import FormatError, unexpected
from ..core.records import Floats, Integers, Mask
from .channels import COUNTS_A_SECOND
from .clock import DATE_FIELDS, Date, Fault, date_faults, day_runs, faults, first_fault, to_date, to_times
from .minutes import EPHEMERIS, Phase1Minutes, Source, deflate_rows, inflate_rows
from .oddities import OUT_OF_RANGE, ZERO_EPHEMERIS, Oddities
from .scales import Scale
from .words import Form, Words, bit_field, first_wide_byte, pack_words, regroup, unpack_words

BITS = 60
RECORD_WORDS = 3264
FLIGHTS = range(8, 11)
YEARS = range(1950, 2014)

_MINUTES_PER_RECORD = 3
_HEADER_WORDS, _FRAME_LENGTH = 7, 18
_MINUTE_WORDS = _HEADER_WORDS + 60 * _FRAME_LENGTH
_ID_WORD = _MINUTES_PER_RECORD * _MINUTE_WORDS
_END_OF_DAY = 999
_NO_SECOND = 63  # one-filled. No time depends on this field
_PIECE_RECORDS = 120
_MAP_SHIFTS = np.arange(59, -1, -1, dtype=np.uint64)  # bit 60 is second 0


@dataclass(frozen=True)
class _Bits:
    """As the appendix counts: words from 1, and bit 1 the least significant."""

    word: int
    high: int
    low: int

    def read(self, minutes: Words) -> Integers:
        return bit_field(minutes[..., self.word - 1], self.high, self.low)

    def write(self, minutes: Words, raw: Integers) -> None:
        minutes[:, self.word - 1] ^= (self.read(minutes) ^ raw).astype(np.uint64) << np.uint64(self.low - 1)


_LATITUDE = Scale(12, -900, 900, over=10, signed=True, strict=True)
_LONGITUDE = Scale(12, 0, 3600, over=10, strict=True, longitude=True)
_ALTITUDE = Scale(12, 0, 4094, times=1852, over=1000, never_zero=True)
_COSINE = Scale(20, -100_000, 100_000, over=100_000, signed=True)
_FIELD = Scale(20, -524_287, 524_287, over=10, signed=True)

_DATE = {"minute": _Bits(1, 30, 25), "hour": _Bits(1, 24, 19), "day": _Bits(1, 18, 7), "year": _Bits(1, 6, 1)}
_FIELDS: Mapping[str, tuple[_Bits, Scale]] = {
    "longitude": (_Bits(1, 60, 49), _LONGITUDE),  # GLON
    "latitude": (_Bits(1, 48, 37), _LATITUDE),  # GLAT
    "ephemeris_second": (_Bits(1, 36, 31), Scale(6, 0, 59, strict=True)),  # IS
    "footpoint_magnetic_latitude": (_Bits(2, 60, 49), _LATITUDE),  # RMLAT
    "magnetic_longitude": (_Bits(2, 48, 37), _LONGITUDE),  # GMLONST
    "magnetic_latitude": (_Bits(2, 36, 25), _LATITUDE),  # GMLATST
    "subsolar_longitude": (_Bits(2, 24, 13), _LONGITUDE),  # ALON
    "subsolar_latitude": (_Bits(2, 12, 1), _LATITUDE),  # DEC
    "altitude_km": (_Bits(3, 60, 49), _ALTITUDE),  # ALTBEI
    "invariant_latitude": (_Bits(3, 48, 37), _LATITUDE),  # RNVARLT
    "footpoint_longitude": (_Bits(3, 36, 25), _LONGITUDE),  # CLON
    "footpoint_latitude": (_Bits(3, 24, 13), _LATITUDE),  # CLAT
    "footpoint_magnetic_longitude": (_Bits(3, 12, 1), _LONGITUDE),  # RMLON
    "position_x": (_Bits(4, 60, 41), _COSINE),  # XECOS
    "mlt_hours": (_Bits(4, 40, 23), Scale(18, 0, 86_400, over=3600, strict=True)),  # RMLT
    "end_altitude_km": (_Bits(4, 22, 11), _ALTITUDE),  # ALTEND
    "bx_nt": (_Bits(5, 60, 41), _FIELD),
    "position_z": (_Bits(5, 40, 21), _COSINE),  # ZECOS
    "position_y": (_Bits(5, 20, 1), _COSINE),  # YECOS
    "bz_nt": (_Bits(6, 60, 41), _FIELD),
    "by_nt": (_Bits(6, 40, 21), _FIELD),
}
_FILLERS = (_Bits(4, 10, 1), _Bits(6, 20, 1))


def _date(minutes: Words) -> Date:
    return {name: _DATE[name].read(minutes) for name in DATE_FIELDS}


def _date_faults(minutes: Words) -> Iterator[Fault]:
    yield from date_faults(_date(minutes), YEARS)
    second = _FIELDS["ephemeris_second"][0].read(minutes)
    yield from faults("second", "a second from 0 to 59", (second > 59) & (second != _NO_SECOND), second)


def _resembles(words: Words, whole_records: bool) -> bool:
    """There is no magic number. Any one sign may fail, so that a damaged first record is told where."""
    if len(words) < _HEADER_WORDS:
        return False
    first = words[None, :_HEADER_WORDS]
    dated = not any(_date_faults(first))
    position = [scale.decode(bits.read(first))[0] for name, (bits, scale) in _FIELDS.items() if "position" in name]
    placed = abs(np.linalg.norm(position) - 1) < 0.01 and not any(bits.read(first).any() for bits in _FILLERS)
    tail = words[_ID_WORD:RECORD_WORDS].tolist()
    named, vacant = bool(tail) and tail[0] in FLIGHTS, tail[1:] == [0, 0]
    return bool((dated and (placed or named or (vacant and whole_records))) or (named and (placed or whole_records)))


def find_form(head: bytes, size: int) -> Form | None:
    """The form of a Phase I file, given its first record or more. None if it is not one."""
    for form in (Form.CHARACTERS, Form.PACKED):
        length = form.n_bytes(RECORD_WORDS, BITS)
        data = head[:length]
        if form is Form.CHARACTERS:
            if first_wide_byte(data[: form.n_bytes(_HEADER_WORDS, BITS)]) is not None:
                continue
            data = (np.frombuffer(data, np.uint8) & 63).tobytes()
        if _resembles(unpack_words(data, BITS, form), size % length == 0):
            return form
    return None


def _frames(minutes: Words) -> Words:
    """A view as (minutes, frames, words)."""
    return minutes[:, _HEADER_WORDS:].reshape(len(minutes), 60, _FRAME_LENGTH)


def _filled(present: Mask) -> Mask:
    """The frames that hold data: they are packed together, whichever seconds they belong to."""
    found: Mask = np.arange(60) < present.sum(axis=1)[:, None]
    return found


def _decode(
    flight: int, minutes: Words, number: Integers, trailers: list[bytes | None], odd: Oddities
) -> Phase1Minutes:
    """Clears in `minutes` what the values give back."""
    date = _date(minutes)
    ephemeris: dict[str, Floats] = {}
    blank = ~np.any([_FIELDS[name][0].read(minutes) for name in EPHEMERIS], axis=0)
    odd.count(ZERO_EPHEMERIS, blank, number)
    for name, (bits, scale) in _FIELDS.items():
        raw = bits.read(minutes)
        ephemeris[name] = np.where(blank & (name in EPHEMERIS), np.nan, scale.decode(raw))
        odd.count(OUT_OF_RANGE, scale.outside(raw), number, name)
        bits.write(minutes, scale.residue(raw, ephemeris[name]))
    what = "minutes with a one-filled second in their ephemeris, which is read as NULL"
    odd.count(what, np.isnan(ephemeris["ephemeris_second"]), number)
    for name, bits in _DATE.items():
        bits.write(minutes, np.where(date["hour"] == 24, date[name], 0))
    present = (minutes[:, _HEADER_WORDS - 1, None] >> _MAP_SHIFTS & np.uint64(1)).astype(bool)
    minutes[:, _HEADER_WORDS - 1] = 0
    filled = _filled(present)
    counts = regroup(_frames(minutes)[filled], BITS, 9, np.uint16)
    _frames(minutes)[filled] = 0
    what = "minutes with more frames than their mapping word has seconds"
    odd.count(what, np.count_nonzero(minutes[:, _HEADER_WORDS:], axis=1) > 0, number)
    source = Source(number, deflate_rows(minutes.astype(">u8")), trailers)
    return Phase1Minutes(flight, to_times(date), ephemeris, present, counts, source)


class _Reader:
    """Cuts records into minutes, holding the last back until all that trails it is known."""

    def __init__(self, form: Form, oddities: Oddities) -> None:
        self._form, self._oddities = form, oddities
        self._minutes: list[Words] = []
        self._flights: list[int] = []
        self._trailers: list[list[Words]] = []
        self._given = 0

    def place(self, record_no: int, word: int) -> str:
        byte = self._form.n_bytes(record_no * RECORD_WORDS + word, BITS)
        return f"byte {byte} (physical record {record_no}, word {word + 1})"

    def add(self, record: Words, record_no: int) -> None:
        slots = record[:_ID_WORD].reshape(_MINUTES_PER_RECORD, _MINUTE_WORDS)
        ends = _DATE["day"].read(slots) == _END_OF_DAY
        count = int(ends.argmax()) if ends.any() else _MINUTES_PER_RECORD
        flight = int(record[_ID_WORD])
        if not flight and ends.any() and self._flights:  # the zero fill after day 999 may take in the id
            flight = self._flights[-1]
        if flight not in FLIGHTS:
            raise unexpected(self.place(record_no, _ID_WORD), "a satellite id of 8, 9 or 10", flight)
        if not count and not self._minutes:
            raise unexpected(self.place(record_no, 0), "a minute", "day 999, which ends a day")
        fault = first_fault(_date_faults(slots[:count]))
        for minute in slots[: fault.minute if fault else count]:
            self._minutes.append(minute)
            self._flights.append(flight)
            self._trailers.append([])
        if fault:
            raise unexpected(self.place(record_no, fault.minute * _MINUTE_WORDS), fault.expected, fault.found)
        rest = record[count * _MINUTE_WORDS :].copy()
        if count:
            rest[_ID_WORD - RECORD_WORDS] ^= np.uint64(
                flight
            )  # the writer undoes this, with the satellite as it is then
        if rest[_HEADER_WORDS : _ID_WORD - RECORD_WORDS].any():
            self._oddities.say(f"{self.place(record_no, count * _MINUTE_WORDS)}: data after day 999 were not read")
        if rest.any() or count < _MINUTES_PER_RECORD or self._trailers[-1]:
            if not count and not self._trailers[-1]:
                self._trailers[-1].append(np.zeros(RECORD_WORDS - _ID_WORD, np.uint64))
            self._trailers[-1].append(rest)

    def take(self, hold_back: int) -> list[Phase1Minutes]:
        count = max(len(self._minutes) - hold_back, 0)
        flights, found = np.array(self._flights[:count]), []
        for flight in dict.fromkeys(flights.tolist()):
            chosen = np.flatnonzero(flights == flight)
            trailers = [self._trailers[index] for index in chosen]
            blobs = [zlib.compress(np.concatenate(t).astype(">u8").tobytes()) if t else None for t in trailers]
            words = np.array([self._minutes[index] for index in chosen])
            found.append(_decode(flight, words, chosen + self._given, blobs, self._oddities))
        del self._minutes[:count], self._flights[:count], self._trailers[:count]
        self._given += count
        return found


def _records(stream: IO[bytes], form: Form) -> Iterator[Words]:
    length, offset = form.n_bytes(RECORD_WORDS, BITS), 0
    while data := stream.read(length * _PIECE_RECORDS):
        wide = first_wide_byte(data) if form is Form.CHARACTERS else None
        sound = (len(data) if wide is None else wide) // length * length
        yield from unpack_words(data[:sound], BITS, form).reshape(-1, RECORD_WORDS)
        if sound < len(data):
            unpack_words(data[sound:], BITS, form, offset + sound)  # names the byte that is no character
            place = f"byte {offset + sound} (physical record {(offset + sound) // length})"
            raise unexpected(place, f"a record of {length:,} bytes", f"the end of the file after {len(data) - sound:,}")
        offset += sound


def read_phase1(stream: IO[bytes], form: Form, oddities: Oddities | None = None) -> Iterator[Phase1Minutes]:
    """A file in pieces of a few hours. At damage it yields the minutes before it, and then raises FormatError."""
    reader = _Reader(form, oddities or Oddities())
    try:
        for record_no, record in enumerate(_records(stream, form)):
            reader.add(record, record_no)
            if (record_no + 1) % _PIECE_RECORDS == 0:
                yield from reader.take(hold_back=1)
    except FormatError:
        yield from reader.take(hold_back=0)
        raise
    yield from reader.take(hold_back=0)


def _encode_ephemeris(minutes: Phase1Minutes, words: Words) -> int:
    unfit = 0
    for name, (bits, scale) in _FIELDS.items():
        values = minutes.ephemeris_field(name)
        if name == "ephemeris_second":  # a tape gives none: its ephemeris is that of the whole minute
            values = np.clip(values, 0, 59) if name in minutes.ephemeris else np.zeros(len(minutes))
        raw, missed = scale.encode_over(values, bits.read(words))
        bits.write(words, raw)
        unfit += missed
    return unfit


def stored_ephemeris(minutes: Phase1Minutes) -> dict[str, Floats]:
    """The ephemeris as a file would give it back: rounded to its steps, with every field present."""
    words = np.zeros((len(minutes), _HEADER_WORDS), np.uint64)
    _encode_ephemeris(minutes, words)
    return {name: scale.decode(bits.read(words)) for name, (bits, scale) in _FIELDS.items()}


def encode_minutes(minutes: Phase1Minutes) -> tuple[Words, int]:
    """Each minute's 1,087 words, and how many values were marked as missing because their fields cannot hold them."""
    if minutes.flight not in FLIGHTS:
        raise IonodbError(f"Phase I holds the satellites F8, F9 and F10, not F{minutes.flight}")
    if minutes.counts.shape != (minutes.present.sum(), COUNTS_A_SECOND) or (minutes.counts >> 9).any():
        raise IonodbError(f"Phase I needs {COUNTS_A_SECOND} counts from 0 to 511 for each second that is present")
    spare = minutes.source.spare if minutes.source else ()
    words = inflate_rows(spare, (len(minutes), _MINUTE_WORDS), ">u8").astype(np.uint64)
    for name, part in to_date(minutes.time, YEARS, _date(words)).items():
        _DATE[name].write(words, part)
    unfit = _encode_ephemeris(minutes, words)
    words[:, _HEADER_WORDS - 1] = (minutes.present.astype(np.uint64) << _MAP_SHIFTS).sum(axis=1)
    _frames(words)[_filled(minutes.present)] = regroup(minutes.counts, 9, BITS)
    return words, unfit


class RecordPacker:
    """Packs minutes three to a record. Each call gives the bytes of the records that it completes."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._open: list[Words] = []
        self._flight = 0

    def add(self, flight: int, minute: Words, trailer: bytes | None = None) -> bytes:
        done = self.end_day() if flight != self._flight else b""
        self._flight = flight
        self._open.append(minute)
        rest = np.frombuffer(zlib.decompress(trailer) if trailer else b"", ">u8").astype(np.uint64)
        if (len(self._open) * _MINUTE_WORDS + len(rest)) % RECORD_WORDS == 0:
            return done + self._close(rest)
        return done + (self.end_day() if trailer or len(self._open) == _MINUTES_PER_RECORD else b"")

    def end_day(self) -> bytes:
        if not self._open:
            return b""
        rest = np.zeros(RECORD_WORDS - len(self._open) * _MINUTE_WORDS, np.uint64)
        if len(self._open) < _MINUTES_PER_RECORD:
            rest[0] = _END_OF_DAY << (_DATE["day"].low - 1)
        return self._close(rest)

    def _close(self, rest: Words) -> bytes:
        words = np.concatenate([*self._open, rest])
        words[_ID_WORD] ^= np.uint64(self._flight)
        self._open = []
        return pack_words(words, BITS, self._form)


def write_phase1(minutes: Phase1Minutes, form: Form = Form.PACKED) -> bytes:
    """A file of these minutes. Those that were read keep their records; otherwise each day begins a new one."""
    words, _ = encode_minutes(minutes)
    packer, parts = RecordPacker(form), []
    trailers = minutes.source.trailer if minutes.source else [None] * len(minutes)
    for day in [slice(None)] if minutes.source else day_runs(minutes.time):
        parts += [packer.add(minutes.flight, *minute) for minute in zip(words[day], trailers[day], strict=True)]
        parts.append(packer.end_day())
    return b"".join(parts)

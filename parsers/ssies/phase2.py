"""Reading and writing the Phase II database (Appendix C)."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ...config.errors import IonodbError
from ..core.errors import FormatError, unexpected
from ..core.records import Floats, Integers, Mask
from .clock import DATE_FIELDS, Date, Fault, date_faults, day_runs, faults, first_fault, to_date, to_times
from .minutes import EPHEMERIS, Phase2Minutes, Source, deflate_rows, inflate_rows
from .oddities import OUT_OF_RANGE, ZERO_EPHEMERIS, Oddities
from .phase2_cut import Cut, cut_minutes, identify, signs_of_a_minute
from .phase2_layout import (
    COUNT_OFFSET,
    DATE,
    EPHEMERIS_FIELDS,
    FLIGHTS,
    ID_BYTES,
    PRODUCTS,
    SET_TYPES,
    YEARS,
    Field,
    Product,
    Values,
    identifiers,
)

Bytes = NDArray[np.uint8]

_PIECE_BYTES = 2**22
_DATE = slice(ID_BYTES, ID_BYTES + DATE.itemsize)
_ONE_FILL = 255
_WAS_ZERO = 1
"""In a minute's spare bytes, in the place of a count of 0. A one-filled count stays there as it is."""


def is_phase2(head: bytes) -> bool:
    """Two signs will do, so that a file with one bad field in its first minute is told where."""
    if b"F" not in head[:5] and not any(name.encode() in head[5:ID_BYTES] for name in PRODUCTS):
        return False
    is_text = all(byte >= 9 for byte in head[: COUNT_OFFSET + 1])
    return not is_text and signs_of_a_minute(head) >= 2


def _date(rows: Bytes) -> Date:
    fields = rows[:, _DATE].view(DATE)[:, 0]
    return {name: fields[name].astype(np.int64) for name in DATE_FIELDS}


def _slots(rows: Bytes, product: Product) -> Bytes:
    """A view as (minutes, sets, bytes)."""
    return rows[:, product.sets_offset :].reshape(len(rows), product.most_sets, product.set_bytes)


def _set_types(rows: Bytes, product: Product) -> Bytes:
    return rows[:, COUNT_OFFSET + 1 : product.sets_offset]


def _used(n_sets: NDArray[np.integer], product: Product) -> Mask:
    return np.arange(product.most_sets) < n_sets[:, None]


def _sets_before_fill(rows: Bytes, product: Product) -> Integers:
    """How many sets each minute holds, by their bytes alone. One-fill where a gap or their order leaves doubt."""
    slots = _slots(rows, product)
    held = (slots != slots[:, :, :1]).any(axis=2)
    count, second = held.sum(axis=1), slots[:, :, 0]
    timed = held & (second != _ONE_FILL)
    backwards = timed & (second < np.maximum.accumulate(second * timed, axis=1))
    return np.where((backwards | (held != _used(count, product))).any(axis=1), _ONE_FILL, count)


def _counts(rows: Bytes, product: Product) -> Integers:
    count = rows[:, COUNT_OFFSET].astype(np.int64)
    unstated = count == _ONE_FILL
    count[unstated] = _sets_before_fill(rows[unstated], product)
    return count


def _count_faults(count: Integers, product: Product, least: Integers | int = 0) -> Iterator[Fault]:
    most = product.most_sets
    return faults("count", f"a count of sets from 1 to {most}", (count < least) | (count > most), count)


def _faults(rows: Bytes, product: Product) -> Iterator[Fault]:
    yield from date_faults(_date(rows), YEARS)
    count = _counts(rows, product)
    yield from _count_faults(count, product)
    used = _used(count, product)
    if product.has_set_types:
        letters = _set_types(rows, product)
        unknown = ~np.isin(letters, [*SET_TYPES.encode(), _ONE_FILL])
        yield from faults("set_type", "a set type (S, B, D or O: 83, 66, 68 or 79)", used & unknown, letters)
    for field in product.fields:
        if what := {"second": "a second", "n_species": "a count of ion species"}.get(field.name):
            raw = _slots(rows, product)[:, :, field.offset]
            bad = used & (raw > field.scale.high) & (raw != _ONE_FILL)
            yield from faults(field.name, f"{what} from 0 to {field.scale.high}", bad, raw)


def _rejection(fault: Fault, cut: Cut) -> FormatError:
    product = PRODUCTS[cut.data_id]
    offsets = {name: ID_BYTES + place[1] for name, place in (DATE.fields or {}).items()}
    offsets |= {"count": COUNT_OFFSET, "set_type": COUNT_OFFSET + 1 + fault.set_no}
    offsets |= {f.name: product.sets_offset + fault.set_no * product.set_bytes + f.offset for f in product.fields}
    place = f"byte {cut.offset + offsets[fault.field]} (record {cut.number}, a {cut.data_id} minute)"
    return unexpected(place, fault.expected, fault.found)


def _take_fields(
    rows: Bytes, fields: Sequence[Field], known: Values, records: Integers, oddities: Oddities
) -> dict[str, Floats]:
    """Decode the fields, and clear in `rows` the bytes that their values give back."""
    values = dict(known)
    for field in fields:
        applies = field.applies(values) if field.applies else np.ones(len(rows), bool)
        if not applies.any():
            values[field.name] = np.full(len(rows), np.nan)
            continue
        raw = field.read(rows)
        values[field.name] = decoded = field.scale.decode(raw)
        oddities.count(OUT_OF_RANGE, applies & field.scale.outside(raw), records, field.name)
        field.write(rows, field.scale.residue(raw, decoded), slice(None) if applies.all() else applies)
        decoded[~applies] = np.nan
    return values


def _take_ephemeris(rows: Bytes, records: Integers, oddities: Oddities) -> dict[str, Floats]:
    """Zeros throughout are fill. With their biases undone they would put the satellite at the south pole."""
    orbit = [field for field in EPHEMERIS_FIELDS if field.name in EPHEMERIS]
    blank = ~np.any([field.read(rows) for field in orbit], axis=0)
    oddities.count(ZERO_EPHEMERIS, blank, records)
    values = _take_fields(rows, EPHEMERIS_FIELDS, {}, records, oddities)
    for field in orbit if blank.any() else ():
        values[field.name][blank] = np.nan
        field.write(rows, field.scale.residue(np.zeros(len(rows), np.int64), values[field.name]), blank)
    return values


def _decode(cuts: Sequence[Cut], rows: Bytes, oddities: Oddities) -> Phase2Minutes:
    flight, data_id = cuts[0].flight, cuts[0].data_id
    product, number = PRODUCTS[data_id], np.array([cut.number for cut in cuts])
    date, n_sets, stated = _date(rows), _counts(rows, product), rows[:, COUNT_OFFSET].copy()
    oddities.count("minutes with a count of 0 sets, of which only the ephemeris is read", stated == 0, number)
    what = "minutes with a one-filled count of sets, whose sets were counted up to the fill"
    oddities.count(what, stated == _ONE_FILL, number)
    ephemeris = _take_ephemeris(rows, number, oddities)

    used, known = _used(n_sets, product), {}
    if product.has_set_types:
        letters = _set_types(rows, product)[used]
        known["set_type"] = np.where(letters == _ONE_FILL, np.nan, letters)
        what = "sets with a one-filled type, of which only the time, mode and density are read"
        oddities.count(what, letters == _ONE_FILL, np.repeat(number, n_sets))
        _set_types(rows, product)[used] = 0
    slots = _slots(rows, product)
    oddities.count("minutes with data beyond their count of sets", _hidden_sets(slots, used), number)
    set_rows = slots[used]
    sets = _take_fields(set_rows, product.fields, known, np.repeat(number, n_sets), oddities)
    slots[used] = set_rows

    rows[(rows[:, :ID_BYTES] == list(identifiers(flight, data_id))).all(axis=1), :ID_BYTES] = 0
    rows[date["hour"] < 24, _DATE] = 0
    rows[:, COUNT_OFFSET] = np.select([stated == 0, stated == _ONE_FILL], [_WAS_ZERO, _ONE_FILL])
    source = Source(number, deflate_rows(rows), [zlib.compress(cut.fill) if cut.fill else None for cut in cuts])
    return Phase2Minutes(flight, to_times(date), ephemeris, data_id, n_sets, sets, source)


def _hidden_sets(slots: Bytes, used: Mask) -> Mask:
    """The minutes whose unused sets are not plain fill: a sign that the count is too low."""
    hidden = np.zeros_like(used)
    unused = slots[~used]
    hidden[~used] = (unused != unused[:, :1]).any(axis=1)
    return np.asarray(hidden.any(axis=1))


def _decode_piece(cuts: Sequence[Cut], oddities: Oddities) -> Iterator[list[Phase2Minutes]]:
    by_kind = defaultdict(list)
    for cut in cuts:
        by_kind[cut.flight, cut.data_id].append(cut)
    groups, found = [], []
    for group in by_kind.values():
        rows = np.frombuffer(bytearray().join(cut.data for cut in group), np.uint8).reshape(len(group), -1)
        groups.append((group, rows))
        if fault := first_fault(_faults(rows, PRODUCTS[group[0].data_id])):
            found.append((group[fault.minute], fault))
    if found:
        cut, fault = min(found, key=lambda pair: pair[0].number)
        yield from _decode_piece(cuts[: cut.number - cuts[0].number], oddities)
        raise _rejection(fault, cut)
    if groups:
        yield [_decode(group, rows, oddities) for group, rows in groups]


def read_phase2(stream: IO[bytes], oddities: Oddities | None = None) -> Iterator[list[Phase2Minutes]]:
    """A file in pieces of a few megabytes, each sorted into one Phase2Minutes a satellite and product.

    At damage it yields the minutes before it, and then raises FormatError.
    """
    oddities = oddities or Oddities()
    minutes = cut_minutes(stream, oddities.say)
    cuts: list[Cut] = []
    while True:
        try:
            cut = next(minutes, None)
        except FormatError:
            yield from _decode_piece(cuts, oddities)
            raise
        if cuts and (cut is None or cut.offset - cuts[0].offset > _PIECE_BYTES):
            yield from _decode_piece(cuts, oddities)
            cuts = []
        if cut is None:
            return
        cuts.append(cut)


def _put_fields(rows: Bytes, fields: Sequence[Field], values: Values) -> int:
    unfit = 0
    for field in fields:
        applies = field.applies(values) if field.applies else np.ones(len(rows), bool)
        raw, missed = field.scale.encode_over(np.where(applies, values[field.name], np.nan), field.read(rows))
        field.write(rows, raw, applies)
        unfit += missed + int(np.count_nonzero(~applies & ~np.isnan(values[field.name])))
    return unfit


def encode_minutes(minutes: Phase2Minutes) -> tuple[Bytes, int]:
    """Each minute's bytes, and how many values were one-filled or left out because no field could hold them."""
    if minutes.data_id not in PRODUCTS or minutes.flight not in FLIGHTS:
        raise IonodbError(f"Phase II has no product {minutes.data_id!r} of a satellite F{minutes.flight}")
    product = PRODUCTS[minutes.data_id]
    rows = inflate_rows(minutes.source.spare if minutes.source else (), (len(minutes), product.minute_bytes), "u1")
    for row in rows:
        if identify(row[:ID_BYTES].tobytes()) != (minutes.flight, minutes.data_id):
            row[:ID_BYTES] = list(identifiers(minutes.flight, minutes.data_id))
    for name, part in to_date(minutes.time, YEARS, _date(rows)).items():
        rows[:, _DATE].view(DATE)[name][:, 0] = part
    mark = rows[:, COUNT_OFFSET].copy()
    _refuse(first_fault(_count_faults(minutes.n_sets, product, least=np.where(mark, 0, 1))), minutes)
    rows[:, COUNT_OFFSET] = minutes.n_sets
    unfit = _put_fields(rows, EPHEMERIS_FIELDS, {f.name: minutes.ephemeris_field(f.name) for f in EPHEMERIS_FIELDS})

    used = _used(minutes.n_sets, product)
    values = {name: minutes.set_field(name) for name in ("set_type", *(field.name for field in product.fields))}
    if product.has_set_types:
        _set_types(rows, product)[used] = np.nan_to_num(values["set_type"], nan=_ONE_FILL)
    set_rows = _slots(rows, product)[used]
    unfit += _put_fields(set_rows, product.fields, values)
    _slots(rows, product)[used] = set_rows
    unstated = np.flatnonzero(mark == _ONE_FILL)
    rows[unstated[_sets_before_fill(rows[unstated], product) == minutes.n_sets[unstated]], COUNT_OFFSET] = _ONE_FILL
    _refuse(first_fault(_faults(rows, product)), minutes)
    return rows, unfit


def _refuse(fault: Fault | None, minutes: Phase2Minutes) -> None:
    if fault:
        time = minutes.time[fault.minute].astype("datetime64[m]")
        raise IonodbError(
            f"cannot write the {minutes.data_id} minute {time} of F{minutes.flight}: "
            f"expected {fault.expected}, found {fault.found}"
        )


def record_fill(data_id: str, n_minutes: int) -> bytes:
    """The zeros that complete the last record of a day of so many minutes."""
    product = PRODUCTS[data_id]
    return bytes(-n_minutes % product.minutes_per_record * product.minute_bytes)


def write_phase2(minutes: Phase2Minutes) -> bytes:
    """A file of these minutes. Those that were read keep their fill; else zeros end each day's last record."""
    rows, _ = encode_minutes(minutes)
    if minutes.source:
        fills = (zlib.decompress(trailer) if trailer else b"" for trailer in minutes.source.trailer)
        return b"".join(row.tobytes() + fill for row, fill in zip(rows, fills, strict=True))
    return b"".join(
        rows[day].tobytes() + record_fill(minutes.data_id, len(rows[day])) for day in day_runs(minutes.time)
    )


def as_stored(minutes: Phase2Minutes) -> Phase2Minutes:
    """The minutes as a file would give them back: rounded to its steps, every field present, with no source."""
    rows, _ = encode_minutes(minutes)
    cuts = [Cut(number, 0, minutes.flight, minutes.data_id, b"", b"") for number in range(len(rows))]
    read = _decode(cuts, rows, Oddities())
    return Phase2Minutes(read.flight, read.time, read.ephemeris, read.data_id, read.n_sets, read.sets)

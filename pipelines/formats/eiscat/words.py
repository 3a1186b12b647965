"""GUISDAP's own mapping of results to 16-bit CEDAR words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from ....config.codes import code_table
from ....config.settings import Settings
from ....config.translation import translate
from ....models.reading import read_numbers, record_ranges
from ....parsers.cedar.mapping import Tally, WordColumns, mapped_block, stock_increment, targets
from ....parsers.cedar.records import LARGEST_WORD, Words
from ....parsers.cedar.scales import increment_ratio
from ....parsers.cedar.words import ASSUMED_WORD, MISSING, round_half_away
from ....parsers.core.records import ASSUMED, BAD, Floats, Quantity, RecordBlock, Times, WordBlock
from .codes import CODE_TABLE, DUMP_KINDAT, MONOSTATIC, NO_CODE
from .results import BARE_PROFILE, FIT, PROFILE, VECTOR

DUMP = "dump"
_INCREMENTS_A_KM = 1e4
_SPLIT = (110, 115, 120, 125)
_COUNTS_A_UNIT = dict.fromkeys((130, 140, 160, 170, 190), 100.0) | dict.fromkeys((420, 505, 520, 570, 620, 720), 1e3)
_COUNTS_A_UNIT[490] = 1e-5
"""Values are multiplied by these, as in GUISDAP: dividing by the scale would round some ties the other way."""

_POINTING = (130, 140, 190, 482, 486)
_FITTED = (520, 550, 570, 720, 580, 590)
_VELOCITIES = (1210, 1220, 1230)
_LAYOUTS = {
    FIT: (_POINTING, (110, 115, 430, 420, 620, *_FITTED, *(-code for code in _FITTED))),
    PROFILE: (_POINTING, (120, 125, 505, -505)),
    BARE_PROFILE: (_POINTING, (120, 505)),
    VECTOR: ((), (160, 170, 110, *_VELOCITIES, *(-code for code in _VELOCITIES))),
    DUMP: ((130, 140, 486, 490), ()),
}
_NOT_EXPORTED = (490, 500, 153, 156, 157)
"""Codes that `measurements` shows beyond GUISDAP's mapping. They go out only where `--parameters` names them."""
_PROFILE_COMMENT = (
    "GUISDAP power profile: electron density if Te = Ti. Code -505 is the logarithm of the error. A power that is not "
    "positive is missing, so a mean of these values is biased high where the signal is weak."
)
_COMMENTS = {
    FIT: "GUISDAP fits. Velocity is positive away from the radar. Codes -520 and -720 are logarithms of the errors. "
    "Where the status (430) is not 0 the fitted values are missing. Error -32766 marks a model value.",
    PROFILE: _PROFILE_COMMENT,
    BARE_PROFILE: _PROFILE_COMMENT,
    VECTOR: "Ion velocity vectors from GUISDAP: eastward, northward and upward.",
    DUMP: f"Pointing and power of EISCAT raw dumps. KINDAT {DUMP_KINDAT} is ionodb's own. Code 490 is the frequency of "
    "the first receiver channel that has one.",
}


def _add_counts(words: WordColumns, code: int, counts: Floats) -> Words:
    rounded = round_half_away(counts)
    fits = np.abs(rounded) <= LARGEST_WORD
    words.unfit += int(np.count_nonzero(~fits & ~np.isnan(counts)))
    if code > 0:
        words.parameters.append(code_table(CODE_TABLE)[code])
    words.columns.append((code, np.where(fits, rounded, MISSING).astype(np.int16)))
    return words.columns[-1][1]


def _add_other(words: WordColumns, quantity: Quantity) -> None:
    """With its increment, if there is one: a density in counts of 1e9 would lose the D region."""
    same = translate(quantity.parameter, CODE_TABLE) or targets([quantity.parameter])[0]
    if not same or not same.parameter.scale:
        words.unfit += int(np.count_nonzero(~np.isnan(quantity.values)))
        return
    base, increment = same.parameter, stock_increment(same.parameter)
    ratio = (increment_ratio(base, increment) if increment else None) or 1
    quality = np.zeros(len(quantity.values), np.int8) if quantity.quality is None else quantity.quality
    factors, tally = np.where(quality == BAD, np.nan, same.factor), Tally()
    words.columns += tally.columns(base, 1, quantity.values * factors, ratio)
    if quantity.errors is not None:
        words.columns += tally.columns(base, -1, quantity.errors * factors, ratio, quality * (quality == ASSUMED))
    words.parameters += [base, *([increment] if increment else [])]
    words.unfit += tally.unfit.total()


def _pack(quantities: Sequence[Quantity], mapped: Sequence[int], *, split: bool, narrowed: bool) -> WordColumns:
    """GUISDAP's own codes, and after them any others that `--parameters` asked for, such as Te."""
    words, by_code = WordColumns(), {quantity.parameter.code: quantity for quantity in quantities}
    for code in mapped:
        if (found := by_code.get(abs(code))) is None:
            continue
        values = found.values if code > 0 else found.errors
        values = np.full(len(found.values), np.nan) if values is None else values
        if found.quality is not None:
            values = np.where(found.quality == BAD, np.nan, values)
        if split and code in _SPLIT:
            kilometres = _add_counts(words, code, np.trunc(values))
            _add_counts(words, code + 1, np.where(kilometres == MISSING, np.nan, np.fmod(values, 1) * _INCREMENTS_A_KM))
            continue
        column = _add_counts(words, code, values * _COUNTS_A_UNIT.get(abs(code), 1.0))
        if code < 0 and found.quality is not None:
            column[found.quality == ASSUMED] = ASSUMED_WORD
    for code, quantity in by_code.items():
        if code not in mapped and (narrowed or code not in _NOT_EXPORTED):
            _add_other(words, quantity)
    return words


def _times(connection: sa.Connection, block: RecordBlock) -> list[Times]:
    """GUISDAP cuts the file's own seconds to centiseconds, so 0.29, which is 28.999... of them, gives 28."""
    times = [block.start.copy(), block.end.copy()]
    order = np.argsort(block.record_id)
    for condition in record_ranges(connection, block.record_id):
        ids, *stored = read_numbers(
            connection, ("record_id", "start_second", "end_second"), f"eiscat_result_entries WHERE {condition}"
        )
        ours = np.isin(ids, block.record_id)
        places = order[np.searchsorted(block.record_id, ids[ours], sorter=order)]
        for time, column in zip(times, stored, strict=True):
            seconds, minute = column[ours], time[places].astype("datetime64[m]")
            same = np.abs((time[places] - minute) / np.timedelta64(1, "s") - seconds) < 2e-6  # not corrected since
            time[places[same]] = minute[same] + np.trunc(seconds[same] * 100).astype("timedelta64[10ms]")
    return times


def _count_negative_powers(connection: sa.Connection, block: RecordBlock) -> int:
    """They have no logarithm, so the block shows them as it shows missing ones."""
    known, record_no = np.unique(block.record_id, return_inverse=True)
    exported = (record_no[block.row_record()] << 32) + block.row_no()
    count = 0
    for condition in record_ranges(connection, block.record_id):
        source = f"eiscat_profile_entries WHERE power <= 0 AND {condition}"
        ids, rows = read_numbers(connection, ("record_id", "row_no"), source)
        ours = np.isin(ids, known)
        found = (np.searchsorted(known, ids[ours]) << 32) + rows[ours].astype(np.int64)
        count += int(np.count_nonzero(np.isin(found, exported)))
    return count


def to_words(connection: sa.Connection, block: RecordBlock, _: Settings) -> list[WordBlock]:
    is_profile = block.native in (PROFILE, BARE_PROFILE)
    if is_profile and block.kinst not in MONOSTATIC:
        return []
    codes_1d, codes_2d = _LAYOUTS[block.native]
    narrowed = not {quantity.parameter.code for quantity in block.scalars}.issuperset(codes_1d)
    with np.errstate(all="ignore"):
        scalars = _pack(block.scalars, codes_1d, split=False, narrowed=narrowed)
        vectors = _pack(block.vectors, codes_2d, split=block.native != VECTOR, narrowed=narrowed)
    if not scalars.columns and not vectors.columns:
        return []
    if any(code == 505 for code, _ in vectors.columns):
        vectors.unfit += _count_negative_powers(connection, block)
    start, end = _times(connection, block)
    kindat = NO_CODE if block.kinst < 0 and block.native == FIT else block.kindat
    return [
        mapped_block(replace(block, kindat=kindat, start=start, end=end), scalars, vectors, [_COMMENTS[block.native]])
    ]

"""The general mapping of records to 16-bit words, for formats that have none of their own."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...config.codes import Parameter, code_table
from ...config.errors import IonodbError
from ...config.translation import Translation, translate_all
from ..core.records import Floats, Quantity, RecordBlock, WordBlock
from .meaning import TABLES
from .records import LARGEST_WORD, Words
from .scales import increment_of, increment_ratio
from .words import Marks, encode

Column = tuple[int, Words]
"""A signed code and its words."""

_FIRST_LOCAL_CODE = 32000
_LOCAL_TABLE = "export"
_RATIO = 10_000
_LARGEST_BASE = 32765
_MOST_DECADES = 5
"""A local code's scale is at most this far above what its median needs, so that outliers do not blur the rest."""
_SWEEP_CODES = (135, 145)
_ERROR_OF = "the error of "


@dataclass
class Tally:
    """What became of the values, by mnemonic."""

    unfit: Counter[str] = field(default_factory=Counter)
    rounded: Counter[str] = field(default_factory=Counter)
    turned: Counter[str] = field(default_factory=Counter)
    """Angles that fit only after a whole turn was added or taken away."""

    def forget(self, mnemonics: Collection[str]) -> None:
        """Of parameters that are not written after all."""
        for counts in (self.unfit, self.rounded, self.turned):
            for name in [name for name in counts if name.removeprefix(_ERROR_OF) in mnemonics]:
                del counts[name]

    def columns(
        self, parameter: Parameter, sign: int, values: Floats, ratio: int = 1, marks: Marks | None = None
    ) -> list[Column]:
        """The words of a parameter's values, or with `sign` -1 of its errors, and of their increments."""
        code = sign * parameter.code
        # An error of 0 says that a value was held fixed, and gives it infinite weight.
        is_linear_error = sign < 0 and not parameter.unit.startswith("lg")
        encoded = encode(code, parameter.scale or 1.0, values, ratio, marks, never_zero=is_linear_error)
        name = parameter.mnemonic if sign > 0 else _ERROR_OF + parameter.mnemonic
        self.unfit[name] += encoded.unfit
        self.rounded[name] += encoded.rounded
        return [(code, encoded.base)] + ([] if encoded.increment is None else [(code + sign, encoded.increment)])


@dataclass
class _Sizes:
    decades: Counter[int] = field(default_factory=Counter)
    """How many values need a scale of each power of ten."""
    whole: bool = True


class LocalCodes:
    """Hands out the codes from 32000 to parameters that no 16-bit table has, with a scale that suits their values."""

    def __init__(self) -> None:
        self._sizes: dict[Parameter, _Sizes] = defaultdict(_Sizes)
        self.given: dict[Parameter, tuple[Parameter, Parameter | None]] = {}
        """Each parameter's code, and its increment."""
        self._next_code = _FIRST_LOCAL_CODE

    def observe(self, block: RecordBlock) -> None:
        """Show it all blocks of an export first, so that one scale serves them all."""
        quantities = [*block.scalars, *block.vectors]
        for quantity, target in zip(quantities, targets([q.parameter for q in quantities]), strict=True):
            if target is None:
                self._measure(quantity)

    def _measure(self, quantity: Quantity) -> None:
        sizes = self._sizes[quantity.parameter]
        for numbers in (quantity.values, *(() if quantity.errors is None else (quantity.errors,))):
            size = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
            sizes.whole &= bool((size == np.trunc(size)).all())
            decades = np.ceil(np.log10(size) - np.log10(_LARGEST_BASE)).clip(-90, 90).astype(int)
            found, counts = np.unique(decades, return_counts=True)
            sizes.decades.update(dict(zip(found.tolist(), counts.tolist(), strict=True)))

    def _scaling(self, sizes: _Sizes) -> tuple[int, bool]:
        """The power of ten of the scale, and whether there is an increment."""
        decades = sorted(sizes.decades) or [0]
        if sizes.whole and decades[-1] <= 4:
            return (4, True) if decades[-1] > 0 else (0, False)
        counts = np.cumsum([sizes.decades[decade] for decade in decades])
        median = decades[np.searchsorted(counts, counts[-1] / 2)]
        return max(decade for decade in decades if decade <= median + _MOST_DECADES), True

    def code_for(self, quantity: Quantity) -> tuple[Parameter, Parameter | None]:
        source = quantity.parameter
        if source not in self.given:
            if source not in self._sizes:
                self._measure(quantity)
            power, has_increment = self._scaling(self._sizes[source])
            if self._next_code + has_increment > LARGEST_WORD:
                raise IonodbError(
                    "the selection has more parameters that no CEDAR table knows than there are local codes "
                    f"({_FIRST_LOCAL_CODE} to {LARGEST_WORD}). Export fewer sources or parameters at a time"
                )
            description = source.description or source.mnemonic
            base = Parameter(
                _LOCAL_TABLE, self._next_code, source.mnemonic, description, source.unit, float(f"1e{power}")
            )
            self.given[source] = (base, increment_of(base, _RATIO) if has_increment else None)
            self._next_code += 1 + has_increment
        return self.given[source]


def targets(parameters: Sequence[Parameter]) -> list[Translation | None]:
    """What each parameter of a record is written as. None for one that needs a local code."""
    found = [Translation(p) if p.scale and p.code <= LARGEST_WORD else None for p in parameters]
    taken = {target.parameter.code for target in found if target}
    rest = [place for place, target in enumerate(found) if target is None]
    for place, target in zip(rest, translate_all([parameters[n] for n in rest], "madrigal2"), strict=True):
        if target and not target.parameter.is_increment and target.parameter.code not in taken:
            found[place] = target
    return found


def stock_increment(base: Parameter) -> Parameter | None:
    if base.code_table not in TABLES:
        return None
    increment = code_table(base.code_table).get(base.code + 1)
    return increment if increment and increment_ratio(base, increment) else None


def _within_a_word(parameter: Parameter, values: Floats, tally: Tally) -> Floats:
    """An azimuth of 350 degrees has no word at 0.01 degrees a count, but the same direction, -10, has."""
    is_direction = parameter.unit == "deg" and parameter.code_table in TABLES and parameter.code not in _SWEEP_CODES
    if not is_direction or parameter.scale != 0.01:
        return values
    beyond = ((values > 327.67) | (values < -327)) & (np.abs(values) <= 720)  # below -327 are the special words
    tally.turned[parameter.mnemonic] += int(np.count_nonzero(beyond))
    return np.where(beyond, values - 360 * np.round(values / 360), values) if beyond.any() else values


def as_word_block(block: RecordBlock, arrays: Sequence[Sequence[Column]], parameters: Sequence[Parameter]) -> WordBlock:
    """A block's records with these 1-D and 2-D columns."""
    n_rows = block.n_rows * bool(arrays[1])
    one, two = (
        np.array([words for _, words in columns], np.int16).reshape(len(columns), length).T
        for columns, length in zip(arrays, (len(block), int(n_rows.sum())), strict=True)
    )
    codes_1d, codes_2d = ([code for code, _ in columns] for columns in arrays)
    times = (block.start, block.end)
    return WordBlock(
        block.kinst, block.kindat, block.record_id, *times, n_rows, codes_1d, one, codes_2d, two, parameters
    )


@dataclass
class WordColumns:
    """The words of one dimension, as a format's own mapping gathers them."""

    columns: list[Column] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    unfit: int = 0

    def add(self, parameter: Parameter, values: Floats, increment: Parameter | None = None) -> None:
        scale = parameter.scale or 1
        encoded = encode(parameter.code, scale, values, round(scale / ((increment and increment.scale) or scale)))
        self.unfit += encoded.unfit
        for meaning, words in ((parameter, encoded.base), (increment, encoded.increment)):
            if meaning and words is not None:
                self.parameters.append(meaning)
                self.columns.append((meaning.code, words))


def mapped_block(block: RecordBlock, scalars: WordColumns, vectors: WordColumns, comments: Sequence[str]) -> WordBlock:
    made = as_word_block(block, (scalars.columns, vectors.columns), scalars.parameters + vectors.parameters)
    return replace(made, comments=comments, unfit=scalars.unfit + vectors.unfit)


def general_columns(
    block: RecordBlock, local: LocalCodes, tally: Tally, taken: Collection[int] = ()
) -> tuple[list[list[Column]], list[Parameter]]:
    """The 1-D and 2-D columns of a block, and their parameters. Codes in `taken` are not used for increments."""
    placed = [(array, q) for array, quantities in enumerate((block.scalars, block.vectors)) for q in quantities]
    found = targets([quantity.parameter for _, quantity in placed])
    used = {*taken, *(target.parameter.code for target in found if target)}
    arrays: list[list[Column]] = [[], []]
    parameters = []
    for (array, quantity), target in zip(placed, found, strict=True):
        if quantity.texts is not None:
            lost = np.isnan(quantity.values) & (quantity.texts != None)  # noqa: E711 - cell by cell
            tally.unfit[quantity.parameter.mnemonic] += int(np.count_nonzero(lost))
            if np.isnan(quantity.values).all():
                continue
        base, increment = (target.parameter, stock_increment(target.parameter)) if target else local.code_for(quantity)
        if increment and target and increment.code in used:
            increment = None
        ratio, factor = (increment_ratio(base, increment) if increment else None) or 1, target.factor if target else 1.0
        parameters += [base, *([increment] if increment else [])]
        arrays[array] += tally.columns(base, 1, _within_a_word(base, quantity.values * factor, tally), ratio)
        if quantity.errors is not None or (quantity.quality is not None and quantity.quality.any()):
            errors = np.full(len(quantity.values), np.nan) if quantity.errors is None else quantity.errors * factor
            arrays[array] += tally.columns(base, -1, errors, ratio, quantity.quality)
    return arrays, parameters


def general_words(block: RecordBlock, local: LocalCodes | None = None, tally: Tally | None = None) -> WordBlock:
    """Any records as words.

    A parameter that has a scale keeps its code, and gains its table's increment. One without is translated by meaning
    to a 16-bit table, or else gets a local code. Text does not fit.
    """
    tally = tally or Tally()
    before = tally.unfit.total()
    made = as_word_block(block, *general_columns(block, local or LocalCodes(), tally))
    return replace(made, unfit=tally.unfit.total() - before)

"""The columns of an export: what each parameter is called, and what its cells must hold."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.codes import Parameter
from ...config.translation import translate_all
from ...parsers.core.records import Mask, Quantity, RecordBlock
from ...parsers.madrigal.layout import MISSING_INTEGER, PROLOGUE, ColumnInfo, load_native
from ...parsers.madrigal.mnemonics import MODERN_TABLE, OWN_TABLE_PREFIX, column_name, modern_parameters

_UNFIT_FOR_NAMES = re.compile(r"[/\x00-\x1f\x7f]")
_LONGEST_NAME = 100


def in_modern_terms(block: RecordBlock) -> RecordBlock:
    """The block with Madrigal 3's parameters and units, wherever one means the same."""
    quantities = [*block.scalars, *block.vectors]
    for place, found in enumerate(translate_all([quantity.parameter for quantity in quantities], MODERN_TABLE)):
        if found:
            quantity = replace(quantities[place], parameter=found.parameter)
            if found.factor != 1:
                errors = None if quantity.errors is None else quantity.errors * found.factor
                quantity = replace(quantity, values=quantity.values * found.factor, errors=errors)
            quantities[place] = quantity
    return block.with_quantities(quantities)


def is_absent(quantity: Quantity) -> Mask:
    """Where it has no value, no error and no mark, and so no quality either."""
    absent = np.isnan(quantity.values)
    if quantity.errors is not None:
        absent &= np.isnan(quantity.errors)
    if quantity.quality is not None:
        absent &= quantity.quality == 0
    if quantity.texts is not None:
        absent &= quantity.texts == None  # noqa: E711 - cell by cell
    return absent


def _is_int64(text: str) -> bool:
    return re.fullmatch(r"-?[1-9][0-9]{0,18}", text) is not None and abs(int(text)) < 2**63


@dataclass
class Column:
    """One parameter, as all the selected records have it."""

    parameter: Parameter
    is_2d: bool = False
    has_values: bool = False
    """False where every source gives only its error."""
    has_errors: bool = False
    has_marks: bool = False
    """Some value is assumed or known bad."""
    has_flags: bool = False
    """Another parameter grades it."""
    kinds: set[str] = field(default_factory=set)
    text_bytes: int = 1
    wordings: set[tuple[ColumnInfo | None, ColumnInfo | None]] = field(default_factory=set)
    """How its sources describe its value and its error. None, where a source does not."""

    @property
    def has_quality(self) -> bool:
        return self.has_errors or self.has_marks or self.has_flags

    @property
    def kind(self) -> str:
        """`float`, `integer` or `text`: the narrowest that holds every value."""
        if "text" in self.kinds or {"float", "long"} <= self.kinds:
            return "text"
        return "float" if "float" in self.kinds else "integer"

    @property
    def wording(self) -> tuple[ColumnInfo | None, ColumnInfo | None]:
        """Its sources' own words, if they all agree."""
        return next(iter(self.wordings)) if len(self.wordings) == 1 else (None, None)

    @property
    def description(self) -> str:
        own = self.wording[0]
        return (own and own.description) or self.parameter.description or self.parameter.mnemonic

    @property
    def error_description(self) -> str:
        own = self.wording[1]
        if own and own.description:
            return own.description
        is_logarithm = self.parameter.unit.startswith("lg")
        return f"Error in {self.description}" + (" (the logarithm of the error)" if is_logarithm else "")

    def observe(self, quantity: Quantity, value: ColumnInfo | None, error: ColumnInfo | None) -> None:
        numbers = quantity.values[~np.isnan(quantity.values)]
        self.has_values |= bool(value or not error or len(numbers))
        self.has_errors |= quantity.errors is not None
        self.has_marks |= quantity.quality is not None and bool(quantity.quality.any())
        self.has_flags |= quantity.flagged is not None
        self.wordings.add((value and replace(value, kind=""), error and replace(error, kind="")))
        kind = value.kind if value else "float"
        if kind == "integer" and not ((numbers == np.floor(numbers)) & (np.abs(numbers) <= 2**53)).all():
            kind = "float"
        if len(numbers):
            self.text_bytes = max(self.text_bytes, 24)  # the longest double
        if quantity.texts is not None:
            texts = set(quantity.texts.tolist()) - {None}
            self.text_bytes = max([self.text_bytes, *(len(text.encode()) for text in texts)])
            kind = "long" if kind == "integer" and all(map(_is_int64, texts)) else "text"
        self.kinds.add(kind)

    def cells(self, quantity: Quantity) -> NDArray[Any]:
        """Floats with NaN, integers with MISSING_INTEGER, or strings with None."""
        if self.kind == "float":
            return quantity.values
        is_number = ~np.isnan(quantity.values)
        cells: NDArray[Any]
        if self.kind == "integer":
            cells = np.where(is_number, quantity.values, MISSING_INTEGER).astype(np.int64)
        else:
            cells = np.full(len(is_number), None, object)
            cells[is_number] = [repr(number).removesuffix(".0") for number in quantity.values[is_number].tolist()]
        if quantity.texts is not None:
            written = quantity.texts != None  # noqa: E711 - cell by cell
            texts = quantity.texts[written].tolist()
            cells[written] = [int(text) for text in texts] if self.kind == "integer" else texts
        return cells


def observe(columns: dict[Parameter, Column], block: RecordBlock) -> None:
    """Widen the columns to hold a block."""
    native = load_native(block.native)
    stated = {column.code: column for column in native.columns} if native else {}
    for is_2d, quantities in ((False, block.scalars), (True, block.vectors)):
        for quantity in quantities:
            parameter = quantity.parameter
            column = columns.setdefault(parameter, Column(parameter))
            column.is_2d |= is_2d
            column.observe(quantity, stated.get(parameter.code), stated.get(-parameter.code))


def _would_mislead(name: str, parameter: Parameter) -> bool:
    """Readers would take it for a Madrigal parameter, which it is not. A name from an HDF5 file is left as it came."""
    if parameter.code_table == MODERN_TABLE or parameter.code_table.startswith(OWN_TABLE_PREFIX):
        return False
    known = modern_parameters()
    return name in known or name.removeprefix("d") in known or f"d{name}" in known


def name_columns(
    columns: Iterable[Column], reserved: Collection[str] = (), suffixes: Sequence[str] = ()
) -> Mapping[Parameter, str]:
    """Each parameter's mnemonic, with its code added where that is taken. Its error is `d` and that name.

    `reserved` are the format's own columns, and `suffixes` what it adds to a name for further ones.
    """
    taken, names = {*PROLOGUE, *reserved}, {}
    for column in sorted(columns, key=lambda column: column.parameter.code_table != MODERN_TABLE):
        parameter = column.parameter
        name = _UNFIT_FOR_NAMES.sub("_", column_name(parameter).lower())[:_LONGEST_NAME].strip()
        name = name if name[:1].isalnum() else f"x{name}"
        if _would_mislead(name, parameter):
            name += f"_{parameter.code}"
        while True:
            needed = {name, *(name + suffix for suffix in suffixes)}
            needed |= {f"d{name}"} if column.has_errors or column.has_marks else set()
            if not needed & taken:
                break
            name += f"_{parameter.code}"
        taken |= needed
        names[parameter] = name
    return names

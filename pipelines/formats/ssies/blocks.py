"""SSIES columns as blocks of CEDAR codes, and those as 16-bit words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ....config.codes import LOCAL_TABLE, Parameter, code_table
from ....config.settings import Settings
from ....models.tables.ssies.codes import HORIZONTAL, LOG_STEPS, PHASE1_MINUTE, PHASE2_MINUTE, ROWS, VERTICAL, As, Code
from ....models.tables.ssies.tables import DERIVED
from ....parsers.cedar.mapping import WordColumns, mapped_block
from ....parsers.core.records import Floats, Quantity, RecordBlock, WordBlock

_AXES = {VERTICAL: "vertical", HORIZONTAL: "horizontal"}

_POSITIONS = "Row positions (160, 170, 110) are interpolated; 1-D values are those at the start of the minute."
_ABOUT = {
    "drift": "DMSP SSIES driftmeter, six rows a second. In H+ mode only the first row of a second has drifts.",
    "scintillation": "DMSP SSIES scintillation meter. Code 510 is the total ion density; 30560 has it exactly.",
    "electrons": "DMSP SSIES Langmuir probe. Code 30580 has the temperature exactly.",
    "rpa": "DMSP SSIES retarding potential analyser. Code 520 is the total ion density; 30602 has Ti exactly.",
    "microprocessor": "DMSP SSIES on-board analysis. Code 550 is the O+ temperature. The KINDAT is local.",
    "telemetry": "DMSP SSIES Phase I telemetry: uncalibrated nine-bit counts. The KINDAT is local.",
}


def minute_codes(product: str) -> Sequence[Code]:
    return PHASE1_MINUTE if product == "telemetry" else PHASE2_MINUTE


@cache
def parameter(code: Code) -> Parameter:
    if not code.mnemonic:
        return code_table("madrigal3")[code.code]
    scale = None if code.increment else code.scale  # alone, the first of two words would round it
    return Parameter(LOCAL_TABLE, code.code, code.mnemonic, code.description, code.unit, scale)


def _in_form(code: Code, values: NDArray[Any]) -> Floats:
    """What the code's SQL gives for a column's values."""
    numbers = np.asarray(values, np.float64)
    if code.form is As.LOGARITHM:
        return np.rint(np.log10(np.where(numbers > 0, numbers, np.nan)) * LOG_STEPS) / LOG_STEPS  # type: ignore[no-any-return]
    return numbers / 1e9 if code.form is As.TESLA else numbers


def quantities(codes: Sequence[Code], columns: Mapping[str, NDArray[Any]]) -> list[Quantity]:
    return [Quantity(parameter(code), _in_form(code, columns[code.column])) for code in codes]


def native(product: str, data_id: str, origin: str) -> str:
    return f"{product} {data_id} {origin}"


def for_export(block: RecordBlock, settings: Settings) -> RecordBlock:
    """Turn the drifts round if the settings ask for it, and let their descriptions say which sign they have."""

    def signed(quantity: Quantity) -> Quantity:
        if (axis := _AXES.get(quantity.parameter.code)) is None:
            return quantity
        flipped = axis in settings.ssies.flipped_axes
        sign = "flipped from the stored one" if flipped else "as stored"
        said = replace(quantity.parameter, description=f"{axis.capitalize()} ion drift, sign {sign} (not settled)")
        return replace(quantity, parameter=said, values=0.0 - quantity.values if flipped else quantity.values)

    return replace(block, vectors=[signed(quantity) for quantity in block.vectors])


def _comments(block: RecordBlock, settings: Settings) -> Iterator[str]:
    product, data_id, origin = block.native.split()
    yield _ABOUT[product]
    if product != "telemetry":
        yield f"From Phase II files with the data file id {data_id}. {_POSITIONS}"
    if product == "drift":
        yield "The sign convention of the drifts is not settled."
        for code, axis in _AXES.items():
            flipped = axis in settings.ssies.flipped_axes
            sign = "flipped from that of the source (ssies.flip_drift_sign)" if flipped else "as stored in the source"
            yield f"The sign of the {axis} drift ({code}) is {sign}."
    if origin == DERIVED:
        what = "The ephemeris was" if product == "telemetry" else "These values were"
        yield f"{what} derived by ionodb, not taken from the archive."


def _borrowed(stock: Parameter) -> Code:
    """The words for a parameter that a selection derived from ours, such as `ne` from its logarithm."""
    table = code_table("madrigal2")
    scale = (table[stock.code].scale if stock.code in table else None) or stock.scale or 1.0
    following = table.get(stock.code + 1)
    return Code(stock.code, "", scale, increment=following.scale if following and following.is_increment else None)


def _words(known: Sequence[Code], given: Sequence[Quantity]) -> WordColumns:
    words, by_number = WordColumns(), {code.code: code for code in known}

    def add(code: Code, meaning: Parameter, values: Floats) -> None:
        names = (code.code + 1, f"{meaning.mnemonic}i", f"Additional increment for code {code.code}", meaning.unit)
        increment = Parameter(meaning.code_table, *names, code.increment, is_increment=True)
        words.add(replace(meaning, scale=code.scale), values, increment)

    for quantity in given:
        code = by_number.get(quantity.parameter.code) or _borrowed(quantity.parameter)
        add(code, quantity.parameter, quantity.values)
        if code.exact:
            add(code.exact, parameter(code.exact), _in_form(code.exact, quantity.values))
    return words


def to_words(connection: sa.Connection, block: RecordBlock, settings: Settings) -> Sequence[WordBlock]:
    product = block.native.split()[0]
    scalars, vectors = _words(minute_codes(product), block.scalars), _words(ROWS[product], block.vectors)
    return [mapped_block(block, scalars, vectors, list(_comments(block, settings)))]

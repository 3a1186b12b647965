"""The parameters without which others would be misread, and which therefore go wherever those go."""

from collections.abc import Collection

from ...config.codes import CODE_TABLES
from ...parsers.core.records import Quantity, RecordBlock
from .codes import stock_code
from .samples import MADRIGAL_FITS, Samples

_VECTORS = (1200, 1400, 1600, 1800, 1900)
"""Ion velocity, neutral wind, electric field, current density and its integral. The tens give the direction."""
_TURNED_BY = {
    angle: {vector + tens + form for vector in _VECTORS for tens in directions for form in range(3)}
    for angle, directions in ((1010, (10, 20)), (1020, (40, 50)))
}
_FIT_STATUS, _RPA_FLAG, _TI = 430, 793, 550


def companions(block: RecordBlock, kept: Collection[Quantity]) -> set[int]:
    """The block's codes that give the axes of some kept quantities, or are the only sign that they are bad."""
    codes = {code for table, code in (stock_code(quantity.parameter) for quantity in kept) if table in CODE_TABLES}
    needed = {angle for angle, turned in _TURNED_BY.items() if codes & turned}
    samples = Samples(block, by_row=True)
    if block.kindat in MADRIGAL_FITS and samples.is_guisdap_fit and any(q.errors is not None for q in kept):
        needed.add(_FIT_STATUS)
    if _TI in codes and samples.has("rpa_flag"):
        needed.add(_RPA_FLAG)
    held = {q.parameter.code: stock_code(q.parameter) for q in (*block.scalars, *block.vectors)}
    return {own for own, (table, code) in held.items() if table in CODE_TABLES and code in needed}

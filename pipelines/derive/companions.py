"""The parameters without which others would be misread, and which therefore go wherever those go."""

from collections.abc import Collection

from ...config.codes import CODE_TABLES
from ...parsers.core.records import Quantity, RecordBlock
from .codes import stock_code
from .flags import flag_codes
from .samples import Samples
from .times import row_time_places

_VECTORS = (1200, 1400, 1600, 1800, 1900)
"""Ion velocity, neutral wind, electric field, current density and its integral. The tens give the direction."""
_TURNED_BY = {
    angle: {vector + tens + form for vector in _VECTORS for tens in directions for form in range(3)}
    for angle, directions in ((1010, (10, 20)), (1020, (40, 50)))
}


def companions(block: RecordBlock, kept: Collection[Quantity], with_rows: bool) -> set[int]:
    """The block's codes that give some kept quantities their axes, their quality or their rows' times."""
    codes = {code for table, code in (stock_code(quantity.parameter) for quantity in kept) if table in CODE_TABLES}
    angles = {angle for angle, turned in _TURNED_BY.items() if codes & turned}
    held = [quantity.parameter for quantity in (*block.scalars, *block.vectors)]
    needed = {p.code for p in held for table, code in [stock_code(p)] if table in CODE_TABLES and code in angles}
    times = row_time_places(Samples(block, by_row=True)) if with_rows else []
    return needed | flag_codes(block, kept) | {held[place].code for place in times}

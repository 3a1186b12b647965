"""What Madrigal would make of an export: its faults, or with `--for-madrigal` what it lacks."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.codes import Parameter
from ...parsers.core.records import BAD, RecordBlock
from ..derive.flags import flag_codes

_MOST_NAMED = 4


def _some(names: Collection[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(list(names)[:_MOST_NAMED]) + more


def runs_backwards(before: NDArray[Any], starts: NDArray[Any]) -> bool:
    """`before` holds the start of the record that went before these, if there was one."""
    joined = np.concatenate([before, starts])
    return bool((joined[1:] < joined[:-1]).any())


@dataclass
class MadrigalAccount:
    """The writers of HDF5 and of 16-bit CEDAR fill it in."""

    is_asked: bool = False
    unknown_names: dict[str, None] = field(default_factory=dict)
    misread: dict[str, None] = field(default_factory=dict)
    has_bad_numbers: bool = False
    runs_backwards: bool = False
    left_out: dict[str, None] = field(default_factory=dict)
    moved: dict[str, None] = field(default_factory=dict)
    blanked: Counter[str] = field(default_factory=Counter)
    n_emptied: int = 0
    """Records that had nothing left."""

    def leave_out(self, parameters: Iterable[Parameter]) -> None:
        self.left_out |= dict.fromkeys(parameter.mnemonic for parameter in parameters)

    def without_condemned(self, block: RecordBlock, is_kept: Callable[[Parameter], bool]) -> RecordBlock:
        """A bad value would pass for a good one once its flag is left out, so it goes too."""
        held = [*block.scalars, *block.vectors]
        lost = {quantity.parameter.code for quantity in held if not is_kept(quantity.parameter)}
        for place, quantity in enumerate(held):
            if quantity.flagged is not None and is_kept(quantity.parameter) and flag_codes(block, [quantity]) & lost:
                is_bad = quantity.flagged == BAD
                self.blanked[quantity.parameter.mnemonic] += int(np.count_nonzero(is_bad & ~np.isnan(quantity.values)))
                errors = None if quantity.errors is None else np.where(is_bad, np.nan, quantity.errors)
                held[place] = replace(quantity, values=np.where(is_bad, np.nan, quantity.values), errors=errors)
        return block.with_quantities(held)

    def _faults(self) -> Iterator[str]:
        if self.unknown_names:
            yield f"refuse a file with a column that it does not know ({_some(self.unknown_names)})"
        if self.misread:
            yield f"misread {_some(self.misread)}"
        if self.has_bad_numbers:
            yield "miss records, since recno does not run from 0 with no gap"
        if self.runs_backwards:
            yield "miss records in a period, since time runs backwards"

    def notes(self) -> Iterator[str]:
        if faults := list(self._faults()):
            yield f"Madrigal would {', and '.join(faults)}. --for-madrigal writes only what it reads rightly"
        if self.left_out:
            yield f"left out, since Madrigal would refuse or misread them: {', '.join(self.left_out)}"
        if self.n_emptied:
            yield f"records left out, since they hold nothing else: {self.n_emptied:,}"
        if blanked := +self.blanked:
            counts = ", ".join(f"{name} ({count:,})" for name, count in blanked.items())
            yield f"written as missing, since the flag that calls them bad is left out: {counts}"
        if self.moved:
            yield f"written as Madrigal's equivalent: {', '.join(self.moved)}"

"""The line of labels above Madrigal's text. A label is a mnemonic, cut where its column is too narrow."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

from ..core.errors import FormatError
from .layout import PROLOGUE
from .mnemonics import modern_parameters

_SHORTEST_CUT = 9
_DMSP, _UT_DALLAS = 8100, range(10236, 10250)
_UT_DALLAS_NAMES = {
    "ion_v_sat_": ("ion_v_sat_for", "ion_v_sat_left"),
    "vert_ion_v": ("vert_ion_v",),
    "rpa_flag_": ("rpa_flag_ut",),
    "idm_flag_": ("idm_flag_ut",),
}
"""What each label stands for, from left to right, in the HDF5 form of these files."""


@cache
def _names() -> frozenset[str]:
    return frozenset((*PROLOGUE, *modern_parameters(), *(f"d{name}" for name in modern_parameters())))


@cache
def _label_pattern() -> re.Pattern[str]:
    return re.compile("|".join([*(re.escape(name) for name in sorted(_names()) if " " in name), r"\S+"]))


def split_labels(line: str) -> list[str]:
    """A few mnemonics have spaces in them."""
    return _label_pattern().findall(line.lower())


def as_label(cell: str) -> str:
    """A spreadsheet's heading, which may have been retyped with spaces for underscores."""
    return joined if (joined := cell.replace(" ", "_")) in _names() else cell


@cache
def _names_by_cut() -> Mapping[str, list[str]]:
    """Looked up, not searched, since the first lines of every 16-bit file are tried as labels too."""
    found: dict[str, list[str]] = {}
    for name in sorted(_names()):
        for length in range(_SHORTEST_CUT, len(name)):
            found.setdefault(name[:length], []).append(name)
    return found


def _longer_names(label: str) -> list[str]:
    return _names_by_cut().get(label, [])


def are_labels(words: Sequence[str]) -> bool:
    """Most of them are Madrigal's. One or two short words could be anything."""
    known = [word for word in words if word in _names() or _longer_names(word)]
    return len(known) >= 2 and 3 * len(known) >= 2 * len(words)


def full_names(labels: Sequence[str], kinst: float, kindat: float, place: str) -> tuple[list[str], list[str]]:
    """Each column's mnemonic, and warnings."""
    settled: Mapping[str, Sequence[str]] = _UT_DALLAS_NAMES if kinst == _DMSP and kindat in _UT_DALLAS else {}
    any_is_cut = any(label not in _names() and _longer_names(label) for label in labels)
    names, warnings = [], []
    for position, label in enumerate(labels):
        longer, count = _longer_names(label), labels.count(label)
        if len(settled.get(label, ())) == count:
            names.append(settled[label][labels[:position].count(label)])
        elif count > 1 or (label not in _names() and len(longer) > 1):
            columns = " and ".join(str(number) for number, other in enumerate(labels, 1) if other == label)
            cause = f"a name cut short, which may be {' or '.join(longer)}" if longer else "the same name"
            raise FormatError(
                f"{place}, column {columns}: '{label.upper()}' is {cause}. "
                "Write each column's full name in that line, or download the file as HDF5"
            )
        elif label not in _names() and longer:
            names.append(longer[0])
            warnings.append(f"the label {label.upper()} is cut short, and was read as {longer[0]}")
        else:
            names.append(label)
            if longer and any_is_cut:
                warnings.append(f"{label.upper()} was read as it stands, but may be {' or '.join(longer)} cut short")
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise FormatError(f"{place}: two labels stand for {repeated}. Write each column's full name in that line")
    return names, warnings

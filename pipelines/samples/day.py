"""All the sample files: 1989-03-13, as several instruments might have seen it. Every number is made up."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_FAMILIES = ("cedar", "eiscat", "madrigal", "ssies", "tapes", "ionograms")
_NOTICE = "These files are synthetic: ionodb made up every number in them. They are not measurements.\n"


def write_day(folder: Path) -> list[Path]:
    """Write a folder for each family of formats, and a notice. Gives the data files."""
    written: list[Path] = []
    for family in _FAMILIES:
        if find_spec(f"{__package__}.{family}"):
            (folder / family).mkdir(parents=True, exist_ok=True)
            written += import_module(f"{__package__}.{family}").write_samples(folder / family)
    (folder / "README.txt").write_text(_NOTICE, encoding="utf-8")
    return written

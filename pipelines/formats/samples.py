"""All the sample files: 1989-03-13, as several instruments might have seen it. Every number is made up."""

from importlib import import_module
from pathlib import Path

_NOTICE = "These files are synthetic: ionodb made up every number in them. They are not measurements.\n"
# Each folder of the demo, and the format whose `samples` module fills it.
_FOLDERS = {
    "cedar": "cedar",
    "eiscat": "eiscat",
    "madrigal": "madrigal",
    "ssies": "ssies",
    "tapes": "ssies.tapes",
    "ionograms": "isis",
    "indices": "indices",
}


def write_day(folder: Path) -> list[Path]:
    """Write a folder for each family of formats, and a notice. Gives the data files."""
    written: list[Path] = []
    for name, package in _FOLDERS.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        written += import_module(f"{__package__}.{package}.samples").write_samples(folder / name)
    (folder / "README.txt").write_text(_NOTICE, encoding="utf-8")
    return written

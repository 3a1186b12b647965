"""All the sample files: 1989-03-13, as several instruments might have seen it. Every number is made up."""

from pathlib import Path

from . import cedar, eiscat, ionograms, madrigal, ssies, tapes

_NOTICE = "These files are synthetic: ionodb made up every number in them. They are not measurements.\n"


def write_day(folder: Path) -> list[Path]:
    """Write a folder for each family of formats, and a notice. Gives the data files."""
    written: list[Path] = []
    for family in (cedar, eiscat, madrigal, ssies, tapes, ionograms):
        own_folder = folder / family.__name__.rpartition(".")[2]
        own_folder.mkdir(parents=True, exist_ok=True)
        written += family.write_samples(own_folder)
    (folder / "README.txt").write_text(_NOTICE, encoding="utf-8")
    return written

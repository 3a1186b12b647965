"""Parameter and instrument codes. A parameter code means something only with the table it came from."""

import csv
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

CODE_TABLES = ("spec", "ncar", "madrigal2", "madrigal3")
UNKNOWN_TABLE = "unknown"
LOCAL_TABLE = "ionodb"


@dataclass(frozen=True, slots=True)
class Parameter:
    """What a code means. `code_table` and `code` together identify it, in every database."""

    code_table: str
    code: int
    mnemonic: str
    description: str
    unit: str
    scale: float | None = None
    """The size of one count of a 16-bit word, in `unit`. None where the table has no scales."""
    is_increment: bool = False
    duplicate_of: int | None = None


@dataclass(frozen=True, slots=True)
class Instrument:
    kinst: int
    mnemonic: str
    name: str
    latitude: float | None
    longitude: float | None
    altitude_km: float | None
    category: str


def _rows(name: str) -> Iterator[dict[str, str]]:
    with (files(__package__) / "tables" / f"{name}.csv").open(encoding="utf-8") as stream:
        yield from csv.DictReader(stream)


def _number(text: str) -> float | None:
    return float(text) if text else None


@cache
def _descriptions() -> Mapping[tuple[str, str], str]:
    """By code and mnemonic. The mnemonic is empty where a code means the same in every table that has it."""
    rows = _rows("descriptions")
    return {(row["code"], mnemonic): row["description"] for row in rows for mnemonic in row["mnemonics"].split("|")}


@cache
def code_table(name: str) -> Mapping[int, Parameter]:
    """One of CODE_TABLES, by code."""
    described = _descriptions()
    return {
        int(row["code"]): Parameter(
            name,
            int(row["code"]),
            row["mnemonic"],
            described.get((row["code"], row["mnemonic"])) or described[row["code"], ""],
            row["unit"],
            _number(row["scale"]),
            bool(row["is_increment"]),
            int(row["duplicate_of"]) if row["duplicate_of"] else None,
        )
        for row in _rows(name)
    }


def unknown_parameter(code: int) -> Parameter:
    """A code that nothing describes: its words are kept as they are."""
    return Parameter(UNKNOWN_TABLE, code, f"code{code}", "Unknown code: values are not scaled", "unscaled")


@cache
def instruments() -> Mapping[int, Instrument]:
    """Instruments by KINST, with longitudes from -180 to 180."""
    found = {}
    for row in _rows("instruments"):
        east = _number(row["longitude"])
        found[int(row["kinst"])] = Instrument(
            int(row["kinst"]),
            row["mnemonic"],
            row["name"],
            _number(row["latitude"]),
            round(east - 360, 6) if east is not None and east > 180 else east,
            _number(row["altitude_km"]),
            row["category"],
        )
    return found

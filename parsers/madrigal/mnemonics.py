"""From a table's columns to parameters. The files name their columns, and give no codes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from ...config.codes import Parameter, code_table
from ...config.translation import translate
from ...config.units import is_unitless, same_unit
from .layout import PROLOGUE, ColumnInfo

MODERN_TABLE = "madrigal3"
OWN_TABLE_PREFIX = "hdf5-"
"""Begins the name of the code table of a parameter that only its file describes."""
_FIRST_OWN_CODE, _LAST_OWN_CODE = 100_000, 999_999_999
_UNSTATED = ("", "n/a")


@dataclass(frozen=True)
class Reading:
    """The columns that hold one parameter. A file may give an error with no value."""

    parameter: Parameter
    value: ColumnInfo | None
    error: ColumnInfo | None

    @property
    def columns(self) -> list[ColumnInfo]:
        return [column for column in (self.value, self.error) if column]


def column_name(parameter: Parameter) -> str:
    """A parameter's column. One that is named like a column of the prologue has its code added."""
    return f"{parameter.mnemonic}_{parameter.code}" if parameter.mnemonic in PROLOGUE else parameter.mnemonic


@cache
def modern_parameters() -> Mapping[str, Parameter]:
    """Madrigal 3's parameters, by the name of their column."""
    return {column_name(parameter): parameter for parameter in code_table(MODERN_TABLE).values()}


def error_of(name: str) -> str | None:
    """The column whose error this would be, by its name alone: `dti` is that of `ti`, and `-3101` that of `3101`."""
    is_error = name[1:].isdigit() if name.startswith("-") else name.startswith("d") and name not in modern_parameters()
    return name[1:] if is_error and name[1:] else None


def _unit_fits(unit: str, known: Parameter) -> bool:
    """Files of any age spell a unit as their day's table did."""
    if unit.lower() in _UNSTATED or same_unit(unit, known.unit):
        return True
    earlier = (translate(known, table) for table in ("madrigal2", "ncar"))
    return any(found and found.factor == 1 and same_unit(unit, found.parameter.unit) for found in earlier)


def _own_parameter(name: str, column: ColumnInfo, taken: set[int]) -> Parameter:
    """Identified by what the file says of it, so that it is the same in every file and database."""
    description = column.description if column.name == name else column.description.removeprefix("Error in ")
    unit = "" if column.unit.lower() in _UNSTATED else column.unit
    digest = hashlib.sha256(repr((name, description, unit)).encode()).hexdigest()
    code = _FIRST_OWN_CODE + int(digest[:16], 16) % (_LAST_OWN_CODE - _FIRST_OWN_CODE)
    while code in taken:
        code += 1
    taken.add(code)
    return Parameter(OWN_TABLE_PREFIX + digest[:12], code, name, description, unit)


def _errors(columns: Mapping[str, ColumnInfo], is_error: Mapping[str, bool]) -> dict[str, ColumnInfo]:
    """The error columns, by the name of their value."""
    known = modern_parameters()
    errors: dict[str, ColumnInfo] = {}
    for name in sorted(columns, key=len):
        column, base = columns[name], name[1:]
        value = columns.get(base)
        looks_like_one = name not in known and (base in known or value is not None)
        is_named_so = name.startswith("d") or error_of(name)
        if not (is_named_so and base and column.kind != "text" and is_error.get(name, looks_like_one)):
            continue
        if value is None or (
            value.kind != "text" and errors.get(base[1:]) is not value and _units_match(value, column)
        ):
            errors[base] = column
    return errors


def _units_match(value: ColumnInfo, error: ColumnInfo) -> bool:
    """An error in another unit than its value, such as per cent, is a parameter of its own."""
    return is_unitless(error.unit) or is_unitless(value.unit) or same_unit(value.unit, error.unit)


def identify(columns: Sequence[ColumnInfo], is_error: Mapping[str, bool]) -> tuple[list[Reading], list[str]]:
    """The parameters of a table in its order, and warnings."""
    measured = {column.name: column for column in columns if column.name not in PROLOGUE}
    errors = _errors(measured, is_error)
    base_of = {column.name: base for base, column in errors.items()}
    readings, warnings, taken = [], [], set[int]()
    for name in dict.fromkeys(base_of.get(name, name) for name in measured):
        value, error = None if name in base_of else measured.get(name), errors.get(name)
        described = value or errors[name]
        parameter = modern_parameters().get(name)
        if parameter and not _unit_fits(described.unit, parameter):
            warnings.append(
                f"'{name}' is in {described.unit} here and in {parameter.unit or 'no unit'} in Madrigal's table, "
                f"so it is kept as a parameter of its own and not as code {parameter.code}"
            )
            parameter = None
        parameter = parameter or _own_parameter(name, described, taken)
        code = parameter.code
        readings.append(Reading(parameter, value and replace(value, code=code), error and replace(error, code=-code)))
    return readings, warnings

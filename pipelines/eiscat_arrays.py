"""The arrays of EISCAT files: a dump's samples, and the variables that have no column."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import sqlalchemy as sa

from ..config.errors import IonodbError
from ..config.settings import Settings
from ..models.core import files
from ..models.eiscat_shared import eiscat_arrays, eiscat_variables
from ..parsers.eiscat.dumps import SAMPLE_VARIABLES, Complexes, as_complex
from ..parsers.eiscat.mat import Value, read_mat
from .formats.eiscat_mat import DUMP_FORMAT
from .sources import open_source


def _loaded_file(connection: sa.Connection, file_id: int) -> Any:
    wanted = sa.select(files.c.name, files.c.format, files.c.reader)
    found = connection.execute(wanted.where(files.c.id == int(file_id), files.c.status == "loaded")).first()
    if found is None:
        raise IonodbError(f"no loaded file has the id {file_id}; `ionodb list files` shows them")
    return found


def _read(
    connection: sa.Connection, file_id: int, settings: Settings | None, chosen: sa.ColumnElement[bool]
) -> dict[str, Value]:
    listed, stored = eiscat_variables.c, eiscat_arrays.c
    statement = sa.select(listed.name, listed.type, listed.shape, listed.text, stored.data)
    same = (stored.file_id == listed.file_id) & (stored.name == listed.name)
    statement = statement.outerjoin_from(eiscat_variables, eiscat_arrays, same).where(listed.file_id == file_id, chosen)
    found: dict[str, Value] = {}
    not_stored = []
    for name, kind, shape, text, data in connection.execute(statement):
        if kind == "text":
            found[name] = text
        elif text is None and data is None:
            not_stored.append(name)
        else:
            flat = np.frombuffer(data, np.dtype(kind).newbyteorder("<")) if text is None else json.loads(text)
            found[name] = np.array(flat, kind).reshape([int(length) for length in shape.split("x") if length])
    return dict(sorted((found | _from_source(connection, file_id, settings, not_stored)).items()))


def _from_source(
    connection: sa.Connection, file_id: int, settings: Settings | None, names: Collection[str]
) -> dict[str, Value]:
    if not names:
        return {}
    limits = (settings or Settings()).limits
    with open_source(connection, file_id, limits) as content:
        values = read_mat(content, limits).values
    return {name: values[name] for name in names}


def _samples(connection: sa.Connection, file_id: int, settings: Settings | None, variable: str) -> Complexes:
    source = _loaded_file(connection, file_id)
    if source.format != DUMP_FORMAT:
        raise IonodbError(f"{source.name} is not an EISCAT dump: its format is {source.format}")
    found = _read(connection, int(file_id), settings, eiscat_variables.c.name == variable)
    if not found:
        raise IonodbError(f"the dump {source.name} has no {variable}")
    return as_complex(variable, found[variable])


def dump_data(connection: sa.Connection, file_id: int, settings: Settings | None = None) -> Complexes:
    """A dump's correlator data, d_data: from the database if stored there, else from the source, hash checked."""
    return _samples(connection, file_id, settings, "d_data")


def dump_raw(connection: sa.Connection, file_id: int, settings: Settings | None = None) -> Complexes:
    """A dump's raw samples, d_raw, from where `dump_data` would take them."""
    return _samples(connection, file_id, settings, "d_raw")


def file_variables(connection: sa.Connection, file_id: int, settings: Settings | None = None) -> dict[str, Value]:
    """The variables of a result or dump that no column holds whole, but for d_data and d_raw."""
    source = _loaded_file(connection, file_id)
    if not source.reader.startswith("eiscat"):
        raise IonodbError(f"{source.name} is not an EISCAT file: its format is {source.format}")
    samples = list(SAMPLE_VARIABLES) if source.format == DUMP_FORMAT else []
    return _read(connection, int(file_id), settings, eiscat_variables.c.name.not_in(samples))

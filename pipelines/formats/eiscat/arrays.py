"""The arrays of EISCAT files: a dump's samples, and the variables that have no column."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
import sqlalchemy as sa

from ....config.errors import IonodbError
from ....config.settings.limits import Limits
from ....models.tables.core import files
from ....models.tables.eiscat.shared import eiscat_arrays, eiscat_variables
from ....parsers.core.content import Content
from ....parsers.eiscat.dumps import SAMPLE_VARIABLES, Complexes, as_complex
from ....parsers.eiscat.mat import Value, read_mat
from .mat import DUMP_FORMAT

Reopen = Callable[[sa.Connection, int, Limits], AbstractContextManager[Content]]
"""Gives a loaded file's content, with its hash checked."""


class EiscatFile:
    """A loaded file. Its arrays come from the database where they are stored there, and else from its source."""

    def __init__(self, connection: sa.Connection, file_id: int, limits: Limits, reopen: Reopen) -> None:
        self._connection, self._id, self._limits, self._reopen = connection, file_id, limits, reopen
        wanted = sa.select(files.c.name, files.c.format, files.c.reader)
        found = connection.execute(wanted.where(files.c.id == file_id, files.c.status == "loaded")).first()
        if found is None:
            raise IonodbError(f"no loaded file has the id {file_id}; `ionodb list files` shows them")
        self._name, self._format, self._reader = found

    def _read(self, chosen: sa.ColumnElement[bool]) -> dict[str, Value]:
        listed, stored = eiscat_variables.c, eiscat_arrays.c
        statement = sa.select(listed.name, listed.type, listed.shape, listed.text, stored.data)
        same = (stored.file_id == listed.file_id) & (stored.name == listed.name)
        statement = statement.outerjoin_from(eiscat_variables, eiscat_arrays, same)
        found: dict[str, Value] = {}
        not_stored = []
        for name, kind, shape, text, data in self._connection.execute(
            statement.where(listed.file_id == self._id, chosen)
        ):
            if kind == "text":
                found[name] = text
            elif text is None and data is None:
                not_stored.append(name)
            else:
                flat = np.frombuffer(data, np.dtype(kind).newbyteorder("<")) if text is None else json.loads(text)
                found[name] = np.array(flat, kind).reshape([int(length) for length in shape.split("x") if length])
        if not_stored:
            with self._reopen(self._connection, self._id, self._limits) as content:
                values = read_mat(content, self._limits).values
            found |= {name: values[name] for name in not_stored}
        return dict(sorted(found.items()))

    def samples(self, variable: str) -> Complexes:
        """A dump's d_data or d_raw."""
        if self._format != DUMP_FORMAT:
            raise IonodbError(f"{self._name} is not an EISCAT dump: its format is {self._format}")
        if not (found := self._read(eiscat_variables.c.name == variable)):
            raise IonodbError(f"the dump {self._name} has no {variable}")
        return as_complex(variable, found[variable])

    def variables(self) -> dict[str, Value]:
        """Those that no column holds whole, but for a dump's samples."""
        if not self._reader.startswith("eiscat"):
            raise IonodbError(f"{self._name} is not an EISCAT file: its format is {self._format}")
        return self._read(eiscat_variables.c.name.not_in(SAMPLE_VARIABLES if self._format == DUMP_FORMAT else ()))

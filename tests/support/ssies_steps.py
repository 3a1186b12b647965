"""Steps that the SSIES tests share."""

import pytest
import sqlalchemy as sa

from ionodb.config.settings import Settings
from ionodb.config.settings.ssies import SsiesSettings
from ionodb.pipelines.export.run import export
from ionodb.pipelines.selection.terms import Selection
from ionodb.pipelines.store.database import reading
from tests.support.helpers import load, try_load


class Bench:
    """A database and a folder."""

    def __init__(self, database, folder):
        self.database, self.folder = database, folder
        self.report = None

    def save(self, data, name="in.dat"):
        (self.folder / name).write_bytes(data)
        return self.folder / name

    def load(self, data, name="in.dat", **options):
        """The file's warnings."""
        load(self.database, self.save(data, name), **options)
        return self.rows(f"files WHERE name = '{name}' AND status = 'loaded'")[0]["message"] or ""

    def rejection(self, data, **options):
        (outcome,) = try_load(self.database, self.save(data), **options).rejected
        return outcome.message

    def rows(self, source):
        with reading(self.database) as connection:
            found = connection.execute(sa.text(f"SELECT * FROM {source}")).mappings()
            return [{name: str(v) if name.endswith("time") and v else v for name, v in row.items()} for row in found]

    def column(self, name, source):
        return [row[name] for row in self.rows(source)]

    def export(self, format_name, ssies=None, **selection):
        out, settings = self.folder / f"out.{format_name}", Settings(ssies=SsiesSettings(**ssies or {}))
        self.report = export(
            self.database, out, Selection(**selection), format=format_name, overwrite=True, settings=settings
        )
        return out.read_bytes()


def assert_has(row, **expected):
    near = {name: pytest.approx(v, rel=1e-9) if isinstance(v, int | float) else v for name, v in expected.items()}
    assert {name: row[name] for name in expected} == near

"""PostgreSQL as a site has it: several roles and schemas."""

import itertools
import os

import psycopg
import pytest

from ionodb.models.engines import Database
from tests.support.helpers import ENGINES, address

needs_postgresql = pytest.mark.skipif("postgresql" not in ENGINES, reason="PostgreSQL is not among IONODB_TEST_ENGINES")
_numbers = itertools.count()


def sql(database, *statements):
    """Through PostgreSQL's own client library. Gives the rows of the last statement."""
    with psycopg.connect(address(database).replace("+psycopg", ""), autocommit=True) as connection:
        for statement in statements:
            cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else cursor.rowcount


def _with(url):
    return Database(url.render_as_string(hide_password=False))


def new_role(database):
    """Its name, and the database as it connects to it."""
    name = f"role_{os.getpid()}_{next(_numbers)}"
    sql(database, f"CREATE ROLE {name} LOGIN")
    return name, _with(database.url.set(username=name))


def with_path(database, search_path):
    return _with(database.url.update_query_dict({"options": f"-csearch_path={search_path}"}))

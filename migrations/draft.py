"""Writes the next revision from the models: `python -m ionodb.migrations.draft "what changes"`."""

import sys

import sqlalchemy as sa
from alembic import command

from ..models.revisions import REVISIONS
from .upgrade import alembic_config

if __name__ == "__main__":
    with sa.create_engine("sqlite://").begin() as connection:
        config = alembic_config(connection)
        command.upgrade(config, "head")
        command.revision(config, sys.argv[1], autogenerate=True, rev_id=f"{len(REVISIONS) + 1:04}")

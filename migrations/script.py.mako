"""${message}"""

import sqlalchemy as sa
from alembic import op

from ionodb.models.base import UtcTime

revision = "${up_revision}"
down_revision = ${repr(down_revision)}


def upgrade() -> None:
    ${upgrades if upgrades else "pass"}

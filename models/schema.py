"""The whole schema: every family's tables, and the views over them."""

from .base import View, metadata
from .tables import cedar, core, eiscat, isis, madrigal, quantities
from .tables.measurements import measurements_view
from .tables.ssies import tapes
from .tables.ssies import views as ssies

__all__ = ["VIEWS", "metadata"]

_FAMILIES = (cedar, madrigal, eiscat, ssies, tapes, isis, quantities)

VIEWS: list[View] = [
    *core.VIEWS,
    *(view for family in _FAMILIES for view in family.VIEWS),
    measurements_view([source for family in _FAMILIES for source in family.SOURCES]),
]

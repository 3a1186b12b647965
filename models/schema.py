"""The whole schema: every family's tables, and the views over them."""

from . import cedar, core, eiscat, ionograms, madrigal, quantities, ssies, tapes
from .base import View, metadata
from .measurements import measurements_view

__all__ = ["VIEWS", "metadata"]

_FAMILIES = (cedar, madrigal, eiscat, ssies, tapes, ionograms, quantities)

VIEWS: list[View] = [
    *core.VIEWS,
    *(view for family in _FAMILIES for view in family.VIEWS),
    measurements_view([source for family in _FAMILIES for source in family.SOURCES]),
]

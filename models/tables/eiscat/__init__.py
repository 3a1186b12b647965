"""EISCAT results and dumps."""

from ...base import View, WideSource
from . import dumps, results

VIEWS: list[View] = [*results.VIEWS, *dumps.VIEWS]
SOURCES: list[WideSource] = [*results.SOURCES, *dumps.SOURCES]

"""EISCAT results and dumps."""

from . import eiscat_dumps, eiscat_results
from .base import View, WideSource

VIEWS: list[View] = [*eiscat_results.VIEWS, *eiscat_dumps.VIEWS]
SOURCES: list[WideSource] = [*eiscat_results.SOURCES, *eiscat_dumps.SOURCES]

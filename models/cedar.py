"""What CEDAR files need beyond the shared tables."""

from .base import View, WideSource

VIEWS: list[View] = []
SOURCES: list[WideSource] = []

"""What agency tapes add to the SSIES tables."""

from .base import View, WideSource

VIEWS: list[View] = []
SOURCES: list[WideSource] = []

"""Topside ionograms."""

from .base import View, WideSource

VIEWS: list[View] = []
SOURCES: list[WideSource] = []

"""DMSP SSIES: Phase I and Phase II files, and agency tapes."""

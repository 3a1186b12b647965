"""Figures of what a database holds."""

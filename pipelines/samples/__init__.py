"""Synthetic sample files: one day seen by several instruments."""

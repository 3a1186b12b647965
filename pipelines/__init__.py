"""Discover, normalise, load, select and export, as plain functions."""

"""Prefect flows: a thin shell over the plain functions."""

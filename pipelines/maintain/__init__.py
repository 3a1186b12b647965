"""Checking, refreshing and removing what is stored."""

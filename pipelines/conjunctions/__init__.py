"""Passes of satellites over instruments on the ground."""

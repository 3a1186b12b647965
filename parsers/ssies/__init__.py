"""DMSP SSIES Phase I and Phase II databases."""

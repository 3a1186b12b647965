"""DMSP SSIES."""

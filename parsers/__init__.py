"""Bytes to typed arrays and back, one subpackage a format."""

"""Reducing stored SSIES telemetry to Phase II."""

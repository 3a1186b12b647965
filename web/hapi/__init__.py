"""HAPI 3, the heliophysics interface to time series."""

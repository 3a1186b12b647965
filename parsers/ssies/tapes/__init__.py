"""DMSP agency tapes: Univac 36-bit words."""

"""Ionospheric radar, optical and satellite files into SQL, and back out."""

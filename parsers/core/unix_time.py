"""Seconds since 1970, and back."""

import numpy as np

from .records import Floats, Times


def unix_seconds(times: Times) -> Floats:
    return times.astype("datetime64[us]").astype(np.int64) / 1e6


def from_unix_seconds(seconds: Floats) -> Times:
    """To the nearest microsecond. The seconds must be finite, and within the years 1 to 9999."""
    whole = np.floor(seconds)  # multiplying the whole number would round the fraction twice
    return (whole.astype(np.int64) * 10**6 + np.rint((seconds - whole) * 1e6).astype(np.int64)).astype("datetime64[us]")

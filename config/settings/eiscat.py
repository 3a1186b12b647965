"""The `[eiscat]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EiscatSettings:
    store_arrays: bool = False
    """Copy each dump's correlator data and raw samples into the database, so that reading them needs no source file."""

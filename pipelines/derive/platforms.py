"""What kind of thing an instrument is, and where it stands."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...config.codes import instruments
from ...parsers.core.records import Floats, Site

DMSP = 8100
_DMSP_KINDS = (10100, 10130, 10200, 10230, 10250)
"""Madrigal's kinds of data are one of these plus the satellite's number."""
_DMSP_NUMBERS = range(6, 20)
BISTATIC_RECEIVERS = frozenset((41, 42, 43, 71, 73, 75, 76))


def is_satellite(kinst: int) -> bool:
    return kinst in instruments() and instruments()[kinst].category == "Satellite Instruments"


def is_model(kinst: int) -> bool:
    return kinst in instruments() and instruments()[kinst].category == "Modelled data"


@cache
def shipped_sites() -> Mapping[int, Site]:
    places = {kinst: Site.of(i.latitude, i.longitude, i.altitude_km) for kinst, i in instruments().items()}
    return {kinst: site for kinst, site in places.items() if site}


def _satellite_name(kinst: int, kindat: int, number: int | None) -> str:
    mnemonic = instruments()[kinst].mnemonic
    if kinst != DMSP:
        return mnemonic if number is None else f"{mnemonic}-{number}"
    if number is None:
        number = next((kindat - base for base in _DMSP_KINDS if kindat - base in _DMSP_NUMBERS), None)
    return f"{mnemonic}-{kindat}" if number is None else f"F{number}"


def satellite_names(kinst: int, kindat: int, numbers: Floats) -> NDArray[np.str_]:
    """Such as `F15`: from each sample's satellite number (code 4200), or where that is NaN from the kind of data."""
    distinct, index = np.unique(np.where((numbers >= 0) & (numbers < 1e6), numbers, -1), return_inverse=True)
    return np.array([_satellite_name(kinst, kindat, None if n < 0 else int(n)) for n in distinct], np.str_)[index]

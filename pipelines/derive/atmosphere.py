"""The neutral atmosphere of NRLMSIS 2.1, from pymsis, which is the extra `msis`."""

import numpy as np

from ...config.errors import IonodbError
from ...parsers.core.records import Floats, Times

HIGHEST_KM = 2000.0
_SOLAR_FLUX_UNIT = 1e-22
_OUTPUTS = ("TEMPERATURE", "MASS_DENSITY", "N2", "O2", "O", "HE", "H", "AR")


class MissingModel(IonodbError):
    """The package that holds a model is not installed."""


def neutral_atmosphere(
    times: Times, latitude: Floats, longitude: Floats, height: Floats, flux_before: Floats, mean: Floats, ap: Floats
) -> tuple[Floats, ...]:
    """The temperature, and the logarithms of the rest of _OUTPUTS. Fluxes are in W/m2/Hz, and `ap` is the day's."""
    found = np.full((len(_OUTPUTS), len(times)), np.nan)
    known = np.isfinite(latitude + longitude + flux_before + mean + ap) & (height >= 0) & (height <= HIGHEST_KM)
    if known.any():
        try:
            import pymsis
        except ImportError:
            raise MissingModel(
                'the neutral atmosphere needs pymsis: run pip install ".[msis]" in the ionodb folder'
            ) from None
        # Given all three indices, it downloads none.
        fluxes = (flux[known] / _SOLAR_FLUX_UNIT for flux in (flux_before, mean))
        place = (longitude[known], latitude[known], height[known])
        result = pymsis.calculate(times[known], *place, *fluxes, ap[known, None].repeat(7, axis=1), version=2.1)
        found[:, known] = result.reshape(-1, len(pymsis.Variable)).T[[pymsis.Variable[name] for name in _OUTPUTS]]
    return found[0], *np.log10(np.where(found[1:] > 0, found[1:], np.nan))

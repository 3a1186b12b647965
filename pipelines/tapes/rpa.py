"""Fitting a retarding potential analyzer's sweep with the current of drifting Maxwellian ions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.constants import Boltzmann, atomic_mass, elementary_charge
from scipy.optimize import least_squares
from scipy.special import erfc

from ...parsers.records import Floats

SATURATION_POINTS = 18
_FEWEST_POINTS = 24
_FAINT = 0.01
"""Currents below this share of the saturation current weigh less: there a small error in volts is a large one."""
_MOST_SCATTER = 0.1
_LEAST_SCATTER = 0.005
_DRIFT_SPREAD_KM_S = 1.0
"""With one kind of ion, drift and potential mimic each other. This weak pull toward no drift keeps the fit still."""
_WORST_DRIFT_KM_S = 0.2
_SIGNIFICANT = 3


@dataclass(frozen=True)
class IonFit:
    temperature: float
    """K"""
    ram_velocity: float
    """How much faster than the spacecraft's speed the ions come in, m/s. NaN where the sweep does not settle it."""
    potential: float
    """Of the spacecraft against the plasma, V. NaN with the velocity."""
    densities: dict[int, float]
    """By mass, in m^-3, of the ions that the sweep shows."""
    error: float
    """The standard error of their sum."""


def _currents(volts: Floats, masses: Floats, temperature: float, speed: float) -> Floats:
    """Each kind's current over its saturation current, at grid potentials against the plasma. (masses, volts)"""
    thermal = np.sqrt(2 * Boltzmann * temperature / masses)
    margin = (speed - np.sqrt(2 * elementary_charge * np.maximum(volts, 0) / masses)) / thermal
    share: Floats = (erfc(-margin) + thermal / (speed * np.sqrt(np.pi)) * np.exp(-(margin**2))) / 2
    return share


def fit_sweep(volts: Floats, densities: Floats, masses: Sequence[int], speed: float) -> IonFit | None:
    """Fit one sweep in rising voltage, its currents given as the densities that they would mean if none were repelled.

    None for a sweep that has too few points, does not fall, or is not such a curve.
    """
    used = np.isfinite(volts) & (densities > 0)
    if np.count_nonzero(used) < _FEWEST_POINTS:
        return None
    volts, top = volts[used], float(np.median(densities[used][:5]))
    measured = densities[used] / top
    if not measured[-1] < 0.3:
        return None
    kg = atomic_mass * np.array(masses, float)[:, None]
    weights = 1 / (measured + _FAINT)

    def misfits(guess: Floats) -> Floats:
        log_temperature, drift, potential, *shares = guess
        ram = speed + 1000 * drift
        curve = np.array(shares) @ _currents(volts + potential, kg, np.exp(log_temperature), ram) * ram / speed
        return np.append((curve - measured) * weights, _LEAST_SCATTER * drift / _DRIFT_SPREAD_KM_S)

    # Half of the current is gone where the grid stops the commonest ion, whichever that is.
    half = volts[np.argmax(measured < 0.5)]
    starts = []
    for commonest, mass in enumerate(kg[:, 0]):
        potential = mass * speed**2 / (2 * elementary_charge) - half
        for share in (0.55, 0.75, 0.95):
            shares = np.full(len(masses), (1 - share) / max(len(masses) - 1, 1))
            shares[commonest] = share
            starts += [np.array([np.log(kelvin), 0, potential, *shares]) for kelvin in (1000, 3000)]
    start = min(starts, key=lambda guess: np.abs(misfits(guess)[:-1] / weights).sum())
    low = [np.log(100), -3, -np.inf, *[-0.1] * len(masses)]
    high = [np.log(31000), 3, np.inf, *[3] * len(masses)]
    fit = least_squares(misfits, start, bounds=(low, high), max_nfev=60, xtol=1e-5, ftol=1e-5)
    scatter = max(np.sqrt(2 * fit.cost / (len(volts) - len(start))), _LEAST_SCATTER)
    if not fit.success or fit.active_mask.any() or scatter > _MOST_SCATTER:
        return None
    covariance = scatter**2 * np.linalg.pinv(fit.jac.T @ fit.jac, hermitian=True)
    errors = np.sqrt(np.abs(np.diag(covariance)))
    settled = errors[1] < _WORST_DRIFT_KM_S
    found = zip(masses, fit.x[3:], errors[3:], strict=True)
    return IonFit(
        float(np.exp(fit.x[0])),
        1000 * fit.x[1] if settled else np.nan,
        fit.x[2] if settled else np.nan,
        {mass: top * share for mass, share, error in found if share > _SIGNIFICANT * error},
        top * float(np.sqrt(abs(covariance[3:, 3:].sum()))),
    )

"""Fitting a retarding potential analyzer's sweep with the current of drifting Maxwellian ions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.constants import Boltzmann, atomic_mass, elementary_charge
from scipy.optimize import least_squares
from scipy.special import erfc

from ...parsers.core.records import Floats

SATURATION_POINTS = 18
_FEWEST_POINTS = 24
_FAINT = 0.01
"""Currents below this share of the saturation current weigh less: there a small error in volts is a large one."""
_LEAST_SCATTER, _MOST_SCATTER = 0.005, 0.1
_LOOSE, _HELD = 0.005, 100.0
"""The misfit that 1 km/s of drift adds: just enough to keep the fit from wandering, or enough to hold it at zero."""
_WORST_DRIFT_KM_S = 0.2
_SIGNIFICANT = 3
_LEAST_SHARE = 0.02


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


@dataclass(frozen=True)
class _Curve:
    """A sweep over its highest current. The unknowns are log temperature, drift (km/s), potential and each share."""

    volts: Floats
    measured: Floats
    kg: Floats
    speed: float

    def departure(self, unknowns: Floats) -> Floats:
        ram = self.speed + 1000 * unknowns[1]
        each = _currents(self.volts + unknowns[2], self.kg[:, None], np.exp(unknowns[0]), ram)
        found: Floats = unknowns[3:] @ each * ram / self.speed - self.measured
        return found

    def misfits(self, unknowns: Floats, pull: float) -> Floats:
        return np.append(self.departure(unknowns) / (self.measured + _FAINT), pull * unknowns[1])

    def first_guess(self) -> Floats:
        """The best of some mixtures. Each kind's step on the curve is half done where the grid stops its ram energy."""
        guesses = []
        for kind, mass in enumerate(self.kg):
            for share in (0.3, 0.5, 0.7, 0.95):
                shares = np.full(len(self.kg), (1 - share) / max(len(self.kg) - 1, 1))
                shares[kind] = share
                half = self.volts[np.argmax(self.measured < shares[self.kg > mass].sum() + share / 2)]
                potential = mass * self.speed**2 / (2 * elementary_charge) - half
                guesses += [np.array([np.log(kelvin), 0, potential, *shares]) for kelvin in (1000, 3000)]
        return min(guesses, key=lambda guess: float(np.abs(self.departure(guess)).sum()))

    def solve(self, start: Floats, pull: float) -> tuple[Floats, Floats] | None:
        """The unknowns and their covariance."""
        low = [np.log(100), -3, -np.inf, *[-0.1] * len(self.kg)]
        high = [np.log(31000), 3, np.inf, *[3] * len(self.kg)]
        fit = least_squares(self.misfits, start, bounds=(low, high), args=(pull,), max_nfev=60, xtol=1e-5, ftol=1e-5)
        scatter = max(np.sqrt(2 * fit.cost / (len(self.volts) - len(start))), _LEAST_SCATTER)
        if not fit.success or fit.active_mask.any() or scatter > _MOST_SCATTER:
            return None
        return fit.x, scatter**2 * np.linalg.pinv(fit.jac.T @ fit.jac, hermitian=True)


def _shown(unknowns: Floats, covariance: Floats) -> list[int]:
    """The kinds of ion whose share stands clear of its error."""
    errors = np.sqrt(np.abs(np.diag(covariance)[3:]))
    kinds: list[int] = np.flatnonzero(unknowns[3:] > np.maximum(_SIGNIFICANT * errors, _LEAST_SHARE)).tolist()
    return kinds


def fit_sweep(volts: Floats, densities: Floats, masses: Sequence[int], speed: float) -> IonFit | None:
    """Fit one sweep in rising voltage, its currents given as the densities that they would mean if none were repelled.

    With one kind of ion, drift and potential mimic each other: the drift is then held at zero, and neither is given.
    None for a sweep that has too few points, does not fall, or is not such a curve.
    """
    used = np.isfinite(volts) & (densities > 0)
    if np.count_nonzero(used) < _FEWEST_POINTS:
        return None
    top = float(np.median(densities[used][:5]))
    curve = _Curve(volts[used], densities[used] / top, atomic_mass * np.array(masses, float), speed)
    if not curve.measured[-1] < 0.3:
        return None
    start = curve.first_guess()
    solution = curve.solve(start, _LOOSE)
    settled = solution is not None and len(_shown(*solution)) > 1 and solution[1][1, 1] < _WORST_DRIFT_KM_S**2
    if not settled:
        solution = curve.solve(start, _HELD)
    if solution is None:
        return None
    unknowns, covariance = solution
    return IonFit(
        float(np.exp(unknowns[0])),
        1000 * unknowns[1] if settled else np.nan,
        unknowns[2] if settled else np.nan,
        {masses[kind]: top * unknowns[3 + kind] for kind in _shown(unknowns, covariance)},
        top * float(np.sqrt(abs(covariance[3:, 3:].sum()))),
    )

"""Interpolating a satellite's ephemeris to whole minutes (section 4.4 of GL-TR-89-0066)."""

from dataclasses import dataclass

import numpy as np

from .....parsers.core.records import Floats, Integers, Mask
from ....derive.geodesy import latitude_longitude, unit_vectors


@dataclass(frozen=True)
class Bracket:
    """For each wanted time, two ephemeris points and how far it lies from the first to the second."""

    before: Integers
    share: Floats
    found: Mask

    def take(self, rows: Mask | slice) -> "Bracket":
        return Bracket(self.before[rows], self.share[rows], self.found[rows])

    def linear(self, values: Floats) -> Floats:
        share = self.share if values.ndim == 1 else self.share[:, None]
        return values[self.before] * (1 - share) + values[self.before + 1] * share


def bracket(known: Integers, wanted: Integers, longest_gap: int, beyond: int | Integers = 0) -> Bracket:
    """Find the two unequal times that bound each wanted one, or that end at most `beyond` seconds short of it.

    `known` rises strictly. Two times that are more than `longest_gap` apart bound nothing.
    """
    pairs = np.flatnonzero(np.diff(known) <= longest_gap)
    if not len(pairs):
        return Bracket(np.zeros(len(wanted), np.int64), np.zeros(len(wanted)), np.zeros(len(wanted), bool))
    following = np.searchsorted(known[pairs], wanted, side="right")
    either = pairs[np.clip([following - 1, following], 0, len(pairs) - 1)]
    outside = np.maximum(np.maximum(known[either] - wanted, wanted - known[either + 1]), 0)
    before = np.where(outside[0] <= outside[1], either[0], either[1])
    share = (wanted - known[before]) / (known[before + 1] - known[before])
    return Bracket(before, share, outside.min(axis=0) <= beyond)


def interpolate_position(at: Bracket, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """By the components of unit vectors, which pass over a pole or the date line like anywhere else."""
    return latitude_longitude(at.linear(unit_vectors(latitude, longitude)))


def interpolate_direction(at: Bracket, vectors: Floats) -> Floats:
    """The unit vector of an inertial position in any unit. NaN where the tape gives none."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    between = at.linear(np.where(lengths > 0, vectors, np.nan))
    lengths = np.linalg.norm(between, axis=1, keepdims=True)
    unit: Floats = between / np.where(lengths > 0, lengths, np.nan)
    return unit


def interpolate_angle(at: Bracket, degrees: Floats) -> Floats:
    """The short way round."""
    turn = (degrees[at.before + 1] - degrees[at.before] + 180) % 360 - 180
    return (degrees[at.before] + at.share * turn) % 360


def in_degrees(angles: Floats) -> Floats:
    """The angle in the orbit's plane has no documented unit. It is taken as radians if none exceeds a full turn."""
    return np.degrees(angles) if (np.abs(angles) <= 2 * np.pi + 1e-6).all() else angles


def whole_minutes(known: Integers, longest_gap: int) -> Integers:
    """All that the ephemeris bounds."""
    near = np.unique((known[:, None] // 60 + np.arange(longest_gap // 60 + 2)) * 60)
    return near[bracket(known, near, longest_gap).found]

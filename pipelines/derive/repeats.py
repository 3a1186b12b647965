"""Computing a slow model once for each distinct point. A radar's gates repeat, from block to block."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...parsers.core.records import Floats

_FEW = 100  # cheaper to compute than to look up
_MOST_KEPT = 50_000
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _hashes(points: Floats) -> NDArray[np.uint64]:
    mixed = np.zeros(points.shape[1], np.uint64)
    for bits in np.ascontiguousarray(points).view(np.uint64):
        mixed = (mixed ^ bits) * _MIXER
        mixed ^= mixed >> np.uint64(32)
    return mixed


class Remembered:
    """A function of points, which are the columns of an array, with a column of results for each.

    A point's results must not depend on the other points of the call.
    """

    def __init__(self, compute: Callable[[Floats], Floats], few: int = _FEW) -> None:
        self._compute, self._few = compute, few
        self._kept: tuple[NDArray[np.uint64], Floats] | None = None
        """Sorted hashes, and for each its point above its results. Replaced whole, since threads share it."""

    def __call__(self, points: Floats) -> Floats:
        if points.shape[1] <= self._few:
            return self._compute(points)
        hashes, first, back = np.unique(_hashes(points), return_index=True, return_inverse=True)
        keys, table = self._table(hashes, points.take(first, axis=1))
        found = table.take(np.searchsorted(keys, hashes)[back], axis=1)
        results = found[len(points) :]
        if (collided := (found[: len(points)] != points).any(axis=0)).any():
            results[:, collided] = self._compute(points[:, collided])
        return results

    def _table(self, hashes: NDArray[np.uint64], points: Floats) -> tuple[NDArray[np.uint64], Floats]:
        """What is kept, with these distinct points among it."""
        if (kept := self._kept) is None:
            keys, table = hashes, np.vstack([points, self._compute(points)])
        else:
            keys, table = kept
            place = np.searchsorted(keys, hashes)
            new = keys.take(place, mode="clip") != hashes
            if not new.any():
                return kept
            added = np.vstack([points[:, new], self._compute(points[:, new])])
            keys, table = np.insert(keys, place[new], hashes[new]), np.insert(table, place[new], added, axis=1)
        self._kept = (keys, table) if len(keys) <= _MOST_KEPT else None
        return keys, table

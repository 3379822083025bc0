"""Dominance, with every objective minimised."""

import moocore
import numpy as np

from railmoo.core.arrays import Flags, Floats, Ints

_WORTH_SIFTING = 8192
_SIFTING_STRIDE = 61


def nondominated(objectives: Floats) -> Flags:
    """Which rows no other row dominates. Of equal rows, only the first."""
    keep = np.zeros(len(objectives), dtype=bool)
    if len(objectives) and objectives.shape[1] == 1:
        keep[objectives.argmin()] = True
    elif len(objectives):
        rows = np.flatnonzero(moocore.is_nondominated(objectives, keep_weakly=True))
        rows = rows[np.lexsort(objectives[rows].T)]
        repeated = np.all(objectives[rows[1:]] == objectives[rows[:-1]], axis=1)
        keep[rows] = np.append(True, ~repeated)
    return keep


def scaled(objectives: Floats, front: Floats) -> Floats:
    """`objectives` on a scale where `front` runs from 0 to 1. No spread counts as a spread of 1."""
    spread = np.ptp(front, axis=0)
    return np.asarray((objectives - front.min(axis=0)) / np.where(spread > 0, spread, 1.0))


def distinct_front(objectives: Floats) -> Ints:
    """The non-dominated rows, in order of the first objective.

    Objectives that agree to 12 digits count as equal, or rounding noise would keep dominated plans.
    """
    bits = np.ascontiguousarray(objectives, dtype=float).view(np.int64)
    coarse = ((bits + 2**12) & -(2**13)).view(np.float64)  # without the last 13 bits
    rows = np.arange(len(coarse))
    if coarse.shape[1] == 2 and len(coarse) > _WORTH_SIFTING:
        # Most rows lose to the front of a sample, and a binary search finds that without a sort.
        sample = coarse[::_SIFTING_STRIDE]
        sample = sample[distinct_front(sample)]
        before = np.searchsorted(sample[:, 0], coarse[:, 0], side="right") - 1
        rows = np.flatnonzero((before < 0) | (coarse[:, 1] <= sample[before, 1]))
    rows = rows[nondominated(coarse[rows])]
    return rows[np.lexsort(coarse[rows].T[::-1])]

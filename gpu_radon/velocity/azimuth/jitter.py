"""Moveout that jitters from trace to trace, as an ellipse does when its azimuths are unknown.

On any smooth moveout the farther of two neighbours records an event later, by no more than their
distance over the velocity of water. Jitter shows as a clearly better match outside that range.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...backends.loops import Ints, Reals, kernel, prange, quotient
from ...core.arrays import to_host
from ...fitting.fitter import Fitter

_PAIRS = 24  # of neighbours in the far half of the spread, the closest ones
# In periods
_WINDOW = 5
_SLACK = 0.2
_LONGEST_LAG = 2.5

_MATCH = 0.75  # a correlation
_CLEARLY = 0.1
_FEWEST = 12  # windows that jitter
_COMMON = 0.2  # of those that match at all; diffractions and noise stay under half of this


@kernel
def _compare(data: Reals, pairs: Ints, latest: Reals, cycles: Reals, counts: Reals) -> None:
    """For each pair of a nearer and a farther trace, the windows that match and that jitter."""
    gathers, _, nt = data.shape
    for g in prange(gathers):
        for n in prange(pairs.shape[1]):
            for window in prange(counts.shape[3]):
                reach = int(_LONGEST_LAG * cycles[g])
                length = int(_WINDOW * cycles[g])
                first = reach + window * length
                inside = outside = 0.0
                for lag in range(-reach, reach + 1 if first + length + reach <= nt else -reach):
                    both = one = other = 0.0
                    for k in range(first, first + length):
                        near = data[g, pairs[g, n, 0], k]
                        far = data[g, pairs[g, n, 1], k + lag]
                        both += near * far
                        one += near * near
                        other += far * far
                    match = quotient(both, sqrt(one) * sqrt(other))
                    if -_SLACK * cycles[g] - 1 < lag < latest[g, n] + _SLACK * cycles[g] + 1:
                        inside = max(inside, match)
                    else:
                        outside = max(outside, match)
                counted = latest[g, n] >= 0 and max(inside, outside) > _MATCH
                counts[g, 0, n, window] = 1.0 if counted else 0.0
                counts[g, 1, n, window] = 1.0 if counted and outside > inside + _CLEARLY else 0.0


def jitters(fitter: Fitter, offsets: np.ndarray, slowest: np.ndarray) -> np.ndarray:
    """For each gather, whether it does. No event is slower than its `slowest` velocity."""
    distances = fitter.distances(offsets)
    distances = np.where(np.isfinite(distances), distances, np.nan)
    gaps = np.abs(np.diff(offsets, axis=1))
    far = (
        np.fmin(distances[:, 1:], distances[:, :-1]) > np.nan_to_num(distances).max(1)[:, None] / 2
    )
    gaps = np.where(far & np.isfinite(distances[:, 1:] + distances[:, :-1]), gaps, np.inf)
    firsts = gaps.argsort(axis=1, kind="stable")[:, :_PAIRS]
    reverse = np.take_along_axis(offsets, firsts, 1) < 0
    pairs = np.stack([firsts + reverse, firsts + ~reverse], axis=2)
    gaps = np.take_along_axis(gaps, firsts, 1) / (slowest[:, None] * (fitter.t[1] - fitter.t[0]))
    windows = int(fitter.t.size / (_WINDOW * fitter.cycles.min())) + 1
    counts = fitter.empty(len(pairs), 2, pairs.shape[1], windows)
    _compare(fitter.data, pairs, np.where(np.isfinite(gaps), gaps, -1), fitter.cycles, counts)
    matching, jittering = to_host(counts).sum(axis=(2, 3)).T
    return jittering > np.maximum(_FEWEST, _COMMON * matching)

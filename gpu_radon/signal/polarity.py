"""Which channels were wired the wrong way round.

Two neighbouring traces may correlate with either sign, as steep events alias. But the pattern of
that correlation down the record changes slowly along the spread. A reversed channel turns it over,
in both of its pairs.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ..backends.loops import Reals, kernel, prange, quotient

_AROUND = 4  # pairs to each side, which give the usual pattern
_OPPOSITE = -0.65  # the cosine of a pair's pattern with the usual one
_EVEN = 1.3  # the most by which the steps in offset around it may differ
_STEADY = 0.6  # that cosine, in the pairs around and in most; below it there is no pattern


@kernel
def compare_pairs(products: Reals, summary: Reals) -> None:
    """The last column of the `summary` gets the cosine of each pair's pattern with the usual one.

    Its first have the windows' peaks. `products` has theirs with the next trace, and is used up.
    """
    gathers, traces, windows = products.shape
    for g in prange(gathers):
        for j in prange(traces):
            size = 0.0
            for w in range(windows):
                peaks = summary[g, j, w] * summary[g, min(j + 1, traces - 1), w]
                products[g, j, w] = quotient(products[g, j, w], peaks) if j < traces - 1 else 0.0
                size += products[g, j, w] ** 2
            for w in range(windows):
                products[g, j, w] = quotient(products[g, j, w], sqrt(size))
    for g in prange(gathers):
        for j in prange(traces):
            first = max(min(j - _AROUND, traces - 2 * _AROUND - 2), 0)
            size = cosine = 0.0
            for w in range(windows):
                usual = 0.0
                for other in range(first, min(first + 2 * _AROUND + 1, traces)):
                    usual += products[g, other, w] if other != j else 0.0
                cosine += usual * products[g, j, w]
                size += usual**2
            summary[g, j, summary.shape[2] - 1] = quotient(cosine, sqrt(size))


def reversed_channels(cosines: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Of one gather. A trace at the spread's end has one pair, which is too little evidence."""
    found = np.zeros(cosines.size, bool)
    cosines = cosines[:-1]
    opposite = cosines < _OPPOSITE
    for j in np.flatnonzero(opposite[:-1] & opposite[1:]) + 1:
        around = np.r_[cosines[max(j - 3, 0) : j - 1], cosines[j + 1 : j + 3]]
        steps = np.diff(offsets[max(j - 2, 0) : j + 3])
        steady = min(around.mean(), np.median(cosines[cosines != 0])) > _STEADY
        found[j] = steady and steps.max() < _EVEN * steps.min()
    return found

"""Which channels were wired the wrong way round.

Two neighbouring traces may correlate with either sign, as steep events alias. But the pattern of
that correlation down the record changes slowly along the spread. A reversed channel turns it over,
in both of its pairs.
"""

import numpy as np

from ..core.jit import compiled

_AROUND = 4  # pairs to each side, which give the usual pattern
_OPPOSITE = -0.7  # the cosine of a pair's pattern with the usual one
_EVEN = 1.3  # the most by which the steps in offset around it may differ
_STEADY = 0.8  # the mean size of that cosine in the pairs around; below it there is no pattern


@compiled()
def _cosines(peaks: np.ndarray, products: np.ndarray) -> np.ndarray:
    pairs, windows = len(peaks) - 1, peaks.shape[1]
    patterns = np.zeros((pairs, windows))
    for j in range(pairs):
        size = 1e-300
        for w in range(windows):
            if peaks[j, w] > 0 and peaks[j + 1, w] > 0:
                patterns[j, w] = products[j, w] / peaks[j, w] / peaks[j + 1, w]
            size += patterns[j, w] ** 2
        for w in range(windows):
            patterns[j, w] /= size**0.5
    cosines = np.zeros(pairs)
    for j in range(pairs):
        first = max(min(j - _AROUND, pairs - 2 * _AROUND - 1), 0)
        size = 1e-300
        for w in range(windows):
            usual = 0.0
            for other in range(first, min(first + 2 * _AROUND + 1, pairs)):
                usual += patterns[other, w] if other != j else 0.0
            cosines[j] += usual * patterns[j, w]
            size += usual**2
        cosines[j] /= size**0.5
    return cosines


def reversed_channels(peaks: np.ndarray, products: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For (traces, windows) `peaks`, and each window's `products` with the next trace.

    A trace at the spread's end has one pair, which is too little evidence.
    """
    found = np.zeros(len(peaks), bool)
    cosines = _cosines(peaks, products)
    opposite = cosines < _OPPOSITE
    for j in np.flatnonzero(opposite[:-1] & opposite[1:]) + 1:
        around = np.r_[cosines[max(j - 3, 0) : j - 1], cosines[j + 1 : j + 3]]
        steps = np.diff(offsets[max(j - 2, 0) : j + 3])
        found[j] = around.mean() > _STEADY and steps.max() < _EVEN * steps.min()
    return found

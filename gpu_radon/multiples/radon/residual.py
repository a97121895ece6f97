"""What the fit leaves: a measure of the noise, and a part of the multiples."""

from __future__ import annotations

import numpy as np

from ...backends.loops import Flags, Reals, clamp, kernel, prange, quotient
from ...core.arrays import Array, ratio, to_host
from ...fitting.fitter import Fitter
from ...signal.statistics import NEIGHBOUR_SHARE

# Noise. Far traces hold loud waves that follow no hyperbola, and are no measure of it.
_NOISE_TRACES = 1 / 2
_NOISE_PERIODS = 4

# Unfitted multiples. Only at near offsets does an event run on from trace to trace.
_COHERENT_TRACES = 1 / 5
_SHARE_PERIODS = 0.37
_FULL_COHERENCE = 0.5  # between neighbouring traces

# The rows of a residual's totals
_LEFT, _WHOLE, _RUNNING_ON, _NEAR = range(4)


@kernel
def _measure(
    data: Reals,
    live: Reals,
    level: Reals,
    for_noise: Flags,
    for_coherence: Flags,
    traces: Reals,
    sums: Reals,
    noise: Reals,
    totals: Reals,
) -> None:
    """`traces` comes in as the prediction. `noise` gets its energy, and the near and whole fold."""
    gathers, count, nt = data.shape
    for g in prange(gathers):
        for k in prange(nt):
            left = whole = running_on = near = previous = energy = counted = fold = 0.0
            for j in range(count):
                value = (data[g, j, k] - traces[g, j, k]) * live[g, j, k]
                traces[g, j, k] = value
                left += value**2
                whole += data[g, j, k] ** 2
                fold += live[g, j, k]
                if for_noise[g, j]:
                    energy += value**2
                    counted += live[g, j, k]
                value = value if for_coherence[g, j] else 0.0
                running_on += value * previous
                near += value**2
                previous = value
            sums[g, _LEFT, k] = left
            sums[g, _WHOLE, k] = whole
            sums[g, _RUNNING_ON, k] = running_on
            sums[g, _NEAR, k] = near
            noise[g, 0, k] = energy
            noise[g, 1, k] = counted
            noise[g, 2, k] = fold
    for g in prange(gathers):
        for n in prange(totals.shape[1]):
            total = 0.0
            for k in prange(nt):
                total += sums[g, n, k] / level[g, 0, k] ** 2  # so that all times count alike
            totals[g, n] = total


@kernel
def _both_energies(data: Reals, live: Reals, left: Reals, multiples: Reals, squares: Reals) -> None:
    """Those of the multiples, and of the modelled primaries."""
    gathers, count, nt = data.shape
    for g in prange(gathers):
        for j in prange(count):
            for k in prange(nt):
                multiple = multiples[g, j, k] * live[g, j, k]
                squares[g, 0, j, k] = multiple**2
                squares[g, 1, j, k] = (data[g, j, k] - left[g, j, k] - multiple) ** 2


@kernel
def _add_share(energies: Reals, left: Reals, totals: Reals, multiples: Reals) -> None:
    gathers, count, nt = left.shape
    for g in prange(gathers):
        for j in prange(count):
            for k in prange(nt):
                ours = theirs = 0.0
                for other in range(max(j - 1, 0), min(j + 2, count)):
                    weight = 1 - 2 * NEIGHBOUR_SHARE if other == j else NEIGHBOUR_SHARE
                    ours += weight * energies[g, 0, other, k]
                    theirs += weight * energies[g, 1, other, k]
                coherence = quotient(totals[g, _RUNNING_ON], totals[g, _NEAR] * _FULL_COHERENCE)
                share = clamp(coherence, 0.0, 1.0) * quotient(ours, ours + theirs)
                multiples[g, j, k] += share * left[g, j, k]


def nearest(distances: np.ndarray, share: float) -> np.ndarray:
    """(gathers, traces): true for this share of the live traces, and at least three."""
    rank = distances.argsort(axis=1, kind="stable").argsort(axis=1)
    fold = np.isfinite(distances).sum(axis=1, keepdims=True)
    return rank < np.maximum((share * fold).round(), 3)


class Residual:
    """The live data less its model. It takes over the array `predicted`."""

    def __init__(self, fitter: Fitter, offsets: np.ndarray, predicted: Array) -> None:
        self._fitter = fitter
        self._traces = fitter.backend.xp.ascontiguousarray(predicted, fitter.data.dtype)
        gathers, _, nt = predicted.shape
        distances = fitter.distances(offsets)
        near = nearest(distances, _NOISE_TRACES), nearest(distances, _COHERENT_TRACES)
        self._noise = fitter.empty(gathers, 3, nt)
        self._totals = fitter.empty(gathers, 4)
        results = self._traces, fitter.empty(gathers, 4, nt), self._noise, self._totals
        _measure(fitter.data, fitter.live, fitter.level, *near, *results)

    def misfit(self) -> np.ndarray:
        """For each gather, its share of the energy, with all times counting alike."""
        totals = to_host(self._totals)
        return ratio(totals[:, _LEFT], totals[:, _WHOLE])

    def noise(self) -> Array:
        """(gathers, 3, nt): the near traces' smooth energy, their fold, and the whole fold."""
        return self._fitter.smooth(self._noise, _NOISE_PERIODS)

    def add_share(self, multiples: Array) -> None:
        """Add the part that belongs to the `multiples`.

        The residual is split by the local energy of multiples and primaries, but only as far as
        it is coherent: noise stays in the output.
        """
        fitter = self._fitter
        squares = fitter.empty(len(multiples), 2, *multiples.shape[1:])
        _both_energies(fitter.data, fitter.live, self._traces, multiples, squares)
        _add_share(fitter.smooth(squares, _SHARE_PERIODS), self._traces, self._totals, multiples)

"""Newton's method on the strength of single events. Curvatures are in the search's units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...backends.protocol import SCAN_REACH
from ...core.arrays import ratio, to_host
from ...signal.curve_stacks import ENERGY, FOLD, TAPS, CurveTable, Traces, stack_along
from ..evidence import balanced
from .ellipses import centred
from .search import APERTURE, COARSE, Search

CHANCE = 3.0  # a curve that is tuned to noise reaches this strength

_PROBE = 0.2  # periods by which the farthest trace is moved, to measure the stack's slope
_LONGEST_PROBE = 0.05  # of the unit curvature, where there is next to no moveout
_LEAST_FALL = 0.06  # of the strength, over such a move; a single frequency loses twice that
_LEAST_NOISE = 0.1
_OF_CURVATURE = np.array([0, 1, -1, 0, 0, 0, 0])[:, None]
_OF_SHAPE = np.array([0, 0, 0, 1, -1, 1j, -1j])[:, None]


class Events(NamedTuple):
    """All but `times` are (gathers, kinds, events)."""

    times: np.ndarray  # (gathers, events)
    curvatures: np.ndarray
    shapes: np.ndarray
    strengths: np.ndarray
    weights: np.ndarray  # the inverse variances of the shapes
    noise: np.ndarray  # the share of the energy around each that does not stack


class Refiner:
    def __init__(self, search: Search) -> None:
        self.search = search
        self._fitter = fitter = search.fitter
        directions = centred(search.directions, search.weights.shape[1])
        self._coarse = Traces(
            search.data, fitter.t, search.spreads, search.weights, directions, search.flat
        )
        self._fine = self._coarse._replace(data=balanced(fitter.typical, fitter.smooth))

    def one_period(self, events: Events) -> np.ndarray:
        """The curvature that delays the farthest trace that counts by a period."""
        periods = self._fitter.periods[:, None, None]
        farthest = self.search.spreads.max(axis=1)[:, None, None] + 1e-15
        if self.search.flat:
            return periods / farthest + 0 * events.curvatures
        taus = np.maximum(events.times, self._fitter.t[1] - self._fitter.t[0])[:, None]
        reach = np.minimum(farthest, SCAN_REACH * taus**2 / events.curvatures)
        lags = reach / (2 * np.sqrt(taus**2 + reach * events.curvatures))
        return periods / np.minimum(lags, APERTURE * periods)

    def _strengths(
        self, times: np.ndarray, curvatures: np.ndarray, shapes: np.ndarray, length: int, fine: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of (gathers, kinds, probes, events) curves; and their folds."""
        search, shape = self.search, shapes.shape
        curvatures, shapes = (a.reshape(len(a), -1, shape[3]).mT for a in (curvatures, shapes))
        wide = np.array([one is not None for one in search.directions])[:, None, None]
        limits = search.limits(times[..., None], curvatures) * wide
        table = CurveTable(curvatures, limits, shapes * (1 if search.flat else curvatures))
        steps = length * self._fitter.periods / TAPS
        sums = stack_along(self._fine if fine else self._coarse, times, steps, table)
        sums = to_host(sums)[:, :, 0].astype(float).swapaxes(1, 2).reshape(*shape, -1)
        power, energy = (sums[..., :TAPS] ** 2).sum(axis=-1), sums[..., ENERGY]
        silence = 1e-3 * energy.max(axis=(1, 2, 3), keepdims=True)
        return ratio(power, energy + silence), sums[..., FOLD]

    def improved(self, events: Events, length: int, fine: bool) -> Events:
        """One step, over windows of `length` periods, on the search's data or the `fine`."""
        flat = self.search.flat
        times, curvatures, shapes = events[:3]
        step = _PROBE * (1 if fine else COARSE) * self.one_period(events)
        step = np.minimum(step, _LONGEST_PROBE if flat else curvatures / 4)
        turn = step if flat else step / curvatures
        probes = (
            curvatures[:, :, None] + step[:, :, None] * _OF_CURVATURE,
            shapes[:, :, None] + turn[:, :, None] * _OF_SHAPE,
        )
        found, folds = self._strengths(times, *probes, length, fine)
        centre, more, less = found[:, :, :1], found[:, :, 1::2], found[:, :, 2::2]
        strengths = found.max(axis=2)
        falls = np.maximum(2 * centre - more - less, 2 * _LEAST_FALL * strengths[:, :, None])
        moves = ratio(more - less, 2 * falls).clip(-2, 2)
        curvatures = curvatures + step * moves[:, :, 0]
        clear = ratio(strengths - CHANCE, strengths).clip(0)
        noise = np.maximum(1 - ratio(strengths, folds[:, :, 0]), _LEAST_NOISE)
        return Events(
            times,
            curvatures if flat else curvatures.clip(self.search.rows[0] / 2),
            shapes + turn * (moves[:, :, 1] + 1j * moves[:, :, 2]),
            strengths,
            clear * falls[:, :, 1:].mean(axis=2) / turn**2 / noise,
            noise,
        )

"""The adaptive fit of real gathers: their weights, their wavelet and their time scale."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import selection
from ..backends.loops import Reals, kernel, prange, quotient
from ..backends.protocol import Groups
from ..core.arrays import Array, move, move_together, to_host
from ..inversion import adaptive
from ..inversion.problem import Problem
from ..operators.base import Radon
from ..operators.curves import HyperbolicRadon
from ..operators.filters import Smoother
from ..signal.statistics import clipped, decay, measure, wavelets
from .axes import even_rows
from .presets import Recipe

_LONGEST_WAVELET = 100  # samples to each side

# The weights follow the energy within this many periods, and over traces with these shares.
_LOCAL_PERIODS = 1.4
_LOCAL_TRACES = np.array([1, 3, 6, 7, 6, 3, 1]) / 27
_QUIETEST = 0.1  # of the mean energy: silence earns no more weight than this does

# The search for the slowest coherent event, in periods of x / v at the farthest trace
_SEARCH_FIRST = 0.2
_SEARCH_STEP = 0.7
_SEARCH_RECORDS = 1.5  # lengths of the record that it covers
_COHERENT = 0.3  # of the best stack's power; slow curves that graze a few traces stay below
_MARGIN = 1.12  # times the slowest moveout, and two periods more


@kernel
def _flatten(
    level: Reals, data: Reals, live: Reals, balance: float, trend: Reals, both: Reals
) -> None:
    """The trend, and `both` the squared data over it and the live samples."""
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for k in prange(nt):
            trend[g, k] = level[g, 0, k] ** balance
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                both[g, 0, j, k] = (data[g, j, k] / trend[g, k]) ** 2
                both[g, 1, j, k] = live[g, j, k]


@kernel
def _weigh(
    both: Reals, live: Reals, trend: Reals, shares: Reals, power: float, sums: Reals, weights: Reals
) -> None:
    """`both` has been smoothed in time."""
    gathers, traces, nt = live.shape
    reach = shares.shape[0] // 2
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                energy = cover = 0.0
                if live[g, j, k] > 0:
                    for other in range(max(j - reach, 0), min(j + reach + 1, traces)):
                        energy += shares[other - j + reach] * both[g, 0, other, k]
                        cover += shares[other - j + reach] * both[g, 1, other, k]
                weights[g, j, k] = quotient(energy, cover)
    for g in prange(gathers):
        for j in prange(traces):
            energy = cover = 0.0
            for k in prange(nt):
                energy += weights[g, j, k]
                cover += live[g, j, k]
            sums[g, 0, j] = energy
            sums[g, 1, j] = cover
    for g in prange(gathers):
        for n in prange(2):
            total = 0.0
            for j in prange(traces):
                total += sums[g, n, j]
            sums[g, n, 0] = total
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                if live[g, j, k] > 0:
                    relative = quotient(weights[g, j, k] * sums[g, 1, 0], sums[g, 0, 0])
                    weights[g, j, k] = (relative + _QUIETEST) ** power / trend[g, k]


class Fitter:
    """A batch of gathers on one back end, scaled to a peak of one and sorted by offset."""

    def __init__(
        self, data: Array, live: Array, t: np.ndarray, backend: str, robust: bool = False
    ) -> None:
        self.data = data
        self.live = live if live.dtype == data.dtype else live.astype(data.dtype)
        self.t = t
        self.backend_name = backend
        self.backend = selection.load(backend)
        self.robust = robust
        self.typical = clipped(data) if robust else data  # spikes must not set the weights
        self.level = decay(self.backend, self.typical, self.live)
        self.statistics = measure(self.typical, self.live, self.level, t)
        self.periods = np.array([one.period for one in self.statistics])
        self.cycles = self.periods / (t[1] - t[0])  # the periods in samples
        self.smooth = Smoother(self.backend, self.upload(self.cycles)[0], self.cycles.max())

    def distances(self, offsets: np.ndarray) -> np.ndarray:
        """|offset|, and infinity for dead traces."""
        alive = [np.isfinite(one.first) for one in self.statistics]
        return np.where(alive, np.abs(offsets), np.inf)

    def empty(self, *shape: int) -> Array:
        """An array on the back end, in the data's precision."""
        return self.backend.xp.empty(shape, self.data.dtype)

    def upload(self, *arrays: ArrayLike) -> list[Array]:
        """Small host arrays on the back end, in the data's precision and in one transfer."""
        return move_together([np.asarray(a, self.data.dtype) for a in arrays], self.backend.xp)

    def operator(
        self, kind: Any, offsets: np.ndarray, parameters: np.ndarray, apexes: ArrayLike | None
    ) -> Radon:
        dtype = self.data.dtype
        return kind(self.t, offsets, parameters, apexes, dtype=dtype, backend=self.backend_name)

    def problem(self, op: Radon, fitted: Array | None = None) -> Problem:
        """The plain problem on the `fitted` coefficients; muted samples have no weight."""
        problem = Problem(op, self.backend, self.data, self.live, None, None)
        return problem if fitted is None else problem.keep(self.backend.xp.flatnonzero(fitted))

    def wavelets(self, colour: float) -> np.ndarray:
        """(gathers, taps): each gather's spectrum to the power `colour`."""
        reaches = np.minimum(self.cycles, _LONGEST_WAVELET).astype(int) + 1
        return wavelets(self.statistics, colour, reaches)

    def weights_and_trend(self, recipe: Recipe) -> tuple[Array, Array]:
        """Those of the samples, and the coefficients' expected size at each τ."""
        gathers, traces, nt = self.data.shape
        trend = self.empty(gathers, nt)
        both = self.empty(gathers, 2, traces, nt)
        weights = self.empty(gathers, traces, nt)
        _flatten(self.level, self.typical, self.live, recipe.balance, trend, both)
        both = self.smooth(both, _LOCAL_PERIODS)
        sums = self.empty(gathers, 2, traces)
        _weigh(both, self.live, trend, _LOCAL_TRACES, -recipe.local_balance / 2, sums, weights)
        return weights, trend

    def weights(self, recipe: Recipe) -> Array:
        """Unlike a gain, weights even out the fit without bending any event's amplitudes."""
        return self.weights_and_trend(recipe)[0]

    def rounds(self, problem: Problem, recipe: Recipe) -> Iterator[adaptive.Round]:
        weights, trend = self.weights_and_trend(recipe)
        wavelets = self.upload(self.wavelets(recipe.colour))[0]
        problem = problem.with_filters(problem.weights * weights, wavelets)
        return adaptive.of_problem(problem, recipe.schedule, self.smooth, trend, self.robust)

    def groups(self, op: Radon, members: np.ndarray, recipe: Recipe) -> tuple[Groups, Smoother]:
        """The systems of groups with the curves of `op`, and a smoother in the groups' periods."""
        weights, trend = self.weights_and_trend(recipe)
        cycles = np.array([np.median(self.cycles[row[row >= 0]]) for row in members])
        wavelets, unit = self.upload(self.wavelets(recipe.colour), cycles)
        curves = op.curves._replace(moveouts=move(op.curves.moveouts, self.backend.xp))
        groups = Groups(curves, members, self.data, weights, wavelets, trend, op.bands)
        return groups, Smoother(self.backend, unit, cycles.max())

    def velocities(self, offsets: np.ndarray, recipe: Recipe) -> np.ndarray:
        """For one gather, an axis from flat events to a little beyond the slowest coherent one."""
        t = self.t
        farthest = np.abs(offsets).max()
        period = self.periods[0]
        end = max(_SEARCH_RECORDS * t[-1] / period, 1)
        delays = np.arange(_SEARCH_FIRST, end, _SEARCH_STEP) * period
        op = self.operator(HyperbolicRadon, offsets, farthest / delays, None)
        stacks = op.H @ (self.typical / self.level)[0]
        power = to_host(self.smooth(stacks**2, 0.5).max(axis=1))
        slowest = _MARGIN * delays[power >= _COHERENT * power.max()].max() + 2 * period
        # The rows are even in delay², and fine enough for a shallow event of middling slowness.
        arrival = np.hypot(t[0] + 0.15 * np.ptp(t), 0.6 * slowest)
        step = 2 * recipe.step * period * arrival
        return farthest / np.sqrt(even_rows(1e-3 * step, slowest**2, step, t.size))

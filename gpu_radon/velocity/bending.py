"""How far the primaries of a long spread bend away from their hyperbolas: the effective η.

Over a whole long spread the best hyperbola is a tangent to the far offsets, and much too fast. So
the trend is picked on the near part alone. Each trial curve of Alkhalifah and Tsvankin is then
anchored: it is one that the trend's hyperbola would stack there. The far part chooses among them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..backends.protocol import SCAN_REACH
from ..core.arrays import move_together, ratio
from ..fitting.batch import reordered
from ..fitting.fitter import Fitter
from ..signal.curve_stacks import ENERGY, SHARP, TAPS, CurveTable, Traces, products, stack_along
from .arrivals import NEAR_TRACES
from .evidence import OFFSET_POWER, WATER, balanced
from .scoring import Search
from .table import Function
from .tracking import cheapest_path

# Metres over which some primary must be seen. Below that, an η of 0.1 leaves the best hyperbola
# within about a quarter of a period.
_LONG_SPREAD = 5000.0
_NEAR_PART = 3500.0  # metres: an ordinary spread
# The near part gives no trend with fewer traces, or if they span less than this share of it.
_FEWEST_NEAR = 8
_COVERED = 0.3

_ANCHOR = 0.7  # of the square of a scan's reach: there the best hyperbola crosses the curve
_ETAS = 0.025 * np.arange(17)
_SHIFTS = np.linspace(-0.9, 0.9, 7)  # periods at the far anchor, for the error of the trend
_MOST_SHIFT = 0.1  # of the curvature, for a period; where there is little moveout
_CHANCE = 4.0  # the strength that the best of so many shifts has in noise
_STIFFNESS = 0.4  # cost of a change of η by one step from one cell to the next
_CAUTION = 0.002  # cost of each step of η in each cell: where nothing tells, the hyperbola wins
_SMOOTHING = 4.0  # cells
_TRUST = 0.1  # the trend's own vote on the shift, in the score of a cell


class EtaPicks(NamedTuple):
    """What the scan for η finds in one gather."""

    times: np.ndarray
    etas: np.ndarray  # all zero if hyperbolas fit as well
    nmo: np.ndarray  # the velocities at zero offset
    near: np.ndarray  # those that stack the near part of the spread
    stacking: np.ndarray  # and all of it
    noise: float  # the share of the near traces that does not run on from one to the next


def _reach(times: np.ndarray, moveouts: np.ndarray, end: float) -> np.ndarray:
    """(x / v τ)² at the last trace that a scan sees, given (x / v)² at the farthest."""
    within = np.minimum(moveouts, end**2 - times**2)
    return (within / times**2).clip(1e-6, SCAN_REACH)


def anchored(times: np.ndarray, moveouts: np.ndarray, end: float, etas: np.ndarray) -> np.ndarray:
    """The curvature at zero offset, over that of the hyperbola that stacks the curve best.

    `moveouts` is that hyperbola's (x / v)² at the farthest trace, and `end` is the record's.
    """
    anchor = _ANCHOR * _reach(times, moveouts, end)
    linear = 1 - (1 + 2 * etas) * anchor
    return 2 / (linear + np.sqrt(linear**2 + 4 * anchor))


def near_part(search: Search, function: Function, distances: np.ndarray) -> float | None:
    """The offset up to which the trend is to be picked, if the spread is long."""
    grid = search.grid
    metre = search.water / WATER
    farthest = distances[np.isfinite(distances)].max(initial=0)  # the grid may be a family's
    if farthest <= _LONG_SPREAD * metre:
        return None
    times = grid.times[search.first_cell :]
    velocities = np.interp(times, *function)
    reach = _reach(times, (farthest / velocities) ** 2, grid.times[-1])
    seen = float((np.sqrt(reach) * velocities * times).max())
    part = _NEAR_PART * metre
    near = distances[distances <= part]
    covered = near.size >= _FEWEST_NEAR and np.ptp(near) > _COVERED * part
    return part if seen > _LONG_SPREAD * metre and covered else None


def _best_path(scores: np.ndarray) -> np.ndarray:
    """For `scores` of (cells, η): a step for each cell, from zero at the top."""
    steps = np.arange(scores.shape[1])
    costs = np.vstack([_STIFFNESS * steps**2, _CAUTION * steps - scores])
    return cheapest_path(costs, _STIFFNESS)[1:]


class _Trials:
    """The curves that are tried on one gather, whose near part `search` and `function` describe."""

    def __init__(self, search: Search, function: Function, farthest: float) -> None:
        self.period = search.grid.period
        self.times = search.grid.times[search.first_cell :]
        self._end = search.grid.times[-1]
        self._near_part = search.grid.farthest
        self._farthest = farthest
        self._near = np.interp(self.times, *function)
        reach = _reach(self.times, (farthest / self._near) ** 2, self._end)
        self.limits = reach * (self._near * self.times) ** 2  # of offset²
        anchor = _ANCHOR * reach
        per_period = 2 * self.period * np.sqrt(1 + anchor) / (anchor * self.times)
        self._per_period = np.minimum(per_period, _MOST_SHIFT)

    def _curvatures(self, etas: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """At zero offset. The last axis is that of the cells."""
        scales = anchored(self.times, (self._near_part / self._near) ** 2, self._end, etas)
        return scales / self._near**2 * (1 + self._per_period * shifts)

    def table(self) -> np.ndarray:
        """The curvatures as (cells, η × shifts)."""
        curvatures = self._curvatures(_ETAS[:, None, None], _SHIFTS[:, None])
        return curvatures.reshape(-1, self.times.size).T

    def _stacking(self, curvatures: np.ndarray, etas: np.ndarray) -> np.ndarray:
        """The inverse of `anchored`, whose anchor depends a little on the answer."""
        found = curvatures
        for _ in range(4):
            found = curvatures / anchored(self.times, self._farthest**2 * found, self._end, etas)
        return found

    def noise(self, traces: np.ndarray, t: np.ndarray, distances: np.ndarray) -> float:
        """From the nearest `traces`, balanced; there multiples are as flat as primaries."""
        taus = t[t >= self.times[0]]
        arrivals = np.hypot(taus, distances[:, None] / np.interp(taus, self.times, self._near))
        flat = np.array([np.interp(a, t, trace) for a, trace in zip(arrivals, traces, strict=True)])
        return float(ratio(np.square(np.diff(flat, axis=0)).mean(), 2 * np.square(flat).mean()))

    def choose(self, strength: np.ndarray, noise: float) -> EtaPicks:
        """`strength` is (cells, η, shifts)."""

        def smooth(values: np.ndarray) -> np.ndarray:
            return ndimage.gaussian_filter1d(values, _SMOOTHING, mode="nearest")

        scores = np.log(np.maximum(strength.max(axis=2) / _CHANCE, 1))
        path = _best_path(scores)
        etas = smooth(_ETAS[path])
        # η and the shift trade against each other, so it is their joint effect that is averaged.
        on_path = np.arange(path.size), path
        best = self._curvatures(_ETAS[path], _SHIFTS[strength[on_path].argmax(axis=1)])
        expected = self._stacking(self._curvatures(etas, np.zeros(1)), etas)
        errors = self._stacking(best, _ETAS[path]) / expected - 1
        votes = scores[on_path]
        stacking = expected * (1 + smooth(votes * errors) / (smooth(votes) + _TRUST))
        nmo = stacking * anchored(self.times, self._farthest**2 * stacking, self._end, etas)
        return EtaPicks(self.times, etas, nmo**-0.5, self._near, stacking**-0.5, noise)


def find(
    fitter: Fitter, distances: np.ndarray, searches: Sequence[Search], functions: Sequence[Function]
) -> list[EtaPicks]:
    """The η of whole gathers, from the `searches` and the trends of their near parts.

    `distances` is infinite at dead traces.
    """
    live = np.where(np.isfinite(distances), distances, 0)
    farthest = live.max(axis=1)
    trials = list(map(_Trials, searches, functions, farthest))
    cells = np.array([one.times.size for one in trials])
    times, limits = np.zeros((2, cells.size, cells.max()))
    curvatures = np.zeros((*times.shape, _ETAS.size * _SHIFTS.size))
    for g, one in enumerate(trials):
        times[g, : cells[g]], limits[g, : cells[g]] = one.times, one.limits
        curvatures[g, : cells[g]] = one.table()

    data = balanced(fitter.typical, fitter.smooth)
    traces = Traces(data, fitter.t, live**2, (live / farthest[:, None]) ** OFFSET_POWER)
    table = CurveTable(
        curvatures, limits[..., None] * (1 + 1 / SHARP), etas=_ETAS.repeat(_SHIFTS.size)
    )
    stacks = stack_along(traces, times, fitter.periods / TAPS, table, SHARP)
    strength = ratio(products(stacks), stacks[..., ENERGY])
    nearest = distances.argsort(axis=1, kind="stable")[:, :NEAR_TRACES]
    strength, near = move_together([strength, reordered(data, nearest)], np)
    strength = strength.astype(float).reshape(*times.shape, _ETAS.size, _SHIFTS.size)
    return [
        one.choose(strength[g, : cells[g]], one.noise(near[g], fitter.t, live[g, nearest[g]]))
        for g, one in enumerate(trials)
    ]

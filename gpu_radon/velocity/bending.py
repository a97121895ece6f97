"""How far the primaries of a long spread bend away from their hyperbolas: the effective η.

The trend holds stacking velocities, which η has already made too fast. So each trial curve of
Alkhalifah and Tsvankin is anchored: it crosses the trend's hyperbola at a far offset. Then η and
the velocity hardly trade against each other, and a narrow scan around the trend finds both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cpu_fallback.reference import SCAN_REACH, TAUS_PER_CELL

from ..arrays import to_host
from ..fitting.fitter import Fitter
from ..loops import Ints, Reals, kernel, prange, quotient
from ..operators.nonhyperbolic import arrival
from .evidence import OFFSET_POWER, WATER, balanced
from .scoring import Search
from .table import Function

# Metres over which some primary must be seen. Below that, an η of 0.1 leaves the best hyperbola
# within about a quarter of a period.
LONG_SPREAD = 5000.0

_ANCHOR = 0.7  # of the square of the scan's reach: there the best hyperbola crosses the curve
_ETAS = 0.025 * np.arange(17)
_SHIFTS = np.linspace(-0.9, 0.9, 7)  # periods at the anchor, for the error of the trend
_CHANCE = 4.0  # the strength that the best of so many shifts has in noise
_STIFFNESS = 0.25  # cost of a change of η by one step from one cell to the next
_CAUTION = 0.01  # cost of each step of η in each cell: where nothing tells, the hyperbola wins
_SMOOTHING = 4.0  # cells
_CONVINCING = 3.0  # what a path must earn over the hyperbolas'; two clear reflections do


class Bend(NamedTuple):
    """The primaries of one gather, as Alkhalifah and Tsvankin describe them."""

    times: np.ndarray
    etas: np.ndarray  # all zero if hyperbolas fit as well
    velocities: np.ndarray  # at short offsets


def _reach(times: np.ndarray, moveouts: np.ndarray, end: float) -> np.ndarray:
    """(x / v τ)² at the last trace that the scan sees, given (x / v)² at the farthest."""
    within = np.minimum(moveouts, end**2 - times**2).clip(0)
    return np.minimum(within / times**2, SCAN_REACH)


def anchored(times: np.ndarray, moveouts: np.ndarray, end: float, etas: np.ndarray) -> np.ndarray:
    """The curvature at zero offset, over that of the hyperbola that stacks the curve best.

    `moveouts` is that hyperbola's (x / v)² at the farthest trace, and `end` is the record's.
    """
    anchor = _ANCHOR * _reach(times, moveouts, end)
    linear = 1 - (1 + 2 * etas) * anchor
    return 2 / (linear + np.sqrt(linear**2 + 4 * anchor))


def is_long(search: Search, function: Function) -> bool:
    grid = search.grid
    if grid.farthest * WATER / search.water <= LONG_SPREAD:
        return False
    times = grid.times[search.first_cell :]
    velocities = np.interp(times, *function)
    reach = _reach(times, (grid.farthest / velocities) ** 2, grid.times[-1])
    return bool((np.sqrt(reach) * velocities * times).max() * WATER / search.water > LONG_SPREAD)


@kernel
def _strengths(
    data: Reals,
    squares: Reals,
    weights: Reals,
    cells: Ints,
    taus: Reals,
    limits: Reals,
    curvatures: Reals,
    etas: Reals,
    origin: float,
    strength: Reals,
) -> None:
    """As in the first scan, in samples. Traces count up to a cell's limit of offset²."""
    gathers, most_cells, trials = strength.shape
    nt = data.shape[2]
    for g in prange(gathers):
        for c in prange(most_cells):
            for n in prange(trials):
                power = energy = 0.0
                for k in range(taus.shape[2] if c < cells[g] else 0):
                    total = 0.0
                    for j in range(data.shape[1]):
                        if squares[g, j] > limits[g, c]:
                            continue
                        moveout = squares[g, j] * curvatures[g, c, n]
                        position = arrival(taus[g, c, k] ** 2, moveout, etas[n]) - origin
                        if 0 <= position < nt - 1:
                            low = int(position)
                            left = data[g, j, low]
                            value = left + (position - low) * (data[g, j, low + 1] - left)
                            total += weights[g, j] * value
                            energy += (weights[g, j] * value) ** 2
                    power += total**2
                strength[g, c, n] = quotient(power, energy)


def _best_path(scores: np.ndarray) -> tuple[np.ndarray, float]:
    """For `scores` of (cells, η): a step for each cell, from zero at the top, and what it earns."""
    steps = np.arange(scores.shape[1])
    costs = _STIFFNESS * (steps[:, None] - steps) ** 2
    totals = -costs[0]
    came_from = []
    for earned in scores - _CAUTION * steps:
        options = totals - costs
        came_from.append(options.argmax(axis=1))
        totals = options.max(axis=1) + earned
    path = [totals.argmax()]
    for choices in came_from[:0:-1]:
        path.append(choices[path[-1]])
    return np.array(path[::-1]), float(totals.max())


def _choose(strength: np.ndarray, times: np.ndarray, own: np.ndarray, search: Search) -> Bend:
    """`strength` is (cells, η, shifts), around the stacking velocities `own`."""
    scores = np.log(np.maximum(strength.max(axis=2) / _CHANCE, 1))
    path, earned = _best_path(scores)
    etas = ndimage.gaussian_filter1d(_ETAS[path], _SMOOTHING, mode="nearest")
    if earned - scores[:, 0].sum() < _CONVINCING:
        etas[:] = 0
    scales = anchored(times, (search.grid.farthest / own) ** 2, search.grid.times[-1], etas)
    return Bend(times, etas, own / np.sqrt(scales))


def _trials(search: Search, times: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's limit of offset², and its curvatures at zero offset as (cells, η × shifts)."""
    grid = search.grid
    reach = _reach(times, (grid.farthest / own) ** 2, grid.times[-1]).clip(1e-3)
    anchor = _ANCHOR * reach
    per_period = 2 * grid.period * np.sqrt(1 + anchor) / (anchor * times)
    stacking = (1 + per_period[:, None].clip(0, 0.2) * _SHIFTS) / own[:, None] ** 2
    stacking = stacking[:, None]
    scales = anchored(
        times[:, None, None], grid.farthest**2 * stacking, grid.times[-1], _ETAS[:, None]
    )
    return reach * (own * times) ** 2, (scales * stacking).reshape(times.size, -1)


def find(
    fitter: Fitter,
    distances: np.ndarray,
    searches: Sequence[Search],
    functions: dict[int, Function],
) -> dict[int, Bend]:
    """The bends of the gathers whose stacking velocities are in `functions`.

    `distances` is infinite at dead traces.
    """
    t = fitter.t
    dt = t[1] - t[0]
    times = {g: searches[g].grid.times[searches[g].first_cell :] for g in functions}
    own = {g: np.interp(times[g], *function) for g, function in functions.items()}
    cells = np.array([times[g].size if g in times else 0 for g in range(len(searches))])
    shape = cells.size, int(cells.max()), _ETAS.size * _SHIFTS.size
    taus = np.zeros((*shape[:2], TAUS_PER_CELL))
    limits, curvatures = np.zeros(shape[:2]), np.zeros(shape)
    within_cell = (np.arange(TAUS_PER_CELL) - (TAUS_PER_CELL - 1) / 2) / TAUS_PER_CELL
    for g in functions:
        taus[g, : cells[g]] = (times[g][:, None] + searches[g].grid.period * within_cell) / dt
        limits[g, : cells[g]], curvatures[g, : cells[g]] = _trials(searches[g], times[g], own[g])

    farthest = np.array([[one.grid.farthest] for one in searches])
    weights = np.where(np.isfinite(distances), distances / farthest, 0) ** OFFSET_POWER
    strength = fitter.empty(*shape)
    curves = taus, limits, curvatures / dt**2, _ETAS.repeat(_SHIFTS.size), t[0] / dt
    data = balanced(fitter.typical, fitter.smooth)
    _strengths(data, distances**2, weights, cells, *curves, strength)
    found = to_host(strength).astype(float).reshape(*shape[:2], _ETAS.size, _SHIFTS.size)
    return {g: _choose(found[g, : cells[g]], times[g], own[g], searches[g]) for g in functions}

"""How far the stack along each hyperbola stands above chance.

The strength is (Σ w d)² / Σ (w d)²: about one for noise, and the fold for a perfect event. Unlike
semblance it has one threshold for every fold, mute and time. The weights w grow with offset,
since at near offsets a strong multiple stacks at any velocity. The contrast is the log of the
strength over that of the faster rows, which flat noise, aliasing and the record's end raise alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import log, sqrt
from typing import NamedTuple, Protocol

import numpy as np

from ..backends.loops import Ints, Reals, kernel, prange, quotient, scalar
from ..backends.protocol import SCAN_REACH, TAUS_PER_CELL, Scan
from ..core.arrays import Array, module_of, move_together
from ..operators.filters import Smoother
from ..signal.curve_stacks import (
    ENERGY,
    TAPS,
    CurveTable,
    Traces,
    products,
    stack_along,
    within_stretch,
)

WATER = 1480.0  # m/s
SLOWEST = 1350.0  # m/s: water, less what a late pulse and dip take off
CELL_CENTRE = 0.5 - 0.5 / TAUS_PER_CELL  # periods after its first τ

_LOW_CUT = 1 / 6  # periods: a running mean this wide holds the bubble and swell, and is taken off
_GAIN_WINDOW = 2.5  # periods
OFFSET_POWER = 0.7  # of the weights; one would be even in x², and costs more fold
_ROW_STEP = 0.45  # periods of x / v; about 0.3 periods of moveout where that is most sensitive
_FEWEST_ROWS = 30
_MOST_ROWS = 2400
_SILENCE = 1e-3  # of the mean energy; below it a stack has no strength
_BACKGROUND = np.exp(-0.5 * (np.arange(-5, 6) / 2) ** 2)  # weights of the cells around
_CHANCE = 0.8  # the lowest background; clean data falls far below one
# The side lobes of a clean event of high fold stand far above chance, and would pass for faster
# events. They reach about three times this share of it, over so many rows, and trail on
# into later cells as curves that touch it at far offsets.
_SIDE_LOBES = 0.025
_LOBE_ROWS = 16
_TRAILS = 0.033
_LOBE_CELLS = 6


class Grid(NamedTuple):
    """One gather's scan. Rows rise evenly in slowness from flat; a cell is a period long."""

    times: np.ndarray  # (cells,)
    rows: int
    step: float  # of slowness
    period: float
    farthest: float  # offset


class Evidence(NamedTuple):
    """A batch's scans. Arrays are (gathers, cells, rows), and zero beyond a gather's grid."""

    grids: list[Grid]
    strength: Array
    contrast: Array
    sums: Array  # see `reference.scan`
    source: Traces  # what was scanned


class Field(Protocol):
    """An ellipse for every curve of a bin."""

    def at(self, times: np.ndarray, curvatures: np.ndarray) -> np.ndarray: ...


def metres_per_unit(farthest: float, end: float) -> float:
    """1000 where the spread is so short for the record that it must be in kilometres."""
    return 1000.0 if farthest < 15 * min(end, 1.5) else 1.0


@scalar
def sensitivity(time: float, slowness: float, farthest: float) -> float:
    """Seconds of moveout for a unit of 1/v², at the farthest trace that the scan reaches."""
    reach = min(farthest, sqrt(SCAN_REACH) * time / max(slowness, 1e-15))
    return quotient(reach**2, 2 * sqrt(time**2 + (reach * slowness) ** 2))


@kernel
def _sharpen(data: Reals, slow: Reals, squares: Reals) -> None:
    """`slow` becomes the data without it."""
    for n in prange(data.shape[0]):
        slow[n] = data[n] - slow[n] if data[n] != 0 else 0.0
        squares[n] = slow[n] ** 2


@kernel
def _balance(data: Reals, energy: Reals) -> None:
    for n in prange(data.shape[0]):
        data[n] /= sqrt(energy[n] + 1e-20)


def balanced(data: Array, smooth: Smoother) -> Array:
    sharp = smooth(data, _LOW_CUT)
    squares = smooth.backend.xp.empty_like(data)
    _sharpen(data.ravel(), sharp.ravel(), squares.ravel())
    _balance(sharp.ravel(), smooth(squares, _GAIN_WINDOW).ravel())
    return sharp


@kernel
def _judge(
    sums: Reals,
    rows: Ints,
    cells: Ints,
    weights: Reals,
    means: Reals,
    faster: Reals,
    strength: Reals,
    contrast: Reals,
) -> None:
    gathers, most_cells, most_rows = strength.shape
    for g in prange(gathers):
        for r in prange(most_rows):
            total = 0.0
            for c in prange(cells[g]):
                total += sums[1, g, r, c]
            means[g, r] = total / cells[g]
    for g in prange(gathers):
        for c in prange(most_cells):
            silence = 1e-30
            for r in prange(rows[g]):
                silence += 4 * _SILENCE * means[g, r] / rows[g]
            before = max(c - 1, 0)
            after = min(c + 1, cells[g] - 1)
            total = 0.0
            for r in range(most_rows):
                power = sums[0, g, r, before] + 2 * sums[0, g, r, c] + sums[0, g, r, after]
                energy = sums[1, g, r, before] + 2 * sums[1, g, r, c] + sums[1, g, r, after]
                inside = r < rows[g] and c < cells[g]
                strength[g, c, r] = power / (energy + silence) if inside else 0.0
                total += strength[g, c, r]
                faster[g, c, r] = total / (r + 1)
    for g in prange(gathers):
        for c in prange(most_cells):
            for r in prange(most_rows):
                contrast[g, c, r] = 0.0
                if strength[g, c, r] > _CHANCE:
                    background = 0.0
                    for n in range(weights.shape[0]):
                        other = min(max(c + n - weights.shape[0] // 2, 0), cells[g] - 1)
                        background += weights[n] * faster[g, other, r]
                    for n in range(0, min(c, _LOBE_CELLS) + 1, 2):
                        for other in range(r + 1 + n, min(r + _LOBE_ROWS + n, most_rows)):
                            lobes = _TRAILS if n > 0 else _SIDE_LOBES
                            background = max(background, lobes * strength[g, c - n, other])
                    contrast[g, c, r] = log(max(strength[g, c, r] / max(background, _CHANCE), 1.0))


def _judged(grids: list[Grid], sums: Array, source: Traces) -> Evidence:
    xp = module_of(sums)
    _, gathers, most_rows, most_cells = sums.shape
    faster, strength, contrast = (
        xp.empty((gathers, most_cells, most_rows), sums.dtype) for _ in range(3)
    )
    means = xp.empty((gathers, most_rows), sums.dtype)
    rows, cells = np.array([(grid.rows, grid.times.size) for grid in grids]).T
    _judge(sums, rows, cells, _BACKGROUND / _BACKGROUND.sum(), means, faster, strength, contrast)
    return Evidence(grids, strength, contrast, sums, source)


def with_ellipses(
    scans: Evidence, fields: Sequence[Field | None], directions: np.ndarray
) -> Evidence:
    """The same, but scanned again wherever the `fields` have an ellipse."""
    if not any(fields):
        return scans
    xp = module_of(scans.sums)
    rows, cells = scans.sums.shape[2:]
    steps, periods = np.array([(grid.step, grid.period) for grid in scans.grids]).T
    times = scans.source.t[0] + periods[:, None] * (np.arange(cells) + CELL_CENTRE)
    curvatures = (steps[:, None, None] * np.arange(rows)) ** 2
    own = zip(fields, times, curvatures.mT, strict=True)
    ellipses = np.array([one.at(t, q) if one else 0j * t * q for one, t, q in own]).mT
    limits = within_stretch(times[..., None], curvatures, SCAN_REACH) * (ellipses != 0)
    traces = scans.source._replace(directions=directions)
    stacks = stack_along(traces, times, periods / TAPS, CurveTable(curvatures, limits, ellipses))
    found = xp.stack([products(stacks), stacks[..., ENERGY]])[:, :, :, 0].swapaxes(2, 3)
    sums = xp.where(xp.asarray(ellipses.mT != 0), found * (TAUS_PER_CELL / TAPS), scans.sums)
    return _judged(scans.grids, sums, scans.source)


def scan(
    data: Array,
    t: np.ndarray,
    distances: np.ndarray,
    periods: np.ndarray,
    smooth: Smoother,
) -> Evidence:
    """Scan a batch, in cells of `periods`. `distances` is |offset|, and zero for dead traces."""
    xp = smooth.backend.xp
    dt = t[1] - t[0]
    farthest = np.maximum(distances.max(axis=1), 1e-30)
    top = np.array([metres_per_unit(x, t[-1]) for x in farthest]) / SLOWEST
    reach = top * farthest
    step = (_ROW_STEP * periods).clip(reach / _MOST_ROWS, reach / _FEWEST_ROWS) / farthest
    step = np.where(distances.any(axis=1), step, top / _FEWEST_ROWS)
    rows = np.ceil(top / step).astype(int)
    cells = (np.ptp(t) / periods).astype(int) + 1
    geometry = [
        distances * (step / dt)[:, None],
        (distances / farthest[:, None]) ** OFFSET_POWER,
        periods / dt / TAUS_PER_CELL,
    ]
    delays, weights, taus = move_together([a.astype(data.dtype) for a in geometry], xp)
    where = Scan(delays, weights, taus, float(t[0] / dt), int(rows.max()), int(cells.max()))
    even = balanced(data, smooth)
    sums = smooth.backend.scan(where, even)
    times = [
        t[0] + period * (np.arange(n) + CELL_CENTRE)
        for period, n in zip(periods, cells, strict=True)
    ]
    grids = map(Grid, times, rows.tolist(), step.tolist(), periods.tolist(), farthest.tolist())
    return _judged(list(grids), sums, Traces(even, t, distances**2, geometry[1]))

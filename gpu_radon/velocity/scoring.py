"""What a path through a scan earns in each cell.

A multiple is slower than the primaries around it, and often stronger. So the trend is not the
path through the strongest events, but the slowest path that leaves no clear event faster than
itself. Given picks confine it to a corridor, and draw it where the scan shows nothing.
"""

from __future__ import annotations

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from ..backends.loops import Ints, Reals, clamp, kernel, prange, rise
from ..core.arrays import Array, module_of
from .evidence import SLOWEST, WATER, Evidence, Grid, sensitivity
from .prior import WaterLayer
from .table import Function

# Contrasts between which an event comes to count as clear
CHANCE = log(3.5)
CERTAIN = log(9)
SOME_SUPPORT = 2.0  # cells of clear events; one reflection gives about three
FASTEST_ROCK = 6500.0  # m/s
FORBIDDEN = -1e9

_FULL = log(10)  # the contrast that earns one
_SLOWER = 0.64  # share of a slower event that a path earns too, since it may be a multiple
_FASTER = 1.0  # cost of a clear event that is faster than the path
_WEIGHTIEST = 2.0  # times that, for one far beyond certain: it can prove a hard layer alone
_CAUTION = 0.12  # cost of a unit of ln v: of two equal paths the slower wins
_PEG_LEG = 2.0  # times its reward: the cost of lying on the multiple of an earlier event
# Periods of moveout between the two, over which that comes to count. In shallow water a primary
# and the one a water period above look like such a pair too.
_BARELY_APART = 0.25
_WELL_APART = 0.5
# Shares of a slow hyperbola's moveout within the record, over which a cell comes to count. Where
# the record's end cuts them short, primaries and multiples merge.
_CUT_SHORT = 0.4
_SLOW_ROW = 0.8  # of the rows

# Given picks
SLOWEST_GUIDED = 0.86  # of their velocity
FASTEST_GUIDED = 1.12
_PULL = 1.5  # cost of a unit of ln v away from them


class Search(NamedTuple):
    """Where one gather's paths are looked for."""

    grid: Grid
    water: float
    layer: WaterLayer  # with the first reflection for a sea floor, even on land
    guide: Function | None

    @property
    def first(self) -> float:
        assert self.layer.sea_floor is not None
        return self.layer.sea_floor

    @property
    def first_cell(self) -> int:
        start = max(self.first - self.grid.period / 2, self.grid.period)
        return min(int(self.grid.times.searchsorted(start)), self.grid.times.size - 1)

    @property
    def rows(self) -> int:
        """Those that are not too slow for the unit of the offsets."""
        return min(self.grid.rows, int(np.ceil(WATER / self.water / SLOWEST / self.grid.step)) + 1)

    @property
    def fastest(self) -> float:
        return FASTEST_ROCK * self.water / WATER


class Searches(NamedTuple):
    """The same for a batch, as the kernels take it."""

    first_cells: np.ndarray
    cells: np.ndarray
    rows: np.ndarray
    steps: np.ndarray
    times: np.ndarray  # (gathers, cells)

    @classmethod
    def of(cls, searches: list[Search]) -> Searches:
        cells = np.array([one.grid.times.size for one in searches])
        starts = np.array([one.grid.times[0] for one in searches])[:, None]
        periods = np.array([one.grid.period for one in searches])[:, None]
        return cls(
            np.array([one.first_cell for one in searches]),
            cells,
            np.array([one.rows for one in searches]),
            np.array([one.grid.step for one in searches]),
            starts + periods * np.arange(cells.max()),
        )


@kernel
def _repeats(
    contrast: Reals,
    first_cells: Ints,
    cells: Ints,
    rows: Ints,
    steps: Reals,
    times: Reals,
    periods: Reals,
    farthest: Reals,
    waters: Reals,
    bounces: Reals,
    repeats: Reals,
) -> None:
    """How clear an event lies one water period, of `bounces`, earlier. Zero is unknown."""
    gathers, most_cells, most_rows = contrast.shape
    for g in prange(gathers):
        for c in prange(most_cells):
            for r in prange(most_rows):
                repeats[g, c, r] = 0.0
                above = times[g, c] - bounces[g]
                if contrast[g, c, r] == 0 or r == 0 or bounces[g] == 0 or above <= 0:
                    continue
                slowness = r * steps[g]
                square = (times[g, c] / slowness**2 - bounces[g] * waters[g] ** 2) / above
                cell = (above - times[g, 0]) / periods[g]
                if square * (rows[g] * steps[g]) ** 2 <= 1 or cell < first_cells[g]:
                    continue
                row = 1 / (sqrt(square) * steps[g])
                source = 0.0
                for a in range(
                    max(int(cell - 0.5), first_cells[g]), min(int(cell + 2.5), cells[g])
                ):
                    for b in range(max(int(row - 0.5), 0), min(int(row + 2.5), rows[g])):
                        source = max(source, contrast[g, a, b])
                lag = (slowness**2 - 1 / square) * sensitivity(times[g, c], slowness, farthest[g])
                apart = rise(lag / periods[g], _BARELY_APART, _WELL_APART)
                repeats[g, c, r] = apart * rise(source, CHANCE, CERTAIN)


@kernel
def _score(
    contrast: Reals,
    rows: Ints,
    times: Reals,
    whole: Reals,
    first_multiples: Reals,
    guides: Reals,
    logs: Reals,
    clear: Reals,
    score: Reals,
) -> None:
    """`clear` comes in as the repeats. `guides` are in rows, and `logs` are those of the rows."""
    gathers, paths, cells, _ = score.shape
    for g in prange(gathers):
        for c in prange(cells):
            slower = 0.0
            for r in range(rows[g] - 1, -1, -1):
                on = contrast[g, c, r] / _FULL
                slower = max(slower, on)
                earned = (1 - _SLOWER) * on * (1 - _PEG_LEG * clear[g, c, r]) + _SLOWER * slower
                # Above the first multiple a slower event is a primary, and must not be passed by.
                score[g, 0, c, r] = earned if times[g, c] > first_multiples[g] else 2 * on - slower
            faster = previous = 0.0
            guide = log(guides[g, c])
            for r in range(rows[g]):
                weight = clamp((contrast[g, c, r] - CHANCE) / (CERTAIN - CHANCE), 0.0, _WEIGHTIEST)
                # Summing the falls counts each faster event once, and not the flank of the path's.
                faster += max(previous - weight, 0.0)
                previous = weight
                value = whole[g, c] * (score[g, 0, c, r] - _FASTER * faster + _CAUTION * logs[r])
                score[g, 0, c, r] = value
                clear[g, c, r] = min(weight, 1.0) * (1 - clear[g, c, r])
                if paths > 1:
                    not_too_fast = (r + 0.5) * FASTEST_GUIDED >= guides[g, c]
                    inside = not_too_fast and (r - 0.5) * SLOWEST_GUIDED <= guides[g, c]
                    away = abs(logs[r] - guide)
                    score[g, 1, c, r] = value - (_PULL if inside else -FORBIDDEN * 1e-6) * away


def score(evidence: Evidence, searches: list[Search], where: Searches) -> tuple[Array, Array]:
    """The score, (gathers, free or guided, cells, rows), and how clear a primary each place has."""
    contrast = evidence.contrast
    xp = module_of(contrast)
    periods = np.array([one.grid.period for one in searches])
    farthest = np.array([one.grid.farthest for one in searches])
    waters = np.array([one.water for one in searches])
    floors = np.array([one.first for one in searches])
    bounces = floors - [one.layer.time_zero for one in searches]
    known = np.array([one.layer.certain for one in searches])
    clear = xp.empty_like(contrast)
    _repeats(contrast, *where, periods, farthest, waters, known * (bounces + periods / 2), clear)

    slow = (farthest * where.steps * (_SLOW_ROW * where.rows).astype(int))[:, None]
    ends = where.times[:, :1] + (periods * where.cells)[:, None]
    within = (ends**2 - where.times**2) / (np.minimum(slow, where.times) ** 2 + 1e-30)
    whole = ((within - _CUT_SHORT) / (1 - _CUT_SHORT)).clip(0, 1)
    guides = np.ones(where.times.shape)
    for g, one in enumerate(searches):
        if one.guide is not None:
            velocities = np.minimum(np.interp(where.times[g], *one.guide), one.fastest)
            guides[g] = np.minimum(1 / (velocities * one.grid.step), one.rows - 1)
    paths = 1 + any(one.guide is not None for one in searches)
    found = xp.empty((len(searches), paths, *contrast.shape[1:]), contrast.dtype)
    logs = np.log(np.arange(contrast.shape[2]).clip(1e-9))
    first_multiples = (floors + bounces - 2 * periods) * known
    _score(contrast, where.rows, where.times, whole, first_multiples, guides, logs, clear, found)
    return found, clear

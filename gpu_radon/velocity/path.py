"""The best physically possible paths through a batch of scans, by dynamic programming."""

from __future__ import annotations

from math import log

import numpy as np

from ..backends.loops import Ints, Reals, kernel, prange
from ..core.arrays import Array, module_of
from .scoring import FORBIDDEN, Searches

CELLS_PER_LEG = 3  # shorter legs could only step by whole rows
_USUAL_SLOPE = 0.2  # d ln v / d ln t of compacting sediments
_STIFFNESS = 0.6  # cost of a leg, times the square of its departure from that slope
_FALL = 1.2  # further cost of a falling RMS velocity, which would lead into the multiples
_STEEPEST_FALL = -0.2
_STEEPEST_RISE = 2.5  # an interval velocity of 2.4 times the RMS; steeper legs never pay
_HOPELESS = -100.0  # a cell's score, far outside a corridor
_SMOOTHING = 0.2  # share of each neighbouring knot, which places the path between the rows


@kernel
def _search(
    score: Reals,
    first_cells: Ints,
    cells: Ints,
    rows: Ints,
    times: Reals,
    fastest: Reals,
    logs: Reals,
    totals: Reals,
    came_from: Ints,
) -> None:
    """`fastest` is the row of the highest velocity; a step of one row is free.

    Knot by knot, `totals` gets the best score of a path that ends in each row.
    """
    knots, gathers, paths, most_rows = totals.shape
    for knot in range(knots):
        for g in prange(gathers):
            for path in prange(paths):
                for end in prange(most_rows):
                    cell = first_cells[g] + CELLS_PER_LEG * knot
                    totals[knot, g, path, end] = FORBIDDEN
                    came_from[knot, g, path, end] = end
                    if cell >= cells[g] or end >= rows[g] or end < min(fastest[g], rows[g] - 1):
                        continue
                    if knot == 0 or score[g, path, cell, end] < _HOPELESS:
                        totals[knot, g, path, end] = (
                            score[g, path, cell, end] + knot * FORBIDDEN / knots
                        )
                        continue
                    before = times[g, cell - CELLS_PER_LEG]
                    after = times[g, cell]
                    per_log = 1 / log(after / before)
                    for start in range(max(end - 2, 1), rows[g]):
                        slope = (logs[start] - logs[end]) * per_log
                        if start > end + 1 and slope > _STEEPEST_RISE:
                            break
                        if start < end - 1 and slope < _STEEPEST_FALL:
                            continue
                        value = totals[knot - 1, g, path, start] + _FALL * min(slope, 0.0)
                        value -= _STIFFNESS * (slope - _USUAL_SLOPE) ** 2
                        for back in range(CELLS_PER_LEG):
                            row = (end * (CELLS_PER_LEG - back) + start * back + 1) // CELLS_PER_LEG
                            value += score[g, path, cell - back, row]
                        if value > totals[knot, g, path, end]:
                            totals[knot, g, path, end] = value
                            came_from[knot, g, path, end] = start


@kernel
def _trace_back(
    totals: Reals,
    came_from: Ints,
    clear: Reals,
    first_cells: Ints,
    cells: Ints,
    rows: Ints,
    found: Reals,
) -> None:
    """From a gather's first cell on: `found` gets each knot's row, and each cell's support."""
    _, gathers, paths, _ = totals.shape
    for g in prange(gathers):
        for path in prange(paths):
            count = cells[g] - first_cells[g]
            last = (count - 1) // CELLS_PER_LEG
            row = rows[g] - 1
            for other in range(1, rows[g]):
                if totals[last, g, path, other] > totals[last, g, path, row]:
                    row = other
            later = row
            for knot in range(last, -1, -1):
                earlier = came_from[knot, g, path, row]
                bend = earlier - 2 * row + later if 0 < knot < last else 0
                found[g, path, 0, knot] = row + _SMOOTHING * bend
                later = row
                row = earlier
            for c in range(count):
                knot = c // CELLS_PER_LEG
                change = found[g, path, 0, min(knot + 1, last)] - found[g, path, 0, knot]
                row = int(found[g, path, 0, knot] + change * (c / CELLS_PER_LEG - knot) + 0.5)
                support = 0.0
                for other in range(max(row - 1, 0), min(row + 2, rows[g])):
                    support = max(support, clear[g, first_cells[g] + c, other])
                found[g, path, 1, c] = support


def best_paths(score: Array, clear: Array, where: Searches, fastest: np.ndarray) -> Array:
    """(gathers, paths, 2, cells): the rows of the knots, and how clear an event each cell has."""
    xp = module_of(score)
    gathers, paths, cells, rows = score.shape
    knots = int((where.cells - where.first_cells - 1).max()) // CELLS_PER_LEG + 1
    totals = xp.empty((knots, gathers, paths, rows), score.dtype)
    came_from = xp.empty(totals.shape, "int64")
    found = xp.zeros((gathers, paths, 2, cells), score.dtype)
    limits = where.first_cells, where.cells, where.rows
    logs = np.log(np.arange(rows).clip(1))
    _search(score, *limits, where.times, 1 / (fastest * where.steps), logs, totals, came_from)
    _trace_back(totals, came_from, clear, *limits, found)
    return found

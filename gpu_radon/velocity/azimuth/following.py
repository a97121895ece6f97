"""From the coarse search to the ellipses: follow each kind of event down the bin, and refine it.

Strengths are about one by chance, and serve as log-likelihoods. Curvatures are in the search's
units.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from ...core.arrays import ratio
from ...core.jit import compiled
from ..prior import Shapes
from . import outliers
from .ellipses import Ellipses
from .refining import CHANCE, Events, Refiner
from .search import COARSE, SHAPES, STEP, Search

# What a path through the shapes pays
_JUMP = 14.0  # to any shape: the best of them all is this strong by chance now and then
_SLIDE = 5.0  # for each step to a near one
# In each cell, for each step from the neighbours' shape; up to what chance gives, so an event wins
_UNLIKE = 0.3

_ROUNDS = {COARSE: 2, 1: 3}  # of refinement, by the length of the cells in periods
_CHANGE = 1.5  # cost of a change in the shape by the standard error of a usual event
_SMALLEST_CHANGE = 2e-4
_SMOOTHINGS = 6
_EXPECTED_WITHIN = 0.15  # in each cell; it only decides what the azimuths do not tell
_NEIGHBOURS_WITHIN = 0.02

_MATERIAL = 0.01  # of the stacks' strength: an ellipse that gains less is not used
_BY_CHANCE = (
    6.0  # nor one that gains less than this; in noise, a circle's fit gains up to half of it
)
_FEW_MULTIPLES = 0.1  # of the primaries' strength


class Expected(NamedTuple):
    """What one gather's picks, and the bins around it, say."""

    times: np.ndarray
    fastest: np.ndarray  # the least curvature that a primary may have
    boundary: np.ndarray  # and the largest
    nearby: Shapes | None

    def shapes(self, times: np.ndarray) -> np.ndarray:
        if self.nearby is None:
            return np.zeros((2, times.size), complex)
        return np.array([np.interp(times, self.nearby[0], one) for one in self.nearby[1]])


_MOVES = np.minimum(_SLIDE * np.abs(SHAPES - SHAPES[:, None]) / STEP, _JUMP)


@compiled()
def _best_path(scores: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Through (cells, shapes) `scores`, by Viterbi's method."""
    cells, count = scores.shape
    totals = scores.copy()
    for c in range(1, cells):
        for z in range(count):
            best = -np.inf
            for other in range(count):
                best = max(best, totals[c - 1, other] - moves[z, other])
            totals[c, z] += best
    path = np.empty(cells, np.int64)
    path[-1] = totals[-1].argmax()
    for c in range(cells - 2, -1, -1):
        path[c] = (totals[c] - moves[path[c + 1]]).argmax()
    return path


def _coarse(search: Search, expected: Sequence[Expected]) -> tuple[np.ndarray, np.ndarray]:
    """The curvature and the shape of each kind's best event: (gathers, 2, cells)."""
    limits = []
    for times, one in zip(search.times, expected, strict=True):
        fastest, boundary = (np.interp(times, one.times, a) for a in (one.fastest, one.boundary))
        limits.append([np.c_[fastest, boundary], np.c_[boundary, np.full_like(boundary, np.inf)]])
    strengths, rows = search.between(np.array(limits) / search.units[:, None, None, None])
    paths = np.zeros(strengths.shape[:3], int)
    for g, one in enumerate(expected):
        away = np.abs(SHAPES - one.shapes(search.times[g])[..., None]) / STEP
        costs = np.minimum(_UNLIKE * away, 1) * (one.nearby is not None)
        paths[g] = [_best_path(scores, _MOVES) for scores in strengths[g] - costs]
    return np.take_along_axis(rows, paths[..., None], 3)[..., 0], SHAPES[paths]


def _smoothed(
    estimates: np.ndarray, weights: np.ndarray, start: np.ndarray, cost: float
) -> np.ndarray:
    """Least squares with a cost on all change, which keeps both constants and steps."""
    shapes = start
    for _ in range(_SMOOTHINGS):
        links = cost / np.maximum(np.abs(np.diff(shapes)), _SMALLEST_CHANGE)
        bands = np.array([np.r_[0, -links], weights + np.r_[0, links] + np.r_[links, 0]])
        shapes = solveh_banded(bands, weights * estimates, check_finite=False)
    return shapes


def _pooled(search: Search, expected: Sequence[Expected], before: Events, events: Events) -> None:
    """Replace each event's own shape by the one that its kind has there."""
    for g, one in enumerate(expected):
        times, weights = events.times[g], events.weights[g]
        # An event that has crossed the boundary speaks for the other kind.
        slow = events.curvatures[g] * search.units[g] > np.interp(times, one.times, one.boundary)
        weights *= [~slow[0], slow[1]]
        prior = (_EXPECTED_WITHIN if one.nearby is None else _NEIGHBOURS_WITHIN) ** -2
        both = (weights * events.shapes[g] + prior * one.shapes(times)) / (weights + prior)
        for n, start in enumerate(before.shapes[g]):
            usual = np.average(weights[n] + prior, weights=weights[n] + prior)
            events.shapes[g, n] = _smoothed(
                both[n], weights[n] + prior, start, _CHANGE * usual**0.5
            )


def _refined(refiner: Refiner, expected: Sequence[Expected]) -> Events:
    """One event of each kind in each period."""
    search = refiner.search
    curvatures, shapes = _coarse(search, expected)
    for length, rounds in _ROUNDS.items():
        curvatures, shapes = (a.repeat(COARSE // length, axis=2) for a in (curvatures, shapes))
        cells = length * (np.arange(shapes.shape[2]) + 0.5)
        times = search.fitter.t[0] + search.fitter.periods[:, None] * cells
        events = Events(times, curvatures, shapes, *[0 * curvatures] * 3)
        for _ in range(rounds):
            before, events = events, refiner.improved(events, length, fine=length == 1)
            _pooled(search, expected, before, events)
        curvatures, shapes = events[1:3]
    return events


def follow(search: Search, expected: Sequence[Expected]) -> list[Ellipses | None]:
    """Each gather's ellipses, or None where circles do as well."""
    refiner = Refiner(search)
    events = _refined(refiner, expected)
    losses = 1 - np.exp(
        -ratio(events.weights * events.noise * np.abs(events.shapes) ** 2, 2 * events.strengths)
    )
    gains = (events.strengths * losses).sum(axis=(1, 2))
    clear = ((events.strengths - CHANCE) * (events.weights > 0)).sum(axis=2)
    ellipses = []
    for g, (directions, one) in enumerate(zip(search.directions, expected, strict=True)):
        # Without multiples, their shape is that of chance alignments.
        shapes = events.shapes[g, [0, int(clear[g, 1] > _FEW_MULTIPLES * clear[g, 0])]]
        boundary = np.interp(events.times[g], one.times, one.boundary)
        unit = float(search.units[g]) if search.flat else None
        mean = directions.mean if directions else 0j
        ellipses.append(Ellipses(mean, events.times[g], shapes, boundary, unit))
    found: list[Ellipses | None] = []
    for g, whole in enumerate(outliers.added(refiner, ellipses, events.strengths[:, 0])):
        significant = search.directions[g] and gains[g] > max(
            _MATERIAL * clear[g].sum(), _BY_CHANCE
        )
        found.append(whole if significant else None)
    return found

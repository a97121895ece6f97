"""Every ellipse at once, coarsely: the stack's strength by shape, time and curvature.

It works at half the dominant frequency, which takes a sixteenth of the curves. Each sector of
azimuth is stacked once along each curvature. An ellipse is then a sum of one stack from each
sector, so the search costs the same at any fold.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.loops import Ints, Reals, kernel, prange
from ...backends.protocol import SCAN_REACH
from ...core.arrays import Array, ratio, to_host
from ...fitting.batch import reordered
from ...fitting.fitter import Fitter
from ...signal.curve_stacks import (
    ENERGY,
    TAPS,
    UNLIMITED,
    CurveTable,
    Traces,
    stack_along,
    within_stretch,
)
from ..evidence import OFFSET_POWER, balanced
from .ellipses import Directions

STEP = 0.025  # between shapes
STEEPEST = 0.2  # of them: e = 0.33, as over a dip of 35°, or in the first multiple of half that
APERTURE = 1 / STEP  # periods that the unit curvature may lag, so that a step is one period
COARSE = 2  # periods in a cell

_CLEAR = 8.0  # a strength that the best of all shapes seldom has by chance
_BETTER = 1.5  # times a circle's strength: a clear event with less keeps its circle
_LOW_PASS = 0.35  # periods; it halves the peak frequency of a Ricker pulse
_SECTORS = 16  # a trace lies up to a fifth of the steepest shape from its sector's middle
_TAUS = 4  # in a cell; three can miss an event
_ROWS_IN_CACHE = 4  # curvatures whose sums a CPU makes at once
_CELL_CENTRE = 0.375  # of its length
_ROW = STEP / 2  # between the sectors' stacks, in unit curvatures
# Of those stacks and of the events that are looked for, by whether the gathers are flattened
_STACKED = {False: (0, 1.45), True: (-0.3, 1.0)}
_SEARCHED = {False: (0.075, 1.2), True: (-0.1, 0.8)}
_SILENCE = 0.02  # of the energy that one whole trace has in a cell

_across = STEP * np.arange(-round(STEEPEST / STEP), round(STEEPEST / STEP) + 1)
_square = (_across + 1j * _across[:, None]).ravel()
SHAPES = _square[np.abs(_square).argsort(kind="stable")][: np.sum(np.abs(_square) <= STEEPEST)]


@kernel
def _by_cell(stacks: Reals, lasts: Reals, taps: Reals) -> None:
    """(gathers, sectors, rows, four taps and their energy, cells).

    The `stacks` have a cell's first three taps, and the `lasts` its fourth, three times over.
    """
    gathers, cells, sectors, rows, _ = stacks.shape
    for g in prange(gathers):
        for s in prange(sectors):
            for r in prange(rows):
                for c in prange(cells):
                    for tap in range(TAPS):
                        taps[g, s, r, tap, c] = stacks[g, c, s, r, tap]
                    taps[g, s, r, TAPS, c] = lasts[g, c, s, r, 0]
                    energy = stacks[g, c, s, r, ENERGY] + lasts[g, c, s, r, ENERGY] / TAPS
                    taps[g, s, r, _TAUS, c] = energy


@kernel
def _add_sectors(taps: Reals, rows: Ints, sectors: int, sums: Reals) -> None:
    """`rows` (gathers, curves, sectors) says which stack each sector gives."""
    gathers, curves, size = sums.shape
    for g in prange(gathers):
        for n in prange(curves):
            for k in prange(size):
                sums[g, n, k] = 0.0
            for s in range(sectors):
                row = rows[g, n, s]
                for k in prange(size if row >= 0 else 0):
                    sums[g, n, k] += taps[g, s, row, k]


@kernel
def _strengths(sums: Reals, first: int, strengths: Reals) -> None:
    """For the curvatures from `first` on."""
    gathers, curvatures, shapes, _, cells = sums.shape
    for g in prange(gathers):
        for r in prange(curvatures):
            for z in prange(shapes):
                for c in prange(cells):
                    power = sums[g, r, z, 0, c] ** 2 + sums[g, r, z, 1, c] ** 2
                    power += sums[g, r, z, 2, c] ** 2 + sums[g, r, z, 3, c] ** 2
                    strengths[g, c, first + r, z] = power / (
                        sums[g, r, z, _TAUS, c] + _SILENCE * _TAUS
                    )


@kernel
def _best_shapes(strengths: Reals, found: Reals) -> None:
    """For each curve: the best shape, its strength, and the circle's."""
    gathers, cells, curvatures, count = strengths.shape
    for g in prange(gathers):
        for c in prange(cells):
            for r in prange(curvatures):
                best = 0
                for z in range(count):
                    if strengths[g, c, r, z] > strengths[g, c, r, best]:
                        best = z
                found[0, g, c, r] = best
                found[1, g, c, r] = strengths[g, c, r, best]
                found[2, g, c, r] = strengths[g, c, r, 0]


@kernel
def _best_rows(strengths: Reals, limits: Ints, found: Reals) -> None:
    """For each shape, the strongest event between two rows, and its row."""
    gathers, cells, curvatures, shapes = strengths.shape
    for g in prange(gathers):
        for n in prange(limits.shape[1]):
            for c in prange(cells):
                for z in prange(shapes):
                    most = 0.0
                    best = (limits[g, n, c, 0] + limits[g, n, c, 1]) // 2
                    for r in range(limits[g, n, c, 0], limits[g, n, c, 1]):
                        own = strengths[g, c, r, z]
                        before = strengths[g, c, max(r - 1, 0), z]
                        after = strengths[g, c, min(r + 1, curvatures - 1), z]
                        if own > most and own >= before and own >= after:
                            most = own
                            best = r
                    found[g, n, 0, c, z] = most
                    found[g, n, 1, c, z] = best


class Strongest(NamedTuple):
    """Each coarse curve with the shape that stacks best, if one clearly does."""

    times: np.ndarray
    curvatures: np.ndarray
    shapes: np.ndarray  # (times, curvatures)

    def at(self, times: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        def nearest(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
            return ((axis[1:] + axis[:-1]) / 2).searchsorted(values)

        places = nearest(self.times, times), nearest(self.curvatures, curvatures)
        return self.shapes[places] * curvatures


def _sectors(directions: Directions | None, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The traces sector by sector, where each sector starts, and its mean direction."""
    if directions is None:
        return np.arange(weights.size), np.zeros(_SECTORS + 1, int), np.zeros(_SECTORS, complex)
    sectors = (np.angle(directions.turns) / (2 * np.pi) * _SECTORS).round().astype(int) % _SECTORS
    shares = (sectors == np.arange(_SECTORS)[:, None]) * weights**2
    members = sectors.argsort(kind="stable")
    bounds = sectors[members].searchsorted(np.arange(_SECTORS + 1))
    return members, bounds, ratio(shares @ directions.centred, shares.sum(axis=1))


class Search:
    """Of a batch. `units` is each gather's unit of curvature: water's or, if `flat`, any."""

    def __init__(
        self,
        fitter: Fitter,
        distances: np.ndarray,
        directions: Sequence[Directions | None],
        units: np.ndarray,
        flat: bool,
    ) -> None:
        self.fitter = fitter
        self.directions = directions
        self.units = units
        self.flat = flat
        t = fitter.t
        distances = np.where(np.isfinite(distances), distances, 0)
        self.spreads = distances**2 * units[:, None]  # the moveout of the unit curvature
        self.weights = ratio(distances, distances.max(axis=1, keepdims=True)) ** OFFSET_POWER
        smooth = replace(
            fitter.smooth, unit=COARSE * fitter.smooth.unit, longest=COARSE * fitter.smooth.longest
        )
        self.data = balanced(fitter.smooth(fitter.typical, _LOW_PASS) * fitter.live, smooth)
        cells = np.arange(int(t.size / (COARSE * fitter.cycles.min())) + 1)
        self.times = t[0] + COARSE * fitter.periods[:, None] * (cells + _CELL_CENTRE)
        self.rows = np.arange(*_SEARCHED[flat], 2 * _ROW)
        self._strengths = self._search()
        found = fitter.empty(3, *self._strengths.shape[:3])
        _best_shapes(self._strengths, found)
        shapes, strengths, self._circles = to_host(found)
        self.best = SHAPES[shapes.astype(int)], strengths  # (gathers, cells, rows)

    def limits(self, times: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """The spreads up to which traces count, for (gathers, cells, curves).

        They end at the scan's stretch, or where a unit curvature's lag, x² / 2t, is the aperture.
        """
        if self.flat:
            return np.full(curvatures.shape, UNLIMITED)
        apertures = APERTURE * self.fitter.periods[:, None, None]
        lags = apertures * curvatures
        within = 2 * apertures * (lags + np.hypot(lags, times))
        return np.minimum(within, within_stretch(times, curvatures, SCAN_REACH))

    def _search(self) -> Array:
        fitter = self.fitter
        gathers, cells = self.times.shape
        lowest, highest = _STACKED[self.flat]
        count = round((highest - lowest) / _ROW)
        sectors = map(_sectors, self.directions, self.weights)
        members, bounds, middles = map(np.array, zip(*sectors, strict=True))
        spreads, weights = (np.take_along_axis(a, members, 1) for a in (self.spreads, self.weights))
        data = reordered(self.data, members)
        traces = Traces(data, fitter.t, spreads, weights, flat=self.flat, bounds=bounds)
        curvatures = lowest + _ROW * np.arange(count)
        table = CurveTable(curvatures, self.limits(self.times[..., None], curvatures))
        steps = COARSE * fitter.periods / _TAUS
        stacks = stack_along(traces, self.times - steps[:, None] / 2, steps, table)
        lasts = stack_along(traces, self.times + 1.5 * steps[:, None], 0 * steps, table)
        taps = fitter.empty(gathers, _SECTORS, count, _TAUS + 1, cells)
        _by_cell(stacks, lasts, taps)
        taps = taps.reshape(gathers, _SECTORS, count, -1)
        shifts = (SHAPES.conj()[:, None] * middles[:, None]).real[:, None].astype("f4")
        occupied = np.diff(bounds)[:, None, None] > 0
        strengths = fitter.empty(gathers, cells, self.rows.size, SHAPES.size)
        at_once = self.rows.size if fitter.backend_name == "cuda" else _ROWS_IN_CACHE
        for first in range(0, self.rows.size, at_once):
            own = self.rows[first : first + at_once, None, None].astype("f4")
            rows = (own + shifts * (own**0 if self.flat else own) - lowest) / _ROW + 0.5
            rows = np.where(occupied, rows.clip(0, count - 1), -1).astype(int)
            sums = fitter.empty(gathers, own.size, SHAPES.size, _TAUS + 1, cells)
            flat = sums.reshape(gathers, -1, taps.shape[3])
            _add_sectors(taps, rows.reshape(gathers, -1, _SECTORS), _SECTORS, flat)
            _strengths(sums, first, strengths)
        return strengths

    def strongest(self) -> list[Strongest | None]:
        shapes, strengths = self.best
        shapes = shapes * (strengths > np.maximum(_CLEAR, _BETTER * self._circles))
        return [
            one and Strongest(self.times[g], self.units[g] * self.rows, shapes[g])
            for g, one in enumerate(self.directions)
        ]

    def between(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The strength and the curvature of each shape's best event, within limits of curvature.

        `limits` is (gathers, kinds, cells, 2), and the results (gathers, kinds, cells, shapes).
        All curvatures are in the gathers' units.
        """
        found = self.fitter.empty(*limits.shape[:2], 2, limits.shape[2], SHAPES.size)
        _best_rows(self._strengths, self.rows.searchsorted(limits), found)
        strengths, rows = to_host(found).transpose(2, 0, 1, 3, 4)
        return strengths.astype(float), self.rows[rows.astype(int).clip(max=self.rows.size - 1)]

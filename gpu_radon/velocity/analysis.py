"""Velocity analysis of a screened batch: the scan, the sea floor and the trend."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, move_together, to_host
from ..fitting.batch import PreparedBatch, reordered
from ..fitting.fitter import Fitter
from . import bending, events, evidence, overview, scoring
from .overview import Overview
from .path import CELLS_PER_LEG, best_paths
from .picking import Path, Trend, judge, refusal
from .scoring import Search, Searches
from .sea_floor import NEAR_TRACES, FirstReflection, first_reflection
from .table import Function

_SAME_PERIOD = 0.15  # the most by which a gather's period may differ from its grid's


def _nearest(fitter: Fitter, distances: np.ndarray) -> tuple[Array, list[np.ndarray]]:
    """Each gather's nearest traces, and the distances of those that are live."""
    near = distances.argsort(axis=1, kind="stable")[:, :NEAR_TRACES]
    own = np.take_along_axis(distances, near, 1)
    return reordered(fitter.typical, near), [row[np.isfinite(row)] for row in own]


def _scan(fitter: Fitter, distances: np.ndarray, families: list[np.ndarray]) -> evidence.Evidence:
    reach = np.where(np.isfinite(distances), distances, 0)
    periods = fitter.periods.copy()
    for members in families:
        usual = np.median(periods[members])
        alike = members[np.abs(np.log(periods[members] / usual)) < _SAME_PERIOD]
        periods[alike] = usual
        reach[alike] = reach[alike].max(axis=0, initial=0)
    return evidence.scan(fitter.typical, fitter.t, reach, periods, fitter.smooth)


def _paths(search: Search, found: np.ndarray) -> list[Path]:
    cells = search.grid.times[search.first_cell :]
    knots = cells[::CELLS_PER_LEG]
    return [
        Path((knots, 1 / (rows[: knots.size] * search.grid.step)), cells, support[: cells.size])
        for rows, support in found.astype(float)
    ]


def _fastest_events(search: Search, rows: np.ndarray) -> events.FastestEvents:
    grid = search.grid
    times = grid.times[search.first_cell :]
    rows = rows[:, search.first_cell : grid.times.size].astype(float)
    notable, clear = np.where(rows < 0, np.inf, (rows * grid.step) ** 2)
    slownesses = np.abs(rows[1]) * grid.step + 1e-15
    reach = np.minimum(grid.farthest, evidence.SCAN_REACH**0.5 * times / slownesses)
    sensitivity = reach**2 / (2 * grid.period * np.hypot(times, reach * slownesses))
    return events.FastestEvents(times, notable, clear, sensitivity, grid.farthest)


def analyse(
    batch: PreparedBatch,
    guides: Sequence[Function | None],
    families: list[np.ndarray],
    refine: bool,
    robust: bool,
    bends: bool = False,
) -> list[Trend]:
    """The trend of each gather. Without `refine`, its guide is only checked.

    The gathers of one of the `families` have the same offsets. They are scanned on one grid, which
    is faster and lets their scans be compared. With `bends`, long spreads are scanned for η too.
    """
    fitter = Fitter(batch.data, batch.live, batch.t, batch.backend, robust)
    distances = fitter.distances(batch.offsets)
    scans = _scan(fitter, distances, families)
    near, near_distances = _nearest(fitter, distances)
    near, looks = move_together([near, overview.look(scans)], np)

    searches, flat = [], []
    for g, grid in enumerate(scans.grids):
        seen = Overview(*looks[g, :, : grid.times.size])
        water = overview.water_velocity(grid, seen)
        latest = overview.first_clear_event(grid, seen, water)
        first = first_reflection(
            near[g], batch.t, near_distances[g] / water, fitter.periods[g], latest
        )
        searches.append(Search(grid, water, first, guides[g]))
        flat.append(overview.is_flat(grid, seen, water, searches[g].first_cell))

    where = Searches.of(searches)
    score, clear = scoring.score(scans, searches, where)
    partners = events.partners_of(families, [(grid.step, grid.period) for grid in scans.grids])
    results = [
        best_paths(score, clear, where, np.array([one.fastest for one in searches])),
        events.fastest_peaks(scans.contrast, where),
        events.products(scans.contrast, where, partners),
    ]
    paths, peaks, products = move_together(results, np)
    likeness = events.correlations(products, partners)

    every_path = [_paths(search, own) for search, own in zip(searches, paths, strict=True)]
    long = {
        g: own[-1].function
        for g, own in enumerate(every_path)
        if bends and not flat[g] and bending.is_long(searches[g], own[-1].function)
    }
    bent = bending.find(fitter, distances, searches, long) if long else {}

    trends = []
    for g, search in enumerate(searches):
        if flat[g]:
            doubt = 'the events are flat, so nothing is removed; after NMO use the kind "parabolic"'
            trends.append(refusal(search, doubt))
            continue
        trend = judge(search, every_path[g], refine)
        if trend.usable:
            fastest = _fastest_events(search, peaks[g])
            trend = trend._replace(events=fastest, likeness=likeness[g], bend=bent.get(g))
        trends.append(trend)
    return trends


def analyse_flattened(batch: PreparedBatch, robust: bool) -> list[Trend]:
    """After NMO there is only the sea floor to find."""
    fitter = Fitter(batch.data, batch.live, batch.t, batch.backend, robust)
    near, distances = _nearest(fitter, fitter.distances(batch.offsets))
    firsts: list[FirstReflection] = [
        first_reflection(traces, batch.t, 0 * own, period, np.inf)
        for traces, own, period in zip(to_host(near), distances, fitter.periods, strict=True)
    ]
    return [Trend(None, np.inf, one.time if one.after_silence else None, True) for one in firsts]

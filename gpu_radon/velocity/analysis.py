"""Velocity analysis of a screened batch: the scan, the sea floor and the trend."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ..arrays import Array, move_together, to_host
from ..fitting.batch import PreparedBatch, reordered
from ..fitting.fitter import Fitter
from . import bending, events, evidence, overview, scoring
from .overview import Overview
from .path import CELLS_PER_LEG, best_paths
from .picking import Path, Trend, judge, refusal, with_bend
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


class _Finding(NamedTuple):
    """What one gather's scan shows."""

    search: Search
    paths: list[Path]
    events: events.FastestEvents
    likeness: np.ndarray
    flat: bool

    def trend(self, refine: bool) -> Trend:
        if self.flat:
            doubt = 'the events are flat, so nothing is removed; after NMO use the kind "parabolic"'
            return refusal(self.search, doubt)
        trend = judge(self.search, self.paths, refine)
        return trend._replace(events=self.events, likeness=self.likeness) if trend.usable else trend


def _searches(
    fitter: Fitter,
    distances: np.ndarray,
    scans: evidence.Evidence,
    guides: Sequence[Function | None],
) -> tuple[list[Search], list[bool]]:
    """Where each gather's paths are to be looked for, and whether it came flattened."""
    near, near_distances = _nearest(fitter, distances)
    near, looks = move_together([near, overview.look(scans)], np)
    searches, flat = [], []
    for g, grid in enumerate(scans.grids):
        seen = Overview(*looks[g, :, : grid.times.size])
        water = overview.water_velocity(grid, seen)
        latest = overview.first_clear_event(grid, seen, water)
        first = first_reflection(
            near[g], fitter.t, near_distances[g] / water, fitter.periods[g], latest
        )
        searches.append(Search(grid, water, first, guides[g]))
        flat.append(overview.is_flat(grid, seen, water, searches[g].first_cell))
    return searches, flat


def _findings(
    scans: evidence.Evidence, searches: list[Search], flat: list[bool], families: list[np.ndarray]
) -> list[_Finding]:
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
    return [
        _Finding(one, _paths(one, paths[g]), _fastest_events(one, peaks[g]), likeness[g], flat[g])
        for g, one in enumerate(searches)
    ]


def _on_long_spreads(
    fitter: Fitter,
    offsets: np.ndarray,
    whole: list[_Finding],
    near_parts: list[float],
    refine: bool,
) -> list[Trend]:
    """Pick again on the offsets up to `near_parts`, and let the others tell η."""
    distances = fitter.distances(offsets)
    scans = _scan(fitter, np.where(distances <= np.c_[near_parts], distances, np.inf), [])
    searches = [
        one.search._replace(grid=grid) for one, grid in zip(whole, scans.grids, strict=True)
    ]
    near = _findings(scans, searches, [False] * len(whole), [])
    functions = [one.trend(refine=True).function for one in near]
    bends = bending.find(fitter, distances, searches, cast(list[Function], functions))
    trends = []
    for first, second, bend in zip(whole, near, bends, strict=True):
        seen = second.events._replace(reach=second.search.grid.farthest)
        trend = second._replace(events=seen, likeness=first.likeness).trend(refine)
        if second.paths[0].support.sum() >= scoring.SOME_SUPPORT:
            trends.append(with_bend(trend, bend, second.search.guide, refine))
        else:  # too few near traces, or too noisy
            trends.append(first.trend(refine))
    return trends


def analyse(
    batch: PreparedBatch,
    guides: Sequence[Function | None],
    families: list[np.ndarray],
    refine: bool,
    robust: bool,
    bends: bool = True,
) -> list[Trend]:
    """The trend of each gather. Without `refine`, its guide is only checked.

    The gathers of one of the `families` have the same offsets. They are scanned on one grid, which
    is faster and lets their scans be compared. Without `bends`, no spread counts as long.
    """
    fitter = Fitter(batch.data, batch.live, batch.t, batch.backend, robust)
    distances = fitter.distances(batch.offsets)
    scans = _scan(fitter, distances, families)
    findings = _findings(scans, *_searches(fitter, distances, scans, guides), families)
    trends = [one.trend(refine) for one in findings]
    if not bends:
        return trends

    # Only now is the unit of the offsets known, and with it whether a spread is long.
    near_parts = {}
    for g, one in enumerate(findings):
        part = bending.near_part(one.search, one.paths[-1].function, distances[g])
        if part is not None and trends[g].usable:
            near_parts[g] = part
    if near_parts:
        long = batch.take(np.array(list(near_parts)))
        if long is not batch:
            fitter = Fitter(long.data, long.live, long.t, long.backend, robust)
        whole = [findings[g] for g in near_parts]
        again = _on_long_spreads(fitter, long.offsets, whole, list(near_parts.values()), refine)
        for g, trend in zip(near_parts, again, strict=True):
            trends[g] = trend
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

"""Velocity analysis of a screened batch: the scan, the sea floor and the trend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..core.arrays import move_together, to_host
from ..core.errors import Doubt
from ..fitting.batch import PreparedBatch
from ..fitting.fitter import Fitter
from . import bending, events, evidence, overview, refractions, scoring, sea_floor
from .azimuth import expecting, following
from .azimuth import search as azimuth_search
from .azimuth.ellipses import Directions, Ellipses, centred
from .overview import Overview
from .path import CELLS_PER_LEG, best_paths
from .picking import Path, agrees, judge, refusal, with_eta
from .prior import SEA_WATER, Prior
from .scoring import Search, Searches
from .sea_floor import NearTraces
from .table import Function
from .trend import Trend

_SAME_PERIOD = 0.15  # the most by which a gather's period may differ from its grid's
_NEAR_PART = 0.15  # of the spread: enough to tell a line from a hyperbola
_FLAT = Doubt('the events are flat, as after NMO, which needs the kind "parabolic"', "flat")
_REFRACTIONS = (
    "early events too fast for reflections, as refractions are, were left out of the trend"
)
_SHIFTED_APEX = Doubt(
    "the sea floor's apex is not at zero offset, as in a shot over dip, so moveout may mislead; "
    "sort to CMPs, or give apexes",
    "shifted-apex",
)


def _sampled(
    batch: PreparedBatch, distances: np.ndarray, share: float
) -> list[tuple[np.ndarray, ...]]:
    """Some of each gather's live traces, on the host, with their times and distances."""
    sound = np.where(batch.bad & ~batch.bad.all(axis=1, keepdims=True), np.inf, distances)
    near = sea_floor.sampled(sound, share)
    own = np.take_along_axis(np.abs(batch.true_offsets), near, 1)
    counts = np.isfinite(np.take_along_axis(sound, near, 1)).sum(axis=1)
    traces = batch.given(near).astype(float)
    return [(traces[g, :count], batch.t, own[g, :count]) for g, count in enumerate(counts)]


def _scan(
    fitter: Fitter,
    distances: np.ndarray,
    families: list[np.ndarray],
) -> evidence.Evidence:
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


class _Start(NamedTuple):
    """What is known of one gather before its paths are looked for."""

    search: Search
    prior: Prior
    flat: bool
    under_water: bool
    doubts: tuple[Doubt, ...]


class _Finding(NamedTuple):
    """What one gather's scan shows."""

    start: _Start
    paths: list[Path]
    events: events.FastestEvents
    likeness: np.ndarray
    refracted: bool  # clear events were too fast to be reflections

    @property
    def search(self) -> Search:
        return self.start.search

    def trend(self, refine: bool, agreed: bool = False) -> Trend:
        if self.start.flat:
            return refusal(self.search, _FLAT)
        trend = judge(self.search, self.paths, refine, self.start.prior, agreed)
        if not trend.usable:
            return trend
        doubts = trend.doubts + self.start.doubts * trend.marine
        notes = trend.notes + (_REFRACTIONS,) * (self.refracted and trend.sea_floor is not None)
        found = replace(trend, events=self.events, likeness=self.likeness)
        return replace(found, notes=notes, doubts=doubts, picks=self.start.prior.given)


def _starts(
    fitter: Fitter,
    sampled: list[tuple[np.ndarray, ...]],
    scans: evidence.Evidence,
    priors: Sequence[Prior],
    water_velocity: float | None,
) -> list[_Start]:
    looks = to_host(overview.look(scans))
    starts = []
    for g, (grid, prior) in enumerate(zip(scans.grids, priors, strict=True)):
        traces, t, own = sampled[g]
        seen = Overview(*looks[g, :, : grid.times.size])
        water = overview.water_velocity(grid, seen)
        sea = water_velocity or water * SEA_WATER / evidence.WATER
        near = NearTraces(traces, t, own / sea, fitter.periods[g])
        latest = overview.first_clear_event(grid, seen, water)
        layer = sea_floor.find(
            near, prior, sea, latest, overview.events_in_water(grid, seen, water)
        )
        search = Search(grid, water, layer, prior.picks)
        flat = overview.is_flat(grid, seen, water, search.first_cell)
        under_water = overview.starts_in_water(grid, seen, water, search.first)
        under_water &= prior.given is None
        under_water &= layer.certain or t[0] < grid.period  # a late record may start in a multiple
        doubts = (_SHIFTED_APEX,) * sea_floor.has_shifted_apex(near, layer)
        starts.append(_Start(search, prior, flat, under_water, doubts))
    return starts


def _findings(
    scans: evidence.Evidence, starts: list[_Start], families: list[np.ndarray]
) -> list[_Finding]:
    searches = [one.search for one in starts]
    where = Searches.of(searches)
    too_fast = refractions.hide(scans, searches, [one.under_water for one in starts])
    score, clear = scoring.score(scans, searches, where)
    partners = events.partners_of(families, [(grid.step, grid.period) for grid in scans.grids])
    results = [
        best_paths(score, clear, where, np.array([one.fastest for one in searches])),
        events.fastest_peaks(scans.contrast, where),
        events.products(scans.contrast, where, partners),
        too_fast,
    ]
    paths, peaks, products, too_fast = move_together(results, np)
    likeness = events.correlations(products, partners)
    refracted = (too_fast.sum(axis=1) > scoring.SOME_SUPPORT).tolist()
    return [
        _Finding(
            starts[g],
            _paths(one, paths[g]),
            _fastest_events(one, peaks[g]),
            likeness[g],
            refracted[g],
        )
        for g, one in enumerate(searches)
    ]


def _on_long_spreads(
    batch: PreparedBatch,
    whole: list[_Finding],
    near_parts: list[float],
    refine: bool,
    ellipses: list[Ellipses | None],
) -> list[Trend]:
    """Pick again on the offsets up to `near_parts`, and let the others tell η."""
    distances = batch.distances
    directions = centred(directions_of(batch), distances.shape[1])
    scans = _scan(batch.fitter, np.where(distances <= np.c_[near_parts], distances, np.inf), [])
    scans = evidence.with_ellipses(scans, ellipses, directions)
    searches = [
        one.search._replace(grid=grid) for one, grid in zip(whole, scans.grids, strict=True)
    ]
    starts = [one.start._replace(search=own) for one, own in zip(whole, searches, strict=True)]
    near = _findings(scans, starts, [])
    functions = [one.trend(refine=True).velocity for one in near]
    for g, own in enumerate(ellipses):
        if own is not None:  # one ellipse must do for η
            distances[g] = own.effective(distances[g], batch.azimuths[g])
    picks = bending.find(batch.fitter, distances, searches, cast(list[Function], functions))
    trends = []
    for first, second, found in zip(whole, near, picks, strict=True):
        guide = second.search.guide
        seen = second.events._replace(reach=second.search.grid.farthest)
        both = second._replace(events=seen, likeness=first.likeness)
        exact = guide is not None and not refine
        trends.append(with_eta(both.trend(refine, agrees(guide, found)), found, exact))
    return trends


def directions_of(batch: PreparedBatch) -> list[Directions | None]:
    return list(map(Directions.of, batch.azimuths, batch.distances))


def _farthest(batch: PreparedBatch) -> np.ndarray:
    return np.nan_to_num(batch.distances, posinf=0).max(axis=1).clip(1e-9)


def placed(batch: PreparedBatch, trends: Sequence[Trend]) -> list[Trend]:
    """With the period and the extent of their gathers."""
    span = float(batch.t[0]), float(batch.t[-1])
    return [
        replace(trend, period=period, farthest=farthest, span=span)
        for trend, period, farthest in zip(
            trends, batch.fitter.periods.tolist(), _farthest(batch).tolist(), strict=True
        )
    ]


def _ellipses(
    batch: PreparedBatch,
    scans: evidence.Evidence,
    starts: list[_Start],
    directions: list[Directions | None],
) -> list[Ellipses | None]:
    """A first trend, on which every event has its best ellipse, tells primaries from multiples."""
    units = np.array([one.search.water for one in starts]) ** -2
    search = azimuth_search.Search(batch.fitter, batch.distances, directions, units, flat=False)
    turns = centred(directions, batch.offsets.shape[1])
    scans = evidence.with_ellipses(scans, search.strongest(), turns)
    trends = placed(batch, [one.trend(refine=True) for one in _findings(scans, starts, [])])
    expected = [
        expecting.from_trend(batch.t, trend, one.prior.shapes)
        for trend, one in zip(trends, starts, strict=True)
    ]
    return following.follow(search, expected)


def _with(trends: list[Trend], ellipses: list[Ellipses | None]) -> list[Trend]:
    pairs = zip(trends, ellipses, strict=True)
    return [replace(trend, ellipses=own) if trend.usable else trend for trend, own in pairs]


def analyse(
    batch: PreparedBatch,
    priors: Sequence[Prior],
    water_velocity: float | None,
    refine: bool,
    finds_eta: bool,
) -> list[Trend]:
    """The trend of each gather. Without `refine`, its picks are only checked.

    Gathers with the same offsets are scanned on one grid, which is faster and lets their scans be
    compared.
    """
    fitter, distances = batch.fitter, batch.distances
    scans = _scan(fitter, distances, batch.same_offsets)
    sampled = _sampled(batch, distances, _NEAR_PART)
    starts = _starts(fitter, sampled, scans, priors, water_velocity)
    ellipses: list[Ellipses | None] = [None] * len(starts)
    if any(directions := directions_of(batch)):
        ellipses = _ellipses(batch, scans, starts, directions)
    if any(ellipses):
        scans = evidence.with_ellipses(scans, ellipses, centred(directions, distances.shape[1]))
        starts = _starts(fitter, sampled, scans, priors, water_velocity)
    findings = _findings(scans, starts, batch.same_offsets)
    trends = [one.trend(refine) for one in findings]

    # Only now is the unit of the offsets known, and with it whether a spread is long.
    near_parts = {}
    for g, one in enumerate(findings if finds_eta else []):
        part = bending.near_part(one.search, one.paths[-1].function, distances[g])
        if part is not None and trends[g].usable:
            near_parts[g] = part
    if near_parts:
        long = batch.take(np.array(list(near_parts)))
        whole = [findings[g] for g in near_parts]
        parts, own = list(near_parts.values()), [ellipses[g] for g in near_parts]
        for g, trend in zip(
            near_parts, _on_long_spreads(long, whole, parts, refine, own), strict=True
        ):
            trends[g] = trend
    return placed(batch, _with(trends, ellipses))


def analyse_flattened(
    batch: PreparedBatch, priors: Sequence[Prior], water_velocity: float | None
) -> list[Trend]:
    """After NMO there are only the sea floor and the ellipses to find."""
    fitter, distances = batch.fitter, batch.distances
    sampled = _sampled(batch, distances, 1.0)
    trends = []
    for (data, t, own), period, prior in zip(sampled, fitter.periods, priors, strict=True):
        water = SEA_WATER / evidence.metres_per_unit(own.max(initial=0), batch.t[-1])
        near = NearTraces(data, t, 0 * own, period)
        layer = sea_floor.find_flattened(near, prior, water_velocity or water)
        trends.append(Trend(None, np.inf, layer, True, layer.notes))
    trends = placed(batch, trends)
    if not any(directions := directions_of(batch)):
        return trends
    units = expecting.flat_unit(fitter.periods, _farthest(batch))
    search = azimuth_search.Search(fitter, distances, directions, units, flat=True)
    expected = [expecting.from_trend(batch.t, trend, None) for trend in trends]
    return _with(trends, following.follow(search, expected))

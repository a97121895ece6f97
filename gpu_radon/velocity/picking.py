"""A gather's trend from its paths, and what must be said about it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.errors import Doubt
from .bending import EtaPicks
from .overview import FOOT, SOFT_TOP
from .path import CELLS_PER_LEG
from .prior import DATA, GIVEN, Prior
from .scoring import FASTEST_GUIDED, SLOWEST_GUIDED, SOME_SUPPORT, Search
from .table import Function
from .trend import Trend

_SEA_FLOOR = 1.06  # times water: the most that a flat sea floor's reflection shows
_DEEP = 10  # periods of silence that only water gives
_LATE = 3  # periods after time zero, from which a record counts as starting late

_LOST = 0.35  # of the free path's support: picks with less do not fit the gather
_MOVED = 0.03  # a refinement that is worth a note
_OTHER_UNIT = 2.5  # a factor that no error of picking explains
_LIKE_INTERVAL = 1.1  # times the RMS velocities
_ABOUT = 0.15  # how near to a foot a factor must be

_NOISY = 0.5  # of a long spread's near traces: beyond it, a longer fit mostly fits noise
_SEEN = 0.3  # support that counts as a primary
_LONGEST_GAP = 25  # periods without one before a note says so


class Path(NamedTuple):
    function: Function
    times: np.ndarray  # of the cells
    support: np.ndarray  # for each, how clear an event lies on the path, from 0 to 1

    def excess_of(self, guide: Function) -> float:
        """The guide's velocity over the path's, where the path has support."""
        logs = np.log(np.interp(self.times, *guide) / np.interp(self.times, *self.function))
        weights = self.support + 1e-9
        return float(np.exp(logs @ weights / weights.sum()))


def _disagreement(excess: float) -> str:
    if abs(np.log(excess * FOOT)) < _ABOUT:
        return "they look like ft/s with offsets in metres; check --unit and --velocity-unit"
    if abs(np.log(excess / FOOT)) < _ABOUT:
        return "the offsets look like feet with picks in m/s; check --unit and --velocity-unit"
    words = f"they are about {abs(excess - 1):.0%} too {'fast' if excess > 1 else 'slow'}"
    if not 1 / _OTHER_UNIT < excess < _OTHER_UNIT:
        return f"{words}, or the offsets are classes or in another unit (see --offset-scale)"
    return words + ", as interval velocities would be" * (excess > _LIKE_INTERVAL)


def _gaps(path: Path, period: float) -> tuple[str, ...]:
    seen = np.concatenate([path.times[:1], path.times[path.support > _SEEN], path.times[-1:]])
    return tuple(
        f"no clear primary from {seen[n]:.2f} to {seen[n + 1]:.2f} s; the trend is a guess there"
        for n in np.flatnonzero(np.diff(seen) > _LONGEST_GAP * period)
    )


def refusal(search: Search, doubt: Doubt) -> Trend:
    """The trend of a gather from which nothing may be removed."""
    function = search.guide or (np.zeros(1), np.array([search.water]))
    layer = search.layer.without_sea_floor()
    return Trend(function, search.water, layer, False, doubts=(doubt,), usable=False)


def _against_picks(
    guide: Function, free: Path, guided: Path, refine: bool
) -> tuple[Function, tuple[str, ...], tuple[Doubt, ...]]:
    """The function to use, with its notes and doubts."""
    function = guided.function if refine else guide
    excess = free.excess_of(guide)
    outside = not SLOWEST_GUIDED < 1 / excess < FASTEST_GUIDED
    lost = outside and guided.support.sum() < _LOST * free.support.sum()
    misfit = f"the picks do not fit the gather: {_disagreement(excess)}"
    if not 1 / _OTHER_UNIT < excess < _OTHER_UNIT or (lost and excess > 1):
        cure = "the gather's own trend is used" if refine else "they are used as given"
        return free.function if refine else guide, (), (Doubt(f"{misfit}; {cure}", "picks"),)
    if lost:  # slow picks remove less, and are safe to keep
        return function, (), (Doubt(misfit, "picks"),)
    excess = guided.excess_of(guide)
    if abs(excess - 1) <= _MOVED:
        return function, (), ()
    cure = "were refined" if refine else "are used as given"
    return (
        function,
        (f"the picks disagree with the gather and {cure}: {_disagreement(excess)}",),
        (),
    )


def judge(search: Search, paths: list[Path], refine: bool, prior: Prior, agreed: bool) -> Trend:
    """`paths` are the free one and any guided one. Without `refine`, a guide is only checked.

    If it is known to have `agreed` with the gather, no note says otherwise.
    """
    grid, water, layer, guide = search
    free = paths[0]
    supported = free.support.sum() >= SOME_SUPPORT
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    if not supported and prior.given is None:
        return refusal(search, Doubt("no event was found", "no-event"))
    if guide is None:
        function = free.function
    elif supported:
        function, notes, doubts = _against_picks(guide, free, paths[1], refine)
        notes *= not agreed
    else:
        unchecked = "no event was found, so the picks could not be checked; check the offsets"
        function, doubts = guide, (Doubt(unchecked, "no-event"),)
    if prior.given is None:
        notes, doubts = _gaps(paths[guide is not None], grid.period), ()

    first = search.first
    soft = np.interp([first, 1.5 * first], *function).min() < SOFT_TOP * water
    under_water = supported and free.function[1][0] < _SEA_FLOOR * water
    # On a shot over dip the sea floor can look much faster than water.
    deep = prior.given is None and layer.certain and first > _DEEP * grid.period
    if layer.source == DATA and grid.times[0] > _LATE * grid.period and not layer.certain:
        notes += ("the record starts below the sea floor; moveout alone decides, at any time",)
        return Trend(function, water, layer.without_sea_floor(), True, notes, doubts)
    above = layer.source != DATA and first < grid.times[0]
    if above:
        notes += ("the record starts below the sea floor; moveout alone decides",)
    if soft or under_water or deep or above or layer.source == GIVEN:
        return Trend(function, water, layer, True, notes + layer.notes, doubts)
    notes += (
        "no sea floor was found; as on land, moveout alone decides, and only much slower events go",
    )
    return Trend(function, water, layer.without_sea_floor(), False, notes, doubts)


def agrees(guide: Function | None, found: EtaPicks) -> bool:
    """Picks may have been made on any part of a long spread."""
    if guide is None:
        return False
    given = np.interp(found.times, *guide)
    return bool(abs(given / np.clip(given, found.nmo, found.stacking) - 1).mean() <= _MOVED / 2)


def with_eta(trend: Trend, found: EtaPicks, exact: bool) -> Trend:
    """The trend of a whole long spread, from that of its near part; `exact` picks stay."""
    trend = replace(trend, eta=(found.times, found.etas), thorough=found.noise < _NOISY)
    if exact:
        return trend
    knots = slice(None, None, CELLS_PER_LEG)
    near_ratio = found.times, (found.stacking / found.near) ** 2
    return replace(
        trend, velocity=(found.times[knots], found.stacking[knots]), near_ratio=near_ratio
    )

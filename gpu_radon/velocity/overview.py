"""A first look at a scan: the unit of the offsets, the first event, and whether NMO was applied."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.loops import Reals, kernel, prange
from ..core.arrays import Array, module_of
from .evidence import WATER, Evidence, Grid, metres_per_unit
from .scoring import CERTAIN, CHANCE, SOME_SUPPORT

FOOT = 0.3048
SOFT_TOP = 1.2  # times water: the most that a marine trend starts at
IN_WATER = 1.04  # times its velocity: so slow an event has hardly left it

_FASTEST_TOP = 4400.0  # m/s. A gather with nothing slower has its offsets in feet.
_MOSTLY_FAST = 3  # times the evidence below that velocity
_AT_ONCE = 2.5  # periods from an onset, within which its event peaks in a scan
_CURVED = 4  # periods of moveout that an event in the water would have
_MOSTLY_FLAT = 0.35  # of the early events; after NMO the multiples among them still curve


class Overview(NamedTuple):
    """For each cell of one gather, the largest contrast in some rows, and two strengths."""

    fast: np.ndarray  # above any velocity that a gather in metres starts with
    slow: np.ndarray
    soft: np.ndarray  # near water's
    soft_in_feet: np.ndarray
    water: np.ndarray  # no faster than water
    water_in_feet: np.ndarray
    flat: np.ndarray  # the strength with no moveout
    best: np.ndarray  # and the largest


@kernel
def _look(contrast: Reals, strength: Reals, steps: Reals, found: Reals) -> None:
    """`steps` are in seconds a metre, if the offsets are not in feet."""
    gathers, cells, rows = contrast.shape
    for g in prange(gathers):
        for c in prange(cells):
            fast = slow = soft = soft_in_feet = water = water_in_feet = best = 0.0
            for r in prange(rows):
                best = max(best, strength[g, c, r])
                if r * steps[g] * _FASTEST_TOP < 1:
                    fast = max(fast, contrast[g, c, r])
                else:
                    slow = max(slow, contrast[g, c, r])
                if r * steps[g] * SOFT_TOP * WATER > 1:
                    soft = max(soft, contrast[g, c, r])
                if r * steps[g] * SOFT_TOP * WATER > FOOT:
                    soft_in_feet = max(soft_in_feet, contrast[g, c, r])
                if r * steps[g] * IN_WATER * WATER > 1:
                    water = max(water, contrast[g, c, r])
                if r * steps[g] * IN_WATER * WATER > FOOT:
                    water_in_feet = max(water_in_feet, contrast[g, c, r])
            found[g, 0, c] = fast
            found[g, 1, c] = slow
            found[g, 2, c] = soft
            found[g, 3, c] = soft_in_feet
            found[g, 4, c] = water
            found[g, 5, c] = water_in_feet
            found[g, 6, c] = strength[g, c, 0]
            found[g, 7, c] = best


def _metres(grid: Grid) -> float:
    return metres_per_unit(grid.farthest, grid.times[-1])


def look(evidence: Evidence) -> Array:
    """(gathers, fields of an `Overview`, cells), on the back end."""
    gathers, cells, _ = evidence.contrast.shape
    shape = gathers, len(Overview._fields), cells
    found = module_of(evidence.contrast).empty(shape, evidence.contrast.dtype)
    steps = np.array([grid.step / _metres(grid) for grid in evidence.grids])
    _look(evidence.contrast, evidence.strength, steps, found)
    return found


def water_velocity(grid: Grid, overview: Overview) -> float:
    """In the unit of the offsets: metres, feet or kilometres."""
    if _metres(grid) != 1:
        return WATER / _metres(grid)
    clear = (np.array([overview.fast, overview.slow]) - CHANCE) / (CERTAIN - CHANCE)
    fast, slow = clear.clip(0, 1).sum(axis=1)
    return WATER / FOOT if fast > max(_MOSTLY_FAST * slow, SOME_SUPPORT) else WATER


def first_clear_event(grid: Grid, overview: Overview, water: float) -> float:
    """The time of the first certain reflection from soft beds; infinite if there is none."""
    clear = (overview.soft_in_feet if water > WATER else overview.soft) > CERTAIN
    return float(grid.times[clear.argmax()]) if clear.any() else np.inf


def events_in_water(grid: Grid, overview: Overview, water: float) -> np.ndarray:
    """The times of the events that are as slow as water."""
    return grid.times[(overview.water_in_feet if water > WATER else overview.water) > CHANCE]


def starts_in_water(grid: Grid, overview: Overview, water: float, first: float) -> bool:
    """Whether the reflection at the time `first` is about as slow as water."""
    soft = overview.soft_in_feet if water > WATER else overview.soft
    return bool((soft[np.abs(grid.times - first) < _AT_ONCE * grid.period] > CHANCE).any())


def is_flat(grid: Grid, overview: Overview, water: float, first_cell: int) -> bool:
    """Whether the early events, which should curve the most, have no moveout."""
    reach = np.minimum(grid.farthest / water, grid.times)
    curved = np.hypot(grid.times, reach) - grid.times > _CURVED * grid.period
    curved[:first_cell] = False
    threshold = np.exp((CHANCE + CERTAIN) / 2)
    clear = np.flatnonzero(curved & (overview.best > threshold))
    early = clear[: max(clear.size // 2, 3)]
    flat = overview.flat[early] > np.maximum(threshold, 0.5 * overview.best[early])
    return bool(flat.size >= 2 and flat.sum() > _MOSTLY_FLAT * flat.size)

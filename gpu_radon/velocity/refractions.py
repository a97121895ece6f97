"""Keeping refractions out of a trend.

Under shallow water a head wave stacks along an early, fast hyperbola. No reflection can: its RMS
velocity is limited by the time that it has spent below the sea floor.
"""

from __future__ import annotations

import numpy as np

from ..backends.loops import Reals, kernel, prange, rise
from ..core.arrays import Array, module_of
from .evidence import WATER, Evidence
from .scoring import CERTAIN, CHANCE, FASTEST_ROCK, Search, Searches

# The most that the beds' mean velocity reaches. Over harder rock the trend is safely slow.
_AT_THE_SEA_FLOOR = 2600.0  # m/s
_PER_SECOND = 2500.0  # m/s more
_SHALLOW = 0.5  # of the direct wave's time at the farthest trace; in deeper water they hardly show
_DIP = 1.2  # times that: what 33° of dip makes of a stacking velocity


@kernel
def _hide(contrast: Reals, fastest: Reals, hidden: Reals) -> None:
    gathers, cells, rows = contrast.shape
    for g in prange(gathers):
        for c in prange(cells):
            most = 0.0
            for r in range(min(int(fastest[g, c]), rows)):
                most = max(most, contrast[g, c, r])
                contrast[g, c, r] = 0.0
            hidden[g, c] = rise(most, CHANCE, CERTAIN)


def hide(scans: Evidence, searches: list[Search], under_water: list[bool]) -> Array:
    """Clear such events from the scans. Gives (gathers, cells): how clear a one each cell had."""
    where = Searches.of(searches)
    floors = np.c_[[one.first for one in searches]]
    times = where.times.clip(floors + 1e-6)
    beds = (_AT_THE_SEA_FLOOR + _PER_SECOND * (times - floors)) / WATER
    speeds = np.sqrt((floors + beds**2 * (times - floors)) / times)
    speeds *= _DIP * np.c_[[one.water for one in searches]]
    limited = (beds < FASTEST_ROCK / WATER) & (where.times > floors) & np.c_[under_water]
    crossings = np.c_[[one.grid.farthest / one.water for one in searches]]
    limited &= floors < _SHALLOW * crossings
    hidden = module_of(scans.contrast).empty(times.shape, scans.contrast.dtype)
    _hide(scans.contrast, limited / (speeds * where.steps[:, None]), hidden)
    return hidden

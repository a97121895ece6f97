"""Control events: those that can only be primaries, whatever any velocity function says.

A multiple is slower than the primaries above it. So any clear event that is not is a primary.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..velocity.events import FastestEvents
from ..velocity.overview import IN_WATER

# In a panel, shares of the largest energy within `_AROUND` periods
_NOTABLE = 0.03  # for a possible source of multiples
_CLEAR = 0.2  # for a control
_AROUND = 11
_AUDIBLE = 1e-3  # of a panel's largest energy; below it is the silence between events

_FORESIGHT = 1.25  # times an event's time, up to which later ones are compared with it
_LEAD = 2  # periods by which a source may seem to follow its multiple
_AS_FAST = 0.4  # periods of moveout within which an event counts as the fastest
_SEEN = 0.9  # of the spread, over which a control must be in the record


class Controls(NamedTuple):
    """Primaries of one gather, in order of time."""

    times: np.ndarray
    curvatures: np.ndarray  # 1/v² for hyperbolas
    reach: float = np.inf  # the offset up to which they follow those curves


def _record_setters(events: FastestEvents) -> Controls:
    t = events.times
    cells = np.flatnonzero(np.isfinite(events.clear))
    sources = np.flatnonzero(np.isfinite(events.notable))
    times = t[cells, None]
    # A later event counts too, at the least velocity that a hard layer could lead up to it from.
    later = np.maximum(t[sources] / np.maximum(times + _LEAD * (t[-1] - t[0]) / t.size, 1e-30), 1)
    rivals = np.where(later < _FORESIGHT, events.notable[sources] * later**2, np.inf)
    records = rivals.min(axis=1, initial=np.inf)
    leading = (events.clear[cells] - records) * events.sensitivity[cells] < _AS_FAST
    return Controls(t[cells[leading]], events.clear[cells[leading]])


def in_scan(events: FastestEvents | None, water: float) -> Controls:
    """The controls of a gather with hyperbolic moveout."""
    if events is None:
        return Controls(np.zeros(0), np.zeros(0))
    found = _record_setters(events)
    in_rock = found.curvatures < (IN_WATER * water) ** -2
    # An event that the record's end cuts short has no reliable velocity.
    reach = np.minimum((_SEEN * events.farthest) ** 2 * found.curvatures, found.times**2)
    kept = in_rock & (found.times**2 + reach < events.times[-1] ** 2)
    return Controls(found.times[kept], found.curvatures[kept], events.reach)


def in_panel(
    energy: np.ndarray, sensitivity: np.ndarray, curvatures: np.ndarray, times: np.ndarray
) -> Controls:
    """The controls of a flattened gather, from its Radon panel in cells of a period."""
    order = curvatures.argsort()
    energy = ndimage.convolve1d(energy[order], [0.25, 0.5, 0.25], axis=0, mode="constant")
    level = ndimage.maximum_filter1d(energy.max(axis=0), _AROUND)
    share = energy / np.maximum(level, _AUDIBLE * energy.max() + 1e-30)
    peaks = share * (share >= ndimage.maximum_filter1d(share, 3, axis=0))
    rows = curvatures[order, None]
    notable = np.where(peaks > _NOTABLE, rows, np.inf).min(axis=0)
    clear = np.where(peaks > _CLEAR, rows, np.inf).min(axis=0)
    return _record_setters(FastestEvents(times, notable, clear, sensitivity))

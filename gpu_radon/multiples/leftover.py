"""How much of the multiples' energy stays, as the stacks along slow curves tell.

The curves run from the first peg-leg of the primaries to the velocity of water. Those that stack
well above chance in the data are multiples, and what they still stack in the output is left.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..signal.curve_stacks import CurveTable, within_stretch
from ..velocity.trend import Trend, below_first_multiple, curvature, one_period, peg_leg
from .stacks import PrimaryStacks

_CURVES = np.linspace(0, 1, 6)
_EVERY = 2  # cells; a pulse spans several
_REACH = 1.0  # (x / v τ)², as in the scan
# Periods of moveout behind the primaries
_APART = 1.0  # the least at which a stack does not hold the primaries
_FLAT_SLOWEST = 7.0
_RESOLVED = 0.3  # the usual peg-leg that lags less cannot be told from its parent
_LEAKED = 0.15  # of the primaries' stack: so much may be their own, on the slow curves
_FEWEST = 1.0  # stacks that count


def _curves(trend: Trend, times: np.ndarray) -> np.ndarray | None:
    """(cells, curves); None where multiples cannot be told by their moveout."""
    if not (trend.usable and trend.marine):
        return None
    times = times.clip(trend.period)
    primary, step = curvature(trend, times), one_period(trend, times)
    first = primary + _APART * step
    last = primary + _FLAT_SLOWEST * step if trend.velocity is None else trend.water**-2
    if trend.velocity is not None and trend.sea_floor is not None:
        own = peg_leg(trend, times, primary)
        below = times > (trend.layer.first_multiple or 0)
        if not below.any() or np.median(((own - primary) / step)[below]) < _RESOLVED:
            return None
        first = np.maximum(first, own)
    return first[:, None] + np.maximum(last - first, 0)[:, None] * _CURVES


def sums(stacks: PrimaryStacks, times: np.ndarray, trends: Sequence[Trend]) -> Array:
    """For `share`, once they are on the host. `times` are (gathers, cells)."""
    times = times[:, ::_EVERY]
    curvatures, limits = np.zeros((2, *times.shape, _CURVES.size))
    ellipses = np.zeros(curvatures.shape, complex)
    for g, trend in enumerate(trends):
        if (own := _curves(trend, times[g])) is not None:
            curvatures[g] = own
            limits[g] = within_stretch(times[g, :, None], own * bool(trend.velocity), _REACH)
            limits[g] *= below_first_multiple(times[g], [trend]).T > 0
            if trend.ellipses:
                ellipses[g] = trend.ellipses.at(times[g], own.T).T
    return stacks.of_clear_events(times, CurveTable(curvatures, limits, ellipses))


def share(found: np.ndarray, trend: Trend, primaries: float) -> float | None:
    """`primaries` is the power of the stack along them."""
    given, kept, count = found.tolist()
    seen = trend.layer.repeats or given > _LEAKED * primaries
    return min(kept / given, 1.0) if count >= _FEWEST and seen else None

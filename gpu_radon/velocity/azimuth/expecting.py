"""Where a bin's primaries lie among the curvatures, and where its multiples begin."""

import numpy as np

from ...backends.protocol import SCAN_REACH
from ..picking import Trend
from ..prior import Prior
from .following import Expected
from .search import APERTURE

# In periods of moveout from the primaries
_FASTER = 1.5
_SLOWER = 0.45  # at least; a fit tells nothing closer apart
_SLOWER_FLAT = 1.2  # with no water layer to go by; such gathers are cut about there
_OF_THE_GAP = 0.45  # to the first peg-leg


def from_trend(
    t: np.ndarray, trend: Trend, prior: Prior, period: float, farthest: float
) -> Expected:
    assert trend.function is not None
    t = np.maximum(t, period)
    primary = np.interp(t, *trend.function) ** -2
    reach = np.minimum(farthest**2, SCAN_REACH * t**2 / primary)
    one_period = 2 * period * np.sqrt(t**2 + reach * primary) / reach
    slower = _SLOWER_FLAT * one_period
    if trend.sea_floor is not None:
        gap = trend.peg_leg(t, primary) - primary
        slower = np.maximum(_OF_THE_GAP * gap, _SLOWER * one_period)
    limits = primary - _FASTER * one_period, primary + slower
    return Expected(t, *limits, prior.shapes)


def flat_unit(periods: np.ndarray, farthest: np.ndarray) -> np.ndarray:
    """The unit of curvature for flattened gathers, in which the search takes the whole spread."""
    return APERTURE * periods / np.maximum(farthest, 1e-30) ** 2


def when_flat(t: np.ndarray, unit: float) -> Expected:
    one_period = np.full(t.size, unit / APERTURE)
    limits = -2 * _FASTER * one_period, _SLOWER_FLAT * one_period
    return Expected(t, *limits, None)

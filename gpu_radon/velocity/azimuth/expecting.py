"""Where a bin's primaries lie among the curvatures, and where its multiples begin."""

import numpy as np

from ..prior import Shapes
from ..trend import Trend, boundary, curvature, one_period
from .following import Expected
from .search import APERTURE

# Periods of moveout ahead of the trend. A migration's velocity may be further off than a scan's.
_FASTER = 1.5
_FASTER_IF_FLAT = 3.0


def from_trend(t: np.ndarray, trend: Trend, nearby: Shapes | None) -> Expected:
    flat = trend.velocity is None
    t = t if flat else np.maximum(t, trend.period)
    fastest = curvature(trend, t) - (_FASTER_IF_FLAT if flat else _FASTER) * one_period(trend, t)
    return Expected(t, fastest, boundary(trend, t), nearby)


def flat_unit(periods: np.ndarray, farthest: np.ndarray) -> np.ndarray:
    """The unit of curvature for flattened gathers, in which the search takes the whole spread."""
    return APERTURE * periods / np.maximum(farthest, 1e-30) ** 2

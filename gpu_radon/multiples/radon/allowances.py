"""Where a multiple may be stronger than its parents predict."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import ratio
from ...operators.filters import ramp
from ...velocity.overview import IN_WATER
from ...velocity.trend import Trend
from .cells import BINS, Cells
from .panel import Panel

_AROUND_A_BOUNCE = 1.0, 3.0  # periods before and after its onset that a multiple takes up
SCATTER = 6.0  # times the prediction: what interference and AVO can make of a multiple
_PER_WIDER = 3  # and times this power of its spread over its parent's; wide angles are strong
_MOST_WIDER = 3
_OVER_LAYERS = 0.04, 0.07  # misfits; beyond them, structure is the likelier cause


def sea_floor_multiples(
    cells: Cells,
    times: np.ndarray,
    bounces: np.ndarray,
    periods: np.ndarray,
    trends: Sequence[Trend],
) -> np.ndarray:
    """(gathers, cells): the first bin that is as slow as water, where the sea floor repeats.

    These need no other parent. A mute leaves the sea floor too few traces to predict them from.
    """
    since = (times + _AROUND_A_BOUNCE[0] * periods) % bounces
    due = (since < sum(_AROUND_A_BOUNCE) * periods) & np.c_[[one.layer.repeats for one in trends]]
    slowest = np.c_[[(IN_WATER * one.water) ** -2 for one in trends]]
    return np.where(due, (cells.curvatures < slowest).sum(axis=1, keepdims=True), BINS)


def leeway_of(
    panel: Panel, cells: Cells, times: np.ndarray, bounces: np.ndarray, misfits: np.ndarray
) -> np.ndarray:
    """(gathers, cells): how many times its prediction a multiple may be.

    A shallow parent shows only at near offsets, and says little of its multiple's strength beyond.
    """
    earlier = [
        np.interp(t, panel.t, own) for t, own in zip(times - bounces, panel.spread, strict=True)
    ]
    wider = ratio(cells.take(panel.spread), np.array(earlier)).clip(1, _MOST_WIDER)
    return SCATTER * wider ** (_PER_WIDER * (1 - ramp(misfits, *_OVER_LAYERS))[:, None])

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
_RINGING = 6.0  # periods that the first may last, with an air gun's bubble
# Of the way from the primaries' curvature to water's. Dip makes the first multiple so much faster.
_TOWARDS_WATER = 0.6
# That holds only in so many periods of water, and with its curvature so many times the primaries'.
_DEEP = 15
_APART = 1.8
PULSE_CENTRE = 0.6  # periods from time zero
SCATTER = 6.0  # times the prediction: what interference and AVO can make of a multiple
_PER_WIDER = 3  # and times this power of its spread over its parent's; wide angles are strong
_MOST_WIDER = 3
_OVER_LAYERS = 0.04, 0.07  # misfits; beyond them, structure is the likelier cause


def in_a_bounce(since: np.ndarray, period: np.ndarray | float) -> np.ndarray:
    """Whether a multiple of the sea floor takes up these times `since` its onset."""
    return (since > -_AROUND_A_BOUNCE[0] * period) & (since < _AROUND_A_BOUNCE[1] * period)


def sea_floor_multiples(
    cells: Cells,
    times: np.ndarray,
    bounces: np.ndarray,
    periods: np.ndarray,
    primary: np.ndarray,
    trends: Sequence[Trend],
) -> np.ndarray:
    """(gathers, cells): the first bin that is nearly as slow as water, where the sea floor repeats.

    These need no other parent. A mute leaves the sea floor too few traces to predict them from.
    """
    lead = _AROUND_A_BOUNCE[0] * periods
    due = in_a_bounce((times + lead) % bounces - lead, periods)
    water = np.c_[[one.water**-2 for one in trends]]
    first = (times > 2 * bounces - lead) & (times < 2 * bounces + _RINGING * periods)
    first &= (bounces > _DEEP * periods) & (water > _APART * primary)
    due |= first
    smeared = np.where(first, primary + _TOWARDS_WATER * (water - primary), water)
    nearest = np.minimum(smeared, water / IN_WATER**2)
    firsts = (cells.curvatures[:, None] < nearest[..., None]).sum(axis=2)
    return np.where(due & np.c_[[one.layer.repeats for one in trends]], firsts, BINS)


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

"""What a long spread changes in the fit: its recipe, and an η for the whole panel.

Water is isotropic and has one velocity, so an event that stays in it is a hyperbola. The more of
its time a multiple spends in the beds, the nearer it is to the primaries in velocity and in η.
"""

from collections.abc import Sequence

import numpy as np

from ...operators.bent import Bends
from ...velocity.bending import anchored
from ...velocity.picking import Trend

_NOISY = 0.5  # of the near traces: beyond it, a longer fit mostly fits noise


def thorough(trends: Sequence[Trend]) -> bool:
    """Whether most of these gathers call for the recipe of long spreads."""
    votes = [trend.bend is not None and trend.bend.noise < _NOISY for trend in trends]
    return 2 * sum(votes) > len(votes)


def _own(t: np.ndarray, trend: Trend) -> tuple[np.ndarray, np.ndarray]:
    """The primaries' η and stacking velocity at the times `t`."""
    assert trend.bend is not None
    return np.interp(t, trend.bend.times, trend.bend.etas), np.interp(
        t, trend.bend.times, trend.bend.stacking
    )


def near_over_whole(t: np.ndarray, trends: Sequence[Trend]) -> np.ndarray:
    """(gathers, nt): the primaries' curvature as the controls have it, over that in the panel."""
    ratios = np.ones((len(trends), t.size))
    for g, trend in enumerate(trends):
        if trend.whole and trend.bend is not None:
            near = np.interp(t, trend.bend.times, trend.bend.near)
            whole = np.interp(t, trend.bend.times, trend.bend.stacking)
            ratios[g] = (whole / near) ** 2
    return ratios


def etas(
    times: np.ndarray,
    end: float,
    offsets: np.ndarray,
    velocities: np.ndarray,
    trends: Sequence[Trend],
    groups: list[np.ndarray],
) -> Bends:
    """For rows of these `velocities`, in bands at `times`. A group has its gathers' median."""
    etas = np.zeros((*velocities.shape, times.size))
    scales = np.ones_like(etas)
    for members in groups or np.arange(len(trends))[:, None]:
        eta, primary = np.median([_own(times, trends[g]) for g in members], axis=0)
        rows = velocities[members[0], :, None]
        sea = trends[members[0]].water
        in_beds = (rows - sea) / np.maximum(primary - sea, 1e-3 * sea)
        etas[members] = own = eta * in_beds.clip(0, 1)
        scales[members] = anchored(times, (abs(offsets[members]).max() / rows) ** 2, end, own)
    return Bends(etas, scales)

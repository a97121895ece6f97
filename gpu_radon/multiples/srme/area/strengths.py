"""Scalars for shots and channels of uneven strength, over an area."""

import numpy as np
from scipy.spatial import KDTree

from ..strengths import EVEN, MAD_TO_SIGMA, Strengths, medians
from .geometry import Area, as_points

_NEIGHBOURS = 9
_FEWEST = 8  # shots, in which a channel must keep its place behind the source


def _jumps(places: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """What is left by a plane through each value's neighbours."""
    if places.size <= _NEIGHBOURS:
        return 0 * logs
    around = KDTree(as_points(places)).query(as_points(places), _NEIGHBOURS)[1]
    away = places[around] - places[:, None]
    basis = np.concatenate([np.ones((*away.shape, 1)), as_points(away)], axis=2)
    found = logs - (np.linalg.pinv(basis, rcond=1e-4) @ logs[around, None])[:, 0, 0]
    # The earth changes faster across sail lines than a plane follows, so only more is equipment.
    return found * (MAD_TO_SIGMA * np.median(np.abs(found)) > 2 * EVEN)


def find(area: Area, amplitudes: np.ndarray) -> Strengths:
    """`amplitudes` has each trace's usual size, and zero for those that are not sound."""
    traces = np.flatnonzero((amplitudes[:-1] > 0) & (area.shots >= 0))
    shots, of_shot = np.unique(area.shots[traces], return_inverse=True)
    vectors = area.vectors[traces] / area.channel_spacing
    channels, of_channel, counts = np.unique(
        (vectors - vectors[0]).round(), return_inverse=True, return_counts=True
    )
    left = np.log(amplitudes[traces])
    rings = np.unique(np.abs(vectors).round(), return_inverse=True)[1]
    left -= medians(left, rings)[rings]
    by_shot = medians(left, of_shot)
    by_channel = medians(left - by_shot[of_shot], of_channel) * (counts >= _FEWEST)
    jumps = _jumps(area.sources[shots], by_shot), _jumps(channels, by_channel)
    scalars = np.ones(area.offsets.size, np.float32)
    scalars[traces] = np.exp(jumps[0][of_shot] + jumps[1][of_channel])
    return Strengths(scalars, *(float(one.std()) for one in jumps))

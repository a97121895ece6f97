"""The primaries of flattened gathers, which curve down where the velocity was too fast."""

import numpy as np
from scipy import ndimage

from ...velocity.tracking import cheapest_path

_REACH = -1.5, 3.0  # periods of moveout; what curves more is no error of velocity
_AROUND = 11  # cells whose largest energy sets the level
_APART = 0.7  # periods of moveout by which an event is faster than the path
_FASTER = 1.5  # cost of such an event, against the gain of one on the path: multiples are slower
_PULL = 0.05  # cost of each period of moveout in each cell: where nothing tells, flat wins
_TOLL = 1.0  # cost of a step of one period between cells


def follow(energy: np.ndarray, curvatures: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """The primaries' curvature in each cell of a panel's `energy`, (rows, cells).

    It is never negative, so that flat events stay safe. `sensitivity` is each cell's moveout in
    periods, for a unit of curvature.
    """
    order = curvatures.argsort()
    moveouts = curvatures[order] * sensitivity.max()
    near = (moveouts >= _REACH[0]) & (moveouts <= _REACH[1])
    if near.sum() < 2:
        return np.zeros(sensitivity.size)
    moveouts = moveouts[near]
    step = np.diff(moveouts).mean()
    energy = ndimage.convolve1d(energy[order], [0.25, 0.5, 0.25], axis=0, mode="constant")[near]
    level = ndimage.maximum_filter1d(energy.max(axis=0), _AROUND)
    sizes = np.sqrt(energy / (level + 1e-30))
    apart = max(round(_APART / step), 1)
    faster = np.pad(np.maximum.accumulate(sizes**2), ((apart, 0), (0, 0)))[: len(sizes)]
    costs = _FASTER * faster - sizes + _PULL * np.abs(moveouts)[:, None]
    path = cheapest_path(costs.T, _TOLL * step**2)
    return moveouts[path].clip(0) / sensitivity.max()

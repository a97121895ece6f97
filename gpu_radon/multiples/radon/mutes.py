"""The user's mutes: the share of each Radon coefficient that counts as multiple, from 0 to 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.errors import InputError


@dataclass(frozen=True)
class MoveoutMute:
    """Remove what lags behind the primary at the farthest live offset.

    Parameters
    ----------
    start, end : float
        The lags at which removal begins and is complete, in seconds or in the unit of depth.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> result = gr.demultiple(g.data, g.t, g.offsets, g.velocity, mute=gr.MoveoutMute(0.02, 0.04))
    >>> g.score(result.primaries) > 10
    True
    """

    start: float
    end: float

    def __post_init__(self) -> None:
        start, end = checks.numbers([self.start, self.end], "the mute's moveouts")
        if start >= end:
            raise InputError(f"the mute must end after it starts, unlike {start:g} to {end:g}")


@dataclass(frozen=True)
class VelocityMute:
    """Remove what is slower than a share of the primary velocity. For hyperbolas only.

    Parameters
    ----------
    low, high : float
        In per cent. All below `low` is removed, and nothing above `high`.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> result = gr.demultiple(g.data, g.t, g.offsets, g.velocity, mute=gr.VelocityMute(94, 97))
    >>> g.score(result.primaries) > 5
    True
    """

    low: float = 85.0
    high: float = 90.0

    def __post_init__(self) -> None:
        low, high = checks.numbers([self.low, self.high], "the mute's percentages")
        if not 2 < low < high:
            raise InputError(f"the mute takes rising percentages such as 85 90, not {low} {high}")


@dataclass(frozen=True)
class PolygonMute:
    """Remove what lies inside a polygon.

    Parameters
    ----------
    corners : array_like
        (corners, 2): a time in seconds, and a velocity or a curvature.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> slow = gr.PolygonMute([(0.7, 1300), (0.7, 1570), (1.6, 1700), (1.6, 1300)])
    >>> g.score(gr.demultiple(g.data, g.t, g.offsets, mute=slow).primaries) > 3
    True
    """

    corners: ArrayLike

    def __post_init__(self) -> None:
        corners = checks.numbers(self.corners, "the polygon", (2,))
        if corners.shape[1] != 2 or len(corners) < 3:
            raise InputError("the polygon needs three or more (time, parameter) corners")
        object.__setattr__(self, "corners", corners.tolist())


Mute = MoveoutMute | VelocityMute | PolygonMute
MuteFunction = Callable[[np.ndarray, np.ndarray], ArrayLike]  # of τ and the parameter

"""The user's mutes: the share of each Radon coefficient that counts as multiple, from 0 to 1."""

from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import checks, importing
from ...arrays import Array, move
from ...errors import InputError
from ...operators.filters import ramp

if TYPE_CHECKING:
    from .panel import Panel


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


def _inside(corners: ArrayLike, panel: "Panel") -> np.ndarray:
    with importing.alone:
        from matplotlib.path import Path

    points = np.stack(np.broadcast_arrays(panel.t, panel.parameters[:, None, :, None]), -1)
    inside = Path(corners).contains_points(points.reshape(-1, 2))
    if not inside.any():
        raise InputError(
            f"the polygon misses the panel: give (time, parameter) corners within "
            f"{panel.t[0]:g} to {panel.t[-1]:g} and {panel.parameters.min():g} to "
            f"{panel.parameters.max():g}"
        )
    return inside.reshape(points.shape[:-1])


def weights_of(mute: Mute | ArrayLike, panel: "Panel") -> Array:
    """Any mute, or the user's array, as weights that broadcast to the panel's models."""
    if isinstance(mute, MoveoutMute):
        return ramp(panel.lag(), float(mute.start), float(mute.end))
    if isinstance(mute, VelocityMute):
        if panel.moveout.flat:
            raise InputError("a velocity mute needs the hyperbolic kind; use a moveout mute")
        return ramp(100 * panel.relative_velocity(), float(mute.high), float(mute.low))
    if isinstance(mute, PolygonMute):
        return panel.fitter.upload(_inside(mute.corners, panel))[0]
    weights = move(checks.samples(mute, "mute"), panel.fitter.backend.xp, panel.fitter.data.dtype)
    plane = panel.shape[-2:]
    if weights.shape[-2:] != plane or weights.size not in (prod(plane), prod(panel.shape[1:])):
        raise InputError(
            f"the mute has shape {weights.shape} but the panel {plane}; fix the axis with "
            "parameters=, or edit the .mute of a result from the same gather"
        )
    return weights.reshape(1, -1, *plane)

"""The user's mute, as weights on a panel."""

from math import prod

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array, move, to_host
from ...core.errors import InputError
from ...operators.filters import ramp
from .mutes import MoveoutMute, Mute, MuteFunction, PolygonMute, VelocityMute
from .panel import Panel


def _inside(corners: ArrayLike, panel: Panel) -> np.ndarray:
    """A point is, if an odd number of edges lies at its time and below its parameter."""
    t, parameters = panel.t, panel.parameters[:, None, :, None]
    inside = np.zeros((*parameters.shape[:3], t.size), bool)
    ends = np.asarray(corners)
    for (t0, p0), (t1, p1) in zip(ends, np.roll(ends, 1, axis=0), strict=True):
        if t0 != t1:
            inside ^= ((t0 <= t) != (t1 <= t)) & (
                parameters > p0 + (t - t0) * (p1 - p0) / (t1 - t0)
            )
    if not inside.any():
        raise InputError(
            f"the polygon misses the panel: give (time, parameter) corners within "
            f"{panel.t[0]:g} to {panel.t[-1]:g} and {panel.parameters.min():g} to "
            f"{panel.parameters.max():g}"
        )
    return inside


def _of_function(mute: MuteFunction, panel: Panel) -> np.ndarray:
    weights = np.zeros((*panel.parameters.shape, panel.t.size))
    for own, parameters in zip(weights, panel.parameters, strict=True):
        shares = checks.samples(mute(panel.t[None], parameters[:, None]), "the mute's result")
        try:
            own[:] = to_host(shares)
        except ValueError:
            raise InputError(
                f"the mute gave shape {shares.shape} for a panel of {own.shape}; it takes τ as a "
                "row and the parameters as a column, and must broadcast as they do"
            ) from None
    return weights[:, None]


def weights_of(mute: Mute | MuteFunction | ArrayLike, panel: Panel, step: int) -> Array:
    """Any mute as weights that broadcast to the models. An array has `step` times their samples."""
    if callable(mute):
        return panel.fitter.upload(_of_function(mute, panel))[0]
    if isinstance(mute, MoveoutMute):
        return ramp(panel.lag(), float(mute.start), float(mute.end))
    if isinstance(mute, VelocityMute):
        if panel.moveout.flat:
            raise InputError("a velocity mute needs the hyperbolic kind; use a moveout mute")
        return ramp(100 * panel.relative_velocity(), float(mute.high), float(mute.low))
    if isinstance(mute, PolygonMute):
        return panel.fitter.upload(_inside(mute.corners, panel))[0]
    weights = move(
        checks.samples(mute, "mute")[..., ::step], panel.fitter.backend.xp, panel.fitter.data.dtype
    )
    plane = panel.shape[-2:]
    if weights.shape[-2:] != plane or weights.size not in (prod(plane), prod(panel.shape[1:])):
        raise InputError(
            f"the mute has shape {weights.shape} but the panel {plane}; fix the axis with "
            "parameters=, or edit the .mute of a result from the same gather"
        )
    return weights.reshape(1, -1, *plane)

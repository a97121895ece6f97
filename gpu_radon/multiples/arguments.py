"""The user's gathers and what they know of them, checked for the stages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.errors import InputError
from ..velocity.prior import Prior
from ..velocity.table import Function
from ..velocity.trend import Trend
from .preparation import Given

Velocity: TypeAlias = tuple[ArrayLike, ArrayLike] | float | Trend


def gathers(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    azimuths: ArrayLike | None,
    delay: float | None,
    kind: str,
) -> tuple[Given, bool]:
    """As a batch, on the times since the shot; and whether they came as one."""
    filled = checks.samples(data)
    offsets, azimuths = checks.polar(offsets, azimuths, filled.shape[:-1])
    if azimuths is not None and kind == "tan2":
        raise InputError("angle gathers take no azimuths; process each azimuth as its own gather")
    samples, times, _, distances = checks.gather(filled, t, offsets, batch=True)
    checks.spread(distances)
    batch = samples.reshape(-1, *samples.shape[-2:])
    shape = batch.shape[:2]
    turned = None if azimuths is None else np.broadcast_to(azimuths, shape)
    given = Given(batch, checks.from_shot(times, delay), np.broadcast_to(distances, shape), turned)
    return given, samples.ndim == 3


def trends(given: Any, count: int) -> list[Trend] | None:
    """One for each gather; None if `given` is neither a trend nor a list of them."""
    if isinstance(given, Trend):
        return [given] * count
    if not (isinstance(given, list | tuple) and given and all(isinstance(v, Trend) for v in given)):
        return None
    if len(given) != count:
        raise InputError(f"there are {count} gathers but {len(given)} trends")
    return list(given)


def _picks(velocity: Any, count: int, batch: bool) -> list[Function | None]:
    if velocity is None:
        return [None] * count
    if exact := trends(velocity, count):
        if len({trend.velocity is None for trend in exact}) > 1:
            raise InputError("some of the trends are of flat gathers and some are not; part them")
        return [trend.velocity for trend in exact]
    if batch and isinstance(velocity, list) and all(isinstance(v, tuple) for v in velocity):
        if len(velocity) != count:
            raise InputError(f"there are {count} gathers but {len(velocity)} velocity functions")
        return [checks.velocity_function(one) for one in velocity]
    return [checks.velocity_function(velocity)] * count


def _depths(water_depth: ArrayLike | None, count: int) -> list[float | None]:
    if water_depth is None:
        return [None] * count
    depths = checks.positive(water_depth, "water_depth", (0, 1))
    if depths.size not in (1, count):
        raise InputError(f"there are {count} gathers but {depths.size} water depths")
    return np.broadcast_to(depths, count).tolist()


def priors(
    velocity: Any, water_depth: ArrayLike | None, delay: float | None, count: int, batch: bool
) -> list[Prior]:
    known = zip(_picks(velocity, count, batch), _depths(water_depth, count), strict=True)
    return [Prior(picks, depth=depth, delay=delay) for picks, depth in known]

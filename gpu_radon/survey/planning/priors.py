"""What a file and its run know of each gather before it is analysed."""

from collections.abc import Callable

import numpy as np

from ...io.reader import Gather
from ...velocity.arrivals import NEAR_TRACES
from ...velocity.prior import GIVEN, HEADER, Prior

WaterDepth = float | str | None  # a number, or the header that holds it
Nearby = Callable[[int, Prior], Prior]  # adds what the neighbours of a gather show


def no_neighbours(number: int, prior: Prior) -> Prior:
    return prior


def depth_in_headers(gather: Gather) -> float | None:
    """Under the nearest traces, whose sources and receivers flank the midpoint."""
    depths = gather.water_depths[np.abs(gather.offsets).argsort(kind="stable")[:NEAR_TRACES]]
    return float(depths[depths > 0].mean()) if (depths > 0).any() else None


def completed(prior: Prior, gather: Gather, water_depth: WaterDepth) -> Prior:
    """With what the headers say. Depths that the user did not name are a second opinion."""
    if water_depth is not None and not isinstance(water_depth, str):
        return prior._replace(depth=water_depth, depth_source=GIVEN)
    stated = water_depth is not None
    return prior._replace(depth=depth_in_headers(gather), depth_source=HEADER, depth_stated=stated)

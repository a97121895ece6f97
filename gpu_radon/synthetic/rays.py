"""A few thick beds, modelled by tracing each primary and multiple as a ray of its own."""

from collections.abc import Iterator
from math import factorial, prod

import numpy as np

from .earth import WATER_VELOCITY, Earth
from .wavelets import events

_WEAKEST = 3e-4  # product of reflection coefficients below which a multiple is left out
_RAYS = 1200  # from just off the vertical to just short of grazing
_TURNING = 0.02  # cosine below which a ray does not cross a layer
_NEVER = 1e3  # s: the arrival at an offset that no ray reaches


def _paths(
    times: np.ndarray, strengths: np.ndarray, end: float, path: tuple[int, ...] = ()
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Sets of reflectors that a wave can visit via the surface, and in how many orders."""
    for layer in range(path[-1] if path else 0, times.size):
        longer = (*path, layer)
        orders = factorial(len(longer)) / prod(factorial(longer.count(n)) for n in set(longer))
        strong = not path or orders * np.abs(strengths[list(longer)]).prod() > _WEAKEST
        if strong and times[list(longer)].sum() < end:
            yield longer, orders
            yield from _paths(times, strengths, end, longer)


def trace_rays(
    earth: Earth, t: np.ndarray, x: np.ndarray, line_source: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The data and the primaries (traces, samples) at offsets `x`, with no gain."""
    speeds = earth.speeds

    # Every quantity as (layers, ray parameters); a path's is the sum or product over its legs.
    p = np.sin(np.linspace(1e-4, 0.4999 * np.pi, _RAYS)) / WATER_VELOCITY
    factor, sines = earth.bending(p)
    cosines = np.sqrt(1 - sines + 0j).conj()
    impedances = (speeds * earth.densities)[:, None] / cosines
    bounce = np.diff(impedances, axis=0) / (impedances[1:] + impedances[:-1])
    bounce[1:] *= np.cumprod(1 - bounce**2, axis=0)[:-1]
    legs = earth.spans[:, None] / np.where(cosines.real > _TURNING, cosines.real, np.nan)
    travel = np.cumsum(legs * (1 + sines * (factor - 1)), axis=0)
    reach = np.cumsum(legs * speeds[:, None] ** 2 * p * factor**2, axis=0)

    arrivals = []
    amplitudes = []
    primary = []
    for path, orders in _paths(earth.times[:-1], bounce[:, 0].real, t[-1]):
        layers = list(path)
        distance = reach[layers].sum(axis=0)
        real = np.isfinite(distance)
        distance = distance[real]
        cosine = cosines[0, real].real
        spreading = np.gradient(distance, p[real]) * (1 if line_source else distance / p[real])
        size = -orders * (-bounce[layers]).prod(axis=0)[real] / cosine / np.sqrt(spreading)
        time = travel[layers].sum(axis=0)[real]
        arrivals.append(np.interp(np.abs(x), distance, time, right=_NEVER))
        amplitudes.append(np.interp(np.abs(x), distance, size))
        primary.append(len(path) == 1)
    every_time = np.array(arrivals)
    every_size = np.array(amplitudes)
    return events(t, every_time, every_size), events(t, every_time[primary], every_size[primary])

"""What a gather's neighbours say its velocities, its water layer and its ellipses should be."""

import numpy as np
from scipy.spatial import KDTree

from .prior import ASSUMED, DATA, NEIGHBOURS, Shapes, WaterLayer
from .table import Function
from .trend import Trend

_VOTERS = 5  # the gather and its nearest; their median drops two mistakes
_QUORUM = 3
_LEVEL = 0.1  # of their time: sea floors that differ more say nothing of the one between them


def _under_other_water(voter: Trend, own: Trend) -> Function:
    """A neighbour's function with its water layer replaced by the gather's own.

    On a slope, the same beds under more water have a lower RMS velocity at every time.
    """
    assert voter.velocity is not None
    times, velocities = voter.velocity
    if voter.sea_floor is None or own.sea_floor is None:
        return times, velocities
    more = own.sea_floor - voter.sea_floor
    later = np.maximum(times + more, 1e-3 * times)
    squares = (velocities**2 * times + own.water**2 * more) / later
    return later, np.sqrt(np.maximum(squares, velocities.min() ** 2))


def consensus(places: np.ndarray, trends: list[Trend]) -> list[Function]:
    """For each gather, the median of the trends around it; of an even number, the lower.

    It is only a guide: the gather's own scan has the last word.
    """
    points = places.reshape(len(places), -1)
    nearest = KDTree(points).query(points, np.arange(min(_VOTERS, len(points))) + 1)[1]
    guides = []
    for own, voters in zip(trends, nearest, strict=True):
        assert own.velocity is not None
        times = own.velocity[0]
        votes = [np.interp(times, *_under_other_water(trends[n], own)) for n in voters]
        guides.append((times, np.quantile(votes, 0.5, axis=0, method="lower")))
    return guides


def _agreed(voters: list[WaterLayer]) -> WaterLayer:
    """`voters` come nearest first. Only a sea floor whose multiple was seen has a vote."""
    zeros = [one.time_zero for one in voters if one.time_zero_source == DATA]
    floors = [one.sea_floor for one in voters if one.repeats and one.sea_floor][:_QUORUM]
    level = len(floors) == _QUORUM and np.ptp(floors) < _LEVEL * min(floors)
    return WaterLayer(
        float(np.median(floors)) if level else None,
        NEIGHBOURS,
        *((float(np.median(zeros)), NEIGHBOURS) if len(zeros) >= _QUORUM else (0.0, ASSUMED)),
        certain=True,
    )


def _voters(known: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different sets of nearest `known` places, and which of them each place has."""
    tree = KDTree(known.reshape(len(known), -1))
    nearest = tree.query(places.reshape(len(places), -1), np.arange(min(_VOTERS, len(known))) + 1)
    sets, which = np.unique(nearest[1], axis=0, return_inverse=True)
    return sets, which.ravel()


def nearby_layers(
    known: np.ndarray, layers: list[WaterLayer], places: np.ndarray
) -> list[WaterLayer]:
    """For each of the `places`, what the `layers` at the nearest `known` ones agree on."""
    sets, which = _voters(known, places)
    agreed = [_agreed([layers[n] for n in voters]) for voters in sets]
    return [agreed[n] for n in which]


def nearby_shapes(
    known: np.ndarray, times: np.ndarray, shapes: np.ndarray, places: np.ndarray
) -> list[Shapes | None]:
    """The same for (known, 2, times) `shapes` of ellipses, which are zero for circles."""
    sets, which = _voters(known, places)
    medians = (np.median(shapes[n].real, 0) + 1j * np.median(shapes[n].imag, 0) for n in sets)
    agreed = [(times, one) if one.any() else None for one in medians]
    return [agreed[n] for n in which]

"""The ellipses of a bin's primaries and multiples.

The moveout at azimuth φ is x² (q + Re w̄u). The direction u is exp(2iφ) less its mean over the bin,
so the curvature q is that of the traces as they lie, and the complex w is an ellipse.
The shape w / q of a hyperbola changes only from bed to bed, so that is what is kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

Ellipse: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]  # times, sizes and azimuths

# The spread of the directions: 0.7 for all azimuths, and 0.12 for ±6°. Below it, the steepest
# ellipse that is looked for changes the moveout by 2 %.
_NARROW = 0.12
FEWEST_TRACES = 16  # an event has four unknowns, and its stack must still stand above chance


class Directions(NamedTuple):
    """Of one bin's traces, in the batch's order."""

    turns: np.ndarray  # exp(2iφ), and `mean` where the azimuth is unknown
    mean: complex  # weighted as the moveout is

    @classmethod
    def of(cls, azimuths: np.ndarray | None, distances: np.ndarray) -> Directions | None:
        """None without the coverage for an ellipse. Dead traces have infinite `distances`."""
        if azimuths is None:
            return None
        known = np.isfinite(azimuths) & np.isfinite(distances)
        if known.sum() < FEWEST_TRACES or not distances[known].any():
            return None
        turns = np.exp(2j * np.radians(np.nan_to_num(azimuths)))
        weights = np.where(known, distances, 0) ** 4
        mean = np.average(turns, weights=weights)
        # Along a streamer the azimuth follows the offset, and a hyperbola absorbs its effect.
        ranked = np.flatnonzero(known)[distances[known].argsort()]
        steps = np.average(np.abs(np.diff(turns[ranked])) ** 2, weights=weights[ranked[1:]]) / 2
        if min(np.average(np.abs(turns - mean) ** 2, weights=weights), steps) < _NARROW**2:
            return None
        return cls(np.where(np.isfinite(azimuths), turns, mean), complex(mean))

    @property
    def centred(self) -> np.ndarray:
        return self.turns - self.mean


class Outliers(NamedTuple):
    """Multiples with a shape of their own."""

    times: np.ndarray
    curvatures: np.ndarray
    shapes: np.ndarray
    widths: np.ndarray  # how far from each its shape holds, in curvature
    length: float  # and in time


class Ellipses(NamedTuple):
    """One bin's. Curves up to the `boundary` have the primaries' shape."""

    mean: complex  # the direction that q holds for; see `Directions`
    times: np.ndarray
    shapes: np.ndarray  # (2, times), complex: of the primaries and of the multiples
    boundary: np.ndarray
    unit: float | None  # what w is a share of in flattened gathers, whose q is near zero
    outliers: Outliers | None = None

    def shape(self, times: np.ndarray, slow: bool = False) -> np.ndarray:
        return np.interp(times, self.times, self.shapes[int(slow)])

    def of_kind(self, times: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """The shape of the primaries or of the multiples, whichever has these curvatures."""
        slow = curvatures > np.interp(times, self.times, self.boundary)
        return np.where(slow, self.shape(times, slow=True), self.shape(times))

    def at(self, times: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """w at (n,) `times`, and `curvatures` that broadcast to (rows, n)."""
        shapes = self.of_kind(times, curvatures)
        if self.outliers is not None:
            odd, rows = self.outliers, np.broadcast_to(curvatures, shapes.shape)
            nearest = np.ones(shapes.shape)
            for n, (time, curvature) in enumerate(zip(odd.times, odd.curvatures, strict=True)):
                near = np.abs(times - time) < odd.length + np.ptp(times[:2]) / 2
                away = np.abs(rows[:, near] - curvature) / odd.widths[n]
                away += rows[:, near] <= np.interp(time, self.times, self.boundary)
                shapes[:, near] = np.where(away < nearest[:, near], odd.shapes[n], shapes[:, near])
                nearest[:, near] = np.minimum(away, nearest[:, near])
        return shapes * (self.unit or curvatures)

    def of_primaries(self, times: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """w for events that are known to be primaries."""
        return self.shape(times) * (self.unit or curvatures)

    def directions(self, azimuths: np.ndarray) -> np.ndarray:
        """u, and zero where the azimuth is unknown."""
        return np.nan_to_num(np.exp(2j * np.radians(azimuths)) - self.mean)

    def factors(self, azimuths: np.ndarray, times: np.ndarray, slow: bool = False) -> np.ndarray:
        """(traces, times): 1/v² along each azimuth, over its mean."""
        return 1 + (self.shape(times, slow).conj() * self.directions(azimuths)[:, None]).real

    def effective(
        self, offsets: np.ndarray, azimuths: np.ndarray, slow: bool = False
    ) -> np.ndarray:
        """The distances at which a circle has the moveout of the usual shape."""
        return np.abs(offsets) * np.sqrt(
            np.median(self.factors(azimuths, self.times, slow), axis=1)
        )

    def described(self, slow: bool) -> Ellipse:
        """As a result has it."""
        shapes = self.shapes[int(slow)]
        sizes = 2 * np.abs(shapes)
        if self.unit is None:
            sizes /= 1 - (shapes.conj() * self.mean).real + np.abs(shapes)
        return self.times, sizes * (self.unit or 1), np.degrees(np.angle(-shapes)) / 2 % 180

    def with_described(self, slow: bool, ellipse: Ellipse) -> Ellipses:
        """The inverse of `described`."""
        times, sizes, azimuths = ellipse
        turns = np.exp(2j * np.radians(azimuths))
        radii = sizes / (
            2 * self.unit if self.unit else 2 - sizes * (1 + (turns.conj() * self.mean).real)
        )
        shapes = self.shapes.copy()
        shapes[int(slow)] = np.interp(self.times, times, -radii * turns)
        return self._replace(shapes=shapes, outliers=None if slow else self.outliers)


def centred(directions: Sequence[Directions | None], traces: int) -> np.ndarray:
    """(gathers, traces): u, and zero for a bin without the coverage."""
    return np.array([one.centred if one else np.zeros(traces, complex) for one in directions])

"""The families of curves that a gather is fitted with.

A moveout owns all that depends on the curve: its operator, the axis that suits a gather, and how
far a coefficient lags behind the primary. Every family is linear in a curvature q, which is 1/v²
for hyperbolas, and in a spread, which is x² or tan²γ.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, module_of
from ..core.jit import compiled
from ..operators.base import Radon
from ..operators.curves import HyperbolicRadon, ParabolicRadon, TangentSquaredRadon
from ..signal.statistics import GatherStatistics
from .axes import even_rows, slowest_multiple
from .presets import Recipe

_SHORTEST_SPREAD = 0.0025  # of the whole, so that muted times still have some moveout
_FIRST_ARRIVAL = 3  # periods after it, from which the traces' beginnings are taken for a mute

_POST_CRITICAL = 2  # beyond this many times its own time, a reflection follows no hyperbola
_SHALLOW = 0.15  # share of the record whose fine moveout does not set the step between rows
_FASTEST = 0.25  # of the primary's curvature, which is twice its velocity
_DIFFRACTED_BELOW = 0.8  # of the primary velocity; faster shifted curves absorb primaries

_FLAT_RANGE = -4, 32  # periods of moveout, for gathers whose primaries are flat
_FLAT_SHORTEST = 4  # periods that even a short record's axis reaches
_DIFFRACTED_LAG = 2.5  # periods; flatter shifted curves absorb primaries


class Axis(NamedTuple):
    """One gather's rows, and curves that say at each τ how to read them."""

    curvatures: np.ndarray  # (rows,)
    primary: np.ndarray  # the primaries' curvature
    spread: np.ndarray  # at the primaries' farthest live trace
    lowest: np.ndarray  # the least curvature that is fitted
    lowest_shifted: np.ndarray  # the same for shifted apexes
    nearest: float  # the spread at the nearest live trace


class Moveout(ABC):
    operator: type[Radon]
    flat: bool  # whether the primaries have no curvature

    @abstractmethod
    def parameters(self, curvatures: np.ndarray) -> np.ndarray:
        """What the operator takes for these curvatures."""

    @abstractmethod
    def curvatures(self, parameters: np.ndarray) -> np.ndarray:
        """The inverse of `parameters`."""

    @abstractmethod
    def lag(self, t: Array, curvature: Array, primary: Array, spread: Array) -> Array:
        """By how long a curve arrives after the primary of the same τ, at `spread`."""

    @abstractmethod
    def lagging_by(self, t: Array, lag: Array, primary: Array, spread: Array) -> Array:
        """The curvature that has this `lag`."""

    @abstractmethod
    def sensitivity(self, t: Array, curvature: Array, spread: Array) -> Array:
        """The derivative of `lag` by the curvature."""

    @abstractmethod
    def axis(
        self,
        t: np.ndarray,
        offsets: np.ndarray,
        velocity: np.ndarray,
        statistics: GatherStatistics,
        recipe: Recipe,
    ) -> Axis:
        """The axis for one gather, whose primaries have `velocity` at each time."""

    def _live_spreads(self, offsets: np.ndarray, statistics: GatherStatistics) -> np.ndarray:
        spreads = self.operator.spread(offsets)
        live = spreads * np.isfinite(statistics.first)
        return live if live.any() else spreads

    def _nearest(self, offsets: np.ndarray, statistics: GatherStatistics) -> float:
        live = self.operator.spread(offsets)[np.isfinite(statistics.first)]
        return float(live.min()) if live.size else 0.0


@compiled()
def _reached(
    t: np.ndarray, primary: np.ndarray, spreads: np.ndarray, firsts: np.ndarray
) -> np.ndarray:
    """At each τ, the largest spread at which the primary is live and not post-critical."""
    farthest = np.zeros(t.size)
    for j in range(spreads.size):
        first = np.sign(firsts[j]) * firsts[j] ** 2
        for k in range(t.size):
            square = np.sign(t[k]) * t[k] ** 2 + spreads[j] * primary[k]
            if square >= first and (primary[k] == 0 or square <= (_POST_CRITICAL * t[k]) ** 2):
                farthest[k] = max(farthest[k], spreads[j])
    return farthest


def _farthest(
    primary: np.ndarray, spreads: np.ndarray, t: np.ndarray, statistics: GatherStatistics
) -> np.ndarray:
    """At each τ, the spread over which a primary of this curvature is seen."""
    farthest = _reached(t, primary, spreads, statistics.first)
    farthest = np.maximum(farthest, _SHORTEST_SPREAD * spreads.max())
    # The silence above the first event is no mute, and must not shorten the spread.
    begun = statistics.first.min() + _FIRST_ARRIVAL * statistics.period
    first = min(int(t.searchsorted(begun)), t.size - 1)
    farthest[:first] = farthest[first]
    return farthest


class Hyperbolic(Moveout):
    """t² = τ² + q x², with q = 1/v²."""

    operator = HyperbolicRadon
    flat = False

    def parameters(self, curvatures: np.ndarray) -> np.ndarray:
        return np.maximum(curvatures, 1e-30) ** -0.5

    def curvatures(self, parameters: np.ndarray) -> np.ndarray:
        return 1 / (parameters * parameters)

    def lag(self, t: Array, curvature: Array, primary: Array, spread: Array) -> Array:
        xp = module_of(t)
        return xp.sqrt(t * t + curvature * spread) - xp.sqrt(t * t + primary * spread)

    def lagging_by(self, t: Array, lag: Array, primary: Array, spread: Array) -> Array:
        return primary + lag * (2 * (t * t + primary * spread) ** 0.5 + lag) / spread

    def sensitivity(self, t: Array, curvature: Array, spread: Array) -> Array:
        return spread / (2 * (t * t + curvature * spread) ** 0.5)

    def axis(
        self,
        t: np.ndarray,
        offsets: np.ndarray,
        velocity: np.ndarray,
        statistics: GatherStatistics,
        recipe: Recipe,
    ) -> Axis:
        primary = self.curvatures(velocity)
        spreads = self._live_spreads(offsets, statistics)
        spread = _farthest(primary, spreads, t, statistics)
        one_period = statistics.period / self.sensitivity(t, primary, spread)
        step = recipe.step * one_period[int(np.ceil(_SHALLOW * (t.size - 1))) :].min()
        # On short spreads a share of the velocity is too little moveout to hold a primary.
        lowest = np.minimum(primary / recipe.fastest**2, primary - one_period)
        lowest = np.maximum(lowest, _FASTEST * primary)
        highest = slowest_multiple(velocity.min(), recipe.slowest) ** -2
        rows = even_rows(lowest.min(), highest, step, t.size)
        return Axis(
            rows,
            primary,
            spread,
            lowest,
            primary / _DIFFRACTED_BELOW**2,
            self._nearest(offsets, statistics),
        )


class Flattened(Moveout):
    """t = τ + q × spread, for gathers after NMO or migration."""

    flat = True

    def __init__(self, operator: type[Radon]) -> None:
        self.operator = operator

    def parameters(self, curvatures: np.ndarray) -> np.ndarray:
        return curvatures

    def curvatures(self, parameters: np.ndarray) -> np.ndarray:
        return parameters

    def lag(self, t: Array, curvature: Array, primary: Array, spread: Array) -> Array:
        return (curvature - primary) * spread

    def lagging_by(self, t: Array, lag: Array, primary: Array, spread: Array) -> Array:
        return primary + lag / spread

    def sensitivity(self, t: Array, curvature: Array, spread: Array) -> Array:
        return spread

    def axis(
        self,
        t: np.ndarray,
        offsets: np.ndarray,
        velocity: np.ndarray,
        statistics: GatherStatistics,
        recipe: Recipe,
    ) -> Axis:
        period = statistics.period
        spreads = self._live_spreads(offsets, statistics)
        spread = _farthest(np.zeros_like(t), spreads, t, statistics)
        high = np.clip(0.5 * np.ptp(t) / period, _FLAT_SHORTEST, _FLAT_RANGE[1])
        low = recipe.step * round(_FLAT_RANGE[0] / recipe.step)  # so that one row is flat
        rows = period / spreads.max() * even_rows(low, high, recipe.step, t.size)
        everything = np.full_like(t, -np.inf)
        return Axis(
            rows,
            np.zeros_like(t),
            spread,
            everything,
            _DIFFRACTED_LAG * period / spread,
            self._nearest(offsets, statistics),
        )


MOVEOUTS: dict[str, Moveout] = {
    "hyperbolic": Hyperbolic(),
    "parabolic": Flattened(ParabolicRadon),
    "tan2": Flattened(TangentSquaredRadon),
}

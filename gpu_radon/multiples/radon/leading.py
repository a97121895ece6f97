"""3-D bins cannot share their curves, but one can start from the coefficients that another kept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...fitting.presets import Recipe
from ...velocity.azimuth.ellipses import Directions
from ...velocity.picking import Trend
from .options import Options
from .result import Demultiple

RUN = 4  # neighbouring bins, of which the first leads; over dip, events soon leave its set

_SAME_VELOCITY = 0.02  # the median difference
_SPREAD = 0.5  # periods by which an event may have moved
_ROUNDS_SAVED = 2  # the large first ones
_WORSE = 1.2, 0.003  # times the leader's misfit, and so much more: the set has missed events


def runs(parts: list[np.ndarray], wide: Sequence[bool]) -> list[np.ndarray]:
    """The `parts` of a batch, with lone bins joined if they follow one another and are `wide`."""
    joined: list[np.ndarray] = []
    open_run = False
    for part in parts:
        lone = part.size == 1 and wide[part[0]]
        if lone and open_run and joined[-1].size < RUN and joined[-1][-1] + 1 == part[0]:
            joined[-1] = np.r_[joined[-1], part]
        else:
            joined.append(part)
        open_run = lone
    return joined


def is_wide(azimuths: np.ndarray | None, offsets: np.ndarray) -> bool:
    if azimuths is None:
        return False
    return Directions.of(azimuths, np.abs(offsets[: azimuths.size])) is not None


class Lead(NamedTuple):
    """A solved bin."""

    trend: Trend
    curvatures: np.ndarray
    kept: np.ndarray  # (rows, samples), on the input's axis
    misfit: float

    @classmethod
    def of(cls, trend: Trend, result: Demultiple, options: Options) -> "Lead | None":
        usual = options.groups and options.preset == "default" and options.apexes is None
        if not usual or trend.ellipses is None or result.doubts:
            return None
        reach = int(_SPREAD * trend.period / (result.t[1] - result.t[0])) + 1
        kept = ndimage.maximum_filter(np.asarray(result.model != 0), (3, 2 * reach + 1))
        return cls(trend, options.moveout.curvatures(result.parameters), kept, result.misfit)

    def suits(self, trend: Trend) -> bool:
        ours, theirs = self.trend.function, trend.function
        if trend.ellipses is None or ours is None or theirs is None:
            return False
        differences = np.interp(ours[0], *theirs) / ours[1] - 1
        return bool(np.median(np.abs(differences)) < _SAME_VELOCITY)

    def on(self, curvatures: np.ndarray, step: int) -> np.ndarray:
        """`kept`, on other rows and every `step`-th sample."""
        return self.kept[np.abs(curvatures[:, None] - self.curvatures).argmin(axis=1), ::step]

    def has_served(self, result: Demultiple) -> bool:
        return not result.doubts and result.misfit < _WORSE[0] * self.misfit + _WORSE[1]


def shortened(recipe: Recipe) -> Recipe:
    plan = recipe.schedule
    rounds, first = plan.rounds - _ROUNDS_SAVED, 2 * plan.first_iterations
    drop = (plan.first_drop + plan.last_drop) / 2
    return replace(
        recipe, schedule=replace(plan, rounds=rounds, first_iterations=first, first_drop=drop)
    )

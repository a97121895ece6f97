"""The guard of a prediction, which lets go where it would take clear primaries.

A prediction changes slowly along the line, and so would any harm that it did. So some CMPs are
checked, neighbours vote, and the fade is interpolated between them. It leaves no stripes.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.arrays import to_host
from ...core.errors import Doubt
from ...velocity.curve_set import CurveSet
from ...velocity.prior import Prior
from .. import controls
from ..guard import Guard, between
from ..preparation import Given, analyse, prepare
from ..stacks import PrimaryStacks
from ..verdict import GUARDED

SPACING = 7  # CMPs from one that is checked to the next; odd, so that their offsets differ
# One event may be a multiple that seems fast. A filter that cancels primaries takes many.
_FEWEST_LOST = 4  # cells
_VOTERS = 5
_IN_DOUBT = 0.5  # of the prediction is withheld


class Check(NamedTuple):
    """Of one CMP, at each τ of `t`."""

    t: np.ndarray
    withheld: np.ndarray
    curvatures: np.ndarray  # the primaries' 1/v²


def check(
    data: np.ndarray, predicted: np.ndarray, t: np.ndarray, offsets: np.ndarray, backend: str
) -> Check:
    batch = prepare(Given(data[None], t, offsets[None]), backend)
    (trend,) = analyse(batch, [Prior()])
    curves = CurveSet.of(batch, [trend], batch.kind)
    seen = controls.in_scan(trend.events, trend.water)
    guard = Guard(batch.fitter, curves, [seen])
    curvatures = np.interp(batch.t, *seen[:2]) if seen.times.size else 0 * batch.t + trend.water**-2
    stacks = PrimaryStacks(batch.fitter, curves, batch.adopt(predicted[None]))
    (lost,) = guard.lost(to_host(guard.sums(stacks)))
    return Check(batch.t, guard.around([lost & (lost.sum() >= _FEWEST_LOST)])[0], curvatures)


class Sparing:
    """From the `checks` of the gathers with these rising `numbers`."""

    def __init__(self, numbers: list[int], checks: list[Check]) -> None:
        self._numbers = numbers
        self._t = t = max((one.t for one in checks), key=lambda axis: axis[-1])
        found = np.array([[np.interp(t, one.t, part) for part in one[1:]] for one in checks])
        self._agreed = ndimage.median_filter(found, _VOTERS, axes=0, mode="mirror")

    def apply(
        self, number: int, predicted: np.ndarray, t: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, tuple[Doubt, ...]]:
        """A gather's prediction less what is withheld, and its doubts."""
        place = np.interp(number, self._numbers, np.arange(len(self._numbers)))
        before, after = self._agreed[[int(place), int(np.ceil(place))]]
        withheld, curvatures = before + place % 1 * (after - before)
        if not withheld.any():
            return predicted, ()
        arrivals = np.sqrt(self._t**2 + curvatures * offsets[:, None] ** 2)
        kept = [1 - np.interp(t, np.maximum.accumulate(own), withheld) for own in arrivals]
        predicted = predicted * np.array(kept, predicted.dtype)
        if not (times := self._t[withheld > _IN_DOUBT]).size:
            return predicted, ()
        text = f"the prediction would have taken primaries {between(times)}, so less is removed"
        return predicted, (Doubt(text, GUARDED),)

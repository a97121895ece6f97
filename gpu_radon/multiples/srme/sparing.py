"""The guard of a prediction, which lets go where it would take clear primaries.

A prediction changes slowly along the line, and so would any harm that it did. So some CMPs are
checked, neighbours vote, and the fade is interpolated between them. It leaves no stripes.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.arrays import move, ratio
from ...fitting.batch import prepare, reordered
from ...fitting.fitter import Fitter
from ...velocity.prior import Prior
from .. import controls
from ..guard import Guard
from ..radon.options import Options
from ..radon.pipeline import pick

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
    (trend,) = pick(data[None], t, offsets[None], [Prior()], backend)
    batch = prepare(data[None], t, offsets[None], backend, screened=True)
    fitter = Fitter(batch.data, batch.live, batch.t, backend)
    there = move(predicted[None], fitter.backend.xp, data.dtype)
    multiples = ratio(reordered(there, batch.order, batch.trimmed), batch.peak)
    seen = controls.in_scan(trend.events, trend.water)
    guard = Guard(fitter, batch.offsets, Options().moveout, [seen], [None])
    curvatures = np.interp(batch.t, *seen[:2]) if seen.times.size else 0 * batch.t + trend.water**-2
    (lost,) = guard.lost(multiples)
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
    ) -> tuple[np.ndarray, tuple[str, ...]]:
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
        where = f"from {times.min():.2f} to {times.max():.2f}"
        return predicted, (
            f"the prediction would have taken primaries {where}, so less is removed",
        )

"""Clear events whose ellipse is not that of their kind.

At one time the sea floor's multiples and the peg-legs of a dipping or fractured bed each have
their own.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .ellipses import Ellipses, Outliers
from .refining import Events, Refiner
from .search import COARSE

_MOST = 64  # in a gather
_CLEAR = 10.0  # a strength that the best of all shapes hardly ever has by chance
_AROUND = 1, 3  # coarse cells and rows
_BETTER = 12.0  # of strength, over that with its kind's ellipse, where all around it is noise
_ROUNDS = False, False, True, True, True  # whether at the full frequency
_REACH = 1.6, 2.5  # periods of time and of moveout that its coefficients take up


def _peaks(refiner: Refiner, ellipses: Sequence[Ellipses]) -> Events:
    """The strongest: each with its own shape, and with that of its kind."""
    search = refiner.search
    shapes, strengths = search.best
    least = np.maximum(_CLEAR, ndimage.maximum_filter(strengths, (1, *_AROUND)))
    peaks = np.where(strengths >= least, strengths, 0).reshape(len(strengths), -1)
    chosen = (-peaks).argsort(axis=1, kind="stable")[:, :_MOST]
    cells, rows = np.divmod(chosen, search.rows.size)
    times, curvatures = np.take_along_axis(search.times, cells, 1), search.rows[rows]
    own = np.take_along_axis(shapes.reshape(peaks.shape), chosen, 1)
    kinds = zip(ellipses, times, curvatures * search.units[:, None], strict=True)
    both = np.stack([own, [one.of_kind(t, q) for one, t, q in kinds]], axis=1)
    found = np.take_along_axis(peaks, chosen, 1)[:, None]
    return Events(times, np.stack([curvatures] * 2, axis=1), both, found, found, found)


def _adopted(
    ellipses: Ellipses, odd: Outliers, strengths: np.ndarray, of_primaries: np.ndarray
) -> Ellipses:
    """There is one primary at a time, so an outlier that is stronger takes its place."""
    slow = odd.curvatures > np.interp(odd.times, ellipses.times, ellipses.boundary)
    shapes, strongest = ellipses.shapes.copy(), of_primaries.copy()
    for n in np.flatnonzero(~slow):
        near = np.abs(ellipses.times - odd.times[n]) < odd.length
        if strengths[n] > strongest[near].max(initial=0):
            shapes[0, near], strongest[near] = odd.shapes[n], strengths[n]
    times, curvatures, own, widths = (a[slow] for a in odd[:4])
    return ellipses._replace(
        shapes=shapes, outliers=Outliers(times, curvatures, own, widths, odd.length)
    )


def added(
    refiner: Refiner, ellipses: Sequence[Ellipses], of_primaries: np.ndarray
) -> list[Ellipses]:
    """The `ellipses` with their outliers. `of_primaries` is the strength along their shapes."""
    first = events = _peaks(refiner, ellipses)
    for fine in _ROUNDS:
        events = refiner.improved(events, COARSE, fine)
        events.shapes[:, 1] = first.shapes[:, 1]
    own, usual = events.strengths.swapaxes(0, 1)
    kept = (first.strengths[:, 0] > 0) & (
        own > np.maximum(usual + _BETTER * events.noise[:, 0], _CLEAR)
    )
    search = refiner.search
    curvatures = events.curvatures[:, 0] * search.units[:, None]
    widths = _REACH[1] * refiner.one_period(events)[:, 0] * search.units[:, None]
    found = []
    for g, some in enumerate(kept):
        where = events.times[g, some], curvatures[g, some]
        odd = Outliers(
            *where, events.shapes[g, 0, some], widths[g, some], _REACH[0] * search.fitter.periods[g]
        )
        found.append(_adopted(ellipses[g], odd, own[g, some], of_primaries[g]))
    return found

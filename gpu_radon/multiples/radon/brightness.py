"""A multiple cannot be brighter than its parents allow, whatever its moveout.

At near offsets, times add. So the energy of a gather, convolved with that of its primaries, shows
how loud its multiples can be at each time. That needs no velocity, so it serves after NMO and time
migration, where the finer test of `parents` cannot. Its scale is unknown, and is taken from the
usual ratio to what would be removed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.loops import Flags, Reals, kernel, prange
from ...core.arrays import Array, to_host
from ...fitting.fitter import Fitter
from ...velocity.trend import Trend
from .allowances import PULSE_CENTRE, SCATTER, in_a_bounce
from .residual import nearest

_NEAR_TRACES = 1 / 4
_STEPS = 2  # in a period
_FAINT = 1e-3  # of the loudest that is removed; below it is silence, which has no ratio
_STEEPNESS = 2  # of the fall beyond the limit: so loud an event is mostly a primary
_MATERIAL = 0.001  # of the removed energy; withholding less is not worth modelling again
_IN_DOUBT = 0.25  # of it is withheld: the mute was aimed at primaries


class Bound(NamedTuple):
    shares: np.ndarray  # (gathers, nt): what may be removed of the mute's choice
    too_bright: list[np.ndarray]  # for each gather that is in doubt, the times of the excess


@kernel
def _near_energies(data: Reals, live: Reals, multiples: Reals, near: Flags, sums: Reals) -> None:
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for k in prange(nt):
            given = removed = kept = 0.0
            for j in range(traces):
                if near[g, j]:
                    multiple = multiples[g, j, k] * live[g, j, k]
                    given += data[g, j, k] ** 2
                    removed += multiple**2
                    kept += (data[g, j, k] - multiple) ** 2
            sums[g, 0, k] = given
            sums[g, 1, k] = removed
            sums[g, 2, k] = kept


def _step(cycles: float) -> int:
    return max(int(cycles / _STEPS), 1)


def _energies(fitter: Fitter, offsets: np.ndarray, multiples: Array) -> Array:
    """(gathers, given or removed or kept, nt): smooth, and of the near traces."""
    sums = fitter.empty(len(multiples), 3, fitter.t.size)
    near = nearest(fitter.distances(offsets), _NEAR_TRACES)
    _near_energies(fitter.data, fitter.live, multiples, near, sums)
    return fitter.smooth(sums, 1.0)


def _shares(t: np.ndarray, found: np.ndarray, trend: Trend) -> np.ndarray:
    given, removed, kept = found
    first = trend.layer.first_multiple
    assert trend.sea_floor is not None and first is not None
    counted = (t > first) & (removed > _FAINT * removed.max())
    if not counted.any():
        return np.ones(t.size)
    below = t > trend.sea_floor - trend.period
    pairs = np.convolve(given * below, np.minimum(kept, given) * below)
    times = 2 * t[0] + (t[1] - t[0]) * np.arange(pairs.size)
    allowed = np.interp(t + trend.delay + PULSE_CENTRE * trend.period, times, pairs) + 1e-100
    scale = np.median(removed[counted] / allowed[counted])
    limit = SCATTER * scale * allowed
    shares = np.minimum(limit / (removed + 1e-100), 1) ** _STEEPNESS
    return np.maximum(shares, in_a_bounce(t - first, trend.period))


def bound(
    fitter: Fitter,
    offsets: np.ndarray,
    multiples: Array,
    trends: Sequence[Trend],
    tested: np.ndarray,
) -> Bound:
    """For the `multiples` that a mute has chosen."""
    found = to_host(_energies(fitter, offsets, multiples)) if tested.any() else np.zeros(0)
    shares = np.ones((len(trends), fitter.t.size))
    too_bright = [fitter.t[:0]] * len(trends)
    for g in np.flatnonzero(tested).tolist():
        step = _step(fitter.cycles[g])
        t, own = fitter.t[::step], found[g, :, ::step].astype(float)
        allowed = _shares(t, own, trends[g])
        withheld = own[1] * (1 - allowed) ** 2 / (own[1].sum() + 1e-100)
        if withheld.sum() > _MATERIAL:
            shares[g] = np.interp(fitter.t, t, allowed)
        if withheld.sum() > _IN_DOUBT:
            too_bright[g] = t[withheld > _IN_DOUBT * withheld.max()]
    return Bound(shares, too_bright)

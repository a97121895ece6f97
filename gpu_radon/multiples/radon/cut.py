"""The default mute, which parts multiples from primaries by lag. Lags are in dominant periods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...loops import Reals, kernel, prange, rise
from ...operators.filters import ramp
from ...velocity.picking import Trend
from .panel import Panel

# The lag at which removal begins
_OF_THE_GAP = 0.4  # to the first peg-leg, which is the least that a surface multiple lags
_TIGHTEST = 0.33  # below this a sparse panel does not tell two events apart
_WIDEST = 6.0  # in case the sea floor was found too late
# On a long spread the gap is many periods wide, and interbed multiples and what η leaves of the
# primaries fill its first half. From 0.8 on, the peg-legs begin to stay.
_OF_A_LONG_GAP = 0.55
_GAP_UNKNOWN = 0.6  # after NMO, or with the sea floor above the record
_LAND = 0.9
_BLUR = 0.4  # more for a Fourier panel, which smears the primaries to higher curvatures

# More for each share of the energy that the fit leaves, since such data smears its primaries
_PER_MISFIT = 4.0
_PER_ROOT_MISFIT = 1.35  # beyond a tenth, most of the misfit is noise, which smears less
_PER_MISFIT_ON_LAND = 28.0  # there it comes of statics, which smear them the most
_MOST_ON_LAND = 3.5

_FADE_IN = 1.5, 0.75  # periods before the first multiple's onset


def _peg_leg_lag(panel: Panel, g: int, sea_floor: float, water: float) -> np.ndarray:
    """In seconds, for the multiple of the primary that lies one water period above."""
    t = panel.t
    above = (t - sea_floor).clip(0)
    weighted_squares = above / np.interp(above, t, panel.primary[g]) + sea_floor * water**2
    curvature = (above + sea_floor) / weighted_squares
    return panel.moveout.lag(t, curvature, panel.primary[g], panel.spread[g])


def _first_lag(panel: Panel, g: int, trend: Trend, misfit: float) -> np.ndarray:
    if not trend.marine:
        return np.full(panel.t.size, _LAND + min(_PER_MISFIT_ON_LAND * misfit, _MOST_ON_LAND))
    more = min(_PER_MISFIT * misfit, _PER_ROOT_MISFIT * misfit**0.5)
    if trend.sea_floor is None or panel.moveout.flat:
        return np.full(panel.t.size, _GAP_UNKNOWN + more)
    gap = _peg_leg_lag(panel, g, trend.sea_floor, trend.water) / panel.fitter.periods[g]
    if trend.whole:
        return (_OF_A_LONG_GAP * gap).clip(_TIGHTEST) + more
    return (_OF_THE_GAP * gap).clip(_TIGHTEST, _WIDEST) + more


def below_first_multiple(t: np.ndarray, periods: np.ndarray, trends: Sequence[Trend]) -> np.ndarray:
    """(gathers, nt): from 0 where nothing may be removed, to 1."""
    allowed = np.array([np.full(t.size, float(trend.usable)) for trend in trends])
    for g, trend in enumerate(trends):
        if trend.sea_floor is not None:
            allowed[g] *= ramp((2 * trend.sea_floor - t) / periods[g], *_FADE_IN)
    return allowed


@kernel
def _mute(
    shares: Reals, curvatures: Reals, begins: Reals, ends: Reals, allowed: Reals, mute: Reals
) -> None:
    gathers, rows, nt = shares.shape
    for g in prange(gathers):
        for r in prange(rows):
            for k in prange(nt):
                removed = rise(curvatures[g, r], begins[g, k], ends[g, k])
                mute[g, 0, r, k] = removed * allowed[g, k] * shares[g, r, k]


def default_mute(
    panel: Panel,
    trends: Sequence[Trend],
    misfits: np.ndarray,
    width: float,
    primary: np.ndarray,
    allowed: np.ndarray,
    shares: Array,
    blurred: bool,
) -> Array:
    """The mute behind primaries of curvature `primary`. Its edge is `width` periods wide.

    It is multiplied by what is `allowed` at each τ, and by each coefficient's `shares`.
    """
    periods = panel.fitter.periods[:, None]
    first = np.array([_first_lag(panel, g, trend, misfits[g]) for g, trend in enumerate(trends)])
    first += _BLUR * blurred
    begins = panel.moveout.lagging_by(panel.t, first * periods, primary, panel.spread)
    ends = panel.moveout.lagging_by(panel.t, (first + width) * periods, primary, panel.spread)
    mute = panel.fitter.empty(len(trends), 1, *panel.shape[2:])
    _mute(shares, panel.curvatures, begins, ends, allowed, mute)
    return mute

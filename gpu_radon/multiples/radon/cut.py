"""The default mute: what lags behind the primaries, and repeats an earlier event.

Lags are in dominant periods.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.loops import Reals, clamp, kernel, prange, rise
from ...core.arrays import Array
from ...operators.filters import ramp
from ...velocity.picking import Trend
from .options import FOURIER_METHODS, Options
from .panel import Panel
from .parents import Shares

# The lag at which removal begins
_OF_THE_GAP = 0.4  # to the first peg-leg, which is the least that a surface multiple lags
_TIGHTEST = 0.33  # below this a sparse panel does not tell two events apart
# On a long spread the gap is many periods wide, and interbed multiples and what η leaves of the
# primaries fill its first half. From 0.8 on, the peg-legs begin to stay.
_OF_A_LONG_GAP = 0.55
_GAP_UNKNOWN = 0.6  # with the sea floor above the record
_NO_GAP = 1.1  # on land and after NMO, where primaries follow their curves less well
_BLUR = 0.4  # more for a Fourier panel, which smears the primaries to higher curvatures

# More for the share of the energy that the fit leaves, since such data smears its primaries
_PER_MISFIT = 2.5
_PER_MISFIT_ON_LAND = 28.0  # there it comes of statics, which smear them the most
_NARROWEST = 0.1  # of the farthest spread: the least aperture that is allowed for

_FADE_IN = 1.5, 0.75  # periods before the first multiple's onset


class Edge(NamedTuple):
    """(gathers, nt): the curvatures at which removal begins and is complete."""

    begins: np.ndarray
    ends: np.ndarray


def _first_lag(panel: Panel, g: int, trend: Trend, misfit: float, blur: float) -> np.ndarray:
    # Without near offsets, an earlier τ makes up for part of any lag.
    aperture = np.maximum(1 - panel.axes[g].nearest / panel.spread[g], _NARROWEST)
    if not trend.marine:
        return (_NO_GAP + _PER_MISFIT_ON_LAND * misfit + blur) / aperture
    more = (_PER_MISFIT * misfit + blur) / aperture
    if panel.moveout.flat:
        return _NO_GAP / aperture + more
    if trend.sea_floor is None:
        return _GAP_UNKNOWN / aperture + more
    peg_leg = trend.peg_leg(panel.t, panel.primary[g])
    gap = panel.moveout.lag(panel.t, peg_leg, panel.primary[g], panel.spread[g])
    gap /= panel.fitter.periods[g]
    share = _OF_A_LONG_GAP if trend.whole else _OF_THE_GAP
    return np.maximum(share * gap, _TIGHTEST / aperture) + more


def edge(
    panel: Panel,
    trends: Sequence[Trend],
    misfits: np.ndarray,
    primary: np.ndarray,
    options: Options,
) -> Edge:
    """The mute's edge behind primaries of curvature `primary`."""
    blur = _BLUR * (options.method in FOURIER_METHODS)
    first = np.array([_first_lag(panel, g, one, misfits[g], blur) for g, one in enumerate(trends)])
    lags = np.array([first, first + options.recipe().ramp]) * panel.fitter.periods[:, None]
    return Edge(*panel.moveout.lagging_by(panel.t, lags, primary, panel.spread))


def below_sea_floor(t: np.ndarray, trends: Sequence[Trend]) -> np.ndarray:
    """(gathers, nt): 0 in the water, and 1 below."""
    floors = [-np.inf if trend.sea_floor is None else trend.sea_floor for trend in trends]
    return (t > np.c_[floors]) * np.c_[[float(trend.usable) for trend in trends]]


def below_first_multiple(t: np.ndarray, periods: np.ndarray, trends: Sequence[Trend]) -> np.ndarray:
    """(gathers, nt): from 0 where nothing may be removed, to 1."""
    allowed = np.array([np.full(t.size, float(trend.usable)) for trend in trends])
    for g, trend in enumerate(trends):
        if (first := trend.layer.first_multiple) is not None:
            allowed[g] *= ramp((first - t) / periods[g], *_FADE_IN)
    return allowed


@kernel
def _mute(
    shares: Reals,
    curvatures: Reals,
    bins: Reals,
    cycles: Reals,
    begins: Reals,
    ends: Reals,
    allowed: Reals,
    mute: Reals,
) -> None:
    """`bins` are the rows' places among those of the `shares`."""
    gathers, _, rows, nt = mute.shape
    for g in prange(gathers):
        for r in prange(rows):
            for k in prange(nt):
                removed = rise(curvatures[g, r], begins[g, k], ends[g, k]) * allowed[g, k]
                if removed > 0:
                    row = clamp(bins[g, r], 0.0, shares.shape[1] - 1.001)
                    cell = min(k / cycles[g], shares.shape[2] - 1.001)
                    b = int(row)
                    c = int(cell)
                    early = shares[g, b, c] + (row - b) * (shares[g, b + 1, c] - shares[g, b, c])
                    late = shares[g, b, c + 1] + (row - b) * (
                        shares[g, b + 1, c + 1] - shares[g, b, c + 1]
                    )
                    removed *= early + (cell - c) * (late - early)
                mute[g, 0, r, k] = removed


def default_mute(panel: Panel, edge: Edge, allowed: np.ndarray, weighed: Shares) -> Array:
    """Beyond the `edge`, times what is `allowed` at each τ, and times each cell's share."""
    centres = weighed.cells.curvatures
    bins = (panel.curvatures - centres[:, :1]) / (centres[:, 1:2] - centres[:, :1])
    mute = panel.fitter.empty(len(allowed), 1, *panel.shape[2:])
    _mute(weighed.shares, panel.curvatures, bins, panel.fitter.cycles, *edge, allowed, mute)
    return mute

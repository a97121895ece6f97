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
from ...velocity.trend import Trend, peg_leg
from .options import Options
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
# Misfits from which events are not a CMP's hyperbolas, as in a shot over dip. Unless the sea floor
# is seen to repeat, nothing then says that slow events are multiples, any more than on land.
POOR_FIT = 0.2, 0.3
# What no structure makes of a primary: from these times water's velocity, and these lags
_SURE_SPEEDS = 1.14, 1.08
_SURE_LAGS = 0.75, 1.25
_SURE_UNTIL = 4.5, 3.5  # times the sea floor's time; later, so slow an event may be a diffraction
_NARROWEST = 0.1  # of the farthest spread: the least aperture that is allowed for


class Edge(NamedTuple):
    """(gathers, nt): the curvatures at which removal begins and is complete."""

    begins: np.ndarray
    ends: np.ndarray


def unconfirmed(trend: Trend) -> bool:
    """Whether the sea floor's first multiple was looked for, and not seen."""
    return trend.velocity is not None and trend.sea_floor is not None and not trend.layer.repeats


def _first_lag(panel: Panel, g: int, trend: Trend, misfit: float, blur: float) -> np.ndarray:
    # Without near offsets, an earlier τ makes up for part of any lag.
    aperture = np.maximum(1 - panel.axes[g].nearest / panel.spread[g], _NARROWEST)
    if not trend.marine:
        return (_NO_GAP + _PER_MISFIT_ON_LAND * misfit + blur) / aperture
    poor = np.interp(misfit, POOR_FIT, (0, 1)) * unconfirmed(trend)
    more = ((_PER_MISFIT + poor * (_PER_MISFIT_ON_LAND - _PER_MISFIT)) * misfit + blur) / aperture
    if panel.moveout.flat:
        return _NO_GAP / aperture + more
    if trend.sea_floor is None:
        return _GAP_UNKNOWN / aperture + more
    first = peg_leg(trend, panel.t, panel.primary[g])
    gap = panel.moveout.lag(panel.t, first, panel.primary[g], panel.spread[g])
    gap /= panel.fitter.periods[g]
    share = _OF_THE_GAP if trend.near_ratio is None else _OF_A_LONG_GAP
    return np.maximum(share * gap, _TIGHTEST / aperture) + more


def under_mute(
    panel: Panel, g: int, trend: Trend, misfit: float, curvatures: np.ndarray, options: Options
) -> np.ndarray:
    """(nt,): where events with these `curvatures` would lose more than half."""
    first = _first_lag(panel, g, trend, misfit, _BLUR * options.by_frequency)
    lag = panel.moveout.lag(panel.t, curvatures, panel.primary[g], panel.spread[g])
    return lag / panel.fitter.periods[g] > first + options.recipe().ramp / 2


def edge(
    panel: Panel,
    trends: Sequence[Trend],
    misfits: np.ndarray,
    primary: np.ndarray,
    options: Options,
) -> Edge:
    """The mute's edge behind primaries of curvature `primary`."""
    blur = _BLUR * options.by_frequency
    first = np.array([_first_lag(panel, g, one, misfits[g], blur) for g, one in enumerate(trends)])
    lags = np.array([first, first + options.recipe().ramp]) * panel.fitter.periods[:, None]
    return Edge(*panel.moveout.lagging_by(panel.t, lags, primary, panel.spread))


@kernel
def _mute(
    shares: Reals,
    curvatures: Reals,
    bins: Reals,
    cycles: Reals,
    begins: Reals,
    ends: Reals,
    allowed: Reals,
    leads: Reals,
    mute: Reals,
) -> None:
    """`bins` are the rows' places among those of the `shares`.

    The parabolas that fit a multiple's far offsets start above it. So a flattened curve is
    `allowed` by its time there, which is `leads` samples later for each unit of curvature.
    """
    gathers, _, rows, nt = mute.shape
    for g in prange(gathers):
        for r in prange(rows):
            for k in prange(nt):
                arrives = min(k + int(max(curvatures[g, r] * leads[g], 0.0)), nt - 1)
                removed = rise(curvatures[g, r], begins[g, k], ends[g, k]) * allowed[g, arrives]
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
    leads = panel.moveout.flat * panel.spread.max(axis=1) / (panel.t[1] - panel.t[0])
    _mute(weighed.shares, panel.curvatures, bins, panel.fitter.cycles, *edge, allowed, leads, mute)
    return mute


def surest(panel: Panel, trends: Sequence[Trend], allowed: np.ndarray) -> Array:
    """A mute of the sea floor's first multiples: as slow as water, and behind the primaries."""
    lags = np.reshape(_SURE_LAGS, (2, 1, 1)) * panel.fitter.periods[:, None]
    behind = panel.moveout.lagging_by(panel.t, lags, panel.primary, panel.spread)
    speeds = np.reshape(_SURE_SPEEDS, (2, 1, 1)) * np.c_[[trend.water for trend in trends]]
    begins, ends = np.maximum(behind, speeds**-2)
    floors = np.c_[[trend.sea_floor or np.inf for trend in trends]]
    allowed = allowed * ramp(panel.t / floors, *_SURE_UNTIL) * np.isfinite(floors)
    gathers = len(allowed)
    mute = panel.fitter.empty(gathers, 1, *panel.shape[2:])
    (whole,) = panel.fitter.upload(np.ones((gathers, 2, 2)))
    _mute(
        whole,
        panel.curvatures,
        0 * panel.curvatures,
        panel.fitter.cycles,
        begins,
        ends,
        allowed,
        np.zeros(gathers),
        mute,
    )
    return mute

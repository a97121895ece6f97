"""What the separation has to say of its own evidence."""

from collections.abc import Sequence

import numpy as np

from ...core.errors import Doubt
from ...velocity.azimuth.jitter import jitters
from ...velocity.evidence import SLOWEST, metres_per_unit
from ...velocity.trend import Trend
from ..guard import between
from ..verdict import GUARDED, STRUCTURE
from . import cut
from .options import Options
from .panel import Panel
from .parents import Support

_MATERIAL = 0.05  # of the balanced energy; less slow energy than this can do no harm
_STRUCTURE = 0.15  # share of orphans in it, from which primaries may go with the multiples
_LONG_ENOUGH = 3  # periods, to hold a reflection
_HARDLY_FITTED = 0.5  # of the energy is left, which no ordinary noise explains
_POOR_FIT = 0.08  # of the energy; moveout that jitters by a fifth of a period leaves more

_JITTER = Doubt(
    "the moveout jitters from trace to trace, so primaries may go; a 3-D bin needs its azimuths "
    "or its source and receiver coordinates, and land data its statics",
    "jitter",
)
_NO_ELLIPSE = Doubt(
    "the moveout depends on the azimuth, which the Fourier methods do not follow", "azimuth"
)


def of_azimuth(
    panel: Panel, trends: Sequence[Trend], misfits: np.ndarray, options: Options
) -> list[tuple[Doubt, ...]]:
    """The doubts of gathers whose moveout depends on an azimuth that the fit did not follow."""
    offsets = panel.curves.offsets
    suspect = (misfits > _POOR_FIT) & [trend.usable and not trend.ellipses for trend in trends]
    suspect &= not options.migrated
    if suspect.any():
        units = [metres_per_unit(np.abs(x).max(), panel.t[-1]) for x in offsets]
        suspect &= jitters(panel.fitter, offsets, SLOWEST / np.array(units))
    return [
        (_JITTER,) * bool(jitter) + (_NO_ELLIPSE,) * bool(options.by_frequency and trend.ellipses)
        for jitter, trend in zip(suspect, trends, strict=True)
    ]


def of_guard(saved: np.ndarray) -> tuple[Doubt, ...]:
    """For the controls at these times, behind which the mute was moved."""
    if not saved.size:
        return ()
    text = f"the mute would have taken primaries {between(saved)}, so less is removed there"
    return (Doubt(text, GUARDED),)


def of_brightness(times: np.ndarray) -> tuple[Doubt, ...]:
    if not times.size:
        return ()
    text = (
        f"slow events {between(times)} are too bright to be multiples, so less is removed; "
        "others may be primaries too"
    )
    return (Doubt(text, STRUCTURE),)


def of_fit(trend: Trend, misfit: float, options: Options) -> tuple[Doubt, ...]:
    """Only the adaptive fit's residual is a measure of the data."""
    limit = np.mean(cut.POOR_FIT) if cut.unconfirmed(trend) else _HARDLY_FITTED
    if misfit <= limit or not trend.usable or options.method != "adaptive":
        return ()
    text = (
        f"the curves fit only {1 - misfit:.0%} of the gather, so moveout may mislead; "
        "sort shots to CMPs, and check the offsets and the noise"
    )
    return (Doubt(text, "poor-fit"),)


def of_picks(
    panel: Panel, g: int, trend: Trend, misfit: float, options: Options
) -> tuple[Doubt, ...]:
    """Whether refining has moved the trend so far that events on the user's picks are removed."""
    if trend.picks is None or options.mute is not None or panel.moveout.flat or trend.doubts:
        return ()
    t = panel.t
    picked = (t >= max(trend.picks[0][0], trend.layer.first_multiple or 0)) & (
        t <= trend.picks[0][-1]
    )
    curvatures = np.interp(t, *trend.picks) ** -2 / np.interp(t, *(trend.near_ratio or ([0], [1])))
    gone = picked & cut.under_mute(panel, g, trend, misfit, curvatures, options)
    if gone.sum() < _LONG_ENOUGH * panel.fitter.cycles[g]:
        return ()
    text = (
        f"the picks were refined so far that events on them are removed {between(t[gone])}; "
        "--no-refine (refine=False) keeps them"
    )
    return (Doubt(text, "picks"),)


def of_parents(
    trend: Trend, support: Support | None, far_only: bool, options: Options
) -> tuple[tuple[str, ...], tuple[Doubt, ...]]:
    """Notes and doubts. `support` is None if it was not tested.

    `far_only` says that the sea floor was recorded only at wide angles.
    """
    if options.mute is not None or options.moveout_only or not trend.usable:
        return (), ()
    if support is None:
        # On land and in a window, the trend's own note says so.
        note = "after NMO or migration moveout alone decides, within what brightness allows"
        return (note,) * options.moveout.flat, ()
    if support.orphans < _STRUCTURE or support.slow < _MATERIAL:
        return (), ()
    share = f"{support.orphans:.0%} of the slow energy repeats no earlier event"
    if far_only:
        return (f"{share}, as the near offsets are missing; less is removed",), ()
    if support.textbook:
        return (f"{share}, but the gather is a few clean events; moveout alone decides",), ()
    text = f"{share}, as over structure; less is removed, but that may still hold primaries"
    return (), (Doubt(text, STRUCTURE),)

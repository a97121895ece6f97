"""What a processor checks after a demultiple, and what is said of it."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core.arrays import Array, ratio
from ...velocity.azimuth.ellipses import Ellipses, along_primaries
from ...velocity.azimuth.jitter import jitters
from ...velocity.evidence import SLOWEST, metres_per_unit
from ...velocity.picking import Trend
from .options import FOURIER_METHODS, Options
from .panel import Panel
from .parents import Support

_BLOCK = 32  # samples that are summed before the download
_MATERIAL = 0.05  # of the balanced energy; less slow energy than this can do no harm
_STRUCTURE = 0.15  # share of orphans in it, from which primaries may go with the multiples
_HEAVY_LOSS = 0.1  # of the stack; over layers, the multiples that stack are a few per cent
_MOSTLY = 0.7  # of what is removed; if less has a parent, such a loss is not the multiples' own
_POOR_FIT = 0.08  # of the energy; moveout that jitters by a fifth of a period leaves more

STRUCTURE = "as over structure"
_JITTER = (
    "the moveout jitters from trace to trace, so primaries may go; a 3-D bin needs its azimuths "
    "or its source and receiver coordinates, and land data its statics"
)
_NO_ELLIPSE = "the moveout depends on the azimuth, which the Fourier methods do not follow"


@kernel
def _stacks(
    data: Reals,
    multiples: Reals,
    live: Reals,
    level: Reals,
    spreads: Reals,
    weights: Reals,
    curvatures: Reals,
    counted: Reals,
    stretch: bool,
    origin: float,
    products: Reals,
    sums: Reals,
) -> None:
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for k in prange(nt):
            before = removed = 0.0
            for j in range(traces if counted[g, k] > 0 else 0):
                moveout = 0.0
                for term in range(spreads.shape[1]):
                    moveout += spreads[g, term, j] * curvatures[g, term, k]
                position = sqrt((origin + k) ** 2 + moveout) - origin if stretch else k + moveout
                sample = int(position + 0.5)
                if 0 <= sample < nt:
                    before += weights[g, j] * data[g, j, sample]
                    removed += weights[g, j] * live[g, j, sample] * multiples[g, j, sample]
            products[g, 0, k] = before * removed / level[g, 0, k] ** 2
            products[g, 1, k] = before * before / level[g, 0, k] ** 2
    for g in prange(gathers):
        for n in prange(2):
            for block in prange(sums.shape[2]):
                total = 0.0
                for k in range(block * _BLOCK, min((block + 1) * _BLOCK, nt)):
                    total += products[g, n, k]
                sums[g, n, block] = total


def stack_sums(
    panel: Panel,
    offsets: np.ndarray,
    multiples: Array,
    primary: np.ndarray,
    ellipses: Sequence[Ellipses | None],
    counted: np.ndarray,
) -> Array:
    """The stack along the primaries times that of the `multiples`, and times itself.

    As in the velocity scan, near offsets count little: there any multiple stacks.
    """
    fitter = panel.fitter
    gathers, _, nt = multiples.shape
    dt = panel.t[1] - panel.t[0]
    stretch = not panel.moveout.flat
    spreads = panel.moveout.operator.spread(offsets)
    weights = np.sqrt(ratio(spreads, spreads.max(axis=1, keepdims=True)))
    spreads, primary = along_primaries(spreads, panel.t, primary, ellipses)
    curves = spreads / dt ** (1 + stretch), weights, primary, counted, stretch, panel.t[0] / dt
    sums = fitter.empty(gathers, 2, -(-nt // _BLOCK))
    products = fitter.empty(gathers, 2, nt)
    _stacks(fitter.data, multiples, fitter.live, fitter.level, *curves, products, sums)
    return sums


def of_azimuth(
    panel: Panel,
    offsets: np.ndarray,
    trends: Sequence[Trend],
    misfits: np.ndarray,
    options: Options,
) -> list[tuple[str, ...]]:
    """The doubts of gathers whose moveout depends on an azimuth that the fit did not follow."""
    suspect = (misfits > _POOR_FIT) & [trend.usable and not trend.ellipses for trend in trends]
    if suspect.any() and not options.migrated:
        units = [metres_per_unit(np.abs(x).max(), panel.t[-1]) for x in offsets]
        suspect &= jitters(panel.fitter, offsets, SLOWEST / np.array(units))
    fourier = options.method in FOURIER_METHODS
    return [
        (_JITTER,) * bool(jitter and not options.migrated)
        + (_NO_ELLIPSE,) * bool(fourier and trend.ellipses)
        for jitter, trend in zip(suspect, trends, strict=True)
    ]


def remarks(
    trend: Trend, support: Support | None, stack_loss: float, far_only: bool, options: Options
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The notes and the doubts on one gather's evidence. `support` is None if it was not tested.

    `far_only` says that the sea floor was recorded only at wide angles.
    """
    if options.mute is not None or options.moveout_only or not trend.usable:
        return (), ()
    heavy = stack_loss > _HEAVY_LOSS and (support is None or support.supported < _MOSTLY)
    doubts = (f"moveout alone took {stack_loss:.0%} of the stack, which may be primaries",) * heavy
    if support is None:
        # On land and in a window, the trend's own note says so.
        note = "repetition cannot be tested after NMO or migration; moveout alone decides"
        return (note,) * options.moveout.flat, doubts
    if support.orphans < _STRUCTURE or support.slow < _MATERIAL:
        return (), doubts
    share = f"{support.orphans:.0%} of the slow energy repeats no earlier event"
    if far_only:
        return (f"{share}, as the near offsets are missing; less is removed",), doubts
    if support.textbook:
        return (f"{share}, but the gather is a few clean events; moveout alone decides",), doubts
    return (), (f"{share}, {STRUCTURE}; less is removed, but that may still hold primaries",)

"""Parting a fitted panel into primaries and multiples, under the guard's eye."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core.arrays import Array, module_of, to_host
from ...velocity.picking import Trend
from .. import controls
from ..guard import Guard, describe
from . import cut, given_mutes, long_spreads, parents, residual_moveout, verdict
from .fit import Fit
from .options import Options
from .panel import Panel
from .residual import Residual

_CELL_BLUR = 0.5  # periods over which a panel's energy is gathered into a cell


class Separation(NamedTuple):
    """On the fit's axes. Every field has a leading axis of gathers."""

    multiples: Array
    diffracted: Array | None
    mute: Array  # (gathers, 1 or planes, rows, nt)
    misfit: np.ndarray  # the share of the fitted energy that the model leaves
    doubts: list[tuple[str, ...]]
    tested: np.ndarray  # whether repetition was
    support: Array  # see `parents.Support.of`
    stacks: Array  # see `verdict.stack_sums`


def _primaries(
    panel: Panel, model: Array, trends: Sequence[Trend], refine: bool
) -> tuple[np.ndarray, list[controls.Controls]]:
    """Their curvature, and the clearest of them. Flattened gathers show both only in the panel."""
    if not panel.moveout.flat:
        return panel.primary, [controls.in_scan(trend.events, trend.water) for trend in trends]
    fitter = panel.fitter
    unshifted = model[:, int(panel.shifted.argmin())]
    energy = fitter.smooth((unshifted / fitter.level) ** 2, _CELL_BLUR)
    counts = (np.ptp(panel.t) / fitter.periods).astype(int) + 1
    cells = np.arange(counts.max()) * fitter.cycles[:, None]
    cells = cells.round().clip(0, panel.t.size - 1).astype(int)
    xp = fitter.backend.xp
    energy = to_host(xp.take_along_axis(energy, xp.asarray(cells[:, None]), 2))
    found = []
    primary = panel.primary.copy()
    for g, axis in enumerate(panel.axes):
        own = cells[g, : counts[g]]
        coarse = energy[g, : axis.curvatures.size, : own.size]
        sensitivity = axis.spread[own] / fitter.periods[g]
        found.append(controls.in_panel(coarse, sensitivity, axis.curvatures, panel.t[own]))
        if refine:
            followed = residual_moveout.follow(coarse, axis.curvatures, sensitivity)
            primary[g] = np.interp(panel.t, panel.t[own], followed)
    return primary, found


@kernel
def _multiply(model: Reals, mute: Reals, muted: Reals) -> None:
    gathers, planes, rows, nt = model.shape
    for g in prange(gathers):
        for plane in prange(planes):
            for r in prange(rows):
                for k in prange(nt):
                    own = mute[min(g, mute.shape[0] - 1), min(plane, mute.shape[1] - 1), r, k]
                    muted[g, plane, r, k] = model[g, plane, r, k] * own


def _multiples(fit: Fit, mute: Array) -> Array:
    xp = module_of(fit.model)
    muted = xp.empty_like(fit.model)
    _multiply(fit.model, mute, muted)
    return xp.ascontiguousarray(fit.predict(muted), muted.dtype)


def separate(
    panel: Panel, offsets: np.ndarray, fits: list[Fit], trends: Sequence[Trend], options: Options
) -> Separation:
    """Mute the first of the `fits`, and average the multiples that all of them then give."""
    fitter = panel.fitter
    model = fits[0].model
    residuals = [Residual(fitter, offsets, fit.predict(fit.model)) for fit in fits]
    misfit = residuals[0].misfit()
    primary, seen = _primaries(panel, model, trends, options.refine)
    # Our own NMO has taken the primaries' ellipse out.
    ellipses = [None if panel.moveout.flat and one.function else one.ellipses for one in trends]
    guard = Guard(fitter, offsets, panel.moveout, seen, ellipses)
    late = panel.t >= (-np.inf if options.start is None else options.start)
    below = cut.below_first_multiple(panel.t, fitter.periods, trends) * late
    # The parabolas that fit a multiple's far offsets start above it, so there the limit is put on
    # the traces. Hyperbolas that start above it are the shallow primaries of a raw gather.
    on_traces = panel.moveout.flat and options.mute is None
    allowed = cut.below_sea_floor(panel.t, trends) * late if on_traces else below
    tested = np.array([parents.testable(panel, trend) for trend in trends])
    tested &= options.mute is None and not options.moveout_only
    noise = residuals[0].noise()

    def behind(primary: np.ndarray) -> tuple[cut.Edge, parents.Shares]:
        edge = cut.edge(panel, trends, misfit, primary, options)
        middle = (edge.begins + edge.ends) / 2
        return edge, parents.weigh(panel, model, noise, misfit, trends, tested, middle, allowed)

    edge, weighed = behind(primary)
    if options.mute is not None:
        mute = given_mutes.weights_of(options.mute, panel) * fitter.upload(late)[0]
        multiples = _multiples(fits[0], mute)
        lost = guard.lost(multiples)
    else:
        mute = cut.default_mute(panel, edge, allowed, weighed)
        multiples = _multiples(fits[0], mute)
        near = long_spreads.near_over_whole(panel.t, trends)
        lags = guard.lags(primary * near, panel.spread)
        lost = guard.lost(multiples, lags)
        if any(gone.any() for gone in lost):
            edge, weighed = behind(guard.slowed(primary * near, lost) / near)
            mute = cut.default_mute(panel, edge, allowed, weighed)
            multiples = _multiples(fits[0], mute)
    doubts = [
        describe(seen.times[gone], backed_off=options.mute is None)
        for seen, gone in zip(guard.controls, lost, strict=True)
    ]

    parts = [multiples, *(_multiples(fit, mute) for fit in fits[1:])]
    if options.method == "adaptive" and not fitter.robust:
        for part, residual in zip(parts, residuals, strict=True):
            residual.add_share(part)
    diffracted = None
    if options.apexes is not None:
        shifted = mute * fitter.upload(panel.shifted)[0]
        diffracted = _mean([_multiples(fit, shifted) for fit in fits])
    multiples = _mean(parts)
    if on_traces:
        (fade,) = fitter.upload(below[:, None])
        multiples, diffracted = multiples * fade, None if diffracted is None else diffracted * fade
    stacks = verdict.stack_sums(
        panel, offsets, multiples, primary, ellipses, below + (options.mute is not None)
    )
    return Separation(multiples, diffracted, mute, misfit, doubts, tested, weighed.sums, stacks)


def _mean(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else sum(arrays[1:], arrays[0]) / len(arrays)

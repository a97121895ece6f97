"""The fourth stage: parting fitted panels into primaries and multiples, under the guard's eye."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core import threads
from ...core.arrays import Array, module_of, move_together, to_host
from ...velocity.trend import Trend, below_first_multiple
from .. import controls
from ..guard import Guard
from ..stacks import PrimaryStacks
from ..verdict import Grounds
from . import brightness, cut, given_mutes, parents, remarks, residual_moveout
from .fit import Fitted
from .options import Options
from .panel import Panel
from .removal import removable
from .residual import Residual
from .solving import Fit

_CELL_BLUR = 0.5  # periods over which a panel's energy is gathered into a cell


class Separation(NamedTuple):
    """Of some gathers. Traces are on the back end, and laid out as the input."""

    multiples: Array
    diffracted: Array | None
    mutes: list[Array]  # for each part of the fit: (gathers or 1, planes or 1, rows, nt)
    misfits: np.ndarray  # the share of the fitted energy that the model leaves
    grounds: list[Grounds]
    surest: Array | None = None  # of the multiples, if they were asked for


class _Choice(NamedTuple):
    """A mute, what it selects, and why."""

    mute: Array
    multiples: Array
    supports: Sequence[parents.Support | None]
    saved: list[np.ndarray]  # the times of the controls that the guard moved it behind
    too_bright: list[np.ndarray]  # those of the events that their parents could not have made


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


def _near_ratios(t: np.ndarray, trends: Sequence[Trend]) -> np.ndarray:
    """(gathers, nt): the primaries' curvature as the controls have it, over that in the panel."""
    return np.array([np.interp(t, *(trend.near_ratio or ([0], [1]))) for trend in trends])


def _by_evidence(
    panel: Panel,
    fit: Fit,
    residual: Residual,
    misfits: np.ndarray,
    primary: np.ndarray,
    guard: Guard,
    allowed: np.ndarray,
    options: Options,
) -> _Choice:
    """The default mute: what is slow and has a parent, unless the guard objects."""
    trends, noise = panel.curves.trends, residual.noise()
    tested = np.array([parents.testable(panel, trend) for trend in trends])
    tested &= not options.moveout_only

    def behind(primary: np.ndarray) -> tuple[Array, Array, Array]:
        edge = cut.edge(panel, trends, misfits, primary, options)
        middle = (edge.begins + edge.ends) / 2
        weighed = parents.weigh(panel, fit.model, noise, misfits, trends, tested, middle, allowed)
        mute = cut.default_mute(panel, edge, allowed, weighed)
        return mute, _multiples(fit, mute), weighed.sums

    mute, multiples, support = behind(primary)
    stacks = PrimaryStacks(panel.fitter, panel.curves, multiples)
    support, of_controls = move_together([support, guard.sums(stacks)], np)
    near = _near_ratios(panel.t, trends)
    lost = guard.lost(of_controls, guard.lags(primary * near, panel.spread))
    if any(gone.any() for gone in lost):
        mute, multiples, support = behind(guard.slowed(primary * near, lost) / near)
    supports = parents.Support.of(to_host(support).astype(float), misfits)
    bounded = [parents.shows_history(panel, trend) for trend in trends] & ~tested
    bounded &= [not (one.textbook or options.moveout_only) for one in supports]
    bound = brightness.bound(panel.fitter, panel.curves.offsets, multiples, trends, bounded)
    if (bound.shares < 1).any():
        mute *= panel.fitter.upload(bound.shares[:, None, None])[0]
        multiples = _multiples(fit, mute)
    return _Choice(
        mute,
        multiples,
        [one if known else None for one, known in zip(supports, tested, strict=True)],
        [seen.times[gone] for seen, gone in zip(guard.controls, lost, strict=True)],
        bound.too_bright,
    )


def _mean(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else sum(arrays[1:], arrays[0]) / len(arrays)


def _of_part(fitted: Fitted, trends: Sequence[Trend], options: Options, sure: bool) -> Separation:
    """Mute the first of its fits, and average the multiples that all of them then give."""
    panel, fits = fitted.panel.following(trends), fitted.fits.all
    fitter, t, given = panel.fitter, panel.t, options.mute is not None
    residuals = [Residual(fitter, panel.curves.offsets, fit.predict(fit.model)) for fit in fits]
    misfits = residuals[0].misfit()
    primary, seen = _primaries(panel, fits[0].model, trends, options.refine)
    allowed = np.tile(t >= (-np.inf if options.start is None else options.start), (len(trends), 1))
    if given:
        mute = given_mutes.weights_of(options.mute, panel, fitted.step)
        mute = mute * fitter.upload(allowed[0])[0]
        nothing = [None] * len(trends), [t[:0]] * len(trends), [t[:0]] * len(trends)
        choice = _Choice(mute, _multiples(fits[0], mute), *nothing)
    else:
        below = below_first_multiple(t, trends) * allowed * np.c_[[one.usable for one in trends]]
        guard = Guard(fitter, panel.curves, seen)
        choice = _by_evidence(panel, fits[0], residuals[0], misfits, primary, guard, below, options)
        allowed = below > 0

    parts = [choice.multiples, *(_multiples(fit, choice.mute) for fit in fits[1:])]
    if options.method == "adaptive" and not fitter.robust:
        for part, residual in zip(parts, residuals, strict=True):
            residual.add_share(part)
    parts = [_mean(parts)]
    if options.apexes is not None:
        shifted = choice.mute * fitter.upload(panel.shifted)[0]
        parts.append(_mean([_multiples(fit, shifted) for fit in fits]))
    if panel.moveout.flat and not given:
        parts = [part * fitter.upload(below[:, None])[0] for part in parts]
    if sure:
        parts.append(_multiples(fits[0], cut.surest(panel, trends, below)))
    multiples, *diffracted = removable(fitted, parts, allowed)
    surest = diffracted.pop() if sure else None

    grounds = []
    for g, of_azimuth in enumerate(remarks.of_azimuth(panel, trends, misfits, options)):
        support, far_only = choice.supports[g], parents.far_only(panel, g, trends[g])
        notes, doubts = remarks.of_parents(trends[g], support, far_only, options)
        doubts += remarks.of_guard(choice.saved[g]) + remarks.of_brightness(choice.too_bright[g])
        doubts += of_azimuth or remarks.of_fit(trends[g], misfits[g], options)
        doubts += remarks.of_picks(panel, g, trends[g], misfits[g], options)
        why = Grounds(
            notes, doubts, support and support.supported, given or options.moveout_only, given
        )
        if trends[g].velocity is None:
            why = why._replace(curvatures=(t, primary[g]), controls=seen[g])
        grounds.append(why)
    return Separation(
        multiples, next(iter(diffracted), None), [choice.mute], misfits, grounds, surest
    )


def separate(
    parts: list[Fitted], trends: Sequence[Trend], options: Options, sure: bool = False
) -> Separation:
    """The multiples of the batch whose panels are the `parts`. `sure` needs the default mute."""
    options.check_units(parts[0].batch.t, parts[0].batch.offsets)
    run = map if parts[0].batch.backend == "cuda" else threads.run
    found = list(
        run(lambda part: _of_part(part, [trends[g] for g in part.members], options, sure), parts)
    )
    if len(found) == 1:
        return found[0]
    back = np.concatenate([part.members for part in parts]).argsort()

    def joined(arrays: list[Array]) -> Array:
        xp = module_of(arrays[0])
        return xp.concatenate(arrays)[xp.asarray(back)]

    diffracted = [one.diffracted for one in found if one.diffracted is not None]
    grounds = [why for one in found for why in one.grounds]
    return Separation(
        joined([one.multiples for one in found]),
        joined(diffracted) if diffracted else None,
        [one.mutes[0] for one in found],
        joined([one.misfits for one in found]),
        [grounds[n] for n in back],
        joined([one.surest for one in found if one.surest is not None]) if sure else None,
    )

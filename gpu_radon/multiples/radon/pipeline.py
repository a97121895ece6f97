"""The steps of a Radon demultiple: prepare, analyse, condition, fit, separate, and put back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from cpu_fallback import threads

from ... import checks
from ...arrays import Array, free_memory, module_of, move_together, ratio, to_host
from ...fitting.batch import PreparedBatch, prepare
from ...fitting.fitter import Fitter
from ...loops import Reals, kernel, prange
from ...operators import backends
from ...signal.statistics import normalised
from ...velocity.analysis import analyse, analyse_flattened
from ...velocity.picking import Trend
from ...velocity.table import Function
from . import grouping, long_spreads, taper
from .conditioning import Conditioning
from .cut import below_first_multiple
from .fit import fit
from .modelling import Modeller
from .options import Options
from .panel import Panel, gather_axes
from .removal import removable
from .result import Demultiple
from .separation import separate

Picks = Sequence[Function | None]
Results = dict[int, Demultiple]  # by gather

_WORKING_COPIES = 60  # of a gather, on a GPU; most are panels, which have about twice its samples
_MOST_AT_ONCE = 256  # gathers; more would fill a GPU no better


def _no_faster(trend: Trend, guide: Function | None) -> Trend:
    """An event that reverses polarity stacks best to either side of its velocity."""
    if guide is None or trend.function is None or trend.doubts:
        return trend
    times, velocities = trend.function
    slower = np.minimum(velocities, np.interp(times, *guide))
    return trend._replace(function=(times, slower), whole=False)


def _trends(
    batch: PreparedBatch, picks: Picks, families: list[np.ndarray], options: Options
) -> list[Trend]:
    if options.migrated:  # a multiple can then lie at any depth
        return [Trend(None, np.inf, None, True)] * len(picks)
    if not options.needs_velocity(picks[0]):
        return analyse_flattened(batch, options.robust)
    checks.seconds(batch.t)
    for given, offsets in zip(picks, batch.offsets, strict=True):
        if given is not None:
            checks.velocity_on(batch.t, given, offsets)
    trends = analyse(batch, picks, families, options.refines, options.robust, options.bends)
    return list(map(_no_faster, trends, picks)) if options.avo else trends


@kernel
def _rescale(model: Reals, first: Reals, second: Reals) -> None:
    for g in prange(model.shape[0]):
        for n in prange(model.shape[1]):
            model[g, n] = model[g, n] * first[g] * second[g]


def _solve(
    gathers: Array,
    batch: PreparedBatch,
    picks: Picks,
    trends: list[Trend],
    groups: list[np.ndarray],
    options: Options,
) -> list[Demultiple]:
    """Solve `groups` that hold every gather or, with none, each gather on its own.

    The gathers are of one kind: see `grouping.launches`.
    """
    functions = [trend.function for trend in trends if trend.function is not None]
    velocities = np.array([np.interp(batch.t, *one) for one in functions]) if functions else None
    conditioning = Conditioning(batch.t, batch.offsets, velocities, options)
    data, live = conditioning.apply(batch.data, batch.live)
    data, peak = normalised(data)
    fitter = Fitter(data, live, batch.t, batch.backend, options.robust)
    axes = gather_axes(fitter, batch.offsets, velocities, groups, options)
    panel = Panel(fitter, axes, options, long_spreads.thorough(trends))
    panel.bends = long_spreads.bends(batch.t, batch.offsets, panel.parameters, trends, groups)

    def since_mute() -> Array:
        return conditioning.moved(taper.samples_since_mute(batch.raw != 0, data.dtype))

    fits = fit(panel, batch.offsets, groups, since_mute, options)
    found = separate(panel, batch.offsets, fits.all, trends, options)

    allowed = np.ones((len(trends), batch.t.size), bool)
    if options.start is not None:
        allowed &= batch.t >= options.start
    if options.mute is None:
        allowed &= below_first_multiple(batch.t, fitter.periods, trends) > 0
    parts = [part for part in (found.multiples, found.diffracted) if part is not None]
    parts, sums = removable(batch, fitter, conditioning, parts, peak, allowed)
    model = fits.all[0].model
    _rescale(model.reshape(len(model), -1), peak.ravel(), batch.peak.ravel())
    arrays = move_together([sums, model, found.mute, *parts], module_of(gathers))
    sums, models, mutes, multiples, *diffracted = arrays
    removed = ratio(*to_host(sums).sum(axis=2).T)

    results = []
    for g, trend in enumerate(trends):
        rows = panel.counts[g]
        shape = (*options.planes, rows, batch.t.size)
        mute = mutes[g % len(mutes), :, :rows]
        doubts = trend.doubts + found.doubts[g]
        modeller = Modeller(
            conditioning.of(g),
            batch.order[g],
            panel.parameters[g, :rows],
            None if fits.wavelets is None else fits.wavelets[g],
            None if fits.amplitudes is None else fits.amplitudes[g],
            float(fits.tapers[g]),
            None if panel.bends is None else panel.bends.of(g, rows),
        )
        bend = trend.bend
        result = Demultiple(
            primaries=gathers[g] - multiples[g],
            multiples=multiples[g],
            diffracted=diffracted[0][g] if diffracted else None,
            model=models[g, :, :rows].reshape(shape),
            mute=mute[0] if len(mute) == 1 else mute.reshape(shape),
            t=batch.t,
            parameters=modeller.parameters,
            apexes=options.apexes,
            kind=options.kind,
            velocity=trend.function,
            misfit=float(found.misfit[g]),
            taper=modeller.taper,
            notes=(trend.notes if options.mute is None else ()) + doubts,
            doubts=doubts,
            given_velocity=picks[g],
            sea_floor=trend.sea_floor,
            removed=float(removed[g]),
            bad_traces=tuple(sorted(batch.order[g, batch.bad[g]].tolist())),
            eta=None if bend is None else (bend.times, bend.etas),
            nmo_velocity=None if bend is None else (bend.times, bend.nmo),
            _modeller=modeller,
        )
        results.append(result)
    return results


def _process(
    gathers: Array, t: np.ndarray, offsets: np.ndarray, picks: Picks, options: Options, backend: str
) -> list[Demultiple]:
    from_zero = options.needs_velocity(picks[0])
    batch = prepare(gathers, t, offsets, backend, from_zero=from_zero, screened=True)
    options.check_units(batch.t, batch.offsets)
    families = grouping.families(batch.offsets) if options.groups else []
    trends = _trends(batch, picks, families, options)
    groups = grouping.alike(batch, families, trends)

    def solve(together: list[np.ndarray]) -> Results:
        members = np.sort(np.concatenate(together))
        own = [picks[g] for g in members], [trends[g] for g in members]
        in_lanes = options.plain and (backend == "cuda" or members.size > 1)
        local = [members.searchsorted(group) for group in together] * in_lanes
        results = _solve(_some(gathers, members), batch.take(members), *own, local, options)
        return dict(zip(members.tolist(), results, strict=True))

    if backend == "cuda":
        return _in_order(map(solve, grouping.launches(groups, trends)))
    return _in_order(threads.run(solve, [[group] for group in groups]))


def _some(gathers: Array, members: np.ndarray) -> Array:
    if members.size == len(gathers):
        return gathers
    return gathers[module_of(gathers).asarray(members)]


def _in_order(parts: Iterable[Results]) -> list[Demultiple]:
    found = {g: result for part in parts for g, result in part.items()}
    return [found[g] for g in range(len(found))]


def process_batch(
    gathers: Array, t: np.ndarray, offsets: np.ndarray, picks: Picks, options: Options, backend: str
) -> list[Demultiple]:
    """Checked gathers, with NaN offsets for the zero traces that pad short ones.

    A GPU takes as many as fit its memory in the same launches. The CPU gives each thread a whole
    family or a whole gather, which also runs the steps between the kernels in parallel.
    """
    families = grouping.families(np.sort(offsets, axis=1)) if options.groups else []
    parts = grouping.with_the_rest(families, len(gathers))

    def process(members: np.ndarray) -> Results:
        own = offsets[members], [picks[g] for g in members]
        results = _process(_some(gathers, members), t, *own, options, backend)
        return dict(zip(members.tolist(), results, strict=True))

    def process_what_fits(members: np.ndarray) -> Results:
        try:
            return process(members)
        except MemoryError:  # the size of a panel is known only after the analysis
            if members.size == 1:
                raise
        # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
        first, second = np.array_split(members, 2)
        return process_what_fits(first) | process_what_fits(second)

    if backend != "cuda":  # the largest first, so that the threads end together
        return _in_order(threads.run(process, sorted(parts, key=len, reverse=True)))
    fitting = free_memory(backends.load(backend).xp) // (_WORKING_COPIES * gathers[0].nbytes)
    return _in_order(map(process_what_fits, grouping.packed(parts, min(fitting, _MOST_AT_ONCE))))


def pick(
    gathers: Array, t: np.ndarray, offsets: np.ndarray, guides: Picks, backend: str
) -> list[Trend]:
    """The trends that the demultiple would find in checked gathers, padded as for it."""
    batch = prepare(gathers, t, offsets, backend, screened=True)
    return _trends(batch, guides, [], Options())

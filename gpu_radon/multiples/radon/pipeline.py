"""The steps of a Radon demultiple: prepare, analyse, condition, fit, separate, and put back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core import checks, threads
from ...core.arrays import Array, module_of, move, move_together, ratio, to_host
from ...fitting import sampling
from ...fitting.batch import PreparedBatch, prepare
from ...fitting.fitter import Fitter
from ...signal.statistics import normalised
from ...velocity.analysis import analyse, analyse_flattened, directions_of
from ...velocity.picking import Trend
from ...velocity.prior import DATA, Prior, WaterLayer
from ...velocity.table import Function
from . import bends, families, grouping, long_spreads, parents, taper, verdict
from .conditioning import Conditioning
from .cut import below_first_multiple
from .fit import fit
from .modelling import Modeller
from .mutes import Mute
from .options import FOURIER_METHODS, Options
from .panel import Panel, gather_axes
from .removal import removable
from .result import Demultiple
from .separation import separate

Priors = Sequence[Prior]
Results = dict[int, Demultiple]  # by gather


def _no_faster(trend: Trend, guide: Function | None) -> Trend:
    """An event that reverses polarity stacks best to either side of its velocity."""
    if guide is None or trend.function is None or trend.doubts:
        return trend
    times, velocities = trend.function
    slower = np.minimum(velocities, np.interp(times, *guide))
    return trend._replace(function=(times, slower), whole=False)


def _in_depth(prior: Prior) -> Trend:
    """A migrated multiple can lie at any depth, unless the user states the water's."""
    stated = prior.depth is not None and prior.depth_stated
    layer = WaterLayer(prior.depth, prior.depth_source) if stated else WaterLayer()
    return Trend(None, np.inf, layer, True)


def _trends(
    batch: PreparedBatch, priors: Priors, kin: list[np.ndarray], options: Options
) -> list[Trend]:
    if options.migrated:
        return list(map(_in_depth, priors))
    if not options.needs_velocity(priors[0].picks):
        trends = analyse_flattened(batch, priors, options.water_velocity, options.robust)
        if options.start is None:
            return trends
        # Without moveout the sea floor is a guess, and the user has said where to start.
        return [
            one._replace(layer=one.layer.without_sea_floor()) if one.layer.source == DATA else one
            for one in trends
        ]
    checks.seconds(batch.t)
    for prior, offsets in zip(priors, batch.offsets, strict=True):
        if prior.picks is not None:
            checks.picks_suit(*prior.picks, offsets, batch.t)
    how = options.water_velocity, options.refines, options.robust, options.bends
    trends = analyse(batch, priors, kin, *how)
    if options.avo:
        return [_no_faster(one, prior.picks) for one, prior in zip(trends, priors, strict=True)]
    return trends


@kernel
def _rescale(model: Reals, first: Reals, second: Reals, third: float) -> None:
    for g in prange(model.shape[0]):
        for n in prange(model.shape[1]):
            model[g, n] = model[g, n] * first[g] * second[g] * third


def _on_axis(panels: Array, batch: PreparedBatch) -> Array:
    """Results have the input's samples, whichever were fitted."""
    if batch.finer is None:
        return panels
    return panels.repeat(batch.step, axis=-1)[..., : batch.finer.t.size]


def solve(
    gathers: Array,
    batch: PreparedBatch,
    priors: Priors,
    trends: list[Trend],
    groups: list[np.ndarray],
    options: Options,
    panels: bool = True,
) -> list[Demultiple]:
    """Solve `groups` that hold every gather or, with none, each gather on its own.

    The gathers are of one kind: see `grouping.launches`.
    """
    functions = [trend.function for trend in trends if trend.function is not None]
    velocities = np.array([np.interp(batch.t, *one) for one in functions]) if functions else None
    ellipses = [trend.ellipses for trend in trends]
    conditioning = Conditioning(
        batch.t, batch.true_offsets, velocities, options, ellipses, batch.offsets
    )
    data, live = conditioning.apply(batch.data, batch.live)
    data, peak = normalised(data)
    fitter = Fitter(data, live, batch.t, batch.backend, options.robust)
    directions = (
        directions_of(batch, priors, fitter.distances(batch.offsets)) if options.avo else []
    )
    axes = gather_axes(fitter, batch.offsets, velocities, groups, options)
    if batch.finer and options.mute is not None and not isinstance(options.mute, Mute):
        options = replace(options, mute=checks.samples(options.mute, "mute")[..., :: batch.step])
    if any(directions):
        options = options.with_azimuths()
    panel = Panel(fitter, axes, options, long_spreads.thorough(trends))
    if any(directions):
        panel.turns = np.array(
            [one.centred if one else 0j * batch.offsets[0] for one in directions]
        )
    if options.method not in FOURIER_METHODS:
        panel.bends = bends.of_panel(panel, batch.offsets, trends, groups)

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
    if (fine := batch.finer) is not None:
        where = fine.recorded, allowed, fine.order, fine.trimmed
        parts = [sampling.finer(part, batch.step, *where) for part in parts]
    model = fits.all[0].model
    if panels:
        _rescale(model.reshape(len(model), -1), peak.ravel(), batch.peak.ravel(), 1 / batch.step)
    kept = slice(None if panels else 0)
    figures = [sums, found.stacks, found.support, model[..., kept], found.mute[..., kept]]
    arrays = move_together([*figures, *parts], module_of(gathers))
    sums, stacks, support = move_together(arrays[:3], np)
    models, mutes = (_on_axis(one, batch) for one in arrays[3:5])
    multiples, *diffracted = (part[:, : gathers.shape[1]] for part in arrays[5:])
    removed = ratio(*sums.sum(axis=2).T)
    stack_loss = ratio(*stacks.sum(axis=2).T)
    supports = parents.Support.of(support.astype(float), found.misfit)

    of_azimuth = verdict.of_azimuth(panel, batch.offsets, trends, found.misfit, options)

    results = []
    for g, trend in enumerate(trends):
        rows = panel.counts[g]
        shape = (*options.planes, rows, models.shape[-1])
        mute = mutes[g % len(mutes), :, :rows]
        own = supports[g] if found.tested[g] else None
        far_only = parents.far_only(panel, g, trend)
        notes, doubts = verdict.remarks(trend, own, stack_loss[g].item(), far_only, options)
        doubts = trend.doubts + doubts + found.doubts[g] + of_azimuth[g]
        modeller = Modeller(
            conditioning.of(g),
            batch.order[g],
            panel.parameters[g, :rows],
            None if fits.wavelets is None else fits.wavelets[g],
            None if fits.amplitudes is None else fits.amplitudes[g],
            float(fits.tapers[g]),
            None if panel.bends is None else panel.bends.of(g, rows),
            batch.step,
        )
        bend = trend.bend
        result = Demultiple(
            primaries=gathers[g] - multiples[g],
            multiples=multiples[g],
            diffracted=diffracted[0][g] if diffracted else None,
            model=models[g, :, :rows].reshape(shape),
            mute=mute[0] if len(mute) == 1 else mute.reshape(shape),
            t=batch.finest.t,
            parameters=modeller.parameters,
            apexes=options.apexes,
            kind=options.kind,
            velocity=trend.function,
            misfit=float(found.misfit[g]),
            taper=modeller.taper,
            notes=(trend.notes if options.mute is None else ()) + notes + doubts,
            doubts=doubts,
            given_velocity=priors[g].given,
            sea_floor=trend.sea_floor,
            removed=float(removed[g]),
            bad_traces=tuple(sorted(batch.order[g, batch.bad[g]].tolist())),
            eta=None if bend is None else (bend.times, bend.etas),
            nmo_velocity=None if bend is None else (bend.times, bend.nmo),
            supported=None if own is None else own.supported,
            stack_loss=float(stack_loss[g]),
            sea_floor_source=trend.layer.source,
            delay=priors[g].delay or trend.layer.time_zero,
            delay_source=trend.layer.time_zero_source,
            primary_ellipse=trend.ellipses.described(slow=False) if trend.ellipses else None,
            multiple_ellipse=trend.ellipses.described(slow=True) if trend.ellipses else None,
            _modeller=modeller,
        )
        results.append(result)
    return results


def _by_moveout(batch: PreparedBatch, trends: list[Trend]) -> tuple[PreparedBatch, list[Trend]]:
    """Sorted so that a multiple runs on from trace to trace. Padding stays last."""
    places = np.tile(np.arange(batch.offsets.shape[1]), (len(trends), 1))
    moved = list(trends)
    for g, (trend, offsets) in enumerate(zip(trends, batch.offsets, strict=True)):
        if trend.ellipses:
            distances = trend.ellipses.effective(offsets, slow=True)
            places[g] = np.where(offsets == 0, np.inf, distances).argsort(kind="stable")
            moved[g] = trend._replace(ellipses=trend.ellipses.rearranged(places[g]))
    return batch.rearranged(places), moved


def _by_sampling(
    batch: PreparedBatch, kin: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, PreparedBatch]]:
    """The gathers that are fitted at each sampling. A family has the finest that any needs."""
    dt = batch.t[1] - batch.t[0]
    steps = np.ones(len(batch.data), int)
    if sampling.may_be_coarser(dt):
        places = np.linspace(0, batch.order.shape[1] - 1, sampling.SAMPLED_TRACES).astype(int)
        traces = to_host(batch.data[:, move(places, module_of(batch.data))])
        steps = np.array([sampling.factor(own, dt) for own in traces])
        for members in kin:
            steps[members] = steps[members].min()
    for step in np.unique(steps).tolist():
        members = np.flatnonzero(steps == step)
        yield members, batch.take(members).coarser(step)


def process(
    gathers: Array,
    t: np.ndarray,
    offsets: np.ndarray,
    priors: Priors,
    kin: list[np.ndarray],
    options: Options,
    backend: str,
    panels: bool,
) -> list[Demultiple]:
    """Gathers in one go, among which `kin` are the families. See `dispatch.process_batch`."""
    from_zero = options.needs_velocity(priors[0].picks)
    batch = prepare(gathers, t, offsets, backend, from_zero=from_zero, screened=True)
    options.check_units(batch.t, batch.offsets)
    found: Results = {}
    for members, part in _by_sampling(batch, kin):
        own = some(gathers, members), part, offsets[members], [priors[g] for g in members]
        local = [members.searchsorted(family) for family in kin if family[0] in members]
        found |= zip(members.tolist(), _at_one_sampling(*own, local, options, panels), strict=True)
    return _in_order([found])


def _at_one_sampling(
    gathers: Array,
    batch: PreparedBatch,
    offsets: np.ndarray,
    priors: Priors,
    kin: list[np.ndarray],
    options: Options,
    panels: bool,
) -> list[Demultiple]:
    backend = batch.backend
    batch, kin = families.in_slots(batch, kin, offsets, options.migrated)
    trends = _trends(batch, priors, kin, options)
    groups = grouping.alike(batch, kin, trends)
    alone = np.isin(np.arange(len(trends)), [group[0] for group in groups if group.size == 1])
    batch = replace(batch, offsets=np.where(alone[:, None], batch.true_offsets, batch.offsets))
    if any(trend.ellipses for trend in trends) and not options.moveout.flat:
        batch, trends = _by_moveout(batch, trends)

    def solved(together: list[np.ndarray]) -> Results:
        members = np.sort(np.concatenate(together))
        own = [priors[g] for g in members], [trends[g] for g in members]
        in_lanes = options.plain and (backend == "cuda" or members.size > 1)
        local = [members.searchsorted(group) for group in together] * in_lanes
        results = solve(some(gathers, members), batch.take(members), *own, local, options, panels)
        return dict(zip(members.tolist(), results, strict=True))

    if backend == "cuda":
        return _in_order(map(solved, grouping.launches(groups, trends)))
    return _in_order(threads.run(solved, [[group] for group in groups]))


def some(gathers: Array, members: np.ndarray) -> Array:
    if members.size == len(gathers):
        return gathers
    return gathers[module_of(gathers).asarray(members)]


def _in_order(parts: Iterable[Results]) -> list[Demultiple]:
    found = {g: result for part in parts for g, result in part.items()}
    return [found[g] for g in range(len(found))]


def pick(
    gathers: Array,
    t: np.ndarray,
    offsets: np.ndarray,
    priors: Priors,
    backend: str,
    options: Options | None = None,
) -> list[Trend]:
    """The trends that the demultiple would find in checked gathers, padded as for it."""
    batch = prepare(gathers, t, offsets, backend, screened=True)
    found: dict[int, Trend] = {}
    for members, part in _by_sampling(batch, []):
        trends = _trends(part, [priors[g] for g in members], [], options or Options())
        found |= dict(zip(members.tolist(), trends, strict=True))
    return [found[g] for g in range(len(gathers))]

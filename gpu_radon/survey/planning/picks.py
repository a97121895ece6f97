"""A first look at some of a file's gathers, which steadies the sea floor and gives velocities."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, cast

import numpy as np

from ...backends import selection
from ...backends.cuda import faults
from ...backends.cuda.memory import by_halves
from ...core.errors import InputError
from ...io.gathers import Gather, GatherFile
from ...io.segy import headers
from ...io.segy.keys import of_places
from ...multiples.dispatch import together_on_a_cpu
from ...multiples.preparation import analyse, prepare
from ...multiples.radon.options import Options
from ...velocity.prior import Prior, WaterLayer
from ...velocity.steadying import consensus
from ...velocity.table import Function, VelocityTable
from ...velocity.trend import Trend
from ..radon_task import RadonTask, as_batch
from ..running.cluster import Job, Pool, turn_on
from . import priors as known
from .plan import Plan

_SPACING = 10  # gathers between picked ones; each gather then refines what it is handed
_FEWEST = 12  # picked gathers
_FEWEST_OFFSETS = 4  # fewer fit any hyperbola
_AHEAD = 3  # batches that wait for each worker
_GPU_BATCH = 16  # gathers; fixed, so that the picks do not depend on the workers
_FULL_FOLD = 0.6  # of the largest; the thin gathers at a line's ends show little
_GOLDEN = 0.618034  # its multiples never repeat, modulo one
_SHAPE_TIMES = 40  # at which a picked bin's ellipses are kept for its neighbours


Priors = dict[int, Prior]  # by gather


def _pick_together(
    gathers: dict[int, Gather], priors: Priors, options: Options, backend: str
) -> dict[int, Trend]:
    """Gathers on one time axis. A batch that does not fit the memory is halved."""
    numbers = list(gathers)

    def picked(some: Sequence[int]) -> list[Trend]:
        batch = prepare(as_batch([gathers[n] for n in some]), backend)
        return analyse(batch, [priors[n] for n in some], options)

    return dict(zip(numbers, by_halves(picked, numbers), strict=True))


def _pick(
    gathers: dict[int, Gather], priors: Priors, options: Options, backend: str
) -> dict[int, Trend]:
    name = selection.for_job(backend)
    found: dict[int, Trend] = {}
    with faults.reported(), turn_on(name):
        for _, numbers in groupby(gathers, lambda n: gathers[n].t.tobytes()):
            found |= _pick_together({n: gathers[n] for n in numbers}, priors, options, name)
    return found


def _pickable(source: GatherFile, numbers: list[int]) -> dict[int, Gather]:
    gathers = {}
    for number in numbers:
        gather = source[number]
        gather.data[~np.isfinite(gather.data).all(axis=1)] = 0
        if np.unique(gather.offsets[gather.data.any(axis=1)]).size >= _FEWEST_OFFSETS:
            gathers[number] = gather
    return gathers


def _pick_all(
    pool: Pool, plan: Plan, guides: dict[int, Function | None], gpu: bool
) -> dict[int, Trend]:
    numbers = list(guides)
    reader = plan.source.reader
    size = (
        _GPU_BATCH if gpu else together_on_a_cpu(int(reader.index.folds.max()) * reader.layout.nt)
    )
    options = Options(water_velocity=cast(RadonTask, plan.task).options.water_velocity)

    def job(start: int) -> Job:
        gathers = _pickable(plan.source, numbers[start : start + size])
        priors = {
            n: known.completed(
                Prior(guides[n], True, delay=plan.source.delay), gather, plan.task.water_depth
            )
            for n, gather in gathers.items()
        }
        return _pick, gathers, priors, options, plan.run.backend

    done = pool.in_order(map(job, range(0, len(numbers), size)), lambda width: _AHEAD * width)
    return {n: trend for _, found in done for n, trend in found.items()}


def _rounded(trend: Trend) -> Function:
    """As it is written, so that passing the file back gives the same result."""
    assert trend.velocity is not None
    times, kept = np.unique(trend.velocity[0].round(5), return_index=True)
    return times, np.array([float(f"{v:.5g}") for v in trend.velocity[1][kept]])


def keys_of(source: GatherFile) -> np.ndarray:
    """The one or two of the key's headers that say where each gather lies."""
    found = source.reader.index.keys[:, of_places(source.key)]
    return found if found.shape[1] > 1 else found[:, 0]


def places_of(source: GatherFile) -> np.ndarray:
    """Where each gather lies, so that neighbours are near."""
    area = source.reader.index.map
    return keys_of(source) if area is None else area.places


def _evenly(places: np.ndarray, count: int) -> np.ndarray:
    """So many of the sorted `places`. Even steps through a grid could all fall on one line."""
    steps = np.linspace(0, len(places) - 1, count)
    if places.ndim == 1 or count == len(places):
        return steps.round().astype(int)
    shifts = (np.arange(count) * _GOLDEN) % 1
    return np.unique(((np.arange(count) + shifts) * len(places) / count).astype(int))


def first_look(pool: Pool, plan: Plan, gpu: bool) -> dict[int, Trend]:
    """The trends of gathers that are spread over the plan's."""
    chosen = plan.chosen
    fold = plan.source.reader.index.live_folds[chosen]
    full = chosen[fold >= _FULL_FOLD * fold.max()]
    places, firsts = np.unique(places_of(plan.source)[full], axis=0, return_index=True)
    full = full[firsts]
    count = max(min(full.size, _FEWEST), full.size // _SPACING)
    numbers = np.sort(full[_evenly(places, count)]).tolist()
    return _pick_all(pool, plan, dict.fromkeys(numbers), gpu)


def water_layers(found: dict[int, Trend]) -> dict[int, WaterLayer]:
    return {n: trend.layer._replace(notes=()) for n, trend in found.items()}


def shapes(found: dict[int, Trend]) -> list[list[Any]] | None:
    """Times, and the two parts of each gather's shapes, for the journal; None for circles."""
    known = [trend.ellipses for trend in found.values() if trend.ellipses]
    if not known:
        return None
    times = np.linspace(known[0].times[0], max(one.times[-1] for one in known), _SHAPE_TIMES)
    own = np.zeros((len(found), 2, times.size), complex)
    for row, trend in zip(own, found.values(), strict=True):
        if trend.ellipses:
            row[:] = trend.ellipses.shape(times), trend.ellipses.shape(times, slow=True)
    return [times.tolist(), own.real.round(4).tolist(), own.imag.round(4).tolist()]


def velocities(pool: Pool, plan: Plan, found: dict[int, Trend], gpu: bool) -> VelocityTable:
    """From the `first_look`, picked again with the neighbours' help, by the file's gather key."""
    if not found:
        raise InputError(
            "no gather has live traces at four or more offsets to pick on; check --key and "
            "--offset-header, or give --velocity FILE"
        )
    places = places_of(plan.source)
    # A gather without any event would only drag its neighbours down.
    usable = {n: trend for n, trend in found.items() if trend.usable}
    found = usable or found
    if len(usable) > 2:
        guides = consensus(places[list(found)], list(found.values()))
        found = _pick_all(pool, plan, dict(zip(found, guides, strict=True)), gpu)
    functions = [_rounded(trend) for trend in found.values()]
    key = tuple(headers.usual_name(plan.source.key[n]) for n in of_places(plan.source.key))
    return VelocityTable(keys_of(plan.source)[list(found)], functions, plan.source.unit, key=key)

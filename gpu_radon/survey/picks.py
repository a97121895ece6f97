"""A first look at some of a file's gathers, which steadies the sea floor and gives velocities."""

from itertools import groupby
from typing import cast

import numpy as np

from ..cuda import faults
from ..errors import InputError
from ..io import headers
from ..io.gathers import Gather, GatherFile
from ..multiples.radon.demultiple import pick
from ..multiples.radon.options import Options
from ..operators import backends
from ..velocity.picking import Trend
from ..velocity.prior import Prior, WaterLayer
from ..velocity.steadying import consensus
from ..velocity.table import Function, VelocityTable
from . import priors as known
from .cluster import Future, Pool
from .plan import Plan
from .tasks import RadonTask

_SPACING = 10  # gathers between picked ones; each gather then refines what it is handed
_FEWEST = 12  # picked gathers
_FEWEST_OFFSETS = 4  # fewer fit any hyperbola
_AHEAD = 4  # batches in flight for each worker; bounds the memory
_GPU_BATCH = 16  # gathers; fixed, so that the picks do not depend on the workers
_FULL_FOLD = 0.6  # of the largest; the thin gathers at a line's ends show little


Priors = dict[int, Prior]  # by gather


def _pick_together(
    gathers: dict[int, Gather], priors: Priors, options: Options, backend: str
) -> dict[int, Trend]:
    """Gathers on one time axis. A batch that does not fit the memory is halved."""
    numbers = list(gathers)
    first = gathers[numbers[0]]
    fold = max(len(gather.data) for gather in gathers.values())
    # Thinner gathers are padded with empty traces that have no offset.
    data = np.zeros((len(numbers), fold, first.t.size), first.data.dtype)
    offsets = np.full(data.shape[:2], np.nan)
    for n, gather in enumerate(gathers.values()):
        data[n, : len(gather.data)] = gather.data
        offsets[n, : len(gather.data)] = gather.offsets
    try:
        trends = pick(data, first.t, offsets, [priors[n] for n in numbers], backend, options)
        return dict(zip(numbers, trends, strict=True))
    except Exception as error:
        if len(numbers) == 1 or not faults.out_of_memory(error):
            raise
    # Outside the handler, whose traceback would keep the failed batch's arrays alive.
    found: dict[int, Trend] = {}
    for half in numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]:
        found |= _pick_together({n: gathers[n] for n in half}, priors, options, backend)
    return found


def _pick(
    gathers: dict[int, Gather], priors: Priors, options: Options, backend: str
) -> dict[int, Trend]:
    name = backends.for_job(backend)
    found: dict[int, Trend] = {}
    with faults.reported():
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
    size = _GPU_BATCH if gpu else 1
    options = Options(water_velocity=cast(RadonTask, plan.task).options.water_velocity)
    found: dict[int, Trend] = {}
    running: list[Future] = []
    for start in range(0, len(numbers), size):
        gathers = _pickable(plan.source, numbers[start : start + size])
        priors = {
            n: known.of_gather(gather, plan.task.water_depth, plan.source.delay)._replace(
                picks=guides[n], automatic=True
            )
            for n, gather in gathers.items()
        }
        running.append(pool.submit(_pick, gathers, priors, options, plan.run.backend))
        if len(running) >= _AHEAD * pool.width():
            found |= running.pop(0).result()
    for future in running:
        found |= future.result()
    return found


def _rounded(trend: Trend) -> Function:
    """As it is written, so that passing the file back gives the same result."""
    assert trend.function is not None
    times, kept = np.unique(trend.function[0].round(5), return_index=True)
    return times, np.array([float(f"{v:.5g}") for v in trend.function[1][kept]])


def places_of(source: GatherFile) -> np.ndarray:
    """Where each gather lies, by one or two of the key's headers."""
    keys = source.reader.index.keys
    return keys[:, :2] if keys.shape[1] > 1 else keys[:, 0]


def first_look(pool: Pool, plan: Plan, gpu: bool) -> dict[int, Trend]:
    """The trends of gathers that are spread over the plan's."""
    chosen = plan.chosen
    fold = plan.source.reader.index.folds[chosen]
    full = chosen[fold >= _FULL_FOLD * fold.max()]
    full = full[np.unique(places_of(plan.source)[full], axis=0, return_index=True)[1]]
    count = max(min(full.size, _FEWEST), full.size // _SPACING)
    numbers = full[np.linspace(0, full.size - 1, count).round().astype(int)].tolist()
    return _pick_all(pool, plan, dict.fromkeys(numbers), gpu)


def water_layers(found: dict[int, Trend]) -> dict[int, WaterLayer]:
    return {n: trend.layer._replace(notes=()) for n, trend in found.items()}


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
    key = tuple(map(headers.usual_name, plan.source.key[:2]))
    return VelocityTable(places[list(found)], functions, plan.source.unit, key=key)

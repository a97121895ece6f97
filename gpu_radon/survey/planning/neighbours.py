"""What a Radon run takes from a gather's neighbours: batches, a first look, and advice."""

import numpy as np

from ...multiples.dispatch import packed
from ...multiples.dispatch import together_on_a_cpu as together_on_a_cpu
from ...multiples.same_offsets import families, with_the_rest
from ...multiples.srme.area import sea_floor
from ...multiples.verdict import STRUCTURE
from ...velocity.prior import Shapes, WaterLayer
from ...velocity.steadying import nearby_layers, nearby_shapes
from ...velocity.table import VelocityTable
from ..resume.store import Store
from ..running.cluster import Pool
from ..running.srme import can_be_predicted
from ..summary import Summary
from . import picks
from .plan import Plan
from .priors import Nearby, no_neighbours

_COMMON = 0.2  # of the gathers
_FEWEST_FLOORS = 20  # picks, for a surface
_SMOOTH = 1.5  # times their spacing, between its points
_MOST_CELLS = 500  # along its diagonal
_ROUGHEST = 0.04  # of the sea floor's time, by which the usual pick may miss it


def _on_a_surface(
    known: np.ndarray, layers: list[WaterLayer], places: np.ndarray, nearby: list[WaterLayer]
) -> list[WaterLayer]:
    """The `nearby` layers of a map, with a smooth sea floor through those seen to repeat.

    They stay as they are if those are few, or follow no such surface.
    """
    seen = np.array([one.repeats and one.sea_floor is not None for one in layers])
    if seen.sum() < _FEWEST_FLOORS:
        return nearby
    floors = np.array([one.sea_floor for one, used in zip(layers, seen, strict=True) if used])
    points, everywhere = known[seen] @ [1, 1j], places @ [1, 1j]
    low, high = places.min(axis=0) @ [1, 1j], places.max(axis=0) @ [1, 1j]
    spacing = np.sqrt(np.prod(np.ptp(places, axis=0) + 1) / seen.sum())
    step = max(spacing * _SMOOTH, abs(high - low) / _MOST_CELLS)
    tolerance = _ROUGHEST * float(np.median(floors))
    surface = sea_floor.through(points, floors, (low, high), step, 3 * tolerance)
    if np.median(np.abs(surface.at(points) - floors)) > tolerance:
        return nearby
    pairs = zip(nearby, surface.at(everywhere).tolist(), strict=True)
    return [one._replace(sea_floor=floor, repeats=True) for one, floor in pairs]


def look_first(
    plan: Plan, pool: Pool, store: Store, summary: Summary, gpu: bool, whole: bool
) -> Nearby:
    """Steady the sea floor and pick the line, unless the interrupted run did.

    A part of a stream, unlike the `whole` of a file, may have nothing to pick on.
    """
    journal = store.journal
    if journal.recall("water layers") is None:
        found = picks.first_look(pool, plan, gpu)
        if not (found or whole):
            return no_neighbours
        if plan.run.picks is not None:
            table = picks.velocities(pool, plan, found, gpu)
            functions = [np.array(function).tolist() for function in table.functions]
            journal.note("picks", [table.cdps.tolist(), functions, table.key])
        journal.note("ellipses", picks.shapes(found))
        journal.note("water layers", list(picks.water_layers(found).items()))
    if plan.run.picks is not None:
        places, functions, key = journal.recall("picks")
        functions = [tuple(np.array(function)) for function in functions]
        unit = plan.source.unit
        summary.velocity = VelocityTable(np.array(places), functions, unit, key=tuple(key))
    layers = {number: WaterLayer(*layer) for number, layer in journal.recall("water layers")}
    if not layers:
        return no_neighbours
    everywhere = picks.places_of(plan.source)
    known = everywhere[list(layers)]
    nearby = nearby_layers(known, list(layers.values()), everywhere)
    if everywhere.ndim > 1:
        nearby = _on_a_surface(known, list(layers.values()), everywhere, nearby)
    shapes: list[Shapes | None] = [None] * len(nearby)
    if noted := journal.recall("ellipses"):
        times, real, imaginary = map(np.array, noted)
        shapes = nearby_shapes(known, times, real + 1j * imaginary, everywhere)
    return lambda number, prior: prior._replace(nearby=nearby[number], shapes=shapes[number])


def batches(plan: Plan, size: int) -> list[np.ndarray]:
    """Places among the chosen gathers: whole families and other gathers, up to `size` together."""
    index = plan.source.reader.index
    alike = families(np.sort(index.offsets[index.traces(n)]) for n in plan.chosen)
    return [
        np.sort(np.concatenate(parts))
        for parts in packed(with_the_rest(alike, plan.chosen.size), size)
    ]


def recommend_prediction(plan: Plan, summary: Summary) -> None:
    defeated = summary.doubt_counts.get(STRUCTURE, 0)
    common = defeated > _COMMON * summary.processed and not plan.task.needs.srme
    if common and can_be_predicted(plan.source):
        summary.notes.insert(
            0,
            "structure defeats moveout here; --srme needs none, and this geometry allows it",
        )

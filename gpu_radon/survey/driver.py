"""Carry out a plan: read, hand out batches, write, and report."""

import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from tqdm import tqdm

from cpu_fallback import threads
from cpu_fallback.lanes import WIDEST

from ..errors import BackendError, InputError
from ..io.output import whole_file
from ..multiples.radon import grouping
from ..multiples.radon.verdict import STRUCTURE
from ..operators.backends import Choice
from ..velocity.prior import Prior, Shapes, WaterLayer
from ..velocity.steadying import nearby_layers, nearby_shapes
from ..velocity.table import VelocityTable
from . import picks, priors, velocities
from .cluster import Pool, open_pool
from .plan import Plan
from .predicting import LinePrediction, can_be_predicted
from .priors import Nearby
from .qc import report
from .resume.store import Store
from .summary import Summary, Totals
from .tasks import TaskInput
from .worker import FAILED, LOW_FOLD, PROCESSED, BatchWorker, Outcome

_GPU_BATCH = 32  # gathers: about ten million coefficients of a long-offset marine line
_BATCHES_AHEAD = 2  # beyond one for each worker, so that none waits while results are written
_WORKING_BYTES = 400  # for each sample of a batch, with a margin of two
_COMMON = 0.2  # of the gathers
_GIVE_UP_AFTER = 8  # gathers that all fail: the options are at fault, not the data


class _Batch(NamedTuple):
    """Gathers that were handed to a worker together."""

    numbers: list[int]
    records: list[np.ndarray]
    items: list[TaskInput]
    outcomes: Callable[[], list[Outcome]]  # waits for them


def _no_neighbours(number: int, prior: Prior) -> Prior:
    return prior


def _look_first(plan: Plan, pool: Pool, store: Store, summary: Summary, gpu: bool) -> Nearby:
    """Steady the sea floor and pick the line, unless the interrupted run did."""
    journal = store.journal
    if journal.recall("water layers") is None:
        found = picks.first_look(pool, plan, gpu)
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
        return _no_neighbours
    everywhere = picks.places_of(plan.source)
    known = everywhere[list(layers)]
    nearby = nearby_layers(known, list(layers.values()), everywhere)
    shapes: list[Shapes | None] = [None] * len(nearby)
    if noted := journal.recall("ellipses"):
        times, real, imaginary = map(np.array, noted)
        shapes = nearby_shapes(known, times, real + 1j * imaginary, everywhere)
    return lambda number, prior: prior._replace(nearby=nearby[number], shapes=shapes[number])


def form_batches(plan: Plan, gpu: bool) -> list[list[int]]:
    """The numbers of the gathers in each batch: a family or a gather, and for a GPU several.

    They depend neither on the workers nor on what is done already, so that any run gives the
    bytes of any other.
    """
    reader = plan.source.reader
    offsets = reader.index.offsets
    families = []
    if plan.task.groups:
        families = grouping.families(
            np.sort(offsets[reader.index.traces_of(n)]) for n in plan.chosen
        )
    parts = grouping.with_the_rest(families, plan.chosen.size)
    return [plan.chosen[part].tolist() for part in grouping.packed(parts, _GPU_BATCH if gpu else 1)]


def _hand_over(
    pool: Pool, worker: BatchWorker, items: list[TaskInput], gpu: bool
) -> Callable[[], list[Outcome]]:
    """A CPU worker does all the steps. The thread that feeds a GPU only solves."""
    if not gpu:
        return pool.submit(worker, items).result
    screened = worker.screen(items)
    solved = pool.submit(worker.solve, screened)
    return lambda: worker.finish(screened, solved.result())


def _outcomes(
    plan: Plan,
    pool: Pool,
    worker: BatchWorker,
    velocity: VelocityTable | None,
    done: set[int],
    gpu: bool,
    prediction: LinePrediction | None,
    nearby: Nearby,
) -> Iterator[tuple[int, np.ndarray, TaskInput, Outcome]]:
    """Keep the pool busy with a bounded number of batches, and yield their gathers in turn."""
    reader = plan.source.reader
    velocity_at = velocities.by_gather(velocity, plan.source)

    def item_of(number: int, records: np.ndarray) -> TaskInput:
        gather = reader.decode(number, records)
        prior = nearby(number, priors.of_gather(gather, plan.task.water_depth, plan.source.delay))
        prior = prior._replace(picks=velocity_at(number), automatic=plan.run.picks is not None)
        predicted = prediction.of_gather(number) if prediction else None
        return TaskInput(gather, prior, number in plan.detailed, predicted, plan.source.unit)

    def submit(numbers: list[int]) -> _Batch:
        records = [reader.records(number) for number in numbers]
        items = list(map(item_of, numbers, records))
        return _Batch(numbers, records, items, _hand_over(pool, worker, items, gpu))

    batches = form_batches(plan, gpu)
    waiting = deque(numbers for numbers in batches if not done.issuperset(numbers))
    running: deque[_Batch] = deque()
    while waiting or running:
        while waiting and len(running) < pool.width() + max(_BATCHES_AHEAD, pool.width() // 2):
            running.append(submit(waiting.popleft()))
        batch = running.popleft()
        outcomes = batch.outcomes()
        for n, number in enumerate(batch.numbers):
            if number not in done:
                yield number, batch.records[n], batch.items[n], outcomes[n]


def _threads_in_process(plan: Plan) -> int:
    """How many batches to run side by side. A short file is faster with all threads on each."""
    reader = plan.source.reader
    together = WIDEST if plan.task.groups else 1
    needed = _WORKING_BYTES * together * reader.index.folds.max() * reader.layout.nt
    fitting = int(psutil.virtual_memory().available // needed)
    return 1 if plan.chosen.size <= together else max(1, min(threads.count(), fitting))


def _pool_for(plan: Plan) -> AbstractContextManager[Pool]:
    run = plan.run
    return open_pool(run.workers, run.scheduler, run.backend, _threads_in_process(plan))


def _name_back_end(summary: Summary, choice: Choice) -> None:
    """The workers of a cluster may differ."""
    names = {choice.name, *summary.backend.split(" and ")} - {""}
    summary.backend = " and ".join(sorted(names))
    summary.gpu_unused = summary.gpu_unused or choice.gpu_unused


@contextmanager
def _resumable(store: Store) -> Iterator[None]:
    try:
        yield
    except BackendError as error:
        store.keep()
        raise BackendError(
            f"the run stopped: {error}; mend that, and the same command goes on from there"
        ) from error


def _process_missing(
    plan: Plan, store: Store, summary: Summary, cluster: Pool | None = None, resumable: bool = True
) -> None:
    """Process the gathers that the store lacks, on a pool of its own if there is no `cluster`."""
    run = plan.run
    done = store.finished()
    summary.resumed = len(done)
    failures = []
    worked = bool(done or summary.processed)
    worker = BatchWorker(plan.task, run.backend, run.min_fold, run.qc is not None)
    with (
        _pool_for(plan) if cluster is None else nullcontext(cluster) as pool,
        ExitStack() as running,
        tqdm(
            total=plan.chosen.size, initial=len(done), unit="gather", disable=not run.progress
        ) as bar,
    ):
        choice = pool.submit(worker.choice).result()  # only a worker knows
        if resumable:
            running.enter_context(_resumable(store))
        _name_back_end(summary, choice)
        gpu = choice.name == "cuda"
        prediction = None
        if predictor := plan.task.needs.predictor:
            bar.set_description("predicting")
            prediction = LinePrediction(plan, pool, store, predictor, choice.name)
            summary.notes += prediction.notes()
            bar.set_description()
        folds = plan.source.reader.index.folds[plan.chosen]
        nearby: Nearby = _no_neighbours
        if plan.scans and folds.max() >= run.min_fold:
            bar.set_description("picking velocities" if run.picks else "finding the sea floor")
            nearby = _look_first(plan, pool, store, summary, gpu)
            bar.set_description()
        outcomes = _outcomes(plan, pool, worker, summary.velocity, done, gpu, prediction, nearby)
        for number, records, item, outcome in outcomes:
            _name_back_end(summary, outcome.choice or choice)
            store.write(number, records, item.gather, outcome)
            bar.update()
            worked |= outcome.status == PROCESSED
            if outcome.status == FAILED:
                failures.append(f"{plan.source.reader.name(number)}: {outcome.message}")
            if not worked and len(failures) == _GIVE_UP_AFTER:
                break
    if failures and not worked:
        store.discard()
        raise InputError(f"no gather could be processed; {failures[0]}")


def _add_up(plan: Plan, store: Store, totals: Totals) -> None:
    """Add up the journal, which also holds the gathers of an interrupted run."""
    summary = totals.summary
    for entry in store.journal:
        name = plan.source.reader.name(entry.gather)
        found = entry.found
        totals.notes.add(name, list(found.notes))
        if found.doubts:
            summary.doubts[name] = "; ".join(found.doubts)
        totals.add(found, entry.misfit)
        totals.energy += found.energy
        totals.removed += found.energy * entry.removed
        summary.noisy_traces += found.noisy_traces
        summary.processed += entry.status == PROCESSED
        summary.low_fold += entry.status == LOW_FOLD
        summary.bad_traces += entry.bad_traces
        if entry.status == FAILED:
            summary.failed[name] = entry.message


def _recommend_prediction(plan: Plan, summary: Summary) -> None:
    defeated = sum(STRUCTURE in why for why in summary.doubts.values())
    common = defeated > _COMMON * summary.processed and not plan.task.needs.predictor
    if common and can_be_predicted(plan.source):
        summary.notes.insert(
            0,
            "structure defeats moveout here; --predict needs none, and this line's geometry "
            "allows it if the shots are raw",
        )


def _publish(plan: Plan, store: Store, summary: Summary) -> None:
    store.journal.note("publishing", True)
    if plan.run.picks is not None and summary.velocity is not None:
        with whole_file(Path(plan.run.picks)) as file:
            file.write(summary.velocity.to_csv().encode())
    if plan.run.qc is not None:
        report.write(Path(plan.run.qc), store, summary, plan.options())
    store.publish()


def process_part(plan: Plan, totals: Totals, cluster: Pool | None) -> None:
    """Process one chunk of a stream, and add it to the totals."""
    totals.summary.velocity = plan.velocity
    with Store(plan.source, plan.chosen, plan.targets, {}, False) as store:
        _process_missing(plan, store, totals.summary, cluster, resumable=False)
        _add_up(plan, store, totals)
        store.publish()


def process_file(plan: Plan, notes: list[str]) -> Summary:
    started = time.perf_counter()
    summary = Summary(notes=[*plan.source.notes, *notes], velocity=plan.velocity)
    try:
        with Store(
            plan.source, plan.chosen, plan.targets, plan.identity(), plan.run.restart
        ) as store:
            _process_missing(plan, store, summary)
            if plan.run.picks is not None and summary.velocity is not None:
                where = plan.run.picks
                summary.notes.append(f"velocities were picked automatically and are in {where}")
            totals = Totals(summary)
            _add_up(plan, store, totals)
            totals.finished(plan.task.removes_energy)
            _recommend_prediction(plan, summary)
            _publish(plan, store, summary)
    except (OSError, sqlite3.Error) as error:
        raise OSError(
            f"the run stopped: {error}; mend that, and the same command goes on from there"
        ) from error
    summary.seconds = time.perf_counter() - started
    return summary

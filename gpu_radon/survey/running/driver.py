"""Carry out a plan: hand out blocks of gathers, keep the journal, and report."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
from tqdm import tqdm

from ...backends.protocol import WIDEST
from ...backends.selection import Choice
from ...core import limits, threads
from ...core.errors import BackendError, InputError
from ...io.segy.output import whole_file
from ...velocity.prior import Prior
from ...velocity.table import VelocityTable
from ..planning import velocities
from ..planning.plan import Plan
from ..planning.priors import Nearby, no_neighbours
from ..qc import report
from ..resume.journal import Record
from ..resume.store import Store
from ..summary import Summary, Totals
from ..tasks import Predicted
from .blocks import Block, Done, Planned
from .cluster import Job, Pool, open_pool
from .worker import FAILED, LOW_FOLD, PROCESSED, BatchWorker

_GPU_BATCH = 32  # gathers: about ten million coefficients of a long-offset marine line
_BLOCK_BYTES = 2**23  # of gathers that take next to no arithmetic; a task costs Dask milliseconds
_BATCHES_AHEAD = 2  # beyond one for each worker, so that none waits while results are written
_WORKING_BYTES = 400  # for each sample of a batch, with a margin of two
_GIVE_UP_AFTER = 8  # gathers that all fail: the options are at fault, not the data
_NO_LOCKS = "the output's file system has no locks; see that no two runs write one output at once"


def _neighbours() -> ModuleType:
    """Loaded only for Radon: the solvers take longer to import than a gain takes on a gigabyte."""
    from ..planning import neighbours

    return neighbours


def _unpredicted(number: int) -> None:
    return None


def form_batches(plan: Plan, gpu: bool) -> list[list[int]]:
    """The numbers of the gathers in each batch.

    They depend neither on the workers nor on what is done already, so that any run gives the
    bytes of any other.
    """
    reader = plan.source.reader
    size = _GPU_BATCH if gpu else 1
    if not plan.task.needs.backend:
        size = max(
            _BLOCK_BYTES // (int(reader.index.folds.max()) * reader.layout.record.itemsize), 1
        )
    if plan.task.groups:
        size = (
            size
            if gpu
            else _neighbours().together_on_a_cpu(int(reader.index.folds.max()) * reader.layout.nt)
        )
        return [plan.chosen[part].tolist() for part in _neighbours().batches(plan, size)]
    return [plan.chosen[n : n + size].tolist() for n in range(0, plan.chosen.size, size)]


def _blocks(
    plan: Plan,
    store: Store,
    worker: BatchWorker,
    velocity: VelocityTable | None,
    predicted: Callable[[int], Predicted | None],
    nearby: Nearby,
) -> Callable[[list[int]], Block]:
    """What makes the plan for a batch of gathers."""
    source = plan.source
    reader = source.reader
    path = source.path.absolute()
    velocity_at = velocities.by_gather(velocity, source)

    def planned(number: int) -> Planned:
        prior = Prior(velocity_at(number), plan.run.picks is not None, delay=source.delay)
        prior, multiples = nearby(number, prior), predicted(number)
        if multiples is not None and multiples.layer is not None:
            prior = prior._replace(nearby=multiples.layer)
        return Planned(number, prior, number in plan.detailed, multiples)

    def block(numbers: list[int]) -> Block:
        traces = np.concatenate([reader.index.traces(number) for number in numbers])
        return Block(
            worker,
            reader.part(numbers),
            list(map(planned, numbers)),
            source.unit,
            reader.places(path, traces),
            [writer.places(traces) for writer in store.writers],
            replace(store.writers[0].layout, lengths=None),
        )

    return block


def _finished(pool: Pool, store: Store, blocks: Iterator[Block]) -> Iterator[Done]:
    """Keep the pool busy with a bounded number of blocks, and yield them in turn, once written."""
    seen = True  # whether every worker so far has seen the files

    def job(block: Block) -> Job:
        if seen:
            return Block.__call__, block
        return Block.processed, block, store.source.reader.read(block.source)

    for (_, block, *_), done in pool.in_order(
        map(job, blocks), lambda n: max(_BATCHES_AHEAD, n // 2)
    ):
        if done is None:
            seen = False
            done = pool.submit(*job(block)).result()
        for writer, places, records in zip(
            store.writers, block.targets, done.unwritten, strict=False
        ):
            places.write(writer.file, records)
        yield done


def _threads_in_process(plan: Plan) -> int:
    """How many batches to run side by side. A short file is faster with all threads on each."""
    reader = plan.source.reader
    together = WIDEST if plan.task.groups else 1
    needed = _WORKING_BYTES * together * reader.index.folds.max() * reader.layout.nt
    fitting = int(limits.free_memory() // needed)
    return 1 if plan.chosen.size <= together else max(1, min(threads.count(), fitting))


def _pool_for(plan: Plan) -> AbstractContextManager[Pool]:
    run = plan.run
    backend = run.backend if plan.task.needs.backend else "numba"  # looking for a GPU takes time
    return open_pool(run.workers, run.scheduler, backend, _threads_in_process(plan))


def _keep_back_end(plan: Plan, store: Store, summary: Summary) -> None:
    """Back ends round differently, so a run goes on with the one that "auto" chose for it."""
    if not (before := store.journal.recall("back end")):
        return
    summary.backend = before
    if plan.run.backend == "auto" and " and " not in before:
        plan.run = replace(plan.run, backend=before)


def _name_back_end(summary: Summary, store: Store, choice: Choice) -> None:
    """The workers of a cluster may differ."""
    names = " and ".join(sorted({choice.name, *summary.backend.split(" and ")} - {""}))
    if names != summary.backend:
        store.journal.note("back end", names)
    summary.backend = names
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
    failures: list[Record] = []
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
        _name_back_end(summary, store, choice)
        gpu = choice.name == "cuda"
        predicted: Callable[[int], Predicted | None] = _unpredicted
        if srme := plan.task.needs.srme:
            from .srme import FileMultiples

            bar.set_description("predicting")
            prediction = FileMultiples(plan, pool, store, srme, choice.name)
            summary.notes += prediction.notes()
            predicted = prediction.of_gather
            bar.set_description()
        folds = plan.source.reader.index.folds[plan.chosen]
        nearby: Nearby = no_neighbours
        if plan.scans and folds.max() >= run.min_fold:
            bar.set_description("picking velocities" if run.picks else "finding the sea floor")
            nearby = _neighbours().look_first(plan, pool, store, summary, gpu, resumable)
            bar.set_description()
        block = _blocks(plan, store, worker, summary.velocity, predicted, nearby)
        waiting = (numbers for numbers in form_batches(plan, gpu) if not done.issuperset(numbers))
        for entries, own, _ in _finished(pool, store, map(block, waiting)):
            _name_back_end(summary, store, own)
            store.add(entries)
            bar.update(sum(entry.gather not in done for entry in entries))
            worked |= any(entry.status == PROCESSED for entry in entries)
            failures += [entry for entry in entries if entry.status == FAILED]
            if not worked and len(failures) >= _GIVE_UP_AFTER:
                break
    if run.scheduler is not None and worked:
        store.check_written()
    if failures and not worked:
        store.discard()
        name = plan.source.reader.name(failures[0].gather)
        raise InputError(f"no gather could be processed; {name}: {failures[0].message}")


def _add_up(plan: Plan, store: Store, totals: Totals) -> None:
    """Add up the journal, which also holds the gathers of an interrupted run."""
    summary = totals.summary
    for entry in store.journal:
        name = plan.source.reader.name(entry.gather)
        totals.add(name, entry)
        summary.processed += entry.status == PROCESSED
        summary.low_fold += entry.status == LOW_FOLD
        summary.bad_traces += entry.bad_traces
        if entry.status == FAILED:
            summary.failed[name] = entry.message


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
    asked = plan.run.backend
    summary = Summary(notes=[*plan.source.notes, *notes], velocity=plan.velocity)
    try:
        with Store(
            plan.source, plan.chosen, plan.targets, plan.identity(), plan.run.restart
        ) as store:
            summary.notes += [_NO_LOCKS] * (not store.journal.locked)
            _keep_back_end(plan, store, summary)
            try:
                _process_missing(plan, store, summary)
            except BackendError as error:
                if plan.run.backend == asked:
                    raise
                raise BackendError(
                    f"{error}. The unfinished run used {plan.run.backend}, and back ends are not "
                    "mixed; --restart begins again on any"
                ) from error
            if plan.run.picks is not None and summary.velocity is not None:
                where = plan.run.picks
                summary.notes.append(f"velocities were picked automatically and are in {where}")
            totals = Totals(summary)
            _add_up(plan, store, totals)
            totals.finished(plan.task.removes_energy)
            if summary.doubts:
                _neighbours().recommend_prediction(plan, summary)
            _publish(plan, store, summary)
    except (OSError, sqlite3.Error) as error:
        raise OSError(
            f"the run stopped: {error}; mend that, and the same command goes on from there"
        ) from error
    summary.seconds = time.perf_counter() - started
    return summary

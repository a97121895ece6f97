"""One batch of gathers on one worker: screening, processing, and keeping failures apart."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...backends import selection
from ...backends.cuda import faults
from ...backends.cuda.memory import by_halves
from ...core.errors import InputError
from ...io.reader import Gather
from ...velocity.azimuth.ellipses import Ellipse
from ..qc import stacks
from ..resume.journal import Record
from ..tasks import GatherTask, TaskInput, TaskResult
from .cluster import turn_on

if TYPE_CHECKING:
    from ...multiples.radon.result import Demultiple

PROCESSED = "processed"
LOW_FOLD = "low fold"
FAILED = "failed"

_drawing = threading.Lock()  # figures share one parser of formulas, which is not safe for threads


class Outcome(NamedTuple):
    output: np.ndarray
    untouched: np.ndarray  # traces to copy as they are
    record: Record


class Screened(NamedTuple):
    """A batch without NaN and infinity."""

    items: list[TaskInput]
    bad: list[np.ndarray]  # for each gather, the traces that were zeroed
    ready: list[int]  # the gathers with fold enough


class Solved(NamedTuple):
    results: dict[int, TaskResult | str]  # by position in the batch; a text says why it failed
    stacks: list[np.ndarray]  # empty without QC
    choice: selection.Choice


def _pictures() -> ModuleType:
    from ..qc import pictures  # matplotlib is slow to load

    return pictures


def _usual(ellipse: Ellipse, start: float | None) -> list[float]:
    """The median size and azimuth, from `start` down."""
    times, sizes, azimuths = ellipse
    shapes = (sizes * np.exp(2j * np.radians(azimuths)))[times >= min(start or -np.inf, times[-1])]
    shape = complex(np.median(shapes.real), np.median(shapes.imag))
    return [abs(shape), float(np.degrees(np.angle(shape)) / 2 % 180)]


def _energy(traces: np.ndarray) -> float:
    return float(np.einsum("ij,ij->", traces, traces, dtype=float))


def _findings(gather: Gather, result: "Demultiple") -> Record:
    # Noise would swamp the run's total, and the multiples' share is measured without it.
    clean = np.delete(gather.data, list(result.bad_traces), axis=0)
    both = result.primary_ellipse, result.multiple_ellipse
    return Record(
        PROCESSED,
        misfit=result.misfit,
        removed=result.removed,
        energy=_energy(clean),
        noisy_traces=len(result.bad_traces),
        notes=[note for note in result.notes if note not in result.doubts],
        doubts=result.doubts,
        velocity=[part.tolist() for part in result.velocity] if result.velocity else None,
        supported=result.supported,
        stack_loss=result.stack_loss,
        left=result.left,
        sea_floor=result.sea_floor,
        sea_floor_source=result.sea_floor_source,
        delay=result.delay,
        delay_source=None if result.kind == "tan2" else result.delay_source,
        first_multiple=result.first_multiple,
        ellipses=[_usual(one, result.first_multiple) for one in both if one] or None,
    )


def _zeroed(item: TaskInput, traces: np.ndarray) -> TaskInput:
    if not traces.any():
        return item
    data = np.where(traces[:, None], 0, item.gather.data)
    return item._replace(gather=replace(item.gather, data=data))


def _processed(item: TaskInput, result: TaskResult, removes: bool) -> Record:
    record = Record(PROCESSED, stack_loss=result.stack_loss, left=result.left, doubts=result.doubts)
    if result.radon is not None:
        record = _findings(item.gather, result.radon)
    elif removes:
        energy = _energy(item.gather.data)
        removed = _energy(item.gather.data - result.output) / (energy or 1)
        record = record._replace(energy=energy, removed=removed)
    if not item.detailed:
        return record
    with _drawing:
        gathers, semblance = _pictures().of_gather(item, result, record)
    return record._replace(gathers_picture=gathers, semblance_picture=semblance)


def _pair(item: TaskInput, result: TaskResult | str | None) -> stacks.Pair:
    """What the QC stacks: with NMO if the gather has velocities and did not fail."""
    if not isinstance(result, TaskResult):
        return stacks.Pair(item.gather, item.gather.data, None if result else item.velocity)
    refined = result.radon.velocity if result.radon and item.velocity is not None else None
    ellipses = result.radon.trend.ellipses if result.radon and result.radon.trend else None
    return stacks.Pair(item.gather, result.output, refined or item.velocity, ellipses)


def _lightened(item: TaskInput, result: TaskResult | str) -> TaskResult | str:
    """Without the arrays that no outcome needs, which would be sent back or stay pinned."""
    if isinstance(result, str) or result.radon is None:
        return result
    unused: dict[str, Any] = {"_chain": None}
    if not item.detailed:
        unused |= dict.fromkeys(["primaries", "multiples", "diffracted", "model", "mute"])
    return result._replace(radon=replace(result.radon, **unused))


@dataclass(frozen=True)
class BatchWorker:
    """Applies a task to batches. It is sent to the cluster with each of them.

    Of its three steps only `solve` needs the device, so a GPU need not wait for the other two.
    """

    task: GatherTask
    backend: str
    min_fold: int
    qc: bool

    def __post_init__(self) -> None:
        """Load what it needs now. Threads that import side by side can see half a package."""
        self.task.load()
        if self.qc:
            _pictures()

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchWorker, (self.task, self.backend, self.min_fold, self.qc)

    def choice(self) -> selection.Choice:
        if not self.task.needs.backend:  # a gain, a mute or NMO is never worth a transfer
            selection.check(self.backend)
            return selection.Choice("numba")
        selection.for_job(self.backend)  # warns now, and not after hours on the CPU
        return selection.choose(self.backend)

    def _attempt(self, items: list[TaskInput], backend: str) -> list[TaskResult | str]:
        """A result for each gather, or why there is none.

        A batch that fails is halved: that cures a full GPU, and finds a gather at fault. Any
        other fault of the machine is raised, as it would fail every gather from here on.
        """

        def attempt(some: Sequence[TaskInput]) -> list[TaskResult | str]:
            results = self.task(list(some), backend)
            if not all(np.isfinite(result.output).all() for result in results):
                raise FloatingPointError("the result is not finite")
            return list(results)

        def curable(error: Exception) -> bool:
            return faults.out_of_memory(error) or not faults.of_the_machine(error)

        def why(_: TaskInput, error: Exception) -> list[TaskResult | str]:
            if faults.of_the_machine(error):
                raise error
            known = isinstance(error, InputError)
            return [str(error) if known else f"{type(error).__name__}: {error}"]

        return by_halves(attempt, items, why, curable)

    def _has_fold(self, item: TaskInput) -> bool:
        if not self.task.needs.fold:
            return True
        live_offsets = item.gather.offsets[item.gather.data.any(axis=1)]
        return bool(live_offsets.size >= self.min_fold and np.ptp(live_offsets))

    def screen(self, items: list[TaskInput]) -> Screened:
        bad = [~np.isfinite(item.gather.data).all(axis=1) for item in items]
        items = [_zeroed(item, bad[n]) for n, item in enumerate(items)]
        return Screened(items, bad, [n for n, item in enumerate(items) if self._has_fold(item)])

    def solve(self, batch: Screened) -> Solved:
        items = batch.items
        choice = self.choice()
        with faults.reported(), turn_on(choice.name):
            found = [
                self._attempt([items[n] for n in positions], choice.name)
                for _, positions in groupby(batch.ready, lambda n: items[n].gather.t.tobytes())
            ]
            results = dict(zip(batch.ready, chain.from_iterable(found), strict=True))
            for n, item in enumerate(items):
                if n not in results and (thin := self.task.thin(item)):
                    results[n] = thin
            pairs = [_pair(item, results.get(n)) for n, item in enumerate(items) if self.qc]
            stacked = stacks.of_batch(pairs, choice.name)
        return Solved({n: _lightened(items[n], one) for n, one in results.items()}, stacked, choice)

    def _outcome(self, batch: Screened, solved: Solved, n: int) -> Outcome:
        item, bad, result = batch.items[n], batch.bad[n], solved.results.get(n)
        if isinstance(result, TaskResult):
            record = _processed(item, result, self.task.removes_energy or self.qc)
            output, untouched = result.output, bad
        else:
            record = Record(FAILED if result else LOW_FOLD, message=result or "")
            output, untouched = item.gather.data, np.ones_like(bad)
        if self.task.needs.srme:
            covered = 0.0 if item.predicted is None else float(item.predicted.covered.mean())
            record = record._replace(covered=covered)
        stacked = solved.stacks[n].astype("<f4").tobytes() if self.qc else None
        return Outcome(
            output, untouched, record._replace(bad_traces=int(bad.sum()), stacks=stacked)
        )

    def finish(self, batch: Screened, solved: Solved) -> list[Outcome]:
        return [self._outcome(batch, solved, n) for n in range(len(batch.items))]

    def __call__(self, items: list[TaskInput]) -> tuple[list[Outcome], selection.Choice]:
        batch = self.screen(items)
        solved = self.solve(batch)
        return self.finish(batch, solved), solved.choice

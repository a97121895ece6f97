"""Runs on a stream of SU traces. Each chunk becomes a small file, and is run as any other."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np
from tqdm import tqdm

from ...core.errors import InputError
from ...io.gathers import GatherFile, open_gathers
from ...io.segy import output
from ...io.segy.stream import Run, SuStream
from ...velocity.table import Function, VelocityTable
from ..planning import velocities
from ..planning.chunks import chunks
from ..planning.plan import RunOptions
from ..summary import NoteTally, Summary, Totals
from ..tasks import GatherTask
from . import derived
from .cluster import open_pool
from .driver import process_part
from .starting import plan_task

STANDARD = Path("-")

# Given a chunk and the files to write, it returns its notes.
Work = Callable[[GatherFile, list[Path]], list[str]]


def _warn(message: str) -> None:
    tqdm.write(f"note: {message}", sys.stderr)


def _is_file(stream: BinaryIO, path: Path) -> bool:
    """Whether the shell has attached this file to a standard stream."""
    try:
        return path.is_file() and os.path.samestat(os.fstat(stream.fileno()), path.stat())
    except OSError:  # a stream in memory has no descriptor
        return False


@dataclass(frozen=True)
class Pipe:
    """A source and a target, either of which may be `STANDARD`."""

    source: Path
    target: Path
    reading: dict[str, Any]  # the options of `open_gathers`

    @property
    def name(self) -> str:
        return "standard input" if self.source == STANDARD else str(self.source)

    def check(self, targets: list[Path], velocity: VelocityTable | None, run: RunOptions) -> None:
        """Refuse, before anything is read, what a pipe cannot do or must not overwrite."""
        unserved = {
            "--restart: nothing is kept to resume from": run.restart,
            "--qc: the report needs the whole line": run.qc is not None or len(run.qc_at),
            "--sample-format: SU samples are IEEE floats": "sample_format" in self.reading,
            "--bin: forming CMPs needs the whole line": "bin" in self.reading,
        }
        for what, asked in unserved.items():
            if asked:
                raise InputError(f"a pipe cannot take {what}; leave it out, or name two files")
        if targets.count(STANDARD) > 1:
            raise InputError("only one output can go to standard output; name a file for the other")
        if STANDARD in targets and sys.stdout.isatty():
            raise InputError("standard output is a terminal; redirect it, or name a file")
        if self.source == STANDARD and sys.stdin.isatty():
            raise InputError("standard input is a terminal; pipe SU traces in, or name a file")
        files = [path for path in targets if path != STANDARD]
        inputs = [self.source] + ([velocity.path] if velocity and velocity.path else [])
        read = files + [output.partial_name(path) for path in files]
        clashes = [p for p in read if self.source == STANDARD and _is_file(sys.stdin.buffer, p)]
        clashes += [
            p for p in inputs + files if STANDARD in targets and _is_file(sys.stdout.buffer, p)
        ]
        if clashes:
            raise InputError(f"{clashes[0]} is also an input or another output; choose a new name")
        output.check_targets(inputs, files, run.overwrite)
        for path in files:
            output.check_folder(path)

    @contextmanager
    def _stream(self) -> Iterator[SuStream]:
        with ExitStack() as stack:
            try:
                piped = self.source == STANDARD
                file = sys.stdin.buffer if piped else stack.enter_context(self.source.open("rb"))
            except OSError as error:
                message = f"cannot read {self.source}: {error.strerror}; check the path"
                raise InputError(message) from None
            given = self.reading.get
            key = given("key", "cdp").split(",")
            overrides = given("byte_order"), given("samples"), given("whole_traces", False)
            yield SuStream(file, self.name, key, *overrides)

    def _run_chunk(
        self, stream: SuStream, runs: list[Run], work: Work, sinks: list[BinaryIO]
    ) -> list[str]:
        with TemporaryDirectory(prefix="gpu-radon-") as folder:
            path = Path(folder, "chunk.su")
            results = [Path(folder, f"result-{n}.su") for n in range(len(sinks))]
            with path.open("wb") as file:
                file.writelines(run.stored for run in runs)
            reading: dict[str, Any] = self.reading | {"byte_order": stream.byte_order}
            try:
                with open_gathers(path, **reading) as chunk:
                    notes = [*chunk.notes, *work(chunk, results)]
            except InputError as error:
                raise InputError(str(error).replace(str(path), self.name)) from None
            for result, sink in zip(results, sinks, strict=True):
                with result.open("rb") as made:
                    shutil.copyfileobj(made, sink)
                sink.flush()
        return [note.replace(str(path), self.name) for note in notes]

    def run(self, work: Work, targets: list[Path], run: RunOptions, by_trace: bool) -> list[str]:
        """Do the work on each chunk and pass its results on. Returns each kind of note once."""
        notes = NoteTally()
        with ExitStack() as stack:
            stream = stack.enter_context(self._stream())
            sinks = [
                sys.stdout.buffer if p == STANDARD else stack.enter_context(output.whole_file(p))
                for p in targets
            ]
            # The programs of a pipeline share standard error, so a log gets no bar.
            shown = run.progress and sys.stderr.isatty()
            bar = stack.enter_context(tqdm(unit="gather", disable=not shown, leave=False))
            for runs in chunks(stream, run.only, by_trace, _warn):
                span = f"{stream.name_of(runs[0].key)} to {stream.name_of(runs[-1].key)}"
                notes.add(span, self._run_chunk(stream, runs, work, sinks))
                bar.update(len(runs))
        return notes.lines() + stream.notes


def _joined(tables: list[VelocityTable]) -> VelocityTable:
    functions: dict[tuple[float, ...], Function] = {}
    for table in tables:
        places = table.cdps.reshape(len(table.cdps), -1).tolist()
        functions |= zip(map(tuple, places), table.functions, strict=True)
    rising = sorted(functions)
    cdps = np.reshape(rising, (-1, *tables[0].cdps.shape[1:]))
    return VelocityTable(cdps, [functions[p] for p in rising], tables[0].unit, key=tables[0].key)


def run_task(
    pipe: Pipe, task: GatherTask, velocity: VelocityTable | None, run: RunOptions, picking: bool
) -> Summary:
    """Apply a task to a stream. With `picking`, each chunk finds its own velocities."""
    started = time.perf_counter()
    targets = [pipe.target] + ([] if run.multiples is None else [Path(run.multiples)])
    picks = [] if run.picks is None else [Path(run.picks)]
    pipe.check(targets + picks, velocity, run)
    totals = Totals(Summary())
    picked: list[VelocityTable] = []

    def work(chunk: GatherFile, results: list[Path]) -> list[str]:
        own = replace(
            run,
            multiples=results[1] if results[1:] else None,
            picks=results[0].with_suffix(".csv") if picking else None,
            only=None,
            progress=False,
        )
        plan, notes = plan_task(chunk, results[0], task, velocity, own)
        process_part(plan, totals, cluster)
        if picks and totals.summary.velocity is not None:
            picked.append(totals.summary.velocity)
        return notes

    with ExitStack() as stack:
        cluster = None
        if run.workers is not None or run.scheduler is not None:
            cluster = stack.enter_context(open_pool(run.workers, run.scheduler, run.backend))
        notes = pipe.run(work, targets, run, by_trace=not task.needs.fold)
    if picked:
        with output.whole_file(picks[0]) as file:
            file.write(_joined(picked).to_csv().encode())
        notes.append(f"velocities were picked automatically and are in {picks[0]}")
    elif picking and totals.summary.processed:
        notes.append("velocities were picked automatically; --picks FILE keeps them")
    summary = totals.finished(task.removes_energy)
    summary.notes[:0] = notes
    summary.seconds = time.perf_counter() - started
    return summary


def derive(
    pipe: Pipe, step: derived.Step, velocity: VelocityTable | None, run: RunOptions
) -> tuple[int, list[str]]:
    """Write the new traces of each gather of a stream. Returns their count, and notes."""
    pipe.check([pipe.target], velocity, run)
    count = 0

    def work(chunk: GatherFile, results: list[Path]) -> list[str]:
        nonlocal count
        table, notes = (None, []) if velocity is None else velocities.for_file(velocity, chunk)
        count += derived.derive_file(chunk, results[0], step, table, RunOptions(), as_stored=True)
        return notes

    notes = pipe.run(work, [pipe.target], run, by_trace=False)
    return count, notes

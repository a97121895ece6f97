"""The outputs of a run and its journal, kept consistent through any interruption."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...core.errors import InputError
from ...io.gathers import Gather, GatherFile
from ...io.segy import output
from ..running.blocks import checksum
from ..running.worker import FAILED
from . import scratch
from .journal import Journal, Record, journal_name


class Store:
    """`targets` are the output and, optionally, a file for what was removed."""

    def __init__(
        self,
        source: GatherFile,
        chosen: np.ndarray,
        targets: list[Path],
        identity: dict[str, Any],
        restart: bool,
    ) -> None:
        self.source = source
        self.targets = targets
        self.writers: list[output.TraceWriter] = []
        self._removers: list[Callable[[], None]] = []
        traces = source.reader.index.traces_of(chosen)
        with ExitStack() as stack:
            self.journal = Journal(journal_name(targets[0]), identity, restart)
            stack.callback(self.journal.close)
            self._empty = self.journal.fresh
            stack.push(self._discard_if_empty)
            if self.journal.fresh:
                scratch.discard_earlier(targets[0], self.journal, restart)
            for target in targets:
                partial = output.partial_name(target)
                if self.journal.recall("publishing") and target.exists() and not partial.exists():
                    target.replace(partial)  # published by the interrupted run; check it again
                self.writers.append(output.TraceWriter(target, source, traces, self.journal.fresh))
                stack.callback(self.writers[-1].close)
            self._cleanup = stack.pop_all()

    def _discard_if_empty(self, *_: object) -> None:
        if self._empty:
            for remove in self._removers:
                remove()
            for target in self.targets:
                output.partial_name(target).unlink(missing_ok=True)
            self.journal.close()
            self.journal.path.unlink(missing_ok=True)

    def finished(self) -> set[int]:
        """The gathers whose results are on disk, intact."""
        done = set()
        for entry in self.journal:
            read = checksum(self.source.reader.records(entry.gather))
            if not entry.checksum.startswith(read):
                raise InputError(
                    f"{self.source.reader.name(entry.gather)} of {self.source.path} has changed "
                    "since the unfinished run; pass --restart to discard that run"
                )
            written = self._written(entry.gather)
            if entry.checksum == f"{read} {written}" and entry.status != FAILED:
                done.add(entry.gather)
        return done

    def add(self, entries: list[Record]) -> None:
        self.journal.add(entries)
        self._empty = False

    def check_written(self) -> None:
        """A shared file system can lose a write where two machines meet in one page."""
        for entry in self.journal:
            if not entry.checksum.endswith(self._written(entry.gather)):
                raise OSError(
                    f"what a worker wrote of {self.source.reader.name(entry.gather)} is lost"
                )

    def _written(self, number: int) -> str:
        return checksum(*(writer.read(number) for writer in self.writers))

    def result(self, number: int) -> Gather:
        """A finished gather, as it will be published."""
        return self.source.reader.decode(
            number, self.writers[0].read(number), self.writers[0].layout.code
        )

    def keep(self) -> None:
        """Leave the journal on closing even with no gather done: it may hold the picks."""
        self._empty = False

    def remove_with(self, remove: Callable[[], None]) -> None:
        """Have this called when the journal goes."""
        self._removers.append(remove)

    def discard(self) -> None:
        """Leave nothing behind on closing."""
        self._empty = True

    def publish(self) -> None:
        for writer in reversed(self.writers):  # the main output last: it means all is there
            writer.publish()
        self.discard()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

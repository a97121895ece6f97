"""A block of gathers from file to file: all that is done to their samples, wherever it runs.

The driver sends only a plan, and gets back only findings. If a worker cannot see the files, the
stored traces travel with the plan instead, and come back with the findings.
"""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_hexdigest

from ...backends.selection import Choice
from ...io.reader import Gather, GatherReader
from ...io.segy.layout import Layout
from ...io.segy.output import encoded
from ...io.segy.places import Places, UnseenError
from ...velocity.prior import Prior
from ..planning import priors
from ..resume.journal import Record
from ..tasks import Predicted, TaskInput
from .worker import BatchWorker, Outcome


def checksum(*records: np.ndarray) -> str:
    return " ".join(xxh3_64_hexdigest(part.view(np.uint8).data) for part in records)


class Planned(NamedTuple):
    """What the run knows of one gather."""

    number: int
    prior: Prior
    detailed: bool
    predicted: Predicted | None


class Done(NamedTuple):
    entries: list[Record]
    choice: Choice
    unwritten: list[np.ndarray]  # the records of each output, if the worker could not write them


@dataclass(frozen=True)
class Block:
    worker: BatchWorker
    reader: GatherReader  # of these gathers alone, and with no file
    gathers: list[Planned]
    unit: str | None
    source: Places
    targets: list[Places]  # the output and, optionally, what was removed
    layout: Layout  # of the targets

    def _item(self, n: int, records: np.ndarray) -> TaskInput:
        planned = self.gathers[n]
        gather = self.reader.decode(n, records)
        prior = priors.completed(planned.prior, gather, self.worker.task.water_depth)
        return TaskInput(gather, prior, planned.detailed, planned.predicted, self.unit)

    def _entry(
        self,
        n: int,
        records: np.ndarray,
        gather: Gather,
        outcome: Outcome,
        outputs: list[np.ndarray],
    ) -> Record:
        """Fills the gather's `outputs`."""
        traces = self.reader.index.traces(n)
        untouched = outcome.untouched | self.reader.index.dead[traces]
        form = records, self.reader.layout, self.reader.time_axis(n).starts, self.layout
        encoded(*form, outcome.output, untouched, outputs[0])
        if len(outputs) > 1:
            removed = np.where(untouched[:, None], 0, gather.data - outcome.output)
            encoded(*form, removed, None, outputs[1])
        for output in outputs:
            self.targets[0].cut_short(output, traces)
        number = self.gathers[n].number
        return outcome.record._replace(gather=number, checksum=checksum(records, *outputs))

    def processed(self, records: np.ndarray) -> Done:
        """From the stored traces, gather by gather."""
        bounds = self.reader.index.bounds[1:-1]
        given = np.split(records, bounds)
        items = [self._item(n, own) for n, own in enumerate(given)]
        outcomes, choice = self.worker(items)
        outputs = [np.empty(len(records), self.layout.record) for _ in self.targets]
        parts = zip(*(np.split(output, bounds) for output in outputs), strict=True)
        entries = [
            self._entry(n, given[n], items[n].gather, outcomes[n], list(own))
            for n, own in enumerate(parts)
        ]
        return Done(entries, choice, outputs)

    def __call__(self) -> Done | None:
        """Read, process and write; or nothing, if the files here are not the driver's."""
        with ExitStack() as stack:
            try:
                source = stack.enter_context(self.source.opened("rb"))
                targets = [stack.enter_context(one.opened("r+b")) for one in self.targets]
            except UnseenError:
                return None
            done = self.processed(self.source.read(source))
            for places, file, records in zip(self.targets, targets, done.unwritten, strict=True):
                places.write(file, records)
        return done._replace(unwritten=[])

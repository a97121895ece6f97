"""The Radon demultiple as a task on a file's gathers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core import checks
from ..multiples.radon.dispatch import process_batch
from ..multiples.radon.options import Options
from ..multiples.radon.result import Demultiple
from ..multiples.srme.subtracting import subtract_batch, within_limits
from .planning.priors import WaterDepth
from .tasks import TRANSFORM, Needs, Predicted, Srme, TaskInput, TaskResult


def _padded(arrays: list[np.ndarray], fill: float = 0.0) -> np.ndarray:
    """Thinner gathers are padded with empty traces that have no offset."""
    shape = len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]
    whole = np.full(shape, fill, arrays[0].dtype)
    for row, array in zip(whole, arrays, strict=True):
        row[: len(array)] = array
    return whole


@dataclass(frozen=True)
class RadonTask:
    """Radon demultiple of a whole batch at once, after any prediction."""

    options: Options
    srme: Srme | None = None
    water_depth: WaterDepth = None
    removes_energy = True

    def in_water(self, velocity: float) -> Self:
        if self.options.moveout.flat and self.options.water_velocity is None:  # else it is found
            return replace(self, options=replace(self.options, water_velocity=velocity))
        return self

    @property
    def needs(self) -> Needs:
        return replace(TRANSFORM, srme=self.srme)

    @property
    def groups(self) -> bool:
        return self.options.groups

    def scans(self, velocity: object) -> bool:
        return not self.options.migrated and self.options.needs_velocity(velocity)

    def settings(self) -> dict[str, object]:
        srme = self.srme._asdict() if self.srme else {}
        return vars(self.options) | srme | {"water depth": self.water_depth}

    def load(self) -> None:
        """This module has it all."""

    def thin(self, item: TaskInput) -> TaskResult | None:
        """A prediction needs no moveout."""
        if item.predicted is None:
            return None
        data = item.gather.data
        multiples = within_limits(item.predicted.multiples, item.gather.t, self.options)
        return TaskResult(data - multiples * (data != 0))

    def __call__(self, items: list[TaskInput], backend: str) -> list[TaskResult]:
        data = _padded([item.gather.data for item in items])
        offsets = _padded([item.gather.offsets for item in items], np.nan)
        priors = [item.prior for item in items]
        t = checks.time_axis(items[0].gather.t)[0]
        rest = t, offsets, priors, self.options, backend, any(item.detailed for item in items)
        found: Sequence[tuple[Demultiple, np.ndarray | None]]
        if any(item.predicted is not None for item in items):
            parts = [
                item.predicted or Predicted(0 * item.gather.data, 0 * item.gather.offsets)
                for item in items
            ]
            multiples = _padded([part.multiples for part in parts])
            covered = _padded([part.covered for part in parts])
            found = subtract_batch(data, multiples, covered, *rest)
        else:
            found = [(result, None) for result in process_batch(data, *rest)]
        results = []
        for item, (result, predicted) in zip(items, found, strict=True):
            fold = len(item.gather.data)
            if more := item.predicted and item.predicted.doubts:
                result = replace(result, notes=result.notes + more, doubts=result.doubts + more)
            drawn = predicted[:fold] if item.detailed and predicted is not None else None
            results.append(TaskResult(result.primaries[:fold], result, drawn))
        return results

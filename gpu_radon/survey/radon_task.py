"""The Radon demultiple as a task on a file's gathers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core import checks
from ..io.reader import Gather
from ..multiples.preparation import Given
from ..multiples.radon.options import Options
from ..multiples.radon.pipeline import process
from ..multiples.srme.subtracting import Matching, Predictions, subtract_batch, within_limits
from .planning.priors import WaterDepth
from .tasks import TRANSFORM, Needs, Predicted, Srme, TaskInput, TaskResult


def _padded(arrays: Sequence[np.ndarray], fill: float = 0.0) -> np.ndarray:
    """Thinner gathers are padded with empty traces that have no offset."""
    shape = len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]
    whole = np.full(shape, fill, arrays[0].dtype)
    for row, array in zip(whole, arrays, strict=True):
        row[: len(array)] = array
    return whole


def as_batch(gathers: Sequence[Gather]) -> Given:
    """Of gathers on one time axis."""
    azimuths = [np.nan + one.offsets if one.azimuths is None else one.azimuths for one in gathers]
    return Given(
        _padded([one.data for one in gathers]),
        checks.time_axis(gathers[0].t)[0],
        _padded([one.offsets for one in gathers], np.nan),
        _padded(azimuths, np.nan),
    )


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
        return self.options.kind_of_gathers(velocity) == "hyperbolic"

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
        given = as_batch([item.gather for item in items])
        detailed = any(item.detailed for item in items)
        rest = [item.prior for item in items], self.options, backend, detailed
        if any(item.predicted is not None for item in items):
            parts = [
                item.predicted or Predicted(0 * item.gather.data, 0 * item.gather.offsets)
                for item in items
            ]
            multiples, covered, doubts, layers = zip(*parts, strict=True)
            predictions = Predictions(_padded(multiples), _padded(covered), doubts)
            srme = self.srme or Srme()
            how = Matching(srme.srme_balance, srme.match_window, any(layers))
            found = subtract_batch(given, predictions, *rest, how)
        else:
            found = [(result, None) for result in process(given, *rest)]
        results = []
        for item, (result, predicted) in zip(items, found, strict=True):
            fold = len(item.gather.data)
            drawn = predicted[:fold] if item.detailed and predicted is not None else None
            results.append(TaskResult(result.primaries[:fold], result, drawn))
        return results

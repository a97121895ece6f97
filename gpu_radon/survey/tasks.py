"""What is done to the gathers of a file. Tasks are small and can be sent to workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from .. import checks
from ..errors import InputError
from ..fitting.reconstruction import denoise
from ..io.reader import Gather
from ..multiples.classical import demultiple_fk, demultiple_taup
from ..multiples.line.subtracting import subtract_batch
from ..multiples.prediction.water_layer import demultiple_water_layer
from ..multiples.radon.demultiple import Demultiple, process_batch
from ..multiples.radon.options import Options
from ..multiples.subtraction import Subtraction
from ..signal import flow
from ..velocity.prior import Prior
from ..velocity.table import Function
from .priors import WaterDepth, depth_in_headers


class Predicted(NamedTuple):
    multiples: np.ndarray  # shaped as the gather
    covered: np.ndarray  # for each trace, from zero for no prediction to one for a whole one


class TaskInput(NamedTuple):
    gather: Gather
    prior: Prior
    detailed: bool = False  # whether the QC draws this gather
    predicted: Predicted | None = None
    unit: str | None = None  # of the offsets

    @property
    def velocity(self) -> Function | None:
        return self.prior.picks


class TaskResult(NamedTuple):
    """It stays on the worker, which sends back only what is written and reported."""

    output: np.ndarray
    radon: Demultiple | None = None
    predicted: np.ndarray | None = None  # the part of the multiples that Radon had no hand in


@dataclass(frozen=True)
class Needs:
    """What a task must have, besides a gather's samples and time axis."""

    offsets: bool = False
    fold: bool = False  # enough live traces, at more than one offset, to fit curves to
    velocity: bool = False
    backend: bool = False
    water_depth: Literal["mean", "profile"] | None = None  # how depths in headers are passed
    predictor: str | None = None  # of the multiples of the whole line


_TRANSFORM = Needs(offsets=True, fold=True, backend=True)
_MOVEOUT = Needs(offsets=True, velocity=True)


class GatherTask(Protocol):
    @property
    def needs(self) -> Needs: ...

    @property
    def removes_energy(self) -> bool:
        """Whether input less output is worth reporting; after a gain or NMO it is not."""

    @property
    def groups(self) -> bool:
        """Whether neighbours with the same offsets gain from being in one batch."""

    @property
    def water_depth(self) -> WaterDepth:
        """As the user gave it."""

    def in_water(self, velocity: float) -> Self:
        """With this velocity of water, unless the user gave one."""

    def settings(self) -> dict[str, object]:
        """All that the result depends on. A run resumes only if these are unchanged."""

    def __call__(self, items: list[TaskInput], backend: str) -> list[TaskResult]:
        """Process gathers that share a time axis."""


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
    predictor: str | None = None
    water_depth: WaterDepth = None
    removes_energy = True

    def in_water(self, velocity: float) -> Self:
        if self.options.moveout.flat and self.options.water_velocity is None:  # else it is found
            return replace(self, options=replace(self.options, water_velocity=velocity))
        return self

    @property
    def needs(self) -> Needs:
        return replace(_TRANSFORM, predictor=self.predictor)

    @property
    def groups(self) -> bool:
        return self.options.groups

    def settings(self) -> dict[str, object]:
        return {**vars(self.options), "predictor": self.predictor, "water depth": self.water_depth}

    def __call__(self, items: list[TaskInput], backend: str) -> list[TaskResult]:
        data = _padded([item.gather.data for item in items])
        offsets = _padded([item.gather.offsets for item in items], np.nan)
        priors = [item.prior for item in items]
        t = checks.time_axis(items[0].gather.t)[0]
        rest = t, offsets, priors, self.options, backend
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
            drawn = predicted[:fold] if item.detailed and predicted is not None else None
            results.append(TaskResult(result.primaries[:fold], result, drawn))
        return results


def _stated_depths(gather: Gather) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and the sea floor under the source and the receivers, from the trace headers."""
    offsets = np.r_[0, gather.offsets]
    depths = np.r_[gather.water_depths[0, 0], gather.water_depths[:, 1]]
    stated = depths > 0
    if not stated.any():
        raise InputError("the headers state no water depth; give it as a number")
    return offsets[stated], depths[stated]


@dataclass(frozen=True)
class FunctionTask:
    """A public call, made on one gather at a time."""

    function: Callable[..., Any]
    needs: Needs
    option_names: tuple[str, ...] = ()
    removes_energy: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    groups = False

    def with_options(self, options: dict[str, Any]) -> Self:
        return replace(self, options=options)

    @property
    def depth_name(self) -> str:
        """The function's argument for the water's depth."""
        return "depth" if self.needs.water_depth else "water_depth"

    @property
    def water_depth(self) -> WaterDepth:
        depth = self.options.get(self.depth_name)
        return depth if isinstance(depth, float | str) else None

    def in_water(self, velocity: float) -> Self:
        if "water_velocity" not in self.option_names:
            return self
        return self.with_options({"water_velocity": velocity, **self.options})

    def settings(self) -> dict[str, object]:
        return {"function": self.function, **self.options}

    def _arguments(self, item: TaskInput, backend: str) -> dict[str, Any]:
        arguments = {"data": item.gather.data, "t": item.gather.t, **self.options}
        if self.needs.offsets:
            arguments["offsets"] = item.gather.offsets
        if self.needs.velocity:
            arguments["velocity"] = item.velocity
        if self.needs.backend:
            arguments["backend"] = backend
        if isinstance(self.water_depth, str) and self.needs.water_depth:
            offsets, depths = _stated_depths(item.gather)
            profile = self.needs.water_depth == "profile"
            arguments["depth"] = (offsets, depths) if profile else depths.mean()
        elif isinstance(self.water_depth, str):
            arguments["water_depth"] = depth_in_headers(item.gather)
        return arguments

    def __call__(self, items: list[TaskInput], backend: str) -> list[TaskResult]:
        results = []
        for item in items:
            result = self.function(**self._arguments(item, backend))
            output = result.primaries if isinstance(result, Subtraction) else result
            results.append(TaskResult(output))
        return results


FUNCTION_TASKS = {
    "gain": FunctionTask(flow.gain, Needs(), ("power",)),
    "mute": FunctionTask(flow.outer_mute, _MOVEOUT, ("stretch",)),
    "nmo": FunctionTask(flow.nmo, _MOVEOUT, ("stretch",)),
    "inverse-nmo": FunctionTask(flow.inverse_nmo, _MOVEOUT),
    "denoise": FunctionTask(
        denoise, _TRANSFORM, ("velocities", "apexes", "misfit"), removes_energy=True
    ),
    "water-layer": FunctionTask(
        demultiple_water_layer,
        replace(_TRANSFORM, water_depth="profile"),
        ("water_velocity", "summation", "matching", "spacing"),
        removes_energy=True,
    ),
    "fk": FunctionTask(
        demultiple_fk,
        replace(_TRANSFORM, velocity=True),
        ("percent", "water_velocity"),
        removes_energy=True,
    ),
    "tau-p": FunctionTask(
        demultiple_taup,
        replace(_TRANSFORM, water_depth="mean"),
        ("water_velocity",),
        removes_energy=True,
    ),
}

"""What is done to the gathers of a file. Tasks are small and can be sent to workers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from ..core.errors import Doubt, InputError, quiet_doubts
from ..io.reader import Gather
from ..velocity.prior import Prior, WaterLayer
from ..velocity.table import Function
from .planning.priors import WaterDepth, depth_in_headers

if TYPE_CHECKING:
    from ..multiples.radon.result import Demultiple


class Predicted(NamedTuple):
    multiples: np.ndarray  # shaped as the gather
    covered: np.ndarray  # for each trace, from zero for no prediction to one for a whole one
    doubts: tuple[Doubt, ...] = ()
    layer: WaterLayer | None = None  # from the sea floor's surface, if it was made over an area


class Srme(NamedTuple):
    """The user's options for predicting the multiples of the whole line."""

    predictor: str = "auto"
    recorded_gain: float | None = None
    scalars: Any = None  # numbers, or the header that holds them
    aperture: float | None = None
    srme_balance: float | None = None
    match_window: tuple[float, float] | None = None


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
    radon: "Demultiple | None" = None
    predicted: np.ndarray | None = None  # the part of the multiples that Radon had no hand in
    # The verdict on a method other than Radon
    stack_loss: float | None = None
    doubts: tuple[Doubt, ...] = ()
    left: float | None = None


@dataclass(frozen=True)
class Needs:
    """What a task must have, besides a gather's samples and time axis."""

    offsets: bool = False
    fold: bool = False  # enough live traces, at more than one offset, to fit curves to
    velocity: bool = False
    backend: bool = False
    water_depth: Literal["mean", "profile"] | None = None  # how depths in headers are passed
    srme: Srme | None = None


TRANSFORM = Needs(offsets=True, fold=True, backend=True)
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

    def scans(self, velocity: object) -> bool:
        """Whether it analyses moveout, given any `velocity`; a first look then steadies that."""

    def settings(self) -> dict[str, object]:
        """All that the result depends on. A run resumes only if these are unchanged."""

    def load(self) -> object:
        """Import what it runs."""

    def thin(self, item: TaskInput) -> TaskResult | None:
        """What can be done for a gather of too low a fold."""

    def __call__(self, items: list[TaskInput], backend: str) -> list[TaskResult]:
        """Process gathers that share a time axis."""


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

    function: str  # as module:name, so that a gain loads no solver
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

    def scans(self, velocity: object) -> bool:
        return False

    def settings(self) -> dict[str, object]:
        return {"function": self.function.partition(":")[2], **self.options}

    def thin(self, item: TaskInput) -> None:
        return None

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

    def load(self) -> Callable[..., Any]:
        module, name = self.function.split(":")
        return getattr(import_module(f"..{module}", __package__), name)

    def __call__(self, items: list[TaskInput], backend: str) -> list[TaskResult]:
        function = self.load()
        with quiet_doubts():  # the summary has them
            results = [function(**self._arguments(item, backend)) for item in items]
        return [
            TaskResult(one)
            if isinstance(one, np.ndarray)
            else TaskResult(
                one.primaries, stack_loss=one.stack_loss, doubts=one.doubts, left=one.left
            )
            for one in results
        ]


FUNCTION_TASKS = {
    "gain": FunctionTask("signal.amplitudes:gain", Needs(), ("power",)),
    "mute": FunctionTask("signal.normal_moveout:outer_mute", _MOVEOUT, ("stretch",)),
    "nmo": FunctionTask("signal.normal_moveout:nmo", _MOVEOUT, ("stretch",)),
    "inverse-nmo": FunctionTask("signal.normal_moveout:inverse_nmo", _MOVEOUT),
    "denoise": FunctionTask(
        "fitting.reconstruction:denoise",
        TRANSFORM,
        ("velocities", "apexes", "misfit"),
        removes_energy=True,
    ),
    "water-layer": FunctionTask(
        "multiples.water_layer.api:demultiple_water_layer",
        replace(TRANSFORM, water_depth="profile"),
        ("water_velocity", "summation", "matching", "spacing"),
        removes_energy=True,
    ),
    "fk": FunctionTask(
        "multiples.classical:demultiple_fk",
        replace(TRANSFORM, velocity=True),
        ("percent", "water_velocity"),
        removes_energy=True,
    ),
    "tau-p": FunctionTask(
        "multiples.classical:demultiple_taup",
        replace(TRANSFORM, water_depth="mean"),
        ("water_velocity",),
        removes_energy=True,
    ),
}

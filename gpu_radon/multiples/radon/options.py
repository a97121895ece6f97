"""The options of `demultiple`, checked once."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...fitting.moveout import MOVEOUTS, Moveout
from ...fitting.presets import AVO_TERMS, PRESETS, Recipe
from ...inversion.invert import settings_for
from ...inversion.methods import METHODS
from .mutes import MoveoutMute, Mute, VelocityMute

KINDS = tuple(MOVEOUTS)
FOURIER_METHODS = {"fourier": "least-squares", "fourier-high-resolution": "high-resolution"}
_OF_SOLVER = "damping", "iterations", "rounds", "threshold", "tolerance"


@dataclass(frozen=True)
class Options:
    kind: str = "hyperbolic"
    apexes: Any = None
    mute: Any = None
    parameters: Any = None
    start: float | None = None
    band: tuple[float, float] | None = None
    gain: float = 0.0
    stretch: float | None = 1.0
    method: Any = "adaptive"  # a name, or the user's solver
    misfit: str = "l2"
    preset: str = "default"
    avo: bool = False
    taper: float | None = None
    refine: bool = True
    group: bool = True
    damping: float | None = None
    moveout_only: bool = False
    water_velocity: float | None = None
    iterations: int | None = None
    rounds: int | None = None
    threshold: float | None = None
    tolerance: float | None = None
    azimuthal: bool = field(default=False, init=False)  # see `with_azimuths`

    def __post_init__(self) -> None:
        checks.choice(self.kind, "kind", KINDS)
        checks.choice(self.preset, "preset", PRESETS)
        self._check_solver()
        checks.numbers(self.gain, "gain", (0,))
        if self.apexes is not None:
            # Primaries need the unshifted plane, and rounding must not hide it.
            apexes = checks.numbers(self.apexes, "apexes")
            apexes[np.abs(apexes) < 1e-6 * np.abs(apexes).max()] = 0
            object.__setattr__(self, "apexes", np.union1d(apexes, [0.0]))
        if self.parameters is not None:
            check = checks.numbers if self.moveout.flat else checks.positive
            parameters = check(self.parameters, "parameters", (1,))
            if parameters.size < 2 or abs(np.sign(np.diff(parameters)).sum()) < parameters.size - 1:
                raise InputError("parameters must be two or more values that rise or fall")
            object.__setattr__(self, "parameters", parameters)
        if self.start is not None:
            checks.numbers(self.start, "start", (0,))
        if self.taper is not None and checks.numbers(self.taper, "taper", (0,)) < 0:
            raise InputError(f"taper is a length in seconds and cannot be {self.taper}")
        if self.method != "adaptive" and (self.taper or self.preset != "default"):
            raise InputError("presets and tapers need the adaptive method; leave the method out")
        if self.water_velocity is not None:
            checks.positive(self.water_velocity, "water_velocity")
        if self.moveout_only and self.mute is not None:
            raise InputError("a given mute already goes by moveout alone; leave out moveout_only")
        if self.stretch is not None:
            checks.positive(self.stretch, "stretch")
        if self.band is not None:
            band = checks.numbers(self.band, "band")
            if band.size != 2 or not 0 <= band[0] < band[1]:
                raise InputError(f"band must be (low, high) in Hz, not {self.band}")

    def _check_solver(self) -> None:
        if callable(self.method):
            if self.misfit != "l2":
                raise InputError("a solver of your own has its own misfit; leave the misfit out")
            return
        checks.choice(self.method, "method", [*METHODS, *FOURIER_METHODS])
        if not self.by_frequency:
            settings_for(self.method, self.misfit, **self.of_solver)
        elif self.migrated or self.apexes is not None or self.misfit != "l2" or self.avo:
            raise InputError("the Fourier methods take no tan² curves, apexes, AVO or Huber misfit")
        elif stray := sorted(set(self.of_solver) - {"damping"}):
            raise InputError(f"method {self.method!r} takes no {stray[0]}; leave it out")
        elif self.damping is not None:
            checks.positive(self.damping, "damping")

    @property
    def of_solver(self) -> dict[str, Any]:
        """Those of the solver's options that were given."""
        given = {name: getattr(self, name) for name in _OF_SOLVER}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def by_frequency(self) -> bool:
        return isinstance(self.method, str) and self.method in FOURIER_METHODS

    def with_azimuths(self) -> "Options":
        """With `avo`, amplitudes may also vary as x cos 2φ and x sin 2φ."""
        other = replace(self)
        object.__setattr__(other, "azimuthal", True)
        return other

    @property
    def moveout(self) -> Moveout:
        return MOVEOUTS[self.kind]

    @property
    def migrated(self) -> bool:
        """Whether the gathers are angle gathers in depth."""
        return self.kind == "tan2"

    @property
    def robust(self) -> bool:
        return self.misfit == "huber"

    @property
    def terms(self) -> int:
        """How many panels describe each event."""
        return AVO_TERMS + 2 * self.azimuthal if self.avo else 1

    @property
    def planes(self) -> tuple[int, ...]:
        """The leading axes of a result's model."""
        return (self.terms,) * self.avo + (() if self.apexes is None else self.apexes.shape)

    def recipe(self, thorough: bool = False, **changes: Any) -> Recipe:
        recipe = replace(PRESETS[self.preset], **changes).adapted(self.apexes is not None, self.avo)
        if self.moveout.flat:
            recipe = recipe.for_flattened()
        elif thorough:
            recipe = recipe.for_long_spreads()
        plan = recipe.schedule
        iterations, rounds = self.iterations or plan.last_iterations, self.rounds or plan.rounds
        return replace(recipe, schedule=replace(plan, last_iterations=iterations, rounds=rounds))

    @property
    def finds_eta(self) -> bool:
        """Whether the curves can follow the primaries of a long spread."""
        return not self.moveout.flat and not self.by_frequency

    def kind_of_gathers(self, velocity: object) -> str:
        """The curves that events follow as they come. With a `velocity`, NMO is ours to apply."""
        return "hyperbolic" if velocity is not None and not self.migrated else self.kind

    @property
    def plain(self) -> bool:
        """Whether the fit is one that a back end's `GroupSolver` can do."""
        return self.method == "adaptive" and not self.robust and not self.avo

    @property
    def groups(self) -> bool:
        """Whether gathers may share a solve. An array mute needs each gather's own axis."""
        return self.group and self.plain and not self.has_array_mute

    @property
    def has_array_mute(self) -> bool:
        return not (self.mute is None or isinstance(self.mute, Mute) or callable(self.mute))

    @property
    def refines(self) -> bool:
        """A mute that is measured from the user's picks would move with them, so they stay."""
        return self.refine and not isinstance(self.mute, MoveoutMute | VelocityMute)

    def check_units(self, t: np.ndarray, offsets: np.ndarray) -> None:
        """Refuse values that only make sense in another unit than the record's."""
        unit = "the unit of depth" if self.migrated else "seconds, not milliseconds"
        lengths = {"taper": self.taper}
        if isinstance(self.mute, MoveoutMute):
            lengths["the mute's moveout"] = max(abs(self.mute.start), self.mute.end / 2)
        for name, value in lengths.items():
            if value is not None and value > np.ptp(t):
                raise InputError(f"{name} is longer than the record; give it in {unit}")
        if self.start is not None and self.start > t[-1]:
            raise InputError(
                f"start is {self.start:g}, but the record ends at {t[-1]:g}; give it in {unit}"
            )
        if not self.moveout.flat and self.parameters is not None:
            checks.velocities_suit(self.parameters, offsets, t)

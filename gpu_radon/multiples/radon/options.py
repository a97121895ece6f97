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
    method: str = "adaptive"
    misfit: str = "l2"
    preset: str = "default"
    avo: bool = False
    taper: float | None = None
    refine: bool = True
    group: bool = True
    damping: float | None = None
    moveout_only: bool = False
    water_velocity: float | None = None
    azimuthal: bool = field(default=False, init=False)  # see `with_azimuths`

    def __post_init__(self) -> None:
        checks.choice(self.kind, "kind", KINDS)
        checks.choice(self.preset, "preset", PRESETS)
        checks.choice(self.method, "method", [*METHODS, *FOURIER_METHODS])
        if self.method not in FOURIER_METHODS:
            settings_for(self.method, self.misfit, damping=self.damping)
        elif self.migrated or self.apexes is not None or self.misfit != "l2" or self.avo:
            raise InputError("the Fourier methods take no tan² curves, apexes, AVO or Huber misfit")
        elif self.damping is not None:
            checks.positive(self.damping, "damping")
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
            return recipe.for_flattened()
        return recipe.for_long_spreads() if thorough else recipe

    @property
    def bends(self) -> bool:
        """Whether the curves can follow the primaries of a long spread."""
        return not self.moveout.flat and self.method not in FOURIER_METHODS

    def needs_velocity(self, given: object) -> bool:
        """Whether the primaries are still hyperbolas: to be fitted as such, or flattened first."""
        return not self.moveout.flat or given is not None

    @property
    def plain(self) -> bool:
        """Whether the fit is one that a back end's `GroupSolver` can do."""
        return self.method == "adaptive" and not self.robust and not self.avo

    @property
    def groups(self) -> bool:
        """Whether gathers may share a solve. An array mute needs each gather's own axis."""
        return self.group and self.plain and (self.mute is None or isinstance(self.mute, Mute))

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

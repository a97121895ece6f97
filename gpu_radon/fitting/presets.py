"""The constants of the default demultiple. Moveouts are in dominant periods."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any

from ..inversion.adaptive import Schedule

# For long spreads. Each is worth up to a decibel, and more of it gains little.
_LONG_ITERATIONS = 40  # in the last round
_LONG_BALANCE = 0.6  # times the usual one
_LONG_COLOUR = 0.3  # more than the usual one

_FLATTENED_POWER = 0.65
_USUAL = Schedule(last_iterations=23)  # 22 cost some hard gathers a decibel


@dataclass(frozen=True)
class Recipe:
    schedule: Schedule = _USUAL
    step: float = 0.35  # moveout between neighbouring rows, at the farthest offset
    ramp: float = 0.35  # moveout from where removal begins to where it is complete
    fastest: float = 1.15  # times the primary velocity
    slowest: float = 0.9  # times the lowest primary velocity
    colour: float = 0.4  # power of the data's spectrum in the operator's wavelet
    balance: float = 0.7  # power of the decay with time that the fit's weights undo
    local_balance: float = 0.3  # the same for what varies from trace to trace
    avo_weight: float = 0.35  # of each polynomial in offset against the one before
    find_taper: bool = False  # of the data's outer mute, where it is not given
    # Changes for further fits. Their errors differ, so their mean is cleaner than any one.
    variants: tuple[dict[str, Any], ...] = ()

    def adapted(self, apexes: bool, avo: bool) -> "Recipe":
        """More planes can explain the same data in more ways, and take more rounds to choose."""
        recipe = self
        plan = self.schedule
        if avo:
            recipe = replace(recipe, step=0.2)
            plan = replace(plan, rounds=12, last_iterations=50, last_drop=0.1, carry=0.6)
        return replace(recipe, schedule=replace(plan, rounds=plan.rounds + 2 * apexes))

    def for_flattened(self) -> "Recipe":
        """Residual moveout is no parabola, and a sparser fit spreads less of it into the mute."""
        power = max(self.schedule.power, _FLATTENED_POWER)
        return replace(self, schedule=replace(self.schedule, power=power))

    def for_long_spreads(self) -> "Recipe":
        """Wide angles are aliased and change amplitude, so a fit must be longer."""
        plan = self.schedule
        iterations = max(plan.last_iterations, _LONG_ITERATIONS)
        plan = replace(plan, last_iterations=iterations)
        colour = self.colour + _LONG_COLOUR
        return replace(self, schedule=plan, balance=_LONG_BALANCE * self.balance, colour=colour)


AVO_TERMS = 3
_THOROUGH = Schedule(
    rounds=9,
    first_iterations=5,
    last_iterations=56,
    last_drop=0.1,
    spare=0.1,
    power=0.6,
    floor=0.003,
    carry=0.65,
    level_blur=9,
)
PRESETS = {
    "default": Recipe(),
    "clean": Recipe(
        _THOROUGH,
        step=0.21,
        ramp=0.3,
        fastest=1.12,
        slowest=0.88,
        colour=0.45,
        balance=0.85,
        local_balance=0.2,
        find_taper=True,
        # Shorter fits too: long ones overfit reflections near the critical angle.
        variants=(
            {"colour": 0.7, "balance": 0.6, "schedule": replace(_THOROUGH, last_iterations=40)},
            {
                "colour": 0.2,
                "balance": 1.0,
                "local_balance": 0.5,
                "schedule": replace(_THOROUGH, last_iterations=36, last_drop=0.18),
            },
        ),
    ),
}
INTERPOLATION = Recipe(Schedule(rounds=8, last_iterations=30), step=0.3, colour=0.8)
# Thins the model all the way; cross-validation says where to stop.
DENOISING = Recipe(
    Schedule(
        rounds=16,
        first_iterations=3,
        last_iterations=14,
        first_drop=0.3,
        last_drop=0.5,
        spare=inf,
        sharpen=1,
        level_blur=20,
    ),
    balance=0.5,
    local_balance=0,
)

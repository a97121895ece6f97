"""From one round of the adaptive method to the next: which coefficients stay, and their weights.

Panels are dense, and a coefficient is active where its scale is not zero. The gathers of a group
share their scales, which follow the group's mean energy.
"""

from __future__ import annotations

from math import sqrt
from typing import Protocol

from ..backends.loops import Counts, Ints, Reals, kernel, prange, quotient
from ..core.arrays import Array, module_of
from ..operators.filters import Smoother

_LEVEL_FLOOR = 1e-6  # of the highest level, so that silence does not pass for a weak event
_EVENT_ROWS = 4  # how far from a coefficient its event's peak is looked for
_BINS = 128  # of the histogram that finds the weakest coefficients, in place of a sort
_ALWAYS_SPARED = 0.9  # of the greatest strength, so that no round empties a panel


class Focusing(Protocol):
    """See `adaptive.Schedule`."""

    @property
    def spare(self) -> float: ...
    @property
    def power(self) -> float: ...
    @property
    def floor(self) -> float: ...
    @property
    def sharpen(self) -> float: ...
    @property
    def carry(self) -> float: ...
    @property
    def blur(self) -> float: ...
    @property
    def level_blur(self) -> float: ...


@kernel
def _energy(model: Reals, trend: Reals, members: Ints, scales: Reals, energy: Reals) -> None:
    """Summed over a group's gathers, and over the terms that describe the same events."""
    groups, rows, nt = energy.shape
    terms = model.shape[1] // rows
    for group in prange(groups):
        for r in prange(rows):
            for k in prange(nt):
                total = 0.0
                if scales[group, r, k] > 0:
                    for lane in range(members.shape[1]):
                        g = members[group, lane]
                        for term in range(terms if g >= 0 else 0):
                            total += (model[g, term * rows + r, k] / trend[g, k]) ** 2
                energy[group, r, k] = total


@kernel
def _envelope(energy: Reals, plane: int, envelope: Reals, peaks: Reals) -> None:
    """The RMS of three rows of a `plane`, and its largest value at each τ."""
    groups, rows, nt = energy.shape
    for group in prange(groups):
        for r in prange(rows):
            for k in prange(nt):
                before = energy[group, r - 1, k] if r % plane > 0 else 0.0
                after = energy[group, r + 1, k] if r % plane < plane - 1 else 0.0
                envelope[group, r, k] = sqrt((before + energy[group, r, k] + after) / 3)
    for group in prange(groups):
        for k in prange(nt):
            peak = 0.0
            for r in range(rows):
                peak = max(peak, envelope[group, r, k])
            peaks[group, 0, k] = peak


@kernel
def _limits(
    envelope: Reals,
    peaks: Reals,
    scales: Reals,
    drop: float,
    spare: float,
    level: Reals,
    counts: Counts,
    limits: Reals,
) -> None:
    """For each group, the strength below which a share `drop` lies, and the highest envelope.

    Strength is the envelope over the local `level`, so that weak, deep events stay. It is counted
    up to `spare`, in bins that are even in its square root; one more bin takes the rest.
    """
    groups, rows, nt = envelope.shape
    for group in prange(groups):
        highest = top = 0.0
        for k in prange(nt):
            highest = max(highest, level[group, 0, k])
            top = max(top, peaks[group, 0, k])
        limits[group, 1] = top
        strongest = 0.0
        for k in prange(nt):
            level[group, 0, k] += _LEVEL_FLOOR * highest
            strongest = max(strongest, quotient(peaks[group, 0, k], level[group, 0, k]))
        limits[group, 0] = min(spare, _ALWAYS_SPARED * strongest)
    for group in prange(groups):
        for r in prange(rows):
            for n in prange(_BINS + 1):
                counts[group, r, n] = 0
            for k in prange(nt):
                if scales[group, r, k] > 0:
                    strength = quotient(envelope[group, r, k], level[group, 0, k])
                    share = min(quotient(strength, limits[group, 0]), 1.0)
                    counts[group, r, int(_BINS * sqrt(share))] += 1
    for group in prange(groups):
        for n in prange(_BINS + 1):
            count = 0
            for r in range(rows):
                count += counts[group, r, n]
            counts[group, 0, n] = count
    for group in prange(groups):
        left = 0.0
        for n in range(_BINS + 1):
            left += drop * counts[group, 0, n]
        for n in range(_BINS):
            if counts[group, 0, n] > left:
                limits[group, 0] *= ((n + left / counts[group, 0, n]) / _BINS) ** 2
                break
            left -= counts[group, 0, n]


@kernel
def _narrow(
    envelope: Reals,
    level: Reals,
    limits: Reals,
    members: Ints,
    plane: int,
    carry: float,
    sharpen: float,
    power: float,
    floor: float,
    scales: Reals,
    model: Reals,
) -> None:
    groups, rows, nt = envelope.shape
    terms = model.shape[1] // rows
    for group in prange(groups):
        for r in prange(rows):
            for k in prange(nt):
                if scales[group, r, k] == 0:
                    continue
                size = envelope[group, r, k]
                scale = carried = 0.0
                if size > limits[group, 0] * level[group, 0, k]:
                    scale = (size / limits[group, 1]) ** power + floor
                    # CG never undoes smear that costs no misfit, so shrink each event's flanks.
                    peak = size
                    first = r - r % plane
                    for other in range(
                        max(r - _EVENT_ROWS, first), min(r + _EVENT_ROWS + 1, first + plane)
                    ):
                        peak = max(peak, envelope[group, other, k])
                    carried = carry * (size / peak) ** sharpen
                for term in range(terms):
                    scales[group, term * rows + r, k] = scale
                    for lane in range(members.shape[1]):
                        if members[group, lane] >= 0:
                            model[members[group, lane], term * rows + r, k] *= carried


def focus(
    model: Array,
    scales: Array,
    trend: Array,
    members: Array,
    drop: float,
    plan: Focusing,
    smooth: Smoother,
    terms: int = 1,
) -> None:
    """Drop a share of the weak coefficients, and renew `model` and `scales` in place.

    `model` is (gathers, planes, rows, nt), `scales` the same for the groups, and `trend` is
    (gathers, nt): the expected size. `members` is (groups, lanes), with −1 for an empty lane.
    `smooth` works in the groups' dominant periods.
    """
    xp = module_of(model)
    groups, planes, plane, nt = scales.shape
    model = model.reshape(len(model), -1, nt)
    scales = scales.reshape(groups, -1, nt)
    energy = xp.empty((groups, planes * plane // terms, nt), model.dtype)
    peaks = xp.empty((groups, 1, nt), model.dtype)
    counts = xp.empty((*energy.shape[:2], _BINS + 1), "int32")
    limits = xp.empty((groups, 2), model.dtype)
    _energy(model, trend, members, scales, energy)
    envelope = energy  # no longer needed once it is smoothed
    _envelope(smooth(energy, plan.blur), plane, envelope, peaks)
    level = smooth(peaks, plan.level_blur)
    _limits(envelope, peaks, scales, drop, plan.spare, level, counts, limits)
    shaping = plan.carry, plan.sharpen, plan.power, plan.floor
    _narrow(envelope, level, limits, members, plane, *shaping, scales, model)

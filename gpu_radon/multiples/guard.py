"""The check of a result that trusts no velocity function, given or picked.

The guard stacks along each control event before and after. Where the stacks are gone, so are
primaries.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array, ratio
from ..fitting.fitter import Fitter
from ..signal.curve_stacks import UNLIMITED
from ..velocity.curve_set import CurveSet
from .controls import Controls
from .stacks import CELL, PrimaryStacks

_SIDES = np.array([-0.5, 0.5])
_ROUNDING = 1.001  # so that the trace at a control's reach counts
_POOLED = 4  # periods over which controls vote together, since one may be a chance
# Shares of a control's stack whose removal is a loss. A strong multiple that crosses a weak
# primary is part of that stack, so it takes more to condemn a mute that spares the control.
_LOST_UNDER_MUTE = 0.3
_LOST_ANYWAY = 0.75
_UNDER_MUTE = 0.35  # periods behind the velocity function
_DEEP_UNDER_MUTE = 1.0
_BACK_OFF = 6  # periods to each side of a loss; the mute returns over as many more

PerControl = list[np.ndarray]  # for each gather, a value for each of its controls


class Guard:
    """Watches the controls of the gathers that `fitter` holds."""

    def __init__(self, fitter: Fitter, curves: CurveSet, controls: list[Controls]) -> None:
        self.controls = controls
        self._fitter = fitter
        self._curves = curves
        self._moveout = curves.moveout

    def sums(self, stacks: PrimaryStacks) -> Array:
        """For `lost`, once they are on the host. Each control has a cell to either side."""
        count = max(1, *(one.times.size for one in self.controls))
        times, curvatures, limits = np.zeros((3, len(self.controls), count, 2))
        for g, (centres, own, reach) in enumerate(self.controls):
            times[g, : own.size] = centres[:, None] + CELL * self._fitter.periods[g] * _SIDES
            curvatures[g, : own.size] = own[:, None]
            limits[g, : own.size] = min(_ROUNDING * reach**2, UNLIMITED)
        times, curvatures, limits = (a.reshape(len(times), -1) for a in (times, curvatures, limits))
        return stacks.along(times, self._curves.of_primaries(times, curvatures, limits, bent=False))

    def _taken(self, sums: np.ndarray) -> PerControl:
        """The share of each control's stack that is removed."""
        whole, common = (
            sums.reshape(len(sums), -1, 2, 2).sum(axis=2, dtype=float).transpose(2, 0, 1)
        )
        taken = ratio(common, whole)
        return [taken[g, : one.times.size] for g, one in enumerate(self.controls)]

    def lags(self, primary: np.ndarray, spread: np.ndarray) -> PerControl:
        """The periods by which the controls are slower than primaries of this curvature."""
        t = self._fitter.t
        found = []
        for g, (times, curvatures, reach) in enumerate(self.controls):
            excess = curvatures - np.interp(times, t, primary[g])
            seen = np.minimum(np.interp(times, t, spread[g]), reach**2)
            slope = self._moveout.sensitivity(times, curvatures, seen)
            found.append(excess * slope / self._fitter.periods[g])
        return found

    def lost(self, sums: np.ndarray, lags: PerControl | None = None) -> PerControl:
        """Which controls are gone. `lags` tell which of them the mute was aimed at."""
        found = []
        for g, taken in enumerate(self._taken(sums)):
            if lags is not None:  # it has no parent, and was spared; but the velocities are wrong
                taken = np.maximum(taken, lags[g] > _DEEP_UNDER_MUTE)
            if not (taken > _LOST_UNDER_MUTE).any():
                found.append(np.zeros(taken.size, bool))
                continue
            times = self.controls[g].times
            aimed_at = False if lags is None else lags[g] > _UNDER_MUTE
            limits = np.where(aimed_at, _LOST_UNDER_MUTE, _LOST_ANYWAY)
            near = np.abs(times[:, None] - times) <= _POOLED * self._fitter.periods[g]
            gone = (taken > limits) & (near @ taken.clip(0, 1) > limits * near.sum(axis=1))
            # A reflection shows in two or three cells running; one alone is a chance alignment.
            found.append(gone & (near[:, gone].sum(axis=1) > 1))
        return found

    def around(self, lost: PerControl) -> np.ndarray:
        """(gathers, nt): 1 around and between the `lost` controls, and 0 far from them."""
        t = self._fitter.t
        shares = np.zeros((len(lost), t.size))
        for g, gone in enumerate(lost):
            if gone.any():
                times = self.controls[g].times
                periods = np.abs(t[:, None] - times[gone]).min(axis=1) / self._fitter.periods[g]
                shares[g] = np.maximum(
                    (2 - periods / _BACK_OFF).clip(0, 1), np.interp(t, times, gone)
                )
        return shares

    def slowed(self, primary: np.ndarray, lost: PerControl) -> np.ndarray:
        """The primaries' curvature, raised to the controls' around the `lost` ones."""
        t = self._fitter.t
        seen = [np.interp(t, *one[:2]) if one.times.size else 0 * t for one in self.controls]
        return primary + self.around(lost) * (np.array(seen) - primary).clip(0)


def between(times: np.ndarray) -> str:
    return f"from {times.min():.2f} to {times.max():.2f}"

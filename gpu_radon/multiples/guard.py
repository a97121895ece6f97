"""The last check of a result, which trusts no velocity function, given or picked.

The guard stacks along each control event before and after. Where the stacks are gone, so are
primaries.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

import numpy as np

from ..backends.loops import Ints, Reals, kernel, prange
from ..core.arrays import Array, ratio, to_host
from ..fitting.fitter import Fitter
from ..fitting.moveout import Moveout
from ..velocity.azimuth.ellipses import Ellipses, along_primaries
from .controls import Controls

_WINDOW = 0.75  # periods to each side of a control that are stacked
_POOLED = 4  # periods over which controls vote together, since one may be a chance
# Shares of a control's stack whose removal is a loss. A strong multiple that crosses a weak
# primary is part of that stack, so it takes more to condemn a mute that spares the control.
_LOST_UNDER_MUTE = 0.3
_LOST_ANYWAY = 0.75
_UNDER_MUTE = 0.35  # periods behind the velocity function
_DEEP_UNDER_MUTE = 1.0
_BACK_OFF = 6  # periods to each side of a loss; the mute returns over as many more

PerControl = list[np.ndarray]  # for each gather, a value for each of its controls


@kernel
def _stacks(
    data: Reals,
    multiples: Reals,
    live: Reals,
    level: Reals,
    spreads: Reals,
    weights: Reals,
    curvatures: Reals,
    windows: Ints,
    stretch: bool,
    origin: float,
    sums: Reals,
) -> None:
    """Over each control's window of τ: its stack times that of the multiples, and times itself."""
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for n in prange(curvatures.shape[2]):
            common = whole = 0.0
            for k in range(windows[g, n, 0], windows[g, n, 1]):
                before = removed = 0.0
                for j in prange(traces):
                    moveout = 0.0
                    for term in range(spreads.shape[1]):
                        moveout += spreads[g, term, j] * curvatures[g, term, n]
                    position = (
                        sqrt((origin + k) ** 2 + moveout) - origin if stretch else k + moveout
                    )
                    if 0 <= position < nt - 1:
                        for sample in range(int(position), int(position) + 2):
                            weight = weights[g, j] * (1 - abs(position - sample))
                            weight *= live[g, j, sample] / level[g, 0, sample]
                            before += weight * data[g, j, sample]
                            removed += weight * multiples[g, j, sample]
                common += before * removed
                whole += before * before
            sums[0, g, n] = common
            sums[1, g, n] = whole


class Guard:
    """Watches the controls of the gathers that `fitter` holds."""

    def __init__(
        self,
        fitter: Fitter,
        offsets: np.ndarray,
        moveout: Moveout,
        controls: list[Controls],
        ellipses: Sequence[Ellipses | None],
    ) -> None:
        self.controls = controls
        self._fitter = fitter
        self._offsets = offsets
        self._moveout = moveout
        self._ellipses = ellipses

    def _taken(self, multiples: Array) -> PerControl:
        """The share of each control's stack that the `multiples` take."""
        fitter = self._fitter
        t = fitter.t
        dt = t[1] - t[0]
        shape = len(self.controls), max(one.times.size for one in self.controls)
        if not shape[1]:
            return [np.zeros(0)] * shape[0]
        centres, curvatures = np.zeros((2, *shape))
        windows = np.zeros((*shape, 2), int)
        for g, (times, own, _) in enumerate(self.controls):
            centres[g, : own.size], curvatures[g, : own.size] = times, own
            reach = _WINDOW * fitter.periods[g]
            windows[g, : own.size] = t.searchsorted(times[:, None] + [-reach, reach])
        stretch = not self._moveout.flat
        spreads = self._moveout.operator.spread(self._offsets) / dt ** (1 + stretch)
        spreads, curvatures = along_primaries(spreads, centres, curvatures, self._ellipses)
        # As in the scan, near offsets count little: there any multiple stacks.
        distances = np.abs(self._offsets)
        distances = distances * (distances <= [[one.reach] for one in self.controls])
        weights = ratio(distances, distances.max(axis=1, keepdims=True))
        sums = fitter.empty(2, *shape)
        curves = spreads, weights, curvatures, windows, stretch, t[0] / dt
        _stacks(fitter.data, multiples, fitter.live, fitter.level, *curves, sums)
        taken = ratio(*to_host(sums).astype(float))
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

    def lost(self, multiples: Array, lags: PerControl | None = None) -> PerControl:
        """Which controls are gone. `lags` tell which of them the mute was aimed at."""
        found = []
        for g, taken in enumerate(self._taken(multiples)):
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


def describe(losses: np.ndarray, backed_off: bool) -> tuple[str, ...]:
    """The doubt, if any, for controls that were lost at these times."""
    if not losses.size:
        return ()
    where = f"from {losses.min():.2f} to {losses.max():.2f}"
    if backed_off:
        return (f"the mute would have taken primaries {where}, so less is removed there",)
    return (f"the given mute takes events that look like primaries {where}",)

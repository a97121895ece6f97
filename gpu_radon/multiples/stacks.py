"""Stacks along primaries, of the data and of what is removed from it."""

from __future__ import annotations

import numpy as np

from ..backends.loops import Reals, kernel, prange, rise
from ..core.arrays import Array, module_of, ratio
from ..fitting.fitter import Fitter
from ..signal.curve_stacks import ENERGY, SHARP, TAPS, CurveTable, Traces, products, stack_along
from ..velocity.curve_set import CurveSet

CELL = 0.75  # periods that three taps stand for
_LOW, _HIGH = 2.0, 5.0  # times chance, over which a stack comes to count as clear


@kernel
def _side_by_side(
    data: Reals, multiples: Reals, live: Reals, level: Reals, both: Reals, energies: Reals
) -> None:
    """`both` are balanced, so that all times count alike. `energies[..., 0]` gets their totals."""
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for j in prange(traces):
            given = removed = 0.0
            for k in prange(nt):
                multiple = multiples[g, j, k] * live[g, j, k]
                both[g, 0, j, k] = data[g, j, k] / level[g, 0, k]
                both[g, 1, j, k] = multiple / level[g, 0, k]
                given += data[g, j, k] ** 2
                removed += multiple**2
            energies[g, 0, j] = given
            energies[g, 1, j] = removed
    for g in prange(gathers):
        for n in prange(2):
            total = 0.0
            for j in range(traces):
                total += energies[g, n, j]
            energies[g, n, 0] = total


@kernel
def _compare(stacks: Reals, sums: Reals) -> None:
    gathers, cells, _, curves, _ = stacks.shape
    for g in prange(gathers):
        given = kept = count = 0.0
        for c in prange(cells):
            for n in range(curves):
                before = after = 0.0
                for tap in range(TAPS):
                    before += stacks[g, c, 0, n, tap] ** 2
                    after += (stacks[g, c, 0, n, tap] - stacks[g, c, 1, n, tap]) ** 2
                weight = rise(before / (stacks[g, c, 0, n, ENERGY] + 1e-30), _LOW, _HIGH)
                given += weight * before
                kept += weight * after
                count += weight
        sums[g, 0] = given
        sums[g, 1] = kept
        sums[g, 2] = count


class PrimaryStacks:
    """Of the gathers that `fitter` holds, and of `multiples` on the same axes."""

    def __init__(self, fitter: Fitter, curves: CurveSet, multiples: Array) -> None:
        gathers, traces, nt = fitter.data.shape
        both, energies = fitter.empty(gathers, 2, traces, nt), fitter.empty(gathers, 2, traces)
        _side_by_side(fitter.data, multiples, fitter.live, fitter.level, both, energies)
        self.energies = energies[..., 0]  # (gathers, 2): the data's, and that of what is removed
        self._steps = CELL * fitter.periods / TAPS
        spreads = np.tile(curves.moveout.operator.spread(curves.offsets), 2)
        # As in the scan, near offsets count little: there any multiple stacks.
        weights = np.sqrt(ratio(spreads, spreads.max(axis=1, keepdims=True)))
        geometry = spreads, weights, np.tile(curves.directions, 2), curves.moveout.flat
        bounds = np.tile([0, traces, 2 * traces], (gathers, 1))
        self._traces = Traces(both.reshape(gathers, -1, nt), fitter.t, *geometry, bounds)

    def along(self, times: np.ndarray, table: CurveTable) -> Array:
        """(gathers, cells, 2): the data's stack times itself, and times that of the multiples."""
        return products(self._taps(times, table))[..., 0]

    def _taps(self, times: np.ndarray, table: CurveTable) -> Array:
        """As `stack_along`, with the data and the multiples for its parts."""
        return stack_along(self._traces, times, self._steps, table, SHARP)

    def of_clear_events(self, times: np.ndarray, table: CurveTable) -> Array:
        """(gathers, 3): the power of the clear stacks before and after, and their number."""
        found = self._taps(times, table)
        sums = module_of(found).empty((len(found), 3), found.dtype)
        _compare(found, sums)
        return sums

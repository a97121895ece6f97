"""`cpu_fallback.reference.GroupSolver` on the device, on the layout of `kernels/lanes.cu`.

An iteration is seven launches for any number of groups, and the host waits for nothing. In
the loops, q counts the groups and w the lanes, and `scaling` is the preconditioner.
"""

from __future__ import annotations

import cupy
import numpy as np

from cpu_fallback.reference import Groups, band_length

from ..arrays import Array
from ..loops import Ints, Reals, kernel, prange, quotient
from . import banded
from .launch import launch

_WIDTHS = 1, 8, 16  # for which the kernels are compiled
_MARGIN = 2


@kernel
def _to_lanes(values: Reals, members: Ints, squared: bool, lanes: Reals) -> None:
    groups, count, width = lanes.shape
    for q in prange(groups):
        for n in prange(count):
            for w in prange(width):
                g = members[q, w]
                value = values[g, n] if g >= 0 else 0.0
                lanes[q, n, w] = value * value if squared else value


@kernel
def _from_lanes(lanes: Reals, members: Ints, values: Reals) -> None:
    groups, count, width = lanes.shape
    for q in prange(groups):
        for n in prange(count):
            for w in prange(width):
                if members[q, w] >= 0:
                    values[members[q, w], n] = lanes[q, n, w]


@kernel
def _activate(scales: Reals, trends: Reals, taus: Ints, before: Ints, scaling: Reals) -> None:
    groups, rows, nt, width = scaling.shape
    for q in prange(groups):
        for r in prange(rows):
            count = 0
            for k in range(nt):
                before[q, r, k] = count
                if scales[q, r, k] > 0:
                    taus[q, r, count] = k
                    count += 1
            before[q, r, nt] = count
    for q in prange(groups):
        for r in prange(rows):
            for n in prange(nt):
                for w in prange(width):
                    if n < before[q, r, nt]:
                        k = taus[q, r, n]
                        scaling[q, r, n, w] = scales[q, r, k] ** 2 * trends[q, k, w]


@kernel
def _exchange(
    packed: Reals, members: Ints, taus: Ints, before: Ints, inward: bool, model: Reals
) -> None:
    """Copy the active coefficients of the gathers' dense `model` into `packed`, or back."""
    groups, rows, nt, width = packed.shape
    for q in prange(groups):
        for r in prange(rows):
            for n in prange(nt):
                for w in prange(width):
                    g = members[q, w]
                    if n >= before[q, r, nt]:
                        continue
                    if inward:
                        packed[q, r, n, w] = model[g, r, taus[q, r, n]] if g >= 0 else 0.0
                    elif g >= 0:
                        model[g, r, taus[q, r, n]] = packed[q, r, n, w]


@kernel
def _weigh(
    spread: Reals,
    wavelets: Reals,
    data: Reals,
    squared_weights: Reals,
    toward_data: bool,
    weighted: Reals,
    traces: Reals,
) -> None:
    """`traces` gets Cᵀ W² e, where e is [data −] C spread."""
    groups, count, nt, width = spread.shape
    reach = wavelets.shape[1] // 2
    for q in prange(groups):
        for j in prange(count):
            for k in prange(nt):
                for w in prange(width):
                    error = 0.0
                    for other in range(max(k - reach, 0), min(k + reach + 1, nt)):
                        error += wavelets[q, reach + k - other, w] * spread[q, j, other, w]
                    error = data[q, j, k, w] - error if toward_data else error
                    weighted[q, j, k, w] = error * squared_weights[q, j, k, w]
    for q in prange(groups):
        for j in prange(count):
            for k in prange(nt):
                for w in prange(width):
                    total = 0.0
                    for other in range(max(k - reach, 0), min(k + reach + 1, nt)):
                        total += wavelets[q, reach + other - k, w] * weighted[q, j, other, w]
                    traces[q, j, _MARGIN + k, w] = total


@kernel
def _steepest(descent: Reals, scaling: Reals, before: Ints, direction: Reals) -> None:
    groups, rows, nt, width = descent.shape
    for q in prange(groups):
        for r in prange(rows):
            for n in prange(nt):
                for w in prange(width):
                    if n < before[q, r, nt]:
                        direction[q, r, n, w] = descent[q, r, n, w] * scaling[q, r, n, w]


@kernel
def _descend(
    change: Reals,
    scaling: Reals,
    before: Ints,
    sums: Reals,
    steps: Reals,
    model: Reals,
    descent: Reals,
    direction: Reals,
) -> None:
    """Step along the direction and turn. One pass finds the length and the slope after it."""
    groups, rows, nt, width = change.shape
    for q in prange(groups):
        for r in prange(rows):
            for w in prange(width):
                curvature = slope = mixed = square = 0.0
                for n in range(before[q, r, nt]):
                    h = change[q, r, n, w]
                    g = descent[q, r, n, w]
                    weight = scaling[q, r, n, w]
                    curvature += h * direction[q, r, n, w]
                    slope += weight * g * g
                    mixed += weight * g * h
                    square += weight * h * h
                sums[q, r, 0, w] = curvature
                sums[q, r, 1, w] = slope
                sums[q, r, 2, w] = mixed
                sums[q, r, 3, w] = square
    for q in prange(groups):
        for w in prange(width):
            curvature = slope = mixed = square = 0.0
            for r in range(rows):
                curvature += sums[q, r, 0, w]
                slope += sums[q, r, 1, w]
                mixed += sums[q, r, 2, w]
                square += sums[q, r, 3, w]
            length = quotient(slope, max(curvature, 0.0))
            steps[q, 0, w] = length
            steps[q, 1, w] = quotient(
                max(slope + length * (length * square - 2 * mixed), 0.0), slope
            )
    for q in prange(groups):
        for r in prange(rows):
            for n in prange(nt):
                for w in prange(width):
                    if n < before[q, r, nt]:
                        old = direction[q, r, n, w]
                        g = descent[q, r, n, w] - steps[q, 0, w] * change[q, r, n, w]
                        model[q, r, n, w] += steps[q, 0, w] * old
                        descent[q, r, n, w] = g
                        direction[q, r, n, w] = g * scaling[q, r, n, w] + steps[q, 1, w] * old


class GroupSolver:
    def __init__(self, groups: Groups) -> None:
        count, used = groups.members.shape
        _, traces, nt = self._shape = groups.data.shape
        rows = groups.curves.moveouts.shape[1] // groups.bands
        width = min(one for one in _WIDTHS if one >= used)
        dtype = groups.data.dtype

        def empty(*shape: int) -> Array:
            return cupy.empty((count, *shape, width), dtype)

        def in_lanes(values: Array, squared: bool = False) -> Array:
            lanes = empty(*values.shape[1:])
            _to_lanes(
                values.reshape(len(values), -1),
                self._members,
                squared,
                lanes.reshape(count, -1, width),
            )
            return lanes

        members = np.full((count, width), -1, "int64")
        members[:, :used] = groups.members
        self._members = cupy.asarray(members)
        self._curves = groups.curves
        self._bands = groups.bands
        self._data = in_lanes(groups.data)
        self._squared_weights = in_lanes(groups.weights, squared=True)
        self._squared_trends = in_lanes(groups.trends, squared=True)
        self._wavelets = in_lanes(groups.wavelets)
        self._spread = empty(traces, nt)
        self._weighted = empty(traces, nt)
        self._traces = cupy.zeros((count, traces, nt + 2 * _MARGIN, width), dtype)
        self._taus = cupy.empty((count, rows, nt), "int64")
        self._before = cupy.empty((count, rows, nt + 1), "int64")
        vectors = [empty(rows, nt) for _ in range(5)]
        self._model, self._descent, self._direction, self._change, self._scaling = vectors
        self._sums = empty(rows, 4)
        self._steps = empty(2)

    def _radon(self, form: str, source: Array, target: Array) -> None:
        curves = self._curves
        if self._bands > 1:
            table = curves.moveouts.reshape(*self._taus.shape[:2], self._bands, -1)
            where = self._taus, self._before, band_length(curves.nt, self._bands), curves.origin
            getattr(banded, form)(source, table, *where, target)
            return
        width = target.shape[-1]
        name = f"lanes_{'stretch' if curves.stretch else 'shift'}_{form}_{width}"
        geometry = *curves.moveouts.shape[1:], curves.nt, curves.origin
        threads = target.size // width
        launch(
            name,
            threads,
            curves.moveouts,
            self._taus,
            self._before,
            *geometry,
            threads,
            source,
            target,
        )

    def _normal(self, vector: Array, toward_data: bool, into: Array) -> None:
        self._radon("forward", vector, self._spread)
        filters = self._wavelets, self._data, self._squared_weights
        _weigh(self._spread, *filters, toward_data, self._weighted, self._traces)
        self._radon("adjoint", self._traces, into)

    def _exchange(self, packed: Array, inward: bool, model: Array) -> None:
        _exchange(packed, self._members, self._taus, self._before, inward, model)

    def start(self, scales: Array, model: Array) -> None:
        _activate(scales, self._squared_trends, self._taus, self._before, self._scaling)
        self._exchange(self._model, True, model)
        self._normal(self._model, True, self._descent)
        _steepest(self._descent, self._scaling, self._before, self._direction)

    def iterate(self, last: bool) -> None:
        self._normal(self._direction, False, self._change)
        state = self._sums, self._steps, self._model, self._descent, self._direction
        _descend(self._change, self._scaling, self._before, *state)

    def finish(self, model: Array) -> None:
        self._exchange(self._model, False, model)

    def spread(self, model: Array) -> Array:
        self._exchange(self._change, True, model)
        self._radon("forward", self._change, self._spread)
        data = cupy.empty(self._shape, model.dtype)
        lanes = self._spread.reshape(len(self._spread), -1, self._spread.shape[-1])
        _from_lanes(lanes, self._members, data.reshape(len(data), -1))
        return data

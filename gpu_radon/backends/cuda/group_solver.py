"""`cpu_fallback.reference.GroupSolver` on the device, on the layout of `kernels/lanes.cu`.

An iteration is six launches for any number of groups, and the host waits for nothing. In the
loops, p counts the packs, q the groups and w a pack's lanes; `scaling` is the preconditioner.
"""

from __future__ import annotations

from math import sqrt

import cupy
import numpy as np

from ...core.arrays import Array
from ..loops import Counts, Ints, Reals, kernel, prange, quotient
from ..protocol import Groups, band_length
from .launch import BLOCK, WARP, Replayer, launch

_WIDTHS = 1, 8, 16  # lanes of a group
_THREAD_BYTES = 64  # of one sample, that a thread's registers can sum
# As in the `.cu` files
_PACK = 4
_MARGIN = 2
_SEGMENT = 32
_REACH = 102
_TILE_BYTES = 2040
# Threads that stride through a row. The same in any launch, so that sums keep their order.
_SLOTS = 32


@kernel
def _to_lanes(values: Reals, members: Ints, squared: bool, lanes: Reals) -> None:
    packs, count, width = lanes.shape
    for p in prange(packs):
        for n in prange(count):
            for w in prange(width):
                g = members[p, w]
                value = values[g, n] if g >= 0 else 0.0
                lanes[p, n, w] = value * value if squared else value


@kernel
def _from_parts(parts: Reals, members: Ints, data: Reals) -> None:
    packs, traces, _, nt, width = parts.shape
    for p in prange(packs):
        for j in prange(traces):
            for k in prange(nt):
                for w in prange(width):
                    if members[p, w] >= 0:
                        data[members[p, w], j, k] = parts[p, j, 0, k, w] + parts[p, j, 1, k, w]


@kernel
def _find_bands(
    moveouts: Reals, before: Counts, stretch: bool, origin: float, length: int, reaching: Counts
) -> None:
    """The first and the end of the bands whose active coefficients arrive near each segment."""
    groups, rows, traces, segments, _ = reaching.shape
    nt = before.shape[2] - 1
    for q in prange(groups):
        for r in prange(rows):
            for j in prange(traces):
                for s in prange(segments):
                    early = origin + s * _SEGMENT - 1.5
                    late = early + _SEGMENT + 1
                    first = end = 0
                    for b in range(moveouts.shape[2]):
                        moveout = moveouts[q, r, b, j]
                        low = early - moveout
                        high = late - moveout
                        if stretch:
                            low = sqrt(max(max(early, 0.0) ** 2 - moveout, 0.0))
                            high = sqrt(late**2 - moveout) if late**2 > moveout else -1.0
                        top = max(int(low - origin), b * length)
                        base = min(int(high - origin + 1), (b + 1) * length, nt)
                        if top < base and before[q, r, top] < before[q, r, base]:
                            first = first if end else b
                            end = b + 1
                    reaching[q, r, j, s, 0] = first
                    reaching[q, r, j, s, 1] = end


@kernel
def _find_tops(weights: Reals, reach: int, tops: Counts) -> None:
    """The first sample that a wavelet carries into any lane's live ones; and the very first."""
    packs, traces, nt, width = weights.shape
    each = packs // tops.shape[1]
    for q in prange(tops.shape[1]):
        for j in prange(traces):
            first = nt + reach
            for n in prange(nt * width):
                for p in range(q * each, (q + 1) * each):
                    if weights[p, j, n // width, n % width] != 0:
                        first = min(first, n // width)
            tops[0, q, j] = first - reach
            tops[1, q, j] = 0


@kernel
def _exchange(
    packed: Reals, members: Ints, taus: Counts, before: Counts, inward: bool, model: Reals
) -> None:
    """Copy the active coefficients of the gathers' dense `model` into `packed`, or back."""
    packs, rows, nt, width = packed.shape
    each = packs // taus.shape[0]
    for p in prange(packs):
        for r in prange(rows):
            for s in prange(_SLOTS):
                for w in prange(width):
                    g = members[p, w]
                    q = p // each
                    for n in range(s, before[q, r, nt], _SLOTS):
                        if inward:
                            packed[p, r, n, w] = model[g, r, taus[q, r, n]] if g >= 0 else 0.0
                        elif g >= 0:
                            model[g, r, taus[q, r, n]] = packed[p, r, n, w]


@kernel
def _steepest(
    descent: Reals,
    scales: Reals,
    trends: Reals,
    taus: Counts,
    before: Counts,
    scaling: Reals,
    direction: Reals,
) -> None:
    packs, rows, nt, width = descent.shape
    each = packs // taus.shape[0]
    for p in prange(packs):
        for r in prange(rows):
            for s in prange(_SLOTS):
                for w in prange(width):
                    q = p // each
                    for n in range(s, before[q, r, nt], _SLOTS):
                        k = taus[q, r, n]
                        weight = scales[q, r, k] ** 2 * trends[p, k, w]
                        scaling[p, r, n, w] = weight
                        direction[p, r, n, w] = descent[p, r, n, w] * weight


@kernel
def _descend(
    change: Reals,
    scaling: Reals,
    before: Counts,
    sums: Reals,
    steps: Reals,
    model: Reals,
    descent: Reals,
    direction: Reals,
) -> None:
    """Step along the direction and turn. One pass finds the length and the slope after it."""
    packs, rows, nt, width = change.shape
    each = packs // before.shape[0]
    for p in prange(packs):
        for r in prange(rows):
            for s in prange(_SLOTS):
                for w in prange(width):
                    curvature = slope = mixed = square = 0.0
                    for n in range(s, before[p // each, r, nt], _SLOTS):
                        h = change[p, r, n, w]
                        g = descent[p, r, n, w]
                        weight = scaling[p, r, n, w]
                        curvature += h * direction[p, r, n, w]
                        slope += weight * g * g
                        mixed += weight * g * h
                        square += weight * h * h
                    sums[p, w, 0, r * _SLOTS + s] = curvature
                    sums[p, w, 1, r * _SLOTS + s] = slope
                    sums[p, w, 2, r * _SLOTS + s] = mixed
                    sums[p, w, 3, r * _SLOTS + s] = square
    for p in prange(packs):
        for w in prange(width):
            curvature = slope = mixed = square = 0.0
            for n in prange(rows * _SLOTS):
                curvature += sums[p, w, 0, n]
                slope += sums[p, w, 1, n]
                mixed += sums[p, w, 2, n]
                square += sums[p, w, 3, n]
            length = quotient(slope, max(curvature, 0.0))
            steps[p, 0, w] = length
            steps[p, 1, w] = quotient(
                max(slope + length * (length * square - 2 * mixed), 0.0), slope
            )
    for p in prange(packs):
        for r in prange(rows):
            for s in prange(_SLOTS):
                for w in prange(width):
                    length = steps[p, 0, w]
                    turn = steps[p, 1, w]
                    for n in range(s, before[p // each, r, nt], _SLOTS):
                        old = direction[p, r, n, w]
                        g = descent[p, r, n, w] - length * change[p, r, n, w]
                        model[p, r, n, w] += length * old
                        descent[p, r, n, w] = g
                        direction[p, r, n, w] = g * scaling[p, r, n, w] + turn * old


class GroupSolver:
    def __init__(self, groups: Groups) -> None:
        count, used = groups.members.shape
        _, traces, nt = self._shape = groups.data.shape
        curves = groups.curves
        rows = curves.moveouts.shape[1] // groups.bands
        width = min(one for one in _WIDTHS if one >= used)
        pack = min(width, _PACK)
        packs = count * width // pack
        dtype = groups.data.dtype
        if groups.wavelets.shape[1] > 2 * _REACH + 1:
            raise ValueError(f"a wavelet may reach {_REACH} samples to each side")

        def empty(*shape: int) -> Array:
            return cupy.empty((packs, *shape, pack), dtype)

        def in_lanes(values: Array, squared: bool = False) -> Array:
            lanes = empty(*values.shape[1:])
            flat = values.reshape(len(values), -1)
            _to_lanes(flat, self._members, squared, lanes.reshape(packs, -1, pack))
            return lanes

        members = np.full((count, width), -1, "int64")
        members[:, :used] = groups.members
        self._members = cupy.asarray(members.reshape(packs, pack))
        self._data = in_lanes(groups.data)
        self._squared_weights = in_lanes(groups.weights, squared=True)
        self._squared_trends = in_lanes(groups.trends, squared=True)
        self._wavelets = in_lanes(groups.wavelets)
        self._parts = empty(traces, 2, nt)
        self._traces = cupy.zeros((packs, traces, nt + 2 * _MARGIN, pack), dtype)
        self._taus = cupy.empty((count, rows, nt), "int32")
        self._before = cupy.empty((count, rows, nt + 1), "int32")
        vectors = [empty(rows, nt) for _ in range(5)]
        self._model, self._descent, self._direction, self._change, self._scaling = vectors
        self._sums = cupy.empty((packs, pack, 4, rows * _SLOTS), dtype)
        self._steps = empty(2)

        tops = cupy.empty((2, count, traces), "int32")
        _find_tops(self._squared_weights, groups.wavelets.shape[1] // 2, tops)
        self._fitted, self._all = tops[0], tops[1]
        segments = nt // _SEGMENT + 1
        reaching = cupy.empty((count * (groups.bands > 1), rows, traces, segments, 2), "int32")
        self._curves = curves
        self._reaching = reaching
        lanes = min(width, _THREAD_BYTES // dtype.itemsize)
        teams = width // lanes
        tables = curves.moveouts, self._taus, self._before, reaching
        self._geometry = *tables, rows, groups.bands, traces, nt, teams, curves.origin
        self._name = f"lanes_{'stretch' if curves.stretch else 'shift'}_{{}}_{lanes}"
        self._threads = {
            "forward": count * teams * traces * segments * _SEGMENT,
            "adjoint": count * teams * rows * nt,
        }
        self._tiles = packs * traces * -(-nt // (_TILE_BYTES // dtype.itemsize))
        self._replayed = Replayer()

    def _radon(self, form: str, tops: Array, source: Array, target: Array) -> None:
        threads = self._threads[form]
        launch(self._name.format(form), threads, *self._geometry, tops, threads, source, target)

    def _normal(self, vector: Array, toward_data: bool, into: Array) -> None:
        self._radon("forward", self._fitted, vector, self._parts)
        _, length, pack = self._wavelets.shape
        given = self._parts, self._wavelets, self._data, self._squared_weights, toward_data
        launch(f"weigh_{pack}", BLOCK * self._tiles, *given, *self._shape[1:], length, self._traces)
        self._radon("adjoint", self._all, self._traces, into)

    def _exchange(self, packed: Array, inward: bool, model: Array) -> None:
        _exchange(packed, self._members, self._taus, self._before, inward, model)

    def _start(self, scales: Array, model: Array) -> None:
        count, rows, nt = scales.shape
        active = self._taus, self._before
        launch("activate", WARP * count * rows, scales, nt, count * rows, *active)
        if self._reaching.size:
            curves = self._curves
            table = curves.moveouts.reshape(count, rows, -1, self._shape[1])
            how = curves.stretch, curves.origin, band_length(nt, table.shape[2])
            _find_bands(table, self._before, *how, self._reaching)
        self._exchange(self._model, True, model)
        self._normal(self._model, True, self._descent)
        trends = self._squared_trends
        _steepest(self._descent, scales, trends, *active, self._scaling, self._direction)

    def _iterate(self) -> None:
        self._normal(self._direction, False, self._change)
        state = self._sums, self._steps, self._model, self._descent, self._direction
        _descend(self._change, self._scaling, self._before, *state)

    def _finish(self, model: Array) -> None:
        self._exchange(self._model, False, model)

    def start(self, scales: Array, model: Array) -> None:
        self._replayed(self._start, scales, model)

    def iterate(self, last: bool) -> None:
        self._replayed(self._iterate)

    def finish(self, model: Array) -> None:
        self._replayed(self._finish, model)

    def spread(self, model: Array) -> Array:
        self._exchange(self._change, True, model)
        self._radon("forward", self._all, self._change, self._parts)
        data = cupy.empty(self._shape, model.dtype)
        _from_parts(self._parts, self._members, data)
        return data

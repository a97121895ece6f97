"""The Numba back end: the functions of `reference`, shared among threads.

The forward is split by traces and the adjoint by tiles, so no two threads write one value
and the result is the same, to the bit, for any number of threads. Gathers that share their
curves go through the lane kernels instead.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_radon.backends.protocol import Curves
from gpu_radon.core import threads
from gpu_radon.core.jit import compiled

from . import avx2, lanes, portable, simd
from .bounces import add_up_bounces as add_up_bounces
from .lane_solver import GroupSolver as GroupSolver
from .scanning import scan as scan
from .tiles import MARGIN, cover, padded_length

xp = np
use_avx2 = simd.available()

_TRACES_IN_CACHE = 128  # a tile's cache lines on this many traces fit in L1
_TAPS_PER_THREAD = 20_000  # tiles × traces; less work is done before another thread wakes


class _Shared(NamedTuple):
    """Gathers with the same curves and the same active coefficients."""

    plan: lanes.Plan
    members: np.ndarray
    starts: np.ndarray  # of their parts of the model


class Plan(NamedTuple):
    shared: list[_Shared]
    tiles: dict[int, np.ndarray]  # for each of the other gathers
    size: int
    tables: dict[tuple[int, ...], np.ndarray]  # contiguous parts of the moveouts, once made

    def table(self, curves: Curves, g: int, part: slice) -> np.ndarray:
        """With bands of τ, a copy for each call would cost as much as the kernel."""
        key = g, *part.indices(curves.moveouts.shape[2])
        if key not in self.tables:
            self.tables[key] = np.ascontiguousarray(curves.moveouts[g, :, part])
        return self.tables[key]


def plan(curves: Curves, index: np.ndarray | None) -> Plan:
    gathers, rows, _ = curves.moveouts.shape
    panel = rows * curves.nt
    bounds = panel * np.arange(gathers + 1)
    if index is not None:
        bounds = np.searchsorted(index, bounds)

    def own(g: int) -> np.ndarray:
        return np.arange(panel) if index is None else index[bounds[g] : bounds[g + 1]] - g * panel

    def signature(g: int) -> tuple[bytes, bytes]:
        return curves.moveouts[g].tobytes(), b"" if index is None else own(g).tobytes()

    sets, alone = lanes.sharing(map(signature, range(gathers)) if gathers > 1 else [0])
    shared = [_Shared(lanes.Plan(curves, one[0], own(one[0])), one, bounds[one]) for one in sets]
    tiles = {g: cover(own(g), curves.nt, bounds[g]) for g in alone}
    return Plan(shared, tiles, int(bounds[-1]), {})


def _kernels(curves: Curves) -> tuple[Callable[..., None], Callable[..., None]]:
    if not use_avx2 or curves.moveouts.dtype != np.float32:
        return partial(portable.forward, curves.stretch), partial(portable.adjoint, curves.stretch)
    if curves.stretch:
        return avx2.stretch_forward, avx2.stretch_adjoint
    return avx2.shift_forward, avx2.shift_adjoint


def _split(size: int, parts: int) -> list[slice]:
    parts = max(1, min(parts, size))
    return [slice(*ends) for ends in pairwise(size * i // parts for i in range(parts + 1))]


def _useful_threads(tiles: np.ndarray, traces: int) -> int:
    return min(threads.count(), 1 + len(tiles) * traces // _TAPS_PER_THREAD)


def forward(curves: Curves, plan: Plan, model: np.ndarray) -> np.ndarray:
    gathers, _, traces = curves.moveouts.shape
    kernel, origin = _kernels(curves)[0], model.dtype.type(curves.origin)
    data = np.empty((gathers, traces, curves.nt), model.dtype)

    def spread(item: tuple[int, slice]) -> None:
        g, part = item
        moveouts = plan.table(curves, g, part)
        share = np.empty((moveouts.shape[1], curves.nt), model.dtype)
        kernel(moveouts, plan.tiles[g], origin, model, share)
        data[g, part] = share

    items: list[tuple[int, slice]] = []
    for g, tiles in plan.tiles.items():
        if len(tiles):
            shares = _useful_threads(tiles, traces)
            parts = shares * -(-traces // (shares * _TRACES_IN_CACHE))
            # Interleaved, since far traces leave the record early and cost less.
            items += [(g, slice(n, None, parts)) for n in range(min(parts, traces))]
        else:
            data[g] = 0
    threads.run(spread, items)
    for shared in plan.shared:
        lanes.forward(shared.plan, model, shared.starts, data, shared.members)
    return data.ravel()


def adjoint(curves: Curves, plan: Plan, data: np.ndarray) -> np.ndarray:
    gathers, _, traces = curves.moveouts.shape
    kernel, origin = _kernels(curves)[1], data.dtype.type(curves.origin)
    data = data.reshape(gathers, traces, -1)
    padded = {g: np.zeros((traces, padded_length(curves.nt)), data.dtype) for g in plan.tiles}
    for g, gather in padded.items():
        gather[:, MARGIN : MARGIN + curves.nt] = data[g]
    model = np.zeros(plan.size, data.dtype)

    def stack_tiles(item: tuple[int, slice]) -> None:
        g, share = item
        for start in range(0, traces, _TRACES_IN_CACHE):
            part = slice(start, start + _TRACES_IN_CACHE)
            moveouts = plan.table(curves, g, part)
            kernel(moveouts, plan.tiles[g][share], origin, curves.nt, padded[g][part], model)

    items: list[tuple[int, slice]] = []
    for g, tiles in plan.tiles.items():
        if len(tiles):
            # Late tiles leave the record early and cost less, so hand out small shares.
            shares = 3 * _useful_threads(tiles, traces) - 2
            items += [(g, share) for share in _split(len(tiles), shares)]
    threads.run(stack_tiles, items)
    for shared in plan.shared:
        lanes.adjoint(shared.plan, model, shared.starts, data, shared.members)
    return model


@compiled(fastmath={"reassoc", "contract"})
def dots(a: np.ndarray, b: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    result = np.empty(bounds.size - 1, a.dtype)
    for g in range(result.size):
        total = 0.0
        for start in range(bounds[g], bounds[g + 1], 1024):  # short sums round little
            x, y = a[start : min(start + 1024, bounds[g + 1])], b[start:]
            block = a.dtype.type(0)
            for i in range(x.size):
                block += x[i] * y[i]
            total += block
        result[g] = total
    return result


@compiled()
def combine(a: np.ndarray, scales: np.ndarray, b: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    result = np.empty_like(a)
    for g in range(scales.size):
        x, y, out = a[bounds[g] : bounds[g + 1]], b[bounds[g] :], result[bounds[g] :]
        scale = scales[g]
        for i in range(x.size):
            out[i] = x[i] + scale * y[i]
    return result


@compiled(fastmath={"contract"})
def convolve(traces: np.ndarray, taps: np.ndarray) -> np.ndarray:
    gathers, rows, nt = traces.shape
    length = taps.shape[1]
    result = np.zeros_like(traces)
    # Four taps a pass save three loads and stores of the sum; zeros fill the last four.
    padded, flipped = np.zeros(nt + length + 3, traces.dtype), np.zeros(length + 3, traces.dtype)
    middle = padded[length // 2 :]
    for g in range(gathers):
        for k in range(length):
            flipped[k] = taps[g, length - 1 - k]
        for row in range(rows):
            trace, out = traces[g, row], result[g, row]
            for i in range(nt):
                middle[i] = trace[i]
            for k in range(0, length, 4):
                a, b, c, d = flipped[k], flipped[k + 1], flipped[k + 2], flipped[k + 3]
                x = padded[k:]
                for i in range(nt):
                    out[i] += a * x[i] + b * x[i + 1] + c * x[i + 2] + d * x[i + 3]
    return result

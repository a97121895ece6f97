"""Radon kernels for gathers that share a geometry. The gathers are the lanes of a vector.

Traces are stored as (traces, MARGIN + nt + spare, lanes) and models as (coefficients, lanes). A
tap's square root, index and fraction are then found once for all gathers, and the rest is
contiguous multiply-adds. Taps off a trace are clamped into its margins.

Coefficients come sorted by bands of τ, and are taken a chunk at a time against a block of traces,
so that the samples they touch stay in the first cache. `moveouts` is (rows, traces), padded to
whole blocks. `lanes` is a tuple as long as the vectors are wide.
"""

import numpy as np
from numba import njit

from gpu_radon.core.jit import compiled

from .packs import clip, floor, fma, load, splat, sqrt, store, truncate

Array = np.ndarray
u = np.uint64

MARGIN = 2
CHUNK = 128  # coefficients whose taps are found at a time
PIECE = 16 * CHUNK  # and that stay in the second cache while every block is visited
BLOCK = 8  # traces
_ACROSS = (0,) * BLOCK


@njit(inline="always")
def _find_taps(
    moveouts: Array,
    stretch: bool,
    origin: float,
    nt: int,
    rows: Array,
    times: Array,
    first: int,
    count: int,
    block: int,
    lows: Array,
    fractions: Array,
    lanes: tuple,
) -> None:
    """For a chunk and a block: each earlier sample's place in its trace, and the later's share."""
    real = moveouts.dtype.type
    least, most = splat(real(-MARGIN), _ACROSS), splat(real(nt), _ACROSS)
    width = splat(np.int32(len(lanes)), _ACROSS)
    if stretch:
        for n in range(count):
            square = load(moveouts, rows[u(first + n)] + block, _ACROSS)
            square = square + splat(times[u(first + n)], _ACROSS)
            position = sqrt(square) - splat(real(origin), _ACROSS)
            whole = floor(position)
            store(lows, BLOCK * n, truncate(clip(whole, least, most)) * width)
            store(fractions, BLOCK * n, position - whole)
    else:
        for n in range(count):
            shift = load(moveouts, rows[u(first + n)] + block, _ACROSS)
            whole = floor(shift)
            low = whole + splat(times[u(first + n)], _ACROSS)
            store(lows, BLOCK * n, truncate(clip(low, least, most)) * width)
            store(fractions, BLOCK * n, shift - whole)


@njit(inline="always")
def _spread(
    model: Array,
    first: int,
    count: int,
    lows: Array,
    fractions: Array,
    traces: Array,
    block: int,
    used: int,
    lanes: tuple,
) -> None:
    width, stride = len(lanes), traces.shape[1] * len(lanes)
    for n in range(count):
        value = load(model, (first + n) * width, lanes)
        for j in range(used):
            at = (block + j) * stride + MARGIN * width + lows[u(BLOCK * n + j)]
            late = value * splat(fractions[u(BLOCK * n + j)], lanes)
            store(traces, at, load(traces, at, lanes) + (value - late))
            store(traces, at + width, load(traces, at + width, lanes) + late)


@njit(inline="always")
def _stack(
    model: Array,
    first: int,
    count: int,
    lows: Array,
    fractions: Array,
    traces: Array,
    block: int,
    used: int,
    lanes: tuple,
) -> None:
    width, stride = len(lanes), traces.shape[1] * len(lanes)
    for n in range(count):
        level = load(model, (first + n) * width, lanes)
        slope = splat(model.dtype.type(0), lanes)
        for j in range(used):
            at = (block + j) * stride + MARGIN * width + lows[u(BLOCK * n + j)]
            left = load(traces, at, lanes)
            fall = left - load(traces, at + width, lanes)
            level = level + left
            slope = fma(splat(fractions[u(BLOCK * n + j)], lanes), fall, slope)
        store(model, (first + n) * width, level - slope)


@compiled()
def radon(
    forward: bool,
    moveouts: Array,
    stretch: bool,
    origin: float,
    nt: int,
    rows: Array,
    times: Array,
    model: Array,
    traces: Array,
    first_trace: int,
    lanes: tuple,
) -> None:
    """Add the `model` to the `traces`, or their stacks to it. They begin at `first_trace`.

    `rows` are offsets into `moveouts`, and `times` are τ, or (origin + τ)² for a stretch.
    """
    lows = np.empty(CHUNK * BLOCK, np.int32)
    fractions = np.empty(CHUNK * BLOCK, model.dtype)
    for piece in range(0, rows.size, PIECE):
        for j in range(0, len(traces), BLOCK):
            used = len(traces) - j
            for first in range(piece, min(piece + PIECE, rows.size), CHUNK):
                n = min(CHUNK, rows.size - first)
                _find_taps(
                    moveouts,
                    stretch,
                    origin,
                    nt,
                    rows,
                    times,
                    first,
                    n,
                    first_trace + j,
                    lows,
                    fractions,
                    lanes,
                )
                # A constant count lets the compiler unroll.
                if forward and used >= BLOCK:
                    _spread(model, first, n, lows, fractions, traces, j, BLOCK, lanes)
                elif forward:
                    _spread(model, first, n, lows, fractions, traces, j, used, lanes)
                elif used >= BLOCK:
                    _stack(model, first, n, lows, fractions, traces, j, BLOCK, lanes)
                else:
                    _stack(model, first, n, lows, fractions, traces, j, used, lanes)


@compiled()
def sort_by_band(index: Array, nt: int, band: int) -> Array:
    """The order of a stable counting sort of `index` by bands of τ."""
    ends = np.zeros(nt // band + 2, np.int64)
    for place in index:
        ends[place % nt // band + 1] += 1
    ends = np.cumsum(ends)
    order = np.empty(index.size, np.int64)
    for i in range(index.size):
        order[ends[index[i] % nt // band]] = i
        ends[index[i] % nt // band] += 1
    return order


@compiled()
def transpose(inward: bool, apart: Array, starts: Array, order: Array, together: Array) -> None:
    """Copy `apart[starts[lane] + order[n]]` to `together[n, lane]`, or back."""
    for first in range(0, order.size, 64):  # so many rows of `together` stay in the first cache
        for lane in range(starts.size):
            own = apart[starts[lane] :]
            for n in range(first, min(first + 64, order.size)):
                if inward:
                    together[u(n), u(lane)] = own[u(order[u(n)])]
                else:
                    own[u(order[u(n)])] = together[u(n), u(lane)]

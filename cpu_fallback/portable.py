"""The kernels of `avx2` in plain Numba loops, for float64 and for other processors.

Each tile takes two passes: one that the compiler vectorises finds the taps on every trace,
and one without branches applies them. Taps off a trace are clamped into its margins.
"""

import numpy as np
from numba import njit

from gpu_radon.core.jit import compiled

from .simd import LANES
from .tiles import MARGIN, ROW, TAU, pack, padded_length, unpack

Array = np.ndarray
u = np.uint64


@njit(inline="always")
def _find_taps(
    moveouts: Array, tau: int, origin: float, nt: int, stretch: bool, lows: Array, fractions: Array
) -> None:
    real = moveouts.dtype.type
    for k in range(LANES):
        time = real(tau + k) + origin
        step = np.int32(MARGIN if stretch else MARGIN + tau + k)
        for j in range(moveouts.size):
            position = np.sqrt(time * time + moveouts[j]) - origin if stretch else moveouts[j]
            whole = np.floor(position)
            lows[k, j] = min(max(np.int32(whole) + step, 0), nt + MARGIN)
            fractions[k, j] = position - whole


@compiled()
def adjoint(
    stretch: bool,
    moveouts: Array,
    tiles: Array,
    origin: float,
    nt: int,
    traces: Array,
    model: Array,
) -> None:
    count = len(traces)
    lows, fractions = np.empty((LANES, count), np.uint32), np.empty((LANES, count), model.dtype)
    lanes = np.empty(LANES, model.dtype)
    for n in range(len(tiles)):
        _find_taps(moveouts[tiles[n, ROW]], tiles[n, TAU], origin, nt, stretch, lows, fractions)
        lanes[:] = 0
        for j in range(count):
            for k in range(LANES):
                left, right = traces[j, lows[k, j]], traces[j, lows[k, j] + u(1)]
                lanes[k] += left + fractions[k, j] * (right - left)
        pack(tiles, n, lanes, model)


@compiled()
def forward(
    stretch: bool, moveouts: Array, tiles: Array, origin: float, model: Array, data: Array
) -> None:
    count, nt = data.shape
    sums = np.zeros((count, padded_length(nt)), model.dtype)
    lows, fractions = np.empty((LANES, count), np.uint32), np.empty((LANES, count), model.dtype)
    lanes = np.empty(LANES, model.dtype)
    for n in range(len(tiles)):
        _find_taps(moveouts[tiles[n, ROW]], tiles[n, TAU], origin, nt, stretch, lows, fractions)
        unpack(tiles, n, model, lanes)
        for k in range(LANES):
            for j in range(count):  # traces innermost: no add waits for the one before
                late = lanes[k] * fractions[k, j]
                sums[j, lows[k, j]] += lanes[k] - late
                sums[j, lows[k, j] + u(1)] += late
    for j in range(count):
        for i in range(nt):
            data[j, i] = sums[j, MARGIN + i]

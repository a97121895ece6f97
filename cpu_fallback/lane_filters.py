"""The rest of a CG iteration, and the velocity scan, on the layout of `lane_kernels`."""

import numpy as np
from numba import njit

from gpu_radon.backends.protocol import SCAN_FADE, SCAN_REACH, TAUS_PER_CELL
from gpu_radon.core.jit import compiled

from .lane_kernels import BLOCK, MARGIN
from .packs import clip, floor, fma, load, splat, sqrt, store, truncate

Array = np.ndarray
u = np.uint64

OUTPUTS = 4  # samples that a convolution keeps in registers
_ACROSS = (0,) * BLOCK


@njit(inline="always")
def _correlate(
    source: Array, taps: Array, first: int, step: int, nt: int, out: Array, lanes: tuple
) -> None:
    """out[i] = Σ taps[first + step × k] × source[i + k], for `nt` rounded up to whole `OUTPUTS`."""
    width = len(lanes)
    for i in range(0, nt, OUTPUTS):
        a = b = c = d = splat(source.dtype.type(0), lanes)
        x = load(source, i * width, lanes)
        y = load(source, (i + 1) * width, lanes)
        z = load(source, (i + 2) * width, lanes)
        for k in range(len(taps)):
            tap = load(taps, (first + step * k) * width, lanes)
            newest = load(source, (i + k + 3) * width, lanes)
            a, b, c, d = fma(tap, x, a), fma(tap, y, b), fma(tap, z, c), fma(tap, newest, d)
            x, y, z = y, z, newest
        store(out, i * width, a)
        store(out, (i + 1) * width, b)
        store(out, (i + 2) * width, c)
        store(out, (i + 3) * width, d)


@compiled()
def weigh(
    traces: Array,
    data: Array,
    squared_weights: Array,
    wavelets: Array,
    first: int,
    scratch: Array,
    energies: Array,
    lanes: tuple,
) -> None:
    """In place on the traces s from number `first` on: Cᵀ W² e, where e is [data −] C s.

    `energies` gets each trace's |W e|². `scratch` is two zeroed traces with room for the wavelet.
    """
    width, nt, reach = len(lanes), squared_weights.shape[1], len(wavelets) // 2
    padded, filtered = scratch[0], scratch[1]
    zero = splat(traces.dtype.type(0), lanes)
    for j in range(first, first + len(traces)):
        trace = traces[j - first]
        for i in range(nt):
            store(padded, (reach + i) * width, load(trace, (MARGIN + i) * width, lanes))
        _correlate(padded, wavelets, len(wavelets) - 1, -1, nt, filtered, lanes)
        energy = zero
        for i in range(nt):
            error = load(filtered, i * width, lanes)
            if data.size:
                error = load(data, (j * nt + i) * width, lanes) - error
            weighted = error * load(squared_weights, (j * nt + i) * width, lanes)
            energy = fma(weighted, error, energy)
            store(padded, (reach + i) * width, weighted)
        store(energies, j * width, energy)
        _correlate(padded, wavelets, 0, 1, nt, trace[MARGIN:], lanes)
        trace[:MARGIN] = 0
        trace[MARGIN + nt :] = 0


@compiled()
def descend(
    model: Array,
    direction: Array,
    gradient: Array,
    change: Array,
    preconditioner: Array,
    lengths: Array,
    slopes: Array,
    lanes: tuple,
) -> None:
    """Step `lengths` along the direction, update the gradient by its `change`, and turn.

    `slopes` holds gradient · preconditioner · gradient, and is renewed. `change` is left zeroed.
    """
    width = len(lanes)
    length, zero = load(lengths, 0, lanes), splat(model.dtype.type(0), lanes)
    previous = slopes.copy()
    slopes[:] = 0
    for first in range(0, model.size, 1024 * width):  # short sums round little
        total = zero
        for at in range(first, min(first + 1024 * width, model.size), width):
            store(model, at, fma(length, load(direction, at, lanes), load(model, at, lanes)))
            value = load(gradient, at, lanes) - length * load(change, at, lanes)
            store(gradient, at, value)
            store(change, at, zero)
            total = fma(value * value, load(preconditioner, at, lanes), total)
        store(slopes, 0, load(slopes, 0, lanes) + total)
    for lane in range(width):
        previous[lane] = slopes[lane] / previous[lane] if previous[lane] > 0 else 0
    kept = load(previous, 0, lanes)
    for at in range(0, model.size, width):
        steepest = load(gradient, at, lanes) * load(preconditioner, at, lanes)
        store(direction, at, fma(kept, load(direction, at, lanes), steepest))


@compiled()
def scan(
    traces: Array,
    nt: int,
    distances: Array,
    weights: Array,
    step: float,
    origin: float,
    cells: Array,
    sums: Array,
    lanes: tuple,
) -> None:
    """`reference.scan` for some `cells`. `sums` is (2, rows, cells, lanes), and the geometry is
    padded to whole blocks with zero weights."""
    real, width, stride = traces.dtype.type, len(lanes), traces.shape[1] * len(lanes)
    lows = np.empty(distances.size, np.int32)
    early, late = np.empty(distances.size, traces.dtype), np.empty(distances.size, traces.dtype)
    none, whole = splat(real(0), _ACROSS), splat(real(1), _ACROSS)
    last, zero = splat(real(nt - 1), _ACROSS), splat(real(0), lanes)
    for cell in cells:
        for row in range(sums.shape[1]):
            power = energy = zero
            for k in range(cell * TAUS_PER_CELL, (cell + 1) * TAUS_PER_CELL):
                square = real((origin + step * k) ** 2)
                per_reach = splat(real(SCAN_FADE / (SCAN_REACH * square + 1e-6)), _ACROSS)
                for j in range(0, distances.size, BLOCK):
                    delay = load(distances, j, _ACROSS) * splat(real(row), _ACROSS)
                    moveout = fma(delay, delay, splat(real(1e-6), _ACROSS))
                    position = sqrt(splat(square, _ACROSS) + moveout) - splat(real(origin), _ACROSS)
                    low = clip(floor(position), none, last)
                    fade = clip(splat(real(SCAN_FADE), _ACROSS) - moveout * per_reach, none, whole)
                    weight = load(weights, j, _ACROSS) * fade * clip(last - low, none, whole)
                    store(lows, j, truncate(low))
                    store(late, j, weight * (position - low))
                    store(early, j, weight - weight * (position - low))
                total = squares = zero
                for j in range(len(traces)):
                    at = j * stride + (MARGIN + lows[u(j)]) * width
                    value = splat(early[u(j)], lanes) * load(traces, at, lanes)
                    value = fma(splat(late[u(j)], lanes), load(traces, at + width, lanes), value)
                    total = total + value
                    squares = fma(value, value, squares)
                power = fma(total, total, power)
                energy = energy + squares
            store(sums[0], (row * sums.shape[2] + cell) * width, power)
            store(sums[1], (row * sums.shape[2] + cell) * width, energy)

"""Float32 kernels in explicit AVX2, one tile of eight τ against many traces at a time.

A stretch never steepens beyond one sample per τ, so a tile touches at most nine consecutive
samples of a trace: unaligned loads and permutes replace gathers and scatters. The square
roots of the next tile are taken while the current one is applied, which hides their latency.

`moveouts` is (rows, traces) and `traces` holds the same traces, padded as `tiles` says.
Unsigned indices spare Numba's test for negative ones.
"""

import numpy as np
from numba import njit

from gpu_radon.core.jit import compiled

from .simd import (
    LANES,
    bits,
    equal,
    fma,
    keep,
    load,
    minimum,
    permute,
    splat,
    sqrt,
    store,
    to_float,
    truncate,
)
from .tiles import MARGIN, ROW, TAU, pack, padded_length, unpack

Array = np.ndarray
u, f32 = np.uint64, np.float32
_RAMP = np.arange(LANES, dtype=f32)


def _merge_tables() -> tuple[Array, Array]:
    """How to close up a tile, for each pattern of lanes that share a sample with the next.

    Gives the first lane of each sample with a mask, and the span of samples that the pattern
    implies, less `LANES` where three or more lanes share a sample.
    """
    moves, spans = np.zeros((128, 2, LANES), np.int32), np.zeros(128, np.int32)
    for pattern in range(128):
        sources = [k for k in range(LANES) if not pattern << 1 >> k & 1]
        moves[pattern, 0, : len(sources)] = sources
        moves[pattern, 1, : len(sources)] = -1
        spans[pattern] = len(sources) - 1 - LANES * bool(pattern & pattern << 1)
    return moves, spans


_MOVES, _SPANS = _merge_tables()
_LANE = np.arange(2 * LANES, dtype=np.int32)
_INSIDE = -(_LANE < LANES).astype(np.int32)


@njit(inline="always")
def _squared_times(tiles: Array, n: int, origin: float):  # type: ignore[no-untyped-def]
    tau = splat(f32(tiles[n, TAU])) + load(_RAMP, 0) + splat(origin)
    return tau * tau


@compiled()
def stretch_adjoint(
    moveouts: Array, tiles: Array, origin: float, nt: int, traces: Array, model: Array
) -> None:
    count, stride = traces.shape
    lows, positions = np.full(LANES * count, nt, np.int32), np.zeros(LANES * count, f32)
    lanes = np.empty(LANES, f32)
    for n in range(-1, len(tiles)):
        ahead = min(n + 1, len(tiles) - 1)
        squared, row = _squared_times(tiles, ahead, origin), u(tiles[ahead, ROW])
        level = slope = splat(f32(0))
        for j in range(count):
            at = LANES * j
            first = lows[u(at)]
            if first < nt:
                # Rounding can put the last lane one sample too far; its fraction then is 1.
                low = minimum(load(lows, at), splat(first) + splat(LANES - 1))
                source, start = low - splat(first), j * stride + MARGIN + first
                left = permute(load(traces, start), source)
                right = permute(load(traces, start + 1), source)
                level = level + left
                slope = fma(load(positions, at) - to_float(low), right - left, slope)
            position = sqrt(squared + splat(moveouts[row, u(j)])) - splat(origin)
            store(lows, at, truncate(position))
            store(positions, at, position)
        if n >= 0:
            store(lanes, 0, level + slope)
            pack(tiles, n, lanes, model)


@compiled()
def stretch_forward(
    moveouts: Array, tiles: Array, origin: float, model: Array, data: Array
) -> None:
    count, nt = data.shape
    # Per trace: the sum of m at each low tap, then the sum of m × fraction there.
    half, stride = nt + MARGIN, padded_length(2 * nt)
    sums = np.zeros(count * stride, f32)
    lows, fractions = np.full(LANES * count + 4, nt, np.int32), np.zeros(LANES * count + 1, f32)
    lanes = np.zeros(LANES + 1, f32)
    for n in range(-1, len(tiles)):
        ahead = min(n + 1, len(tiles) - 1)
        squared, row = _squared_times(tiles, ahead, origin), u(tiles[ahead, ROW])
        unpack(tiles, max(n, 0), model, lanes)
        values, next_values = load(lanes, 0), load(lanes, 1)
        for j in range(count):
            at = LANES * j
            first = lows[u(at)]
            if first < nt:
                shared = equal(load(lows, at), load(lows, at + 1))
                pattern = bits(shared) & 127
                # Each lane takes in the next one if they share a sample.
                joined = keep(next_values, shared)
                whole = values + joined
                part = fma(joined, load(fractions, at + 1), values * load(fractions, at))
                excess = lows[u(at + LANES - 1)] - first - _SPANS[u(pattern)]
                if excess == LANES:  # near the apex, longer runs take two more steps
                    for step in 2, 4:
                        run = equal(load(lows, at), load(lows, at + step))
                        ahead_lanes, inside = load(_LANE, step), load(_INSIDE, step)
                        whole = whole + keep(keep(permute(whole, ahead_lanes), inside), run)
                        part = part + keep(keep(permute(part, ahead_lanes), inside), run)
                    excess = 0
                if excess == 0:
                    source = load(_MOVES, 2 * LANES * pattern)
                    used = load(_MOVES, 2 * LANES * pattern + LANES)
                    to = j * stride + first
                    store(sums, to, load(sums, to) + keep(permute(whole, source), used))
                    to += half
                    store(sums, to, load(sums, to) + keep(permute(part, source), used))
                else:  # rounding skipped a sample
                    for k in range(LANES):
                        to = j * stride + lows[u(at + k)]
                        sums[u(to)] += lanes[k]
                        sums[u(to + half)] += lanes[k] * fractions[u(at + k)]
            position = sqrt(squared + splat(moveouts[row, u(j)])) - splat(origin)
            low = truncate(position)
            store(lows, at, low)
            store(fractions, at, position - to_float(low))
    for j in range(count):
        total, late = sums[j * stride :], sums[j * stride + half - 1 :]
        for i in range(nt):
            data[j, i] = total[i] - late[i + 1] + late[i]


@compiled()
def shift_adjoint(
    moveouts: Array, tiles: Array, origin: float, nt: int, traces: Array, model: Array
) -> None:
    count, stride = traces.shape
    lanes = np.empty(LANES, f32)
    for n in range(len(tiles)):
        row, tau = u(tiles[n, ROW]), tiles[n, TAU]
        level = slope = splat(f32(0))
        for j in range(count):
            whole = np.floor(moveouts[row, u(j)])
            first = tau + int(whole)
            if -LANES <= first < nt:
                start = j * stride + MARGIN + first
                left, right = load(traces, start), load(traces, start + 1)
                level = level + left
                slope = fma(splat(moveouts[row, u(j)] - whole), right - left, slope)
        store(lanes, 0, level + slope)
        pack(tiles, n, lanes, model)


@compiled()
def shift_forward(moveouts: Array, tiles: Array, origin: float, model: Array, data: Array) -> None:
    count, nt = data.shape
    stride = padded_length(nt)
    sums = np.zeros(count * stride, f32)
    lanes = np.zeros(LANES + 1, f32)
    for n in range(len(tiles)):
        row, tau = u(tiles[n, ROW]), tiles[n, TAU]
        unpack(tiles, n, model, lanes[1:])
        values, last = load(lanes, 1), lanes[LANES]
        change = load(lanes, 0) - values
        for j in range(count):
            whole = np.floor(moveouts[row, u(j)])
            first = tau + int(whole)
            if -LANES <= first < nt:
                fraction, to = moveouts[row, u(j)] - whole, j * stride + MARGIN + first
                store(sums, to, load(sums, to) + fma(splat(fraction), change, values))
                sums[u(to + LANES)] += fraction * last
    for j in range(count):
        trace = sums[j * stride + MARGIN :]
        for i in range(nt):
            data[j, i] = trace[i]

"""Active coefficients as tiles: up to eight consecutive τ of one model row.

A tile is the unit of vector work, so short runs and runs with holes keep vector speed.
Tiles are sorted by τ, then by row: neighbours touch the same cache lines of the data.
"""

import numpy as np
from numba import njit

from gpu_radon.core.jit import compiled

from .simd import LANES

# Columns of a tile: its row within the gather, first τ, place in the model vector, and a
# bit for each active lane.
ROW, TAU, PLACE, BITS = range(4)

# Spare samples on each side of a trace in the kernels' buffers, for taps that fall off it.
MARGIN = 16


@compiled()
def cover(index: np.ndarray, nt: int, start: int) -> np.ndarray:
    """Tiles over one gather's rising flat `index`, whose part of the model begins at `start`."""
    ends = np.zeros(nt // LANES + 2, np.int64)
    tiles = np.empty((0, 4), np.int64)
    for filling in range(2):  # a counting sort: count, then fill
        i = 0
        while i < index.size:
            row, tau = divmod(index[i], nt)
            place, bits = i, 0
            width = min(LANES, nt - tau)
            while i < index.size and index[i] - index[place] < width:
                bits |= 1 << (index[i] - index[place])
                i += 1
            band = tau // LANES
            if filling:
                n = ends[band]
                tiles[n, ROW], tiles[n, TAU] = row, tau
                tiles[n, PLACE], tiles[n, BITS] = start + place, bits
                ends[band] += 1
            else:
                ends[band + 1] += 1
        if not filling:
            ends = np.cumsum(ends)
            tiles = np.empty((ends[-1], 4), np.int64)
    return tiles


@njit(inline="always")
def unpack(tiles: np.ndarray, n: int, model: np.ndarray, lanes: np.ndarray) -> None:
    """Copy a tile's coefficients into eight lanes, with zeros in its holes."""
    place, bits = tiles[n, PLACE], tiles[n, BITS]
    for k in range(LANES):
        if bits >> k & 1:
            lanes[k] = model[np.uint64(place)]
            place += 1
        else:
            lanes[k] = 0


@njit(inline="always")
def pack(tiles: np.ndarray, n: int, lanes: np.ndarray, model: np.ndarray) -> None:
    """Add eight lanes to a tile's coefficients."""
    place, bits = tiles[n, PLACE], tiles[n, BITS]
    for k in range(LANES):
        if bits >> k & 1:
            model[np.uint64(place)] += lanes[k]
            place += 1


@compiled()
def padded_length(nt: int) -> int:
    """An odd number of cache lines, so that traces do not compete for cache sets."""
    return ((nt + 2 * MARGIN + 15) // 16 | 1) * 16

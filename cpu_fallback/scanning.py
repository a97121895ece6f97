"""The velocity scan of `reference`, in Numba."""

import numpy as np

from gpu_radon.backends.protocol import SCAN_FADE, SCAN_REACH, TAUS_PER_CELL, Scan
from gpu_radon.core import threads
from gpu_radon.core.jit import compiled

from . import lanes

u = np.uint64


@compiled(fastmath=True)
def _scan_rows(
    data: np.ndarray,
    distances: np.ndarray,
    weights: np.ndarray,
    step: float,
    origin: float,
    first_row: int,
    row_step: int,
    sums: np.ndarray,
) -> None:
    real, nt, count = data.dtype.type, data.shape[1], sums.shape[2] * TAUS_PER_CELL
    squares = ((origin + step * np.arange(count)) ** 2).astype(data.dtype)
    per_reach = real(SCAN_FADE) / (real(SCAN_REACH) * squares + real(1e-6))
    total, energy = np.empty(count, data.dtype), np.empty(count, data.dtype)
    lows = np.empty(count, np.uint32)
    early, late = np.empty(count, data.dtype), np.empty(count, data.dtype)
    for row in range(first_row, sums.shape[1], row_step):
        total[:] = 0
        energy[:] = 0
        for j in range(len(data)):
            moveout = real(row * distances[j]) ** 2
            room = (origin + nt - 1) ** 2 - moveout
            if weights[j] == 0 or room <= 0:
                continue
            first = u(max(int((np.sqrt(moveout / SCAN_REACH) - origin) / step), 0))
            end = u(max(min(int((np.sqrt(room) - origin) / step) + 2, count), 0))
            # The compiler vectorises this loop, and not the one that reads the trace.
            for k in range(first, end):
                position = np.sqrt(squares[k] + moveout) - real(origin)
                low = min(np.int32(position), np.int32(nt - 2))
                fade = real(SCAN_FADE) - (moveout + real(1e-6)) * per_reach[k]
                weight = weights[j] * min(max(fade, real(0)), real(1))
                weight = weight if position < real(nt - 1) else real(0)
                lows[k] = low
                late[k] = weight * (position - real(low))
                early[k] = weight - late[k]
            trace = data[j]
            for k in range(first, end):
                value = early[k] * trace[lows[k]] + late[k] * trace[lows[k] + u(1)]
                total[k] += value
                energy[k] += value * value
        for k in range(count):
            sums[0, row, k // TAUS_PER_CELL] += total[k] * total[k]
            sums[1, row, k // TAUS_PER_CELL] += energy[k]


def scan(where: Scan, data: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(data), 2, where.rows, where.cells), data.dtype)
    shares = threads.count()

    def scan_share(item: tuple[int, int]) -> None:
        g, share = item
        geometry = where.distances[g], where.weights[g], float(where.steps[g]), where.origin
        _scan_rows(data[g], *geometry, share, shares, sums[g])

    geometries = zip(where.distances, where.weights, where.steps, strict=True)
    sets, alone = lanes.sharing((x.tobytes(), w.tobytes(), step) for x, w, step in geometries)
    threads.run(scan_share, [(g, share) for g in alone for share in range(shares)])
    for members in sets:
        sums[members] = lanes.scan(where, data, members).swapaxes(0, 1)
    return sums.swapaxes(0, 1)

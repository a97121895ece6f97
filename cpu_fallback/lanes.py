"""Gathers that share a geometry, as the lanes of the kernels in `lane_kernels`.

The forward is split among threads by blocks of traces and the adjoint by chunks of coefficients,
so the result is the same, to the bit, for any number of threads.
"""

from collections.abc import Hashable, Iterable
from math import prod

import numpy as np

from gpu_radon.backends.protocol import FEWEST, WIDEST, Curves, Scan
from gpu_radon.core import threads

from . import lane_filters
from .lane_filters import OUTPUTS
from .lane_kernels import BLOCK, MARGIN, PIECE, radon, sort_by_band, transpose

_BAND = 16  # samples of τ
_TAPS_PER_THREAD = 200_000  # less work is done before another thread wakes
_ALL = slice(None)
_ALIGNMENT = 64  # bytes


def zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Aligned, so that no vector straddles two cache lines."""
    size = prod(shape) * dtype.itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def width_for(count: int) -> int:
    return WIDEST if count > WIDEST // 2 else WIDEST // 2


def sharing(signatures: Iterable[Hashable]) -> tuple[list[np.ndarray], list[int]]:
    """The gathers that can be lanes together, set by set, and the others."""
    alike: dict[Hashable, list[int]] = {}
    for g, signature in enumerate(signatures):
        alike.setdefault(signature, []).append(g)
    sets = [a[n : n + WIDEST] for a in alike.values() for n in range(0, len(a), WIDEST)]
    alone = [g for members in sets if len(members) < FEWEST for g in members]
    return [np.array(members) for members in sets if len(members) >= FEWEST], alone


def new_traces(count: int, nt: int, width: int, dtype: np.dtype) -> np.ndarray:
    """An odd length, so that traces do not compete for cache sets."""
    return zeros((count, (nt + 2 * MARGIN + OUTPUTS) | 1, width), dtype)


def exchange(
    inward: bool, gathers: np.ndarray, members: np.ndarray, traces: np.ndarray, margin: int = MARGIN
) -> None:
    """Copy the `members` of (gathers, traces, nt) into the lanes of `traces`, or back."""
    _, count, nt = gathers.shape
    flat, samples = gathers.reshape(-1), np.arange(nt)

    def copy(j: int) -> None:
        transpose(inward, flat, (members * count + j) * nt, samples, traces[j, margin:])

    threads.run(copy, range(count))


def _whole_blocks(values: np.ndarray) -> np.ndarray:
    padded = np.zeros((*values.shape[:-1], -(-values.shape[-1] // BLOCK) * BLOCK), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


class Plan:
    """The active coefficients that a set of gathers share, in the order that the kernels like."""

    def __init__(self, curves: Curves, gather: int, index: np.ndarray) -> None:
        moveouts = curves.moveouts[gather]
        self._curves = _whole_blocks(moveouts), curves.stretch, curves.origin, curves.nt
        self.order = sort_by_band(index, curves.nt, _BAND)
        rows, taus = np.divmod(index[self.order], curves.nt)
        self._rows = rows * self._curves[0].shape[1]
        self._times = taus.astype(moveouts.dtype)
        if curves.stretch:
            self._times = (self._times + curves.origin) ** 2
        self.blocks = np.arange(0, moveouts.shape[1], BLOCK)
        self._taps = index.size * moveouts.shape[1]

    def _threads(self) -> int:
        return min(threads.count(), 1 + self._taps // _TAPS_PER_THREAD)

    def block_shares(self) -> list[np.ndarray]:
        count = min(self._threads(), self.blocks.size)
        return np.array_split(self.blocks, count)

    def pieces(self) -> list[slice]:
        return [slice(first, first + PIECE) for first in range(0, self.order.size, PIECE)]

    def coefficient_shares(self) -> list[slice]:
        step = max(-(-self.order.size // self._threads()), 1)
        return [slice(first, first + step) for first in range(0, self.order.size, step)]

    def apply(
        self,
        forward: bool,
        model: np.ndarray,
        traces: np.ndarray,
        part: slice = _ALL,
        first: int = 0,
    ) -> None:
        """Add a `part` of the coefficients to the traces from `first` on, or back."""
        places = self._rows[part], self._times[part]
        radon(forward, *self._curves, *places, model, traces, first, (0,) * model.shape[1])


def forward(
    plan: Plan, model: np.ndarray, starts: np.ndarray, data: np.ndarray, members: np.ndarray
) -> None:
    """Fill the `members` of (gathers, traces, nt) `data` from their parts of the flat `model`."""
    traces = new_traces(data.shape[1], data.shape[2], width_for(members.size), data.dtype)

    def spread(blocks: np.ndarray) -> None:
        piece = zeros((PIECE, traces.shape[2]), data.dtype)
        for part in plan.pieces():
            transpose(True, model, starts, plan.order[part], piece)
            plan.apply(True, piece, traces[blocks[0] : blocks[-1] + BLOCK], part, blocks[0])

    threads.run(spread, plan.block_shares())
    exchange(False, data, members, traces)


def adjoint(
    plan: Plan, model: np.ndarray, starts: np.ndarray, data: np.ndarray, members: np.ndarray
) -> None:
    """The transpose of `forward`."""
    traces = new_traces(data.shape[1], data.shape[2], width_for(members.size), data.dtype)
    exchange(True, data, members, traces)

    def stack(part: slice) -> None:
        piece = zeros((PIECE, traces.shape[2]), data.dtype)
        plan.apply(False, piece, traces, part)
        transpose(False, model, starts, plan.order[part], piece)

    threads.run(stack, plan.pieces())


def scan(where: Scan, data: np.ndarray, members: np.ndarray) -> np.ndarray:
    """`reference.scan` of the `members`, which are scanned alike."""
    g, width = members[0], width_for(members.size)
    traces = new_traces(data.shape[1], data.shape[2], width, data.dtype)
    exchange(True, data, members, traces)
    sums = zeros((2, where.rows, where.cells, width), data.dtype)
    geometry = _whole_blocks(where.distances[g]), _whole_blocks(where.weights[g])
    axis = float(where.steps[g]), where.origin

    def scan_cells(cells: np.ndarray) -> None:
        lane_filters.scan(traces, data.shape[2], *geometry, *axis, cells, sums, (0,) * width)

    threads.run(scan_cells, np.array_split(np.arange(where.cells), threads.count()))
    return np.moveaxis(sums[..., : members.size], 3, 1)

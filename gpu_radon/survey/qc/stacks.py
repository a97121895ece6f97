"""The stacks of a batch before and after, made where the batch was solved."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...backends import selection
from ...backends.protocol import SCAN_REACH
from ...core.arrays import move, ratio, to_host
from ...io.reader import Gather
from ...signal.curve_stacks import (
    SHARP,
    TAPS,
    WEIGHT,
    CurveTable,
    Traces,
    stack_along,
    within_stretch,
)
from ...velocity.azimuth.ellipses import Ellipses
from ...velocity.table import Function

_PADDING = 3  # samples of zeros to each side, so that every cell's taps lie on the trace


class Pair(NamedTuple):
    before: Gather
    after: np.ndarray
    velocity: Function | None  # without one there is no NMO
    ellipses: Ellipses | None = None


def _on_one_axis(pairs: list[Pair], backend: str) -> np.ndarray:
    t = pairs[0].before.t
    dt = t[1] - t[0] if t.size > 1 else 1.0
    padded = t[0] + dt * np.arange(-_PADDING, t.size + _PADDING + 1)
    times = t[0] + dt * np.arange(1, t.size + 1, TAPS)
    fold = max(len(pair.after) for pair in pairs)
    # The empty traces that pad a thin gather do not count in a stack.
    data = np.zeros((len(pairs), 2, fold, padded.size), np.float32)
    spreads = np.zeros((len(pairs), 2, fold))
    directions = np.zeros(spreads.shape, complex)
    curvatures = np.zeros((len(pairs), times.size))
    ellipses = np.zeros(curvatures.shape, complex)
    for n, (before, after, velocity, own) in enumerate(pairs):
        data[n, :, : len(after), _PADDING : _PADDING + t.size] = before.data, after
        spreads[n, :, : len(after)] = before.offsets**2
        if velocity is not None:
            curvatures[n] = np.interp(times, *velocity) ** -2
        if own is not None and before.azimuths is not None:
            directions[n, :, : len(after)] = own.directions(before.azimuths)
            ellipses[n] = own.of_primaries(times, curvatures[n])
    limits = within_stretch(times, curvatures, SCAN_REACH)
    table = CurveTable(*(part[..., None] for part in (curvatures, limits, ellipses)))
    flat = pairs[0].velocity is None
    bounds = np.tile([0, fold, 2 * fold], (len(pairs), 1))
    geometry = spreads.reshape(len(pairs), -1), np.ones(1), directions.reshape(len(pairs), -1)
    cells = np.tile(times, (len(pairs), 1)), np.full(len(pairs), dt)

    def stacked_by(name: str) -> np.ndarray:
        there = move(data.reshape(len(pairs), 2 * fold, -1), selection.load(name).xp)
        traces = Traces(there, padded, *geometry, flat, bounds)
        sums = to_host(stack_along(traces, *cells, table, SHARP))[:, :, :, 0].swapaxes(1, 2)
        means = ratio(sums[..., :TAPS], sums[..., WEIGHT, None])
        return means.reshape(len(pairs), 2, -1)[..., : t.size]

    try:
        return stacked_by("cuda" if backend == "cuda" else "numba")
    except MemoryError:  # the solve may have fitted only in halves
        return stacked_by("numba")


def of_batch(pairs: list[Pair], backend: str) -> list[np.ndarray]:
    """(2, samples) for each pair."""
    alike = groupby(pairs, lambda pair: (pair.before.t.tobytes(), pair.velocity is None))
    return [stacks for _, some in alike for stacks in _on_one_axis(list(some), backend)]

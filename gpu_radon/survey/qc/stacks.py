"""The stacks of a batch before and after, made where the batch was solved."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...backends import selection
from ...core.arrays import move, to_host
from ...io.reader import Gather
from ...velocity.azimuth.ellipses import Ellipse
from ...velocity.table import Function


class Pair(NamedTuple):
    before: Gather
    after: np.ndarray
    velocity: Function | None  # without one there is no NMO
    ellipse: Ellipse | None = None  # of the primaries


def _as_circle(pair: Pair) -> Pair:
    """With the primaries moved to where their offsets alone would put them."""
    gather, after, velocity, ellipse = pair
    if ellipse is None or gather.azimuths is None:
        return pair
    t, squares = gather.t, gather.offsets[:, None] ** 2
    times, sizes, azimuths = ellipse
    shapes = np.interp(t, times, sizes * np.exp(2j * np.radians(azimuths)))
    turns = np.exp(2j * np.radians(np.nan_to_num(gather.azimuths)))[:, None]
    less = (np.abs(shapes) + (shapes.conj() * turns).real) / 2  # e cos²(φ − φ₀)
    usual = np.average(less, axis=0, weights=squares[:, 0] ** 2)
    if velocity is None:
        circles, arrivals = t + 0 * squares, t + squares * (usual - less)
    else:
        moveouts = squares / np.interp(t, *velocity) ** 2
        circles, arrivals = (np.sqrt(t**2 + moveouts * f) for f in (1, (1 - less) / (1 - usual)))
    circles = np.maximum.accumulate(circles, axis=1)
    sources = [t + np.interp(t, a, b - a) for a, b in zip(circles, arrivals, strict=True)]
    before, after = (
        np.array([np.interp(at, t, trace, 0, 0) for at, trace in zip(sources, data, strict=True)])
        for data in (gather.data, after)
    )
    return Pair(replace(gather, data=before), after, velocity)


def _on_one_axis(pairs: list[Pair], backend: str) -> np.ndarray:
    t = pairs[0].before.t
    dt = t[1] - t[0] if t.size > 1 else 1.0
    fold = max(len(pair.after) for pair in pairs)
    # The empty traces that pad a thin gather do not count in a stack.
    traces = np.zeros((len(pairs), 2, fold, t.size), np.float32)
    squares = np.zeros((len(pairs), 2, fold), np.float32)
    curvatures = np.zeros((len(pairs), 2, t.size), np.float32)
    for n, (before, after, velocity, _) in enumerate(map(_as_circle, pairs)):
        traces[n, 0, : len(after)] = before.data
        traces[n, 1, : len(after)] = after
        squares[n, :, : len(after)] = before.offsets**2
        if velocity is not None:
            curvatures[n] = (np.interp(t, *velocity) * dt) ** -2

    def stacked_by(name: str) -> np.ndarray:
        kernels = selection.load(name)
        data, x2, q = (
            move(array.reshape(-1, *array.shape[2:]), kernels.xp)
            for array in (traces, squares, curvatures)
        )
        return to_host(kernels.stack(data, x2, q, float(t[0] / dt))).reshape(len(pairs), 2, -1)

    try:
        return stacked_by("cuda" if backend == "cuda" else "numba")
    except MemoryError:  # the solve may have fitted only in halves
        return stacked_by("numba")


def of_batch(pairs: list[Pair], backend: str) -> list[np.ndarray]:
    """(2, samples) for each pair."""
    alike = groupby(pairs, lambda pair: pair.before.t.tobytes())
    return [stacks for _, some in alike for stacks in _on_one_axis(list(some), backend)]

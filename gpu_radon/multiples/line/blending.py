"""Traces at new offsets, from their neighbours moved along a hyperbola.

A streamer's events all dip one way, between flat and the water's hyperbola. Along a curve within
that fan they are gentle, so they interpolate well beyond the frequency at which they are aliased.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...arrays import Array, module_of
from ...loops import Ints, Reals, kernel, prange

NEIGHBOURS = 6
_FAN = 0.8  # of the water's 1/v²: the steepest events are also the strongest and most aliased
_NUGGET = 1e-3  # of a spacing cubed; keeps two traces at nearly one place from being differenced
_NEGLIGIBLE = 3e-3  # weight
_TAPS = 8
_PHASES = 64  # of the tabled sinc, between two samples


def _sinc_table() -> np.ndarray:
    lags = np.linspace(0, 1, _PHASES + 1)[:, None] - np.arange(1 - _TAPS // 2, 1 + _TAPS // 2)
    return np.sinc(lags) * np.cos(np.pi * lags / (_TAPS + 1)) ** 2


def spline_weights(known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours among the rising `known`, and their weights in a natural cubic spline.

    Both are (wanted, `NEIGHBOURS`). Beyond the ends the nearest is held.
    """
    count = min(NEIGHBOURS, known.size)
    wanted = wanted.clip(known[0], known[-1])
    first = (known.searchsorted(wanted) - count // 2).clip(0, known.size - count)
    index = np.zeros((wanted.size, NEIGHBOURS), int)
    weights = np.zeros(index.shape)
    index[:, :count] = first[:, None] + np.arange(count)
    x = known[index[:, :count]] - wanted[:, None]
    x *= (count - 1) / np.maximum(np.ptp(x, axis=1, keepdims=True), 1e-30)
    system = np.zeros((wanted.size, count + 2, count + 2))
    system[:, :count, :count] = np.abs(x[:, :, None] - x[:, None]) ** 3 + _NUGGET * np.eye(count)
    system[:, :count, count] = system[:, count, :count] = 1
    system[:, :count, -1] = system[:, -1, :count] = x
    system[:, -1, -1] = ~x.any(axis=1)  # all at one place: there is no slope to fit
    right = np.c_[np.abs(x) ** 3, np.ones(wanted.size), np.zeros(wanted.size)]
    weights[:, :count] = np.linalg.solve(system, right[..., None])[:, :count, 0]
    weights[np.abs(weights) < _NEGLIGIBLE] = 0
    return index, weights / weights.sum(axis=1, keepdims=True)


@kernel
def _blend(
    traces: Reals, index: Ints, weights: Reals, moveouts: Reals, table: Reals, blended: Reals
) -> None:
    """`moveouts` add to the squared time, in samples."""
    shots, count, nt = blended.shape
    for s in prange(shots):
        for j in prange(count):
            for k in prange(nt):
                total = 0.0
                for n in range(NEIGHBOURS):
                    if weights[s, j, n] != 0:
                        position = sqrt(max(float(k) * k + moveouts[s, j, n], 0.0))
                        first = int(position) + 1 - _TAPS // 2
                        if moveouts[s, j, n] == 0:
                            total += weights[s, j, n] * traces[s, index[s, j, n], k]
                        elif first >= 0 and first + _TAPS <= nt:
                            phase = int((position - int(position)) * _PHASES + 0.5)
                            trace = index[s, j, n]
                            value = 0.0
                            for tap in range(_TAPS):
                                value += table[phase, tap] * traces[s, trace, first + tap]
                            total += weights[s, j, n] * value
                blended[s, j, k] = total


def at_offsets(traces: Array, known: np.ndarray, wanted: np.ndarray, per_sample: float) -> Array:
    """(shots, channels, nt) from time zero, moved from the `known` offsets to the `wanted`.

    Both are (shots, channels), with NaN for no trace; the known ones rise. `per_sample` is the
    distance that sound covers in water.
    """
    index = np.zeros((*wanted.shape, NEIGHBOURS), int)
    weights = np.zeros(index.shape)
    moveouts = np.zeros(index.shape)
    both = np.c_[known, wanted]
    for s, (have, want) in enumerate(zip(known, wanted, strict=True)):
        live = np.flatnonzero(np.isfinite(have))
        asked = np.isfinite(want)
        if s and np.array_equal(both[s], both[s - 1], equal_nan=True):
            index[s], weights[s], moveouts[s] = index[s - 1], weights[s - 1], moveouts[s - 1]
        elif live.size:
            near, weights[s, asked] = spline_weights(have[live], want[asked])
            index[s, asked] = live[near]
            # In the near gap the sea floor's reflection counts most.
            fan = np.where(want[asked] < have[live[0]], 1, _FAN)[:, None]
            moveouts[s, asked] = fan * (have[live[near]] ** 2 - want[asked, None] ** 2)
    moveouts = (moveouts / per_sample**2).round(1)
    blended = module_of(traces).empty((*wanted.shape, traces.shape[2]), traces.dtype)
    _blend(traces, index, weights, moveouts, _sinc_table(), blended)
    return blended

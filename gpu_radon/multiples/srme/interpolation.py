"""Traces at new offsets, from their neighbours moved along a hyperbola.

A streamer's events all dip one way, between flat and the water's hyperbola. Along a curve within
that fan they are gentle, so they interpolate well beyond the frequency at which they are aliased.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...backends.loops import Ints, Reals, kernel, prange
from ...core.arrays import Array, module_of

NEIGHBOURS = 6
_FAN = 0.8  # of the water's 1/v²: the steepest events are also the strongest and most aliased
_NUGGET = 1e-3  # of a spacing cubed; keeps two traces at nearly one place from being differenced
_NEGLIGIBLE = 3e-3  # weight
_NEGLIGIBLE_IF_ROUGH = 0.03  # which leaves four neighbours of an even spacing
_UNMOVED = 0.5  # samples², which is a hundredth of a sample from the 25th on
_TAPS = 8
_PHASES = 64  # of the tabled sinc, between two samples


def _sinc_table() -> np.ndarray:
    lags = np.linspace(0, 1, _PHASES + 1)[:, None] - np.arange(1 - _TAPS // 2, 1 + _TAPS // 2)
    return np.sinc(lags) * np.cos(np.pi * lags / (_TAPS + 1)) ** 2


def spline_weights(
    known: np.ndarray, wanted: np.ndarray, negligible: float = _NEGLIGIBLE
) -> tuple[np.ndarray, np.ndarray]:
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
    weights[np.abs(weights) < negligible] = 0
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
                blended[s, j, k] = 0.0
            for n in range(NEIGHBOURS):
                weight = weights[s, j, n]
                moveout = moveouts[s, j, n]
                i = max(index[s, j, n], 0)
                if weight != 0 and abs(moveout) < _UNMOVED:
                    for k in prange(nt):
                        blended[s, j, k] += weight * traces[s, i, k]
                elif weight != 0:
                    for k in prange(nt):
                        steps = int(sqrt(max(k * k + moveout, 0.0)) * _PHASES + 0.5)
                        m = max(steps, 0) // _PHASES - 3
                        p = max(steps, 0) % _PHASES
                        if 0 <= m <= nt - _TAPS:
                            # Written out and in pairs, so that no sum waits for another.
                            a = table[p, 0] * traces[s, i, m] + table[p, 1] * traces[s, i, m + 1]
                            b = (
                                table[p, 2] * traces[s, i, m + 2]
                                + table[p, 3] * traces[s, i, m + 3]
                            )
                            c = (
                                table[p, 4] * traces[s, i, m + 4]
                                + table[p, 5] * traces[s, i, m + 5]
                            )
                            d = (
                                table[p, 6] * traces[s, i, m + 6]
                                + table[p, 7] * traces[s, i, m + 7]
                            )
                            blended[s, j, k] += weight * ((a + b) + (c + d))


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


def at_stations(traces: Array, shots: np.ndarray, stations: np.ndarray, per_sample: float) -> Array:
    """(shots, offsets, nt) as (stations, offsets, nt), from the shots that one receiver recorded.

    Lengths are in steps of the offsets, which start at zero and lead to lower positions.
    """
    count, offsets, nt = traces.shape
    order = shots.argsort()
    near, weights = spline_weights(shots[order], stations, _NEGLIGIBLE_IF_ROUGH)
    near = order[near][:, None]
    wanted = np.arange(offsets)[:, None]
    known = np.abs(wanted + shots[near] - stations[:, None, None]).round().astype(int)
    weights = weights[:, None] * (known < offsets)
    index = near * offsets + known.clip(max=offsets - 1)
    moveouts = (_FAN * (known**2 - wanted**2) / per_sample**2).round(1)
    moved = module_of(traces).empty((1, len(stations) * offsets, nt), traces.dtype)
    index, weights, moveouts = (a.reshape(1, -1, NEIGHBOURS) for a in (index, weights, moveouts))
    _blend(traces.reshape(1, count * offsets, nt), index, weights, moveouts, _sinc_table(), moved)
    return moved.reshape(len(stations), offsets, nt)

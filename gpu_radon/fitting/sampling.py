"""Fitting at the sampling that the band needs, and the small moves between sample grids."""

from __future__ import annotations

from math import sqrt

import numpy as np
from scipy import fft

from ..backends.loops import Flags, Ints, Reals, kernel, prange
from ..core.arrays import Array, module_of
from ..operators.filters import SINC_POINTS, fft_size, sinc_weights

# Seconds. Beyond it, the operators' linear interpolation costs more than the time is worth.
_COARSEST = 0.004
_USABLE = 0.6  # of the Nyquist frequency: the band that the interpolation back keeps true
_LEFT_OUT = 0.002  # of the energy
SAMPLED_TRACES = 8
_PHASES = 128  # of the interpolator, between two samples


def factor(traces: np.ndarray, dt: float) -> int:
    """Every so many samples hold the band of these (..., nt) traces."""
    most = int(_COARSEST / dt + 1e-6)
    size = fft_size(traces.shape[-1])
    # A record's end would spread over all frequencies.
    taper = np.minimum(np.arange(traces.shape[-1])[::-1] / (8 * most), 1)
    peaks = np.abs(traces).max(axis=-1, keepdims=True)
    power = np.abs(fft.rfft(traces * taper / np.where(peaks > 0, peaks, 1), size)) ** 2
    above = power.reshape(-1, power.shape[-1]).sum(axis=0)[::-1].cumsum()[::-1]
    fitting = [
        n for n in range(2, most + 1) if above[int(_USABLE * size / (2 * n))] < _LEFT_OUT * above[0]
    ]
    return max((n for n in fitting if traces.shape[-1] >= 8 * SINC_POINTS * n), default=1)


def may_be_coarser(dt: float) -> bool:
    return 2 * dt < _COARSEST * (1 + 1e-6)


@kernel
def _finer(
    coarse: Reals, weights: Reals, recorded: Flags, allowed: Flags, order: Ints, fine: Reals
) -> None:
    gathers, traces, nt = recorded.shape
    step = weights.shape[0]
    trimmed = fine.shape[2] - nt
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(coarse.shape[2]):
                first = k + 1 - SINC_POINTS // 2
                for phase in range(min(step, nt - k * step) if allowed[g, k] else 0):
                    total = 0.0
                    for n in range(max(-first, 0), min(SINC_POINTS, coarse.shape[2] - first)):
                        total += weights[phase, n] * coarse[g, order[g, j], first + n]
                    if recorded[g, j, k * step + phase]:
                        fine[g, order[g, j], trimmed + k * step + phase] = total


def finer(
    coarse: Array, step: int, recorded: Array, allowed: np.ndarray, order: np.ndarray, trimmed: int
) -> Array:
    """Traces at `step` times the rate, after `trimmed` zeros.

    They are zero unless `recorded`, which is in the traces' `order`, and `allowed` (gathers, nt).
    """
    shape = *coarse.shape[:2], trimmed + recorded.shape[2]
    fine = module_of(coarse).zeros(shape, coarse.dtype)
    _finer(coarse, sinc_weights(np.arange(step) / step), recorded, allowed, order, fine)
    return fine


@kernel
def _moved(traces: Reals, shifts: Reals, weights: Reals, origin: float, moved: Reals) -> None:
    gathers, count, nt = traces.shape
    for g in prange(gathers):
        for j in prange(count):
            for k in prange(nt):
                position = sqrt(max((origin + k) ** 2 + shifts[g, j], 0.0)) - origin
                steps = int(max(position, 0.0) * _PHASES + 0.5)
                first = steps // _PHASES + 1 - SINC_POINTS // 2
                phase = steps % _PHASES
                total = 0.0
                if first >= 0 and first + SINC_POINTS <= nt:
                    for n in range(SINC_POINTS):
                        total += weights[phase, n] * traces[g, j, first + n]
                else:
                    total = traces[g, j, min((steps + _PHASES // 2) // _PHASES, nt - 1)]
                moved[g, j, k] = total


def moved(traces: Array, shifts: np.ndarray, origin: float) -> Array:
    """Each trace read at √(t² + its shift), in samples; the first is at the time `origin`."""
    found = module_of(traces).empty(traces.shape, traces.dtype)
    _moved(traces, shifts, _WEIGHTS, origin, found)
    return found


_WEIGHTS = sinc_weights(np.arange(_PHASES) / _PHASES)

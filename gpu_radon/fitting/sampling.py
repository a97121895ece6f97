"""Fitting at the sampling that the band needs, and the small moves between sample grids."""

from __future__ import annotations

from math import sqrt

import numpy as np
from scipy import fft

from ..backends.loops import Reals, clamp, kernel, prange
from ..core.arrays import Array, module_of
from ..operators.filters import SINC_POINTS, fft_size

# Seconds. Beyond it, the operators' linear interpolation costs more than the time is worth.
_COARSEST = 0.004
_USABLE = 0.6  # of the Nyquist frequency: the band that the interpolation back keeps true
_LEFT_OUT = 0.002  # of the energy
SAMPLED_TRACES = 8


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
def _stretched(places: Reals, shifts: Reals, origin: float) -> None:
    gathers, traces, nt = places.shape
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                position = sqrt(max((origin + k) ** 2 + shifts[g, j], 0.0)) - origin
                places[g, j, k] = clamp(position, 0.0, nt - 1.0)


def stretched_places(shifts: np.ndarray, origin: float, like: Array) -> Array:
    """√(t² + each trace's shift), in samples; the first is at the time `origin`."""
    places = module_of(like).empty(like.shape, like.dtype)
    _stretched(places, shifts, origin)
    return places

"""Small filters on arrays whose first axis counts gathers and whose last is time."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import exp

import numpy as np
from numpy.typing import DTypeLike
from scipy.fft import next_fast_len

from ..backends.loops import Reals, kernel, prange
from ..backends.protocol import Backend
from ..core.arrays import Array, module_of

_GAUSSIAN_REACH = 2.5  # standard deviations; about 1 % of the weight lies beyond
SINC_POINTS = 8
_SINC_TAPER = np.pi / (SINC_POINTS + 1)  # the cos² window ends just beyond the outer taps


@kernel
def _gaussians(unit: Reals, width: float, taps: Reals) -> None:
    gathers, length = taps.shape
    for g in prange(gathers):
        total = 0.0
        # From the middle, so that the padding for another gather's filter changes no sum.
        for k in prange(length // 2 + 1):
            lag = k / (width * unit[g])
            tap = exp(-0.5 * lag * lag) if lag <= _GAUSSIAN_REACH else 0.0
            taps[g, length // 2 - k] = taps[g, length // 2 + k] = tap
            total += 2 * tap if k else tap
        for k in prange(length):
            taps[g, k] /= total


@dataclass
class Smoother:
    """Gaussian means along time, with zeros beyond the ends, in a unit that each gather sets."""

    backend: Backend
    unit: Array  # (gathers or 1,), in samples
    longest: float  # the largest unit, known to the host
    _taps: dict[tuple[float, np.dtype], Array] = field(default_factory=dict, init=False)

    @classmethod
    def in_samples(cls, backend: Backend, dtype: DTypeLike) -> Smoother:
        return cls(backend, backend.xp.asarray(np.ones(1, dtype)), 1)

    def __call__(self, values: Array, width: float) -> Array:
        xp = self.backend.xp
        if (taps := self._taps.get((width, values.dtype))) is None:
            reach = int(_GAUSSIAN_REACH * width * self.longest + 1)
            taps = xp.empty((len(self.unit), 2 * reach + 1), values.dtype)
            _gaussians(self.unit, width, taps)
            self._taps[width, values.dtype] = taps
        traces = xp.ascontiguousarray(values).reshape(len(taps), -1, values.shape[-1])
        return self.backend.convolve(traces, taps).reshape(values.shape)


def smooth_rows(values: Array, share: float) -> Array:
    """Mix `share` of each neighbouring row into every row."""
    result = values * (1 - 2 * share)
    part = values * share
    result[..., 1:, :] += part[..., :-1, :]
    result[..., :-1, :] += part[..., 1:, :]
    return result


def ramp(values: Array, start: Array | float, end: Array | float) -> Array:
    """0 up to `start`, 1 from `end`, and linear between."""
    return ((values - start) / (end - start)).clip(0, 1)


def fft_size(n: int) -> int:
    return int(next_fast_len(n, real=True))


def sinc_weights(fractions: np.ndarray) -> np.ndarray:
    """(fractions, points): those of `resample`, for the samples around each position."""
    lags = fractions[:, None] - np.arange(1 - SINC_POINTS // 2, 1 + SINC_POINTS // 2)
    return (np.sinc(lags) * np.cos(_SINC_TAPER * lags) ** 2).round(12)


def resample(traces: Array, positions: Array) -> Array:
    """Each trace at fractional sample `positions`, by an 8-point windowed sinc; zero off it."""
    xp = module_of(traces)
    nt = traces.shape[-1]
    low = xp.floor(positions)
    fraction = (positions - low).astype(traces.dtype)
    low = low.astype("int64")
    result = xp.zeros(positions.shape, traces.dtype)
    for k in range(1 - SINC_POINTS // 2, 1 + SINC_POINTS // 2):
        weight = xp.sinc(fraction - k) * xp.cos(_SINC_TAPER * (fraction - k)) ** 2
        place = (low + k).clip(0, nt - 1)
        result += weight * (place == low + k) * xp.take_along_axis(traces, place, -1)
    return result

"""Small filters on arrays whose first axis counts gathers and whose last is time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import exp

import numpy as np
from numpy.typing import DTypeLike
from scipy.fft import next_fast_len

from ..backends.loops import Reals, clamp, kernel, prange
from ..backends.protocol import Backend
from ..core.arrays import Array, module_of

_GAUSSIAN_REACH = 2.5  # standard deviations; about 1 % of the weight lies beyond
SINC_POINTS = 8
_SINC_TAPER = np.pi / (SINC_POINTS + 1)  # the cos² window ends just beyond the outer taps
_PHASES = 512  # between two samples; a position is rounded by a thousandth of one at most
_OFF = 9  # samples beyond a trace, from where nothing of it is read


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


def _sinc_table() -> np.ndarray:
    """(phases, points): the weights of the samples around a position."""
    lags = np.arange(_PHASES)[:, None] / _PHASES - np.arange(1, 1 + SINC_POINTS) + SINC_POINTS // 2
    return (np.sinc(lags) * np.cos(_SINC_TAPER * lags) ** 2).round(12)


_SINC = {np.dtype(kind): _sinc_table().astype(kind) for kind in ("float32", "float64")}


@kernel
def _read(traces: Reals, positions: Reals, weights: Reals, found: Reals) -> None:
    nt = traces.shape[1]
    for j in prange(found.shape[0]):
        for k in prange(found.shape[1]):
            place = clamp(positions[min(j, positions.shape[0] - 1), k], -_OFF, nt + _OFF)
            steps = int(place * _PHASES + 0.5 + _OFF * _PHASES)
            first = steps // _PHASES - _OFF + 1 - SINC_POINTS // 2
            phase = steps % _PHASES
            total = 0.0
            if first >= 0 and first + SINC_POINTS <= nt:  # a fixed count is unrolled
                for n in range(SINC_POINTS):
                    total += weights[phase, n] * traces[j, first + n]
            else:
                for n in range(max(-first, 0), min(SINC_POINTS, nt - first)):
                    total += weights[phase, n] * traces[j, first + n]
            found[j, k] = total


@kernel
def _read_adjoint(values: Reals, positions: Reals, weights: Reals, traces: Reals) -> None:
    nt = traces.shape[1]
    for j in prange(values.shape[0]):
        for k in range(values.shape[1]):
            place = clamp(positions[min(j, positions.shape[0] - 1), k], -_OFF, nt + _OFF)
            steps = int(place * _PHASES + 0.5 + _OFF * _PHASES)
            first = steps // _PHASES - _OFF + 1 - SINC_POINTS // 2
            for n in range(max(-first, 0), min(SINC_POINTS, nt - first)):
                traces[j, first + n] += weights[steps % _PHASES, n] * values[j, k]


def _by_trace(run: Callable[..., None], given: Array, positions: Array, samples: int) -> Array:
    rows = given.reshape(-1, given.shape[-1])
    found = module_of(given).zeros((len(rows), samples), given.dtype)
    run(rows, positions.reshape(-1, positions.shape[-1]), _SINC[given.dtype], found)
    return found.reshape(*given.shape[:-1], samples)


def resample(traces: Array, positions: Array) -> Array:
    """Each trace at fractional sample `positions`, by an 8-point windowed sinc; zero off it.

    There is a row of positions for each trace, or one for all.
    """
    return _by_trace(_read, traces, positions, positions.shape[-1])


def resample_adjoint(values: Array, positions: Array, samples: int) -> Array:
    """The adjoint of `resample`, for traces of so many samples."""
    return _by_trace(_read_adjoint, values, positions, samples)

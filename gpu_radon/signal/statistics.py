"""What the defaults need to know about a gather: mutes, amplitude decay and bandwidth."""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..backends.loops import Reals, kernel, prange, quotient
from ..backends.protocol import Backend
from ..core.arrays import Array, module_of, to_host
from ..operators.filters import Smoother, fft_size, smooth_rows

_DECAY_WINDOWS = 22  # along a record; a window must hold several events
_SHORTEST_WINDOW = 30  # samples
_SILENCE = 1e-4  # of the peak energy: the least that the decay is taken to reach
_SPECTRUM_BLUR = 0.005  # of the sampling frequency; it hides the events' own notches
_OUTLIERS = 8  # one trace in this many may hold a spike at any time
_CLIP = 2  # times what the other traces reach
NEIGHBOUR_SHARE = 0.1  # of each neighbouring trace in a local energy


class GatherStatistics(NamedTuple):
    """One gather's summary, on the host. Times are in the unit of its axis."""

    first: np.ndarray  # each trace's first live time; infinite for a dead trace
    period: float  # dominant
    spectrum: np.ndarray  # smooth amplitude spectrum from zero to Nyquist, peaking at one
    power: np.ndarray  # the power spectrum before it was smoothed


def wavelets(statistics: list[GatherStatistics], power: float, reaches: np.ndarray) -> np.ndarray:
    """Zero-phase filters whose spectra are the gathers' to this `power`, as (gathers, taps).

    Each reaches so many samples to either side, and is padded to the longest.
    """
    pulses = fft.irfft(np.array([one.spectrum for one in statistics]) ** power)
    lags = np.arange(-reaches.max(), reaches.max() + 1)
    shares = np.minimum(np.abs(lags) / (reaches[:, None] + 1), 1)
    taps = pulses[:, lags % pulses.shape[1]] * (1 + np.cos(np.pi * shares))
    return taps / np.linalg.norm(taps, axis=1, keepdims=True)


@kernel
def _normalise(data: Reals, trace_peaks: Reals, peaks: Reals, scaled: Reals) -> None:
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for j in prange(traces):
            peak = 0.0
            for k in prange(nt):
                peak = max(peak, abs(data[g, j, k]))
            trace_peaks[g, j] = peak
    for g in prange(gathers):
        peak = 0.0
        for j in prange(traces):
            peak = max(peak, trace_peaks[g, j])
        peaks[g] = peak
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                scaled[g, j, k] = data[g, j, k] / peaks[g] if peaks[g] > 0 else 0.0


def normalised(data: Array) -> tuple[Array, Array]:
    """Each gather scaled to a peak of one, and the peaks."""
    xp = module_of(data)
    gathers = data.reshape(-1, *data.shape[-2:])
    scaled = xp.empty(gathers.shape, data.dtype)
    peaks = xp.empty(len(gathers), data.dtype)
    _normalise(gathers, xp.empty(gathers.shape[:2], data.dtype), peaks, scaled)
    return scaled.reshape(data.shape), peaks.reshape(*data.shape[:-2], 1, 1)


def clipped(data: Array) -> Array:
    """The data, limited at each time to what several of its traces reach."""
    ranked = module_of(data).sort(abs(data), axis=1)
    limit = _CLIP * ranked[:, -1 - max(data.shape[1] // _OUTLIERS, 1), None]
    return data.clip(-limit, limit)


@kernel
def _energy_and_fold(data: Reals, live: Reals, sums: Reals) -> None:
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for k in prange(nt):
            energy = fold = 0.0
            for j in range(traces):
                energy += data[g, j, k] ** 2
                fold += live[g, j, k]
            sums[g, 0, k] = energy
            sums[g, 1, k] = fold


@kernel
def _level(sums: Reals, level: Reals) -> None:
    gathers, _, nt = sums.shape
    for g in prange(gathers):
        peak = 0.0
        for k in prange(nt):
            peak = max(peak, quotient(sums[g, 0, k], sums[g, 1, k]))
        for k in prange(nt):
            level[g, 0, k] = sqrt(quotient(sums[g, 0, k], sums[g, 1, k] * peak) + _SILENCE)


def decay(backend: Backend, data: Array, live: Array) -> Array:
    """The smooth RMS amplitude at each time, (gathers, 1, nt), peaking at one."""
    gathers, _, nt = data.shape
    sums = backend.xp.empty((gathers, 2, nt), data.dtype)
    level = backend.xp.empty((gathers, 1, nt), data.dtype)
    _energy_and_fold(data, live, sums)
    smooth = Smoother.in_samples(backend, data.dtype)
    _level(smooth(sums, max(nt / _DECAY_WINDOWS, _SHORTEST_WINDOW)), level)
    return level


def local_energy(smooth: Smoother, data: Array, width: float) -> Array:
    """Squared amplitude, averaged over `width` in time and a little across traces."""
    return smooth_rows(smooth(data * data, width), NEIGHBOUR_SHARE)


@kernel
def _levelled(data: Reals, level: Reals, padded: Reals) -> None:
    gathers, traces, size = padded.shape
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(size):
                padded[g, j, k] = data[g, j, k] / level[g, 0, k] if k < data.shape[2] else 0.0


@kernel
def _power_and_first(spectra: Reals, live: Reals, summary: Reals) -> None:
    """`spectra` has real and imaginary parts in turn. The first live samples follow the power."""
    gathers, traces, nt = live.shape
    frequencies = spectra.shape[2] // 2
    for g in prange(gathers):
        for f in prange(frequencies):
            power = 0.0
            for j in range(traces):
                power += spectra[g, j, 2 * f] ** 2 + spectra[g, j, 2 * f + 1] ** 2
            summary[g, f] = power
    for g in prange(gathers):
        for j in prange(traces):
            first = nt
            for k in prange(nt):
                first = min(first, k if live[g, j, k] > 0 else nt)
            summary[g, frequencies + j] = first


def measure(data: Array, live: Array, level: Array, t: np.ndarray) -> list[GatherStatistics]:
    """The statistics of each gather of a batch whose `decay` is `level`."""
    xp = module_of(data)
    gathers, traces, _ = data.shape
    size = 2 * fft_size(max(t.size // 2 + 1, 32))
    frequencies = fft.rfftfreq(size, t[1] - t[0])
    padded = xp.empty((gathers, traces, size), data.dtype)
    summary = xp.empty((gathers, frequencies.size + traces), data.dtype)
    _levelled(data, level, padded)
    _power_and_first((fft if xp is np else xp.fft).rfft(padded).view(data.dtype), live, summary)

    power, firsts = np.hsplit(to_host(summary).astype(float), [frequencies.size])
    spectra = ndimage.gaussian_filter1d(power, _SPECTRUM_BLUR * size, axis=1) + 1e-30
    spectra /= spectra.max(axis=1, keepdims=True)
    # Squaring keeps a floor of white noise from pulling the mean up.
    periods = (spectra**2).sum(axis=1) / (spectra**2 * frequencies).sum(axis=1)
    firsts = np.r_[t, np.inf][firsts.astype(int)]
    return list(map(GatherStatistics, firsts, periods.tolist(), np.sqrt(spectra), power))

"""Seeing a gather through its own band.

A bias, swell and the mains' hum are no reflections, but they would set the statistics on which
every stage rests. They are taken off what is analysed and fitted, and so stay in the output.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..core.arrays import Array, ratio
from ..operators.filters import Smoother
from .batch import PreparedBatch, steps_of
from .fitter import Fitter

_LONGEST_INTERVAL = 0.02  # seconds; a coarser axis is one of depth

# Frequencies are in hertz.
_SWELL = 2.5  # its peak lies below this
_TROUGH = 10.0  # and the gap between it and the wavelet below this
_BLUR = 1.0
_STEERS = 0.5  # of the wavelet's peak; fainter swell hardly moves the dominant period
_APART = 2.0  # times the gap, that both peaks reach
_WAVELET = 0.002  # of the energy, that lies above the gap at least
_PASSES = 4  # of a running mean, which steepen its cut
_HALF_POWER = 1.92  # standard deviations of that mean's response, at which those passes keep half

_MAINS = 50.0, 60.0, 100.0, 120.0, 150.0, 180.0
_DRIFT = 0.6
_BESIDE = 5.0  # to each side, where the usual power is measured
_LINE = 10.0  # times that power; a water layer's ringing stays below
_LOUD_LINE = 0.3  # of the wavelet's peak
_STEADY = 1.0  # seconds over which the hum's amplitude is averaged


def _low_cuts(power: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """For each gather, the gap below its wavelet, if something loud lies under that; or zero."""
    cuts = np.zeros(len(power))
    low = frequencies <= _SWELL
    suspects = power[:, low].max(axis=1) > _STEERS * power[:, ~low].mean(axis=1)
    for g in np.flatnonzero(suspects):
        smooth = ndimage.gaussian_filter1d(power[g], _BLUR / frequencies[1])
        first = int(smooth[low].argmax())
        gap = first + int(smooth[first : frequencies.searchsorted(_TROUGH)].argmin())
        peak = smooth[gap:].max()
        apart = min(peak, smooth[first]) > _APART * smooth[gap]
        if (
            apart
            and smooth[first] > _STEERS * peak
            and smooth[gap:].sum() > _WAVELET * smooth.sum()
        ):
            cuts[g] = max(frequencies[gap], _SWELL)
    return cuts


def _hum(power: np.ndarray, frequencies: np.ndarray, mains: float) -> np.ndarray:
    """For each gather, the frequency of a line near `mains`; or zero."""
    away = np.abs(frequencies - mains)
    on, beside = away <= max(_DRIFT, frequencies[1]), away <= _BESIDE
    if frequencies[-1] < mains + _BESIDE or beside.sum() < 4 * on.sum():
        return np.zeros(len(power))
    line = power[:, on].max(axis=1)
    found = line > _LOUD_LINE * power[:, frequencies > _TROUGH].max(axis=1)
    if found.any():
        found &= line > _LINE * np.median(power[:, beside], axis=1)
    around = np.flatnonzero(on)[power[:, on].argmax(axis=1), None] + np.arange(-1, 2)
    shares = np.take_along_axis(power, around, 1) + 1e-30
    return found * (shares * frequencies[around]).sum(axis=1) / shares.sum(axis=1)


def _smoother(fitter: Fitter, seconds: np.ndarray) -> Smoother:
    widths = seconds / (fitter.t[1] - fitter.t[0])
    return Smoother(fitter.backend, fitter.upload(widths)[0], widths.max())


def _without_swell(fitter: Fitter, data: Array, cuts: np.ndarray) -> Array:
    """Means over the live samples alone do not ring at a mute or at the record's ends."""
    smooth = _smoother(fitter, _HALF_POWER / (2 * np.pi * np.where(cuts > 0, cuts, _TROUGH)))
    share = ratio(fitter.live * fitter.upload(cuts[:, None, None] > 0)[0], smooth(fitter.live, 1))
    for _ in range(_PASSES):
        data = data - share * smooth(data, 1)
    return data


def _without_hum(fitter: Fitter, data: Array, lines: np.ndarray) -> Array:
    """Quiet times tell its amplitude and phase best."""
    smooth = _smoother(fitter, np.full(lines.size, _STEADY))
    weights = fitter.live / fitter.level**2
    share = ratio(2 * fitter.live, smooth(weights, 1))
    phases = 2 * np.pi * lines[:, None, None] * fitter.t
    on = lines[:, None, None] > 0
    for _ in range(_PASSES):  # the mains drift, which one mean follows only in part
        for wave in fitter.upload(on * np.cos(phases), on * np.sin(phases)):
            data = data - share * wave * smooth(weights * wave * data, 1)
    return data


def in_band(batch: PreparedBatch) -> PreparedBatch:
    """The batch, or a copy without such noise and with notes that name it."""
    dt = batch.t[1] - batch.t[0]
    if batch.kind == "tan2" or dt > _LONGEST_INTERVAL:
        return batch
    fitter, data, notes = batch.fitter, batch.data, list(batch.notes)
    power = np.array([one.power for one in fitter.statistics])
    frequencies = np.linspace(0, 0.5 / dt, power.shape[1])
    if frequencies[1] > _SWELL / 2:  # too short a record to tell
        return batch
    if (cuts := _low_cuts(power, frequencies)).any():
        data = _without_swell(fitter, data, cuts)
    for g in np.flatnonzero(cuts):
        notes[g] += (f"swell or a bias below {cuts[g]:.0f} Hz is ignored, and stays in the output",)
    for mains in _MAINS:
        if (lines := _hum(power, frequencies, mains)).any():
            data = _without_hum(fitter, data, lines)
        for g in np.flatnonzero(lines):
            notes[g] += (f"hum at {mains:.0f} Hz is ignored, and stays in the output",)
    if data is batch.data:
        return batch
    steps = steps_of(data, dt)
    for members in batch.same_offsets:
        steps[members] = steps[members].min()
    return replace(batch, data=data, notes=notes, steps=steps, filtered=True)

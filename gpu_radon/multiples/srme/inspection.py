"""A first look at a line: whether it is marine, its band, time zero, bad traces and sea floor."""

import zlib
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...core.arrays import to_host
from ...core.errors import InputError
from ...operators.filters import fft_size, ramp
from ...velocity.arrivals import NEAR_TRACES
from ...velocity.evidence import WATER
from ...velocity.prior import DATA, SEA_WATER, Prior
from ...velocity.sea_floor import NearTraces, first_reflection
from ...velocity.tracking import cheapest_path
from ...velocity.trend import Trend
from ..preparation import Given, analyse, prepare
from .geometry import WITHOUT
from .grid import LineSummary

_STRONG = 0.2  # of the peak of the amplitude spectrum
_FAINT = 0.02
_WIDEST_BAND = 2.5, 3.5  # times the dominant frequency; what lies beyond is white noise

_ECHO_TRACES = 4  # the nearest, where reverberations keep their period
_ECHO_BEGINS = 3  # times the near trace's first reflection; before that, rays are far from vertical
_LONGEST_ECHO = 40  # periods; in deeper water the sea floor is recorded well enough
_WHITENING = 0.03  # of the peak power; it sharpens the echo, and shrinks the wavelet's own troughs
_EARLIER = 2.5  # periods by which the echo's lag may precede the first reflection's onset
_LATER = 1.0
_SHORTEST_ECHO = 1.2  # periods
_CLEAR_ECHO = -0.12  # correlation; a soft sea floor's two bounces give about twice that
_TOLL = 3.0  # correlation, for a step of a period between shots; the next trough is that far
_LEVEL = 9  # periods over which the traces are balanced
_AGC_WINDOW = 22  # periods: about the longest in use
_AGC_RANGE = 1.7  # between quiet and loud windows; a gain in time leaves 2.5 or more
_DEEPER = 1.5  # times the CMPs' sea floor; a gain can make later events far stronger than it
_NEIGHBOURS = 9  # shots; a run of bad picks must be half as long to count

AGC = (
    "the traces have had an AGC, which cannot be undone and spoils the prediction; give it the "
    "shots from before that step"
)


class ShotReport(NamedTuple):
    """Of some shots."""

    amplitudes: np.ndarray  # (shots, channels); zero for dead and noisy traces
    level: np.ndarray  # whether the amplitudes are, as after an AGC
    floors: np.ndarray  # the onset of the first reflection; NaN for a dead shot
    silent: np.ndarray  # whether the water above it is, so that it is surely the sea floor
    echoes: np.ndarray  # (shots, lags): the near traces' autocorrelation
    checksum: int


def _require_marine(usable: list[Trend], count: int, levelled: bool) -> None:
    if 2 * len(usable) < count:
        why = "raw shots, but these are flattened by NMO or show no reflections; undo any NMO"
    elif 2 * sum(trend.marine for trend in usable) < len(usable):
        why = "a marine line, but no sea floor was found, as on land; check the data"
    else:
        return
    raise InputError(f"prediction needs {why}, or {WITHOUT}" + f". Also, {AGC}" * levelled)


def summarise(
    gathers: np.ndarray, t: np.ndarray, offsets: np.ndarray, delay: float | None, backend: str
) -> LineSummary:
    """From a few CMPs, padded as for a batch. It refuses what is not raw marine data."""
    batch = prepare(Given(gathers, t, offsets), backend)
    trends = analyse(batch, [Prior(delay=delay)] * len(gathers))
    usable = [trend for trend in trends if trend.usable]
    fitter = batch.fitter
    period = float(np.median(fitter.periods))
    levelled = _is_level(gathers.reshape(-1, t.size), period / (t[1] - t[0]))
    _require_marine(usable, len(trends), levelled)
    spectrum = np.median([one.spectrum for one in fitter.statistics], axis=0)
    frequencies = np.linspace(0, 0.5 / (t[1] - t[0]), spectrum.size)
    strong, faint = (
        min(float(frequencies[spectrum >= share * spectrum.max()].max()), most / period)
        for share, most in zip((_STRONG, _FAINT), _WIDEST_BAND, strict=True)
    )
    water = float(np.median([trend.water for trend in usable])) * SEA_WATER / WATER
    peak = float(to_host(batch.peak).max())
    # Noise hides the direct wave in some gathers, and in one alone it may be a chance.
    zeros = [one.layer.time_zero for one in usable if one.layer.time_zero_source == DATA]
    zero = float(np.quantile(zeros, 0.5, method="lower")) if len(zeros) > 1 else 0.0
    floor = max(trend.sea_floor or np.inf for trend in usable if trend.marine) - zero
    return LineSummary(water, period, strong, faint, peak, zero, floor, spectrum / spectrum.max())


def _echo(traces: np.ndarray, t: np.ndarray, begin: float, period: float) -> np.ndarray:
    cycle = period / (t[1] - t[0])
    level = ndimage.gaussian_filter1d((traces**2).mean(axis=0), _LEVEL * cycle)
    even = traces * ramp(t, begin / 2, begin) / np.sqrt(level + 1e-30)
    lags = ceil(_LONGEST_ECHO * cycle)
    size = fft_size(t.size + lags)
    power = (np.abs(fft.rfft(even, size)) ** 2).sum(axis=0)
    colour = ndimage.gaussian_filter1d(power, size / cycle / 4)
    echo = fft.irfft(power / (colour + _WHITENING * colour.max() + 1e-30), size)[:lags]
    return echo / (echo[0] or 1)


def _is_level(traces: np.ndarray, cycle: float) -> bool:
    """Whether long windows have one amplitude, at all times and offsets."""
    width = min(round(_AGC_WINDOW * cycle), traces.shape[1] // 3)
    windows = traces[:, traces.shape[1] % width :].reshape(-1, width).astype(float)
    sizes = np.abs(windows).mean(axis=1)[windows.all(axis=1)]
    if sizes.size < 2 * len(traces):
        return False
    low, high = np.quantile(sizes, [0.25, 0.9])
    return bool(high < _AGC_RANGE * low)


def inspect(
    data: np.ndarray, t: np.ndarray, offsets: np.ndarray, seen: LineSummary, backend: str
) -> ShotReport:
    """Look at shots whose `offsets` rise, with NaN for padding."""
    batch = prepare(Given(data, t, offsets), backend)
    good = data.any(axis=2) & ~np.take_along_axis(batch.bad, batch.order.argsort(axis=1), 1)
    floors = np.full(len(data), np.nan)
    silent, level = np.zeros((2, len(data)), bool)
    echoes = np.zeros((len(data), ceil(_LONGEST_ECHO * seen.period / (t[1] - t[0]))), np.float32)
    for s in np.flatnonzero(good.sum(axis=1) >= _ECHO_TRACES):
        near = np.where(good[s], np.abs(offsets[s]), np.inf).argsort()[:_ECHO_TRACES]
        traces = data[s, near].astype(float) / seen.peak
        delays = np.abs(offsets[s, near[:NEAR_TRACES]]) / seen.water
        floors[s], silent[s] = first_reflection(
            NearTraces(traces, t, delays, seen.period), 0, _DEEPER * seen.floor
        )
        begin = _ECHO_BEGINS * np.hypot(floors[s], delays[0])
        echoes[s] = _echo(traces, t, min(begin, t[-1] / 2), seen.period)
        level[s] = _is_level(data[s, good[s]], seen.period / (t[1] - t[0]))
    return ShotReport(
        good * np.abs(data).mean(axis=2, dtype=float),
        level,
        floors,
        silent,
        echoes,
        zlib.crc32(data.tobytes()),
    )


def steadied(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Values along the line, with gaps and what strays from its neighbours filled in from them."""
    shots = np.arange(values.size)
    known = np.isfinite(values)
    values = np.interp(shots, shots[known], values[known])
    known &= np.abs(values - ndimage.median_filter(values, _NEIGHBOURS, mode="mirror")) <= tolerance
    return np.interp(shots, shots[known], values[known]) if known.any() else values


def water_periods(
    floors: np.ndarray, silent: bool, echoes: np.ndarray, interval: float, period: float
) -> np.ndarray | None:
    """The water's two-way time under each shot's near traces, if the line reverberates.

    It is the lag of a negative echo, which unlike an onset does not depend on the source's delay.
    """
    echoes = ndimage.gaussian_filter1d(echoes, 1.0, axis=0)
    lags = interval * np.arange(1, echoes.shape[1] - 1)
    earliest = np.maximum(silent * (floors - _EARLIER * period), _SHORTEST_ECHO * period)
    inside = (lags >= earliest[:, None]) & (lags <= floors[:, None] + _LATER * period)
    if not inside.any(axis=1).all():
        return None
    best = cheapest_path(np.where(inside, echoes[:, 1:-1], 1), _TOLL * (interval / period) ** 2)
    before, at, after = np.take_along_axis(echoes, best[:, None] + np.arange(3), 1).T
    if np.median(at) > _CLEAR_ECHO:
        return None
    shift = (0.5 * (before - after) / np.maximum(before - 2 * at + after, 1e-9)).clip(-0.5, 0.5)
    return ndimage.gaussian_filter1d(lags[best] + interval * shift, 1.0, mode="nearest")

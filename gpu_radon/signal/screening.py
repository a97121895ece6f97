"""Finding the samples that must stay out of a fit: mutes, fill values, spikes and bad channels.

One wild sample would otherwise set the gather's scale, its wavelet and its weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.loops import Flags, Ints, Reals, kernel, prange
from ..core.arrays import Array, module_of, to_host
from .bursts import bursts
from .polarity import compare_pairs, reversed_channels

_WINDOWS = 32  # along a trace, each judged by its peak
_SHORTEST_WINDOW = 16  # samples
_FEWEST_TRACES = 6  # to judge one by the others
_FILL_RUN = 5  # equal samples running are a null value such as −999.25, or a stuck channel
_CLIPPED_RUN = 3  # at a trace's peak; two may lie to either side of a symmetric pulse
_FLANK = 0.3  # of a clipped run, that the samples beside it reach; a null value has no flanks
_LOUD_ENOUGH = 0.9  # of the usual trace's peak; a weak integer trace has flat tops by chance
_SMEARED_MUTE = 0.01  # of a trace's early peak: what a filter leaves above a mute
_ARRIVAL = 0.15  # of a trace's peak
_WILD_GAP = 2.0  # an offset this many times the next one's has lost its geometry
_MOST_WILD = 0.2  # share of the traces; more are a real part of the spread
_WHOLE_NUMBERS = 1e15  # below this a float can be made an integer


class Screened(NamedTuple):
    data: Array  # zero where it is not live
    live: Array  # one for the samples that a fit may see, and zero for the others
    recorded: Array  # flags for those, and for the noisy ones: all that is not muted
    bad: np.ndarray  # (gathers, traces), on the host: has spikes, noise or fill values
    reversed: np.ndarray  # the same: has the wrong polarity, and is left as it is
    clipped: np.ndarray  # has clipped samples, which are not live


@kernel
def _mark_live(data: Reals, live: Flags) -> None:
    traces, nt = data.shape
    for j in prange(traces):
        for k in prange(nt):
            live[j, k] = data[j, k] != 0
            if data[j, k] == 0 and 0 < k < nt - 1:
                # Integer recordings also hit zero by chance, one sample at a time.
                before = min(abs(data[j, k - 1]), _WHOLE_NUMBERS)
                after = min(abs(data[j, k + 1]), _WHOLE_NUMBERS)
                live[j, k] = (
                    min(before, after) > 0 and before == int(before) and after == int(after)
                )


def live_samples(data: Array) -> Array:
    """False where a mute or a dead trace left zeros."""
    live = module_of(data).empty(data.shape, bool)
    _mark_live(data.reshape(-1, data.shape[-1]), live.reshape(-1, data.shape[-1]))
    return live


def wild_offsets(offsets: np.ndarray) -> np.ndarray:
    """Which of one gather's traces lie absurdly far beyond the rest. NaN is no trace."""
    distances = np.abs(offsets)
    ranked = np.sort(distances[np.isfinite(offsets)])
    tail = ranked[int((1 - _MOST_WILD) * (ranked.size - 1)) :]
    gaps = np.flatnonzero((tail[1:] > _WILD_GAP * tail[:-1]) & (tail[:-1] > 0))
    return distances > (tail[gaps[0]] if gaps.size else np.inf)


@kernel
def _windows(data: Reals, width: int, recorded: Flags, summary: Reals, products: Reals) -> None:
    """Take runs of one value out of `recorded`.

    `summary` gets each window's peak without them, then the trace's largest fill value and its
    largest flat top. `products` gets each window's with the next trace.
    """
    gathers, traces, nt = data.shape
    windows = products.shape[2]
    for g in prange(gathers):
        for j in prange(traces):
            fill = top = 0.0
            for w in prange(windows):
                peak = product = 0.0
                for k in range(w * width, min((w + 1) * width, nt)):
                    value = data[g, j, k]
                    product += value * data[g, min(j + 1, traces - 1), k]
                    run = 1
                    if value != 0:
                        for other in range(k + 1, min(k + _FILL_RUN, nt)):
                            if data[g, j, other] != value:
                                break
                            run += 1
                        if run >= _CLIPPED_RUN and k > 0 and _FLANK < data[g, j, k - 1] / value < 1:
                            top = max(top, abs(value))
                        for other in range(k - 1, max(k - _FILL_RUN, -1), -1):
                            if data[g, j, other] != value:
                                break
                            run += 1
                    if run < _FILL_RUN:
                        peak = max(peak, abs(value))
                    else:
                        fill = max(fill, abs(value))
                        recorded[g, j, k] = False
                summary[g, j, w] = peak
                products[g, j, w] = product
            summary[g, j, windows] = fill
            summary[g, j, windows + 1] = top


@kernel
def _clear(
    raw: Reals,
    width: int,
    noisy: Flags,
    faint: Reals,
    ceilings: Reals,
    begins: Ints,
    recorded: Flags,
    live: Reals,
    data: Reals,
) -> None:
    """A trace begins where it first rises above `faint`, and is live outside `noisy` windows.

    Samples that reach its ceiling are clipped: recorded, but not live.
    """
    gathers, traces, nt = raw.shape
    for g in prange(gathers):
        for j in prange(traces):
            first = nt
            for k in prange(nt):
                if recorded[g, j, k] and abs(raw[g, j, k]) > faint[g, j]:
                    first = min(first, k)
            begins[g, j] = first
    for g in prange(gathers):
        for j in prange(traces):
            for w in prange(noisy.shape[2]):
                for k in range(w * width, min((w + 1) * width, nt)):
                    clipped = abs(raw[g, j, k]) >= ceilings[g, j]
                    recorded[g, j, k] = (recorded[g, j, k] or clipped) and k >= begins[g, j]
                    trusted = recorded[g, j, k] and not (noisy[g, j, w] or clipped)
                    live[g, j, k] = 1.0 if trusted else 0.0
                    data[g, j, k] = raw[g, j, k] if trusted else 0.0


def _misplaced(peaks: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Traces at an offset of exactly zero whose first arrival says that they lie far out."""
    others = np.flatnonzero(offsets)
    if not 3 <= others.size < offsets.size:
        return np.zeros(offsets.size, bool)
    arrivals = (peaks > _ARRIVAL * peaks.max(axis=1, keepdims=True)).argmax(axis=1)
    nearest = others[np.abs(offsets[others]).argsort()[:3]]
    return (offsets == 0) & (arrivals > arrivals[nearest].max() + 1)


def _early_peak(peaks: np.ndarray) -> np.ndarray:
    """Each trace's peak near its beginning; a gain can make the later ones far larger."""
    begun = peaks > 0.1 * _SMEARED_MUTE * peaks.max(axis=2, keepdims=True)
    since = np.arange(peaks.shape[2]) - begun.argmax(axis=2)[..., None]
    return (peaks * (since <= peaks.shape[2] // 4)).max(axis=2)


def screen(raw: Array, offsets: np.ndarray) -> Screened:
    """Judge a batch (gathers, traces, nt) whose traces are in order of offset."""
    xp = module_of(raw)
    gathers, traces, nt = raw.shape
    width = max(-(-nt // _WINDOWS), _SHORTEST_WINDOW)
    recorded = live_samples(raw)
    products = xp.empty((gathers, traces, -(-nt // width)), raw.dtype)
    summary = xp.empty((gathers, traces, products.shape[2] + 3), raw.dtype)
    _windows(raw, width, recorded, summary, products)
    compare_pairs(products, summary)
    found = to_host(summary).astype(float)
    peaks, (fills, tops, cosines) = found[..., :-3], np.moveaxis(found[..., -3:], 2, 0)

    noisy = np.zeros(peaks.shape, bool)
    misplaced, flipped = np.zeros((2, gathers, traces), bool)
    for g, alive in enumerate(peaks.max(axis=2) > 0):
        if alive.sum() >= _FEWEST_TRACES:
            noisy[g, alive] = bursts(peaks[g, alive], np.abs(offsets[g, alive]))
            misplaced[g, alive] = _misplaced(peaks[g, alive], offsets[g, alive])
            flipped[g] = reversed_channels(cosines[g], offsets[g])
    faint = np.where(misplaced | flipped, np.inf, _SMEARED_MUTE * _early_peak(peaks * ~noisy))
    clipped = (tops > 0) & (tops >= np.maximum(peaks.max(axis=2), fills))
    clipped &= tops >= _LOUD_ENOUGH * np.median(peaks.max(axis=2), axis=1, keepdims=True)
    ceilings = np.where(clipped, tops, np.inf)
    live = xp.empty_like(raw)
    data = xp.empty_like(raw)
    begins = xp.empty((gathers, traces), "int64")
    _clear(raw, width, noisy, faint, ceilings, begins, recorded, live, data)
    nulled = (fills > peaks.max(axis=2)) & ~clipped  # weak integer recordings repeat by chance
    bad = noisy.any(axis=2) | misplaced | nulled | flipped
    return Screened(data, live, recorded, bad, flipped, clipped)

"""The first arrivals on a gather's near traces. Times are in samples, from the first.

These run on the host for every gather, so they are compiled. `crossings` are the traces' offsets
over the velocity of water, and `cycle` is the dominant period.
"""

from math import sqrt

import numpy as np

from ..core.jit import compiled

NEAR_TRACES = 3  # their median, so that a burst on one decides nothing
ALIKE = 0.7  # the correlation of two arrivals, if they are one event
AUDIBLE = 0.005  # of the sea floor's amplitude; a streamer's ghosts nearly cancel the direct wave

# In dominant periods
PULSE = 2  # the length over which two arrivals are compared
PULSES_OWN = 0.6  # a shorter delay is no fault of the recording
_BEFORE = 4
_LONGEST_DELAY = 12

_CLEAR = 0.15  # of the largest amplitude after the direct wave
_RISE = 2.5  # times all of the `_BEFORE` periods; a dying bubble never rises so
_QUIET = 0.15  # of the reflection: the usual amplitude in the water above it
_CUT = 0.4  # of its first peak: a trace that starts so high was cut by a mute
_CLEARLY = 0.15  # of correlation, by which a line must beat a hyperbola

_compiled = compiled(error_model="numpy", no_rewrites=True)


@_compiled
def along(
    traces: np.ndarray, squares: np.ndarray, shifts: np.ndarray, first: float, count: int
) -> np.ndarray:
    """The traces at √(τ² + square) + shift, for `count` τ from `first`; zero for τ below zero."""
    found = np.zeros((squares.size, count))
    for j in range(squares.size):
        for k in range(count):
            position = sqrt(max((first + k) ** 2 + squares[j], 0.0)) + shifts[j]
            if first + k >= 0 and 0 <= position < traces.shape[1] - 1:
                low = int(position)
                step = traces[j, low + 1] - traces[j, low]
                found[j, k] = traces[j, low] + (position - low) * step
    return found


@_compiled
def _peak(values: np.ndarray, first: int, end: int) -> float:
    peak = 0.0
    for k in range(max(first, 0), min(end, values.size)):
        peak = max(peak, abs(values[k]))
    return peak


@_compiled
def _envelope(traces: np.ndarray, cycle: int) -> np.ndarray:
    """The median of the largest of the last half period, which rises as a trace does."""
    count = min(len(traces), NEAR_TRACES)
    envelope = np.zeros(traces.shape[1])
    for k in range(envelope.size):
        total, least, most = 0.0, np.inf, 0.0
        for j in range(count):
            size = _peak(traces[j], k - cycle // 2, k + 1)
            total, least, most = total + size, min(least, size), max(most, size)
        envelope[k] = total - least - most if count == NEAR_TRACES else total / count
    return envelope


@_compiled
def likeness(traces: np.ndarray, first: int, end: int) -> float:
    """The mean correlation of neighbouring traces, between two samples."""
    total = 0.0
    for j in range(1, len(traces)):
        both = one = other = 0.0
        for k in range(max(first, 0), min(end, traces.shape[1])):
            both += traces[j, k] * traces[j - 1, k]
            one += traces[j, k] ** 2
            other += traces[j - 1, k] ** 2
        total += both / (sqrt(one * other) + 1e-300)
    return total / max(len(traces) - 1, 1)


@_compiled
def first_rise(flat: np.ndarray, begin: int, latest: int, cycle: int) -> tuple[int, bool]:
    """The first reflection from `begin` on, after NMO; and whether it follows silence.

    A reflection is known at `latest`. What follows it is not looked at, since a gain can make
    that a hundred times stronger than the sea floor.
    """
    size = _envelope(flat, cycle)
    clear = _CLEAR * _peak(size, begin, max(latest, begin) + _BEFORE * cycle)
    first = -1
    for k in range(begin, size.size):
        if size[k] >= clear:
            first = k if first < 0 else first
            ahead = _peak(size, k, k + cycle)
            earlier = _peak(size, k - (_BEFORE + 1) * cycle + 1, k - cycle + 1)
            if k >= cycle and ahead > _RISE * earlier:
                quiet = 0
                for other in range(begin, k):
                    quiet += size[other] < _QUIET * ahead
                return (k, True) if 2 * quiet > k - begin else (first, False)
    return max(first, 0), False


@_compiled
def direct_wave(traces: np.ndarray, crossings: np.ndarray, zero: float, cycle: int) -> float:
    """How long after `zero` it leaves the source, if the first arrival is one; otherwise NaN."""
    audible = AUDIBLE * _peak(traces[0], 0, traces.shape[1])
    start = 0
    while start < traces.shape[1] - 1 and traces[0, start] == 0:
        start += 1
    if start and abs(traces[0, start]) > max(
        audible, _CUT * _peak(traces[0], start, start + cycle)
    ):
        return np.nan
    squares, shifts = np.zeros(crossings.size), np.zeros(crossings.size)
    for j in range(crossings.size):
        shifts[j] = zero + crossings[j] - PULSE * cycle
    lined = along(traces, squares, shifts, 0.0, (_LONGEST_DELAY + 2 * PULSE) * cycle)
    size = _envelope(lined, cycle)
    for foot in range(size.size - cycle):
        if size[foot + cycle] > max(audible, _RISE * _peak(size, foot - cycle + 1, foot + 1)):
            # The foot of the rise may be noise. In shallow water the sea floor follows closely,
            # so only the first period counts.
            level = _CLEAR * _peak(size, foot, foot + 2 * cycle + 1)
            k = foot
            while k < size.size - 1 and size[k] < level:
                k += 1
            delay = float(k - PULSE * cycle)
            for j in range(crossings.size):
                squares[j], shifts[j] = crossings[j] ** 2 - crossings[0] ** 2, zero
            curved = likeness(along(traces, squares, shifts, delay + crossings[0], cycle), 0, cycle)
            # With no delay, the line is one of the hyperbolas.
            rival = curved + _CLEARLY if delay > PULSES_OWN * cycle else 0.0
            if likeness(lined, k, k + cycle) > max(ALIKE, rival):
                return delay
            if delay >= 0:  # an earlier rise is the record's own beginning, in noise
                break
    return np.nan

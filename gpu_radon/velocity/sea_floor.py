"""A gather's sea floor and time zero, from its near traces.

Three arrivals tell them. The direct wave is a line that starts at time zero. The sea floor is the
first reflection. Its first multiple follows one water period later, with the opposite sign.
"""

from math import hypot, isnan, sqrt
from typing import NamedTuple

import numpy as np

from . import arrivals
from .arrivals import ALIKE, AUDIBLE, NEAR_TRACES, PULSE, PULSES_OWN, likeness
from .prior import ASSUMED, DATA, GIVEN, NEIGHBOURS, Prior, WaterLayer

SAMPLED_TRACES = 8  # the nearest, and some more that show an arrival's moveout

# Times are in dominant periods.
_DIRECT_WAVE = 1.5  # that it lasts, without its bubble
_LONGEST_UNSEEN_DELAY = 8  # where no direct wave shows it
_SAME_TIME = 1.0  # the shape of the pulse and the depths of gun and streamer shift an onset less
_DEPTH_ERROR = 0.04  # of the water's time: its velocity, tides, and dip across a spread
_STEEPEST_DIP = 0.15  # of the moveout: what 23° of dip takes off it in a CMP
_BEDS = 0.3  # of the usual amplitude below an event: if as much lies above it, that is no water
_RINGING = 4  # that an arrival may last
_SILENT = 0.05  # of it, and of what comes much later
_SILENT_BOUNCES = 3
_AROUND = 12  # over which that is judged


class NearTraces(NamedTuple):
    """Live traces by rising distance."""

    data: np.ndarray  # (traces, samples), float64
    t: np.ndarray
    crossings: np.ndarray  # their offsets over the water's velocity; zero after NMO
    period: float

    @property
    def dt(self) -> float:
        return float(self.t[1] - self.t[0])

    @property
    def cycle(self) -> int:
        return max(round(self.period / self.dt), 2)

    def flattened(self, first: float, samples: int, zero: float, traces: int) -> np.ndarray:
        """The nearest `traces` from the time `first` on, after NMO at the velocity of water."""
        dt = self.dt
        squares = (self.crossings[:traces] / dt) ** 2
        shifts = np.full(squares.size, (zero - self.t[0]) / dt)
        return arrivals.along(self.data, squares, shifts, (first - zero) / dt, samples)

    def at_small_angles(self, floor: float, zero: float) -> int:
        """How many traces there are; at wider ones the reflection changes its phase."""
        return int(self.crossings.searchsorted((floor - zero) / 2))


def sampled(distances: np.ndarray, share: float) -> np.ndarray:
    """(gathers, traces): the nearest, and others evenly over a `share` of the spread.

    `distances` is infinite at dead traces, which come last.
    """
    order = distances.argsort(axis=1, kind="stable")
    ranked = np.take_along_axis(distances, order, 1)
    live = np.where(np.isfinite(ranked), ranked, 0)
    steps = np.linspace(0, share, SAMPLED_TRACES)[: order.shape[1]]
    wanted = live[:, :1] + steps * (live.max(axis=1, keepdims=True) - live[:, :1])
    ranks = (ranked[:, None] < wanted[..., None]).sum(axis=2)
    ranks[:, :NEAR_TRACES] = 0
    least = np.arange(steps.size)
    ranks = np.maximum.accumulate((ranks - least).clip(0), axis=1) + least
    return np.take_along_axis(order, np.minimum(ranks, order.shape[1] - steps.size + least), 1)


def _past_direct_wave(near: NearTraces) -> float:
    """Its end, at x / v + lag, looks like a reflection this long after time zero."""
    lag = _DIRECT_WAVE * near.period
    return sqrt(lag * (lag + 2 * near.crossings[0]))


def first_reflection(near: NearTraces, zero: float, latest: float) -> tuple[float, bool]:
    """Its time, and whether it follows silence, as a sea floor does unless the water is shallow.

    A reflection is known at the time `latest`.
    """
    t = near.t
    begin, end = t.searchsorted([zero + _past_direct_wave(near), latest]).tolist()
    flat = near.flattened(t[0], t.size, zero, NEAR_TRACES)
    k, silent = arrivals.first_rise(flat, min(begin, t.size - 1), end, near.cycle)
    return float(t[k]), silent


def _out_of_ringing(near: NearTraces, floor: float, zero: float, latest: float) -> float | None:
    """The onset of the reflection at `latest`, if only the direct wave's tail lies above it."""
    tail = zero + _past_direct_wave(near) + near.period
    if floor > tail or not tail + near.period < latest < near.t[-1]:
        return None
    first, cycle = latest - _RINGING * near.period * 3 / 4, near.cycle
    sizes = np.abs(
        np.median(near.flattened(first, (_RINGING + 1) * cycle, zero, NEAR_TRACES), axis=0)
    )
    peak = sizes[2 * cycle :].max()
    if sizes[cycle // 2 : 3 * cycle // 2].max() > _BEDS * peak:
        return None
    return first + near.dt * (
        3 * cycle // 2 + int((sizes[3 * cycle // 2 :] > _BEDS * peak).argmax())
    )


def _silence_after(near: NearTraces, floor: float) -> np.ndarray | None:
    """Flags for the later samples, if silence follows an early arrival, which is then the source's.

    A sea floor would have its beds and its multiples there.
    """
    t, sizes = near.t, np.abs(near.data[0])
    onset = hypot(floor, near.crossings[0])
    begin = onset + _RINGING * near.period
    end = begin + max(_SILENT_BOUNCES * floor, 2 * _RINGING * near.period)
    first, second = t.searchsorted([begin, end])
    if floor > _AROUND * near.period or not 0 < first < second < t.size:
        return None
    around = min(sizes[:first].max(), sizes[second:].max())
    return t >= begin if sizes[first:second].max() < _SILENT * around else None


def _direct_wave(near: NearTraces) -> float | None:
    """The time at which it leaves the source, if the first arrival is one."""
    if len(near.data) <= NEAR_TRACES:
        return None
    dt = near.dt
    delay = arrivals.direct_wave(near.data, near.crossings / dt, -near.t[0] / dt, near.cycle)
    return None if isnan(delay) else delay * dt


def _repetition(
    near: NearTraces, floor: float, zeros: tuple[float, float], in_water: np.ndarray
) -> float | None:
    """The time zero, between `zeros`, that the sea floor's first multiple gives.

    `in_water` has the times of the events that are as slow as water.
    """
    onsets = np.arange(2 * floor - zeros[1], 2 * floor - zeros[0], near.dt)
    if not onsets.size or not in_water.size:
        return None
    zero, length = max(zeros[0], 0), PULSE * near.cycle
    count = max(NEAR_TRACES, near.at_small_angles(floor, zero))
    primary = near.flattened(floor, length, zero, count).sum(axis=0)
    stack = near.flattened(onsets[0], onsets.size + length - 1, zero, count).sum(axis=0)
    # An event's centre is half a period after its onset.
    first, last = in_water.searchsorted(onsets + near.period * np.array([[-0.5], [1.5]]))
    matches = -np.correlate(stack, primary) * (last > first)
    k = int(matches.argmax())
    echo = stack[k : k + length]
    most = sqrt(echo @ echo) * sqrt(primary @ primary)
    if matches[k] <= ALIKE * most:
        return None
    # Half a period off, a ringing primary has the opposite sign too, and would pass for a delay.
    found = float(2 * floor - onsets[k])
    around = near.flattened(onsets[k] - near.period, length + 2 * near.cycle, zero, count)
    same_sign = np.correlate(around.sum(axis=0), primary).max()
    late = found > zero + PULSE * near.period
    return None if late and same_sign > matches[k] else found


def has_shifted_apex(near: NearTraces, layer: WaterLayer) -> bool:
    """Whether the sea floor's reflection departs from a CMP's hyperbola, as in a shot over dip."""
    if layer.sea_floor is None or not layer.certain:
        return False
    floor, zero, cycle = layer.sea_floor, layer.time_zero, near.cycle
    count = near.at_small_angles(floor, zero)
    if count <= NEAR_TRACES:
        return False
    windows = near.flattened(floor - 3 * cycle * near.dt, 8 * cycle, zero, count)
    pulse = windows[0, 3 * cycle : (3 + PULSE) * cycle]
    lag = near.dt * (np.correlate(windows[-1], pulse).argmax() - 3 * cycle)
    nearest, farthest = (hypot(floor - zero, near.crossings[n]) for n in (0, count - 1))
    return bool(abs(lag) > _STEEPEST_DIP * (farthest - nearest) + near.period / 4)


def _in_data(near: NearTraces, prior: Prior, latest: float, in_water: np.ndarray) -> WaterLayer:
    period = near.period
    direct = _direct_wave(near) if prior.delay is None else None
    zero, zero_source = 0.0, ASSUMED if prior.delay is None else GIVEN
    if direct is not None:
        zero, zero_source = direct if direct > PULSES_OWN * period else 0.0, DATA
    elif prior.nearby is not None and prior.delay is None:
        zero, zero_source = prior.nearby.time_zero, prior.nearby.time_zero_source
    floor, silent = first_reflection(near, zero, latest)
    if (after := _silence_after(near, floor)) is not None:
        floor, silent = first_reflection(near._replace(data=near.data * after), zero, np.inf)
    elif not silent and (onset := _out_of_ringing(near, floor, zero, latest)) is not None:
        floor, silent = onset, True

    margin = _SAME_TIME * period + _DEPTH_ERROR * floor
    free = zero_source == ASSUMED
    most = max(min(_LONGEST_UNSEEN_DELAY * period, floor / 3) * free, margin)
    # A tapered mute through the bubble looks like a late direct wave, so the multiple decides.
    least = 0 if zero_source == DATA else zero
    echo = _repetition(near, floor, (least - margin, zero + most), in_water)
    if echo is not None and (free or echo < zero - margin):
        # A dipping sea floor brings its multiple early too.
        late = echo > PULSES_OWN * period + _DEPTH_ERROR * floor / 2
        zero, zero_source = echo if late else 0.0, DATA
    return WaterLayer(floor, DATA, zero, zero_source, silent, echo is not None)


def _with_prior(seen: WaterLayer, prior: Prior, near: NearTraces, water: float) -> WaterLayer:
    """A stated depth is obeyed. Headers and neighbours count where the gather does not object."""
    first = seen.sea_floor
    assert first is not None
    hidden = not seen.certain and not seen.repeats
    tolerance = _SAME_TIME * near.period + _DEPTH_ERROR * first
    if prior.depth is not None:
        floor = seen.time_zero + 2 * prior.depth / water
        # The direct wave hides a shallow sea floor, and a late start any.
        agrees = abs(floor - first) < tolerance or (hidden and floor < first)
        agrees |= bool(near.crossings[0] > floor)  # at wide angles, refractions come first
        whose = "given" if prior.depth_source == GIVEN else "headers'"
        note = (
            f"the {whose} water depth puts the sea floor at {floor:.2f} s, but the data at "
            f"{first:.2f} s; the {'former' if prior.depth_stated else 'latter'} is used"
        )
        seen = seen._replace(notes=() if agrees else (note,))
        if agrees or prior.depth_stated:
            certain = seen.certain or prior.depth_stated or floor < near.t[0]
            return seen._replace(sea_floor=floor, source=prior.depth_source, certain=certain)
    nearby = prior.nearby
    if nearby is None or nearby.sea_floor is None:
        return seen
    # A surface over a map knows more than a bin, which may have no near offsets.
    if not nearby.repeats and (seen.repeats or abs(nearby.sea_floor - first) < 2 * tolerance):
        return seen
    return seen._replace(
        sea_floor=nearby.sea_floor,
        source=NEIGHBOURS,
        certain=nearby.certain,
        repeats=nearby.repeats,
    )


def find(
    near: NearTraces, prior: Prior, water: float, latest: float, in_water: np.ndarray
) -> WaterLayer:
    """The first reflection of a gather with moveout, taken as the sea floor.

    `water` is its velocity. A reflection is known at the time `latest`, and `in_water` has the
    times of the events that are as slow as water.
    """
    if not near.crossings.size:
        return WaterLayer(float(near.t[0]), DATA)
    return _with_prior(_in_data(near, prior, latest, in_water), prior, near, water)


def _under_beds(near: NearTraces, k: int) -> bool:
    """Whether reflections lie above the sample `k`, as they do below it."""
    pulse = PULSE * near.cycle
    above = near.data[:NEAR_TRACES, max(k - _AROUND * near.cycle, 0) : max(k - near.cycle, 0)]
    below = near.data[:NEAR_TRACES, k + pulse : k + _AROUND * near.cycle]
    if not (
        above.size
        and below.size
        and likeness(near.data[:NEAR_TRACES], k - _AROUND * near.cycle, k - near.cycle) > ALIKE
    ):
        return False
    heard = np.abs(above).max() > AUDIBLE * np.abs(near.data).max()
    return bool(heard and np.median(np.abs(above)) > _BEDS * np.median(np.abs(below)))


def _is_flat(near: NearTraces, k: int) -> bool:
    """Whether an event at the sample `k` runs on across the traces that are not muted there."""
    window = near.data[:, max(k - near.cycle, 0) : k + PULSE * near.cycle]
    # Far traces are stretched out of likeness.
    return likeness(window[window.any(axis=1)][: NEAR_TRACES + 2], 0, window.shape[1]) > ALIKE


def find_flattened(near: NearTraces, prior: Prior, water: float) -> WaterLayer:
    """The sea floor of a gather after NMO or migration: a flat event with no beds above it."""
    nothing = WaterLayer(time_zero_source=ASSUMED if prior.delay is None else GIVEN)
    if not near.crossings.size:
        return nothing
    floor, silent = first_reflection(near, 0.0, np.inf)
    k = int(near.t.searchsorted(floor))
    if silent and not _is_flat(near, k):  # perhaps what NMO left of the direct wave
        rest = near.data * (np.arange(near.t.size) > k + PULSE * near.cycle)
        floor, silent = first_reflection(near._replace(data=rest), 0.0, np.inf)
        k = int(near.t.searchsorted(floor))
    certain = silent and _is_flat(near, k) and not _under_beds(near, k)
    seen = nothing._replace(sea_floor=floor, source=DATA, certain=certain)
    layer = _with_prior(seen, prior, near, water)
    return layer if layer.certain else nothing._replace(notes=layer.notes)

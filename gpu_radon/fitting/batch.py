"""Gathers as every fit wants them: on the back end, in order of offset, with a peak of one."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..backends import selection
from ..backends.loops import Flags, Ints, Reals, kernel, prange, quotient
from ..core.arrays import Array, module_of, move, to_host
from ..core.errors import InputError
from ..signal.screening import live_samples, screen, wild_offsets
from ..signal.statistics import normalised
from . import sampling
from .fitter import Fitter

_SAMPLES = "data", "live", "recorded", "raw"
_TRACES = "offsets", "true_offsets", "azimuths", "order", "bad"


@dataclass(frozen=True)
class PreparedBatch:
    """Arrays on the back end are (gathers, traces, samples); the others are on the host."""

    data: Array  # zero where it is not `live`
    live: Array  # one for the samples that a fit may see, and otherwise zero
    recorded: Array  # flags for those, and the noisy ones: all that is not muted
    raw: Array  # before screening and scaling
    peak: Array  # (gathers, 1, 1): what the data was divided by
    t: np.ndarray
    offsets: np.ndarray  # (gathers, traces); zero for padding
    order: np.ndarray  # (gathers, traces): the input's trace at each place
    bad: np.ndarray  # (gathers, traces): what screening kept out, in whole or in part
    trimmed: int  # samples cut off before time zero
    backend: selection.BackendName
    input: Array  # as it was given, wherever that is
    numbers: np.ndarray  # of these gathers in the input
    true_offsets: np.ndarray  # `offsets` may be those that it shares with its neighbours
    azimuths: np.ndarray  # (gathers, traces), in degrees; NaN where unknown
    kind: str  # the curves that its events follow
    robust: bool  # whether small bursts must not set its statistics
    steps: np.ndarray  # (gathers,): every so many samples hold the band
    notes: list[tuple[str, ...]]  # for each gather, what was wrong with it
    filtered: bool = False  # noise from outside the band was taken off `data`
    same_offsets: list[np.ndarray] = field(default_factory=list)  # gathers with equal `offsets`
    _made: list[Fitter] = field(default_factory=list, init=False, repr=False)

    @property
    def fitter(self) -> Fitter:
        """Its statistics, measured once. `cached_property` would make all threads take turns."""
        if not self._made:
            self._made.append(Fitter(self.data, self.live, self.t, self.backend, self.robust))
        return self._made[0]

    @property
    def distances(self) -> np.ndarray:
        """|offset|, and infinity for dead traces."""
        return self.fitter.distances(self.offsets)

    @property
    def bad_traces(self) -> list[tuple[int, ...]]:
        """Their numbers in the input."""
        return [
            tuple(sorted(own[bad].tolist())) for own, bad in zip(self.order, self.bad, strict=True)
        ]

    def given(self, places: np.ndarray) -> np.ndarray:
        """The input's traces at these places of each gather, on the host, and in its band."""
        if self.filtered:
            xp = module_of(self.data)
            return to_host(xp.take_along_axis(self.data, xp.asarray(places[..., None]), 1))
        xp = module_of(self.input)
        traces = np.take_along_axis(self.order, places, 1).clip(max=self.input.shape[1] - 1)
        index = xp.asarray(self.numbers[:, None] * self.input.shape[1] + traces)
        return to_host(self.input.reshape(-1, self.input.shape[2])[index])[..., self.trimmed :]

    def take(self, gathers: np.ndarray) -> PreparedBatch:
        """Some of the gathers, in the order given."""
        if np.array_equal(gathers, np.arange(len(self.data))):
            return self
        there = move(gathers, module_of(self.data))
        some: dict[str, Any] = {name: getattr(self, name)[there] for name in (*_SAMPLES, "peak")}
        some |= {name: getattr(self, name)[gathers] for name in (*_TRACES, "numbers", "steps")}
        return replace(self, **some, notes=[self.notes[g] for g in gathers], same_offsets=[])

    def rearranged(self, places: np.ndarray) -> PreparedBatch:
        """With each gather's traces in the order of (gathers, traces) `places`."""
        flat = places + places.shape[1] * np.arange(len(places))[:, None]
        index = move(flat, module_of(self.data))
        moved = {name: getattr(self, name).reshape(flat.size, -1)[index] for name in _SAMPLES}
        moved |= {name: getattr(self, name).ravel()[flat] for name in _TRACES}
        return replace(self, **moved)

    def widened(self, traces: int) -> PreparedBatch:
        """Padded to so many traces."""
        count = self.order.shape[1]
        if traces == count:
            return self

        def padded(name: str) -> Any:
            array = getattr(self, name)
            wider = module_of(array).zeros((len(array), traces, *array.shape[2:]), array.dtype)
            wider[:, :count] = array
            return wider

        wider = replace(self, **{name: padded(name) for name in (*_SAMPLES, *_TRACES)})
        wider.order[:, count:] = np.arange(count, traces)
        wider.azimuths[:, count:] = np.nan
        return wider

    def at(self, offsets: np.ndarray, present: np.ndarray) -> PreparedBatch:
        """To be fitted at these `offsets`, which the traces that are not `present` truly have."""
        return replace(self, offsets=offsets, true_offsets=np.where(present, self.offsets, offsets))

    def coarser(self, step: int) -> PreparedBatch:
        """Every `step`-th sample."""
        if step == 1:
            return self
        xp = module_of(self.data)
        some: dict[str, Any] = {
            name: xp.ascontiguousarray(getattr(self, name)[..., ::step]) for name in _SAMPLES
        }
        return replace(self, **some, t=self.t[::step])

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """A value for each trace of the input, at that trace's place; zero for padding."""
        padded = np.pad(values, ((0, 0), (0, self.order.shape[1] - values.shape[1])))
        return np.take_along_axis(padded, self.order, 1)

    def less(self, traces: Array) -> PreparedBatch:
        """What is left when these `traces`, on its axes, are subtracted."""
        return replace(self, data=(self.data - traces) * self.live)

    def adopt(self, traces: Array) -> Array:
        """Traces that are laid out as the input, on this batch's axes and in its scale."""
        there = move(traces, module_of(self.data), self.data.dtype)
        order = np.where(self.order < traces.shape[1], self.order, -1)
        return reordered(there, order, self.trimmed, self.peak.ravel())

    def restore(self, traces: Array) -> Array:
        """The inverse of `adopt`. Muted samples are zero."""
        shape = len(traces), self.input.shape[1], self.trimmed + self.t.size
        whole = module_of(traces).zeros(shape, traces.dtype)
        _restore(traces, self.recorded, self.order, self.peak.ravel(), whole)
        return whole


@kernel
def _reorder(gathers: Reals, order: Ints, trimmed: int, peaks: Reals, result: Reals) -> None:
    count, traces, nt = result.shape
    for g in prange(count):
        for j in prange(traces):
            for k in prange(nt):
                value = gathers[g, order[g, j], trimmed + k] if order[g, j] >= 0 else 0.0
                result[g, j, k] = quotient(value, peaks[g])


@kernel
def _restore(traces: Reals, recorded: Flags, order: Ints, peaks: Reals, whole: Reals) -> None:
    gathers, count, nt = traces.shape
    trimmed = whole.shape[2] - nt
    for g in prange(gathers):
        for j in prange(count):
            for k in prange(nt):
                if recorded[g, j, k]:
                    whole[g, order[g, j], trimmed + k] = traces[g, j, k] * peaks[g]


def reordered(
    gathers: Array, order: np.ndarray, trimmed: int = 0, peaks: Array | None = None
) -> Array:
    """Each gather's traces in `order`, with zeros for −1, less their first `trimmed` samples.

    They are divided by any `peaks`.
    """
    result = module_of(gathers).empty((*order.shape, gathers.shape[2] - trimmed), gathers.dtype)
    _reorder(gathers, order, trimmed, np.ones(len(order)) if peaks is None else peaks, result)
    return result


def _of_channels(flipped: np.ndarray, clipped: int) -> tuple[str, ...]:
    numbers = ", ".join(map(str, sorted(flipped + 1)))
    of_polarity = (
        f"traces of reversed polarity are left as they are: number {numbers} of the gather"
    )
    of_clipping = f"{clipped} traces are clipped; those samples are kept out of the fit"
    return (of_polarity,) * bool(flipped.size) + (of_clipping,) * bool(clipped)


def steps_of(data: Array, dt: float) -> np.ndarray:
    if not sampling.may_be_coarser(dt):
        return np.ones(len(data), int)
    places = np.linspace(0, data.shape[1] - 1, sampling.SAMPLED_TRACES).astype(int)
    traces = to_host(data[:, move(places, module_of(data))])
    return np.array([sampling.factor(own, dt) for own in traces])


def prepare(
    gathers: Array,
    t: np.ndarray,
    offsets: np.ndarray,
    backend: str,
    *,
    azimuths: np.ndarray | None = None,
    kind: str = "hyperbolic",
    robust: bool = False,
    screened: bool = True,
) -> PreparedBatch:
    """Prepare checked (gathers, traces, samples), with NaN offsets for traces that are padding.

    No hyperbola starts before time zero, so for that `kind` those samples are cut off. `screened`
    keeps spikes, noisy traces and wild offsets out.
    """
    name = selection.for_job(backend)
    xp = selection.load(name).xp
    trimmed = int((t < 0).sum()) if kind == "hyperbolic" else 0
    if t.size - trimmed < 2:
        raise InputError("the record ends before time zero; check the delay")

    wild = np.array([wild_offsets(row) & screened for row in offsets])
    offsets = np.where(wild, np.nan, offsets)
    order = offsets.argsort(axis=1, kind="stable")  # NaN goes last
    offsets = np.nan_to_num(np.take_along_axis(offsets, order, 1))
    bad = np.take_along_axis(wild, order, 1)
    raw = reordered(move(gathers, xp), np.where(bad, -1, order), trimmed)

    notes: list[tuple[str, ...]] = [()] * len(raw)
    if screened:
        data, live, recorded, noisy, flipped, clipped = screen(raw, offsets)
        bad |= noisy
        for g in np.flatnonzero((flipped | clipped).any(axis=1)):
            notes[g] = _of_channels(order[g, flipped[g]], int(clipped[g].sum()))
    else:
        data = raw
        recorded = live_samples(raw)
        live = recorded.astype(raw.dtype)
    data, peak = normalised(data)
    known = np.full(order.shape, np.nan) if azimuths is None else azimuths
    return PreparedBatch(
        data=data,
        live=live,
        recorded=recorded,
        raw=raw,
        peak=peak,
        t=t[trimmed:],
        offsets=offsets,
        order=order,
        bad=bad,
        trimmed=trimmed,
        backend=name,
        input=gathers,
        numbers=np.arange(len(gathers)),
        true_offsets=offsets,
        azimuths=np.take_along_axis(known, order, 1),
        kind=kind,
        robust=robust,
        steps=steps_of(data, t[1] - t[0]),
        notes=notes,
    )

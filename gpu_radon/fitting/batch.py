"""Gathers as every fit wants them: on the back end, in order of offset, with a peak of one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends import selection
from ..backends.loops import Ints, Reals, kernel, prange
from ..core.arrays import Array, module_of, move, to_host
from ..core.errors import InputError
from ..signal.screening import live_samples, screen, wild_offsets
from ..signal.statistics import normalised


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
    true_offsets: np.ndarray  # `offsets` may be those of a family
    finer: PreparedBatch | None = None  # of which this has every `step`-th sample
    step: int = 1

    @property
    def finest(self) -> PreparedBatch:
        return self.finer or self

    def given(self, places: np.ndarray) -> np.ndarray:
        """The input's traces at these places of each gather, on the host and at its rate."""
        xp = module_of(self.input)
        traces = np.take_along_axis(self.order, places, 1).clip(max=self.input.shape[1] - 1)
        index = xp.asarray(self.numbers[:, None] * self.input.shape[1] + traces)
        return to_host(self.input.reshape(-1, self.input.shape[2])[index])[
            ..., self.finest.trimmed :
        ]

    def take(self, gathers: np.ndarray) -> PreparedBatch:
        """Some of the gathers, in the order given."""
        if np.array_equal(gathers, np.arange(len(self.data))):
            return self
        there = move(gathers, module_of(self.data))
        return replace(
            self,
            data=self.data[there],
            live=self.live[there],
            recorded=self.recorded[there],
            raw=self.raw[there],
            peak=self.peak[there],
            offsets=self.offsets[gathers],
            order=self.order[gathers],
            bad=self.bad[gathers],
            numbers=self.numbers[gathers],
            true_offsets=self.true_offsets[gathers],
            finer=self.finer and self.finer.take(gathers),
        )

    def rearranged(self, places: np.ndarray) -> PreparedBatch:
        """With each gather's traces in the order of (gathers, traces) `places`."""
        index = move(
            places + places.shape[1] * np.arange(len(places))[:, None], module_of(self.data)
        )
        there = {name: getattr(self, name) for name in ("data", "live", "recorded", "raw")}
        return replace(
            self,
            **{name: a.reshape(-1, a.shape[2])[index] for name, a in there.items()},
            offsets=np.take_along_axis(self.offsets, places, 1),
            order=np.take_along_axis(self.order, places, 1),
            bad=np.take_along_axis(self.bad, places, 1),
            true_offsets=np.take_along_axis(self.true_offsets, places, 1),
            finer=self.finer and self.finer.rearranged(places),
        )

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

        names = "data", "live", "recorded", "raw", "offsets", "true_offsets", "bad", "order"
        wider = replace(self, **{name: padded(name) for name in names})
        wider.order[:, count:] = np.arange(count, traces)
        return replace(wider, finer=self.finer and self.finer.widened(traces))

    def at(self, offsets: np.ndarray, present: np.ndarray) -> PreparedBatch:
        """To be fitted at these `offsets`, which the traces that are not `present` truly have."""
        return replace(self, offsets=offsets, true_offsets=np.where(present, self.offsets, offsets))

    def coarser(self, step: int) -> PreparedBatch:
        """Every `step`-th sample."""
        if step == 1:
            return self
        xp = module_of(self.data)
        names = "data", "live", "recorded", "raw"
        some: dict[str, Any] = {
            n: xp.ascontiguousarray(getattr(self, n)[..., ::step]) for n in names
        }
        return replace(self, **some, t=self.t[::step], trimmed=0, finer=self, step=step)

    def restore(self, traces: Array) -> Array:
        """Traces on this batch's axes, put back in the input's order, scale and length."""
        xp = module_of(traces)
        back = move(self.order.argsort(axis=1)[..., None], xp)
        whole = xp.zeros((*traces.shape[:2], self.trimmed + self.t.size), traces.dtype)
        whole[..., self.trimmed :] = xp.take_along_axis(traces * self.peak, back, 1)
        return whole


@kernel
def _reorder(gathers: Reals, order: Ints, trimmed: int, result: Reals) -> None:
    count, traces, nt = result.shape
    for g in prange(count):
        for j in prange(traces):
            for k in prange(nt):
                result[g, j, k] = gathers[g, order[g, j], trimmed + k] if order[g, j] >= 0 else 0.0


def reordered(gathers: Array, order: np.ndarray, trimmed: int = 0) -> Array:
    """Each gather's traces in `order`, with zeros for −1, less their first `trimmed` samples."""
    result = module_of(gathers).empty((*order.shape, gathers.shape[2] - trimmed), gathers.dtype)
    _reorder(gathers, order, trimmed, result)
    return result


def prepare(
    gathers: Array,
    t: np.ndarray,
    offsets: np.ndarray,
    backend: str,
    *,
    from_zero: bool = True,
    screened: bool = False,
) -> PreparedBatch:
    """Prepare checked (gathers, traces, samples), with NaN offsets for traces that are padding.

    `from_zero` cuts off the samples before time zero, where no hyperbola starts. `screened` keeps
    spikes, noisy traces and wild offsets out.
    """
    name = selection.for_job(backend)
    xp = selection.load(name).xp
    trimmed = int((t < 0).sum()) if from_zero else 0
    if t.size - trimmed < 2:
        raise InputError("the record ends before time zero; check the delay")

    wild = np.array([wild_offsets(row) & screened for row in offsets])
    offsets = np.where(wild, np.nan, offsets)
    order = offsets.argsort(axis=1, kind="stable")  # NaN goes last
    offsets = np.nan_to_num(np.take_along_axis(offsets, order, 1))
    bad = np.take_along_axis(wild, order, 1)
    raw = reordered(move(gathers, xp), np.where(bad, -1, order), trimmed)

    if screened:
        data, live, recorded, noisy = screen(raw, offsets)
        bad |= noisy
    else:
        data = raw
        recorded = live_samples(raw)
        live = recorded.astype(raw.dtype)
    data, peak = normalised(data)
    return PreparedBatch(
        data,
        live,
        recorded,
        raw,
        peak,
        t[trimmed:],
        offsets,
        order,
        bad,
        trimmed,
        name,
        gathers,
        np.arange(len(gathers)),
        offsets,
    )

"""What is done to gathers for the fit alone, and undone on the multiples that it finds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core.arrays import Array, module_of, move
from ...fitting import sampling
from ...operators.filters import ramp
from ...signal import flow
from ...velocity.azimuth.ellipses import Ellipses
from .options import Options

EDGE_TAPER = 10.0  # samples over which removal fades in, above the stretch limit
_SLOW = 0.6  # the weight of the slowest events in the move to the slots


@kernel
def _mute(data: Reals, live: Reals, edges: Reals, muted: Reals, still_live: Reals) -> None:
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                muted[g, j, k] = data[g, j, k] if k >= edges[g, j] else 0.0
                still_live[g, j, k] = live[g, j, k] if k >= edges[g, j] else 0.0


@dataclass(frozen=True)
class Conditioning:
    """The stretch mute, gain, band, NMO and slots of a batch. Its arrays are on the host."""

    t: np.ndarray
    offsets: np.ndarray  # (gathers, traces)
    velocities: np.ndarray | None  # (gathers, samples); None for gathers that came flattened
    options: Options
    ellipses: Sequence[Ellipses | None]
    slots: np.ndarray  # the offsets at which the traces are fitted

    @property
    def flattens(self) -> bool:
        return self.options.moveout.flat and self.velocities is not None

    @property
    def _dt(self) -> float:
        return self.t[1] - self.t[0]

    @cached_property
    def edges(self) -> np.ndarray:
        """(gathers, traces): the sample from which each trace is fitted."""
        stretch = self.options.stretch
        if self.velocities is None or stretch is None:
            return np.full(self.offsets.shape, -1e6)
        gathers = zip(self.offsets, self.velocities, strict=True)
        limits = [
            flow.stretch_limit(self.t, x, velocity, float(stretch)) for x, velocity in gathers
        ]
        return np.minimum((np.array(limits) - self.t[0]) / self._dt, self.t.size) - EDGE_TAPER

    def _gain(self, like: Array) -> Array:
        return move(flow.gain_curve(self.t, self.options.gain), module_of(like), like.dtype)

    def _nmo(self, correct: Callable[..., Array], traces: Array) -> Array:
        if self.velocities is None or not self.flattens:
            return traces
        if not any(self.ellipses):
            return correct(traces, self.t, self.offsets, self.velocities)
        # Each trace is a gather of its own, with the velocity of its azimuth.
        same = np.ones(traces.shape[1:])
        factors = np.array([one.factors(self.t) if one else same for one in self.ellipses])
        velocities = self.velocities[:, None] / np.sqrt(factors)
        return correct(traces[:, :, None], self.t, self.offsets[..., None], velocities)[:, :, 0]

    def _to_slots(self, traces: Array, back: bool = False) -> Array:
        """Along a hyperbola between the multiples' and the primaries'. After NMO nothing moves."""
        if self.velocities is None or self.flattens or np.array_equal(self.slots, self.offsets):
            return traces
        curvatures = self.velocities**-2
        between = _SLOW * curvatures.max(axis=1) + (1 - _SLOW) * np.median(curvatures, axis=1)
        shifts = (self.offsets**2 - self.slots**2) * between[:, None] / self._dt**2
        return sampling.moved(traces, -shifts if back else shifts, self.t[0] / self._dt)

    def moved(self, traces: Array) -> Array:
        """With NMO applied, if the fit wants that."""
        return self._nmo(partial(flow.flatten, stretch=None), traces)

    def apply(self, data: Array, live: Array) -> tuple[Array, Array]:
        """The data and the live samples as the fit sees them."""
        xp = module_of(data)
        given = data, live
        data = xp.empty_like(data)
        live = xp.empty_like(data)
        _mute(*given, self.edges, data, live)
        if self.options.gain:
            data = data * self._gain(data)
        if self.options.band is not None:
            data = flow.bandpass(data, self._dt, self.options.band) * live
        if (moved := self._to_slots(data)) is not data:
            data = moved * live
        if self.flattens:
            live = (self.moved(live) > 0.5).astype(data.dtype)
            data = self.moved(data) * live
        return data, live

    def undo(self, modelled: Array) -> Array:
        """Modelled traces as they would be in the input."""
        modelled = self._to_slots(self._nmo(flow.unflatten, modelled), back=True)
        if self.options.band is not None:
            modelled = flow.bandpass(modelled, self._dt, self.options.band)
        return modelled / self._gain(modelled) if self.options.gain else modelled

    def fade_in(self, like: Array) -> Array:
        """From 0 where the fit saw nothing, to 1 below the stretch limit."""
        since = np.arange(self.t.size) - self.edges[..., None]
        return move(ramp(since, 0, EDGE_TAPER), module_of(like), like.dtype)

    def of(self, gather: int) -> Conditioning:
        one = slice(gather, gather + 1)
        velocities = None if self.velocities is None else self.velocities[one]
        return Conditioning(
            self.t, self.offsets[one], velocities, self.options, self.ellipses[one], self.slots[one]
        )

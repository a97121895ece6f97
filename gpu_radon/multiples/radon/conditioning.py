"""What is done to gathers for the fit alone, and undone on the multiples that it finds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...arrays import Array, module_of, move
from ...loops import Reals, kernel, prange
from ...operators.filters import ramp
from ...signal import flow
from ...velocity.azimuth.ellipses import Ellipses
from .options import Options

EDGE_TAPER = 10.0  # samples over which removal fades in, above the stretch limit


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
    """The stretch mute, gain, band and NMO of a batch. Its own arrays are on the host."""

    t: np.ndarray
    offsets: np.ndarray  # (gathers, traces)
    velocities: np.ndarray | None  # (gathers, samples); None for gathers that came flattened
    options: Options
    ellipses: Sequence[Ellipses | None] = ()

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
        if self.flattens:
            live = (self.moved(live) > 0.5).astype(data.dtype)
            data = self.moved(data) * live
        return data, live

    def undo(self, modelled: Array) -> Array:
        """Modelled traces as they would be in the input."""
        modelled = self._nmo(flow.unflatten, modelled)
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
        return Conditioning(self.t, self.offsets[one], velocities, self.options, self.ellipses[one])

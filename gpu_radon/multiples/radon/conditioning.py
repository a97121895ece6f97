"""What is done to gathers for the fit alone, and undone on the multiples that it finds."""

from __future__ import annotations

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core.arrays import Array, module_of, move
from ...fitting import sampling
from ...operators.filters import ramp, resample, resample_adjoint
from ...signal import flow
from ...signal.normal_moveout import flattened_places
from ...velocity.curve_set import CurveSet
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


class Conditioning:
    """The stretch mute, gain, band, NMO and slots of a batch. Its arrays are on the host.

    The `curves` are at the slots, and `offsets` are the traces' true ones.
    """

    def __init__(self, curves: CurveSet, offsets: np.ndarray, options: Options) -> None:
        self.curves = curves
        self.offsets = offsets
        self.options = options
        self.t = curves.t
        self._velocities = curves.velocities
        self.edges = self._edges()

    @property
    def _dt(self) -> float:
        return self.t[1] - self.t[0]

    def _edges(self) -> np.ndarray:
        """(gathers, traces): the sample from which each trace is fitted."""
        stretch = self.options.stretch
        if self._velocities is None or stretch is None:
            return np.full(self.offsets.shape, -1e6)
        gathers = zip(self.offsets, self._velocities, strict=True)
        limits = [
            flow.stretch_limit(self.t, x, velocity, float(stretch)) for x, velocity in gathers
        ]
        return np.minimum((np.array(limits) - self.t[0]) / self._dt, self.t.size) - EDGE_TAPER

    def _gain(self, like: Array) -> Array:
        return move(flow.gain_curve(self.t, self.options.gain), module_of(like), like.dtype)

    def _slot_places(self, like: Array, back: bool) -> Array | None:
        """Along a hyperbola between the multiples' and the primaries'."""
        slots = self.curves.offsets
        if self._velocities is None or np.array_equal(slots, self.offsets):
            return None
        curvatures = self._velocities**-2
        between = _SLOW * curvatures.max(axis=1) + (1 - _SLOW) * np.median(curvatures, axis=1)
        shifts = (self.offsets**2 - slots**2) * between[:, None] / self._dt**2
        return sampling.stretched_places(-shifts if back else shifts, self.t[0] / self._dt, like)

    def _places_back(self, like: Array) -> Array | None:
        """Where the fit has each sample of the input; None if nothing has moved."""
        if not self.curves.after_nmo:
            return self._slot_places(like, back=True)
        return flattened_places(self.t, self.offsets[..., None], self.curves.trace_velocities())

    def flattened(self, traces: Array) -> Array:
        """With NMO applied, if the fit wants that."""
        if not self.curves.after_nmo:
            return traces
        velocities = self.curves.trace_velocities()
        return flow.flatten(traces, self.t, self.offsets[..., None], velocities, None)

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
            data = self._in_band(data) * live
        if self.curves.after_nmo:
            live = (self.flattened(live) > 0.5).astype(data.dtype)
            data = self.flattened(data) * live
        elif (places := self._slot_places(data, back=False)) is not None:
            data = resample(data, places) * live
        return data, live

    def _in_band(self, traces: Array) -> Array:
        band = self.options.band
        return traces if band is None else flow.bandpass(traces, self._dt, band)

    def _ungained(self, traces: Array) -> Array:
        return traces / self._gain(traces) if self.options.gain else traces

    def undo(self, modelled: Array) -> Array:
        """Modelled traces as they would be in the input."""
        if (places := self._places_back(modelled)) is not None:
            modelled = resample(modelled, places)
        return self._ungained(self._in_band(modelled))

    def undo_adjoint(self, traces: Array) -> Array:
        traces = self._in_band(self._ungained(traces))
        places = self._places_back(traces)
        return traces if places is None else resample_adjoint(traces, places, self.t.size)

    def fade_in(self, like: Array) -> Array:
        """From 0 where the fit saw nothing, to 1 below the stretch limit."""
        since = np.arange(self.t.size) - self.edges[..., None]
        return move(ramp(since, 0, EDGE_TAPER), module_of(like), like.dtype)

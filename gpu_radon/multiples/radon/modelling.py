"""Turning a finished result's panel back into a gather."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array, module_of, move
from ...fitting.fourier import FourierTransform
from ...operators import backends
from ...operators.avo import AvoRadon
from ...operators.bent import Bends, BentRadon
from . import taper
from .conditioning import Conditioning
from .options import FOURIER_METHODS


@dataclass(frozen=True)
class Modeller:
    """One gather's fitted operator, as small host arrays from which it can be made again."""

    conditioning: Conditioning
    order: np.ndarray  # the input's trace at each place
    parameters: np.ndarray
    wavelet: np.ndarray | None
    amplitudes: np.ndarray | None  # (terms, traces, 1)
    taper: float
    bends: Bends | None = None

    def _traces(self, model: Array) -> Array:
        """(1, traces, nt), as the fit saw them."""
        options = self.conditioning.options
        t = self.conditioning.t
        offsets = self.conditioning.offsets
        if options.method in FOURIER_METHODS:
            transform = FourierTransform(t, offsets[0], self.parameters, options.kind, model)
            return transform.predict(model)[None]
        backend = backends.for_array(model)
        kind: Any = options.moveout.operator
        if self.bends is not None:
            kind = partial(BentRadon, bends=self.bends, flat=options.moveout.flat)
        op = kind(t, offsets, self.parameters, options.apexes, dtype=model.dtype)
        if self.amplitudes is not None:
            op = AvoRadon(op, move(self.amplitudes[None], backend.xp, model.dtype))
        traces = op.matvec(model.ravel()).reshape(1, -1, t.size)
        if self.wavelet is None:
            return traces
        return backend.convolve(traces, move(self.wavelet[None], backend.xp, model.dtype))

    def __call__(self, model: Array, gather: Array) -> Array:
        """The traces of `model`, with the shape, the order and the mutes of the input `gather`."""
        xp = module_of(model)
        t = self.conditioning.t
        order = move(self.order[: len(gather)], xp)
        recorded = xp.zeros((1, self.order.size, t.size), bool)
        recorded[0, : len(gather)] = gather[order][:, -t.size :] != 0
        traces = self._traces(model)
        if self.taper:
            since_mute = self.conditioning.moved(taper.samples_since_mute(recorded, model.dtype))
            traces = traces * taper.fade(since_mute, np.array([self.taper]), t)
        traces = self.conditioning.undo(traces) * self.conditioning.fade_in(traces) * recorded
        whole = xp.zeros(gather.shape, model.dtype)
        whole[order, -t.size :] = traces[0, : len(gather)]
        return whole

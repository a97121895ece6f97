"""Turning a finished result's panel back into a gather."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...backends import selection
from ...core.arrays import Array, module_of, move
from ...fitting import sampling
from ...fitting.fourier import FourierTransform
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
    step: int = 1  # samples of the result's panel in each of the fitted one

    def _traces(self, model: Array) -> Array:
        """(1, traces, nt), as the fit saw them."""
        options = self.conditioning.options
        t = self.conditioning.t
        offsets = self.conditioning.slots
        if options.method in FOURIER_METHODS:
            transform = FourierTransform(t, offsets[0], self.parameters, options.kind, model)
            return transform.predict(model)[None]
        backend = selection.for_array(model)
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
        step, nt = self.step, model.shape[-1]
        if step > 1:
            padded = xp.zeros((*model.shape[:-1], step * t.size), model.dtype)
            padded[..., :nt] = model
            model = padded.reshape(*model.shape[:-1], -1, step).sum(axis=-1)
        order = move(self.order, xp)
        given = xp.zeros((self.order.size, nt), bool)
        given[: len(gather)] = gather[:, -nt:] != 0
        recorded = given[order][None]
        traces = self._traces(model)
        if self.taper:
            since_mute = taper.samples_since_mute(recorded[..., ::step], model.dtype)
            fade = taper.fade(self.conditioning.moved(since_mute), np.array([self.taper]), t)
            traces = traces * fade
        traces = self.conditioning.undo(traces) * self.conditioning.fade_in(traces)
        traces = traces[:, move(self.order.argsort(), xp)]
        where = recorded, np.ones((1, t.size), bool), self.order[None], gather.shape[1] - nt
        return sampling.finer(traces, step, *where)[0, : len(gather)]

"""The whole fitted chain, from a panel to the traces as they came, as one linear operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from pylops import LinearOperator

from ...backends import selection
from ...core.arrays import Array, module_of, move, on_device, on_its_gpu
from ...fitting.batch import reordered
from ...fitting.fourier import FourierTransform
from ...inversion.problem import Problem
from ...operators.avo import AvoRadon
from ...operators.filters import resample, resample_adjoint
from ...velocity.curve_set import CurveSet
from . import taper
from .conditioning import Conditioning
from .options import Options


def finer_places(samples: int, step: int) -> np.ndarray:
    """Where so many samples lie among every `step`-th of them."""
    return np.arange(samples) / step


@dataclass(frozen=True)
class Chain:
    """What one gather's operator is made of. It is all on the host, and small."""

    own: CurveSet
    shared: CurveSet  # its group's
    offsets: np.ndarray  # the true ones
    options: Options
    order: np.ndarray  # the input's trace at each place
    parameters: np.ndarray
    spread: np.ndarray
    wavelet: np.ndarray | None
    amplitudes: np.ndarray | None  # (terms, traces, 1)
    taper: float
    t: np.ndarray  # of the result's panel
    step: int  # of its samples in each of the fitted one

    @property
    def planes(self) -> int:
        return prod(self.options.planes)


class _ByFrequency(LinearOperator):
    def __init__(self, transform: FourierTransform, nt: int) -> None:
        traces, rows = transform.delays.shape
        super().__init__(dtype=transform.dtype, dims=(rows, nt), dimsd=(traces, nt))
        self._transform = transform

    def _matvec(self, x: Array) -> Array:
        return self._transform.predict(x.reshape(self.dims)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._transform.adjoint(x.reshape(self.dimsd)).ravel()


class _Placed:
    """A chain on the device of `recorded`, which is one where the input is not muted."""

    def __init__(self, chain: Chain, recorded: Array) -> None:
        self._chain = chain
        self._recorded = recorded
        self._trimmed = recorded.shape[1] - chain.t.size
        self._conditioning = Conditioning(chain.own, chain.offsets[None], chain.options)
        backend, real = selection.for_array(recorded), recorded.dtype
        sampled = self._in_order(recorded)[..., :: chain.step]
        fade = wavelet = None
        if chain.taper:
            since = self._conditioning.flattened(taper.samples_since_mute(sampled != 0, real))
            fade = taper.fade(since, np.array([chain.taper]), chain.own.t)
        if chain.wavelet is not None:
            wavelet = move(chain.wavelet[None], backend.xp, real)
        self._fit = Problem(self._transform(), backend, sampled, fade, wavelet, None)
        self._fade_in = self._conditioning.fade_in(recorded)

    def _transform(self) -> LinearOperator:
        chain, like = self._chain, self._recorded
        t, options = chain.own.t, chain.options
        if options.by_frequency:
            geometry = t, chain.own.offsets[0], chain.parameters
            return _ByFrequency(FourierTransform(*geometry, options.kind, like), t.size)
        rows = chain.parameters[None], options.apexes, chain.spread[None]
        op = chain.shared.operator(*rows, like.dtype, "auto")
        if chain.amplitudes is None:
            return op
        return AvoRadon(op, move(chain.amplitudes[None], module_of(like), like.dtype))

    def _in_order(self, traces: Array) -> Array:
        order = self._chain.order
        return reordered(
            traces[None], np.where(order < len(traces), order, -1)[None], self._trimmed
        )

    def forward(self, model: Array) -> Array:
        xp, step, nt = module_of(model), self._chain.step, self._chain.t.size
        padded = xp.zeros((*model.shape[:-1], step * self._chain.own.t.size), model.dtype)
        padded[..., :nt] = model
        traces = self._fit.forward(padded.reshape(-1, step).sum(axis=1))
        traces = self._conditioning.undo(traces.reshape(self._fit.data.shape)) * self._fade_in
        if step > 1:
            traces = resample(traces, finer_places(nt, step))
        whole = xp.zeros_like(self._recorded)
        whole[:, self._trimmed :] = traces[0, move(self._chain.order.argsort()[: len(whole)], xp)]
        return whole * self._recorded

    def adjoint(self, data: Array) -> Array:
        step, nt, fitted = self._chain.step, self._chain.t.size, self._chain.own.t.size
        traces = self._in_order(data * self._recorded)
        if step > 1:
            traces = resample_adjoint(traces, finer_places(nt, step), fitted)
        model = self._fit.adjoint(self._conditioning.undo_adjoint(traces * self._fade_in))
        coarse = model.reshape(-1, self._chain.parameters.size, fitted)
        return coarse.repeat(step, axis=2)[..., :nt]


class FittedOperator(LinearOperator):
    """From the panels, of shape `dims`, to the `gathers` that the `chains` were fitted to.

    It applies the curves, the wavelet and any taper; undoes NMO, gain and resampling; and keeps
    the input's order and its mutes. In a batch, planes and rows beyond a gather's own are padding.
    """

    def __init__(self, chains: Sequence[Chain], gathers: Array, dims: tuple[int, ...]) -> None:
        super().__init__(dtype=gathers.dtype, dims=dims, dimsd=gathers.shape, name="R")
        self._chains = chains
        self._recorded = (gathers != 0).reshape(len(chains), *gathers.shape[-2:])
        self._placed: dict[int | None, list[_Placed]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_placed": {}, "_recorded": move(self._recorded, np)}

    def _where(self, x: Any) -> list[_Placed]:
        place = x.device.id if on_device(x) else None
        if place not in self._placed:
            recorded = move(self._recorded, module_of(x), self.dtype)
            self._placed[place] = list(map(_Placed, self._chains, recorded))
        return self._placed[place]

    def _panels(self, x: Array) -> Array:
        return x.reshape(len(self._chains), -1, *self.dims[-2:])

    @on_its_gpu
    def _matvec(self, x: Array) -> Array:
        xp = module_of(x)
        panels = zip(
            self._chains, self._where(x), self._panels(move(x, xp, self.dtype)), strict=True
        )
        found = [
            one.forward(own[: chain.planes, : chain.parameters.size]) for chain, one, own in panels
        ]
        return xp.stack(found).ravel()

    @on_its_gpu
    def _rmatvec(self, x: Array) -> Array:
        xp = module_of(x)
        model = xp.zeros(self.shape[1], self.dtype)
        gathers = move(x, xp, self.dtype).reshape(self._recorded.shape)
        for one, own, data in zip(self._where(x), self._panels(model), gathers, strict=True):
            found = one.adjoint(data)
            own[: len(found), : found.shape[1]] = found
        return model

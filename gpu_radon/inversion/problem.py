"""The system that every method solves: W C L m ≈ W d, for a batch of gathers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

from pylops import LinearOperator

from ..backends.protocol import Backend
from ..core.arrays import Array, ratio
from ..operators.restrictable import Restrictable

_HUBER = 1.345 / 0.6745  # 95 % efficient on Gaussian noise, in median absolute residuals
# The least knee, in mean absolute residuals. Noise-free data has almost no median residual, and
# its events are no outliers.
_LEAST_KNEE = 0.5


@dataclass(frozen=True)
class Parts:
    """Vectors made of one part per gather, and algebra with one scalar per gather."""

    backend: Backend
    bounds: Array

    def dot(self, a: Array, b: Array) -> Array:
        return self.backend.dots(a, b, self.bounds)

    def add(self, a: Array, scales: Array, b: Array) -> Array:
        return self.backend.combine(a, scales, b, self.bounds)

    def scale(self, scales: Array, b: Array) -> Array:
        return self.add(self.backend.xp.zeros_like(b), scales, b)

    def spread(self, scales: Array, like: Array) -> Array:
        """Each gather's scalar, repeated over its part."""
        return self.scale(scales, self.backend.xp.ones_like(like))


@dataclass(frozen=True)
class Problem:
    """An operator L, a wavelet C, weights W and data d, all on one back end."""

    op: LinearOperator
    backend: Backend
    data: Array  # (gathers, traces, nt)
    weights: Array | None  # as data
    wavelet: Array | None  # (gathers, taps)
    index: Array | None  # the active coefficients of the panel; None for all
    start: Array | None = None  # a whole panel, at which the solver begins
    model_weights: Array | None = None  # the same; the operator's model is the solver's times them
    observe: Callable[[Array], object] | None = None  # gets the whole panel after each iteration

    @property
    def xp(self) -> Any:
        return self.backend.xp

    @cached_property
    def _restrictable(self) -> bool:
        """Any other operator is given whole panels, with zeros where they are not active."""
        return isinstance(self.op, Restrictable)

    @property
    def panel(self) -> tuple[int, int, int, int]:
        """The whole model's shape as (gathers, planes, parameters, nt)."""
        dims = (1, *(self.op.panel if self._restrictable else self.op.dims))
        return len(self.data), prod(dims[:-2]) // len(self.data), dims[-2], dims[-1]

    @property
    def terms(self) -> int:
        """How many groups of planes describe the same events."""
        return self.op.terms if self._restrictable else 1

    @property
    def size(self) -> int:
        return prod(self.panel) if self.index is None else self.index.size

    @cached_property
    def model_parts(self) -> Parts:
        bounds = self.xp.arange(len(self.data) + 1, dtype="int64") * prod(self.panel[1:])
        if self.index is not None:
            bounds = self.xp.searchsorted(self.index, bounds)
        return Parts(self.backend, bounds)

    @cached_property
    def data_parts(self) -> Parts:
        bounds = self.xp.arange(len(self.data) + 1, dtype="int64") * self.data[0].size
        return Parts(self.backend, bounds)

    @cached_property
    def target(self) -> Array:
        """W d, flat."""
        return self._weigh(self.data).ravel()

    @cached_property
    def _reversed_wavelet(self) -> Array:
        assert self.wavelet is not None
        return self.xp.ascontiguousarray(self.wavelet[:, ::-1])

    def _weigh(self, data: Array) -> Array:
        return data if self.weights is None else data * self.weights

    def zeros(self) -> Array:
        return self.xp.zeros(self.size, self.data.dtype)

    def initial(self) -> Array | None:
        return None if self.start is None else self.select(self.start)

    @cached_property
    def _active_weights(self) -> Array | None:
        return None if self.model_weights is None else self.select(self.model_weights)

    def weighted(self, model: Array) -> Array:
        """The operator's model for the solver's."""
        return model if self._active_weights is None else model * self._active_weights

    def per_gather(self, value: float | Array) -> Array:
        return self.xp.zeros(len(self.data), self.data.dtype) + value

    def expand(self, model: Array) -> Array:
        if self.index is None:
            return model.reshape(self.panel)
        panel = self.xp.zeros(prod(self.panel), model.dtype)
        panel[self.index] = model
        return panel.reshape(self.panel)

    def select(self, panel: Array) -> Array:
        """The active coefficients of a whole panel."""
        return panel.ravel() if self.index is None else panel.ravel()[self.index]

    def peak(self, model: Array) -> Array:
        """The largest magnitude in each gather."""
        return abs(self.expand(model)).max(axis=(1, 2, 3))

    def keep(self, places: Array) -> "Problem":
        """The problem on the coefficients at rising `places` of the present model."""
        index = places if self.index is None else self.index[places]
        op = self.op.take(index) if self._restrictable else self.op
        return replace(self, op=op, index=index)

    def with_filters(self, weights: Array | None, wavelet: Array | None) -> "Problem":
        return replace(self, weights=weights, wavelet=wavelet)

    def _apply(self, x: Array, forward: bool) -> Array:
        """PyLops' checks cost as much as a small kernel, and our operators have their own."""
        if self._restrictable:
            return self.op._matvec(x) if forward else self.op._rmatvec(x)
        return self.op.matvec(x) if forward else self.op.rmatvec(x)

    def predict(self, model: Array) -> Array:
        """C L m, shaped like the data."""
        model = self.weighted(model)
        model = model if self._restrictable else self.expand(model).ravel()
        data = self.xp.ascontiguousarray(self._apply(model, forward=True), self.data.dtype)
        data = data.reshape(self.data.shape)
        return data if self.wavelet is None else self.backend.convolve(data, self.wavelet)

    def forward(self, model: Array) -> Array:
        return self._weigh(self.predict(model)).ravel()

    def adjoint(self, residual: Array) -> Array:
        data = self._weigh(residual.reshape(self.data.shape))
        if self.wavelet is not None:
            data = self.backend.convolve(data, self._reversed_wavelet)
        model = self.xp.ascontiguousarray(self._apply(data.ravel(), forward=False), self.data.dtype)
        return self.weighted(model if self._restrictable else self.select(model))

    def gain(self, iterations: int) -> Array:
        """The largest eigenvalue of the normal equations, from below, by power iteration."""
        parts = self.model_parts
        model = self.adjoint(self.target)
        for _ in range(iterations):
            length = self.xp.sqrt(parts.dot(model, model))
            model = self.adjoint(self.forward(parts.scale(ratio(1, length), model)))
        return self.xp.sqrt(parts.dot(model, model))

    def huber_weights(self, model: Array | None) -> Array:
        """The weights whose squared misfit touches the Huber misfit at `model`, or at zero."""
        xp = self.xp
        size = abs(self._weigh(self.data if model is None else self.data - self.predict(model)))
        live = self.target.reshape(len(size), -1) != 0
        ranked = xp.sort(size.reshape(live.shape) * live, axis=1)
        count = live.sum(axis=1).astype(size.dtype)
        middle = live.shape[1] - 1 - count.astype("int64")[:, None] // 2
        knee = _HUBER * xp.take_along_axis(ranked, middle, 1)[..., None]
        mean = ratio(ranked.sum(axis=1), count)
        knee = xp.maximum(knee, _LEAST_KNEE * mean[:, None, None])
        return self._weigh(xp.sqrt(ratio(knee, xp.maximum(size, knee))))


class Scaled(LinearOperator):
    """W C L diag(scales) on flat vectors: what the solvers see."""

    def __init__(self, problem: Problem, scales: Array | None = None) -> None:
        super().__init__(dtype=problem.data.dtype, shape=(problem.data.size, problem.size))
        self.problem = problem
        self.scales = scales

    def _matvec(self, x: Array) -> Array:
        return self.problem.forward(x if self.scales is None else x * self.scales)

    def _rmatvec(self, x: Array) -> Array:
        model = self.problem.adjoint(x)
        return model if self.scales is None else model * self.scales

"""The moveout of Alkhalifah and Tsvankin (1995), with an η for every coefficient.

Its shape changes with τ, so it belongs to neither kernel family and has its own pair of loops.
They work in samples, on the hyperbola's table of (x / v)², and interpolate as the families do.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..backends.loops import Ints, Reals, kernel, prange, scalar
from ..backends.protocol import Backend, Curves
from ..backends.selection import BackendName
from ..core import checks
from ..core.arrays import Array, move
from ..core.errors import InputError
from . import pointwise
from .base import Radon


@scalar
def arrival(square: float, moveout: float, eta: float) -> float:
    """The time for τ² and (x / v)², in a form that subtracts nothing."""
    shrunk = (square + moveout) / (square + (1 + 2 * eta) * moveout + 1e-30)
    return sqrt(square + moveout * shrunk)


@kernel
def _spread(
    model: Reals,
    rows: Ints,
    squares: Reals,
    etas: Reals,
    moveouts: Reals,
    origin: float,
    bounds: Ints,
    first: int,
    count: int,
    data: Reals,
) -> None:
    parts, gathers, _, nt = data.shape
    for part in prange(parts):
        for g in prange(gathers):
            for j in prange(count):
                size = bounds[g + 1] - bounds[g]
                end = bounds[g] + size * (part + 1) // parts
                for n in range(bounds[g] + size * part // parts, end):
                    time = arrival(squares[n], moveouts[rows[n], first + j], etas[n])
                    position = max(time - origin, 0.0)
                    if position < nt:
                        low = int(position)
                        later = (position - low) * model[n]
                        data[part, g, first + j, low] += model[n] - later
                        if low + 1 < nt:
                            data[part, g, first + j, low + 1] += later


@kernel
def _sum(
    data: Reals,
    rows: Ints,
    squares: Reals,
    etas: Reals,
    moveouts: Reals,
    origin: float,
    model: Reals,
) -> None:
    gathers, traces, nt = data.shape
    for n in prange(model.shape[0]):
        g = rows[n] * gathers // moveouts.shape[0]
        total = 0.0
        for j in range(traces):
            position = max(arrival(squares[n], moveouts[rows[n], j], etas[n]) - origin, 0.0)
            if position < nt:
                low = int(position)
                later = data[g, j, low + 1] if low + 1 < nt else 0.0
                total += data[g, j, low] + (position - low) * (later - data[g, j, low])
        model[n] = total


class NonHyperbolicRadon(Radon):
    """Spreads each coefficient along the long-offset curve of Alkhalifah and Tsvankin (1995).

    With x measured from the apex,

        t² = τ² + x² / v² − 2 η x⁴ / (v² (τ² v² + (1 + 2 η) x²)).

    Near offsets follow the hyperbola of v, and far ones travel at v sqrt(1 + 2 η).

    Parameters
    ----------
    t : array_like, shape (samples,)
        Evenly rising times in seconds, from zero or later.
    offsets : array_like, shape ([gathers,] traces)
        The offsets x, in any length unit and any order.
    velocities : array_like, shape ([gathers,] velocities)
        The short-spread NMO velocities v, in the offsets' unit per second.
    eta : array_like
        The anellipticity η, above −0.5. It broadcasts to the model: one number, (samples,) for a
        function of τ, (velocities, 1) for a function of v, or one for each coefficient.
    apexes : array_like, shape (apexes,), optional
        The apexes, in the offsets' unit. Without them the apex is at zero offset.
    dtype : {"float32", "float64"}
        The precision of the work and of the results.
    backend : {"auto", "cuda", "numba", "numpy"}
        With "auto" the operator runs where its input is.

    Notes
    -----
    ``op @ model`` takes ([gathers,] [apexes,] velocities, samples) to
    ([gathers,] traces, samples), and ``op.H @ data`` sums along the same curves.

    References
    ----------
    Alkhalifah, T. and Tsvankin, I. (1995). Velocity analysis for transversely isotropic media.
    Geophysics, 60, 1550–1566.

    Examples
    --------
    The hyperbola would reach 4 km at 2.24 s.

    >>> op = gr.NonHyperbolicRadon(0.01 * np.arange(250), [0, 4000], [2000], 0.15)
    >>> model = np.zeros(op.dims)
    >>> model[0, 100] = 1
    >>> (op @ model).argmax(axis=1).tolist()
    [100, 206]
    """

    _stretch = True

    def __init__(
        self,
        t: ArrayLike,
        offsets: ArrayLike,
        velocities: ArrayLike,
        eta: ArrayLike,
        apexes: ArrayLike | None = None,
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        slownesses = 1 / checks.positive(velocities, "velocities", (1, 2))
        self._eta = checks.numbers(eta, "eta", range(5))
        if self._eta.min() <= -0.5:
            raise InputError(f"eta must be above -0.5, but {self._eta.min():g} was given")
        self._overshoot = 1 + 2 * max(self._eta.max(), 0)
        super().__init__(t, offsets, slownesses**2, apexes, dtype, backend)
        try:
            np.broadcast_to(self._eta, self.panel)
        except ValueError:
            raise InputError(
                f"eta has shape {self._eta.shape}, which does not broadcast to the model's "
                f"{self.panel}; for one value a velocity, give a column"
            ) from None

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        return distance**2

    def _plan(self, backend: Backend, curves: Curves, index: Array | None) -> object:
        xp = backend.xp
        index = pointwise.active(curves, index, xp)
        etas = xp.broadcast_to(move(self._eta, xp, self.dtype), self.panel).ravel()[index]
        squares = move((curves.origin + np.arange(curves.nt)) ** 2, xp, self.dtype)
        own = index // curves.nt, squares[index % curves.nt], etas  # rows count through the batch
        shared = curves.moveouts.reshape(-1, self.dimsd[-2]), curves.origin
        return pointwise.Plan(own, shared, pointwise.bounds(curves, index))

    def _kernel(self, backend: Backend, forward: bool) -> Callable[..., Array]:
        return partial(pointwise.forward, _spread) if forward else partial(pointwise.adjoint, _sum)

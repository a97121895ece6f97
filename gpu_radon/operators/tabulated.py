"""A Radon transform along any traveltime function, from a table of its values.

The table is (gathers, rows, traces, nt), so that neighbouring τ are neighbours in memory. It holds
t − τ in samples, and not t: float32 then rounds with the moveout, however long the record is.
The loops interpolate as the kernel families do, and drop each tap that is off the trace.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import prod
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..backends.loops import Ints, Reals, kernel, prange
from ..backends.protocol import Backend, Curves
from ..backends.selection import BackendName
from ..core import checks
from ..core.arrays import Array, is_masked, require_memory, to_host
from ..core.errors import InputError
from . import pointwise
from .base import Radon

Curve: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], ArrayLike]

_CHUNK = 2**17  # times from one call of the curve: its temporaries then stay in the cache
_PLAN_BYTES = 16  # for each coefficient: its place in the table and its τ


@kernel
def _spread(
    model: Reals,
    places: Ints,
    taus: Ints,
    delays: Reals,
    bounds: Ints,
    first: int,
    count: int,
    data: Reals,
) -> None:
    """`places` index the flat table, on the first trace."""
    parts, gathers, _, nt = data.shape
    for part in prange(parts):
        for g in prange(gathers):
            for j in prange(count):
                size = bounds[g + 1] - bounds[g]
                end = bounds[g] + size * (part + 1) // parts
                for n in range(bounds[g] + size * part // parts, end):
                    delay = delays[places[n] + (first + j) * nt]
                    whole = int(delay) - (1 if delay < 0 else 0)
                    low = taus[n] + whole
                    later = (delay - whole) * model[n]
                    earlier = model[n] - later
                    if 0 <= low < nt - 1:
                        data[part, g, first + j, low] += earlier
                        data[part, g, first + j, low + 1] += later
                    elif low == nt - 1:
                        data[part, g, first + j, low] += earlier
                    elif low == -1:
                        data[part, g, first + j, 0] += later


@kernel
def _sum(data: Reals, places: Ints, taus: Ints, delays: Reals, model: Reals) -> None:
    gathers, traces, nt = data.shape
    for n in prange(model.shape[0]):
        g = places[n] * gathers // delays.shape[0]
        total = 0.0
        for j in range(traces):
            delay = delays[places[n] + j * nt]
            whole = int(delay) - (1 if delay < 0 else 0)
            low = taus[n] + whole
            fraction = delay - whole
            if 0 <= low < nt - 1:
                total += data[g, j, low] + fraction * (data[g, j, low + 1] - data[g, j, low])
            elif low == nt - 1:
                total += (1 - fraction) * data[g, j, low]
            elif low == -1:
                total += fraction * data[g, j, 0]
        model[n] = total


def _arrivals(curve: Curve, t: np.ndarray, x: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The curve's checked times, as (parameters, traces, nt)."""
    shape = parameters.size, x.size, t.size
    # Copies, since a curve may work in place.
    given = t[None, None].copy(), x[None, :, None].copy(), parameters[:, None, None].copy()
    try:
        found = curve(*given)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"curve(tau, x, parameter) failed on arrays that broadcast to {shape}: {error}; write "
            "it with NumPy's functions, or wrap one for scalars in np.vectorize(curve, [float])"
        ) from error
    times = to_host(found)
    if times.dtype.kind == "c":
        raise InputError("curve gave complex times; give NaN where there is no arrival")
    if times.dtype.kind not in "fiu":
        what = "None" if found is None else times.dtype
        raise InputError(f"curve must return times as real numbers, not {what}")
    if times.ndim != 3 or any(n not in (1, m) for n, m in zip(times.shape, shape, strict=True)):
        raise InputError(
            f"curve gave shape {times.shape} for arguments that broadcast to {shape}; "
            "return one time for each, and do not flatten or reduce them"
        )
    if is_masked(found):
        times = np.where(np.ma.array(found).mask, np.nan, times)
    return np.broadcast_to(times, shape)


def _tabulate(
    curve: Curve, t: np.ndarray, dt: float, x: np.ndarray, parameters: np.ndarray, table: np.ndarray
) -> bool:
    """Fill one gather's `table`, and say whether any curve meets the record."""
    step = max(_CHUNK // (x.size * t.size), 1)
    met = False
    for first in range(0, parameters.size, step):
        rows = slice(first, first + step)
        with np.errstate(all="ignore"):  # NaN is how a curve says that nothing arrives
            times = _arrivals(curve, t, x, parameters[rows])
            inside = (times > t[0] - dt) & (times < t[-1] + dt)
            table[rows] = np.where(inside, (times - t) / dt, t.size)  # off the trace from any τ
        met = met or bool(inside.any())
    return met


class CurveRadon(Radon):
    """Spreads each coefficient along t = curve(τ, x, parameter), for any function.

    The curve is evaluated once, for every coefficient on every trace. That table has
    gathers × parameters × traces × samples entries of `dtype`, so the operators for particular
    curves are much smaller, and faster.

    Parameters
    ----------
    t : array_like, shape (samples,)
        Evenly rising times in seconds, or depths. They are the τ of the model too.
    offsets : array_like, shape ([gathers,] traces)
        The offsets x, in any unit and any order.
    parameters : array_like, shape ([gathers,] parameters)
        One number for each row of the model, in any unit and any order.
    curve : callable
        ``curve(tau, x, parameter)`` gives the arrival times, in the unit of `t`. It is called
        several times, with float64 NumPy arrays that broadcast to (some parameters, traces,
        samples). Times that are NaN, infinite, masked or off the record are left out.
    dtype : {"float32", "float64"}
        The precision of the table, of the work and of the results.
    backend : {"auto", "cuda", "numba", "numpy"}
        With "auto" the operator runs where its input is.

    Raises
    ------
    MemoryError
        If the table does not fit.

    Notes
    -----
    ``op @ model`` takes ([gathers,] parameters, samples) to ([gathers,] traces, samples), and
    ``op.H @ data`` sums along the same curves. A pickle holds the table, and not the function.

    References
    ----------
    Beylkin, G. (1987). Discrete Radon transform. IEEE Transactions on Acoustics, Speech and
    Signal Processing, 35, 162–172.

    Examples
    --------
    A shifted hyperbola, which is neither a stretch nor a shift of τ:

    >>> def shifted(tau, x, v):
    ...     return tau / 2 + np.sqrt(tau**2 / 4 + (x / v) ** 2 / 2)
    >>> op = gr.CurveRadon(0.01 * np.arange(80), [0, 800], [2000], shifted)
    >>> model = np.zeros(op.dims)
    >>> model[0, 30] = 1
    >>> (op @ model).argmax(axis=1).tolist()
    [30, 47]
    """

    def __init__(
        self,
        t: ArrayLike,
        offsets: ArrayLike,
        parameters: ArrayLike,
        curve: Curve,
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        if not callable(curve):
            raise InputError(
                f"curve must be a function of (tau, x, parameter), not {type(curve).__name__}"
            )
        t, dt = checks.time_axis(t)
        offsets = checks.numbers(offsets, "offsets", (1, 2))
        parameters = checks.numbers(parameters, "parameters", (1, 2))
        self._lay_out(t.size, offsets[..., None, :], parameters, False, dtype, backend)
        gathers, rows, traces = prod(self.dimsd[:-2]), parameters.shape[-1], offsets.shape[-1]
        shape = gathers, rows, traces, t.size
        needed = (prod(shape) + sum(self.shape)) * self.dtype.itemsize + _PLAN_BYTES * self.shape[1]
        require_memory(needed, f"a table of arrival times of shape {shape}")

        table = np.empty(shape, self.dtype)
        offsets = np.broadcast_to(offsets, (gathers, traces))
        parameters = np.broadcast_to(parameters, (gathers, rows))
        met = [_tabulate(curve, t, dt, offsets[g], parameters[g], table[g]) for g in range(gathers)]
        if not any(met):
            raise InputError(
                f"curve gave no time within the record, {t[0]:g} to {t[-1]:g}; it must take "
                "(tau, x, parameter) in that order, and give times in the unit of t"
            )
        self.curves = Curves(table, False, 0.0, t.size)

    def _plan(self, backend: Backend, curves: Curves, index: Array | None) -> object:
        index = pointwise.active(curves, index, backend.xp)
        taus = index % curves.nt
        own = (index - taus) * self.dimsd[-2] + taus, taus
        return pointwise.Plan(own, (curves.moveouts.ravel(),), pointwise.bounds(curves, index))

    def _kernel(self, backend: Backend, forward: bool) -> Callable[..., Array]:
        return partial(pointwise.forward, _spread) if forward else partial(pointwise.adjoint, _sum)

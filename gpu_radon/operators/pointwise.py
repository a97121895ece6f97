"""Running an operator that has its own pair of loop kernels, one coefficient at a time.

The forward's loop takes (model, *own, *shared, bounds, first, count, data), and adds to `count`
traces of `data` from the `first` on; `data` is (parts, gathers, traces, nt). The adjoint's takes
(data, *own, *shared, model).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends.protocol import Curves
from ..core import threads
from ..core.arrays import Array, module_of

# A thread of the forward owns a whole trace. A GPU needs about this many threads, so there each
# gather's coefficients are cut into parts, whose traces are summed afterwards.
_GPU_THREADS = 16384
_MOST_PARTS = 128


class Plan(NamedTuple):
    """The active coefficients, in the model's order."""

    own: tuple[Array, ...]  # one value for each
    shared: tuple[Array | float, ...]
    bounds: Array  # where each gather's start


def active(curves: Curves, index: Array | None, xp: Any) -> Array:
    """The flat `index`, or that of the whole model."""
    gathers, rows = curves.moveouts.shape[:2]
    return xp.arange(gathers * rows * curves.nt, dtype="int64") if index is None else index


def bounds(curves: Curves, index: Array) -> Array:
    xp = module_of(index)
    gathers, rows = curves.moveouts.shape[:2]
    return xp.searchsorted(index, xp.arange(gathers + 1, dtype="int64") * (rows * curves.nt))


def _shares(size: int, like: Array) -> list[slice]:
    """Even parts of a range, one for each of the CPU's threads."""
    count = min(threads.count(), max(size, 1)) if module_of(like) is np else 1
    return [slice(size * n // count, size * (n + 1) // count) for n in range(count)]


def forward(loop: Callable[..., None], curves: Curves, plan: Plan, model: Array) -> Array:
    xp = module_of(model)
    gathers, _, traces = curves.moveouts.shape[:3]
    parts = 1 if xp is np else min(_GPU_THREADS // (gathers * traces) + 1, _MOST_PARTS)
    data = xp.zeros((parts, gathers, traces, curves.nt), model.dtype)
    given = model, *plan.own, *plan.shared, plan.bounds

    def spread(share: slice) -> None:
        loop(*given, share.start, share.stop - share.start, data)

    threads.run(spread, _shares(traces, model))
    return data.sum(axis=0).ravel()


def adjoint(loop: Callable[..., None], curves: Curves, plan: Plan, data: Array) -> Array:
    gathers, _, traces = curves.moveouts.shape[:3]
    model = module_of(data).empty(plan.own[0].size, data.dtype)
    data = data.reshape(gathers, traces, -1)

    def gather(share: slice) -> None:
        own = [values[share] for values in plan.own]
        loop(data, *own, *plan.shared, model[share])

    threads.run(gather, _shares(model.size, data))
    return model

"""Running an operator that has its own pair of loop kernels, one coefficient at a time.

The forward's loop takes (model, table, rows, *own, *constants, bounds, first, count, data), and
adds to `count` traces of `data` from the `first` on; `data` is (parts, gathers, traces, nt).
The adjoint's takes (data, table, rows, *own, *constants, model). The table is the operator's
`curves.moveouts`, with its rows counted through the whole batch.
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

    rows: Array  # counted through the whole batch
    bounds: Array  # where each gather's start
    own: tuple[Array, ...]  # what else the loops need to know of each
    constants: tuple[float, ...]


def active(curves: Curves, index: Array | None, xp: Any) -> Array:
    """The flat `index`, or that of the whole model."""
    gathers, rows = curves.moveouts.shape[:2]
    return xp.arange(gathers * rows * curves.nt, dtype="int64") if index is None else index


def plan(
    curves: Curves, index: Array, own: tuple[Array, ...], constants: tuple[float, ...] = ()
) -> Plan:
    xp = module_of(index)
    gathers, rows = curves.moveouts.shape[:2]
    ends = xp.arange(gathers + 1, dtype="int64") * (rows * curves.nt)
    return Plan(index // curves.nt, xp.searchsorted(index, ends), own, constants)


def _table(curves: Curves) -> Array:
    return curves.moveouts.reshape(-1, *curves.moveouts.shape[2:])


def _shares(size: int, like: Array) -> list[slice]:
    """Even parts of a range, one for each of the CPU's threads."""
    count = min(threads.count(), max(size, 1)) if module_of(like) is np else 1
    return [slice(size * n // count, size * (n + 1) // count) for n in range(count)]


def forward(loop: Callable[..., None], curves: Curves, plan: Plan, model: Array) -> Array:
    xp = module_of(model)
    gathers, _, traces = curves.moveouts.shape[:3]
    parts = 1 if xp is np else min(_GPU_THREADS // (gathers * traces) + 1, _MOST_PARTS)
    data = xp.zeros((parts, gathers, traces, curves.nt), model.dtype)
    given = model, _table(curves), plan.rows, *plan.own, *plan.constants, plan.bounds

    def spread(share: slice) -> None:
        loop(*given, share.start, share.stop - share.start, data)

    threads.run(spread, _shares(traces, model))
    return data.sum(axis=0).ravel()


def adjoint(loop: Callable[..., None], curves: Curves, plan: Plan, data: Array) -> Array:
    gathers, _, traces = curves.moveouts.shape[:3]
    model = module_of(data).empty(plan.rows.size, data.dtype)
    given = data.reshape(gathers, traces, -1), _table(curves)

    def gather(share: slice) -> None:
        own = [values[share] for values in plan.own]
        loop(*given, plan.rows[share], *own, *plan.constants, model[share])

    threads.run(gather, _shares(model.size, data))
    return model

"""The adaptive method for groups of gathers that share their curves and one active set.

The reweighting is paid once for a group, on its mean energy. Step lengths, data weights and
wavelets stay each gather's own.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..backends.loops import Reals, kernel, prange
from ..backends.protocol import Backend, Groups, GroupSolver
from ..core.arrays import Array, module_of, move, to_host
from ..operators.filters import Smoother
from .adaptive import Schedule
from .focus import focus

# Where events are too dense to drop, the last and longest round only fits what follows no
# hyperbola. A group leaves it out if its set is this many times larger than planned.
_CROWDED = 1.1


def lane_table(groups: list[np.ndarray]) -> np.ndarray:
    """(groups, lanes): each group's gathers, and −1 in the lanes that it leaves empty."""
    table = np.full((len(groups), max(map(len, groups))), -1)
    for row, members in zip(table, groups, strict=True):
        row[: members.size] = members
    return table


@kernel
def _count(scales: Reals, counts: Reals) -> None:
    groups, rows, nt = scales.shape
    for group in prange(groups):
        for r in prange(rows):
            count = 0
            for k in prange(nt):
                count += int(scales[group, r, k] > 0)
            counts[group, r] = count


def _keeper(*parts: tuple[Array, np.ndarray]) -> Callable[[], None]:
    """What puts these entries of the arrays back as they are now."""
    places = [(array, move(index, module_of(array))) for array, index in parts if index.size]
    kept = [array[index] for array, index in places]

    def put_back() -> None:
        for (array, index), values in zip(places, kept, strict=True):
            array[index] = values

    return put_back


def solve(
    backend: Backend, groups: Groups, scales: Array, plan: Schedule, smooth: Smoother
) -> tuple[Array, GroupSolver]:
    """The model, (gathers, planes, rows, nt), and the solver that can turn it into data.

    `scales` is such a panel for each group: one where it is to be fitted, and otherwise zero. It
    is used up. `smooth` works in the groups' periods.
    """
    xp = module_of(scales)
    solver = backend.GroupSolver(groups)
    flat = scales.reshape(len(scales), -1, scales.shape[-1])
    model = xp.zeros((len(groups.data), *flat.shape[1:]), scales.dtype)
    panels = model.reshape(-1, *scales.shape[1:])
    sizes = xp.empty((2, *flat.shape[:2]), scales.dtype)
    _count(flat, sizes[0])
    steps = plan.steps(scales.shape[1])
    planned = 1.0
    members = move(groups.members, xp)
    shared = (groups.members >= 0).sum(axis=1) > 1
    for number, (count, drop) in enumerate(steps):
        crowded = np.zeros_like(shared)
        if number == len(steps) - 1 > 0 and shared.any():
            _count(flat, sizes[1])
            first, now = to_host(sizes).sum(axis=2, dtype=float)
            crowded = shared & (now > _CROWDED * planned * first)
        if crowded.all():
            break
        # A group's result must not depend on which others share its launches.
        resting = groups.members[crowded]
        put_back = _keeper((scales, np.flatnonzero(crowded)), (model, resting[resting >= 0]))
        if number:
            focus(panels, scales, groups.trends, members, drop, plan, smooth)
        planned *= 1 - drop
        put_back()
        solver.start(flat, model)
        for left in reversed(range(count)):
            solver.iterate(last=not left)
        solver.finish(model)
        put_back()
    return panels, solver

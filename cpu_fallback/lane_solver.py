"""`reference.GroupSolver` on the lane kernels, over buffers that every iteration reuses."""

import numpy as np

from gpu_radon.backends.protocol import Groups, in_bands
from gpu_radon.core import threads

from . import lane_filters, lanes
from .lane_filters import OUTPUTS
from .lane_kernels import transpose


class _Group:
    """One group. Its vectors are in the plan's order, and as wide as the kernels' lanes."""

    def __init__(self, groups: Groups, number: int) -> None:
        members = groups.members[number]
        self.members = members = members[members >= 0]
        _, count, nt = groups.data.shape
        self._dtype = groups.data.dtype
        self._curves = groups.curves
        self._number = number
        self._lanes = (0,) * lanes.width_for(members.size)
        self._bands = groups.bands
        rows = groups.curves.moveouts.shape[1] // groups.bands
        self._starts = members * rows * nt  # of their panels
        self._traces = lanes.new_traces(count, nt, len(self._lanes), self._dtype)
        self._data = self._zeros(count, nt)
        self._squared_weights = self._zeros(count, nt)
        lanes.exchange(True, groups.data, members, self._data, margin=0)
        lanes.exchange(True, groups.weights, members, self._squared_weights, margin=0)
        self._squared_weights **= 2
        self._wavelets = self._zeros(groups.wavelets.shape[1])
        self._wavelets[:, : members.size] = groups.wavelets[members].T
        self._squared_trends = self._zeros(nt)
        self._squared_trends[:, : members.size] = groups.trends[members].T ** 2
        self._energies = self._zeros(count)

    def _zeros(self, *shape: int) -> np.ndarray:
        return lanes.zeros((*shape, len(self._lanes)), self._dtype)

    def _vector(self, panels: np.ndarray) -> np.ndarray:
        vector = self._zeros(self._index.size)
        transpose(True, panels.reshape(-1), self._starts, self._index, vector)
        return vector

    def _normal(
        self, model: np.ndarray | None, data: np.ndarray, into: np.ndarray | None
    ) -> np.ndarray:
        """Add Lᵀ Cᵀ W² e `into` a vector and return |W e|², where e is [data −] C L model.

        One thread takes each block of traces there and back while it is in the cache. Several
        must finish all blocks first. Both add in the same order.
        """
        plan = self._plan
        shares = plan.block_shares()
        at_once = len(shares) == 1
        filters = self._squared_weights, self._wavelets

        def there(blocks: np.ndarray) -> None:
            scratch = self._zeros(2, self._data.shape[1] + len(self._wavelets) + OUTPUTS)
            for first in blocks:
                count = min(lanes.BLOCK, len(self._traces) - first)
                block = self._traces[:count] if at_once else self._traces[first : first + count]
                block[:] = 0
                if model is not None:
                    plan.apply(True, model, block, first=first)
                lane_filters.weigh(
                    block, data, *filters, first, scratch, self._energies, self._lanes
                )
                if at_once and into is not None:
                    plan.apply(False, into, block, first=first)

        threads.run(there, shares)
        if not at_once and into is not None:
            parts = plan.coefficient_shares()
            threads.run(lambda part: plan.apply(False, into[part], self._traces, part), parts)
        return self._energies.sum(axis=0)

    def _descend(self, lengths: np.ndarray) -> None:
        vectors = self._model, self._direction, self._descent, self._change, self._preconditioner
        lane_filters.descend(*vectors, lengths, self._slopes, self._lanes)

    def start(self, scales: np.ndarray, model: np.ndarray) -> None:
        index = np.flatnonzero(scales > 0)
        in_table = in_bands(index, self._curves.nt, self._bands)
        self._plan = lanes.Plan(self._curves, self._number, in_table)
        self._index = index = index[self._plan.order]
        self._preconditioner = self._zeros(index.size)
        np.take(self._squared_trends, index % self._curves.nt, 0, self._preconditioner, "clip")
        self._preconditioner *= scales.ravel()[index, None] ** 2
        self._model = self._vector(model)
        self._direction, self._descent, self._change = (self._zeros(index.size) for _ in range(3))
        self._normal(self._model if self._model.any() else None, self._data, self._descent)
        self._slopes = np.zeros(len(self._lanes), self._dtype)
        self._descend(np.zeros_like(self._slopes))

    def iterate(self, last: bool) -> None:
        curvatures = self._normal(self._direction, self._data[:0], None if last else self._change)
        self._descend(self._slopes / np.where(curvatures > 0, curvatures, np.inf))

    def finish(self, model: np.ndarray) -> None:
        transpose(False, model.reshape(-1), self._starts, self._index, self._model)

    def spread(self, model: np.ndarray, data: np.ndarray) -> None:
        vector = self._vector(model)
        self._traces[:] = 0

        def run(blocks: np.ndarray) -> None:
            traces = self._traces[blocks[0] : blocks[-1] + lanes.BLOCK]
            self._plan.apply(True, vector, traces, first=blocks[0])

        threads.run(run, self._plan.block_shares())
        lanes.exchange(False, data, self.members, self._traces)


class GroupSolver:
    def __init__(self, groups: Groups) -> None:
        self._groups = [_Group(groups, n) for n in range(len(groups.members))]
        self._shape = groups.data.shape

    def start(self, scales: np.ndarray, model: np.ndarray) -> None:
        for group, own in zip(self._groups, scales, strict=True):
            group.start(own, model)

    def iterate(self, last: bool) -> None:
        for group in self._groups:
            group.iterate(last)

    def finish(self, model: np.ndarray) -> None:
        for group in self._groups:
            group.finish(model)

    def spread(self, model: np.ndarray) -> np.ndarray:
        data = np.empty(self._shape, model.dtype)
        for group in self._groups:
            group.spread(model, data)
        return data

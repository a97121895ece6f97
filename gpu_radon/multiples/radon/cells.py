"""The coarse grid on which a panel's events are compared: cells of a period, and bins of rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .panel import Panel

BINS = 40  # along the curvatures; each is narrower than the blur


class Cells(NamedTuple):
    """The coarse grid of a batch, on the host."""

    samples: np.ndarray  # (gathers, cells): the sample at each centre, or −1 beyond the record
    curvatures: np.ndarray  # (gathers, bins), rising evenly
    rows: np.ndarray  # (gathers, bins, 2): the first of each bin's rows, and the one after its last

    @classmethod
    def of(cls, panel: Panel) -> Cells:
        cycles = panel.fitter.cycles[:, None]
        samples = (cycles * np.arange(int(panel.t.size / cycles.min()) + 2)).round().astype(int)
        last = panel.t.size - 1
        samples = np.where(samples - cycles < last, np.minimum(samples, last), -1)
        ends = np.sort([axis.curvatures[[0, -1]] for axis in panel.axes])
        curvatures = np.linspace(ends[:, 0], ends[:, 1], BINS, axis=1)
        rows = np.empty((len(ends), BINS, 2), int)
        for g, (axis, own) in enumerate(zip(panel.axes, curvatures, strict=True)):
            edges = np.r_[own, 2 * own[-1] - own[-2]] - (own[1] - own[0]) / 2
            rising = axis.curvatures[0] < axis.curvatures[-1]
            bounds = (axis.curvatures if rising else axis.curvatures[::-1]).searchsorted(edges)
            pairs = np.c_[bounds[:-1], bounds[1:]]
            rows[g] = pairs if rising else axis.curvatures.size - pairs[:, ::-1]
        return cls(samples, curvatures, rows)

    def take(self, values: np.ndarray) -> np.ndarray:
        """(gathers, nt) at the cells."""
        return np.take_along_axis(values, self.samples, 1)

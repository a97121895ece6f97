"""Hyperbolas bent by an η that varies over the panel, at the speed of the stretch kernels.

A row keeps its meaning, the stacking velocity: the bent curve crosses that hyperbola at an anchor
offset. It strays from the hyperbola by a few periods at most, and that changes slowly with τ. So
one table serves a whole band of τ, and t = sqrt(τ² + s) still holds within it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cpu_fallback.reference import band_length

from .backends import BackendName
from .curves import HyperbolicRadon


class Bends(NamedTuple):
    """Both are (gathers, rows, bands)."""

    etas: np.ndarray
    scales: np.ndarray  # the curvature at zero offset, over that of the row

    def take(self, gathers: list[int] | slice) -> "Bends":
        return Bends(self.etas[gathers], self.scales[gathers])

    def of(self, gather: int, rows: int) -> "Bends":
        """One gather's, without the rows that pad its panel."""
        return Bends(*(one[gather : gather + 1, :rows].copy() for one in self))


def band_centres(t: np.ndarray, bands: int) -> np.ndarray:
    length = band_length(t.size, bands)
    return t[0] + (t[1] - t[0]) * (length * np.arange(bands) + (length - 1) / 2)


class BentRadon(HyperbolicRadon):
    """A batch of Alkhalifah and Tsvankin's curves, each exact at the centre of its band."""

    def __init__(
        self,
        t: np.ndarray,
        offsets: np.ndarray,
        velocities: np.ndarray,
        apexes: ArrayLike | None,
        bends: Bends,
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        self._overshoot = max(float(((1 + 2 * bends.etas) / bends.scales).max()), 1.0)
        super().__init__(t, offsets, velocities, apexes, dtype=dtype, backend=backend)
        gathers, rows, self.bands = bends.etas.shape
        traces = offsets.shape[-1]
        etas, scales = (one[:, None, ..., None].astype(self.dtype) for one in bends)
        squares = ((band_centres(t, self.bands)[:, None] / (t[1] - t[0])) ** 2).astype(self.dtype)
        moveouts = self.curves.moveouts.reshape(gathers, -1, rows, 1, traces) * scales
        moveouts *= (squares + moveouts) / (squares + (1 + 2 * etas) * moveouts)
        self.curves = self.curves._replace(moveouts=moveouts.reshape(gathers, -1, traces))

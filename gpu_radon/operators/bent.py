"""Curves that change over the panel, at the speed of the plain kernels.

A row keeps its meaning, the stacking velocity or the curvature. An η bends its hyperbola so that
the two cross at an anchor offset, and an ellipse makes it depend on the azimuth. Both change slowly
with τ, so one table serves a whole band of τ, within which the curves are plain ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..backends.protocol import band_length
from .base import Radon

_ELLIPSE_OVERSHOOT = 2.0  # no ellipse halves a moveout that is beyond the record


class Bends(NamedTuple):
    """All but `directions` are (gathers, rows, bands)."""

    etas: np.ndarray | None = None
    scales: np.ndarray | None = None  # the curvature at zero offset, over that of the row
    ellipses: np.ndarray | None = None  # w, which adds x² Re w̄u to the moveout
    directions: np.ndarray | None = None  # (gathers, traces): u

    def take(self, gathers: list[int] | slice) -> "Bends":
        return Bends(*(None if one is None else one[gathers] for one in self))

    def of(self, gather: int, rows: int) -> "Bends":
        """One gather's, without the rows that pad its panel."""
        own = self.take([gather])
        cut = (None if one is None else one[:, :rows].copy() for one in own[:3])
        return Bends(*cut)._replace(directions=own.directions)


def band_centres(t: np.ndarray, bands: int) -> np.ndarray:
    length = band_length(t.size, bands)
    return t[0] + (t[1] - t[0]) * (length * np.arange(bands) + (length - 1) / 2)


class BentRadon(Radon):
    """A batch of hyperbolas or, if `flat`, parabolas; each is exact at the centre of its band.

    With η they are the curves of Alkhalifah and Tsvankin (1995).
    """

    def __init__(
        self,
        t: np.ndarray,
        offsets: np.ndarray,
        parameters: np.ndarray,
        apexes: ArrayLike | None,
        bends: Bends,
        flat: bool = False,
        *,
        dtype: DTypeLike = "float32",
        backend: str = "auto",
    ) -> None:
        self._stretch = not flat
        if bends.etas is not None:
            self._overshoot = max(float(((1 + 2 * bends.etas) / bends.scales).max()), 1.0)
        if bends.ellipses is not None:
            self._overshoot *= _ELLIPSE_OVERSHOOT
        curvatures = parameters if flat else (1 / parameters) ** 2
        super().__init__(t, offsets, curvatures, apexes, dtype, backend)
        gathers, rows, self.bands = next(one.shape for one in bends if one is not None)
        traces = offsets.shape[-1]
        dt = t[1] - t[0]
        moveouts = self.curves.moveouts.reshape(gathers, -1, rows, 1, traces)
        if bends.ellipses is not None:
            turns = offsets**2 * bends.directions / dt ** (2 - flat)
            parts = np.stack([bends.ellipses.real, bends.ellipses.imag], -1).astype(self.dtype)
            spreads = np.stack([turns.real, turns.imag], 1).astype(self.dtype)
            more = (parts.reshape(gathers, -1, 2) @ spreads).reshape(gathers, 1, rows, -1, traces)
            moveouts = moveouts + more if flat else np.maximum(moveouts + more, 0)
        if bends.etas is not None and bends.scales is not None:
            etas, scales = (
                one[:, None, ..., None].astype(self.dtype) for one in (bends.etas, bends.scales)
            )
            squares = ((band_centres(t, self.bands)[:, None] / dt) ** 2).astype(self.dtype)
            moveouts = moveouts * scales
            moveouts *= (squares + moveouts) / (squares + (1 + 2 * etas) * moveouts)
        self.curves = self.curves._replace(moveouts=moveouts.reshape(gathers, -1, traces))

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        return distance**2

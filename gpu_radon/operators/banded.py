"""Curves that change slowly with τ, at the speed of the plain kernels.

One table of moveouts serves a whole band of τ, within which the curves are plain ones.
"""

import numpy as np
from numpy.typing import DTypeLike

from ..backends.protocol import band_length
from .base import Radon


def band_centres(t: np.ndarray, bands: int) -> np.ndarray:
    length = band_length(t.size, bands)
    return t[0] + (t[1] - t[0]) * (length * np.arange(bands) + (length - 1) / 2)


class BandedRadon(Radon):
    """A batch whose `moveouts`, (gathers, planes, rows, bands, traces), add to τ² or else to τ."""

    def __init__(
        self, t: np.ndarray, moveouts: np.ndarray, stretch: bool, dtype: DTypeLike, backend: str
    ) -> None:
        gathers, planes, rows, self.bands, traces = moveouts.shape
        self._stretch = stretch
        spreads, parameters = np.zeros((gathers, planes, traces)), np.zeros((gathers, rows))
        self._lay_out(t.size, spreads, parameters, True, dtype, backend)
        self.curves = self._tabled(t, moveouts)

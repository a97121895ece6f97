"""Radon operators whose events may change their amplitude, and sign, with offset."""

from collections.abc import Callable

import numpy as np
from pylops import LinearOperator

from ..core.arrays import Array
from .base import Radon


def polynomials(distances: np.ndarray, terms: int) -> np.ndarray:
    """Polynomials in |offset| that are orthogonal over the live traces and have an RMS of one.

    `distances` is infinite at dead traces. The result is (terms, traces).
    """
    live = np.isfinite(distances)
    basis = np.zeros((terms, distances.size))
    if live.any():
        x = distances[live] / (distances[live].max() or 1)
        q, r = np.linalg.qr(np.vander(x, min(terms, np.unique(x).size), increasing=True))
        basis[: len(r), live] = (q * np.sign(r.diagonal())).T * np.sqrt(x.size)
    return basis


class AvoRadon(Radon):
    """The sum over terms j of polynomial j times a batch operator applied to panel j.

    The terms run through the kernels as extra gathers. `amplitudes` is (gathers, terms, traces,
    1), in the precision and on the back end of `op`.
    """

    def __init__(self, op: Radon, amplitudes: Array) -> None:
        self.terms = amplitudes.shape[1]
        self._amplitudes = amplitudes
        self.panel = (op.dims[0], self.terms, *op.dims[1:])
        LinearOperator.__init__(self, dtype=op.dtype, dims=self.panel, dimsd=op.dimsd)
        self.backend = op.backend
        self.bands = op.bands
        self.active = None
        self._placed = {}
        self._plans = {}
        self._uploaded = {}
        self.curves = op.curves._replace(moveouts=op.curves.moveouts.repeat(self.terms, 0))

    def _run(self, kernel: Callable[[Array], Array], vector: Array, forward: bool) -> Array:
        if forward:
            parts = kernel(vector).reshape(*self._amplitudes.shape[:3], -1)
            return (parts * self._amplitudes).sum(axis=1).ravel()
        return kernel((vector.reshape(self.dimsd)[:, None] * self._amplitudes).ravel())

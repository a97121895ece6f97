"""Moveout that is an ellipse in azimuth, on any set of offset vectors."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..backends.selection import BackendName
from ..core import checks
from ..core.errors import InputError
from .base import Radon


class EllipticalRadon(Radon):
    """Spreads each coefficient along t² = τ² + s / v², or along t = τ + q s.

    Here s = x² (1 − e cos²(φ − φ₀)), for a trace at offset x and azimuth φ. Over a plane that dips
    by θ towards φ₀, e = sin²θ and v is the velocity above it (Levin 1971).

    Parameters
    ----------
    t : array_like, shape (samples,)
        Evenly rising times in seconds; for hyperbolas, from zero or later.
    vectors : array_like, shape ([gathers,] traces, 2)
        From source to receiver, east and north, in any length unit and any order.
    parameters : array_like, shape ([gathers,] parameters)
        The velocities v, in that unit per second; or the curvatures q, in seconds per length².
    ellipses : array_like, shape ([ellipses,] 2)
        e and φ₀, in degrees clockwise from north. Each ellipse has a panel of its own. For
        hyperbolas, e is at most 1.
    kind : {"hyperbolic", "parabolic"}
        "parabolic" is for gathers after NMO or migration.
    dtype : {"float32", "float64"}
        The precision of the work and of the results.
    backend : {"auto", "cuda", "numba", "numpy"}
        With "auto" the operator runs where its input is.

    Notes
    -----
    ``op @ model`` takes ([gathers,] [ellipses,] parameters, samples) to
    ([gathers,] traces, samples), and ``op.H @ data`` sums along the same curves.

    References
    ----------
    Levin, F. K. (1971). Apparent velocity from dipping interface reflections. Geophysics, 36,
    510–516.

    Grechka, V. and Tsvankin, I. (1998). 3-D description of normal moveout in anisotropic
    inhomogeneous media. Geophysics, 63, 1079–1092.

    Examples
    --------
    An event comes earlier along the dip, here to the east, than along the strike:

    >>> op = gr.EllipticalRadon(0.01 * np.arange(80), [[800, 0], [0, 800]], [2000], (0.5625, 90))
    >>> model = np.zeros(op.dims)
    >>> model[0, 30] = 1
    >>> (op @ model).argmax(axis=1).tolist()
    [40, 50]
    """

    def __init__(
        self,
        t: ArrayLike,
        vectors: ArrayLike,
        parameters: ArrayLike,
        ellipses: ArrayLike,
        kind: Literal["hyperbolic", "parabolic"] = "hyperbolic",
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        checks.choice(kind, "kind", ["hyperbolic", "parabolic"])
        self._stretch = kind == "hyperbolic"
        vectors = checks.numbers(vectors, "vectors", (2, 3))
        ellipses = checks.numbers(ellipses, "ellipses", (1, 2))
        if vectors.shape[-1] != 2:
            raise InputError(
                f"vectors have shape {vectors.shape}; give (traces, 2), east and north"
            )
        if ellipses.shape[-1] != 2:
            raise InputError(f"ellipses have shape {ellipses.shape}; give pairs of (e, azimuth)")
        sizes, azimuths = np.atleast_2d(ellipses).T
        if self._stretch and sizes.max() > 1:
            raise InputError(f"e is {sizes.max():g}, but at most 1; give (e, azimuth in degrees)")
        if self._stretch:
            curvatures = checks.positive(parameters, "velocities", (1, 2)) ** -2
        else:
            curvatures = checks.numbers(parameters, "curvatures", (1, 2))
        axes = np.array([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))])
        squares = (vectors**2).sum(axis=-1, keepdims=True) - sizes * (vectors @ axes) ** 2
        spreads = (squares.clip(0) if self._stretch else squares).swapaxes(-1, -2)
        self._build(t, spreads, curvatures, ellipses.ndim == 2, dtype, backend)

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        return distance**2

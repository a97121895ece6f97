"""The four moveout curves. Gathers are (traces, samples); models are ([apexes,] parameters, nt)."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..backends.selection import BackendName
from ..core import checks
from ..core.errors import InputError
from .base import Radon


class HyperbolicRadon(Radon):
    """Spreads each coefficient along t = sqrt(τ² + (x − a)² / v²).

    Parameters
    ----------
    t : array_like, shape (samples,)
        Evenly rising times in seconds, from zero or later.
    offsets : array_like, shape ([gathers,] traces)
        The offsets x, in any length unit and any order.
    velocities : array_like, shape ([gathers,] velocities)
        The velocities v, in the offsets' unit per second.
    apexes : array_like, shape (apexes,), optional
        The apexes a, in the offsets' unit. Without them a = 0.
    dtype : {"float32", "float64"}
        The precision of the work and of the results.
    backend : {"auto", "cuda", "numba", "numpy"}
        With "auto" the operator runs where its input is.

    Notes
    -----
    ``op @ model`` takes ([gathers,] [apexes,] velocities, samples) to
    ([gathers,] traces, samples), and ``op.H @ data`` sums along the same curves.

    References
    ----------
    Thorson, J. R. and Claerbout, J. F. (1985). Velocity-stack and slant-stack stochastic inversion.
    Geophysics, 50, 2727–2741.

    Sabbione, J. I. and Sacchi, M. D. (2016). Restricted model domain time Radon transforms.
    Geophysics, 81(6).

    Examples
    --------
    >>> op = gr.HyperbolicRadon(0.01 * np.arange(80), [0, 800], [2000])
    >>> model = np.zeros(op.dims)
    >>> model[0, 30] = 1
    >>> (op @ model).argmax(axis=1).tolist()
    [30, 50]
    """

    _stretch = True

    def __init__(
        self,
        t: ArrayLike,
        offsets: ArrayLike,
        velocities: ArrayLike,
        apexes: ArrayLike | None = None,
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        slownesses = 1 / checks.positive(velocities, "velocities", (1, 2))
        super().__init__(t, offsets, slownesses**2, apexes, dtype, backend)

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        return distance**2


class ParabolicRadon(Radon):
    """Spreads each coefficient along t = τ + q (x − a)².

    Parameters
    ----------
    t : array_like, shape (samples,)
        Evenly rising times in seconds.
    offsets : array_like, shape ([gathers,] traces)
        The offsets x, in any length unit and any order.
    curvatures : array_like, shape ([gathers,] curvatures)
        The curvatures q, in seconds per length².
    apexes : array_like, shape (apexes,), optional
        The apexes a, in the offsets' unit. Without them a = 0.
    dtype : {"float32", "float64"}
        The precision of the work and of the results.
    backend : {"auto", "cuda", "numba", "numpy"}
        With "auto" the operator runs where its input is.

    Notes
    -----
    ``op @ model`` takes ([gathers,] [apexes,] curvatures, samples) to
    ([gathers,] traces, samples), and ``op.H @ data`` sums along the same curves.

    References
    ----------
    Hampson, D. (1986). Inverse velocity stacking for multiple elimination. Journal of the Canadian
    Society of Exploration Geophysicists, 22, 44–55.

    Examples
    --------
    >>> op = gr.ParabolicRadon(0.01 * np.arange(80), [0, 1000], [1e-7])
    >>> model = np.zeros(op.dims)
    >>> model[0, 30] = 1
    >>> (op @ model).argmax(axis=1).tolist()
    [30, 40]
    """

    def __init__(
        self,
        t: ArrayLike,
        offsets: ArrayLike,
        curvatures: ArrayLike,
        apexes: ArrayLike | None = None,
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        curvatures = checks.numbers(curvatures, "curvatures", (1, 2))
        super().__init__(t, offsets, curvatures, apexes, dtype, backend)

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        return distance**2


class LinearRadon(Radon):
    """Spreads each coefficient along t = τ + p (x − a).

    Parameters
    ----------
    t : array_like, shape (samples,)
        Evenly rising times in seconds.
    offsets : array_like, shape ([gathers,] traces)
        The offsets x, in any length unit and any order.
    slownesses : array_like, shape ([gathers,] slownesses)
        The slownesses p, in seconds per length unit.
    apexes : array_like, shape (apexes,), optional
        The offsets a at which τ is read. Without them a = 0.
    dtype : {"float32", "float64"}
        The precision of the work and of the results.
    backend : {"auto", "cuda", "numba", "numpy"}
        With "auto" the operator runs where its input is.

    Notes
    -----
    ``op @ model`` takes ([gathers,] [apexes,] slownesses, samples) to
    ([gathers,] traces, samples), and ``op.H @ data`` sums along the same curves.

    References
    ----------
    Thorson, J. R. and Claerbout, J. F. (1985). Velocity-stack and slant-stack stochastic inversion.
    Geophysics, 50, 2727–2741.

    Beylkin, G. (1987). Discrete Radon transform. IEEE Transactions on Acoustics, Speech and Signal
    Processing, 35, 162–172.

    Examples
    --------
    >>> op = gr.LinearRadon(0.01 * np.arange(80), [0, 500], [4e-4])
    >>> model = np.zeros(op.dims)
    >>> model[0, 30] = 1
    >>> (op @ model).argmax(axis=1).tolist()
    [30, 50]
    """

    def __init__(
        self,
        t: ArrayLike,
        offsets: ArrayLike,
        slownesses: ArrayLike,
        apexes: ArrayLike | None = None,
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        slownesses = checks.numbers(slownesses, "slownesses", (1, 2))
        super().__init__(t, offsets, slownesses, apexes, dtype, backend)

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        return distance


class TangentSquaredRadon(Radon):
    """Spreads each coefficient along z = z′ + q tan²(γ − a) (Alvarez, Biondi and Guitton).

    Parameters
    ----------
    z : array_like, shape (samples,)
        Evenly rising depths, in any length unit.
    angles : array_like, shape ([gathers,] traces)
        The angles γ in degrees, within 90° of every apex.
    curvatures : array_like, shape ([gathers,] curvatures)
        The curvatures q, in the unit of `z`.
    apexes : array_like, shape (apexes,), optional
        The apexes a, in degrees. Without them a = 0.
    dtype : {"float32", "float64"}
        The precision of the work and of the results.
    backend : {"auto", "cuda", "numba", "numpy"}
        With "auto" the operator runs where its input is.

    Notes
    -----
    ``op @ model`` takes ([gathers,] [apexes,] curvatures, samples) to
    ([gathers,] traces, samples), and ``op.H @ data`` sums along the same curves.

    References
    ----------
    Sava, P. and Guitton, A. (2003). Multiple attenuation in the image space. Stanford Exploration
    Project, Report 113, 31–44.

    Alvarez, G., Biondi, B. and Guitton, A. (2004). Attenuation of diffracted multiples with an
    apex-shifted tangent-squared Radon transform in image space. Stanford Exploration Project.

    Examples
    --------
    >>> op = gr.TangentSquaredRadon(10 * np.arange(80), [0, 45], [100])
    >>> model = np.zeros(op.dims)
    >>> model[0, 30] = 1
    >>> (op @ model).argmax(axis=1).tolist()
    [30, 40]
    """

    def __init__(
        self,
        z: ArrayLike,
        angles: ArrayLike,
        curvatures: ArrayLike,
        apexes: ArrayLike | None = None,
        *,
        dtype: DTypeLike = "float32",
        backend: BackendName = "auto",
    ) -> None:
        curvatures = checks.numbers(curvatures, "curvatures", (1, 2))
        super().__init__(z, angles, curvatures, apexes, dtype, backend)

    @staticmethod
    def _spread(distance: np.ndarray) -> np.ndarray:
        if np.abs(distance).max() >= 90:
            raise InputError(
                f"an angle lies {np.abs(distance).max():g}° from an apex; "
                "angles are in degrees and must stay within 90° of every apex"
            )
        return np.tan(np.radians(distance)) ** 2

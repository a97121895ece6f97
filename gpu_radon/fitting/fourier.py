"""Radon transforms solved one frequency at a time (Li 2001, section 2.3)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from operator import matmul
from types import ModuleType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_toeplitz

from ..backends import selection
from ..core import blas, checks, threads
from ..core.arrays import Array, irfft, module_of, move, on_its_gpu, ratio, require_memory
from ..core.errors import InputError
from ..operators.filters import fft_size, resample, resample_adjoint
from ..signal.statistics import normalised

METHODS = "least-squares", "minimum-norm", "high-resolution"
_CHUNK = 2**21  # matrix elements at a time
_GPU_CHUNK = 2**23  # enough matrices to share among the multiprocessors, in under 1 GB
_CUPY_BATCHES = 256  # unknowns; beyond them `cupy.linalg.solve` takes one matrix at a time
_BYTES_PER_SAMPLE = 40  # of a padded trace: its spectrum and the FFT's copies
_EVEN_STEPS = 1e-4  # relative scatter of an axis's steps that still counts as regular
_LOST_ENERGY = 1e-6  # share left in the high frequencies that are not solved
_REWEIGHTINGS = 3  # of the high-resolution method; each costs a whole solve
_WEIGHT_FLOOR = 1e-3  # of the mean weight, so that a row once weak can come back
_SQUEEZED = 1 / 8  # share of the record that the t² axis undersamples, to stay short


def phasors(xp: ModuleType, angles: Array) -> Array:
    """exp(−i angles), from the real functions, which are many times faster."""
    return xp.cos(angles) - 1j * xp.sin(angles)


def _solve_all(matrices: Array, columns: Array) -> Array:
    """On a GPU, in one factorisation call whatever the size."""
    xp = module_of(matrices)
    if xp is np or matrices.shape[-1] <= _CUPY_BATCHES:
        return xp.linalg.solve(matrices, columns)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The matrix size")
        return import_module("cupy.cublas").batched_gesv(matrices, columns)


@dataclass(frozen=True)
class _Shifts:
    """A family of curves as time-invariant delays, slope × spread, on some axis."""

    axis: np.ndarray
    spreads: np.ndarray  # (traces,)
    slopes: np.ndarray  # (parameters,)
    # If the axis is not time: where its samples lie in a trace, and a trace's samples on it.
    to_axis: np.ndarray | None = None
    to_time: np.ndarray | None = None


def _lines(t: np.ndarray, offsets: np.ndarray, slownesses: np.ndarray) -> _Shifts:
    return _Shifts(t, offsets, slownesses)


def _parabolas(t: np.ndarray, offsets: np.ndarray, curvatures: np.ndarray) -> _Shifts:
    return _Shifts(t, offsets**2, curvatures)


def _hyperbolas(t: np.ndarray, offsets: np.ndarray, velocities: np.ndarray) -> _Shifts:
    """On a t² axis, hyperbolas are parabolas of curvature 1/v² (Yilmaz 1989)."""
    if t[0] < 0:
        raise InputError("the t² stretch needs t[0] >= 0; cut off the earlier samples")
    dt = t[1] - t[0]
    step = 2 * max(t[0], _SQUEEZED * t[-1]) * dt
    axis = np.arange(t[0] ** 2, t[-1] ** 2 + step, step)
    to_axis = (np.sqrt(axis) - t[0]) / dt
    to_time = (t**2 - axis[0]) / step
    return _Shifts(axis, offsets**2, velocities**-2, to_axis, to_time)


_CURVES: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], _Shifts]] = {
    "linear": _lines,
    "parabolic": _parabolas,
    "hyperbolic": _hyperbolas,
}


def _evenly_spaced(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return steps.size > 0 and np.allclose(steps, steps.mean(), rtol=_EVEN_STEPS, atol=0)


class FourierTransform:
    """A Radon transform whose delays are phase shifts, on the device and dtype of `like`."""

    def __init__(
        self, t: np.ndarray, offsets: np.ndarray, parameters: np.ndarray, kind: str, like: Array
    ) -> None:
        self.dtype = like.dtype
        shifts = _CURVES[kind](t, offsets, parameters)
        self.regular = _evenly_spaced(shifts.slopes)
        self.nt = shifts.axis.size

        delays = shifts.spreads[:, None] * shifts.slopes / (shifts.axis[1] - shifts.axis[0])
        padded = self.nt + float(np.ptp(np.r_[delays.ravel(), 0]))  # so that nothing wraps round
        needed = _BYTES_PER_SAMPLE * padded * sum(delays.shape)
        require_memory(needed, "this range of moveouts", module_of(like))
        self.size = fft_size(int(padded) + 1)
        self.delays = move(delays, module_of(like), self.dtype)  # (traces, parameters), in samples
        self._to_axis = self._upload(shifts.to_axis)
        self._to_time = self._upload(shifts.to_time)

    @property
    def xp(self) -> Any:
        return module_of(self.delays)

    def _upload(self, positions: np.ndarray | None) -> Array | None:
        return None if positions is None else move(positions, self.xp, self.dtype)

    def _resampled(self, traces: Array, positions: Array | None) -> Array:
        return traces if positions is None else resample(traces, positions)

    def _spectra(self, traces: Array) -> Array:
        """One column for each frequency: (frequencies, traces, 1)."""
        return self.xp.fft.rfft(self._resampled(traces, self._to_axis), self.size).T[..., None]

    def _traces(self, chunks: list[Array]) -> Array:
        spectra = self.xp.concatenate(chunks)[..., 0].T
        traces = irfft(spectra, self.size)[:, : self.nt]
        return self._resampled(traces, self._to_time)

    def _band(self, spectra: Array) -> Array:
        """The spectra without the high frequencies that hold next to no energy."""
        energy = self.xp.cumsum((abs(spectra) ** 2).sum(axis=(1, 2), dtype="float64"))
        count = int((energy < (1 - _LOST_ENERGY) * energy[-1]).sum()) + 1
        return spectra[:count]

    def _in_chunks(self, work: Callable[..., Array], spectra: Array, *more: object) -> list[Array]:
        """`work(L, spectra, *more)` for a few frequencies at a time; L is (those, traces, rows)."""
        step = max(1, _CHUNK // max(self.delays.shape) ** 2)
        if self.xp is not np:  # where no system is larger than traces × traces
            step = max(1, _GPU_CHUNK // (len(self.delays) * max(self.delays.shape)))

        def one(first: int) -> Array:
            last = min(first + step, len(spectra))
            omega = self.xp.arange(first, last, dtype=self.dtype) * (2 * np.pi / self.size)
            matrix = phasors(self.xp, omega[:, None, None] * self.delays)
            return work(matrix, spectra[first:last], *more)

        firsts = range(0, len(spectra), step)
        with blas.serial():
            return threads.run(one, firsts) if self.xp is np else list(map(one, firsts))

    def predict(self, model: Array) -> Array:
        """The gather (traces, samples) that a model (parameters, samples) makes."""
        return self._traces(self._in_chunks(matmul, self._spectra(model)))

    def adjoint(self, data: Array) -> Array:
        """The adjoint of `predict`."""
        xp, samples = self.xp, data.shape[-1]
        if self._to_time is not None:
            data = resample_adjoint(data, self._to_time, self.nt)
        spectra = xp.fft.rfft(data, self.size).T[..., None]
        chunks = self._in_chunks(lambda matrix, own: matrix.conj().swapaxes(1, 2) @ own, spectra)
        model = irfft(xp.concatenate(chunks)[..., 0].T, self.size)[:, : self.nt]
        return model if self._to_axis is None else resample_adjoint(model, self._to_axis, samples)

    def _least_squares(self, matrix: Array, data: Array, damping: float) -> Array:
        """(LᴴL + μ)⁻¹ Lᴴ d. On a regular axis LᴴL is Toeplitz: its first column says it all."""
        xp = self.xp
        rows = matrix.shape[2]
        if xp is not np and matrix.shape[1] < rows:  # the same model, from the smaller system
            return self._minimum_norm(matrix, data, damping, xp.ones(rows, self.dtype))
        adjoint = matrix.conj().swapaxes(1, 2)
        stack = adjoint @ data
        if not self.regular:
            ridge = damping * xp.eye(rows, dtype=self.dtype)
            return _solve_all(adjoint @ matrix + ridge, stack)
        column = (adjoint @ matrix[..., :1])[..., 0]
        column[:, 0] += damping
        if xp is np:
            return np.array(list(map(solve_toeplitz, column, stack)), stack.dtype)
        # Levinson's recursion is serial; a GPU does better on all the matrices at once.
        lags = xp.concatenate([column[:, :0:-1].conj(), column], axis=1)
        index = xp.arange(rows)
        return _solve_all(lags[:, index[:, None] - index + rows - 1], stack)

    def _minimum_norm(self, matrix: Array, data: Array, damping: float, weights: Array) -> Array:
        """W Lᴴ (L W Lᴴ + μ)⁻¹ d."""
        weighted = (matrix.conj() * weights).swapaxes(1, 2)
        ridge = damping * self.xp.eye(matrix.shape[1], dtype=self.dtype)
        return weighted @ _solve_all(matrix @ weighted + ridge, data)

    def solve(self, data: Array, method: str, damping: float) -> Array:
        """The model of a gather by one of `METHODS`; `damping` is a share of the trace count."""
        traces, rows = self.delays.shape
        spectra = self._band(self._spectra(data))
        mu = damping * traces
        if method == "least-squares":
            return self._traces(self._in_chunks(self._least_squares, spectra, mu))

        reweightings = _REWEIGHTINGS if method == "high-resolution" else 0
        weights = self.xp.ones(rows, self.dtype)
        for _ in range(1 + reweightings):
            model = self._in_chunks(self._minimum_norm, spectra, mu, weights)
            # One weight for all frequencies: the low ones then keep the high ones from aliasing.
            power = (abs(self.xp.concatenate(model)) ** 2).sum(axis=(0, 2))
            weights = ratio(power, power.mean()) + _WEIGHT_FLOOR
        return self._traces(model)


@dataclass(frozen=True)
class FourierModel:
    """What `fourier_radon` found.

    Attributes
    ----------
    model : ndarray, (parameters, samples)
        The Radon panel, in the unit of the data.
    predicted : ndarray, (traces, samples)
        The gather that `model` makes.
    """

    model: Array
    predicted: Array
    _transform: FourierTransform

    @on_its_gpu
    def predict(self, model: ArrayLike) -> Array:
        """Make the gather of another model on these axes, such as a muted one.

        Parameters
        ----------
        model : array_like, (parameters, samples)
            A Radon panel.

        Returns
        -------
        ndarray, (traces, samples)
            Its gather, on the device of `model`.

        Examples
        --------
        >>> t, x = 0.004 * np.arange(100), 25.0 * np.arange(12)
        >>> data = gr.synthetic.events(t, 0.2 + 2e-4 * x)
        >>> slownesses = np.linspace(-4e-4, 4e-4, 9)
        >>> found = gr.fourier_radon(data, t, x, slownesses, "linear")
        >>> found.predict(found.model * (slownesses > 0)[:, None]).shape
        (12, 100)
        """
        panel = checks.samples(model, "model")
        if panel.shape != self.model.shape:
            raise InputError(f"the model has shape {panel.shape}, not {self.model.shape}")
        transform = self._transform
        scaled, peak = normalised(move(panel, transform.xp, transform.dtype))
        return move(transform.predict(scaled) * peak, module_of(panel))


@on_its_gpu
def fourier_radon(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    parameters: ArrayLike,
    kind: Literal["linear", "parabolic", "hyperbolic"] = "parabolic",
    method: Literal["least-squares", "minimum-norm", "high-resolution"] = "least-squares",
    *,
    damping: float = 0.01,
    backend: str = "auto",
) -> FourierModel:
    """Find the Radon model of a gather, one frequency at a time.

    At each frequency ``d = L m``, where ``L = exp(-iω delay)`` for each trace and parameter.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    parameters : array_like, (parameters,)
        Slownesses (s/m), curvatures (s/m²) or velocities (m/s), if the offsets are in metres.
        Even steps, in 1/v² for velocities, make the least-squares system Toeplitz.
    kind : {"parabolic", "linear", "hyperbolic"}
        The delay: ``q x²``, ``p x``, or ``x² / v²`` on a t² axis.
    method : {"least-squares", "minimum-norm", "high-resolution"}
        ``m = (LᴴL + μ)⁻¹ Lᴴ d``; or ``m = W Lᴴ (L W Lᴴ + μ)⁻¹ d`` with W = 1; or that again,
        with W from the energy in each row of the last model.
    damping : float
        μ, as a share of the number of traces.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    FourierModel
        The `model` (parameters, samples), the `predicted` gather (traces, samples), and a
        method `predict` for edited models. Arrays are on the device of `data`.

    References
    ----------
    Hampson, D. (1986). Inverse velocity stacking for multiple elimination. Journal of the Canadian
    Society of Exploration Geophysicists, 22, 44–55.

    Yilmaz, Ö. (1989). Velocity-stack processing. Geophysical Prospecting, 37, 357–382.

    Kostov, C. (1990). Toeplitz structure in slant-stack inversion. SEG Expanded Abstracts,
    1618–1621.

    Sacchi, M. D. and Ulrych, T. J. (1995). High-resolution velocity gathers and offset space
    reconstruction. Geophysics, 60, 1169–1177.

    Li, Q. (2001). High resolution hyperbolic Radon transform multiple removal. MSc thesis,
    University of Alberta.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(100), 25.0 * np.arange(12)
    >>> slownesses = np.linspace(-4e-4, 4e-4, 9)
    >>> data = gr.synthetic.events(t, 0.2 + slownesses[6] * x)
    >>> found = gr.fourier_radon(data, t, x, slownesses, "linear")
    >>> int(found.model.max(axis=1).argmax())
    6
    """
    checks.choice(kind, "kind", _CURVES)
    checks.choice(method, "method", METHODS)
    gather, times, _, x = checks.gather(data, t, offsets)
    check = checks.positive if kind == "hyperbolic" else checks.numbers
    rows = check(parameters, "parameters", (1,))
    xp = selection.load(selection.for_job(backend)).xp
    scaled, peak = normalised(move(gather, xp))

    transform = FourierTransform(times, x, rows, kind, scaled)
    model = transform.solve(scaled, method, float(checks.positive(damping, "damping")))
    predicted = transform.predict(model)
    home = module_of(gather)
    if home is not xp:  # a result on the host holds nothing of a GPU's, and opens anywhere
        transform = FourierTransform(times, x, rows, kind, gather)
    return FourierModel(move(model * peak, home), move(predicted * peak, home), transform)

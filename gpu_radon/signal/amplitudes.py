"""Gain and band-pass: what is done to each trace alone, whatever its offset."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array, module_of, move, on_its_gpu
from ..core.errors import InputError
from ..operators.filters import fft_size, ramp

_BAND_TAPER = 0.2  # share of a corner frequency over which the band fades; less would ring


def gain_curve(t: np.ndarray, power: float) -> np.ndarray:
    """t to a power, with no zero or pole, so that the opposite power undoes it."""
    return np.maximum(np.abs(t), t[1] - t[0]) ** power


def bandpass(data: Array, dt: float, band: tuple[float, float]) -> Array:
    """Zero-phase; flat within `band`, and tapered to nothing 20 % outside it."""
    xp = module_of(data)
    nt = data.shape[-1]
    low, high = band
    if low >= 0.5 / dt:
        raise InputError(f"the band starts above the Nyquist frequency, {0.5 / dt:g} Hz")
    size = fft_size(2 * nt)
    frequencies = np.fft.rfftfreq(size, dt)
    response = ramp(frequencies, (1 + _BAND_TAPER) * high, high)
    if low:
        response = response * ramp(frequencies, (1 - _BAND_TAPER) * low, low)
    response = move(np.sin(np.pi / 2 * response) ** 2, xp, data.dtype)
    filtered = xp.fft.irfft(xp.fft.rfft(data, size) * response, size)[..., :nt]
    return xp.ascontiguousarray(filtered, data.dtype)


@on_its_gpu
def gain(data: ArrayLike, t: ArrayLike, power: float = 2.0) -> Array:
    """Multiply by a power of time.

    The factor is ``max(|t|, dt) ** power``. It is never zero, so the opposite power undoes it.

    Parameters
    ----------
    data : array_like, (..., samples)
        Traces, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    power : float
        The exponent.

    Returns
    -------
    ndarray, (..., samples)
        The gained traces, on the device of `data`.

    Examples
    --------
    >>> gr.gain(np.ones(3), [1.0, 2.0, 3.0]).tolist()
    [1.0, 4.0, 9.0]
    """
    traces = checks.samples(data)
    times, _ = checks.time_axis(t)
    if traces.shape[-1:] != times.shape:
        raise InputError(f"data has shape {traces.shape} but t has {times.size} samples")
    curve = gain_curve(times, float(checks.numbers(power, "power", (0,))))
    return traces * move(curve, module_of(traces), traces.dtype)

"""Normal moveout, its inverse, and the mute of what it stretches."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array, module_of, move, on_its_gpu
from ..core.jit import compiled
from ..operators.filters import ramp, resample

Velocity: TypeAlias = float | tuple[ArrayLike, ArrayLike]  # a constant, or (times, velocities)

_OFF_TRACE = -9  # a sample position beyond the interpolator's reach, which reads as zero


@compiled()
def stretch_limit(
    t: np.ndarray, offsets: np.ndarray, velocity: np.ndarray, stretch: float
) -> np.ndarray:
    """For each trace, the first time at which NMO stretches by no more than `stretch`."""
    curvatures = 1 / (velocity * velocity)
    limits = np.full(offsets.size, np.inf)
    for j in range(offsets.size):
        for k in range(t.size):
            if t[k] >= 0 and t[k] ** 2 > limits[j]:
                break
            square = t[k] ** 2 + offsets[j] ** 2 * curvatures[k]
            if t[k] >= 0 and square <= ((1 + stretch) * t[k]) ** 2:
                limits[j] = min(limits[j], square)
    return np.sqrt(limits)


def _arrivals(t: np.ndarray, offsets: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return np.hypot(t, offsets[..., None] / velocity[..., None, :])


def flatten(
    data: Array, t: np.ndarray, offsets: np.ndarray, velocity: np.ndarray, stretch: float | None
) -> Array:
    """NMO of a gather or a batch, with `velocity` given at every time."""
    arrivals = _arrivals(t, offsets, velocity)
    kept = (t >= 0) & (arrivals <= t[-1])
    if stretch is not None:
        kept &= arrivals <= (1 + stretch) * t
    positions = np.where(kept, (arrivals - t[0]) / (t[1] - t[0]), _OFF_TRACE)
    return resample(data, positions)


def flattened_places(t: np.ndarray, offsets: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The sample to which NMO moves each time. Where curves cross, the later τ wins."""
    latest_first = _arrivals(t, offsets, velocity)[..., ::-1]
    rising = np.minimum.accumulate(latest_first, axis=-1)[..., ::-1].reshape(-1, t.size)
    samples = np.arange(t.size)
    return np.array([np.interp(t, row, samples, left=_OFF_TRACE) for row in rising])


def unflatten(data: Array, t: np.ndarray, offsets: np.ndarray, velocity: np.ndarray) -> Array:
    """The inverse of `flatten`."""
    return resample(data, flattened_places(t, offsets, velocity))


@on_its_gpu
def outer_mute(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    velocity: Velocity,
    *,
    stretch: float = 0.5,
    taper: float = 0.04,
) -> Array:
    """Zero the early, far samples that NMO would stretch too much.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    velocity : float or (times, velocities)
        The primaries' RMS velocity, in the unit of `offsets` per second: a constant, or picks
        at times in seconds.
    stretch : float
        The largest stretch kept, ``(t - τ) / τ``, where τ is the time after NMO.
    taper : float
        Seconds from the mute's edge to full amplitude.

    Returns
    -------
    ndarray, (traces, samples)
        The muted gather, on the device of `data`.

    Examples
    --------
    >>> t = 0.004 * np.arange(250)
    >>> muted = gr.outer_mute(np.ones((2, 250)), t, [0, 1000], 2000)
    >>> muted[:, 100].tolist()
    [1.0, 0.0]
    """
    traces, times, _, x = checks.gather(data, t, offsets)
    limit = float(checks.positive(stretch, "stretch"))
    edge = stretch_limit(times, x, checks.velocity_on(times, velocity, x), limit)
    kept = ramp(times - edge[:, None], 0, float(checks.positive(taper, "taper")))
    return traces * move(kept, module_of(traces), traces.dtype)


@on_its_gpu
def nmo(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    velocity: Velocity,
    *,
    stretch: float | None = 0.5,
) -> Array:
    """Flatten the primaries by a normal-moveout correction.

    The output at time τ and offset x is the input at ``t = sqrt(τ² + x² / v(τ)²)``.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    velocity : float or (times, velocities)
        The primaries' RMS velocity, in the unit of `offsets` per second: a constant, or picks
        at times in seconds.
    stretch : float or None
        Samples whose stretch ``(t - τ) / τ`` is larger are muted. None keeps them all.

    Returns
    -------
    ndarray, (traces, samples)
        The corrected gather, on the device of `data`.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(200), np.array([0, 300, 600])
    >>> data = gr.synthetic.events(t, np.hypot(0.4, x / 2000))
    >>> gr.nmo(data, t, x, 2000).argmax(axis=1).tolist()
    [100, 100, 100]
    """
    traces, times, _, x = checks.gather(data, t, offsets)
    limit = None if stretch is None else float(checks.positive(stretch, "stretch"))
    return flatten(traces, times, x, checks.velocity_on(times, velocity, x), limit)


@on_its_gpu
def inverse_nmo(data: ArrayLike, t: ArrayLike, offsets: ArrayLike, velocity: Velocity) -> Array:
    """Put back the moveout that `nmo` took out.

    The input at time τ and offset x moves to ``t = sqrt(τ² + x² / v(τ)²)``.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    velocity : float or (times, velocities)
        The primaries' RMS velocity, in the unit of `offsets` per second: a constant, or picks
        at times in seconds.

    Returns
    -------
    ndarray, (traces, samples)
        The gather with its moveout, on the device of `data`. What `nmo` muted stays zero.

    Examples
    --------
    >>> t = 0.004 * np.arange(200)
    >>> flat = gr.synthetic.events(t, [0.4, 0.4])
    >>> gr.inverse_nmo(flat, t, [0, 600], 2000).argmax(axis=1).tolist()
    [100, 125]
    """
    traces, times, _, x = checks.gather(data, t, offsets)
    return unflatten(traces, times, x, checks.velocity_on(times, velocity, x))

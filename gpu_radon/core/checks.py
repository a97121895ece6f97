"""Validation of the arguments that many public calls share."""

import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, is_masked, module_of, on_device, stacked, to_host
from .errors import InputError

# How far a time axis may stray from even steps.
_STEP_JITTER = 1e-3  # of a step
_FLOAT32_ROUNDING = 2e-7  # of its largest value

# Signs of a wrong unit. Each lies far outside what a survey has.
_LATEST_START = 20.0  # s after the shot: the two-way time of the deepest ocean, and some more
_LONGEST_STEP = 0.1  # seconds; a longer one is in milliseconds
_FASTEST_IN_KM = 20  # no rock is this fast in km/s, or this slow in m/s
_SLOWEST_IN_M = 100  # a velocity above this is not in km/s
_FARTHEST_IN_KM = 20  # about the longest spread
_MOST_TRAVEL = 10  # the farthest offset, in distances that a wave covers during the record
_LEAST_TRAVEL = 0.005  # and its lower limit
_LATEST_PICK = 20  # record lengths; a later pick is in milliseconds, or is a velocity


def numbers(values: object, name: str, ndim: Collection[int] = (1,)) -> np.ndarray:
    """A finite, non-empty float64 copy on the host."""
    try:
        array = np.array(to_host(values), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if array.ndim not in ndim or not array.size:
        wanted = " or ".join(f"{n}-D" for n in ndim)
        raise InputError(f"{name} must be a non-empty {wanted} array, but has shape {array.shape}")
    if is_masked(values) and np.ma.is_masked(np.ma.array(values)):
        raise InputError(f"{name} has masked values; only samples can be masked")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity; give finite values")
    return array


def positive(values: object, name: str, ndim: Collection[int] = (0,)) -> np.ndarray:
    array = numbers(values, name, ndim)
    if array.min() <= 0:
        raise InputError(f"{name} must be positive, but {array.min():g} was given")
    return array


def count(value: object, name: str, least: int = 1) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(value: object, name: str, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"unknown {name} {reprlib.repr(value)}; choose one of {', '.join(options)}"
        )


def time_axis(t: ArrayLike, name: str = "t") -> tuple[np.ndarray, float]:
    """An evenly rising axis and its step. Rounding to float32 is forgiven and removed."""
    axis = numbers(t, name)
    if axis.size < 2:
        raise InputError(f"{name} needs at least two samples")
    even, step = np.linspace(axis[0], axis[-1], axis.size, retstep=True)
    slack = _STEP_JITTER * step + _FLOAT32_ROUNDING * np.abs(axis).max()
    if step <= 0 or np.abs(axis - even).max() > slack:
        raise InputError(f"{name} must rise in even steps; resample the data to a regular axis")
    return even, float(step)


def samples(values: Any, name: str = "data") -> Array:
    """Finite real samples, where they are: float64 stays, all else becomes float32."""
    try:
        values = stacked(values)
        array = values if on_device(values) else to_host(values)
    except ValueError:
        raise InputError(f"{name} must be an array with traces of equal length") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    xp = module_of(array)
    wide = array.dtype.kind == "f" and array.dtype.itemsize >= 8
    array = xp.ascontiguousarray(array, "float64" if wide else "float32")
    if not xp.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity; set those samples or traces to zero")
    return array


def gather(
    data: ArrayLike, t: ArrayLike, offsets: ArrayLike, *, batch: bool = False
) -> tuple[Array, np.ndarray, float, np.ndarray]:
    """Checked data, time axis, sample interval and offsets; `batch` admits 3-D data."""
    data = samples(data)
    t, dt = time_axis(t)
    offsets = numbers(offsets, "offsets", (1, 2) if batch and data.ndim == 3 else (1,))
    shape = (offsets.shape[-1], t.size)
    if data.shape[-2:] != shape or data.ndim > 2 + batch or not data.size:
        hint = "transpose it" if data.shape == shape[::-1] else "give one offset per trace"
        raise InputError(
            f"data has shape {data.shape}, but offsets and t describe (traces, samples) = "
            f"{shape}; {hint}"
        )
    if offsets.ndim == 2 and len(offsets) != len(data):
        raise InputError(f"there are {len(data)} gathers but {len(offsets)} rows of offsets")
    return data, t, dt, offsets


def polar(
    offsets: ArrayLike, azimuths: ArrayLike | None, traces: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Offsets and any azimuths, for data of shape `traces` + (samples,). Offsets may be vectors."""
    offsets = numbers(offsets, "offsets", (1, 2, 3))
    if offsets.shape != traces and offsets.shape in ((*traces, 2), (*traces[-1:], 2)):
        if azimuths is not None:
            raise InputError("offset vectors hold the azimuths; give one or the other")
        east, north = np.moveaxis(offsets, -1, 0)
        return np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
    if azimuths is None:
        return offsets, None
    masked = is_masked(azimuths)
    given = np.ma.array(azimuths, float).filled(np.nan) if masked else to_host(azimuths)
    unknown = np.isnan(given) if given.dtype.kind == "f" else False
    azimuths = numbers(
        np.where(unknown, 0, given) if np.any(unknown) else given, "azimuths", (1, 2)
    )
    azimuths = np.where(unknown, np.nan, azimuths)
    if azimuths.shape not in (traces, traces[-1:]):
        raise InputError(f"azimuths have shape {azimuths.shape}; give one for each trace, {traces}")
    return offsets, azimuths


def spread(offsets: np.ndarray) -> None:
    """Moveout needs offsets that differ."""
    if not np.ptp(offsets, axis=-1).all():
        raise InputError(
            f"all offsets of a gather are the same ({offsets.flat[0]:g}), so there is no moveout "
            "to work with; supply the true offsets or angles"
        )


def velocity_function(velocity: Any) -> tuple[np.ndarray, np.ndarray]:
    """Checked (times, velocities); one number means a constant velocity."""
    if isinstance(velocity, int | float | np.number):
        velocity = [0.0], [velocity]
    try:
        times, velocities = velocity
    except (TypeError, ValueError):
        raise InputError("velocity must be a pair (times, velocities)") from None
    times = numbers(times, "velocity times")
    velocities = positive(velocities, "velocities", (1,))
    if times.size != velocities.size:
        raise InputError(f"velocity has {times.size} times but {velocities.size} velocities")
    if (np.diff(times) <= 0).any():
        raise InputError("velocity times must rise; sort the picks and drop repeated times")
    return times, velocities


def seconds(t: np.ndarray) -> None:
    if t[1] - t[0] > _LONGEST_STEP:
        raise InputError(f"t steps by {t[1] - t[0]:g}; give it in seconds, not milliseconds")


def from_shot(t: np.ndarray, delay: float | None) -> np.ndarray:
    """A record's times after a source that fired at the time `delay` on it."""
    if delay is None:
        return t
    if not -_LATEST_START < numbers(delay, "delay", (0,)) < t[-1]:
        raise InputError(
            f"delay is {delay:g}, but the record ends at {t[-1]:g}; give it in seconds, "
            "not milliseconds"
        )
    return t - float(delay)


def velocities_suit(velocities: np.ndarray, offsets: np.ndarray, t: np.ndarray) -> None:
    """Refuse km/s with metres, and m/s with kilometres."""
    farthest = np.abs(offsets).max()
    fastest = velocities.max()
    slowest = velocities.min()
    if fastest < _FASTEST_IN_KM and farthest > _MOST_TRAVEL * fastest * max(abs(t[-1]), abs(t[0])):
        raise InputError(
            f"velocities up to {fastest:g} look like km/s, but the offsets reach {farthest:g}; "
            "give both in one length unit"
        )
    if slowest > _SLOWEST_IN_M and 0 < farthest < min(
        _FARTHEST_IN_KM, _LEAST_TRAVEL * slowest * t[-1]
    ):
        raise InputError(
            f"offsets up to {farthest:g} look like km, but the velocities start at {slowest:g}; "
            "give both in one length unit"
        )


def velocity_on(t: np.ndarray, velocity: Any, offsets: np.ndarray) -> np.ndarray:
    """The velocity at each time of `t`: linear between picks, constant beyond them."""
    times, velocities = velocity_function(velocity)
    picks_suit(times, velocities, offsets, t)
    return np.interp(t, times, velocities)


def picks_suit(
    times: np.ndarray, velocities: np.ndarray, offsets: np.ndarray, t: np.ndarray
) -> None:
    seconds(t)
    if times[-1] > _LATEST_PICK * max(t[-1], 1):
        raise InputError(
            f"velocity times reach {times[-1]:g} but the record ends at {t[-1]:g} s; "
            "give (times, velocities) in that order, with times in seconds"
        )
    velocities_suit(velocities, offsets, t)


def water_period(period: float, t: np.ndarray) -> None:
    if not 2 * (t[1] - t[0]) < period < t[-1]:
        raise InputError(
            f"the water's two-way time is {period:.3g} s, which does not suit a record that ends "
            f"at {t[-1]:g} s; give depth and water_velocity in the unit of the offsets"
        )

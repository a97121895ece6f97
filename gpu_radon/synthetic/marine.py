"""A marine CMP: its earth, its recording and its picks."""

from dataclasses import replace
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from .earth import WATER_VELOCITY, Earth, thick_earth, thin_earth
from .rays import trace_rays
from .scoring import Synthetic, outer_mute
from .wavelets import INTERVAL, PULSES, events, pulse_delay
from .waves import sum_plane_waves

_PICKS = 12  # about what a processor makes on one gather
_CROWDING = 1.5  # a power that puts more picks near the sea floor, where velocity bends most
_LARGEST_ETA = 0.5  # about twice that of a strongly anisotropic shale
_LATE = 0.25  # the last share of the time below the sea floor, which sets ungained noise


def marine_gather(
    water_depth: float = 500.0,
    offsets: ArrayLike | None = None,
    samples: int = 1001,
    *,
    seed: int = 0,
    noise: float = 0.0,
    line_source: bool = False,
    thin_beds: bool = False,
    pulse: Literal["ricker", "air-gun"] = "ricker",
    ghosts: tuple[float, float] | None = None,
    raw: bool = False,
    eta: float = 0.0,
) -> Synthetic:
    """A CMP over random flat layers, with every surface multiple, sampled at 4 ms.

    Rays are traced through the layers, so moveout is not hyperbolic and amplitudes vary with
    angle. By default, divergence is corrected by a gain of t and an outer mute is applied at
    50 % stretch. The options combine freely, and make the gather more like field data.

    Parameters
    ----------
    water_depth : float
        In metres. The beds hang from the sea floor, so one seed at several depths makes a line
        over a slope.
    offsets : array, (traces,), optional
        In metres, of either sign and in any order. By default 60, from 100 to 3050.
    samples : int
        The length of each trace.
    seed : int
        Chooses the beds and the noise.
    noise : float
        The RMS of band-limited noise, steady in time, over that of the primaries. In a raw
        gather it is over that of the late primaries: the last quarter below the sea floor.
    line_source : bool
        Spread in two dimensions, with no gain or mute, for wave-equation methods.
    thin_beds : bool
        A reflection every few samples, as in a well log, in place of one every 0.13 to 0.33 s.
        Primaries and multiples then overlap everywhere, and `velocity` is a dozen picks.
    pulse : {"ricker", "air-gun"}
        Zero phase at 25 Hz; or causal and minimum phase, from 6 to 55 Hz, with a bubble.
        The picks allow for its delay.
    ghosts : (float, float), optional
        The depths of the source and of the receivers, in metres.
    raw : bool
        Apply no gain or mute, and record the direct wave, which counts among the primaries.
    eta : float
        The anellipticity of the beds, from 0 to 0.5. They are acoustic VTI, and faster sideways
        by sqrt(1 + 2 η). `velocity` stays the short-spread NMO velocity.

    Returns
    -------
    Synthetic
        The data and their primaries (traces, samples), scaled to a peak of about 1, with the
        axes and the velocity picks.

    Raises
    ------
    InputError
        If an option is out of range, or the record or the mute leaves nothing to see.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, samples=500, thin_beds=True, pulse="air-gun")
    >>> g.data.shape
    (60, 500)
    >>> times, velocities = g.velocity
    >>> times.size, round(times[0], 1).item(), velocities[0].item()
    (12, 0.4, 1500.0)
    """
    x = 100 + 50.0 * np.arange(60) if offsets is None else np.asarray(offsets, float)
    _check_record(water_depth, x, samples)
    _check_options(water_depth, noise, pulse, ghosts)
    if not 0 <= eta <= _LARGEST_ETA:
        raise InputError(f"eta is {eta}; give the beds' anellipticity, from 0 to {_LARGEST_ETA}")
    ghosts = None if ghosts is None else (float(ghosts[0]), float(ghosts[1]))
    t = INTERVAL * np.arange(samples)
    rng = np.random.default_rng(seed)
    earth = (thin_earth if thin_beds else thick_earth)(rng, seed, water_depth, t[-1])
    earth = replace(earth, eta=eta)
    picks = _picks(earth, t[-1], thin_beds, pulse_delay(pulse))

    if thin_beds or raw or ghosts is not None or pulse != "ricker":
        data, primaries = sum_plane_waves(earth, t, x, line_source, pulse, ghosts, raw)
        # Neighbours on a slope share their beds, but must not share their noise.
        rng = np.random.default_rng([seed, 2, round(1000 * water_depth)])
    else:
        data, primaries = trace_rays(earth, t, x, line_source)

    mute = weights = np.ones(data.shape)
    if not (raw or line_source):
        mute = outer_mute(t, x, (earth.times, earth.rms))
        weights = mute * t
    if not mute.any():
        raise InputError("the mute covers every trace; give nearer offsets or more samples")
    data = data * weights
    primaries = primaries * weights
    scale = np.abs(data).max()

    if noise:
        late = t >= t[-1] - _LATE * (t[-1] - earth.times[0])
        level = (primaries[:, late] if raw else primaries).std()
        hiss = events(t, t[:, None] + 0 * x, rng.normal(size=(t.size, x.size)))
        hiss = hiss * mute * noise * level / hiss.std()
        data = data + hiss
        primaries = primaries + hiss
    data = (data / scale).astype(np.float32)
    primaries = (primaries / scale).astype(np.float32)
    return Synthetic(data, primaries, t, x, picks, raw)


def _picks(
    earth: Earth, end: float, thin_beds: bool, delay: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times and RMS velocities where a processor would see the primaries."""
    times = earth.times[earth.times < end]
    if thin_beds and times.size > _PICKS:
        shares = np.linspace(0, 1, _PICKS) ** _CROWDING
        times = times[0] + shares * (end - delay - times[0])
    velocities = np.interp(times, earth.times, earth.rms)
    if delay:
        # A delayed event keeps its curvature, 1 / (t v²), so it looks slower; but nobody picks
        # below the velocity of water.
        velocities = (velocities * np.sqrt(times / (times + delay))).clip(WATER_VELOCITY)
    return times + delay, velocities


def _check_record(water_depth: float, offsets: np.ndarray, samples: int) -> None:
    if not 0 < water_depth < np.inf:
        raise InputError(f"water_depth is {water_depth}; give a positive depth in metres")
    if offsets.ndim != 1 or not offsets.size or not np.isfinite(offsets).all():
        raise InputError("offsets must be a row of finite numbers; give one a trace, in metres")
    needed = int(2 * water_depth / WATER_VELOCITY / INTERVAL) + 2
    if not isinstance(samples, Integral) or samples < needed:
        raise InputError(
            f"samples is {samples}; give a whole number of at least {needed}, "
            f"for the record to reach the sea floor at {water_depth:g} m"
        )


def _check_options(
    water_depth: float, noise: float, pulse: str, ghosts: tuple[float, float] | None
) -> None:
    if not 0 <= noise < np.inf:
        raise InputError(f"noise is {noise}; give its RMS over the primaries', from 0 up")
    if pulse not in PULSES:
        raise InputError(f"there is no pulse {pulse!r}; choose {' or '.join(map(repr, PULSES))}")
    if ghosts is None:
        return
    deepest = water_depth / 2  # nearer the sea floor, evanescent waves outrun the wavenumbers
    if np.shape(ghosts) != (2,) or not all(0 < depth <= deepest for depth in ghosts):
        raise InputError(
            f"ghosts is {ghosts}; give (source depth, receiver depth) in metres, "
            f"each above 0 and at most {deepest:g}, half the water's depth"
        )

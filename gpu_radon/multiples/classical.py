"""The two classical demultiple methods (Li 2001, sections 2.4 and 2.5), as baselines."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array, irfft, module_of, move, on_its_gpu
from ..fitting.fourier import FourierTransform
from ..operators.filters import fft_size, ramp
from ..signal.normal_moveout import Velocity, flatten, unflatten
from ..velocity.prior import Prior
from .single import SingleGather
from .subtraction import Subtraction

# The f-k method.
_STRETCH = 1.0  # twice the usual NMO mute: a multiple that is muted cannot be removed
_FIRST_MULTIPLE = 0.9, 0.95  # of its time: removal fades in ahead of its pulse
_QUADRANT_EDGE = 1, -2  # wavenumber samples over which the cut comes in; a sharp one would ring

# The τ-p method.
_STEEPEST = 0.97  # sine of the angle in water; at grazing the reverberation has no period
_SLOWNESSES_PER_WAVELENGTH = 6  # of the farthest offset, so that the panel is not aliased
_FEWEST_SLOWNESSES = 21  # for a short spread
_DAMPING = 0.03  # of the transform, as a share of the number of traces
_REACH = 0.7  # dominant periods to each side of a lag, for the filter to shape the wavelet
_WHITENING = 0.003  # of a trace's own energy, which keeps its filter stable
_WHITENING_FLOOR = 1e-6  # of the strongest trace's, for traces that are nearly empty


def _dipping_down(gather: Array) -> Array:
    """The f-k quadrant of the events that come later from trace to trace."""
    xp = module_of(gather)
    traces, samples = gather.shape
    nk = fft_size(2 * traces)
    nf = fft_size(2 * samples)
    kept, removed = _QUADRANT_EDGE
    quadrant = ramp(np.fft.fftfreq(nk)[:, None], kept / nk, removed / nk)
    spectrum = xp.fft.fft(xp.fft.rfft(gather, nf), nk, axis=0) * move(quadrant, xp, gather.dtype)
    return irfft(xp.fft.ifft(spectrum, axis=0)[:traces], nf)[:, :samples]


@on_its_gpu
def demultiple_fk(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    velocity: Velocity,
    *,
    percent: float = 94.0,
    water_depth: float | None = None,
    water_velocity: float = 1500.0,
    delay: float | None = None,
    backend: str = "auto",
) -> Subtraction:
    """Remove the f-k quadrant that still dips down after NMO a little below the primary velocity.

    Near offsets have no dip to go by, so half of their multiples stay and half of their
    primaries go.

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
    percent : float
        The NMO velocity, as a percentage of `velocity`. It should lie between the multiples'
        and the primaries'.
    water_depth : float, optional
        In the unit of `offsets`. Nothing is removed above the first multiple that it gives.
    water_velocity : float
        In the unit of `offsets` per second.
    delay : float, optional
        The time on `t` at which the source fired.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    Subtraction
        The primaries and the multiples, each (traces, samples), on the device of `data`.

    References
    ----------
    Li, Q. (2001), High resolution hyperbolic Radon transform multiple removal, MSc thesis,
    University of Alberta, section 2.4.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(400), 20.0 * np.arange(70)
    >>> primary = gr.synthetic.events(t, np.hypot(0.9, x / 2600))
    >>> multiple = gr.synthetic.events(t, np.hypot(1.0, x / 1600))
    >>> result = gr.demultiple_fk(primary + multiple, t, x, 2600, percent=80)
    >>> gr.synthetic.decibels(primary[x > 500], result.primaries[x > 500]) > 12
    True
    """
    gather, times, _, x = checks.gather(data, t, offsets)
    checks.spread(x)
    times = checks.from_shot(times, delay)
    picks = checks.velocity_function(velocity)
    share = float(checks.positive(percent, "percent")) / 100
    speed = float(checks.positive(water_velocity, "water_velocity"))
    depth = None if water_depth is None else float(checks.positive(water_depth, "water_depth"))
    if depth is not None:
        checks.water_period(2 * depth / speed, times)
    # In order of distance, so that both sides of a split spread dip the same way.
    one = SingleGather(
        gather, times, np.abs(x), Prior(picks, depth=depth, delay=delay), speed, backend
    )
    times, distances = one.batch.t, one.batch.offsets[0]
    dividing = share * np.interp(times, *picks)
    flat = flatten(one.batch.data[0], times, distances, dividing, _STRETCH)
    multiples = unflatten(_dipping_down(flat), times, distances, dividing)
    if depth is not None:
        fade = ramp(times * speed / (4 * depth), *_FIRST_MULTIPLE)
        multiples *= move(fade, module_of(flat), flat.dtype)
    return one.subtracted(multiples)


def _predictable(traces: Array, lags: np.ndarray) -> Array:
    """What a Wiener filter with taps at each trace's `lags` predicts from its past."""
    xp = module_of(traces)
    nt = traces.shape[1]
    size = fft_size(2 * nt + int(lags.max()))
    spectra = xp.fft.rfft(traces, size)
    correlation = irfft(abs(spectra) ** 2, size).astype("float64")

    row = xp.arange(len(lags))[:, None]
    taps = move(lags, xp)
    normal = correlation[row[..., None], abs(taps[:, :, None] - taps[:, None])]
    whitening = _WHITENING * correlation[:, 0] + _WHITENING_FLOOR * correlation.max() + 1e-30
    normal += whitening[:, None, None] * xp.eye(lags.shape[1])
    filters = xp.zeros((len(lags), size), traces.dtype)
    filters[row, taps] = xp.linalg.solve(normal, correlation[row, taps][..., None])[..., 0]
    return irfft(spectra * xp.fft.rfft(filters), size)[:, :nt]


def _reverberation_lags(periods: np.ndarray, reach: int) -> np.ndarray:
    """Taps round one and two periods: a reverberation happens at the source and the receiver.

    All is in samples, and the result is (periods, taps).
    """
    periods = np.maximum(periods, 2 * reach + 1)  # the two groups must not overlap
    centres = (periods[:, None] * [1, 2]).round().astype(int)
    lags = centres[..., None] + np.arange(-reach, reach + 1)
    return lags.reshape(periods.size, -1)


@on_its_gpu
def demultiple_taup(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    depth: float,
    water_velocity: float = 1500.0,
    *,
    delay: float | None = None,
    backend: str = "auto",
) -> Subtraction:
    """Remove water-layer multiples by predictive deconvolution in τ-p.

    At slowness p they repeat every ``2 depth sqrt(1 / v² - p²)`` seconds, where v is the
    velocity of water. The data must have no gain.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    depth : float
        Of the water, in the unit of `offsets`.
    water_velocity : float
        In the unit of `offsets` per second.
    delay : float, optional
        The time on `t` at which the source fired.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    Subtraction
        The primaries and the multiples, each (traces, samples), on the device of `data`.

    References
    ----------
    Li, Q. (2001), High resolution hyperbolic Radon transform multiple removal, MSc thesis,
    University of Alberta, section 2.5.

    Examples
    --------
    >>> shot = gr.synthetic.marine_gather(150, 12.5 * np.arange(40), 300, seed=1, line_source=True)
    >>> result = gr.demultiple_taup(shot.data, shot.t, shot.offsets, depth=150)
    >>> shot.score(result.primaries) > shot.score(shot.data) + 5
    True
    """
    gather, times, dt, x = checks.gather(data, t, offsets)
    checks.spread(x)
    times = checks.from_shot(times, delay)
    speed = float(checks.positive(water_velocity, "water_velocity"))
    depth = float(checks.positive(depth, "depth"))
    water_time = 2 * depth / speed
    checks.water_period(water_time, times)
    one = SingleGather(gather, times, x, Prior(depth=depth, delay=delay), speed, backend)
    batch = one.batch
    times, period = batch.t, batch.fitter.periods[0]

    traces = batch.data[0]
    x = batch.offsets[0]
    if x.min() * x.max() >= 0:  # a mirror image spares the apex a truncation
        traces = module_of(traces).concatenate([traces, traces])
        x = np.r_[x, -x]
    count = int(_SLOWNESSES_PER_WAVELENGTH * np.abs(x).max() / speed / period)
    sines = np.linspace(-_STEEPEST, _STEEPEST, count + _FEWEST_SLOWNESSES)
    transform = FourierTransform(times, x, sines / speed, "linear", traces)
    plane_waves = transform.solve(traces, "least-squares", _DAMPING)

    reach = int(_REACH * period / dt) + 1
    lags = _reverberation_lags(water_time * np.sqrt(1 - sines**2) / dt, reach)
    multiples = transform.predict(_predictable(plane_waves, lags))[: len(gather)]
    return one.subtracted(multiples, modelled=True)

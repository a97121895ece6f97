"""Water-layer multiples, predicted by wavefield extrapolation and subtracted."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...backends.selection import BackendName
from ...core import checks
from ...core.arrays import Array, module_of, move, on_its_gpu
from ...core.errors import InputError
from ...fitting.fitter import Fitter
from ...fitting.reconstruction import interpolate
from ...operators.filters import ramp
from ...velocity.prior import Prior
from .. import subtraction
from ..single import SingleGather
from .extrapolation import RoundTrip, trace_rays
from .reflectivity import estimate_reflectivity

SUMMATIONS = "direct", "stationary-phase"

# Lengths are in dominant wavelengths in water, and times in dominant periods.
_FAR_SIDE = 6  # of spread needed beyond the source, for the Fresnel zones of near bounces
_MIRRORED = 8  # of near traces that are copied there: that much, and the end's taper
_SPACING = 0.25  # of the sum's traces, so that twice the dominant frequency is not aliased
_WIDEST_GAP = 1.5  # times the usual trace spacing; a wider gap is a missing trace
_GAP_SLACK = 0.25  # share by which a gap may exceed the spacing and get no new trace
_BEFORE_SEA_FLOOR = -2.5, -1.5  # lags from its reflection over which the data fades in
_AFTER_SEA_FLOOR = 1, 2  # lags over which its wavelet ends
_WINDOW = 40  # of the matching, both ways: wide, for the prediction is already close
_FEWEST_TRACES = 8  # in that window, or it could match primaries


def _sea_floor(
    depth: ArrayLike | tuple[ArrayLike, ArrayLike], offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rising positions, and the depth at each."""
    if isinstance(depth, tuple) and len(depth) == 2 and np.ndim(depth[0]):
        offsets = checks.numbers(depth[0], "the sea floor's offsets")
        depth = depth[1]
    depths = checks.positive(depth, "depth", (0, 1))
    if depths.ndim and depths.size != offsets.size:
        raise InputError("depth must be a number, one number per trace, or (offsets, depths)")
    return np.sort(offsets), np.broadcast_to(depths, offsets.shape)[offsets.argsort()]


def _with_far_side(traces: Array, x: np.ndarray, wavelength: float) -> tuple[Array, np.ndarray]:
    """A sorted spread, with traces beyond the source added by reciprocity if it lacks them.

    Bounce points lie between source and receiver, so the sum needs a margin on both sides.
    """
    if min(-x[0], x[-1]) >= _FAR_SIDE * wavelength:
        return traces, x
    xp = module_of(traces)
    near = np.abs(x) < np.abs(x).min() + _MIRRORED * wavelength
    unrecorded = (-x < x[0]) | (-x > x[-1])
    mirrored = np.flatnonzero(near & unrecorded)
    return xp.concatenate([traces, traces[move(mirrored, xp)]]), np.r_[x, -x[mirrored]]


def _grid(x: np.ndarray, spacing: float) -> np.ndarray:
    """The positions `x`, with more wherever they are over `spacing` apart."""
    counts = np.ceil(np.diff(x) / spacing - _GAP_SLACK).clip(1).astype(int)
    gaps = zip(x[:-1], x[1:], counts, strict=True)
    filled = [np.linspace(start, end, count, endpoint=False) for start, end, count in gaps]
    return np.concatenate([*filled, x[-1:]])


def _predict(
    trip: RoundTrip,
    field: Array,
    lag: np.ndarray,
    fitter: Fitter,
    summation: str,
    backend: BackendName,
) -> Array:
    """The multiples of a wavefield; `lag` is each sample's after the sea floor's reflection.

    With W the round trip, they are −W (2 D − sea floor + W D): a reverberation can happen at
    the source, at the receiver, or at both.
    """
    # The direct wave is no primary.
    field = field * move(ramp(lag, *_BEFORE_SEA_FLOOR), trip.xp, field.dtype)
    doubled = field * move(1 + ramp(lag, *_AFTER_SEA_FLOOR), trip.xp, field.dtype)
    reflectivity = estimate_reflectivity(trip, field, doubled, fitter)

    def extrapolated(wavefield: Array) -> Array:
        if summation == "direct":
            return trip.direct(wavefield, reflectivity[None])[0, 0]
        return trip.stationary(wavefield, reflectivity, backend)

    return -extrapolated(doubled + extrapolated(field))


@on_its_gpu
def demultiple_water_layer(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    depth: ArrayLike | tuple[ArrayLike, ArrayLike],
    water_velocity: float = 1500.0,
    *,
    summation: Literal["direct", "stationary-phase"] = "direct",
    matching: Literal["curvelet", "least-squares"] = "curvelet",
    spacing: float | None = None,
    delay: float | None = None,
    backend: str = "auto",
) -> subtraction.Subtraction:
    """Remove the multiples that bounce in the water layer from a shot gather without gain.

    The prediction is ``-W (2 D - S + W D)``, where D is the data, S is the sea floor's primary
    and W is one more round trip through the water. It is then matched as in `subtract`.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    depth : float, array_like (traces,), or (offsets, depths)
        Of the water, in the unit of `offsets`: one number, one for each trace, or a tuple that
        gives a profile with the source at zero.
    water_velocity : float
        In the unit of `offsets` per second.
    summation : {"direct", "stationary-phase"}
        How each contribution gather is summed: as it is, or through a parabolic Radon model.
    matching : {"curvelet", "least-squares"}
        The `method` of `subtract`.
    spacing : float, optional
        Traces are interpolated to about this spacing for the sum, in the unit of `offsets`.
        By default it is a quarter of the dominant wavelength in water.
    delay : float, optional
        The time on `t` at which the source fired.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    Subtraction
        The primaries, the multiples and their prediction before matching, each
        (traces, samples), on the device of `data`.

    References
    ----------
    Li, A., Wang, D., Lu, J., Liu, C. and Wang, T. (2017), Stationary phase point extraction based
    on high-resolution Radon transform and its application to multiple attenuation by wavefield
    extrapolation, doi:10.3969/j.issn.1673-9736.2017.02.04.

    Examples
    --------
    >>> x = 12.5 * np.arange(-36, 37)
    >>> shot = gr.synthetic.marine_gather(150, x, 260, seed=1, line_source=True)
    >>> result = gr.demultiple_water_layer(shot.data, shot.t, x, depth=150)
    >>> shot.score(result.primaries) > shot.score(shot.data) + 12
    True
    """
    checks.choice(summation, "summation", SUMMATIONS)
    checks.choice(matching, "matching", subtraction.METHODS)
    gather, times, _, x = checks.gather(data, t, offsets)
    checks.spread(x)
    times = checks.from_shot(times, delay)
    floor = _sea_floor(depth, x)
    speed = float(checks.positive(water_velocity, "water_velocity"))
    checks.water_period(2 * floor[1].min() / speed, times)

    under_source = Prior(depth=float(np.interp(0, *floor)), delay=delay)
    # Screening takes the quiet water for a mute, which harms the prediction at far offsets.
    one = SingleGather(gather, times, x, under_source, speed, backend, screened=False)
    batch, fitter = one.batch, one.batch.fitter
    traces, times, x = batch.data[0], batch.t, batch.offsets[0]
    period = fitter.periods[0]
    wavelength = speed * period

    step = _SPACING * wavelength if spacing is None else float(checks.positive(spacing, "spacing"))
    usual_step = np.median(np.diff(np.unique(x)))
    known, known_x = _with_far_side(traces, x, wavelength)
    grid = _grid(np.unique(known_x), min(step, _WIDEST_GAP * usual_step))
    field = interpolate(known, times, known_x, grid, backend=batch.backend)

    trip = RoundTrip(field, times, grid, floor, speed, period)
    sea_floor_time = trace_rays(grid, np.zeros(1), floor).length / speed
    lag = (times - sea_floor_time) / period
    on_grid = _predict(trip, field, lag, fitter, summation, batch.backend)
    prediction = on_grid[move(np.searchsorted(grid, x), trip.xp)]

    window_traces = max(_WINDOW * wavelength / usual_step, _FEWEST_TRACES)
    window_samples = _WINDOW * period / (times[1] - times[0])
    window = window_traces, window_samples
    multiples = subtraction.match(fitter.backend, traces, prediction, matching, window)
    return one.subtracted(multiples, prediction, modelled=True)

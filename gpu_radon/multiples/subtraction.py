"""Matching predicted multiples to the data, and subtracting them."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from curvelets.numpy import UDCT
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from ..backends import selection
from ..backends.protocol import Backend
from ..core import checks
from ..core.arrays import Array, module_of, move, on_its_gpu, to_host
from ..core.errors import Doubt, InputError
from ..operators.filters import Smoother
from ..signal.screening import live_samples
from ..signal.statistics import local_energy, normalised

METHODS = "curvelet", "least-squares"

# Matching filters. A damping is a share of the prediction's energy.
_REACH = 5  # samples to each side
_GLOBAL_PASSES = 3  # each weighs down the primaries that the last one uncovered
_GLOBAL_DAMPING = 1e-4  # a whole gather determines its one filter well
_LOCAL_DAMPING = 0.3  # a freer filter in a small window would cancel primaries
_PRIMARY_WIDTH = 6  # samples over which a primary's energy is measured: about a wavelet
_FAINT_PRIMARY = 0.1  # of the mean energy, at half weight; any less, and noise steers the filter
_QUIET = 1e-3  # share of the prediction's mean energy below which nothing is matched

# Matching in curvelets.
_SCALES = 4
_WEDGES = 3  # for each direction at the coarsest scale; the fewest that the transform allows
_WIDTHS_PER_WINDOW = 3  # a Gaussian spans about three standard deviations
_OUTLIER = 0.1  # an error with this share of the prediction's energy gets half the weight
_CHANCE = 0.3  # share of the misfit that a gain is taken to explain by luck


@dataclass(frozen=True)
class Subtraction:
    """A gather split in two: ``primaries + multiples`` is the input.

    Attributes
    ----------
    primaries : ndarray, (traces, samples)
        What is left.
    multiples : ndarray, (traces, samples)
        What was removed.
    prediction : ndarray, (traces, samples)
        The multiples before they were matched. For methods that do no matching, `multiples`.
    stack_loss : float or None
        The share of the stack along the primaries that was removed, as `stages.check` finds it.
        None after `subtract`, which knows no offsets.
    doubts : tuple of Doubt
        Why primaries may be lost.
    left : float or None
        As in `Demultiple`.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, samples=300)
    >>> result = gr.demultiple_fk(g.data, g.t, g.offsets, g.velocity)
    >>> np.allclose(result.primaries + result.multiples, g.data, atol=1e-6)
    True
    """

    primaries: Array
    multiples: Array
    prediction: Array
    stack_loss: float | None = None
    doubts: tuple[Doubt, ...] = ()
    left: float | None = None


def hats(places: np.ndarray, count: int) -> np.ndarray:
    """(..., count, places): linear interpolation between nodes from zero to one."""
    return (1 - np.abs(places[..., None, :] * (count - 1) - np.arange(count)[:, None])).clip(0)


def _triangles(size: int, width: float) -> np.ndarray:
    """Overlapping triangular windows that sum to one, as (windows, size)."""
    count = int(np.ceil(2 * (size - 1) / width)) + 1 if width < np.inf else 1
    return hats(np.linspace(0, 1, size), count)


def _match_by_filters(
    data: Array, prediction: Array, weights: Array, window: tuple[float, float], damping: float
) -> Array:
    """The prediction through weighted least-squares filters that vary from window to window.

    `damping` pulls each filter towards doing nothing.
    """
    xp = module_of(data)
    traces, nt = data.shape
    length = 2 * _REACH + 1
    across = move(_triangles(traces, window[0]), xp)
    down = move(_triangles(nt, window[1]), xp)
    padded = xp.zeros((traces, nt + 2 * _REACH))
    padded[:, _REACH:-_REACH] = prediction
    lagged = xp.stack([padded[:, lag : lag + nt] for lag in range(length)])

    def correlated(other: Array) -> Array:
        """With the prediction, as (windows, lags)."""
        return (across @ (lagged * (other * weights)) @ down.T).reshape(length, -1).T

    normal = xp.stack([correlated(other) for other in lagged], axis=2)
    power = normal[:, _REACH, _REACH]
    diagonal = damping * power + _QUIET * damping * power.mean() + 1e-30
    ridge = diagonal[:, None, None] * xp.eye(length)
    change = xp.linalg.solve(normal + ridge, correlated(data - prediction)[..., None])
    by_window = change[..., 0].T.reshape(length, len(across), len(down))
    filters = across.T @ by_window @ down
    return (prediction + (filters * lagged).sum(axis=0)).astype(data.dtype)


def _match_wedge(
    data: np.ndarray, prediction: np.ndarray, width: np.ndarray, floor: float
) -> np.ndarray:
    """The predicted curvelets of one scale and dip, times a gain that is smooth over `width`."""
    error = data - prediction
    error_energy = np.abs(error) ** 2
    energy = np.abs(prediction) ** 2
    # Large errors are primaries more often than not.
    weights = 1 / (1 + error_energy / (_OUTLIER * energy + floor))

    def local_mean(values: np.ndarray) -> np.ndarray:
        return gaussian_filter(values * weights, width, mode="constant")

    power = local_mean(energy) + floor
    change = local_mean(error * prediction.conj()) / power
    # Where the misfit is mostly primaries, a change would only fit them by chance.
    chance = _CHANCE * local_mean(error_energy) / power
    size = np.abs(change) ** 2
    confidence = size / (size + chance + 1e-30)
    return prediction * (1 + change * confidence)


def _match_by_curvelets(data: np.ndarray, prediction: np.ndarray, window: np.ndarray) -> np.ndarray:
    """A smooth complex gain for each scale and dip, which mends amplitude and small shifts."""
    # Other sizes do not reconstruct; the margin keeps the ends from wrapping round.
    multiple = 2 ** (_SCALES - 1) * _WEDGES // 3
    padding = [(0, multiple + -size % multiple) for size in data.shape]
    padded = np.pad(prediction.astype(float), padding)
    transform: Any = UDCT(shape=padded.shape, num_scales=_SCALES, wedges_per_direction=_WEDGES)
    targets = transform.forward(np.pad(data.astype(float), padding))
    matched = transform.forward(padded)
    floor = _QUIET * np.mean(padded**2) + 1e-30
    for scale, directions in enumerate(matched):
        for direction, wedges in enumerate(directions):
            for n, wedge in enumerate(wedges):
                width = window / _WIDTHS_PER_WINDOW * wedge.shape / padded.shape
                wedges[n] = _match_wedge(targets[scale][direction][n], wedge, width, floor)
    return transform.backward(matched)[: data.shape[0], : data.shape[1]]


def _weights_off_primaries(backend: Backend, primaries: Array) -> Array:
    """Weights that are small on the primaries, which a filter would otherwise try to cancel."""
    smooth = Smoother.in_samples(backend, primaries.dtype)
    energy = local_energy(smooth, primaries, _PRIMARY_WIDTH)
    return 1 / (energy + _FAINT_PRIMARY * energy.mean() + 1e-30)


def match(
    backend: Backend, data: Array, prediction: Array, method: str, window: tuple[float, float]
) -> Array:
    """The multiples in `data`: the prediction, matched globally and then within `window`."""
    data, peak = normalised(data)
    prediction = normalised(prediction)[0]
    weights = backend.xp.ones_like(data)
    for _ in range(_GLOBAL_PASSES):
        matched = _match_by_filters(data, prediction, weights, (np.inf, np.inf), _GLOBAL_DAMPING)
        weights = _weights_off_primaries(backend, data - matched)
    if method == "least-squares":
        matched = _match_by_filters(data, matched, weights, window, _LOCAL_DAMPING)
    else:
        matched = _match_by_curvelets(to_host(data), to_host(matched), np.array(window))
    return move(matched, backend.xp, data.dtype) * peak * live_samples(data)


@on_its_gpu
def subtract(
    data: ArrayLike,
    prediction: ArrayLike,
    method: Literal["curvelet", "least-squares"] = "curvelet",
    *,
    window: tuple[float, float] = (40, 100),
    backend: str = "auto",
) -> Subtraction:
    """Match predicted multiples to a gather, and subtract them.

    One filter f for the whole gather comes first. It minimises ``Σ w (data - f * prediction)²``,
    with weights w that are small on the primaries. Then `method` matches locally.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, in order of offset, as a NumPy or CuPy array.
    prediction : array_like, (traces, samples)
        Its multiples, predicted in any way and at any scale.
    method : {"curvelet", "least-squares"}
        A smooth complex gain for each scale and dip, found on the CPU; or a short filter for
        each window.
    window : (float, float)
        The traces and samples over which the local match varies.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    Subtraction
        The primaries and the multiples, each (traces, samples), on the device of `data`.

    References
    ----------
    Verschuur, D. J. and Berkhout, A. J. (1997). Estimation of multiple scattering by iterative
    inversion, Part II: Practical aspects and examples. Geophysics, 62, 1596–1611.

    Herrmann, F. J., Wang, D. and Verschuur, D. J. (2008). Adaptive curvelet-domain primary-multiple
    separation. Geophysics, 73(3), A17.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(200), 25.0 * np.arange(24)
    >>> primary = gr.synthetic.events(t, np.hypot(0.25, x / 2500))
    >>> multiple = gr.synthetic.events(t, np.hypot(0.5, x / 1500))
    >>> poor = -40 * np.roll(multiple, 2, axis=1)
    >>> result = gr.subtract(primary + multiple, poor, "least-squares")
    >>> gr.synthetic.decibels(primary, result.primaries) > 20
    True
    """
    checks.choice(method, "method", METHODS)
    gather = checks.samples(data)
    predicted = checks.samples(prediction, "prediction")
    if gather.ndim != 2 or not gather.size or gather.shape != predicted.shape:
        raise InputError(
            f"data {gather.shape} and prediction {predicted.shape} must be gathers of one shape"
        )
    size = checks.positive(window, "window", (1,))
    if size.size != 2 or size.min() < 2:
        raise InputError(f"window must be (traces, samples), each at least 2, not {window}")

    kernels = selection.load(selection.for_job(backend))
    xp = kernels.xp
    multiples = match(
        kernels, move(gather, xp), move(predicted, xp, gather.dtype), method, (size[0], size[1])
    )
    home = module_of(gather)
    multiples = move(multiples, home)
    return Subtraction(gather - multiples, multiples, move(predicted, home))

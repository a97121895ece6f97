"""Sums over traces: the stack, and the semblance along hyperbolas."""

import numpy as np
from numpy.typing import ArrayLike

from ..backends import selection
from ..core import checks
from ..core.arrays import Array, module_of, move, on_its_gpu, ratio
from ..core.errors import InputError
from ..operators.curves import HyperbolicRadon
from ..operators.filters import Smoother
from .statistics import normalised

_WIDTHS_PER_WINDOW = 3  # a smoother's bell spans about three of its widths
_LEAST_FOLD = 0.2  # share of the gather that fewer traces count as: a handful agree by chance
_SILENCE = 1e-9  # of the peak energy; rounding noise below it must not look coherent


@on_its_gpu
def stack(
    data: ArrayLike,
    offsets: ArrayLike | None = None,
    *,
    between: tuple[float, float] | None = None,
) -> Array:
    """Average the live samples at each time.

    Parameters
    ----------
    data : array_like, (traces, samples)
        A flat gather, as a NumPy or CuPy array. Zeros count as muted.
    offsets : array_like, (traces,), optional
        Offsets or angles. Only `between` needs them.
    between : (float, float), optional
        For a partial stack, the lowest and highest absolute offset, in the unit of `offsets`.

    Returns
    -------
    ndarray, (samples,)
        The stacked trace, on the device of `data`.

    Examples
    --------
    >>> data = [[1, 2], [0, 4]]
    >>> gr.stack(data).tolist()
    [1.0, 3.0]
    >>> gr.stack(data, [100, 900], between=(0, 500)).tolist()
    [1.0, 2.0]
    """
    traces = checks.samples(data)
    if traces.ndim != 2:
        raise InputError(f"data must be (traces, samples), not {traces.shape}")
    if between is not None:
        distance = np.abs(checks.numbers(offsets, "offsets"))
        limits = checks.numbers(between, "between")
        if distance.size != len(traces) or limits.size != 2 or limits[0] > limits[1]:
            raise InputError("a partial stack needs one offset per trace and between=(low, high)")
        inside = (limits[0] <= distance) & (distance <= limits[1])
        traces = traces * move(inside[:, None], module_of(traces))
    fold = (traces != 0).sum(axis=0, dtype=traces.dtype)
    return ratio(traces.sum(axis=0), fold)


@on_its_gpu
def semblance(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    velocities: ArrayLike,
    *,
    window: float = 0.04,
    backend: str = "auto",
) -> Array:
    """Measure the coherence along hyperbolas.

    Semblance is ``<(Σ d)²> / <N Σ d²>``. The sums run along a hyperbola, N is the number of
    live traces on it (at least a fifth of the gather), and ``<>`` smooths in time.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    velocities : array_like, (velocities,)
        Trial velocities, in the unit of `offsets` per second.
    window : float
        The length of the smoothing, in seconds.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    ndarray, (velocities, samples)
        From 0 to 1, on the device of `data`.

    References
    ----------
    Neidell, N. S. and Taner, M. T. (1971). Semblance and other coherency measures for multichannel
    data. Geophysics, 36, 482–497.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(200), 50.0 * np.arange(16)
    >>> data = gr.synthetic.events(t, np.hypot(0.4, x / 2000))
    >>> int(gr.semblance(data, t, x, [1500, 2000, 2500])[:, 100].argmax())
    1
    """
    gather, times, dt, x = checks.gather(data, t, offsets)
    width = float(checks.positive(window, "window")) / dt / _WIDTHS_PER_WINDOW
    name = selection.for_job(backend)
    kernels = selection.load(name)
    trials = checks.positive(velocities, "velocities", (1,))
    checks.velocities_suit(trials, x, times)

    start = int((times < 0).sum())  # no hyperbola starts before time zero
    op = HyperbolicRadon(times[start:], x, trials, dtype=gather.dtype, backend=name)
    traces, _ = normalised(move(gather, kernels.xp)[:, start:])
    total = op.H @ traces
    energy = op.H @ traces**2
    fold = op.H @ (traces != 0).astype(gather.dtype)
    fold = fold.clip(_LEAST_FOLD * len(gather), None)

    smooth = Smoother.in_samples(kernels, gather.dtype)
    coherent = smooth(total**2, width)
    possible = smooth(energy * fold, width)
    panel = kernels.xp.zeros((trials.size, times.size), gather.dtype)
    panel[:, start:] = ratio(coherent, possible + _SILENCE * possible.max()).clip(0, 1)
    return move(panel, module_of(gather))

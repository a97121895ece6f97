"""Denoising and interpolation: the data that a sparse hyperbolic model predicts."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array, module_of, move, on_its_gpu, to_host
from ..core.errors import InputError
from ..inversion import adaptive
from ..inversion.problem import Scaled
from ..inversion.solvers import CGLS
from ..operators.curves import HyperbolicRadon
from ..signal.screening import live_samples
from .batch import prepare
from .presets import DENOISING, INTERPOLATION, Recipe

_FOLDS = 3  # of the cross-validation: each fit is blind to every third trace
# The balance of the held-out error, such that every part of the gather has a say.
_JUDGING_BALANCE = 1.0
_JUDGING_LOCAL_BALANCE = 0.7
_POLISH_DIVISOR = 3  # the refit on all traces is this much shorter, or it would fit their noise
_SAME_OFFSET = 1e-6  # share of the spread within which two offsets are one


class _GatherFit:
    """The fit of one checked gather, from which traces at any offset can be made."""

    def __init__(
        self,
        data: Array,
        t: np.ndarray,
        offsets: np.ndarray,
        velocities: ArrayLike | None,
        apexes: ArrayLike | None,
        misfit: str,
        backend: str,
        recipe: Recipe,
    ) -> None:
        checks.spread(offsets)
        checks.choice(misfit, "misfit", ("l2", "huber"))
        batch = prepare(
            data[None], t, offsets[None], backend, robust=misfit == "huber", screened=False
        )
        self.batch = batch
        self.offsets = batch.offsets[0]
        self.apexes = apexes
        self.recipe = recipe
        self.fitter = batch.fitter
        if velocities is None:
            velocities = self.fitter.velocities(self.offsets, recipe)
        self.velocities = checks.positive(velocities, "velocities", (1,))
        checks.velocities_suit(self.velocities, offsets, t)
        op = self.fitter.operator(HyperbolicRadon, self.offsets, self.velocities, apexes)
        self.problem = self.fitter.problem(op)

    def fit(self) -> adaptive.Round:
        """Fit all that the traces hold."""
        return adaptive.last(self.fitter.rounds(self.problem, self.recipe))

    def fit_signal(self, fold: int) -> adaptive.Round:
        """Thin the model for as long as that helps to predict a `fold` of unseen traces."""
        fitter = self.fitter
        held_out = fitter.upload(np.arange(self.offsets.size) % _FOLDS == fold)[0][:, None]
        blind = self.problem.with_filters(fitter.live * (1 - held_out), None)
        even = replace(self.recipe, balance=_JUDGING_BALANCE, local_balance=_JUDGING_LOCAL_BALANCE)
        judged = held_out * fitter.weights(even)

        def held_out_error(state: adaptive.Round) -> float:
            error = abs(state.problem.predict(state.model) - fitter.data) * judged
            return float((error if fitter.robust else error * error).sum())

        best = min(fitter.rounds(blind, self.recipe), key=held_out_error)
        problem = best.problem.with_filters(fitter.weights(self.recipe), best.problem.wavelet)
        if fitter.robust:
            problem = problem.with_filters(problem.huber_weights(best.model), problem.wavelet)
        iterations = self.recipe.schedule.last_iterations // _POLISH_DIVISOR
        solver = CGLS(Scaled(problem, best.scales), problem.target, best.model / best.scales)
        return best._replace(model=best.scales * solver.solve(iterations))

    def traces_at(self, state: adaptive.Round, offsets: np.ndarray) -> Array:
        """What a fit predicts at `offsets`, in the input's scale and length."""
        fitter = self.fitter
        batch = self.batch
        op = fitter.operator(HyperbolicRadon, offsets, self.velocities, self.apexes)
        spikes = (op @ state.problem.expand(state.model).ravel()).reshape(1, offsets.size, -1)
        assert state.problem.wavelet is not None
        predicted = fitter.backend.convolve(spikes, state.problem.wavelet) * batch.peak
        shape = offsets.size, batch.trimmed + batch.t.size
        traces = fitter.backend.xp.zeros(shape, batch.data.dtype)
        traces[:, batch.trimmed :] = predicted[0]
        return traces

    def mute_times(self, offsets: np.ndarray, start: float) -> np.ndarray:
        """Where traces at `offsets` begin, from their neighbours; nearer ones begin at `start`."""
        first = self.fitter.statistics[0].first
        alive = first < np.inf
        distances = np.abs(self.offsets)[alive]
        order = distances.argsort()
        return np.interp(np.abs(offsets), distances[order], first[alive][order], left=start)


@on_its_gpu
def denoise(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    velocities: ArrayLike | None = None,
    apexes: ArrayLike | None = None,
    *,
    misfit: Literal["l2", "huber"] = "l2",
    backend: str = "auto",
) -> Array:
    """Keep what lies on hyperbolas and stands out of the noise.

    A sparse Radon model is thinned for as long as that helps it to predict traces that it has
    not seen, so no noise level need be given.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    velocities : array_like, (velocities,), optional
        The Radon axis, in the unit of `offsets` per second. By default it is found from the data.
    apexes : array_like, (apexes,), optional
        Offsets of the hyperbolas' apexes, for diffractions. By default, zero alone.
    misfit : {"l2", "huber"}
        "huber" withstands spikes and noise bursts.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    ndarray, (traces, samples)
        The signal, on the device of `data`. Muted samples stay zero.

    References
    ----------
    Trad, D., Ulrych, T. and Sacchi, M. (2003). Latest views of the sparse Radon transform.
    Geophysics, 68, 386–399.

    Guitton, A. and Symes, W. (2003). Robust inversion of seismic data using the Huber norm.
    Geophysics, 68, 1310–1319.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(150), 25.0 * np.arange(24)
    >>> clean = gr.synthetic.events(t, np.hypot(0.3, x / 2000))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> signal = gr.denoise(noisy, t, x)
    >>> gr.synthetic.decibels(clean, signal) > gr.synthetic.decibels(clean, noisy) + 6
    True
    """
    gather, times, _, x = checks.gather(data, t, offsets)
    fit = _GatherFit(gather, times, x, velocities, apexes, misfit, backend, DENOISING)
    # Each fold's fit keeps different noise, so their mean keeps less.
    total = sum(fit.traces_at(fit.fit_signal(fold), x) for fold in range(_FOLDS))
    return move(total / _FOLDS, module_of(gather)) * live_samples(gather)


@on_its_gpu
def interpolate(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    new_offsets: ArrayLike | None = None,
    *,
    velocities: ArrayLike | None = None,
    apexes: ArrayLike | None = None,
    misfit: Literal["l2", "huber"] = "l2",
    backend: str = "auto",
) -> Array:
    """Make traces at new offsets, or rebuild dead ones, from a sparse hyperbolic model.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The gather, as a NumPy or CuPy array.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    offsets : array_like, (traces,)
        In any unit of length, such as metres, and in any order.
    new_offsets : array_like, (new traces,), optional
        Where traces are wanted. By default at `offsets`, which rebuilds the dead traces.
    velocities : array_like, (velocities,), optional
        The Radon axis, in the unit of `offsets` per second. By default it is found from the data.
    apexes : array_like, (apexes,), optional
        Offsets of the hyperbolas' apexes, for diffractions. By default, zero alone.
    misfit : {"l2", "huber"}
        "huber" withstands spikes and noise bursts.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    ndarray, (new traces, samples)
        On the device of `data`. A live trace at a wanted offset is returned as it is. New
        traces get the outer mute of their neighbours.

    References
    ----------
    Thorson, J. R. and Claerbout, J. F. (1985). Velocity-stack and slant-stack stochastic inversion.
    Geophysics, 50, 2727–2741.

    Sacchi, M. D. and Ulrych, T. J. (1995). High-resolution velocity gathers and offset space
    reconstruction. Geophysics, 60, 1169–1177.

    Examples
    --------
    >>> t, x = 0.004 * np.arange(150), 25.0 * np.arange(25)
    >>> full = gr.synthetic.events(t, np.hypot(0.3, x / 2000))
    >>> rebuilt = gr.interpolate(full[::2], t, x[::2], x)
    >>> gr.synthetic.decibels(full, rebuilt) > 20
    True
    """
    gather, times, dt, x = checks.gather(data, t, offsets)
    wanted = x if new_offsets is None else checks.numbers(new_offsets, "new_offsets")
    xp = module_of(gather)
    alive = to_host(gather.any(axis=1))
    if np.unique(x[alive]).size < 2:
        raise InputError("interpolation needs live traces at two or more offsets")

    # As (wanted, given): which live traces are already where one is wanted.
    if new_offsets is None:
        same = np.diag(alive)
    else:
        same = (np.abs(wanted[:, None] - x) <= _SAME_OFFSET * np.ptp(x)) & alive
    known = same.any(axis=1, keepdims=True)
    copied = gather[move(same.argmax(axis=1), xp)]
    if known.all():
        return copied

    fit = _GatherFit(gather, times, x, velocities, apexes, misfit, backend, INTERPOLATION)
    unmuted = times >= fit.mute_times(wanted, times[0])[:, None] - dt / 2
    predicted = move(fit.traces_at(fit.fit(), wanted), xp) * move(unmuted, xp)
    return xp.where(move(known, xp), copied, predicted)

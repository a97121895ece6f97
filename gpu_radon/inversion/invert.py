"""The public face of the inversion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ..backends import selection
from ..core import checks
from ..core.arrays import (
    Array,
    module_of,
    move,
    move_together,
    on_its_gpu,
    ratio,
    require_memory,
    to_host,
)
from ..core.errors import InputError
from ..operators.products import as_restrictable
from ..operators.restrictable import Restrictable
from .methods import METHODS, Settings
from .problem import Problem

WORKING_COPIES = 14  # of the model and of the data, at a solve's peak


@dataclass(frozen=True)
class Inversion:
    """What `invert` found.

    Attributes
    ----------
    model : ndarray, shape ``op.dims``
        The coefficients, in the data's unit and where the data was: NumPy or CuPy.
    predicted : ndarray, shape ``op.dimsd``
        The data that the model explains, wavelet included.
    cost : ndarray, shape ([gathers,] iterations + 1)
        The objective at the start and after each iteration, for data scaled to a peak of one.
    stop : str or list of str
        "converged", "iteration limit" or "schedule done"; for a batch, one for each gather.

    Examples
    --------
    >>> op = gr.LinearRadon(0.004 * np.arange(50), [0, 50, 100], [0, 2e-4])
    >>> found = gr.invert(op, np.ones(op.dimsd), "least-squares", iterations=2)
    >>> found.model.shape, found.cost.shape, found.stop
    ((2, 50), (3,), 'iteration limit')
    """

    model: Array
    predicted: Array
    cost: np.ndarray
    stop: str | list[str]


def settings_for(method: str, misfit: str = "l2", **given: float | None) -> Settings:
    """A method's defaults with the options that were `given`; one it would ignore is refused."""
    checks.choice(method, "method", METHODS)
    checks.choice(misfit, "misfit", ("l2", "huber"))
    _, defaults = METHODS[method]
    robust = misfit == "huber"
    if robust and defaults.rounds is None:
        raise InputError(f"method {method!r} has no Huber misfit; use the default method")
    options: dict = {}
    for name, value in given.items():
        if value is None:
            continue
        if getattr(defaults, name) is None:
            raise InputError(f"method {method!r} takes no {name}; leave it out")
        if name == "rounds" and not (defaults.reweights_model or robust):
            raise InputError(
                f"method {method!r} takes no rounds without misfit='huber'; leave it out"
            )
        if name in ("iterations", "rounds"):
            options[name] = checks.count(value, name)
            continue
        # A NumPy float64 would promote the whole solve.
        options[name] = float(checks.numbers(value, name, (0,)))
        if options[name] < 0:
            raise InputError(f"{name} cannot be negative, but {value} was given")
    return replace(defaults, robust=robust, **options)


def _weights(
    weights: ArrayLike | None, offset_weights: ArrayLike | None, data: Array, dimsd: tuple[int, ...]
) -> Array | None:
    """The product of both kinds of weights, shaped like `data`."""
    xp = module_of(data)
    total = None
    for name, given in ("weights", weights), ("offset_weights", offset_weights):
        if given is None:
            continue
        values = move(checks.samples(given, name), xp, data.dtype)
        try:
            values = xp.broadcast_to(values if name == "weights" else values[..., None], dimsd)
        except ValueError:
            raise InputError(f"{name} of shape {values.shape} do not fit data of {dimsd}") from None
        total = values if total is None else total * values
    return None if total is None else xp.ascontiguousarray(total).reshape(data.shape)


def _whole_panel(values: ArrayLike, name: str, problem: Problem, dims: tuple[int, ...]) -> Array:
    """Values on the operator's model, which may be restricted, as a whole panel."""
    xp = problem.xp
    given = move(checks.samples(values, name), xp, problem.data.dtype)
    try:
        given = (
            given.reshape(dims) if given.shape == (prod(dims),) else xp.broadcast_to(given, dims)
        )
    except ValueError:
        raise InputError(f"{name} has shape {given.shape}, but the model {dims}") from None
    return problem.expand(xp.ascontiguousarray(given).ravel())


def _wavelet(wavelet: ArrayLike | None, data: Array) -> Array | None:
    if wavelet is None:
        return None
    taps = checks.numbers(wavelet, "wavelet")
    if taps.size % 2 == 0 or not taps.any():
        raise InputError("wavelet needs an odd number of samples, not all zero, centred on t = 0")
    return move(np.tile(taps, (len(data), 1)), module_of(data), data.dtype)


@on_its_gpu
def invert(
    op: LinearOperator,
    data: ArrayLike,
    method: str = "adaptive",
    *,
    weights: ArrayLike | None = None,
    offset_weights: ArrayLike | None = None,
    wavelet: ArrayLike | None = None,
    misfit: Literal["l2", "huber"] = "l2",
    iterations: int | None = None,
    rounds: int | None = None,
    damping: float | None = None,
    threshold: float | None = None,
    tolerance: float | None = None,
    x0: ArrayLike | None = None,
    model_weights: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
) -> Inversion:
    """Find a model m with `op @ m` ≈ `data`, whatever the data's amplitude scale.

    Every method minimises ‖W (C L m − d)‖² plus its own penalty on m, with operator L, wavelet C
    and weights W. An option that the method would not use is refused, and None means the
    method's default.

    Parameters
    ----------
    op : pylops.LinearOperator
        A Radon operator, restricted or not, or any real PyLops operator.
    data : array_like, shape ``op.dimsd`` or flat
        NumPy or CuPy samples, in any unit.
    method : str
        "adaptive", "least-squares", "huber", "cauchy", "restricted", "lbfgs" or "fista".
    weights : array_like, optional
        Multiplies the residual of each sample; broadcasts to ``op.dimsd``.
    offset_weights : array_like, shape ([gathers,] traces), optional
        Multiplies the residual of each trace.
    wavelet : array_like, shape (taps,), optional
        Convolved inside the operator; an odd number of samples, centred on time zero.
    misfit : {"l2", "huber"}
        "huber" resists spikes and bursts. Not for "lbfgs" or "fista".
    iterations : int, optional
        The most iterations of a round.
    rounds : int, optional
        The number of reweightings. Not for "lbfgs" or "fista"; for "least-squares" and
        "restricted" only with the Huber misfit.
    damping : float, optional
        The penalty's weight, as a share of the operator's gain; for "restricted", absolute.
        Not for "adaptive" or "fista".
    threshold : float, optional
        The penalty's knee, as a share of the strongest coefficient. For "fista", the L1 weight
        as a share of the adjoint's peak; for "restricted", the least adjoint value that is kept,
        divided by the number of traces. Not for "adaptive" or "least-squares".
    tolerance : float, optional
        Stop when the cost changes by less than this share of its last two values' sum.
        Not for "adaptive".
    x0 : array_like, shape ``op.dims`` or flat, optional
        The model to start from, such as an earlier result's.
    model_weights : array_like, optional
        Each coefficient's expected size; broadcasts to ``op.dims``. The penalty acts on the model
        over them, so a large weight frees a coefficient, and zero keeps it at zero.
    callback : callable, optional
        Called after each iteration with the model so far, shaped and scaled as the result's.

    Returns
    -------
    Inversion
        The model, the data that it predicts, and how the solver went.

    References
    ----------
    Li, Q. (2001), High resolution hyperbolic Radon transform multiple removal, MSc thesis,
    University of Alberta, chapter 4: "huber" and "cauchy".

    Sabbione, J. I. and Sacchi, M. D. (2016), Restricted model domain time Radon transforms,
    Geophysics: "restricted".

    Alvarez, G., Biondi, B. and Guitton, A., Attenuation of diffracted multiples with an
    apex-shifted tangent-squared Radon transform in image space: "lbfgs".

    Beck, A. and Teboulle, M. (2009), A fast iterative shrinkage-thresholding algorithm for linear
    inverse problems, SIAM Journal on Imaging Sciences 2(1): "fista".

    Examples
    --------
    >>> t, x = 0.004 * np.arange(120), 30.0 * np.arange(16)
    >>> data = gr.synthetic.events(t, np.hypot(0.2, x / 2000))
    >>> op = gr.HyperbolicRadon(t, x, [1500, 2000, 2500])
    >>> found = gr.invert(op, data)
    >>> int(abs(found.model).max(axis=1).argmax())
    1
    """
    settings = settings_for(
        method,
        misfit,
        iterations=iterations,
        rounds=rounds,
        damping=damping,
        threshold=threshold,
        tolerance=tolerance,
    )
    if not isinstance(op, LinearOperator) or op.dtype not in ("float32", "float64"):
        raise InputError("op must be a PyLops operator of dtype float32 or float64")
    data = checks.samples(data)
    if data.shape not in (op.dimsd, (op.shape[0],)):
        raise InputError(f"data has shape {data.shape}, but the operator makes {op.dimsd}")
    # A product may mix the gathers of a batch, so it is solved as one problem.
    batch = len(op.dimsd) == 3 and isinstance(op, Restrictable)
    restrictable = as_restrictable(op)
    if restrictable is None:
        solved = op
        backend = selection.for_array(data)
        panel = op.dims
        active = None
    else:
        solved = restrictable
        backend = selection.for_array(data, solved.backend)
        panel = solved.panel
        active = None if solved.active is None else move(solved.active, backend.xp)
    xp = backend.xp
    needed = WORKING_COPIES * (prod(panel) + data.size) * op.dtype.itemsize
    require_memory(needed, f"inverting for a model of shape {op.dims}", xp)

    gathers = move(data, xp, op.dtype).reshape(op.dimsd[0] if batch else 1, -1, op.dimsd[-1])
    weights = _weights(weights, offset_weights, gathers, op.dimsd)
    weighted = gathers if weights is None else gathers * weights
    peak = abs(weighted).max(axis=(1, 2), keepdims=True)
    taps = _wavelet(wavelet, gathers)
    problem = Problem(solved, backend, ratio(gathers, peak), weights, taps, active)
    sizes = peak[..., None]  # from the solver's panel to the user's
    if model_weights is not None:
        expected = _whole_panel(model_weights, "model_weights", problem, op.dims)
        if expected.min() < 0 or not expected.any():
            raise InputError("model_weights are sizes: none may be negative, and not all zero")
        problem = replace(problem, model_weights=expected / expected.max())
        sizes = sizes * problem.model_weights
    if x0 is not None:
        problem = replace(problem, start=ratio(_whole_panel(x0, "x0", problem, op.dims), sizes))

    def as_given(panel: Array) -> Array:
        return problem.select(panel * sizes).reshape(op.dims)

    if callback is not None:
        if not callable(callback):
            raise InputError("callback must be a function that takes the model")
        home = module_of(data)
        problem = replace(problem, observe=lambda panel: callback(move(as_given(panel), home)))
    solve, _ = METHODS[method]
    final, model, cost, running = solve(problem, settings)

    predicted = (final.predict(model) * peak).reshape(op.dimsd)
    model = as_given(final.expand(model))
    model, predicted = move_together([model, predicted], module_of(data))
    history = to_host(xp.stack(cost, axis=1))
    if running is None:
        stop = ["schedule done"] * len(history)
    else:
        stop = ["iteration limit" if going else "converged" for going in to_host(running)]
    if batch:
        return Inversion(model, predicted, history, stop)
    return Inversion(model, predicted, history[0], stop[0])

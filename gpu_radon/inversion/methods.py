"""The inversion methods behind `invert`. Each gets data scaled to a peak of one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..core.arrays import Array, ratio
from . import adaptive
from .lbfgs import CauchyLBFGS
from .problem import Problem, Scaled
from .solvers import CGLS, FISTA

_FISTA_POWER_ITERATIONS = 15  # for the operator's gain, which sets the step
_FISTA_MARGIN = 1.1  # on that gain: power iteration errs low, and too long a step diverges


@dataclass(frozen=True)
class Settings:
    """A method's options; None marks one that it does not take."""

    iterations: int
    rounds: int | None = None
    damping: float | None = None
    threshold: float | None = None
    tolerance: float | None = None
    robust: bool = False  # the Huber misfit
    reweights_model: bool = True  # if not, only the Huber misfit has a use for rounds


class Solution(NamedTuple):
    """What a method returns."""

    problem: Problem  # knows which coefficients stayed active
    model: Array
    cost: list[Array]
    running: Array | None  # the gathers that had not converged; None if nothing was tested


def _adaptive(problem: Problem, settings: Settings) -> Solution:
    plan = replace(
        adaptive.Schedule(), rounds=settings.rounds or 1, last_iterations=settings.iterations
    )
    smooth = adaptive.by_period(problem)
    found = adaptive.last(adaptive.of_problem(problem, plan, smooth, None, settings.robust))
    return Solution(found.problem, found.model, found.cost, None)


def _reweighted(
    problem: Problem,
    settings: Settings,
    damping: Array,
    scales: Array | None = None,
    rescale: Callable[[Array], Array] | None = None,
) -> Solution:
    """Rounds of CG on |A m − d|² + damping |m / scales|².

    `rescale` makes new scales from each coefficient's size in thresholds.
    """
    model = problem.initial()
    cost: list[Array] = []
    rounds = (settings.rounds or 1) if settings.reweights_model or settings.robust else 1
    for _ in range(rounds):
        fitted = problem
        if settings.robust:
            fitted = problem.with_filters(problem.huber_weights(model), problem.wavelet)
        if rescale and model is not None:
            knee = (settings.threshold or 0) * problem.peak(model)
            scales = rescale(problem.model_parts.scale(ratio(1, knee), abs(model)))
        start = model if model is None or scales is None else model / scales
        op = Scaled(fitted, scales)
        solver = CGLS(op, fitted.target, start, damping, settings.tolerance or 0)
        model = solver.solve(settings.iterations)
        if scales is not None:
            model = model * scales
        cost += solver.cost[1:] if cost else solver.cost
    assert model is not None
    return Solution(problem, model, cost, solver.running)


def _damping(problem: Problem, settings: Settings) -> Array:
    """The damping in absolute terms: the option is a share of the operator's gain."""
    return (settings.damping or 0) * problem.gain(1)


def _least_squares(problem: Problem, settings: Settings) -> Solution:
    return _reweighted(problem, settings, _damping(problem, settings))


def _huber(problem: Problem, settings: Settings) -> Solution:
    """Li (2001), equation 4.2.17."""
    damping = _damping(problem, settings)
    return _reweighted(problem, settings, damping, rescale=lambda m: m.clip(1, None) ** 0.5)


def _cauchy(problem: Problem, settings: Settings) -> Solution:
    """Li (2001), equation 4.2.8, with threshold = √2 σ."""
    damping = _damping(problem, settings)
    return _reweighted(problem, settings, damping, rescale=lambda m: (1 + m * m) ** 0.5)


def _restricted(problem: Problem, settings: Settings) -> Solution:
    """Sabbione and Sacchi (2016), equations 6 and 7."""
    stack = abs(problem.adjoint(problem.target))
    places = problem.xp.flatnonzero(stack > (settings.threshold or 0) * problem.data.shape[1])
    damping = problem.per_gather(settings.damping or 0)
    return _reweighted(problem.keep(places), settings, damping, stack[places])


def _fista(problem: Problem, settings: Settings) -> Solution:
    weight = (settings.threshold or 0) * problem.peak(problem.adjoint(problem.target))
    step = ratio(1, _FISTA_MARGIN * problem.gain(_FISTA_POWER_ITERATIONS))
    solver = FISTA(Scaled(problem), problem.target, weight, step, settings.tolerance or 0)
    model = solver.solve(settings.iterations)
    return Solution(problem, model, solver.cost, solver.running)


def _lbfgs(problem: Problem, settings: Settings) -> Solution:
    """Alvarez, Biondi and Guitton, equation 2. The knee is a share of the strongest event."""
    strongest = problem.peak(problem.adjoint(problem.target)) / problem.data.shape[1]
    damping = _damping(problem, settings)
    knee = (settings.threshold or 0) * strongest
    solver = CauchyLBFGS(Scaled(problem), problem.target, damping, knee, settings.tolerance or 0)
    model = solver.solve(settings.iterations)
    return Solution(problem, model, solver.cost, solver.running)


METHODS: dict[str, tuple[Callable[[Problem, Settings], Solution], Settings]] = {
    "adaptive": (_adaptive, Settings(adaptive.Schedule.last_iterations, adaptive.Schedule.rounds)),
    "least-squares": (
        _least_squares,
        Settings(50, 5, damping=1e-3, tolerance=1e-4, reweights_model=False),
    ),
    "huber": (_huber, Settings(30, 6, damping=1e-2, threshold=0.01, tolerance=1e-4)),
    "cauchy": (_cauchy, Settings(30, 6, damping=1e-2, threshold=0.03, tolerance=1e-4)),
    "restricted": (
        _restricted,
        Settings(50, 5, damping=1.0, threshold=0.003, tolerance=5e-5, reweights_model=False),
    ),
    "lbfgs": (_lbfgs, Settings(100, damping=0.03, threshold=0.01, tolerance=1e-6)),
    "fista": (_fista, Settings(200, threshold=0.003, tolerance=1e-6)),
}

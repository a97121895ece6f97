"""The default method: a few rounds of CG, each on fewer and better weighted coefficients."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, ratio
from ..operators.filters import Smoother
from .focus import focus
from .problem import Problem, Scaled
from .solvers import CGLS

_PERIOD_RANGE = (8, 100)  # samples; noise shortens the estimate and a bias lengthens it
# Apexes multiply the coefficients but not the events, so over all rounds the active set shrinks
# by a further factor: their number to this power.
_APEX_POWER = 0.8


@dataclass(frozen=True)
class Schedule:
    """How the rounds go. Early rounds are large and short, late ones small and long."""

    rounds: int = 6
    first_iterations: int = 2
    last_iterations: int = 24
    first_drop: float = 0.35  # share of the coefficients dropped after the first round
    last_drop: float = 0.22  # and before the last one
    spare: float = 0.18  # of the local level; field data is too dense to drop anything stronger
    power: float = 0.5  # of the envelope, as preconditioner; more fits worse
    floor: float = 0.03  # of the preconditioner, so that a weak coefficient can still grow
    sharpen: float = 2.0  # power of a coefficient's share of its event's peak
    carry: float = 0.9  # share of the model that starts the next round
    blur: float = 0.28  # dominant periods of τ in the envelope
    level_blur: float = 5.5  # and in the local level

    def steps(self, apexes: float) -> list[tuple[int, float]]:
        """For each round, its iterations and the share of coefficients dropped before it."""
        first = min(self.first_iterations, self.last_iterations)
        iterations = np.geomspace(self.last_iterations, first, self.rounds)[::-1].round()
        kept = 1 - np.linspace(self.first_drop, self.last_drop, self.rounds - 1)
        kept = kept * apexes ** (-_APEX_POWER / max(kept.size, 1))
        return list(zip(iterations.astype(int).tolist(), [0.0, *(1 - kept).tolist()], strict=True))


def by_period(problem: Problem) -> Smoother:
    """A smoother in dominant periods, which the data's mean slope gives."""
    data = problem.target.reshape(problem.data.shape)
    slope = data[..., 1:] - data[..., :-1]
    energy = (data * data).sum(axis=(1, 2))
    slope_energy = (slope * slope).sum(axis=(1, 2))
    period = (2 * np.pi * ratio(energy, slope_energy) ** 0.5).clip(*_PERIOD_RANGE)
    return Smoother(problem.backend, period, float(period.max()))


class Round(NamedTuple):
    """The state after one round."""

    problem: Problem  # on the coefficients that are still active
    model: Array
    scales: Array
    cost: list[Array]  # the misfit after every iteration so far


def improve(
    problem: Problem, model: Array | None, scales: Array, count: int, cost: list[Array]
) -> Array:
    """`count` preconditioned CG iterations from `model`, or from zero; extends `cost`."""
    start = None if model is None else model / scales
    solver = CGLS(Scaled(problem, scales), problem.target, start)
    model = scales * solver.solve(count)
    cost += solver.cost[1:] if cost else solver.cost
    return model


def rounds(
    problem: Problem, plan: Schedule, smooth: Smoother, trend: Array | None, robust: bool
) -> Iterator[Round]:
    """`smooth` works in dominant periods. `trend` is the coefficients' expected size."""
    xp = problem.xp
    gathers, planes, _, nt = problem.panel
    trend = xp.ones(1, problem.data.dtype) if trend is None else trend
    trends = xp.ascontiguousarray(xp.broadcast_to(trend, (gathers, 1, 1, nt))).reshape(gathers, nt)
    scales = problem.select(xp.broadcast_to(trend, problem.panel))
    shares = problem.expand(xp.ones_like(scales))  # of the trend; zero where it is not active
    alone = np.arange(gathers)[:, None]
    model: Array | None = None
    cost: list[Array] = []
    for count, drop in plan.steps(planes / problem.terms):
        weights = problem.weights
        if robust:
            weights = problem.huber_weights(model)
        if model is not None:
            panel = problem.expand(model).copy()
            focus(panel, shares, trends, alone, drop, plan, smooth, problem.terms)
            problem = problem.keep(xp.flatnonzero(problem.select(shares)))
            model = problem.select(panel)
            scales = problem.select(shares * trend)
        fitted = problem.with_filters(weights, problem.wavelet) if robust else problem
        model = improve(fitted, model, scales, count, cost)
        yield Round(problem, model, scales, cost)


def last(states: Iterator[Round]) -> Round:
    """Run all the rounds, holding only the newest in memory."""
    return deque(states, maxlen=1)[0]

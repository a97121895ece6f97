"""The default method: a few rounds of CG, each on fewer and better weighted coefficients."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..backends.protocol import GroupSolver
from ..core.arrays import Array, module_of, move, ratio
from ..operators.filters import Smoother
from .focus import focus
from .problem import Problem, Scaled
from .solvers import CGLS

State = TypeVar("State")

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


def rounds(
    solver: GroupSolver,
    model: Array,
    scales: Array,
    trends: Array,
    members: np.ndarray,
    plan: Schedule,
    smooth: Smoother,
    terms: int = 1,
) -> Iterator[None]:
    """Improve the (gathers, planes, rows, nt) `model` in place, and pause after each round.

    The gathers of a group share one active set, and a lone gather is a group of one. `scales` is
    a panel for each group: one where it is to be fitted, and otherwise zero. It is used up. See
    `focus` for the rest.
    """
    lanes = move(members, module_of(model))
    nt = model.shape[-1]
    rows, flat = model.reshape(len(model), -1, nt), scales.reshape(len(scales), -1, nt)
    for number, (count, drop) in enumerate(plan.steps(model.shape[1] / terms)):
        if number:
            focus(model, scales, trends, lanes, drop, plan, smooth, terms)
        solver.start(flat, rows)
        for left in reversed(range(count)):
            solver.iterate(last=not left)
        solver.finish(rows)
        yield


def lane_table(groups: list[np.ndarray]) -> np.ndarray:
    """(groups, lanes): each group's gathers, and −1 in the lanes that it leaves empty."""
    table = np.full((len(groups), max(map(len, groups))), -1)
    for row, members in zip(table, groups, strict=True):
        row[: members.size] = members
    return table


class Round(NamedTuple):
    """A `ProblemSolver` after one round."""

    problem: Problem  # on the coefficients that are still active
    model: Array
    scales: Array
    cost: list[Array]  # the misfit after every iteration so far


class ProblemSolver:
    """A `GroupSolver` for any `Problem`: each gather is a group of one."""

    def __init__(self, problem: Problem, trends: Array, robust: bool) -> None:
        self._problem = problem
        self._trends = trends
        self._robust = robust
        self._cost: list[Array] = []

    def start(self, scales: Array, model: Array) -> None:
        problem, begin = self._problem, None
        if self._cost:
            self._problem = problem = problem.keep(problem.xp.flatnonzero(problem.select(scales)))
        if self._cost or problem.start is not None:
            begin = problem.select(model)
        if self._robust:
            problem = problem.with_filters(problem.huber_weights(begin), problem.wavelet)
        self._scales = problem.select(scales * self._trends[:, None])
        begin = None if begin is None else begin / self._scales
        self._solver = CGLS(Scaled(problem, self._scales), problem.target, begin)

    def iterate(self, last: bool) -> None:
        self._solver.solve(1)

    def finish(self, model: Array) -> None:
        found = self._scales * self._solver.model
        self._cost += self._solver.cost[1:] if self._cost else self._solver.cost
        self.state = Round(self._problem, found, self._scales, self._cost)
        model[:] = self._problem.expand(found).reshape(model.shape)

    def spread(self, model: Array) -> Array:
        plain = self._problem.with_filters(None, None)
        return plain.predict(plain.select(model))


def of_problem(
    problem: Problem, plan: Schedule, smooth: Smoother, trends: Array | None, robust: bool
) -> Iterator[Round]:
    """The state after each round. `trends`, (gathers, nt), is the coefficients' expected size."""
    xp, dtype = problem.xp, problem.data.dtype
    gathers, _, _, nt = problem.panel
    trends = xp.ones((gathers, nt), dtype) if trends is None else trends
    scales = problem.expand(xp.ones(problem.size, dtype))
    model = xp.zeros_like(scales) if problem.start is None else problem.start.copy()
    solver = ProblemSolver(problem, trends, robust)
    alone = np.arange(gathers)[:, None]
    for _ in rounds(solver, model, scales, trends, alone, plan, smooth, problem.terms):
        yield solver.state


def last(states: Iterator[State]) -> State:
    """Run all the rounds, holding only the newest in memory."""
    return deque(states, maxlen=1)[0]

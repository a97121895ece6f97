"""Solving for the coefficients of a panel, by whichever method the options name."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pylops import LinearOperator

from ...core import checks
from ...core.arrays import Array, move, ratio, to_host
from ...core.errors import InputError
from ...fitting.fourier import FourierTransform
from ...fitting.presets import PRESETS, Recipe
from ...inversion import adaptive
from ...inversion.invert import settings_for
from ...inversion.methods import METHODS
from ...inversion.problem import Problem
from ...operators.avo import AvoRadon
from ...operators.base import Radon
from . import grouping, taper
from .options import FOURIER_METHODS, Options
from .panel import Panel

_FOURIER_DAMPING = 0.01  # of the number of traces


class Fit(NamedTuple):
    model: Array  # shaped as the panel
    predict: Callable[[Array], Array]  # turns such a model into data


class Fits(NamedTuple):
    """One fit, or several whose multiples are averaged, and what the first one's operator had."""

    all: list[Fit]
    tapers: np.ndarray  # (gathers,): the lengths of the outer mute's taper
    wavelets: np.ndarray | None = None  # (gathers, taps)


def _as_fit(problem: Problem, coefficients: Array) -> Fit:
    return Fit(problem.expand(coefficients), lambda model: problem.predict(problem.select(model)))


def _by_frequency(panel: Panel, options: Options) -> Fit:
    fitter = panel.fitter
    xp = fitter.backend.xp
    model = xp.zeros(panel.shape, fitter.data.dtype)
    damping = _FOURIER_DAMPING if options.damping is None else float(options.damping)
    solved = []
    for g, rows in enumerate(panel.counts):
        # Zeros cannot be given zero weight here, so dead traces are left out.
        alive = np.isfinite(fitter.statistics[g].first)
        if not alive.any():
            continue
        traces = xp.asarray(np.flatnonzero(alive))
        geometry = fitter.t, panel.curves.offsets[g, alive], panel.parameters[g, :rows]
        transform = FourierTransform(*geometry, options.kind, fitter.data)
        method = FOURIER_METHODS[options.method]
        model[g, 0, :rows] = transform.solve(fitter.data[g][traces], method, damping)
        solved.append((g, traces, rows, transform))

    def predict(model: Array) -> Array:
        data = xp.zeros_like(fitter.data)
        for g, traces, rows, transform in solved:
            data[g][traces] = transform.predict(model[g, 0, :rows])
        return data

    return Fit(model, predict)


class _Weighted(LinearOperator):
    """What the user's solver is given: W L S for one gather, with S the expected sizes."""

    def __init__(self, problem: Problem, sizes: Array, dims: tuple[int, ...]) -> None:
        super().__init__(dtype=problem.data.dtype, dims=dims, dimsd=problem.data.shape[1:])
        self._problem = problem
        self._sizes = sizes

    def coefficients(self, model: Array) -> Array:
        problem = self._problem
        return problem.select(move(model, problem.xp, self.dtype)) * self._sizes

    def _matvec(self, x: Array) -> Array:
        return self._problem.forward(self.coefficients(x))

    def _rmatvec(self, x: Array) -> Array:
        problem = self._problem
        return problem.expand(
            problem.adjoint(move(x, problem.xp, self.dtype)) * self._sizes
        ).ravel()


def _by_the_user(panel: Panel, problem: Problem, options: Options) -> Fit:
    """The panel is one gather's."""
    weights, trend = panel.fitter.weights_and_trend(options.recipe())
    weighted = problem.with_filters(weights, None)
    sizes = problem.select(problem.xp.broadcast_to(trend, problem.panel))
    op = _Weighted(weighted, sizes, (*options.planes, *panel.shape[2:]))
    found = options.method(op, weighted.target.reshape(op.dimsd), **options.of_solver)
    if isinstance(found, tuple) or np.size(found) != op.shape[1]:
        what = "a tuple" if isinstance(found, tuple) else f"shape {np.shape(found)}"
        raise InputError(f"the solver gave {what}; it must return the model alone, of {op.dims}")
    return _as_fit(problem, op.coefficients(checks.samples(found, "the solver's model")))


def _adaptive(panel: Panel, op: Radon, since_mute: Callable[[], Array], options: Options) -> Fits:
    fitter = panel.fitter
    members = adaptive.lane_table(panel.groups)
    # The CPU's lanes are at least four gathers wide.
    in_lanes = options.plain and (fitter.backend_name == "cuda" or members.shape[1] > 1)

    def solve(recipe: Recipe, lengths: np.ndarray) -> Fit:
        """With ramps of these `lengths` moved from the data into the operator."""
        groups, smooth = fitter.groups(op, members, recipe)
        fade = taper.fade(since_mute(), lengths, fitter.t) if lengths.any() else None
        if fade is not None:
            groups = groups._replace(data=ratio(groups.data, fade), weights=groups.weights * fade)
        scales = panel.fitted()
        if in_lanes:
            solver = fitter.backend.GroupSolver(groups)
        else:
            problem = replace(fitter.problem(op, scales), data=groups.data)
            problem = problem.with_filters(groups.weights, groups.wavelets)
            solver = adaptive.ProblemSolver(problem, groups.trends, fitter.robust)
        model = fitter.backend.xp.zeros(panel.shape, scales.dtype)
        how = groups.trends, members, recipe.schedule, smooth, op.terms
        adaptive.last(adaptive.rounds(solver, model, scales, *how))

        def predict(model: Array) -> Array:
            spikes = solver.spread(model.reshape(len(model), -1, panel.t.size))
            traces = fitter.backend.convolve(spikes, groups.wavelets)
            return traces if fade is None else traces * fade

        return Fit(model, predict)

    def misfits(periods: np.ndarray) -> np.ndarray:
        quick = PRESETS["default"].adapted(options.apexes is not None, avo=False)
        model, predict = solve(quick, periods * fitter.periods)
        left = (fitter.data - predict(model)) * fitter.weights(quick)
        return to_host((left * left).sum(axis=(1, 2)))

    recipe = options.recipe()
    tapers = np.full(len(fitter.data), options.taper or 0.0)
    if recipe.find_taper and options.taper is None:
        tapers = taper.search(misfits, len(tapers)) * fitter.periods
    thorough = grouping.thorough(panel.curves.trends)
    fits = [solve(options.recipe(thorough, **one), tapers) for one in ({}, *recipe.variants)]
    return Fits(fits, tapers, fitter.wavelets(recipe.colour))


def solve(
    panel: Panel, amplitudes: np.ndarray | None, since_mute: Callable[[], Array], options: Options
) -> Fits:
    """`amplitudes` are those of AVO. `since_mute` counts the samples below the outer mute."""
    fitter = panel.fitter
    no_tapers = np.zeros(len(fitter.data))
    if options.by_frequency:
        return Fits([_by_frequency(panel, options)], no_tapers)
    op = panel.operator()
    if amplitudes is not None:
        op = AvoRadon(op, fitter.upload(amplitudes)[0])
    if options.method == "adaptive":
        return _adaptive(panel, op, since_mute, options)
    problem = fitter.problem(op, panel.fitted())
    if callable(options.method):
        return Fits([_by_the_user(panel, problem, options)], no_tapers)
    settings = settings_for(options.method, options.misfit, **options.of_solver)
    solution = METHODS[options.method][0](problem, settings)
    return Fits([_as_fit(solution.problem, solution.model)], no_tapers)

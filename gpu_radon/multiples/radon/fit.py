"""Fitting the panel of a batch, by whichever method the options name."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, ratio, to_host
from ...fitting.fitter import Fitter
from ...fitting.fourier import FourierTransform
from ...fitting.presets import AVO_TERMS, PRESETS, Recipe
from ...inversion import adaptive, grouped
from ...inversion.invert import settings_for
from ...inversion.methods import METHODS
from ...inversion.problem import Problem
from ...operators.avo import AvoRadon, polynomials
from . import taper
from .options import FOURIER_METHODS, Options
from .panel import Panel

_FOURIER_DAMPING = 0.01  # of the number of traces
_UNIT_RMS = 2.0  # of x cos 2φ over a disc, as the polynomials have


class Fit(NamedTuple):
    model: Array  # shaped as the panel
    predict: Callable[[Array], Array]  # turns such a model into data


class Fits(NamedTuple):
    """One fit, or several whose multiples are averaged, and what the first one's operator had."""

    all: list[Fit]
    tapers: np.ndarray  # (gathers,): the lengths of the outer mute's taper
    wavelets: np.ndarray | None = None  # (gathers, taps)
    amplitudes: np.ndarray | None = None  # (gathers, terms, traces, 1), with AVO


def _as_fit(problem: Problem, coefficients: Array) -> Fit:
    return Fit(problem.expand(coefficients), lambda model: problem.predict(problem.select(model)))


def _by_frequency(panel: Panel, offsets: np.ndarray, options: Options) -> Fit:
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
        geometry = fitter.t, offsets[g, alive], panel.parameters[g, :rows]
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


# Fits the data as if it had this fade, if any
Solver = Callable[[Recipe, Array | None], Fit]


def _alone(fitter: Fitter, problem: Problem) -> Solver:
    def solve(recipe: Recipe, fade: Array | None) -> Fit:
        faded = problem
        if fade is not None:
            faded = replace(problem, data=ratio(fitter.data, fade), weights=fitter.live * fade)
        state = adaptive.last(fitter.rounds(faded, recipe))
        return _as_fit(state.problem, state.model)

    return solve


def _together(panel: Panel, offsets: np.ndarray, members: list[np.ndarray]) -> Solver:
    fitter = panel.fitter
    op = panel.operator(offsets, [group[0] for group in members])

    def solve(recipe: Recipe, fade: Array | None) -> Fit:
        groups, smooth = fitter.groups(op, grouped.lane_table(members), recipe)
        if fade is not None:
            groups = groups._replace(data=ratio(groups.data, fade), weights=groups.weights * fade)
        model, solver = grouped.solve(
            fitter.backend, groups, panel.fitted(members), recipe.schedule, smooth
        )

        def predict(model: Array) -> Array:
            traces = solver.spread(model.reshape(len(model), -1, panel.t.size))
            return fitter.backend.convolve(traces, groups.wavelets)

        return Fit(model, predict)

    return solve


def _adaptive(
    panel: Panel, solve: Solver, since_mute: Callable[[], Array], options: Options
) -> Fits:
    fitter = panel.fitter
    recipe = options.recipe()

    def tapered(recipe: Recipe, lengths: np.ndarray) -> Fit:
        """With ramps of these lengths moved from the data into the operator."""
        if not lengths.any():
            return solve(recipe, None)
        fade = taper.fade(since_mute(), lengths, fitter.t)
        model, predict = solve(recipe, fade)
        return Fit(model, lambda model: predict(model) * fade)

    def misfits(periods: np.ndarray) -> np.ndarray:
        quick = PRESETS["default"].adapted(options.apexes is not None, avo=False)
        model, predict = tapered(quick, periods * fitter.periods)
        left = (fitter.data - predict(model)) * fitter.weights(quick)
        return to_host((left * left).sum(axis=(1, 2)))

    tapers = np.full(len(fitter.data), options.taper or 0.0)
    if recipe.find_taper and options.taper is None:
        tapers = taper.search(misfits, len(tapers)) * fitter.periods
    fits = [
        tapered(options.recipe(panel.thorough, **one), tapers) for one in ({}, *recipe.variants)
    ]
    return Fits(fits, tapers, fitter.wavelets(recipe.colour))


def fit(
    panel: Panel,
    offsets: np.ndarray,
    groups: list[np.ndarray],
    since_mute: Callable[[], Array],
    options: Options,
) -> Fits:
    """Fit the `groups`, which hold every gather; if there are none, fit each gather alone.

    `since_mute` counts the samples below the outer mute that the data came with.
    """
    fitter = panel.fitter
    no_tapers = np.zeros(len(offsets))
    if options.method in FOURIER_METHODS:
        return Fits([_by_frequency(panel, offsets, options)], no_tapers)

    if groups:
        return _adaptive(panel, _together(panel, offsets, groups), since_mute, options)

    op = panel.operator(offsets, slice(None))
    amplitudes = None
    if options.avo:
        basis = np.array([polynomials(x, AVO_TERMS) for x in fitter.distances(offsets)])
        # Damping the higher terms keeps them from imitating a wrong moveout.
        damping = options.recipe().avo_weight ** np.arange(AVO_TERMS)
        if panel.turns is not None:
            across = panel.turns * ratio(
                np.abs(offsets), np.abs(offsets).max(axis=1, keepdims=True)
            )
            across = across * basis[:, 0] * _UNIT_RMS
            basis = np.concatenate([basis, np.stack([across.real, across.imag], 1)], axis=1)
            damping = np.r_[damping, damping[[1, 1]]]
        amplitudes = (basis * damping[:, None])[..., None]
        op = AvoRadon(op, fitter.upload(amplitudes)[0])
    problem = fitter.problem(op, panel.fitted([]))
    if options.method == "adaptive":
        return _adaptive(panel, _alone(fitter, problem), since_mute, options)._replace(
            amplitudes=amplitudes
        )
    solve = METHODS[options.method][0]
    solution = solve(problem, settings_for(options.method, options.misfit, damping=options.damping))
    return Fits([_as_fit(solution.problem, solution.model)], no_tapers, None, amplitudes)

"""Where the coefficients of a batch lie, and which of them are fitted."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from math import prod

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core.arrays import Array, require_memory
from ...fitting.axes import even_rows
from ...fitting.fitter import Fitter
from ...fitting.moveout import Axis
from ...inversion.invert import WORKING_COPIES
from ...operators.base import Radon
from ...velocity.curve_set import CurveSet
from ...velocity.trend import Trend, curvature
from .options import Options


def _shared_rows(axes: list[Axis], nt: int) -> np.ndarray:
    """Rows that cover all the axes, at their usual step."""
    step = np.median([axis.curvatures[1] - axis.curvatures[0] for axis in axes])
    low = min(axis.curvatures[0] for axis in axes)
    high = max(axis.curvatures[-1] for axis in axes)
    return even_rows(step * np.floor(low / step) if low < 0 else low, high - step / 2, step, nt)


def _axes(
    fitter: Fitter, curves: CurveSet, groups: list[np.ndarray], options: Options
) -> list[Axis]:
    """The axis that suits each gather, with the rows of its group or the user's."""
    moveout, velocities = curves.moveout, curves.velocities
    recipe = options.recipe()
    axes = []
    for g, statistics in enumerate(fitter.statistics):
        velocity = np.full_like(fitter.t, np.inf) if velocities is None else velocities[g]
        axes.append(moveout.axis(fitter.t, curves.offsets[g], velocity, statistics, recipe))
    if options.parameters is not None:
        everything = np.full_like(fitter.t, -np.inf)
        rows = moveout.curvatures(options.parameters)
        return [axis._replace(curvatures=rows, lowest=everything) for axis in axes]
    for members in (group for group in groups if group.size > 1):
        rows = _shared_rows([axes[g] for g in members], fitter.t.size)
        for g in members:
            axes[g] = axes[g]._replace(curvatures=rows)
    return axes


@kernel
def _at_least(fitted: Reals, curvatures: Reals, lowest: Reals) -> None:
    gathers, planes, rows, nt = fitted.shape
    for g in prange(gathers):
        for plane in prange(planes):
            for r in prange(rows):
                for k in prange(nt):
                    fitted[g, plane, r, k] = 1.0 if curvatures[g, r] >= lowest[g, plane, k] else 0.0


class Panel:
    """Models are (gathers, planes, rows, nt). A plane is an apex, an AVO term, or both.

    Shorter axes are padded with rows that are never fitted.
    """

    def __init__(
        self, fitter: Fitter, curves: CurveSet, groups: list[np.ndarray], options: Options
    ) -> None:
        self.fitter = fitter
        self.curves = curves
        self.groups = groups  # they hold every gather
        self.axes = axes = _axes(fitter, curves, groups, options)
        self.moveout = options.moveout
        self.t = fitter.t
        self._apexes = options.apexes
        apexes = np.zeros(1) if options.apexes is None else options.apexes
        self.shifted = np.tile(apexes != 0, options.terms)[:, None, None]  # for each plane
        self.counts = np.array([axis.curvatures.size for axis in axes])
        self.shape = len(axes), self.shifted.size, int(self.counts.max()), self.t.size
        needed = WORKING_COPIES * (prod(self.shape) + fitter.data.size) * fitter.data.itemsize
        require_memory(needed, f"a Radon model of shape {self.shape}", fitter.backend.xp)
        self.curvatures = np.array([np.resize(axis.curvatures, self.shape[2]) for axis in axes])
        self.parameters = self.moveout.parameters(self.curvatures)
        self.primary = np.array([axis.primary for axis in axes])
        self.spread = np.array([axis.spread for axis in axes])

    def following(self, trends: Sequence[Trend]) -> Panel:
        """The same coefficients, read against other primaries."""
        other = copy(self)
        other.curves = replace(self.curves, trends=trends)
        if not self.moveout.flat:
            other.primary = np.array([curvature(trend, self.t) for trend in trends])
        return other

    def operator(self) -> Radon:
        """With one gather's curves for each group."""
        firsts = [group[0] for group in self.groups]
        rows = self.parameters[firsts], self._apexes, self.spread[firsts]
        where = self.fitter.data.dtype, self.fitter.backend_name
        return self.curves.shared(self.groups).operator(*rows, *where)

    def fitted(self) -> Array:
        """Zero for curves faster than any primary, and above the first live sample.

        There is one panel for each group, which holds what any of its gathers needs.
        """
        lowest = np.array([axis.lowest for axis in self.axes])[:, None, None]
        lowest_shifted = np.array([axis.lowest_shifted for axis in self.axes])[:, None, None]
        lowest = np.where(self.shifted, lowest_shifted, lowest)
        tops = [one.first.min() - one.period for one in self.fitter.statistics]
        lowest = np.where(self.t >= np.reshape(tops, (-1, 1, 1, 1)), lowest, np.inf)
        used = np.arange(self.shape[2]) < self.counts[:, None]
        rows = np.where(used, self.curvatures, np.nan)
        rows = rows[[members[0] for members in self.groups]]
        lowest = np.array([lowest[members].min(axis=0) for members in self.groups])
        fitted = self.fitter.empty(len(rows), *self.shape[1:])
        _at_least(fitted, rows, lowest[:, :, 0])
        return fitted

    def lag(self) -> Array:
        """Each coefficient's lag behind the primaries."""
        rows = self.curvatures[:, None, :, None]
        curves = self.primary[:, None, None], self.spread[:, None, None]
        return self.moveout.lag(*self.fitter.upload(self.t, rows, *curves))

    def relative_velocity(self) -> Array:
        """Each coefficient's velocity as a share of the primaries'. For hyperbolas only."""
        rows = self.curvatures[:, None, :, None]
        rows, primary = self.fitter.upload(rows, self.primary[:, None, None])
        return (primary / rows) ** 0.5

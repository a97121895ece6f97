"""The curves of a batch: the one place where velocities, η and ellipses become moveouts.

A row of a panel keeps its meaning, the stacking velocity or the curvature. An η bends its hyperbola
so that the two cross at an anchor offset (Alkhalifah and Tsvankin 1995), and an ellipse makes it
depend on the azimuth.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..fitting.batch import PreparedBatch
from ..fitting.moveout import MOVEOUTS, Moveout
from ..operators.banded import BandedRadon, band_centres
from ..operators.base import Radon
from ..signal.curve_stacks import CurveTable
from .bending import anchored
from .trend import Trend, curvature

# Seconds of τ that share a table. For η, bands of 0.06 and of 0.8 s separate as well. With
# ellipses, the rows at which the primaries end must not move by a period within one.
_ETA_BAND = 0.4
_ELLIPSE_BAND = 0.064


@dataclass(frozen=True)
class CurveSet:
    """All on the host. With a flat `moveout` and velocities, it describes the gathers after NMO."""

    t: np.ndarray
    offsets: np.ndarray  # (gathers, traces)
    azimuths: np.ndarray  # the same; NaN where unknown
    trends: Sequence[Trend]
    moveout: Moveout

    @classmethod
    def of(cls, batch: PreparedBatch, trends: Sequence[Trend], kind: str) -> CurveSet:
        return cls(batch.t, batch.offsets, batch.azimuths, trends, MOVEOUTS[kind])

    def take(self, gathers: Sequence[int]) -> CurveSet:
        trends = [self.trends[g] for g in gathers]
        index = list(gathers)
        return replace(
            self, offsets=self.offsets[index], azimuths=self.azimuths[index], trends=trends
        )

    def shared(self, groups: list[np.ndarray]) -> CurveSet:
        """One gather's for each group, with the median of the group's η and velocities."""
        firsts = self.take([group[0] for group in groups])
        trends = list(firsts.trends)
        for n, group in enumerate(groups):
            if group.size > 1 and (eta := trends[n].eta) is not None:
                own: list[Any] = [(self.trends[g].velocity, self.trends[g].eta) for g in group]
                found = [[np.interp(eta[0], *part) for part in both] for both in own]
                velocities, etas = np.median(found, axis=0)
                trends[n] = replace(trends[n], velocity=(eta[0], velocities), eta=(eta[0], etas))
        return replace(firsts, trends=trends)

    @property
    def velocities(self) -> np.ndarray | None:
        """(gathers, nt); None for gathers that came flat."""
        given = [trend.velocity for trend in self.trends if trend.velocity is not None]
        return np.array([np.interp(self.t, *one) for one in given]) if given else None

    @property
    def after_nmo(self) -> bool:
        """Whether it is our own NMO that has flattened the primaries."""
        return self.moveout.flat and self.trends[0].velocity is not None

    @property
    def elliptical(self) -> bool:
        return any(trend.ellipses for trend in self.trends)

    @property
    def directions(self) -> np.ndarray:
        """(gathers, traces): the u that an ellipse's w multiplies."""
        found = np.zeros(self.offsets.shape, complex)
        for g, trend in enumerate(self.trends):
            if trend.ellipses:
                found[g] = trend.ellipses.directions(self.azimuths[g])
        return found

    def trace_velocities(self) -> np.ndarray:
        """(gathers, traces, nt): the primaries' along each trace's azimuth."""
        velocities = self.velocities
        assert velocities is not None
        factors = np.ones((*self.offsets.shape, self.t.size))
        for g, trend in enumerate(self.trends):
            if trend.ellipses:
                factors[g] = trend.ellipses.factors(self.azimuths[g], self.t)
        return velocities[:, None] / np.sqrt(factors)

    def by_multiples(self) -> np.ndarray:
        """(gathers, traces): an order in which a multiple runs on from trace to trace."""
        places = np.tile(np.arange(self.offsets.shape[1]), (len(self.trends), 1))
        for g, (trend, offsets) in enumerate(zip(self.trends, self.offsets, strict=True)):
            if trend.ellipses:  # padding stays last
                distances = trend.ellipses.effective(offsets, self.azimuths[g], slow=True)
                places[g] = np.where(offsets == 0, np.inf, distances).argsort(kind="stable")
        return places

    def of_primaries(
        self, times: np.ndarray, curvatures: np.ndarray, limits: np.ndarray, bent: bool
    ) -> CurveTable:
        """One curve for each of the (gathers, cells). Only if `bent` does it have the trend's η."""
        ellipses, etas = np.zeros(times.shape, complex), np.zeros(times.shape)
        curvatures = curvatures.copy()
        for g, trend in enumerate(self.trends):
            if trend.ellipses and not self.after_nmo:
                ellipses[g] = trend.ellipses.of_primaries(times[g], curvatures[g])
            if bent and trend.eta is not None and not self.moveout.flat:
                etas[g] = np.interp(times[g], *trend.eta)
                scales = self._anchored(g, times[g].clip(trend.period), curvatures[g], etas[g])
                curvatures[g] *= scales
                ellipses[g] *= scales
        return CurveTable(*(one[..., None] for one in (curvatures, limits, ellipses, etas)))

    def _anchored(
        self, g: int, times: np.ndarray, curvatures: np.ndarray, etas: np.ndarray
    ) -> np.ndarray:
        return anchored(times, np.abs(self.offsets[g]).max() ** 2 * curvatures, self.t[-1], etas)

    def _etas(self, g: int, times: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Water is isotropic, so an event that stays in it is a hyperbola.

        The more of its time a multiple spends in the beds, the nearer it is to the primaries in
        velocity and in η.
        """
        trend = self.trends[g]
        assert trend.eta is not None
        sea = trend.water
        in_beds = (rows**-0.5 - sea) / np.maximum(curvature(trend, times) ** -0.5 - sea, 1e-3 * sea)
        return np.interp(times, *trend.eta) * in_beds.clip(0, 1)

    def _ellipses(
        self, g: int, times: np.ndarray, rows: np.ndarray, spread: np.ndarray
    ) -> np.ndarray:
        """(rows, times): w. After NMO, that of the parabolas that the hyperbolas have become."""
        ellipses = self.trends[g].ellipses
        assert ellipses is not None
        if not self.after_nmo:
            return ellipses.at(times, rows)
        primary = curvature(self.trends[g], times)
        lengths = 2 * np.sqrt(times**2 + primary * np.interp(times, self.t, spread) / 2)
        before = ellipses.at(times, primary + rows * lengths)
        return (before - primary * ellipses.shape(times)) / lengths

    def _moveouts(
        self,
        g: int,
        times: np.ndarray,
        rows: np.ndarray,
        apexes: np.ndarray,
        spread: np.ndarray,
        table: np.ndarray,
    ) -> None:
        """Fill one gather's `table`, (apexes, rows, bands, traces)."""
        trend, x, real = self.trends[g], self.offsets[g], table.dtype
        table[:] = (rows[..., None] * (x - apexes[:, None, None, None]) ** 2).astype(real)
        if trend.ellipses:
            turns = x**2 * trend.ellipses.directions(self.azimuths[g])
            shapes = self._ellipses(g, times, rows, spread)
            parts = np.stack([shapes.real, shapes.imag], -1).astype(real).reshape(-1, 2)
            table += (parts @ np.stack([turns.real, turns.imag]).astype(real)).reshape(
                table.shape[1:]
            )
            if not self.moveout.flat:
                table.clip(0, out=table)
        if trend.eta is not None and not self.moveout.flat:
            etas = self._etas(g, times, rows)
            table *= self._anchored(g, times, rows, etas)[..., None].astype(real)
            straight = table + (times[:, None] ** 2).astype(real)
            table *= straight / (straight + (2 * etas[..., None]).astype(real) * table)

    def operator(
        self,
        parameters: np.ndarray,
        apexes: np.ndarray | None,
        spread: np.ndarray,
        dtype: DTypeLike,
        backend: str,
    ) -> Radon:
        """The transform for (gathers, rows) `parameters`. `spread` is as in `Axis`."""
        bent = any(trend.eta is not None and trend.eta[1].any() for trend in self.trends)
        if not self.elliptical and (self.moveout.flat or not bent):
            plain: Any = self.moveout.operator
            return plain(self.t, self.offsets, parameters, apexes, dtype=dtype, backend=backend)
        band = _ELLIPSE_BAND if self.elliptical else _ETA_BAND
        times = band_centres(self.t, int(np.ceil(np.ptp(self.t) / band)))
        shifts = np.zeros(1) if apexes is None else apexes
        shape = len(parameters), shifts.size, parameters.shape[1], times.size, self.offsets.shape[1]
        table = np.empty(shape, dtype)
        for g, rows in enumerate(self.moveout.curvatures(parameters)):
            self._moveouts(g, times, rows[:, None], shifts, spread[g], table[g])
        return BandedRadon(self.t, table, not self.moveout.flat, dtype, backend)

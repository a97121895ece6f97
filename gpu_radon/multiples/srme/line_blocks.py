"""A straight line in blocks of stations."""

from copy import copy
from dataclasses import replace

import numpy as np

from ...operators.filters import ramp
from . import inspection, strengths
from .blocks import APERTURE, SAMPLED, Blocks, Floors, Runner
from .geometry import Line
from .grid import Grid, LineSummary
from .interpolation import NEIGHBOURS
from .regularising import BRIDGED, Shots
from .strengths import Strengths

STATIONS = 64  # in a block: enough for efficient products, and about 30 shots

_LONG_STREAMER = 30  # wavelengths; a shorter one lacks the aperture for low frequencies


class LineBlocks(Blocks[Line]):
    powers = 0.0, 0.5  # of a line source and of a point source

    def _sample_gathers(self) -> np.ndarray:
        """CMPs as a table of traces, from the parts of the line with the most fold."""
        line = self.line
        traces = np.concatenate(line.members)
        sources = np.repeat(line.positions, [m.size for m in line.members])
        bins = ((sources - line.offsets[traces] / 2) / line.shot_spacing + 0.25) // 1
        values, folds = np.unique(bins, return_counts=True)
        full = values[folds >= 0.8 * folds.max()]
        chosen = np.unique(full[np.linspace(0, full.size - 1, SAMPLED).astype(int)])
        table = np.full((chosen.size, folds.max()), -1)
        for row, value in zip(table, chosen, strict=True):
            members = traces[bins == value]
            row[: members.size] = members[line.offsets[members].argsort(kind="stable")]
        return table

    def _strengths(self, amplitudes: np.ndarray) -> Strengths:
        return strengths.find(self.line, amplitudes)

    def _settle(self, found: Floors, run: Runner) -> None:
        line, period = self.line, self.summary.period
        floors = found.times if found.stated else inspection.steadied(found.times, period)
        self.floors = np.interp(line.positions, line.positions[self.whole], floors)
        how = found.silent, found.echoes, self.recording.interval, period
        self.periods = inspection.water_periods(floors, *how)
        self.bridged = BRIDGED * line.shot_spacing
        self._lay_out(self.summary)

    def recorded(self, shots: np.ndarray) -> Shots:
        return super().recorded(shots)._replace(positions=self.line.positions[shots])

    def floors_at_receivers(self, shots: np.ndarray) -> np.ndarray:
        line = self.line
        receivers = line.positions[shots, None] - line.offsets[line.traces(shots)]
        return np.interp(receivers, line.positions, self.floors)

    def _lay_out(self, seen: LineSummary) -> None:
        self.grid = Grid.of(self.line, seen, self.recording.t, self.floors.max(), self._backend)
        numbers = (self.line.positions / self.grid.step // STATIONS).astype(int)
        self.shots = {int(n): np.flatnonzero(numbers == n) for n in np.unique(numbers)}
        self.block_of = numbers

    def coarser(self) -> "LineBlocks":
        """For the lower half of the band, where that serves: it takes a fraction of the work."""
        seen, other = self.summary, copy(self)
        if self.line.reach > _LONG_STREAMER * self.grid.wavelength:
            other._lay_out(replace(seen, strong=seen.strong / 2, faint=seen.faint / 2))
        return other

    def around(self, block: int) -> np.ndarray:
        """The shots that a block's stations are interpolated from; none if all are far."""
        positions = self.line.positions[self.whole]
        first, last = self.grid.step * STATIONS * np.array([block, block + 1])
        faded = self.bridged + self.grid.outside * self.grid.step
        if not ((positions > first - faded) & (positions < last + faded)).any():
            return self.whole[:0]
        gap = self.line.nearest / 2
        low, high = positions.searchsorted([first - self.line.split * gap, last + gap])
        return self.whole[max(low - NEIGHBOURS // 2, 0) : high + NEIGHBOURS // 2]

    def periods_at(self, stations: range) -> np.ndarray:
        """The water's two-way time at every half step."""
        if self.periods is None:
            return np.zeros(0)
        places = self.grid.step * (stations.start + np.arange(2 * len(stations) - 1) / 2)
        midpoints = self.line.positions[self.whole] - (not self.line.split) * self.line.nearest / 2
        return np.interp(places, midpoints, self.periods)

    def coverage(self, shots: np.ndarray) -> np.ndarray:
        """(shots, channels): one where there are shots all the way from source to receiver."""
        positions = self.line.positions[self.whole]
        lacking = (np.diff(positions) - 2 * self.bridged).clip(0)
        lacking_before = np.r_[0, lacking.cumsum()]
        sources = self.line.positions[shots, None]
        offsets = self._offsets(self.line.traces(shots))
        ends = np.sort(np.broadcast_arrays(sources, sources - np.nan_to_num(offsets)), axis=0)
        missing = np.ptp(np.interp(ends, positions, lacking_before), axis=0)
        missing += (positions[0] - ends[0]).clip(0) + (ends[1] - positions[-1]).clip(0)
        formed = (offsets >= self.grid.step * self.grid.wanted.start) & (
            offsets <= self.grid.step * self.grid.offsets
        )
        return formed * ramp(missing, APERTURE * self.grid.wavelength, 0)

"""A survey in tiles of shots, and its midpoints in squares of cells."""

from copy import copy
from dataclasses import replace
from math import ceil

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ....operators.filters import ramp
from ....velocity.prior import NEIGHBOURS, WaterLayer
from .. import inspection
from ..blocks import APERTURE, SAMPLED, Blocks, Floors, Runner
from ..geometry import FEWEST_CHANNELS
from ..grid import Grid, LineSummary
from ..strengths import Strengths
from . import sea_floor, strengths
from .geometry import Area, as_points
from .volume import Layout

_CMP_FOLD = 48  # nearest midpoints, that stand for a CMP
_NEAR_SHARE = 0.2  # of a shot's traces, on which the sea floor is picked
_LATEST = 1.5  # times the sampled CMPs' sea floor
_SHOTS_AT_ONCE = 32

# In the shortest wavelengths that matter
_CELL = 0.7  # between midpoints; the sea floor's dip is allowed for within a cell
_OFFSET_STEP = 0.4
_ALONG, _ACROSS = 0.5, 0.65  # between bounce points; waves are steeper along the streamer

_HIGHEST = 1.15  # times their frequency; above it the interpolation is a guess

_FRESNEL_ZONES = 2.2  # of the first multiple, to each side
_BY_DIP = 2.0  # times the depth and the dip: so far uphill do deeper multiples bounce
_BEYOND = 0.7  # of the aperture, behind the source and past the receiver
_USUAL_GAPS = 2.0  # times the usual distance from a receiver to the nearest shot


class Tiles(Blocks[Area]):
    powers = 0.0, 0.0
    dense = False

    def _sample_gathers(self) -> np.ndarray:
        area = self.line
        traces = np.concatenate(area.members)
        tree = KDTree(as_points(area.midpoints(traces)))
        shots = np.linspace(0, len(area.members) - 1, 3 * SAMPLED).astype(int)
        centres = area.midpoints(np.array([area.members[s][0] for s in shots]))
        table = traces[tree.query(as_points(centres), min(_CMP_FOLD, traces.size))[1]]
        # At a line's end a bin has only near offsets.
        table = table[
            np.sort(np.ptp(area.offsets[table], axis=1).argsort(kind="stable")[-SAMPLED:])
        ]
        return np.take_along_axis(table, area.offsets[table].argsort(axis=1, kind="stable"), 1)

    def _strengths(self, amplitudes: np.ndarray) -> Strengths:
        return strengths.find(self.line, amplitudes)

    def _picks(self, run: Runner) -> tuple[np.ndarray, np.ndarray]:
        """Midpoints of near traces, and the onset of the sea floor's reflection there."""
        area, seen = self.line, self.summary
        table = area.traces(self.whole)
        table = table[:, : max(ceil(_NEAR_SHARE * table.shape[1]), FEWEST_CHANNELS // 2)]
        table = np.where(self._sound[table], table, -1)
        crossings = self._offsets(table) / seen.water
        end = np.hypot(_LATEST * seen.floor, np.nanmax(crossings)) + 4 * seen.period
        samples = int(min(end, self.recording.t[-1]) / self.recording.interval)
        parts = [slice(n, n + _SHOTS_AT_ONCE) for n in range(0, len(table), _SHOTS_AT_ONCE)]
        how = self.recording.interval, seen.period
        jobs = (
            (sea_floor.picks, self.recording.table(table[n])[..., :samples], crossings[n], *how)
            for n in parts
        )
        *both, own = np.concatenate(list(run(jobs, "mapping the sea floor", len(parts))), axis=1)
        # The pulse is the survey's, so its sign and the delay of its peak are too.
        peaks = both[int(np.nanmedian(own[:, 1]) < 0)]
        onsets = peaks - np.nanmedian(peaks - np.hypot(own[:, :1], crossings))
        found = onsets > crossings
        return area.midpoints(table[found]), np.sqrt(onsets[found] ** 2 - crossings[found] ** 2)

    def _settle(self, found: Floors, run: Runner) -> None:
        area, seen = self.line, self.summary
        self._shot_tree = KDTree(as_points(area.sources[self.whole]))
        places, floors = (
            (area.sources[self.whole], found.times) if found.stated else self._picks(run)
        )
        ends = np.concatenate(area.ends(np.concatenate(area.members)))
        low, high = (complex(f(ends.real), f(ends.imag)) for f in (np.min, np.max))
        cell = _CELL * seen.water / seen.strong
        self.surface = sea_floor.through(places, floors, (low, high), cell, seen.period)
        self.floors = self.surface.at(area.sources)
        self._find_periods(found)
        self.shots = {int(n): np.flatnonzero(area.tiles == n) for n in np.unique(area.tiles)}
        self.block_of = area.tiles

        depth = seen.water * float(np.median(self.floors)) / 2
        by_dip = _BY_DIP * depth * self.surface.steepest(seen.water)
        zone = np.sqrt(seen.water * seen.period * depth)
        self.aperture = self.stated.aperture or float(_FRESNEL_ZONES * zone + by_dip)
        gaps = self._shot_tree.query(as_points(ends[ends.size // 2 :: max(ends.size // 2000, 1)]))
        self._bridged = _USUAL_GAPS * max(float(np.median(gaps[0])), area.shot_spacing)
        self._lay_out(seen)

    def _find_periods(self, found: Floors) -> None:
        """The echo's lag differs from the onset by the pulse's delay, which is the survey's."""
        interval, period = self.recording.interval, self.summary.period
        floors = self.surface.at(self.line.midpoints(self.line.traces(self.whole)[:, 0]))
        usual = np.median(floors, keepdims=True)
        lags = np.arange(found.echoes.shape[1]) + (floors - usual)[:, None] / interval
        rows = np.broadcast_to(np.arange(floors.size)[:, None], lags.shape)
        echo = ndimage.map_coordinates(found.echoes, [rows, lags], order=1).mean(axis=0)
        own = inspection.water_periods(usual, True, echo[None], interval, period)
        self.echo_lag = 0.0 if own is None else float(own[0] - usual[0])
        self.periods = None if own is None else self.floors + self.echo_lag

    def _lay_out(self, seen: LineSummary) -> None:
        shortest = seen.water / seen.strong
        seen = replace(seen, faint=min(seen.faint, _HIGHEST * seen.strong))
        self.grid = Grid.over_area(seen, self.recording.t, _ALONG * shortest, self._backend)
        beyond = _BEYOND * self.aperture
        longest = self.line.reach + beyond
        self.layout = Layout(
            cell=_CELL * shortest,
            step=_OFFSET_STEP * shortest,
            offsets=ceil(longest / (_OFFSET_STEP * shortest)) + 1,
            along=_ALONG * shortest,
            across=_ACROSS * shortest,
            beyond=beyond,
            aperture=self.aperture,
        )

    def coarser(self) -> "Tiles":
        seen, other = self.summary, copy(self)
        other._lay_out(replace(seen, strong=seen.strong / 2, faint=seen.faint / 2))
        return other

    def sound(self, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The traces of these shots that can be used, and the shot and the channel of each."""
        table = self.line.traces(shots)
        rows, channels = np.nonzero(self._sound[table])
        return table[rows, channels], shots[rows], channels

    def floors_at_receivers(self, shots: np.ndarray) -> np.ndarray:
        return self.surface.at(self.line.ends(self.line.traces(shots))[1])

    def coverage(self, shots: np.ndarray) -> np.ndarray:
        """Only where shots were fired are there near offsets, which every multiple involves."""
        table = self.line.traces(shots)
        sources, receivers = self.line.ends(table)
        places = as_points(np.array([receivers, (sources + receivers) / 2]))
        lacking = self._shot_tree.query(places)[0].max(axis=0) - self._bridged
        return (table >= 0) * ramp(lacking, APERTURE * self.grid.wavelength, 0)

    def layer_under(self, traces: np.ndarray) -> WaterLayer:
        zero = self.recording.time_zero * self.recording.interval
        floor = zero + float(self.surface.at(self.line.midpoints(traces)).mean())
        return WaterLayer(floor, NEIGHBOURS, zero, NEIGHBOURS, certain=True, repeats=True)

    def in_words(self) -> str:
        return f" in 3-D, within {self.aperture:,.0f} of the offsets' unit to each side,"

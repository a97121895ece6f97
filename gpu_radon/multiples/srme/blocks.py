"""A line in blocks of stations: what each block holds, and what is known of it."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...operators.filters import ramp
from . import inspection, strengths
from .geometry import FEWEST_CHANNELS, FEWEST_SHOTS, WITHOUT, Line
from .grid import Grid, LineSummary
from .interpolation import NEIGHBOURS
from .recording import Recording, Stated
from .regularising import BRIDGED, Shots
from .strengths import Strengths

STATIONS = 64  # in a block: enough for efficient products, and about 30 shots

_SAMPLED = 9  # CMPs that give the line's band and time zero
_SHOTS_AT_ONCE = 16  # of the first look
_PARTIAL = 0.5  # of the usual number of sound traces; a shot with fewer only receives multiples
_WELL_COVERED = 0.7  # of the best block
_LONG_STREAMER = 30  # wavelengths; a shorter one lacks the aperture for low frequencies
_APERTURE = 3  # wavelengths of line without shots, over which a trace's prediction fades

Job = tuple[Any, ...]  # a function and its arguments
Runner = Callable[[Iterable[Job], str, int], Iterator[Any]]  # jobs, what they do, and their count


def _sample_gathers(line: Line) -> np.ndarray:
    """CMPs as a table of traces, from the parts of the line with the most fold."""
    traces = np.concatenate(line.members)
    sources = np.repeat(line.positions, [m.size for m in line.members])
    bins = ((sources - line.offsets[traces] / 2) / line.shot_spacing + 0.25) // 1
    values, folds = np.unique(bins, return_counts=True)
    full = values[folds >= 0.8 * folds.max()]
    chosen = np.unique(full[np.linspace(0, full.size - 1, _SAMPLED).astype(int)])
    table = np.full((chosen.size, folds.max()), -1)
    for row, value in zip(table, chosen, strict=True):
        members = traces[bins == value]
        row[: members.size] = members[line.offsets[members].argsort(kind="stable")]
    return table


class Blocks:
    """Making one reads the whole line once, and refuses one that cannot be predicted."""

    def __init__(
        self, line: Line, recording: Recording, run: Runner, backend: str, stated: Stated
    ) -> None:
        self.line = line
        self.stated = stated
        self._backend = backend
        table = _sample_gathers(line)
        given = recording.table(table), recording.t, self._offsets(table), stated.delay, backend
        (seen,) = run([(inspection.summarise, *given)], "looking at the line", 1)
        self.summary = seen
        recording = recording.fired_at(seen.time_zero)

        count = len(line.members)
        parts = np.array_split(np.arange(count), -(-count // _SHOTS_AT_ONCE))
        tables = [line.traces(part) for part in parts]
        t = recording.t
        jobs = (
            (inspection.inspect, recording.table(table), t, self._offsets(table), seen, backend)
            for table in tables
        )
        found = list(run(jobs, "finding the sea floor", len(parts)))
        self.checksums = np.array([one.checksum for one in found])
        amplitudes = np.zeros(line.offsets.size + 1)  # the last is for padding
        for table, one in zip(tables, found, strict=True):
            amplitudes[table] = one.amplitudes
        self._sound = amplitudes > 0
        used = self._sound[:-1] & (line.split | (line.offsets >= 0))
        counts = np.array([used[m].sum() for m in line.members])
        enough = max(_PARTIAL * np.quantile(counts, 0.9), FEWEST_CHANNELS)
        self.whole = np.flatnonzero(counts >= enough)  # the shots that the wavefield is made of
        if self.whole.size < FEWEST_SHOTS:
            raise InputError(f"fewer than {FEWEST_SHOTS} shots have live traces enough; {WITHOUT}")

        floors, silent, echoes, level = (
            np.concatenate([getattr(one, name) for one in found])[self.whole]
            for name in ("floors", "silent", "echoes", "level")
        )
        self.has_agc = bool(level.mean() > 0.5)
        self.strengths = Strengths(np.ones(line.offsets.size), 0.0, 0.0)
        if stated.scalars is not None:
            self.strengths = self.strengths._replace(scalars=stated.scalars)
        elif not self.has_agc:
            self.strengths = strengths.find(line, amplitudes)
        self.recording = replace(recording, scalars=seen.peak * self.strengths.scalars)

        if silent.mean() > 0.5:  # the others have taken the direct wave's tail for it
            floors = np.where(silent, floors, np.nan)
        floors = inspection.steadied(floors, seen.period)
        if stated.depths is not None:
            floors, silent = 2 * stated.depths[self.whole] / seen.water, np.ones_like(silent)
        self.floors = np.interp(line.positions, line.positions[self.whole], floors)
        self.periods = inspection.water_periods(
            floors, silent.mean() > 0.5, echoes, recording.interval, seen.period
        )
        self.bridged = BRIDGED * line.shot_spacing
        self._lay_out(seen)

    def _lay_out(self, seen: LineSummary) -> None:
        self.grid = Grid.of(self.line, seen, self.recording.t, self.floors.max(), self._backend)
        numbers = (self.line.positions / self.grid.step // STATIONS).astype(int)
        self.shots = {int(n): np.flatnonzero(numbers == n) for n in np.unique(numbers)}
        self.block_of = numbers

    def coarser(self) -> "Blocks":
        """For the lower half of the band, where that serves: it takes a fraction of the work."""
        seen, other = self.summary, copy(self)
        if self.line.reach > _LONG_STREAMER * self.grid.wavelength:
            other._lay_out(replace(seen, strong=seen.strong / 2, faint=seen.faint / 2))
        return other

    def fullest(self, count: int) -> list[int]:
        """So many blocks, spread along the line, of those that are best covered."""
        cover = {n: self.coverage(shots).sum() for n, shots in self.shots.items()}
        good = [n for n in cover if cover[n] >= _WELL_COVERED * max(cover.values())]
        return sorted({good[len(good) * (2 * n + 1) // (2 * count)] for n in range(count)})

    def _offsets(self, traces: np.ndarray) -> np.ndarray:
        return np.where(traces >= 0, self.line.offsets[traces], np.nan)

    def recorded(self, shots: np.ndarray) -> Shots:
        """With zeros for the traces that are not sound."""
        traces = self.line.traces(shots)
        data = self.recording.table(np.where(self._sound[traces], traces, -1))
        return Shots(data, self._offsets(traces), self.line.positions[shots], self.floors[shots])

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
        return formed * ramp(missing, _APERTURE * self.grid.wavelength, 0)

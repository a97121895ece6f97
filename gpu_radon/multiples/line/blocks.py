"""A line in blocks of stations: what each block holds, and what is known of it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...operators.filters import ramp
from . import sounding
from .blending import NEIGHBOURS
from .geometry import FEWEST_CHANNELS, FEWEST_SHOTS, WITHOUT, Line
from .grid import Grid
from .regularising import BRIDGED, Shots

STATIONS = 64  # in a block: enough for efficient products, and about 30 shots

_SAMPLED = 5  # CMPs that give the line's character
_SHOTS_AT_ONCE = 16  # of the first look
_PARTIAL = 0.5  # of the usual number of sound traces; a shot with fewer only receives multiples
_APERTURE = 3  # wavelengths of line without shots, over which a trace's prediction fades

Job = tuple[Any, ...]  # a function and its arguments
Runner = Callable[[Iterable[Job], str, int], Iterator[Any]]  # jobs, what they do, and their count


def shifted(traces: np.ndarray, by: int, samples: int) -> np.ndarray:
    """The traces this many samples later, cut or padded to a length."""
    moved = np.zeros((len(traces), samples), np.float32)
    kept = traces[:, max(-by, 0) : max(samples - by, 0)]
    moved[:, max(by, 0) :][:, : kept.shape[1]] = kept
    return moved


class Recording(NamedTuple):
    """A line's samples. `read` takes trace numbers, and gives finite float32 traces on `t`."""

    t: np.ndarray  # from zero
    read: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(
        cls, read: Callable[[np.ndarray], np.ndarray], late: int, samples: int, interval: float
    ) -> "Recording":
        """For traces that start `late` samples after time zero."""
        if late + samples < 2:
            raise InputError("the record ends before time zero; check the delay")
        t = interval * np.arange(late + samples)
        return cls(t, lambda traces: shifted(read(traces), late, t.size))

    def table(self, traces: np.ndarray) -> np.ndarray:
        """The traces of a table of numbers, with zeros for −1."""
        data = np.zeros((*traces.shape, self.t.size), np.float32)
        if (traces >= 0).any():
            data[traces >= 0] = self.read(traces[traces >= 0])
        return data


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
        self,
        line: Line,
        recording: Recording,
        run: Runner,
        backend: str,
        depths: np.ndarray | None = None,
    ) -> None:
        """`depths` are the water's under each shot, if they are stated."""
        self.line = line
        self.recording = recording
        t = recording.t
        table = _sample_gathers(line)
        job = sounding.character, recording.table(table), t, self._offsets(table), backend
        (seen,) = run([job], "looking at the line", 1)
        self.peak = seen.peak

        count = len(line.members)
        parts = np.array_split(np.arange(count), -(-count // _SHOTS_AT_ONCE))
        tables = [line.traces(part) for part in parts]
        jobs = (
            (sounding.sound, recording.table(table), t, self._offsets(table), seen, backend)
            for table in tables
        )
        found = list(run(jobs, "finding the sea floor", len(parts)))
        self.checksums = np.array([one.checksum for one in found])
        self._sound = np.zeros(line.offsets.size + 1, bool)  # the last is for padding
        for table, one in zip(tables, found, strict=True):
            self._sound[table[one.sound]] = True
        counts = np.array([(self._sound[m] & (line.offsets[m] >= 0)).sum() for m in line.members])
        enough = max(_PARTIAL * np.quantile(counts, 0.9), FEWEST_CHANNELS)
        self.whole = np.flatnonzero(counts >= enough)  # the shots that the wavefield is made of
        if self.whole.size < FEWEST_SHOTS:
            raise InputError(f"fewer than {FEWEST_SHOTS} shots have live traces enough; {WITHOUT}")

        floors, silent, echoes = (
            np.concatenate([getattr(one, name) for one in found])[self.whole]
            for name in ("floors", "silent", "echoes")
        )
        floors = sounding.steadied(floors, seen.period)
        if depths is not None:
            floors, silent = 2 * depths[self.whole] / seen.water, np.ones_like(silent)
        self.floors = np.interp(line.positions, line.positions[self.whole], floors)
        self.grid = Grid.of(line, seen, t, floors.max(), backend)
        self.periods = sounding.water_periods(
            floors, silent.mean() > 0.5, echoes, self.grid.interval, seen.period
        )
        self.bridged = BRIDGED * line.shot_spacing
        numbers = (line.positions / self.grid.step // STATIONS).astype(int)
        self.shots = {int(n): np.flatnonzero(numbers == n) for n in np.unique(numbers)}
        self.block_of = numbers

    def _offsets(self, traces: np.ndarray) -> np.ndarray:
        return np.where(traces >= 0, self.line.offsets[traces], np.nan)

    def recorded(self, shots: np.ndarray) -> Shots:
        """With zeros for the traces that are not sound."""
        traces = self.line.traces(shots)
        data = self.recording.table(np.where(self._sound[traces], traces, -1)) / self.peak
        return Shots(data, self._offsets(traces), self.line.positions[shots], self.floors[shots])

    def around(self, block: int) -> np.ndarray:
        """The shots that a block's stations are interpolated from; none if all are far."""
        positions = self.line.positions[self.whole]
        first, last = self.grid.step * STATIONS * np.array([block, block + 1])
        faded = self.bridged + self.grid.outside * self.grid.step
        if not ((positions > first - faded) & (positions < last + faded)).any():
            return self.whole[:0]
        low, high = positions.searchsorted([first, last + self.line.nearest / 2])
        return self.whole[max(low - NEIGHBOURS // 2, 0) : high + NEIGHBOURS // 2]

    def periods_at(self, stations: range) -> np.ndarray:
        """The water's two-way time at every half step."""
        if self.periods is None:
            return np.zeros(0)
        places = self.grid.step * (stations.start + np.arange(2 * len(stations) - 1) / 2)
        midpoints = self.line.positions[self.whole] - self.line.nearest / 2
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

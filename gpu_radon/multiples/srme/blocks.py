"""A survey in blocks of shots: what each block holds, and what is known of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ...core.errors import InputError
from ...velocity.prior import WaterLayer
from . import inspection
from .geometry import FEWEST_CHANNELS, FEWEST_SHOTS, WITHOUT, Spread
from .grid import Grid
from .recording import Recording, Stated
from .regularising import Shots
from .strengths import Strengths

SAMPLED = 9  # CMPs that give the survey's band and time zero
APERTURE = 3  # wavelengths without shots, over which a trace's prediction fades

_SHOTS_AT_ONCE = 16  # of the first look
_PARTIAL = 0.5  # of the usual number of sound traces; a shot with fewer only receives multiples
_WELL_COVERED = 0.7  # of the best block

Job = tuple[Any, ...]  # a function and its arguments
Runner = Callable[[Iterable[Job], str, int], Iterator[Any]]  # jobs, what they do, and their count
Geometry = TypeVar("Geometry", bound=Spread)


class Floors(NamedTuple):
    """What the whole shots show of the sea floor."""

    times: np.ndarray  # NaN where it was not seen
    silent: bool  # whether the water above it is, so that it is surely the sea floor
    stated: bool
    echoes: np.ndarray  # (shots, lags)


class Blocks(ABC, Generic[Geometry]):
    """Making one reads the whole survey once, and refuses one that cannot be predicted."""

    powers: tuple[float, float]  # of t: the least and the most that an ungained survey needs
    dense = True  # whether near offsets were recorded at every bounce point
    grid: Grid
    shots: dict[int, np.ndarray]  # each block's, which have consecutive numbers
    block_of: np.ndarray
    floors: np.ndarray  # under each shot
    periods: np.ndarray | None  # of the water, if it reverberates

    def __init__(
        self, line: Geometry, recording: Recording, run: Runner, backend: str, stated: Stated
    ) -> None:
        self.line = line
        self.stated = stated
        self._backend = backend
        table = self._sample_gathers()
        given = recording.table(table), recording.t, self._offsets(table), stated.delay, backend
        (seen,) = run([(inspection.summarise, *given)], "a first look", 1)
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
            self.strengths = self._strengths(amplitudes)
        self.recording = replace(recording, scalars=seen.peak * self.strengths.scalars)

        if silent.mean() > 0.5:  # the others have taken the direct wave's tail for it
            floors = np.where(silent, floors, np.nan)
        if stated.depths is not None:
            floors, silent = 2 * stated.depths[self.whole] / seen.water, np.ones_like(silent)
        self._settle(Floors(floors, silent.mean() > 0.5, stated.depths is not None, echoes), run)

    @abstractmethod
    def _sample_gathers(self) -> np.ndarray:
        """CMPs as a table of traces, from the parts of the survey with the most fold."""

    @abstractmethod
    def _strengths(self, amplitudes: np.ndarray) -> Strengths: ...

    @abstractmethod
    def _settle(self, found: Floors, run: Runner) -> None:
        """Find the sea floor, the grid and the blocks."""

    @abstractmethod
    def coarser(self) -> Self:
        """A copy that takes less work, for trying out gains."""

    @abstractmethod
    def floors_at_receivers(self, shots: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def coverage(self, shots: np.ndarray) -> np.ndarray:
        """(shots, channels): from zero where a trace cannot be predicted, to one."""

    def layer_under(self, traces: np.ndarray) -> WaterLayer | None:
        """For the gather of these traces, if the survey knows it better than the gather can."""
        return None

    def in_words(self) -> str:
        """How the multiples are predicted, if that needs saying."""
        return ""

    def fullest(self, count: int) -> list[int]:
        """So many blocks, spread over the survey, of those that are best covered."""
        cover = {n: self.coverage(shots).sum() for n, shots in self.shots.items()}
        good = [n for n in cover if cover[n] >= _WELL_COVERED * max(cover.values())]
        return sorted({good[len(good) * (2 * n + 1) // (2 * count)] for n in range(count)})

    def _offsets(self, traces: np.ndarray) -> np.ndarray:
        return np.where(traces >= 0, self.line.offsets[traces], np.nan)

    def recorded(self, shots: np.ndarray) -> Shots:
        """With zeros for the traces that are not sound."""
        traces = self.line.traces(shots)
        data = self.recording.table(np.where(self._sound[traces], traces, -1))
        return Shots(data, self._offsets(traces), 0.0 * shots, self.floors[shots])

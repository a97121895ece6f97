"""Predicting the multiples of a file's line, ahead of the work on its gathers."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from cpu_fallback import blas

from ..cuda import faults
from ..errors import InputError
from ..io import geometry
from ..io.gathers import GatherFile, reread
from ..io.keys import COMPONENT
from ..multiples.line.blocks import Blocks, Job, Recording, Runner, shifted
from ..multiples.line.geometry import WITHOUT, Line, locate
from ..multiples.line.passes import POINT_SOURCE, Prediction, is_complete, least_room
from .cluster import Future, Pool, turn_on
from .plan import Plan
from .resume.shelf import FolderShelf, shelf_name
from .resume.store import Store
from .tasks import Predicted

_AHEAD = 1  # jobs beyond one for each worker; they are large
_AROUND = 2  # streamer lengths of shots to each side of the chosen gathers
_SAME_LENGTH = 0.05  # of an offset
_USELESS = 0.02  # of the energy; so much can be explained by chance


def _ends(source: GatherFile) -> geometry.Ends:
    fields = source.reader.columns(list(geometry.FIELDS))
    as_lengths = geometry.ends(fields | {"counit": 0 * fields["counit"]})
    # Some files call lengths degrees. Their offsets then give them away.
    offsets = np.abs(source.reader.offsets)
    agree = np.abs(np.abs(as_lengths.vectors) - offsets) < _SAME_LENGTH * offsets
    return as_lengths if agree.mean() > 0.5 else geometry.ends(fields)


def line_of(source: GatherFile, chosen: np.ndarray | None = None) -> Line:
    """The shots of the file or, with `chosen` gathers, those that their multiples involve."""
    reader = source.reader
    ends = _ends(source)
    lengths = np.abs(ends.vectors)
    distances = np.abs(reader.offsets)
    placed = ends.usable & ~reader.index.dead & ((ends.midpoints != 0) | (lengths > 0))
    # Coordinates may be in another unit than the offsets, or lack their scalar.
    stated = placed & (lengths > 0) & (distances > 0)
    scale = np.median(distances[stated] / lengths[stated]) if stated.any() else 1.0
    sources = (ends.midpoints - ends.vectors / 2) * scale
    if chosen is not None and (inside := placed[traces := reader.index.traces_of(chosen)]).any():
        own = sources[traces[inside]]
        radius = np.abs(own - own.mean()).max() + _AROUND * np.quantile(distances[placed], 0.99)
        placed &= np.abs(sources - own.mean()) <= radius
    return locate(sources, ends.vectors * scale, placed)


def can_be_predicted(source: GatherFile) -> bool:
    try:
        line_of(source)
    except InputError:
        return False
    return True


def _shot_depths(plan: Plan, line: Line) -> np.ndarray | None:
    """The water's depth under each shot, if the user stated it."""
    depth = plan.task.water_depth
    if not isinstance(depth, str):
        return None if depth is None else np.full(line.positions.size, depth)
    nearest = np.array([m[np.abs(line.offsets[m]).argmin()] for m in line.members])
    depths = plan.source.reader.water_depths(nearest)
    stated = depths.any(axis=1)
    if not stated.any():
        return None
    means = depths[stated].sum(axis=1) / (depths[stated] > 0).sum(axis=1)
    return np.interp(line.positions, line.positions[stated], means)


def with_cmps(source: GatherFile) -> GatherFile:
    """The file, in midpoint bins if its CDP header is blank. Both share one open file."""
    index = source.reader.index
    if COMPONENT in source.key:
        raise InputError("--predict takes one component; write the hydrophone to a file of its own")
    if not index.merged or source.key != ["cdp"]:
        return source
    line = line_of(source)
    ends = _ends(source)
    traces = np.concatenate(line.members)
    per_offset = np.abs(ends.vectors[traces]).sum() / np.abs(line.offsets[traces]).sum()
    size = float(f"{per_offset * line.channel_spacing / 2:.4g}")
    numbers, note = geometry.bins(ends, index.dead, size)
    members = numbers.argsort(kind="stable")
    keys, starts = np.unique(numbers[members], return_index=True)
    binned = reread(source)
    binned.reader.index = replace(
        index,
        keys=keys[:, None],
        members=members,
        bounds=np.r_[starts, members.size],
        binned=True,
        map=None,
        merged=None,
    )
    binned.notes = [one for one in source.notes if one != index.merged] + [note]
    return binned


def _recording(source: GatherFile) -> Recording:
    reader = source.reader
    starts = reader.start_times() / source.interval
    live = ~reader.index.dead
    first = starts[live].min()
    lags = np.where(live, starts - first, 0)
    if np.abs(lags - lags.round()).max() > 0.01:
        raise InputError(f"the traces start at times that share no sample grid; {WITHOUT}")
    lags = lags.round().astype(int)
    samples = reader.layout.nt + int(lags.max())

    def read(traces: np.ndarray) -> np.ndarray:
        stored = reader.samples(traces)
        stored[~np.isfinite(stored).all(axis=1)] = 0
        data = np.zeros((traces.size, samples), np.float32)
        for lag in np.unique(lags[traces]):
            data[lags[traces] == lag] = shifted(stored[lags[traces] == lag], lag, samples)
        return data

    return Recording.of(read, round(first), samples, source.interval)


def _reporting(backend: str, function: Any, *arguments: Any) -> Any:
    with faults.reported(), turn_on(backend), blas.serial():  # the pool already fills the cores
        return function(*arguments)


def _runner(pool: Pool, progress: bool, backend: str) -> Runner:
    def run(jobs: Iterable[Job], what: str, count: int) -> Iterator[Any]:
        running: deque[Future] = deque()
        with tqdm(
            desc=what, total=count, unit="block", leave=False, disable=not (progress and count)
        ) as bar:
            for job in jobs:
                running.append(pool.submit(_reporting, backend, *job))
                if len(running) >= pool.width() + _AHEAD:
                    yield running.popleft().result()
                    bar.update()
            while running:
                yield running.popleft().result()
                bar.update()

    return run


class LinePrediction:
    """Making one predicts the line, or finds the prediction of an interrupted run."""

    def __init__(self, plan: Plan, pool: Pool, store: Store, predictor: str, backend: str) -> None:
        self._source = plan.source
        line = line_of(plan.source, None if plan.run.only is None else plan.chosen)
        run = _runner(pool, plan.run.progress, backend)
        self._blocks = blocks = Blocks(
            line, _recording(plan.source), run, backend, _shot_depths(plan, line)
        )
        room = least_room(blocks, predictor)
        shelf = FolderShelf(shelf_name(plan.targets[0]), store.journal.fresh)
        store.keep()
        store.remove_with(shelf.remove)
        if "checksums" not in shelf:
            shelf["checksums"] = blocks.checksums
        if not np.array_equal(shelf["checksums"], blocks.checksums):
            raise InputError(
                f"{plan.source.path} has changed since the unfinished run; pass --restart to "
                "discard that run"
            )
        if not is_complete(shelf):
            shelf.require(room)
        self._prediction = Prediction(blocks, shelf, run, predictor)
        self.useful = self._prediction.explained > _USELESS

        self._shots = np.full(line.offsets.size, -1, np.int32)
        self._channels = np.zeros(line.offsets.size, np.int32)
        self._covered = np.zeros(line.offsets.size, np.float32)
        for shots in blocks.shots.values() if self.useful else ():
            traces = line.traces(shots)
            rows, channels = np.nonzero(traces >= 0)
            self._shots[traces[rows, channels]] = shots[rows]
            self._channels[traces[rows, channels]] = channels
            self._covered[traces[rows, channels]] = blocks.coverage(shots)[rows, channels]

    def of_gather(self, number: int) -> Predicted | None:
        """On the gather's time axis. None if Radon must do without."""
        reader = self._source.reader
        traces = reader.index.traces(number)
        covered = self._covered[traces]
        if not covered.any():
            return None
        t = reader.time_axis(number).t
        known = traces[covered > 0]
        multiples = np.zeros((traces.size, t.size), np.float32)
        found = self._prediction.of_traces(self._shots[known], self._channels[known])
        multiples[covered > 0] = shifted(found, -round(t[0] / self._source.interval), t.size)
        return Predicted(multiples, covered)

    def notes(self) -> list[str]:
        found = self._prediction
        if not self.useful:
            return [
                "THE PREDICTION WAS NOT USED, as it does not fit the data, so Radon worked alone; "
                "it needs shots with no gain, and a line longer than its near offsets"
            ]
        ways = ["the data"] * found.surface + ["a model of the water layer"] * found.water
        floors = self._blocks.periods if found.water else self._blocks.floors
        assert floors is not None
        kind = "point" if found.power == POINT_SOURCE else "line"
        return [
            f"multiples were predicted from {' and '.join(ways)}, with the sea floor at "
            f"{floors.min():.2f} to {floors.max():.2f} s and the spreading of a {kind} source, "
            f"which fits better; they hold {found.explained:.0%} of the balanced energy",
            f"{1 - found.covered:.0%} of the traces have too few shots above their streamer for a "
            "prediction, and were left to Radon",
        ]

"""Predicting the multiples of a file's survey, ahead of the work on its gathers."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from tqdm import tqdm

from ...backends.cuda import faults
from ...core import blas
from ...core.errors import InputError
from ...io.gathers import GatherFile, reread
from ...io.segy import geometry
from ...io.segy.keys import COMPONENT
from ...multiples.srme import sparing
from ...multiples.srme.area.geometry import Area, as_points
from ...multiples.srme.blocks import Job, Runner
from ...multiples.srme.geometry import FEWEST_CHANNELS, WITHOUT, Line
from ...multiples.srme.inspection import AGC
from ...multiples.srme.prediction import Prediction, inspected, is_complete, locate, passes_over
from ...multiples.srme.recording import Recording, Stated, shifted
from ..planning.plan import Plan, digest
from ..resume.scratch import ScratchFolder
from ..resume.store import Store
from ..tasks import Predicted, Srme
from .cluster import Pool, turn_on

_AHEAD = 1  # jobs beyond one for each worker; they are large
_AROUND = 2  # streamer lengths of shots to each side of the chosen gathers
_SAME_LENGTH = 0.05  # of an offset
_FULL_FOLD = 0.5  # of the largest: a thinner CMP shows no clear primaries
_USELESS = 0.02  # of the energy; so much can be explained by chance


def _ends(source: GatherFile) -> geometry.Ends:
    fields = source.reader.columns(list(geometry.FIELDS))
    as_lengths = geometry.ends(fields | {"counit": 0 * fields["counit"]})
    # Some files call lengths degrees. Their offsets then give them away.
    offsets = np.abs(source.reader.offsets)
    agree = np.abs(np.abs(as_lengths.vectors) - offsets) < _SAME_LENGTH * offsets
    return as_lengths if agree.mean() > 0.5 else geometry.ends(fields)


def line_of(source: GatherFile, chosen: np.ndarray | None = None) -> Line | Area:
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
        own = np.unique(sources[traces[inside]])
        points, back = np.unique(sources, return_inverse=True)
        away = KDTree(as_points(own)).query(as_points(points))[0]
        placed &= away[back] <= _AROUND * np.quantile(distances[placed], 0.99)
    return locate(sources, ends.vectors * scale, placed)


def can_be_predicted(source: GatherFile) -> bool:
    try:
        line_of(source)
    except InputError:
        return False
    return True


def _shot_depths(plan: Plan, line: Line | Area) -> np.ndarray | None:
    """The water's depth under each shot, if the user stated it."""
    depth = plan.task.water_depth
    if not isinstance(depth, str):
        return None if depth is None else np.full(len(line.members), depth)
    nearest = np.array([m[np.abs(line.offsets[m]).argmin()] for m in line.members])
    depths = plan.source.reader.water_depths(nearest)
    stated = depths.any(axis=1)
    if not stated.any():
        return None
    means = depths[stated].sum(axis=1) / (depths[stated] > 0).sum(axis=1)
    if isinstance(line, Line):
        return np.interp(line.positions, line.positions[stated], means)
    return means[KDTree(as_points(line.sources[stated])).query(as_points(line.sources))[1]]


def with_cmps(source: GatherFile) -> GatherFile:
    """The file, in midpoint bins if its CDP header is blank. Both share one open file."""
    index = source.reader.index
    if COMPONENT in source.key:
        raise InputError("--srme takes one component; write the hydrophone to a file of its own")
    if not index.merged or source.key != ["cdp"]:
        return source
    line = line_of(source)
    if not isinstance(line, Line):
        raise InputError(f"in {source.path}, {index.merged}")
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

    return Recording(read, round(first), samples, source.interval)


def _reporting(backend: str, function: Any, *arguments: Any) -> Any:
    with faults.reported(), turn_on(backend), blas.serial():  # the pool already fills the cores
        return function(*arguments)


def _runner(pool: Pool, progress: bool, backend: str) -> Runner:
    def run(jobs: Iterable[Job], what: str, count: int) -> Iterator[Any]:
        reported = ((_reporting, backend, *job) for job in jobs)
        with tqdm(
            desc=what, total=count, unit="block", leave=False, disable=not (progress and count)
        ) as bar:
            for _, result in pool.in_order(reported, lambda _: _AHEAD):
                yield result
                bar.update()

    return run


def _scalars(plan: Plan, srme: Srme) -> object:
    if not isinstance(srme.scalars, str):
        return srme.scalars
    values = plan.source.reader.columns([srme.scalars])[srme.scalars].astype(float)
    if (values[~plan.source.reader.index.dead] <= 0).any():
        raise InputError(f"the header {srme.scalars} must hold a positive scalar for each trace")
    return np.where(values > 0, values, values.max())


def _check_unchanged(plan: Plan, store: Store, what: str, *parts: Any) -> None:
    """The journal checks only the gathers that are done, but a prediction draws on all."""
    found = digest(*(part for part in parts if part is not None))
    if store.journal.recall(what) not in (None, found):
        raise InputError(
            f"{plan.source.path} has changed since the unfinished run, in its {what}; pass "
            "--restart to discard that run"
        )
    store.journal.note(what, found)


class FileMultiples:
    """Making one predicts the line, or finds the prediction of an interrupted run."""

    def __init__(self, plan: Plan, pool: Pool, store: Store, srme: Srme, backend: str) -> None:
        self._source = source = plan.source
        line = line_of(source, None if plan.run.only is None else plan.chosen)
        given = _shot_depths(plan, line), source.delay, srme.recorded_gain, _scalars(plan, srme)
        stated = Stated.checked(*given, srme.aperture, line.offsets.size)
        places = [line.positions] if isinstance(line, Line) else [line.sources, line.vectors]
        shots = *places, line.offsets, *line.members
        _check_unchanged(plan, store, "coordinates or headers", *shots, given[0], given[3])
        run = _runner(pool, plan.run.progress, backend)
        self._blocks = blocks = inspected(line, _recording(source), run, backend, stated)
        _check_unchanged(plan, store, "samples", blocks.checksums)
        folder = None if plan.run.scratch is None else Path(plan.run.scratch)
        scratch = ScratchFolder(plan.targets[0], folder, store.journal)
        store.keep()
        store.remove_with(scratch.remove)
        passes = passes_over(blocks, scratch, run, srme.predictor)
        if not is_complete(scratch):
            scratch.require(passes.room())
            if plan.run.progress:
                tqdm.write(
                    f"the prediction needs {passes.room() / 1e6:,.0f} MB in {scratch.path}",
                    sys.stderr,
                )
        self._found = Prediction(passes, scratch)
        self.useful = self._found.explained > _USELESS
        self._sparing = self._checked(plan, run, backend) if self.useful else None

    def _checked(self, plan: Plan, run: Runner, backend: str) -> sparing.Sparing | None:
        index = self._source.reader.index
        covered = np.array([self._found.covered[index.traces(n)].sum() for n in plan.chosen])
        full = plan.chosen[covered >= max(_FULL_FOLD * covered.max(), FEWEST_CHANNELS)]
        numbers = full[min(sparing.SPACING, full.size) // 2 :: sparing.SPACING].tolist()

        def job(number: int) -> Job:
            gather, predicted = self._source[number], self._unspared(number)
            assert predicted is not None
            data = np.where(np.isfinite(gather.data).all(axis=1)[:, None], gather.data, 0)
            return sparing.check, data, predicted.multiples, gather.t, gather.offsets, backend

        checks = list(run(map(job, numbers), "checking the primaries", len(numbers)))
        return sparing.Sparing(numbers, checks) if checks else None

    def of_gather(self, number: int) -> Predicted | None:
        """On the gather's time axis. None if Radon must do without."""
        predicted = self._unspared(number)
        if predicted is None or self._sparing is None:
            return predicted
        reader = self._source.reader
        axes = reader.time_axis(number).t, reader.offsets[reader.index.traces(number)]
        multiples, doubts = self._sparing.apply(number, predicted.multiples, *axes)
        return predicted._replace(multiples=multiples, doubts=doubts)

    def _unspared(self, number: int) -> Predicted | None:
        reader = self._source.reader
        traces = reader.index.traces(number)
        covered = self._found.covered[traces]
        if not (self.useful and covered.any()):
            return None
        t = reader.time_axis(number).t
        late = round(t[0] / self._source.interval)
        multiples = self._found.of_traces(traces, late, t.size)
        return Predicted(multiples, covered, layer=self._blocks.layer_under(traces[covered > 0]))

    def notes(self) -> list[str]:
        unused = (
            "THE PREDICTION WAS NOT USED, as it does not fit the data, so Radon worked alone; "
            "it needs surface multiples, and a line longer than its near offsets"
        )
        return [AGC] * self._blocks.has_agc + (self._found.notes() if self.useful else [unused])

"""What a run is to do, settled and checked before anything is written."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ... import __version__
from ...core import checks
from ...core.errors import InputError
from ...io.gathers import GatherFile
from ...io.segy import output
from ...velocity.table import VelocityTable
from ..qc import report
from ..resume.journal import journal_name, was_publishing
from ..tasks import GatherTask

FilePath: TypeAlias = str | os.PathLike[str]

_DRAWN_FOLD = 0.8  # of the largest; the thin gathers at a line's ends are not typical of it
_WIDEST_SECTION = 10  # trace lengths between the starts of gathers; more fills the memory
_DRAWN_SIXTHS = 1, 3, 5  # the middle of each third of the line


@dataclass(frozen=True)
class RunOptions:
    """How a file is run, whatever is done to its gathers. See `demultiple_file`."""

    multiples: FilePath | None = None
    picks: FilePath | None = None
    qc: FilePath | None = None
    qc_at: Sequence[float] = ()
    only: tuple[float, float] | None = None
    min_fold: int = 6
    backend: str = "auto"
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    restart: bool = False
    progress: bool = False
    scratch: FilePath | None = None


def choose(
    source: GatherFile, only: tuple[float, float] | None, by_trace: bool = False
) -> np.ndarray:
    """The gathers whose first key lies in a range, if they are fit to process.

    `by_trace` says that the result does not depend on how traces are grouped.
    """
    if source.reader.index.merged and not by_trace:
        raise InputError(f"in {source.path}, {source.reader.index.merged}")
    keys = source.reader.index.keys[:, 0]
    limits = keys[[0, -1]] if only is None else checks.numbers(only, "the range of gathers")
    if limits.size != 2:
        raise InputError("the range of gathers must be (first, last)")
    chosen = np.flatnonzero((limits[0] <= keys) & (keys <= limits[1]))
    if not chosen.size:
        raise InputError(
            f"no gather is in that range; {source.key[0]} runs {keys[0]} to {keys[-1]}"
        )
    source.reader.check_delays(chosen)
    return chosen


def inputs_of(source: GatherFile, velocity: VelocityTable | None) -> list[Path]:
    return [source.path] + ([velocity.path] if velocity and velocity.path else [])


def digest(*parts: Any) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(np.ascontiguousarray(part).tobytes())
    return found.hexdigest()[:16]


def _as_text(settings: dict[str, object]) -> dict[str, str]:
    """A task's settings as text that changes whenever they do."""
    found: dict[str, str] = {}
    for name, item in settings.items():
        if isinstance(item, np.ndarray):
            shown = np.array2string(item, threshold=8, precision=4)
            found[name] = f"{shown} (digest {digest(item)})"
        elif item is not None:
            with np.printoptions(threshold=10**9):
                found[name] = getattr(item, "__name__", None) or str(item)
    return found


class Plan:
    """A task on the gathers of one file. With `run.picks` set, velocities are picked first."""

    def __init__(
        self,
        source: GatherFile,
        target: Path,
        task: GatherTask,
        run: RunOptions,
        velocity: VelocityTable | None,
    ) -> None:
        self.source = source
        self.task = task
        self.run = run
        self.velocity = velocity
        checks.count(run.min_fold, "min_fold", 2)
        self.chosen = choose(source, run.only, by_trace=not task.needs.offsets)
        if run.qc is not None:
            self._check_section()
        self.detailed = set() if run.qc is None else self._drawn()
        self.targets = [target] + ([] if run.multiples is None else [Path(run.multiples)])
        self._check_outputs()

    @property
    def scans(self) -> bool:
        """Whether some gathers are analysed first, for velocities or to steady the sea floor."""
        steadied = self.task.scans(self.velocity) and self.chosen.size > 2
        return self.run.picks is not None or steadied

    def _check_section(self) -> None:
        """The QC draws the stacks of all gathers on one time axis."""
        reader = self.source.reader
        if not np.ptp(reader.index.delays):
            return
        starts = [reader.time_axis(number).t[0] for number in self.chosen]
        if np.ptp(starts) > _WIDEST_SECTION * reader.layout.nt * reader.interval:
            raise InputError(
                f"the gathers of {self.source.path} start from {min(starts):g} to {max(starts):g}, "
                "too far apart for one QC section; mend their delays (bytes 109-110), choose "
                "gathers with --only, or leave out --qc"
            )

    def _drawn(self) -> set[int]:
        """The gathers for the QC: those asked for, or three of the fullest along the line."""
        index = self.source.reader.index
        chosen = self.chosen
        if len(self.run.qc_at):
            keys = index.keys[chosen, 0]
            return {int(chosen[np.abs(keys - key).argmin()]) for key in self.run.qc_at}
        fold = index.live_folds[chosen]
        full = chosen[fold >= _DRAWN_FOLD * fold.max()]
        return {int(full[full.size * n // 6]) for n in _DRAWN_SIXTHS}

    def _check_outputs(self) -> None:
        run = self.run
        journal = journal_name(self.targets[0])
        pages = []
        files = self.targets + ([] if run.picks is None else [Path(run.picks)])
        if run.qc is not None:
            folder = Path(run.qc)
            existing = next(p for p in (folder, *folder.absolute().parents) if p.exists())
            if not existing.is_dir():
                raise InputError(f"{folder} cannot be a folder; choose another name for the QC")
            output.check_writable(existing, folder)
            names = [report.picture_name(self.source, n) for n in self.detailed]
            pages = [folder / name for name in (report.PAGE, *names)]
        # An interrupted run may have written some of them itself, just before it ended.
        overwrite = run.overwrite or (not run.restart and was_publishing(journal))
        kept = [*inputs_of(self.source, self.velocity), journal]
        output.check_targets(kept, files + pages, overwrite)
        for path in files:
            output.check_folder(path)

    def options(self) -> dict[str, Any]:
        """The choices that the result depends on, for the report and the journal."""
        run = self.run
        velocity = self.velocity
        given = velocity and f"at {len(velocity.cdps)} places (digest {digest(velocity.to_csv())})"
        options = {
            **_as_text(self.task.settings()),
            "velocity": given or (run.picks and "automatic"),
            "delay": None if self.source.delay is None else f"{self.source.delay:g} s",
            "range of gathers": None if run.only is None else [float(key) for key in run.only],
            "minimum fold": int(run.min_fold),
            "back end": run.backend,
            "multiples file": run.multiples and str(Path(run.multiples)),
            "picks file": run.picks and str(Path(run.picks)),
            "QC folder": run.qc and str(Path(run.qc)),
            "QC gathers": "; ".join(map(self.source.reader.name, sorted(self.detailed))),
            "gpu-radon version": __version__,
        }
        return {name: value for name, value in options.items() if value}

    def identity(self) -> dict[str, Any]:
        """The options and the input. The gathers' samples are checked one by one."""
        reader = self.source.reader
        header, _ = reader.header_and_trailer()
        layout = digest(
            header,
            str(reader.layout),
            reader.interval,
            reader.index.members,
            reader.index.bounds,
            reader.offsets,
            reader.index.delays,
            reader.index.dead,
            () if reader.index.azimuths is None else reader.index.azimuths,
        )
        return {**self.options(), "input": layout}

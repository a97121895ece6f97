"""From a task and an open file to a plan, and its run."""

from pathlib import Path

from ...core.errors import InputError
from ...io.gathers import UNITS, GatherFile, reread
from ...velocity.prior import SEA_WATER
from ..planning import velocities
from ..planning.offsets import require_offsets
from ..planning.plan import FilePath, Plan, RunOptions
from ..planning.velocities import VelocitySource
from ..summary import Summary
from ..tasks import GatherTask
from .driver import process_file


def _with_depths(source: GatherFile, header: str) -> GatherFile:
    if header != "headers":
        source = reread(source, depth_header=header)
    if not any(source.reader.header_values(name).any() for name in source.reader.depth_headers):
        where = "bytes 61-68" if header == "headers" else header
        raise InputError(f"the headers state no water depth ({where}); give it as a number")
    return source


def plan_task(
    source: GatherFile,
    target: FilePath,
    task: GatherTask,
    velocity: VelocitySource | None,
    run: RunOptions,
) -> tuple[Plan, list[str]]:
    """The plan for a task on an open file, and notes on what was assumed."""
    if task.needs.srme:
        from .srme import with_cmps

        source = with_cmps(source)
    if task.needs.offsets:
        require_offsets(source)
    if source.unit == "ft":
        task = task.in_water(SEA_WATER / UNITS["ft"])
    if isinstance(task.water_depth, str):
        source = _with_depths(source, task.water_depth)
    table = None
    notes: list[str] = []
    if velocity is not None:
        table, notes = velocities.for_file(velocity, source)
    return Plan(source, Path(target), task, run, table), notes


def run_task(
    source: GatherFile,
    target: FilePath,
    task: GatherTask,
    velocity: VelocitySource | None,
    run: RunOptions,
) -> Summary:
    """Apply a task to the gathers of an open file."""
    outputs = target, run.multiples, run.picks, run.qc
    if any(path is not None and Path(path) == Path("-") for path in outputs):
        raise InputError("'-' is standard output, which only the command writes to; name a file")
    return process_file(*plan_task(source, target, task, velocity, run))

"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..io.gathers import GatherFile
    from ..survey.summary import Summary
    from ..velocity.table import VelocityTable


class _File(click.Path):
    """A path that cannot stand for a standard stream."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if Path(value) == Path("-"):
            self.fail("this cannot go through a pipe ('-'); give a name", param, ctx)
        return super().convert(value, param, ctx)


PATH = _File(path_type=Path)
TRACES = click.Path(path_type=Path, allow_dash=True)  # "-" is SU on a standard stream
INTERRUPTED = 130  # exit status
GATHERS_FAILED = 3  # exit status
_LONGEST_AXIS = 1e6  # values; more is a mistyped step


class Numbers(click.ParamType):
    """Numbers joined by colons, as in FIRST:LAST."""

    def __init__(self, name: str) -> None:
        self.name = name

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            numbers = tuple(float(part) for part in value.split(":"))
        except ValueError:
            numbers = ()
        if len(numbers) != self.name.count(":") + 1:
            self.fail(f"{value!r} is not of the form {self.name}", param, ctx)
        return numbers


class Bins(click.ParamType):
    name = "SIZE"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return tuple(float(part) for part in value.lower().replace("x", ":").split(":"))
        except ValueError:
            self.fail(f"{value!r} is neither a size nor a grid such as 12.5:25", param, ctx)


class Axis(Numbers):
    def __init__(self) -> None:
        super().__init__("FIRST:LAST:STEP")

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        import numpy as np

        first, last, step = super().convert(value, param, ctx)
        if not (step and 0 <= (last - first) / step < _LONGEST_AXIS):
            self.fail(f"the step of {value!r} does not lead from first to last", param, ctx)
        return first + step * np.arange(int((last - first) / step + 1e-9) + 1)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


option = click.option
files = together(click.argument("source", type=TRACES), click.argument("target", type=TRACES))
overwrite = option("--overwrite", is_flag=True, help="Replace outputs that exist.")
progress = option("--progress/--no-progress", default=True, help="Show a progress bar.")
only = option("--only", type=Numbers("FIRST:LAST"), help="Only these CDPs (or key values).")
backend = option(
    "--backend", type=click.Choice(["auto", "cuda", "numba", "numpy"]), help="[default: auto]"
)
_READING = "key offset_header offset_scale interval depth unit samples byte_order"
_READING += " sample_format whole_traces bin delay"
reading = together(
    option("--key", help="Header(s) that group traces, as cdp or iline,xline. [default: found]"),
    option(
        "--bin",
        type=Bins(),
        help="Form CMPs from midpoints: SIZE for a 2-D line, ALONG:ACROSS[:AZIMUTH[:X:Y]] in 3-D.",
    ),
    option("--offset-header", help="Header of the offset or angle, or 'coordinates'."),
    option("--offset-scale", type=float, help="Factor on that header's values."),
    option("--interval", type=float, help="Sample interval in seconds (or depth), overriding."),
    option("--delay", type=float, help="Time on the record at which the source fired, in seconds."),
    option("--depth-axis", "depth", is_flag=True, default=None, help="The vertical axis is depth."),
    option("--unit", type=click.Choice(["m", "ft"]), help="Unit of the offsets, overriding."),
    option("--samples", type=int, help="Samples per trace, overriding the headers."),
    option("--byte-order", type=click.Choice(["big", "little"]), help="Override the detected one."),
    option("--sample-format", metavar="NAME", help="ibm, ieee, int16, int32 etc., overriding."),
    option("--whole-traces", is_flag=True, default=None, help="Read what a truncated file has."),
)
running = together(
    only,
    backend,
    option("--workers", type=int, help="Start a local Dask cluster of this many workers."),
    option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler."),
    overwrite,
    option("--restart", is_flag=True, help="Discard an unfinished run."),
    progress,
)


def velocity(required: bool = False) -> Callable[[Any], Any]:
    return together(
        option(
            "--velocity", type=PATH, required=required, help="RMS velocity picks of the primaries."
        ),
        option("--velocity-unit", type=click.Choice(["m", "ft"]), help="Their unit, per second."),
        option("--time-unit", type=click.Choice(["s", "ms"]), help="The unit of their times."),
    )


def take(options: dict[str, Any], names: str | None = None) -> dict[str, Any]:
    """Remove the named options, or all, and return those that were given."""
    values = {n: options.pop(n, None) for n in (list(options) if names is None else names.split())}
    return {n: value for n, value in values.items() if value is not None}


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    return take(options, _READING)


def open_source(options: dict[str, Any]) -> "GatherFile":
    from ..io.gathers import open_gathers

    return open_gathers(options.pop("source"), **take(options, _READING))


def read_picks(options: dict[str, Any]) -> "VelocityTable | None":
    from ..io.velocity.api import read_velocity

    path = options.pop("velocity", None)
    unit = options.pop("velocity_unit", None)
    time_unit = options.pop("time_unit", None)
    return None if path is None else read_velocity(path, unit=unit, time_unit=time_unit)


def name_of(target: Path) -> str:
    return "standard output" if target == Path("-") else str(target)


def conclude(summary: "Summary", target: Path, piped: bool = False) -> None:
    lines = [*summary.lines(), f"wrote {name_of(target)} in {summary.seconds:.1f} s"]
    click.echo("\n".join(lines), err=piped)
    if summary.failed:
        raise click.exceptions.Exit(GATHERS_FAILED)

"""The commands for the steps around a demultiple."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import gpu_radon as gr

from . import options as shared
from . import pipes
from .options import PATH, TRACES, Axis, Numbers, option

if TYPE_CHECKING:
    import numpy as np

    from ..io.reader import Gather
    from ..survey.planning.offsets import OffsetField
    from ..velocity.table import Function

_velocities = option("--velocities", type=Axis(), help="Of the Radon panel. [default: automatic]")
_radon = shared.together(
    _velocities,
    option("--apexes", type=Axis(), help="Apex shifts."),
    option("--misfit", type=click.Choice(["l2", "huber"]), help="huber resists spikes and bursts."),
)
_stretch = option("--stretch", type=float, help="Mute beyond this NMO stretch. [default: 0.5]")
_deriving = shared.together(shared.only, shared.overwrite, shared.progress, shared.reading)


def _apply(name: str, target: Path, options: dict[str, Any]) -> None:
    """Run the named task on every gather, keeping all headers."""
    from ..survey.planning.plan import RunOptions
    from ..survey.running import pipes as piped
    from ..survey.running.starting import run_task
    from ..survey.tasks import FUNCTION_TASKS

    task = FUNCTION_TASKS[name]
    task = task.with_options(shared.take(options, " ".join(task.option_names)))
    picks = shared.read_picks(options)
    in_pipe = pipes.is_piped(target, options)
    if in_pipe:
        with pipes.opened(target, options) as pipe:
            run = RunOptions(**shared.take(options))
            summary = piped.run_task(pipe, task, picks, run, picking=False)
    else:
        with shared.open_source(options) as source:
            summary = run_task(source, target, task, picks, RunOptions(**shared.take(options)))
    shared.conclude(summary, target, in_pipe)


def _derive(
    make: Callable[..., tuple],
    target: Path,
    options: dict[str, Any],
    backend: str,
    needs_offsets: bool = True,
    offset_field: "OffsetField | None" = None,
) -> None:
    """Write the (data, parents, labels) that `make` gives for each gather and its velocities."""
    from ..backends import selection
    from ..survey.planning import velocities
    from ..survey.planning.plan import RunOptions
    from ..survey.running import derived
    from ..survey.running import pipes as piped

    step = derived.Step(lambda *a: derived.Traces(*make(*a)), needs_offsets, offset_field)
    picks = shared.read_picks(options)
    in_pipe = pipes.is_piped(target, options)
    if in_pipe:
        with pipes.opened(target, options) as pipe:
            count, notes = piped.derive(pipe, step, picks, RunOptions(**shared.take(options)))
    else:
        with shared.open_source(options) as source:
            picks, notes = velocities.for_file(picks, source) if picks else (None, [])
            notes = [*source.notes, *notes]
            run = RunOptions(**shared.take(options))
            count = derived.derive_file(source, target, step, picks, run)
    lines = [
        selection.in_words(*selection.choose(backend)),
        *(f"note: {note}" for note in notes),
        f"wrote {count:,} traces to {shared.name_of(target)}",
    ]
    click.echo("\n".join(lines), err=in_pipe)


def _nearest(gather: "Gather", offsets: "np.ndarray") -> "np.ndarray":
    """For each offset, the gather's trace that is nearest to it."""
    import numpy as np

    return np.abs(np.subtract.outer(offsets, gather.offsets)).argmin(axis=1)


@click.command()
@shared.files
@option("--power", type=float, help="The power of t; its negative undoes it. [default: 2]")
@shared.running
@shared.reading
def gain(target: Path, **options: Any) -> None:
    """Multiply the traces by a power of time."""
    _apply("gain", target, options)


@click.command()
@shared.files
@shared.velocity(required=True)
@_stretch
@shared.running
@shared.reading
def mute(target: Path, **options: Any) -> None:
    """Apply an outer mute."""
    _apply("mute", target, options)


@click.command()
@shared.files
@shared.velocity(required=True)
@_stretch
@option("--inverse", is_flag=True, help="Put the moveout back.")
@shared.running
@shared.reading
def nmo(target: Path, inverse: bool, **options: Any) -> None:
    """Correct for normal moveout."""
    if inverse and options["stretch"] is not None:
        raise click.UsageError("--inverse takes no --stretch")
    _apply("inverse-nmo" if inverse else "nmo", target, options)


@click.command()
@shared.files
@_radon
@option("--noise", "multiples", type=TRACES, help="Also write what was removed.")
@option("--qc", type=PATH, help="Folder for the QC page and pictures.")
@shared.running
@shared.reading
def denoise(target: Path, **options: Any) -> None:
    """Keep what lies on hyperbolas and stands out of the noise."""
    _apply("denoise", target, options)


@click.command()
@shared.files
@option("--offsets", type=Axis(), help="Make every gather at these offsets.")
@_radon
@shared.backend
@_deriving
def interpolate(target: Path, offsets: Any, **options: Any) -> None:
    """Rebuild dead traces or, with --offsets, fill gaps and missing near offsets."""
    import numpy as np

    from ..core.checks import positive
    from ..survey.planning.offsets import OffsetField

    own = shared.take(options, "velocities apexes misfit backend")
    scale = 1.0 if options["offset_scale"] is None else options["offset_scale"]
    field = OffsetField(
        options["offset_header"] or "offset", float(positive(scale, "the offset scale"))
    )
    if offsets is not None and not field.holds(offsets):
        raise click.UsageError(
            f"the offset header holds whole numbers of limited size, in steps of {scale:g}; "
            "give whole --offsets in those steps"
        )

    def make(gather: "Gather", _: object) -> tuple:
        parents = np.arange(len(gather.data)) if offsets is None else _nearest(gather, offsets)
        if np.unique(gather.offsets[gather.data.any(axis=1)]).size < 2:  # as at the ends of a line
            click.echo(f"note: gather {gather.key} has too few live traces and is copied", err=True)
            return gather.data, np.arange(len(gather.data)), None
        return (
            gr.interpolate(gather.data, gather.t, gather.offsets, offsets, **own),
            parents,
            offsets,
        )

    _derive(make, target, options, own.get("backend", "auto"), offset_field=field)


@click.command()
@shared.files
@shared.velocity()
@_stretch
@option("--between", type=Numbers("LOW:HIGH"), help="Only these |offsets| or |angles|.")
@_deriving
def stack(target: Path, between: tuple[float, float] | None, **options: Any) -> None:
    """Stack each gather, after NMO if velocities are given."""
    import numpy as np

    own = shared.take(options, "stretch")

    def make(gather: "Gather", picks: "Function | None") -> tuple:
        flat = (
            gather.data
            if picks is None
            else gr.nmo(gather.data, gather.t, gather.offsets, picks, **own)
        )
        return (
            gr.stack(flat, gather.offsets, between=between)[None],
            _nearest(gather, np.zeros(1)),
            np.zeros(1),
        )

    needs_offsets = options["velocity"] is not None or between is not None
    _derive(make, target, options, "numba", needs_offsets)


@click.command()
@shared.files
@option("--velocities", type=Axis(), required=True)
@shared.backend
@_deriving
def semblance(target: Path, velocities: "np.ndarray", **options: Any) -> None:
    """Write a semblance panel for each gather, with the velocity in the offset header."""
    own = shared.take(options, "backend")

    def make(gather: "Gather", _: object) -> tuple:
        panel = gr.semblance(gather.data, gather.t, gather.offsets, velocities, **own)
        return panel, _nearest(gather, 0 * velocities), velocities

    _derive(make, target, options, own.get("backend", "auto"))


@click.command()
@shared.files
@option("--kind", type=click.Choice(["linear", "parabolic", "hyperbolic"]), required=True)
@option("--parameters", type=Axis(), required=True, help="Slownesses, curvatures or velocities.")
@option("--method", type=click.Choice(["least-squares", "minimum-norm", "high-resolution"]))
@option("--damping", type=float, help="As a share of the number of traces. [default: 0.01]")
@shared.backend
@_deriving
def fourier(target: Path, parameters: "np.ndarray", **options: Any) -> None:
    """Write each gather's frequency-domain Radon model, with row numbers in the offset header."""
    import numpy as np

    own = shared.take(options, "kind method damping backend")

    def make(gather: "Gather", _: object) -> tuple:
        model = gr.fourier_radon(gather.data, gather.t, gather.offsets, parameters, **own).model
        return model, _nearest(gather, 0 * parameters), np.arange(parameters.size) + 1

    _derive(make, target, options, own.get("backend", "auto"))


@click.command()
@click.argument("source", type=TRACES)
@click.argument("prediction", type=PATH)
@click.argument("target", type=TRACES)
@option("--method", type=click.Choice(["curvelet", "least-squares"]), help="[default: curvelet]")
@option("--window", type=Numbers("TRACES:SAMPLES"), help="Of the matching. [default: 40:100]")
@shared.backend
@_deriving
def subtract(prediction: Path, target: Path, **options: Any) -> None:
    """Match the multiples in PREDICTION to SOURCE and subtract them."""
    import numpy as np

    from ..io.segy.output import check_targets

    own = shared.take(options, "method window backend")
    if target != Path("-"):
        check_targets([prediction], [target], options["overwrite"])
    with shared.open_source(options | {"source": prediction}) as predicted:
        numbers = {predicted.reader.key(n): n for n in range(len(predicted))}

        def make(gather: "Gather", _: object) -> tuple:
            other = predicted[numbers[gather.key]] if gather.key in numbers else None
            if other is None or not np.array_equal(other.offsets, gather.offsets):
                raise gr.InputError(f"{prediction} has no gather with the same key and offsets")
            order = gather.offsets.argsort(kind="stable")
            left = gr.subtract(gather.data[order], other.data[order], **own).primaries
            return left[order.argsort()], np.arange(order.size), None

        _derive(make, target, options, own.get("backend", "auto"), needs_offsets=False)


COMMANDS = gain, mute, nmo, stack, semblance, fourier, denoise, interpolate, subtract

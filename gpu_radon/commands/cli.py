"""The `gpu-radon` command."""

import os
import sys
from itertools import count
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..core.errors import BackendError, InputError
from . import options as shared
from .demultiple import demultiple
from .flow import COMMANDS

_PIPE_CLOSED = 141  # what a shell reports of any program whose reader has left


class _Commands(click.Group):
    """Turns the errors that are meant for users into one message, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # Python flushes standard output as it exits, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise click.exceptions.Exit(_PIPE_CLOSED) from None
        except (InputError, BackendError, MemoryError, OSError) as error:
            raise click.ClickException(str(error)) from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted. Run the same command to go on.", err=True)
            raise click.exceptions.Exit(shared.INTERRUPTED) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gpu-radon")
def main() -> None:
    """Remove multiples from seismic gathers by inverting Radon transforms.

    A SOURCE or TARGET of - is SU on standard input or output.
    """


for _command in demultiple, *COMMANDS:
    main.add_command(_command)


@main.command()
@click.argument("folder", type=shared.PATH, required=False)
@click.option("--thin-beds", is_flag=True, help="A reflection every few samples, as in the field.")
@click.option("--pulse", type=click.Choice(["ricker", "air-gun"]), help="[default: ricker]")
@click.option("--ghosts", type=shared.Numbers("SOURCE:RECEIVER"), help="Their depths, in metres.")
@click.option("--noise", type=float, help="Its RMS amplitude over the primaries'.")
@click.option("--raw", is_flag=True, help="With the direct wave, and no gain or mute.")
@shared.overwrite
def demo(folder: Path | None, overwrite: bool, **earth: Any) -> None:
    """Model a small marine line in FOLDER, process it and draw the result."""
    from .demo import run

    names = (Path("gpu-radon-demo" + f"-{n}" * (n > 1)) for n in count(1))
    folder = folder or next(name for name in names if overwrite or not name.exists())
    click.echo("Modelling a marine line. The first run also compiles the kernels.")
    click.echo("\n".join(run(folder, overwrite, **shared.take(earth))))


@main.command("compile")
@shared.progress
def compile_kernels(progress: bool) -> None:
    """Compile the CPU's kernels now, as when building an image, and not at their first use.

    They are kept in the installation, or in NUMBA_CACHE_DIR, and suit this kind of processor.
    """
    from .compiling import PARTS, fill_cache

    fill_cache(list(PARTS), progress)
    click.echo("The kernels are compiled.")


@main.command()
@click.argument("source", type=shared.PATH)
@shared.reading
def info(**options: Any) -> None:
    """Show what is detected in SOURCE: format, axes, gathers, fold and offsets."""
    with shared.open_source(options) as source:
        for name, value in [*source.describe().items(), *(("note", n) for n in source.notes)]:
            click.echo(f"{name + ':':9}{value}")


@main.command()
@click.option("--benchmark", is_flag=True, help="Also time the GPU beside the CPU.")
def doctor(benchmark: bool) -> None:
    """Say which back end is in use and what to install, and check its kernels."""
    from .doctor import examine

    lines, healthy = examine()
    click.echo("\n".join(lines))
    if not healthy:
        raise click.exceptions.Exit(1)
    if benchmark:
        from .speed import report

        click.echo("\n".join(report()))

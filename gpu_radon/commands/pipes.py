"""Telling a pipe from files, and how a command in a pipe ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options as shared

if TYPE_CHECKING:
    from ..survey.running.pipes import Pipe


def is_piped(target: Path, options: dict[str, Any]) -> bool:
    ends = options["source"], target, options.get("multiples")
    return Path("-") in ends or options["source"].is_fifo()


@contextmanager
def opened(target: Path, options: dict[str, Any]) -> Iterator["Pipe"]:
    """Takes the source and the reading options out of `options`."""
    from ..survey.running.pipes import Pipe

    try:
        yield Pipe(options.pop("source"), target, shared.take_reading(options))
    except KeyboardInterrupt:  # a pipe cannot go on from there, as a file does
        click.echo("\nInterrupted.", err=True)
        raise click.exceptions.Exit(shared.INTERRUPTED) from None

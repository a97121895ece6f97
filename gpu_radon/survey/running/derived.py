"""Files whose traces are not the input's: stacks, panels and interpolated gathers."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...backends.cuda import faults
from ...core.errors import InputError
from ...io.gathers import Gather, GatherFile
from ...io.segy import headers, output
from ...io.segy.index import DEAD_CODES
from ...io.segy.layout import Layout
from ...velocity.table import Function, VelocityTable
from ..planning import velocities
from ..planning.offsets import OffsetField, require_offsets
from ..planning.plan import RunOptions, choose, inputs_of


class Traces(NamedTuple):
    """New traces for one gather, on its time axis."""

    data: np.ndarray
    parents: np.ndarray  # for each, the input trace whose header it takes
    labels: np.ndarray | None  # what its offset header becomes; None keeps it


class Step(NamedTuple):
    """How a command makes its traces."""

    make: Callable[[Gather, Function | None], Traces]
    needs_offsets: bool
    offset_field: OffsetField | None = None  # where the labels go, if they are true offsets


def _records(
    source: GatherFile, number: int, made: Traces, layout: Layout, field: OffsetField | None
) -> np.ndarray:
    """The new traces as they are stored. Each keeps its parent's delay."""
    parents = source.reader.records(number)[made.parents]
    starts = source.reader.time_axis(number).starts[made.parents]
    values = np.take_along_axis(made.data, starts[:, None] + np.arange(layout.nt), 1)
    records = output.with_samples(parents, values, layout)
    if made.labels is not None and field is not None:
        old = source[number].offsets[made.parents]
        field.write(records["header"], layout.order, old, made.labels)
    elif made.labels is not None:
        headers.write(records["header"], "offset", layout.order, made.labels)
    if made.labels is not None:
        source.reader.put_bin(number, records)
    flags = headers.field(records["header"], "trid", layout.order)
    flags[np.isin(flags, DEAD_CODES) & values.any(axis=1)] = 1  # no longer dead
    return records


def derive_file(
    source: GatherFile,
    target: Path,
    step: Step,
    velocity: VelocityTable | None,
    run: RunOptions,
    as_stored: bool = False,
) -> int:
    """Write what the step makes of each gather and its velocities; returns the trace count.

    Gathers come in rising key order or, `as_stored`, in the file's own.
    """
    if step.needs_offsets:
        require_offsets(source)
    chosen = choose(source, run.only)
    if as_stored:
        index = source.reader.index
        chosen = chosen[index.members[index.bounds[chosen]].argsort()]
    output.check_targets(inputs_of(source, velocity), [target], run.overwrite)
    layout, head, trailer = output.output_form(source, 0)
    velocity_at = velocities.by_gather(velocity, source)
    count = 0
    with output.whole_file(target) as file, faults.reported():
        file.write(head)
        for number in tqdm(chosen, unit="gather", disable=not run.progress):
            gather = source[number]
            gather.data[~np.isfinite(gather.data).all(axis=1)] = 0
            try:
                made = step.make(gather, velocity_at(number))
            except InputError as error:
                raise InputError(f"{source.reader.name(number)}: {error}") from None
            file.write(_records(source, number, made, layout, step.offset_field).tobytes())
            count += len(made.data)
        file.write(trailer)
        file.seek(0)
        file.write(output.output_form(source, count)[1])
    return count

"""Velocities for a file: from wherever the user has them, in the file's length unit."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.errors import InputError
from ...io.gathers import UNITS, GatherFile
from ...io.velocity.api import read_velocity
from ...velocity.table import Function, VelocityTable
from .velocity_places import locate, over_map

VelocitySource: TypeAlias = str | os.PathLike[str] | VelocityTable | tuple[ArrayLike, ArrayLike]

# The slowest pick of a marine or land line, per second, hardly ever lies outside these.
_PLAUSIBLE = {"m": (0, 4400), "ft": (3000, np.inf)}
_FARTHEST = 0.75  # of the distance that the fastest wave covers within the record
_CURE = "state the units with --unit (offsets) and --velocity-unit"


def as_table(velocity: VelocitySource) -> VelocityTable:
    if isinstance(velocity, str | os.PathLike):
        return read_velocity(velocity)
    if isinstance(velocity, VelocityTable):
        return velocity
    return VelocityTable(np.zeros(1), [checks.velocity_function(velocity)])


def by_gather(table: VelocityTable | None, source: GatherFile) -> Callable[[int], Function | None]:
    """A look-up from a gather's number to its velocities."""
    if table is None:
        return lambda number: None
    keyed, places, _ = over_map(*locate(table, source), source)
    return lambda number: keyed.at(places[number])


def in_unit(
    table: VelocityTable, unit: str | None, reach: float, end: float
) -> tuple[VelocityTable, list[str]]:
    """The table in the offsets' `unit`, and notes on what was assumed.

    `reach` is the largest offset, and `end` the time at which the record ends.
    """
    notes = list(table.notes)
    if table.unit and unit:
        if table.unit == unit:
            return table, notes
        notes.append(f"velocities were converted from {table.unit}/s to {unit}/s")
        factor = UNITS[table.unit] / UNITS[unit]
        functions = [(t, factor * v) for t, v in table.functions]
        return replace(table, functions=functions, unit=unit), notes

    slowest = min(np.min(v) for _, v in table.functions)
    fastest = max(np.max(v) for _, v in table.functions)
    if unit and not _PLAUSIBLE[unit][0] < slowest < _PLAUSIBLE[unit][1]:
        raise InputError(
            f"the offsets are in {unit}, but velocities from {slowest:g} do not look "
            f"like {unit}/s; {_CURE}"
        )
    # Three times too far for the record, or for a stretch mute, is what feet look like.
    if not unit and slowest < _PLAUSIBLE["m"][1] and reach > _FARTHEST * fastest * end:
        raise InputError(
            f"offsets reach {reach:g}, where velocities up to {fastest:g} leave almost no "
            f"reflection in {end:g} s: they may be in feet; {_CURE}"
        )
    unit = unit or table.unit
    notes.append(
        f"offsets and velocities are taken to share one length unit{f' ({unit})' if unit else ''}"
    )
    return replace(table, unit=unit), notes


def for_file(velocity: VelocitySource, source: GatherFile) -> tuple[VelocityTable, list[str]]:
    """The table by a location and in the unit that the file has, and notes on what was assumed."""
    table, located = locate(as_table(velocity), source)
    notes = over_map(table, located, source)[2]
    key = ", ".join(table.key)
    if len(table.functions) > 1:
        spare = [name for name in table.locations if name not in table.key]
        if spare or located.origin != key:
            unused = f"; their {', '.join(spare)} is not used" if spare else ""
            notes.append(f"the picks' {key} is looked up in {located.origin}{unused}")
    picked = table.cdps.reshape(len(table.cdps), -1)
    for name, ours, theirs in zip(table.key, picked.T, located.places.T, strict=True):
        if ours.min() > theirs.max() or ours.max() < theirs.min():
            notes.append(
                f"the picks are at {name} {ours.min():.10g} to {ours.max():.10g}, outside the "
                f"file's {theirs.min():.10g} to {theirs.max():.10g}; the nearest functions are used"
            )
    reach = np.abs(source.reader.offsets).max()
    table, assumed = in_unit(table, source.unit, reach, source.reader.time_axis(0).t[-1])
    return table, notes + assumed

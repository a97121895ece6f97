"""Velocity traces in SEG-Y or SU: a trace for each place, with RMS velocities as its samples."""

from typing import BinaryIO

import numpy as np

from ...core.errors import InputError
from ...velocity.table import Function, VelocityTable
from ..segy import detection, headers, layout, samples
from ..segy.extent import read_at
from . import grouping, names
from .parsing import FASTEST, SLOWEST

_MOST_SAMPLES = 10**8  # the file is read whole
_TOLERANCE = 5e-4  # of the velocity; just above the rounding of whole m/s
_LAYER_STEP = 0.02  # of the velocity, between constant stretches; RMS velocity has no steps
_STEPPED_SAMPLES = 3  # on each side of such a step
_SU_DEPTH = 130  # the trace code of depth traces
_ANGULAR = 2, 3, 4  # codes of coordinate units


def _check_text(file: BinaryIO) -> None:
    raw = read_at(file, 0, layout.TEXT)
    ebcdic = raw.count(b"\x40") > raw.count(b" ")
    names.check_title(raw.decode("cp037" if ebcdic else "latin-1").lower())


def _places(stored: np.ndarray, order: str) -> dict[str, np.ndarray]:
    """The locations that vary from trace to trace, and their partners."""

    def field(name: str) -> np.ndarray:
        return headers.field(stored, name, order).astype(float)

    groups = [{name: field(name) for name in key} for key in (["cdp"], ["iline", "xline"])]
    if not np.isin(field("counit"), _ANGULAR).any():
        x, y = ("cdpx", "cdpy") if field("cdpx").any() or field("cdpy").any() else ("sx", "sy")
        east, north = headers.scaled(np.array([field(x), field(y)]), field("scalco"))
        groups.append({"cdpx": east, "cdpy": north})
    groups += [{name: field(name)} for name in ("sp", "ep", "fldr")]
    varying = [group for group in groups if any(np.ptp(values) for values in group.values())]
    return {name: values for group in varying or groups[:1] for name, values in group.items()}


def _is_layered(speeds: np.ndarray) -> bool:
    steps = np.abs(np.diff(speeds)) / speeds[1:]
    around = (
        np.r_[steps[max(n - _STEPPED_SAMPLES, 0) : n], steps[n + 1 : n + 1 + _STEPPED_SAMPLES]]
        for n in np.flatnonzero(steps > _LAYER_STEP)
    )
    return any(near.size == 2 * _STEPPED_SAMPLES and not near.any() for near in around)


def _corners(speeds: np.ndarray) -> np.ndarray:
    """Few samples between which the rest are linear; each pass adds every stretch's worst."""
    every = np.arange(speeds.size)
    corners = np.unique(every[[0, -1]])
    while True:
        errors = np.abs(np.interp(every, corners, speeds[corners]) / speeds - 1)
        worst = np.maximum.reduceat(errors, corners)[np.searchsorted(corners, every, "right") - 1]
        added = every[(errors == worst) & (errors > _TOLERANCE)]
        if not added.size:
            return corners
        corners = np.union1d(corners, added)


def _function(times: np.ndarray, speeds: np.ndarray, number: int) -> Function:
    live = np.flatnonzero(speeds)
    times, speeds = times[live[0] : live[-1] + 1], speeds[live[0] : live[-1] + 1].astype(float)
    if not ((speeds > SLOWEST) & (speeds < FASTEST)).all():
        raise InputError(
            f"trace {number + 1} has samples from {speeds.min():g} to {speeds.max():g}, which are "
            "no velocities in m/s or ft/s; give a velocity file in one of these units"
        )
    if _is_layered(speeds):
        raise InputError(
            f"trace {number + 1} has steps, as interval velocities do; export RMS velocities "
            "against two-way time"
        )
    # Velocity is constant beyond the picks, so the constant ends need none.
    changes = np.flatnonzero(np.diff(speeds))
    kept = slice(changes[0], changes[-1] + 2) if changes.size else slice(1)
    times, speeds = times[kept], speeds[kept]
    corners = _corners(speeds)
    return times[corners], speeds[corners]


def _axes(stored: np.ndarray, form: layout.Layout) -> tuple[np.ndarray, float]:
    """Each trace's start and the sample interval, in seconds."""

    def field(name: str) -> np.ndarray:
        return headers.field(stored, name, form.order)

    su = form.container == "SU"
    if su and (field("trid") == _SU_DEPTH).any():
        raise InputError("its traces are in depth; export RMS velocities against two-way time")
    intervals = {float(n) for n in (form.interval, *np.unique(field("dt"))) if n}
    if not intervals or max(intervals) - min(intervals) >= 1:
        raise InputError("its headers give no single sample interval in time; set dt in them")
    scalars = field("sctrh") * np.isin(np.abs(field("sctrh")), (10, 100, 1000, 10000)) * (not su)
    return headers.scaled(field("delrt"), scalars) / 1000, max(intervals) / 1e6


def read(file: BinaryIO, unit: str | None) -> VelocityTable:
    try:
        form = detection.detect(file)
    except InputError as error:
        raise InputError(
            f"it is not a text file, nor velocity traces ({error}); save the picks as CSV"
        ) from None
    if form.traces * form.nt > _MOST_SAMPLES:
        raise InputError(
            f"its {form.traces:,} traces are too many to hold; keep every tenth in each direction"
        )
    if form.container != "SU":
        _check_text(file)
    records = layout.traces_at(file, form, np.arange(form.traces))
    speeds = samples.decode(records["samples"], form.code, form.order)
    live = np.flatnonzero(speeds.any(axis=1))
    if not live.size:
        raise InputError("all its traces are zero; give a file of velocities")
    starts, interval = _axes(records["header"], form)
    axes = {start: start + interval * np.arange(form.nt) for start in np.unique(starts)}
    functions = [_function(axes[starts[n]], speeds[n], n) for n in live.tolist()]

    places = _places(records["header"][live], form.order)
    located = np.column_stack(list(places.values()))
    _, firsts, owners = np.unique(located, axis=0, return_index=True, return_inverse=True)
    if any(
        (speeds[live[firsts[m]]] != speeds[n]).any()
        for n, m in zip(live, owners.ravel(), strict=True)
    ):
        raise InputError(
            "traces with different velocities have the same location; set cdp, or iline and "
            "xline, in their headers"
        )
    notes = ["the velocity traces are taken as RMS velocities in two-way time"]
    if live.size < form.traces:
        notes.append(f"velocity traces that are zero and not used: {form.traces - live.size:,}")
    places = {name: values[firsts] for name, values in places.items()}
    return grouping.table(places, [functions[n] for n in firsts], unit, notes)

"""The functions of `cpu_fallback.reference` on CuPy arrays."""

from __future__ import annotations

from typing import NamedTuple

import cupy

from ...core.arrays import Array
from ..protocol import Curves, Scan
from .group_solver import GroupSolver as GroupSolver
from .launch import BLOCK, launch

xp = cupy

_TILE = 768  # as in filters.cu
_TEAM = 8192  # threads that share one gather's part of a vector


class Plan(NamedTuple):
    layout: str  # "dense" or "restricted"
    size: int
    rows: Array
    taus: Array
    bounds: Array  # where each gather's coefficients start


def plan(curves: Curves, index: Array | None) -> Plan:
    gathers, rows, _ = curves.moveouts.shape
    bounds = cupy.arange(gathers + 1, dtype="int64") * (rows * curves.nt)
    if index is None:
        unused = cupy.empty(0, "int32")
        return Plan("dense", gathers * rows * curves.nt, unused, unused, bounds)
    row_of = (index // curves.nt).astype("int32")
    tau_of = (index % curves.nt).astype("int32")
    return Plan("restricted", index.size, row_of, tau_of, cupy.searchsorted(index, bounds))


def _launch(form: str, curves: Curves, plan: Plan, threads: int, *arrays: Array) -> None:
    _, rows, traces = curves.moveouts.shape
    name = f"{'stretch' if curves.stretch else 'shift'}_{form}_{plan.layout}"
    geometry = curves.moveouts, rows, traces, curves.nt, curves.origin
    launch(name, threads, *geometry, plan.rows, plan.taus, threads, *arrays)


def forward(curves: Curves, plan: Plan, model: Array, form: str | None = None) -> Array:
    """By default a dense model is gathered and a restricted one scattered."""
    gathers, _, traces = curves.moveouts.shape
    data = cupy.empty(gathers * traces * curves.nt, model.dtype)
    if plan.layout == "dense" and form != "scatter":
        _launch("gather", curves, plan, data.size, model, data)
    else:
        norms = dots(model, cupy.sign(model), plan.bounds)
        sums = cupy.zeros(data.size, "int64")
        _launch("scatter", curves, plan, plan.size, model, norms, sums)
        launch("unscale", data.size, norms, sums, traces * curves.nt, data.size, data)
    return data


def adjoint(curves: Curves, plan: Plan, data: Array) -> Array:
    model = cupy.empty(plan.size, data.dtype)
    _launch("adjoint", curves, plan, plan.size, data, model)
    return model


def dots(a: Array, b: Array, bounds: Array) -> Array:
    partial = cupy.empty((bounds.size - 1, _TEAM), a.dtype)
    launch("dots", partial.size, a, b, bounds, _TEAM, partial.size, partial)
    return partial.sum(axis=1)


def combine(a: Array, scales: Array, b: Array, bounds: Array) -> Array:
    result = cupy.empty_like(a)
    threads = scales.size * _TEAM
    launch("combine", threads, a, scales, b, bounds, _TEAM, threads, result)
    return result


def convolve(traces: Array, taps: Array) -> Array:
    result = cupy.empty_like(traces)
    gathers, rows, nt = traces.shape
    tiles = gathers * rows * -(-nt // _TILE)
    launch("convolve", BLOCK * tiles, traces, taps, rows, nt, taps.shape[1], result)
    return result


def scan(where: Scan, data: Array) -> Array:
    gathers, traces, nt = data.shape
    sums = cupy.empty((2, gathers, where.rows, where.cells), data.dtype)
    count = sums.size // 2
    launch("scan", count, data, *where, traces, nt, count, sums)
    return sums

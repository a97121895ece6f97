"""Stacks along a table of curves, for the scans of η and ellipses, the guard, the verdict and QC.

A curve is t² = τ² + m or, in flattened gathers, t = τ + m, with the moveout m = x² (q + Re w̄u).
An η bends it as Alkhalifah and Tsvankin (1995) do. Three τ stand for each cell, and their taps
close up with offset as the stretch demands.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..backends.loops import Ints, Reals, clamp, kernel, prange, quotient
from ..backends.protocol import SCAN_FADE
from ..core.arrays import Array, module_of

TAPS = 3
# After the taps' sums of w d come Σ (w d)² over all taps, Σ w over live samples, and the fold: the
# strength of a perfect event.
ENERGY, WEIGHT, FOLD = 3, 4, 5
SHARP = 1e4  # a fade so steep that a limit is a cut
UNLIMITED = 1e30


class CurveTable(NamedTuple):
    """Curves in seconds and the offsets' unit. All broadcast to (gathers, cells, curves)."""

    curvatures: np.ndarray  # q
    limits: np.ndarray | float  # the x² up to which traces count; zero leaves a curve out
    ellipses: np.ndarray | complex = 0j  # w
    etas: np.ndarray | float = 0.0


class Traces(NamedTuple):
    """What is stacked. All but `data` are on the host, and (gathers, traces)."""

    data: Array  # (gathers, traces, samples)
    t: np.ndarray
    spreads: np.ndarray  # x², or whatever else q multiplies
    weights: np.ndarray
    directions: np.ndarray | complex = 0j  # u
    flat: bool = False
    bounds: np.ndarray | None = None  # (gathers, parts + 1): runs of traces that are stacked apart


def within_stretch(times: np.ndarray, curvatures: np.ndarray, reach: float) -> np.ndarray:
    """The x² at which (x / v)² is `reach` times τ²."""
    return np.where(curvatures > 0, reach * times.clip(0) ** 2 / curvatures.clip(1e-30), UNLIMITED)


@kernel
def _stack(
    data: Reals,
    geometry: Reals,
    bounds: Ints,
    taus: Reals,
    steps: Reals,
    table: Reals,
    fade: float,
    stretch: bool,
    origin: float,
    sums: Reals,
) -> None:
    """In samples. `geometry` has each trace's weight, x² and x² u; `table` has q, w, η, limit."""
    gathers, cells, parts, curves, _ = sums.shape
    nt = data.shape[2]
    for g in prange(gathers):
        for c in prange(cells):
            for part in prange(parts):
                for n in prange(curves):
                    tau = taus[g, c]
                    eta = table[g, c, n, 3]
                    per_limit = quotient(fade, table[g, c, n, 4])
                    s0 = s1 = s2 = energy = total = squares = 0.0
                    for j in range(bounds[g, part], bounds[g, part + 1] if per_limit > 0 else 0):
                        weight = clamp(fade - per_limit * geometry[g, j, 1], 0.0, 1.0)
                        weight *= geometry[g, j, 0]
                        if weight <= 0:
                            continue
                        moveout = geometry[g, j, 1] * table[g, c, n, 0]
                        moveout += geometry[g, j, 2] * table[g, c, n, 1]
                        moveout += geometry[g, j, 3] * table[g, c, n, 2]
                        position = tau if stretch else tau + moveout
                        step = steps[g]
                        if stretch and moveout > 0:
                            if eta != 0:
                                straight = tau * tau + moveout
                                moveout *= straight / (straight + 2 * eta * moveout)
                            position = sqrt(tau * tau + moveout)
                            step *= abs(tau) / position
                        position -= origin + step
                        if position >= 0 and position + 2 * step < nt - 1.001:
                            k = int(position)
                            v0 = data[g, j, k]
                            v0 += (position - k) * (data[g, j, k + 1] - v0)
                            position += step
                            k = int(position)
                            v1 = data[g, j, k]
                            v1 += (position - k) * (data[g, j, k + 1] - v1)
                            position += step
                            k = int(position)
                            v2 = data[g, j, k]
                            v2 += (position - k) * (data[g, j, k + 1] - v2)
                            s0 += weight * v0
                            s1 += weight * v1
                            s2 += weight * v2
                            energy += weight * weight * (v0 * v0 + v1 * v1 + v2 * v2)
                            total += weight if v1 != 0 else 0.0
                            squares += weight * weight if v1 != 0 else 0.0
                    sums[g, c, part, n, 0] = s0
                    sums[g, c, part, n, 1] = s1
                    sums[g, c, part, n, 2] = s2
                    sums[g, c, part, n, ENERGY] = energy
                    sums[g, c, part, n, WEIGHT] = total
                    sums[g, c, part, n, FOLD] = quotient(total * total, squares)


@kernel
def _multiply(sums: Reals, products: Reals) -> None:
    gathers, cells, parts, curves = products.shape
    for g in prange(gathers):
        for c in prange(cells):
            for part in prange(parts):
                for n in prange(curves):
                    total = 0.0
                    for tap in range(TAPS):
                        total += sums[g, c, 0, n, tap] * sums[g, c, part, n, tap]
                    products[g, c, part, n] = total


def _side_by_side(columns: list[np.ndarray | float], shape: tuple[int, ...], like: Array) -> Array:
    found = np.empty((*shape, len(columns)), like.dtype)
    for n, column in enumerate(columns):
        found[..., n] = column
    return found


def stack_along(
    traces: Traces, times: np.ndarray, steps: np.ndarray, table: CurveTable, fade: float = SCAN_FADE
) -> Array:
    """(gathers, cells, parts, curves, sums), for cells at the (gathers, cells) `times`.

    A gather's taps are its `steps` apart, in seconds. Traces fade out over 1 / `fade` of a limit.
    """
    data, t, spreads, weights, directions, flat, bounds = traces
    gathers, count, _ = data.shape
    dt = t[1] - t[0]
    unit = dt ** (2 - flat)
    turned = spreads / unit * directions
    columns = [weights, spreads / unit, turned.real, turned.imag]
    geometry = _side_by_side(columns, (gathers, count), data)
    shape = np.broadcast_shapes((*times.shape, 1), *map(np.shape, table))
    limits = np.minimum(table.limits / unit, UNLIMITED)
    columns = [table.curvatures, table.ellipses.real, table.ellipses.imag, table.etas, limits]
    curves = _side_by_side(columns, shape, data)
    bounds = np.tile([0, count], (gathers, 1)) if bounds is None else bounds
    sums = module_of(data).empty(
        (*times.shape, bounds.shape[1] - 1, shape[2], FOLD + 1), data.dtype
    )
    _stack(data, geometry, bounds, times / dt, steps / dt, curves, fade, not flat, t[0] / dt, sums)
    return sums


def products(sums: Array) -> Array:
    """(gathers, cells, parts, curves): each part's stack times the first's. Of one, its power."""
    found = module_of(sums).empty(sums.shape[:4], sums.dtype)
    _multiply(sums, found)
    return found

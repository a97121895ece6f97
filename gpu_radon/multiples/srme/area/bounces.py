"""The sum over bounce points (Dragoset, Verschuur, Moore and Bisley 2010).

A trace's multiples are the sum of A(source, b) B(b, receiver) over the points b of an aperture
about its path. Both are looked up in volumes of spectra, at the nearest midpoint and offset. One
phase shift then moves their product to the sea floor's time for the true positions.

One kernel lists each trace's bounces, and another adds them up. On a GPU a thread of that takes one
frequency of one trace. The CPU has its own, with the frequencies in vectors.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from ....backends import selection
from ....backends.loops import Counts, Reals, clamp, kernel, prange, rise
from ....core.arrays import Array, to_host
from ..grid import Grid
from .geometry import as_points
from .volume import Layout, packed

SHIFTS = 64  # tabled, to each side of zero
_TRACES_AT_ONCE = 64, 4096  # on a CPU, and on a GPU
_TAPER = 0.55  # of the aperture, from which it fades


class Paths(NamedTuple):
    """Of some traces. Places are in cells, from the volumes' first."""

    sources: np.ndarray
    receivers: np.ndarray
    floors: np.ndarray  # (cells, cells): the sea floor's time
    at_ends: np.ndarray  # (2, traces): the same at the sources and the receivers


@kernel
def _list(
    floors: Reals, ends: Reals, sizes: Reals, offsets: int, index: Counts, weights: Reals
) -> None:
    """(traces, rows, columns): each bounce's two cells and its shift, and its weight.

    `ends` has each trace's source, its direction and length, and the sea floor's time at both ends.
    `sizes` has the fields of a `Layout` in cells, a cell's time in water, and the tabled shift.
    """
    nx, ny = floors.shape
    traces, rows, columns = weights.shape
    for j in prange(traces):
        for row in prange(rows):
            for column in prange(columns):
                length = ends[j, 4]
                along = length / 2 + (row - rows // 2) * sizes[1]
                across = (column - columns // 2) * sizes[2]
                outside = max(max(-along, along - length), 0.0) / sizes[3]
                weights[j, row, column] = 0.0
                radius = outside**2 + (across / sizes[4]) ** 2
                if radius >= 1:
                    continue
                down = along**2 + across**2
                up = (length - along) ** 2 + across**2
                k1 = int(sqrt(down) / sizes[0] + 0.5)
                k2 = int(sqrt(up) / sizes[0] + 0.5)
                if max(k1, k2) >= offsets:
                    continue
                x = ends[j, 0] + along * ends[j, 2] - across * ends[j, 3]
                y = ends[j, 1] + along * ends[j, 3] + across * ends[j, 2]
                i1 = int(clamp((x + ends[j, 0]) / 2 + 0.5, 0.0, nx - 1.0))
                j1 = int(clamp((y + ends[j, 1]) / 2 + 0.5, 0.0, ny - 1.0))
                i2 = int(clamp((x + ends[j, 0] + length * ends[j, 2]) / 2 + 0.5, 0.0, nx - 1.0))
                j2 = int(clamp((y + ends[j, 1] + length * ends[j, 3]) / 2 + 0.5, 0.0, ny - 1.0))
                x = clamp(x, 0.0, nx - 1.001)
                y = clamp(y, 0.0, ny - 1.001)
                i0 = int(x)
                j0 = int(y)
                low = floors[i0, j0] + (y - j0) * (floors[i0, j0 + 1] - floors[i0, j0])
                high = floors[i0 + 1, j0] + (y - j0) * (floors[i0 + 1, j0 + 1] - floors[i0 + 1, j0])
                floor = low + (x - i0) * (high - low)
                late = sqrt(ends[j, 5] * floor + down * sizes[5] ** 2)
                late += sqrt(ends[j, 6] * floor + up * sizes[5] ** 2)
                late -= sqrt(floors[i1, j1] ** 2 + (k1 * sizes[0] * sizes[5]) ** 2)
                late -= sqrt(floors[i2, j2] ** 2 + (k2 * sizes[0] * sizes[5]) ** 2)
                index[j, row, column, 0] = (i1 * ny + j1) * offsets + k1
                index[j, row, column, 1] = (i2 * ny + j2) * offsets + k2
                index[j, row, column, 2] = int(
                    clamp(late / sizes[6] + SHIFTS + 0.5, 0.0, 2.0 * SHIFTS)
                )
                fade = rise(sqrt(radius), 1.0, _TAPER)
                weights[j, row, column] = fade * fade * (3 - 2 * fade)


@kernel
def _add_up(
    before: Reals, after: Reals, phases: Reals, index: Counts, weights: Reals, sums: Reals
) -> None:
    """Spectra are (entries, packs, real or imaginary, `PACK`)."""
    traces, packs, _, width = sums.shape
    for j in prange(traces):
        for p in prange(packs):
            for f in prange(width):
                total_real = total_imaginary = 0.0
                for n in range(weights.shape[1]):
                    if weights[j, n] > 0:
                        a = before[index[j, n, 0], p, 0, f]
                        b = before[index[j, n, 0], p, 1, f]
                        c = after[index[j, n, 1], p, 0, f]
                        d = after[index[j, n, 1], p, 1, f]
                        cosine = weights[j, n] * phases[index[j, n, 2], p, 0, f]
                        sine = weights[j, n] * phases[index[j, n, 2], p, 1, f]
                        total_real += (a * c - b * d) * cosine - (a * d + b * c) * sine
                        total_imaginary += (a * c - b * d) * sine + (a * d + b * c) * cosine
                sums[j, p, 0, f] = total_real
                sums[j, p, 1, f] = total_imaginary


def listed(grid: Grid, layout: Layout, paths: Paths, traces: np.ndarray) -> tuple[Array, Array]:
    """The bounces of some of the `paths`: (traces, points, 3) entries, and their weights."""
    sources, vectors = paths.sources[traces], (paths.receivers - paths.sources)[traces]
    lengths = np.abs(vectors)
    units = np.where(lengths > 0, vectors / lengths.clip(1e-30), 1)
    ends = np.c_[
        sources.real, sources.imag, units.real, units.imag, lengths, paths.at_ends.T[traces]
    ]
    in_cells = np.array([layout.step, *layout[3:]]) / layout.cell
    sizes = np.r_[in_cells, layout.cell / grid.water, grid.period / SHIFTS]
    rows = int((layout.cell * lengths.max() / 2 + layout.beyond) / layout.along)
    shape = len(ends), 2 * rows + 1, 2 * int(layout.aperture / layout.across) + 1
    index, weights = grid.xp.empty((*shape, 3), "int32"), grid.xp.empty(shape, "float32")
    _list(grid.put(paths.floors), ends, sizes, layout.offsets, index, weights)
    return index.reshape(len(ends), -1, 3), weights.reshape(len(ends), -1)


def shifts(grid: Grid, band: slice) -> np.ndarray:
    late = grid.period / SHIFTS * np.arange(-SHIFTS, SHIFTS + 1)
    return packed(np.exp(-1j * late[:, None] * grid.omega))[:, band]


def multiply(
    grid: Grid,
    layout: Layout,
    paths: Paths,
    band: slice,
    fields: dict[str, np.ndarray],
    pairs: list[tuple[str, str]],
) -> np.ndarray:
    """(pairs, traces, frequencies). `fields` hold the `band` of packs."""
    add_up = getattr(selection.load(grid.backend), "add_up_bounces", _add_up)
    phases = grid.put(np.ascontiguousarray(shifts(grid, band)))
    volumes = {name: grid.put(one).reshape(-1, *phases.shape[1:]) for name, one in fields.items()}
    # Neighbours look up the same cells, which then stay in the cache.
    order = np.lexsort(np.rint([paths.sources.real, *as_points(paths.receivers - paths.sources).T]))
    sums = grid.xp.empty((len(pairs), order.size, *phases.shape[1:]), "float32")
    at_once = _TRACES_AT_ONCE[grid.backend == "cuda"]
    for first in range(0, order.size, at_once):
        part = slice(first, first + at_once)
        bounces = listed(grid, layout, paths, order[part])
        for (before, after), own in zip(pairs, sums, strict=True):
            add_up(volumes[before], volumes[after], phases, *bounces, own[part])
    found = to_host(sums)[:, order.argsort()] * np.float32(layout.along * layout.across)
    return (found[..., 0, :] + 1j * found[..., 1, :]).reshape(
        *found.shape[:2], phases[0, :, 0].size
    )

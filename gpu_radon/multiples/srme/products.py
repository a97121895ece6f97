"""Multiples as matrix products, frequency by frequency (Verschuur, Berkhout and Wapenaar 1992).

A wavefield A[s, x] from the source s to the surface at x, times B[x, r] from there to the receiver
r, holds every path that bounces off the surface at x. Reciprocity gives the negative offsets.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, to_host
from ...fitting.fourier import phasors
from ...operators.filters import ramp
from .grid import Grid
from .interpolation import spline_weights

WATER = "water"  # stands for the modelled round trip through it, among the names of wavefields
_DENSE_BYTES = 2**24  # of matrices at once


class Reach(NamedTuple):
    """The stations that the multiples of some shots involve."""

    sources: np.ndarray
    shares: np.ndarray  # (shots, sources), which make the shots of them
    receivers: range
    stations: range  # all of those, and the bounce points

    @classmethod
    def of(cls, grid: Grid, positions: np.ndarray) -> "Reach":
        places = positions / grid.step
        around = np.arange(int(places[0]) - 2, int(places[-1]) + 4)
        index, weights = spline_weights(around.astype(float), places)
        shares = np.zeros((places.size, around.size))
        np.put_along_axis(shares, index, weights, 1)
        used = shares.any(axis=0)
        first, last = around[used][[0, -1]].tolist()
        receivers = range(first - grid.wanted[-1], last - grid.wanted[0] + 1)
        stations = range(receivers.start - grid.outside, receivers.stop + grid.outside)
        return cls(around[used], shares[:, used], receivers, stations)


def _round_trip(grid: Grid, omega: np.ndarray, periods: np.ndarray) -> Array:
    """The wavefield of a mirror at the sea floor, as the far field of a dipole line source.

    `periods` are the water's two-way times at the stations' half steps, from the first station.
    """
    offsets = np.arange(grid.offsets)
    midpoints = (2 * np.arange((periods.size + 1) // 2)[:, None] - offsets).clip(0)
    vertical = periods[midpoints]
    times = np.hypot(vertical, offsets * grid.step / grid.water)
    sizes = vertical / times * np.exp(-grid.damping * times)
    sizes *= grid.step / grid.water / np.sqrt(2 * np.pi * times)
    waves = phasors(grid.xp, grid.put(omega[:, None, None]) * grid.put(times))
    return waves * grid.put(sizes) * grid.put(np.sqrt(1j * omega + grid.damping)[:, None, None])


class _Matrix:
    """Unfolds wavefields, stored by station and offset, from `rows` to `columns` of stations."""

    def __init__(self, grid: Grid, stations: range, rows: np.ndarray, columns: np.ndarray) -> None:
        offsets = rows[:, None] - columns
        distances = np.abs(offsets)
        sources = np.maximum(rows[:, None], columns) - stations.start
        self._xp = grid.xp
        self._index = grid.xp.asarray(sources * grid.offsets + distances.clip(0, grid.offsets - 1))
        outside = grid.outside + max(-grid.wanted.start, 0)
        weights = ramp(offsets, -outside, grid.outside / 2 - outside) * (distances < grid.offsets)
        self._weights = grid.put(weights)

    def __call__(self, field: Array) -> Array:
        return self._xp.take(field.reshape(len(field), -1), self._index, axis=1) * self._weights


def multiply(
    grid: Grid,
    reach: Reach,
    band: slice,
    fields: dict[str, np.ndarray],
    periods: np.ndarray,
    pairs: list[tuple[str, str]],
) -> np.ndarray:
    """(pairs, frequencies, shots, wanted offsets): for each pair, the one wavefield then the other.

    `fields` hold the `band` at the reach's stations. `periods` are those of `_round_trip`.
    """
    xp = grid.xp
    bounces = np.array(reach.stations)
    down = _Matrix(grid, reach.stations, reach.sources, bounces)
    onward = _Matrix(grid, reach.stations, bounces, np.array(reach.receivers))
    receivers = reach.sources[:, None] - np.array(grid.wanted) - reach.receivers.start
    recorded = xp.asarray(receivers + len(reach.receivers) * np.arange(len(receivers))[:, None])
    shares = grid.put(reach.shares.astype(complex))
    omega = grid.omega[band]
    result = xp.empty((len(pairs), omega.size, len(shares), len(grid.wanted)), "complex64")
    at_once = max(_DENSE_BYTES // (8 * bounces.size * len(reach.receivers)), 1)
    for first in range(0, omega.size, at_once):
        part = slice(first, first + at_once)
        there = {name: grid.put(field[part]) for name, field in fields.items()}
        if any(WATER in pair for pair in pairs):
            there[WATER] = _round_trip(grid, omega[part], periods)
        for n, (before, after) in enumerate(pairs):
            product = down(there[before]) @ onward(there[after])
            result[n, part] = shares @ xp.take(product.reshape(len(product), -1), recorded, axis=1)
    return to_host(result)

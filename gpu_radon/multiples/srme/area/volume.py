"""Recorded traces as spectra at every midpoint and offset, in squares of cells.

A cell is a blend of the nearest traces, moved to its offset along a hyperbola. The sea floor's
surface says how much later they would arrive at its midpoint. Over a plane the reflection's time is
√(f₁ f₂ + x²/v²), with the times f at both ends, which holds the azimuth too.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from ....backends.loops import Ints, Reals, kernel, prange
from ....core.arrays import Array, to_host
from ....operators.filters import ramp
from ..grid import Grid
from ..regularising import BELOW_THE_FLOOR, REFLECTIONS
from .geometry import as_points

PACK = 8  # frequencies that are stored together: their real parts, and then their imaginary
SQUARE = 8  # cells along each side of what one job makes and one file holds

_BLENDED = 5  # traces in a cell
_BY_OFFSET = 0.8  # times a distance between midpoints, that one along the ray counts
_FINE = 4  # times as many samples, between which a straight line will do
_FAN = 0.85  # of the water's 1/v²: the steepest events are also the strongest
_OBLIQUITY = 2  # the power of the time by which a dipole's reflection fades
_CELLS_AT_ONCE = 2048


class Layout(NamedTuple):
    """Cell (i, j, k) has the midpoint `cell` (i + j·1j), and the offset `step` k."""

    cell: float
    step: float
    offsets: int
    along: float  # between bounce points
    across: float
    beyond: float  # how far they reach behind the source and past the receiver
    aperture: float  # and to each side

    def midpoints(self, first: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
        i, j = np.indices(shape)
        return self.cell * (first[0] + i + 1j * (first[1] + j))


class Recorded(NamedTuple):
    """The traces around a square."""

    data: np.ndarray  # (traces, samples)
    midpoints: np.ndarray
    offsets: np.ndarray
    floors: np.ndarray  # √(f₁ f₂)


def packs_of(grid: Grid) -> int:
    return -(-grid.frequencies // PACK)


def packed(spectra: np.ndarray) -> np.ndarray:
    """(..., packs, real or imaginary, `PACK`)."""
    *shape, count = spectra.shape
    whole = np.zeros((*shape, -(-count // PACK) * PACK), np.complex64)
    whole[..., :count] = spectra
    return np.ascontiguousarray(
        whole.view(np.float32).reshape(*shape, -1, PACK, 2).swapaxes(-1, -2)
    )


@kernel
def _blend(fine: Reals, index: Ints, moves: Reals, gains: Reals, cells: Reals) -> None:
    """`moves` has each trace's weight, what adds to the squared time, and what adds to the time."""
    count, nt = cells.shape
    last = fine.shape[1] - 1.001
    for c in prange(count):
        for k in prange(nt):
            cells[c, k] = 0.0
        for n in range(index.shape[1]):
            j = index[c, n]
            weight = moves[c, n, 0]
            moveout = moves[c, n, 1]
            shift = moves[c, n, 2]
            for k in prange(gains.shape[0] if weight > 0 else 0):
                time = sqrt(max(k * k + moveout, 0.0))
                place = min(max(_FINE * (time + shift), 0.0), last)
                m = int(place)
                value = fine[j, m] + (place - m) * (fine[j, m + 1] - fine[j, m])
                cells[c, k] += weight * gains[k] * value


def _as_wavefield(grid: Grid, traces: Recorded, power: float, below_floor: bool) -> Array:
    """Finely sampled, with no direct wave, and under the gain of this `power`."""
    onsets = grid.put(np.hypot(traces.floors, traces.offsets / grid.water)[:, None])
    fade = BELOW_THE_FLOOR if below_floor else REFLECTIONS
    data = grid.put(traces.data) * ramp((grid.put(grid.t) - onsets) / grid.period, *fade)
    transform = fft if grid.xp is np else grid.xp.fft
    spectra = transform.rfft(data * grid.gain(power), n=grid.size)[:, : grid.frequencies]
    fine = _FINE * transform.irfft(spectra, n=_FINE * grid.size)[:, : _FINE * grid.samples]
    fine[:, -2:] = 0
    return fine


def square(
    grid: Grid,
    layout: Layout,
    midpoints: np.ndarray,
    floors: np.ndarray,
    traces: Recorded,
    power: float,
    below_floor: bool,
) -> np.ndarray:
    """(cells, cells, offsets), `packed`, at `midpoints` where the sea floor has these times."""
    result = np.zeros((midpoints.size * layout.offsets, grid.frequencies), np.complex64)
    shape = *midpoints.shape, layout.offsets, grid.frequencies
    if len(traces.data) < _BLENDED:
        return packed(result.reshape(shape))
    offsets = np.tile(layout.step * np.arange(layout.offsets), midpoints.size)[:, None]
    places, floors = (a.repeat(layout.offsets)[:, None] for a in (midpoints, floors))

    def points(midpoints: np.ndarray, offsets: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Offsets count by the sea floor's time, which hardly changes among the near ones."""
        paths = np.hypot(grid.water * float(np.median(traces.floors)), offsets)
        return np.c_[as_points(midpoints.ravel()), _BY_OFFSET * paths.ravel()]

    tree = KDTree(points(*traces[1:]))
    distances, index = tree.query(points(places, offsets, floors), _BLENDED)
    weights = 1 / (distances**2 + (layout.cell / 2) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    theirs = traces.offsets[index]
    # Beyond the streamer's end the wavefield fades, or it would diffract.
    weights *= ramp(offsets - theirs.max(axis=1, keepdims=True), 2 * grid.wavelength, 0)
    wanted = np.hypot(floors, offsets / grid.water)
    there = np.hypot(traces.floors[index], theirs / grid.water)
    weights *= (there / wanted) ** _OBLIQUITY
    moveouts = _FAN * (theirs**2 - offsets**2) / grid.water**2
    shifts = there - np.sqrt((wanted**2 + moveouts).clip(0))
    moves = np.stack([weights, moveouts / grid.interval**2, shifts / grid.interval], axis=2)

    fine = _as_wavefield(grid, traces, power, below_floor)
    transform = fft if grid.xp is np else grid.xp.fft
    for first in range(0, len(result), _CELLS_AT_ONCE):
        part = slice(first, first + _CELLS_AT_ONCE)
        cells = grid.xp.empty((len(index[part]), grid.size), "float32")
        _blend(fine, index[part], moves[part], grid.damped(grid.t), cells)
        result[part] = to_host(transform.rfft(cells)[:, : grid.frequencies])
    return packed(result.reshape(shape))


def mirror(grid: Grid, layout: Layout, periods: np.ndarray, band: slice) -> np.ndarray:
    """The same for a round trip through the water, as the far field of a dipole."""
    vertical = periods[..., None]
    times = np.hypot(vertical, layout.step * np.arange(layout.offsets) / grid.water)
    sizes = vertical / times**2 * np.exp(-grid.damping * times) / (2 * np.pi * grid.water**2)
    omega = packed(grid.omega)[band, 0]
    phases = omega * times[..., None, None].astype(np.float32)
    waves = np.stack([np.cos(phases), -np.sin(phases)], axis=-2)
    return waves * sizes[..., None, None, None].astype(np.float32)

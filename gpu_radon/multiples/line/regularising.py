"""Recorded shots as a wavefield with a source at every station and a receiver at every offset."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, to_host
from ...operators.filters import ramp
from .blending import at_offsets, spline_weights
from .grid import Grid

BRIDGED = 2.5  # shot spacings from the nearest shot; a station farther off is not known

# Times are in dominant periods after the sea floor's reflection begins.
_REFLECTIONS = -1.25, -0.4  # they fade in, for the direct wave makes no multiples
_HEAD_WAVES = 1.3  # times the water's velocity: so far ahead of it they are kept too
_BELOW_THE_FLOOR = 1.5, 2.5
_STREAMER_END = 3  # wavelengths over which it fades, or it would diffract


class Shots(NamedTuple):
    """Some shots on the grid's time axis, by rising position and offset."""

    data: np.ndarray  # (shots, channels, samples)
    offsets: np.ndarray  # (shots, channels); NaN for no trace
    positions: np.ndarray
    floors: np.ndarray  # the time at which the sea floor's reflection begins


def _fade(grid: Grid, delays: np.ndarray, periods: tuple[float, float]) -> Array:
    t, delays = grid.put(grid.t), grid.put(delays[..., None])
    return ramp((t - delays) / grid.period, *periods)


def _station_weights(grid: Grid, shots: Shots, stations: range, bridged: float) -> np.ndarray:
    """(offsets, stations, shots): the interpolation along the line, at each constant offset."""
    places = grid.step * np.array(stations)
    nearest = np.nanmin(shots.offsets, axis=1)
    weights = np.zeros((grid.offsets, len(stations), len(nearest)), np.float32)
    rows = np.arange(len(stations))[:, None]
    for k in range(grid.offsets):
        # A trace in the near gap keeps the midpoint of the one that it was made from.
        sources = shots.positions - (nearest - grid.step * k).clip(0) / 2
        order = sources.argsort()
        index, shares = spline_weights(sources[order], places)
        np.add.at(weights[k], (rows, order[index]), shares)
        if grid.step * k >= nearest.max():
            weights[k:] = weights[k]
            break
    distances = np.abs(places[:, None] - shots.positions).min(axis=1)
    weights *= ramp(distances, bridged + grid.outside * grid.step, bridged)[:, None]
    return weights


def wavefield(
    grid: Grid, shots: Shots, stations: range, bridged: float, power: float, below_floor: bool
) -> np.ndarray:
    """Spectra as (frequencies, stations, offsets), under the `Grid.gain` of this `power`.

    Stations fade out beyond `bridged` from any shot. `below_floor` mutes the sea floor's primary.
    """
    xp = grid.xp
    floors = shots.floors[:, None]
    delays = np.hypot(floors, np.nan_to_num(shots.offsets) / (_HEAD_WAVES * grid.water))
    traces = grid.put(shots.data) * _fade(grid, delays, _REFLECTIONS)
    offsets = np.tile(grid.step * np.arange(grid.offsets), (len(traces), 1))
    traces = at_offsets(traces, shots.offsets, offsets, grid.water * grid.interval)
    if below_floor:
        traces *= _fade(grid, np.hypot(floors, offsets / grid.water), _BELOW_THE_FLOOR)
    left = np.nanmax(shots.offsets, axis=1, keepdims=True) + grid.step - offsets
    traces *= grid.put(ramp(left, 0, _STREAMER_END * grid.wavelength)[..., None])
    traces *= grid.put(grid.gain(grid.t, power))

    spectra = xp.fft.rfft(traces, n=grid.size)[..., : grid.frequencies]
    by_offset = xp.ascontiguousarray(spectra.swapaxes(0, 1)).view("float32")
    field = grid.put(_station_weights(grid, shots, stations, bridged)) @ by_offset
    return to_host(xp.ascontiguousarray(field.view("complex64").swapaxes(0, 2)))

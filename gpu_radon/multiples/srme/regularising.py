"""Recorded shots as a wavefield with a source at every station and a receiver at every offset."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, to_host
from ...operators.filters import ramp
from .grid import Grid
from .interpolation import at_offsets, at_stations, spline_weights

BRIDGED = 2.5  # shot spacings from the nearest shot; a station farther off is not known

# Times are in dominant periods after the sea floor's reflection begins.
REFLECTIONS = -1.25, -0.4  # they fade in, for the direct wave makes no multiples
BELOW_THE_FLOOR = 1.5, 2.5
_SMOOTH = 2.0  # shot spacings: the width of the mean that is interpolated at constant offset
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


def _rough_part(grid: Grid, shots: Shots, spacing: float, traces: Array) -> Array:
    """What changes from one shot to the next: diffractions and steep dips.

    At a constant offset they are aliased. But a multiple leaves its bounce point in the direction
    in which it came, so at a constant receiver they follow the streamer's fan.
    """
    apart = (shots.positions[:, None] - shots.positions) / (_SMOOTH * spacing)
    means = np.exp(-(apart**2) / 2)
    smooth = grid.put(means / means.sum(axis=1, keepdims=True)) @ traces.reshape(len(traces), -1)
    recorded = grid.step * np.arange(grid.offsets) > np.nanmin(shots.offsets, axis=1)[:, None]
    return (traces - smooth.reshape(traces.shape)) * grid.put(recorded[..., None])


def _station_weights(grid: Grid, shots: Shots, places: np.ndarray, side: int) -> np.ndarray:
    """(offsets, stations, shots): the interpolation along the line, at each constant offset."""
    nearest = np.nanmin(shots.offsets, axis=1)
    weights = np.zeros((grid.offsets, len(places), len(nearest)), np.float32)
    rows = np.arange(len(places))[:, None]
    for k in range(grid.offsets):
        # A trace in the near gap keeps the midpoint of the one that it was made from.
        sources = shots.positions - side * (nearest - grid.step * k).clip(0) / 2
        order = sources.argsort()
        index, shares = spline_weights(sources[order], places)
        np.add.at(weights[k], (rows, order[index]), shares)
        if grid.step * k >= nearest.max():
            weights[k:] = weights[k]
            break
    return weights


def wavefield(
    grid: Grid,
    shots: Shots,
    stations: range,
    bridged: float,
    power: float,
    below_floor: bool,
    side: int,
) -> np.ndarray:
    """Spectra as (frequencies, stations, offsets), under the `Grid.gain` of this `power`.

    Stations fade out beyond `bridged` from any shot, and so does the streamer's end. One more row
    has those fades. `below_floor` mutes the sea floor's primary. `side` is 1 for the channels
    behind the shots, and −1 for those ahead.
    """
    xp = grid.xp
    own = side * shots.offsets[:, ::side]
    shots = shots._replace(data=shots.data[:, ::side], offsets=np.where(own >= 0, own, np.nan))
    shots = Shots(*(part[np.isfinite(shots.offsets).any(axis=1)] for part in shots))
    if not len(shots.data):
        return np.zeros((grid.frequencies + 1, len(stations), grid.offsets), np.complex64)
    floors = shots.floors[:, None]
    delays = np.hypot(floors, np.nan_to_num(shots.offsets) / grid.water)
    traces = grid.put(shots.data) * _fade(grid, delays, REFLECTIONS)
    offsets = np.tile(grid.step * np.arange(grid.offsets), (len(traces), 1))
    if power < 0:  # it undoes a gain, and traces are moved at their true amplitudes
        traces *= grid.gain(power)
    traces = at_offsets(traces, shots.offsets, offsets, grid.water * grid.interval)
    if below_floor:
        traces *= _fade(grid, np.hypot(floors, offsets / grid.water), BELOW_THE_FLOOR)
    left = np.nanmax(shots.offsets, axis=1, keepdims=True) + grid.step - offsets
    ends = grid.put(ramp(left, 0, _STREAMER_END * grid.wavelength)[..., None])
    traces *= ends * grid.gain(max(power, 0))

    places = grid.step * np.array(stations)
    distances = np.abs(places[:, None] - shots.positions).min(axis=1)
    fades = grid.put(ramp(distances, bridged + grid.outside * grid.step, bridged)[:, None])
    rough = _rough_part(grid, shots, bridged / BRIDGED, traces)
    weights = grid.put(_station_weights(grid, shots, places, side))
    field = weights @ xp.ascontiguousarray((traces - rough).swapaxes(0, 1))
    in_steps = side * shots.positions / grid.step, side * places / grid.step
    field += at_stations(rough, *in_steps, grid.water * grid.interval / grid.step).swapaxes(0, 1)
    field *= grid.put(grid.damped(grid.t))
    spectra = xp.fft.rfft(field, n=grid.size)[..., : grid.frequencies + 1]
    spectra[..., -1:] = weights @ xp.ascontiguousarray(ends.swapaxes(0, 1))
    return to_host(xp.ascontiguousarray((spectra * fades).swapaxes(0, 2)))


def both_sides(behind: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """One wavefield of the two of a split spread, each with its fades last.

    By reciprocity, a trace ahead of its shot is one behind a shot at its receiver.
    """
    for k in range(min(behind.shape[1:])):
        behind[:, k:, k] += ahead[:, : behind.shape[1] - k, k]
    return behind[:-1] / np.maximum(behind[-1].real, 1)

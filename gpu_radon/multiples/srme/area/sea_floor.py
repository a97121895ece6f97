"""The sea floor as a smooth surface over the map, from its reflection on the near traces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

_FINE = 4  # times as many samples, on which a peak is picked
_PEAK_WITHIN = 1.5  # periods after the onset
_STRONG = 0.3  # of the largest amplitude; under a gain, later events may be the stronger
_ONSET = 0.15  # of the peak
_WIDEST = 1.0  # tangent of the angle; beyond it the reflection changes its phase
_SEARCHED = 0.9  # periods to each side of where the shot's own sea floor would put it
_WIDTHS = 27.0, 9.0, 3.0, 0.8  # cells, of the means that refine the surface in turn
_SPARSE = 0.02  # of the usual density of picks; with fewer, a mean gives way to the wider one
_STRAY = 0.3  # periods from the surface, beyond which a pick has skipped a cycle


class Surface(NamedTuple):
    """Two-way times at right angles to the sea floor. Point (i, j) is at `step` (i + j·1j)."""

    corner: complex
    step: float
    times: np.ndarray

    def at(self, places: np.ndarray) -> np.ndarray:
        own = (np.ravel(places) - self.corner) / self.step
        found = ndimage.map_coordinates(self.times, [own.real, own.imag], order=1, mode="nearest")
        return found.reshape(np.shape(places))

    def steepest(self, water: float) -> float:
        """The sine of the dip that few places exceed."""
        slopes = np.hypot(*np.gradient(self.times, self.step))
        return float(np.quantile(slopes, 0.9) * water / 2)


def _of_shot(
    fine: np.ndarray, t: np.ndarray, crossings: np.ndarray, period: float
) -> tuple[float, float, float]:
    """The onset of the reflection, the time of its peak, and that peak.

    The median along hyperbolas has none of the direct wave, which may ring into the reflection.
    """
    flat = [
        np.interp(np.hypot(t, own), t, trace) for own, trace in zip(crossings, fine, strict=True)
    ]
    stack = np.median(flat, axis=0) * (t > crossings[0] / 2)
    cycle = round(period / t[1])
    first = int((np.abs(stack) >= _STRONG * np.abs(stack).max()).argmax())
    peak = first + int(np.abs(stack[first : first + cycle]).argmax())
    begin = max(peak - round(_PEAK_WITHIN * cycle), 0)
    onset = begin + int((np.abs(stack[begin : peak + 1]) >= _ONSET * abs(stack[peak])).argmax())
    return t[onset], t[peak], stack[peak]


def picks(data: np.ndarray, crossings: np.ndarray, interval: float, period: float) -> np.ndarray:
    """(3, shots, channels), with NaN for no pick.

    The first two are the times of the reflection's highest peak and deepest trough. The last
    has each shot's onset and its largest amplitude. `crossings` are the rising offsets over the
    water's velocity.
    """
    found = np.full((3, *crossings.shape), np.nan)
    t = interval / _FINE * np.arange(_FINE * data.shape[2])
    for s, traces in enumerate(data):
        live = np.asarray(traces.any(axis=1))
        if live.sum() < 2:
            continue
        fine, own = signal.resample_poly(data[s, live], _FINE, 1, axis=1), crossings[s, live]
        onset, peak, size = _of_shot(fine, t, own, period)
        steep = own <= max(_WIDEST * onset, own[0])
        arrivals = np.hypot(onset, own)[:, None] + peak - onset
        windows = fine * (np.abs(t - arrivals) < _SEARCHED * period)
        for n, sign in enumerate((1, -1)):
            found[n, s, live] = np.where(steep, t[(sign * windows).argmax(axis=1)], np.nan)
        found[2, s, :2] = onset, size
    return found


def through(
    places: np.ndarray,
    times: np.ndarray,
    bounds: tuple[complex, complex],
    step: float,
    period: float,
) -> Surface:
    """A surface between two corners. Away from the picks it goes on with their overall dip."""
    corner, size = bounds[0], (bounds[1] - bounds[0]) / step
    shape = int(size.real) + 2, int(size.imag) + 2
    own = (places - corner) / step
    x, y = np.indices(shape)
    cells = np.ravel_multi_index(np.rint([own.real, own.imag]).astype(int), shape, mode="clip")
    kept = np.ones(times.size, bool)
    for _ in range(2):
        centre = own[kept].mean()
        basis = np.c_[(own - centre).real, (own - centre).imag][kept]
        # Across a single line no dip can be told.
        slopes = np.linalg.solve(
            basis.T @ basis + kept.sum() * np.eye(2) / 4, basis.T @ times[kept]
        )
        plane = slopes[0] * (x - centre.real) + slopes[1] * (y - centre.imag) + times[kept].mean()
        surface = Surface(corner, step, plane)
        counts = np.bincount(cells[kept], minlength=plane.size).reshape(shape).astype(float)
        for width in _WIDTHS:
            left = times - surface.at(places)
            sums = np.bincount(cells[kept], left[kept], plane.size).reshape(shape)
            sums, density = (
                ndimage.gaussian_filter(a, width, mode="constant") for a in (sums, counts)
            )
            plane += sums / (density + _SPARSE * density.max())
        kept = np.abs(left) <= max(_STRAY * period, np.median(np.abs(left)))
    return surface._replace(times=plane.clip(times[kept].min() / 2))

"""One more round trip through the water: the Rayleigh II integral in 2-D (Li and others 2017).

Each surface point is joined to each other by its specular ray off the sea floor, and the
far-field Green's function along that ray is the integral's kernel.
"""

from typing import NamedTuple

import numpy as np

from ...backends.selection import BackendName
from ...core.arrays import Array, irfft, module_of, move, require_memory
from ...fitting.fourier import phasors
from ...inversion.invert import invert
from ...operators.curves import ParabolicRadon
from ...operators.filters import fft_size, ramp

_CHUNK = 2**21  # kernel elements at a time
_GATHERS = 8  # contribution gathers inverted at a time
_BYTES_PER_RAY = 400  # the search's arrays, and the reflectivities that are tried
_SEARCH_STEPS = 20  # each leaves two thirds of the range, and a path is flat near its minimum
_MARGIN = 16  # samples of padding beyond twice the record, for the wavelet's tails
_TOP_FREQUENCY = 4  # times the dominant one; little energy lies above
_END_TAPER = 1.5  # wavelengths at each end of the spread
_GRAZING = 0.15, 0.3  # cosines over which rays fade in

# Stationary phase. Distances are in Fresnel zones.
_REACH = 1.4  # times the zero-offset path: stationary points lie up to about 55° back
_FIRST_APEX = -0.3  # a little beyond the receiver, for a sea floor that dips
_APEX_STEP = 0.15  # fine enough for an event between two apexes to stay focused
_APERTURE = 1, 1.5  # beyond the stationary points: full weight, and none
_CURVATURES = np.geomspace(0.4, 2, 6)  # times the round trip's own
_ITERATIONS = 10  # the sum over the model settles long before the model does


class Rays(NamedTuple):
    """Arrays of (output points, input points)."""

    length: np.ndarray
    cosine: np.ndarray  # from the vertical, at the input point
    sine: np.ndarray  # of the angle of incidence on the sea floor


def trace_rays(
    outputs: np.ndarray, inputs: np.ndarray, floor: tuple[np.ndarray, np.ndarray]
) -> Rays:
    """Shortest paths via a sea floor of (positions, depths), by a ternary search."""
    ends, starts = np.broadcast_arrays(outputs[:, None], inputs)
    depths = floor[1]

    def legs(bounce: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each end to the bounce point, as complex numbers: distance + i depth."""
        depth = np.interp(bounce, *floor)
        return bounce - ends + 1j * depth, bounce - starts + 1j * depth

    def length(bounce: np.ndarray) -> np.ndarray:
        return np.abs(legs(bounce)).sum(axis=0)

    low = np.minimum(ends, starts) - depths.max()
    high = np.maximum(ends, starts) + depths.max()
    steps = _SEARCH_STEPS if np.ptp(depths) else 0  # a flat floor reflects at the midpoint
    for _ in range(steps):
        left = (2 * low + high) / 3
        right = (low + 2 * high) / 3
        left_is_shorter = length(left) < length(right)
        low = np.where(left_is_shorter, low, left)
        high = np.where(left_is_shorter, right, high)
    up, down = legs((low + high) / 2)
    sine = np.sin(np.abs(np.angle(up / down)) / 2)
    return Rays(np.abs(up) + np.abs(down), down.imag / np.abs(down), sine)


class RoundTrip:
    """Extrapolates a gather at rising, distinct positions `x`; the source is at zero."""

    def __init__(
        self,
        like: Array,
        t: np.ndarray,
        x: np.ndarray,
        floor: tuple[np.ndarray, np.ndarray],
        speed: float,
        period: float,
    ) -> None:
        require_memory(_BYTES_PER_RAY * x.size**2, f"extrapolating {x.size} traces")
        self.xp = module_of(like)
        self.dtype = like.dtype
        self.complex = np.result_type(self.dtype, np.complex64)
        self.t = t
        self.x = x
        self.period = period
        self.rays = trace_rays(x, x, floor)

        self.size = fft_size(2 * t.size + _MARGIN)
        omega = 2 * np.pi * np.fft.rfftfreq(self.size, t[1] - t[0])
        self.omega = omega[omega < _TOP_FREQUENCY * 2 * np.pi / period]
        self._omega = move(self.omega, self.xp, self.dtype)
        delays = self.rays.length / speed
        self.delays = move(delays, self.xp, self.dtype)
        self.curvature = 1 / (2 * speed * self.rays.length.diagonal())  # of the delays, at least

        # The ends of the spread, and grazing rays, would send out events of their own.
        from_end = np.minimum(x - x[0], x[-1] - x)
        taper = ramp(from_end, -np.gradient(x), _END_TAPER * speed * period)
        taper = taper * ramp(self.rays.cosine, *_GRAZING) * (delays < np.ptp(t))
        self.amplitudes = taper * self.rays.cosine / np.sqrt(2 * np.pi * speed * self.rays.length)

    def _spectra(self, traces: Array) -> Array:
        return self.xp.fft.rfft(traces, self.size)[..., : self.omega.size]

    def _traces(self, spectra: Array) -> Array:
        return irfft(spectra, self.size)[..., : self.t.size].astype(self.dtype)

    def direct(
        self, data: Array, reflectivities: np.ndarray, phases: tuple[complex, ...] = (1,)
    ) -> Array:
        """Sum the contribution gathers, for each of several (outputs, inputs) reflectivities.

        Gives (phases, reflectivities, traces, samples), each turned by one of `phases`.
        """
        xp = self.xp
        count = self.x.size
        weights = reflectivities * self.amplitudes * np.gradient(self.x)
        weights = move(weights.swapaxes(0, 1), xp, self.complex)
        spectra = self._spectra(data) * move(np.sqrt(1j * self.omega), xp, self.complex)
        step = max(1, _CHUNK // (count * self.omega.size))
        sums = []
        for first in range(0, count, step):
            part = slice(first, first + step)
            contributions = phasors(xp, self.delays[part, :, None] * self._omega) * spectra
            sums.append(weights[part] @ contributions)
        total = xp.concatenate(sums).swapaxes(0, 1)
        return xp.stack([self._traces(total * phase) for phase in phases])

    def stationary(self, data: Array, reflectivity: np.ndarray, backend: BackendName) -> Array:
        """Fit parabolas to each contribution gather, and integrate them in closed form.

        Only their apexes contribute: ∫ exp(−iωq x²) dx = sqrt(π / (iωq)).
        """
        xp = self.xp
        x = self.x
        spectra = self._spectra(data)
        fresnel = np.sqrt(self.period / self.curvature.max())
        reach = min(_REACH * self.rays.length.diagonal().max(), np.abs(x).max())
        apexes = np.arange(_FIRST_APEX * fresnel, reach, _APEX_STEP * fresnel)
        curvatures = self.curvature[:, None] * _CURVATURES

        # As (outputs, inputs): the distance from the receiver back towards the source.
        back = (x[:, None] - x) * np.where(x < 0, -1, 1)[:, None]
        farthest = np.minimum(np.abs(x), reach)[:, None]
        inner, outer = fresnel * np.array(_APERTURE)
        aperture = ramp(back, -outer, -inner) * ramp(back - farthest, outer, inner)

        # Each contribution gather keeps only the inputs within its aperture.
        widest = (aperture > 0).sum(axis=1).max()
        members = np.argsort(aperture == 0, 1, kind="stable")[:, :widest]
        back = np.take_along_axis(back, members, 1)
        aperture = np.take_along_axis(aperture, members, 1)
        weights = np.take_along_axis(reflectivity * self.amplitudes, members, 1)

        sums = []
        for first in range(0, x.size, _GATHERS):
            part = slice(first, first + _GATHERS)
            chosen = move(members[part], xp)
            angles = xp.take_along_axis(self.delays[part], chosen, 1)[..., None] * self._omega
            scaled = spectra[chosen] * move(weights[part, :, None], xp, self.complex)
            op = ParabolicRadon(
                self.t, back[part], curvatures[part], apexes, dtype=self.dtype, backend=backend
            )
            gathers = self._traces(scaled * phasors(xp, angles))
            model = invert(op, gathers, offset_weights=aperture[part], iterations=_ITERATIONS).model
            widths = move(np.sqrt(np.pi / curvatures[part])[:, None, :, None], xp, self.dtype)
            sums.append((model * widths).sum(axis=(1, 2)))
        return xp.concatenate(sums)

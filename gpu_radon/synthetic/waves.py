"""Any number of beds with all their surface multiples, modelled by frequency and wavenumber.

Only the primaries below the sea floor are traced as rays. The water, the sea floor, the ghosts
and the free surface are exact for each plane wave, so the sea floor's head wave and the guided
waves are there too. The earth is acoustic and lossless, and has no interbed multiples.
Anisotropy bends the rays, but the sea floor's coefficient stays that of an isotropic bed.

Spectra are (wavenumbers, frequencies), and functions of s = damping + iω. The damping, undone
at the end, keeps reverberations that outlast the FFT from wrapping round.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .earth import WATER_VELOCITY, Earth
from .wavelets import INTERVAL, PULSES

_TOP_FREQUENCY = 100.0  # Hz: both pulses are 80 dB down
_ROLL_OFF = 15.0  # Hz below that: a sharp edge would ring, and undamping would amplify it
_SPACING = WATER_VELOCITY / (2 * _TOP_FREQUENCY)  # m: no wave in the water is aliased
_PADDING = 1.3  # the FFT's period over the record's length
_SHORTEST_PAD = 0.5  # s: room for the half of a Ricker wavelet that precedes time zero
# What the damping leaves after one period. At zero offset, wrap-around and the ringing that
# undamping amplifies are then both 45 dB below the late primaries.
_WRAP_AROUND = 3e-5
_MARGIN = 800.0  # m past the last offset, for its Fresnel zone; a taper as long follows
_RAYS = 500  # enough for travel times within 0.1 ms
_OVERSAMPLING = 4  # of the grid for spikes: interpolation errs by under 1 % in the band
_GRAZING = 0.15, 0.45  # cosines over which rays fade in, as ray theory fails near turning
_WIDEST_AVO = 0.5  # cosine at which the linearised reflection coefficient stops growing
_BUBBLE_LIFE = 2.0  # s for the air gun to fall silent
_NEAREST = 10.0  # m from the source, which is an array and not a singular point


@dataclass(frozen=True)
class _Grid:
    """The sampling of one gather's transforms."""

    size: int  # samples in the FFT's period
    damping: float  # 1/s
    s: np.ndarray  # (frequencies,)
    k: np.ndarray  # (wavenumbers,) from 0 to Nyquist, in rad/m
    x: np.ndarray  # offsets to which rays are traced, m

    def to_time(self, spectra: np.ndarray, t: np.ndarray) -> np.ndarray:
        return fft.irfft(spectra, self.size)[:, : t.size] * np.exp(self.damping * t)


def _grid(earth: Earth, t: np.ndarray, farthest: float) -> _Grid:
    period = max(_PADDING * t[-1], t[-1] + _SHORTEST_PAD)
    size = fft.next_fast_len(int(period / INTERVAL), real=True)
    damping = -np.log(_WRAP_AROUND) / (size * INTERVAL)
    frequencies = fft.rfftfreq(size, INTERVAL)
    s = damping + 2j * np.pi * frequencies[frequencies <= _TOP_FREQUENCY]

    # Sampling the wavenumbers repeats the source at a distance. Nothing from there may arrive.
    x = np.arange(0, farthest + 2 * _MARGIN, _SPACING)
    fastest = np.interp(t[-1], earth.times, earth.rms) * np.sqrt(1 + 2 * earth.eta)
    repeat = max(x[-1] + fastest * t[-1], 3 * x[-1])
    steps = fft.next_fast_len(int(repeat / (2 * _SPACING)), real=True)
    return _Grid(size, damping, s, np.linspace(0, np.pi / _SPACING, steps + 1), x)


def _fade(value: np.ndarray, zero: float, one: float) -> np.ndarray:
    return np.sin(np.pi / 2 * ((value - zero) / (one - zero)).clip(0, 1)) ** 2


def _reflections(earth: Earth, x: np.ndarray, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and amplitudes (beds, offsets) of the primaries of a line source on the sea floor."""
    spans = earth.spans[1:]
    speeds = earth.speeds[1:]
    densities = earth.densities[1:]
    count = min(int(np.searchsorted(earth.times[1:], end)), spans.size - 1)
    density_step = np.diff(np.log(densities))[:count, None] / 2
    speed_step = np.diff(np.log(speeds))[:count, None] / 2
    p = np.sin(np.linspace(0, np.pi / 2, _RAYS)) / (speeds[0] * np.sqrt(1 + 2 * earth.eta))

    # Every quantity as (beds, ray parameters).
    spans = spans[:count, None]
    speeds = speeds[:count, None]
    factor, sines = (values[1 : count + 1] for values in earth.bending(p))
    cosines = np.sqrt((1 - sines).clip(1e-6))
    flattest = np.minimum.accumulate(cosines, axis=0)
    travel = np.cumsum(spans / cosines * (1 + sines * (factor - 1)), axis=0)
    reach = np.cumsum(spans * speeds**2 * p / cosines * factor**2, axis=0)
    widening = factor**2 * (1 + (factor - 1) * (1 + 3 * cosines**2))
    spreading = np.cumsum(spans * speeds**2 / cosines**3 * widening, axis=0)  # d reach / d p
    bounce = density_step + speed_step / cosines.clip(_WIDEST_AVO) ** 2
    transmission = np.cumprod(1 - bounce**2, axis=0) / (1 - bounce**2)
    size = bounce * transmission * _fade(flattest, *_GRAZING) / np.sqrt(2 * np.pi * spreading)

    arrivals, amplitudes = np.zeros((2, count, x.size))
    for bed in range(count):
        arrivals[bed] = np.interp(x, reach[bed], travel[bed])
        amplitudes[bed] = np.interp(x, reach[bed], size[bed], right=0)
    return arrivals, amplitudes


def _sediments(earth: Earth, grid: _Grid) -> np.ndarray:
    """The plane-wave response of the beds, seen from just below the sea floor."""
    size = _OVERSAMPLING * grid.size
    step = INTERVAL / _OVERSAMPLING
    end = (size - 2) * step
    arrivals, amplitudes = _reflections(earth, grid.x, end)
    amplitudes *= _fade(grid.x, grid.x[-1], grid.x[-1] - _MARGIN)
    amplitudes *= np.exp(-grid.damping * arrivals)

    seen = arrivals < end
    place = np.nonzero(seen)[1] * size + arrivals[seen] / step
    low = place.astype(int)
    spikes = np.zeros(grid.x.size * size, np.float32)
    np.add.at(spikes, low, (amplitudes[seen] * (low + 1 - place)).astype(np.float32))
    np.add.at(spikes, low + 1, (amplitudes[seen] * (place - low)).astype(np.float32))

    spectra = fft.rfft(spikes.reshape(-1, size))[:, : grid.s.size]
    plane_waves = fft.dct(spectra, type=1, n=grid.k.size, axis=0)  # the gather is even in offset
    return plane_waves * (_SPACING * np.sqrt(grid.s))  # √s undoes the stationary-phase integral


def _vertical(grid: _Grid, speed: float) -> np.ndarray:
    """i times the vertical wavenumber: a wave that goes down z metres gains exp(-z times this)."""
    return np.sqrt(grid.k[:, None] ** 2 + (grid.s / speed) ** 2)


def _reflectivity(earth: Earth, grid: _Grid, water: np.ndarray) -> np.ndarray:
    """The plane-wave response of all the primaries, seen from the sea surface."""
    above = earth.densities[1] * water
    below = _vertical(grid, earth.speeds[1])
    sea_floor = (above - below) / (above + below)
    response = sea_floor + (1 - sea_floor**2) * _sediments(earth, grid)
    return response * np.exp(-water * (earth.spans[0] * WATER_VELOCITY))


def _summation(k: np.ndarray, x: np.ndarray, line_source: bool) -> np.ndarray:
    """The matrix (traces, wavenumbers) that sums plane waves to a line or a point source."""
    step = k[1]
    if line_source:
        return np.cos(np.outer(x, k)) * np.where(k > 0, step, step / 2)
    weights = special.j0(np.outer(x, k)) * k * step
    # The Euler-Maclaurin end terms of k J0(kx). Without them, flat events appear.
    weights[:, 0] = step**2 * (1 / 12 + (x * step) ** 2 / 480 + (x * step) ** 4 / 16128)
    return weights


def _source(s: np.ndarray, pulse: str, line_source: bool) -> np.ndarray:
    """The source's spectrum, such that the far field has the pulse's own shape."""
    return PULSES[pulse](s) * (np.sqrt(s) if line_source else 1)


def _direct_wave(
    t: np.ndarray, x: np.ndarray, line_source: bool, pulse: str, ghosts: tuple[float, float] | None
) -> np.ndarray:
    """The direct wave (traces, samples), less its image in the sea surface if there are ghosts.

    It is made undamped: it is so strong that undamping its faintest ringing would show.
    """
    period = max(t[-1], np.abs(x).max() / WATER_VELOCITY) + _BUBBLE_LIFE
    size = fft.next_fast_len(int(period / INTERVAL), real=True)
    s = 2j * np.pi * fft.rfftfreq(size, INTERVAL)[1:]  # neither pulse has a mean

    def wave(height: float) -> np.ndarray:
        distance = np.hypot(np.abs(x).clip(_NEAREST), height)[:, None]
        phase = s * distance / WATER_VELOCITY
        return special.kv(0, phase) if line_source else np.exp(-phase) / distance

    source, receiver = ghosts or (0, 0)
    spectra = wave(source - receiver)
    if ghosts is not None:
        spectra -= wave(source + receiver)
    spectra = np.pad(spectra * _source(s, pulse, line_source), ((0, 0), (1, 0)))
    return fft.irfft(spectra, size)[:, : t.size]


def sum_plane_waves(
    earth: Earth,
    t: np.ndarray,
    x: np.ndarray,
    line_source: bool,
    pulse: str,
    ghosts: tuple[float, float] | None,
    direct_wave: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The data and the primaries (traces, samples) at offsets `x`, with no gain."""
    grid = _grid(earth, t, np.abs(x).max())
    water = _vertical(grid, WATER_VELOCITY)
    reflectivity = _reflectivity(earth, grid, water)
    primaries = reflectivity / water  # Sommerfeld's weights for the waves that the source sends
    for depth in ghosts or ():
        primaries *= 2 * np.sinh(water * depth)  # early by the depth, less a ghost as late
    data = primaries / (1 + reflectivity)  # the surface reflects with -1, over and over

    summation = _summation(grid.k, x, line_source)
    direct = _direct_wave(t, x, line_source, pulse, ghosts) if direct_wave else 0
    band = _fade(grid.s.imag / (2 * np.pi), _TOP_FREQUENCY, _TOP_FREQUENCY - _ROLL_OFF)
    source = band * _source(grid.s, pulse, line_source)

    def record(plane_waves: np.ndarray) -> np.ndarray:
        spectra = (summation @ plane_waves.view(float)).view(complex)  # a real product is faster
        return grid.to_time(source * spectra, t) + direct

    return record(data), record(primaries)

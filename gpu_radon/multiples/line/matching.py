"""One set of filters for the whole line, which turns the products into its multiples.

They undo the source's wavelet, which a product of two recordings holds twice. Ghosts, obliquity
and the sea floor's reflectivity also vary with the angle, so each product gives two terms: itself,
and itself times the squared sine.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...arrays import Array, ratio, to_host
from ...operators import backends
from ...operators.filters import Smoother, fft_size, ramp, smooth_rows
from .blending import at_offsets
from .grid import Grid
from .regularising import Shots

TERMS = 2  # of each product
# In dominant periods
SURFACE_LAGS = -2.5, 6.0  # the inverse of a wavelet and its bubble
WATER_LAGS = -0.5, 0.6  # a longer filter would be a deconvolution, and whiten the primaries
_AFTER_WIDE_ANGLES = 3, 12  # there the fit fades in: guided waves are strong, and aliased
_ENERGY_WIDTH = 2.0
_RECORD_END = 3, 12
_WIDE = 1.15  # times the direct wave's time
_SINES = 1.1, 0.95  # between which waves fade in; no steeper ones travel in water
_QUIET = 0.3  # of the usual energy: silence earns no more weight than this does
_BLUR = 0.05  # of the dominant frequency, over which spectra are smoothed
_FLOOR = 1e-3  # of a product's spectrum; nothing fainter is raised
_DAMPING = 3e-5


class Filters(NamedTuple):
    spectra: np.ndarray  # (terms, frequencies)
    explained: float  # the share of the weighted energy that they remove


def terms(grid: Grid, products: np.ndarray, offsets: np.ndarray, power: float) -> np.ndarray:
    """(products, `TERMS`, shots, channels, `Grid.longer`), at the recorded `offsets`."""
    xp = grid.xp
    wanted = grid.step * np.array(grid.wanted)
    size = fft_size(wanted.size + grid.outside)
    wavenumbers = 2 * np.pi * np.abs(fft.fftfreq(size, grid.step))[:, None]
    sines = wavenumbers * grid.water / np.hypot(grid.omega, grid.damping)
    shapes = [grid.put(ramp(sines, *_SINES) * sines.clip(0, 1) ** (2 * n)) for n in range(TERMS)]
    inside = np.minimum(wanted - wanted[0], wanted[-1] - wanted) + grid.step
    edges = grid.put(ramp(inside, 0, wanted[-1] - grid.step * grid.offsets)[:, None])
    offsets = np.where((offsets >= wanted[0]) & (offsets <= wanted[-1]), offsets, np.nan)
    known = np.tile(wanted, (len(offsets), 1))
    t = grid.longer
    gain = grid.put(1 / grid.gain(t, power))
    found = np.empty((len(products), TERMS, *offsets.shape, t.size), np.float32)
    for product, both in zip(products, found, strict=True):
        by_shot = grid.put(product).swapaxes(0, 1).swapaxes(1, 2)
        waves = xp.fft.fft(by_shot * edges, n=size, axis=1)
        for n, shape in enumerate(shapes):
            spectra = xp.fft.ifft(waves * shape, axis=1)[:, : wanted.size]
            traces = xp.fft.irfft(spectra, n=grid.size)[..., : t.size] * gain
            both[n] = to_host(at_offsets(traces, known, offsets, grid.water * grid.interval))
    return found


def _size(grid: Grid) -> int:
    return fft_size(grid.longer.size + ceil(2 * SURFACE_LAGS[1] * grid.period / grid.interval))


def _weights(grid: Grid, shots: Shots, primaries: Array, covered: np.ndarray) -> Array:
    """They are small on strong primaries, which the filters would otherwise try to cancel."""
    t = grid.put(grid.t)
    wide = _WIDE * np.abs(np.nan_to_num(shots.offsets))[..., None] / grid.water
    weights = ramp((t - grid.put(wide)) / grid.period, *_AFTER_WIDE_ANGLES)
    weights *= grid.put(grid.t * ramp((grid.t[-1] - grid.t) / grid.period, *_RECORD_END))
    weights *= grid.put(covered[..., None]) * (primaries != 0)
    smooth = Smoother.in_samples(backends.load(grid.backend), "float32")
    energy = smooth((primaries * weights) ** 2, _ENERGY_WIDTH * grid.period / grid.interval)
    energy = smooth_rows(smooth_rows(energy, 1 / 3), 1 / 3)
    usual = ratio((energy**0.5).sum(), (energy > 0).sum().astype("float32")) ** 2
    return ratio(weights, (energy + _QUIET * usual) ** 0.5)


def cross_spectra(
    grid: Grid, shots: Shots, removed: np.ndarray, found: np.ndarray, covered: np.ndarray
) -> np.ndarray:
    """(frequencies, terms + 1, terms + 1): among the terms and, last, the data.

    `removed` are the multiples so far, and `covered` says how far each trace counts.
    """
    xp = grid.xp
    data = grid.put(shots.data)
    weights = _weights(grid, shots, (data - grid.put(removed)) * (data != 0), covered)
    size = _size(grid)
    spectra = xp.empty((size // 2 + 1, len(found) + 1, shots.offsets.size), "complex64")
    for n, traces in enumerate([*found, shots.data]):
        weighted = grid.put(traces[..., : grid.samples]) * weights
        spectra[:, n] = xp.fft.rfft(weighted.reshape(-1, grid.samples), n=size).T
    return to_host(spectra.conj() @ spectra.swapaxes(1, 2)).astype(complex)


def solve(grid: Grid, cross: np.ndarray, lags: list[tuple[float, float]]) -> Filters:
    """The least-squares filters, which span these `lags` for each product."""
    size = _size(grid)
    cycle = grid.period / grid.interval
    power = np.einsum("fii->if", cross).real
    amplitudes = np.sqrt(ndimage.gaussian_filter1d(power, _BLUR * size / cycle, axis=1))
    # A short filter is enough once a product has the data's spectrum.
    own = amplitudes[:-1:TERMS].repeat(TERMS, axis=0)
    floors = _FLOOR * own.max(axis=1, keepdims=True)
    colours = ratio(own * amplitudes[-1], own**2 + floors**2)
    both = np.r_[colours, np.ones((1, len(cross)))].T
    correlations = fft.irfft(cross * both[:, :, None] * both[:, None], size, axis=0)

    spans = [
        np.arange(round(a * cycle), round(b * cycle) + 1) for a, b in lags for _ in range(TERMS)
    ]
    term = np.repeat(np.arange(len(spans)), [span.size for span in spans])
    lag = np.concatenate(spans)
    normal = correlations[lag[:, None] - lag, term[:, None], term]
    right = correlations[lag, term, -1]
    energy = correlations[0, -1, -1]
    if not energy > 0:
        return Filters(0j * colours, 0.0)
    taps = np.linalg.solve(normal + _DAMPING * energy * np.eye(lag.size), right)
    filters = np.zeros((len(spans), size))
    filters[term, lag] = taps
    return Filters(colours * fft.rfft(filters), float(taps @ right / energy))


def filtered(grid: Grid, found: np.ndarray, spectra: np.ndarray) -> Array:
    """The sum of the terms, each through its filter."""
    xp = grid.xp
    size = _size(grid)
    pairs = zip(found, spectra, strict=True)
    total = sum(xp.fft.rfft(grid.put(term), n=size) * grid.put(own) for term, own in pairs)
    return xp.fft.irfft(total, n=size)[..., : grid.samples]

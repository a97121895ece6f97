"""Products as traces at the recorded offsets: the terms of which multiples are made.

Ghosts, obliquity and the sea floor's reflectivity vary with the angle, so each product gives two
terms: itself, and itself times the squared sine.
"""

import numpy as np
from scipy import fft

from ...core.arrays import irfft, to_host
from ...operators.filters import fft_size, ramp
from .grid import Grid
from .interpolation import at_offsets

TERMS = 2  # of each product
_SINES = 1.1, 0.95  # between which waves fade in; no steeper ones travel in water
_FAINT = 0.03  # of the data's spectrum; nothing fainter is raised


def own_colour(grid: Grid) -> np.ndarray:
    """What takes one of two wavelets off a product's amplitude spectrum."""
    return grid.spectrum / (grid.spectrum**2 + _FAINT**2)


def terms(grid: Grid, products: np.ndarray, doubled: list[bool], offsets: np.ndarray) -> np.ndarray:
    """(products, `TERMS`, shots, channels, `Grid.longer`), at the recorded `offsets`.

    A product of two recordings has the wavelet `doubled`, and gets the data's colour back.
    """
    xp = grid.xp
    wanted = grid.step * np.array(grid.wanted)
    size = fft_size(wanted.size + grid.outside)
    wavenumbers = 2 * np.pi * np.abs(fft.fftfreq(size, grid.step))[:, None]
    sines = wavenumbers * grid.water / np.hypot(grid.omega, grid.damping)
    shapes = [grid.put(ramp(sines, *_SINES) * sines.clip(0, 1) ** (2 * n)) for n in range(TERMS)]
    offsets = np.where((offsets >= wanted[0]) & (offsets <= wanted[-1]), offsets, np.nan)
    known = np.tile(wanted, (len(offsets), 1))
    t = grid.longer
    gain = grid.put(1 / grid.damped(t))
    found = np.empty((len(products), TERMS, *offsets.shape, t.size), np.float32)
    colour = grid.put(own_colour(grid))
    for product, twice, both in zip(products, doubled, found, strict=True):
        by_shot = grid.put(product).swapaxes(0, 1).swapaxes(1, 2) * (colour if twice else 1)
        waves = xp.fft.fft(by_shot, n=size, axis=1)
        for n, shape in enumerate(shapes):
            spectra = xp.fft.ifft(waves * shape, axis=1)[:, : wanted.size]
            traces = irfft(spectra, grid.size)[..., : t.size] * gain
            both[n] = to_host(at_offsets(traces, known, offsets, grid.water * grid.interval))
    return found

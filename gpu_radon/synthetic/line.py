"""A towed-streamer line over 2-D structure."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ..core import checks, threads
from ..core.errors import InputError
from .differences import CELL, FASTEST, STEPS_PER_SAMPLE, shot
from .earth import WATER_VELOCITY
from .scoring import Synthetic
from .segy import write_traces
from .wavelets import INTERVAL, PULSES

_SPACING = 3  # cells between shots, and between channels
_NEAREST = 15  # cells
_MARGIN = 20  # cells of earth beyond the gun and the streamer's end
_SHALLOWEST = 60.0  # m
_HIGH_CUT = 34.0  # Hz: the grid carries little more
_DELAY = 0.045  # s from an arrival to its peak
_SLICES = 4  # of a cell, averaged so that a dipping bed is no staircase
_DIP = 0.02  # of the sea floor, at most
_BEDS = 10.0, 30.0  # m thick
_TOP = 1680.0  # m/s under the sea floor
_GRADIENT = 0.55  # 1/s

# A faulted earth
_FAULT_SPACING = 900.0  # m
_FAULT_SLOPE = 0.8  # of their planes, across over down
_TILT = 0.4  # of the blocks between them: 22°
_BURIAL = 250.0  # m below the sea floor, from where the throw is whole
_MEMBER = 0.07  # chance that a bed starts a new formation
_FORMATIONS = 0.06  # their scatter of velocity


@dataclass(frozen=True)
class SyntheticLine:
    """Modelled raw shots, in the order of recording.

    Attributes
    ----------
    data : ndarray, (traces, samples)
        What the streamer records.
    primaries : ndarray, (traces, samples)
        The same without surface multiples. Ghosts, internal multiples and the direct wave stay.
    t : ndarray, (samples,)
        Times in seconds.
    sources, receivers : ndarray, (traces,)
        Positions along the line, in metres.
    cdps : ndarray, (traces,)
        The number of each trace's CMP, from 1.
    velocities : ndarray, (CMPs, 2, picks)
        Times (s) and RMS velocities (m/s) at each CMP. The first is the sea floor.

    Examples
    --------
    >>> line = gr.synthetic.marine_line(100, shots=2, channels=3, samples=80)
    >>> (line.sources - line.receivers).tolist()
    [150.0, 180.0, 210.0, 150.0, 180.0, 210.0]
    """

    data: np.ndarray
    primaries: np.ndarray
    t: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray
    cdps: np.ndarray
    velocities: np.ndarray

    def cmp(self, cdp: int) -> Synthetic:
        """One CMP, which can score an estimate of its primaries.

        Parameters
        ----------
        cdp : int
            One of `cdps`.

        Returns
        -------
        Synthetic
            The traces where ``cdps == cdp``.

        Examples
        --------
        >>> gr.synthetic.marine_line(100, shots=2, channels=3, samples=80).cmp(3).offsets.tolist()
        [150.0, 210.0]
        """
        own = self.cdps == cdp
        if not own.any():
            raise InputError(f"there is no CMP {cdp}; they run from 1 to {self.cdps.max()}")
        offsets = (self.sources - self.receivers)[own]
        times, velocities = self.velocities[cdp - 1]
        picks = times, velocities
        return Synthetic(self.data[own], self.primaries[own], self.t, offsets, picks, raw=True)

    def write_segy(self, path: str | os.PathLike[str]) -> None:
        """Write `data` as a new SEG-Y file in metres, with coordinates, offsets and CDPs.

        Parameters
        ----------
        path : str or path
            It must not exist.

        Examples
        --------
        >>> gr.synthetic.marine_line(100, shots=2, channels=3, samples=80).write_segy("shots.sgy")
        """
        headers = {
            "fldr": 1 + np.unique(self.sources, return_inverse=True)[1],
            "cdp": self.cdps,
            "offset": self.sources - self.receivers,
            "sx": self.sources,
            "gx": self.receivers,
        }
        write_traces(path, self.t, self.data, headers)


def _earth(
    rng: np.random.Generator, water_depth: float, rows: int, columns: int, faults: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Velocity and density in slices of cells, and the sea floor's depth."""
    x = CELL * (np.arange(columns) - columns / 2)

    def waves(height: float, length: float) -> np.ndarray:
        lengths, phases = length * rng.uniform(0.5, 1.5, (3, 1)), rng.uniform(0, 7, (3, 1))
        return height * np.sin(2 * np.pi * x / lengths + phases).mean(axis=0)

    dip = min(_DIP, 0.4 * water_depth / np.ptp(x))
    floor = water_depth + dip * x + waves(min(8, water_depth / 15), 1200)
    below = CELL * ((np.arange(rows * _SLICES)[:, None] + 0.5) / _SLICES - 0.5) - floor
    folded = below + waves(70, 2500) * (below / 900).clip(0, 1)
    count = int(rows * CELL / _BEDS[0]) + 20
    tops = rng.uniform(*_BEDS, count).cumsum()
    contrasts = 1 + 0.025 * rng.laplace(size=(2, count)).clip(-4, 4)
    if faults:
        # Tilted blocks, each of which the next fault drops back down
        across = (x - _FAULT_SLOPE * below + rng.uniform(0, _FAULT_SPACING)) % _FAULT_SPACING
        folded = folded + _TILT * (across - _FAULT_SPACING / 2) * (below / _BURIAL).clip(0, 1)
        formation = (rng.random(count) < _MEMBER).cumsum()
        contrasts[0] *= 1 + _FORMATIONS * rng.standard_normal(count + 1).clip(-1.5, 3)[formation]
    bed = tops.searchsorted(folded).clip(0, count - 1)
    velocity = np.minimum(
        (_TOP + _GRADIENT * (folded.clip(0) if faults else folded)) * contrasts[0, bed], FASTEST
    )
    density = (1.9 + 1e-4 * folded) * contrasts[1, bed]
    return np.where(below > 0, velocity, WATER_VELOCITY), np.where(below > 0, density, 1), floor


def _picks(velocity: np.ndarray, floor: float, end: float) -> np.ndarray:
    times = np.cumsum(2 * CELL / _SLICES / velocity)
    rms = np.sqrt(np.cumsum(2 * CELL / _SLICES * velocity) / times)
    picked = np.linspace(2 * floor / WATER_VELOCITY, end, 12)
    # A delayed event keeps its curvature, so it looks slower.
    velocities = np.interp(picked, times, rms) * np.sqrt(picked / (picked + _DELAY))
    return np.array([picked + _DELAY, velocities])


def _pulse(samples: int) -> np.ndarray:
    """The air gun's, at every time step."""
    size = max(2 * samples, 1024)
    spectrum = PULSES["air-gun"](2j * np.pi * fft.rfftfreq(size, INTERVAL))
    pulse = fft.irfft(spectrum, size * STEPS_PER_SAMPLE)[: samples * STEPS_PER_SAMPLE]
    high_cut = signal.butter(5, _HIGH_CUT, fs=STEPS_PER_SAMPLE / INTERVAL, output="sos")
    return signal.sosfilt(high_cut, pulse)


def marine_line(
    water_depth: float = 300.0,
    shots: int = 48,
    channels: int = 24,
    samples: int = 350,
    *,
    seed: int = 0,
    faults: bool = False,
) -> SyntheticLine:
    """Raw shots over a dipping, uneven sea floor and folded thin beds, by finite differences.

    The source is an air gun, spread along a line across the section, and the samples are 4 ms
    apart. Shots and channels are 30 m apart and 10 m deep, and the nearest offset is 150 m. The
    default takes some seconds, and the time grows with the square of `samples`.

    Parameters
    ----------
    water_depth : float
        In metres, in the middle of the line.
    shots, channels, samples : int
        The size of the line.
    seed : int
        Chooses the structure and the beds.
    faults : bool
        Break the beds into blocks that dip by 22°, with strong changes of velocity across the
        faults. Many primaries are then as slow as multiples.

    Returns
    -------
    SyntheticLine
        The data and their primaries, scaled to a peak of 1, with positions and velocities.

    Examples
    --------
    >>> gr.synthetic.marine_line(100, shots=2, channels=3, samples=80).data.shape
    (6, 80)
    """
    for name, value in ("shots", shots), ("channels", channels), ("samples", samples):
        checks.count(value, name)
    t = INTERVAL * np.arange(samples)
    if not _SHALLOWEST <= checks.numbers(water_depth, "water_depth", (0,)) < 750 * t[-1]:
        raise InputError(
            f"water_depth is {water_depth}; give at least {_SHALLOWEST:g} m, and samples enough "
            "to reach the sea floor"
        )
    offsets = _NEAREST + _SPACING * np.arange(channels)
    gun = int(offsets[-1]) + _MARGIN
    width = gun + _MARGIN
    one_way = t[-1] / 2 - water_depth / WATER_VELOCITY
    rows = int((water_depth + min(_TOP / _GRADIENT * np.expm1(_GRADIENT * one_way), 6000)) / CELL)
    rng = np.random.default_rng(seed)
    sliced, densities, floor = _earth(rng, water_depth, rows + 2, width + _SPACING * shots, faults)
    compliance, density = (
        part.reshape(rows + 2, _SLICES, -1).mean(axis=1)
        for part in (1 / (densities * sliced**2), densities)
    )
    velocity = (compliance * density) ** -0.5
    timing = gun, _pulse(samples), INTERVAL / STEPS_PER_SAMPLE

    def record(number: int) -> list[np.ndarray]:
        earth = [part[:, _SPACING * number :][:, :width] for part in (velocity, density)]
        return [shot(earth[0], earth[1], *timing, free)[gun - offsets] for free in (True, False)]

    with ThreadPoolExecutor(threads.count()) as pool:
        data, primaries = np.concatenate(list(pool.map(record, range(shots))), axis=1)
    # With a mirror gun and a mirror streamer, the direct wave is recorded twice.
    sea = np.ones((_MARGIN, width))
    once, twice = (shot(WATER_VELOCITY * sea, sea, *timing, free) for free in (True, False))
    primaries += np.tile((once - twice)[gun - offsets], (shots, 1))

    sources = np.repeat(gun + _SPACING * np.arange(shots), channels)
    receivers = sources - np.tile(offsets, shots)
    doubled = sources + receivers
    midpoints = np.arange(doubled.min(), doubled.max() + 1, _SPACING) // 2
    picks = np.array([_picks(sliced[:, n], floor[n], t[-1]) for n in midpoints])
    cdps = (doubled - doubled.min()) // _SPACING + 1
    peak = np.abs(data).max()
    return SyntheticLine(
        data / peak, primaries / peak, t, CELL * sources, CELL * receivers, cdps, picks
    )

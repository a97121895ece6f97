"""The regular grid of stations, offsets and frequencies on which a line is multiplied."""

from dataclasses import dataclass, replace
from math import ceil, floor, log
from typing import Any

import numpy as np

from ...backends import selection
from ...core.arrays import Array, move
from ...operators.filters import fft_size
from .geometry import Line

_FINEST = 4  # stations between two channels; interpolation is a guess beyond that
_ALIASED = 0.65  # wavelengths between stations at which a flat sum of steep waves is useless
_OUTSIDE = 15  # wavelengths: bounce points lie this far beyond the source and the receiver
_OUTSIDE_BY_DIP = 0.8  # or this share of the water's depth, which allows for 20° of dip
_EDGE = 8  # stations beyond the recorded offsets, for filters across traces
_PAST_THE_END = 6  # periods: the matching filter draws on what comes later
_PADDING = 1.2  # times the record; what wraps round from there is damped
_WRAPPED = 30  # by this factor


@dataclass(frozen=True)
class LineSummary:
    """What a few gathers say of the whole line."""

    water: float  # its velocity
    period: float  # dominant
    strong: float  # the highest frequency that must not be aliased
    faint: float  # and the highest that is predicted at all
    peak: float
    time_zero: float
    floor: float  # the latest time of the sea floor, from the shot
    spectrum: np.ndarray  # smooth amplitudes from zero to Nyquist, peaking at one


@dataclass(frozen=True)
class Grid:
    """Station n lies at n × `step`, and so does offset n. The time axis starts at zero."""

    backend: str
    water: float
    period: float
    interval: float
    samples: int
    step: float
    offsets: int  # of the regular wavefield, from zero
    outside: int  # stations
    wanted: range  # offsets at which multiples are formed
    size: int  # of the FFT
    spectrum: np.ndarray  # the data's, at each frequency that is predicted

    @classmethod
    def of(
        cls, line: Line, seen: LineSummary, t: np.ndarray, deepest: float, backend: str
    ) -> "Grid":
        """`deepest` is the sea floor's latest time."""
        unaliased = seen.water / seen.strong / 2
        ratio = line.channel_spacing / unaliased
        step = line.channel_spacing * (1 / min(ceil(ratio), _FINEST) if ratio > 1 else 1 // ratio)
        offsets = floor(line.reach / step + 0.5) + 1
        outside = seen.water * max(_OUTSIDE * seen.period, _OUTSIDE_BY_DIP * deepest / 2)
        least = max(np.quantile([line.offsets[m[0]] for m in line.members], 0.1), -line.reach)
        return replace(
            cls.over_area(seen, t, step, backend),
            offsets=offsets,
            outside=min(ceil(outside / step), offsets),
            wanted=range(min(floor(least / step), 0) - _EDGE, offsets + _EDGE),
        )

    @classmethod
    def over_area(cls, seen: LineSummary, t: np.ndarray, step: float, backend: str) -> "Grid":
        """Times and frequencies alone, for bounce points that lie a `step` apart."""
        interval = float(t[1] - t[0])
        size = fft_size(ceil(_PADDING * t.size + _PAST_THE_END * seen.period / interval))
        highest = min(seen.faint, _ALIASED * seen.water / step)
        count = min(ceil(highest * size * interval), size // 2)
        known = np.linspace(0, size / 2, seen.spectrum.size)
        spectrum = np.interp(np.arange(count), known, seen.spectrum)
        axes = interval, t.size, step, 0, 0, range(0), size
        return cls(backend, seen.water, seen.period, *axes, spectrum)

    @property
    def xp(self) -> Any:
        return selection.load(self.backend).xp

    @property
    def frequencies(self) -> int:
        return self.spectrum.size

    @property
    def wavelength(self) -> float:
        return self.water * self.period

    @property
    def t(self) -> np.ndarray:
        return self.interval * np.arange(self.samples)

    @property
    def longer(self) -> np.ndarray:
        """The time axis of unmatched multiples."""
        more = ceil(_PAST_THE_END * self.period / self.interval)
        return self.interval * np.arange(self.samples + more)

    @property
    def damping(self) -> float:
        """Per second."""
        return log(_WRAPPED) / (self.size * self.interval)

    @property
    def omega(self) -> np.ndarray:
        return 2 * np.pi * np.arange(self.frequencies) / (self.size * self.interval)

    def put(self, array: np.ndarray) -> Array:
        """On the back end, in single precision."""
        return move(array, self.xp, "complex64" if array.dtype.kind == "c" else "float32")

    def damped(self, t: np.ndarray) -> np.ndarray:
        """Applied before the FFT."""
        return np.exp(-self.damping * t)

    def gain(self, power: float) -> Array:
        """Along `t`. A power of a half makes a point source spread as a line source does."""
        return self.put((np.maximum(self.t, self.period) / self.t[-1]) ** power)

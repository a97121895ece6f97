"""Random flat beds under water. They hang from the sea floor, whatever its depth."""

from dataclasses import dataclass

import numpy as np

WATER_VELOCITY = 1500.0  # m/s

_THICK_BEDS = 0.13, 0.33  # s, two-way: each reflection stands alone
_THIN_BEDS = 0.006, 0.018  # s, two-way: several reflections within one pulse
# Relative scatter of thin beds about the trend. It gives reflection coefficients of about 0.018,
# with the long tails and the blue spectrum of a well log. With more, and no interbed multiples,
# 7 s of beds would send back more than they receive, and the surface multiples would grow.
_VELOCITY_SCATTER = 0.009
_DENSITY_SCATTER = 0.016


@dataclass(frozen=True)
class Earth:
    """One value a layer, from the water down."""

    spans: np.ndarray  # two-way vertical time, s
    speeds: np.ndarray  # m/s
    densities: np.ndarray  # relative to water
    eta: float = 0.0  # of every bed below the water; `speeds` are both vertical and NMO velocities

    @property
    def times(self) -> np.ndarray:
        """Two-way vertical time to the base of each layer."""
        return np.cumsum(self.spans)

    @property
    def rms(self) -> np.ndarray:
        """RMS velocity to the base of each layer."""
        return np.sqrt(np.cumsum(self.speeds**2 * self.spans) / self.times)

    def bending(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(layers, ray parameters): 1 / (1 − 2 η v² p²), and v² p² times that.

        In acoustic VTI beds the second takes the place of sin² of the angle: the vertical
        slowness is sqrt(1 − it) / v. The first is held once the wave is evanescent.
        """
        etas = np.r_[0, np.full(self.speeds.size - 1, self.eta)][:, None]
        squares = (self.speeds[:, None] * p) ** 2
        factor = 1 / np.maximum(1 - 2 * etas * squares, 1 / (1 + 2 * etas))
        return factor, squares * factor


def _trend(spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Velocity and density at the top of each layer, for sediments that compact with burial."""
    times = np.cumsum(spans)
    burial = np.r_[0, times[:-1] - times[0]]
    return 1700 + 900 * np.log1p(0.8 * burial), 1.8 + 0.1 * burial


def _spans(
    rng: np.random.Generator, water_depth: float, duration: float, limits: tuple[float, float]
) -> np.ndarray:
    """The water, and enough beds to outlast the record."""
    beds = rng.uniform(*limits, int(duration / limits[0]) + 1)
    return np.r_[2 * water_depth / WATER_VELOCITY, beds]


def _flooded(spans: np.ndarray, speeds: np.ndarray, densities: np.ndarray) -> Earth:
    return Earth(spans, np.r_[WATER_VELOCITY, speeds[1:]], np.r_[1, densities[1:]])


def thick_earth(rng: np.random.Generator, seed: int, water_depth: float, duration: float) -> Earth:
    """A reflector every quarter of a second or so."""
    spans = _spans(rng, water_depth, duration, _THICK_BEDS)
    speeds, densities = _trend(spans)
    jitter = np.random.default_rng([seed, 1]).normal(size=(spans.size, 2))
    return _flooded(spans, speeds + 45 * jitter[:, 0], densities + 0.06 * jitter[:, 1])


def thin_earth(rng: np.random.Generator, seed: int, water_depth: float, duration: float) -> Earth:
    """A reflector every few samples."""
    spans = _spans(rng, water_depth, duration, _THIN_BEDS)
    speeds, densities = _trend(spans)
    jitter = np.random.default_rng([seed, 1]).laplace(size=(spans.size, 2))
    speeds = speeds * np.exp(_VELOCITY_SCATTER * jitter[:, 0])
    densities = densities * np.exp(_DENSITY_SCATTER * jitter[:, 1])
    return _flooded(spans, speeds, densities)

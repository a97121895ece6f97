"""The sea floor's reflectivity, estimated from the multiples that it makes."""

import numpy as np

from ...core.arrays import Array, module_of, move, to_host
from ...fitting.fitter import Fitter
from ...signal.statistics import local_energy
from .extrapolation import RoundTrip

# Where reflectivity is sampled: most densely round the usual critical angles.
_SINES = np.sin(np.radians([0, 20, 32, 41, 48, 54, 59, 64, 70, 78]))
# Candidate sea floors, from mud to hard sand: their velocity and density over the water's.
_VELOCITIES, _DENSITIES = np.mgrid[1:1.7:0.01, 1.4:2.5:0.25].reshape(2, -1)
_PASSES = 3  # the second-order term needs the reflectivity, so each pass takes the last one's
_REWEIGHTINGS = 2  # in each pass, to weigh down the primaries that a fit uncovers
_ENERGY_WIDTH = 0.5  # dominant periods over which those are measured
_LOUD = 5  # times the mean energy: only what is louder loses much weight
# The factor is 1 for a line source and a little less for a point source. A floor that needs one
# far from that is usually cancelling a primary.
_FREE_FACTOR = 0.3  # size of its logarithm that costs nothing
_FACTOR_COST = 3  # shares of the energy left, for each squared unit beyond


def _fluid_reflectivity(
    sines: np.ndarray, velocity: np.ndarray | float, density: np.ndarray | float
) -> np.ndarray:
    """The plane-wave reflection coefficient between two fluids, also beyond the critical angle."""
    above = velocity * density * np.sqrt(1 - sines**2)
    below = np.sqrt(1 - (velocity * sines) ** 2 + 0j).conj()
    return (above - below) / (above + below)


def _mixes() -> np.ndarray:
    """As (floors, columns, 2): the weights that make each floor's curve, and i times its curve."""
    curves = _fluid_reflectivity(_SINES, _VELOCITIES[:, None], _DENSITIES[:, None])
    plain = np.c_[curves.real, curves.imag]
    turned = np.c_[-curves.imag, curves.real]
    return np.stack([plain, turned], axis=2)


def _best_floor(
    columns: Array, data: Array, weights: Array, mixes: np.ndarray
) -> tuple[int, np.ndarray]:
    """The plausible floor that cancels most of the data, and its factor as (real, imaginary)."""
    system = (module_of(data).concatenate([columns, data[None]]) * weights).astype("float64")
    system = system.reshape(len(system), -1)
    products = to_host(system @ system.T)
    normal = mixes.mT @ products[:-1, :-1] @ mixes
    right = mixes.mT @ products[:-1, -1:]
    factors = -np.linalg.pinv(normal) @ right
    left = products[-1, -1] + (factors * right).sum(axis=(1, 2))
    oddness = np.abs(np.log(factors[..., 0] @ [1, 1j] + 1e-30))
    best = int((left * (1 + _FACTOR_COST * (oddness - _FREE_FACTOR).clip(0) ** 2)).argmin())
    return best, factors[best]


def estimate_reflectivity(
    trip: RoundTrip, data: Array, doubled: Array, fitter: Fitter
) -> np.ndarray:
    """On every ray, the reflectivity of the sea floor that leaves the least energy.

    A free curve would bend to cancel the primaries that cross a multiple; a physical one,
    times a complex factor, cannot. `doubled` is twice the data, less the sea floor's primary.
    """
    basis = np.array([np.interp(trip.rays.sine, _SINES, row) for row in np.eye(_SINES.size)])
    mixes = _mixes()
    source = doubled
    residual = 0 * data
    for number in range(1, _PASSES + 1):
        # The multiples that each sample of the curve makes, as a real and an imaginary part.
        columns = trip.direct(source, basis, (1, 1j)).reshape(2 * _SINES.size, *data.shape)
        for _ in range(_REWEIGHTINGS):
            energy = local_energy(fitter.smooth, residual[None] / fitter.level, _ENERGY_WIDTH)[0]
            weights = (energy + _LOUD * energy.mean() + 1e-30) ** -0.5 / fitter.level[0]
            best, factor = _best_floor(columns, data, weights, mixes)
            mix = move(mixes[best] @ factor, trip.xp, data.dtype)
            residual = data + (mix[..., None] * columns).sum(axis=0)
        curve = _fluid_reflectivity(trip.rays.sine, _VELOCITIES[best], _DENSITIES[best])
        reflectivity = complex(*factor.ravel()) * curve
        if number < _PASSES:
            source = doubled + trip.direct(data, reflectivity[None])[0, 0]
    return reflectivity

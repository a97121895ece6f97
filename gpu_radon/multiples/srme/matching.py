"""One set of short filters for the whole line, which turns the terms into its multiples.

They undo the phase of the source's wavelet. A filter could also learn to cancel primaries, and
since beds are alike along a line, more shots do not prevent that. So its freedom is chosen by how
well it does at times that it was not fitted on.
"""

from functools import cache
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...backends import selection
from ...core import blas
from ...core.arrays import Array, irfft, ratio, to_host
from ...operators.filters import Smoother, fft_size, ramp, smooth_rows
from .grid import Grid
from .regularising import Shots
from .terms import TERMS

# In dominant periods
SURFACE_LAGS = -2.5, 5.0  # the inverse of a wavelet and its bubble
WATER_LAGS = -0.5, 0.6  # a longer filter would be a deconvolution, and whiten the primaries
_LIKELY_LAG = 1.5  # later taps are damped more
_AFTER_WIDE_ANGLES = 2, 6  # there the fit fades in: guided waves are strong, and aliased
_ENERGY_WIDTH = 2.0
_RECORD_END = 3  # left out
_LEAD = 4  # ahead of the first multiple, or the filters would ring there unchecked
_FOLD_LENGTH = 4

_WIDE = 1.15  # times the direct wave's time
_USUAL_VELOCITY = 1.4  # times the water's: the folds follow the primaries, roughly
_QUIET = 0.3  # of the usual energy: silence earns no more weight than this does
_FOLDS = 4
_EQUATIONS = 2**16  # samples of a block that are fitted, and far more than are independent
_SPARSEST = 8  # in a small block, one sample in so many
# Of a product's energy. Steps of ten would let a near tie change the result by over a decibel.
_DAMPINGS = *np.geomspace(1e-5, 1, 16).tolist(), 1e6
_SWEEPS = 3  # through the products, each of which chooses its damping in turn

Lags = list[tuple[float, float]]  # for each product


class Filters(NamedTuple):
    spectra: np.ndarray  # (terms, frequencies)
    explained: float  # the share of the weighted energy that they remove, at unseen times


def _size(grid: Grid) -> int:
    return fft_size(grid.longer.size + ceil(SURFACE_LAGS[1] * grid.period / grid.interval))


def _taps(grid: Grid, lags: Lags) -> tuple[np.ndarray, np.ndarray]:
    """Each tap's term, and its lag in samples. They are only as close as the band needs."""
    stride = max(int(grid.size / 2 / grid.frequencies), 1)
    cycle = grid.period / grid.interval / stride
    spans = [np.arange(-ceil(-a * cycle), ceil(b * cycle) + 1) for a, b in lags]
    spans = [span for span in spans for _ in range(TERMS)]
    terms = np.repeat(np.arange(len(spans)), [span.size for span in spans])
    return terms, stride * np.concatenate(spans)


def equation_bytes(grid: Grid, lags: Lags) -> int:
    """Of one block's `normal_equations`."""
    return 8 * _FOLDS * (_taps(grid, lags)[0].size + 1) ** 2


def _weights(
    grid: Grid, shots: Shots, primaries: Array, covered: np.ndarray, power: float
) -> Array:
    """They are small on strong primaries, which the filters would otherwise try to cancel."""
    t = grid.put(grid.t)
    wide = _WIDE * np.abs(np.nan_to_num(shots.offsets))[..., None] / grid.water
    weights = ramp((t - grid.put(wide)) / grid.period, *_AFTER_WIDE_ANGLES)
    weights *= grid.gain(power) * grid.put(covered[..., None]) * (primaries != 0)
    smooth = Smoother.in_samples(selection.load(grid.backend), "float32")
    energy = smooth((primaries * weights) ** 2, _ENERGY_WIDTH * grid.period / grid.interval)
    energy = smooth_rows(smooth_rows(energy, 1 / 3), 1 / 3)
    usual = ratio((energy**0.5).sum(), (energy > 0).sum().astype("float32")) ** 2
    return ratio(weights, (energy + _QUIET * usual) ** 0.5)


def normal_equations(
    grid: Grid,
    shots: Shots,
    removed: np.ndarray,
    found: np.ndarray,
    covered: np.ndarray,
    lags: Lags,
    power: float,
    balance: float,
) -> np.ndarray:
    """(folds, taps + 1, taps + 1): the products among the lagged terms and, last, the data.

    `removed` are the multiples so far, and `covered` says how far each trace counts. The terms
    have a gain of this `power`. One of `balance` evens out the data, and must be the same for
    results that are compared.
    """
    xp = grid.xp
    data = grid.put(shots.data)
    weights = _weights(grid, shots, (data - grid.put(removed)) * (data != 0), covered, balance)
    weights = (weights / grid.gain(power)).ravel()
    data = data * grid.gain(power)
    terms, delays = _taps(grid, lags)
    random = np.random.default_rng(0)
    count = min(_EQUATIONS, shots.data.size // _SPARSEST)
    traces, times = np.divmod(np.sort(random.integers(shots.data.size, size=count)), grid.samples)
    moveouts = np.nan_to_num(shots.offsets.ravel()[traces]) / (_USUAL_VELOCITY * grid.water)
    t = grid.t[times]
    folds = (np.sqrt((t**2 - moveouts**2).clip(0)) // (_FOLD_LENGTH * grid.period)) % _FOLDS
    first = 2 * shots.floors[traces // shots.offsets.shape[1]] - _LEAD * grid.period
    inside = (t > first) & (t < grid.t[-1] - _RECORD_END * grid.period)

    # A tap that reaches before time zero finds the end of another trace, so pad those.
    found = np.pad(found, [(0, 0)] * 3 + [(0, delays.max())])
    flat = grid.put(found).ravel()
    along = xp.asarray(terms * found[0].size - delays)
    normal = np.zeros((_FOLDS, terms.size + 1, terms.size + 1))
    for fold in np.unique(folds[inside]).astype(int):
        trace, time = (part[inside & (folds == fold)] for part in (traces, times))
        own = xp.asarray(trace * grid.samples + time)
        lagged = flat[xp.asarray(trace * found.shape[-1] + time)[:, None] + along]
        rows = xp.concatenate([lagged, data.ravel()[own][:, None]], axis=1)
        rows = (rows * weights[own][:, None]).astype("float64")
        normal[fold] = to_host(rows.T @ rows)
    return normal


@blas.serial()
def solve(grid: Grid, folds: np.ndarray, lags: Lags) -> Filters:
    """The damped least-squares filters of these `normal_equations`."""
    terms, delays = _taps(grid, lags)
    whole = folds.sum(axis=0)
    filters = np.zeros((TERMS * len(lags), _size(grid)))
    energies = whole.diagonal()[:-1][(delays == 0) & (terms % TERMS == 0)]
    if not (whole[-1, -1] > 0 and energies.all()):
        return Filters(fft.rfft(filters), 0.0)
    lateness = 1 + (delays * grid.interval / grid.period / _LIKELY_LAG) ** 2

    def fit(normal: np.ndarray, dampings: tuple[float, ...]) -> np.ndarray:
        ridge = (energies * dampings)[terms // TERMS] * lateness
        return np.linalg.solve(normal[:-1, :-1] + np.diag(ridge), normal[:-1, -1])

    @cache
    def explained(dampings: tuple[float, ...]) -> float:
        unseen = [(fit(whole - fold, dampings), fold) for fold in folds]
        return sum(taps @ (2 * fold[:-1, -1] - fold[:-1, :-1] @ taps) for taps, fold in unseen)

    best = max(((damping,) * len(lags) for damping in _DAMPINGS), key=explained)
    for n in list(range(len(lags))) * _SWEEPS:
        best = max(((*best[:n], damping, *best[n + 1 :]) for damping in _DAMPINGS), key=explained)
    filters[terms, delays] = fit(whole, best)
    return Filters(fft.rfft(filters), float(explained(best) / whole[-1, -1]))


def filtered(grid: Grid, found: np.ndarray, spectra: np.ndarray) -> Array:
    """The sum of the terms, each through its filter."""
    xp = grid.xp
    size = _size(grid)
    pairs = zip(found, spectra, strict=True)
    total: Any = sum(xp.fft.rfft(grid.put(term), n=size) * grid.put(own) for term, own in pairs)
    return irfft(total, size)[..., : grid.samples]

"""What others need of a scan: its fastest events, for the guard, and which scans are alike."""

from __future__ import annotations

from math import log
from typing import NamedTuple

import numpy as np

from ..backends.loops import Ints, Reals, kernel, prange
from ..core.arrays import Array, module_of
from .scoring import Searches

# Contrasts; chance reaches about 4.5
_NOTABLE = log(5.5)
_CLEAR = log(7.5)
_VISIBLE = log(2.5)  # below this, two scans are not compared


class FastestEvents(NamedTuple):
    """For each cell of one gather, a curvature; infinite where there is no such event."""

    times: np.ndarray
    notable: np.ndarray
    clear: np.ndarray
    sensitivity: np.ndarray  # periods of moveout for a unit of curvature, at the clear event
    farthest: float = 0.0  # offset
    reach: float = np.inf  # the offset beyond which the gather's traces were left out


@kernel
def _fastest_peaks(contrast: Reals, rows: Ints, found: Reals) -> None:
    gathers, cells, _ = contrast.shape
    for g in prange(gathers):
        for c in prange(cells):
            notable = clear = rows[g]
            for r in prange(rows[g]):
                beside = max(contrast[g, c, max(r - 1, 0)], contrast[g, c, min(r + 1, rows[g] - 1)])
                if contrast[g, c, r] > _NOTABLE and contrast[g, c, r] >= beside:
                    notable = min(notable, r)
                    if contrast[g, c, r] > _CLEAR:
                        clear = min(clear, r)
            found[g, 0, c] = notable if notable < rows[g] else -1
            found[g, 1, c] = clear if clear < rows[g] else -1


def fastest_peaks(contrast: Array, where: Searches) -> Array:
    """(gathers, notable or clear, cells): the first row with such a peak, or −1."""
    found = module_of(contrast).empty((len(contrast), 2, contrast.shape[1]), contrast.dtype)
    _fastest_peaks(contrast, where.rows, found)
    return found


@kernel
def _products(contrast: Reals, first_cells: Ints, partners: Ints, found: Reals) -> None:
    gathers, cells, rows = contrast.shape
    for g in prange(gathers):
        for n in prange(partners.shape[1]):
            other = partners[g, n]
            total = 0.0
            first = max(first_cells[g], first_cells[other]) if other >= 0 else cells
            for r in prange(rows):
                for c in range(first, cells):
                    if contrast[g, c, r] > _VISIBLE:
                        theirs = max(contrast[other, c, r] - _VISIBLE, 0.0)
                        total += (contrast[g, c, r] - _VISIBLE) * theirs
            found[g, n] = total


def partners_of(families: list[np.ndarray], grids: list[tuple[float, float]]) -> np.ndarray:
    """(gathers, n): each gather itself, then its family's later ones; −1 if on another grid."""
    partners = np.full((len(grids), max(map(len, families), default=1)), -1)
    partners[:, 0] = np.arange(len(grids))
    for members in families:
        for n, g in enumerate(members.tolist()):
            later = [h if grids[h] == grids[g] else -1 for h in members[n:].tolist()]
            partners[g, : len(later)] = later
    return partners


def products(contrast: Array, where: Searches, partners: np.ndarray) -> Array:
    """(gathers, partners): the dot products of the scans' visible events."""
    found = module_of(contrast).empty(partners.shape, contrast.dtype)
    _products(contrast, where.first_cells, partners, found)
    return found


def correlations(products: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """(gathers, partners), from the host's copy of the `products`."""
    sums = products.astype(float)
    return sums / np.sqrt(sums[:, :1] * sums[partners, 0] + 1e-30)

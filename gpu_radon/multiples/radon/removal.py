"""The modelled multiples, where they may be taken out."""

from __future__ import annotations

import numpy as np

from ...backends.loops import Flags, Reals, kernel, prange, quotient, rise
from ...core.arrays import Array
from .conditioning import EDGE_TAPER
from .fit import Fitted

# Where the data has less than these shares of the modelled multiples' energy, it holds none of
# them, or some. Subtracting there would put an artefact into a quiet zone.
_SILENT = 0.003
_AUDIBLE = 0.03
_QUIET_PERIODS = 1.5
# Above a mute that a filter has smeared, the loud data below hides that. So nothing is subtracted
# for as long as it would raise the energy since the trace's start by this factor.
_GROWTH = 1.4
_ABOVE_A_MUTE = 0.007  # of the trace's energy; lower down, a multiple may have cancelled a primary
_WINDOW = 32  # samples that one thread searches


@kernel
def _energies(data: Reals, multiples: Reals, scales: Reals, squares: Reals) -> None:
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                squares[g, 0, j, k] = data[g, j, k] ** 2
                squares[g, 1, j, k] = (multiples[g, j, k] * scales[g]) ** 2


@kernel
def _find_begins(
    data: Reals,
    multiples: Reals,
    live: Reals,
    allowed: Flags,
    scales: Reals,
    edges: Reals,
    sums: Reals,
    begins: Reals,
) -> None:
    """`sums` gets each window's energy before and after, so that all can be searched at once."""
    gathers, traces, nt = data.shape
    windows = sums.shape[3]
    for g in prange(gathers):
        for j in prange(traces):
            for w in prange(windows):
                before = after = 0.0
                for k in range(w * _WINDOW, min((w + 1) * _WINDOW, nt)):
                    removed = multiples[g, j, k] * scales[g] if allowed[g, k] else 0.0
                    before += data[g, j, k] ** 2
                    after += live[g, j, k] * (data[g, j, k] - removed) ** 2
                sums[0, g, j, w] = before
                sums[1, g, j, w] = after
    for g in prange(gathers):
        for j in prange(traces):
            quiet = 0.0
            for w in prange(windows):
                quiet += _ABOVE_A_MUTE * sums[0, g, j, w]
            begin = edges[g, j]
            for w in prange(windows):
                before = after = 0.0
                for other in range(w):
                    before += sums[0, g, j, other]
                    after += sums[1, g, j, other]
                for k in range(w * _WINDOW, min((w + 1) * _WINDOW, nt)):
                    removed = multiples[g, j, k] * scales[g] if allowed[g, k] else 0.0
                    before += data[g, j, k] ** 2
                    after += live[g, j, k] * (data[g, j, k] - removed) ** 2
                    if before > quiet:
                        break
                    if after > _GROWTH * before:
                        begin = max(begin, k - EDGE_TAPER / 2)
            begins[g, j] = begin


@kernel
def _limit(
    part: Reals, scales: Reals, energies: Reals, live: Reals, allowed: Flags, edges: Reals
) -> None:
    gathers, traces, nt = part.shape
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                share = rise(k - edges[g, j], 0.0, EDGE_TAPER) if allowed[g, k] else 0.0
                if live[g, j, k] > 0:
                    present = energies[g, 0, j, k]
                    share *= rise(
                        quotient(present, present + energies[g, 1, j, k]), _SILENT, _AUDIBLE
                    )
                part[g, j, k] *= scales[g] * share


def removable(fitted: Fitted, parts: list[Array], allowed: np.ndarray) -> list[Array]:
    """The `parts`, of which the first is all multiples, as the input holds them.

    `allowed` is (gathers, nt). The parts are used up.
    """
    batch, fitter, scales = fitted.sampled, fitted.panel.fitter, fitted.scales.ravel()
    gathers, traces, nt = batch.data.shape
    parts = [fitted.conditioning.undo(part) for part in parts]
    squares = fitter.empty(gathers, 2, traces, nt)
    _energies(batch.data, parts[0], scales, squares)
    energies = fitter.smooth(squares, _QUIET_PERIODS)
    windows = fitter.empty(2, gathers, traces, -(-nt // _WINDOW))
    begins = fitter.empty(gathers, traces)
    edges = fitted.conditioning.edges
    _find_begins(batch.data, parts[0], batch.live, allowed, scales, edges, windows, begins)
    for part in parts:
        _limit(part, scales, energies, batch.live, allowed, begins)
    return [fitted.restored(part, allowed) for part in parts]

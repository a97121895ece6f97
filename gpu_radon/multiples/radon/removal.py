"""The last step: the modelled multiples where they may be taken out, in the input's order."""

from __future__ import annotations

import numpy as np

from ...backends.loops import Flags, Ints, Reals, kernel, prange, quotient, rise
from ...core.arrays import Array
from ...fitting.batch import PreparedBatch
from ...fitting.fitter import Fitter
from .conditioning import EDGE_TAPER, Conditioning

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
def _put_back(
    part: Reals,
    scales: Reals,
    energies: Reals,
    data: Reals,
    live: Reals,
    recorded: Flags,
    allowed: Flags,
    edges: Reals,
    order: Ints,
    peaks: Reals,
    whole: Reals,
    sums: Reals,
) -> None:
    """`sums` gets each trace's live energy that is removed, and that it had."""
    gathers, traces, nt = part.shape
    trimmed = whole.shape[2] - nt
    for g in prange(gathers):
        for j in prange(traces):
            for k in prange(nt):
                share = (
                    rise(k - edges[g, j], 0.0, EDGE_TAPER)
                    if recorded[g, j, k] and allowed[g, k]
                    else 0.0
                )
                if live[g, j, k] > 0:
                    present = energies[g, 0, j, k]
                    share *= rise(
                        quotient(present, present + energies[g, 1, j, k]), _SILENT, _AUDIBLE
                    )
                whole[g, order[g, j], trimmed + k] = part[g, j, k] * scales[g] * share * peaks[g]
    for g in prange(gathers):
        for j in prange(traces):
            removed = given = 0.0
            for k in prange(nt):
                removed += (
                    live[g, j, k] * quotient(whole[g, order[g, j], trimmed + k], peaks[g]) ** 2
                )
                given += data[g, j, k] ** 2
            sums[g, 0, j] = removed
            sums[g, 1, j] = given


def removable(
    batch: PreparedBatch,
    fitter: Fitter,
    conditioning: Conditioning,
    parts: list[Array],
    scales: Array,
    allowed: np.ndarray,
) -> tuple[list[Array], Array]:
    """The `parts`, of which the first is all multiples, as the input holds them; and its sums.

    `scales` takes the parts to the batch's scale, and `allowed` is (gathers, nt).
    """
    gathers, traces, nt = batch.data.shape
    parts = [conditioning.undo(part) for part in parts]
    squares = fitter.empty(gathers, 2, traces, nt)
    _energies(batch.data, parts[0], scales.ravel(), squares)
    energies = fitter.smooth(squares, _QUIET_PERIODS)
    windows = fitter.empty(2, gathers, traces, -(-nt // _WINDOW))
    begins = fitter.empty(gathers, traces)
    _find_begins(
        batch.data,
        parts[0],
        batch.live,
        allowed,
        scales.ravel(),
        conditioning.edges,
        windows,
        begins,
    )
    where = batch.data, batch.live, batch.recorded, allowed, begins
    wholes = [
        fitter.backend.xp.zeros((gathers, traces, batch.trimmed + nt), squares.dtype) for _ in parts
    ]
    sums = fitter.empty(gathers, 2, traces)
    for part, whole in reversed(list(zip(parts, wholes, strict=True))):
        _put_back(
            part,
            scales.ravel(),
            energies,
            *where,
            batch.order,
            batch.peak.ravel(),
            whole,
            sums,
        )
    return wholes, sums

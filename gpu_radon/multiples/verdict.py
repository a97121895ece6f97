"""The last stage: what was really subtracted, by any method, judged against the primaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, move_together, ratio
from ..core.errors import Doubt
from ..fitting.batch import PreparedBatch
from ..fitting.moveout import MOVEOUTS
from ..signal.curve_stacks import within_stretch
from ..velocity.curve_set import CurveSet
from ..velocity.table import Function
from ..velocity.trend import Trend, below_first_multiple, curvature
from . import leftover
from .controls import Controls, in_scan
from .guard import Guard, between
from .stacks import CELL, PrimaryStacks

_REACH = 3.0  # (x / v τ)² at an NMO stretch of 100 %, beyond which the default removes nothing
_HEAVY_LOSS = 0.1  # of the stack; over layers, the multiples that stack are a few per cent
_MOSTLY = 0.7  # of what is removed; if less has a parent, such a loss is not the multiples' own
_MUCH_LEFT = 0.4  # of the multiples: they fell by under 4 dB
_NO_CHANCE = 0.3  # of a cell's stack: more than a multiple takes by crossing a shallow primary

# Doubts that already say why primaries may have gone
STRUCTURE = "structure"
GUARDED = "guarded"


@dataclass(frozen=True)
class Verdict:
    """What `check` says of one gather.

    Attributes
    ----------
    stack_loss : float
        The share of the stack along the primaries that was removed, from the first multiple down
        and wherever else it suffered. Multiples that happen to stack are part of it.
    removed : float
        The multiples' energy, as a share of the gather's.
    supported : float or None
        The share of what was removed that repeats an earlier event; None if that was not tested.
    doubts : tuple of Doubt
        Why primaries may be, or would have been, lost.
    notes : tuple of str
        What was assumed or is unsure. They end with the doubts.
    left : float or None
        An estimate of the share of the multiples' energy that stays. None where moveout cannot
        tell: on land, in very shallow water, or if no multiple stacks.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    >>> verdict = gr.stages.check(gathers, g.data / 2, gr.stages.analyse(gathers))
    >>> round(verdict.stack_loss, 2), round(verdict.removed, 2), verdict.doubts[0].code
    (0.5, 0.25, 'stack-loss')
    """

    stack_loss: float
    removed: float
    supported: float | None
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]
    left: float | None = None


class Grounds(NamedTuple):
    """What a method knows of why it removed what it did from one gather."""

    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    supported: float | None = None
    excused: bool = False  # a loss from the stack is no surprise: it was asked for, or predicted
    given_mute: bool = False
    predicted: bool = False  # by SRME
    # Flattened gathers show their primaries only in a panel.
    curvatures: Function | None = None
    controls: Controls | None = None


def _along_primaries(
    stacks: PrimaryStacks, curves: CurveSet, periods: np.ndarray, grounds: Sequence[Grounds]
) -> tuple[np.ndarray, Array]:
    """The times of cells that cover the record, and their sums."""
    t, lengths = curves.t, CELL * periods[:, None]
    times = t[0] + lengths * (np.arange(int(np.ptp(t) / lengths.min()) + 1) + 0.5)
    curvatures = np.array(
        [
            curvature(trend, own) if why.curvatures is None else np.interp(own, *why.curvatures)
            for trend, why, own in zip(curves.trends, grounds, times, strict=True)
        ]
    )
    limits = within_stretch(times, curvatures * (not curves.moveout.flat), _REACH)
    return times, stacks.along(times, curves.of_primaries(times, curvatures, limits, bent=True))


def _stack_loss(times: np.ndarray, sums: np.ndarray, trend: Trend) -> float:
    whole, common = sums.T.astype(float)
    counted = (below_first_multiple(times, [trend])[0] > 0) | (common > _NO_CHANCE * whole)
    return float(ratio(common[counted].sum(), whole[counted].sum()))


def _doubts(
    trend: Trend, grounds: Grounds, stack_loss: float, removed: float, lost: np.ndarray
) -> tuple[Doubt, ...]:
    doubts = list(trend.doubts)
    if not trend.usable and not removed:
        doubts = [Doubt(f"{one}; nothing is removed", one.code) for one in doubts]
    codes = {one.code for one in grounds.doubts}
    unexplained = not grounds.excused and (grounds.supported or 0) < _MOSTLY
    if stack_loss > _HEAVY_LOSS and unexplained and trend.usable and STRUCTURE not in codes:
        text = f"{stack_loss:.0%} of the stack was removed, which may be primaries"
        doubts.append(Doubt(text, "stack-loss"))
    if lost.size and GUARDED not in codes:
        what = "the given mute takes" if grounds.given_mute else "what was removed holds"
        doubts.append(Doubt(f"{what} events that look like primaries {between(lost)}", "lost"))
    return tuple(dict.fromkeys([*doubts, *grounds.doubts]))


def _advice(trend: Trend, grounds: Grounds, left: float | None) -> tuple[str, ...]:
    if left is None or left < _MUCH_LEFT:
        return ()
    cure = "--srme removes more, wherever raw shots allow a prediction"
    if grounds.predicted:
        cure = "--srme-balance 1 lets Radon remove more"
    elif trend.velocity is None:
        cure = "--srme before NMO or migration would remove more"
    return (f"about {left:.0%} of the multiples' energy is left; {cure}",)


def check(
    batch: PreparedBatch,
    multiples: Array,
    trends: Sequence[Trend],
    grounds: Sequence[Grounds] | None = None,
) -> list[Verdict]:
    """`multiples` are laid out as the batch's input."""
    grounds = grounds or [Grounds()] * len(trends)
    fitter = batch.fitter
    curves = CurveSet(batch.t, batch.true_offsets, batch.azimuths, trends, MOVEOUTS[batch.kind])
    stacks = PrimaryStacks(fitter, curves, batch.adopt(multiples))
    controls = [
        in_scan(trend.events, trend.water) if why.controls is None else why.controls
        for trend, why in zip(trends, grounds, strict=True)
    ]
    guard = Guard(fitter, curves, controls)
    times, sums = _along_primaries(stacks, curves, fitter.periods, grounds)
    found = [sums, guard.sums(stacks), stacks.energies, leftover.sums(stacks, times, trends)]
    sums, of_controls, energies, slow = move_together(found, np)
    verdicts = []
    for g, (trend, why, lost) in enumerate(
        zip(trends, grounds, guard.lost(of_controls), strict=True)
    ):
        stack_loss = _stack_loss(times[g], sums[g], trend)
        removed = float(ratio(energies[g, 1], energies[g, 0]))
        doubts = _doubts(trend, why, stack_loss, removed, controls[g].times[lost])
        notes = batch.notes[g] + trend.notes * (not why.given_mute) + why.notes
        left = leftover.share(slow[g], trend, float(sums[g, :, 0].sum()))
        notes += _advice(trend, why, left) + doubts
        verdicts.append(Verdict(stack_loss, removed, why.supported, doubts, notes, left))
    return verdicts

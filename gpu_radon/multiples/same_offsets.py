"""Which gathers can share their curves.

A family is up to sixteen gathers with nearly the same offsets, close together in the batch. Each
of its traces has a slot, whose offset is the family's; a missing trace leaves its slot dead.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..backends.protocol import FEWEST, WIDEST
from ..fitting.batch import PreparedBatch
from ..velocity.evidence import WATER, metres_per_unit

_FARTHEST = 8  # gathers from one of a family to the next
_SAME_SLOT = 0.3  # of the distance between traces
_SHARED = 0.75  # of the traces of two neighbours
_MOST_SLOTS = 1.35  # times the usual fold; the dead ones cost as much as the others
_SCANNED_WITHIN = 0.85  # samples of travel through water, RMS: the scan takes the slots' offsets


@dataclass
class _Run:
    members: list[int]
    offsets: np.ndarray  # of the last

    def takes(self, offsets: np.ndarray) -> bool:
        ours = self.offsets
        if np.array_equal(ours, offsets):
            return True
        least = _SHARED * max(ours.size, offsets.size)
        if min(ours.size, offsets.size) < max(least, FEWEST):
            return False
        nearest = ours[((ours[1:] + ours[:-1]) / 2).searchsorted(offsets)]
        matched = nearest[np.abs(nearest - offsets) < _SAME_SLOT * _spacing(ours)]
        return bool(np.count_nonzero(np.diff(matched)) + 1 >= least)


def _spacing(offsets: np.ndarray) -> float:
    return np.sort(offsets[1:] - offsets[:-1])[offsets.size // 2 - 1]


def _cut(run: np.ndarray) -> list[np.ndarray]:
    """Even parts, but for a last one of eight if that saves half a vector."""
    half = WIDEST // 2
    if run.size > WIDEST and 0 < run.size % WIDEST <= half:
        return [*_cut(run[:-half]), run[-half:]]
    return np.array_split(run, -(-run.size // WIDEST))


def families(offsets: Iterable[np.ndarray]) -> list[np.ndarray]:
    """`offsets` has each gather's, sorted; NaN is no trace. Lone gathers are left out."""
    runs: list[list[int]] = []
    current: list[_Run] = []
    for g, own in enumerate(offsets):
        own = own[np.isfinite(own)]
        current = [run for run in current if g - run.members[-1] <= _FARTHEST]
        run = next((run for run in current if run.takes(own)), None)
        if run is None:
            current.append(run := _Run([], own))
            runs.append(run.members)
        run.members.append(g)
        run.offsets = own
    found = [members for run in runs for members in _cut(np.array(run))]
    return [members for members in found if members.size >= FEWEST]


def _slots(offsets: np.ndarray, within: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The slots' offsets, and each trace's slot or −1; None if these gathers do not fit any."""
    present = np.isfinite(offsets)
    ranked = np.sort(offsets[present])
    breaks = np.diff(ranked) > _SAME_SLOT * _spacing(offsets[0, present[0]])
    slots = np.where(present, ranked[1:][breaks].searchsorted(offsets, "right"), -1)
    centres = np.bincount(slots[present], offsets[present]) / np.bincount(slots[present])
    shared = any((np.diff(own[own >= 0]) == 0).any() for own in slots)
    scatter = np.sqrt(np.mean((offsets - centres[slots])[present] ** 2))
    if shared or scatter > within or centres.size > _MOST_SLOTS * np.median(present.sum(axis=1)):
        return None
    return centres, slots


def _equal_ones(offsets: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    kinds = defaultdict(list)
    for g, row in zip(members, np.nan_to_num(offsets[members], nan=np.inf).tolist(), strict=True):
        kinds[tuple(row)].append(g)
    return [np.array(some) for _, some in sorted(kinds.items()) if len(some) >= FEWEST]


def with_the_rest(parts: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The `parts`, and a part of its own for every other gather, by their first gathers."""
    rest = set(range(count)).difference(*(part.tolist() for part in parts))
    return sorted([*parts, *(np.array([g]) for g in rest)], key=lambda part: part[0])


def in_slots(
    batch: PreparedBatch, candidates: list[np.ndarray], given: np.ndarray
) -> PreparedBatch:
    """The batch with the traces in their slots, for those of the `candidates` that fit any.

    `given` has the offsets in the input's order, with NaN for padding. Angles must be equal. A
    family has the finest sampling that any of its gathers needs.
    """
    steps = batch.steps.copy()
    offsets = np.take_along_axis(given, batch.order, 1)
    offsets = np.where(offsets == batch.offsets, offsets, np.nan)  # wild ones are no traces
    kept: list[np.ndarray] = []
    slotted: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for members in candidates:
        steps[members] = step = steps[members].min()
        equal = _equal_ones(offsets, members)
        if not equal or equal[0].size < members.size:
            water = WATER / metres_per_unit(np.abs(batch.offsets[members]).max(), batch.t[-1])
            travel = water * step * (batch.t[1] - batch.t[0])
            within = 1e-9 if batch.kind == "tan2" else _SCANNED_WITHIN * travel
            if found := _slots(offsets[members], within):
                slotted |= {g: (found[0], own) for g, own in zip(members, found[1], strict=True)}
                equal = [members]
        kept += equal
    batch = replace(batch, steps=steps, same_offsets=kept)
    if not slotted:
        return batch
    width = max(offsets.shape[1], *(centres.size for centres, _ in slotted.values()))
    batch = batch.widened(width)
    places = np.tile(np.arange(width), (len(offsets), 1))
    nominal = batch.offsets.copy()
    for g, (centres, slots) in slotted.items():
        traces = np.flatnonzero(slots >= 0)
        # Padding and wild traces, which are dead, fill the empty slots.
        places[g, np.setdiff1d(np.arange(width), slots[traces])] = np.setdiff1d(places[g], traces)
        places[g, slots[traces]] = traces
        nominal[g] = np.r_[centres, np.zeros(width - centres.size)]
    present = np.take_along_axis(
        np.pad(np.isfinite(offsets), ((0, 0), (0, width - offsets.shape[1]))), places, 1
    )
    return batch.rearranged(places).at(nominal, present)

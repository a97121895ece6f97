"""Which gathers are solved together.

A group is a run of a family's gathers that hold nearly the same events, so that one active set
suits them all. Both follow from the gathers alone, so no result depends on threads or workers.
"""

from collections.abc import Sequence

import numpy as np

from ...backends.protocol import FEWEST, WIDEST
from ...core.arrays import ratio, to_host
from ...fitting.batch import PreparedBatch
from ...velocity.evidence import WATER, metres_per_unit
from ...velocity.trend import Trend
from ..same_offsets import with_the_rest

# The least correlation of the events of a group's first gather with any other's. Down to about 0.8
# sharing costs under a decibel, and at 0.4 five. Small groups save less, so they may cost less.
_ALIKE = {FEWEST: 0.89, WIDEST: 0.78}
_WINDOW = 12  # samples over which a flattened gather's energy is compared
# Periods of travel through water by which traces may miss their slots, RMS. The move to the slots
# suits one velocity, and leaves others about a sixth of that; this limit costs half a decibel.
_MOVED_WITHIN = 0.075


def _likeness(
    batch: PreparedBatch, members: np.ndarray, trends: Sequence[Trend]
) -> list[np.ndarray]:
    """For each of a family's gathers, its correlation with itself and with the later ones."""
    if trends[members[0]].velocity is not None:
        found = np.zeros((members.size, members.size))
        for row, g in zip(found, members, strict=True):
            if (scanned := trends[g].likeness) is not None:
                row[: scanned.size] = scanned[: members.size]
        return list(found)
    # Flattened gathers are not scanned, so their envelopes are compared.
    data = batch.take(members).data[..., :: batch.steps[members[0]]]
    end = data.shape[2] // _WINDOW * _WINDOW
    sizes = np.sqrt(to_host(abs(data[..., :end]).reshape(members.size, -1, _WINDOW).sum(axis=2)))
    sizes -= sizes.mean(axis=1, keepdims=True)
    sizes = ratio(sizes, np.linalg.norm(sizes, axis=1, keepdims=True))
    return [sizes[n:] @ own for n, own in enumerate(sizes)]


def _near_slots(batch: PreparedBatch, trends: Sequence[Trend]) -> np.ndarray:
    misses = np.sqrt(np.mean((batch.true_offsets - batch.offsets) ** 2, axis=1))
    waters = [
        t.water if t.velocity else WATER / metres_per_unit(np.abs(x).max(), batch.t[-1])
        for t, x in zip(trends, batch.offsets, strict=True)
    ]
    return misses <= _MOVED_WITHIN * np.array(waters) * [trend.period for trend in trends]


def alike(batch: PreparedBatch, trends: Sequence[Trend]) -> list[np.ndarray]:
    """The groups of a batch, among them those of one gather."""
    groups = []
    long = [trend.eta is not None for trend in trends]
    shareable = _near_slots(batch, trends) & [trend.ellipses is None for trend in trends]
    for members in batch.same_offsets:
        likeness = _likeness(batch, members, trends)
        first = 0
        while first < members.size:
            sizes = np.arange(1, members.size - first + 1)
            worst = np.minimum.accumulate(likeness[first][: sizes.size])
            same_kind = np.array([long[g] == long[members[first]] for g in members[first:]])
            same_kind &= shareable[members[first:]]
            worst = np.where(np.minimum.accumulate(same_kind), worst, 0)
            fitting = sizes[worst >= np.interp(sizes, list(_ALIKE), list(_ALIKE.values()))]
            size = fitting.max(initial=1)
            if size >= FEWEST:
                groups.append(members[first : first + size])
            first += size if size >= FEWEST else 1
    return with_the_rest(groups, len(trends))


def _by_width(groups: list[np.ndarray]) -> list[list[np.ndarray]]:
    """A lone gather among wide groups leaves lanes empty."""
    wide = [group for group in groups if group.size > 1]
    alone = [group for group in groups if group.size == 1]
    return [wide, alone] if len(alone) > 2 * len(wide) > 0 else [groups]


def _lone_ones_together(groups: list[np.ndarray]) -> list[list[np.ndarray]]:
    alone = [group for group in groups if group.size == 1]
    return [[group] for group in groups if group.size > 1] + [alone] * bool(alone)


def thorough(trends: Sequence[Trend]) -> bool:
    """Whether most of these gathers call for the recipe of long spreads."""
    return 2 * sum(trend.thorough for trend in trends) > len(trends)


def launches(
    batch: PreparedBatch, groups: list[np.ndarray], trends: Sequence[Trend], one_by_one: bool
) -> list[list[np.ndarray]]:
    """The groups that are solved at once: they have one kind of curve and sampling."""
    if one_by_one:
        return [[group] for group in groups]
    kinds: dict[tuple[int, ...], list[np.ndarray]] = {}
    for group in groups:
        own = [trends[g] for g in group]
        kind = own[0].eta is None, own[0].ellipses is None, thorough(own), batch.steps[group[0]]
        kinds.setdefault(kind, []).append(group)
    divide = _by_width if batch.backend == "cuda" else _lone_ones_together
    return [launch for kind in kinds.values() for launch in divide(kind)]

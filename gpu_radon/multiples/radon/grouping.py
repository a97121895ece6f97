"""Which gathers are solved together.

A family is up to sixteen gathers with the same offsets, close together in the batch. A group is a
run of a family's gathers that hold nearly the same events, so that one active set suits them all.
Both follow from the gathers alone, and so no result depends on the threads or the workers.
"""

from collections.abc import Iterable, Sequence
from hashlib import blake2b

import numpy as np

from cpu_fallback.lanes import FEWEST, WIDEST

from ...arrays import ratio, to_host
from ...fitting.batch import PreparedBatch
from ...velocity.picking import Trend
from . import long_spreads

_FARTHEST = 8  # gathers from one of a family to the next
# The least correlation of the events of a group's first gather with any other's. Down to about 0.8
# sharing costs under a decibel, and at 0.4 five. Small groups save less, so they may cost less.
_ALIKE = {FEWEST: 0.89, WIDEST: 0.78}
_WINDOW = 12  # samples over which a flattened gather's energy is compared


def _cut(run: np.ndarray) -> list[np.ndarray]:
    """Even parts, but for a last one of eight if that saves half a vector."""
    half = WIDEST // 2
    if run.size > WIDEST and 0 < run.size % WIDEST <= half:
        return [*_cut(run[:-half]), run[-half:]]
    return np.array_split(run, -(-run.size // WIDEST))


def families(offsets: Iterable[np.ndarray]) -> list[np.ndarray]:
    """`offsets` has each gather's, sorted. Gathers with too few of their kind are left out."""
    runs: dict[bytes, list[list[int]]] = {}
    for g, own in enumerate(offsets):
        kind = runs.setdefault(blake2b(own.tobytes(), digest_size=16).digest(), [[]])
        if kind[-1] and g - kind[-1][-1] > _FARTHEST:
            kind.append([])
        kind[-1].append(g)
    found = [members for kind in runs.values() for run in kind for members in _cut(np.array(run))]
    return [members for members in found if members.size >= FEWEST]


def with_the_rest(parts: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The `parts`, and a part of its own for every other gather, by their first gathers."""
    rest = set(range(count)).difference(*(part.tolist() for part in parts))
    return sorted([*parts, *(np.array([g]) for g in rest)], key=lambda part: part[0])


def _likeness(
    batch: PreparedBatch, members: np.ndarray, trends: Sequence[Trend]
) -> list[np.ndarray]:
    """For each of a family's gathers, its correlation with itself and with the later ones."""
    if trends[members[0]].function is not None:
        scanned = (trends[g].likeness for g in members)
        return [np.zeros(members.size) if one is None else one for one in scanned]
    # Flattened gathers are not scanned, so their envelopes are compared.
    data = batch.take(members).data
    end = data.shape[2] // _WINDOW * _WINDOW
    sizes = np.sqrt(to_host(abs(data[..., :end]).reshape(members.size, -1, _WINDOW).sum(axis=2)))
    sizes -= sizes.mean(axis=1, keepdims=True)
    sizes = ratio(sizes, np.linalg.norm(sizes, axis=1, keepdims=True))
    return [sizes[n:] @ own for n, own in enumerate(sizes)]


def alike(
    batch: PreparedBatch, families: list[np.ndarray], trends: Sequence[Trend]
) -> list[np.ndarray]:
    """The groups of a batch, among them those of one gather."""
    groups = []
    long = [trend.bend is not None for trend in trends]
    for members in families:
        likeness = _likeness(batch, members, trends)
        first = 0
        while first < members.size:
            sizes = np.arange(1, members.size - first + 1)
            worst = np.minimum.accumulate(likeness[first][: sizes.size])
            same_kind = np.array([long[g] == long[members[first]] for g in members[first:]])
            same_kind &= [trends[g].ellipses is None for g in members[first:]]
            worst = np.where(np.minimum.accumulate(same_kind), worst, 0)
            fitting = sizes[worst >= np.interp(sizes, list(_ALIKE), list(_ALIKE.values()))]
            size = fitting.max(initial=1)
            if size >= FEWEST:
                groups.append(members[first : first + size])
            first += size if size >= FEWEST else 1
    return with_the_rest(groups, len(trends))


def packed(parts: list[np.ndarray], most: int) -> list[np.ndarray]:
    """Successive parts joined into batches of at most so many gathers, unless one is larger."""
    batches: list[np.ndarray] = []
    for part in parts:
        if batches and batches[-1].size + part.size <= most:
            batches[-1] = np.union1d(batches[-1], part)
        else:
            batches.append(part)
    return batches


def _by_width(groups: list[np.ndarray]) -> list[list[np.ndarray]]:
    """A lone gather among wide groups leaves lanes empty."""
    wide = [group for group in groups if group.size > 1]
    alone = [group for group in groups if group.size == 1]
    return [wide, alone] if len(alone) > 2 * len(wide) > 0 else [groups]


def launches(groups: list[np.ndarray], trends: Sequence[Trend]) -> list[list[np.ndarray]]:
    """The groups that a GPU solves at once. Long spreads and ellipses have their own curves."""
    kinds: dict[tuple[bool, ...], list[np.ndarray]] = {}
    for group in groups:
        own = [trends[g] for g in group]
        kinds.setdefault(
            (own[0].bend is None, own[0].ellipses is None, long_spreads.thorough(own)), []
        ).append(group)
    return [launch for kind in kinds.values() for launch in _by_width(kind)]

"""Sharing out a batch of gathers among the CPU's threads, or among a GPU's launches.

Gathers with the same offsets are found once, and kept together. So no result depends on the threads
or the memory.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..backends.cuda import streams
from ..backends.cuda.memory import by_halves
from ..backends.protocol import FEWEST
from ..core import threads
from .preparation import Given
from .same_offsets import families, with_the_rest

# Of a batch, which takes about 2 GB. More would fill a GPU no better, and leave nothing to overlap.
_MOST_SAMPLES = 2**23
_MOST_GATHERS = 256
# Small gathers share Python's overhead on a CPU too, as long as they fit its second cache together.
_CPU_SAMPLES = 2**17
_CPU_GATHERS = 24

_SPLIT = (
    "the GPU's memory was short, so neighbouring gathers were solved in smaller groups; with more "
    "memory the result differs slightly"
)

Result = TypeVar("Result")


class Share(NamedTuple):
    """The gathers that go through the stages together."""

    members: np.ndarray  # their rising numbers in the batch
    same_offsets: list[np.ndarray]  # places among the `members`
    notes: tuple[str, ...]


def packed(parts: list[np.ndarray], most: int) -> list[list[np.ndarray]]:
    """Successive parts in batches of at most so many gathers, unless one part is larger."""
    batches: list[list[np.ndarray]] = []
    size = 0
    for part in parts:
        if not batches or size + part.size > most:
            batches.append([])
            size = 0
        batches[-1].append(part)
        size += part.size
    return batches


def together_on_a_cpu(samples: int) -> int:
    """How many gathers of this size go through the stages at once."""
    return min(max(_CPU_SAMPLES // samples, 1), _CPU_GATHERS)


def share_out(
    work: Callable[[Share], list[Result]], given: Given, grouped: bool, backend: str
) -> list[Result]:
    """A result for each gather, from `work` on shares of them.

    A GPU takes many in the same launches. The CPU gives each thread a whole family, or a
    few other gathers, which also runs the steps between the kernels in parallel.
    """
    count = len(given.data)
    parts = with_the_rest(families(np.sort(given.offsets, axis=1)) if grouped else [], count)

    def together(parts: Sequence[np.ndarray], *notes: str) -> list[tuple[int, Result]]:
        members = np.sort(np.concatenate(parts))
        local = [members.searchsorted(part) for part in parts if part.size >= FEWEST]
        return list(zip(members.tolist(), work(Share(members, local, notes)), strict=True))

    def split(family: np.ndarray, fault: Exception) -> list[tuple[int, Result]]:
        if family.size == 1:
            raise fault
        return by_halves(lambda some: together(some, _SPLIT), np.array_split(family, 2), split)

    if backend == "cuda":  # the size of a panel is known only after the analysis
        batches = packed(parts, min(_MOST_SAMPLES // given.data[0].size, _MOST_GATHERS))
        found = streams.overlapped(lambda batch: by_halves(together, batch, split), batches)
    else:  # the largest first, so that the threads end together
        batches = packed(parts, together_on_a_cpu(given.data[0].size) if grouped else 1)
        found = threads.run(together, sorted(batches, key=lambda some: -sum(map(len, some))))
    results = dict(pair for part in found for pair in part)
    return [results[g] for g in range(count)]

"""Sharing out a batch of gathers among the CPU's threads, or among a GPU's launches.

Families are formed once, and kept whole. So no result depends on the threads or the memory.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backends.cuda import streams
from ...backends.cuda.memory import by_halves
from ...backends.protocol import FEWEST
from ...core import threads
from ...core.arrays import Array
from . import families, grouping
from .options import Options
from .pipeline import Priors, process, some
from .result import Demultiple

# Of a batch, which takes about 2 GB. More would fill a GPU no better, and leave nothing to overlap.
_MOST_SAMPLES = 2**23
_MOST_GATHERS = 256

_SPLIT = (
    "the GPU's memory was short, so neighbouring gathers were solved in smaller groups; with more "
    "memory the result differs slightly"
)

Numbered = list[tuple[int, Demultiple]]


def process_batch(
    gathers: Array,
    t: np.ndarray,
    offsets: np.ndarray,
    priors: Priors,
    options: Options,
    backend: str,
    panels: bool = True,
) -> list[Demultiple]:
    """Checked gathers, with NaN offsets for the zero traces that pad short ones.

    A GPU takes many in the same launches. The CPU gives each thread a whole family or a whole
    gather, which also runs the steps between the kernels in parallel. Without `panels`, the
    results' models and mutes are empty.
    """
    kin = families.families(np.sort(offsets, axis=1)) if options.groups else []
    parts = grouping.with_the_rest(kin, len(gathers))

    def together(parts: Sequence[np.ndarray]) -> Numbered:
        members = np.sort(np.concatenate(parts))
        own = some(gathers, members), t, offsets[members], [priors[g] for g in members]
        local = [members.searchsorted(part) for part in parts if part.size >= FEWEST]
        return list(
            zip(members.tolist(), process(*own, local, options, backend, panels), strict=True)
        )

    def split(family: np.ndarray, fault: Exception) -> Numbered:
        if family.size == 1:
            raise fault
        found = by_halves(together, np.array_split(family, 2), split)
        return [(g, replace(r, notes=tuple(dict.fromkeys([*r.notes, _SPLIT])))) for g, r in found]

    if backend == "cuda":  # the size of a panel is known only after the analysis
        batches = grouping.packed(parts, min(_MOST_SAMPLES // gathers[0].size, _MOST_GATHERS))
        found = streams.overlapped(lambda batch: by_halves(together, batch, split), batches)
    else:  # the largest first, so that the threads end together
        found = threads.run(together, [[part] for part in sorted(parts, key=len, reverse=True)])
    results = dict(pair for part in found for pair in part)
    return [results[g] for g in range(len(gathers))]

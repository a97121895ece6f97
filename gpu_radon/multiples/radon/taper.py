"""The taper of an outer mute that the data came with.

No Radon curve fades along a mute's edge, so a taper smears each event that crosses it, and
multiples trade energy with primaries there. With the taper in the operator they do not.
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, module_of, move

_NEVER = 1e6  # samples
_COARSE = np.array([0, 1, 2, 3, 4, 5.5])  # periods
_REFINEMENTS = 0.5, 0.25, 0.125  # periods to each side of the best so far


def samples_since_mute(live: Array, dtype: np.dtype) -> Array:
    """How far each sample lies below its trace's mute; very far if the trace has none."""
    xp, first = module_of(live), live.argmax(axis=-1)[..., None].astype(dtype)
    since = xp.arange(live.shape[-1], dtype=dtype) - xp.where(first > 0, first, -_NEVER)
    return (since + 0.5).clip(0, None)  # on average the ramp starts half a sample earlier


def fade(since_mute: Array, lengths: np.ndarray, t: np.ndarray) -> Array:
    """The tapers themselves, for each gather's length in seconds."""
    samples = np.maximum(lengths / (t[1] - t[0]), 1e-3)[:, None, None]
    return (since_mute / move(samples, module_of(since_mute), since_mute.dtype)).clip(0, 1)


def search(misfits: Callable[[np.ndarray], np.ndarray], gathers: int) -> np.ndarray:
    """Each gather's taper length in periods: the one with which it is fitted best.

    A length that is a fifth wrong forfeits most of the gain. The model absorbs so much of a
    taper that only whole fits tell the lengths apart.
    """
    tried = [np.full(gathers, length) for length in _COARSE]
    scores = [misfits(lengths) for lengths in tried]

    def best() -> np.ndarray:
        return np.array(tried)[np.argmin(scores, axis=0), np.arange(gathers)]

    for step in _REFINEMENTS:
        centre = best()
        if not centre.any():
            break
        for lengths in centre - step, centre + step:
            tried.append(lengths * (centre > 0))
            scores.append(misfits(tried[-1]))
    return best()

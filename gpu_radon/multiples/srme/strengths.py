"""Scalars for shots and channels of uneven strength.

The earth changes amplitudes smoothly, along the line and with offset. What jumps from one shot or
channel to the next belongs to the equipment.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_smoothing_spline

from .geometry import Line

_ROUNDS = 3  # of the median polish
_FEWEST = 12  # shots or channels from which a trend can be told
EVEN = 0.02  # a smaller scatter is within what the earth and the noise can do
MAD_TO_SIGMA = 1.48


class Strengths(NamedTuple):
    scalars: np.ndarray  # for each trace
    of_shots: float  # their scatter, as a share; zero if they are even
    of_channels: float


def medians(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each label, from zero up; none is missing."""
    ranked = values[np.lexsort((values, labels))]
    counts = np.bincount(labels)
    starts = counts.cumsum() - counts
    return (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2


def _jumps(places: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """What a smooth trend leaves. Cross-validation chooses its stiffness."""
    if places.size < _FEWEST:
        return 0 * logs
    steps = np.diff(logs, 2)
    scatter = MAD_TO_SIGMA * np.median(np.abs(steps)) / np.sqrt(6)
    along = (places - places[0]) / np.median(np.diff(places))
    found = logs - make_smoothing_spline(along, logs)(along)
    # Among even neighbours only a misfire stands out.
    return found * ((scatter > EVEN) | (np.abs(found) > 5 * EVEN))


def find(line: Line, amplitudes: np.ndarray) -> Strengths:
    """`amplitudes` has each trace's usual size, and zero for those that are not sound."""
    traces = np.concatenate(line.members)
    shots = np.repeat(np.arange(len(line.members)), [m.size for m in line.members])
    sound = amplitudes[traces] > 0
    traces, shots = traces[sound], shots[sound]
    offsets = line.offsets[traces] / line.channel_spacing
    labels = []
    for along in offsets, line.positions[shots] / line.channel_spacing - offsets:
        phase = np.angle(np.exp(2j * np.pi * along).sum()) / (2 * np.pi)
        labels.append(np.unique((along - phase).round(), return_inverse=True))
    # A towed channel keeps its offset, and one of a fixed spread its place.
    towed = labels[0][0].size <= labels[1][0].size
    numbers, of_shot = np.unique(shots, return_inverse=True)
    factors = [(line.positions[numbers], of_shot), labels[not towed], *labels[: not towed]]

    left = np.log(amplitudes[traces])
    terms = [np.zeros(places.size) for places, _ in factors]
    for _ in range(_ROUNDS):
        for term, (_, own) in reversed(list(zip(terms, factors, strict=True))):
            change = medians(left, own)
            term += change
            left -= change[own]
    jumps = [_jumps(factors[n][0], terms[n]) for n in (0, 1)]
    scalars = np.ones(line.offsets.size, np.float32)
    scalars[traces] = np.exp(jumps[0][of_shot] + jumps[1][factors[1][1]])
    return Strengths(scalars, *(float(one.std()) for one in jumps))

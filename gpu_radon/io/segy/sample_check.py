"""Whether 32-bit samples are what the file says they are, judged by their bit patterns."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ...core.errors import InputError
from . import samples
from .layout import Layout, traces_at

_TRACES = 64  # spread over the file
_WORDS = 2**16  # as many settle every question here, in milliseconds
_FEWEST = 16  # words; fewer prove nothing
_WILD_STEP = 24  # powers of two between neighbours; swapped bytes exceed it four times in five
_SMALL_INTEGER = 2**23  # as a float, anything below is denormal or NaN
_UNNORMALISED = 0.02  # IEEE words read as IBM have 8 % of leading zero digits; IBM's have none
_DECISIVE = 10  # log of a likelihood ratio
_ENOUGH_DIGITS = 100  # that IEEE words show no leading zero among as many has odds of 1e-8

# How often each hex digit from 1 to 15 leads the fraction, for amplitudes of a wide range.
_DIGITS = np.arange(1, 16)
_IN_IBM = np.log(1 + 1 / _DIGITS)
_IN_IEEE = np.log(1 + 1 / (8 + _DIGITS % 8))
_FOR_IEEE = np.log(_IN_IEEE / _IN_IEEE.sum()) - np.log(_IN_IBM / _IN_IBM.sum())


def _wild_share(words: np.ndarray) -> float:
    """Of the words that no recording would hold as IEEE floats."""
    exponents = (words >> 23 & 255).astype(int)
    steps = np.abs(np.diff(exponents, prepend=exponents[0]))
    return float(((steps > _WILD_STEP) | (exponents == 0) | (exponents == 255)).mean())


def _are_swapped(words: np.ndarray) -> bool:
    return _wild_share(words) > 1 / 2 and _wild_share(words.byteswap()) < 1 / 3


def _true_format(words: np.ndarray, code: int) -> str | None:
    """The name of the format that the words are in, if it is clearly not `code`."""
    words = np.unique(words)  # a repeated value is no new evidence
    signed = words.view(np.int32).astype(np.int64)
    if words.size >= _FEWEST and np.abs(signed).max() < _SMALL_INTEGER:
        return "int32"
    counts = np.bincount(words >> 20 & 15, minlength=16)
    if code == samples.IBM:
        # Some recorders write unnormalised IBM floats, so the other digits must agree.
        unnormalised = counts[0] > _UNNORMALISED * words.size
        return "ieee" if unnormalised and counts[1:] @ _FOR_IEEE > _DECISIVE else None
    low = words[(words >> 23 & 1) == 0]
    # IEEE values of a narrow range, such as velocities, may lack a digit by nature.
    wide = np.unique(low >> 24 & 127).size > 1 and signed.min() < 0 < signed.max()
    normalised = low.size >= _ENOUGH_DIGITS and counts[0] < _UNNORMALISED / 4 * low.size
    return "ibm" if wide and normalised and counts[1:] @ _FOR_IEEE < -_DECISIVE else None


def verified(file: BinaryIO, layout: Layout, live: np.ndarray, vouched: bool) -> Layout:
    """The layout with the samples' true byte order; a false format code is refused.

    `live` are trace numbers, and `vouched` says that the user has named the format.
    """
    if layout.code not in (samples.IBM, samples.IEEE) or not live.size:
        return layout
    count = int(np.clip(_WORDS // layout.nt, 1, _TRACES))
    numbers = live[np.unique(((np.arange(count) + 0.5) * live.size / count).astype(int))]
    stored = traces_at(file, layout, numbers)["samples"]
    words = stored.ravel().view(layout.order + "u4").astype(np.uint32)
    words = words[(words << 1 != 0) & (words.byteswap() << 1 != 0)]  # zeros of either sign
    if words.size < _FEWEST:
        return layout
    if _are_swapped(words):
        layout = replace(layout, swapped=True)
        words = words.byteswap()
    truth = None if vouched else _true_format(words, layout.code)
    if truth:
        label = "ibm" if layout.code == samples.IBM else "ieee"
        raise InputError(
            f"its samples should be {samples.FORMATS[layout.code][0]}s, but their bits are those "
            f"of {samples.FORMATS[samples.CODES[truth]][0]}s; pass --sample-format {truth} "
            f"(sample_format= in Python), or {label} to insist"
        )
    return layout

"""Trace header fields, by their SU names or by byte position."""

import re
from functools import cache

import numpy as np
import segyio

from ..errors import InputError

SIZE = 240

_STARTS = [*sorted(segyio.tracefield.keys.values()), SIZE + 1]
_ALIASES = {"cmp": "cdp", "inline": "iline", "crossline": "xline", "shot": "fldr"}
_KEYS = "cdp", "iline", "xline", "fldr", "ep", "sp", "tracl", "tracr", "tracf", "cdpx", "cdpy"
_SU_ONLY = {"d1": (181, "f4"), "f1": (185, "f4"), "d2": (189, "f4"), "f2": (193, "f4")}


@cache
def locate(name: str) -> tuple[int, str]:
    """The first byte (from 1) and type of a field such as "cdp", "189" or "233:f4"."""
    word = name.strip().lower()
    word = _ALIASES.get(word, word)
    if word in _SU_ONLY:
        return _SU_ONLY[word]
    if word in ("ns", "dt"):
        return getattr(segyio.su, word), "u2"
    position = re.fullmatch(r"(\d+)(?::(i2|i4|f4))?", word)
    byte = int(position[1]) if position else getattr(segyio.su, word, None)
    kind = position[2] if position else None
    if kind is None and byte in _STARTS[:-1]:
        kind = f"i{_STARTS[_STARTS.index(byte) + 1] - byte}"
    if not isinstance(byte, int) or kind is None or not 1 <= byte <= SIZE + 1 - int(kind[1]):
        raise InputError(
            f"unknown trace header {name!r}; give an SU name such as cdp, fldr, iline or xline, "
            "or a byte and type such as 233:i4 (i2, i4 or f4)"
        )
    return byte, kind


def field(headers: np.ndarray, name: str, order: str) -> np.ndarray:
    """A view of one field in (traces, bytes) headers."""
    byte, kind = locate(name)
    return headers[:, byte - 1 : byte - 1 + int(kind[1])].view(order + kind)[:, 0]


def scaled(values: np.ndarray, scalars: np.ndarray) -> np.ndarray:
    """Apply SEG-Y scalars: positive multiplies, negative divides, zero means one."""
    scalars = scalars.astype(float)
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def usual_name(name: str) -> str:
    """One name for each field, such as "iline" for "inline" and "189"."""
    place = locate(name)
    known = (word for word in _KEYS if locate(word) == place)
    return next(known, name.strip().lower())

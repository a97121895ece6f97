"""Trace header fields, by their SU names or by byte position."""

import re
from functools import cache

import numpy as np
import segyio

from ...core.errors import InputError

SIZE = 240

_STARTS = [*sorted(segyio.tracefield.keys.values()), SIZE + 1]
_ALIASES = {"cmp": "cdp", "inline": "iline", "crossline": "xline", "shot": "fldr"}
_KEYS = "cdp", "iline", "xline", "fldr", "ep", "sp", "tracl", "tracr", "tracf", "cdpx", "cdpy"
_SU_ONLY = {"d1": (181, "f4"), "f1": (185, "f4"), "d2": (189, "f4"), "f2": (193, "f4")}

# Revision 2's first header extension: by the field that it overrides, the byte and the type of
# each entry, and the scalar that applies to that field alone.
_EXTENSION = b"SEG00001", "SEG00001".encode("cp037")
_EXTENDED = {
    (9, "i4"): (17, "i8", None),
    (21, "i4"): (25, "i8", None),
    (37, "i4"): (129, "f8", None),
    (61, "i4"): (81, "f8", "scalel"),
    (65, "i4"): (89, "f8", "scalel"),
    (73, "i4"): (97, "f8", "scalco"),
    (77, "i4"): (105, "f8", "scalco"),
    (81, "i4"): (113, "f8", "scalco"),
    (85, "i4"): (121, "f8", "scalco"),
    (181, "i4"): (161, "f8", "scalco"),
    (185, "i4"): (169, "f8", "scalco"),
}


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


def _in_extension(
    headers: np.ndarray, name: str, order: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """A view of the field's counterpart, and which traces have one."""
    if headers.shape[1] < 2 * SIZE or (place := _EXTENDED.get(locate(name))) is None:
        return None
    names = headers[:, 2 * SIZE - 8 : 2 * SIZE]
    there = np.any([(names == list(spelling)).all(axis=1) for spelling in _EXTENSION], axis=0)
    first = SIZE + place[0] - 1
    return headers[:, first : first + 8].view(order + place[1])[:, 0], there


def _unit(headers: np.ndarray, name: str, order: str) -> np.ndarray | float:
    scalar = _EXTENDED[locate(name)][2]
    return scaled(np.ones(len(headers)), field(headers, scalar, order)) if scalar else 1.0


def exact(headers: np.ndarray, name: str, order: str) -> np.ndarray:
    """A field's values, or those with which revision 2 overrides them, before the same scalar."""
    values = field(headers, name, order)
    if (found := _in_extension(headers, name, order)) is None:
        return values
    finer, there = found
    given = finer if finer.dtype.kind == "i" else finer / _unit(headers, name, order)
    return np.where(there & (finer != 0), given, values)


def write(headers: np.ndarray, name: str, order: str, values: np.ndarray | float) -> None:
    """Into the field and into any that overrides it, so that `exact` reads them back."""
    plain = field(headers, name, order)
    plain[:] = values if plain.dtype.kind == "f" else np.round(values)
    if found := _in_extension(headers, name, order):
        finer, there = found
        finer[:] = np.where(there, values * _unit(headers, name, order), finer)

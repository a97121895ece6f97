"""Offsets in trace headers: that a file has them, and writing new ones where it keeps them."""

from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...io.gathers import GatherFile
from ...io.segy import headers
from ...io.segy.index import COORDINATES
from ...io.segy.offsets import not_integers

_WHOLE = 1e-6  # what dividing by a scale such as 0.1 may leave
_AGREEING = 1.5  # units of length: the rounding of an offset and of the coordinates


def require_offsets(source: GatherFile) -> None:
    index = source.reader.index
    if cause := not_integers(index):
        raise InputError(f"in {source.path}, {cause}")
    if not index.offsets.any() and any(gather.data.any() for gather in source):
        raise InputError(
            f"every offset in {source.path} is zero, and the coordinates give none; fill "
            "them in, or name the header that holds them with --offset-header"
        )


class OffsetField(NamedTuple):
    """Where offsets are read from, and the factor on what is stored there."""

    header: str = "offset"
    scale: float = 1.0

    def holds(self, offsets: np.ndarray) -> bool:
        """Whether these offsets would be read back as they are."""
        if self.header == COORDINATES:
            return True
        kind = np.dtype(headers.locate(self.header)[1])
        if kind.kind == "f":
            return True
        stored = offsets / self.scale
        whole = np.abs(stored - stored.round()).max() < _WHOLE
        return bool(whole and np.abs(stored).max() <= np.iinfo(kind).max)

    def write(self, stored: np.ndarray, order: str, old: np.ndarray, new: np.ndarray) -> None:
        """Change (traces, bytes) headers from the `old` offsets to the `new`."""
        name = "offset" if self.header == COORDINATES else self.header
        values = new / self.scale
        headers.write(stored, name, order, values)
        _move_ends(stored, order, old / self.scale, values)


def _move_ends(stored: np.ndarray, order: str, old: np.ndarray, new: np.ndarray) -> None:
    """Move sources and receivers about their midpoints, if they gave the `old` offsets."""
    sx, sy, gx, gy, scalars = (
        headers.exact(stored, name, order) for name in ("sx", "sy", "gx", "gy", "scalco")
    )
    unit = headers.scaled(np.ones(len(stored)), scalars)
    sources = unit * (sx + 1j * sy)
    spans = unit * (gx + 1j * gy) - sources
    if not spans.any() or np.abs(np.abs(spans) - np.abs(old)).max() > _AGREEING:
        return
    # A trace at zero offset has no direction of its own.
    guides = np.where(spans != 0, np.arange(len(spans)), np.abs(spans).argmax())
    wanted = new * spans[guides] / np.abs(spans[guides]) * np.where(old[guides] < 0, -1, 1)
    starts = np.round((sources + (spans - wanted) / 2) / unit)
    ends = starts + np.round(wanted / unit)
    moved = {"sx": starts.real, "sy": starts.imag, "gx": ends.real, "gy": ends.imag}
    for name, values in moved.items():
        headers.write(stored, name, order, values)

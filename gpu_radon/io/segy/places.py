"""Where some traces lie in a file, in a form that another process can use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .extent import read_at
from .layout import Layout, read_records, runs

_LARGE = 2**20  # bytes


class UnseenError(Exception):
    """The file at a path is not there, or is another one."""


class Mark(NamedTuple):
    """Bytes by which a file is known on any machine."""

    path: Path  # absolute
    position: int
    found: bytes


class Places(NamedTuple):
    mark: Mark
    record: np.dtype
    starts: np.ndarray  # in bytes
    sizes: np.ndarray

    @classmethod
    def of(cls, mark: Mark, layout: Layout, traces: np.ndarray) -> "Places":
        return cls(mark, layout.record, *layout.extents(traces))

    @contextmanager
    def opened(self, mode: str) -> Iterator[BinaryIO]:
        path, position, wanted = self.mark
        try:
            file: BinaryIO = path.open(mode, buffering=0)  # type: ignore[assignment]
        except OSError:
            raise UnseenError from None
        with file:
            if read_at(file, position, len(wanted)) != wanted:
                raise UnseenError
            yield file

    def read(self, file: BinaryIO) -> np.ndarray:
        return read_records(file, self.record, self.starts, self.sizes)

    def cut_short(self, records: np.ndarray, traces: np.ndarray) -> None:
        """Zero what the file will not hold of these `traces`, as they will be read back."""
        stored = records.view(np.uint8).reshape(len(records), -1)
        for n in np.flatnonzero(self.sizes[traces] < self.record.itemsize):
            stored[n, self.sizes[traces[n]] :] = 0

    def write(self, file: BinaryIO, records: np.ndarray) -> None:
        stored = records.view(np.uint8).data
        for start, first, end in runs(self.record, self.starts, self.sizes):
            file.seek(start)
            size = end - first
            while first < end:  # a disk that is nearly full takes only a part
                first += file.write(stored[first:end])
            if size >= _LARGE and hasattr(os, "posix_fadvise"):
                # This starts the disk now, and not all at once when the file is published.
                os.posix_fadvise(file.fileno(), start, size, os.POSIX_FADV_DONTNEED)

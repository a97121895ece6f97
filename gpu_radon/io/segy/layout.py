"""Where the traces of a SEG-Y or SU file are, and how they are stored."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import BinaryIO

import numpy as np

from ...core.errors import InputError
from . import headers, samples

TEXT = 3200  # bytes in a text header
FILE_HEADER = 3600  # with the binary header
SAMPLES_BYTE = 3221  # bytes count from 1, as in the standard
FORMAT_BYTE = 3225
TRACE_COUNT_BYTE = 3513
TRAILER_COUNT_BYTE = 3529
ORDERS = {"big": ">", "little": "<"}


@dataclass(frozen=True)
class Layout:
    """In memory every trace is a `record` of `nt` samples, however many the file holds of it."""

    container: str  # "SEG-Y" or "SU"
    order: str  # ">" or "<"
    code: int  # of the sample format
    nt: int
    start: int  # of the first trace
    traces: int
    header_size: int = headers.SIZE
    trailer_size: int = 0  # padding included
    interval: float = 0  # in the binary header, in microseconds
    unit: str | None = None
    revision: int = 0
    swapped: bool = False  # the samples are not in the headers' byte order
    lacking: int = 0  # bytes, of a file that is cut short
    evened: bool = False  # an output of one trace length, from an input of several
    lengths: np.ndarray | None = field(default=None, compare=False)  # samples, if they vary

    @cached_property
    def record(self) -> np.dtype:
        stored = samples.stored_type(self.code, self.order)
        stored = stored.newbyteorder() if self.swapped else stored
        return np.dtype([("header", "u1", self.header_size), ("samples", stored, self.nt)])

    @cached_property
    def _samples_before(self) -> np.ndarray | None:
        return None if self.lengths is None else np.r_[0, np.cumsum(self.lengths)]

    def position(self, trace: int) -> int:
        """The byte at which a trace starts."""
        before = trace * self.nt if self._samples_before is None else self._samples_before[trace]
        width = samples.stored_type(self.code, self.order).itemsize
        return self.start + trace * self.header_size + int(before) * width

    def extents(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bytes at which these traces start, and their sizes."""
        traces = traces.astype(np.int64)
        width = samples.stored_type(self.code, self.order).itemsize
        if self.lengths is None or self._samples_before is None:
            before, lengths = traces * self.nt, np.full(traces.size, self.nt)
        else:
            before, lengths = self._samples_before[traces], self.lengths[traces].astype(np.int64)
        return (
            self.start + traces * self.header_size + before * width,
            self.header_size + lengths * width,
        )

    @property
    def end(self) -> int:
        return self.position(self.traces)


def runs(record: np.dtype, starts: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """For each unbroken run of traces: its start in the file, and its bytes among the records."""
    length = record.itemsize
    follows = (starts[1:] == starts[:-1] + length) & (sizes[:-1] == length)
    firsts = np.flatnonzero(np.r_[True, ~follows])
    lasts = np.r_[firsts[1:], starts.size] - 1
    parts = starts[firsts], firsts * length, lasts * length + sizes[lasts]
    return zip(*(part.tolist() for part in parts), strict=True)


def read_records(
    file: BinaryIO, record: np.dtype, starts: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Traces of these `sizes` in bytes. Short ones end in zeros."""
    records = (np.empty if (sizes == record.itemsize).all() else np.zeros)(starts.size, record)
    stored = records.view(np.uint8).data
    for start, first, end in runs(record, starts, sizes):
        file.seek(start)
        while first < end:
            count = file.readinto(stored[first:end])  # type: ignore[attr-defined]
            if not count:
                raise InputError(
                    f"{file.name} shrank while it was being read; restore it and run again"
                )
            first += count
    return records


def traces_at(file: BinaryIO, layout: Layout, numbers: np.ndarray) -> np.ndarray:
    """The stored records of trace `numbers`."""
    return read_records(file, layout.record, *layout.extents(numbers))

"""Writing traces in the form of the file they came from."""

import os
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...core.errors import InputError
from ..gathers import GatherFile
from . import headers, samples
from .layout import FORMAT_BYTE, SAMPLES_BYTE, TRACE_COUNT_BYTE, TRAILER_COUNT_BYTE, Layout
from .places import Mark, Places

_MARK = 16  # bytes


def partial_name(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def check_targets(sources: list[Path], targets: list[Path], overwrite: bool) -> None:
    """Refuse outputs that would destroy an input, each other, or an unwanted file."""
    taken = [source.resolve() for source in sources]
    for target in targets:
        for path in target, partial_name(target):
            linked = path.exists() and any(path.samefile(s) for s in sources if s.exists())
            if linked or path.resolve() in taken:
                raise InputError(f"{path} is also an input or another output; choose a new name")
            taken.append(path.resolve())
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a regular file; name a file to write")
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists; choose another name or pass --overwrite")


def check_writable(folder: Path, target: Path) -> None:
    """Try it, since permission bits say nothing of read-only disks and network shares."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot write {target}: the folder {folder.absolute()} is read-only or takes no new "
            f"files ({error.strerror}); choose another folder, or change its permissions"
        ) from None


def check_folder(target: Path) -> None:
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}; create it")
    check_writable(target.parent, target)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that appears under its name only once it is complete."""
    check_folder(path)
    partial = partial_name(path)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def output_form(
    source: GatherFile, traces: int, lengths: np.ndarray | None = None
) -> tuple[Layout, bytes, bytes]:
    """The layout, file header and trailer of an output with this many traces.

    Without their `lengths`, all are as long as the source's longest.
    """
    old = source.reader.layout
    code = samples.IEEE if old.container == "SU" else samples.output_code(old.code)
    evened = old.lengths is not None and lengths is None
    new = replace(old, code=code, traces=traces, lengths=lengths, evened=evened, lacking=0)
    head, trailer = map(bytearray, source.reader.header_and_trailer())

    def put(byte: int, kind: str, value: int) -> None:
        if head:
            struct.pack_into(old.order + kind, head, byte - 1, value)

    put(FORMAT_BYTE, "h", code)  # the input's may be false
    if evened:
        put(SAMPLES_BYTE, "H", new.nt)
    counted = old.revision == 2 and any(head[TRACE_COUNT_BYTE - 1 : TRACE_COUNT_BYTE + 7])
    if counted and (traces != old.traces or old.lacking):
        put(TRACE_COUNT_BYTE, "Q", traces)
    if old.revision == 2 and old.lacking:
        put(TRAILER_COUNT_BYTE, "i", 0)
    return new, bytes(head), bytes(trailer)


def with_samples(records: np.ndarray, values: np.ndarray, layout: Layout) -> np.ndarray:
    """New records with the headers of `records`."""
    new = np.empty(len(records), layout.record)
    new["header"] = records["header"]
    new["samples"] = samples.encode(values, layout.code, layout.order)
    if layout.evened:
        headers.field(new["header"], "ns", layout.order)[:] = layout.nt
    return new


def encoded(
    records: np.ndarray,
    old: Layout,
    starts: np.ndarray,
    layout: Layout,
    data: np.ndarray,
    untouched: np.ndarray | None,
    new: np.ndarray,
) -> None:
    """Fill `new` with `data`, in which the traces begin at `starts`, and the headers of `records`.

    Traces marked `untouched`, and samples whose value is unchanged, keep their bytes.
    """
    if starts.any():
        data = np.take_along_axis(data, starts[:, None] + np.arange(old.nt), 1)
    new["header"] = records["header"]
    new["samples"] = (
        samples.encode(data, samples.IBM, layout.order) if layout.code == samples.IBM else data
    )
    if untouched is None:
        return
    if old.code == layout.code == samples.IBM:  # it has several words for one value
        same = data == samples.decode(records["samples"], old.code, old.order)
        np.copyto(new["samples"], records["samples"], where=same | untouched[:, None])
    elif old.code == layout.code:
        new["samples"][untouched] = records["samples"][untouched]
    else:
        stored = samples.decode(records["samples"][untouched], old.code, old.order)
        new["samples"][untouched] = samples.encode(stored, layout.code, layout.order)


class TraceWriter:
    """A partial file that takes the source's traces in any order and keeps theirs.

    `chosen` lists the trace numbers that it will hold, rising. Until it is published it ends in a
    mark of this run, so that a worker of another run leaves it alone.
    """

    def __init__(self, path: Path, source: GatherFile, chosen: np.ndarray, fresh: bool) -> None:
        self.path = path
        self.source = source
        self.chosen = chosen
        lengths = source.reader.layout.lengths
        lengths = None if lengths is None else lengths[chosen]
        self.layout, head, trailer = output_form(source, chosen.size, lengths)
        partial = partial_name(path)
        if fresh:
            partial.unlink(missing_ok=True)  # such a worker may still have it open
        self.file = partial.open("r+b" if partial.exists() else "w+b", buffering=0)
        self._mark = Mark(partial.absolute(), self.layout.end + len(trailer), os.urandom(_MARK))
        try:
            self.file.truncate(self.layout.end)
            for position, part in (0, head), (self.layout.end, trailer + self._mark.found):
                self.file.seek(position)
                while part:
                    part = part[self.file.write(part) :]
        except BaseException:
            self.close()
            raise

    def places(self, traces: np.ndarray) -> Places:
        """Of some of the source's traces."""
        return Places.of(self._mark, self.layout, self.chosen.searchsorted(traces))

    def read(self, gather: int) -> np.ndarray:
        return self.places(self.source.reader.index.traces(gather)).read(self.file)

    def publish(self) -> None:
        self.file.truncate(self._mark.position)
        os.fsync(self.file.fileno())
        self.file.close()
        partial_name(self.path).replace(self.path)

    def close(self) -> None:
        try:
            self.file.close()
        except OSError:  # a full disk refuses the last bytes again; a resumed run redoes them
            return

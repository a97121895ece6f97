"""Finding out how a SEG-Y or SU file is laid out, from its bytes alone."""

import os
import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

from ...core.errors import InputError
from . import headers, samples
from .extent import Body, Ending, Extent, read_at
from .layout import (
    FILE_HEADER,
    FORMAT_BYTE,
    ORDERS,
    SAMPLES_BYTE,
    TEXT,
    TRACE_COUNT_BYTE,
    TRAILER_COUNT_BYTE,
    Layout,
)

_REVISION_2 = b"\2\0", b"\2\1", b"\0\2", b"\1\2"  # some writers swap the two bytes
_ORDER_MARKS = 0, 0x01020304, 0x04030201, 0x02010403, 0x03040102  # revision 2, bytes 3297-3300
_BY_WIDTH = {samples.IEEE: "ibm, ieee or int32", 3: "int16", 8: "int8", samples.DOUBLE: "double"}


class Reading(NamedTuple):
    """A layout that accounts for the file, and what it leaves over."""

    ending: Ending
    layout: Layout


def _word(block: bytes, byte: int, kind: str, order: str) -> Any:
    return struct.unpack_from(order + kind, block, byte - 1)[0]


def _reading(body: Body, found: Extent, container: str, code: int, **facts: Any) -> Reading:
    layout = Layout(
        container,
        body.order,
        code,
        found.nt,
        body.start,
        found.traces,
        body.header_size,
        trailer_size=0 if found.lacking else body.size - found.end,
        lacking=found.lacking,
        lengths=found.lengths,
        **facts,
    )
    return Reading(found.ending, layout)


def _end_of_text(file: BinaryIO, size: int) -> int:
    """The end of an unknown number of extended text headers."""
    for start in range(FILE_HEADER, min(size, 10_000 * TEXT), TEXT):
        block = read_at(file, start, 80)
        texts = block.decode("latin-1") + block.decode("cp037")
        if re.search(r"\(\(\s*seg\s*:\s*end\s*text\s*\)\)", texts, re.IGNORECASE):
            return start + TEXT
    raise InputError("its extended text headers never end; put their count in bytes 3505-3506")


class _Segy:
    """The file taken as SEG-Y of one byte order and sample format."""

    def __init__(self, file: BinaryIO, size: int, order: str, code: int, nt: int | None) -> None:
        self.head = read_at(file, 0, FILE_HEADER)
        self.code = code
        self.nt = nt
        width = samples.stored_type(code, order).itemsize
        self.plain = Body(file, size, FILE_HEADER, order, headers.SIZE, width)
        # Older files may hold anything in the bytes that revision 2 uses.
        self.modern = self.head[3500:3502] in _REVISION_2 and self.word(3297, "I") in _ORDER_MARKS

    def word(self, byte: int, kind: str) -> Any:
        return _word(self.head, byte, kind, self.plain.order)

    def _announced(self) -> Body:
        """With the extended headers and the trailer that the binary header announces."""
        body = self.plain
        texts = self.word(3505, "h")
        start = FILE_HEADER + TEXT * max(texts, 0)
        if texts == -1:
            start = _end_of_text(body.file, body.size)
        if not self.modern:
            return replace(body, start=start)
        # Revision 2.0 has four bytes for the number of extra trace headers, and 2.1 has two.
        extra = self.word(3507, "H") or self.word(3509, "H") * (self.head[3501] == 0)
        return replace(
            body,
            start=self.word(3521, "Q") or start,
            header_size=headers.SIZE * (1 + extra),
            trailer=TEXT * max(self.word(TRAILER_COUNT_BYTE, "i"), 0),
        )

    def _read(self, body: Body) -> Reading:
        room = body.size - body.start - body.trailer
        if room == 0:
            raise InputError("it has headers but no traces")
        if room < body.header_size:
            raise InputError(
                "it is truncated: its headers claim more bytes than it has, by at least "
                f"{body.header_size - room:,}; copy it again"
            )
        claims = [self.modern and self.word(3269, "i"), self.word(SAMPLES_BYTE, "H")]
        claims.append(body.stamp(body.start)[0])
        lengths = [self.nt] if self.nt else [n for n in claims if n > 0]
        if not lengths:
            raise InputError("its headers give no trace length; give it with --samples")
        found = body.measure(lengths, bool(self.nt))
        if found is None:
            traces = room / (body.header_size + lengths[0] * body.width)
            raise InputError(
                f"its headers are wrong, or it is truncated or damaged within: {room:,} bytes are "
                f"{traces:.2f} traces of {lengths[0]:,} samples, and trace headers are not where "
                "they should be; copy the file again, or give --samples or --sample-format"
            )
        return _reading(
            body,
            self._with_lost_traces(body, found),
            "SEG-Y",
            self.code,
            interval=(self.modern and self.word(3273, "d")) or self.word(3217, "H"),
            unit={1: "m", 2: "ft"}.get(self.word(3255, "h")),
            revision=2 if self.modern else int(max(self.head[3500:3502]) == 1),
        )

    def _with_lost_traces(self, body: Body, found: Extent) -> Extent:
        """Revision 2 counts its traces, so a cut between two of them shows too."""
        claimed = self.word(TRACE_COUNT_BYTE, "Q") if self.modern and not self.nt else 0
        lost = claimed - found.traces - bool(found.lacking)
        if lost <= 0:
            return found
        length = body.header_size + found.nt * body.width
        return found._replace(lacking=found.lacking + lost * length)

    def read(self) -> Reading:
        """Revision 0 leaves bytes 3261-3600 free, so what they announce may not be there."""
        try:
            body = self._announced()
            announced = self._read(body)
        except InputError:
            if plain := self._proven_plain():
                return plain
            raise
        if body.start != FILE_HEADER and (plain := self._proven_plain()):
            return plain if plain.ending <= announced.ending else announced
        return announced

    def _proven_plain(self) -> Reading | None:
        """Traces straight after the binary header, if the first one's header bears that out."""
        try:
            found = self._read(self.plain)
        except InputError:
            return None
        block = read_at(self.plain.file, FILE_HEADER, headers.SIZE)
        # A trace header has both zeros and other bytes; text and empty blocks do not.
        return found if found.layout.traces and 0 in block[:80] and any(block[:120]) else None


def _su(file: BinaryIO, size: int, order: str, code: int, nt: int | None) -> Reading | None:
    body = Body(file, size, 0, order, headers.SIZE, samples.stored_type(code, order).itemsize)
    count = size > headers.SIZE and (nt or body.stamp(0)[0])
    if not count:
        return None
    found = body.filled(count, 2) if nt else None
    found = found or (body.walk(nt) if nt else body.measure([count], False))
    # With no file header to go by, anything but an exact fit needs a second trace header.
    if found is None or (
        found.ending and found.traces < 2 and body.stamp(0) != body.stamp(found.end)
    ):
        return None
    return _reading(body, found, "SU", code) if found.traces else None


def _best(file: BinaryIO, readings: list[Reading]) -> Layout:
    """The most believable reading, and the earliest among equals."""
    first = min(readings, key=lambda reading: reading.ending)
    kind = first.ending, first.layout.container
    equals = [layout for ending, layout in readings if (ending, layout.container) == kind]
    if len(equals) == 1:
        return first.layout
    # Both byte orders fit. Header numbers are small, and swapped they are huge.
    big, little = (
        sum(map(abs, struct.unpack(layout.order + "7i", read_at(file, layout.start, 28))))
        for layout in equals
    )
    if big == little:
        raise InputError("its byte order cannot be told; give --byte-order big or little")
    return equals[little < big]


def _format_refusal(
    file: BinaryIO, size: int, orders: list[str], nt: int | None
) -> InputError | None:
    """For a file that would be SEG-Y if its format code were another."""
    for code, names in _BY_WIDTH.items():
        for order in orders:
            segy = _Segy(file, size, order, code, nt)
            try:
                ending, layout = segy.read()
            except InputError:
                continue
            if ending == Ending.NOTHING or layout.traces > 1:
                return InputError(
                    f"its sample format code (bytes 3225-3226) is {segy.word(FORMAT_BYTE, 'h')}, "
                    f"but its traces fit {names} samples; say which with --sample-format"
                )
    return None


def _check_whole(layout: Layout, whole_traces: bool) -> None:
    if not layout.lacking or (whole_traces and layout.traces):
        return
    offer = f", or read its {layout.traces:,} whole traces with --whole-traces"
    raise InputError(
        f"it is truncated: it lacks at least {layout.lacking:,} bytes, with traces of "
        f"{layout.nt:,} samples; copy it again{offer if layout.traces else ''}"
    )


def detect(
    file: BinaryIO,
    byte_order: str | None = None,
    nt: int | None = None,
    code: int | None = None,
    whole_traces: bool = False,
) -> Layout:
    """The layout, whatever the file's name. `byte_order`, `nt` and `code` override the headers."""
    size = file.seek(0, os.SEEK_END)
    if not size:
        raise InputError("it is empty")
    orders = [ORDERS[byte_order]] if byte_order else list(ORDERS.values())
    head = read_at(file, 0, FILE_HEADER)
    stated = {
        order: _word(head, FORMAT_BYTE, "h", order) for order in orders if size >= FILE_HEADER
    }
    known = [order for order in stated if stated[order] in samples.FORMATS]
    readings = []
    refusal = None
    for order in known or (list(stated) if code else []):
        try:
            readings.append(_Segy(file, size, order, code or stated[order], nt).read())
        except InputError as error:
            refusal = error
    if not (known and readings and readings[0].ending == Ending.NOTHING):
        as_su = (_su(file, size, order, code or samples.IEEE, nt) for order in orders)
        readings += filter(None, as_su)
    if not readings:
        other_format = _format_refusal(file, size, known or list(stated), nt)
        raise (
            other_format
            or refusal
            or InputError(
                "it is neither SEG-Y (bytes 3225-3226 hold no supported sample format) nor SU "
                "(its size fits no trace length); check the path, or try --samples, "
                "--sample-format and --byte-order"
            )
        )
    layout = _best(file, readings)
    _check_whole(layout, whole_traces)
    return layout


def notes(layout: Layout) -> list[str]:
    """What is unusual in a layout."""
    found = []
    if layout.lacking:
        found.append(
            f"the file lacks at least {layout.lacking:,} bytes; "
            f"only its {layout.traces:,} whole traces are read"
        )
    if layout.trailer_size and (layout.revision != 2 or layout.trailer_size % TEXT):
        found.append(f"the last {layout.trailer_size:,} bytes are no trace, and are copied")
    if layout.lengths is not None:
        found.append(
            f"traces have {layout.lengths.min()} to {layout.nt} samples; "
            "the shorter ones are read with zeros at the end"
        )
    if layout.swapped:
        found.append("samples and headers are in opposite byte orders, and are written so too")
    return found

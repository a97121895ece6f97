"""SU traces from a stream that cannot seek, as runs of one key value."""

from collections.abc import Iterator
from itertools import count, groupby
from typing import BinaryIO, NamedTuple

import numpy as np

from ...core import checks
from ...core.errors import InputError
from . import containers, headers, samples
from .index import DEAD_CODES
from .layout import FORMAT_BYTE, ORDERS

_SAMPLE = 4  # bytes
_LONGEST_TRACE = headers.SIZE + _SAMPLE * (2**16 - 1)
_LARGEST_GATHER = 2**28  # bytes; many times any real gather, so the key must be wrong
_PIECE = 2**22  # bytes; small beside a chunk
_SMALL_NUMBERS = "tracl", "tracr", "fldr", "tracf", "ep", "cdp", "cdpt", "trid", "offset"


class Run(NamedTuple):
    """Neighbouring traces with one key, as they are stored."""

    key: tuple[float, ...]
    fold: int
    stored: bytearray


def _value(trace: bytes, name: str, order: str) -> int:
    header = np.frombuffer(trace, np.uint8, headers.SIZE)[None]
    return int(headers.field(header, name, order)[0])


def _is_dead(trace: bytes, order: str) -> bool:
    return _value(trace, "trid", order) in DEAD_CODES or not any(trace[headers.SIZE :])


def _is_segy(start: bytes) -> bool:
    code = start[FORMAT_BYTE - 1 : FORMAT_BYTE + 1]
    known = {int.from_bytes(code, "big"), int.from_bytes(code, "little")} & set(samples.FORMATS)
    is_text = 0 not in start[: headers.SIZE]
    return len(code) == 2 and (bool(known) or is_text)


class SuStream:
    """Reads a buffered stream once. `byte_order` and `nt` override the headers.

    With `whole_traces`, a last trace that is cut short is dropped, and noted.
    """

    def __init__(
        self,
        file: BinaryIO,
        name: str,
        key: list[str],
        byte_order: str | None = None,
        nt: int | None = None,
        whole_traces: bool = False,
    ) -> None:
        self.notes: list[str] = []
        self._whole_traces = whole_traces
        self.name = name
        self.key = key
        self._file = file
        self._last: tuple[float, ...] = ()
        self._places = [headers.locate(field) for field in key]
        self._given_nt = None if nt is None else checks.count(nt, "samples")
        # Enough to hold the second header, whatever the byte order.
        self._ahead = file.read(_LONGEST_TRACE + headers.SIZE)
        if not self._ahead:
            raise self._refusal("it is empty; check the command that feeds it")
        if len(self._ahead) < headers.SIZE:
            lacking = headers.SIZE - len(self._ahead)
            raise self._refusal(f"it ends in its first header, which lacks {lacking:,} bytes")
        self.byte_order = self._find_order([byte_order] if byte_order else list(ORDERS))
        self._length = self._trace_length(self.byte_order)

    def _refusal(self, why: str) -> InputError:
        return InputError(f"cannot read {self.name}: {why}")

    def _trace_length(self, byte_order: str) -> int:
        nt = self._given_nt or _value(self._ahead, "ns", ORDERS[byte_order])
        return headers.SIZE + _SAMPLE * nt

    def _fits(self, byte_order: str) -> bool:
        """Whether the first trace ends where the stream does, or where a like header starts."""
        length = self._trace_length(byte_order)
        second = self._ahead[length : length + headers.SIZE]
        if len(second) < headers.SIZE:
            return len(self._ahead) == length
        return _value(second, "ns", ">") == _value(self._ahead, "ns", ">")

    def _find_order(self, orders: list[str]) -> str:
        stated = self._trace_length(orders[0]) > headers.SIZE
        fitting = [order for order in orders if stated and self._fits(order)]
        if not fitting and (cause := containers.packed(self._ahead)):
            raise self._refusal(cause)
        if not fitting and _is_segy(self._ahead):
            raise self._refusal(
                "it looks like SEG-Y, and only SU goes through a pipe; name a file for both the "
                "input and the output, or convert it with segyread"
            )
        if not stated:
            raise self._refusal("its first header gives no trace length; give it with --samples")
        # Header numbers are small, and swapped they are huge.
        sizes = {
            order: sum(abs(_value(self._ahead, name, ORDERS[order])) for name in _SMALL_NUMBERS)
            for order in fitting or orders
        }
        if len(set(sizes.values())) < len(sizes):
            raise self._refusal("its byte order cannot be told; give --byte-order big or little")
        return min(sizes, key=sizes.__getitem__)

    def _read(self, size: int) -> bytes:
        taken = self._ahead[:size]
        self._ahead = self._ahead[size:]
        return taken + self._file.read(size - len(taken))

    def _traces(self) -> Iterator[bytes]:
        order = ORDERS[self.byte_order]
        nt = (self._length - headers.SIZE) // _SAMPLE
        for number in count(1):
            trace = self._read(self._length)
            if not trace:
                return
            checked = self._given_nt is None and len(trace) >= headers.SIZE and any(trace)
            if checked and (stated := _value(trace, "ns", order)) != nt:
                raise self._refusal(
                    f"trace {number:,} claims {stated:,} samples and the first {nt:,}; a pipe "
                    "needs SU traces of one length and one byte order (see suvlength, suswapbytes)"
                )
            if lacking := self._length - len(trace):
                cut = f"trace {number:,} lacks {lacking:,} bytes of its {self._length:,}"
                if self._whole_traces and number > 1:
                    self.notes.append(f"{cut}, and was left out")
                    return
                raise self._refusal(
                    f"it is truncated: {cut}; check the command that feeds it, or pass "
                    "--whole-traces to take the traces before that"
                )
            yield trace

    def _key_of(self, trace: bytes) -> tuple[float, ...]:
        order = ORDERS[self.byte_order]
        key = tuple(
            np.frombuffer(trace, order + kind, 1, byte - 1).item() for byte, kind in self._places
        )
        # A dead trace with a blank key pads the gather before it.
        if any(key) or not self._last or not _is_dead(trace, order):
            self._last = key
        return self._last

    def name_of(self, key: tuple[float, ...]) -> str:
        """What messages call a gather, such as "cdp 12"."""
        return ", ".join(f"{name} {value}" for name, value in zip(self.key, key, strict=True))

    def runs(self, divisible: bool) -> Iterator[Run]:
        """A long run comes in pieces if it is `divisible`."""
        for key, traces in groupby(self._traces(), self._key_of):
            stored = bytearray()
            for trace in traces:
                if divisible and len(stored) > _PIECE:
                    yield Run(key, len(stored) // self._length, stored)
                    stored = bytearray()
                stored += trace
                if len(stored) > _LARGEST_GATHER:
                    raise self._refusal(
                        f"{self.name_of(key)} goes on for more than {_LARGEST_GATHER >> 20} MiB; "
                        "name the header that tells the gathers apart with --key"
                    )
            yield Run(key, len(stored) // self._length, stored)

"""How far a file's traces reach: whole, padded, of varying length, or cut short."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import BinaryIO, NamedTuple

import numpy as np

_STAMP = 114  # where a trace header holds its sample count, then its interval
_SPOT_CHECKS = 32  # headers; the index reads all of them later
_FILLER = b"\x00\xff\x1a\r\n @"  # zeros, ones, ends of file and line, ASCII and EBCDIC blanks
_TEXT_SHARE = 0.95  # of printable bytes; samples have under half
_BLOCK = 2**16  # bytes


class Ending(IntEnum):
    """What follows the last whole trace, the most believable first."""

    NOTHING = 0
    PADDING = 1
    PART_OF_A_TRACE = 2
    JUNK = 3


class Extent(NamedTuple):
    ending: Ending
    nt: int  # of the longest trace
    traces: int  # whole ones
    end: int  # of the last of them
    lacking: int = 0  # bytes
    lengths: np.ndarray | None = None  # the samples of each trace, if they vary


def read_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


def is_text(block: bytes) -> bool:
    texts = (block.strip(_FILLER).decode(code, "replace") for code in ("ascii", "cp037"))
    return any(
        sum(" " <= letter <= "~" or letter in "\r\n" for letter in text) >= _TEXT_SHARE * len(text)
        for text in texts
    )


@dataclass(frozen=True)
class Body:
    """One guess at where a file's traces start and how they are stored."""

    file: BinaryIO
    size: int  # of the file
    start: int
    order: str
    header_size: int
    width: int  # of a sample
    trailer: int = 0  # bytes that the file header announces after the traces

    def stamp(self, position: int) -> tuple[int, ...]:
        """The sample count and interval of a trace header; nothing beyond the file's end."""
        raw = read_at(self.file, position + _STAMP, 4)
        return struct.unpack(self.order + "2H", raw) if len(raw) == 4 else ()

    def _length(self, nt: int) -> int:
        return self.header_size + nt * self.width

    def filled(self, nt: int, checks: int = _SPOT_CHECKS) -> Extent | None:
        """Traces of `nt` samples, if they fill the file and `checks` headers give one count."""
        end = self.size - self.trailer
        traces, rest = divmod(end - self.start, self._length(nt))
        if rest or traces < 1:
            return None
        numbers = np.linspace(0, traces - 1, min(checks, traces)).astype(int).tolist()
        counts = [self.stamp(self.start + n * self._length(nt))[0] for n in numbers]
        stated = [count for count in counts if count]
        # Traces that only pad a gather may have blank headers.
        alike = len(set(counts)) <= 1 or (len(stated) > 1 and set(stated) == {nt % 2**16})
        return Extent(Ending.NOTHING, nt, traces, end) if alike else None

    def _only_filler(self, position: int) -> bool:
        starts = range(position, self.size, _BLOCK)
        return not any(read_at(self.file, start, _BLOCK).strip(_FILLER) for start in starts)

    def _ending(self, end: int, nt: int, at_header: bool) -> Ending | None:
        rest = self.size - end
        if rest == self.trailer:
            return Ending.NOTHING
        if self._only_filler(end):
            return Ending.PADDING
        if at_header:
            return Ending.PART_OF_A_TRACE
        if rest <= _BLOCK and is_text(read_at(self.file, end, rest)):
            return Ending.PADDING
        if rest < _STAMP + 4:
            return Ending.PART_OF_A_TRACE
        return Ending.JUNK if rest < self._length(nt) else None

    def walk(self, nt: int | None) -> Extent | None:
        """Go from header to header, by `nt` samples or else by the count that each gives."""
        first = self.stamp(self.start)
        if not first or not (nt or first[0]):
            return None
        lengths: list[int] = []
        end = self.start
        while True:
            stamp = self.stamp(end)
            at_header = stamp == first if nt else stamp[1:] == first[1:] and stamp[0] > 0
            count = nt or (stamp[0] if at_header else lengths[-1])
            if not at_header or end + self._length(count) > self.size:
                break
            if not any(stamp) and self._only_filler(end):  # zeros pass for a blank header
                break
            lengths.append(count)
            end += self._length(count)
        ending = self._ending(end, count, at_header)
        # Unless a second header is found in its place, only the first can vouch for the length.
        confirmed = len(lengths) + at_header > 1
        if ending is None or not (confirmed or (first[0] == count and ending != Ending.JUNK)):
            return None
        cut = ending == Ending.PART_OF_A_TRACE
        lacking = end + self._length(count) - self.size if cut else 0
        varying = np.array(lengths) if len(set(lengths)) > 1 else None
        return Extent(ending, max(lengths, default=count), len(lengths), end, lacking, varying)

    def measure(self, claims: list[int], vouched: bool) -> Extent | None:
        """The best account of the file, given the trace lengths that its headers claim.

        `vouched` says that the user gave the length, so that headers do not count against it.
        """
        for nt in claims:
            if found := self.filled(nt, 0 if vouched else _SPOT_CHECKS):
                return found
        steps = dict.fromkeys(claims if vouched else [*claims, None])
        accounts = [self.walk(nt) for nt in steps]
        # Some headers may be wrong in a file of one length; the index then names them.
        stated = any(self.stamp(self.start)[:1])
        accounts += [self.filled(nt, 2 if stated else 0) for nt in claims]
        return min(filter(None, accounts), key=lambda account: account.ending, default=None)

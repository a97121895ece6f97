"""Files that hold seismic files, and are none themselves: archives, and reels joined end to end."""

import struct
from typing import BinaryIO

from . import headers, samples
from .extent import is_text, read_at
from .layout import FILE_HEADER, FORMAT_BYTE, ORDERS, SAMPLES_BYTE, TEXT

# Where a mark stands, the mark, and the command that unpacks such a file
_PACKED = {
    "compressed with gzip": (0, b"\x1f\x8b\x08", "gunzip"),
    "compressed with compress": (0, b"\x1f\x9d", "uncompress"),
    "compressed with bzip2": (4, b"1AY&SY", "bunzip2"),
    "compressed with xz": (0, b"\xfd7zXZ\0", "unxz"),
    "compressed with zstd": (0, b"\x28\xb5\x2f\xfd", "unzstd"),
    "compressed with lz4": (0, b"\x04\x22\x4d\x18", "unlz4"),
    "a zip archive, or a spreadsheet": (0, b"PK\x03\x04", "unzip, or save the sheet as CSV"),
    "a 7z archive": (0, b"7z\xbc\xaf\x27\x1c", "7z x"),
    "a RAR archive": (0, b"Rar!\x1a\x07", "unrar x"),
    "a tar archive": (257, b"ustar", "tar xf"),
}
_NS_BYTE = 115


def packed(start: bytes) -> str | None:
    """Why a file that begins so cannot be read, with the cure."""
    for what, (place, mark, command) in _PACKED.items():
        if start.startswith(mark, place):
            return f"it is {what}; unpack it first ({command})"
    return None


def _word(block: bytes, byte: int, order: str) -> int:
    return struct.unpack_from(order + "H", block, byte - 1)[0]


def _is_file_header(block: bytes, order: str) -> bool:
    if len(block) < FILE_HEADER or not is_text(block[:TEXT]):
        return False
    return _word(block, FORMAT_BYTE, order) in samples.FORMATS


def _second_header(file: BinaryIO, order: str) -> int | None:
    """Where one stands in place of a trace."""
    head = read_at(file, 0, FILE_HEADER)
    if len(head) < FILE_HEADER or (code := _word(head, FORMAT_BYTE, order)) not in samples.FORMATS:
        return None
    width, nt = samples.stored_type(code, order).itemsize, _word(head, SAMPLES_BYTE, order)
    position = FILE_HEADER
    while is_text(text := read_at(file, position, TEXT)) and len(text) == TEXT:
        position += TEXT
    while len(block := read_at(file, position, FILE_HEADER)) == FILE_HEADER:
        stated = _word(block, _NS_BYTE, order)
        if stated != nt and any(_is_file_header(block, either) for either in ORDERS.values()):
            return position
        position += headers.SIZE + width * (nt or stated)
    return None


def diagnosis(file: BinaryIO) -> str | None:
    """For a file whose traces do not add up."""
    if cause := packed(read_at(file, 0, FILE_HEADER)):
        return cause
    for order in ORDERS.values():
        if position := _second_header(file, order):
            return (
                f"it is several files joined, with a second file header at byte {position + 1:,}; "
                "process them one by one, or join them without the later ones' first 3,600 bytes"
            )
    return None

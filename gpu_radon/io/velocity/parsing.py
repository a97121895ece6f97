"""What the readers of velocity text share: decoding, lines, numbers, and picks as typed."""

import codecs
import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from ...core.errors import InputError

SLOWEST = 50  # m/s or ft/s; less is km/s, or a column of times
FASTEST = 5e4  # m/s or ft/s; twice the fastest rock in feet

_NUMBER = re.compile(r"[+-]?(\d+([.,' ]\d{3})*(\.\d*|,\d+)?|[.,]\d+)([ed][+-]?\d+)?")
# What a spreadsheet shows in a cell that it cannot compute, in any language, or cannot fit
_ERROR_VALUE = r"#(?:[¡¿]?[^\W\d][\w/]*[!?]|n/?[avdb]\b|#{2,})"
ERROR_CELL = re.compile(rf"(?<![^\s,;|\"]){_ERROR_VALUE}(?![^\s,;|\"])")


class Cell(NamedTuple):
    text: str
    line: int


class Line(NamedTuple):
    number: int
    body: str
    comment: str


@dataclass
class Picks:
    """Numbers as they were typed, and the words that may state their units."""

    places: dict[str, list[Cell]] = field(default_factory=dict)  # by trace header
    times: list[Cell] = field(default_factory=list)
    velocities: list[Cell] = field(default_factory=list)
    time_label: str = ""
    velocity_label: str = ""
    exact_key: bool = False  # the places are the key, in their order
    unknown: dict[str, list[Cell]] = field(default_factory=dict)  # columns, by name
    breaks: dict[int, Cell] = field(default_factory=dict)  # what stands before the nth pick
    one_way: bool = False
    notes: list[str] = field(default_factory=list)


def decode(raw: bytes) -> str | None:
    """The text in lower case; None if it is no text."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8"  # a legacy code page can only spoil words, which are not needed
    text = unicodedata.normalize("NFKC", raw.decode(encoding, "replace")).lower()
    text = re.sub("[\ufeff\u200b\x1a]", "", text).replace("\u2212", "-").rstrip("\0")
    return None if "\0" in text else text


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def numbers(text: str, line: int, separators: str) -> list[Cell]:
    cells = [Cell(word, line) for word in re.split(f"[{separators}]+", text) if word]
    for cell in cells:
        if not is_number(cell.text):
            raise InputError(f"line {line}: {cell.text!r} is not a number")
    return cells


def _is_row(line: str) -> bool:
    """A line that opens with hashes alone is a comment, unless only numbers follow."""
    cells = [cell for cell in re.split(r"[\s,;|\"]+", line) if cell]
    if not cells or not cells[0].strip("#"):
        return len(cells) > 1 and all(map(is_number, cells[1:]))
    return True


def refuse_error_values(lines: list[Line]) -> None:
    for line in lines:
        if found := ERROR_CELL.search(line.body):
            raise InputError(
                f"line {line.number} has the spreadsheet's error value {found[0].upper()}; mend "
                "that cell, or remove the row"
            )


def lines(text: str) -> list[Line]:
    found = []
    for number, line in enumerate(text.splitlines(), 1):
        line = re.sub(r"\b(cdp|cmp|sp|shot|trace|i?n?line|xline|crossline) ?#", r"\1", line)
        hidden = ERROR_CELL.sub(lambda cell: "x" * len(cell[0]), line) if _is_row(line) else line
        mark = re.search(r"#|^\s*(?:!|%|//|\*(?!\s*(?:vfunc|handvel)))", hidden)
        body, comment = (line[: mark.start()], line[mark.end() :]) if mark else (line, "")
        found.append(Line(number, body if body.strip() else "", comment))
    return found

"""Velocity picks in columns or CSV, located by columns or by lines such as "CDP 100"."""

import csv
import re
from itertools import dropwhile, pairwise
from typing import NamedTuple

from ...core.errors import InputError
from ...velocity.table import CSV_VERSION
from . import names
from .headings import add_markers
from .parsing import ERROR_CELL, Cell, Line, Picks, is_number, refuse_error_values

_SAMPLED_LINES = 200  # enough to tell the delimiter
_VERTICAL = {*names.TIMES, "depth"}
_OTHER_SPEEDS = {"interval", "average"}
_SPEEDS = {*names.VELOCITIES, *_OTHER_SPEEDS}


class _Header(NamedTuple):
    line: int  # the picks begin after it
    labels: list[str]
    named: bool = True


class _Columns(NamedTuple):
    time: int
    velocity: int
    places: dict[str, int]
    unknown: list[int]  # any of them may be a location
    unused: list[int]
    exact_key: bool


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        cells = re.sub(r"\s+(?=[(\[])", "", text).split()
    else:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().lstrip("=").strip("\"' ") for cell in cells]


def _delimiter(lines: list[Line]) -> str:
    """The one that makes the most rows of numbers. Commas go last: they may be decimal."""
    texts = [line.body for line in lines if line.body][:_SAMPLED_LINES]

    def rows(delimiter: str) -> int:
        return sum(sum(map(is_number, _split(text, delimiter))) > 1 for text in texts)

    return max(";\t| ,", key=rows)


def _is_title(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) < 2 or (filled[0][0].isalpha() and sum(map(is_number, filled)) < 2)


def _is_row(line: Line, cells: list[str]) -> bool:
    """Titles, repeated headers and closing remarks have fewer numbers than words."""
    count = sum(map(is_number, cells))
    enough = count > 1 or 2 * count >= max(sum(map(bool, cells)), 1)
    return enough and not _is_marker(line.body)


def _is_marker(text: str) -> bool:
    return re.match(r"\W*[a-z]", text) is not None and names.only_markers(text)


def _is_header(labels: list[str]) -> bool:
    kinds = set(map(names.quantity, labels))
    return bool(kinds & _VERTICAL and kinds & _SPEEDS)


def _labels(line: Line, delimiter: str, width: int) -> list[str]:
    """A line as the names of `width` columns, in the first way that fits."""
    text = line.body or line.comment.lstrip("#")
    ways = [_split(text, delimiter)]
    if delimiter == " " or len(ways[0]) == 1:
        joined = names.join_phrases(text)
        ways = [
            re.split(r"\s*[,;|\t]\s*|\s{2,}", text.strip()),
            _split(text, " "),
            _split(re.sub(r"\b(cdp|cmp|utm) ([xy])\b", r"\1_\2", joined), " "),
            _split(joined, " "),
        ]
    return next((way for way in ways if len(way) == width), ways[-1])


def _header(above: list[Line], rows: list[list[str]], delimiter: str) -> _Header:
    width = max(map(len, rows))
    if delimiter == " ":  # words after the numbers are a remark
        width = max(n + 1 for row in rows for n, cell in enumerate(row) if is_number(cell))
    worded = [line for line in above if re.search(r"\w", line.body + line.comment)]
    candidates = [(line.number, _labels(line, delimiter, width)) for line in reversed(worded)]
    for n, (number, labels) in enumerate(candidates):
        if not _is_header(labels):
            continue
        if delimiter == " " and any(names.quantity(name) != "remark" for name in labels[width:]):
            raise InputError(
                f"line {number} has {len(labels)} names for {width} columns; "
                "give each column a name of one word"
            )
        below = candidates[n - 1][1] if n else []
        if len(below) == len(labels) and not re.search(r"\d", "".join(below)):  # a row of units
            labels = [
                f"{name} ({unit})" if names.quantity(name) else name
                for name, unit in zip(labels, below, strict=True)
            ]
        return _Header(number, labels)

    used = sorted({n for row in rows for n, cell in enumerate(row) if cell})
    if len(used) not in (2, 3):
        raise InputError(
            f"it has {len(used)} unnamed columns; add a header row that names cdp, time and "
            "velocity, and use semicolons if the commas are decimal"
        )
    usual = dict(zip(used, ["cdp", "time", "velocity"][-len(used) :], strict=True))
    labels = [usual.get(n, "") for n in range(used[-1] + 1)]
    # A header of which only some names are known still overrules the usual order.
    given = candidates[0][1] if candidates else []
    if len(given) == len(labels) and not any(map(is_number, given)):
        for n in used:
            known = _VERTICAL | _OTHER_SPEEDS if n == used[-1] else _VERTICAL
            if names.place(given[n]) or names.quantity(given[n]) in known:
                labels[n] = given[n]
    return _Header(len(above), labels, False)


def _best(kinds: list[str | None], wanted: tuple[str, ...], labels: list[str]) -> int:
    for kind in wanted:
        found = [n for n, other in enumerate(kinds) if other == kind]
        if len(found) > 1:
            listed = " and ".join(repr(labels[n]) for n in found[:2])
            raise InputError(f"the columns {listed} are of one kind; keep one, with a pick a row")
        if found:
            return found[0]
    raise InputError("name its columns in a header row, as in cdp, time and velocity")


def _columns(labels: list[str], written_by_us: bool) -> _Columns:
    *key, time_label, velocity_label = labels
    ours = time_label == "time_s" and velocity_label.startswith("velocity") and 0 < len(key) < 3
    exact = {header: n for n, name in enumerate(key) if (header := names.header(name))}
    if ours and len(exact) == len(key) and (written_by_us or list(exact) == key):
        return _Columns(len(key), len(key) + 1, exact, [], [], True)

    located = list(map(names.place, labels))
    kinds = [None if at else names.quantity(name) for at, name in zip(located, labels, strict=True)]
    names.refuse_other_quantities({kind: labels[n] for n, kind in enumerate(kinds) if kind})
    time = _best(kinds, names.TIMES, labels)
    velocity = _best(kinds, names.VELOCITIES, labels)
    if not set(located) - {None, names.LINE}:
        located = [
            at or (None if kind else names.header(name))
            for at, kind, name in zip(located, kinds, labels, strict=True)
        ]
    places = {at: located.index(at) for at in located if at}
    rest = [n for n in range(len(labels)) if n not in (time, velocity, *places.values())]
    return _Columns(time, velocity, places, [n for n in rest if not kinds[n]], rest, False)


def _written_by_us(lines: list[Line]) -> bool:
    for line in lines:
        if found := re.search(r"gpu-radon picks\W+version (\d+)", line.comment):
            if int(found[1]) > CSV_VERSION:
                raise InputError("a newer gpu-radon wrote it; upgrade to read it")
            return True
    return False


def _aligned(cells: list[str], columns: _Columns, width: int, delimiter: str) -> list[str]:
    """A cell for each column. Spaces cannot show an empty location, so it is put back."""
    leading = min(columns.time, columns.velocity)
    if delimiter == " " and len(cells) == width - leading and _all_numbers(cells[:2]):
        cells = [""] * leading + cells
    return cells + [""] * (width - len(cells))


def _all_numbers(cells: list[str]) -> bool:
    return all(map(is_number, cells))


def _carry_down(places: dict[str, list[Cell]]) -> None:
    """Fill in locations that stand on the first row of their function only."""
    rows = list(zip(*places.values(), strict=True))
    texts = [[cell.text for cell in row] for row in rows]
    # Where rows repeat their location, one without it has lost a number.
    repeated = any(all(a) and a == b for a, b in pairwise(texts))
    for name, cells in places.items():
        for n, cell in enumerate(cells):
            if not cell.text and n and not repeated:
                cells[n] = cells[n - 1]
            elif not is_number(cell.text) and name != names.LINE:
                raise InputError(f"line {cell.line}: the {name} {cell.text!r} is not a number")


def _refuse_thousands(picks: Picks) -> None:
    """Without a header, 600,1,480 has as many cells as a CDP, a time and a velocity."""
    pairs = zip(picks.times, picks.velocities, strict=True)
    if all(re.fullmatch(r"[1-9]\d?,\d{3}(\.\d*)?", f"{t.text},{v.text}") for t, v in pairs):
        raise InputError(
            f"line {picks.times[0].line}: a comma seems to part the thousands of the velocity; "
            "write it without, or add a header row"
        )


def _read(lines: list[Line]) -> Picks:
    delimiter = _delimiter(lines)
    table = [(line, _split(line.body, delimiter)) for line in lines if line.body]
    rows = list(dropwhile(lambda row: _is_title(row[1]), (row for row in table if _is_row(*row))))
    if not rows:
        refuse_error_values(lines)
        raise InputError("it has no picks; give columns of time and velocity, or CDP as well")
    above = lines[: rows[0][0].number - 1]
    header = _header(above, [cells for _, cells in rows], delimiter)
    labels = header.labels
    columns = _columns(labels, _written_by_us(lines))
    title = " ".join(f"{n.body} {n.comment}" for n in above)
    time_label, velocity_label = labels[columns.time], labels[columns.velocity]
    if header.named:
        title = " ".join(f"{n.body} {n.comment}" for n in above if n.number != header.line)
        names.check_title(title, time_label, velocity_label)
    else:
        names.check_title(title, "" if time_label == "time" else time_label)

    # Under the header, a row with any number where a pick belongs must be a whole pick.
    wanted = [*columns.places.values(), columns.time, columns.velocity]
    width = min(len(labels), max(len(cells) for _, cells in rows))
    kept: dict[int, list[str]] = {}
    for line, cells in table:
        if line.number <= header.line or _is_marker(line.body):
            continue
        if header.named and not any(map(is_number, cells)) and _is_header(cells):
            again = _columns(_labels(line, delimiter, len(labels)), columns.exact_key)
            if again[:3] != columns[:3]:
                raise InputError(f"line {line.number}: the columns change; keep one order")
        cells = _aligned(cells, columns, width, delimiter) + [""] * (len(labels) - width)
        worded = not is_number(cells[wanted[0]]) and not _is_row(line, cells)
        if worded and (line.number > rows[-1][0].number or names.markers(line.body)):
            continue
        if not any(is_number(cells[n]) for n in wanted):
            continue
        if any(ERROR_CELL.fullmatch(cells[n]) for n in wanted):
            continue
        if any(map(is_number, cells[len(labels) :])):
            raise InputError(
                f"line {line.number} has more columns than the header; check its commas, which "
                "may part thousands or decimals"
            )
        for role, n in ("time", columns.time), ("velocity", columns.velocity):
            if not is_number(cells[n]):
                raise InputError(f"line {line.number}: the {role} {cells[n]!r} is not a number")
        kept[line.number] = cells
    refuse_error_values([line for line, _ in table if line.number not in kept])

    def column(n: int) -> list[Cell]:
        return [Cell(cells[n], number) for number, cells in kept.items()]

    picks = Picks(
        {name: column(n) for name, n in columns.places.items()},
        column(columns.time),
        column(columns.velocity),
        time_label if header.named else f"{time_label} {title}",
        velocity_label if header.named else title,
        columns.exact_key,
        {labels[n] or f"column {n + 1}": column(n) for n in columns.unknown},
        one_way=names.quantity(time_label) == "one-way",
    )
    _carry_down(picks.places)
    add_markers(picks, lines, set(kept), header.named)
    if unused := [n for n in columns.unused if any(cells[n] for cells in kept.values())]:
        listed = ", ".join(repr(labels[n] or f"column {n + 1}") for n in unused)
        picks.notes.append(f"columns of the velocity file that are not used: {listed}")
    if not header.named and delimiter == ",":
        _refuse_thousands(picks)
    if not header.named and columns.places:
        picks.notes.append(f"the velocity columns are taken as {', '.join(filter(None, labels))}")
    return picks


def read(lines: list[Line]) -> Picks:
    try:
        return _read(lines)
    except csv.Error as error:
        raise InputError(f"it is not a table ({error}); save the picks as CSV") from None

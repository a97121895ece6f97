"""Velocity picks in SU parameter files, and on VFUNC, HANDVEL and VELF cards."""

import re

from ...core.errors import InputError
from . import names
from .parsing import Cell, Line, Picks, numbers

FUNCTION_CARD = re.compile(r"\W*(vfunc|handvel)(?![a-z])(.*)")
VELF_CARD = re.compile(r"\W*velf(?![a-z])(.*)")

# A VELF card has its CDP in columns 6 to 15, and fields of five columns from column 21.
_VELF_CDP = slice(4, 15)
_VELF_PAIRS = 20
_VELF_WIDTH = 5


def su_par(lines: list[Line]) -> Picks:
    lists: dict[str, list[list[Cell]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    current = None
    unused = set()
    for line, text, _ in lines:
        carried, *pieces = re.split(r"(\w+)\s*=", re.sub(r"[\\\"']", " ", text))
        if current is not None and re.match(r"[\s,]*[\d.]", carried):
            current += numbers(carried, line, r",\s")
        for name, values in zip(pieces[::2], pieces[1::2], strict=True):
            current = numbers(values, line, r",\s") if name in lists else None
            if current is not None:
                lists[name].append(current)
            else:
                unused.add(f"{name}=")
    cdps = [cell for group in lists["cdp"] for cell in group]
    times = lists["tnmo"]
    velocities = lists["vnmo"]
    if not times and all(len(group) == 1 for group in velocities):
        times = [[Cell("0", group[0].line)] for group in velocities]
    if not len(times) == len(velocities) == max(len(cdps), 1):
        raise InputError(
            f"it has {len(cdps)} CDPs, {len(times)} tnmo= and {len(velocities)} vnmo=; "
            "give one tnmo= and one vnmo= for each entry of cdp="
        )
    picks = Picks({"cdp": []} if cdps else {})
    if unused:
        picks.notes.append(f"not used from the velocity file: {', '.join(sorted(unused))}")
    for number, (t, v) in enumerate(zip(times, velocities, strict=True)):
        if len(t) != len(v):
            raise InputError(
                f"function {number + 1} has {len(t)} times but {len(v)} velocities; every comma "
                "parts two of them, so write none for thousands"
            )
        picks.times.extend(t)
        picks.velocities.extend(v)
        if cdps:
            picks.places["cdp"].extend([cdps[number]] * len(t))
    return picks


def _free_numbers(text: str, line: int) -> list[Cell]:
    text = text.replace('"', " ").strip().rstrip(",")
    words = re.split(r"[\s;]+", text)
    grouped = all(re.fullmatch(r"[^,]*|[1-9]\d?,\d{3}(\.\d*)?", word) for word in words)
    parted = (re.search(r",\s|^,|,.*\.|\..*,", text) and not grouped) or len(words) == 1
    return numbers(text, line, r"\s;|" + ("," if parted else ""))


def _add(picks: Picks, place: dict[str, Cell], pairs: list[Cell], card: Cell) -> None:
    if not pairs or len(pairs) % 2:
        raise InputError(f"line {card.line}: this card needs pairs of time and velocity")
    if picks.times and set(place) != set(picks.places):
        raise InputError(f"line {card.line}: give this card's location as on the first card")
    # Zeros fill up a function's last card.
    while len(pairs) > 2 and not any(cell.text.strip("0.") for cell in pairs[-2:]):
        pairs = pairs[:-2]
    for name, cell in place.items():
        picks.places.setdefault(name, []).extend([cell] * (len(pairs) // 2))
    picks.times.extend(pairs[::2])
    picks.velocities.extend(pairs[1::2])


def _start(lines: list[Line], card: re.Pattern[str], skipped: list[Line]) -> Picks:
    """No picks yet, but the title is checked and the `skipped` lines are noted."""
    first = next(n for n, line in enumerate(lines) if card.match(line.body))
    names.check_title(" ".join(f"{line.body} {line.comment}" for line in lines[:first]))
    picks = Picks()
    if skipped:
        picks.notes.append(
            f"lines of the velocity file that are not used: {len(skipped)}, "
            f"from line {skipped[0].number}, {skipped[0].body.strip()!r}"
        )
    return picks


def _card_place(card: re.Match[str], line: int) -> dict[str, Cell]:
    if names.only_markers(card[2]):
        return {name: Cell(value, line) for name, value in names.markers(card[2]).items()}
    cells = _free_numbers(card[2], line)
    if len(cells) == 2 and all(re.fullmatch(r"\d{1,5}", cell.text) for cell in cells):
        return {"iline": cells[0], "xline": cells[1]}  # map coordinates are longer
    if len(cells) != 1:
        word = card[1].upper()
        raise InputError(
            f"line {line}: {word} must be followed by a CDP, or by an inline and a crossline; "
            f"name any other location, as in '{word} x 5000 y 800'"
        )
    return {"cdp": cells[0]}


def functions(lines: list[Line]) -> Picks:
    """VFUNC or HANDVEL: a card with the CDP, then lines of times and velocities."""
    blocks: list[tuple[Cell, dict[str, Cell], list[Cell]]] = []
    skipped = []
    for line in lines:
        number, text, _ = line
        if card := FUNCTION_CARD.match(text):
            blocks.append((Cell(text, number), _card_place(card, number), []))
        elif blocks and re.match(r"[\s,;\"]*[\d.+-]", text):
            blocks[-1][2].extend(_free_numbers(text, number))
        elif re.search(r"\w", text):
            skipped.append(line)
            if blocks:  # any picks after it may belong elsewhere
                blocks.append((Cell(text, number), blocks[-1][1], []))
    picks = _start(lines, FUNCTION_CARD, skipped)
    if any("xline" in place and not names.markers(card.text) for card, place, _ in blocks[:1]):
        picks.notes.append("the two numbers on each card are taken as its inline and crossline")
    for opening, place, pairs in blocks:
        if pairs or FUNCTION_CARD.match(opening.text):
            picks.breaks[len(picks.times)] = opening
            _add(picks, place, pairs, opening)
    return picks


def _velf_numbers(text: str, line: int) -> list[Cell]:
    """By columns, where numbers may touch; by separators if the card is not in its columns."""
    text = text.strip()
    fields = [text[n : n + _VELF_WIDTH] for n in range(_VELF_PAIRS, len(text), _VELF_WIDTH)]
    aligned = all(len(field) == _VELF_WIDTH and re.fullmatch(r" *\d+", field) for field in fields)
    cdp = text[_VELF_CDP].split()
    if fields and aligned and len(cdp) < 2 and text[_VELF_CDP.stop : _VELF_PAIRS].isspace():
        if len(fields) % 2:
            raise InputError(f"line {line}: this card needs pairs of time and velocity")
        return numbers(" ".join(cdp + fields), line, " ")
    return _free_numbers(text.partition("velf")[2], line)


def velf(lines: list[Line]) -> Picks:
    """Each card has the CDP and up to five pairs; one without a CDP continues the last."""
    skipped = [n for n in lines if re.search(r"\w", n.body) and not VELF_CARD.match(n.body)]
    picks = _start(lines, VELF_CARD, skipped)
    place: dict[str, Cell] = {}
    for number, text, _ in lines:
        if VELF_CARD.match(text):
            cells = _velf_numbers(text, number)
            if len(cells) % 2:
                place = {"cdp": cells.pop(0)}
            if not place:
                raise InputError(
                    f"line {number}: this VELF card has no CDP, and SPNT cards are not read; "
                    "put the CDP in its columns 6 to 15"
                )
            _add(picks, place, cells, Cell(text, number))
        elif picks.times and re.match(r"\W*\d", text):
            raise InputError(f"line {number} has numbers but is no card; begin it with VELF")
        elif re.search(r"\w", text):
            picks.breaks[len(picks.times)] = Cell(text, number)
            place = {}
    return picks


# What a line of each form begins with, and its reader
FORMS = (
    (re.compile(r".*\bvnmo\s*="), su_par),
    (re.compile(r"\W*velf(?![a-z]).*\d"), velf),
    (FUNCTION_CARD, functions),
)

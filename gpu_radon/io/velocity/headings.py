"""Lines such as "CDP 100" between the rows of a velocity file, as against remarks that name one."""

import re
from typing import NamedTuple

from ...core.errors import InputError
from . import names
from .parsing import Cell, Line, Picks


class _Mention(NamedTuple):
    """Of one location, on one line."""

    value: Cell
    wording: str  # the line without its locations and numbers
    bare: bool
    beside_a_pick: bool


def _mentions(text: str, line: int, beside_a_pick: bool) -> dict[str, _Mention]:
    wording = re.sub(r"[\W\d]+", " ", names.without_markers(text)).strip()
    return {
        name: _Mention(Cell(value, line), wording, names.only_markers(text), beside_a_pick)
        for name, value in names.markers(text).items()
    }


def _heading(mentions: list[_Mention], last: _Mention | None, restart: bool) -> _Mention | None:
    """Which of the mentions between two picks says where the next one lies.

    A location on a line of its own does, and so does a line worded like the `last` heading. Any
    other is a remark, unless it stands above a function that has no better heading.
    """
    above = [one for one in mentions if not one.beside_a_pick]
    alike = [one for one in mentions if last and one[1:] == last[1:]]
    if sure := [one for one in above if one.bare] or alike:
        return sure[-1]
    likely = ([one for one in mentions if one.bare] or above) if restart else []
    if len({one.value.text for one in likely}) > 1:
        lines = " and ".join(str(one.value.line) for one in likely[:2])
        raise InputError(
            f"lines {lines} name different places; put the function's own on a line by itself, "
            "as in 'CDP 100'"
        )
    return likely[0] if likely else None


def _starts_again(times: list[Cell], pick: int) -> bool:
    before, after = (re.sub("[' ]", "", times[n].text).replace(",", ".") for n in (pick - 1, pick))
    try:
        return not pick or float(after) <= float(before)
    except ValueError:  # digits in groups, which are read later
        return True


def _check_against_column(picks: Picks, name: str, mention: _Mention, pick: int) -> None:
    if mention.bare and name != names.LINE and picks.places[name][pick].text != mention.value.text:
        raise InputError(
            f"line {mention.value.line} gives the {name}, so name the three columns below it in a "
            "header row, as in time, vrms and vint"
        )


def add_markers(picks: Picks, lines: list[Line], rows: set[int], named: bool) -> None:
    """Locate each pick by the headings above it, and record what else parts the `rows`."""
    current: dict[str, _Mention] = {}
    waiting: dict[str, list[_Mention]] = {}
    marked: dict[str, list[Cell]] = {}
    count = 0
    spaced = not any(number + 1 in rows for number in rows)  # blank lines then mean nothing
    for line in lines:
        is_pick = line.number in rows
        text = line.comment if is_pick else f"{line.body} {line.comment}"
        for name, mention in _mentions(text, line.number, is_pick).items():
            waiting.setdefault(name, []).append(mention)
        if not is_pick:
            if text.strip():
                picks.breaks[count] = Cell(text, line.number)
            elif not spaced:
                picks.breaks.setdefault(count, Cell("", line.number))
            continue
        for name, mentions in waiting.items():
            if name in picks.places:
                if not named:
                    _check_against_column(picks, name, mentions[-1], count)
            elif found := _heading(mentions, current.get(name), _starts_again(picks.times, count)):
                if not count or name in current:
                    current[name] = found
                elif found.bare and name != names.LINE:
                    raise InputError(
                        f"line {found.value.line} gives a {name}; give one for earlier picks too"
                    )
        waiting = {}
        count += 1
        for name, heading in current.items():
            marked.setdefault(name, []).append(heading.value)
    if not picks.exact_key or any(len(set(cells)) > 1 for cells in marked.values()):
        picks.exact_key &= not marked
        picks.places |= marked

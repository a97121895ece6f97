"""From located picks to a table: which picks form a function, and which location is its key."""

from itertools import pairwise

import numpy as np

from ...core.errors import InputError
from ...velocity.table import Function, VelocityTable, keys_among
from .names import LINE
from .parsing import Picks

_SHORTEST_RUN = 3  # rising picks; shorter runs occur by chance in unsorted rows
_NAME_IT = "cdp, inline, crossline, x, y, sp or a trace header"


def settle_lines(picks: Picks) -> None:
    """A "line" is the inline of a 3-D survey, or must be the same for all picks."""
    cells = picks.places.pop(LINE, [])
    if len({cell.text for cell in cells}) < 2:
        return
    across = next((name for name in ("xline", "tracl") if name in picks.places), None)
    if across and "iline" not in picks.places and all(cell.text.isdigit() for cell in cells):
        picks.places |= {"iline": cells, "xline": picks.places.pop(across)}
    else:
        raise InputError(
            "its 'line' takes several values; keep the picks of one line, or name the "
            "locations inline and crossline"
        )


def _refuse_merged(picks: Picks, rows: list[int], times: np.ndarray, speeds: np.ndarray) -> None:
    """Refuse the picks of one place if they look like several functions."""
    steps = np.diff(times[rows])
    ordered = (steps > 0).all() or (steps < 0).all()
    for name, cells in picks.unknown.items():
        texts = [cells[n].text for n in rows]
        values = set(texts)
        if 1 < len(values) < len(texts) and (not ordered or all(map(str.isdigit, values))):
            raise InputError(
                f"the column {name!r} seems to locate the picks, but is no known location; "
                f"name it {_NAME_IT}, or remove it"
            )
    if ordered:
        return
    starts = np.flatnonzero(steps <= 0) + 1
    for start in starts:
        parting = picks.breaks.get(rows[start])
        if parting and steps[start - 1] < 0:
            what = repr(parting.text.strip()) if parting.text else "a blank line"
            raise InputError(
                f"line {parting.line}: the times start again after {what}, which gives no new "
                "location; put a line such as 'CDP 100' above each function"
            )
    runs = [stop - start for start, stop in pairwise([0, *starts, len(rows)])]
    zigzag = (np.diff(speeds[rows][np.argsort(times[rows], kind="stable")]) < 0).any()
    if min(runs) >= _SHORTEST_RUN and zigzag:
        raise InputError(
            f"line {picks.times[rows[starts[0]]].line}: the times start again at the same "
            "location; give each function its CDP, or sort the picks if they are one function"
        )


def from_picks(
    picks: Picks, places: dict[str, np.ndarray], times: np.ndarray, speeds: np.ndarray
) -> tuple[dict[str, np.ndarray], list[Function]]:
    """The locations of each function, and the functions."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for n in range(times.size):
        groups.setdefault(tuple(values[n] for values in places.values()), []).append(n)
    functions = []
    for rows in groups.values():
        _refuse_merged(picks, rows, times, speeds)
        chosen: dict[float, float] = {}
        for n in rows:
            if chosen.setdefault(times[n], speeds[n]) != speeds[n]:
                line = picks.velocities[n].line
                raise InputError(f"line {line}: a second velocity for {times[n]:g} s; keep one")
        t, v = np.array(sorted(chosen.items())).T
        functions.append((t, v))
    firsts = [rows[0] for rows in groups.values()]
    return {name: values[firsts] for name, values in places.items()}, functions


def table(
    places: dict[str, np.ndarray],
    functions: list[Function],
    unit: str | None,
    notes: list[str],
    exact_key: bool = False,
) -> VelocityTable:
    """A table by the best of its locations. It keeps the rest, for files that lack that one."""
    places = places or {"cdp": np.zeros(1)}
    keys = [tuple(places)] if exact_key else keys_among(places)
    if not keys:
        raise InputError(
            f"no one or two of its locations ({', '.join(places)}) tell all its functions "
            "apart; keep one function for each place"
        )
    key = keys[0]
    values = np.column_stack([places[name] for name in key]) if key[1:] else places[key[0]]
    return VelocityTable(values, functions, unit, key=key, locations=places, notes=tuple(notes))

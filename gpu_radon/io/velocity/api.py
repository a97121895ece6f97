"""Reading a velocity file of any form, and settling the units of its numbers."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...velocity.table import VelocityTable
from ..gathers import UNITS
from ..segy import containers
from . import cards, columns, grouping, parsing, traces
from .parsing import FASTEST, SLOWEST, Cell, Picks

_LONGEST_RECORD = 30  # seconds; later picks may be in milliseconds
_SURELY_MILLISECONDS = 100  # no record lasts this many seconds
_SAMPLED_BYTES = 4096  # reach past the text header of SEG-Y
_COUNTED = "cdp", "iline", "xline"  # locations that are whole numbers
_VELOCITY_UNITS = {"km": r"\bkm[ /]?s", "ft": r"\b(ft|feet|fps)\b", "m": r"\bm[ /]s|\bmps\b|\bmet"}


def _has_thousands(cells: list[Cell]) -> bool:
    marked = [cell.text for cell in cells if "," in cell.text]
    return bool(marked) and all(re.fullmatch(r"[1-9]\d?,\d{3}(\.\d*)?", text) for text in marked)


def _values(cells: list[Cell], large: bool, commas: bool = False) -> np.ndarray:
    """A column's numbers. If they are known to be `large`, 1,480 and 1.480 mean 1480.

    `commas` says that this file's commas are no decimal marks.
    """
    texts = [re.sub("[' ]", "", cell.text).replace("d", "e") for cell in cells]

    def groups_digits(mark: str) -> bool:
        marked = [text for text in texts if mark in text]
        both = any("." in text and "," in text for text in marked)
        both |= (commas and mark == ",") or any(text.count(mark) > 1 for text in marked)
        leading = r"\d{0,2}" if both else r"\d?"  # alone, 500.000 has decimals
        grouped = rf"[+-]?[1-9]{leading}(\{mark}\d{{3}})+([^\d{mark}]\d*)?"
        return (large or both) and all(re.fullmatch(grouped, text) for text in marked)

    for mark in filter(groups_digits, ",."):
        texts = [text.replace(mark, "") for text in texts]
    values = []
    for cell, text in zip(cells, texts, strict=True):
        text = text.replace(",", ".")
        if text.count(".") > 1 or not np.isfinite(float(text)):
            raise InputError(f"line {cell.line}: write {cell.text!r} as a plain number")
        values.append(float(text))
    return np.array(values)


def _require(good: np.ndarray, cells: list[Cell], complaint: str) -> None:
    if not good.all():
        cell = cells[int(good.argmin())]
        raise InputError(f"line {cell.line}: {complaint.format(cell.text)}")


def _seconds(cells: list[Cell], label: str, unit: str | None) -> np.ndarray:
    if unit is None and re.search(r"\b(ms|msec|millisec\w*)\b", label):
        unit = "ms"
    elif unit is None and re.search(r"(?<![/])\b(s|secs?|seconds?)\b", label):
        unit = "s" if not re.search(r"\b(m|ft|km) s\b", label) else None
    latest = _values(cells, False).max()
    if unit is None and _LONGEST_RECORD < latest < _SURELY_MILLISECONDS:
        raise InputError("its times could be seconds or milliseconds; give --time-unit")
    milliseconds = unit == "ms" or (unit is None and latest >= _SURELY_MILLISECONDS)
    times = _values(cells, milliseconds) / (1000 if milliseconds else 1)
    _require(times >= 0, cells, "the time {} is negative")
    _require(
        times < 1000 if unit else times < _SURELY_MILLISECONDS,
        cells,
        "the time {} is too late; check units",
    )
    if unit == "s":
        _require(
            times < _SURELY_MILLISECONDS,
            cells,
            "the time {} is not in seconds; give --time-unit ms",
        )
    if milliseconds:
        early = (times > 0) & (times < 0.01) & (times * 1000 % 1 > 0)
        _require(~early, cells, "the time {} looks like seconds among milliseconds")
    return times


def _table(picks: Picks, time_unit: str | None, unit: str | None) -> VelocityTable:
    if not picks.times:
        raise InputError("it has no picks")
    time_label = re.sub(r"[_()\[\]]", " ", picks.time_label)
    label = re.sub(r"[_()\[\]]", " ", picks.velocity_label)
    stated = next((name for name, mark in _VELOCITY_UNITS.items() if re.search(mark, label)), None)
    times = _seconds(picks.times, time_label, time_unit)
    cells = picks.velocities
    # As decimals of km/s, 1,480 would be the same velocity.
    commas = stated != "km" and _has_thousands(cells)
    velocities = _values(cells, commas or (unit or stated) in UNITS)
    _require(velocities > 0, cells, "the velocity {} is not positive")
    if stated == "km" and unit is None:
        velocities = 1000 * velocities
        stated = "m"
    _require(
        (velocities > SLOWEST) & (velocities < FASTEST),
        cells,
        "the velocity {} is not in m/s or ft/s; check the order of the columns, or name the "
        "unit in a header, as in velocity_km_s",
    )
    if picks.one_way:
        times = 2 * times
        picks.notes.append("the one-way times of the velocity file were doubled")
    grouping.settle_lines(picks)
    places = {}
    for name, column in picks.places.items():
        places[name] = _values(
            column, name in _COUNTED, commas or any("." in one.text for one in picks.times)
        )
        if name in _COUNTED:
            complaint = f"the {name.upper()} {{}} is not whole; name the columns"
            _require(places[name] % 1 == 0, column, complaint)
    places, functions = grouping.from_picks(picks, places, times, velocities)
    return grouping.table(places, functions, unit or stated, picks.notes, picks.exact_key)


def _parse(text: str) -> Picks:
    lines = parsing.lines(text)
    for sign, read in cards.FORMS:
        if any(sign.match(line.body) for line in lines):
            parsing.refuse_error_values(lines)
            return read(lines)
    return columns.read(lines)


def _read(path: Path, time_unit: str | None, unit: str | None) -> VelocityTable:
    with path.open("rb") as file:
        start = file.read(_SAMPLED_BYTES)
        text = parsing.decode(start)
        if text is not None:
            text = parsing.decode(start + file.read())
        if text is None:
            if cause := containers.packed(start):
                raise InputError(cause)
            return traces.read(file, unit)
    return _table(_parse(text), time_unit, unit)


def read_velocity(
    path: str | os.PathLike[str],
    *,
    time_unit: Literal["s", "ms"] | None = None,
    unit: Literal["m", "ft"] | None = None,
) -> VelocityTable:
    """Read the primaries' RMS velocities from a file.

    Parameters
    ----------
    path : str or path-like
        Columns or CSV (any locations, time, velocity), an SU parameter file, VFUNC, HANDVEL or
        VELF cards, or velocity traces in SEG-Y or SU.
    time_unit : {"s", "ms"}, optional
        The unit of the times, overriding what the file says or suggests.
    unit : {"m", "ft"}, optional
        The unit of the velocities, per second, overriding what the file says.

    Returns
    -------
    VelocityTable
        A function for each place in the file, with two-way times in seconds. Its ``notes``
        say what was converted, assumed or left unused.

    Examples
    --------
    >>> with open("picks.csv", "w") as file:
    ...     print("cdp,time_ms,velocity", "1,800,1500", "1,2000,2100", sep="\\n", file=file)
    >>> times, velocities = gr.read_velocity("picks.csv").functions[0]
    >>> times.tolist(), velocities.tolist()
    ([0.8, 2.0], [1500.0, 2100.0])
    """
    if time_unit is not None:
        checks.choice(time_unit, "time unit", ("s", "ms"))
    if unit is not None:
        checks.choice(unit, "velocity unit", UNITS)
    try:
        return replace(_read(Path(path), time_unit, unit), path=Path(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(f"cannot read velocities from {path}: {error}") from None

"""The QC report: one HTML page that needs no other file, and its gather pictures as PNG."""

import base64
import heapq
import math
import re
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ...io.gathers import GatherFile
from ...io.segy.keys import COMPONENT, Map, of_places
from ...io.segy.output import whole_file
from ...velocity.azimuth.ellipses import Directions
from ...velocity.prior import Prior
from ..planning import velocities
from ..resume.journal import Journal, Record
from ..resume.store import Store
from ..running.worker import PROCESSED
from ..summary import Summary, verdict
from ..tasks import TaskInput

PAGE = "index.html"
_STACK_TRACES = 400  # a pixel each: more cannot be seen, and memory must not grow
_WORST = 3  # gathers in doubt that are drawn
_STYLE = """
body {font: 15px/1.45 system-ui, sans-serif; max-width: 1300px; margin: 2em auto; padding: 0 1em;
      color: #222; background: #fff}
img {max-width: 100%} td, th {padding: .1em 1.5em .1em 0; text-align: left; vertical-align: top}
td {overflow-wrap: anywhere} th {font-weight: 600}
.verdict {font-size: 1.25em; padding: .6em 1em; background: #e6f2e6;
          border-left: .4em solid #2a7a2a}
.verdict.doubt {background: #fdeedd; border-color: #c05a00}
h2 {border-bottom: 1px solid #ccc; margin-top: 1.6em}
"""


def picture_name(source: GatherFile, gather: int) -> str:
    return re.sub(r"[^\w-]+", "_", source.reader.name(gather)) + ".png"


def _image(png: bytes, description: str) -> str:
    data = base64.b64encode(png).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>'


def _table(rows: Mapping[str, Any]) -> str:
    cells = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in rows.items())
    return f"<table>{''.join(cells)}</table>"


def _section(
    source: GatherFile, journal: Journal, numbers: np.ndarray, x: np.ndarray, label: str
) -> str:
    """The stacks of these gathers, at the rising `x`."""
    from . import pictures  # matplotlib is slow to load

    step = math.ceil(numbers.size / _STACK_TRACES)
    wanted = set(numbers[::step].tolist())
    entries = {entry.gather: entry for entry in journal if entry.gather in wanted}
    traces = []
    water = []
    for number in numbers[::step].tolist():
        entry = entries[number]
        t = source.reader.time_axis(number).t
        traces.append((t, np.frombuffer(entry.stacks or b"", "<f4").reshape(2, -1)))
        water.append((entry.sea_floor, entry.first_multiple))
    labels = {
        "x": label,
        "t": f"Depth ({source.unit or 'file unit'})" if source.depth else "Time (s)",
    }
    first = min(t[0] for t, _ in traces)
    last = max(t[-1] for t, _ in traces)
    axis = np.linspace(first, last, round((last - first) / source.interval) + 1)
    stacks = np.empty((2, len(traces), axis.size), np.float32)
    for n, (t, pair) in enumerate(traces):
        stacks[:, n] = [np.interp(axis, t, trace, 0, 0) for trace in pair]
    picture = pictures.of_stacks(stacks, axis, x[::step], np.array(water, float).T, labels)
    return _image(picture, "Stacks and their difference")


def _figures(source: GatherFile, journal: Journal) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The gathers of the first component, and what was found of each; NaN where nothing was."""
    numbers, rows = [], []
    for entry in journal:
        own = [entry.misfit, entry.removed, entry.supported, entry.stack_loss, entry.sea_floor]
        own += [bool(entry.doubts), entry.left, *np.ravel(entry.ellipses or np.zeros(4))]
        numbers.append(entry.gather)
        rows.append(own if entry.status == PROCESSED else [None] * len(own))
    shown = np.ones(len(numbers), bool)
    if COMPONENT in source.key:
        codes = source.reader.index.keys[numbers, source.key.index(COMPONENT)]
        shown = codes == np.r_[codes[np.isfinite(np.array(rows, float)[:, 1])], codes][0]
    columns = np.array(rows, float)[shown].T
    names = "misfit", "removed", "supported", "stack_loss", "sea_floor", "doubt", "left"
    return np.array(numbers)[shown], dict(zip(names, columns, strict=False), ellipses=columns[7:].T)


def _coverage(journal: Journal, numbers: np.ndarray) -> np.ndarray:
    covered = {entry.gather: entry.covered for entry in journal}
    return np.array([covered[number] for number in numbers.tolist()], float)


def _line_pictures(source: GatherFile, journal: Journal) -> list[str]:
    from . import pictures

    numbers, found = _figures(source, journal)
    single = len(of_places(source.key)) == 1
    x = source.reader.index.keys[numbers, 0] if single else np.arange(len(numbers)) + 1
    label = source.key[0] if single else "gather"
    curves = {
        "fitted by the curves": 1 - found["misfit"],
        "removed energy with a parent": found["supported"],
        "lost from the primaries' stack": found["stack_loss"],
        "energy removed": found["removed"],
        "multiples left": found["left"],
        "traces with a prediction": _coverage(journal, numbers),
    }
    return [
        "<h2>Stacks</h2>",
        _section(source, journal, numbers, x, label),
        "<h2>Checks</h2>",
        _image(pictures.of_statistics(x, curves, label), "The checks of each gather"),
    ]


def _through_the_middle(places: np.ndarray, axis: int) -> tuple[float, np.ndarray]:
    """A value of one axis, and the places that have it, in order along the other."""
    middle = np.quantile(places[:, axis], 0.5, method="lower")
    away = np.abs(places[:, axis] - middle)
    # Coordinates are seldom equal, so take as many as a square survey has on a line.
    reach = 0 if (away == 0).sum() > 1 else np.quantile(away, len(places) ** -0.5)
    on = np.flatnonzero(away <= reach)
    return middle, on[np.unique(places[on, 1 - axis], return_index=True)[1]]


def _survey_pictures(store: Store, area: Map, flat: bool) -> list[str]:
    from . import maps

    source = store.source
    numbers, found = _figures(source, store.journal)
    area = area._replace(places=area.places[numbers])
    fold = source.reader.index.folds[numbers]
    verdicts = np.nan_to_num(found["doubt"], nan=2)
    ellipses = found["ellipses"].reshape(-1, 2, 2)
    mapped = maps.Mapped(fold, found["sea_floor"], found["stack_loss"], verdicts, ellipses)
    parts = ["<h2>Maps</h2>", _image(maps.of_survey(area, mapped, flat), "Maps of the survey")]
    if np.isfinite(covered := _coverage(store.journal, numbers)).any():
        picture = maps.of_prediction(area, covered, found["left"])
        parts.append(_image(picture, "Where multiples were predicted, and how much is left"))
    for axis in 0, 1:
        middle, on = _through_the_middle(area.places, axis)
        along = area.places[on, 1 - axis], area.names[1 - axis]
        parts.append(f"<h2>{escape(f'Stacks at {area.names[axis]} {middle:.10g}')}</h2>")
        parts.append(_section(source, store.journal, numbers[on], *along))
    return parts


def _by_azimuth(store: Store, entry: Record) -> list[str]:
    from . import maps

    gather = store.source[entry.gather]
    if Directions.of(gather.azimuths, np.abs(gather.offsets)) is None:
        return []
    velocity = entry.velocity
    function = None if velocity is None else (np.array(velocity[0]), np.array(velocity[1]))
    picture = maps.of_bin(gather, store.result(entry.gather).data, function)
    return [_image(picture, "The gather by offset and azimuth")]


def _verdict(summary: Summary) -> list[str]:
    if summary.removed is None:
        return []
    style = "verdict doubt" if summary.doubts or summary.failed else "verdict"
    return [f'<p class="{style}">{escape(verdict(summary).capitalize())}</p>']


def _worst_gathers(store: Store, summary: Summary, automatic: bool) -> list[str]:
    """The gathers in doubt that lost most of their stack; with none in doubt, any one."""
    from . import pictures

    source = store.source
    velocity_at = velocities.by_gather(summary.velocity, source)
    ranks = (
        (bool(entry.doubts), entry.stack_loss or 0, entry.removed, entry.gather, entry)
        for entry in store.journal
        if entry.status == PROCESSED
    )
    worst = heapq.nlargest(min(len(summary.doubts), _WORST) or 1, ranks)
    parts = ["<h2>Worst gathers</h2>"]
    for _, _, removed, number, found in worst:
        name = source.reader.name(number)
        item = TaskInput(source[number], Prior(velocity_at(number), automatic), unit=source.unit)
        lost = f"{removed:.0%} removed"
        if found.stack_loss is not None:
            lost = f"{max(found.stack_loss, 0):.0%} of the primaries' stack lost"
        why = summary.doubts.get(name, "the most of any gather")
        parts.append(f"<h3>{escape(f'{name}: {lost}; {why}')}</h3>")
        picture = pictures.of_result(item, store.result(number).data, found)
        parts.append(_image(picture, f"Gather {name}"))
    if len(summary.doubts) > _WORST:
        parts += ["<details><summary>All gathers in doubt</summary>", _table(summary.doubts)]
        parts.append("</details>")
    return parts


def write(folder: Path, store: Store, summary: Summary, options: Mapping[str, Any]) -> None:
    """Write the report on a finished run."""
    source = store.source
    journal = store.journal
    lines = [line for line in summary.lines() if line != verdict(summary)]
    folder.mkdir(parents=True, exist_ok=True)
    title = escape(f"gpu-radon QC: {source.path.name}")
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *_verdict(summary),
        "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>",
    ]
    if source.reader.layout.nt > 1:
        if summary.removed is not None and summary.processed:
            parts += _worst_gathers(store, summary, options.get("velocity") == "automatic")
        area = source.reader.index.map
        if area is None or not np.ptp(area.places, axis=0).all():
            parts += _line_pictures(source, journal)
        else:
            parts += _survey_pictures(store, area, summary.velocity is None)
    for entry in journal:
        if entry.gathers_picture:
            name = source.reader.name(entry.gather)
            with whole_file(folder / picture_name(source, entry.gather)) as file:
                file.write(entry.gathers_picture)
            parts += [f"<h2>{escape(name)}</h2>", _image(entry.gathers_picture, f"Gather {name}")]
            parts += _by_azimuth(store, entry)
            if entry.semblance_picture:
                parts.append(_image(entry.semblance_picture, f"Semblance at {name}"))
    parts += ["<h2>Input</h2>", _table(source.describe()), "<h2>Options</h2>", _table(options)]
    with whole_file(folder / PAGE) as file:
        file.write("\n".join([*parts, "</body></html>"]).encode(errors="replace"))

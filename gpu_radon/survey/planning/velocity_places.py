"""Where a file's gathers lie in a velocity table: which headers hold the table's locations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.errors import InputError
from ...io.gathers import GatherFile
from ...io.segy import headers, keys
from ...velocity.table import VelocityTable, keys_among

Field: TypeAlias = Callable[[str], np.ndarray]  # a header's value for each gather

_NUMBERS = "cdp", "iline", "xline"  # always mean their header, even far from the picks
_COORDINATES = {"cdpx": ("sx", "gx"), "cdpy": ("sy", "gy")}
_HOLDERS = {"sp": ("sp", "ep", "fldr"), "tracl": ("tracl", "tracr", "tracf")}
_WORDS = {"sp": "'sp' (shot point)", "tracl": "'trace'", "cdpx": "'x'", "cdpy": "'y'"}
_SHOT_POINT_SCALAR = "201"
_AROUND = 24  # nearest bins, among which is one of the next line
_ASKEW = 0.3  # of a bin
_SAMPLED_GATHERS = 3  # in which a header must be the same for all traces


class Located(NamedTuple):
    places: np.ndarray  # (gathers, len(key))
    origin: str  # the headers, for a note


def _readings(
    key: tuple[str, ...], field: Field, shared: Callable[[str], bool]
) -> Iterator[Located]:
    """Each way that headers may hold `key`, the likeliest first."""
    if set(key) <= set(_COORDINATES):
        scalars = field("scalco")[:, None]
        stored = np.column_stack([field(name) for name in key])
        ends = np.array([[field(end) for end in _COORDINATES[name]] for name in key], float)
        yield Located(headers.scaled(stored, scalars), "the CDP coordinates")
        yield Located(headers.scaled(ends.mean(axis=1).T, scalars), "the midpoints")
        yield Located(stored, "the CDP coordinates, without their scalar")
    elif len(key) == 1:
        for name in _HOLDERS.get(key[0], key):
            if name == "sp" and shared(name):
                yield Located(headers.scaled(field(name), field(_SHOT_POINT_SCALAR))[:, None], name)
            if name in _NUMBERS or shared(name):
                yield Located(field(name)[:, None], name)
    elif all(name in _NUMBERS or shared(name) for name in key):
        yield Located(np.column_stack([field(name) for name in key]), ", ".join(key))


def _fits(table: VelocityTable, places: np.ndarray) -> bool:
    """Whether these header values can be what the table's places are."""
    picked = table.cdps.reshape(len(table.cdps), -1).astype(float)
    gaps = np.maximum(
        picked.min(axis=0) - places.max(axis=0), places.min(axis=0) - picked.max(axis=0)
    )
    if len(places) > 1 and not np.ptp(places, axis=0).any():
        return False
    if table.key == ("cdp",):
        return bool(places.any())
    if set(table.key) <= set(_NUMBERS):
        return bool((places.any(axis=0) | (gaps <= 0) | (np.ptp(picked, axis=0) == 0)).all())
    # A line may run beside the picks; a wrong scale or datum puts it much farther.
    margin = np.ptp(picked, axis=0).max() if set(table.key) <= set(_COORDINATES) else 0
    return bool((gaps <= margin).all())


def _refusal(table: VelocityTable, source: GatherFile) -> InputError:
    picked = table.cdps.reshape(len(table.cdps), -1).T
    ranges = " and ".join(
        f"{_WORDS.get(name, repr(name))} from {values.min():.10g} to {values.max():.10g}"
        for name, values in zip(table.key, picked, strict=True)
    )
    return InputError(
        f"the picks are by {ranges}, but no header of {source.path} gives its gathers such "
        f"places; give picks by {', '.join(source.key)}"
    )


def _overlap(table: VelocityTable, places: np.ndarray) -> bool:
    low, high = table.cdps.min(axis=0), table.cdps.max(axis=0)
    return bool(((places.max(axis=0) >= low) & (places.min(axis=0) <= high)).all())


def _as_lines(table: VelocityTable, source: GatherFile, stored: np.ndarray) -> Located | None:
    """A key of two headers as the picks' inline and crossline, unless only the `stored` suit."""
    area = source.reader.index.map
    if table.key != keys.LINES or area is None or len(keys.of_places(source.key)) < 2:
        return None
    if set(area.names) in (set(keys.LINES), set(keys.COORDINATES)):
        return None
    orders = [(0, 1), (1, 0)]
    if area.names[0] == "xline" or area.names[1] == "iline":
        orders.reverse()
    readings = [Located(area.places[:, n], ", ".join(area.names[k] for k in n)) for n in orders]
    fitting = [reading for reading in readings if _overlap(table, reading.places)]
    return fitting[0] if fitting else None if stored.any(axis=0).all() else readings[0]


def _in_file(table: VelocityTable, source: GatherFile) -> Located | None:
    reader = source.reader
    grouped = {headers.locate(name): n for n, name in enumerate(source.key)}

    @cache
    def field(name: str) -> np.ndarray:
        # The key comes first: binned gathers have numbers that no header holds.
        n = grouped.get(headers.locate(name))
        return (reader.header_values(name) if n is None else reader.index.keys[:, n]).astype(float)

    def shared(name: str) -> bool:
        """A number that differs within a gather, as a CMP's shots do, does not locate it."""
        sampled = np.linspace(0, len(source) - 1, _SAMPLED_GATHERS).astype(int).tolist()
        stored = (reader.records(n)["header"] for n in sampled)
        return headers.locate(name) in grouped or not any(
            np.ptp(headers.field(rows, name, reader.layout.order)) for rows in stored
        )

    places = np.column_stack([field(name) for name in table.key])
    if lines := _as_lines(table, source, places):
        return lines
    as_stored = Located(places, ", ".join(table.key))
    keyed = all(headers.locate(name) in grouped for name in table.key)
    if keyed and np.isin(table.cdps, places).all():  # as automatic picks are, without any scalar
        return as_stored
    for reading in _readings(table.key, field, shared):
        if _fits(table, reading.places):
            return reading
    if set(table.key) <= set(_COORDINATES) or not all(map(shared, table.key)):
        return None
    # The very headers that the table names hold even beyond its picks.
    if keyed or (len(table.key) == 1 and places.all() and (len(source) == 1 or np.ptp(places))):
        return as_stored
    return None


def _by_other_keys(table: VelocityTable) -> Iterator[VelocityTable]:
    yield table
    for key in keys_among(table.locations):
        if key != table.key:
            places = np.column_stack([table.locations[name] for name in key])
            yield replace(table, cdps=places if key[1:] else places[:, 0], key=key)


def locate(table: VelocityTable, source: GatherFile) -> tuple[VelocityTable, Located]:
    """The table by a location that the file has, and where each gather lies in it."""
    if len(table.functions) == 1:
        places = np.broadcast_to(table.cdps[0], (len(source), len(table.key)))
        return table, Located(places, ", ".join(table.key))
    options = list(_by_other_keys(table))
    for option in options:
        if found := _in_file(option, source):
            return option, found
    for option in options:
        if option.key == ("cdp",) and len(keys.of_places(source.key)) == 1:
            # The file keeps its CDP numbers in another header.
            return option, Located(
                source.reader.index.keys[:, :1], f"the gather key, {source.key[0]}"
            )
    raise _refusal(table, source)


def _by_numbering(cdps: np.ndarray, places: np.ndarray, picked: np.ndarray) -> np.ndarray | None:
    """The places of `picked` CDPs, if the numbers run from 1 along the lines of a rectangle."""

    def grid(numbers: np.ndarray, width: int) -> np.ndarray:
        return np.c_[*np.divmod(numbers - 1, width), np.ones(numbers.size)]

    middle = cdps.size // 2
    distances = np.linalg.norm(places - places[middle], axis=1)
    around = distances.argsort()[1 : _AROUND + 1]
    for width in np.unique(np.abs(cdps[around] - cdps[middle])).astype(int):
        fit = np.linalg.lstsq(grid(cdps, width), places - places[middle], rcond=None)[0]
        error = np.abs(grid(cdps, width) @ fit + places[middle] - places).max()
        lengths = np.linalg.norm(fit[:2], axis=1)
        # A line that is one longer or shorter fits a narrow part too, but askew.
        square = abs(fit[0] @ fit[1]) < _ASKEW * lengths.min() ** 2
        if square and error < _ASKEW * lengths.min():
            return (grid(picked, width) @ fit + places[middle]).round(3)
    return None


def over_map(
    table: VelocityTable, located: Located, source: GatherFile
) -> tuple[VelocityTable, np.ndarray, list[str]]:
    """The table and the gathers' places in it, and notes. Picks by CDP go on a 3-D file's map."""
    area = source.reader.index.map
    if area is None or table.key != ("cdp",) or len(table.functions) == 1:
        return table, located.places, []
    index = source.reader.index
    live = np.logical_or.reduceat(~index.dead[index.members], index.bounds[:-1])
    cdps, firsts = np.unique(located.places[live, 0], return_index=True)
    places = area.places[live][firsts].astype(float)
    if len(np.unique(area.places[live], axis=0)) > cdps.size:
        return table, located.places, ["CDP numbers repeat, so each inline gets the same picks"]
    inside = np.isin(table.cdps, cdps)
    picked = None if inside.all() else _by_numbering(cdps, places, table.cdps)
    notes = [f"the picks are interpolated over the map of {', '.join(area.names)}"]
    if picked is not None:
        inside[:] = True
    elif inside.any():
        picked = places[cdps.searchsorted(table.cdps[inside])]
        notes += [
            f"{(~inside).sum():,} of them are at CDPs that the file lacks, and are not used"
        ] * int(not inside.all())
    else:
        warning = (
            "the picks' CDPs are not in this 3-D file, so they are interpolated by number and not "
            "over the map; give picks by inline and crossline"
        )
        return table, located.places, [warning]
    functions = [function for function, used in zip(table.functions, inside, strict=True) if used]
    return VelocityTable(picked, functions, table.unit, key=area.names), area.places, notes

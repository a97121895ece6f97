"""One pass over the trace headers: what each trace is, and which gather it belongs to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from ...core.errors import InputError
from . import blank_key, geometry, headers
from .keys import COMPONENT, FIELDS, LINES, Groups, Map, chosen, components, on_map
from .layout import Layout, traces_at

COORDINATES = "coordinates"
_CHUNK = 2**22  # bytes
DEAD_CODES = 2, 3  # trace codes: dead and dummy
_SEISMIC = 0, 1, *range(11, 18)  # unknown, seismic, and the components of a sensor
_ALWAYS_AUXILIARY = range(4, 9)  # time break, uphole, sweep, timing and water break
_PLACING = "offset", "sx", "gx"
_TIME_SCALARS = [sign * 10**n for sign in (1, -1) for n in range(5)]


@dataclass(frozen=True)
class Index:
    """Arrays with one entry per trace, in file order, and the traces of each gather."""

    offsets: np.ndarray
    delays: np.ndarray  # milliseconds
    dead: np.ndarray
    keys: np.ndarray  # (gathers, fields), rising
    members: np.ndarray  # trace numbers, gather by gather
    bounds: np.ndarray  # where each gather starts in `members`
    intervals: list[int]  # the different non-zero sample intervals
    su_axis: tuple[float, float]  # d1 and f1 of the first trace
    notes: list[str]
    binned: bool = False  # the keys are midpoint bins, and are in no header
    merged: str | None = None  # why the file's one gather is none, if its key is blank
    azimuths: np.ndarray | None = None  # NaN if unknown
    map: Map | None = None  # None for a 2-D line
    vectors: np.ndarray | None = None  # source to receiver, to check offsets by; NaN if unknown

    @property
    def folds(self) -> np.ndarray:
        """The number of traces in each gather, dead ones included."""
        return np.diff(self.bounds)

    @property
    def live_folds(self) -> np.ndarray:
        return np.add.reduceat(~self.dead[self.members], self.bounds[:-1], dtype=int)

    def traces_of(self, gathers: np.ndarray) -> np.ndarray:
        """The rising trace numbers of several gathers."""
        selected = np.zeros(len(self.keys), bool)
        selected[gathers] = True
        return np.sort(self.members[np.repeat(selected, self.folds)])

    def part(self, gathers: list[int]) -> "Index":
        """These gathers alone, as if their traces followed one another."""
        members = [self.traces(gather) for gather in gathers]
        traces = np.concatenate(members)
        return replace(
            self,
            offsets=self.offsets[traces],
            delays=self.delays[traces],
            dead=self.dead[traces],
            keys=self.keys[gathers],
            members=np.arange(traces.size),
            bounds=np.cumsum([0, *map(len, members)]),
            azimuths=None if self.azimuths is None else self.azimuths[traces],
            map=None,
            vectors=None,
        )

    def traces(self, gather: int) -> np.ndarray:
        """The rising trace numbers of one gather."""
        return self.members[self.bounds[gather] : self.bounds[gather + 1]]


def _chunks(file: BinaryIO, layout: Layout) -> Iterator[np.ndarray]:
    length = layout.record.itemsize
    step = max(1, _CHUNK // length)
    for first in range(0, layout.traces, step):
        numbers = np.arange(first, min(first + step, layout.traces))
        yield traces_at(file, layout, numbers)["header"]


def scan(file: BinaryIO, layout: Layout, names: list[str]) -> dict[str, np.ndarray]:
    parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for block in _chunks(file, layout):
        block = np.ascontiguousarray(block)
        for name, column in parts.items():
            values = headers.exact(block, name, layout.order)
            column.append(values.astype(values.dtype.newbyteorder("=")))
    return {name: np.concatenate(column) for name, column in parts.items()}


def _silent(file: BinaryIO, layout: Layout, candidates: np.ndarray) -> np.ndarray:
    """Which of the flagged traces hold only zeros. One with samples ends the search."""
    numbers = np.flatnonzero(candidates)
    step = max(1, _CHUNK // layout.record.itemsize)
    for first in range(0, numbers.size, step):
        stored = traces_at(file, layout, numbers[first : first + step])["samples"]
        if np.frombuffer(stored.tobytes(), np.uint8).any():
            return np.zeros_like(candidates)
    return candidates


def _with_neighbours(fields: dict[str, np.ndarray], key: list[str], dead: np.ndarray) -> None:
    """Dead traces with a blank key pad a gather. They get the key of the trace before them."""
    blank = np.all([fields[name] == 0 for name in key if name != COMPONENT], axis=0)
    if blank.all() or not dead[blank].all():
        return
    keyed = np.flatnonzero(~blank)
    before = keyed[(keyed.searchsorted(np.arange(blank.size), "right") - 1).clip(0)]
    for name in key:
        fields[name] = fields[name][before]


def _auxiliary(codes: np.ndarray) -> np.ndarray:
    """Time breaks, sweeps, gun signatures and the like."""
    values, counts = np.unique(codes[~np.isin(codes, DEAD_CODES)], return_counts=True)
    # Depth data and SU's programs mark whole files with other codes.
    usual = values[(counts > counts.sum() / 2) & ~np.isin(values, _ALWAYS_AUXILIARY)]
    return ~np.isin(codes, [*_SEISMIC, *DEAD_CODES, *usual])


def _offsets(
    fields: dict[str, np.ndarray], header: str, members: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
    """The offsets, the coordinates' vectors to check them by, and notes."""
    offsets = np.zeros(members.size) if header == COORDINATES else fields[header].astype(float)
    if not np.isfinite(offsets).all():
        raise InputError(f"header {header} holds NaN; name another with --offset-header")
    if header not in ("offset", COORDINATES):
        return offsets, None, []
    blank = np.empty(members.size, bool)
    stated = np.logical_or.reduceat(offsets[members], bounds[:-1])
    blank[members] = np.repeat(~stated, np.diff(bounds))
    ends = geometry.ends(fields)
    notes = []
    if blank.any():
        offsets = np.where(blank, geometry.distances(ends), offsets)
        if offsets[blank].any():
            notes.append(f"offsets of {blank.sum():,} traces come from their coordinates")
        elif not ends.usable.any():
            notes.append("the coordinates give no offsets: they are angular or incomplete")
    known = ends.usable & ~blank & ((ends.midpoints != 0) | (ends.vectors != 0))
    return offsets, np.where(known, ends.vectors, np.nan) if known.any() else None, notes


def _key(
    fields: dict[str, np.ndarray],
    key: list[str] | None,
    dead: np.ndarray,
    bins: np.ndarray | None,
    segy: bool,
) -> tuple[list[str], list[str]]:
    """The headers that group the traces, and notes. Bins and components go into the `fields`."""
    notes = []
    if bins is not None and bins.size == 1:
        key = ["cdp"]
        fields["cdp"], note = geometry.bins(geometry.ends(fields), dead, bins[0])
        notes = [note]
    elif bins is not None:
        key = list(LINES)
        (fields["iline"], fields["xline"]), note = geometry.grid(geometry.ends(fields), dead, bins)
        notes = [note]
    elif key is None:
        key, notes = chosen(fields, ~dead, segy)
    several = components(fields[COMPONENT], ~dead)
    if several is None or headers.locate(COMPONENT) in map(headers.locate, key):
        return key, notes
    fields[COMPONENT] = several[0]
    return [*key, COMPONENT], [*notes, several[1]]


def build(
    file: BinaryIO,
    layout: Layout,
    key: list[str] | None,
    offset_header: str,
    trust_length: bool,
    bins: np.ndarray | None = None,
) -> tuple[Index, list[str]]:
    """The index and its key, which is chosen if there is none. `bins` is that of `open_gathers`.

    `trust_length` says that the user has vouched for the trace length.
    """
    from_header = [] if offset_header == COORDINATES else [offset_header]
    names = [*(key or ()), *from_header, *geometry.FIELDS, *FIELDS]
    names += ["offset", "trid", "delrt", "ns", "dt", "sctrh"]
    fields = scan(file, layout, names)
    notes = []
    lengths = np.unique(fields["ns"][fields["ns"] > 0])
    one_length = layout.lengths is None
    if lengths.size > 1 and one_length and not trust_length:
        raise InputError(
            f"its trace headers give lengths from {lengths[0]} to {lengths[-1]} samples; "
            f"pad the traces to one length or, if they all have {layout.nt}, say so with --samples"
        )
    if lengths.size and one_length and lengths[0] != layout.nt % 2**16:
        notes.append(f"trace headers say {lengths[0]} samples, but the file holds {layout.nt}")

    auxiliary = _auxiliary(fields["trid"])
    dead = np.isin(fields["trid"], DEAD_CODES) | auxiliary
    unlabelled = np.all([fields[name] == 0 for name in (*FIELDS, *_PLACING, *from_header)], axis=0)
    dead |= _silent(file, layout, unlabelled & ~dead & ~unlabelled.all())
    auxiliary_codes = np.unique(fields["trid"][auxiliary])
    key, key_notes = _key(fields, key, dead, bins, layout.container != "SU")
    notes += key_notes
    _with_neighbours(fields, key, dead)
    members, starts = gathers = Groups.by([fields[name] for name in key])
    keys = np.stack([fields[name][members] for name in key], axis=1)
    bounds = np.r_[starts, layout.traces]

    offsets, vectors, offset_notes = _offsets(fields, offset_header, members, bounds)
    notes += offset_notes
    merged = None
    if starts.size == 1 and bins is None and "ns" not in key:
        columns = scan(file, layout, [*key, *blank_key.GROUPING])
        live = {name: column[~dead] for name, column in columns.items()}
        merged = blank_key.complaint(key, live, offsets[~dead])
        notes += [merged] if merged else []

    if auxiliary.any():
        codes = ", ".join(map(str, auxiliary_codes[:6]))
        notes.append(f"auxiliary traces (code {codes}), copied unchanged: {auxiliary.sum():,}")

    # SU and old SEG-Y files keep other things where the time scalar is.
    scalars = fields["sctrh"] * (
        np.isin(fields["sctrh"], _TIME_SCALARS) & (layout.container != "SU")
    )
    first = next(_chunks(file, layout))[:1]
    d1 = float(headers.field(first, "d1", layout.order)[0])
    f1 = float(headers.field(first, "f1", layout.order)[0])
    found = Index(
        offsets=offsets,
        delays=headers.scaled(fields["delrt"], scalars),
        dead=dead,
        keys=keys[starts],
        members=members,
        bounds=bounds,
        intervals=np.unique(fields["dt"][fields["dt"] > 0]).tolist(),
        su_axis=(d1, f1) if layout.container == "SU" and 1e-7 < d1 < 1e5 else (0.0, 0.0),
        notes=notes,
        binned=bins is not None,
        merged=None if keys.any() else merged,  # a number that was filled in may be a supergather's
        azimuths=geometry.azimuths(geometry.ends(fields)),
        map=on_map(key, keys[starts], fields, gathers, ~dead),
        vectors=vectors,
    )
    return found, key

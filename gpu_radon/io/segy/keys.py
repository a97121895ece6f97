"""Which headers part a file's traces into gathers, and where the gathers lie on a map."""

from typing import NamedTuple

import numpy as np

from . import geometry, headers

LINES = "iline", "xline"
COORDINATES = "cdpx", "cdpy"
COMPONENT = "trid"
FIELDS = "cdp", *LINES, *COORDINATES, "fldr", "ep"

_COMPONENTS = range(11, 18)  # trace codes: hydrophone, and the axes of a geophone
_SMALLEST_GATHER = 4  # traces; a CMP gather has fewer from any one shot
_SPLIT = 1.2  # times as many gathers; a few mislabelled traces change no key
_CLOSER = 0.5  # of their scatter in a CDP: how near the midpoints of its true bins lie
_THINNEST_AREA = 0.1  # width over length
_DETOUR = 2  # times the distance: by the numbering, neighbours in an area are farther apart
_SHORT_LINE = 16  # gathers; scatter never brings those of a 2-D line together from farther apart

Fields = dict[str, np.ndarray]


class Map(NamedTuple):
    """The gathers of a 3-D survey."""

    names: tuple[str, ...]  # of its two axes
    places: np.ndarray  # (gathers, 2)


class Groups(NamedTuple):
    members: np.ndarray  # trace numbers, group by group
    starts: np.ndarray

    @classmethod
    def by(cls, columns: list[np.ndarray]) -> "Groups":
        members = np.lexsort(columns[::-1])
        changes = np.any([np.diff(column[members]) != 0 for column in columns], axis=0)
        return cls(members, np.flatnonzero(np.r_[True, changes]))

    @property
    def folds(self) -> np.ndarray:
        return np.diff(self.starts, append=self.members.size)

    def means(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[self.members], self.starts) / self.folds

    def spans(self, values: np.ndarray) -> np.ndarray:
        ordered = values[self.members].astype(float)
        return np.maximum.reduceat(ordered, self.starts) - np.minimum.reduceat(ordered, self.starts)

    def scatter(self, points: np.ndarray) -> float:
        """The usual distance of a group's points from their mean."""
        return np.abs(points[self.members] - self.means(points).repeat(self.folds)).mean()


def _parts_bins(
    cdps: Groups, bins: Groups, offsets: np.ndarray, midpoints: np.ndarray | None, sure: bool
) -> bool:
    """Whether `bins` are whole gathers that the `cdps` merge. Only `sure` ones need no map."""
    if bins.starts.size < _SPLIT * cdps.starts.size or np.median(bins.folds) < _SMALLEST_GATHER:
        return False
    if np.median(bins.spans(offsets)) <= np.median(cdps.spans(offsets)) / 2:
        return False
    if midpoints is None:
        return sure
    return bins.scatter(midpoints) < _CLOSER * cdps.scatter(midpoints)


def chosen(fields: Fields, live: np.ndarray, segy: bool) -> tuple[list[str], list[str]]:
    """The key for a user who named none, and a note if it is not the CDP."""
    if not live.any():
        return ["cdp"], []
    own = {name: fields[name][live] for name in (*FIELDS, "offset")}
    ends = geometry.ends(fields)
    midpoints = ends.midpoints[live]
    placed = bool(ends.usable[live].all() and (midpoints != midpoints[0]).any())
    offsets = np.abs(own["offset"] if own["offset"].any() else ends.vectors[live])
    cdps = Groups.by([own["cdp"]])
    # SU keeps other things where SEG-Y has lines and CDP coordinates.
    named = [LINES, ("iline", "cdp"), COORDINATES] * (segy or placed)
    for key in [*named, ("fldr", "cdp"), ("ep", "cdp")]:
        if not all(own[name].any() for name in key) or not cdps.spans(own[key[0]]).any():
            continue
        bins = Groups.by([own[name] for name in key])
        if _parts_bins(cdps, bins, offsets, midpoints if placed else None, key in named[:2]):
            why = "is the same in several bins" if own["cdp"].any() else "is blank"
            return list(key), [
                f"gathers are by {','.join(key)}, as cdp {why}; --key overrides that"
            ]
    return ["cdp"], []


def components(codes: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Each trace's component, and a note, if there are several. Dead traces join the first."""
    found = np.unique(codes[live & np.isin(codes, _COMPONENTS)])
    if not found.size or np.unique(codes[live]).size < 2:
        return None
    listed = ", ".join(map(str, np.unique(codes[live])))
    note = f"the components (trid {listed}) are kept apart, each in gathers of its own"
    return np.where(live, codes, codes[live].min()), note


def of_places(key: list[str]) -> list[int]:
    """The one or two columns of a key that say where a gather lies."""
    component = headers.locate(COMPONENT)
    return [n for n, name in enumerate(key) if headers.locate(name) != component][:2] or [0]


def _is_area(points: np.ndarray) -> bool:
    """Whether (n, 2) points, in the order of their numbers, do more than follow a line."""
    if len(points) < 4:
        return False
    path = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    least = _SHORT_LINE if spreads[1] < _THINNEST_AREA * spreads[0] else 1
    shortcuts = 0
    sampled = np.unique(np.linspace(0, len(points) - 1, _SHORT_LINE).astype(int))
    for n in sampled:
        distances = np.linalg.norm(points - points[n], axis=1)
        near = distances.argsort()[: _SHORT_LINE if least > 1 else 5]
        far = (np.abs(path[near] - path[n]) > _DETOUR * distances[near]) & (
            np.abs(near - n) > least
        )
        shortcuts += far.any()
    return bool(2 * shortcuts >= sampled.size)


def on_map(
    key: list[str], keys: np.ndarray, fields: Fields, gathers: Groups, live: np.ndarray
) -> Map | None:
    """None for a 2-D line."""
    columns = of_places(key)
    names = tuple(headers.usual_name(key[n]) for n in columns)
    if len(columns) == 2:
        return Map(names, keys[:, columns])
    shares = gathers.means(live.astype(float))
    distinct = np.unique(keys[:, columns[0]], return_index=True)[1]
    distinct = distinct[shares[distinct] > 0]

    def centres(values: np.ndarray) -> np.ndarray:
        return gathers.means(np.where(live, values, 0.0)) / np.maximum(shares, 1e-30)

    ends = geometry.ends(fields)
    stored = [headers.scaled(fields[name], fields["scalco"]) for name in COORDINATES]
    options = [
        (LINES, [fields[name] for name in LINES]),
        (COORDINATES, stored),
        (COORDINATES, [ends.midpoints.real, ends.midpoints.imag]),
    ]
    for names, values in options:
        places = np.column_stack([centres(one) for one in values]).round(3)
        whole = names != LINES or (places == places.round()).all()
        if whole and len(np.unique(places[distinct], axis=0)) == distinct.size:
            return Map(names, places) if _is_area(places[distinct]) else None
    return None

"""Where the shots and receivers of a towed-streamer survey lie."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ....core.errors import InputError
from ..geometry import FEWEST_CHANNELS, FEWEST_SHOTS, SAME_SHOT, WITHOUT, Spread, direction_of

_TOWED = 0.6  # the least length of a shot's mean unit vector: its receivers trail to one side
_NARROW = 0.4  # and of the mean square at one receiver position: a node has shots all around
_TILE_TRACES = 6000  # about so many are predicted in one job


def as_points(places: np.ndarray) -> np.ndarray:
    return np.stack([places.real, places.imag], axis=-1)


@dataclass(frozen=True)
class Area(Spread):
    """The real axis runs along the streamers. The shots of a tile have consecutive numbers."""

    sources: np.ndarray  # (shots,)
    vectors: np.ndarray  # (traces,), from the source to the receiver
    shots: np.ndarray  # (traces,); −1 for those that have no place
    tiles: np.ndarray  # (shots,), rising

    def ends(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sources = self.sources[self.shots[traces]]
        return sources, sources + self.vectors[traces]

    def midpoints(self, traces: np.ndarray) -> np.ndarray:
        return self.sources[self.shots[traces]] + self.vectors[traces] / 2


def _tiles(sources: np.ndarray, shots_in_one: int) -> list[np.ndarray]:
    """Halves of halves, each cut across its longer side."""

    def split(own: np.ndarray) -> list[np.ndarray]:
        if own.size <= shots_in_one:
            return [own]
        x, y = sources[own].real, sources[own].imag
        ranked = own[np.lexsort((y, x) if np.ptp(x) >= np.ptp(y) else (x, y))]
        return split(ranked[: own.size // 2]) + split(ranked[own.size // 2 :])

    return split(np.arange(sources.size))


def _shots(sources: np.ndarray, traces: np.ndarray, same: float) -> list[np.ndarray]:
    points, back = np.unique(sources[traces], return_inverse=True)
    places = as_points(points)
    leaders = np.array([min(near) for near in KDTree(places).query_ball_point(places, same)])
    labels = leaders[back]
    order = labels.argsort(kind="stable")
    return np.split(traces[order], 1 + np.flatnonzero(np.diff(labels[order])))


def locate(sources: np.ndarray, vectors: np.ndarray, traces: np.ndarray, reach: float) -> Area:
    """Of the `traces` that have a place. East and north are the parts of a complex number."""
    lengths = np.abs(vectors)
    direction = direction_of(vectors[traces])
    sources, vectors = (sources - sources[traces].mean()) / direction, vectors / direction
    members = _shots(sources, traces, SAME_SHOT * reach)
    members = [m[lengths[m].argsort(kind="stable")] for m in members]
    whole = [m for m in members if m.size >= FEWEST_CHANNELS]
    if len(whole) < FEWEST_SHOTS:
        raise InputError(
            f"prediction needs {FEWEST_SHOTS} shots of {FEWEST_CHANNELS} channels; {WITHOUT}"
        )
    units = vectors / lengths.clip(1e-30)
    nodes = np.unique((sources + vectors)[traces].round(), return_inverse=True)[1]
    fans = np.hypot(*(np.bincount(nodes, part) for part in as_points(units[traces] ** 2).T))
    if np.median([abs(units[m].mean()) for m in whole]) < _TOWED or (
        fans.sum() < _NARROW * traces.size
    ):
        raise InputError(
            "prediction over an area needs towed streamers, but the receivers lie all around their "
            f"shots, as in an ocean-bottom or a land survey; {WITHOUT}"
        )
    places = np.array([sources[m].mean() for m in members])
    tiles = _tiles(places, max(_TILE_TRACES // max(m.size for m in members), 1))
    order = np.concatenate(tiles)
    members, places = [members[s] for s in order], places[order]
    shots = np.full(lengths.size, -1)
    shots[np.concatenate(members)] = np.arange(len(members)).repeat([m.size for m in members])

    def spacing(points: np.ndarray) -> float:
        return float(np.median(KDTree(as_points(points)).query(as_points(points), k=2)[0][:, 1]))

    return Area(
        members=members,
        offsets=lengths,
        channel_spacing=spacing(np.unique(vectors[max(whole, key=len)])),
        shot_spacing=spacing(places),
        nearest=float(np.median([lengths[m[0]] for m in whole])),
        reach=float(np.quantile([lengths[m[-1]] for m in whole], 0.9)),
        split=False,
        sources=places,
        vectors=vectors,
        shots=shots,
        tiles=np.arange(len(tiles)).repeat([tile.size for tile in tiles]),
    )

"""Where the shots of a marine survey lie, and whether they form one straight line."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core.errors import InputError

FEWEST_SHOTS = 8
FEWEST_CHANNELS = 8
WITHOUT = "leave the prediction out"

# Lengths are shares of the streamer's.
SAME_SHOT = 5e-4  # coordinates are often rounded to whole metres
_SIDESTEP = 0.01  # across the line, from one channel or shot to the next
_BEND = 0.03  # of the boat's track from its chord, over one streamer length
_FEATHER = 20  # degrees; the midpoints of a streamer farther aside sample another earth
_WILD = 2  # an offset so long has lost its geometry
_MOST = 0.9  # quantile that is judged: every line has some bad headers and dodged obstacles


@dataclass(frozen=True)
class Spread:
    """The shots of a survey."""

    members: list[np.ndarray]  # each shot's traces, by rising offset
    offsets: np.ndarray  # (traces,): on a line, the source's position less the receiver's
    channel_spacing: float
    shot_spacing: float
    nearest: float  # the usual shot's least distance to a channel
    reach: float  # and its largest
    split: bool  # whether channels lie on both sides of the shots, as in a fixed spread

    def traces(self, shots: np.ndarray) -> np.ndarray:
        """(shots, channels), padded with −1."""
        table = np.full((len(shots), max(self.members[s].size for s in shots)), -1)
        for row, shot in zip(table, shots, strict=True):
            row[: self.members[shot].size] = self.members[shot]
        return table


@dataclass(frozen=True)
class Line(Spread):
    """Positions rise in the direction of sailing, so the streamer's offsets are positive."""

    positions: np.ndarray  # (shots,), rising


def _refuse(what: str) -> InputError:
    return InputError(f"prediction needs a marine survey's shots, but {what}; {WITHOUT}")


def _sidestep(along: np.ndarray, across: np.ndarray) -> float:
    steps = np.abs(np.diff(across[along.argsort(kind="stable")]))
    return float(np.quantile(steps, _MOST)) if steps.size else 0.0


def _is_straight(sources: np.ndarray, reach: float) -> bool:
    """`sources` are the different shot points, along and across the line."""
    sources = np.sort(sources)
    along, across = sources.real, sources.imag
    half = min(reach, np.ptp(along)) / 2
    inner = (along - half >= along[0]) & (along + half <= along[-1])
    middles = np.r_[along[inner], (along[0] + along[-1]) / 2]
    behind, here, ahead = (np.interp(middles + n * half, along, across) for n in (-1, 0, 1))
    bend = np.quantile(np.abs(here - (behind + ahead) / 2), _MOST)
    return bool(_sidestep(along, across) <= _SIDESTEP * reach and bend <= _BEND * reach)


def _is_one_streamer(vectors: np.ndarray, members: list[np.ndarray], reach: float) -> bool:
    ends = np.array([vectors[m[np.abs(vectors[m]).argmax()]] for m in members])
    angles = np.degrees(np.arctan2(np.abs(ends.imag), np.abs(ends.real)))
    # Along each streamer's own chord, so that feathering is no sidestep
    turned = (
        vectors[m] * np.exp(-1j * np.angle(end)) for m, end in zip(members, ends, strict=True)
    )
    step = np.median([_sidestep(one.real, one.imag) for one in turned])
    return bool(np.quantile(angles, _MOST) <= _FEATHER and step <= _SIDESTEP * reach)


def direction_of(vectors: np.ndarray) -> complex:
    """The unit vector along which these lie, either way. Each has one vote, however long."""
    vectors = vectors[vectors != 0]
    return complex(np.exp(0.5j * np.angle(((vectors / np.abs(vectors)) ** 2).sum())))


def _among_others(sources: np.ndarray, reach: float) -> np.ndarray:
    """False for shots whose coordinates put them far from all the rest."""
    points, back = np.unique(sources, return_inverse=True)
    places = np.c_[points.real, points.imag]
    return KDTree(places).query(places, k=2)[0][back, 1] < reach


def placed_traces(
    sources: np.ndarray, vectors: np.ndarray, placed: np.ndarray
) -> tuple[np.ndarray, float]:
    """Those of the `placed` traces whose coordinates are credible, and the spread's length."""
    lengths = np.abs(vectors)
    if not lengths[placed].any():
        raise _refuse("its traces have no source and receiver coordinates as lengths")
    reach = float(np.quantile(lengths[placed], 0.99))
    placed = placed & (lengths <= _WILD * reach)
    placed[placed] = _among_others(sources[placed], reach)
    traces = np.flatnonzero(placed)
    if np.unique(sources[traces]).size < FEWEST_SHOTS:
        raise _refuse(f"its coordinates show fewer than {FEWEST_SHOTS} shots near each other")
    return traces, reach


def as_line(
    sources: np.ndarray, vectors: np.ndarray, traces: np.ndarray, reach: float
) -> Line | None:
    """The line of these `traces`; None unless it is straight, and has one streamer.

    East and north are the parts of a complex number. `vectors` lead from sources to receivers.
    """
    lengths, points = np.abs(vectors), np.unique(sources[traces])
    centre = points.mean()
    direction = direction_of(points - centre)
    if np.median((vectors[traces] / direction).real) > 0:
        direction = -direction
    vectors = vectors / direction
    offsets = np.where(vectors.real > 0, -lengths, lengths)
    along = ((sources - centre) / direction).real
    traces = traces[along[traces].argsort(kind="stable")]
    starts = 1 + np.flatnonzero(np.diff(along[traces]) > SAME_SHOT * reach)
    members = [m[offsets[m].argsort(kind="stable")] for m in np.split(traces, starts)]
    straight = _is_straight((points - centre) / direction, reach)
    if not (straight and _is_one_streamer(vectors, members, reach)):
        return None

    sides = [[np.unique(x[x >= 0]) for x in (offsets[m], -offsets[m])] for m in members]
    split = sum(ahead.size >= FEWEST_CHANNELS for _, ahead in sides) >= FEWEST_SHOTS
    spreads = [max(both[: 1 + split], key=len) for both in sides]
    spreads = [x for x in spreads if x.size >= FEWEST_CHANNELS]
    if len(spreads) < FEWEST_SHOTS:
        raise _refuse(f"fewer than {FEWEST_SHOTS} shots have {FEWEST_CHANNELS} channels or more")
    positions = np.array([np.median(along[m]) for m in members])
    return Line(
        positions=positions - positions[0],
        members=members,
        offsets=offsets,
        channel_spacing=float(np.median([np.median(np.diff(x)) for x in spreads])),
        shot_spacing=float(np.median(np.diff(positions))),
        nearest=float(np.median([x[0] for x in spreads])),
        reach=float(np.quantile([x[-1] for x in spreads], _MOST)),
        split=split,
    )

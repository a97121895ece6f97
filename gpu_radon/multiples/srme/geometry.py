"""Where the shots of a 2-D marine line lie, and which surveys are no such line."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core.errors import InputError

FEWEST_SHOTS = 8
FEWEST_CHANNELS = 8
WITHOUT = "leave the prediction out"

# Lengths are shares of the streamer's.
_SAME_SHOT = 5e-4  # coordinates are often rounded to whole metres
_SIDESTEP = 0.01  # across the line, from one channel or shot to the next
_BEND = 0.03  # of the boat's track from its chord, over one streamer length
_FEATHER = 20  # degrees; the midpoints of a streamer farther aside sample another earth
_WILD = 2  # an offset so long has lost its geometry
_MOST = 0.9  # quantile that is judged: every line has some bad headers and dodged obstacles


@dataclass(frozen=True)
class Line:
    """Positions rise in the direction of sailing, so the streamer's offsets are positive."""

    positions: np.ndarray  # (shots,), rising
    members: list[np.ndarray]  # each shot's traces, by rising offset
    offsets: np.ndarray  # (traces,): the source's position less the receiver's
    channel_spacing: float
    shot_spacing: float
    nearest: float  # the usual shot's least distance to a channel
    reach: float  # and its largest
    split: bool = False  # whether channels lie on both sides of the shots, as in a fixed spread

    def traces(self, shots: np.ndarray) -> np.ndarray:
        """(shots, channels), padded with −1."""
        table = np.full((len(shots), max(self.members[s].size for s in shots)), -1)
        for row, shot in zip(table, shots, strict=True):
            row[: self.members[shot].size] = self.members[shot]
        return table


def _refuse(what: str) -> InputError:
    return InputError(f"prediction needs one straight 2-D marine line, but {what}; {WITHOUT}")


def _sidestep(along: np.ndarray, across: np.ndarray) -> float:
    steps = np.abs(np.diff(across[along.argsort(kind="stable")]))
    return float(np.quantile(steps, _MOST)) if steps.size else 0.0


def _check_track(sources: np.ndarray, reach: float) -> None:
    """`sources` are the different shot points, along and across the line."""
    sources = np.sort(sources)
    along, across = sources.real, sources.imag
    if (step := _sidestep(along, across)) > _SIDESTEP * reach:
        raise _refuse(f"neighbouring shots lie up to {step:,.0f} apart across it, as in 3-D")
    half = min(reach, np.ptp(along)) / 2
    inner = (along - half >= along[0]) & (along + half <= along[-1])
    middles = np.r_[along[inner], (along[0] + along[-1]) / 2]
    behind, here, ahead = (np.interp(middles + n * half, along, across) for n in (-1, 0, 1))
    if (bend := np.quantile(np.abs(here - (behind + ahead) / 2), _MOST)) > _BEND * reach:
        raise _refuse(f"it is crooked, and bends by {bend:,.0f} within a streamer's length")


def _check_streamer(vectors: np.ndarray, members: list[np.ndarray], reach: float) -> None:
    ends = np.array([vectors[m[np.abs(vectors[m]).argmax()]] for m in members])
    angles = np.degrees(np.arctan2(np.abs(ends.imag), np.abs(ends.real)))
    if (angle := np.quantile(angles, _MOST)) > _FEATHER:
        raise _refuse(f"the receivers lie {angle:.0f}° off it, as on a crooked line or in 3-D")
    # Along each streamer's own chord, so that feathering is no sidestep
    turned = (
        vectors[m] * np.exp(-1j * np.angle(end)) for m, end in zip(members, ends, strict=True)
    )
    step = np.median([_sidestep(one.real, one.imag) for one in turned])
    if step > _SIDESTEP * reach:
        raise _refuse(f"the receivers of a shot lie up to {step:,.0f} apart across it, as in 3-D")


def _direction(vectors: np.ndarray) -> complex:
    """The unit vector along which these lie, either way. Each has one vote, however long."""
    vectors = vectors[vectors != 0]
    return complex(np.exp(0.5j * np.angle(((vectors / np.abs(vectors)) ** 2).sum())))


def _among_others(sources: np.ndarray, reach: float) -> np.ndarray:
    """False for shots whose coordinates put them far from all the rest."""
    points, back = np.unique(sources, return_inverse=True)
    places = np.c_[points.real, points.imag]
    return KDTree(places).query(places, k=2)[0][back, 1] < reach


def locate(sources: np.ndarray, vectors: np.ndarray, placed: np.ndarray) -> Line:
    """The line of the `placed` traces. East and north are the parts of a complex number.

    `vectors` lead from the sources to the receivers.
    """
    lengths = np.abs(vectors)
    if not lengths[placed].any():
        raise _refuse("its traces have no source and receiver coordinates as lengths")
    reach = float(np.quantile(lengths[placed], 0.99))
    placed = placed & (lengths <= _WILD * reach)
    placed[placed] = _among_others(sources[placed], reach)
    traces = np.flatnonzero(placed)
    points = np.unique(sources[traces])
    if points.size < FEWEST_SHOTS:
        raise _refuse(f"its coordinates show fewer than {FEWEST_SHOTS} shots near each other")

    centre = points.mean()
    direction = _direction(points - centre)
    if np.median((vectors[traces] / direction).real) > 0:
        direction = -direction
    vectors = vectors / direction
    offsets = np.where(vectors.real > 0, -lengths, lengths)
    along = ((sources - centre) / direction).real
    traces = traces[along[traces].argsort(kind="stable")]
    starts = 1 + np.flatnonzero(np.diff(along[traces]) > _SAME_SHOT * reach)
    members = [m[offsets[m].argsort(kind="stable")] for m in np.split(traces, starts)]
    _check_track((points - centre) / direction, reach)
    _check_streamer(vectors, members, reach)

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

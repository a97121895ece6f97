"""A 3-D towed-streamer survey over dipping planes, from image sources."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.errors import InputError
from .earth import WATER_VELOCITY
from .segy import write_traces
from .wavelets import INTERVAL, events

_CHANNEL_SPACING = 25.0  # m
_SHOT_SPACING = 37.5  # m
_STREAMER_SPACING = 50.0  # m
_NEAREST = 75.0  # m behind the source
_CENTRE = 500_000 + 6_000_000j  # on the map
_STEEPEST = 20.0  # degrees
_SHALLOWEST = 20.0  # m, anywhere under the survey
_SEA_FLOOR = 0.4  # its reflection coefficient
_BEDS = 15.0, 60.0  # m thick
_CONTRAST = 0.025  # the scatter of their coefficients
_FLATTENING = 600.0  # m below the sea floor, where they have half its slope
_FAINTEST = 2e-4  # product of coefficients that is still modelled
_TAIL = 0.1  # s past the record, from where a wavelet reaches in
_TRACES_AT_ONCE = 256

Plane = tuple[np.ndarray, float, float]  # its downward normal, its distance, and its coefficient


@dataclass(frozen=True)
class SyntheticStreamers:
    """Modelled shots of a 3-D survey, in the order of recording.

    Attributes
    ----------
    data : ndarray, (traces, samples)
        What the streamers record.
    primaries : ndarray, (traces, samples)
        The same without surface multiples.
    t : ndarray, (samples,)
        Times in seconds.
    sources, receivers : ndarray, (traces, 2)
        East and north, in metres.
    shots : ndarray, (traces,)
        The number of each trace's shot, from 1.
    bins : ndarray, (traces, 2)
        Each midpoint's inline and crossline, from 1. Bins are 25 m wide and 12.5 m long.
    centres : ndarray, (traces, 2)
        East and north of the middle of that bin.
    depths : ndarray, (traces,)
        Of the water under each midpoint, in metres.

    Examples
    --------
    >>> survey = gr.synthetic.marine_streamers(sail_lines=2, shots=3, channels=4, samples=100)
    >>> survey.sources.shape, int(survey.shots[-1])
    ((96, 2), 6)
    """

    data: np.ndarray
    primaries: np.ndarray
    t: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray
    shots: np.ndarray
    bins: np.ndarray
    centres: np.ndarray
    depths: np.ndarray

    def write_segy(self, path: str | os.PathLike[str]) -> None:
        """Write `data` as a new SEG-Y file in metres, with coordinates, offsets, CDPs and bins.

        Parameters
        ----------
        path : str or path
            It must not exist.

        Examples
        --------
        >>> gr.synthetic.marine_streamers(shots=2, channels=3, samples=100).write_segy("area.sgy")
        """
        inlines, crosslines = self.bins.T
        headers = {
            "fldr": self.shots,
            "cdp": (inlines - 1) * crosslines.max() + crosslines,
            "offset": np.hypot(*(self.receivers - self.sources).T),
            "iline": inlines,
            "xline": crosslines,
            "scalco": np.full(inlines.size, -100),
        }
        for name, points in ("s", self.sources), ("g", self.receivers), ("cdp", self.centres):
            headers[f"{name}x"], headers[f"{name}y"] = 100 * points.T
        write_traces(path, self.t, self.data, headers)


def _plane(depth: float, slope: complex, coefficient: float) -> Plane:
    normal = np.array([-slope.real, -slope.imag, 1])
    size = float(np.linalg.norm(normal))
    return normal / size, depth / size, coefficient


def _arrivals(
    planes: list[Plane], sources: np.ndarray, receivers: np.ndarray, longest: float
) -> Iterator[tuple[bool, np.ndarray, np.ndarray]]:
    """Of each event: whether it is a primary, its paths' lengths, and its amplitudes.

    A mirror turns the dipole's axis as it moves the source.
    """
    up = np.array([1, 1, -1])
    waiting = [(sources, np.array([0.0, 0.0, 1.0]), 1.0)]
    while waiting:
        images, axis, size = waiting.pop()
        for normal, distance, coefficient in planes:
            if abs(size * coefficient) < _FAINTEST and images is not sources:
                continue
            heights = distance - images @ normal
            image = images + 2 * heights[:, None] * normal
            turned = axis - 2 * (axis @ normal) * normal
            rays = receivers - image
            paths = np.linalg.norm(rays, axis=1)
            # Up a wedge the waves turn back, and at last they miss the plane.
            if paths.min() > longest or heights.min() <= 0:
                continue
            yield images is sources, paths, size * coefficient * (rays @ turned) / paths**2
            waiting.append((image * up, turned * up, -size * coefficient))


def _points(places: np.ndarray) -> np.ndarray:
    return np.c_[places.real, places.imag]


def marine_streamers(
    water_depth: float = 250.0,
    sail_lines: int = 4,
    shots: int = 24,
    streamers: int = 4,
    channels: int = 16,
    samples: int = 300,
    *,
    dip: float = 5.0,
    dip_azimuth: float = 60.0,
    heading: float = 0.0,
    both_ways: bool = False,
    feathering: float = 0.0,
    turn: float = 0.0,
    frequency: float = 20.0,
    seed: int = 0,
) -> SyntheticStreamers:
    """Shots of a 3-D towed-streamer survey over a dipping sea floor and plane beds.

    The beds differ in density alone, so every primary and surface multiple comes from an image of
    the source, with exact times out of the sail line's plane. The source is the far field of a
    vertical dipole, as a gun with its ghost is. There is no direct wave and no internal multiple.

    Channels are 25 m apart from 75 m behind the source, streamers 50 m, shots 37.5 m and samples
    4 ms. Sail lines are half the spread's width apart, so that their midpoints join.

    Parameters
    ----------
    water_depth : float
        In metres, in the middle of the survey.
    sail_lines, shots, streamers, channels, samples : int
        The size of the survey: `shots` on each sail line, and `channels` on each streamer.
    dip : float
        Of the sea floor, in degrees, up to 20.
    dip_azimuth : float
        Where the water deepens, in degrees clockwise from north.
    heading : float
        Of the first sail line, in degrees clockwise from north.
    both_ways : bool
        Shoot every second sail line in the opposite direction.
    feathering : float
        The degrees by which a current across the sail lines sets the streamers aside.
    turn : float
        The degrees by which each sail line bends over its length. The streamers follow it.
    frequency : float
        The peak of the Ricker wavelet, in Hz.
    seed : int
        Chooses the beds.

    Returns
    -------
    SyntheticStreamers
        The data and their primaries, scaled to a peak of 1, with coordinates and bins.

    Examples
    --------
    >>> survey = gr.synthetic.marine_streamers(200, 2, 3, 4, 8, 200, heading=30, both_ways=True)
    >>> survey.data.shape
    (192, 200)
    >>> multiples = survey.data - survey.primaries
    >>> round(float(survey.t[abs(multiples[0]).argmax()]), 1)  # twice through the water
    0.5
    """
    counts = {"sail_lines": sail_lines, "shots": shots, "streamers": streamers}
    for name, count in (counts | {"channels": channels, "samples": samples}).items():
        checks.count(count, name)
    angles = {"dip": dip, "dip_azimuth": dip_azimuth, "heading": heading, "turn": turn}
    for name, angle in (angles | {"feathering": feathering}).items():
        checks.numbers(angle, name, (0,))
    checks.positive(frequency, "frequency")
    if abs(dip) > _STEEPEST:
        raise InputError(f"dip is {dip}; give at most {_STEEPEST:g} degrees")
    t = INTERVAL * np.arange(samples)
    if checks.positive(water_depth, "water_depth") >= WATER_VELOCITY * t[-1] / 2:
        raise InputError(f"water_depth is {water_depth}; give samples enough to reach it")

    # The real axis runs along the first sail line.
    line, shot, streamer, channel = np.indices((*counts.values(), channels)).reshape(4, -1)
    way = np.where(both_ways & (line % 2 == 1), -1, 1)
    sources = way * _SHOT_SPACING * (shot - (shots - 1) / 2)
    sources = sources + 0.5j * _STREAMER_SPACING * streamers * (line - (sail_lines - 1) / 2)
    behind = (_NEAREST + _CHANNEL_SPACING * channel) * np.exp(1j * way * np.radians(feathering))
    aside = 1j * _STREAMER_SPACING * (streamer - (streamers - 1) / 2)
    ends = np.array([sources, sources - way * behind + aside])
    if turn:
        radius = _SHOT_SPACING * shots / np.radians(turn)
        ends = 1j * (radius - (radius - ends.imag) * np.exp(1j * ends.real / radius))

    slope = complex(np.tan(np.radians(dip)) * np.exp(1j * np.radians(heading - dip_azimuth)))
    depths = water_depth + (ends * slope.conjugate()).real
    if depths.min() < _SHALLOWEST:
        raise InputError(
            f"the water must be {_SHALLOWEST:g} m deep under the whole survey; give a larger "
            "water_depth or a smaller dip"
        )
    planes = [_plane(water_depth, slope, _SEA_FLOOR)]
    longest = WATER_VELOCITY * (t[-1] + _TAIL)
    rng, below = np.random.default_rng(seed), 0.0
    while water_depth + (below := below + rng.uniform(*_BEDS)) < longest / 2:
        own = slope / (1 + below / _FLATTENING)
        planes.append(_plane(water_depth + below, own, rng.normal(0, _CONTRAST)))
    in_space = np.stack([ends.real, ends.imag, 0 * depths], axis=2)
    data, primaries = np.zeros((2, line.size, samples), np.float32)
    for first in range(0, line.size, _TRACES_AT_ONCE):
        part = slice(first, first + _TRACES_AT_ONCE)
        if found := list(_arrivals(planes, in_space[0, part], in_space[1, part], longest)):
            primary, paths, sizes = map(np.array, zip(*found, strict=True))
            data[part] = events(t, paths / WATER_VELOCITY, sizes, frequency)
            primaries[part] = events(t, paths[primary] / WATER_VELOCITY, sizes[primary], frequency)

    middles = _points(ends.mean(axis=0))
    size = np.array([_CHANNEL_SPACING, _STREAMER_SPACING]) / 2
    # A midpoint on the edge between two bins must not go by rounding errors.
    cells = np.floor((middles - middles.min(axis=0)) / size + 0.501).astype(int)
    centres = (middles.min(axis=0) + size * cells) @ [1, 1j]
    forward = np.exp(1j * np.radians(90 - heading))
    starts, stops, centres = (_points(_CENTRE + forward * one) for one in (*ends, centres))
    peak = np.abs(data).max() or 1
    numbers = 1 + shots * line + shot, 1 + cells[:, ::-1]
    return SyntheticStreamers(
        data / peak, primaries / peak, t, starts, stops, *numbers, centres, depths.mean(axis=0)
    )

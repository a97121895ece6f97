"""A wide-azimuth 3-D survey over dipping planes, by the method of images.

An event is a source's image in the planes and in the sea surface, seen through one medium of the
event's RMS velocity. That is exact for the sea floor and its multiples, and for a single bed.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..core.errors import InputError
from .earth import WATER_VELOCITY, Earth, thick_earth
from .scoring import Synthetic, outer_mute
from .wavelets import INTERVAL, events

BIN = 25.0  # metres, both ways
_ORIGIN = 500_000 + 6_700_000j  # of the first bin, as map coordinates are
_NEAREST = 0.04  # of the farthest offset
_STEEPEST = 20  # degrees; beyond it, the higher multiples leave the water's wedge
_DIP_SCATTER = 0.3  # from bed to bed, as a share of the dip
_FRACTURES = 0.6  # radians from east: the fast direction of the beds
_BOUNCES = 5  # in the water


def _paths(beds: int) -> Iterator[tuple[int, ...]]:
    """The reflectors that each event meets: one bed at most, and the sea floor before and after."""
    yield from ((0,) * count for count in range(1, _BOUNCES + 2))
    for bed, before, after in product(range(1, beds), range(_BOUNCES), range(_BOUNCES)):
        if before + after < _BOUNCES:
            yield (0,) * before + (bed,) + (0,) * after


def _arrivals(
    earth: Earth,
    normals: np.ndarray,
    times: np.ndarray,
    path: tuple[int, ...],
    vectors: np.ndarray,
    fractures: float,
) -> np.ndarray:
    """`times` are those of the planes at the bin, along their `normals`, which point down."""
    beds = list(path)
    squares = earth.rms[beds] ** 2 * times[beds]
    velocity = np.sqrt(squares.sum() / times[beds].sum())
    in_rock = 1 - len(beds) * times[0] * WATER_VELOCITY**2 / squares.sum()
    # HTI beds are faster along their fractures, by this event's share of time in them.
    along = (vectors / np.exp(1j * _FRACTURES)).real * np.exp(1j * _FRACTURES)
    vectors = vectors - along * (1 - np.sqrt(1 - fractures * max(in_rock, 0)))
    receivers = np.c_[vectors.real, vectors.imag, 0 * vectors.real] / 2
    images = -receivers
    for bed in path:
        images[:, 2] *= -1
        beyond = velocity * times[bed] / 2 - images @ normals[bed]
        images += 2 * beyond[:, None] * normals[bed]
    return np.linalg.norm(images - receivers, axis=1) / velocity


def marine_survey(
    inlines: int = 3,
    crosslines: int = 4,
    fold: int = 80,
    samples: int = 600,
    *,
    water_depth: float = 400.0,
    farthest: float = 2400.0,
    floor_dip: float = 6.0,
    bed_dip: float = 12.0,
    fractures: float = 0.0,
    seed: int = 0,
) -> list[Synthetic]:
    """The bins of a wide-azimuth survey over dipping beds, with their multiples, at 4 ms.

    Each trace has a random offset and azimuth. Divergence is corrected, and an outer mute is
    applied at 50 % stretch. `write_segy` writes the bins with their lines and coordinates.

    Parameters
    ----------
    inlines, crosslines : int
        The size of the grid, of 25 m bins. Inlines run east.
    fold : int
        Traces in each bin.
    samples : int
        The length of each trace.
    water_depth : float
        At the first bin, in metres.
    farthest : float
        The largest offset, in metres.
    floor_dip : float
        Of the sea floor, in degrees. It deepens to the east.
    bed_dip : float
        Of the beds, in degrees, towards the north-west. Both differ from bed to bed.
    fractures : float
        The share by which 1/v² is less along the beds' fractures than across them (HTI), up to 0.3.
    seed : int
        Chooses the beds and the traces.

    Returns
    -------
    list of Synthetic
        Inline by inline.

    Examples
    --------
    >>> bins = gr.synthetic.marine_survey(1, 2, fold=30, samples=400)
    >>> bins[1].data.shape, bins[1].azimuths.shape, bins[1].place[:2]
    ((30, 400), (30,), (1, 2))
    """
    t = INTERVAL * np.arange(samples)
    if min(inlines, crosslines, fold) < 1 or not farthest > 0:
        raise InputError("a survey needs at least one bin and one trace, and a positive offset")
    if not 0 < 2 * water_depth < WATER_VELOCITY * INTERVAL * (samples - 1):
        raise InputError("the record does not reach the sea floor; give more samples or less water")
    if not (0 <= floor_dip <= _STEEPEST and 0 <= bed_dip <= _STEEPEST and 0 <= fractures <= 0.3):
        raise InputError(f"give dips from 0 to {_STEEPEST} degrees, and fractures from 0 to 0.3")
    rng = np.random.default_rng(seed)
    earth = thick_earth(rng, seed, water_depth, t[-1])
    beds = int((earth.times < t[-1]).sum())
    scatter = 1 + _DIP_SCATTER * (rng.normal(size=beds) + 1j * rng.normal(size=beds))
    slopes = np.sin(np.radians(bed_dip)) * np.exp(0.75j * np.pi) * scatter
    slopes[0] = np.sin(np.radians(floor_dip))
    normals = np.c_[-slopes.real, -slopes.imag, np.sqrt(1 - np.abs(slopes).clip(0, 0.9) ** 2)]
    impedances = earth.speeds * earth.densities
    strengths = (np.diff(impedances) / (impedances[1:] + impedances[:-1]))[:beds]

    bins = []
    for inline, crossline in product(range(inlines), range(crosslines)):
        place = BIN * complex(crossline, inline)
        times = earth.times[:beds] + 2 * (slopes.conj() * place).real / earth.rms[:beds]
        x = farthest * np.sqrt(rng.uniform(_NEAREST**2, 1, fold))
        azimuths = rng.uniform(0, 360, fold)
        vectors = x * np.exp(1j * np.radians(90 - azimuths))
        picks = np.maximum.accumulate(times), earth.rms[:beds]
        both = []
        for multiple in False, True:
            paths = [
                p for p in _paths(beds) if (len(p) > 1) == multiple and times[list(p)].sum() < t[-1]
            ]
            arrivals = [_arrivals(earth, normals, times, p, vectors, fractures) for p in paths]
            sizes = [[-np.prod(-strengths[list(p)])] for p in paths]
            traces = events(t, arrivals, sizes) if paths else np.zeros((fold, samples))
            both.append((traces * outer_mute(t, x, picks) / strengths[0]).astype(np.float32))
        at = inline + 1, crossline + 1, (_ORIGIN + place).real, (_ORIGIN + place).imag
        bins.append(Synthetic(both[0] + both[1], both[0], t, x, picks, False, azimuths, at))
    return bins

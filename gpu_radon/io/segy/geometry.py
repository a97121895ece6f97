"""What the source and receiver coordinates say: offsets, azimuths and CMP bins."""

from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from . import headers

FIELDS = "sx", "sy", "gx", "gy", "scalco", "counit"
_LOCAL_EXTENT = 5e4  # longer than any spread, and smaller than map coordinates
_WIDEST_LINE = 0.2  # of its length; more is an area, or a bend that bins would cut askew
_FEATHER = 0.1  # of the offset: how far aside a streamer at 11 degrees puts the midpoint
_ASIDE_BINS = 2  # and how far aside any midpoint may be, in bins
_STRAY_SHARE = 0.05  # of the traces; a line has a few shots moved around obstacles
_MOST_BINS = 2**31 - 1  # what a CDP header holds
_TURNS = np.arange(72) / 72  # directions in which a survey's outermost midpoints are looked for
_STREAMERS = 0.5  # mean cosine of twice the azimuth, from which a survey has one direction


class Ends(NamedTuple):
    """Of each trace, with east and north as the parts of a complex number."""

    midpoints: np.ndarray
    vectors: np.ndarray  # from source to receiver
    usable: np.ndarray


def ends(fields: dict[str, np.ndarray]) -> Ends:
    def scaled(values: np.ndarray) -> np.ndarray:
        return headers.scaled(values, fields["scalco"])

    source = fields["sx"] + 1j * fields["sy"]
    receiver = fields["gx"] + 1j * fields["gy"]
    usable = fields["counit"] <= 1  # not in degrees or seconds of arc
    if max(np.abs(scaled(fields[name])).max() for name in FIELDS[:4]) >= _LOCAL_EXTENT:
        # On a map, zero is an end left blank; stacked files often carry one end only.
        far = np.abs(scaled(source + receiver)) >= _LOCAL_EXTENT
        usable &= ((source != 0) & (receiver != 0)) | (~far & (source != receiver))
    span = receiver - source
    return Ends(scaled(source + receiver) / 2, scaled(span.real) + 1j * scaled(span.imag), usable)


def _main_direction(vectors: np.ndarray) -> complex:
    """A unit vector that never points west."""
    return np.exp(0.5j * np.angle((vectors**2).sum()))  # squared, opposite directions add up


def distances(found: Ends) -> np.ndarray:
    """From source to receiver, signed along the survey's main azimuth; zero where unknown."""
    vectors = np.where(found.usable, found.vectors, 0)
    along = (vectors / _main_direction(vectors)).real
    return np.where(along < 0, -1, 1) * np.abs(vectors)


def _first_edge(along: np.ndarray) -> float:
    """Where bin 1 starts, in bins: edges lie where midpoints are rarest, to split no cluster."""
    phases = np.unique(along % 1)
    gaps = np.diff(phases, append=phases[0] + 1).round(3)  # so that rounding breaks no tie
    edge = phases[gaps.argmax()] + gaps.max() / 2
    return edge + np.floor(along.min() - edge)


def _check_line(places: np.ndarray, numbers: np.ndarray, reach: np.ndarray, size: float) -> None:
    """`places` are midpoints along and across the line, and `reach` their offsets' sizes."""
    length = np.ptp(places.real)
    width = np.ptp(np.quantile(places.imag, [_STRAY_SHARE / 2, 1 - _STRAY_SHARE / 2]))
    order = np.lexsort([reach, numbers])
    nearest = order[np.searchsorted(numbers[order], numbers)]  # of each trace's bin
    aside = np.abs(places.imag - places.imag[nearest])
    strays = aside > _ASIDE_BINS * size + _FEATHER * reach
    if width > max(size, _WIDEST_LINE * length) or strays.mean() > _STRAY_SHARE:
        raise InputError(
            f"its midpoints cover {length:,.0f} by {width:,.0f}, which is not one straight 2-D "
            "line; give --bin a 3-D grid, as in 25:25, or name the headers that hold the bins with "
            "--key, as in iline,xline"
        )


def _to_bin(found: Ends, dead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which traces are live, and which have coordinates."""
    live = ~dead if not dead.all() else dead
    placed = found.usable & ((found.midpoints != 0) | (found.vectors != 0))
    if not placed[live].any() or not found.usable[live].all():
        lost = (live & ~found.usable).sum() or live.sum()
        raise InputError(
            f"--bin needs source and receiver coordinates (sx, sy, gx, gy) as lengths, and those "
            f"of {lost:,} live traces are blank or angular; fill them in, or group with --key"
        )
    return live, placed


def _forwards(direction: complex) -> complex:
    """Eastwards; or northwards, for a line that is nearer north-south."""
    return -direction if direction.real + direction.imag < 0 else direction


def _azimuth(direction: complex) -> float:
    return round(90 - np.degrees(np.angle(direction)), 2) % 360


def _stand_ins(binned: np.ndarray) -> np.ndarray:
    """For each trace, itself; but a dead one that lies in no bin goes with the next that does."""
    good = np.flatnonzero(binned)
    return good[np.searchsorted(good, np.arange(binned.size)).clip(max=good.size - 1)]


def bins(found: Ends, dead: np.ndarray, size: float) -> tuple[np.ndarray, str]:
    """Each trace's CMP number, from 1 at the line's western or southern end, and a note."""
    live, placed = _to_bin(found, dead)
    centre = found.midpoints[live].mean()
    direction = _forwards(_main_direction(found.midpoints[live] - centre))
    places = (found.midpoints - centre) / direction
    if np.ptp(places.real[live]) > size * _MOST_BINS:
        raise InputError(f"a bin of {size:g} is too small; give --bin the distance between CMPs")
    edge = _first_edge(places.real[live] / size)
    numbers = np.floor(places.real / size - edge) + 1
    _check_line(places[live], numbers[live], np.abs(found.vectors[live]), size)
    on_line = live | (placed & (numbers >= 1) & (numbers <= numbers[live].max()))
    first = centre + (edge + 0.5) * size * direction
    azimuth = round(_azimuth(direction)) % 360
    note = (
        f"CMPs are midpoint bins of {size:g}, numbered from 1 at "
        f"({first.real:.1f}, {first.imag:.1f}) towards azimuth {azimuth}"
    )
    return numbers[_stand_ins(on_line)].astype(np.int32), note


def _inline_direction(midpoints: np.ndarray, vectors: np.ndarray) -> complex:
    """A side of the smallest rectangle around the midpoints: along the streamers, or the longer."""
    outline = np.unique(
        [midpoints[(midpoints / turn).real.argmax()] for turn in np.exp(2j * np.pi * _TURNS)]
    )
    sides = (outline - outline[:, None]).ravel()
    sides = np.r_[1, sides[sides != 0] / np.abs(sides[sides != 0])]
    turned = outline / sides[:, None]
    lengths, widths = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    best = (lengths * widths).round(3).argmin()
    along = (vectors**2).sum() / (np.abs(vectors) ** 2).sum().clip(1e-30) / sides[best] ** 2
    across = along.real < 0 if abs(along) > _STREAMERS else widths[best] > lengths[best]
    return _forwards(sides[best] * (1j if across else 1))


def grid(found: Ends, dead: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, str]:
    """Each trace's inline and crossline, (2, traces), and a note.

    `given` is the bin's size along and across the inlines and, optionally, their azimuth and then
    the centre of the first bin. Inlines count to the left of that azimuth.
    """
    live, placed = _to_bin(found, dead)
    origin = complex(*given[3:]) if given.size > 3 else found.midpoints[live].mean()
    if given.size > 2:
        direction = np.exp(1j * np.radians(90 - given[2]))
    else:
        direction = _inline_direction(found.midpoints[live] - origin, found.vectors[live])
    places = (found.midpoints - origin) / direction
    steps = np.array([places.real, places.imag]) / given[:2, None]
    if np.abs(steps[:, live]).max() > _MOST_BINS / 2:
        raise InputError("those bins are too small; give --bin the distances between CMPs")
    edges = np.array([-0.5 if given.size > 3 else _first_edge(row[live]) for row in steps])
    numbers = np.floor(steps - edges[:, None]) + 1
    least, most = numbers[:, live].min(1, keepdims=True), numbers[:, live].max(1, keepdims=True)
    inside = live | (placed & ((least <= numbers) & (numbers <= most)).all(axis=0))
    first = origin + complex(*(edges + 0.5) * given[:2]) * direction
    note = (
        f"CMPs are midpoint bins of {given[0]:g} by {given[1]:g}, with inlines towards azimuth "
        f"{_azimuth(direction):g} and the first bin at ({first.real:.1f}, {first.imag:.1f})"
    )
    return numbers[::-1, _stand_ins(inside)].astype(np.int32), note


def azimuths(found: Ends) -> np.ndarray | None:
    """From source to receiver, in degrees clockwise from north; NaN where unknown."""
    known = found.usable & (found.vectors != 0)
    angles = np.degrees(np.arctan2(found.vectors.real, found.vectors.imag)) % 360
    return np.where(known, angles, np.nan).astype(np.float32) if known.any() else None

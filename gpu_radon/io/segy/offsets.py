"""Whether the offset header can be believed, by itself and against the coordinates.

Those are often finer than its whole numbers.
"""

from dataclasses import replace

import numpy as np

from .index import Index

_WATER_VELOCITY = {"m": 1500.0, "ft": 4921.0}
_NEGLIGIBLE = 0.05  # samples of travel time through water
_ROUNDING = 1.0  # of the header's unit; some writers cut the fraction off
_COARSE = 1.5  # length units: the error of a distance between whole coordinates
_FLOAT_WORDS = 2**29  # a float of any sensible size is beyond this, when read as an integer
_MOST_CLASSES = 500
_DENSE = 0.5  # samples of travel through water from one trace to the next; no survey has fewer
_ONE_FACTOR = 0.02  # scatter of the ratios, within which two kinds of length differ by their unit
_FOOT = 0.3048


def not_integers(index: Index) -> str | None:
    """IEEE and IBM floats cannot be told apart here, so neither is assumed."""
    sizes = np.abs(index.offsets[~index.dead & (index.offsets != 0)])
    if not sizes.size or np.median(sizes) < _FLOAT_WORDS:
        return None
    return (
        f"the offsets read as about {np.median(sizes):.1e}, so their header holds floats; for IEEE "
        "floats in bytes 37-40 pass --offset-header 37:f4, or else --offset-header coordinates"
    )


def implausible(index: Index, scale: float, interval: float) -> str | None:
    """Why the offsets may be no lengths."""
    values = np.unique(np.abs(index.offsets[~index.dead]))
    counted = 3 < values.size <= _MOST_CLASSES and np.median(np.diff(values)) == 1
    if counted and scale < _DENSE * interval * _WATER_VELOCITY["m"]:
        return (
            f"the offsets count from {values[0]:g} to {values[-1]:g} in steps of one; unless they "
            "are angles, they look like classes or channels, which give no moveout: use "
            "--offset-header or --offset-scale"
        )
    return not_integers(index)


def _as_factor(stated: np.ndarray, distances: np.ndarray) -> str:
    """The likely cause, if the header is one multiple of the coordinates' distance."""
    both = (stated > 0) & (distances > 0)
    if not both.any():
        return ""
    low, factor, high = np.quantile(stated[both] / distances[both], [0.25, 0.5, 0.75])
    if high - low > _ONE_FACTOR * factor:
        return ""
    causes = {
        1 / _FOOT: "the header is in feet and the coordinates in metres: check --unit",
        _FOOT: "the header is in metres and the coordinates in feet: check --unit",
    }
    near = (cause for own, cause in causes.items() if abs(factor / own - 1) < _ONE_FACTOR)
    other = (
        f"another unit, or a wrong scalar: if the header's, give --offset-scale {1 / factor:.3g}"
    )
    return f", by a factor of {factor:.3g} throughout ({next(near, other)})"


def _pooled(distances: np.ndarray, stated: np.ndarray, tolerance: float) -> np.ndarray:
    """Without the jitter between traces of one stated offset: equal gathers are solved together."""
    order = np.lexsort([distances, stated])
    first, last = (np.searchsorted(stated[order], stated, side) for side in ("left", "right"))
    medians = distances[order[(first + last) // 2]]
    return np.where(np.abs(distances - medians) < tolerance, medians, distances)


def reconciled(index: Index, scale: float, interval: float, unit: str | None) -> Index:
    """The index with finer offsets where they matter, and with notes on both kinds of difference.

    `scale` turns the header's values into lengths.
    """
    if index.vectors is None:
        return index
    known = ~index.dead & np.isfinite(index.vectors)
    vectors = np.where(known, index.vectors, 0)
    if not vectors.any():
        return index
    stated = np.abs(index.offsets) * scale
    distances = np.abs(vectors)
    fine = bool((np.abs(vectors - vectors.round()) > 1e-6).any())
    errors = np.abs(distances - stated)
    agree = known & (errors <= _ROUNDING * scale + (0 if fine else _COARSE))
    notes = list(index.notes)
    if (differ := known & ~agree).any():
        worst = np.argmax(errors * differ)
        notes.append(
            f"the offset header and the coordinates disagree in {differ.sum():,} traces, as "
            f"{stated[worst]:g} and {distances[worst]:g} in trace {worst + 1}"
            f"{_as_factor(stated[differ], distances[differ])}; the header is used, "
            "unless you pass --offset-header coordinates"
        )
    if not fine or not agree.any():
        return replace(index, notes=notes, vectors=None)

    def in_gather(marks: np.ndarray) -> np.ndarray:
        """For each trace, how many of its gather are marked."""
        counts = np.empty(marks.size, int)
        sums = np.add.reduceat(marks[index.members].astype(int), index.bounds[:-1])
        counts[index.members] = np.repeat(sums, index.folds)
        return counts

    # With no unit stated, a difference must matter in both.
    tolerance = _NEGLIGIBLE * interval * _WATER_VELOCITY[unit or "ft"]
    distances[agree] = _pooled(distances[agree], stated[agree], tolerance)
    matters = in_gather(agree & (np.abs(distances - stated) > tolerance)) > 0
    # Where most of a gather disagrees, the rest agrees by chance.
    finer = agree & matters & (in_gather(agree) > in_gather(differ))
    if finer.any():
        notes.append(f"offsets of {finer.sum():,} traces are refined by their coordinates")
    offsets = np.where(finer, np.copysign(distances / scale, index.offsets), index.offsets)
    return replace(index, offsets=offsets, notes=notes, vectors=None)

"""Primary velocities at places along a line, or over an area."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError

if TYPE_CHECKING:
    from scipy.spatial import Delaunay

Function: TypeAlias = tuple[np.ndarray, np.ndarray]  # (times, RMS velocities)

CSV_VERSION = 2  # of tables that are not by CDP; those that are have no version line

_PAIRS = ("iline", "xline"), ("cdpx", "cdpy")
_BEST_KEYS = _PAIRS[0], ("cdp",), _PAIRS[1]  # CDP numbers do not say what is near in 3-D
_THINNEST_AREA = 0.1  # width over length; thinner picks that follow one another are a 2-D line


def keys_among(locations: dict[str, np.ndarray]) -> list[tuple[str, ...]]:
    """The locations, alone or in pairs, that tell all functions apart; the best first."""
    usual = [key for key in _BEST_KEYS if set(key) <= set(locations)]
    alone = [(name,) for name in locations if not any(name in key for key in usual)]

    def distinct(key: tuple[str, ...]) -> bool:
        places = np.column_stack([locations[name] for name in key])
        return len(np.unique(places, axis=0)) == len(places)

    found: list[tuple[str, ...]] = list(filter(distinct, [*usual, *alone]))
    return found or list(filter(distinct, combinations(locations, 2)))


@dataclass(frozen=True)
class VelocityTable:
    """Velocity functions at known places, interpolated between them.

    Attributes
    ----------
    cdps : numpy.ndarray
        The places: (functions,) along a line, or (functions, 2) over an area. They are sorted.
    functions : list of (times, velocities)
        Two-way times in seconds, and RMS velocities.
    unit : {"m", "ft"} or None
        The velocities' unit of length, if it is known.
    path : pathlib.Path or None
        The file that the table was read from.
    key : tuple of str
        The trace headers that the places are values of, such as ``("iline", "xline")``.
    locations : dict of str to numpy.ndarray
        Every location that the file gave for the functions, by trace header. A run uses
        another of them if the seismic file lacks `key`.
    notes : tuple of str
        What was converted, assumed or left unused in reading the file.

    Examples
    --------
    >>> slow, fast = ([0, 2], [1500, 2000]), ([0, 2], [1500, 2400])
    >>> table = gr.VelocityTable([100, 200], [slow, fast], "m")
    >>> table.at(150)[1].round()
    array([1500., 2173.])
    """

    cdps: np.ndarray
    functions: list[Function]
    unit: str | None = None
    path: Path | None = None
    key: tuple[str, ...] = ("cdp",)
    locations: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        places = np.asarray(self.cdps)
        wanted = (len(self.functions),) + (2,) * (len(self.key) == 2)
        if places.shape != wanted or not places.size or len(self.key) > 2:
            raise InputError(
                f"the table has {len(self.functions)} functions by {', '.join(self.key)}, but "
                f"places of shape {places.shape}; give one place for each function"
            )
        _, order = np.unique(places, axis=0, return_index=True)
        if order.size < len(places):
            raise InputError("the table has two functions at one place; keep one of them")
        object.__setattr__(self, "cdps", places[order])
        object.__setattr__(self, "functions", [self.functions[n] for n in order])
        locations = {name: np.asarray(values)[order] for name, values in self.locations.items()}
        object.__setattr__(self, "locations", locations)

    @cached_property
    def _chain(self) -> np.ndarray | None:
        """The order of the places if they follow one line, where triangles would be slivers."""
        centred = self.cdps - self.cdps.mean(axis=0)
        if len(centred) < 3:
            return np.arange(len(centred))
        _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
        order = np.argsort(centred @ axes[0])
        along, across = np.abs(np.diff(centred[order], axis=0) @ axes.T).T
        thin = spreads[1] < _THINNEST_AREA * spreads[0]
        return order if thin and (across < along).all() else None

    @cached_property
    def _triangles(self) -> "Delaunay":
        from scipy.spatial import Delaunay  # slow to load, and only an area needs it

        return Delaunay(self.cdps - self.cdps[0].astype(float))

    def _shares(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The functions around a place in an area, and the weight of each."""
        origin = self.cdps[0].astype(float)
        points, place = self.cdps - origin, place - origin
        if (chain := self._chain) is not None:
            edges = np.c_[chain, np.r_[chain[1:], chain[-1]]]
        elif (n := self._triangles.find_simplex(place)) >= 0:
            transform = self._triangles.transform[n]
            shares = transform[:2] @ (place - transform[2])
            return self._triangles.simplices[n], np.r_[shares, 1 - shares.sum()]
        else:  # beyond the picks, the nearest point of their outline counts
            edges = self._triangles.convex_hull
        first, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
        reach = ((place - first) * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300)
        share = reach.clip(0, 1)
        n = ((first + share[:, None] * along - place) ** 2).sum(axis=1).argmin()
        return edges[n], np.array([1 - share[n], share[n]])

    def at(self, cdp: ArrayLike = 0) -> Function:
        """The function at one place.

        As in SU, 1/v² is linear between places, and constant beyond them.

        Parameters
        ----------
        cdp : float or (float, float)
            The value of each header in `key`.

        Returns
        -------
        times, velocities : numpy.ndarray
            In seconds, and in the table's unit per second.

        Examples
        --------
        >>> table = gr.VelocityTable([1, 3], [([0.0], [1500.0]), ([0.0], [2000.0])])
        >>> table.at(2)[1].round()
        array([1697.])
        """
        place = np.asarray(cdp, float)
        if place.size != len(self.key):
            raise InputError(f"the table is by {', '.join(self.key)}; give a value for each")
        if len(self.key) == 2:
            numbers, shares = self._shares(place)
        else:
            position = np.interp(place.item(), self.cdps, np.arange(self.cdps.size))
            numbers, shares = (
                int(position) + np.arange(2),
                np.array([1 - position % 1, position % 1]),
            )
        used = shares > 1e-9
        functions = [self.functions[n] for n in numbers[used]]
        if len(functions) == 1:
            return functions[0]
        times = np.unique(np.concatenate([times for times, _ in functions]))
        return times, (shares[used] @ [np.interp(times, *f) ** -2 for f in functions]) ** -0.5

    def to_csv(self) -> str:
        """Write the table as text.

        Returns
        -------
        str
            CSV that `read_velocity` reads back.

        Examples
        --------
        >>> print(gr.VelocityTable([7], [([0.5], [1500.0])], "m").to_csv())
        cdp,time_s,velocity_m_s
        7,0.5,1500
        <BLANKLINE>
        """
        names = [name if name[0].isalpha() else f"byte{name}" for name in self.key]
        rows = [",".join(names) + ",time_s,velocity" + (f"_{self.unit}_s" if self.unit else "")]
        for place, function in zip(self.cdps, self.functions, strict=True):
            start = ",".join(
                repr(float(value)).removesuffix(".0") for value in np.atleast_1d(place)
            )
            rows += [f"{start},{t:.10g},{v:.10g}" for t, v in zip(*function, strict=True)]
        if self.key != ("cdp",):
            rows.append(f"# gpu-radon picks, version {CSV_VERSION}")
        return "\n".join(rows) + "\n"

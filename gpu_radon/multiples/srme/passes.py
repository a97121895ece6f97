"""The prediction of a whole survey, in passes that each start from the last one's primaries.

With D the data, P the primaries and A the matching filter, the multiples are A P D. In shallow
water the sea floor's primary falls in the near gap, so the modelled round trip G stands in for it.
With Q = D − G D, and a prime for what lies below the sea floor, they are then G D on the receiver
side, Q′ G on the source side, and A P′ Q′. A P D stays beside them, for what G gets wrong.

Every step is a job on one block, whose result goes in scratch. So memory does not grow with the
survey, workers can share the jobs, and a run that finds a result in scratch does not redo it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ...core.arrays import to_host
from ...core.errors import InputError
from ...operators.filters import ramp
from . import matching
from .blocks import Blocks, Job, Runner
from .grid import Grid
from .matching import SURFACE_LAGS, WATER_LAGS, Filters
from .products import WATER
from .regularising import Shots
from .terms import TERMS

PREDICTORS = "auto", "surface", "water-layer", "both"
FITTED = 4  # blocks, spread over the survey, on which the filters are found
BAND_BYTES = 2**25  # of wavefields in one job
_WITH_WATER = "water-layer", "both"

_WIDE_GAP = 0.45  # tangent of the sea floor's angle on the nearest trace, from which G helps
_WAVE = 8  # blocks whose intermediate results are in scratch at once
_EARLIEST = 1.8  # times the sea floor's time, less `_FADE_IN`: dip can bring a multiple so early
_FADE_IN = -2.0, -1.0  # periods

Kind = TypeVar("Kind", bound=Blocks[Any])


class Scratch(Protocol):
    """Arrays by name."""

    def __contains__(self, name: str, /) -> bool: ...
    def __getitem__(self, name: str, /) -> np.ndarray: ...
    def __setitem__(self, name: str, array: np.ndarray, /) -> None: ...
    def __delitem__(self, name: str, /) -> None: ...
    def keys(self) -> Iterable[str]: ...


class Pass(NamedTuple):
    number: int  # from one
    water: bool
    surface: bool
    power: float  # of t, under which the multiples are products of the traces
    balance: float  # the power that evens out the data

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The wavefields to multiply, in the order that the waves travel."""
        surface = [("D", "P" if self.number > 1 else "D")] * self.surface
        if not self.water:
            return surface
        return [("D", WATER), (WATER, "Qdeep")] + [("Qdeep", "Pdeep")] * self.surface + surface

    @property
    def fields(self) -> list[str]:
        """Those of them that are made from the data."""
        return sorted({what for pair in self.pairs for what in pair} - {WATER})

    @property
    def lags(self) -> list[tuple[float, float]]:
        return [WATER_LAGS if WATER in pair else SURFACE_LAGS for pair in self.pairs[self.water :]]

    def lacking(self, what: str) -> tuple[int, int]:
        """The pass whose stored multiples are taken off a wavefield, and their part."""
        return 0 if what == "D" else self.number - 1, int(what == "Qdeep")

    def name(self, what: str, block: int, side: int = 1) -> str:
        """The data's wavefield serves every pass."""
        owner = "data" if what == "D" else self.number
        return f"{owner}_{what}{'-' * (side < 0)}_{self.power:g}_{block}"


def _fitted(found: np.ndarray, water: bool) -> np.ndarray:
    """The terms that each get a filter. Both sides bounce off one sea floor, and share theirs."""
    if water:
        found = np.concatenate([found[:1] + found[1:2], found[2:]])
    return found.reshape(-1, *found.shape[2:])


def _normal_equations(
    grid: Grid, shots: Shots, removed: np.ndarray, found: np.ndarray, cover: np.ndarray, one: Pass
) -> np.ndarray:
    fitted = _fitted(found, one.water)
    return matching.normal_equations(
        grid, shots, removed, fitted, cover, one.lags, one.power, one.balance
    )


def _multiples(
    grid: Grid,
    found: np.ndarray,
    spectra: np.ndarray,
    begins: np.ndarray,
    cover: np.ndarray,
    one: Pass,
) -> np.ndarray:
    """All multiples and, with the water layer, those of the receiver side alone."""
    parts = [matching.filtered(grid, _fitted(found, one.water), spectra)]
    if one.water:
        parts.append(matching.filtered(grid, found[0], spectra[:TERMS]))
    lags = (grid.put(grid.t) - grid.put(begins[..., None])) / grid.period
    fades = ramp(lags, *_FADE_IN) * grid.put(cover[..., None])
    return to_host(grid.xp.stack(parts) * (fades / grid.gain(one.power)))


def _ways(blocks: Blocks[Any], predictor: str) -> tuple[bool, bool]:
    """Whether to predict from the water layer, and whether from the data."""
    water = predictor in _WITH_WATER
    if water and blocks.periods is None:
        raise InputError(
            "the water's period was not found: the line is deep, or hardly reverberates; "
            'use the predictor "surface"'
        )
    if predictor == "auto" and blocks.periods is not None:
        water = blocks.line.nearest > _WIDE_GAP * blocks.grid.water * np.median(blocks.periods)
        if water and not blocks.dense:  # the data's own products would then cancel primaries
            return True, False
    return bool(water), predictor != "water-layer"


class Passes(ABC, Generic[Kind]):
    """Runs passes over a survey. They do only the work whose results the scratch lacks."""

    def __init__(self, blocks: Kind, scratch: Scratch, run: Runner, predictor: str) -> None:
        self.blocks = blocks
        self.water, self.surface = _ways(blocks, predictor)
        self._grid = blocks.grid
        self._scratch = scratch
        self._run = run

    def coarser(self) -> Self:
        other = copy(self)
        other.blocks = self.blocks.coarser()
        other._grid = other.blocks.grid
        return other

    def numbered(self, number: int, power: float) -> Pass:
        """A raw record decays about as 1 / t, whichever its source."""
        surface = self.surface and (number > 1 or not self.water)
        return Pass(number, self.water, surface, power, 1 + min(power, 0))

    @abstractmethod
    def feeding(self, block: int) -> list[int]:
        """The blocks whose shots make the multiples of this one."""

    @abstractmethod
    def _form_terms(self, one: Pass, blocks: Sequence[int]) -> None:
        """Regularise and multiply, and store the "terms" of these blocks."""

    @abstractmethod
    def _field_bytes(self) -> int:
        """Of one wavefield in scratch."""

    def room(self) -> int:
        """The most bytes that the scratch will hold."""
        grid, line = self._grid, self.blocks.line
        one = self.numbered(2, 0)
        channels = max(members.size for members in line.members)
        traces = 4 * grid.samples * channels * len(line.members)
        block = 4 * grid.longer.size * channels * max(map(len, self.blocks.shots.values()))
        waiting = min(max(_WAVE, FITTED), len(self.blocks.shots)) * len(one.pairs)
        stored = len(one.fields) * self._field_bytes() + 2 * (1 + one.water) * traces
        stored += FITTED * matching.equation_bytes(grid, one.lags)
        return stored + waiting * (TERMS * block + self._product_bytes())

    @abstractmethod
    def _product_bytes(self) -> int:
        """Of one block's product."""

    def clear(self, chosen: Callable[[str], bool] = lambda _: True) -> None:
        for name in list(filter(chosen, self._scratch.keys())):
            del self._scratch[name]

    def _fill(self, what: str, jobs: Mapping[str, Callable[[], Job]]) -> None:
        """Store the results that are missing. A job is made only when a worker is ready for it."""
        missing = [name for name in jobs if name not in self._scratch]
        results = self._run((jobs[name]() for name in missing), what, len(missing))
        for name, result in zip(missing, results, strict=True):
            self._scratch[name] = result

    def stored(self, number: int, shots: np.ndarray, channels: np.ndarray, part: int) -> np.ndarray:
        """The multiples of some traces after this many passes."""
        traces = np.zeros((shots.size, self._grid.samples), np.float32)
        blocks = self.blocks.block_of[shots]
        for block in np.intersect1d(blocks, list(self.blocks.shots)) if number else ():
            own = blocks == block
            rows = shots[own] - self.blocks.shots[block][0]
            traces[own] = self._scratch[f"multiples_{number}_{block}"][part, rows, channels[own]]
        return traces

    def _removed(self, number: int, shots: np.ndarray, part: int = 0) -> np.ndarray:
        """The same for whole shots."""
        present = self.blocks.line.traces(shots) >= 0
        rows, channels = np.nonzero(present)
        removed = np.zeros((*present.shape, self._grid.samples), np.float32)
        removed[present] = self.stored(number, shots[rows], channels, part)
        return removed

    def fit(self, one: Pass, blocks: Sequence[int]) -> Filters:
        def job(block: int) -> Job:
            shots = self.blocks.shots[block]
            given = self.blocks.recorded(shots), self._removed(one.number - 1, shots)
            found = np.array(self._scratch[one.name("terms", block)])
            return _normal_equations, self._grid, *given, found, self.blocks.coverage(shots), one

        names = {n: one.name(f"normal{one.balance:g}", n) for n in blocks}
        jobs = {name: partial(job, n) for n, name in names.items()}
        self._form_terms(one, [n for n, name in names.items() if name not in self._scratch])
        self._fill(f"pass {one.number}: matching", jobs)
        return matching.solve(
            self._grid, np.sum([self._scratch[n] for n in jobs], axis=0), one.lags
        )

    def _multiples_job(self, one: Pass, block: int, filters: Filters) -> Job:
        shots = self.blocks.shots[block]
        floors = self.blocks.floors_at_receivers(shots)
        begins = _EARLIEST * np.minimum(floors, self.blocks.floors[shots, None])
        found = np.array(self._scratch[one.name("terms", block)])
        cover = self.blocks.coverage(shots)
        return _multiples, self._grid, found, filters.spectra, begins, cover, one

    def make(self, one: Pass, filters: Filters, blocks: Sequence[int]) -> None:
        """Store the multiples of these blocks. Those whose terms are at hand come first."""
        ready = [n for n in blocks if one.name("terms", n) in self._scratch]
        rest = [n for n in blocks if n not in ready]
        for wave in ready, *(rest[n : n + _WAVE] for n in range(0, len(rest), _WAVE)):
            wave = [n for n in wave if f"multiples_{one.number}_{n}" not in self._scratch]
            self._form_terms(one, wave)
            jobs = {
                f"multiples_{one.number}_{n}": partial(self._multiples_job, one, n, filters)
                for n in wave
            }
            self._fill(f"pass {one.number}: filtering", jobs)
            self.clear({one.name("terms", n) for n in wave}.__contains__)

    def tidy(self, number: int, last: bool = False) -> None:
        """Drop all that the passes after this one do not need."""
        spent = f"{number}_", f"multiples_{number - 1}_", *["data_"] * last
        self.clear(lambda name: name.startswith(spent))

    def keep_power(self, power: float) -> None:
        """Drop what was made under any other."""
        own = f"{power:g}"
        self.clear(lambda name: not name.startswith("multiples") and name.split("_")[2] != own)

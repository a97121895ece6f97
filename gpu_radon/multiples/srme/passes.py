"""The prediction of a whole line, in passes that each start from the last one's primaries.

With D the data, P the primaries and A the matching filter, the multiples are A P D. In shallow
water the sea floor's primary falls in the near gap, so the modelled round trip G stands in for it.
With Q = D − G D, and a prime for what lies below the sea floor, they are then G D on the receiver
side, Q′ G on the source side, and A P′ Q′. A P D stays beside them, for what G gets wrong.

Every step is a job on one block, whose result goes in scratch. So memory does not grow with the
line, workers can share the jobs, and a run that finds a result in scratch does not redo it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ...core.arrays import to_host
from ...core.errors import InputError
from ...operators.filters import ramp
from . import matching, products, regularising
from .blocks import STATIONS, Blocks, Job, Runner
from .grid import Grid
from .matching import SURFACE_LAGS, WATER_LAGS, Filters
from .products import WATER, Reach
from .regularising import Shots
from .terms import TERMS, terms

PREDICTORS = "auto", "surface", "water-layer", "both"
_WITH_WATER = "water-layer", "both"

_WIDE_GAP = 0.45  # tangent of the sea floor's angle on the nearest trace, from which G helps
_WAVE = 8  # blocks whose intermediate results are in scratch at once
_BAND_BYTES = 2**25  # of wavefields in one job
_EARLIEST = 1.8  # times the sea floor's time, less `_FADE_IN`: dip can bring a multiple so early
_FADE_IN = -2.0, -1.0  # periods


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


def _ways(blocks: Blocks, predictor: str) -> tuple[bool, bool]:
    """Whether to predict from the water layer, and whether from the data."""
    water = predictor in _WITH_WATER
    if water and blocks.periods is None:
        raise InputError(
            "the water's period was not found: the line is deep, or hardly reverberates; "
            'use the predictor "surface"'
        )
    if predictor == "auto" and blocks.periods is not None:
        water = blocks.line.nearest > _WIDE_GAP * blocks.grid.water * np.median(blocks.periods)
    return bool(water), predictor != "water-layer"


def least_room(blocks: Blocks, predictor: str) -> int:
    """Bytes in scratch as a pass ends: its wavefields, its multiples and the last pass's."""
    grid = blocks.grid
    one = Pass(2, *_ways(blocks, predictor), 0, 0)
    field = 8 * grid.frequencies * STATIONS * len(blocks.shots) * grid.offsets
    traces = 4 * grid.samples * sum(members.size for members in blocks.line.members)
    return len(one.fields) * (1 + blocks.line.split) * field + 2 * (1 + one.water) * traces


class Passes:
    """Runs passes over a line. They do only the work whose results the scratch lacks."""

    def __init__(self, blocks: Blocks, scratch: Scratch, run: Runner, predictor: str) -> None:
        self.blocks = blocks
        self.water, self.surface = _ways(blocks, predictor)
        self._grid = blocks.grid
        self._scratch = scratch
        self._run = run
        self._sides = (1, -1)[: 1 + blocks.line.split]

    def numbered(self, number: int, power: float) -> Pass:
        """A raw record decays about as 1 / t, whichever its source."""
        surface = self.surface and (number > 1 or not self.water)
        return Pass(number, self.water, surface, power, 1 + min(power, 0))

    def feeding(self, block: int) -> list[int]:
        """The blocks whose shots make the multiples of this one."""
        reach = Reach.of(self._grid, self.blocks.line.positions[self.blocks.shots[block]])
        return [n for n in self._sources_of(reach) if n in self.blocks.shots]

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

    def _wavefield_job(self, one: Pass, what: str, block: int, side: int) -> Job:
        numbers = self.blocks.around(block)
        shots = self.blocks.recorded(numbers)
        live = shots.data != 0
        offsets = np.where(live.any(axis=2), shots.offsets, np.nan)
        passes = 0 if what == "D" else one.number - 1
        data = shots.data - live * self._removed(passes, numbers, part=int(what == "Qdeep"))
        shots = shots._replace(data=data, offsets=offsets)
        stations = range(STATIONS * block, STATIONS * (block + 1))
        how = self.blocks.bridged, one.power, what.endswith("deep"), side
        return regularising.wavefield, self._grid, shots, stations, *how

    def _sources_of(self, reach: Reach) -> list[int]:
        """The blocks with a wavefield at these stations."""
        numbers = range(reach.stations[0] // STATIONS, reach.stations[-1] // STATIONS + 1)
        return [n for n in numbers if self.blocks.around(n).size]

    def _product_job(self, one: Pass, names: list[str], reach: Reach, band: slice) -> Job:
        grid, stations = self._grid, reach.stations
        rows = np.r_[np.arange(grid.frequencies)[band], -1]

        def assembled(what: str, side: int) -> np.ndarray:
            field = np.zeros((rows.size, len(stations), grid.offsets), np.complex64)
            for block in self._sources_of(reach):
                first = STATIONS * block - stations.start
                low, high = max(-first, 0), min(STATIONS, len(stations) - first)
                stored = self._scratch[one.name(what, block, side)]
                field[:, first + low : first + high] = stored[rows, low:high]
            return field

        fields = {}
        for what in names:
            behind, *ahead = (assembled(what, side) for side in self._sides)
            fields[what] = regularising.both_sides(behind, *ahead) if ahead else behind[:-1]
        periods = self.blocks.periods_at(stations)
        return products.multiply, grid, reach, band, fields, periods, one.pairs

    def _terms_job(self, one: Pass, block: int, parts: list[str]) -> Job:
        spectra = np.concatenate([self._scratch[name] for name in parts], axis=1)
        traces = self.blocks.line.traces(self.blocks.shots[block])
        offsets = np.where(traces >= 0, self.blocks.line.offsets[traces], np.nan)
        doubled = [WATER not in pair for pair in one.pairs]
        return terms, self._grid, spectra, doubled, offsets

    def _form_terms(self, one: Pass, blocks: Sequence[int]) -> None:
        grid, positions = self._grid, self.blocks.line.positions
        blocks = [n for n in blocks if one.name("terms", n) not in self._scratch]
        reaches = {n: Reach.of(grid, positions[self.blocks.shots[n]]) for n in blocks}
        names = one.fields
        fields = {
            one.name(what, n, side): partial(self._wavefield_job, one, what, n, side)
            for reach in reaches.values()
            for n in self._sources_of(reach)
            for what in names
            for side in self._sides
        }
        self._fill(f"pass {one.number}: regularising", fields)
        jobs: dict[str, Callable[[], Job]] = {}
        later: dict[str, Callable[[], Job]] = {}
        for n, reach in reaches.items():
            width = max(_BAND_BYTES // (8 * len(names) * len(reach.stations) * grid.offsets), 1)
            bands = {
                one.name(f"band{first}", n): slice(first, first + width)
                for first in range(0, grid.frequencies, width)
            }
            for name, band in bands.items():
                jobs[name] = partial(self._product_job, one, names, reach, band)
            later[one.name("terms", n)] = partial(self._terms_job, one, n, list(bands))
        self._fill(f"pass {one.number}: multiplying", jobs)
        self._fill(f"pass {one.number}: back to traces", later)
        self.clear(jobs.__contains__)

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
        line, shots = self.blocks.line, self.blocks.shots[block]
        receivers = line.positions[shots, None] - line.offsets[line.traces(shots)]
        floors = np.interp(receivers, line.positions, self.blocks.floors)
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

"""The prediction of a whole line, in passes that each start from the last one's primaries.

With D the data, P the primaries and A the matching filter, the multiples are A P D. In shallow
water the sea floor's primary falls in the near gap, so the modelled round trip G stands in for it.
With Q = D − G D, and a prime for what lies below the sea floor, they are then G D on the receiver
side, Q′ G on the source side, and A P′ Q′. A P D stays beside them, for what G gets wrong.

Every step is a job on one block, whose result goes on a shelf. So memory does not grow with the
line, workers can share the jobs, and a run that finds a result on the shelf does not redo it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import to_host
from ...errors import InputError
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
POINT_SOURCE = 0.5  # the power of t that makes its waves spread as a line source's do
LINE_SOURCE = 0.0

_PASSES = 4  # each mends the strength of one more order of multiples
_WIDE_GAP = 0.45  # tangent of the sea floor's angle on the nearest trace, from which G helps
_FITTED = 4  # blocks, spread along the line, on which the filters are found
_WAVE = 8  # blocks whose intermediate results are on the shelf at once
_BAND_BYTES = 2**25  # of wavefields in one job
_EARLIEST = 1.8  # times the sea floor's time, less `_FADE_IN`: dip can bring a multiple so early
_FADE_IN = -2.0, -1.0  # periods


class Shelf(Protocol):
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
    power: float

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

    def name(self, what: str, block: int) -> str:
        """The data's wavefield serves every pass."""
        return f"{'data' if what == 'D' else self.number}_{what}_{self.power:g}_{block}"


def _fitted(found: np.ndarray, water: bool) -> np.ndarray:
    """The terms that each get a filter. Both sides bounce off one sea floor, and share theirs."""
    if water:
        found = np.concatenate([found[:1] + found[1:2], found[2:]])
    return found.reshape(-1, *found.shape[2:])


def _normal_equations(
    grid: Grid, shots: Shots, removed: np.ndarray, found: np.ndarray, cover: np.ndarray, one: Pass
) -> np.ndarray:
    fitted = _fitted(found, one.water)
    return matching.normal_equations(grid, shots, removed, fitted, cover, one.lags)


def _multiples(
    grid: Grid,
    found: np.ndarray,
    spectra: np.ndarray,
    begins: np.ndarray,
    cover: np.ndarray,
    water: bool,
) -> np.ndarray:
    """All multiples and, with `water`, those of the receiver side alone."""
    parts = [matching.filtered(grid, _fitted(found, water), spectra)]
    if water:
        parts.append(matching.filtered(grid, found[0], spectra[:TERMS]))
    lags = (grid.put(grid.t) - grid.put(begins[..., None])) / grid.period
    return to_host(grid.xp.stack(parts) * (ramp(lags, *_FADE_IN) * grid.put(cover[..., None])))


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
    """Bytes on the shelf as a pass ends: its wavefields, its multiples and the last pass's."""
    grid = blocks.grid
    one = Pass(_PASSES, *_ways(blocks, predictor), POINT_SOURCE)
    field = 8 * grid.frequencies * STATIONS * len(blocks.shots) * grid.offsets
    traces = 4 * grid.samples * sum(members.size for members in blocks.line.members)
    return len(one.fields) * field + 2 * (1 + one.water) * traces


def is_complete(shelf: Shelf) -> bool:
    return f"done_{_PASSES}" in shelf


class Prediction:
    """The multiples of a line. Making one does all the work that the shelf lacks."""

    def __init__(self, blocks: Blocks, shelf: Shelf, run: Runner, predictor: str) -> None:
        self.blocks = blocks
        self._grid = blocks.grid
        self._shelf = shelf
        self._run = run
        self.water, self.surface = _ways(blocks, predictor)
        self.power = POINT_SOURCE
        self.explained = 0.0
        cover = {n: blocks.coverage(shots).sum() for n, shots in blocks.shots.items()}
        self.covered = sum(cover.values()) / sum(m.size for m in blocks.line.members)
        good = [n for n in cover if cover[n] >= 0.7 * max(cover.values())]
        self._sample = sorted(
            {good[len(good) * (2 * n + 1) // (2 * _FITTED)] for n in range(_FITTED)}
        )

        done = [n for n in range(1, _PASSES + 1) if f"done_{n}" in shelf]
        if done:
            self.power, self.explained = shelf[f"done_{done[-1]}"].tolist()
        for number in range(max(done, default=0) + 1, _PASSES + 1):
            self._make(number)
        self._clear(lambda name: name.startswith("data_"))

    def _clear(self, chosen: Callable[[str], bool]) -> None:
        for name in list(filter(chosen, self._shelf.keys())):
            del self._shelf[name]

    def _fill(self, what: str, jobs: Mapping[str, Callable[[], Job]]) -> None:
        """Shelve the results that are missing. A job is made only when a worker is ready for it."""
        missing = [name for name in jobs if name not in self._shelf]
        results = self._run((jobs[name]() for name in missing), what, len(missing))
        for name, result in zip(missing, results, strict=True):
            self._shelf[name] = result

    def _stored(
        self, number: int, shots: np.ndarray, channels: np.ndarray, part: int
    ) -> np.ndarray:
        """The multiples of some traces after this many passes."""
        traces = np.zeros((shots.size, self._grid.samples), np.float32)
        blocks = self.blocks.block_of[shots]
        for block in np.unique(blocks) if number else ():
            own = blocks == block
            rows = shots[own] - self.blocks.shots[block][0]
            traces[own] = self._shelf[f"multiples_{number}_{block}"][part, rows, channels[own]]
        return traces

    def _removed(self, number: int, shots: np.ndarray, part: int = 0) -> np.ndarray:
        """The same for whole shots."""
        present = self.blocks.line.traces(shots) >= 0
        rows, channels = np.nonzero(present)
        removed = np.zeros((*present.shape, self._grid.samples), np.float32)
        removed[present] = self._stored(number, shots[rows], channels, part)
        return removed

    def _wavefield_job(self, one: Pass, what: str, block: int) -> Job:
        numbers = self.blocks.around(block)
        shots = self.blocks.recorded(numbers)
        live = shots.data != 0
        offsets = np.where(live.any(axis=2) & (shots.offsets >= 0), shots.offsets, np.nan)
        passes = 0 if what == "D" else one.number - 1
        data = shots.data - live * self._removed(passes, numbers, part=int(what == "Qdeep"))
        shots = shots._replace(data=data, offsets=offsets)
        stations = range(STATIONS * block, STATIONS * (block + 1))
        how = self.blocks.bridged, one.power, what.endswith("deep")
        return regularising.wavefield, self._grid, shots, stations, *how

    def _sources_of(self, reach: Reach) -> list[int]:
        """The blocks with a wavefield at these stations."""
        numbers = range(reach.stations[0] // STATIONS, reach.stations[-1] // STATIONS + 1)
        return [n for n in numbers if self.blocks.around(n).size]

    def _product_job(self, one: Pass, names: list[str], reach: Reach, band: slice) -> Job:
        grid, stations = self._grid, reach.stations
        shape = grid.omega[band].size, len(stations), grid.offsets
        fields = {what: np.zeros(shape, np.complex64) for what in names}
        for block in self._sources_of(reach):
            own = STATIONS * block + np.arange(STATIONS) - stations.start
            inside = (own >= 0) & (own < len(stations))
            for what, field in fields.items():
                field[:, own[inside]] = self._shelf[one.name(what, block)][band, inside]
        periods = self.blocks.periods_at(stations)
        return products.multiply, grid, reach, band, fields, periods, one.pairs

    def _terms_job(self, one: Pass, block: int, parts: list[str]) -> Job:
        spectra = np.concatenate([self._shelf[name] for name in parts], axis=1)
        traces = self.blocks.line.traces(self.blocks.shots[block])
        offsets = np.where(traces >= 0, self.blocks.line.offsets[traces], np.nan)
        doubled = [WATER not in pair for pair in one.pairs]
        return terms, self._grid, spectra, doubled, offsets, one.power

    def _form_terms(self, one: Pass, blocks: Sequence[int]) -> None:
        grid, positions = self._grid, self.blocks.line.positions
        blocks = [n for n in blocks if one.name("terms", n) not in self._shelf]
        reaches = {n: Reach.of(grid, positions[self.blocks.shots[n]]) for n in blocks}
        names = one.fields
        fields = {
            one.name(what, n): partial(self._wavefield_job, one, what, n)
            for reach in reaches.values()
            for n in self._sources_of(reach)
            for what in names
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
        self._clear(jobs.__contains__)

    def _fit(self, one: Pass, blocks: Sequence[int]) -> Filters:
        def job(block: int) -> Job:
            shots = self.blocks.shots[block]
            given = self.blocks.recorded(shots), self._removed(one.number - 1, shots)
            found = np.array(self._shelf[one.name("terms", block)])
            return _normal_equations, self._grid, *given, found, self.blocks.coverage(shots), one

        jobs = {one.name("normal", n): partial(job, n) for n in blocks}
        self._form_terms(one, [n for n in blocks if one.name("normal", n) not in self._shelf])
        self._fill(f"pass {one.number}: matching", jobs)
        return matching.solve(self._grid, np.sum([self._shelf[n] for n in jobs], axis=0), one.lags)

    def _multiples_job(self, one: Pass, block: int, filters: Filters) -> Job:
        line, shots = self.blocks.line, self.blocks.shots[block]
        receivers = line.positions[shots, None] - line.offsets[line.traces(shots)]
        floors = np.interp(receivers, line.positions, self.blocks.floors)
        begins = _EARLIEST * np.minimum(floors, self.blocks.floors[shots, None])
        found = np.array(self._shelf[one.name("terms", block)])
        cover = self.blocks.coverage(shots)
        return _multiples, self._grid, found, filters.spectra, begins, cover, one.water

    def _make(self, number: int) -> None:
        one = Pass(number, self.water, self.surface and (number > 1 or not self.water), self.power)
        if number == _PASSES:  # earlier ones overrate the higher orders, as a wrong power would
            middle = self._sample[len(self._sample) // 2 :][:1]
            trials = [one._replace(power=power) for power in (POINT_SOURCE, LINE_SOURCE)]
            one = max(trials, key=lambda trial: self._fit(trial, middle).explained)
        filters = self._fit(one, self._sample)
        rest = [n for n in self.blocks.shots if n not in self._sample]
        for wave in self._sample, *(rest[n : n + _WAVE] for n in range(0, len(rest), _WAVE)):
            wave = [n for n in wave if f"multiples_{number}_{n}" not in self._shelf]
            self._form_terms(one, wave)
            jobs = {
                f"multiples_{number}_{n}": partial(self._multiples_job, one, n, filters)
                for n in wave
            }
            self._fill(f"pass {number}: filtering", jobs)
            self._clear({one.name("terms", n) for n in wave}.__contains__)
        self.power, self.explained = one.power, filters.explained
        self._shelf[f"done_{number}"] = np.array([self.power, self.explained])
        self._clear(lambda name: name.startswith((f"{number}_", f"multiples_{number - 1}_")))

    def of_traces(self, shots: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """The multiples on the recording's axis. A channel counts a shot's `Line.members`."""
        return self._stored(_PASSES, shots, channels, 0) * self.blocks.peak

"""The passes over a straight line, whose multiples are products of matrices."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from . import products, regularising
from .blocks import Job
from .line_blocks import STATIONS, LineBlocks
from .passes import BAND_BYTES, Pass, Passes
from .products import WATER, Reach
from .terms import terms


class LinePasses(Passes[LineBlocks]):
    @property
    def _sides(self) -> tuple[int, ...]:
        return (1, -1)[: 1 + self.blocks.line.split]

    def _field_bytes(self) -> int:
        grid, positions = self._grid, self.blocks.line.positions
        used = [self._sources_of(Reach.of(grid, positions[s])) for s in self.blocks.shots.values()]
        # The stations run on beyond both ends. The search for the gain holds a second power.
        blocks = len(set().union(*used)) + max(map(len, used))
        return 8 * (grid.frequencies + 1) * STATIONS * blocks * grid.offsets * len(self._sides)

    def _product_bytes(self) -> int:
        shots = max(map(len, self.blocks.shots.values()))
        return 8 * self._grid.frequencies * shots * len(self._grid.wanted)

    def feeding(self, block: int) -> list[int]:
        reach = Reach.of(self._grid, self.blocks.line.positions[self.blocks.shots[block]])
        return [n for n in self._sources_of(reach) if n in self.blocks.shots]

    def _wavefield_job(self, one: Pass, what: str, block: int, side: int) -> Job:
        numbers = self.blocks.around(block)
        shots = self.blocks.recorded(numbers)
        live = shots.data != 0
        offsets = np.where(live.any(axis=2), shots.offsets, np.nan)
        passes, part = one.lacking(what)
        data = shots.data - live * self._removed(passes, numbers, part)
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
            width = max(BAND_BYTES // (8 * len(names) * len(reach.stations) * grid.offsets), 1)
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

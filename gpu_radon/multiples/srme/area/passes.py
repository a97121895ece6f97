"""The passes over an area, whose multiples are sums over bounce points."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import fft

from ..blocks import Job
from ..grid import Grid
from ..passes import BAND_BYTES, Pass, Passes
from ..products import WATER
from ..terms import TERMS, own_colour
from . import bounces, volume
from .tiles import Tiles
from .volume import PACK, SQUARE, Layout, Recorded, packs_of

_MARGIN = 4  # cells around a square, whose traces it may draw on
_NARROWEST_BAND = 2  # packs; finding a bounce point's cells costs as much as these
_BAND_BYTES = 6 * BAND_BYTES

Square = tuple[int, int]


def _multiplied(
    grid: Grid,
    layout: Layout,
    paths: bounces.Paths,
    band: slice,
    fields: dict[str, np.ndarray],
    pairs: list[tuple[str, str]],
    echo_lag: float,
) -> np.ndarray:
    if any(WATER in pair for pair in pairs):
        fields = fields | {WATER: volume.mirror(grid, layout, paths.floors + echo_lag, band)}
    return bounces.multiply(grid, layout, paths, band, fields, pairs)


def _terms(
    grid: Grid, products: np.ndarray, doubled: list[bool], offsets: np.ndarray
) -> np.ndarray:
    """As for a line. The angle is that of a wave which has stayed in the water."""
    t, present = grid.longer, np.isfinite(offsets)
    found = np.zeros((len(products), TERMS, *offsets.shape, t.size), np.float32)
    sines = (offsets[present][:, None] / grid.water / t.clip(grid.period)).clip(0, 1)
    derivative = 1j * grid.omega + grid.damping  # a sum over a surface has integrated once
    for spectra, twice, both in zip(products, doubled, found, strict=True):
        shape = derivative * (own_colour(grid) * grid.period / grid.wavelength**2 if twice else 1)
        traces = fft.irfft(spectra[:, : grid.frequencies] * shape.astype(np.complex64), grid.size)[
            :, : t.size
        ]
        both[0, present] = traces = traces / grid.damped(t)
        both[1, present] = traces * sines**2
    return found


class AreaPasses(Passes[Tiles]):
    @cached_property
    def _extents(self) -> np.ndarray:
        """(shots, low or high, along or across): the corners of each shot's midpoints."""
        area = self.blocks.line
        places = (area.midpoints(members) for members in area.members)
        return np.array([[[f(m.real), f(m.imag)] for f in (np.min, np.max)] for m in places])

    def _cells(self, block: int) -> tuple[range, range]:
        """Those that hold the midpoints of all legs of a block's multiples."""
        area, layout = self.blocks.line, self.blocks.layout
        ends = np.concatenate(
            area.ends(np.concatenate([area.members[s] for s in self.blocks.shots[block]]))
        )
        along, across = (
            range(
                int((x.min() - layout.aperture / 2) // layout.cell),
                int((x.max() + layout.aperture / 2) // layout.cell) + 2,
            )
            for x in (ends.real, ends.imag)
        )
        return along, across

    def _squares(self, block: int) -> list[Square]:
        along, across = (range(r[0] // SQUARE, r[-1] // SQUARE + 1) for r in self._cells(block))
        return list(product(along, across))

    def _shots_around(self, square: Square) -> tuple[np.ndarray, np.ndarray]:
        """The shots that a square is made from, and the corners within which their traces lie."""
        layout = self.blocks.layout
        corners = layout.cell * (SQUARE * np.array(square) + np.array([[0], [SQUARE - 1]]))
        extents = self._extents[self.blocks.whole]
        away = np.maximum(extents[:, 0] - corners[1], corners[0] - extents[:, 1]).max(axis=1)
        margin = max(away.min(), 0) + _MARGIN * layout.cell
        wanted = away <= margin if away.min() < 2 * layout.aperture else away < -np.inf
        return self.blocks.whole[wanted], corners + margin * np.array([[-1], [1]])

    def feeding(self, block: int) -> list[int]:
        shots = np.concatenate([self._shots_around(one)[0] for one in self._squares(block)])
        return np.union1d(self.blocks.block_of[shots], [block]).tolist()

    def _field_bytes(self) -> int:
        squares = {one for block in self.blocks.shots for one in self._squares(block)}
        return (
            8 * len(squares) * SQUARE**2 * self.blocks.layout.offsets * PACK * packs_of(self._grid)
        )

    def _product_bytes(self) -> int:
        traces = (self.blocks.line.traces(shots).size for shots in self.blocks.shots.values())
        return 8 * PACK * packs_of(self._grid) * max(traces)

    def _square_job(self, one: Pass, what: str, square: Square) -> Job:
        blocks, area = self.blocks, self.blocks.line
        shots, (low, high) = self._shots_around(square)
        traces = np.zeros(0, int)
        data = np.zeros((0, self._grid.samples), np.float32)
        if shots.size:
            traces, shots, channels = blocks.sound(shots)
            m = area.midpoints(traces)
            near = (
                (m.real >= low[0]) & (m.real <= high[0]) & (m.imag >= low[1]) & (m.imag <= high[1])
            )
            traces = traces[near]
            data = blocks.recording.table(traces)
            passes, part = one.lacking(what)
            data -= (data != 0) * self.stored(passes, shots[near], channels[near], part)
        floors = np.sqrt(blocks.surface.at(np.array(area.ends(traces))).prod(axis=0))
        recorded = Recorded(data, area.midpoints(traces), area.offsets[traces], floors)
        first = SQUARE * square[0], SQUARE * square[1]
        midpoints = blocks.layout.midpoints(first, (SQUARE, SQUARE))
        how = midpoints, blocks.surface.at(midpoints), recorded, one.power, what.endswith("deep")
        return volume.square, self._grid, blocks.layout, *how

    def _name(self, one: Pass, what: str, square: Square) -> str:
        return f"{one.name(what, square[0])}_{square[1]}"

    def _assembled(self, one: Pass, what: str, block: int, band: slice) -> np.ndarray:
        along, across = self._cells(block)
        shape = len(along), len(across), self.blocks.layout.offsets
        field = np.empty((*shape, len(range(packs_of(self._grid))[band]), 2, PACK), np.float32)
        for square in self._squares(block):
            here, there = [], []
            for cells, n in zip((along, across), square, strict=True):
                low, high = max(cells.start, SQUARE * n), min(cells.stop, SQUARE * (n + 1))
                here.append(slice(low - cells.start, high - cells.start))
                there.append(slice(low - SQUARE * n, high - SQUARE * n))
            field[tuple(here)] = self._scratch[self._name(one, what, square)][
                there[0], there[1], :, band
            ]
        return field

    def _product_job(self, one: Pass, block: int, band: slice) -> Job:
        blocks, layout = self.blocks, self.blocks.layout
        table = blocks.line.traces(blocks.shots[block])
        ends = np.array(blocks.line.ends(table[self._predicted(block)]))
        along, across = self._cells(block)
        midpoints = layout.midpoints((along[0], across[0]), (len(along), len(across)))
        sources, receivers = (ends - midpoints[0, 0]) / layout.cell
        paths = bounces.Paths(
            sources, receivers, blocks.surface.at(midpoints), blocks.surface.at(ends)
        )
        fields = {what: self._assembled(one, what, block, band) for what in one.fields}
        return _multiplied, self._grid, layout, paths, band, fields, one.pairs, blocks.echo_lag

    def _predicted(self, block: int) -> np.ndarray:
        return self.blocks.coverage(self.blocks.shots[block]) > 0

    def _terms_job(self, one: Pass, block: int, parts: list[str]) -> Job:
        spectra = np.concatenate([self._scratch[name] for name in parts], axis=2)
        area = self.blocks.line
        offsets = area.offsets[area.traces(self.blocks.shots[block])]
        doubled = [WATER not in pair for pair in one.pairs]
        return (
            _terms,
            self._grid,
            spectra,
            doubled,
            np.where(self._predicted(block), offsets, np.nan),
        )

    def _form_terms(self, one: Pass, blocks: Sequence[int]) -> None:
        blocks = [n for n in blocks if one.name("terms", n) not in self._scratch]
        fields = {
            self._name(one, what, square): partial(self._square_job, one, what, square)
            for block in blocks
            for square in self._squares(block)
            for what in one.fields
        }
        self._fill(f"pass {one.number}: regularising", fields)
        packs = packs_of(self._grid)
        jobs: dict[str, Callable[[], Job]] = {}
        later: dict[str, Callable[[], Job]] = {}
        for n in blocks:
            along, across = self._cells(n)
            size = 8 * len(one.fields) * len(along) * len(across) * self.blocks.layout.offsets
            bands_needed = -(-size * PACK * packs // _BAND_BYTES)
            width = max(-(-packs // bands_needed), _NARROWEST_BAND)
            bands = {
                one.name(f"band{first}", n): slice(first, first + width)
                for first in range(0, packs, width)
            }
            jobs |= {name: partial(self._product_job, one, n, band) for name, band in bands.items()}
            later[one.name("terms", n)] = partial(self._terms_job, one, n, list(bands))
        self._fill(f"pass {one.number}: multiplying", jobs)
        self._fill(f"pass {one.number}: back to traces", later)
        self.clear(jobs.__contains__)

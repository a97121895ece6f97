"""The parts of a prediction over an area, against plain sums and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error

from gpu_radon.multiples.srme import products
from gpu_radon.multiples.srme.area import bounces, sea_floor, volume
from gpu_radon.multiples.srme.grid import Grid

GRID = Grid("numba", 1500, 0.04, 0.004, 48, 10.0, 0, 0, range(0), 64, np.ones(19))
LAYOUT = volume.Layout(20.0, 13.0, 12, along=17.0, across=23.0, beyond=45.0, aperture=60.0)
CELLS = 16, 14


def floor(places):
    """`places` are in cells."""
    return 0.2 + 0.002 * places.real - 0.003 * places.imag


def plain_sum(before, after, source, receiver):
    """One trace's spectrum, a bounce point at a time."""
    cell, step, offsets, along, across, beyond, aperture = LAYOUT
    length, tick = cell * abs(receiver - source), GRID.period / bounces.SHIFTS
    total = np.zeros(GRID.frequencies, complex)
    for row, column in np.ndindex(41, 11):
        x, y = (row - 20) * along, (column - 5) * across
        radius = np.hypot(max(abs(x) - length / 2, 0) / beyond, y / aperture)
        turn = np.exp(1j * np.angle(receiver - source))
        point = (source + receiver) / 2 + complex(x, y) * turn / cell
        distances = cell * np.abs([point - source, point - receiver])
        if radius >= 1 or round(distances.max() / step) >= offsets:
            continue
        spectrum, late = 1, 0
        for field, end, distance in zip(
            (before, after), (source, receiver), distances, strict=True
        ):
            middle, k = np.round((end + point) / 2), round(distance / step)
            spectrum = spectrum * field[int(middle.real), int(middle.imag), k]
            late += np.sqrt(floor(end) * floor(point) + (distance / GRID.water) ** 2)
            late -= np.hypot(floor(middle), k * step / GRID.water)
        fade = min((1 - radius) / (1 - bounces._TAPER), 1)
        phases = np.exp(-1j * GRID.omega * tick * round(late / tick))
        total += fade**2 * (3 - 2 * fade) * spectrum * phases
    return along * across * total


@pytest.mark.parametrize("band", [slice(0, 3), slice(1, 3)])
def test_the_sum_over_bounce_points_equals_a_plain_one(backend, band, monkeypatch):
    monkeypatch.setattr(bounces, "_TRACES_AT_ONCE", (4, 4))
    rng = np.random.default_rng(0)
    fields = {n: rng.normal(size=(*CELLS, LAYOUT.offsets, 19, 2)) @ [1, 1j] for n in "AB"}
    sources, receivers = rng.uniform([4, 4], [11, 9], (2, 7, 2)) @ [1, 1j]
    receivers[0] = sources[0]
    sources[1], receivers[1] = 3.6 + 4.1j, 11.3 + 8.8j  # some legs are longer than any offset
    floors = floor(LAYOUT.midpoints((0, 0), CELLS) / LAYOUT.cell)
    paths = bounces.Paths(sources, receivers, floors, floor(np.array([sources, receivers])))
    packs = {n: np.ascontiguousarray(volume.packed(a)[..., band, :, :]) for n, a in fields.items()}
    pairs = [("A", "B"), ("B", "A")]
    found = bounces.multiply(replace(GRID, backend=backend.name), LAYOUT, paths, band, packs, pairs)
    for (a, b), spectra in zip(pairs, found, strict=True):
        ends = zip(sources, receivers, strict=True)
        expected = np.array([plain_sum(fields[a], fields[b], *two) for two in ends])
        expected = np.pad(expected, [(0, 0), (0, 5)])[:, volume.PACK * band.start :]
        assert error(spectra, expected) < 1e-5


def test_the_cpus_own_kernel_adds_up_as_the_common_one():
    from cpu_fallback.bounces import add_up_bounces

    rng = np.random.default_rng(0)
    spectra = rng.normal(size=(3, 9, 24, 2)) @ [1, 1j]
    index, weights = rng.integers(9, size=(5, 30, 3), dtype="i4"), rng.normal(size=(5, 30)).clip(0)
    factors = (spectra[n, index[..., n]] for n in range(3))
    expected = volume.packed(np.einsum("jn,jnf,jnf,jnf->jf", weights, *factors))
    index[weights == 0] = 2**30  # `_list` leaves these unwritten
    for add_up in add_up_bounces, bounces._add_up:
        sums = np.full_like(expected, np.nan)
        add_up(*volume.packed(spectra), index, weights.astype("f4"), sums)
        assert error(sums, expected) < 1e-5


def test_the_mirror_summed_across_a_line_is_that_of_the_line():
    """In sign, size and phase: a line source is a row of point sources."""
    grid = replace(GRID, offsets=20, size=256, spectrum=np.ones(64))
    layout = LAYOUT._replace(step=0.5, offsets=8000)
    packs = volume.mirror(grid, layout, np.array([0.2]), slice(None))[0]
    spectra = (packs[:, :, 0] + 1j * packs[:, :, 1]).reshape(layout.offsets, -1)
    spectra *= 1j * grid.omega + grid.damping  # as `_terms` does
    distances = np.hypot(grid.step * np.arange(20)[:, None], 2.0 * np.arange(-1900, 1901))
    summed = 2.0 * grid.step * spectra[np.rint(distances / layout.step).astype(int)].sum(axis=1)
    expected = products._round_trip(grid, grid.omega, np.full(39, 0.2))[:, -1].T
    assert error(summed[:, 15:], expected[:, 15:]) < 0.03


def test_the_surface_is_a_dipping_plane_despite_skipped_cycles_and_a_hole():
    rng = np.random.default_rng(0)
    places, others = rng.uniform(0, 1000, (2, 3000, 2)) @ [1, 1j]
    places = places[abs(places - 500 - 500j) > 150]

    def plane(places):
        return 0.4 + 2 * (0.12 * places.real - 0.09 * places.imag) / 1500

    times = plane(places) + rng.normal(0, 0.001, places.size)
    times[::30] += 0.04
    surface = sea_floor.through(places, times, (-300 - 300j, 1300 + 1300j), 25.0, 0.04)
    assert surface.at(others) == pytest.approx(plane(others), abs=0.002)
    assert surface.at(np.array([1250 - 250j])) == pytest.approx(plane(1250 - 250j), abs=0.004)
    assert surface.steepest(1500) == pytest.approx(0.15, rel=0.1)

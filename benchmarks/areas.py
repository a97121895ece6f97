"""Prediction over an area: the speed of its sum, and its memory."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

from gpu_radon.multiples.srme.area import bounces
from gpu_radon.multiples.srme.area.volume import PACK, Layout
from gpu_radon.multiples.srme.grid import Grid
from gpu_radon.synthetic import marine_streamers

from .prediction import run_line
from .timing import Row, in_new_process, present, race

_READ = 16  # bytes for a contribution: two complex numbers
_BOUNCES = Layout(25.0, 15.0, 0, along=18.0, across=24.0, beyond=210.0, aperture=300.0)


def _tile(shots: int, streamers: int, channels: int) -> tuple[Layout, bounces.Paths]:
    """One sail line over a sea floor that dips across it."""
    shot, streamer, channel = np.indices((shots, streamers, channels)).reshape(3, -1)
    reach = 100 + 25.0 * channels
    layout = _BOUNCES._replace(offsets=int((reach + _BOUNCES.beyond) / _BOUNCES.step))
    margin = layout.aperture * (1 + 1j)
    sources = margin + reach + 37.5 * shot + 25j * streamers
    receivers = sources - 100 - 25.0 * channel + 50j * (streamer - (streamers - 1) / 2)
    size = (sources[-1] + margin + 25j * streamers) / layout.cell
    midpoints = layout.midpoints((0, 0), (int(size.real), int(size.imag)))
    ends = np.array([sources, receivers])
    floors = (0.5 + 1e-4 * places.imag for places in (midpoints, ends))
    return layout, bounces.Paths(*ends / layout.cell, *floors)


def bounce_sum(full: bool) -> Iterator[Row]:
    """A contribution is one frequency of one bounce of one trace. Listing the bounces is timed too.

    The sum and the copy both run on one thread. The copy's bytes are those read and written.
    """
    layout, paths = _tile(*((12, 6, 80) if full else (2, 2, 8)))
    traces = np.arange(paths.sources.size)
    original = np.ones(2**29 if full else 2**22, np.uint8)
    copy = partial(np.copyto, np.empty_like(original), original)
    rng = np.random.default_rng(0)
    for backend in present():
        for packs in (2, 8, 16) if full else (2,):
            spectrum = np.ones(PACK * packs)
            grid = Grid(
                backend, 1500, 0.04, 0.004, 400, layout.along, 0, 0, range(0), 512, spectrum
            )
            shape = *paths.floors.shape, layout.offsets, packs, 2, PACK
            fields = {name: rng.random(shape, np.float32) for name in "DP"}
            count = spectrum.size * int((bounces.listed(grid, layout, paths, traces)[1] > 0).sum())
            work = partial(
                bounces.multiply, grid, layout, paths, slice(packs), fields, [("D", "P")]
            )
            took = race({"sum": (work, backend), "copy": (copy, "numba")}, 5 if full else 1)
            read, copied = _READ * count / took["sum"], 2 * original.nbytes / took["copy"]
            yield {
                "by": backend,
                "frequencies": spectrum.size,
                "volumes, MB": 2 * fields["D"].nbytes / 1e6,
                "million contributions a second": count / took["sum"] / 1e6,
                "read, GB/s": read / 1e9,
                "NumPy copy, GB/s": copied / 1e9,
                "times the copy": read / copied,
            }


def large_areas(full: bool) -> Iterator[Row]:
    """The whole of `--srme` on one and on ten times the area, each in a new process."""
    sail_lines, shots, *each = (4, 48, 4, 24, 300) if full else (2, 5, 2, 12, 150)
    for across, along in (1, 1), (2, 5):
        size = across * sail_lines, along * shots
        survey = marine_streamers(250 if full else 150, *size, *each, dip=1, dip_azimuth=90)
        with tempfile.TemporaryDirectory() as folder:
            survey.write_segy(source := f"{folder}/in.sgy")
            took, memory, disk = in_new_process(run_line, source)
        yield {
            "area": across * along,
            "traces": len(survey.data),
            "seconds a shot": took / (size[0] * size[1]),
            "peak MB": memory,
            "disk, inputs": disk,
        }

"""Wide-azimuth bins: what the ellipses gain, and what they cost."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from pylops.signalprocessing import Radon3D

import gpu_radon as gr

from .timing import Row, race

EARTHS = {
    "flat": (0, 0, 0),
    "flat, fractured (e = 0.15)": (0, 0, 0.15),
    "sea floor 1°, beds 2°, fractured": (1, 2, 0.15),
    "sea floor 6°, beds 12°": (6, 12, 0),
}


def _cleaned(g: gr.synthetic.Synthetic, data: np.ndarray, azimuths: bool = True) -> gr.Demultiple:
    return gr.demultiple(data, g.t, g.offsets, azimuths=g.azimuths if azimuths else None)


def azimuth(full: bool) -> Iterator[Row]:
    """With no picks, over several earths of each kind."""
    for name, (floor, beds, fractures) in EARTHS.items():
        survey = partial(gr.synthetic.marine_survey, 1, 1, 120, floor_dip=floor, bed_dip=beds)
        bins = [survey(fractures=fractures, seed=10 + n)[0] for n in range(5 if full else 1)]
        scores = [g.score(_cleaned(g, g.data).primaries) for g in bins]
        blind = [g.score(_cleaned(g, g.data, azimuths=False).primaries) for g in bins]
        yield {
            "earth": name,
            "input, dB": np.mean([g.score(g.data) for g in bins]),
            "by offset alone, dB": np.mean(blind),
            "with azimuths, dB": np.mean(scores),
            "worst, dB": min(scores),
            "no multiples, worst, dB": min(
                g.score(_cleaned(g, g.primaries).primaries) for g in bins
            ),
        }


def folds(full: bool) -> Iterator[Row]:
    """One fractured bin, and one over flat beds, against the latter without its azimuths."""
    for fold in (120, 1000) if full else (60,):
        survey = partial(gr.synthetic.marine_survey, 1, 1, fold, 1000, floor_dip=0, bed_dip=0)
        (flat,), (fractured,) = survey(farthest=3000), survey(farthest=3000, fractures=0.15)
        work = partial(_cleaned, fractured, fractured.data)
        entrants = (
            work,
            partial(_cleaned, flat, flat.data),
            partial(_cleaned, flat, flat.data, False),
        )
        wide, circles, alone = race(dict(enumerate((run, "numba") for run in entrants)), 3).values()
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield {
            "fold": fold,
            "seconds": wide,
            "MB": peak,
            "times a bin without azimuths": wide / alone,
            "the same if no ellipse shows": circles / alone,
        }


def radon3d(full: bool) -> Iterator[Row]:
    """Parabolas along the axes of a regular grid, which is all that PyLops' operator has."""
    t, x = 0.004 * np.arange(751 if full else 200), 50.0 * np.arange(-5, 6)
    curvatures, sizes = np.linspace(1.3e-7, 3e-6, 41), np.linspace(-0.2, 0.2, 9)
    vectors = np.stack(np.meshgrid(x, x), -1).reshape(-1, 2)
    ours = gr.EllipticalRadon(t, vectors, curvatures, np.c_[sizes, 90 + 0 * sizes], "parabolic")
    # Its rows are all pairs of two axes; ours are curvatures times ellipses.
    axes = 50 * curvatures, 50 * curvatures[20] * (1 - sizes)
    peer = Radon3D(t, x, x, *axes, kind="parabolic", engine="numba", dtype="float32")
    data = np.random.default_rng(0).standard_normal(ours.dimsd, "f4")
    grid = data.reshape(peer.dimsd)
    times = race(
        {
            "ours": (lambda: ours @ (ours.H @ data), "numba"),
            "peer": (lambda: peer @ (peer.H @ grid), "numba"),
        },
        5,
    )
    early = t.size // 2  # the two treat a trace's last sample differently
    common = (ours.H @ data)[:, 20, :early], (peer.H @ grid).reshape(41, 9, -1)[20, :, :early]
    yield {
        "operator": "parabolic, 121 traces and 369 curves",
        "times PyLops": times["peer"] / times["ours"],
        "agreement, dB": gr.synthetic.decibels(*common),
    }

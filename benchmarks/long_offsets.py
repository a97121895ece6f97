"""The default demultiple on long streamers over anisotropic beds."""

import warnings
from collections.abc import Iterator

import numpy as np

import gpu_radon as gr
from gpu_radon.synthetic import marine_gather

from .timing import Row

_FIELD = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8), "raw": True}
# Water depth and farthest offset in metres, the beds' η, and noise
_CASES = [
    (1000, 8000, 0.1, 0.0),
    (1000, 8000, 0.0, 0.0),
    (1000, 8000, 0.2, 0.0),
    (1000, 8000, 0.1, 1.0),
    (1000, 6000, 0.1, 0.0),
    (300, 8000, 0.1, 0.0),
]


def long_offsets(full: bool) -> Iterator[Row]:
    """Means over three earths, and the worst of all their runs."""
    for depth, farthest, eta, noise in _CASES[: None if full else 1]:
        x = np.arange(100.0, farthest + 1, 50)
        scores, etas = [], []
        for seed in range(3 if full else 1):
            g = marine_gather(depth, x, 1501, seed=seed, eta=eta, noise=noise, **_FIELD)
            with warnings.catch_warnings(action="ignore", category=gr.DoubtWarning):
                picked, alone = (gr.demultiple(g.data, g.t, x, v) for v in (g.velocity, None))
            scores.append([g.score(one) for one in (g.data, picked.primaries, alone.primaries)])
            etas.append(np.interp(3.5, *alone.eta) if alone.eta else 0.0)
        before, with_picks, without = np.transpose(scores)
        yield {
            "gather": f"{farthest / 1000:g} km, {depth} m of water, η {eta:g}, noise {noise:g}",
            "input, dB": before.mean(),
            "picks, dB": with_picks.mean(),
            "no picks, dB": without.mean(),
            "worst, dB": min(with_picks.min(), without.min()),
            "η found at 3.5 s": np.mean(etas),
        }

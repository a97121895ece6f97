"""Small towed-streamer lines whose multiples are known exactly, and cost nothing to model."""

from functools import cache

import numpy as np

from gpu_radon.synthetic import SyntheticLine, decibels, events, marine_gather


def _line(data, primaries, t, sources, offsets):
    receivers = sources - offsets
    cdps = np.unique((sources + receivers).round(3), return_inverse=True)[1] + 1
    return SyntheticLine(data, primaries, t, sources, receivers, cdps, None)


@cache
def flat(depth=270, nearest=50, line_source=False, shots=28, samples=300):
    """Over flat beds, so every shot has the same record. It is a sum of plane waves."""
    x = nearest + 25.0 * np.arange(20)
    g = marine_gather(depth, x, samples, seed=1, line_source=line_source, raw=True, ghosts=(6, 8))
    tiled = (np.tile(part, (shots, 1)) for part in (g.data, g.primaries))
    return _line(*tiled, g.t, np.repeat(1000 + 25.0 * np.arange(shots), x.size), np.tile(x, shots))


@cache
def wedge(degrees):
    """A point source in water over a dipping mirror: each multiple comes from one of its images."""
    t, x = 0.004 * np.arange(300), 62 + 25.0 * np.arange(20)
    sources, offsets = np.repeat(1000 + 37.5 * np.arange(32), x.size), np.tile(x, 32)
    dip = np.radians(degrees)
    shore = sources.mean() - 230 / np.tan(dip)
    orders = np.arange(1, 6)[:, None]
    paths = np.abs((sources - shore) * np.exp(2j * orders * dip) - (sources - offsets - shore))
    sizes = -((-0.4) ** orders) * 500 / paths
    data, primaries = (events(t, paths[:n] / 1500, sizes[:n]) for n in (5, 1))
    return _line(data, primaries, t, sources, offsets)


def inner(line):
    """The traces that have shots all along their streamer, and some more ahead."""
    return (line.receivers >= line.sources.min()) & (line.sources <= line.sources.max() - 150)


def gain(line, estimate, traces=None):
    """The decibels by which the multiples are weaker."""
    own = inner(line) if traces is None else traces
    multiples = (line.data - line.primaries)[own, :-25] * line.t[:-25]
    return decibels(multiples, (line.data - estimate)[own, :-25] * line.t[:-25])

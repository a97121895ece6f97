"""Small 3-D towed-streamer surveys whose multiples are known exactly."""

from functools import cache

import numpy as np

from gpu_radon.multiples.srme.prediction import inspected, locate, passes_over
from gpu_radon.multiples.srme.recording import Recording, Stated
from gpu_radon.synthetic import decibels, marine_streamers


@cache
def streamers(depth=200, sail_lines=3, shots=16, count=3, samples=220, **options):
    return marine_streamers(depth, sail_lines, shots, count, 16, samples, frequency=15, **options)


def inner(survey):
    """The traces that have shots all around them."""
    centre = survey.sources.mean(axis=0)
    return np.hypot(*np.array([survey.sources - centre, survey.receivers - centre]).T).max(1) < 170


def gain(survey, multiples, traces=None):
    """The decibels by which subtracting these weakens the true ones."""
    own, t = inner(survey) if traces is None else traces, survey.t[:-25]
    return decibels((survey.data - survey.primaries)[own, :-25] * t, multiples[own, :-25] * t)


def run(jobs, *_):
    return (job[0](*job[1:]) for job in jobs)


def passes_of(survey, scratch, predictor="surface", runner=run):
    sources, receivers = survey.sources @ [1, 1j], survey.receivers @ [1, 1j]
    located = locate(sources, receivers - sources, np.ones(sources.size, bool))
    recording = Recording(survey.data.__getitem__, 0, survey.t.size, 0.004)
    blocks = inspected(located, recording, runner, "numba", Stated(gain=0.0))
    return passes_over(blocks, scratch, runner, predictor)

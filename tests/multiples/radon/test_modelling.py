"""A result's panel can be turned back into data."""

import pickle

import numpy as np
import pytest

import gpu_radon as gr
from gpu_radon.core.arrays import to_host
from gpu_radon.synthetic import decibels


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gain": 1.5, "taper": 0.08},
        {"kind": "parabolic"},
        {"avo": True},
        {"apexes": [-100, 100]},
        {"method": "fourier", "kind": "parabolic"},
    ],
    ids=str,
)
def test_the_whole_panel_gives_the_gather_and_the_muted_one_the_multiples(marine, options):
    order = np.random.default_rng(0).permutation(24)
    data = 1e4 * np.c_[np.zeros((24, 5), "f4"), marine.data[order]]
    t = 0.004 * np.arange(-5, 400)
    result = gr.demultiple(data, t, marine.offsets[order], marine.velocity, **options)
    result = pickle.loads(pickle.dumps(result))
    floor = 20 if "kind" not in options else 9
    assert decibels(data, result.predict()) > floor
    below = t > 2 * result.sea_floor  # above the first multiple nothing is removed
    muted = result.predict(result.model * result.mute)
    assert decibels(result.multiples[:, below], muted[:, below]) > 22
    assert not result.predict()[data == 0].any()


def test_on_every_back_end_it_matches_the_misfit(backend, marine):
    data = backend.put(marine.data)
    given = data, marine.t, marine.offsets, marine.velocity
    result = gr.demultiple(*given, stretch=None, backend=backend.name)
    # The misfit is of the samples that were fitted, with all times counting alike.
    gathers = gr.stages.prepare(data, marine.t, marine.offsets, backend=backend.name)
    fitter = gr.stages.fit(gathers, result.trend, stretch=None).parts[0].panel.fitter
    level = to_host(fitter.level)[0]
    left = (marine.data - backend.get(result.predict())) * to_host(fitter.live)[0]
    share = ((left / level) ** 2).sum() / ((marine.data / level) ** 2).sum()
    assert share == pytest.approx(result.misfit, rel=0.02)
    with pytest.raises(gr.InputError, match="has shape"):
        result.predict(np.ones((3, 3)))

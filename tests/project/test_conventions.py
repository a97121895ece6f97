"""What holds for every public call: masked samples are muted, and results pickle."""

import dataclasses
import pickle

import numpy as np
import pytest
from helpers import tiny_line

import gpu_radon as gr

(G,) = tiny_line(1)
AXES = G.t, G.offsets
SPEEDS = np.linspace(1400, 2200, 9)
CALLS = {
    "demultiple": lambda d: gr.demultiple(d, *AXES, G.velocity),
    "a list": lambda d: gr.demultiple([d, d], *AXES, G.velocity)[1],
    "fk": lambda d: gr.demultiple_fk(d, *AXES, G.velocity),
    "tau-p": lambda d: gr.demultiple_taup(d, *AXES, 200),
    "water layer": lambda d: gr.demultiple_water_layer(d, *AXES, 200, matching="least-squares"),
    "subtract": lambda d: gr.subtract(d, d * 0.5, "least-squares"),
    "fourier": lambda d: gr.fourier_radon(d, *AXES, SPEEDS, "hyperbolic"),
    "invert": lambda d: gr.invert(gr.HyperbolicRadon(*AXES, SPEEDS), d, iterations=2),
    "adjoint": lambda d: gr.HyperbolicRadon(*AXES, SPEEDS).H @ d,
    "denoise": lambda d: gr.denoise(d, *AXES, SPEEDS),
    "interpolate": lambda d: gr.interpolate(d, *AXES, velocities=SPEEDS),
    "gain": lambda d: gr.gain(d, G.t),
    "nmo": lambda d: gr.nmo(d, *AXES, G.velocity),
    "inverse nmo": lambda d: gr.inverse_nmo(d, *AXES, G.velocity),
    "mute": lambda d: gr.outer_mute(d, *AXES, G.velocity),
    "stack": gr.stack,
    "semblance": lambda d: gr.semblance(d, *AXES, SPEEDS),
}


def arrays(result):
    parts = vars(result).values() if dataclasses.is_dataclass(result) else [result]
    return [np.ma.filled(part, 0) for part in parts if isinstance(part, np.ndarray)]


@pytest.mark.filterwarnings("ignore::gpu_radon.DoubtWarning")
@pytest.mark.parametrize("name", CALLS)
def test_masked_samples_are_muted_and_the_result_pickles(name):
    data = G.data.copy()
    data[5], data[2, 100:130] = 1e6, np.nan
    masked = np.ma.masked_where(~(data < 1e5), data)
    found = pickle.loads(pickle.dumps(CALLS[name](masked)))
    expected = arrays(CALLS[name](masked.filled(0)))
    assert expected
    for ours, theirs in zip(arrays(found), expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    if name == "fourier":
        assert np.allclose(found.predict(found.model), found.predicted, atol=1e-5)


def test_masked_offsets_are_refused():
    with pytest.raises(gr.InputError, match="offsets has masked values"):
        gr.nmo(G.data, G.t, np.ma.masked_less(G.offsets, 100), G.velocity)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gr.HyperbolicRadon(*AXES, SPEEDS, [-50, 50]),
        lambda: gr.ParabolicRadon(*AXES, [0, 1e-7]).restrict(G.t > 0.3),
        lambda: gr.LinearRadon(*AXES, [0, 1e-4]).flat,
        lambda: gr.TangentSquaredRadon(G.t, G.offsets / 30, [0, 0.1]).H,
        lambda: gr.NonHyperbolicRadon(*AXES, SPEEDS, 0.1),
    ],
)
def test_a_used_operator_pickles_with_nothing_of_a_gpu(backend, make):
    op = make()
    model = backend.put(np.ones(op.shape[1], "f4"))
    expected = backend.get(op @ model)
    assert b"cupy" not in (stored := pickle.dumps(op))
    assert np.array_equal(backend.get(pickle.loads(stored) @ model), expected)


def test_tables_summaries_and_mutes_pickle(line):
    table = gr.read_velocity("v.csv")
    table.at(3.5)
    summary = gr.demultiple_file("in.sgy", "out.sgy", table, "fk", only=(1, 1))
    again, report, mute = pickle.loads(pickle.dumps((table, summary, gr.VelocityMute(80, 90))))
    assert np.array_equal(again.at(3.5), table.at(3.5)) and report.lines() == summary.lines()
    assert mute == gr.VelocityMute(80, 90)

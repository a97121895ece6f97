"""Gain, mute, NMO, semblance, stack, denoising and interpolation, and their commands."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, read_all, records

import gpu_radon as gr
from gpu_radon.io.segy.headers import field
from gpu_radon.synthetic import decibels, events, marine_gather, ricker

T, X = 0.004 * np.arange(250), 30.0 * np.arange(-2, 24)
PICKS = [0.3, 0.7], [1600, 2400]
CLEAN = events(T, [np.hypot(tau, X / v) for tau, v in zip(*PICKS, strict=True)])


def test_gain_and_its_inverse(backend):
    gained = gr.gain(backend.put(np.ones((2, 250))), T, 2)
    np.testing.assert_allclose(backend.get(gained)[0, 1:], T[1:] ** 2)
    np.testing.assert_allclose(backend.get(gr.gain(gained, T, -2)), 1)


def test_nmo_flattens_and_comes_back(backend):
    flat = gr.nmo(backend.put(CLEAN), T, X, PICKS, stretch=None)
    np.testing.assert_allclose(backend.get(flat)[:, [75, 175]], 1, atol=0.01)
    assert decibels(CLEAN, gr.inverse_nmo(flat, T, X, PICKS)) > 35


def test_both_mutes_start_at_the_stretch_limit(backend):
    ones = backend.put(np.ones((26, 250)))
    tau = np.abs(X) / 2000 / np.sqrt(1.25**2 - 1)
    flat = backend.get(gr.nmo(ones, T, X, 2000, stretch=0.25))
    muted = backend.get(gr.outer_mute(ones, T, X, 2000, stretch=0.25))
    np.testing.assert_allclose(T[(flat != 0).argmax(axis=1)], tau, atol=0.0041)
    np.testing.assert_allclose(T[(muted != 0).argmax(axis=1)], 1.25 * tau, atol=0.008)


def test_a_stack_counts_live_samples(backend):
    data = backend.put([[1, 0, 0], [3, 4, 0], [8, 8, 0]], "f4")
    assert backend.get(gr.stack(data)).tolist() == [4, 6, 0]
    assert backend.get(gr.stack(data, [0, -10, 30], between=(0, 20))).tolist() == [2, 4, 0]


def test_semblance_is_one_on_events_and_one_over_n_on_noise(backend):
    v = np.arange(1300, 3000, 50)
    panel = backend.get(gr.semblance(backend.put(CLEAN), T, X, v, backend=backend.name))
    assert v[panel[:, [75, 175]].argmax(axis=0)].tolist() == PICKS[1] and panel[22, 175] > 0.9
    noise = np.random.default_rng(0).standard_normal((26, 250))
    assert 0.5 / 26 < gr.semblance(noise, T, X, v, backend=backend.name)[:, :200].mean() < 1.2 / 26


def test_denoising(backend):
    hiss = np.random.default_rng(0).standard_normal(CLEAN.shape)
    hiss = np.array([np.convolve(h, ricker(T[:21] - 0.04, 25), "same") for h in hiss])
    noisy = CLEAN + hiss * CLEAN.std() / hiss.std()
    assert decibels(CLEAN, gr.denoise(backend.put(noisy, "f4"), T, X, backend=backend.name)) > 9


@pytest.mark.slow
def test_the_huber_misfit_resists_spikes_and_bursts(backend):
    rng = np.random.default_rng(0)
    noisy = CLEAN + 0.02 * rng.standard_normal(CLEAN.shape)
    noisy += 20 * (rng.random(CLEAN.shape) < 0.004)
    noisy[11, 60:120] += 5 * rng.standard_normal(60)
    plain, robust = (
        decibels(CLEAN, gr.denoise(backend.put(noisy, "f4"), T, X, misfit=m, backend=backend.name))
        for m in ("l2", "huber")
    )
    assert robust > max(plain + 10, 14)
    op = gr.HyperbolicRadon(T, X, np.linspace(1500, 2600, 23), backend=backend.name)
    assert decibels(CLEAN, gr.invert(op, noisy, misfit="huber").predicted) > 12


def test_dead_traces_gaps_and_near_offsets(backend):
    missing = np.isin(np.arange(26), [0, 1, 2, 3, 4, 12, 13, 14, 20])
    rebuilt = backend.get(
        gr.interpolate(backend.put(CLEAN * ~missing[:, None]), T, X, backend=backend.name)
    )
    assert (rebuilt[~missing] == CLEAN[~missing]).all()
    assert decibels(CLEAN[missing], rebuilt[missing]) > 17


def test_a_third_of_a_marine_gather_is_rebuilt():
    g, order = marine_gather(400, seed=4), np.random.default_rng(0).permutation(60)
    rebuilt = gr.interpolate(g.data[order[20:]], g.t, g.offsets[order[20:]], g.offsets[order[:20]])
    assert decibels(g.data[order[:20]], rebuilt) > 15
    with pytest.raises(gr.InputError, match="two or more offsets"):
        gr.interpolate(g.data * (order == 0)[:, None], g.t, g.offsets)


@pytest.mark.parametrize(
    ("command", "call"),
    [
        ("mute --velocity v.csv --stretch 0.2", lambda *a: gr.outer_mute(*a, stretch=0.2)),
        ("nmo --velocity v.csv", gr.nmo),
        ("nmo --velocity v.csv --inverse", gr.inverse_nmo),
        ("stack --velocity v.csv", lambda *a: gr.stack(gr.nmo(*a))[None]),
        ("stack --between 0:500", lambda d, t, x, v: gr.stack(d[x <= 500])[None]),
        (
            "semblance --velocities 1400:1600:100",
            lambda *a: gr.semblance(*a[:3], [1400, 1500, 1600]),
        ),
        (
            "fourier --kind linear --parameters 0:4e-4:2e-4",
            lambda *a: gr.fourier_radon(*a[:3], [0, 2e-4, 4e-4], "linear").model,
        ),
        ("denoise --misfit huber", lambda *a: gr.denoise(*a[:3], misfit="huber")),
        ("interpolate --offsets 0:80:40", lambda *a: gr.interpolate(*a[:3], [0, 40, 80])),
        ("demultiple --kind fk --velocity v.csv", lambda *a: gr.demultiple_fk(*a).primaries),
        (
            "demultiple --kind tau-p --water-depth 284",
            lambda *a: gr.demultiple_taup(*a[:3], 284).primaries,
        ),
        (
            "demultiple --kind water-layer --water-depth headers --matching least-squares",
            lambda *a: gr.demultiple_water_layer(*a[:3], 284, matching="least-squares").primaries,
        ),
    ],
)
def test_each_command_does_what_its_call_does(line, command, call):
    for name, value in {"gwdep": 2840, "scalel": -10}.items():
        field(records("in.sgy")["header"], name, ">")[:] = value
    cli(*command.split(), "in.sgy", "out.sgy", "--only", "2:2")
    (found,), g = read_all("out.sgy"), line[1]
    assert found.key == 2 and decibels(call(g.data, g.t, g.offsets, g.velocity), found.data) > 40


def test_interpolate_revives_flagged_traces_and_subtract_reads_two_files(line):
    field(records("in.sgy")["header"], "trid", ">")[5] = 2
    cli("interpolate", "in.sgy", "full.sgy")
    assert decibels(line[0].data[5], read_all("full.sgy")[0].data[5]) > 12
    Path("m.sgy").write_bytes(Path("in.sgy").read_bytes())
    records("m.sgy")["samples"] = np.concatenate([5 * (g.data - g.primaries) for g in line])
    cli("subtract", "in.sgy", "m.sgy", "out.sgy", "--only", "3:3")
    assert line[2].score(read_all("out.sgy")[0].data) > 18
    assert "takes no summation" in cli(
        *"demultiple in.sgy x --kind parabolic --summation direct".split(), status=1
    )


def test_angle_gathers_from_a_depth_file(line):
    z, angles = 10.0 * np.arange(400), np.linspace(-34.5, 34.5, 24)
    flat = events(z, 900 + 0 * angles, 1, 1 / 80)
    traces = records("in.sgy")
    traces["samples"][:24] = flat + events(
        z, 2000 + 900 * np.tan(np.radians(angles - 10)) ** 2, 1, 1 / 80
    )
    field(traces["header"], "233:i4", ">")[:24] = 10 * angles
    flags = "--kind tan2 --offset-header 233:i4 --offset-scale 0.1 --interval 10 --apexes=-10:10:10"
    cli("demultiple", "in.sgy", "out.sgy", "--only", "1:1", "--qc", "qc", *flags.split())
    assert decibels(flat, records("out.sgy")["samples"]) > 20

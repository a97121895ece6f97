"""The commands of the steps around a demultiple."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, read_all, records

import gpu_radon as gr
from gpu_radon.io.segy.headers import field
from gpu_radon.synthetic import decibels, events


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

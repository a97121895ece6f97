"""SU through standard input and output."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import ROOT, listing, tiny_line

import gpu_radon as gr
from gpu_radon.commands.cli import main
from gpu_radon.io.segy.headers import field
from gpu_radon.io.segy.stream import SuStream
from gpu_radon.survey.planning import chunks

X = 50 + 70 * np.arange(13)
PICKS = "--velocity", "v.csv"


@pytest.fixture(scope="module")
def gather():
    return tiny_line(1)[0]


@pytest.fixture(autouse=True)
def _folder(gather, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(chunks, "_GATHERS", 2)
    Path("v.csv").write_text(gr.VelocityTable(np.ones(1), [gather.velocity], "m").to_csv())


def su(data, cdps, order="<", **fields):
    traces = np.zeros(len(cdps) * len(data), [("h", "u1", 240), ("s", order + "f4", data.shape[1])])
    traces["s"] = np.tile(data, (len(cdps), 1))
    usual = {"ns": data.shape[1], "dt": 4000, "offset": X, "cdp": np.repeat(cdps, len(data))}
    for name, values in (usual | fields).items():
        field(traces["h"], name, order)[:] = np.resize(values, len(traces))
    return traces.tobytes()


def samples(stream):
    return np.frombuffer(stream, "<f4").reshape(-1, 60 + 251)[:, 60:]


def pipe(given, *arguments, status=0):
    result = CliRunner().invoke(main, arguments, input=given, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    assert "-" not in listing()
    return result


@pytest.mark.parametrize(
    ("order", "command"),
    [
        ("<", "gain"),
        (">", "nmo --velocity v.csv --only 2:4"),
        (">", "stack --velocity v.csv"),
        ("<", "semblance --velocities 1500:2500:500"),
        ("<", "demultiple --velocity v.csv --no-group"),
    ],
)
def test_a_pipe_gives_the_bytes_of_a_file(gather, order, command):
    given = su(gather.data, range(1, 6), order)
    Path("in.su").write_bytes(given)
    name, *options = command.split()
    on_files = pipe(b"", name, "in.su", "out.su", *options)
    piped = pipe(given, name, "-", "-", *options)
    assert piped.stdout_bytes == Path("out.su").read_bytes()
    verdict = [line for line in on_files.stdout.splitlines() if "energy removed" in line]
    assert [line for line in piped.stderr.splitlines() if "energy removed" in line] == verdict


def test_picks_and_multiples_of_a_stream_are_kept(gather):
    given = su(gather.data, [3, 2, 1])
    removed = pipe(given, "demultiple", "-", "out.su", "--multiples", "-").stdout_bytes
    assert len(removed) == len(given) == Path("out.su").stat().st_size
    left = samples(Path("out.su").read_bytes())
    np.testing.assert_allclose(left + samples(removed), samples(given), atol=1e-6)
    assert gather.score(left[:13]) > gather.score(gather.data) + 6
    assert gr.read_velocity("out.su.velocity.csv").cdps.tolist() == [1, 2, 3]


def test_a_prediction_in_a_file_is_subtracted_from_a_stream(gather):
    given = su(gather.data, [1])
    Path("p.su").write_bytes(su(5 * (gather.data - gather.primaries), [1]))
    done = pipe(given, "subtract", "-", "p.su", "-", "--method", "least-squares")
    assert len(done.stdout_bytes) == len(given)
    assert gather.score(samples(done.stdout_bytes)) > gather.score(gather.data) + 15


def test_runs_keep_their_order_and_a_returning_key_is_reported(gather):
    done = pipe(su(gather.data, [3, 1, 3, 2]), "stack", "-", "-")
    stacks = np.frombuffer(done.stdout_bytes, np.uint8).reshape(4, -1)
    assert field(stacks, "cdp", "<").tolist() == [3, 1, 3, 2]
    assert "cdp 3 comes back" in done.stderr


def test_unsorted_traces_are_refused_only_where_the_order_matters(gather):
    given = su(gather.data, [1], cdp=[1, 2, 3])
    assert "susort cdp" in pipe(given, "stack", "-", "-", status=1).stderr
    assert pipe(given, "gain", "-", "-", "--power", "0").stdout_bytes == given


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nt", [4, 1024, 1028])  # the last reads the same in both orders
def test_the_byte_order_is_found_and_little_is_read_ahead(order, nt):
    file = io.BytesIO(su(np.ones((13, nt)), range(1, 201), order))
    first = next(chunks.chunks(SuStream(file, "it", ["cdp"]), None, False, print))
    assert [(run.key, run.fold) for run in first] == [((1,), 13), ((2,), 13)]
    assert file.tell() < 300_000


def test_faulty_streams_leave_no_file(gather):
    whole = su(gather.data, [1])
    gr.synthetic.write_segy("in.sgy", [gather])
    faults = {
        "trace 13 lacks 100 bytes": whole[:-100],
        "trace 1 lacks 244 bytes": whole[:1000],
        "empty": b"",
        "one byte order": whole + su(gather.data, [2], ">"),
        "segyread": Path("in.sgy").read_bytes(),
        "every offset in standard input": su(gather.data, [1], offset=0),
    }
    for cause, given in faults.items():
        assert cause in pipe(given, "nmo", "-", "out.su", *PICKS, status=1).stderr
    assert listing() == ["in.sgy", "v.csv"]
    assert len(pipe(whole[:-100], "gain", "-", "-", "--whole-traces").stdout_bytes) == 12 * 1244


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("demultiple - - --restart", 1, "resume"),
        ("demultiple - - --qc qc", 1, "--qc"),
        ("demultiple - - --multiples -", 1, "only one output"),
        ("demultiple - - --picks -", 2, "pipe"),
        ("gain - v.csv", 1, "exists"),
        ("subtract in.su - out.su", 2, "pipe"),
        ("info -", 2, "pipe"),
    ],
)
def test_what_a_pipe_cannot_do_is_refused(command, status, cause):
    assert cause in pipe(b"", *command.split(), status=status).stderr


def test_a_closed_pipe_ends_quietly(gather):
    Path("in.su").write_bytes(su(gather.data, [1]))
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gpu_radon", "gain", Path("in.su").resolve(), "-"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=ROOT)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("command", ["nmo", "mute", "stack"])
def test_moveout_needs_offsets(gather, command):
    Path("in.su").write_bytes(su(gather.data, [1], offset=0))
    assert "every offset" in pipe(b"", command, "in.su", "out.su", *PICKS, status=1).stderr


@pytest.mark.parametrize(
    ("header", "scale", "fields"),
    [
        ("offset", 0.1, {"offset": 10 * X}),
        ("tracf", 0.5, {"offset": 0, "tracf": 2 * X}),
        ("coordinates", 1, {"offset": 0, "scalco": -10, "sx": 9000 - 5 * X, "gx": 9000 + 5 * X}),
    ],
)
def test_interpolated_offsets_are_read_back(gather, header, scale, fields):
    reading = "--offset-header", header, "--offset-scale", str(scale)
    given = su(gather.data, [1], **fields)
    pipe(given, "interpolate", "-", "out.su", "--offsets", "100:150:25", *reading)
    with gr.open_gathers("out.su", offset_header=header, offset_scale=scale) as file:
        np.testing.assert_allclose(file[0].offsets, [100, 125, 150])


def test_arrays_of_water_depths(gather):
    Path("in.su").write_bytes(su(gather.data, [1]))
    depths = np.full(13, 200.0)
    options = {"depth": depths, "matching": "least-squares"}
    assert gr.demultiple_file("in.su", "a.su", kind="water-layer", **options).processed == 1
    assert gr.demultiple_file("in.su", "b.su", kind="tau-p", depth=(X, depths)).processed == 1
    given = gather.data, gather.t, X, 200
    for name, result in {
        "a.su": gr.demultiple_water_layer(*given, matching="least-squares"),
        "b.su": gr.demultiple_taup(*given),
    }.items():
        removed = gather.data - samples(Path(name).read_bytes())
        assert gr.synthetic.decibels(result.multiples, removed) > 40
    with pytest.raises(gr.InputError, match="depth"):
        gr.demultiple_file("in.su", "c.su", kind="tau-p", depth=np.ones((2, 2)))


@pytest.mark.parametrize("method", ["fourier", "least-squares"])
def test_damping_shrinks_the_model(gather, method):
    arguments = gather.data, gather.t, X, gather.velocity, "parabolic"
    mute = gr.MoveoutMute(0.1, 0.2)
    weak, strong = (
        np.linalg.norm(gr.demultiple(*arguments, method=method, mute=mute, damping=d).model)
        for d in (0.01, 10)
    )
    assert strong < 0.9 * weak


def test_damping_on_the_command_line(gather):
    given = su(gather.data, [1])
    refused = pipe(given, "demultiple", "-", "-", "--damping", "0.1", status=1)
    assert "takes no damping" in refused.stderr
    command = "fourier", "-", "-", "--kind", "linear", "--parameters", "0:4e-4:1e-4"
    assert pipe(given, *command).stdout_bytes != pipe(given, *command, "--damping=1").stdout_bytes

"""`--srme` on files: in any order, on workers, after an interruption, and in the QC."""

import errno
import shutil
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import cli, listing, python
from lines import flat, gain, inner

import gpu_radon as gr
from gpu_radon.io.segy.headers import field
from gpu_radon.multiples.srme import products
from gpu_radon.survey.resume import scratch
from gpu_radon.survey.resume.journal import Journal, journal_name
from gpu_radon.survey.resume.scratch import ScratchFolder
from gpu_radon.survey.running.srme import line_of

PREDICT = "demultiple", "in.sgy", "out.sgy", "--srme", "--backend", "numba"
RECORD = np.dtype([("header", "u1", 240), ("samples", ">f4", 300)])


def traces(path):
    return np.memmap(path, RECORD, "r+", 3600)


@pytest.fixture(scope="module", autouse=True)
def point_source():
    """Spares the search for the gain, which takes half of a small line's time."""
    with mock.patch("gpu_radon.multiples.srme.prediction.find_power", lambda *_: (0.5, False)):
        yield


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predict")
    flat().write_segy(folder / "in.sgy")
    options = {"predict": True, "backend": "numba", "qc": folder / "qc"}
    return folder, gr.demultiple_file(folder / "in.sgy", folder / "out.sgy", **options)


@pytest.fixture
def shots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flat().write_segy("in.sgy")
    return flat()


def test_metres_that_are_marked_as_degrees_are_told_by_the_offsets(shots):
    headers = traces("in.sgy")["header"]
    field(headers, "counit", ">")[:] = 3
    with gr.open_gathers("in.sgy") as file:
        assert line_of(file).shot_spacing == 25
    field(headers, "scalco", ">")[:] = -10000
    with gr.open_gathers("in.sgy") as file, pytest.raises(gr.InputError, match="as lengths"):
        line_of(file)


def is_unbroken(unbroken):
    same = Path("out.sgy").read_bytes() == (unbroken[0] / "out.sgy").read_bytes()
    return same and listing() == ["in.sgy", "out.sgy", "out.sgy.velocity.csv"]


def test_the_near_offsets_are_cleaned_and_the_report_says_how(unbroken):
    folder, summary = unbroken
    line = flat()
    near = inner(line) & (line.sources - line.receivers < 150) & (line.sources < 1500)
    assert gain(line, traces(folder / "out.sgy")["samples"], near) > 13
    assert (traces(folder / "out.sgy")["header"] == traces(folder / "in.sgy")["header"]).all()
    page = (folder / "qc" / "index.html").read_text()
    assert "predicted from the data" in page and "were left to Radon" in page
    assert not summary.failed and not (folder / "out.sgy.prediction").exists()


def test_traces_in_any_order_with_coordinates_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = flat()
    line.write_segy("in.sgy")
    order = np.random.default_rng(0).permutation(len(line.data))
    stored = traces("in.sgy")
    stored[:] = stored[order]
    for name in "cdp", "offset", "fldr":
        field(stored["header"], name, ">")[:] = 0
    stored["samples"][0, 5] = np.nan
    said = cli(*PREDICT)
    assert "midpoint bins of 12.5" in said
    sound = inner(line) & (line.sources < 1500) & (np.arange(order.size) != order[0])
    assert gain(line, traces("out.sgy")["samples"][order.argsort()], sound) > 13


def stop_in_the_second_pass(monkeypatch):
    put = ScratchFolder.__setitem__

    def failing(self, name, array):
        if name.startswith("multiples_2"):
            raise OSError(errno.ENOSPC, "No space left on device")
        put(self, name, array)

    with monkeypatch.context() as patch:
        patch.setattr(ScratchFolder, "__setitem__", failing)
        assert "No space left on device; mend that" in cli(*PREDICT, status=1)


def test_a_stopped_run_goes_on_unless_the_input_has_changed(shots, unbroken, monkeypatch):
    stop_in_the_second_pass(monkeypatch)
    traces("in.sgy")["samples"][300, 200] *= 2
    assert "in.sgy has changed" in cli(*PREDICT, status=1)
    traces("in.sgy")["samples"][300, 200] /= 2
    for name in "sx", "gx":
        field(traces("in.sgy")["header"], name, ">")[-20:] += 400
    assert "has changed since the unfinished run, in its coordinates" in cli(*PREDICT, status=1)
    shots.write_segy("again.sgy")
    Path("again.sgy").replace("in.sgy")
    (mark := Path("out.sgy.prediction", "gpu-radon-format.txt")).write_text(
        str(scratch.VERSION + 1)
    )
    assert "another version of gpu-radon, and is left as it is" in cli(*PREDICT, status=1)
    mark.write_text("")
    pairs, multiply = [], products.multiply
    monkeypatch.setattr(products, "multiply", lambda *a: pairs.append(a[-1]) or multiply(*a))
    cli(*PREDICT)
    assert is_unbroken(unbroken) and [("D", "D")] not in pairs and pairs


def test_a_disk_that_is_too_small_stops_the_run_at_once(shots, unbroken, monkeypatch):
    put, require = ScratchFolder.__setitem__, ScratchFolder.require
    asked, held = [], {}

    def measuring(self, name, array):
        put(self, name, array)
        held[len(held)] = self.size()

    monkeypatch.setattr(ScratchFolder, "__setitem__", measuring)
    monkeypatch.setattr(ScratchFolder, "require", lambda *a: asked.append(a[1]) or require(*a))
    usage = shutil.disk_usage(".")
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=2 * 10**6))
        assert "but its disk has room for 2 MB" in cli(*PREDICT, status=1)
    assert not held
    cli(*PREDICT)
    assert is_unbroken(unbroken)
    assert max(held.values()) <= asked[0] < 2 * max(held.values())


@pytest.mark.slow
def test_workers_give_the_same_bytes(shots):
    written = []
    for more in [], ["--workers", 2, "--overwrite"]:  # new processes, which search for the gain
        done = python("-m", "gpu_radon", *PREDICT, *more, "--no-progress", cwd=".")
        assert (done.returncode, done.stderr) == (0, "")
        written.append(Path("out.sgy").read_bytes())
    assert written[0] == written[1] != Path("in.sgy").read_bytes()
    assert listing() == ["in.sgy", "out.sgy", "out.sgy.velocity.csv"]


def test_no_job_grows_with_the_line(monkeypatch):
    monkeypatch.setattr("gpu_radon.multiples.srme.prediction._PASSES", 1)
    sizes, multiply = {}, products.multiply

    def noting(*arguments):
        sizes[count] = max(sizes.get(count, 0), arguments[3]["D"].nbytes)
        return multiply(*arguments)

    monkeypatch.setattr(products, "multiply", noting)
    for count in 40, 130:
        line = flat(shots=count, samples=200)
        gr.predict_multiples(line.data, line.t, line.sources, line.receivers, backend="numba")
    assert sizes[40] == sizes[130]


def test_a_prediction_that_does_not_fit_leaves_the_work_to_radon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    replace(flat(), data=flat().primaries).write_segy("in.sgy")
    assert "THE PREDICTION WAS NOT USED" in cli(*PREDICT, "--only", "40:41")
    cli("demultiple", "in.sgy", "radon.sgy", "--only", "40:41", "--backend", "numba")
    assert Path("out.sgy").read_bytes() == Path("radon.sgy").read_bytes()


def test_refusals_leave_nothing_behind(shots):
    assert "hyperbolic kind" in cli(*PREDICT, "--kind", "parabolic", status=1)
    assert "needs --srme" in cli(*PREDICT[:3], "--predictor", "both", status=1)
    assert "not a pipe" in cli("demultiple", "in.sgy", "-", "--predict", status=2)
    (mine := Path("out.sgy.prediction")).write_text("kept")
    assert "in the way" in cli(*PREDICT, status=1) and mine.read_text() == "kept"
    for name in "sx", "gx":
        field(traces("in.sgy")["header"], name, ">")[:] = 0
    assert "no source and receiver coordinates" in cli(*PREDICT, status=1)
    assert listing() == ["in.sgy", "out.sgy.prediction"]


def test_a_killed_restart_does_not_bring_back_the_discarded_prediction(shots, monkeypatch):
    stop_in_the_second_pass(monkeypatch)
    first = set(Path("out.sgy.prediction").glob("*.npy"))
    monkeypatch.setattr(scratch, "discard_earlier", lambda *_: None)  # killed before that
    monkeypatch.setattr(ScratchFolder, "require", lambda self, _: sys.exit(7 + len(self.keys())))
    cli(*PREDICT, "--restart", status=7)
    cli(*PREDICT, status=7)
    assert first and first <= set(Path("out.sgy.prediction").glob("*.npy"))


@pytest.mark.parametrize("place", ["beside", "link", "scratch"])
def test_only_our_own_files_are_removed(tmp_path, place):
    target, folder = tmp_path / "out.sgy", tmp_path / "out.sgy.prediction"
    real = folder if place == "beside" else tmp_path / "elsewhere"
    real.mkdir()
    if place == "link":
        folder.symlink_to(real)
    named = real if place == "scratch" else None
    (real / "done_1.npy").write_text("mine")

    def begin(output, restart=False):
        with closing(Journal(journal_name(output), {}, restart)) as journal:
            scratch.discard_earlier(output, journal, restart)
            return None if restart else ScratchFolder(output, named or folder, journal)

    ours, theirs = begin(target), begin(tmp_path / "other.sgy")
    ours["power"], theirs["power"] = np.array(1), np.array(2)
    begin(target, restart=True)
    assert "power" not in ours and theirs["power"] == 2
    theirs.remove()
    assert [file.name for file in real.iterdir()] == ["done_1.npy"]


def test_a_folder_of_version_1_is_kept_until_a_restart(shots):
    Path("out.sgy.prediction").mkdir()
    names = "gpu-radon-format.txt", "done_1.npy", "data_D_0.5_-1.npy", "2_band40_0_3.npy", "a.npy"
    for name in names:
        Path("out.sgy.prediction", name).write_text("1\n")
    assert "another version" in cli(*PREDICT, status=1)
    assert len(list(Path("out.sgy.prediction").iterdir())) == 5
    cli(*PREDICT[:3], "--only", "30:30", "--restart")
    assert [file.name for file in Path("out.sgy.prediction").iterdir()] == ["a.npy"]


def test_a_folder_of_version_2_is_kept_until_a_restart(shots, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(scratch, "VERSION", 2)
        stop_in_the_second_pass(patch)
    folder = Path("out.sgy.prediction")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    said = cli(*PREDICT, status=1)
    assert "another version of gpu-radon, and is left as it is" in said and "--restart" in said
    assert len(before) > 2 and {file: file.read_bytes() for file in folder.iterdir()} == before
    cli(*PREDICT[:3], "--only", "30:30", "--restart")
    assert not folder.exists()


def test_a_version_2_folder_outlives_its_journal(shots):
    (folder := Path("out.sgy.prediction")).mkdir()
    (folder / "gpu-radon-format.txt").write_text("2\n")
    owner = scratch._owner(Path("out.sgy"))
    (old := folder / f"gpu-radon-{owner}0123abcd-done_1.npy").write_text("hours of work")
    assert "is left as it is" in cli(*PREDICT, status=1)
    assert old.exists()
    cli(*PREDICT[:3], "--only", "30:30", "--restart")
    assert not folder.exists()


def test_a_thin_cmp_loses_its_predicted_multiples(unbroken):
    line, found = flat(), traces(unbroken[0] / "out.sgy")["samples"]
    thin = (np.bincount(line.cdps)[line.cdps] < 6) & (line.sources > 1400)
    assert gain(line, found, thin & inner(line) | thin & (line.sources < 1650)) > 5

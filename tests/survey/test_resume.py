"""Interrupted runs, and runs on workers, give the bytes of one unbroken run."""

import errno
import os
import platform
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, listing, python, records

import gpu_radon as gr
from gpu_radon.io.segy.output import TraceWriter
from gpu_radon.io.segy.places import Places, UnseenError
from gpu_radon.survey.resume import store
from gpu_radon.survey.resume.journal import Journal
from gpu_radon.survey.running import cluster

FULL = *DEMULTIPLE, "--multiples", "m.sgy", "--backend", "numba", "--no-group"
SIGNAL_MIDWAY = """
import os, signal, sys
from gpu_radon.commands.cli import main
from gpu_radon.survey.resume.store import Store
signal.signal(signal.SIGINT, signal.default_int_handler)
os.setsid()
add = Store.add
def adding(self, entries):
    if entries[0].gather == 5:  # it is written, and the workers are writing the next ones
        os.killpg(0, int(sys.argv[1]))  # as a terminal does: the workers get it too
    return add(self, entries)
Store.add = adding
main(sys.argv[2:])
"""


def results():
    return [Path(name).read_bytes() for name in ("out.sgy", "m.sgy")]


@pytest.fixture
def expected(line):
    cli(*FULL)
    found = results()
    os.remove("out.sgy"), os.remove("m.sgy")
    return found


def in_sixth_gather(places, *_):
    return places.mark.path.name == "m.sgy.partial" and places.starts[0] > 3600 + 4.5 * 24 * 1840


def fill_the_disk(monkeypatch, owner=Places, name="write", when=in_sixth_gather, flags=()):
    method = getattr(owner, name)

    def failing(*arguments):
        if when(*arguments):
            raise OSError(errno.ENOSPC, "No space left on device")
        return method(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, failing)
        assert "No space left on device; mend that" in cli(*FULL, *flags, status=1)
    assert "out.sgy" not in listing()


@pytest.mark.parametrize(
    ("number", "status", "flags"),
    [
        (signal.SIGINT, 130, []),
        pytest.param(signal.SIGINT, 130, ["--workers=2"], marks=pytest.mark.slow),
        pytest.param(signal.SIGKILL, -9, ["--workers=2"], marks=pytest.mark.slow),
    ],
)
def test_resuming_after_a_signal(expected, number, status, flags):
    done = python("-c", SIGNAL_MIDWAY, int(number), *FULL, *flags, cwd=".")
    assert done.returncode == status and "Traceback" not in done.stderr
    assert "out.sgy" not in listing() and "m.sgy" not in listing()
    assert "from the interrupted run: 5" in cli(*FULL)
    assert results() == expected and listing() == ["in.sgy", "m.sgy", "out.sgy", "v.csv"]


def test_a_full_disk_and_a_damaged_partial_file(expected, monkeypatch):
    fill_the_disk(monkeypatch)
    with open("out.sgy.partial", "r+b") as file:
        file.seek(3600 + 30 * 1840 + 1000)
        file.write(b"junk")
    assert "from the interrupted run: 4" in cli(*FULL) and results() == expected


@pytest.mark.slow
def test_an_interruption_between_the_final_renames(expected, monkeypatch):
    fill_the_disk(
        monkeypatch, TraceWriter, "publish", lambda w: w.path.name == "out.sgy", ("--qc", "qc")
    )
    page = Path("qc/index.html").read_text()
    assert "from the interrupted run: 12" in cli(*FULL, "--qc", "qc") and results() == expected
    assert Path("qc/index.html").read_text().split("</ul>")[1] == page.split("</ul>")[1]


def test_changed_options_picks_or_samples_are_noticed(expected, monkeypatch):
    fill_the_disk(monkeypatch)
    assert "differs in: start;" in cli(*FULL, "--start", 1, status=1)
    Path("w.csv").write_text("1 1500\n2 2000")
    assert "differs in: velocity;" in cli(*FULL, "--velocity", "w.csv", status=1)
    records("in.sgy")["samples"][30, 300] *= 2
    assert "cdp 2 of in.sgy has changed" in cli(*FULL, status=1)
    records("in.sgy")["samples"][30, 300] /= 2
    assert "interrupted" not in cli(*FULL, "--restart") and results() == expected


def test_the_journal_is_locked_and_versioned(line, monkeypatch):
    fill_the_disk(monkeypatch)
    with closing(sqlite3.connect("out.sgy.resume")) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert "another run" in cli(*FULL, status=1)
        assert other.execute("PRAGMA user_version").fetchone() == (4,)
        other.executescript("PRAGMA user_version=5")
    assert "newer gpu-radon" in cli(*FULL, status=1)


def test_the_journal_takes_any_numpy_value(tmp_path):
    values = [np.True_, np.int16(3), np.float32(0.5), np.str_("a"), np.arange(2)]
    with closing(Journal(tmp_path / "j", {"fold": np.int64(6)}, False)) as journal:
        journal.note("values", values)
        assert journal.recall("values") == [True, 3, 0.5, "a", [0, 1]]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_journal_of_an_earlier_release_is_explained_and_left_intact(line, version):
    with closing(sqlite3.connect("out.sgy.resume")) as old:
        old.executescript(
            """CREATE TABLE notes (name PRIMARY KEY, value);
            INSERT INTO notes VALUES ('job', '{"gpu-radon version": "0.1.0"}');
            CREATE TABLE gathers (gather INTEGER PRIMARY KEY, checksum, status, bad_traces, message,
                misfit, removed, stacks, gathers_picture, semblance_picture);
            PRAGMA user_version="""
            + str(version)
        )
    Path("out.sgy.partial").write_bytes(b"half a line")
    before = {name: Path(name).read_bytes() for name in listing()}
    assert f"is from gpu-radon 0.{version}" in cli(*FULL, status=1)
    assert {name: Path(name).read_bytes() for name in listing()} == before
    assert "processed: 12" in cli(*FULL, "--restart")


@pytest.mark.parametrize("other", ["is missing", "is another file"])
def test_workers_that_cannot_see_the_files_are_sent_the_traces(expected, monkeypatch, other):
    opened, tried = Places.opened, []

    def elsewhere(self, mode):
        path = Path("nowhere" if other == "is missing" else "v.csv")
        tried.append(mode)
        return opened(self._replace(mark=self.mark._replace(path=path)), mode)

    picks = Path("v.csv").read_bytes()
    monkeypatch.setattr(Places, "opened", elsewhere)
    cli(*FULL)
    assert tried and results() == expected and Path("v.csv").read_bytes() == picks


def test_a_worker_of_a_dead_run_cannot_write_into_the_next(line):
    with gr.open_gathers("in.sgy") as source:
        traces = np.arange(24)
        dead = TraceWriter(Path("out.sgy"), source, traces, fresh=True)
        late, stored = dead.places(traces), source.reader.records(0)
        with late.opened("r+b") as still_open:
            live = TraceWriter(Path("out.sgy"), source, traces, fresh=True)
            late.write(still_open, stored)
        with pytest.raises(UnseenError), late.opened("r+b"):
            pass
        assert not live.read(0)["samples"].any()
        dead.close(), live.close()


@pytest.mark.slow
def test_a_script_that_starts_workers_on_import_is_told_the_cure(line):
    call = "gr.demultiple_file('in.sgy', 'out.sgy', 'v.csv', backend='numba', workers=1)"
    Path("script.py").write_text(f"import gpu_radon as gr\n{call}\n")
    done = python("script.py", cwd=".")
    assert '__name__ == "__main__"' in done.stderr.splitlines()[-1]
    assert not Path("out.sgy").exists()


@pytest.mark.slow
def test_a_real_scheduler_that_loses_a_worker(expected, monkeypatch):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, env={"NUMBA_NUM_THREADS": "1"}, **local) as own,
        Client(own) as client,
    ):
        victims, add = list(client.run(os.getpid).values()), store.Store.add

        def killing(self, entries):
            if entries[0].gather == 0:
                os.kill(victims.pop(), signal.SIGKILL)
            add(self, entries)

        monkeypatch.setattr(store.Store, "add", killing)
        options = {"multiples": "m.sgy", "backend": "numba", "scheduler": own.scheduler_address}
        options["group"] = False
        assert gr.demultiple_file("in.sgy", "out.sgy", "v.csv", **options).processed == 12
        assert len(victims) == 1 and results() == expected
        assert client.submit(abs, -1).result() == 1  # the user's cluster is left running


def test_each_local_worker_gets_a_gpu_and_a_share_of_the_cores(sim, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "7")
    found = cluster.worker_environments(3, "auto")
    assert [env["CUDA_VISIBLE_DEVICES"] for env in found] == ["3", "5", "3"]
    assert cluster.worker_environments(3, "numba") == [{"NUMBA_NUM_THREADS": "2"}] * 3


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="concerns glibc's allocator")
def test_freed_arrays_are_reused_although_dasks_setting_returns_them():
    code = """
import resource, numpy
from gpu_radon.core.allocator import reusing_memory
def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(200):
        numpy.ones(2**17)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
print(faults(), reusing_memory(faults))
"""
    plain, ours = map(int, python("-c", code, MALLOC_TRIM_THRESHOLD_="65536").stdout.split())
    assert ours < plain / 20


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_large_batch_goes_to_a_worker_without_a_warning():
    from gpu_radon.survey.running.cluster import open_pool

    batch = np.random.default_rng(0).standard_normal(2**21)
    with open_pool(1, None, "numba") as pool:
        assert pool.submit(np.sum, batch).result() == pytest.approx(batch.sum())

"""Containers' limits, and file systems without locks."""

import errno
import fcntl

import pytest
from helpers import DEMULTIPLE, cli

from gpu_radon.core import limits, threads
from gpu_radon.core.arrays import require_memory

NESTED = {
    "self": "0::/job/step",
    "job/cpu.max": "50000 100000",
    "job/step/cpu.max": "max 100000",
    "job/memory.max": "300000000",
    "job/memory.current": "250000000",
    "job/memory.stat": "anon 1\ninactive_file 50000000\n",
    "job/step/memory.max": "max",
}
VERSION_1 = {
    "self": "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc\n",
    "cpu,cpuacct/cpu.cfs_quota_us": "100000",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "200000000",
    "memory/memory.usage_in_bytes": "100000000",
}
UNLIMITED = VERSION_1 | {
    "cpu,cpuacct/cpu.cfs_quota_us": "-1",
    "memory/memory.limit_in_bytes": "9223372036854771712",
}


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def mock(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        limits.cpu_quota.cache_clear()

    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(limits, "_MOUNT", tmp_path)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 64)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    yield mock
    limits.cpu_quota.cache_clear()


@pytest.mark.parametrize("files", [NESTED, VERSION_1])
def test_a_containers_limits_set_the_threads_and_the_memory(cgroups, monkeypatch, files):
    cgroups(files)
    assert (threads.count(), limits.free_memory()) == (1, 10**8)
    with pytest.raises(MemoryError, match=r"0\.1 GB of memory are free"):
        require_memory(2e8, "this")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert threads.count() == 3


@pytest.mark.parametrize("files", [{}, UNLIMITED])
def test_without_limits_the_machine_counts(cgroups, files):
    cgroups(files)
    assert threads.count() == 64 and 10**8 < limits.free_memory() < 10**15


def test_a_run_works_without_locks_and_says_so(line, monkeypatch):
    def refusing(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", refusing)
    assert "has no locks" in cli("nmo", *DEMULTIPLE[1:])

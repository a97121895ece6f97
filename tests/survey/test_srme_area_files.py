"""`--srme` on a 3-D survey's file."""

import errno
from pathlib import Path

import numpy as np
import pytest
from areas import gain, inner, streamers
from helpers import cli, listing

from gpu_radon.io.segy.headers import field
from gpu_radon.multiples.srme.area import bounces
from gpu_radon.survey.resume.scratch import ScratchFolder

PREDICT = "demultiple", "in.sgy", "out.sgy", "--srme", "--recorded-gain", 0, "--backend", "numba"
RECORD = np.dtype([("header", "u1", 240), ("samples", ">f4", 220)])


def traces(path):
    return np.fromfile(path, RECORD, offset=3600)


@pytest.fixture
def survey(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = streamers(*getattr(request, "param", ()), heading=30, both_ways=True)
    survey.write_segy("in.sgy")
    return survey


def middle_bins(survey):
    """The option that chooses some, and their traces."""
    cdps = field(traces("in.sgy")["header"], "cdp", ">")
    middle = int(np.quantile(cdps[inner(survey)], 0.5, method="lower"))
    return ("--key", "cdp", "--only", f"{middle - 3}:{middle + 3}"), abs(cdps - middle) <= 3


def test_only_some_bins(survey, monkeypatch):
    monkeypatch.setattr("gpu_radon.multiples.srme.prediction._PASSES", 2)
    option, own = middle_bins(survey)
    assert "predicted in 3-D, within 180 of the offsets" in cli(
        *PREDICT, *option, "--aperture", 180
    )
    written = traces("out.sgy")
    assert (written["header"] == traces("in.sgy")["header"][own]).all()
    multiples = survey.data.copy()
    multiples[own] -= written["samples"]
    assert gain(survey, multiples, own) > 8


@pytest.mark.slow
def test_a_whole_survey(survey):
    assert "predicted in 3-D" in cli(*PREDICT)
    assert gain(survey, survey.data - traces("out.sgy")["samples"]) > 10


@pytest.mark.parametrize("survey", [(200, 2, 8, 2)], indirect=True)
@pytest.mark.parametrize("stop", ["2_terms", pytest.param("2_P", marks=pytest.mark.slow)])
def test_a_stopped_run_goes_on_to_the_same_bytes(survey, stop, monkeypatch):
    monkeypatch.setattr("gpu_radon.multiples.srme.prediction._PASSES", 2)
    command = *PREDICT, *middle_bins(survey)[0]
    cli(*command)
    unbroken = Path("out.sgy").read_bytes()
    for made in Path().glob("out.sgy*"):
        made.unlink()
    put = ScratchFolder.__setitem__

    def failing(self, name, array):
        if name.startswith(stop) and any(key.startswith("2_") for key in self.keys()):
            raise OSError(errno.ENOSPC, "No space left on device")
        put(self, name, array)

    with monkeypatch.context() as patch:
        patch.setattr(ScratchFolder, "__setitem__", failing)
        assert "No space left on device" in cli(*command, status=1)
    pairs, multiply = [], bounces.multiply
    monkeypatch.setattr(bounces, "multiply", lambda *a: pairs.append(a[-1]) or multiply(*a))
    cli(*command)
    assert Path("out.sgy").read_bytes() == unbroken and "out.sgy.prediction" not in listing()
    assert [("D", "D")] not in pairs and bool(pairs) == (stop == "2_P")

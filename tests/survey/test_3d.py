"""3-D files need no options: their keys, components, bins, picks and maps."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, read_all

import gpu_radon as gr
from gpu_radon.io.gathers import open_gathers
from gpu_radon.survey.planning import velocities
from gpu_radon.survey.qc import stacks
from gpu_radon.synthetic import marine_survey
from gpu_radon.synthetic.segy import write_traces

FOLD = 12
INLINE, CROSSLINE = np.repeat(np.divmod(np.arange(20), 5), FOLD, axis=1)
OFFSETS = np.tile(100.0 * np.arange(1, FOLD + 1), 20)
NUMBERED = 1 + 5 * INLINE + CROSSLINE


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(reading=None, keep=slice(None), **headers):
    columns = {
        n: np.broadcast_to(v, OFFSETS.shape)[keep]
        for n, v in {"offset": OFFSETS, **headers}.items()
    }
    Path("in.sgy").unlink(missing_ok=True)
    write_traces(
        "in.sgy", 0.004 * np.arange(500), np.ones((columns["offset"].size, 500), "f4"), columns
    )
    return open_gathers("in.sgy", **reading or {})


def ends(azimuth=90):
    """Bins of 25 along the inlines and 50 across them, with every azimuth."""
    midpoints = (25 * CROSSLINE + 50j * INLINE) * np.exp(1j * np.radians(90 - azimuth)) + 4e5 + 6e6j
    halves = OFFSETS / 2 * np.exp(1j * np.arange(OFFSETS.size))
    s, g = 100 * (midpoints - halves), 100 * (midpoints + halves)
    return {"sx": s.real, "sy": s.imag, "gx": g.real, "gy": g.imag, "scalco": -100}


@pytest.mark.parametrize(
    "headers, key",
    [
        ({"cdp": 1 + CROSSLINE, "iline": 7 + INLINE, "xline": 1 + CROSSLINE}, "iline,xline"),
        ({"iline": 7 + INLINE, "xline": 1 + CROSSLINE}, "iline,xline"),
        ({"cdp": 1 + CROSSLINE, "iline": 7 + INLINE}, "iline,cdp"),
        ({"cdp": 1 + CROSSLINE, "fldr": 7 + INLINE, **ends()}, "fldr,cdp"),
        ({"cdp": NUMBERED, "iline": 7 + INLINE, "xline": 1 + CROSSLINE}, "cdp"),
        ({"cdp": NUMBERED, "iline": OFFSETS, "xline": 1 + CROSSLINE}, "cdp"),
        ({"cdp": NUMBERED, "fldr": 1 + np.arange(OFFSETS.size) % 2, **ends()}, "cdp"),
    ],
)
def test_the_key_is_chosen_and_named(headers, key):
    with opened(**headers) as file:
        assert ",".join(file.key) == key and len(file) == 20
        assert any(key in note for note in file.notes) == (key != "cdp")


def test_a_named_key_is_obeyed():
    with opened({"key": "cdp"}, cdp=1 + CROSSLINE, iline=7 + INLINE, xline=1 + CROSSLINE) as file:
        assert len(file) == 5


def test_components_are_kept_apart_and_dead_traces_join_the_first():
    opened(cdp=NUMBERED).close()
    raw = np.fromfile("in.sgy", "u1")
    raw[3600:].reshape(OFFSETS.size, -1)[:, 29] = np.tile([11, 12] * 5 + [2, 12], 20)
    raw.tofile("in.sgy")
    with open_gathers("in.sgy") as file:
        assert [(g.key, len(g.data)) for g in file[:3]] == [
            ((1, 11), 6),
            ((1, 12), 6),
            ((2, 11), 6),
        ]
        assert "components" in " ".join(file.notes) and file.reader.index.map is None


@pytest.mark.parametrize("azimuth", [90, 35])
@pytest.mark.parametrize("stated", [False, True])
def test_a_grid_bins_the_midpoints(azimuth, stated):
    grid = (25, 50, azimuth, 4e5, 6e6) if stated else (25, 50)
    with opened({"bin": grid}, keep=INLINE < 2, **ends(azimuth)) as file:
        assert [g.key for g in file] == [(i, x) for i in (1, 2) for x in range(1, 6)]
        assert set(file.reader.index.folds) == {FOLD}
        found = np.hypot(*file[0].vectors.T), np.arctan2(*file[0].vectors.T[::-1])
        np.testing.assert_allclose(
            found[0] * np.exp(1j * found[1]),
            (OFFSETS * np.exp(1j * np.arange(240)))[:FOLD],
            atol=0.1,
        )
    assert "gathers: 10" in re.sub(r"\s+", " ", cli("info", "in.sgy", "--bin", "25x50"))


def table(places, crosslines, key=("cdp",)):
    functions = [(np.array([0.0]), np.array([1500.0 + 100 * x])) for x in crosslines]
    return gr.VelocityTable(np.array(places), functions, "m", key=key)


def looked_up(picks, file):
    at = velocities.by_gather(velocities.for_file(picks, file)[0], file)
    return np.array([(at(n)[1][0] - 1500) / 100 for n in range(len(file))]).round(3)


@pytest.mark.parametrize(
    "keep", [slice(None), (INLINE == 1) | (INLINE == 2)], ids=["whole", "part"]
)
@pytest.mark.parametrize("headers", [{"iline": 7 + INLINE, "xline": 1 + CROSSLINE}, ends(35)])
def test_picks_by_cdp_are_interpolated_over_the_map(headers, keep):
    picks = table([*range(1, 6), *range(16, 21)], [*range(5)] * 2)
    with opened(keep=keep, cdp=NUMBERED, **headers) as file:
        np.testing.assert_allclose(
            looked_up(picks, file), np.resize(range(5), len(file)), atol=0.01
        )


def test_a_crooked_line_is_no_map():
    bend = 300 * np.exp(0.1j * NUMBERED) + 4e5 + 6e6j
    with opened(cdp=NUMBERED, cdpx=bend.real, cdpy=bend.imag) as file:
        assert file.reader.index.map is None


@pytest.mark.parametrize("key", ["fldr,cdp", "cdp,fldr"])
def test_a_key_of_two_headers_is_the_lines_of_the_picks(key):
    picks = table(
        [(i, x) for i in (7, 10) for x in range(1, 6)], [*range(5)] * 2, ("iline", "xline")
    )
    with opened({"key": key}, fldr=7 + INLINE, cdp=1 + CROSSLINE) as file:
        wanted = file.reader.index.keys[:, key.split(",").index("cdp")] - 1
        np.testing.assert_allclose(looked_up(picks, file), wanted, atol=0.01)


def test_a_survey_is_cleaned_with_no_options_and_mapped():
    bins = marine_survey(2, 2, 50, 450, floor_dip=0, bed_dip=0, fractures=0.2, farthest=2000)
    gr.synthetic.write_segy("survey.sgy", bins)
    cli("demultiple", "survey.sgy", "out.sgy", "--qc", "qc", "--qc-at", "1")
    for g, found in zip(bins, read_all("out.sgy"), strict=True):
        assert g.score(found.data) > g.score(g.data) + 12
    page = Path("qc/index.html").read_text()
    for part in (
        "Maps of the survey",
        "Stacks at iline 1",
        "Stacks at xline 1",
        "offset and azimuth",
    ):
        assert part in page


def test_the_stack_follows_the_ellipse():
    t, x, azimuths = 0.004 * np.arange(400), np.linspace(500, 1500, 36), 50.0 * np.arange(36)
    factors = 1 - 0.3 * np.cos(np.radians(azimuths - 20)) ** 2
    data = gr.synthetic.events(t, [np.sqrt(1 + x**2 * factors / 2000**2)])
    velocity = [0], [2000 / np.average(factors, weights=x**4) ** 0.5]
    gather = gr.Gather(data, t, x, 1, np.zeros((36, 2)), azimuths)
    trend = gr.stages.analyse(gr.stages.prepare(data, t, x, azimuths=azimuths))
    both = dict.fromkeys(["primary_ellipse", "multiple_ellipse"], ([0], 0.3, 20))
    ellipses = trend.replace(velocity=velocity, **both).ellipses
    pairs = [stacks.Pair(gather, data, velocity, e) for e in (None, ellipses)]
    blind, seen = (one[0, 250] for one in stacks.of_batch(pairs, "numba"))
    assert blind < 0.4 and seen > 0.85

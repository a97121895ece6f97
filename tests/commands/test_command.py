"""`gpu-radon demultiple` and `demo`, as a processor would use them."""

import os
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, listing, read_all, records
from matplotlib.image import imread

import gpu_radon as gr
from gpu_radon.io.segy.headers import field
from gpu_radon.survey import radon_task


def header(name, path="in.sgy"):
    return field(records(path)["header"], name, ">")


def test_a_line_is_cleaned_and_keeps_every_header_byte(backend, line):
    records("in.sgy")["header"][:, 216:] = np.random.default_rng(0).integers(0, 256, (288, 24))
    only = 2 if backend.name == "numpy" else 12
    cli(*DEMULTIPLE, "--multiples", "m.sgy", "--backend", backend.name, "--only", f"1:{only}")
    source, out, removed = map(records, ("in.sgy", "out.sgy", "m.sgy"))
    assert Path("out.sgy").read_bytes()[:3600] == Path("in.sgy").read_bytes()[:3600]
    assert (out["header"] == source["header"][: 24 * only]).all() and len(out) == 24 * only
    assert (removed["header"] == out["header"]).all()
    total = out["samples"] + removed["samples"]
    np.testing.assert_allclose(total, source["samples"][: 24 * only], atol=1e-6)
    assert min(g.score(o.data) for g, o in zip(line, read_all("out.sgy"), strict=False)) > 11
    assert listing() == ["in.sgy", "m.sgy", "out.sgy", "v.csv"]


def test_shot_order_and_su_give_the_same_traces(line):
    gr.demultiple_file("in.sgy", "sorted.sgy", "v.csv")
    order = np.random.default_rng(0).permutation(288)
    Path("in.su").write_bytes(records("in.sgy")[order].tobytes())
    assert gr.demultiple_file("in.su", "out.su", "v.csv").processed == 12
    assert Path("out.su").read_bytes() == records("sorted.sgy")[order].tobytes()


def test_low_fold_nan_and_dead_traces_pass_unchanged(backend, line):
    header("cdp")[:3] = 0
    header("trid")[30] = 2
    records("in.sgy")["samples"][[26, 27], 200] = np.nan, np.inf
    text = cli(*DEMULTIPLE, "--only", "0:2", "--backend", backend.name, "--multiples", "m.sgy")
    assert "low a fold, copied unchanged: 1" in text and "infinity, copied unchanged: 2" in text
    same = [
        a.tobytes() == b.tobytes()
        for a, b in zip(records("in.sgy"), records("out.sgy"), strict=False)
    ]
    assert np.flatnonzero(same).tolist() == [0, 1, 2, 26, 27, 30]
    assert not records("m.sgy")["samples"][np.flatnonzero(same)].any()


def test_a_failing_gather_is_named_and_the_rest_is_done(line, monkeypatch):
    process = radon_task.RadonTask.__call__

    def failing(task, items, backend):
        if any(item.gather.key == 5 for item in items):
            raise ZeroDivisionError
        return process(task, items, backend)

    monkeypatch.setattr(radon_task.RadonTask, "__call__", failing)
    assert "FAILED, copied unchanged: cdp 5: ZeroDivisionError" in cli(*DEMULTIPLE, status=3)
    unchanged = [(g.data == o.data).all() for g, o in zip(line, read_all("out.sgy"), strict=True)]
    assert np.flatnonzero(unchanged).tolist() == [4]


@pytest.mark.slow
def test_a_full_gpu_shrinks_the_batch(line, sim, monkeypatch):
    monkeypatch.setattr(sim._sim, "memory", 400_000)  # less than the twelve gathers take
    summary = gr.demultiple_file("in.sgy", "out.sgy", "v.csv")
    assert summary.processed == 12 and any("memory was short" in note for note in summary.notes)
    assert min(g.score(o.data) for g, o in zip(line, read_all("out.sgy"), strict=True)) > 11


def test_feet_and_metres(line):
    table = gr.read_velocity("v.csv")
    feet = [(t, v / 0.3048) for t, v in table.functions]
    Path("v.csv").write_text(gr.VelocityTable(table.cdps, feet, "ft").to_csv())
    assert "converted from ft/s to m/s" in cli(*DEMULTIPLE, "--only", "1:1")
    assert line[0].score(read_all("out.sgy")[0].data) > 11
    Path("v.csv").write_text(gr.VelocityTable(table.cdps, feet).to_csv())
    assert "do not look like m/s" in cli(*DEMULTIPLE, "--overwrite", status=1)
    header("offset")[:] = header("offset") / 0.3048
    Path("in.su").write_bytes(records("in.sgy").tobytes())
    with pytest.raises(gr.InputError, match="may be in feet"):
        gr.demultiple_file("in.su", "out.su", table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.sgy in.sgy --overwrite", "also an input"),
        ("in.sgy link.sgy --overwrite", "also an input"),
        ("in.sgy v.csv --overwrite", "also an input"),
        ("in.sgy out.sgy --multiples out.sgy", "another output"),
        ("in.sgy old.sgy", "pass --overwrite"),
        ("in.sgy out.sgy --multiples old.sgy", "pass --overwrite"),
        ("in.sgy nowhere/out.sgy", "no folder"),
        ("in.sgy out.sgy --qc old.sgy/qc", "cannot be a folder"),
        ("old.sgy out.sgy", "neither SEG-Y"),
        ("missing.sgy out.sgy", "No such file"),
        ("in.sgy out.sgy --velocity in.sgy", "which are no velocities"),
        ("in.sgy out.sgy --offset-header sx", "every offset"),
        ("in.sgy out.sgy --only 50:60", "cdp runs 1 to 12"),
        ("in.sgy out.sgy --band 200:300", "Nyquist"),
        ("in.sgy out.sgy --mute-moveout 0.2:0.1", "end after it starts"),
        ("in.sgy out.sgy --workers 0", "at least 1"),
        ("in.sgy out.sgy --workers 2 --scheduler x", "not both"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(line, arguments, message):
    os.link("in.sgy", "link.sgy")
    Path("old.sgy").write_text("precious")
    before = {name: Path(name).read_bytes() for name in listing()}
    text = cli("demultiple", "--velocity", "v.csv", "--no-progress", *arguments.split(), status=1)
    assert message in text and len(text.splitlines()) == 1
    assert {name: Path(name).read_bytes() for name in listing()} == before


def test_the_qc_page_stands_alone_and_keeps_names_as_text(line):
    name = "<img src=x onerror=alert(1)>$_$.sgy"
    Path("in.sgy").rename(name)
    cli("demultiple", name, *DEMULTIPLE[2:], "--qc", "qc", "--qc-at", 4, "--gain", 0.25)
    tags, words = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed(Path("qc/index.html").read_text())
    sources = [a.get("src") or a.get("href") for _, a in tags if {"src", "href"} & set(a)]
    assert len(sources) == 5 and all(s.startswith("data:image/png") for s in sources)
    assert any(name in text for text in words) and words[words.index("gain") + 1] == "0.25"
    assert imread("qc/cdp_4.png").std() > 0.1


@pytest.mark.slow
def test_the_demo_says_where_its_picture_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gpu-radon-demo").mkdir()
    text = cli("demo")
    before, after = map(float, re.findall(r"(-?[\d.]+) dB", text))
    picture = Path(re.search(r"Picture: (.*)", text)[1])
    assert before < 0 < 20 < after and picture.is_file() and picture.parts[0] == "gpu-radon-demo-2"
    assert "exists" in cli("demo", "gpu-radon-demo-2", status=1)


def test_a_single_stack_trace_is_drawn():
    ax = gr.plot.gather(np.ones((1, 9)), np.arange(9), [807])
    assert ax.get_xlim() == (806.5, 807.5)

"""Files and velocities as users of other tools have met them."""

import bz2
import gzip
import io
import lzma
import multiprocessing
import pickle
import struct
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, RECORD, cli, read_all, records

import gpu_radon as gr
from gpu_radon.io.segy.headers import field

shared = None


def is_right(number):
    return np.array_equal(shared[0][number % 12].data, shared[1][number % 12])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_open_file_serves_forks_threads_and_pickles(line, monkeypatch):
    with gr.open_gathers("in.sgy") as file:
        monkeypatch.setitem(globals(), "shared", (file, [g.data.astype("f4") for g in line]))
        with multiprocessing.get_context("fork").Pool(3) as pool:
            assert all(pool.map(is_right, range(600), 1))
        with ThreadPoolExecutor(3) as threads:
            assert all(threads.map(is_right, range(300)))
        stored = pickle.dumps(file)
    with pytest.raises(gr.InputError, match="is closed"):
        file[0]
    path = Path("in.sgy").absolute()
    monkeypatch.chdir("..")
    with pickle.loads(stored) as again:
        assert np.array_equal(again[3].data, shared[1][3])
    path.write_bytes(path.read_bytes()[: -RECORD.itemsize])
    with pytest.raises(gr.InputError, match="has changed"):
        pickle.loads(stored)


def extend(values):
    """in.sgy as revision 2, with doubles at these bytes of the first extension."""
    head, old = bytearray(Path("in.sgy").read_bytes()[:3600]), np.array(records("in.sgy"))
    struct.pack_into(">I", head, 3296, 0x01020304)
    struct.pack_into(">2B2hi", head, 3500, 2, 0, 1, 0, 1)
    new = np.zeros(len(old), [("header", "u1", 480), ("samples", ">f4", 400)])
    new["header"][:, :240], new["samples"] = old["header"], old["samples"]
    new["header"][:, 472:] = list(b"SEG00001")
    for byte, column in values.items():
        new["header"][:, 239 + byte : 247 + byte] = column.astype(">f8")[:, None].view("u1")
    Path("in.sgy").write_bytes(head + new.tobytes())


@pytest.mark.parametrize("by", ["offset", "coordinates"])
def test_the_first_extension_overrides_offsets_and_coordinates(line, by):
    x = np.tile(line[0].offsets + 0.375, 12)
    field(records("in.sgy")["header"], "scalco", ">")[:] = -10
    extend({129: x, 97: 6e5 - x / 2, 113: 6e5 + x / 2, 81: 0 * x + 280.5})
    gather = read_all("in.sgy", offset_header=by)[0]
    assert (
        np.allclose(abs(gather.offsets), x[:24], atol=1e-6) and gather.water_depths[0, 0] == 280.5
    )
    cli("stack", "in.sgy", "stack.sgy")
    assert read_all("stack.sgy", offset_header="37")[0].offsets[0] == 0


@pytest.mark.parametrize(
    ("kind", "values", "words"),
    [
        ("37:f4", lambda x: x, "--offset-header 37:f4"),
        ("offset", lambda x: x // 60 + 1, "classes"),
        ("offset", lambda x: x / 0.3048, "header is in feet"),
        ("offset", lambda x: 10 * x, "--offset-scale 0.1"),
    ],
)
def test_offsets_that_are_no_lengths_in_the_unit_are_named(line, kind, values, words):
    headers, x = records("in.sgy")["header"], np.tile(line[0].offsets, 12)
    for name, column in {"scalco": 1, "sx": 0 * x, "gx": x * ("class" not in words)}.items():
        field(headers, name, ">")[:] = column
    field(headers, kind, ">")[:] = values(x)
    assert words in cli("info", "in.sgy")
    assert words in cli(*DEMULTIPLE, "--only", "1:1", status=int("f4" in kind))


@pytest.mark.parametrize("flagged", [True, False])
def test_padding_with_blank_headers_is_no_gather(line, flagged):
    head, old = Path("in.sgy").read_bytes()[:3600], np.array(records("in.sgy")).reshape(12, 24)
    padding = np.zeros((12, 12), RECORD)
    field(padding.reshape(-1)["header"], "trid", ">")[:] = 2 * flagged
    Path("in.sgy").write_bytes(head + np.hstack([old, padding]).astype(RECORD).tobytes())
    assert [(g.key, len(g.data)) for g in read_all("in.sgy")] == [(n, 36) for n in range(1, 13)]
    cli("demultiple", "in.sgy", "out.sgy", "--only", "1:4")
    assert line[0].score(read_all("out.sgy")[0].data[:24]) > line[0].score(line[0].data) + 15


def as_tar(raw):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        (entry := tarfile.TarInfo("in.sgy")).size = len(raw)
        archive.addfile(entry, io.BytesIO(raw))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("pack", "words"),
    [
        (gzip.compress, "gzip"),
        (bz2.compress, "bzip2"),
        (lzma.compress, "xz"),
        (as_tar, "tar archive"),
        (lambda raw: raw + raw, "several files joined"),
        (lambda raw: raw + raw[: 3600 + RECORD.itemsize], "several files joined"),
    ],
)
def test_packed_and_joined_files_are_named(line, pack, words):
    Path("in.sgy").write_bytes(pack(Path("in.sgy").read_bytes()))
    for flags in (), ("--whole-traces",):
        assert words in cli("info", "in.sgy", *flags, status=1)


def read(tmp_path, text):
    (tmp_path / "v.txt").write_text(text)
    table = gr.read_velocity(tmp_path / "v.txt")
    places = [tuple(place) if np.ndim(place) else place for place in table.cdps.tolist()]
    return {place: v.tolist() for place, (_, v) in zip(places, table.functions, strict=True)}


TWO = {100: [1480, 1820], 200: [1490]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# CDP 100\n0.6 1480\n1.5 1820 # copied from CDP 150\n# CDP 200\n0.7 1490", TWO),
        ("# CDP 100\n0.6 1480\n1.5 1820 # CDP 150\n# CDP 200\n0.7 1490", TWO),
        ("CDP 100\n0.6 1480\n# CDP 150 is clearer\n1.5 1820\nCDP 200\n0.7 1490", TWO),
        ("CDP 100\n# as at CDP 150\n0.6 1480\n1.5 1820\nCDP 200\n0.7 1490 # like CDP 100", TWO),
        ("# CDP 100 (from CDP 150)\n0.6 1480\n1.5 1820\n# CDP 200 (from CDP 9)\n0.7 1490", TWO),
        ("# picks at CDP 100\n0.6 1480\n1.5 1820\n# picks at CDP 200\n1.7 1490", TWO),
        ("cdp,t,v,semblance\n100,0.6,1480,#DIV/0!\n100,1.5,1820,#N/A\n200,0.7,1490,1", TWO),
        ("#### picks ####\n####\n100 0.6 1480\n100 1.5 1820\n200 0.7 1490", TWO),
        ('cdp,time,velocity\n100,0.6,"1,480"\n100,1.5,"1,820"\n200,0.7,"1,490"', TWO),
        ("VFUNC 100\n0.6 1,480 1.5 1,820\nVFUNC 200\n0.7 1,490", TWO),
        ("x\ty\tt\tv\n451,200\t6,781,000\t0.6\t1,480", {(451200, 6781000): [1480]}),
        ("VFUNC 10 5\n600 1480\nVFUNC 10 25\n600 1490", {(10, 5): [1480], (10, 25): [1490]}),
    ],
)
def test_velocities_are_read_as_they_are_meant(tmp_path, text, expected):
    assert read(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cdp,t,v\n1,0.6,1480\n#REF!,0.7,1490", "line 3 has .* #REF!"),
        ("cdp;t;v\n1;0,6;1480\n#NV;#NV;#NV", "line 3 has .* #NV"),
        ("cdp,t,v\n1,0.6,1480\n1,0.7,#VALUE!", "line 3 has"),
        ("#N/A 0.5 1470\n1 0.6 1480", "line 1 has"),
        ("cdp t v\n1 0.6 1480\n##### 0.7 1490", "line 3 has"),
        ("VFUNC 1\n600 1480\n#N/A 1500", "line 3 has"),
        ("600,1,480\n900,1,820", "thousands"),
        ("cdp,t,v\n1,0.6,1,480", "thousands"),
        ("# see CDP 1\n# and CDP 2\n0.6 1480", "lines 1 and 2 name different places"),
        ("VFUNC 451200 6781000\n600 1480", "name any other location"),
        *(
            (f"cdp,time,{name}\n1,0.6,1480\n1,1.5,2400", "interval velocities")
            for name in "IVEL VDIX DixVel TVint VelocityInt V_ITV Vlayer Layer_velocity".split()
        ),
        ("station,pick,IVEL\n1,0.6,1480\n1,1.5,2400", "interval velocities"),
        ("VelType: INT\nVFUNC 1\n600 1480", "its heading says"),
    ],
)
def test_what_is_ambiguous_is_refused_for_its_cause(tmp_path, text, words):
    with pytest.raises(gr.InputError, match=words):
        read(tmp_path, text)

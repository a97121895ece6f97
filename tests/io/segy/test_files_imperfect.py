"""Files with blank, coarse or false headers, and with too many or too few bytes."""

import errno
import struct
import tempfile

import numpy as np
import pytest
from helpers import cli, read_all

import gpu_radon as gr
from gpu_radon.io.segy import headers, samples

DATA = np.random.default_rng(0).standard_normal((24, 100)).astype("f4")
X = np.tile(100 + 50 * np.arange(6), 4)
N = np.repeat(np.arange(4), 6)


def traces(stored=None, order=">", **fields):
    stored = DATA.astype(order + "f4") if stored is None else stored
    head = np.zeros((len(stored), 240), "u1")
    usual = {"cdp": N + 1, "offset": X, "trid": 1, "ns": stored.shape[1], "dt": 4000}
    for name, values in (usual | fields).items():
        headers.field(head, name, order)[:] = np.resize(np.round(values), len(stored))
    return np.c_[head, stored.view("u1")].tobytes()


def file_header(code=5, spare=b""):
    head = bytearray(b" " * 3200 + bytes(60) + spare.ljust(340, b"\0"))
    struct.pack_into(">h2xh", head, 3220, 100, code)
    return bytes(head)


def ends(midpoints, vectors):
    source, receiver = (100 * (5e5 + 6e6j + midpoints + s * vectors / 2) for s in (-1, 1))
    places = {"sx": source.real, "sy": source.imag, "gx": receiver.real, "gy": receiver.imag}
    return places | {"scalco": -100}


@pytest.fixture
def save(tmp_path):
    def write(*parts):
        (tmp_path / "in").write_bytes(b"".join(parts))
        return tmp_path / "in"

    return write


def data_of(path, **options):
    return np.concatenate([gather.data for gather in read_all(path, **options)])


def copied(path, *flags):
    cli("gain", path, out := path.with_name("out"), "--power", 0, "--overwrite", *flags)
    return out.read_bytes()


@pytest.mark.parametrize("offsets", [X, X + N])
def test_a_blank_cdp_header_is_refused_for_processing(save, offsets):
    path = save(traces(cdp=0, fldr=N, offset=offsets))
    assert "fldr (4 values)" in cli("info", path)
    with pytest.raises(gr.InputError, match=r"--key.*--bin.*fldr"):
        gr.demultiple_file(path, path.with_name("out"))
    assert "--bin" in cli("stack", path, path.with_name("out"), status=1)


@pytest.mark.parametrize("offsets", [25 * np.arange(24), np.abs(np.arange(-23, 24, 2))])
def test_one_gather_needs_no_number(save, offsets):
    with gr.open_gathers(save(traces(cdp=0, fldr=np.arange(24), offset=offsets))) as file:
        assert not file.notes and not file.reader.index.merged


@pytest.mark.parametrize("degrees", [0, 30, 90, -80])
def test_bins_along_any_azimuth(save, degrees):
    way = np.exp(1j * np.radians(degrees))
    jitter = np.random.default_rng(0).uniform(-2, 2, 24)
    path = save(traces(cdp=0, **ends((12.5 * N + jitter) * way, X * way)))
    gathers = read_all(path, bin=12.5)[:: -1 if degrees < -45 else 1]
    assert sorted(gather.key for gather in gathers) == [1, 2, 3, 4]
    assert (np.concatenate([gather.data for gather in gathers]) == DATA).all()


def test_only_new_traces_carry_the_bin(save):
    path = save(traces(cdp=0, **ends(12.5 * N, X)))
    assert copied(path, "--bin", 12.5) == path.read_bytes()
    cli("stack", path, out := path.with_name("stack"), "--bin", 12.5)
    assert [gather.key for gather in read_all(out)] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (ends(25 * (N % 2) + 25j * (N // 2), X), "not one straight"),
        (ends(2000 * (N % 2) + 100j * (N // 2), X), "not one straight"),
        ({}, "blank or angular"),
        (ends(12.5 * N, X) | {"counit": 2}, "blank or angular"),
    ],
)
def test_bins_need_a_line(save, fields, message):
    with pytest.raises(gr.InputError, match=message):
        gr.open_gathers(save(traces(**fields)), bin=12.5)


def test_coordinates_refine_offsets_where_it_matters(save):
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, 24)
    sparker = read_all(save(traces(dt=250, offset=-X / 16, **ends(N, X / 16))))
    np.testing.assert_allclose(sparker[0].offsets, -X[:6] / 16, atol=0.011)
    assert (read_all(save(traces(**ends(N, X + jitter))))[0].offsets == X[:6]).all()
    halves = read_all(save(traces(**ends(N, X + 0.5 + jitter))), unit="m")
    assert (halves[0].offsets == halves[3].offsets).all() and halves[0].offsets[0] > 100.3
    with gr.open_gathers(save(traces(**ends(N, X * 0.3048)))) as file:
        assert "disagree in 24" in file.notes[0] and (file[0].offsets == X[:6]).all()


@pytest.mark.parametrize(
    ("truth", "label"),
    [("ieee", 1), ("ibm", 5), ("int32", 1), ("ieee", 0), ("ibm", 77), ("int16", 0), ("int16", 5)],
)
def test_a_false_format_code(save, truth, label):
    values, code = np.round(1000 * DATA), samples.CODES[truth]
    path = save(file_header(label), traces(samples.encode(values, code, ">")))
    with pytest.raises(gr.InputError, match=f"{truth}.*--sample-format|--sample-format {truth}"):
        gr.open_gathers(path)
    assert (data_of(save(copied(path, "--sample-format", truth))) == values).all()


def test_unusual_samples_are_not_taken_for_another_format(save):
    fractions = (np.abs(DATA) * 2**21).astype("u4")
    read_all(save(file_header(1), traces((0x42000000 | fractions).astype(">u4"))))  # unnormalised
    for values in 2400 + 300 * np.abs(DATA), DATA * 1e-42, DATA * 1e30, DATA * np.nan:
        found = data_of(save(file_header(), traces(values.astype(">f4"))))
        np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize("values", [DATA, np.round(50 * DATA)])
@pytest.mark.parametrize("orders", ["<>", "><"])
def test_mixed_byte_orders(save, orders, values):
    path = save(traces(values.astype(orders[0] + "f4"), orders[1]))
    assert (data_of(path) == values).all() and copied(path) == path.read_bytes()


NOISE = np.random.default_rng(1).bytes(340)
SHORTER = traces(DATA[:2, :70].astype(">f4"), cdp=5)
INTACT = {
    "blanks in spare bytes": (file_header(spare=b" " * 340), traces()),
    "ones in spare bytes": (file_header(spare=b"\xff" * 340), traces()),
    "noise in spare bytes": (file_header(spare=NOISE[:240] + b"\2\0" + NOISE[242:]), traces()),
    "a text header as long as five traces": (file_header(spare=b"\0" * 245 + b"\1"), traces()),
    "one byte more": (file_header(), traces(), b"\x1a"),
    "zeros as long as two traces": (file_header(), traces(), bytes(1280)),
    "a closing text": (file_header(), traces(), "END OF REEL".ljust(3200).encode("cp037")),
    "closing junk": (file_header(), traces(), NOISE),
    "padded SU": (traces(order="<"), bytes(512)),
    "two lengths": (file_header(), traces(), SHORTER),
    "two lengths in padded SU": (SHORTER, traces(), bytes(100)),
}


@pytest.mark.parametrize("name", INTACT)
def test_intact_files_are_read_and_written_back(save, name):
    path = save(*INTACT[name])
    assert (data_of(path)[:24] == DATA).all() and copied(path) == path.read_bytes()


def test_parts_and_stacks_of_traces_of_two_lengths(save):
    path = save(file_header(), SHORTER, traces())
    assert copied(path, "--only", "5:5")[3600:] == SHORTER
    cli("stack", path, out := path.with_name("stack"))
    assert data_of(out).shape == (5, 100)


@pytest.mark.parametrize("head", [file_header(), b""], ids=["segy", "su"])
@pytest.mark.parametrize("cut", [7, 500, 600])
def test_a_short_file_offers_its_whole_traces(save, head, cut):
    path = save(head, traces()[:-cut])
    with pytest.raises(gr.InputError, match=f"{cut} bytes.*23 whole traces with --whole-traces"):
        gr.open_gathers(path)
    assert copied(path, "--whole-traces") == head + traces()[:-640]


@pytest.mark.parametrize("fields", [{"delrt": 30000, "sctrh": 1000}, {"delrt": 30000 * (N == 2)}])
def test_an_absurd_delay_is_refused_before_any_work(save, fields):
    path = save(file_header(), traces(**fields))
    with pytest.raises(gr.InputError, match="bytes 109-110"):
        gr.demultiple_file(path, path.with_name("out"), qc=path.with_name("qc"))
    assert list(path.parent.iterdir()) == [path]


def test_an_array_as_the_range_of_gathers(save):
    path = save(traces())
    options = {"velocity": ([0.1], [1500]), "min_fold": 7, "backend": "numpy"}
    gr.demultiple_file(path, out := path.with_name("out"), only=np.array([2, 3]), **options)
    assert [gather.key for gather in read_all(out)] == [2, 3]


def test_a_read_only_folder(save, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    path = save(traces())
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # permissions do not bind root
    with pytest.raises(gr.InputError, match=r"read-only.*choose another folder"):
        gr.demultiple_file(path, path.with_name("out"))

"""SEG-Y and SU files as they really come. segyio writes most of them, as an independent party."""

import struct

import numpy as np
import pytest
import segyio
from helpers import cli, read_all

import gpu_radon as gr
from gpu_radon.io.segy import samples

SAMPLES = np.random.default_rng(0).integers(1, 120, (6, 20))
FIELDS = {"cdp": [8, 7, 8, 7, 7, 8], "offset": [10, 20, 30, -40, 50, 60], "dt": 2000}


def make(path, code=5, endian="big", texts=0, binary=None, values=SAMPLES, **fields):
    spec = segyio.spec()
    spec.format, spec.endian, spec.ext_headers = code, endian, texts
    spec.samples, spec.tracecount = 2.0 * np.arange(values.shape[1]), len(values)
    fields = FIELDS | {"ns": values.shape[1]} | fields
    with segyio.create(path, spec) as file:
        for n, trace in enumerate(values):
            header = {
                getattr(segyio.su, k): np.resize(v, len(values))[n] for k, v in fields.items()
            }
            file.header[n], file.trace[n] = header, trace.astype(file.dtype)
        file.bin.update(binary or {})
    return path


def as_su(path):
    path.write_bytes(path.read_bytes()[3600:])
    return path


def patch(path, byte, kind, value):
    raw = bytearray(path.read_bytes())
    struct.pack_into(">" + kind, raw, byte - 1, value)
    path.write_bytes(raw)


def assert_standard(path, **options):
    first, second = read_all(path, **options)
    assert (first.key, second.key) == (7, 8) and first.offsets.tolist() == [20, -40, 50]
    assert (first.data == SAMPLES[[1, 3, 4]]).all() and (second.data == SAMPLES[[0, 2, 5]]).all()
    np.testing.assert_allclose(first.t, 0.002 * np.arange(20))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no.telling"


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16])
def test_every_format_is_read_and_written_back(path, code, endian):
    assert_standard(make(path, code, endian, texts=code % 3))
    cli("gain", path, out := path.with_name("out"), "--power", -1)
    with segyio.open(out, ignore_geometry=True, endian=endian) as file:
        assert int(file.format) == (code if code in (1, 6) else 5)
        expected = SAMPLES[:, 1:] / (0.002 * np.arange(1, 20))  # far beyond small integers
        np.testing.assert_allclose(file.trace.raw[:][:, 1:], expected, rtol=1e-6)


@pytest.mark.parametrize("endian", ["big", "little"])
def test_su_in_either_order(path, endian):
    assert_standard(as_su(make(path, endian=endian)))
    values = np.ones((6, 514))  # 514 reads the same in both orders
    assert (read_all(as_su(make(path, endian=endian, values=values)))[0].data == 1).all()


def test_ibm_floats():
    words = np.array([0xB80480CC, 0xC276A000, 0x41100000, 0], ">u4")
    np.testing.assert_allclose(samples.decode(words, 1, ">"), [-4.0956e-12, -118.625, 1, 0], 1e-4)
    rng = np.random.default_rng(0)
    values = (rng.standard_normal(5000) * 10 ** rng.uniform(-30, 30, 5000)).astype("f4")
    np.testing.assert_allclose(samples.decode(samples.encode(values, 1, "<"), 1, "<"), values, 5e-7)


def test_24_bit_integers():
    stored = np.array([[255, 255, 254], [0, 1, 2]], "u1")
    assert samples.decode(stored, 7, ">").tolist() == [-2, 258]
    assert samples.decode(stored[:, ::-1], 15, "<").tolist() == [2**24 - 2, 258]


def test_uncounted_text_headers_extra_trace_headers_and_a_trailer(path):
    raw = make(path).read_bytes()
    text = b" " * 3200 + "((SEG: EndText))".ljust(3200).encode("cp037")
    traces = np.frombuffer(raw[3600:], "u1").reshape(6, -1)
    traces = np.c_[traces[:, :240], np.full((6, 240), 7, "u1"), traces[:, 240:]]
    path.write_bytes(raw[:3600] + text + traces.tobytes() + b"T" * 3200)
    for edit in (3501, "H", 0x0201), (3505, "h", -1), (3507, "H", 1), (3529, "i", 1):
        patch(path, *edit)
    assert_standard(path)
    cli("gain", path, out := path.with_name("out"), "--power", 0)
    assert out.read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("binary", "trace", "outcome"),
    [
        (0, 2000, 0.002),
        (2000, 0, 0.002),
        (40000 - 2**16, 0, 0.04),
        (0, 0, "interval is 0"),
        (-2000, 0, "interval is -2000"),
        (4000, 2000, "4000 and 2000"),
        (2000, [2000, 1000], "1000 and 2000"),
    ],
)
def test_the_sample_interval_is_never_guessed(path, binary, trace, outcome):
    make(path, binary={segyio.BinField.Interval: binary}, dt=trace)
    if isinstance(outcome, float):
        assert read_all(path)[0].t[1] == pytest.approx(outcome)
    else:
        with pytest.raises(gr.InputError, match=f"{outcome}.*--interval"):
            gr.open_gathers(path)
    assert_standard(path, interval=0.002)


def test_a_wrong_trace_length_in_one_header(path):
    assert_standard(make(path, ns=1500))
    assert "say 1500 samples, but the file holds 20" in cli("info", path)
    assert_standard(make(path, binary={segyio.BinField.Samples: 0}))


def test_delays_and_dead_traces(path):
    make(path, delrt=[1000, 1000, 1000, 1040, 1000, 1000], sctrh=-10, trid=[1, 1, 2, 1, 1, 1])
    first, second = read_all(path)
    assert first.t[0] == pytest.approx(0.1) and first.t.size == 22
    assert (first.data[1] == np.r_[0, 0, SAMPLES[3]]).all() and not second.data[1].any()
    cli("gain", path, out := path.with_name("out"), "--power", 1)
    with segyio.open(out, ignore_geometry=True) as file:
        np.testing.assert_allclose(
            file.trace[3], SAMPLES[3] * (0.104 + 0.002 * np.arange(20)), 1e-6
        )
        assert (file.trace[2] == SAMPLES[2]).all()


def test_keys_and_offsets_from_other_headers(path):
    make(path, iline=[1, 1, 2, 2, 1, 1], xline=[5, 6, 5, 5, 5, 6], nhs=[100, 250, 0, 0, 50, 0])
    gathers = read_all(path, key=("inline", "crossline"), offset_header="33:i2", offset_scale=0.1)
    assert [g.key for g in gathers] == [(1, 5), (1, 6), (2, 5)]
    assert gathers[0].offsets.tolist() == [10, 5] and (gathers[1].data == SAMPLES[[1, 5]]).all()
    with pytest.raises(gr.InputError, match="unknown trace header 'colour'"):
        gr.open_gathers(path, "colour")


def test_offsets_from_coordinates_in_3d(path):
    reach = np.array([1, 2, 3, -4, 5, 6])
    ends = {"sx": 5_000_000, "sy": 900, "gx": 5_000_000 + 300 * reach, "gy": 900 + 400 * reach}
    make(path, offset=0, scalco=-10, **ends)
    assert read_all(path)[0].offsets.tolist() == [100, -200, 250]
    assert "come from their coordinates" in cli("info", path)
    assert not read_all(make(path, offset=0, counit=3, **ends))[0].offsets.any()


def test_info(path):
    text = cli("info", make(path, 1, "little", binary={segyio.BinField.MeasurementSystem: 2}))
    for fact in "SEG-Y, little-endian, IBM", "20 at 0.002 s", "cdp 7 to cdp 8", "-40 to 60 ft":
        assert fact in text


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-7]), "truncated"),
        (lambda p: p.write_bytes(p.read_bytes()[3600:-7]), "truncated"),
        (lambda p: p.write_bytes(p.read_bytes()[:3600]), "no traces"),
        (lambda p: p.write_bytes(b""), "empty"),
        (lambda p: p.write_text("time,velocity\n" * 500), "neither SEG-Y"),
        (lambda p: p.unlink(), "No such file"),
        (lambda p: p.write_bytes(make(p, texts=2).read_bytes()[:8000]), "claim more bytes"),
        (lambda p: patch(make(p, texts=1), 3505, "h", -1), "never end"),
        (lambda p: (patch(p, 3501, "B", 2), patch(p, 3513, "Q", 2**60)), "at least 368,9"),
        (lambda p: make(p, ns=[20, 20, 21, 20, 20, 20]), "one length"),
    ],
)
def test_damaged_files_are_refused(path, damage, message):
    damage(make(path))
    assert message in cli("info", path, status=1)


def test_random_damage_to_headers_never_crashes(path):
    whole, rng, refused = make(path).read_bytes(), np.random.default_rng(0), 0
    for _ in range(400):
        raw = np.frombuffer(whole, "u1").copy()
        raw[rng.choice(np.r_[3212:3300, 3500:3840], 25)] = rng.choice([0, 1, 2, 127, 255], 25)
        path.write_bytes(raw.tobytes())
        try:
            assert all(g.data.shape == (g.offsets.size, g.t.size) for g in read_all(path))
        except gr.InputError:
            refused += 1
    assert 0 < refused < 400


def test_wrong_trace_headers_can_be_overridden(path):
    assert_standard(
        make(path, ns=[0, 9, 0, 0, 0, 4], dt=[0, 7, 0, 0, 0, 3]), samples=20, interval=0.002
    )

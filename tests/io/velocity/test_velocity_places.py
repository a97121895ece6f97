"""Velocity files with locations, and how a seismic file's gathers are found in them."""

import numpy as np
import pytest

import gpu_radon as gr
from gpu_radon.io.segy import headers
from gpu_radon.survey.planning import velocities

N = np.arange(4)
SPEEDS = 1500 + 100 * N  # at 0.5 s, and 500 more at 1.5 s
GRID = {"iline": 10 + N // 2, "xline": 5 + N % 2}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, data, su=False, title="", **words):
    order = "<" if su else ">"
    records = np.zeros(len(data), [("h", "u1", 240), ("s", f"{order}f4", data.shape[1])])
    records["s"] = data
    for word, values in ({"ns": data.shape[1], "dt": 20000, "trid": 1} | words).items():
        headers.field(records["h"], word, order)[:] = values
    binary = np.zeros(200, ">i2")
    binary[[8, 10, 12, 27]] = 20000, data.shape[1], 5, 1
    with open(name, "wb") as file:
        file.write(b"" if su else title.ljust(3200).encode("cp037") + binary.tobytes())
        file.write(records.tobytes())


def read(text):
    with open("picks", "w") as file:
        file.write(text)
    return gr.read_velocity("picks")


def rows(header, row, opening=""):
    lines = [header]
    for n in N:
        words = {"n": n + 1, "sp": 101 + n, "il": 10 + n // 2, "xl": 5 + n % 2, "x": 5e5 + 12.5 * n}
        lines += [opening.format(**words)] * bool(opening)
        for t, v in (500, SPEEDS[n]), (1500, SPEEDS[n] + 500):
            lines.append(row.format(t=t, v=v, first=n + 1 if t == 500 else "", **words))
    return "\n".join(lines)


def look_up(table, key="cdp", **words):
    """Each gather's velocity at 0.5 s, and the notes. `words` are by gather or by trace."""
    words = {"cdp": N + 1} | words
    words = {name: np.repeat(values, 8 // np.size(values)) for name, values in words.items()}
    write("in.sgy", np.ones((8, 101)), offset=[100, 200] * 4, **words)
    with gr.open_gathers("in.sgy", key) as source:
        table, notes = velocities.for_file(table, source)
        at = velocities.by_gather(table, source)
        return [round(np.interp(0.5, *at(n))) for n in N], " ".join(notes)


CENTIMETRES = 5e7 + 1250 * N


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("CDP_X CDP time_ms velocity", "{x} {n} {t} {v}"), {}),
        (rows("CDP X  CDP Y  CDP no  Two way time  RMS velocity", "{x} 7 {n} {t} {v}"), {}),
        (rows("CDP#,Time,Vint,Vrms,Depth", "{n},{t},3000,{v},{t}"), {}),
        (rows("X;CDP;T;V", "{x:,.1f};{n};{t};{v}"), {}),
        (rows("CDP TIME VEL_RMS", "{first:<6} {t} {v}"), {}),
        (rows("", "{first:<6} {t} {v}"), {}),
        (rows("cdp,time,velocity", "{first},{t},{v}"), {}),
        (rows("Line,CDP,Time,Velocity", "AB-12,{n},{t},{v}"), {}),
        (rows("", "{t} {v}", "# CDP {n}"), {}),
        (rows("", "{t} {v}", "CDP={n}\ntime velocity"), {}),
        (rows("time,velocity", "{t},{v}", "Velocity function at CMP {n}"), {}),
        (rows("", "{t:8.1f}{v:8.1f}", "HANDVEL {n}"), {}),
        (rows("", "VELF {n:10}     {t:5}{v:5}"), {}),
        (rows("", "VELF {first:10}     {t:5}{v:5}"), {}),
        (rows("", "VELF,{n},{t},{v}"), {}),
        (rows("Inline Xline TWT Vrms", "{il} {xl} {t} {v}"), GRID),
        (rows("Line Trace TWT Vrms", "{il} {xl} {t} {v}"), GRID),
        (rows("CDP XL IL TWT Vrms", "{n} {xl} {il} {t} {v}"), {}),
        (rows("", "{t} {v}", "Inline {il} Crossline {xl}"), GRID),
        (rows("", "{t} {v}", "# inline: {il}\n# xline: {xl}"), GRID),
        (rows("", "{t} {v}", "VFUNC inline {il} xline {xl}"), GRID),
        (rows("Shot point Time Velocity", "{sp} {t} {v}"), {"ep": 101 + N}),
        (rows("SP Time Velocity", "{sp} {t} {v}"), {"sp": 1010 + 10 * N, "201": -10}),
        (rows("X Y T V", "{x} 70 {t} {v}"), {"cdpx": CENTIMETRES, "cdpy": 7000, "scalco": -100}),
        (
            rows("Easting (m),Northing (m),T,V", "{x},0,{t},{v}"),
            {"sx": CENTIMETRES - 5000, "gx": CENTIMETRES + 5000, "scalco": -100},
        ),
    ],
)
def test_each_gather_gets_its_own_function(text, words):
    assert look_up(read(text), **words)[0] == SPEEDS.tolist()


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (rows("SP time velocity", "{sp} {t} {v}"), {}, "'sp'"),
        (rows("SP time velocity", "{sp} {t} {v}"), {"ep": 101 + np.arange(8)}, "'sp'"),
        (rows("Trace time velocity", "{n} {t} {v}"), {"tracl": 1 + np.arange(8)}, "'trace'"),
        (rows("X Y time velocity", "{x} 70 {t} {v}"), {"cdpx": N + 1}, "'x'"),
        (rows("IL XL time velocity", "{il} {xl} {t} {v}"), {}, "'iline'"),
        (rows("Station time velocity", "{sp} {t} {v}"), {}, "'station'"),
        (rows("Line CDP time velocity", "{il} {n} {t} {v}"), {}, "one line"),
        (rows("", "{t} {v}", "# Location {n}"), {}, "location 2"),
        (rows("", "{t} {v}", " "), {}, "blank line"),
        (rows("", "{t} {v} 3000", "CDP {n}"), {}, "name the three columns"),
        (rows("", "{t} {v}", "HANDVEL 1 {il} {xl}"), {}, "name any other location"),
        (rows("", "VELF {t} {v}", "SPNT {sp}"), {}, "SPNT"),
        ("1 1500\n2 1800\n3 2000\n1.1 1400\n2.1 1700\n3.1 1900", {}, "start again"),
        ("cdp t v\n1 400 1500\n1 900 1600\n2 2000", {}, "line 4"),
        ("Depth Vint\n500 1500\n900 1800", {}, "interval"),
        ("Depth Vrms\n500 1500\n900 1800", {}, "depth"),
        ("TWT Vavg\n500 1500\n900 1800", {}, "average"),
        ("# Interval velocities\n500 1500\n900 1800", {}, "interval"),
        ("* one-way times\nVFUNC 1\n500 1500", {}, "one-way"),
        ("t1,v1,t2,v2\n500,1500,900,1800", {}, "of one kind"),
    ],
)
def test_what_cannot_be_placed_is_refused_by_name(text, words, message):
    with pytest.raises(gr.InputError, match=message):
        look_up(read(text), **words)


def test_conversions_and_unused_columns_are_noted():
    speeds, notes = look_up(read("OWT Velocity Semblance\n250 1500 0.8\n750 2000 0.7"))
    assert speeds == [1500] * 4
    assert "doubled" in notes and "'semblance'" in notes


def test_numbers_may_touch_on_a_velf_card():
    times, speeds = read("VELF        100       500 4900 21001020010000 9000").at(100)
    assert times.tolist() == [0.5, 2.1, 10] and speeds.tolist() == [4900, 10200, 9000]


def test_picks_by_cdp_follow_the_key_where_the_file_has_no_cdps():
    speeds, notes = look_up(read(rows("cdp t v", "{n} {t} {v}")), "189", cdp=0, iline=N + 1)
    assert speeds == SPEEDS.tolist() and "gather key" in notes


@pytest.mark.parametrize(
    "key", ["cdp", "ep", "233:i4", "offset", "cdpx", "xline,iline", "fldr,cdp", "233:f4,237:i2"]
)
def test_written_picks_read_back_exactly(key):
    names = tuple(key.split(","))
    first = np.float32(N + 0.1) if "f4" in key else 2_000_000_001 + N
    places = np.c_[first, N % 2] if names[1:] else first
    functions = [(np.array([0.5, 1.5]), np.array([v, 2345.6])) for v in SPEEDS]
    table = gr.VelocityTable(places, functions, "m", key=names)
    back = read(table.to_csv())
    assert (back.key, back.unit, back.notes) == (names, "m", ())
    np.testing.assert_array_equal(back.cdps, table.cdps)
    np.testing.assert_array_equal(back.functions, table.functions)
    if key != "offset":
        words = dict(zip(names, places.reshape(4, -1).T, strict=True))
        assert look_up(back, key, **words)[0] == SPEEDS.tolist()


def test_unsorted_places_keep_their_functions():
    table = gr.VelocityTable([30, 10], [([0], [3000]), ([0], [1000])])
    assert table.at(10)[1] == [1000]


def test_an_area_is_interpolated_in_both_directions():
    table = read("il xl t v\n0 0 1 1000\n0 900 1 2000\n2 0 1 2000\n2 900 1 2000")
    assert table.at([1, 0])[1] == table.at([-5, 450])[1] == pytest.approx(1264.9, abs=0.1)


def test_rounded_coordinates_of_a_line_join_neighbours_only():
    along = 1000.0 * np.arange(9)
    places = np.c_[5e5 + 0.6 * along, 6e6 + 0.8 * along + np.arange(9) ** 2 % 3]
    functions = [([0], [1500 + 900 * (n not in (2, 3))]) for n in range(9)]
    table = gr.VelocityTable(places, functions, key=("cdpx", "cdpy"))
    assert table.at([5e5 + 1500, 6e6 + 2000])[1] == pytest.approx(1500)


TRACES = np.array([np.interp(0.02 * np.arange(101), [0.5, 1.5], [v, v + 500]) for v in SPEEDS])


@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize("words", [{"cdp": N + 1}, GRID, {"cdpx": CENTIMETRES, "scalco": -100}])
def test_velocity_traces(su, words):
    write("v", TRACES, su, **words)
    speeds, notes = look_up("v", **words)
    assert speeds == SPEEDS.tolist() and "taken as RMS" in notes


@pytest.mark.parametrize(
    ("data", "words", "message"),
    [
        (TRACES, {"cdp": 0}, "same location"),
        (np.sin(TRACES), {}, "no velocities"),
        (TRACES // 250 * 250, {}, "steps"),
        (TRACES, {"title": "C 1 INTERVAL VELOCITY"}, "interval"),
        (TRACES, {"su": True, "trid": 130}, "depth"),
    ],
)
def test_other_traces_are_refused(data, words, message):
    write("v", data, **{"cdp": N + 1} | words)
    with pytest.raises(gr.InputError, match=message):
        gr.read_velocity("v")

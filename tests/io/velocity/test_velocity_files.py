import numpy as np
import pytest

import gpu_radon as gr

TIMES, SPEEDS = [0.48, 1.0, 2.55], [1480, 1760.5, 2330]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (path := tmp_path / "picks").write_bytes(text.encode(encoding))
        return gr.read_velocity(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.48 1480\n1 1760.5\n2.55 2330",
        "# t v\n2550\t2330\n480\t1480\n1000\t1760,5\n480\t1480\n",
        "Line 12 picks, 2024\n\nVrms (km/s),comment,TWT (ms)\n"
        "1.48,sea floor,480\n1.7605,,1000\n2.33,x,2550",
        'cdp,time_ms,velocity_m_s\n7,480,"1,480"\n7,"1,000","1,760.5"\n7,"2,550","2,330"\n,,\nend',
        "CDP;Time;Velocity\n7;0,48;1.480,0\n7;1,00;1.760,5\n7;2,55;2.330,0\n",
        "time (s)  velocity (m/s)\n.48 1.48e3\n1. 1.7605D3\n+2.55 2330 # deep\n",
        "cdp=7 \\\n tnmo=0.48,1.0,\\\n 2.55 vnmo=1480,1760.5,2330 smute=1.5",
        "* picks\nVFUNC 7\n480 1480 1000 1760.5\n2550 2330\n",
        "VFUNC,7\n480,1480,1000,1760.5\n2550,2330\n",
    ],
)  # fmt: skip
def test_ways_to_write_the_same_picks(read, text):
    np.testing.assert_allclose(read(text).at(7), [TIMES, SPEEDS])


def random_file(rng):
    """Random functions, written in a random style."""
    cdps = np.sort(rng.choice(5000, rng.integers(1, 4), replace=False))
    functions = [
        (np.cumsum(rng.integers(110, 900, n)) / 1000, rng.integers(14000, 50000, n) / 10)
        for n in rng.integers(1, 6, cdps.size)
    ]
    unit, form = rng.choice([1, 1000]), rng.choice(["columns", "columns", "su", "vfunc"])
    picks = [
        (c, [f"{x * unit:g}" for x in t], list(map(str, v)))
        for c, (t, v) in zip(cdps, functions, strict=True)
    ]
    if form == "su":
        lines = ["cdp=" + ",".join(map(str, cdps))]
        lines += [f"tnmo={','.join(t)}\nvnmo={','.join(v)}" for _, t, v in picks]
    elif form == "vfunc":
        lines = [f"VFUNC {c}\n" + "  ".join(np.ravel([t, v], "F")) for c, t, v in picks]
    else:
        gap = rng.choice([",", ", ", ";", "\t", "   ", "|"])
        rows = [gap.join([str(c), *pair]) for c, t, v in picks for pair in zip(t, v, strict=True)]
        rows = (
            [r.replace(".", ",") for r in rows] if "," not in gap and rng.random() < 0.5 else rows
        )
        header = [gap.join(["CDP", "Time", "Velocity"])] * rng.integers(2)
        lines = (
            ["Überblick: velocities of line 7"] * rng.integers(2)
            + header
            + [*rng.permutation(rows)]
        )
    text = rng.choice(["\n", "\r\n", "\r", "\n\n"]).join(lines) + "\n" * rng.integers(3)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    return cdps, functions, rng.choice([str.upper, str.lower])(text), encoding


def test_any_style_gives_the_same_functions(read):
    rng = np.random.default_rng(0)
    for _ in range(400):
        cdps, functions, text, encoding = random_file(rng)
        table = read(text, encoding)
        for found in table, read(table.to_csv()):
            assert found.cdps.tolist() == cdps.tolist(), text
            for cdp, function in zip(cdps, functions, strict=True):
                np.testing.assert_allclose(found.at(cdp), function, err_msg=text)


def test_mangled_files_give_usable_picks_or_a_message(read):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(600):
        text = list(random_file(rng)[2])
        for place in rng.integers(len(text), size=3):
            text[place] = rng.choice(list(',;.- \n"=e9x'))
        try:
            table = read("".join(text))
        except gr.InputError:
            refused += 1
        else:
            assert all((np.diff(t) > 0).all() and (v > 0).all() for t, v in table.functions)
    assert 100 < refused < 600


def test_interpolation_between_cdps_is_in_slowness_squared(read):
    table = read("10 1 2000\n10 2 3000\n30 1.5 1500\n")
    times, speeds = table.at(15)
    assert times.tolist() == [1, 1.5, 2]
    assert speeds[1] == pytest.approx((0.75 / 2500**2 + 0.25 / 1500**2) ** -0.5)
    assert table.at(-5)[1].tolist() == [2000, 3000] and table.at(99)[1].tolist() == [1500]


def test_units(read):
    assert read("time,velocity_ft_s\n1,5000").unit == "ft" and read("1 5000").unit is None
    assert read("1 5000", unit="ft").unit == "ft"
    assert read("50 1500", time_unit="ms").at()[0] == [0.05]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no picks"),
        ("time,velocity\n", "no picks"),
        ("t,v\n1,1500\n2,16OO\n3,1700", "line 3: the velocity '16oo'"),
        ("t,v\n1,1500\n2,", "line 3: the velocity ''"),
        ("t,v\n1,1500\n2.o,1600", "line 3: the time '2.o'"),
        ("1,1500\n2,-1600", "line 2: the velocity -1600 is not positive"),
        ("1,1500\n1,1600", "line 2: a second velocity"),
        ("1,1.5\n2,1.9", "not in m/s or ft/s"),
        ("1500,0.5\n1900,2.0", "order of the columns"),
        ("50,1500", "--time-unit"),
        ("time_s,v\n500,1500", "not in seconds"),
        ("0.5,1500\n1500,1800", "looks like seconds"),
        ("time,velocity\n0,5,1500", "more columns"),
        ("1 2 3 1500", "4 unnamed columns"),
        ("time,vint\n1,1500", "interval velocities"),
        ("cdp=1,2 tnmo=1 vnmo=1500", "each entry of cdp"),
        ("tnmo=1,2 vnmo=1500", "2 times but 1"),
        ("VFUNC 3\n100 1500 900", "pairs"),
        ("abc\0\0\1def", "not a text file"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(gr.InputError, match=message):
        read(text)

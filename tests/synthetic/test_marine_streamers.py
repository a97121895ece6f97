"""The 3-D streamer survey, against closed forms."""

import numpy as np
import pytest
import segyio
from helpers import error

import gpu_radon as gr
from gpu_radon.synthetic import events, marine_streamers


def test_the_sea_floor_and_its_multiples_are_those_of_a_dipole_in_a_wedge(monkeypatch):
    monkeypatch.setattr("gpu_radon.synthetic.streamers._BEDS", (1e4, 1e4))
    survey = marine_streamers(200, 2, 3, 3, 4, 220, dip=10, dip_azimuth=90, heading=25)
    dip, orders = np.radians(10), np.arange(1, 5)[:, None]
    sources, receivers = (
        p[:, 0] - 5e5 + 200 / np.tan(dip) for p in (survey.sources, survey.receivers)
    )
    turns = np.exp(2j * orders * dip)  # about the shore
    paths = np.hypot(abs(sources * turns - receivers), (survey.sources - survey.receivers)[:, 1])
    sizes = -((-0.4) ** orders) * receivers * turns.imag / paths**2
    data, primaries = (events(survey.t, paths[:n] / 1500, sizes[:n], 20) for n in (4, 1))
    assert error(survey.data, data / abs(data).max()) < 1e-4
    assert error(survey.primaries, primaries / abs(data).max()) < 1e-4
    assert survey.depths == pytest.approx((sources + receivers) / 2 * np.tan(dip))


def test_a_current_sets_the_streamers_of_both_directions_to_one_side():
    survey = marine_streamers(100, 2, 2, 1, 1, 80, heading=90, both_ways=True, feathering=10)
    vectors = (survey.receivers - survey.sources) @ [1, 1j]
    assert np.angle(vectors, deg=True) == pytest.approx([-170, -170, -10, -10])
    assert np.diff(survey.sources[:, 0])[::2] == pytest.approx([37.5, -37.5])


def test_the_file_has_coordinates_and_bins(tmp_path):
    survey = marine_streamers(100, 2, 6, 2, 8, 80, heading=200, feathering=5)
    survey.write_segy(path := tmp_path / "area.sgy")
    with segyio.open(path, ignore_geometry=True) as file:
        assert (file.trace.raw[:] == survey.data).all()
        names = "sx", "sy", "gx", "gy", "cdpx", "cdpy", "iline", "xline"
        found = np.array([file.attributes(getattr(segyio.su, name))[:] for name in names]).T
    points = np.c_[survey.sources, survey.receivers, survey.centres]
    assert abs(found[:, :6] / 100 - points).max() < 0.01 and (found[:, 6:] == survey.bins).all()
    away = ((survey.sources + survey.receivers) / 2 - survey.centres) @ [1, 1j]
    away *= np.exp(1j * np.radians(200 - 90))
    assert abs(away.real).max() < 6.3 and abs(away.imag).max() < 12.6
    with gr.open_gathers(path) as gathers:
        assert len(gathers) == len(np.unique(survey.bins, axis=0))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"dip": 30}, "at most 20"),
        ({"water_depth": 40, "dip": 15}, "under the whole survey"),
        ({"water_depth": 2000}, "samples enough"),
        ({"streamers": 0}, "streamers"),
        ({"heading": np.nan}, "heading"),
    ],
)
def test_what_cannot_be_modelled_is_refused(given, words):
    with pytest.raises(gr.InputError, match=words):
        marine_streamers(**given)

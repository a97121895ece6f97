"""Modelled gathers as contractors deliver them. A kind and a number choose all of one's traits."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import signal

import gpu_radon as gr
from gpu_radon.synthetic import decibels, events, marine_gather, marine_survey
from gpu_radon.synthetic.scoring import outer_mute

FIELD = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8)}
FLAWLESS = 30.0  # dB; nobody sees a smaller error


@dataclass
class Case:
    data: np.ndarray
    primaries: np.ndarray
    view: np.ndarray  # the weights of the error: a gain and a mute
    t: np.ndarray
    offsets: np.ndarray
    options: dict = field(default_factory=dict)

    def run(self):
        with warnings.catch_warnings(action="ignore", category=gr.DoubtWarning):
            return gr.demultiple(self.data, self.t, self.offsets, backend="numba", **self.options)

    def score(self, primaries):
        return min(decibels(self.primaries * self.view, primaries * self.view), FLAWLESS)

    def changed(self, change):
        data, primaries = (change(a).astype("f4") for a in (self.data, self.primaries))
        return replace(self, data=data, primaries=primaries)

    def later(self, first):
        cut = self.changed(lambda a: a[:, first:])
        return replace(cut, view=self.view[:, first:], t=self.t[first:])


def _case(g, **options):
    """Scored from halfway between the sea floor and its multiple."""
    view = outer_mute(g.t, g.offsets, g.velocity) * g.t**g.raw * (g.t > 1.5 * g.velocity[0][0])
    return Case(g.data, g.primaries, view, g.t, g.offsets, options)


def _hiss(rng, t, x):
    hiss = events(t, t[:, None] + 0 * x, rng.normal(size=(t.size, x.size)))
    return hiss / hiss.std()


def _earth(rng, depths=(60, 100, 150, 250, 400, 700, 1100)):
    depth = rng.choice(depths)
    nearest, farthest = rng.choice([40, 100, 180, 280, 500]), rng.choice([1300, 2200, 3000, 3800])
    offsets = np.linspace(nearest, farthest, rng.choice([14, 24, 40, 60]))
    traits = FIELD if rng.random() < 0.7 else {}
    traits = traits | {"raw": bool(rng.random() < 0.6), "noise": rng.choice([0, 0, 0.3, 1])}
    samples = int(depth / 2) + rng.choice([450, 650])
    return marine_gather(depth, offsets, samples, seed=int(rng.integers(1000)), **traits)


def _slow_events(rng, g, count):
    """As from fault planes: behind the trend, with bent moveout and no parent."""
    x, late = g.offsets, g.t > 2 * g.velocity[0][0]
    tau = rng.uniform(*g.t[late][[0, -1]], (count, 1))
    velocity = np.interp(tau, *g.velocity) * rng.uniform(0.86, 0.96, tau.shape)
    bends = rng.normal(0, 0.008, tau.shape) * np.sin(x / rng.uniform(200, 500, tau.shape))
    sizes = rng.normal(size=tau.shape) / tau ** (1 + g.raw)
    found = events(g.t, np.hypot(tau, x / velocity) + bends, sizes) * (g.data != 0)
    near = slice(x.size // 3)
    return found * 1.5 * g.primaries[near, late].std() / found[near, late].std()


def _processed(rng, case, velocity):
    """With a gain, a mute or a filter."""
    t = case.t
    gain = np.maximum(t, 0.004) ** rng.choice([0, 0, 1, 2])
    mute = outer_mute(t, case.offsets, velocity) if rng.random() < 0.3 else 1
    case = replace(case.changed(lambda a: a * gain * mute), view=case.view / gain)
    if rng.random() < 0.3:
        band = signal.butter(4, (8, 50), "bandpass", fs=250, output="sos")
        case = case.changed(lambda a: signal.sosfiltfilt(band, a))
    return case


def marine(rng):
    """Over layers or among slow primaries; on time or late; with any picks or none."""
    g = _earth(rng)
    case = _case(g)
    if rng.random() < 0.2:
        case = replace(case, data=case.primaries)
    if rng.random() < 0.25:
        slow = _slow_events(rng, g, rng.choice([2, 40]))
        case = case.changed(lambda a: a + slow)
    case = _processed(rng, case, g.velocity)
    times, velocities = g.velocity
    if late := rng.choice([0, 0, 0, 0, 16, 30]):
        view = np.roll(case.view, late, 1) * (case.t >= case.t[late])
        return replace(case.changed(lambda a: np.pad(a, ((0, 0), (late, 0)))[:, :-late]), view=view)
    if error := rng.choice([0, 0, 0, 0, 0, 1, 0.94, 1.05, 1.1, 1.25]):
        scatter = 1 + 0.02 * rng.standard_normal(times.size) * (error != 1)
        picks = times, velocities * error * scatter
        case = replace(case, options={"velocity": picks, "refine": bool(rng.random() < 0.7)})
    return case.later(int(case.t.searchsorted(1.3 * times[0]))) if rng.random() < 0.12 else case


def flattened(rng):
    """After NMO, whole or as a window."""
    g = _earth(rng, (150, 250, 400, 700, 1100))
    case = _case(g, kind="parabolic")
    if rng.random() < 0.2:
        case = replace(case, data=case.primaries)
    used = g.velocity[0], g.velocity[1] * rng.choice([0.98, 1, 1, 1.02, 1.04])
    case = case.changed(lambda a: gr.nmo(a, g.t, g.offsets, used))
    case = replace(case, view=g.t**g.raw * (g.t > 1.5 * used[0][0]) * np.ones(g.data.shape))
    return case.later(int(g.t.searchsorted(1.3 * used[0][0]))) if rng.random() < 0.3 else case


def long(rng):
    """Over anisotropic beds."""
    offsets = np.linspace(rng.choice([100, 100, 600, 2800]), rng.choice([6500, 8000, 10000]), 64)
    traits = FIELD if rng.random() < 0.5 else {}
    traits = traits | {"eta": rng.choice([0, 0.08, 0.15]), "noise": rng.choice([0, 0, 0.5, 2])}
    g = marine_gather(rng.choice([500, 1000]), offsets, 1400, seed=int(rng.integers(99)), **traits)
    case = _case(g, velocity=g.velocity if rng.random() < 0.4 else None)
    return replace(case, data=case.primaries) if rng.random() < 0.15 else case


def wide(rng):
    """A 3-D bin over dipping or fractured beds."""
    floor, bed, fractures = (rng.choice(a) for a in ([0, 3, 8], [0, 8, 16], [0, 0, 0.12]))
    earth = {"floor_dip": floor, "bed_dip": bed, "fractures": fractures}
    (g,) = marine_survey(1, 1, rng.choice([32, 80]), seed=int(rng.integers(99)), **earth)
    case = _case(g, azimuths=g.azimuths)
    if rng.random() < 0.25:
        case = replace(case, data=case.primaries)
    hiss = _hiss(rng, g.t, g.offsets) * rng.choice([0, 0, 0.5, 1.5]) * g.primaries.std()
    return case.changed(lambda a: a + hiss * (g.data != 0))


def land(rng):
    """With statics and noise, and no multiples."""
    t, x = 0.004 * np.arange(500), np.linspace(-1, 1, rng.choice([24, 48])) * 2000 + 30
    tau = rng.uniform(0.1, 1.9, (60, 1))
    velocity = rng.choice([1900, 2400, 3000]) + 900 * tau
    statics = rng.choice([0.001, 0.003, 0.006]) * rng.standard_normal(x.size)
    data = events(t, np.hypot(tau, x / velocity) + statics, rng.standard_normal(tau.shape))
    data = (data + rng.choice([0, 0.5]) * data.std() * _hiss(rng, t, x)).astype("f4")
    return Case(data, data, np.ones(data.shape), t, x)


KINDS = marine, flattened, long, wide, land


def delivered(kind, number):
    return kind(np.random.default_rng([KINDS.index(kind), number]))

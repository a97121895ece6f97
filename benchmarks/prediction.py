"""Prediction along a line: what it gains over Radon, its speed, and its memory."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import gpu_radon as gr
from gpu_radon.synthetic import SyntheticLine, decibels, marine_gather, marine_line
from gpu_radon.synthetic.scoring import outer_mute

from .timing import Row, in_new_process, megabytes, timed

_KEPT = Path(__file__).parent / "results"  # a line takes minutes to model
_POLL = 0.25  # s between looks at the disk
_RECORD_END = 0.3  # s; not scored, since the modelled earth ends there


def modelled(
    depth: float, shots: int, channels: int, samples: int, seed: int, faults: bool = False
) -> SyntheticLine:
    path = _KEPT / f"line-{depth}-{shots}-{channels}-{samples}-{seed}{'-faults' * faults}.npz"
    if not path.exists():
        _KEPT.mkdir(exist_ok=True)
        np.savez(
            path, **vars(marine_line(depth, shots, channels, samples, seed=seed, faults=faults))
        )
    with np.load(path) as parts:
        return SyntheticLine(**parts)


def scores(line: SyntheticLine, estimate: np.ndarray) -> Row:
    """Below the first multiple, on the CMPs of full fold that have shots all along the streamer."""
    inside = line.receivers >= line.sources.min()
    folds = np.bincount(line.cdps[inside])
    before, stacks = [], []
    for cdp in np.flatnonzero(folds == folds.max()):
        g = line.cmp(cdp)
        view = g.t * outer_mute(g.t, g.offsets, g.velocity)
        view *= (g.t > 2 * g.velocity[0][0] - 0.15) & (g.t < g.t[-1] - _RECORD_END)
        before.append([view * g.primaries, view * estimate[line.cdps == cdp]])
        stacks.append([gr.stack(gr.nmo(a, g.t, g.offsets, g.velocity)) for a in before[-1]])
    return {
        "gathers, dB": decibels(*np.swapaxes(before, 0, 1)),
        "stack, dB": decibels(*np.swapaxes(stacks, 0, 1)),
        "worst stacked trace, dB": min(decibels(*pair) for pair in stacks),
    }


def _through_files(line: SyntheticLine, **options: object) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        line.write_segy(source := Path(folder, "in.sgy"))
        gr.demultiple_file(source, out := Path(folder, "out.sgy"), **options)
        with gr.open_gathers(out, "fldr") as shots:
            return np.concatenate([shot.data for shot in shots])


def _predicted(line: SyntheticLine, predictor: str) -> np.ndarray:
    given = line.data, line.t, line.sources, line.receivers
    return line.data - gr.predict_multiples(*given, predictor=predictor)


def prediction(full: bool) -> Iterator[Row]:
    """Each way on its own, and what `--srme` makes of them. No picks are given."""
    size = (96, 60, 700) if full else (40, 20, 300)
    for depth, seed in (400, 1), (100, 2):
        line = modelled(depth, *size, seed)
        ways = {
            "input": lambda line=line: line.data,
            "Radon": partial(_through_files, line),
            "surface": partial(_predicted, line, "surface"),
            **{n: partial(_predicted, line, n) for n in ("water-layer", "both") if depth < 200},
            "--srme": partial(_through_files, line, predict=True),
        }
        for name, way in ways.items():
            estimate, took = timed(way)
            figures = scores(line, estimate) | {"seconds a shot": took / size[0]}
            yield {"water, m": depth, "method": name, **figures}
        if depth < 200:
            yield {"water, m": depth, "method": "water layer, shot by shot", **_by_shot(line)}


def structure(full: bool) -> Iterator[Row]:
    """The default over folds and over faults, and what it does to a line without multiples."""
    size = (96, 60, 700) if full else (40, 20, 300)
    for earth, faults in ("folds", False), ("faults", True):
        line = modelled(400 if full else 200, *size, 1, faults)
        clean = replace(line, data=line.primaries)
        ways = {
            "default": {},
            "--moveout-only": {"moveout_only": True},
            "--srme": {"predict": True},
        }
        yield {"earth": earth, "method": "input", **scores(line, line.data), "no multiples, dB": ""}
        for name, options in ways.items():
            left = (
                ""
                if "predict" in options
                else scores(line, _through_files(clean, **options))["gathers, dB"]
            )
            figures = scores(line, _through_files(line, **options)) | {"no multiples, dB": left}
            yield {"earth": earth, "method": name, **figures}


def _by_shot(line: SyntheticLine) -> Row:
    """The time of the method for single shots, which is told the depth."""
    last = line.sources == line.sources.max()
    depth = 750 * (line.velocities[line.cdps[last][0] - 1, 0, 0] - 0.045)
    given = line.data[last], line.t, (line.sources - line.receivers)[last], depth
    took = min(timed(partial(gr.demultiple_water_layer, *given))[1] for _ in range(2))
    return dict.fromkeys(scores(line, line.data), "") | {"seconds a shot": took}


def _over_flat_beds(shots: int, channels: int, samples: int) -> SyntheticLine:
    """There every shot has the same record."""
    x = 150 + 30.0 * np.arange(channels)
    like_field = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8), "raw": True}
    one = marine_gather(300, x, samples, line_source=True, **like_field)
    steps, channel = np.divmod(np.arange(shots * channels), channels)
    sources = x[-1] + 30.0 * steps
    traces = one.data[channel], one.primaries[channel]
    cdps = 2 * steps + channels - channel
    return SyntheticLine(*traces, one.t, sources, sources - x[channel], cdps, None)


def _size(folder: Path) -> int:
    with suppress(FileNotFoundError):  # the run has just cleared something away
        return sum(file.stat().st_size for file in folder.iterdir())
    return 0


def run_line(source: str) -> tuple[float, float, float]:
    """The seconds, the peak memory, and the prediction's folder at its largest over the input."""
    run = partial(gr.demultiple_file, source, f"{source}.out", predict=True, overwrite=True)
    largest = 0
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(timed, run)
        while not wait([running], _POLL).done:
            largest = max(largest, _size(Path(f"{source}.out.prediction")))
    return running.result()[1], megabytes("VmHWM"), largest / Path(source).stat().st_size


def long_lines(full: bool) -> Iterator[Row]:
    """The whole of `--srme`, with no picks, each in a new process."""
    sizes = (160, 40, 400), (1600, 40, 400), (160, 100, 1001), (240, 196, 1251)
    for shots, channels, samples in sizes if full else [(32, 16, 250)]:
        line = _over_flat_beds(shots, channels, samples)
        with tempfile.TemporaryDirectory() as folder:
            line.write_segy(source := f"{folder}/in.sgy")
            took, memory, disk = in_new_process(run_line, source)
        size = {"shots": shots, "each": f"{channels} × {samples}"}
        yield {**size, "seconds a shot": took / shots, "peak MB": memory, "disk, inputs": disk}

"""Draw the pictures of how-it-works.md and recipes.md: `python docs/pictures.py`."""

import contextlib
import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import gpu_radon as gr

DOCS = Path(__file__).resolve().parent
OFFSETS = 100 + 40.0 * np.arange(48)
SAMPLES = 626
COLOURS = 256  # a palette makes the files much smaller


def save(figure, name):
    path = DOCS / f"{name}.png"
    figure.savefig(path, dpi=90)
    picture = Image.open(path).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw(name, gather, result):
    before = gather.score(gather.data)
    after = gather.score(result.primaries)
    title = f"Primary-to-error ratio: {before:.1f} dB before, {after:.1f} dB after"
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    gr.plot.demultiple(result, gather.t, gather.offsets, figure=figure, title=title, unit="m")
    save(figure, name)
    print(name, title, f"{result.removed:.0%} removed", result.doubts)


def shown(path, name):
    """Traces and times: one channel along a line, one shot, or a gather by offset."""
    with gr.open_gathers(path, "fldr" if name in ("shots", "streamers") else None) as file:
        if name == "streamers":
            shot = file[len(file) * 3 // 5]
            return shot.data, shot.t
        if name in ("shots", "cluster"):
            return np.array([g.data[0 if name == "shots" else 8] for g in file]), file[0].t
        return file[0].data[np.abs(file[0].offsets).argsort()], file[0].t


def recipes():
    """Follow the page, and draw what each command did."""
    page = (DOCS / "recipes.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    for command in re.findall(r"```sh\n(.*?)\n```", page):
        subprocess.run([*command.split(), "--no-progress"], check=True)
        source, target = command.split()[2:4]
        name = target.partition("-")[0]
        (before, t), (after, _) = shown(source, name), shown(target, name)
        clip = np.quantile(np.abs(before * t)[:, 2 * t.size // 3 :], 0.995)
        figure = Figure(figsize=(8, 3.4), layout="constrained")
        panels = {"Input": before, "Output": after, "Removed": before - after}
        for ax, (title, data) in zip(
            figure.subplots(1, 3, sharey=True), panels.items(), strict=True
        ):
            extent = 0.5, len(data) + 0.5, t[-1], t[0]
            ax.imshow((data * t).T, "gray_r", aspect="auto", vmin=-clip, vmax=clip, extent=extent)
            ax.set(title=title, xlabel="Trace", ylabel="Time (s)" * (title == "Input"))
        save(figure, f"recipe-{name}")


def main():
    warnings.simplefilter("ignore", gr.DoubtWarning)  # printed with each picture
    deep = gr.synthetic.marine_gather(450, OFFSETS, SAMPLES, seed=1)
    draw("qc-good", deep, gr.demultiple(deep.data, deep.t, OFFSETS))

    times, velocities = deep.velocity
    fast = (times, 1.12 * velocities)
    mute = gr.VelocityMute(90, 95)
    draw("qc-fast-picks", deep, gr.demultiple(deep.data, deep.t, OFFSETS, fast, mute=mute))

    shallow = gr.synthetic.marine_gather(100, OFFSETS, SAMPLES, seed=1, thin_beds=True)
    draw("qc-shallow", shallow, gr.demultiple(shallow.data, shallow.t, OFFSETS))

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        recipes()


if __name__ == "__main__":
    main()

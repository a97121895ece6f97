"""Run the benchmarks, and write results.json, results.md and plots."""

import json
import os
import platform
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

# PyLops' Numba kernels are serial unless this is set; the peer gets every core.
os.environ.setdefault("NUMBA_NUM_THREADS", str(os.cpu_count()))

import click
from matplotlib.figure import Figure

from gpu_radon.commands.doctor import gpu_names

from . import (
    any_curve,
    areas,
    azimuth,
    instructions,
    lines,
    long_offsets,
    methods,
    operators,
    prediction,
    solvers,
    survey,
)
from .timing import Row, markdown, present

# Each section, and the column that its plot shows.
SECTIONS = {
    "operators": (operators.operators, "times PyLops"),
    "any-curve": (any_curve.any_curve, "times PyLops"),
    "lanes": (lines.lanes, "times PyLops"),
    "instructions": (instructions.instructions, "per tap and gather"),
    "groups": (lines.groups, "times faster"),
    "solvers": (solvers.solvers, "dB"),
    "batches": (solvers.batches, "gathers per second"),
    "table1": (solvers.table1, "speed-up"),
    "scaling": (operators.scaling, "time ratio"),
    "thin-beds": (methods.thin_beds, "worst after, dB"),
    "long-offsets": (long_offsets.long_offsets, "worst, dB"),
    "methods": (methods.methods, "shelf, dB"),
    "azimuth": (azimuth.azimuth, "with azimuths, dB"),
    "folds": (azimuth.folds, "times a bin without azimuths"),
    "radon3d": (azimuth.radon3d, "times PyLops"),
    "structure": (prediction.structure, "stack, dB"),
    "prediction": (prediction.prediction, "seconds a shot"),
    "long-lines": (prediction.long_lines, "peak MB"),
    "bounce-sum": (areas.bounce_sum, "million contributions a second"),
    "large-areas": (areas.large_areas, "peak MB"),
    "summation": (methods.summation, "dB"),
    "apexes": (methods.apexes, "dB"),
    "startup": (survey.startup, "seconds"),
    "release": (survey.against_release, "seconds"),
    "driver": (survey.driver, "ms a gather"),
    "geometry": (lines.geometry, "times the regular line"),
    "survey": (survey.survey, "peak MB"),
}


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.processor(),
        "threads": int(os.environ["NUMBA_NUM_THREADS"]),
        "GPUs": gpu_names() if "cuda" in present() else [],
        **{name: metadata.version(name) for name in ("numpy", "numba", "pylops")},
    }


def draw(name: str, rows: list[Row], column: str, path: Path) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    ax = figure.subplots()
    labels = [
        ", ".join(str(v) for v in list(r.values())[:2] if not isinstance(v, float)) for r in rows
    ]
    if name == "solvers":
        for label, row in zip(labels, rows, strict=True):
            ax.semilogx(row["seconds"], row[column], "s" if "PyLops" in label else "o", label=label)
        ax.set(xlabel="Seconds", ylabel="Primary-to-error ratio (dB)")
        figure.legend(loc="outside right upper")
    else:
        ax.barh(labels[::-1], [row[column] for row in rows[::-1]])
        ax.set_xlabel(column)
    ax.grid(alpha=0.3)
    figure.savefig(path, dpi=90)


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--full/--quick", default=False, help="Full size, or small. [default: quick]")
@click.option("--out", type=Path, default="benchmarks/results", show_default=True)
def main(sections: tuple[str, ...], full: bool, out: Path) -> None:
    """Run SECTIONS, or all of them. Keep the machine otherwise idle."""
    warnings.filterwarnings("ignore", module="numba|pylops")
    out.mkdir(parents=True, exist_ok=True)
    results: dict[str, Any] = {"hardware": hardware(), "form": "full" if full else "quick"}
    page = f"{results}\n"
    for name in sections or SECTIONS:
        measure, column = SECTIONS[name]
        results[name] = rows = list(measure(full))
        if not rows:  # the section has said what it lacks
            continue
        click.echo(table := f"\n## {name}\n\n{markdown(rows)}", nl=False)
        page += table
        draw(name, rows, column, out / f"{name}.png")
        (out / "results.json").write_text(json.dumps(results, indent=1))
        (out / "results.md").write_text(page, "utf-8")


if __name__ == "__main__":
    main()

"""The notebooks run, and so does every example of the README and docs/."""

import os
import re
import shlex
import shutil

import nbformat
import numpy as np
import pytest
from helpers import ROOT, python
from nbclient import NotebookClient

import gpu_radon as gr
from gpu_radon.commands.cli import main
from gpu_radon.synthetic import Synthetic, events, marine_gather, write_segy

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/*.md")),
    ROOT / "notebooks/README.md",
]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# These cannot run inside a test. All but the benchmarks are in .ci/run.
OUTSIDE = "python3 -m venv", "pip install", "pytest", "python -m benchmarks", ".ci/", "sphinx-build"
MANUAL = "".join(page.read_text("utf-8") for page in PAGES)


def examples(page):
    """The page's Python and shell blocks as one script."""
    script = ["from helpers import cli"]
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        assert language in ("python", "sh", "text"), text
        script += [text] * (language == "python")
        for line in text.replace("\\\n", "").splitlines() if language == "sh" else []:
            program, *arguments = shlex.split(line, comments=True)
            assert program == "gpu-radon" or line.startswith(OUTSIDE), line
            script += [f"cli(*{arguments})"] * (program == "gpu-radon")
    return script


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder that the examples assume: a short copy of the demo's, and an angle gather."""
    folder = tmp_path_factory.mktemp("demo")
    offsets = 100 + 75.0 * np.arange(20)
    gathers = [marine_gather(620 + 2 * n, offsets, 520, seed=1) for n in range(14)]
    write_segy(folder / "line.sgy", gathers)
    write_segy(folder / "primaries.sgy", gathers)
    table = gr.VelocityTable(np.arange(14) + 1, [g.velocity for g in gathers], "m")
    (folder / "velocity.csv").write_text(table.to_csv())

    z, angles = 0.01 * np.arange(200), np.arange(-30.0, 31, 2)
    data = events(z, [0.6 + 0 * angles, 1 + np.tan(np.radians(angles - 8)) ** 2], frequency=12)
    write_segy(folder / "angles.sgy", [Synthetic(data, data, z, angles, None)])
    return folder


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)[1:]], ids=lambda p: p.name)
@pytest.mark.slow
def test_examples_run(page, demo, tmp_path):
    folder = shutil.copytree(demo, tmp_path / "demo")
    done = python("-c", "\n".join(examples(page)), cwd=folder, path=[ROOT / "tests"])
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_every_public_name_and_command_is_in_the_manual():
    names = [*gr.__all__, *(f"gpu-radon {command}" for command in main.commands)]
    assert [name for name in names if not re.search(rf"\b{name}\b", MANUAL)] == []


def figures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
@pytest.mark.slow
def test_notebooks_run_and_open_with_their_figures(path, tmp_path):
    notebook = nbformat.read(path, 4)
    stored, environment = figures(notebook), os.environ | {"TMPDIR": str(tmp_path)}
    environment.pop("MPLBACKEND")
    limit = None if "CUPY_EMULATOR" in environment else 300  # an emulated GPU is slow
    NotebookClient(notebook, timeout=limit).execute(cwd=tmp_path, env=environment)
    assert figures(notebook) == stored > 0

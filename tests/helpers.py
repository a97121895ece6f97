"""Small tools that several test files share."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
SIM = ROOT / "tests" / "cuda_sim"
EMULATOR = ROOT / "tests" / "emulator"


def error(result, expected):
    return np.linalg.norm(np.ravel(result) - np.ravel(expected)) / np.linalg.norm(expected)


def inherited_path():
    return [folder for folder in os.environ.get("PYTHONPATH", "").split(os.pathsep) if folder]


def python(*arguments, cwd=ROOT, path=(), **environment):
    """Run Python in a new process, with `path` ahead of the checkout."""
    environment["PYTHONPATH"] = os.pathsep.join(map(str, [*path, ROOT, *inherited_path()]))
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | environment, text=True, capture_output=True
    )


def cli(*arguments, status=0):
    """Run the command in this process and return all that it printed."""
    from click.testing import CliRunner

    from gpu_radon.commands.cli import main

    result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def read_all(path, **options):
    import gpu_radon as gr

    with gr.open_gathers(path, **options) as file:
        return list(file)


def loop_kernels():
    """The product's loop kernels by module. CUDA's own need a CuPy to import."""
    from gpu_radon.backends.loops import KERNELS

    for file in sorted((ROOT / "gpu_radon").rglob("*.py")):
        if "\n@kernel\n" in file.read_text("utf-8"):
            import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
    return {name: found for name, found in KERNELS.items() if name.startswith("gpu_radon.")}


def tiny_line(count):
    """Gathers alike enough to form one group, and about as small as can be picked."""
    from gpu_radon.synthetic import marine_gather

    offsets = 50 + 70.0 * np.arange(13)
    return [marine_gather(200 + 0.1 * n, offsets, 251, seed=2) for n in range(count)]


def demultiple_line(gathers, backend, pick=False):
    """The primaries, after checking that the gathers were solved as one group."""
    import gpu_radon as gr

    data = np.array([g.data for g in gathers])
    velocities = None if pick else [g.velocity for g in gathers]
    results = gr.demultiple(data, gathers[0].t, gathers[0].offsets, velocities, backend=backend)
    assert len({result.parameters.tobytes() for result in results}) == 1
    return np.array([result.primaries for result in results])


def analysed(data, t, offsets, priors, backend, azimuths=None, kind="hyperbolic"):
    """The trends of gathers that share their offsets and azimuths, from any priors."""
    from gpu_radon.multiples.preparation import Given, analyse, prepare

    each = (None if a is None else np.tile(a, (len(data), 1)) for a in (offsets, azimuths))
    return analyse(prepare(Given(data, t, *each), backend, kind), priors)


RECORD = np.dtype([("header", "u1", 240), ("samples", ">f4", 400)])
DEMULTIPLE = "demultiple", "in.sgy", "out.sgy", "--velocity", "v.csv"


def records(path):
    """The traces of the `line` fixture's files; changes go to the file."""
    return np.memmap(path, RECORD, "r+", 3600)


def listing():
    return sorted(os.listdir())

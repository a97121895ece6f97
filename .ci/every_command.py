"""Run every command of the installed `gpu-radon` on a tiny line, in the current folder."""

import sys
import time
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import gpu_radon as gr
from gpu_radon.commands.cli import main as gpu_radon

# In order: `subtract` reads what the first demultiple removed.
COMMANDS = [
    "compile",
    "doctor",
    "info in.sgy",
    "demultiple in.sgy hyperbolic.sgy --kind hyperbolic --multiples multiples.sgy --qc qc",
    "demultiple in.sgy parabolic.sgy --kind parabolic --velocity v.csv",
    "demultiple angles.sgy tan2.sgy --kind tan2 --interval 10",
    "demultiple in.sgy water-layer.sgy --kind water-layer --water-depth 300",
    "demultiple in.sgy fk.sgy --kind fk --velocity v.csv",
    "demultiple in.sgy tau-p.sgy --kind tau-p --water-depth 300",
    "subtract in.sgy multiples.sgy subtract.sgy",
    "gain in.sgy gain.sgy",
    "mute in.sgy mute.sgy --velocity v.csv",
    "nmo in.sgy nmo.sgy --velocity v.csv",
    "stack in.sgy stack.sgy --velocity v.csv",
    "semblance in.sgy semblance.sgy --velocities 1400:2400:100",
    "fourier in.sgy fourier.sgy --kind hyperbolic --parameters 1400:2400:100",
    "denoise in.sgy denoise.sgy",
    "interpolate in.sgy interpolate.sgy --offsets 0:800:100",
    "demo",
]


def left_out() -> list[str]:
    """The subcommands, and the kinds of demultiple, that COMMANDS does not run."""
    runs = [command.split() for command in COMMANDS]
    names = {words[0] for words in runs}
    kinds = {words[words.index("--kind") + 1] for words in runs if words[0] == "demultiple"}
    kind = next(p for p in gpu_radon.commands["demultiple"].params if p.name == "kind")
    missing = [name for name in gpu_radon.commands if name not in names]
    return missing + [f"demultiple --kind {k}" for k in kind.type.choices if k not in kinds]


def write_inputs() -> None:
    """A CMP with its picks, and an angle gather with a flat and a curved event."""
    cmp = gr.synthetic.marine_gather(300, 50 + 50.0 * np.arange(16), 300, seed=2)
    gr.synthetic.write_segy("in.sgy", [cmp])
    Path("v.csv").write_text(gr.VelocityTable([1], [cmp.velocity], "m").to_csv())

    angles = np.arange(0, 41, 2.0)
    bends = np.outer([0, 0.3], np.tan(np.radians(angles)) ** 2)
    image = gr.synthetic.events(cmp.t, np.array([[0.4], [0.7]]) + bends)
    gather = gr.synthetic.Synthetic(image, image, cmp.t, angles, cmp.velocity)
    gr.synthetic.write_segy("angles.sgy", [gather])


def succeeds(command: str) -> bool:
    start = time.perf_counter()
    result = CliRunner().invoke(gpu_radon, command.split())  # a new process would take seconds
    verdict = "FAILED" if result.exit_code else "ok"
    print(f"{verdict:6} {time.perf_counter() - start:5.1f} s  gpu-radon {command}", flush=True)
    if result.exit_code:
        print(result.output, repr(result.exception), flush=True)
    return not result.exit_code


def main() -> None:
    if not Path(gr.__file__).is_relative_to(sys.prefix):
        sys.exit(f"gpu_radon comes from {gr.__file__}; install the wheel and leave the checkout")
    if missing := left_out():
        sys.exit(f"never run: {', '.join(missing)}; add each to COMMANDS in {__file__}")
    write_inputs()
    if failed := [command for command in COMMANDS if not succeeds(command)]:
        sys.exit(f"{len(failed)} of {len(COMMANDS)} commands failed")


if __name__ == "__main__":
    main()

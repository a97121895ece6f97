"""Machine instructions in the Radon kernels' loops, from NVRTC's output for sm_80 in float32.

A tap is one coefficient on one trace, with both of its samples. The counts are static and are no
timings: they leave out what precedes the loops, memory's delays, and threads that idle while
others of their warp loop on.
"""

import re
import sys
from collections.abc import Iterator
from importlib import resources
from typing import NamedTuple

from . import compiler
from .timing import Row

ARCHITECTURE = 80
LANES = 16
# This forward meets a tap from both of the samples that it touches. It and the lanes' also pay for
# each row, whether or not an active coefficient of it reaches the thread.
_BY_SAMPLE = "_gather_"
_SPARSE = 0.1  # a share of active coefficients at which to show what the rows then cost


class Loop(NamedTuple):
    first: int  # blocks
    last: int

    def holds(self, other: "Loop") -> bool:
        return self != other and self.first <= other.first and other.last <= self.last


def _blocks(code: str) -> tuple[list[list[str]], list[Loop]]:
    """A kernel's straight runs of instructions, and the loops that its backward branches close."""
    blocks: list[list[str]] = [[]]
    labels = {}
    loops = []
    for label, instruction in re.findall(r"^(\.L_\w+):|/\*[0-9a-f]{4,}\*/\s+(.*?)\s*;", code, re.M):
        if label:
            labels[label] = len(blocks)
            blocks.append([])
            continue
        blocks[-1].append(instruction)
        if branch := re.search(r"\bBRA\b.*(\.L_\w+)", instruction):
            if branch[1] in labels:
                loops.append(Loop(labels[branch[1]], len(blocks) - 1))
            blocks.append([])
    return blocks, loops


def count_loops(code: str) -> tuple[float, int]:
    """Instructions for one tap in the main inner loop, and the rest of the loop around it."""
    blocks, loops = _blocks(code)

    def body(loop: Loop) -> list[str]:
        # A call is the square root's slow path, for zero, tiny and non-finite arguments.
        run = blocks[loop.first : loop.last + 1]
        return [line for block in run if not any("CALL" in one for one in block) for line in block]

    innermost = [loop for loop in loops if not any(map(loop.holds, loops))]
    inner = max(innermost, key=lambda loop: len(body(loop)))
    # An unrolled loop rounds one position down for each of its taps.
    taps = max(sum("FRND" in line for line in body(inner)), 1)
    around = [len(body(loop)) - len(body(inner)) for loop in loops if loop.holds(inner)]
    return len(body(inner)) / taps, min(around, default=0)


def _row(name: str, code: str, log: str) -> Row:
    report = log.partition(f"Function properties for {name}\n")[2]
    registers = re.findall(r"Used (\d+) registers", report)[0]
    spills = re.findall(r"(\d+) bytes spill stores", report)[0]
    visit, per_row = count_loops(code)
    visits = 2 if _BY_SAMPLE in name else 1
    gathers = LANES if name.startswith("lanes") else 1
    tap = visit * visits
    sparse = tap + per_row / _SPARSE
    return {
        "kernel": name.removesuffix("_float32"),
        "inner loop": visit,
        "visits a tap": visits,
        "gathers": gathers,
        "per tap and gather": tap / gathers,
        "row loop": per_row,
        "with rows, all active": (tap + per_row) / gathers,
        f"with rows, {_SPARSE:.0%} active": "" if "dense" in name else sparse / gathers,
        "registers": int(registers),
        "spilled bytes": int(spills),
    }


def instructions(full: bool) -> Iterator[Row]:
    if not compiler.available():
        print('instructions: left out, as it needs pip install ".[ci]"', file=sys.stderr)
        return
    for file, wanted in ("radon", r"(stretch|shift)_\w+"), ("lanes", rf"\w+_{LANES}"):
        text = (resources.files("gpu_radon.backends.cuda") / "kernels" / f"{file}.cu").read_text(
            "utf-8"
        )
        output = compiler.compiled(text, ARCHITECTURE)
        _, *parts = re.split(r"^\.text\.(\w+):", compiler.sass(output.cubin), flags=re.M)
        for name, code in sorted(zip(parts[::2], parts[1::2], strict=True)):
            if re.fullmatch(f"{wanted}_float32", name):
                yield _row(name, code, output.log)

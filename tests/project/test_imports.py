"""Imports point one way and are safe for threads, and no module uses another's private names."""

import ast
from importlib.util import resolve_name

from helpers import ROOT, python

# A part may import from its own row and from the rows below it.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["commands", "demo", "doctor", "speed"],
    ["survey", "compiling"],
    ["plot"],
    ["io", "multiples"],
    ["velocity"],
    ["fitting"],
    ["signal", "inversion"],
    ["operators"],
    ["synthetic"],  # below the operators, so that none takes part in making test data
    ["cuda"],
    ["checks", "loops"],
    ["cpu_fallback"],
    ["arrays", "transfer"],
    ["errors", "importing", "allocator", "core"],
]
DEPTH = {part: depth for depth, row in enumerate(LAYERS) for part in row}
FILES = sorted([*ROOT.glob("gpu_radon/**/*.py"), *ROOT.glob("cpu_fallback/**/*.py")])
FILES.remove(ROOT / "gpu_radon" / "__init__.py")


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def part_of(name):
    """The entry of LAYERS that a dotted name lies in; None for other packages and for `gr`."""
    package, *inside = name.split(".")
    if package == "cpu_fallback":
        return package
    if package == "gpu_radon" and inside and inside[0] in DEPTH:
        return inside[0]
    return None


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imports(path):
    """(dotted name, local name) of all that a file imports, inside functions too."""
    package = module_name(path).rpartition(".")[0]
    for node in nodes(path):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.name, alias.asname or alias.name
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{source}.{alias.name}", alias.asname or alias.name


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_every_module_has_a_layer():
    assert [path for path in FILES if part_of(module_name(path)) is None] == []


def test_imports_point_down():
    upward = []
    for path in FILES:
        depth = DEPTH[part_of(module_name(path))]
        for name, _ in imports(path):
            if part_of(name):
                allowed = DEPTH[part_of(name)] >= depth
            else:  # `gr` itself reaches every layer
                is_ours = name.startswith("gpu_radon") and not name.endswith("__version__")
                allowed = not is_ours or depth <= DEPTH["commands"]
            if not allowed:
                upward.append(f"{module_name(path)} imports {name}")
    assert not upward, "\n".join(upward)


def test_no_module_uses_the_private_names_of_another():
    found = []
    for path in FILES:
        ours = [(name, local) for name, local in imports(path) if part_of(name)]
        used = [name for name, _ in ours if any(map(is_private, name.split(".")))]
        local_names = {local for _, local in ours}
        for node in nodes(path):
            is_reach = isinstance(node, ast.Attribute) and is_private(node.attr)
            if is_reach and ast.unparse(node.value) in local_names:
                used.append(ast.unparse(node))
        found += [f"{module_name(path)} uses {name}" for name in used]
    assert not found, "\n".join(found)


def unguarded_imports(node, in_function=False):
    if isinstance(node, ast.With) and ast.unparse(node.items[0]) == "importing.alone":
        return
    if in_function and isinstance(node, ast.Import | ast.ImportFrom):
        yield ast.unparse(node)
    for child in ast.iter_child_nodes(node):
        yield from unguarded_imports(child, in_function or isinstance(node, ast.FunctionDef))


def test_below_the_command_one_thread_at_a_time_imports_late():
    found = [
        f"{module_name(path)}: {statement}"
        for path in FILES
        if DEPTH[part_of(module_name(path))] > DEPTH["commands"]
        for statement in unguarded_imports(ast.parse(path.read_text("utf-8")))
    ]
    assert not found, "\n".join(found)


# One thread is held up inside matplotlib's import, just after `matplotlib.path` is complete.
RACE = """
import sys, threading, time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
import numpy as np
from gpu_radon.multiples.radon.mutes import _inside

halfway = threading.Event()

def hold_up(event, arguments):
    ready = event == "import" and hasattr(sys.modules.get("matplotlib.path"), "Path")
    if ready and not halfway.is_set():
        halfway.set()
        time.sleep(1)

def count():
    panel = SimpleNamespace(t=np.arange(4.0), parameters=np.ones((1, 1)))
    return _inside([(0.5, 0), (2.5, 0), (2.5, 2), (0.5, 2)], panel).sum()

sys.addaudithook(hold_up)
with ThreadPoolExecutor() as pool:
    first = pool.submit(count)
    assert halfway.wait(60)
    print(count(), first.result())
"""


def test_two_threads_may_be_the_first_to_use_a_polygon():
    done = python("-c", RACE)
    assert done.stdout.split() == ["2", "2"], done.stderr

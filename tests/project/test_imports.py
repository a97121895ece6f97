"""Imports point one way, and no module uses another's private names."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from helpers import ROOT, python

# A part may import from its own row and from the rows below it.
LAYERS = [
    ["__main__", "arrays"],
    ["commands"],
    ["survey"],
    ["plot", "stages"],
    ["io", "multiples"],
    ["velocity"],
    ["fitting"],
    ["signal", "inversion"],
    ["operators"],
    ["synthetic"],  # below the operators, so that none takes part in making test data
    ["backends", "cpu_fallback"],
    ["core"],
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


def test_no_import_leads_in_a_circle():
    """Those for types alone count, and so do those in functions and by name."""
    names = {module_name(path) for path in FILES}
    graph = {}
    for path in FILES:
        texts = [node.value for node in nodes(path) if isinstance(node, ast.Constant)]
        wanted = [name for name, _ in imports(path)]
        wanted += [name.rpartition(".")[0] for name in wanted]
        graph[module_name(path)] = names.intersection([*wanted, *texts])
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_nothing_that_cuda_needs_lies_in_cpu_fallback():
    users = {
        module_name(path)
        for path in ROOT.glob("gpu_radon/**/*.py")
        if any(name.startswith("cpu_fallback") for name, _ in imports(path))
    }
    assert users == {"gpu_radon.commands.doctor", "gpu_radon.commands.compiling"}


def test_a_worker_has_loaded_all_before_its_threads_start():
    code = """
import pickle, sys
from gpu_radon.survey.running.worker import BatchWorker
from gpu_radon.survey.tasks import FUNCTION_TASKS
late = "gpu_radon.multiples.classical", "gpu_radon.survey.qc.pictures"
worker = object.__new__(BatchWorker)
vars(worker).update(task=FUNCTION_TASKS["fk"], backend="numba", min_fold=6, qc=True)
print(any(name in sys.modules for name in late))
pickle.loads(pickle.dumps(worker))
print(all(name in sys.modules for name in late))
"""
    done = python("-c", code)
    assert done.stdout.split() == ["False", "True"], done.stderr

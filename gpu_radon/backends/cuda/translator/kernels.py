"""Each nest of `prange` loops becomes a CUDA kernel, with a thread or a warp for each pass.

What surrounds the nests stays Python, and launches them.
"""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

from ... import syntax
from . import expressions, statements
from .expressions import REAL, Expressions, limits, loop_over, names
from .statements import Statements, has_shared_loop


class Translation(NamedTuple):
    source: str  # CUDA C, with `real` still to be defined
    helpers: dict[str, str]  # the scalar functions that it calls
    launcher: ast.Module  # the function, with `_launch(name, by_warp, counts, arguments)` for nests
    ranks: dict[str, int]  # of the arrays that it indexes


def _declarations(of: Expressions, own: set[str]) -> str:
    return "".join(f"{of.types[name]} {name}_;\n" for name in sorted(own))


class _Helpers:
    """The scalar functions that a kernel calls, each after those that it calls itself."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self._kinds: dict[Any, list[str]] = {}

    def define(self, function: Any) -> list[str]:
        if function not in self._kinds:
            of = Expressions(function.py_func, self.define)
            given = [argument.arg for argument in of.node.args.args]
            if of.arrays or not isinstance(of.node.body[-1], ast.Return):
                raise of.refuse(of.node.body[-1], "must give a number for numbers")
            own = set(of.types) - set(given)
            body = _declarations(of, own) + Statements(of, of.node.body, own, returns=True).text
            parameters = ", ".join(f"{of.types[name]} {name}_" for name in given)
            name = f"{of.node.name}_scalar"
            self.texts[name] = f"__device__ inline real {name}({parameters}) {{\n{body}\n}}\n"
            self._kinds[function] = [of.types[name] for name in given]
        return self._kinds[function]


class _Launches(ast.NodeTransformer):
    """Replaces each nest by its launch, and collects the kernels."""

    def __init__(self, of: Expressions) -> None:
        self.of = of
        self.kernels: list[str] = []
        nests = (node for node in ast.walk(of.node) if loop_over(node) == "prange")
        self._in_nests = set().union(*(names(nest, ast.Store) for nest in nests))

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._in_nests and isinstance(node.ctx, ast.Load):
            raise self.of.refuse(node, "is set in a nest, and read outside it")
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if not isinstance(node.value, ast.Attribute):
            raise self.of.refuse(node, "is outside the nests")
        return node

    def _grid(self, node: ast.For) -> tuple[list[ast.For], list[ast.stmt]]:
        """The loops whose passes are the grid, and their body."""
        loops: list[ast.For] = []
        body: list[Any] = [node]
        while len(body) == 1 and loop_over(body[0]) == "prange":
            loops.append(body[0])
            body = body[0].body
        indices = [ast.unparse(loop.target) for loop in loops]
        changed = set().union(*(names(one, ast.Store) for one in body))
        for loop in loops:
            start, end, *step = limits(loop)
            if list(map(ast.unparse, step)) != ["1"] or len(set(indices) - changed) < len(indices):
                raise self.of.refuse(loop)
            for limit in start, end:
                self.of.whole(self.visit(limit))
        return loops, body

    def visit_For(self, node: ast.For) -> ast.AST:
        of = self.of
        if loop_over(node) is None:
            raise of.refuse(node)
        if loop_over(node) == "range":
            return self.generic_visit(node)
        loops, body = self._grid(node)
        indices = [ast.unparse(loop.target) for loop in loops]
        starts, ends = ([limits(loop)[n] for loop in loops] for n in (0, 1))
        of.used = {}
        places = [
            f"{i}_ = {of.whole(start)} + pass % {i}_count; pass /= {i}_count;"
            for i, start in zip(indices, starts, strict=True)
        ]
        code = Statements(of, body, self._in_nests - set(indices)).text
        given = {text: declared for text, declared in of.used.items() if text not in self._in_nests}
        by_warp = has_shared_loop(body)
        name = f"{of.node.name.strip('_')}_{len(self.kernels)}"
        parameters = ["Index passes", *(f"Index {i}_count" for i in indices), *given.values()]
        lines = [
            f'extern "C" __global__ void __launch_bounds__(256) {name}({", ".join(parameters)}) {{',
            "Index pass = (Index)blockIdx.x * blockDim.x + threadIdx.x;",
            *["int lane = threadIdx.x % warpSize; pass /= warpSize;"] * by_warp,
            "if (pass >= passes) return;",
            *(f"{of.types[n]} {n}_ = {n}_given;" for n in given if n in of.types),
            _declarations(of, names(node, ast.Store)),
            *reversed(places),
        ]
        self.kernels.append("\n".join([*lines, code, "}\n"]))
        counts = "".join(
            f"int({ast.unparse(end)}) - int({ast.unparse(start)}), "
            for start, end in zip(starts, ends, strict=True)
        )
        casts = {name: "float" if kind == REAL else "int" for name, kind in of.types.items()}
        values = "".join(f"{casts.get(n, '')}({n}), " for n in given)
        return syntax.statement(f"_launch({name!r}, {by_warp}, ({counts}), ({values}))")


def translate(function: Callable[..., Any]) -> Translation:
    helpers = _Helpers()
    launches = _Launches(of := Expressions(function, helpers.define))
    of.node.body = list(map(launches.visit, of.node.body))
    launcher = ast.fix_missing_locations(ast.Module([of.node], []))
    return Translation("".join(launches.kernels), helpers.texts, launcher, of.ranks)


def module_source(translations: list[Translation], real: str) -> str:
    """One module of several functions' kernels. `real` is "float" or "double"."""
    helpers = {name: text for one in translations for name, text in one.helpers.items()}
    kernels = [one.source for one in translations]
    preludes = expressions.PRELUDE, statements.PRELUDE
    return "".join([f"typedef {real} real;", *preludes, *helpers.values(), *kernels])

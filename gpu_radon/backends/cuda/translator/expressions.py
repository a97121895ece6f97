"""The types of one function's names, and its expressions in C."""

import ast
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from ... import syntax

INT, REAL = "Index", "real"
ARRAYS = {"Reals": REAL, "Ints": INT, "Counts": "int", "Flags": "bool"}
SCALARS = {"int": INT, "bool": INT, "float": REAL}
_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "/", ast.Mod: "%"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "&&", ast.Or: "||", ast.Not: "!", ast.USub: "-"},
}
_MATH = {"sqrt": math.sqrt, "exp": math.exp, "log": math.log}
EXTREMES = {"min": "least", "max": "most"}
# Python's meaning of what C does otherwise. Numba gives zero for a division by zero.
PRELUDE = """
typedef long long Index;
template <typename T> __device__ inline T least(T a, T b) { return b < a ? b : a; }
template <typename T> __device__ inline T most(T a, T b) { return b > a ? b : a; }
template <typename T> __device__ inline T size_of(T a) { return a < 0 ? -a : a; }
__device__ inline Index from_end(Index i, Index length) { return i < 0 ? i + length : i; }
__device__ inline Index floored(Index a, Index b) {
    return b ? a / b - (a % b != 0 && (a < 0) != (b < 0)) : 0;
}
__device__ inline Index left_over(Index a, Index b) { return b ? a - floored(a, b) * b : 0; }
"""


class Code(NamedTuple):
    text: str
    kind: str


def loop_over(node: ast.AST) -> str | None:
    """The name of `range` or of `prange`, if the node is a plain loop over one."""
    match node:
        case ast.For(
            ast.Name(), ast.Call(ast.Name("range" | "prange" as name), [_, *_], []), _, []
        ):
            return name
    return None


def limits(loop: ast.For) -> list[ast.expr]:
    """The start, the end and the step."""
    assert isinstance(loop.iter, ast.Call)
    given = loop.iter.args if len(loop.iter.args) > 1 else [ast.Constant(0), *loop.iter.args]
    return [*given, ast.Constant(1)][: max(3, len(given))]


def names(node: ast.AST, use: type) -> set[str]:
    """Those that the node reads, `ast.Load`, or assigns, `ast.Store`."""
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)}


def _definition(function: Callable[..., Any]) -> ast.FunctionDef:
    node = syntax.definition(function)
    node.decorator_list = []
    node.body = node.body[1:] if ast.get_docstring(node) else node.body
    return node


def _values(function: ast.AST) -> dict[str, list[ast.expr]]:
    """All that is assigned to each name. A loop's variable gets its start and its step."""
    found: dict[str, list[ast.expr]] = defaultdict(list)
    for node in ast.walk(function):
        match node:
            case ast.Assign([ast.Tuple(parts)], ast.Attribute(array, "shape")):
                for axis, part in enumerate(parts):
                    length = ast.Subscript(ast.Attribute(array, "shape"), ast.Constant(axis))
                    found[ast.unparse(part)].append(length)
            case ast.Assign():
                for target in node.targets:
                    found[ast.unparse(target)].append(node.value)
            case ast.AugAssign(ast.Name(name)):
                found[name].append(ast.BinOp(ast.Name(name), node.op, node.value))
            case ast.For(ast.Name(name)) if loop_over(node):
                start, _, step, *_ = limits(node)
                found[name].append(ast.BinOp(start, ast.Add(), step))
    return {name: values for name, values in found.items() if name.isidentifier()}


class Expressions:
    def __init__(self, function: Callable[..., Any], call: Callable[[Any], list[str]]) -> None:
        """`call` defines a scalar function, and gives the types of its parameters."""
        self.node = _definition(function)
        self._constants = function.__globals__
        self._define = call
        kinds = {a.arg: ast.unparse(a.annotation or a) for a in self.node.args.args}
        self.arrays = {name: ARRAYS[kind] for name, kind in kinds.items() if kind in ARRAYS}
        self.types = {name: SCALARS[kind] for name, kind in kinds.items() if kind in SCALARS}
        self.used: dict[str, str] = {}  # Python expression: its declaration in C
        self.ranks: dict[str, int] = {}
        values = _values(self.node)
        if len(self.arrays) + len(self.types) < len(kinds):
            raise self.refuse(self.node.args)
        if odd := names(self.node, ast.Store) - (set(values) - set(self.arrays)):
            raise self.refuse(ast.Name(f"the assignment to {min(odd)}"))

        # Each name has a property until one of its values is found to lack it.
        self._truths = {name for name in values | kinds if kinds.get(name, "bool") == "bool"}
        self._unsigned = set(values) - set(kinds)
        self.types = dict.fromkeys(values, INT) | self.types
        before = None
        while before != (before := (len(self._truths), len(self._unsigned), dict(self.types))):
            for name, own in values.items():
                if any(self.is_real(value) for value in own):
                    self.types[name] = REAL
                self._truths -= set() if all(map(self._is_truth, own)) else {name}
                self._unsigned -= set() if all(map(self._is_unsigned, own)) else {name}

    def refuse(self, node: ast.AST, why: str = "") -> NotImplementedError:
        line = ast.unparse(node).partition("\n")[0]
        return NotImplementedError(f"{self.node.name} cannot run on CUDA: {line} {why}".strip())

    def is_real(self, node: ast.expr) -> bool:
        return self.value(node).kind == REAL

    def _is_truth(self, node: ast.expr) -> bool:
        """In Python `a or b` is one of the two, and in C it is 0 or 1; they agree on truths."""
        match node:
            case ast.Subscript():
                return self.arrays.get(ast.unparse(node.value)) == "bool"
            case ast.Name():
                return node.id in self._truths
            case ast.UnaryOp():
                return isinstance(node.op, ast.Not)
            case ast.Constant():
                return isinstance(node.value, bool)
        return isinstance(node, ast.Compare | ast.BoolOp)

    def _is_unsigned(self, node: ast.expr) -> bool:
        """Whether it is sure not to be negative. C's own indexing and division then serve."""
        match node:
            case ast.Name(name) if name in self.types:
                return name in self._unsigned
            case ast.Name() | ast.Constant():
                return self.constant(node) >= 0
            case ast.BinOp(left, ast.Add() | ast.Mult() | ast.FloorDiv() | ast.Mod(), right):
                return self._is_unsigned(left) and self._is_unsigned(right)
            case ast.IfExp():
                return self._is_unsigned(node.body) and self._is_unsigned(node.orelse)
            case ast.Call(ast.Name("min" | "max" as name)):
                return (all if name == "min" else any)(map(self._is_unsigned, node.args))
            case ast.Subscript(ast.Attribute()):
                return True
        return False

    def constant(self, node: ast.expr) -> int | float:
        """A finite number that is written out, or named in the function's file."""
        number: object = None
        match node:
            case ast.UnaryOp(ast.USub(), operand):
                return -self.constant(operand)
            case ast.Constant():
                number = node.value
            case ast.Name(name) if name not in self.types and name not in self.arrays:
                number = self._constants.get(name)
        if not isinstance(number, int | float) or not math.isfinite(number):
            raise self.refuse(node, "is no finite constant")
        return number

    def whole(self, node: ast.expr) -> str:
        text, kind = self.value(node)
        if kind != INT:
            raise self.refuse(node, "is not always an integer")
        return text

    def _symbol(self, operation: ast.AST, within: ast.AST) -> str:
        if type(operation) not in _SYMBOLS:
            raise self.refuse(within)
        return _SYMBOLS[type(operation)]

    def _length(self, array: str, axis: int) -> str:
        self.used[f"{array}.shape[{axis}]"] = f"Index {array}_{axis}"
        return f"{array}_{axis}"

    def element(self, node: ast.Subscript) -> str:
        """An array's element, which can be assigned to."""
        array = ast.unparse(node.value)
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if array not in self.arrays or self.ranks.setdefault(array, len(indices)) != len(indices):
            raise self.refuse(node)
        self.used[array] = f"{self.arrays[array]}* {array}_"
        place = ""
        for axis, index in enumerate(indices):
            text = self.whole(index)
            if not self._is_unsigned(index):
                text = f"from_end({text}, {self._length(array, axis)})"
            place = f"({place} * {self._length(array, axis)} + {text})" if axis else text
        return f"{array}_[{place}]"

    def _call(self, node: ast.Call) -> Code:
        name = ast.unparse(node.func)
        texts, kinds = zip(*map(self.value, node.args), strict=True)
        kind = REAL if REAL in kinds else INT
        function: Any = self._constants.get(name)
        if hasattr(function, "py_func"):
            wanted = self._define(function)
            if len(wanted) != len(kinds) or (INT, REAL) in zip(wanted, kinds, strict=True):
                raise self.refuse(node)
            return Code(f"{function.__name__}_scalar({', '.join(texts)})", REAL)
        if function is not _MATH.get(name) or (name in EXTREMES) != (len(texts) > 1):
            raise self.refuse(node)
        if name in ("int", "float"):
            return Code(f"({SCALARS[name]})({texts[0]})", SCALARS[name])
        if name in _MATH:
            return Code(f"{name}((real){texts[0]})", REAL)
        if name == "abs":
            return Code(f"size_of<{kind}>({texts[0]})", kind)
        if name not in EXTREMES:
            raise self.refuse(node)
        text = texts[0]
        for other in texts[1:]:
            text = f"{EXTREMES[name]}<{kind}>({text}, {other})"
        return Code(text, kind)

    def _arithmetic(self, node: ast.BinOp) -> Code:
        (left, one), (right, other) = self.value(node.left), self.value(node.right)
        kind = REAL if REAL in (one, other) or isinstance(node.op, ast.Div) else INT
        if isinstance(node.op, ast.Pow):
            if ast.unparse(node.right) == "2":
                return Code(f"({left} * {left})", kind)
            if kind == INT:
                raise self.refuse(node)
            return Code(f"pow((real){left}, (real){right})", REAL)
        if isinstance(node.op, ast.FloorDiv | ast.Mod):
            if kind == REAL:
                raise self.refuse(node)
            if not self._is_unsigned(node):
                function = "left_over" if isinstance(node.op, ast.Mod) else "floored"
                return Code(f"{function}({left}, {right})", INT)
            return Code(f"({right} ? {left} {self._symbol(node.op, node)} {right} : 0)", INT)
        return Code(f"(({kind}){left} {self._symbol(node.op, node)} ({kind}){right})", kind)

    def value(self, node: ast.expr) -> Code:
        match node:
            case ast.Name(name) if name in self.types:
                kind = self.types[name]
                self.used[name] = f"{'double' if kind == REAL else INT} {name}_given"
                return Code(f"{name}_", kind)
            case ast.Name() | ast.Constant():
                number = self.constant(node)
                if isinstance(number, float):
                    return Code(f"(real)({float(number)!r})", REAL)
                return Code(f"(Index)({int(number)})", INT)
            case ast.Subscript(ast.Attribute(ast.Name(array), "shape"), ast.Constant(int(axis))):
                return Code(self._length(array, axis), INT)
            case ast.Subscript():
                text = self.element(node)
                kind = REAL if self.arrays[ast.unparse(node.value)] == REAL else INT
                return Code(f"({kind}){text}", kind)
            case ast.Call(ast.Name(), [_, *_], []):
                return self._call(node)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.UnaryOp():
                text, kind = self.value(node.operand)
                kind = INT if isinstance(node.op, ast.Not) else kind
                return Code(f"({self._symbol(node.op, node)}{text})", kind)
            case ast.BoolOp() if all(map(self._is_truth, node.values)):
                joint = f" {self._symbol(node.op, node)} "
                return Code(f"({joint.join(self.value(part).text for part in node.values)})", INT)
            case ast.Compare():
                sides = [self.value(part).text for part in (node.left, *node.comparators)]
                symbols = [self._symbol(op, node) for op in node.ops]
                tests = (f"{sides[n]} {one} {sides[n + 1]}" for n, one in enumerate(symbols))
                return Code(f"({' && '.join(tests)})", INT)
            case ast.IfExp():
                test, yes, no = map(self.value, (node.test, node.body, node.orelse))
                kind = REAL if REAL in (yes.kind, no.kind) else INT
                return Code(f"({test.text} ? ({kind}){yes.text} : ({kind}){no.text})", kind)
        raise self.refuse(node)

"""The body of a nest, or of a scalar function, in C.

A `prange` loop that stands among other statements is shared by a warp. The 32 threads run the
statements around it in step, with the same values, and the first of them does the storing there.
"""

import ast
import textwrap

from ... import syntax
from .expressions import EXTREMES, Expressions, limits, loop_over, names

PRELUDE = """
#define ACROSS_WARP(x, joined) \\
    for (int apart = warpSize / 2; apart; apart /= 2) { \\
        auto theirs = __shfl_xor_sync(~0u, x, apart); \\
        x = joined; \\
    }
"""


def has_shared_loop(body: list[ast.stmt]) -> bool:
    return any(loop_over(node) == "prange" for one in body for node in ast.walk(one))


def _arrays(body: list[ast.stmt], use: type) -> set[str]:
    found = set()
    for node in (node for one in body for node in ast.walk(one)):
        if isinstance(node, ast.Subscript) and isinstance(node.ctx, use):
            found.add(ast.unparse(node.value))
        elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Subscript):
            found.add(ast.unparse(node.target.value))
    return found


class Statements:
    def __init__(
        self, expressions: Expressions, body: list[ast.stmt], unset: set[str], returns: bool = False
    ) -> None:
        """Names that are `unset` must be assigned before they are read: a thread starts afresh."""
        self._of = expressions
        self._unset = set(unset)
        self._returns = returns
        self._loops: list[str] = []  # around the present statement
        self._by_warp = has_shared_loop(body)
        self._contended = _arrays(body, ast.Load) & _arrays(body, ast.Store)
        self.text = self._block(body)

    def _read(self, *nodes: ast.expr) -> None:
        for node in nodes:
            if early := names(node, ast.Load) & self._unset:
                raise self._of.refuse(node, f"may read {min(early)} from another pass")

    def _block(self, body: list[ast.stmt]) -> str:
        return "{\n" + textwrap.indent("\n".join(map(self._statement, body)), "    ") + "\n}"

    def _in_step(self, text: str, node: ast.stmt) -> str:
        """The warp meets around a store to an array that it also reads."""
        if self._contended & _arrays([node], ast.Store):
            return f"__syncwarp(); {text} __syncwarp();"
        return text

    def _store(self, text: str, node: ast.stmt) -> str:
        if self._by_warp and "prange" not in self._loops:
            return self._in_step(f"if (!lane) {text}", node)
        return text

    def _assignment(self, targets: list[ast.expr], value: ast.expr, node: ast.stmt) -> str:
        self._read(value)
        text, kind = self._of.value(value)
        lines = [f"{kind} value = {text};"]
        for target in targets:
            if isinstance(target, ast.Name):
                lines.append(f"{target.id}_ = value;")
                self._unset.discard(target.id)
            elif isinstance(target, ast.Subscript):
                self._read(target)
                lines.append(self._store(f"{self._of.element(target)} = value;", node))
            else:
                raise self._of.refuse(node)
        return f"{{ {' '.join(lines)} }}"

    def _update(self, node: ast.AugAssign) -> str:
        target = node.target
        if (
            isinstance(target, ast.Subscript)
            and self._of.arrays.get(ast.unparse(target.value)) == "int"
        ):
            if not isinstance(node.op, ast.Add):
                raise self._of.refuse(node)
            self._read(target, node.value)
            add = f"atomicAdd(&{self._of.element(target)}, (int){self._of.whole(node.value)});"
            return self._store(add, node)
        before = syntax.expression(ast.unparse(target))
        return self._assignment([target], ast.BinOp(before, node.op, node.value), node)

    def _branches(self, node: ast.If) -> str:
        self._read(node.test)
        before, after, texts = self._unset, set(), []
        for body in node.body, node.orelse:
            self._unset = set(before)
            texts.append(self._block(body))
            if not (body and isinstance(body[-1], ast.Break | ast.Continue | ast.Return)):
                after |= self._unset
        self._unset = after
        return f"if ({self._of.value(node.test).text}) {texts[0]} else {texts[1]}"

    def _loop(self, node: ast.For, shared: bool) -> str:
        """Python takes the limits once, and counts apart from the variable."""
        first, last, by, *others = limits(node)
        step = self._of.constant(by)
        if others or not step or isinstance(step, float) or (shared and step != 1):
            raise self._of.refuse(node)
        self._read(first, last)
        start, end, name = self._of.whole(first), self._of.whole(last), ast.unparse(node.target)
        before = set(self._unset)
        self._unset.discard(name)
        self._loops.append("prange" if shared else "range")
        body = self._block(node.body)
        self._loops.pop()
        self._unset = before  # it may have no pass
        head = f"Index at = {start}{' + lane' * shared}, end = {end}"
        steps = f"at {'<' if step > 0 else '>'} end; at += {'warpSize' if shared else step}"
        return f"for ({head}; {steps}) {{ {name}_ = at; {body} }}"

    def _reduction(self, loop: ast.For, name: str) -> str:
        """How a name that lives through a shared loop is gathered: "+", "min" or "max"."""
        forms = []
        for node in ast.walk(loop):
            match node:
                case ast.AugAssign(ast.Name(own), ast.Add() | ast.Sub()) if own == name:
                    forms.append("+")
                case ast.Assign([ast.Name(own)], ast.Call(ast.Name(how), [ast.Name(same), _])) if (
                    own == same == name and how in EXTREMES
                ):
                    forms.append(how)
        uses = sum(isinstance(node, ast.Name) and node.id == name for node in ast.walk(loop))
        if len(set(forms)) != 1 or uses != len(forms) * (1 if forms[0] == "+" else 2):
            raise self._of.refuse(loop, f"may only add to {name}, or take its min or its max")
        return forms[0]

    def _shared_loop(self, node: ast.For) -> str:
        if "prange" in self._loops or self._returns:
            raise self._of.refuse(node)
        before, after = [], []
        for name in sorted(names(node, ast.Store) - self._unset - {ast.unparse(node.target)}):
            how = self._reduction(node, name)
            before += [f"if (lane) {name}_ = 0;"] * (how == "+")
            joined = f"{name}_ + theirs" if how == "+" else f"{EXTREMES[how]}({name}_, theirs)"
            after.append(f"ACROSS_WARP({name}_, {joined})")
        loop = self._in_step(self._loop(node, shared=True), node)
        self._unset.add(ast.unparse(node.target))
        return "\n".join([*before, loop, *after])

    def _statement(self, node: ast.stmt) -> str:
        match node:
            case ast.Assign():
                return self._assignment(node.targets, node.value, node)
            case ast.AugAssign():
                return self._update(node)
            case ast.If():
                return self._branches(node)
            case ast.For() if loop_over(node) == "range":
                return self._loop(node, shared=False)
            case ast.For() if loop_over(node):
                return self._shared_loop(node)
            case ast.Break() if self._loops[-1:] == ["range"]:
                return "break;"
            case ast.Continue():
                return "continue;" if self._loops else "return;"
            case ast.Return(ast.expr() as result) if self._returns:
                self._read(result)
                return f"return {self._of.value(result).text};"
        raise self._of.refuse(node)

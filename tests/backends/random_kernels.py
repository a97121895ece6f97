"""Random loop kernels in the subset that the translator takes, rich in what C does otherwise."""

from random import Random

HEAD = """from __future__ import annotations
from math import sqrt
from gpu_radon.backends.loops import Ints, Reals, clamp, kernel, prange
STEP = 3
"""


class Writer:
    """m and n are integers, and x and y reals; all are kept small, and exact in binary."""

    def __init__(self, seed):
        self.random = Random(seed)

    def pick(self, *forms):
        form = self.random.choice(forms)
        return form() if callable(form) else form

    def whole(self, depth=2):
        if not depth:
            return self.pick("m", "n", "i", "j", "k", "size", "-2", "STEP", "ints[j]")
        a, b = self.whole(depth - 1), self.whole(depth - 1)
        return self.pick(
            *(f"({a} {operator} {b})" for operator in ("+", "-", "*", "//", "%")),
            f"min({a}, {b}, 4)",
            f"abs({a})",
            f"ints[{a} % 9 - 4]",
            lambda: f"int({self.real(depth - 1)})",
            lambda: f"({a} if {self.truth(depth - 1)} else {b})",
        )

    def real(self, depth=2):
        if not depth:
            return self.pick("x", "y", "0.25", "values[i, j]", "values[i - 1, -j]")
        a, b = self.real(depth - 1), self.real(depth - 1)
        return self.pick(
            *(f"({a} {operator} {b})" for operator in "+-*"),
            f"max({a}, {self.whole(depth - 1)})",
            f"({self.whole(depth - 1)} / 4)",
            f"clamp({a}, -2, {b})",
            f"sqrt({a} ** 2)",
            f"(-{a})",
        )

    def truth(self, depth=1):
        a, b = self.whole(depth), self.real(depth)
        return self.pick(f"{a} < {b}", f"-3 < {a} <= {b}", f"(not {a} or {b} > 0 and {a} != 1)")

    def loop(self, depth):
        limits = self.pick("n", "m, n", "-2, n", "n, -4, -1", "m, 7, STEP", "ints[k], size")
        changes = self.pick("n = n // 2", "k += 2", "m = k")
        leave = f"if {self.truth()}: {self.pick('break', 'continue')}"
        body = ["out[i, j] += k", changes, leave, *self.block(depth - 1)]
        return [f"for k in range({limits}):", *indented(body), "out[i, j] += 8 * k"]

    def statement(self, depth):
        simple = (
            lambda: [f"{self.pick('m', 'n', 'm = n')} = {self.whole()} % 11 - 3"],
            lambda: [f"{self.pick('x', 'y', 'x = y')} = int(4 * clamp({self.real()}, -9, 9)) / 4"],
            lambda: [f"out[i, j] {self.pick('+=', '-=')} {self.real()}"],
        )
        if not depth:
            return self.pick(*simple)
        yes, no = (indented(self.block(depth - 1)) for _ in range(2))
        return self.pick(*simple, self.loop(depth), [f"if {self.truth()}:", *yes, "else:", *no])

    def block(self, depth):
        return [line for _ in range(2) for line in self.statement(depth)]

    def shared_loop(self):
        terms = self.real(1), self.whole(1), self.real(1)
        return [
            "total = x",
            "least = n",
            "most = y",
            f"for k in prange({self.pick('70', '2, 41 + n', 'n')}):",
            *indented([f"total += k * {terms[0]}", f"least = min(least, k % 5 + {terms[1]})"]),
            f"    most = max(most, {terms[2]} - (k - 33) ** 2)",
            "out[i, j] += total + 3 * least + 5 * most",
        ]

    def kernel(self, name):
        start = ["m = i", "n = ints[j]", "k = 1", "x = values[i, j]", "y = 1"]
        body = [*start, *self.loop(1), *self.block(2), "y /= 2", "out[i, j] += m + n + x + y"]
        body += self.pick([], self.shared_loop)
        rows = self.pick("5", "1, 5", "size - 1, values.shape[0]")
        nest = [f"for j in prange({self.pick('41', 'size, 40')}):", *indented(body)]
        return [
            "@kernel",
            f"def {name}(values: Reals, ints: Ints, size: int, out: Reals) -> None:",
            *indented([f"for i in prange({rows}):", *indented(nest)]),
            *indented(["for i in prange(size, 1):", "    for j in prange(-2): out[i, j] = 99"]),
        ]


def indented(lines):
    return [f"    {line}" for line in lines]


def module(seed, count):
    writer = Writer(seed)
    names = [f"random_{n}" for n in range(count)]
    lines = [line for name in names for line in writer.kernel(name)]
    return HEAD + "\n".join([*lines, f"ALL = [{', '.join(names)}]", ""])

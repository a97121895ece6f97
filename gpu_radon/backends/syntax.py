"""Python's syntax trees, from any thread."""

import ast
import inspect
import textwrap
import threading
from collections.abc import Callable
from typing import Any

# Python 3.11 keeps the depth of the tree that it builds in one place for all threads.
_lock = threading.RLock()


def statement(text: str) -> ast.stmt:
    with _lock:
        return ast.parse(text).body[0]


def expression(text: str) -> ast.expr:
    with _lock:
        return ast.parse(text, mode="eval").body


def definition(function: Callable[..., Any]) -> ast.FunctionDef:
    node = statement(textwrap.dedent(inspect.getsource(function)))
    assert isinstance(node, ast.FunctionDef)
    return node

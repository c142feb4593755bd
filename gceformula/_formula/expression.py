"""Compile an expression that mixes R's habits with Python's, and run it.

Every name is replaced by a placeholder, so dots, backticks and reserved words are harmless.
``^`` is a power, ``&``, ``|`` and ``!`` bind more loosely than comparisons, and booleans count
as 0 and 1 in arithmetic, all as in R.
"""

from __future__ import annotations

import ast
import functools
import math
import re
import sys
import warnings
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, check_count, suggestion
from gceformula._formula.functions import CONSTANTS, FUNCTIONS
from gceformula._syntax import Node, Nodes, fault, split, text_of

_OPERATORS = {
    "^": "**",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
    "%in%": "in",
    "%%": "%",
    "%/%": "//",
}
_KEYWORDS = {"and", "or", "not", "in", "True", "False", "None"}
_LABEL_FUNCTIONS = {"C", "factor", "as.factor", "ordered", "as.ordered", "relevel"}
_COMPARISONS = ("==", "!=", "%in%")


@dataclass(frozen=True)
class Name:
    """A name in an expression. ``as_labels`` says that its values are used as labels."""

    node: Node
    is_called: bool
    as_labels: bool


class Expression:
    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self.text = text_of(nodes)
        self.names: list[Name] = []
        python = self._translate(nodes, "")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SyntaxWarning)
                tree = _AsInR().visit(ast.parse(python, mode="eval"))
                self._code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise fault(
                "This is not an expression that can be read. Check its commas and operators, "
                "and put backticks around a name that holds spaces.",
                nodes,
            ) from None

    def evaluate(self, look_up: Callable[[Name], Any]) -> Any:
        scope = {f"_{index}": look_up(name) for index, name in enumerate(self.names)}
        try:
            with np.errstate(all="ignore"):  # callers report NaN and inf by row
                return eval(
                    self._code, {"__builtins__": {"__import__": __import__}, **_HELPERS, **scope}
                )
        except GCEError:
            raise
        except Exception as error:
            raise fault(f"This cannot be computed: {error}", self.nodes) from error

    def _translate(self, nodes: Nodes, function: str) -> str:
        words, multiplied = [], False
        nodes = nodes if function == "[" else _with_sequences(nodes)
        for index, node in enumerate(nodes):
            if multiplied and node.is_op("%%", "%/%"):
                raise fault("R and Python order this and * or / differently. Add brackets.", [node])
            if node.kind == "op" and not node.is_op("^", "**"):
                multiplied = node.is_op("*", "/")
            before, after = nodes[max(index - 1, 0) : index], nodes[index + 1 : index + 3]
            if node.kind == "bracket":
                words.append(self._bracket(node, before))
            elif node.is_name:
                labelled = function in _LABEL_FUNCTIONS and index == 0
                words.append(self._name(node, before, after, labelled))
            elif node.kind == "string":
                words.append(repr(node.value))
            elif node.kind == "number":
                digits = node.value.removesuffix("L")
                words.append(digits.lstrip("0") or "0" if digits.isdigit() else digits)
            elif node.is_op("$"):
                raise fault("Name the column alone, without its data frame and $.", [node])
            else:
                words.append(_OPERATORS.get(node.value, node.value))
        return " ".join(words)

    def _bracket(self, node: Node, before: Nodes) -> str:
        function = before[0].value if before and before[0].kind == "name" else ""
        if function == "Q" and [each.kind for each in node.inside] == ["string"]:
            # patsy's way to quote a name: the Q just recorded stands for that column.
            column = Node("column", node.inside[0].value, node.source, before[0].start, node.stop)
            self.names[-1] = Name(column, False, False)
            return ""
        inside = self._translate(node.inside, "[" if node.is_bracket("[") else function)
        return node.value + inside + {"(": ")", "[": "]", "{": "}"}[node.value]

    def _name(self, node: Node, before: Nodes, after: Nodes, labelled: bool) -> str:
        if node.kind == "name":
            follows_value = bool(before) and before[0].kind != "op" and before[0].stop == node.start
            if node.value in _KEYWORDS or (node.value.startswith(".") and follows_value):
                return node.value
            if after and after[0].is_op("="):
                return node.value.replace(".", "_")
        if labelled:
            labelled = not after or after[0].is_op(",")
        if len(after) == 2 and after[0].is_op(*_COMPARISONS):
            labelled = labelled or after[1].kind == "string"
        self.names.append(Name(node, bool(after) and after[0].is_bracket(), labelled))
        return f"_{len(self.names) - 1}"


def _with_sequences(nodes: Nodes) -> Nodes:
    """R's 1:5, where it is a whole argument."""
    result: list[Node] = []
    for node in nodes:
        result.append(node)
        alone = len(result) == 3 or (len(result) > 3 and result[-4].is_op(",", "=", "%in%"))
        ends = [each.value for each in result[-3::2] if each.kind == "number"]
        if (
            alone
            and result[-2].is_op(":")
            and re.fullmatch("[0-9]{1,9}:[0-9]{1,9}", ":".join(ends))
        ):
            result[-3:] = [
                replace(node, kind="op", value=f"_sequence({int(ends[0])}, {int(ends[1])})")
            ]
    return result


def _sequence(first: int, last: int) -> list[int]:
    if abs(last - first) > 100_000:
        raise ValueError("the sequence is too long")
    step = 1 if last >= first else -1
    return list(range(first, last + step, step))


class _AsInR(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        left, right = (_call("_number", self.visit(side)) for side in (node.left, node.right))
        return ast.BinOp(left, node.op, right)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        name = "_and" if isinstance(node.op, ast.And) else "_or"
        return _call(name, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_not", self.visit(node.operand))
        return ast.UnaryOp(node.op, _call("_number", self.visit(node.operand)))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.In | ast.NotIn):
            found = _call("_in", node.left, node.comparators[0])
            return found if isinstance(node.ops[0], ast.In) else _call("_not", found)
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            same = _call("_equal", node.left, node.comparators[0])
            return same if isinstance(node.ops[0], ast.Eq) else _call("_not", same)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _number(value: Any) -> Any:
    if type(value) is int and abs(value) > 1000:
        return float(value)  # so that a tower of powers overflows at once
    if isinstance(value, list):
        return np.asarray(value, dtype=float)  # c(1, 2) * 2 doubles; a list would repeat
    return value.astype(float) if getattr(value, "dtype", None) == np.dtype(bool) else value


def _check_kinds(values: Any, others: Any) -> None:
    """Text never equals a number, so such a test would be false for everyone."""
    if np.ndim(values) == 1 and len(values) and len(others):
        is_text = isinstance(np.asarray(values)[0], str)
        if all(isinstance(other, str) != is_text for other in others):
            raise TypeError("it compares text with numbers; add or remove the quotes")


def _equal(left: Any, right: Any) -> Any:
    for values, other in ((left, right), (right, left)):
        if np.ndim(other) == 0:
            _check_kinds(values, [other])
    return left == right


def _in(values: Any, choices: Any) -> Any:
    choices = list(choices) if np.ndim(choices) else [choices]
    _check_kinds(values, choices)
    return pd.Series(values).isin(choices)


_HELPERS = {
    "_number": _number,
    "_and": lambda *values: functools.reduce(np.logical_and, values),
    "_or": lambda *values: functools.reduce(np.logical_or, values),
    "_not": np.logical_not,
    "_equal": _equal,
    "_in": _in,
    "_sequence": _sequence,
}


def caller_namespace(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The variables that a formula may see. ``depth`` counts frames up from our own caller."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):  # patsy's EvalEnvironment
        return eval_env.namespace
    if eval_env == -1:
        return {}
    try:
        frame = sys._getframe(depth + 1 + check_count("eval_env", eval_env, 0))
    except ValueError as error:
        raise GCEError(
            f"eval_env={eval_env!r} is no frame of the call stack or mapping."
        ) from error
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def find(name: Name, namespace: Mapping[str, Any], built_in: Mapping[str, Any]) -> Any:
    """Look up what is not a column: the caller's own first, then ours. Raises KeyError."""
    word = name.node.value
    root, *attributes = word.split(".")
    is_reserved = word in (("I", "C", "c") if name.is_called else ("TRUE", "FALSE"))
    if not (is_reserved and word in built_in):
        try:
            value = functools.reduce(getattr, attributes, namespace[root])
        except (KeyError, AttributeError):
            pass
        else:
            # A caller's `scale = 2` or `from math import log` must not hide the function.
            usable = callable(value) and value is not getattr(math, word, None)
            if usable or not name.is_called or word not in built_in:
                return value
    if word in built_in:
        return built_in[word]
    try:
        return functools.reduce(getattr, attributes, built_in[root])
    except AttributeError:
        raise KeyError(word) from None


def constant(nodes: Nodes, namespace: Mapping[str, Any]) -> Any:
    """The value of an option such as ``threshold=mcid`` or ``weights=c(2, 1)``."""

    def look_up(name: Name) -> Any:
        try:
            return find(name, namespace, ChainMap(FUNCTIONS, CONSTANTS))
        except KeyError:
            word = name.node.value
            raise fault(
                f"{word} is not defined where the formula is used. An option takes a number, a "
                f"variable of yours, or a label in quotes: {word!r}.",
                [name.node],
            ) from None

    return Expression(nodes).evaluate(look_up)


def arguments(call: Nodes) -> tuple[list[Nodes], dict[str, Nodes]]:
    """A call's positional and named arguments."""
    positional: list[Nodes] = []
    named: dict[str, Nodes] = {}
    parts = split(call[1].inside, ",")
    for part in parts if parts[-1] else parts[:-1]:
        if len(part) > 2 and part[0].kind == "name" and part[1].is_op("="):
            if part[0].value in named:
                raise fault(f"{part[0].value} is given twice.", part)
            named[part[0].value] = part[2:]
        elif not part or part[-1].is_op("="):
            raise fault("An argument is empty. Fill it in or remove its comma.", call)
        elif named:
            raise fault("Arguments without a name come before those with one.", part)
        else:
            positional.append(part)
    return positional, named


def bind(call: Nodes, names: tuple[str, ...], required: int = 1) -> dict[str, Nodes]:
    """Match a call's arguments to ``names``, of which the first few are required."""
    positional, named = arguments(call)
    usage = f"{call[0].value}({', '.join(names)})"
    if len(positional) > len(names):
        raise fault(f"This has too many arguments for {usage}.", positional[len(names)])
    bound = dict(zip(names, positional, strict=False))
    for name, value in named.items():
        if name not in names:
            raise fault(f"{usage} has no argument {name}.{suggestion(name, names)}", call)
        if name in bound:
            raise fault(f"{name} is given twice.", value)
        bound[name] = value
    for name in names[:required]:
        if name not in bound:
            raise fault(f"{usage} needs its argument {name}.", call)
    return bound

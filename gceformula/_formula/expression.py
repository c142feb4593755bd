"""Compile an expression that mixes R's habits with Python's, and run it.

Every name is replaced by a placeholder, so dots, backticks and reserved words are harmless.
``^`` is a power, ``&``, ``|`` and ``!`` bind more loosely than comparisons, and booleans count
as 0 and 1 in arithmetic, all as in R.
"""

from __future__ import annotations

import ast
import functools
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gceformula._errors import GCEError
from gceformula._formula.labels import equal, is_in
from gceformula._syntax import Node, Nodes, fault, text_of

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
        self.words: set[str] = set()  # every operator, name and attribute, as Python spells it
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
        words = []
        _refuse_unclear_precedence(nodes)
        nodes = nodes if function == "[" else _with_sequences(nodes)
        for index, node in enumerate(nodes):
            before, after = nodes[max(index - 1, 0) : index], nodes[index + 1 : index + 3]
            self.words.update(_OPERATORS.get(node.value, node.value).split("."))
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
        if len(after) == 2 and after[0].is_op("==", "!="):
            labelled = labelled or after[1].kind == "string"
        self.names.append(Name(node, bool(after) and after[0].is_bracket(), labelled))
        return f"_{len(self.names) - 1}"


def _refuse_unclear_precedence(nodes: Nodes) -> None:
    """R's %...% operators bind more tightly than the Python ones that stand in for them."""
    run: list[str] = []  # the operators since the last comma, comparison or logical word
    for node in nodes:
        if node.is_op("+", "-", "*", "/", "%in%", "%%", "%/%"):
            after_product = node.is_op("%%", "%/%") and run[-1:] in (["*"], ["/"])
            run.append(node.value)
            if after_product or ("%in%" in run and len(run) > 1):
                raise fault("R and Python would group this differently. Add brackets.", [node])
        elif node.kind == "op" and not node.is_op("^", "**", ":"):
            run = []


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


_HELPERS = {
    "_number": _number,
    "_and": lambda *values: functools.reduce(np.logical_and, values),
    "_or": lambda *values: functools.reduce(np.logical_or, values),
    "_not": np.logical_not,
    "_equal": equal,
    "_in": is_in,
    "_sequence": _sequence,
}

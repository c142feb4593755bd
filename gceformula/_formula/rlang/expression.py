"""Compile an expression that mixes R's habits with Python's, and run it.

Every name is replaced by a placeholder, so dots, backticks and reserved words are harmless.
``^`` is a power, ``&``, ``|`` and ``!`` bind more loosely than comparisons, and booleans count
as 0 and 1 in arithmetic, all as in R.
"""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from gceformula._errors import GCEError
from gceformula._formula.rlang.functions import MISSING_TESTS
from gceformula._formula.rlang.operators import HELPERS, HELPERS_WITH_NA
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


@dataclass(frozen=True)
class Name:
    """A name in an expression.

    ``as_labels`` says that its values are used as labels, and ``is_tested`` that it stands inside
    a test for missing values, such as ``is.na()``. ``is_matched`` says that it is a whole side of
    a test of equality.
    """

    node: Node
    is_called: bool
    as_labels: bool
    is_tested: bool = False
    is_matched: bool = False


@lru_cache(maxsize=256)  # a study reads one formula in every run
def _compiled(python: str) -> CodeType:
    tree = _AsInR().visit(ast.parse(python, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


class Expression:
    """Compiled formula text, with the names that it needs looked up."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self.text = text_of(nodes)
        self.names: list[Name] = []
        self.words: set[str] = set()  # every operator, name and attribute, as Python spells it
        python = self._translate(nodes, "")
        try:
            self._code = _compiled(python)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise fault(
                "This is not an expression that can be read. Check its commas and operators, "
                "and put backticks around a name that holds spaces.",
                nodes,
            ) from None

    def evaluate(self, look_up: Callable[[Name], Any]) -> Any:
        scope = {f"_{index}": look_up(name) for index, name in enumerate(self.names)}
        helpers = HELPERS_WITH_NA if any(name.is_tested for name in self.names) else HELPERS
        try:
            with np.errstate(all="ignore"):  # callers report NaN and inf by row
                return eval(
                    self._code, {"__builtins__": {"__import__": __import__}, **helpers, **scope}
                )
        except GCEError:
            raise
        except Exception as error:
            cause = str(error)
            if isinstance(error, TypeError) and re.search("operand.*'Categorical'", cause):
                cause = (
                    "it does arithmetic on labels. Convert such a column first, with "
                    "pd.to_numeric, or with pd.to_datetime if it holds dates."
                )
            raise fault(f"This cannot be computed: {cause}", self.nodes) from error

    def _translate(self, nodes: Nodes, function: str) -> str:
        words = []
        _refuse_unclear_precedence(nodes)
        nodes = nodes if function in ("[", "{") else _with_sequences(nodes)
        for index, node in enumerate(nodes):
            before, after = nodes[max(index - 1, 0) : index], nodes[index + 1 : index + 3]
            self.words.update(_OPERATORS.get(node.value, node.value).split("."))
            if node.kind == "bracket":
                words.append(self._bracket(node, before))
            elif node.is_name:
                labelled = function in _LABEL_FUNCTIONS and index == 0
                words.append(self._name(node, before, after, labelled))
            elif node.kind == "string":
                words.append(repr(unicodedata.normalize("NFC", node.value)))  # as labels are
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
        if function == "c" and node.is_bracket() and any(n.is_op("=") for n in node.inside):
            return self._named_vector(node)
        first = len(self.names)
        inside = self._translate(node.inside, function if node.is_bracket() else node.value)
        if function in MISSING_TESTS:
            self.names[first:] = [replace(name, is_tested=True) for name in self.names[first:]]
        return node.value + inside + {"(": ")", "[": "]", "{": "}"}[node.value]

    def _named_vector(self, node: Node) -> str:
        """R's c(a = 1, b = 2)."""
        parts = split(node.inside, ",")
        if not all(len(part) > 2 and part[1].is_op("=") for part in parts):
            raise fault("Name every value in c(), or none.", [node])
        values = ", ".join(self._translate(part[2:], "") for part in parts)
        return f"(_named({[part[0].value for part in parts]!r}, [{values}]))"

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
        beside = {each.value for each in (*before, *after[:1]) if each.kind == "op"}
        is_matched = bool(beside & {"==", "!=", "%in%"}) and not beside & {"+", "-"}
        is_called = bool(after) and after[0].is_bracket()
        self.names.append(Name(node, is_called, labelled, is_matched=is_matched))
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
    for index, node in enumerate(nodes):
        result.append(node)
        if index + 1 < len(nodes) and nodes[index + 1].is_op("^", "**"):
            continue  # in R the power would come first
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


class _AsInR(ast.NodeTransformer):
    """Turns Python's operators into calls of the helpers that give them R's meaning."""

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
        helper = f"_{type(node.ops[0]).__name__}"
        if len(node.ops) == 1 and helper in HELPERS:
            return _call(helper, node.left, node.comparators[0])
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        node.func = _opaque(node.func)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        node.value = _opaque(node.value)
        return node


def _opaque(node: ast.expr) -> ast.expr:
    """Hide a literal from the compiler, which would give a SyntaxWarning for 2(x) or 2[0].

    Evaluating it gives our own error. A filter on the warning would not be safe in threads.
    """
    if isinstance(node, ast.Name | ast.Attribute):
        return node
    return ast.BoolOp(ast.Or(), [ast.Constant(None), node])  # whose value is the node's


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])

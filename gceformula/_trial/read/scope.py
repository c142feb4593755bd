"""Tie the names in an expression to columns, the caller's variables and built-in functions."""

from __future__ import annotations

import functools
import re
from collections import ChainMap
from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, rows_at, suggestion, warn
from gceformula._formula.habits import offset_advice
from gceformula._formula.namespace import find
from gceformula._formula.rlang.expression import Expression, Name
from gceformula._formula.rlang.functions import CONSTANTS, FUNCTIONS, keeping_order
from gceformula._formula.rlang.labels import has_listed_levels, is_in, level_numbers
from gceformula._syntax import Node, Nodes, fault, text_of
from gceformula._trial.read.placeholders import (
    is_placeholder,
    moved_placeholders,
    refuse_placeholders,
    warn_of_placeholders,
)
from gceformula._trial.read.table import Table
from gceformula._typing import Array

_ACCESSORS = ("dt", "cat", "str", "values")
_BRANCHES = {"ifelse", "where", "mask", "select", "and", "or", "fmin", "fmax"}
_FILLS = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num", "combine_first"}
_TESTS = {"str", "isin", "eq", "ne", "isna", "notna", "isnull", "notnull"}
_CODING = re.compile(r"contr\.(treatment|SAS|sum|helmert|diff|poly)")

Source = Callable[[str, bool], pd.Series]


class Bound:
    """An expression whose names are all resolved.

    ``columns`` holds every column that it reads. ``uses`` lists, as (column, read as labels),
    those in which a missing value makes it missing: all that it does not test with ``is.na()``.
    ``measured`` holds those whose size or order matters, and so may hold no placeholder date.
    """

    def __init__(
        self,
        text: str,
        nodes: Nodes,
        table: Table,
        namespace: Mapping[str, Any],
        functions: Mapping[str, Any],
    ) -> None:
        self.text, self.nodes, self._table = text, nodes, table
        self.measured: set[str] = set()
        self.plain: str | None = None  # the column, if the expression is nothing more
        self._columns: dict[int, tuple[str, list[str], bool]] = {}
        self._others: dict[int, Any] = {}
        # Whether it uses only columns and our own functions, so that it can run no other code.
        self.is_self_contained = True
        if len(nodes) == 1 and nodes[0].is_name and not _is_attribute(nodes[0], table):
            self.plain = nodes[0].value
            if self.plain not in table and self.plain in namespace:
                _refuse_array(Name(nodes[0], False, False), namespace[self.plain], table)
            table.require(nodes[0])
        elif text_of(nodes) in table:  # a name such as weight(kg)
            self.plain = text_of(nodes)
        if self.plain is not None:
            self.columns, self.uses = {self.plain}, [(self.plain, False)]
            return
        self._expression = Expression(nodes)
        built_in = ChainMap(FUNCTIONS, CONSTANTS, dict(functions))
        for name in self._expression.names:
            self._resolve(name, table, namespace, built_in)
        names = self._expression.names
        self.is_self_contained &= not _reaches_inside(nodes, {name.node.start for name in names})
        tested = {name.node.start for name in names if name.is_tested}
        self._tested = {use[0] for place, use in self._columns.items() if place in tested}
        self.columns = {column for column, _, _ in self._columns.values()}
        self.uses = [
            (column, as_labels)
            for column, _, as_labels in self._columns.values()
            if column not in self._tested
        ]
        if not self.columns and not any(name.node.value == "cluster_size" for name in names):
            words = [name.node for name in names if not name.is_called]
            raise fault(
                table.not_found(words[0].value) if words else "This uses no column of the data.",
                words[:1] or nodes,
            )

    def overlooks(self, gaps: Mapping[str, Array]) -> int:
        """How many rows count as missing though the expression might have a value for them."""
        if self.plain is not None or not self.uses:
            return 0
        n_missing = np.sum([gaps[column] for column in self.columns - self._tested], axis=0)
        words = self._expression.words
        if words & _FILLS:
            return int((n_missing > 0).sum())
        skips_missing = words & {"pmin", "pmax"} and words & {"rm", "na_rm"}
        if not (words & _BRANCHES or skips_missing):
            return 0
        return int(((n_missing > 0) & (n_missing < len(self.columns))).sum())

    def evaluate(self, source: Source) -> Any:
        """The values of an outcome or a condition."""
        result = self.evaluate_filled(source, source)
        if has_listed_levels(result) and not result.cat.ordered:
            numbers = level_numbers(result)
            if numbers is not None and (np.diff(numbers) < 0).any():
                warn(
                    f"{self.text} has no order, so its labels count as numbers. To rank them as "
                    f"listed, write ordered({self.text})."
                )
        return result

    def evaluate_filled(self, source: Source, unfilled: Source) -> Any:
        """The values, where ``source`` may fill gaps. A tested column must keep them."""
        if self.plain is not None:
            return source(self.plain, False)

        placeholders: dict[str, None] = {}

        def look_up(name: Name, is_moved: bool = False) -> Any:
            if name.node.start in self._others:
                return self._others[name.node.start]
            column, attributes, as_labels = self._columns[name.node.start]
            values = (unfilled if column in self._tested else source)(column, as_labels)
            if column in self.measured and is_placeholder(values).any():
                placeholders[column] = None
                values = moved_placeholders(values) if is_moved else values
            if attributes in (["isin"], ["eq"]):
                return functools.partial(is_in, values)
            try:
                # A copy, since the caller's function may write to its argument.
                return functools.reduce(getattr, attributes, values.copy())
            except AttributeError as error:
                raise fault(f"This cannot be computed: {error}", [name.node]) from error

        # A placeholder date may stand where its own value cannot matter, as in pmin(death, cutoff).
        is_harmless = False
        try:
            result = self._expression.evaluate(look_up)
            if placeholders:
                moved = self._expression.evaluate(functools.partial(look_up, is_moved=True))
                is_harmless = pd.DataFrame(result).equals(pd.DataFrame(moved))
        finally:  # it is also the cause of any overflow
            for column in placeholders:
                dates, rows = self._table.column(column), self._table.rows_named
                (warn_of_placeholders if is_harmless else refuse_placeholders)(dates, column, rows)
        if isinstance(result, pd.Series) and result.dtype == "boolean":
            return result.astype(float if result.hasnans else bool)
        return result

    def _resolve(
        self, name: Name, table: Table, namespace: Mapping[str, Any], built_in: Mapping[str, Any]
    ) -> None:
        word, place = name.node.value, name.node.start
        if word in table and not name.is_called:
            self._columns[place] = word, [], name.as_labels
            if not (name.as_labels or name.is_tested or name.is_matched):
                self.measured.add(word)
            return
        parts = word.split(".")
        for cut in range(len(parts) - 1, 0, -1):
            column = ".".join(parts[:cut])
            is_method = name.is_called and hasattr(pd.Series, parts[cut])
            if column in table and (is_method or parts[cut] in _ACCESSORS):
                self._columns[place] = column, parts[cut:], parts[cut] == "str"
                if parts[cut] not in _TESTS:
                    self.measured.add(column)
                self.is_self_contained = False
                return
        try:
            value = find(name, namespace, built_in)
        except KeyError:
            if word == "is.nan":
                raise fault(
                    "pandas does not tell NaN from NA. Write is.na().", [name.node]
                ) from None
            if name.is_called and word == "offset":
                raise fault(offset_advice(self.nodes), self.nodes) from None
            if name.is_called and word == "baseline":
                raise fault(
                    "baseline() can only be a covariate, and needs period() after the bar. For an "
                    "outcome or a subgroup, or with one row for each person, put the baseline "
                    "values in a column and name that column instead.",
                    [name.node],
                ) from None
            if name.is_called:
                raise fault(
                    f"There is no function {word}().{suggestion(word, built_in)} Define it in "
                    "Python before the formula, or compute this as a column.",
                    [name.node],
                ) from None
            raise fault(table.not_found(word), [name.node]) from None
        _refuse_array(name, value, table)
        self._others[place] = keeping_order(value)
        self.is_self_contained &= _is_ours(word, value, built_in)

    @property
    def uses_clusters(self) -> bool:
        words = set() if self.plain is not None else self._expression.words
        return bool(words & {"cluster_mean", "cluster_size"})


def _is_ours(word: str, value: Any, built_in: Mapping[str, Any]) -> bool:
    """Our functions and plain constants, and NumPy's that work row by row."""
    if isinstance(value, np.ufunc) or value is np.where:
        return word == f"np.{value.__name__}" or word == "np.abs"
    if word in CONSTANTS:
        return value is CONSTANTS[word] and isinstance(value, bool | float | None)
    return value is built_in.get(word) or _CODING.fullmatch(word) is not None


def _reaches_inside(nodes: Nodes, resolved: set[int]) -> bool:
    """Whether a value is indexed, or has an attribute taken."""
    for before, node in zip([None, *nodes], nodes, strict=False):
        is_index = node.is_bracket("[") and before is not None and before.kind != "op"
        is_attribute = node.kind == "name" and node.value[0] == "." and node.start not in resolved
        if is_index or is_attribute or node.is_op(".") or _reaches_inside(node.inside, resolved):
            return True
    return False


def _is_attribute(node: Node, table: Table) -> bool:
    """Whether a dotted name such as ``stay.dt.days`` reaches into a column."""
    if node.kind != "name" or node.value in table:
        return False
    parts = node.value.split(".")
    return any(
        parts[cut] in _ACCESSORS and ".".join(parts[:cut]) in table for cut in range(1, len(parts))
    )


def _refuse_array(name: Name, value: Any, table: Table) -> None:
    """Rows from outside the frame cannot be kept aligned, and are often a misspelt column."""
    is_sized = isinstance(value, Sized) and hasattr(value, "__getitem__")
    if not is_sized or isinstance(value, str | dict | type) or getattr(value, "ndim", 1) == 0:
        return
    if hasattr(value, "columns") or len(value) >= len(table):
        word = name.node.value
        raise fault(
            f"{word} is a variable of yours, not a column of the data."
            f"{suggestion(word, table.names)} Add it to the frame, and name the column alone.",
            [name.node],
        )


def one_for_each_row(value: Any, n_rows: int, bound: Bound) -> None:
    shape = np.shape(value)
    if not shape or shape[0] != n_rows or len(shape) > 2:
        raise fault(
            f"This has shape {shape}, not one value for each of {n_rows} rows.", bound.nodes
        )
    index = getattr(value, "index", None)
    if isinstance(index, pd.Index) and not index.equals(pd.RangeIndex(n_rows)):
        raise fault("This changes the order of the rows. Compute it as a column.", bound.nodes)


def require_finite(values: Array, text: str, rows: pd.Index) -> None:
    """Missing inputs are gone by now, so NaN means that the expression is undefined."""
    for test, what in ((np.isinf, "infinite"), (np.isnan, "undefined")):
        bad = test(values).reshape(len(values), -1).any(axis=1)
        if bad.any():
            raise DataError(
                f"{text} is {what} in {rows_at(rows[bad], 6)}. Correct those values, set them to "
                "NaN in the data, or leave them out with subset=."
            )

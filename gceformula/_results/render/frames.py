"""A data frame as a table of text."""

from __future__ import annotations

import datetime
import decimal
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gceformula._results.render.parts import Block, Number, one_line
from gceformula._results.render.summary import fixed, number, p_value
from gceformula._trial.read.frames import without_r_integer_na


def block_of(frame: pd.DataFrame, index: bool | None, digits: int) -> Block:
    """With ``index=None``, the row labels are kept unless they only count the rows from 0."""
    if index is None:
        index = frame.index.name is not None or not _counts_from_zero(frame.index)
    labels = _levels(frame.index) if index else []
    corner = _corner(frame) if index else []

    header: list[list[str]] = []
    for name, level in zip(frame.columns.names, _levels(frame.columns), strict=True):
        # A level's name, as in a cross-tabulation, goes above its labels.
        header += [level] if name is None else [[_text(name)] * len(level), level]
    upper = [[""] * len(corner) + row for row in header[:-1]]

    columns = [_cells(frame.iloc[:, k], digits) for k in range(frame.shape[1])]
    rows = [list(row) for row in zip(*labels, *columns, strict=True)]
    return Block(corner + header[-1], rows, len(corner), upper)


def _corner(frame: pd.DataFrame) -> list[str]:
    """The names of the row labels. Those of ``describe().table()`` tell a reader nothing."""
    names = [_text(name) for name in frame.index.names]
    if names in (["section", "row"], ["row"]):
        texts = [*frame.index.get_level_values("row"), *frame.to_numpy().ravel()]
        if all(isinstance(text, str) for text in texts):
            return [""] * len(names)
    return names


def _counts_from_zero(index: pd.Index) -> bool:
    is_whole = index.empty or pd.api.types.is_integer_dtype(index.dtype)
    return is_whole and index.equals(pd.RangeIndex(len(index)))


def _levels(index: pd.Index) -> list[list[str]]:
    levels = (pd.Series(index.get_level_values(k)) for k in range(index.nlevels))
    return [[*map(_label, without_r_integer_na(level).array)] for level in levels]


def _label(value: Any) -> str:
    if _is_missing(value):
        return "(missing)"  # a blank would read as the label above it
    return f"{float(str(value)):.15g}" if _is_float(value) else _text(value)


def _is_missing(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and pd.isna(value)


def _text(value: Any) -> str:
    if _is_missing(value):
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return one_line(str(value))


def _cells(column: pd.Series, digits: int) -> list[str]:
    values = list(without_r_integer_na(column).array)
    decimals = _decimals(filter(_has_decimals, values), digits)
    name = column.name[-1] if isinstance(column.name, tuple) else column.name
    is_p = isinstance(name, str) and "pvalue" in name.split("_")
    cells: list[str] = []
    for value in values:
        if _has_decimals(value):
            exact = float(str(value))  # a float32 of 0.1 is not 0.10000000149
            unrounded = value if isinstance(value, decimal.Decimal) else exact
            cells.append(Number.shown_as(_rounded(exact, decimals, digits, is_p), unrounded))
        elif isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64):
            cells.append(Number.shown_as(str(value), int(value)))
        else:
            cells.append(_text(value))
    return cells


def _is_float(value: Any) -> bool:
    return isinstance(value, float | np.floating) and math.isfinite(value)


def _has_decimals(value: Any) -> bool:
    """A Decimal of more than 15 whole digits stays text, since a float would change them."""
    is_decimal = isinstance(value, decimal.Decimal) and value.is_finite() and abs(value) < 10**15
    return is_decimal or _is_float(value)


def _decimals(values: Iterable[Any], digits: int) -> int | None:
    """The fewest decimals that show all the values exactly, if ``digits`` is enough."""
    exact = [float(str(value)) for value in values]
    return next((k for k in range(digits + 1) if all(round(v, k) == v for v in exact)), None)


def _rounded(value: float, decimals: int | None, digits: int, is_p: bool) -> str:
    # P-values that are already rounded to fewer than three decimals are shown as they are.
    if is_p and 0 <= value <= 1 and (decimals is None or decimals >= 3):
        return p_value(value, decimals or digits)
    if abs(value) >= 1e15 or (decimals is None and abs(value) < 1):
        return number(value, digits)
    return fixed(value, digits if decimals is None else decimals)

"""Arithmetic, comparisons and logic with R's meaning, as the helpers that compiled code calls."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import listing
from gceformula._formula.rlang.labels import beside_duration, equal, is_factor, is_in, match_label
from gceformula._formula.rlang.numeric import as_numbers, time_kind
from gceformula._limits import MAX_STEPS


def _number(value: Any) -> Any:
    if type(value) is int and abs(value) > 1000:
        return float(value)  # so that a tower of powers overflows at once
    if isinstance(value, list):
        return np.asarray(value, dtype=float)  # c(1, 2) * 2 doubles; a list would repeat
    return value.astype(float) if str(getattr(value, "dtype", "")).startswith("bool") else value


def _sequence(first: int, last: int) -> list[int]:
    if abs(last - first) > MAX_STEPS:
        raise ValueError(f"the sequence is too long, and the limit is {MAX_STEPS:,} steps")
    step = 1 if last >= first else -1
    return list(range(first, last + step, step))


def _rank(test: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    return test(_comparable(left, right), _comparable(right, left))


def _comparable(value: Any, other: Any) -> Any:
    """``value`` as a duration or as a level, if that is what it is compared with."""
    if time_kind(other) == "m":
        return beside_duration(value)
    if is_factor(other) and not other.cat.ordered:
        raise ValueError("the labels have no order; give them one with ordered(x, levels=...)")
    if is_factor(other) and np.ndim(value) == 0:
        levels = other.cat.categories
        if (value := match_label(value, levels)) not in levels:
            raise ValueError(f"{value!r} is not one of the levels {listing(levels, 8)}")
    return value


_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "_Eq": equal,
    "_NotEq": lambda left, right: np.logical_not(equal(left, right)),
    "_Lt": functools.partial(_rank, operator.lt),
    "_LtE": functools.partial(_rank, operator.le),
    "_Gt": functools.partial(_rank, operator.gt),
    "_GtE": functools.partial(_rank, operator.ge),
}

HELPERS: dict[str, Callable[..., Any]] = {
    **_COMPARISONS,
    "_In": is_in,
    "_NotIn": lambda values, choices: np.logical_not(is_in(values, choices)),
    "_and": lambda *values: functools.reduce(np.logical_and, values),
    "_or": lambda *values: functools.reduce(np.logical_or, values),
    "_not": np.logical_not,
    "_number": _number,
    "_sequence": _sequence,
    "_named": lambda names, values: pd.Series(values, names),
}


def _three_valued(value: Any) -> Any:
    numbers = as_numbers(value)
    if numbers.ndim == 0:
        return pd.NA if np.isnan(numbers) else np.bool_(numbers)
    return pd.Series(pd.arrays.BooleanArray(numbers != 0, np.isnan(numbers)))


def _unknown_if_missing(test: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    is_missing = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
    return _three_valued(np.where(is_missing, np.nan, as_numbers(test(left, right))))


# An expression that tests for missing values sees them, so it needs R's TRUE, FALSE and NA.
HELPERS_WITH_NA: dict[str, Callable[..., Any]] = {
    **HELPERS,
    **{name: functools.partial(_unknown_if_missing, test) for name, test in _COMPARISONS.items()},
    "_and": lambda *values: functools.reduce(operator.and_, map(_three_valued, values)),
    "_or": lambda *values: functools.reduce(operator.or_, map(_three_valued, values)),
    "_not": lambda value: ~_three_valued(value),
}

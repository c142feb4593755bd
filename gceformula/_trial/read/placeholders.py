"""Dates such as 9999-12-31, which pandas, polars and Python can hold but no trial can have."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, listing, warn
from gceformula._trial.read.date_text import YEARS, Fault, is_date_text, parse_date
from gceformula._typing import Array


def is_placeholder(column: pd.Series) -> Array:
    """By row, for pandas' own datetimes or a categorical. Other columns have none."""
    if column.dtype.kind == "M":
        years = _without_zone(column).dt.year.to_numpy()
        return (years < YEARS.start) | (years >= YEARS.stop)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return np.zeros(len(column), dtype=bool)
    return np.array([*map(_has_odd_year, column.cat.categories), False])[column.cat.codes]


def _without_zone(column: pd.Series) -> pd.Series:
    """In UTC, since pandas fails on a local time after the year 9999 or before the year 1."""
    return column.dt.tz_convert(None) if getattr(column.dtype, "tz", None) else column


def _has_odd_year(label: Any) -> bool:
    date = parse_date(label) if is_date_text(label) else label
    return hasattr(date, "year") and date.year not in YEARS


def moved_placeholders(column: pd.Series) -> pd.Series:
    """With each one 400 days nearer to the present, to show whether its value matters."""
    if column.dtype.kind != "M":
        return column.mask(is_placeholder(column))
    days = np.where(_without_zone(column).dt.year < YEARS.start, 400, -400) * is_placeholder(column)
    return column + days.astype("m8[D]")


def refuse_placeholders(column: pd.Series, name: str, whose: Callable[[Array], str]) -> None:
    """``whose`` names the rows of a mask. The message is the one for dates that are text."""
    if is_placeholder(column).any():
        raise DataError(f"{_in_words(column, name, whose)} {Fault.PLACEHOLDER.value}")


def warn_of_placeholders(column: pd.Series, name: str, whose: Callable[[Array], str]) -> None:
    warn(
        f"{_in_words(column, name, whose)} It is only ranked here, after every true date or before "
        "them. If it is a typing error, or stands for an unknown date, correct those cells."
    )


def _in_words(column: pd.Series, name: str, whose: Callable[[Array], str]) -> str:
    rows = is_placeholder(column)
    found = _without_zone(column[rows]).unique()
    cells = listing(str(cell).removesuffix(" 00:00:00") for cell in found)
    return f"{name!r} holds {cells} for {whose(rows)}."

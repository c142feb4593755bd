"""The order in time of a period's labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gceformula._errors import DataError, held_warnings, listing
from gceformula._syntax import Node
from gceformula._trial.design.groups import Labelled, crossed_groups
from gceformula._trial.read.columns import as_number
from gceformula._trial.read.date_text import WrittenDate, parse_date
from gceformula._trial.read.dates import holds_dates, read_dates
from gceformula._trial.read.placeholders import refuse_placeholders
from gceformula._trial.read.table import Table
from gceformula._trial.read.vocabulary import words_of
from gceformula._typing import Array

_SCREENING = re.compile(r"\b(screen(ing)?|run ?in)\b")
_BASELINE = re.compile(
    r"\b(base ?line|base|bl|before|entry|enrol+ment|randomi[sz]ation)\b|"
    r"^pre( ?(test|treatment|intervention|op))?$"
)
_NUMBER = re.compile(r"(?:(?<![^\s(])-)?\d+(?:\.\d+)?")  # a minus counts only at a word's start


class Calendar(NamedTuple):
    """Each row's period. The labels are in order of time, if that is known."""

    periods: Labelled
    is_ordered: bool


def read_calendar(table: Table, columns: Sequence[Node]) -> Calendar:
    """Crossed columns, as in ``period(year:quarter)``, are ordered by the first, and so on."""
    read, is_ordered = [], True
    for node in columns:
        column = table.column(node.value, as_labels=True).array.remove_unused_categories()
        refuse_placeholders(pd.Series(column), node.value, table.rows_named)
        labels = column.categories.tolist()
        keys = _sort_keys(labels, node.value, table.raw(node.value))
        if keys is not None:
            order = sorted(range(len(labels)), key=keys.__getitem__)
            column = column.reorder_categories(column.categories[order])
        read.append(column)
        is_ordered &= keys is not None
    return Calendar(crossed_groups(read, ":".join(node.value for node in columns)), is_ordered)


def periods_between(table: Table, columns: Sequence[Node], labels: pd.Index) -> Array:
    """The periods from each label to the next: 2 across an empty one, and NaN if that is unclear.

    Most labels must be one period apart, so that 202012 and 202101 are not read as 89 apart.
    """
    times = _times(labels)
    if times is None or (np.diff(times) <= 0).any():  # an ordered categorical may list more
        listed = table.column(columns[0].value, as_labels=True).cat.categories
        times = listed.get_indexer(labels) if len(columns) == 1 else np.arange(len(labels))
    if len(gaps := np.diff(times)) < 2:
        return np.ones(len(gaps))
    steps = gaps / np.sort(gaps)[(len(gaps) - 1) // 2]
    whole = np.maximum(np.round(steps), 1)  # months, for one, differ a little in length
    is_regular = np.abs(steps - whole).max() < 0.25 and (whole - 1).sum() <= len(labels) / 2
    return whole if is_regular else np.full(len(gaps), np.nan)


def _times(labels: pd.Index) -> Any:
    """Each label as a number that is proportional to time, if the labels show one."""
    if isinstance(labels[0], pd.Period | pd.Timedelta):
        return pd.Index(labels.tolist()).asi8
    texts = [str(label) for label in labels]
    if None not in (numbers := [as_number(label) for label in labels]):
        return numbers
    if dates := _by_dates(texts, str(labels.name)):
        return pd.DatetimeIndex(dates).asi8
    if months := _by_months(texts):
        return np.array(months) @ [12, 1]
    keys = _by_numbers(texts)
    if keys is None or len({len(numbers) for _, numbers in keys}) > 1:
        return None
    parts = np.array([numbers for _, numbers in keys])
    if parts.shape[1] == 2:  # a year, and a part of it
        return parts @ [4 if "q" in texts[0].casefold() else parts[:, 1].max(), 1]
    return parts[:, 0] if parts.shape[1] == 1 else None


def order_unknown(purpose: str, column: str, labels: Iterable[Any]) -> str:
    return (
        f"{purpose} needs the order of the periods, which the labels of {column!r} do not show: "
        f"{listing(labels, 6)}. Number the periods, give them as dates, or list them in order with "
        "pd.Categorical(..., categories=[...], ordered=True)."
    )


def names_a_baseline(label: Any) -> bool:
    """Whether a label says "before treatment": a word for that, or a time of 0 or less."""
    if isinstance(label, pd.Timedelta):
        return bool(label <= pd.Timedelta(0))
    if (number := as_number(label)) is not None:
        return number <= 0
    if not isinstance(label, str):
        return False
    numbers = _NUMBER.findall(label)
    return _stage(label) < 2 or (len(numbers) == 1 and float(numbers[0]) <= 0)


def may_be_a_baseline(label: Any) -> bool:
    """Whether a first period's label leaves that open, as "V1" and dates do, and 3 does not."""
    if names_a_baseline(label) or isinstance(label, pd.Timedelta):
        return False
    numbers = _numbers_in(str(label))
    return len(numbers) != 1 or not 1 < numbers[0] < 1900


def _was_listed(raw: pd.Series) -> bool:
    """Whether someone chose the order of a categorical's levels, which by default are sorted."""
    if not isinstance(raw.dtype, pd.CategoricalDtype):
        return False
    levels = [str(level) for level in raw.cat.categories]
    is_sorted = levels in (sorted(levels), sorted(levels, key=str.casefold))
    return not is_sorted or (bool(raw.cat.ordered) and _by_numbers(levels) is None)


def _sort_keys(labels: list[Any], name: str, raw: pd.Series) -> list[Any] | None:
    """A key for each label that sorts them in time, or None if they do not show their order.

    The levels of an unordered categorical may only be in order of appearance, so they yield to
    numbers and dates.
    """
    as_listed = list(range(len(labels))) if _was_listed(raw) else None
    if len(labels) < 2 or (as_listed and raw.cat.ordered):
        return list(range(len(labels)))
    numbers = [as_number(label) for label in labels]
    if None not in numbers:
        return numbers
    if not any(isinstance(label, str) for label in labels):  # dates, durations or pandas' periods
        return labels if len({type(label) for label in labels}) == 1 else None
    texts = [str(label) for label in labels]
    return _by_dates(texts, name) or _by_months(texts) or as_listed or _by_numbers(texts)


def _by_dates(texts: list[str], name: str) -> list[Any] | None:
    cells = pd.Series(texts, dtype=object)
    try:
        with held_warnings():
            if not holds_dates(cells, name):
                return None
            dates = read_dates({name: cells}, lambda rows: "")[name].local
    except DataError:  # such as 01/02/2024, which may be in January or February
        return None
    return None if np.isnat(dates).any() else dates.tolist()


def _by_months(texts: list[str]) -> list[Any] | None:
    """For a month with its year, as in "Oct 2020", "10/2020" or "2020 October"."""
    months = []
    for text in texts:
        year_first = re.sub(r"^(\w+?)\W*(\d{4})$", r"\2 \1", text)
        date = parse_date(f"{year_first} 1")
        if not isinstance(date, WrittenDate) or date.month > 12 or date.time:
            return None
        months.append((date.year, date.month))
    return months


def _by_numbers(texts: list[str]) -> list[Any] | None:
    """For "Q9" and "Q10", or "2015Q4" and "2016Q1", after any screening and baseline.

    The labels must differ in one number only, or start with the year. One number and then the
    year, as in "Q4 2015", are read with the year first.
    """
    stages = [_stage(text) for text in texts]
    later = [text.casefold() for text, stage in zip(texts, stages, strict=True) if stage == 2]
    if stages.count(0) > 1 or stages.count(1) > 1 or len({_NUMBER.sub("#", t) for t in later}) > 1:
        return None
    numbers = np.array([_year_first(text) for text in later])
    if len(later) > 1:
        varying = numbers[:, np.ptp(numbers, axis=0) > 0]
        if varying.shape[1] != 1 and not (varying.size and (varying[:, 0] > 1900).all()):
            return None
    return [(stage, _year_first(text)) for text, stage in zip(texts, stages, strict=True)]


def _year_first(text: str) -> list[float]:
    numbers = _numbers_in(text)
    return (
        numbers[::-1] if len(numbers) == 2 and numbers[0] <= 53 and numbers[1] > 1900 else numbers
    )


def _numbers_in(text: str) -> list[float]:
    return [float(number) for number in _NUMBER.findall(text)]


def _stage(text: str) -> int:
    """0 for screening, 1 for baseline and 2 for anything later."""
    words = words_of(text)
    if re.search(r"\b(post|after|from|since)\b", words):
        return 2
    return 0 if _SCREENING.search(words) else 1 if _BASELINE.search(words) else 2

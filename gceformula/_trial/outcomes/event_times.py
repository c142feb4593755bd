"""The event times of a ``Recurrent()``: one column of lists, or several columns of times."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gceformula._contrasts.objects import Repeated
from gceformula._contrasts.recurrent import EventLists
from gceformula._durations import listed_durations
from gceformula._errors import DataError, counted, listing, warn
from gceformula._numerics.grouping import run_starts
from gceformula._trial.outcomes.filler import Slots, without_filler
from gceformula._trial.outcomes.values import Outcome, read_outcome
from gceformula._trial.read.columns import read_values
from gceformula._trial.read.scope import Bound
from gceformula._trial.read.table import Table
from gceformula._typing import Array

_WRITTEN_LIST = re.compile(r"\s*(?:\[(.*)\]|c?\((.*)\))\s*", re.DOTALL)
_ROUNDING = 1e-10


class Repeats(NamedTuple):
    """Event times as they were read: row by row of the table, and in any order within a row."""

    times: Array
    rows: Array
    places: Array  # in the row's list, or among the columns with the fullest first
    known: Array  # by row of the table
    is_duration: bool | None  # None if there are no events to tell by


def read_repeats(repeated: Repeated, bounds: Mapping[str, Bound], table: Table) -> Repeats:
    times = repeated.times
    if not repeated.in_brackets or (len(times) == 1 and _holds_lists(bounds[times[0]], table)):
        return _from_lists(bounds[times[0]], table)
    everyone, columns = np.arange(len(table)), []
    for bound in (bounds[text] for text in times):
        if bound.plain is None or table.column(bound.plain).notna().any():
            columns.append(read_outcome(bound, table, everyone))
    if len({each.is_duration for each in columns}) > 1 or any(each.levels for each in columns):
        raise DataError(f"The times {listing(times)} must be all numbers or all durations.")
    wide = np.column_stack([np.full(len(table), np.nan), *(each.values for each in columns)])
    wide = wide[:, np.argsort(np.isnan(wide).sum(axis=0), kind="stable")]
    rows, places = np.nonzero(~np.isnan(wide))
    is_duration = columns[0].is_duration if columns else None
    return Repeats(wide[rows, places], rows, places, np.ones(len(table), dtype=bool), is_duration)


def _holds_lists(bound: Bound, table: Table) -> bool:
    return bound.plain is not None and any(
        _WRITTEN_LIST.fullmatch(cell) if isinstance(cell, str) else pd.api.types.is_list_like(cell)
        for cell in table.raw(bound.plain)
    )


def _from_lists(bound: Bound, table: Table) -> Repeats:
    if bound.plain is None:
        raise DataError(f"Recurrent() takes a column of lists. Compute {bound.text} as one first.")
    lists = [_as_list(cell, bound.text) for cell in table.raw(bound.plain).tolist()]
    known = np.array([each is not None for each in lists])
    counts = np.array([len(each or ()) for each in lists])
    if not known.all() and (counts[known] > 0).all():
        # A merge leaves this for those who are absent from the file of events.
        warn(
            f"{bound.text} has no empty lists, so a missing cell was taken as no events, in "
            f"{counted(int((~known).sum()), 'row')}. Write [] for no events. A missing cell then "
            "means that they are unknown."
        )
        known[:] = True
    cells = list(itertools.chain.from_iterable(filter(None, lists)))
    rows = np.repeat(np.arange(len(lists)), counts)
    if not cells:
        return Repeats(np.zeros(0), rows, rows, known, None)
    values = read_values(pd.Series(cells), bound.text)
    if values.dtype.kind not in "fm" or values.isna().any():
        raise DataError(
            f"The lists in {bound.text} must hold numbers or durations from the start of "
            "follow-up, with none missing. gf.from_events(start=) makes them from dates."
        )
    is_duration = values.dtype.kind == "m"
    values = values / pd.Timedelta(days=1) if is_duration else values
    places = np.arange(len(rows)) - run_starts(counts)[rows]
    return Repeats(values.to_numpy(dtype=float), rows, places, known, is_duration)


def _as_list(cell: Any, text: str) -> list[Any] | None:
    if isinstance(cell, list):
        return cell
    if isinstance(cell, tuple | set | pd.Series) or np.ndim(cell) == 1:
        return list(cell)
    if isinstance(cell, str) and (durations := listed_durations(cell)):
        return durations
    if isinstance(cell, str) and (match := _WRITTEN_LIST.fullmatch(cell)):  # by way of a CSV file
        return re.findall(r"[^\s,;'\"]+", match[1] or match[2] or "")
    if pd.isna(cell) or cell == "":
        return None
    raise DataError(
        f"Recurrent() needs each person's list of event times, and {text} holds {cell!r}. Make "
        "the lists with gf.from_events, or name the columns of times as c(t1, t2) or c(t1), which "
        f"in Python is a list. For a count of events write lower({text}), and for the time to a "
        "first event use Surv()."
    )


def event_lists(
    repeated: Repeated, repeats: Repeats, end: Outcome, rows: Array, table: Table
) -> EventLists:
    """The events of the people in ``rows``, checked against their ends."""
    name = ", ".join(repeated.times)
    if end.levels or repeats.is_duration not in (None, end.is_duration):
        raise DataError(f"{name} and {repeated.end} must be both numbers or both durations.")
    person = np.full(len(table), -1)
    person[rows] = np.arange(len(rows))
    owner = person[repeats.rows]
    slots = Slots(repeats.times, owner, repeats.places).where(owner >= 0)
    slots = without_filler(slots, np.where(repeats.known[rows], end.values, np.nan), repeated)
    order = np.lexsort([slots.times, slots.owner])
    times, owner = slots.times[order], slots.owner[order]
    faults = {
        "is negative or infinite": owner[(times < 0) | np.isinf(times)],
        f"comes after {repeated.end}": owner[is_after(times, end.values[owner])],
    }
    for what, people in faults.items():
        if len(people):
            index = listing(table.frame.index[table.rows[rows[np.unique(people)]]].unique())
            raise DataError(
                f"A time in {name} {what}, in the rows {index}. Correct those rows. If it is a "
                "code for no event, set it to NaN, or leave it out of a list."
            )
    if np.nanmin(end.values) < 0:
        raise DataError(f"The time {repeated.end} has negative values. Correct those rows.")
    times = np.fmin(times, end.values[owner])  # by no more than rounding
    return EventLists(times, np.bincount(owner, minlength=len(rows)), repeats.known[rows])


def is_after(times: Array | float, limit: Array | float) -> Array:
    """Later by more than rounding. False where either is missing."""
    return np.greater(times, limit + _ROUNDING * np.abs(limit))

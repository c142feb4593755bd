"""Dates and durations that a file left as text or numbers, where a formula uses them as times.

Elsewhere such text stays a label, as "30 days" may be for a covariate or an arm.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from gceformula._errors import warn
from gceformula._syntax import Node, Nodes, split
from gceformula._trial.read.columns import distinct, has_numpy_numbers
from gceformula._trial.read.date_text import Fault, is_date_text, parse_date
from gceformula._trial.read.dates import (
    calendar_doubt,
    digits_doubt,
    holds_dates,
    read_dates,
    stored_durations,
)
from gceformula._trial.read.scope import Bound
from gceformula._trial.read.table import Table


def with_written_times(
    table: Table, outcomes: Collection[Bound], others: Collection[Bound]
) -> Table:
    """A view of the table in which those columns are pandas' own dates and durations."""
    durations, dated = {}, {}
    for bound in (*outcomes, *others):
        if not bound.is_self_contained:
            continue
        nodes = list(_flattened(bound.nodes))
        columns = {name: table.raw(name) for name, as_labels in bound.uses if not as_labels}
        operands = set(_operands(bound.nodes, "-", "<", "<=", ">", ">="))
        is_outcome = bound in outcomes and not any(node.value == "ordered" for node in nodes)
        used = {
            name for name in columns if name in operands or (is_outcome and name == bound.plain)
        }
        columns |= {name: _unpacked(columns[name]) for name in used}
        texts = {name: raw for name, raw in columns.items() if _is_text(raw)}
        for name, raw in texts.items():
            if is_outcome or name in operands:
                durations[name] = stored_durations(raw)
            if name in used and any(map(is_date_text, distinct(raw, name)[1])):
                dated[name] = raw
        subtracted = [name for name in _operands(bound.nodes, "-") if name in columns]
        dated |= _subtracted_numbers(table, subtracted)
        if any(name in dated or raw.dtype.kind == "M" for name, raw in columns.items()):
            _warn_of_doubtful_constants(nodes, bound.text)
    read = {name: column for name, column in durations.items() if column is not None}
    read |= _as_dates(table, dated)
    return table.replacing(read) if read else table


def as_times(table: Table, name: str) -> pd.Series:
    """A column that should hold dates or durations, such as a covariate in new rows."""
    raw = _unpacked(table.raw(name))
    if (has_numpy_numbers(raw) or _is_text(raw)) and holds_dates(raw, name):
        return _as_dates(table, {name: raw})[name]
    durations = stored_durations(raw)
    return table.column(name) if durations is None else durations


def _as_dates(table: Table, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    read = read_dates(columns, table.rows_named)
    return {name: dates.instants() for name, dates in read.items()}


def _flattened(nodes: Nodes) -> Iterator[Node]:
    for node in nodes:
        yield node
        yield from _flattened(node.inside)


def _operands(nodes: Nodes, *operators: str) -> Iterator[str]:
    """The names beside these operators, and those inside a call such as min() that is."""
    for index, node in enumerate(nodes):
        yield from _operands(node.inside, *operators)
        is_call = index + 1 < len(nodes) and nodes[index + 1].is_bracket()
        beside = [*nodes[max(index - 1, 0) : index], *nodes[index + 1 + is_call :][:1]]
        if not node.is_name or not any(each.is_op(*operators) for each in beside):
            continue
        if not is_call:
            yield node.value
        elif node.value in ("min", "max", "pmin", "pmax", "ifelse"):
            arguments = split(nodes[index + 1].inside, ",")
            yield from (each[0].value for each in arguments if len(each) == 1 and each[0].is_name)


def _unpacked(raw: pd.Series) -> pd.Series:
    """A categorical without an order, such as R's factor, may be only a way of storing text."""
    is_packed = isinstance(raw.dtype, pd.CategoricalDtype) and not raw.cat.ordered
    return raw.astype(object) if is_packed else raw


def _is_text(raw: pd.Series) -> bool:
    return not has_numpy_numbers(raw) and pd.api.types.infer_dtype(raw) in ("string", "bytes")


def _subtracted_numbers(table: Table, names: list[str]) -> dict[str, pd.Series]:
    """The columns of YYYYMMDD among these operands, if one date is taken from another."""
    if len(names) < 2:
        return {}
    columns = {name: _unpacked(table.raw(name)) for name in names}
    plain = {n: raw for n, raw in columns.items() if raw.dtype.kind in "iuf" or _is_text(raw)}
    dated = {name: raw for name, raw in plain.items() if holds_dates(raw, name)}
    if sum(name in dated or columns[name].dtype.kind == "M" for name in names) > 1:
        return dated
    for name in (name for name in plain if name not in dated):
        column = table.column(name)
        if column.dtype == float and (doubt := digits_doubt(column.to_numpy(), repr(name))):
            warn(f"{doubt} They were subtracted as plain numbers.")
            break
    return {}


def _warn_of_doubtful_constants(nodes: Nodes, text: str) -> None:
    """pandas reads a date in quotes beside a column of dates, and guesses what is unclear."""
    for node in (node for node in nodes if node.kind == "string"):
        date = parse_date(node.value)
        if isinstance(date, Fault):
            is_doubtful = date in (Fault.PARTIAL, Fault.RELATIVE, Fault.SHORT_YEAR)
        else:
            is_doubtful = date.is_ambiguous
        if is_doubtful:
            warn(
                f"In {text}, {node.value!r} is an ambiguous date. A missing part is taken as the "
                "first, and the month as coming before the day. Write the whole date with its year "
                "first, as in '2024-01-31'."
            )


def warn_of_calendar_times(table: Table, follow_up: Collection[Bound]) -> None:
    """``follow_up`` are the times of ``Surv()`` and the ends of ``Recurrent()``."""
    for bound in follow_up:
        if bound.plain is None or (column := table.column(bound.plain)).dtype != float:
            continue
        if doubt := calendar_doubt(np.asarray(column), repr(bound.plain)):
            warn(
                f"{doubt} They were taken as times since follow-up began. If they are dates, "
                f"subtract each person's first day, as in I({bound.text} - start)."
            )

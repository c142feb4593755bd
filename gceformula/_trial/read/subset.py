"""``subset=``: a mask, index labels or a condition in text, as row positions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, listing, warn
from gceformula._syntax import scan
from gceformula._trial.read.placeholders import is_placeholder, refuse_placeholders
from gceformula._trial.read.scope import Bound
from gceformula._trial.read.table import Table
from gceformula._trial.read.written_times import with_written_times
from gceformula._typing import Array


def chosen_rows(frame: pd.DataFrame, subset: Any, namespace: Mapping[str, Any]) -> Array | None:
    if subset is None:
        return None
    if isinstance(subset, str):
        subset = _condition(Table(frame), subset, namespace)
    if isinstance(subset, slice):
        return pd.Series(np.arange(len(frame)), frame.index).loc[subset].to_numpy()
    if np.ndim(subset) != 1 and not isinstance(subset, pd.Index):
        raise DataError("subset must be True or False for each row, index labels, or a condition.")
    values = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
    if pd.api.types.infer_dtype(values, skipna=True) == "boolean":
        if isinstance(subset, pd.Series):
            values = align(subset, frame, "subset")
        if len(values) != len(frame):
            raise DataError(f"subset has {len(values):,} values for {len(frame):,} rows.")
        return np.flatnonzero(values.astype("boolean").fillna(False).to_numpy(dtype=bool))
    if values.duplicated().any() and not (
        isinstance(subset, pd.Index) and frame.index.has_duplicates
    ):
        raise DataError(
            "subset repeats values, so it is not a list of index labels. For a 0/1 column, "
            "pass column == 1."
        )
    if len(unknown := values[~values.isin(frame.index)]):
        raise DataError(f"subset has labels that the index lacks: {listing(unknown)}.")
    rows = np.flatnonzero(frame.index.isin(values))
    if len(rows) != len(values):
        raise DataError("The index repeats labels, so they do not pick rows. Use a boolean subset.")
    return rows


def align(values: pd.Series, frame: pd.DataFrame, what: str) -> pd.Series:
    """A Series in the order of the frame's rows."""
    if values.index.equals(frame.index):
        return values
    if values.index.has_duplicates or not frame.index.isin(values.index).all():
        raise DataError(
            f"{what} has a different index from the data. Build it from the same frame."
        )
    return values.reindex(frame.index)


def _condition(table: Table, text: str, namespace: Mapping[str, Any]) -> Array:
    """pandas keeps a row with NaN != 1 and R drops it, so that case is refused."""
    if not (nodes := scan(text)):
        raise DataError("subset is empty text. Give a condition such as 'age >= 18'.")
    bound = Bound(text, nodes, table, namespace, {})
    table = with_written_times(table, [], [bound])
    # A placeholder date is an error only in a row that is kept, and those are not yet known.
    measured, bound.measured = sorted(bound.measured), set()
    result = np.asarray(bound.evaluate(table.column))
    known = ~np.any([table.column(*use).isna() for use in bound.uses], axis=0)
    if result.shape != (len(table),) or not np.isin(result[known], (0, 1)).all():
        raise DataError(f"subset={text!r} is not true or false for each row.")
    if not known.all() and (result[~known] == 1).any():
        raise DataError(
            f"subset={text!r} is true in rows where a column that it uses is missing. Pass a "
            "boolean Series to say which of those rows to keep."
        )
    is_kept = result == 1
    for name in measured:
        refuse_placeholders(table.column(name).where(is_kept), name, table.rows_named)
        if (rows := is_placeholder(table.column(name))).any():
            warn(
                f"subset={text!r} left out {table.rows_named(rows)} in which {name!r} has an "
                "impossible year. If that is a typing error or a placeholder, the true date may "
                "meet the condition. Correct those cells, or pass a boolean Series as subset=."
            )
    return is_kept

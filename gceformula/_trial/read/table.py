"""The caller's data, read but never changed: its columns by name, on the chosen rows."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, counted, listing, rows_at, suggestion
from gceformula._syntax import Node, fault, quote_name
from gceformula._trial.read.columns import (
    composed,
    has_numpy_numbers,
    read_labels,
    read_values,
    tidy,
)
from gceformula._trial.read.frames import (
    ENUMS,
    from_arrow,
    from_polars,
    plain_storage,
    without_r_integer_na,
)
from gceformula._typing import Array

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Table:
    """A frame and the positions of some of its rows. It hands out clean columns of those rows.

    With ``counts()``, a position comes several times in a run, once for each person in its row.
    """

    def __init__(self, frame: pd.DataFrame, rows: Array | None = None) -> None:
        self.frame = frame
        self.rows = np.arange(len(frame)) if rows is None else rows
        self._labels = frame.columns.tolist()
        self.names = [str(label) for label in self._labels]
        self._levels = {str(name): name for name in frame.index.names if name is not None}
        self._spellings = {composed(name): name for name in self.all_names}
        index = frame.index
        is_counted = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
        self._is_whole = rows is None or np.array_equal(rows, np.arange(len(frame)))
        self._is_as_stored = is_counted and self._is_whole and not frame.attrs
        self._raw: dict[str, pd.Series] = {}
        self._read: dict[tuple[str, bool], pd.Series] = {}
        self._replaced: dict[str, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return composed(name) in self._spellings

    def take(self, rows: Array) -> Table:
        """``rows`` are positions in this table."""
        return Table(self.frame, self.rows[rows])

    def narrowed(self, rows: Array, added: Mapping[str, Array]) -> Table:
        """``take``, with some more columns, given by row. No column is read or warned of again."""
        frame = self.frame.copy(deep=False)
        for name, values in added.items():
            by_position = np.full(len(frame), np.nan)
            by_position[self.rows] = values
            frame[name] = by_position
        table = self._on(frame, self.rows[rows])
        table._read = {use: pd.Series(column.array[rows]) for use, column in self._read.items()}
        return table

    def _on(self, frame: pd.DataFrame, rows: Array) -> Table:
        return Table(frame, rows)

    @property
    def index(self) -> pd.Index:
        """By row: the caller's label for it."""
        return self.frame.index[self.rows]

    @property
    def has_repeats(self) -> bool:
        return bool((self.rows[1:] == self.rows[:-1]).any())

    @property
    def copy_numbers(self) -> Array:
        """By row: how many repeats of the same row of the frame come before it."""
        place = np.arange(len(self))
        return place - np.maximum.accumulate(place * (np.diff(self.rows, prepend=-1) != 0))

    @property
    def people(self) -> Array:
        """By row: a number that names its person in any table of this frame and its counts.

        Its remainder on division by the frame's length is the position in the frame.
        """
        return self.rows + len(self.frame) * self.copy_numbers.astype(np.int64)

    def rows_in_words(self, rows: Array) -> str:
        """How many of the caller's rows these are, and how many people if that is more."""
        chosen = self.rows[rows]
        text = counted(int(np.count_nonzero(np.bincount(chosen))), "row")
        if not self.has_repeats:
            return text
        return f"{text} ({len(chosen):,} {'person' if len(chosen) == 1 else 'people'})"

    def rows_named(self, mask: Array) -> str:
        return rows_at(self.index[mask])

    @property
    def all_names(self) -> list[str]:
        """The columns and the named levels of the index."""
        return [*self.names, *(name for name in self._levels if name not in self.names)]

    def spelling(self, name: str) -> str:
        """The frame's own form of a name, whose accents may be typed in either Unicode form."""
        if name in self.names or name in self._levels:
            return name
        return self._spellings.get(composed(name), name)

    def raw(self, name: str) -> pd.Series:
        """A column as it is stored, except that other programs' missing values are missing."""
        name = self.spelling(name)
        if name not in self._raw:
            self._raw[name] = without_r_integer_na(self._look_up(name))
        return self._raw[name]

    def _look_up(self, name: str) -> pd.Series:
        if name not in self:
            raise DataError(self.not_found(name))
        if self.names.count(name) > 1:
            raise DataError(
                f"The data have {self.names.count(name)} columns named {name!r}. Rename or drop "
                "the repeated ones."
            )
        if name in self.names:
            stored = self._stored(name)
        else:
            stored = self.frame.index.get_level_values(self._levels[name])
        if self._is_as_stored and has_numpy_numbers(stored) and name in self.names:
            return stored
        values = stored.to_numpy() if has_numpy_numbers(stored) else plain_storage(stored.array)
        return pd.Series(values if self._is_whole else values[self.rows], copy=False)

    def _stored(self, name: str) -> pd.Series:
        """pandas finds a column sooner by its label than by its position."""
        position = self.names.index(name)
        if isinstance(self._labels[position], str):
            return self.frame[self._labels[position]]
        return self.frame.iloc[:, position]

    def column(self, name: str, as_labels: bool = False) -> pd.Series:
        """A clean column. Each is read once, so its warnings come once."""
        name = self.spelling(name)
        if name in self._replaced and not as_labels:
            return self._replaced[name]
        if (name, as_labels) not in self._read:
            read = read_labels if as_labels else read_values
            self._read[name, as_labels] = read(self.raw(name), name)
        return self._read[name, as_labels]

    def gaps(self, name: str, as_labels: bool = False) -> Array:
        """By row: whether the clean column is missing."""
        column = self.column(name, as_labels)
        return np.isnan(column.values) if has_numpy_numbers(column) else column.array.isna()

    def finite_numbers(self, name: str | None, rows: Array) -> Array | None:
        """A clean column's values on ``rows``, if they are finite numbers and so need no care."""
        if name is None or (column := self.column(name)).dtype != float:
            return None
        values = column.values[rows]
        return values if np.isfinite(values).all() else None

    def replacing(self, columns: Mapping[str, pd.Series]) -> Table:
        """A view in which these columns have other values. Their labels stay as they are."""
        view = copy.copy(self)
        view._replaced = self._replaced | {self.spelling(n): c for n, c in columns.items()}
        return view

    def is_enum(self, name: str) -> bool:
        """Whether the column was a polars Enum, which has an order whether it needs one or not."""
        return self.spelling(name) in self.frame.attrs.get(ENUMS, ())

    def value_codes(self, name: str) -> dict[str, Any]:
        """The numbers behind value labels, which ``pandas.read_spss`` leaves in ``attrs``."""
        labels = (self.frame.attrs.get("variable_value_labels") or {}).get(self.spelling(name), {})
        return {
            tidy(str(label)): tidy(code)
            for code, label in labels.items()
            if isinstance(code, int | float)
        }

    def require(self, node: Node) -> str:
        if node.value not in self:
            raise fault(self.not_found(node.value), [node])
        return node.value

    def not_found(self, name: str) -> str:
        if why := self.frame.attrs.get("dropped_columns", {}).get(name):
            return f"The data have no column {name!r}: {why}"
        hint = self._misread(name) or suggestion(name, self.names)
        if not hint:
            hint = f" Their columns are {listing(self.names, 12)}."
        return f"The data have no column {name!r}.{hint}"

    def _misread(self, name: str) -> str:
        """Signs that a text file was read with the wrong arguments."""
        for column in self.names:
            if "\x00" in column or column.startswith(("ÿþ", "þÿ")):
                return " The file looks like UTF-16. Read it with read_csv(..., encoding='utf-16')."
            if (
                column.replace("\ufeff", "").replace("ï»¿", "").strip('"')
                == name
                != column.strip('"')
            ):
                return (
                    f" {column!r} starts with a byte-order mark. Read the file with "
                    "read_csv(..., encoding='utf-8-sig')."
                )
            if column.strip().strip('"') == name:
                return (
                    f" There is a padded {column!r}. Use read_csv(..., skipinitialspace=True), or "
                    "data.columns = data.columns.str.strip()."
                )
            if mark := _separator(column, name):
                return (
                    f" The header was not split at {mark!r}. Read the file with "
                    f"read_csv(..., sep={mark!r})"
                    + (", adding decimal=',' for decimal commas." if mark == ";" else ".")
                )
        for number, row in enumerate(self.frame.head(20).itertuples(name=None)):
            cells = [*(row[0] if isinstance(row[0], tuple) else row[:1]), *row[1:]]
            texts = [cell.strip() for cell in cells if isinstance(cell, str)]
            mark = next(filter(None, (_separator(text, name) for text in texts)), "")
            if name in texts or mark:
                more = f", sep={mark!r}" if mark else ""
                return (
                    " That name appears in a row of the data, so a title sits above the header. "
                    f"Read the file with read_csv(..., header={number + 1}{more}), or skip the "
                    "title's lines with skiprows=."
                )
        if quote_name(name) == name and name.replace(".", " ") in self.names:
            return f" Did you mean {quote_name(name.replace('.', ' '))}?"
        return ""


class Part(Table):
    """Some rows of a table. A column keeps the whole table's labels, so that ``sex == "F"`` has
    a value among the men, and a label has one spelling in every subgroup."""

    def __init__(self, whole: Table, rows: Array) -> None:
        """``rows`` are positions in the frame. Those that ``whole`` lacks are passed over."""
        self.whole, self._kept = whole, np.flatnonzero(np.isin(whole.rows, rows))
        super().__init__(whole.frame, whole.rows[self._kept])

    def _on(self, frame: pd.DataFrame, rows: Array) -> Table:
        return Part(Table(frame, self.whole.rows), rows)

    def column(self, name: str, as_labels: bool = False) -> pd.Series:
        name = self.spelling(name)
        if (name, as_labels) not in self._read and (as_labels or name not in self._replaced):
            values = self.whole.column(name, as_labels).array
            self._read[name, as_labels] = pd.Series(values[self._kept], copy=False)
        return super().column(name, as_labels)


def _separator(text: str, name: str) -> str:
    for mark in ";\t|,":
        if mark in text and name in [cell.strip(' "\ufeff') for cell in text.split(mark)]:
            return mark
    return ""


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        # describe() and sensitivity() read it again, and must not see the caller's later edits.
        frame = data.copy(deep=not _COPIES_ON_WRITE)
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = from_polars(data)
    elif type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        frame = from_arrow(data)
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    elif (
        isinstance(data, Mapping)
        and data
        and all(isinstance(v, pd.DataFrame) for v in data.values())
    ):
        raise DataError(f"data holds whole frames. Pass one of them: data[{next(iter(data))!r}].")
    elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            frame = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except (ValueError, TypeError) as error:
            raise DataError(f"data must hold columns of one length: {error}.") from error
    else:
        raise DataError(
            f"data must be a pandas or polars frame or a dict of columns, not {type(data).__name__}"
            ". Read a file first, as with pandas.read_csv, and collect() a lazy frame."
        )
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The columns have several levels of names. Flatten them to one.")
    return frame

"""Read one column, however it is stored, as numbers or as labels."""

from __future__ import annotations

import datetime
import decimal
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gceformula._contrasts.ranks import counted_ranks, was_single_precision
from gceformula._errors import DataError, listing, warn
from gceformula._syntax import quote_name
from gceformula._trial.read.date_text import is_date_text
from gceformula._typing import Array

# pandas.read_sas gives this for every zero in a transport file.
_SAS_ZERO = 5.397605346934028e-79
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.I)
_GROUPED = re.compile(r"[-+]?[0-9][0-9., ']*(?:e[-+]?[0-9]+)?", re.I)
# Accounts and some exports write -0.5 as (0.5) or 0.5-.
_NEGATIVE = re.compile(r"\(\.?[0-9][0-9.,]*\)|\.?[0-9][0-9.,]*-")
_MISSING_WORDS = {".", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a"}
_TRUTH = {"true": 1.0, "false": 0.0}


def has_numpy_numbers(column: pd.Series | pd.Index | Array) -> bool:
    """Whether it is stored as NumPy's integers or floats, which are quicker read without pandas."""
    return isinstance(dtype := column.dtype, np.dtype) and dtype.kind in "iuf"


def read_values(raw: pd.Series, name: str) -> pd.Series:
    """Floats, dates or durations where the cells are such, and otherwise a categorical."""
    dtype = raw.dtype
    if has_numpy_numbers(raw):
        values = raw.values.astype(float, copy=False)
        return pd.Series(_restore_decimals(values) if dtype.kind == "f" else values, copy=False)
    if isinstance(dtype, pd.CategoricalDtype):
        return read_labels(raw, name)
    if types.is_complex_dtype(dtype):
        raise DataError(f"{name!r} holds complex numbers. Use its real part or its modulus.")
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
        return pd.Series(_restore_decimals(raw.to_numpy(dtype=float, na_value=np.nan)), copy=False)
    if dtype.kind in "mM":
        return _times(raw.astype(object) if isinstance(dtype, pd.ArrowDtype) else raw, dtype.kind)
    codes, cells = distinct(raw, name)
    known = [cell for cell in cells if cell is not None]
    for kind, cell_type in (("m", datetime.timedelta), ("M", datetime.date)):
        if known and all(isinstance(cell, cell_type) for cell in known):
            return _times(pd.Series(np.array([*cells, None], dtype=object)[codes]), kind)
    parsed = [np.nan if cell is None else as_number(cell) for cell in cells]
    if None not in parsed:
        return pd.Series(_restore_decimals(np.array([*parsed, np.nan])[codes]))
    _refuse_broken_numbers(name, cells, parsed, np.bincount(codes[codes >= 0]))
    return read_labels(raw, name)


def read_labels(raw: pd.Series, name: str, fold_case: bool | None = None) -> pd.Series:
    """A categorical in which blanks are missing and spellings of one label are merged.

    Letter case counts only in a categorical column, whose levels someone chose.
    """
    if types.is_numeric_dtype(raw.dtype) and not types.is_bool_dtype(raw.dtype):
        return pd.Series(pd.Categorical.from_codes(*numbers_as_labels(raw, name)), copy=False)

    is_categorical = isinstance(raw.dtype, pd.CategoricalDtype)
    fold_case = not is_categorical if fold_case is None else fold_case
    codes, cells = distinct(raw, name)
    tally = np.bincount(codes[codes >= 0], minlength=len(cells))
    originals = raw.cat.categories if is_categorical else pd.factorize(raw)[1]
    groups: dict[Any, list[int]] = {}
    for index, cell in enumerate(cells):
        if cell is not None:
            groups.setdefault(label_key(cell) if fold_case else str(cell), []).append(index)
    named = [(cells[max(g, key=lambda i: (tally[i], str(cells[i])))], g) for g in groups.values()]
    if not is_categorical:
        named.sort(key=lambda pair: _sort_key(pair[0]))
    recode = np.full(len(cells) + 1, -1)
    for code, (_, members) in enumerate(named):
        recode[members] = code
    used = [label for label, members in named if tally[members].any()]
    # The two Unicode forms are the same text, so merging them calls for no warning.
    typed = [composed(each) if isinstance(each, str) else each for each in originals]
    spellings = [
        list({repr(typed[i]): typed[i] for i in g if tally[i]}.values())
        for _, g in named
        if len(g) > 1
    ]
    _warn_of_spellings(name, used, [each for each in spellings if len(each) > 1], is_categorical)
    levels = pd.Index([label for label, _ in named], dtype=object)
    ordered = is_categorical and bool(raw.cat.ordered)
    return pd.Series(pd.Categorical.from_codes(recode[codes], levels, ordered=ordered))


def numbers_as_labels(raw: pd.Series, name: str) -> tuple[Array, Array]:
    """Codes into the sorted distinct numbers, or -1 where one is missing."""
    if types.is_float_dtype(raw.dtype):
        raw = read_values(raw, name)
    codes, values = factorized(raw.values if has_numpy_numbers(raw) else raw, sort=True)
    levels = np.asarray(values)
    if levels.dtype.kind == "f" and np.all(np.abs(levels) < 2**53) and not np.any(levels % 1):
        levels = levels.astype(np.int64)
    return codes, levels


def factorized(values: Any, sort: bool = False) -> tuple[Array, Any]:
    """``pd.factorize``, by counting where that can be done, which always sorts."""
    counted = counted_ranks(values) if has_numpy_numbers(values) else None
    return counted or pd.factorize(values, sort=sort)


def label_key(label: Any) -> str:
    return composed(str(tidy(label)).casefold())


def composed(text: str) -> str:
    """Unicode's form NFC. An accent may be stored with its letter or after it, and looks alike."""
    return unicodedata.normalize("NFC", text)


def as_number(cell: Any) -> float | None:
    if isinstance(cell, numbers.Real):
        return float(cell)
    if not isinstance(cell, str):
        return None
    text = cell.replace("−", "-")
    return float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text.casefold())


def distinct(raw: pd.Series, name: str) -> tuple[Array, list[Any]]:
    """Codes into the tidied distinct cells. -1 and None are both missing."""
    if isinstance(raw.dtype, pd.CategoricalDtype):
        return raw.cat.codes.to_numpy(dtype=np.intp), [tidy(c) for c in raw.cat.categories]
    try:
        codes, cells = pd.factorize(raw)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"{name!r} holds lists or other containers. Give one value in each cell."
        ) from error
    return codes, [tidy(cell) for cell in cells]


def tidy(cell: Any) -> Any:
    """A cell as a plain Python value in one spelling, or None if it is blank."""
    if isinstance(cell, bytes):
        try:
            cell = cell.decode()
        except UnicodeDecodeError:
            cell = cell.decode("latin-1")
    if isinstance(cell, str):
        return composed(" ".join(re.sub("[\ufeff\u200b\x00]", "", cell).split())) or None
    if isinstance(cell, np.bool_ | np.integer | np.floating) and not isinstance(
        cell, np.timedelta64
    ):
        cell = cell.item()
    if isinstance(cell, decimal.Decimal):
        cell = float(cell)
    if isinstance(cell, float):
        if cell != cell:
            return None
        return int(cell) if cell.is_integer() or cell == _SAS_ZERO else cell
    return cell


def _sort_key(label: Any) -> tuple[bool, float, str]:
    number = as_number(label)
    return number is None, number or 0.0, str(label)


def _times(values: pd.Series, kind: str) -> pd.Series:
    if kind == "m":
        return pd.to_timedelta(values)
    if values.dtype != object:
        return values
    # A zoned time keeps its zone: its hour is then local, and differences are elapsed time.
    zones = {str(zone): zone for zone in (getattr(c, "tzinfo", None) for c in values.dropna())}
    try:
        instants = pd.to_datetime(values, utc=True)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts nanoseconds, which end in 2262
        utc = np.array([pd.Timestamp(cell).to_datetime64() for cell in values], "M8[us]")
        instants = pd.Series(utc).dt.tz_localize("UTC")
    return instants if len(zones) > 1 else instants.dt.tz_convert(next(iter(zones.values()), None))


def _restore_decimals(values: Array) -> Array:
    """Undo what single precision and SAS transport files do to numbers like 2.9 and 0."""
    if (gaps := np.isnan(values)).any():  # R's NA is a signalling NaN, at which NumPy would warn
        values = np.where(gaps, np.nan, values)
    if (values == _SAS_ZERO).any():
        values = np.where(values == _SAS_ZERO, 0.0, values)
    if not was_single_precision(values):
        return values
    inexact = np.isfinite(values) & (values != np.rint(values))
    stored = values[inexact]
    # Six digits always survive single precision, and seven usually do.
    for digits in (6, 7):
        power = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(stored))))
        short = np.rint(stored * power) / power
        if np.array_equal(short.astype(np.float32), stored):
            restored = values.copy()
            restored[inexact] = short
            return restored
    # A difference of two such columns carries their errors, so it only lies near the decimals.
    finite = np.unique(values[np.isfinite(values)])
    noise = 2e-5 * np.median(np.abs(finite))
    for decimals in range(5):
        near = finite.round(decimals)
        if np.abs(near - finite).max() <= min(noise, 1e-3 * 10.0**-decimals) and len(set(near)) > 4:
            return values.round(decimals)
    return values


def _refuse_broken_numbers(
    name: str, cells: Sequence[Any], parsed: Sequence[float | None], tally: Array
) -> None:
    """A column that is mostly numbers is never taken for a factor."""
    present = [i for i, cell in enumerate(cells) if cell is not None]
    bad = [i for i in present if parsed[i] is None]
    grouped = [i for i in bad if _GROUPED.fullmatch(str(cells[i]))]
    words = sorted(set(bad) - set(grouped))
    unknown = [i for i in words if str(cells[i]).casefold() not in _MISSING_WORDS]
    # Beside other labels, such as "2+", "2-" is a label too. So are "(1)" and "(2)" on their own.
    negative = [i for i in unknown if _NEGATIVE.fullmatch(str(cells[i]))]
    if negative == unknown and (words != present or any("." in cells[i] for i in negative)):
        words, unknown = sorted(set(words) - set(negative)), []
    n_numeric = tally[present].sum() - tally[words].sum()
    if n_numeric <= tally[unknown].sum():
        return
    if dates := [cells[i] for i in grouped if is_date_text(cells[i])]:
        raise DataError(
            f"{name!r} holds dates as text: {listing(dates)}. Subtract a start from them, as in "
            f"I({quote_name(name)} - start), or write factor({quote_name(name)}) for labels."
        )
    remedies = []
    if grouped:
        remedies.append(
            "For decimal commas use read_csv(..., decimal=','), and for grouped digits thousands=; "
            "correct the cells if only some have them."
        )
    if negative:
        remedies.append(
            "For negatives in brackets or with the sign last, use "
            f"data[{name!r}].str.replace(r'^\\((.+)\\)$|^(.+)-$', r'-\\1\\2', regex=True)."
        )
    if name in cells:
        remedies.append("Skip a repeated header with read_csv(..., skiprows=[...]).")
    if marks := listing([cells[i] for i in sorted(set(words) - set(negative))[:5]]):
        remedies.append(
            f"If they mean missing, use read_csv(..., na_values=[{marks}]).{_hint_for_r(cells)}"
        )
    raise DataError(
        f"{name!r} looks numeric, but {tally[bad].sum():,} of its cells are not numbers: "
        f"{listing([cells[i] for i in bad])}. {' '.join(remedies)} If the values are labels, "
        f"write factor({quote_name(name)})."
    )


def _hint_for_r(labels: Sequence[Any]) -> str:
    """reticulate passes a missing string as the text NA, but keeps a factor's missing values."""
    return " If the data come from R, make the column a factor there." if "NA" in labels else ""


def _warn_of_spellings(
    name: str, labels: Sequence[Any], merged: Sequence[Sequence[Any]], is_categorical: bool
) -> None:
    if merged:
        shown = listing([" = ".join(map(repr, group[:4])) for group in merged], 3, quote=False)
        warn(
            f"Labels of {name!r} that differ only in spaces, letter case or type were taken as "
            f"one: {shown}. If they are different things, give them distinct labels."
        )
    keys = Counter(label_key(label) for label in labels)
    if alike := [label for label in labels if keys[label_key(label)] > 1]:
        warn(
            f"Categories of {name!r} differ only in letter case, and were kept apart: "
            f"{listing(alike)}. If they are the same thing, give them one spelling."
        )
    if odd := [label for label in labels if label_key(label) in _MISSING_WORDS]:
        warn(
            f"{name!r} has the category {listing(odd)}. If it means missing, set it to NaN."
            if is_categorical
            else f"{name!r} has the label {listing(odd)}, which was kept as a label. If it means "
            f"missing, use read_csv(..., na_values=[{listing(odd)}]).{_hint_for_r(odd)}"
        )

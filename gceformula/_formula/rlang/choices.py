"""Functions that choose among values: ``ifelse``, ``pmin``, ``min`` and their kin.

NumPy would take an ordered categorical for its bare labels, and a number beside a duration for
nanoseconds. These keep the order and the unit.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import listing, warn
from gceformula._formula.rlang.labels import beside_duration, is_factor, level_numbers, match_label
from gceformula._formula.rlang.numeric import as_numbers, as_numeric, flag, time_kind
from gceformula._typing import Array


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    truth = as_numbers(test)
    branches = _with_units([yes, no])
    scales = [branch for branch in branches if _is_ordered(branch)]
    if not all(map(_labels_rise, scales)):
        if (codes := _common_codes(branches)) is not None:
            return _from_codes(np.where(np.isnan(truth), np.nan, np.where(truth, *codes)), scales)
        if any(level_numbers(scale) is not None for scale in scales):
            raise ValueError(_off_the_scale(scales))
        if len(scales) == 1 and any(np.asarray(b).dtype.kind in "biuf" for b in branches):
            branches = [as_numeric(b) if _is_ordered(b) else b for b in branches]  # as R does
    if any(map(time_kind, branches)):
        rows = pd.RangeIndex(max(map(np.size, (truth, *branches))))
        yes, no = (pd.Series(b, rows) for b in branches)
        like = yes if time_kind(yes) else no
        yes, no = (b.astype(like.dtype) if b.isna().all() else b for b in (yes, no))
        result = yes.where(np.broadcast_to(truth != 0, len(yes)), no)
    else:
        result = np.where(truth, *map(_without_masks, branches))
    return pd.Series(result).mask(np.isnan(truth)) if np.isnan(truth).any() else result


def where(condition: Any, *branches: Any) -> Any:
    """``np.where``, except that ordered labels keep their order."""
    return _numpy_choice(lambda *values: np.where(condition, *values), branches)


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    """``np.select``, except that ordered labels keep their order."""
    tests = [as_numbers(test) == 1 for test in condlist]  # a column of booleans comes as numbers
    return _numpy_choice(
        lambda *values: np.select(tests, values[:-1], values[-1]), [*choicelist, default]
    )


def _numpy_choice(choose: Callable[..., Any], values: Sequence[Any]) -> Any:
    scales = [value for value in values if _is_ordered(value)]
    if not all(map(_labels_rise, scales)):
        if (codes := _common_codes(values)) is not None:
            return _from_codes(choose(*codes), scales)
        if any(level_numbers(scale) is not None for scale in scales):
            warn(f"The labels were taken as numbers, because {_off_the_scale(scales)}.")
    return choose(*values)


def pmin(*values: Any, na_rm: bool = False) -> Any:
    return _rowwise(np.fmin if flag("na.rm", na_rm) else np.minimum, values)


def pmax(*values: Any, na_rm: bool = False) -> Any:
    return _rowwise(np.fmax if flag("na.rm", na_rm) else np.maximum, values)


def _rowwise(pick: Callable[[Any, Any], Any], values: Sequence[Any]) -> Any:
    if scales := [value for value in values if is_factor(value)]:
        return _from_codes(functools.reduce(pick, _required_codes(values)), scales)
    values = [_without_masks(value) for value in _with_units(values)]
    return functools.reduce(pick, [_as_numpy_time(value) for value in values])


def smallest(*values: Any, na_rm: bool = False) -> Any:
    return _pooled(values).min(skipna=flag("na.rm", na_rm))


def largest(*values: Any, na_rm: bool = False) -> Any:
    return _pooled(values).max(skipna=flag("na.rm", na_rm))


def _pooled(values: Sequence[Any]) -> pd.Series:
    scales = [value for value in values if _is_ordered(value)]
    if not all(map(_labels_rise, scales)):
        return _from_codes(np.hstack(_required_codes(values)), scales)
    if any(map(time_kind, values)):
        return pd.concat([pd.Series(value) for value in _with_units(values)])
    return pd.Series(np.concatenate([as_numbers(value).ravel() for value in values]))


def _is_ordered(value: Any) -> bool:
    return is_factor(value) and bool(value.cat.ordered)


def _labels_rise(scale: pd.Series) -> bool:
    """Whether the labels are numbers in rising order, which can stand for themselves."""
    numbers = level_numbers(scale)
    return numbers is not None and bool((np.diff(numbers) > 0).all())


def _common_codes(values: Sequence[Any]) -> list[Array] | None:
    """Each value's positions on the one ordered scale, or None if any is not on it."""
    scales = [list(value.cat.categories) for value in values if _is_ordered(value)]
    if not scales or any(scale != scales[0] for scale in scales):
        return None
    codes = []
    for value in values:
        own_codes, labels = pd.factorize(pd.Series(value))
        labels = [match_label(label, scales[0]) for label in labels]
        if any(label not in scales[0] for label in labels):
            return None
        codes.append(np.array([*map(scales[0].index, labels), np.nan])[own_codes])
    return codes


def _required_codes(values: Sequence[Any]) -> list[Array]:
    scales = [value for value in values if _is_ordered(value)]
    if not scales:
        raise ValueError("the labels have no order; give them one with ordered(x, levels=...)")
    if (codes := _common_codes(values)) is None:
        raise ValueError(_off_the_scale(scales))
    return codes


def _from_codes(codes: Array, scales: Sequence[pd.Series]) -> pd.Series:
    dtype = next(scale.dtype for scale in scales if scale.cat.ordered)
    return pd.Series(
        pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(int), dtype=dtype)
    )


def _off_the_scale(scales: Sequence[pd.Series]) -> str:
    return (
        f"not every value is on the scale {' < '.join(map(str, scales[0].cat.categories[:8]))}; "
        f"use its labels, such as {listing(scales[0].cat.categories[:1])}, or write "
        "as.numeric(x) to count its steps from 1"
    )


def _with_units(values: Sequence[Any]) -> list[Any]:
    if any(time_kind(value) == "m" for value in values):
        values = [beside_duration(value) for value in values]
    # Between times of two resolutions, pandas 2.0 chooses wrongly, and nanoseconds may overflow.
    units = [getattr(getattr(value, "array", None), "unit", None) for value in values]
    if len(set(units) - {None}) < 2:
        return list(values)
    return [x.dt.as_unit("us") if unit else x for x, unit in zip(values, units, strict=True)]


def _as_numpy_time(value: Any) -> Any:
    return value.to_numpy() if isinstance(value, pd.Timedelta) else value


def _without_masks(value: Any) -> Any:
    is_masked = isinstance(value, pd.Series) and value.dtype == "boolean"
    return as_numbers(value) if is_masked else value

"""The functions that R users expect to find in a formula."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import poly as _formulaic_poly
from scipy.interpolate import CubicSpline

from gceformula._errors import listing
from gceformula._formula.labels import match_label
from gceformula._typing import Array

MAX_COLUMNS = 1_000


def check_width(*counts: Any) -> None:
    """Refuse a basis before it is built."""
    if any(isinstance(count, int | float) and count > MAX_COLUMNS for count in counts):
        raise ValueError(f"it asks for more than the limit of {MAX_COLUMNS:,} columns")


def _c(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    result = pd.Series(x).astype("category")
    if levels is None and ordered and not result.cat.ordered:
        numbers = pd.to_numeric(result.cat.categories, errors="coerce")
        if pd.isna(numbers).any():
            raise ValueError("labels have no order of their own; list the levels, lowest first")
        levels = result.cat.categories[np.argsort(numbers)]
    if levels is not None:
        levels = [match_label(level, result.cat.categories) for level in levels]
        if unknown := [value for value in result.dropna().unique() if value not in levels]:
            raise ValueError(f"the levels leave out {listing(unknown)}")
        result = result.cat.set_categories(levels)
    if labels is not None:
        result = result.cat.rename_categories(list(labels))
    return result.cat.as_ordered() if ordered else result


def _relevel(x: Any, ref: Any) -> pd.Series:
    values = _factor(x)
    levels = values.cat.categories
    if (ref := match_label(ref, levels)) not in levels:
        raise ValueError(f"{ref!r} is not one of the levels {listing(levels)}")
    return values.cat.reorder_categories([ref, *levels.drop(ref)])


def _cut(x: Any, breaks: Any, right: bool = True, include_lowest: bool = False) -> pd.Series:
    if not np.ndim(breaks):
        raise ValueError("list the breaks, as in c(-Inf, 50, Inf)")
    edges = np.sort(np.asarray(breaks, dtype=float))
    values = np.asarray(x, dtype=float)
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    form = "({:g},{:g}]" if right else "[{:g},{:g})"
    return pd.Series(
        pd.Categorical.from_codes(codes, list(map(form.format, edges, edges[1:])), True)
    )


def _as_numeric(x: Any) -> Any:
    if not isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        return pd.Series(x).astype(float)
    if not x.cat.ordered:
        raise ValueError(
            "a factor could give its codes or its values; write as.numeric(ordered(x)) for the "
            "codes, or x.astype(float) for the values"
        )
    return x.cat.codes + 1.0


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _ns(x: Any, df: int | None = None, knots: Any = None, Boundary_knots: Any = None) -> Array:
    """Natural cubic splines on R's knots. The basis differs from R's and spans the same space."""
    check_width(df)
    values = np.asarray(x, dtype=float)
    low, high = (values.min(), values.max()) if Boundary_knots is None else Boundary_knots
    if knots is None:
        inside = values[(values >= low) & (values <= high)]
        knots = np.quantile(inside, np.linspace(0, 1, int(df or 1) + 1)[1:-1])
    points = np.unique([low, *np.atleast_1d(knots), high])
    spline = CubicSpline(points, np.eye(len(points))[:, 1:], bc_type="natural")
    clipped = np.clip(values, points[0], points[-1])
    return spline(clipped) + spline(clipped, 1) * (values - clipped)[:, None]


def _poly(x: Any, degree: int = 1, raw: bool = False) -> Array:
    values = np.asarray(x, dtype=float)
    check_width(degree)
    if degree >= len(np.unique(values)):
        raise ValueError("the degree must be below the number of distinct values")
    return np.asarray(_formulaic_poly(values, degree=degree, raw=raw))


def _scale(x: Any, center: Any = True, scale: Any = True) -> Any:
    values = pd.Series(x).astype(float)
    values = values - (values.mean() if center is True else float(center))
    if scale is True:
        scale = np.sqrt((values**2).sum() / (len(values) - 1))
    return values / (scale or 1.0)


def _whole_column(reduce: Callable[..., Any]) -> Callable[..., Any]:
    """Rows with missing values never get here, so R's ``na.rm`` has nothing to do."""
    return lambda *values, na_rm=False: reduce(
        np.concatenate([np.ravel(value) for value in values])
    )


FUNCTIONS: dict[str, Any] = {
    "I": lambda x: x,
    "c": _c,
    "factor": _factor,
    "as.factor": _factor,
    "ordered": functools.partial(_factor, ordered=True),
    "as.ordered": functools.partial(_factor, ordered=True),
    "cut": _cut,
    "relevel": _relevel,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "ifelse": np.where,
    "pmin": lambda *values: functools.reduce(np.minimum, values),
    "pmax": lambda *values: functools.reduce(np.maximum, values),
    "min": _whole_column(np.min),
    "max": _whole_column(np.max),
    "mean": _whole_column(np.mean),
    "median": _whole_column(np.median),
    "sd": _whole_column(functools.partial(np.std, ddof=1)),
    "log": _log,
    "ceiling": np.ceil,
    "ns": _ns,
    "poly": _poly,
    "scale": _scale,
    "center": functools.partial(_scale, scale=False),
    **{
        name: getattr(np, name)
        for name in "abs sqrt exp log2 log10 log1p sin cos floor round sign".split()  # noqa: SIM905
    },
}

CONSTANTS: dict[str, Any] = {
    "TRUE": True,
    "FALSE": False,
    "T": True,
    "F": False,
    "NA": np.nan,
    "Inf": np.inf,
    "NULL": None,
    "pi": np.pi,
    "np": np,
    "pd": pd,
    "int": int,
    "float": float,
    "str": str,
    "bool": bool,
}

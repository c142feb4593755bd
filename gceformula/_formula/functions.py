"""The functions that R users expect to find in a formula."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import poly as _formulaic_poly
from scipy.interpolate import CubicSpline

from gceformula._typing import Array

MAX_COLUMNS = 1_000


def check_width(*counts: Any) -> None:
    """Refuse a basis before it is built."""
    if any(isinstance(count, int | float) and count > MAX_COLUMNS for count in counts):
        raise ValueError(f"it asks for more than the limit of {MAX_COLUMNS:,} columns")


def _c(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    values = pd.Series(x)
    if levels is None:
        result = values.astype("category")
    else:
        unknown = values[~values.isin(list(levels))].unique()
        if len(unknown):
            raise ValueError(f"the levels leave out {list(unknown[:5])}")
        result = values.astype(object).astype(pd.CategoricalDtype(list(levels)))
    if labels is not None:
        result = result.cat.rename_categories(list(labels))
    return result.cat.as_ordered() if ordered else result


def _ordered(x: Any, levels: Any = None, labels: Any = None) -> pd.Series:
    values = pd.Series(x)
    if levels is None and not getattr(values.dtype, "ordered", False):
        if not pd.api.types.is_numeric_dtype(np.asarray(values)):
            raise ValueError("labels have no order of their own; list the levels, lowest first")
        values = pd.Series(np.asarray(values))
    return _factor(values, levels, labels, ordered=True)


def _relevel(x: Any, ref: Any) -> pd.Series:
    values = _factor(x)
    if ref not in values.cat.categories:
        raise ValueError(f"{ref!r} is not one of the levels {list(values.cat.categories[:5])}")
    return values.cat.reorder_categories([ref, *values.cat.categories.drop(ref)])


def _as_numeric(x: Any) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype) and x.cat.ordered:
        return x.cat.codes + 1.0
    return pd.Series(x).astype(float)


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
    return lambda *values: reduce(np.concatenate([np.ravel(value) for value in values]))


FUNCTIONS: dict[str, Any] = {
    "I": lambda x: x,
    "c": _c,
    "factor": _factor,
    "as.factor": _factor,
    "ordered": _ordered,
    "as.ordered": _ordered,
    "relevel": _relevel,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "ifelse": np.where,
    "pmin": lambda *values: functools.reduce(np.minimum, values),
    "pmax": lambda *values: functools.reduce(np.maximum, values),
    "min": _whole_column(np.min),
    "max": _whole_column(np.max),
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: np.std(x, ddof=1),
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
    "NULL": None,
    "pi": np.pi,
    "np": np,
    "pd": pd,
    "int": int,
    "float": float,
    "str": str,
    "bool": bool,
}

"""formulaic and patsy: their transforms, and their coding of factors and interactions.

The engines see only placeholder names for values that are already evaluated and complete. That
keeps their quoting, their name lookup and their handling of NaN out of the results.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from formulaic.transforms import TRANSFORMS

from gceformula._formula.functions import check_width
from gceformula._typing import Array

_SHARED = ("bs", "cr", "cc", "standardize", "Treatment", "Poly", "Sum", "Helmert", "Diff")


class Engine(NamedTuple):
    transforms: Mapping[str, Any]
    categorical: Callable[[pd.Series, Any], Any]
    matrix: Callable[[str, dict[str, Any], int], tuple[Array, list[str]]]


def _formulaic_matrix(terms: str, values: dict[str, Any], n_rows: int) -> tuple[Array, list[str]]:
    rows = pd.DataFrame(index=pd.RangeIndex(n_rows))
    matrix = formulaic.model_matrix(terms, rows, context=values, output="numpy", na_action="ignore")
    return np.asarray(matrix, dtype=float), list(matrix.model_spec.column_names)


def _patsy_matrix(terms: str, values: dict[str, Any], n_rows: int) -> tuple[Array, list[str]]:
    description = patsy.ModelDesc(
        [],
        [patsy.INTERCEPT]
        + [patsy.Term(map(patsy.LookupFactor, term.split(":"))) for term in terms.split(" + ")],
    )
    matrix = patsy.dmatrix(description, values, NA_action=patsy.NAAction(NA_types=[]))
    return np.asarray(matrix, dtype=float), list(matrix.design_info.column_names)


def _dense(transform: Callable[..., Any]) -> Callable[..., Array]:
    """formulaic's splines give a dict of columns."""

    def call(x: Any, *options: Any, **named: Any) -> Array:
        check_width(*options[:1], named.get("df"), named.get("degree"))
        result = transform(np.asarray(x, dtype=float), *options, **named)
        if isinstance(result, dict):
            return np.column_stack([v for k, v in result.items() if not str(k).startswith("__")])
        return np.asarray(result)

    return call


def _transforms(offered: Mapping[str, Any], *extra: str) -> dict[str, Any]:
    names = [name for name in (*_SHARED, *extra) if name in offered]
    return {
        name: _dense(offered[name]) if name in ("bs", "cr", "cc") else offered[name]
        for name in names
    }


ENGINES = {
    "formulaic": Engine(_transforms(TRANSFORMS, "contr"), TRANSFORMS["C"], _formulaic_matrix),
    "patsy": Engine(_transforms(vars(patsy.builtins), "te"), patsy.builtins.C, _patsy_matrix),
}

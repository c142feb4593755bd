"""Tables of effects on their natural scale."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import GCEError
from gceformula._results.effects.measures import MEASURES, Kind
from gceformula._results.statistics.estimates import Estimates, wald_rows
from gceformula._sample.sample import ESTIMANDS
from gceformula._typing import Array

KEYS = ["estimand", "measure"]
COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper", "pvalue"]


def effects_table(
    kind: Kind, params: Estimates, lambdas: Estimates, alpha: float, symmetric: bool
) -> pd.DataFrame:
    """Each measure, with its parameter's interval mapped back or else a symmetric one."""
    rows = effect_rows(kind, params, lambdas, alpha, symmetric)
    index, columns = _axes_of(tuple(rows))
    return pd.DataFrame(np.array(list(rows.values())), index.copy(), columns.copy(deep=True))


@cache
def _axes_of(keys: tuple[tuple[str, str], ...]) -> tuple[pd.MultiIndex, pd.Index]:
    return ordered_index(keys, KEYS), pd.Index(COLUMNS)


def effect_rows(
    kind: Kind, params: Estimates, lambdas: Estimates, alpha: float, symmetric: bool = False
) -> dict[tuple[str, str], list[float]]:
    """The table's figures, by estimand and measure."""
    values, errors = params.values, params.errors
    is_symmetric = symmetric and not params.scores  # a score interval has no symmetric form
    logged = params.rows(alpha)
    rows = {}
    for number, estimand in enumerate(ESTIMANDS):
        for name, measure in MEASURES[kind].items():
            k = params.names.index(f"{estimand}_{measure.param}")
            with np.errstate(all="ignore"):
                estimate, lower, upper = measure.natural(logged[k, [0, 2, 3]])
                row = [estimate, errors[k] * measure.slope(values[k]), lower, upper, logged[k, 4]]
            if measure.linear and not np.isfinite(values[k]):
                offset, *weights = measure.linear
                gradient = np.kron(np.eye(len(ESTIMANDS))[number], weights)
                row[:2] = offset + gradient @ lambdas.values, _error(lambdas, gradient)
            if is_symmetric:
                null = measure.natural(np.zeros(1))
                estimate, error = np.array(row[:1]), np.array(row[1:2])
                df = params.reference_df(np.eye(len(values))[k])
                row = wald_rows(estimate, error, df, alpha, null)[0].tolist()
            rows[estimand, name] = row
    return rows


def ordered_index(keys: Iterable[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """Levels in order of appearance, so that pandas finds the rows sorted and does not warn."""
    columns = list(zip(*keys, strict=True))
    places = [{key: k for k, key in enumerate(dict.fromkeys(column))} for column in columns]
    # Left to itself, pandas would make the labels 0.5 and 2 into 0.5 and 2.0.
    levels = [
        pd.Index(list(place), object) if len(set(map(type, place))) > 1 else list(place)
        for place in places
    ]
    codes = [[place[key] for key in column] for place, column in zip(places, columns, strict=True)]
    return pd.MultiIndex(levels, codes, names=names)


def delta_method(
    lambdas: Estimates, f: Callable[[float, float], float], alpha: float
) -> pd.DataFrame:
    """By estimand: f with the variance g' V g, where g is its gradient by central differences."""

    def value(point: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(f(*point))
        except Exception as error:
            raise GCEError(
                f"delta_method needs f(lambda_1, lambda_0) to give one number, but at "
                f"{point.tolist()} it failed: {error}"
            ) from error

    rows = []
    for number, point in enumerate(lambdas.values.reshape(-1, 2)):
        own_errors = lambdas.errors.reshape(-1, 2)[number]
        steps = 1e-5 * np.where(point != 0, np.abs(point), own_errors)
        slopes = [
            (value(point + shift) - value(point - shift)) / (2 * step) if varies else 0.0
            for shift, step, varies in zip(np.diag(steps), steps.tolist(), own_errors, strict=True)
        ]
        gradient = np.zeros((len(ESTIMANDS), 2))
        gradient[number] = slopes
        if not np.isfinite([value(point), *slopes]).all():
            rows.append([value(point), np.nan, np.inf])
        else:
            flat = gradient.ravel()
            rows.append([value(point), _error(lambdas, flat), lambdas.reference_df(flat)])
    estimates, errors, df = np.array(rows).T
    table = wald_rows(estimates, errors, df, alpha)
    return pd.DataFrame(table, pd.Index(ESTIMANDS, name="estimand"), COLUMNS)


def _error(lambdas: Estimates, gradient: Array) -> float:
    cov = lambdas.cov
    variance = gradient @ cov @ gradient
    is_noise = variance <= 1e-12 * (np.abs(gradient) @ np.sqrt(np.diag(cov))) ** 2
    return 0.0 if is_noise else float(np.sqrt(variance))

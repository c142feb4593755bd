"""Tests against a stated null, and the number needed to treat."""

from __future__ import annotations

import numbers
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, check_choice
from gceformula._results.effects.measures import MEASURES, Kind, Measure
from gceformula._results.statistics.estimates import Estimates, critical_value, two_sided
from gceformula._sample.sample import ESTIMANDS
from gceformula._typing import Array

Alternative = Literal["two-sided", "larger", "smaller"]


def one_measure_test(
    params: Estimates, measure: Measure, null: float, alternative: Alternative
) -> tuple[Array, Array]:
    """By estimand: the statistic and the p-value. ``null`` is on the measure's natural scale."""
    own = _positions(params, measure)
    statistic = params.statistics(float(measure.inverse(np.array(null))))[own]
    pvalue = two_sided(statistic, params.df_by_estimate()[own])
    if alternative != "two-sided":
        is_on_that_side = statistic > 0 if alternative == "larger" else statistic < 0
        pvalue = np.where(is_on_that_side, pvalue / 2, 1 - pvalue / 2)
    return statistic, pvalue


def _positions(params: Estimates, measure: Measure) -> list[int]:
    return [params.names.index(f"{estimand}_{measure.param}") for estimand in ESTIMANDS]


def null_test(
    kind: Kind, params: Estimates, name: str, null: Any, alternative: Alternative, alpha: float
) -> pd.DataFrame:
    """The test as a table, with the interval of the nulls that it keeps."""
    check_choice("measure", name, MEASURES[kind])
    check_choice("alternative", alternative, get_args(Alternative))
    measure = MEASURES[kind][name]
    null = checked_null(name, measure, null)
    statistic, pvalue = one_measure_test(params, measure, null, alternative)
    level, own = alpha if alternative == "two-sided" else 2 * alpha, _positions(params, measure)
    lower, upper = params.limits(critical_value(level, params.df_by_estimate()))[own].T
    if alternative == "larger":
        upper = np.maximum(upper, np.inf)  # which keeps a limit that is NaN
    elif alternative == "smaller":
        lower = np.minimum(lower, -np.inf)
    with np.errstate(over="ignore"):
        estimate, lower, upper = map(measure.natural, (params.values[own], lower, upper))
    columns = {"estimate": estimate, "null": null, "statistic": statistic, "pvalue": pvalue}
    index = pd.Index(ESTIMANDS, name="estimand")
    return pd.DataFrame({**columns, "ci_lower": lower, "ci_upper": upper}, index)


def checked_null(name: str, measure: Measure, null: Any) -> float:
    low, none, high = measure.natural(np.array([-np.inf, 0, np.inf])).tolist()
    if null is None:
        return none
    if isinstance(null, numbers.Real) and not isinstance(null, bool) and low < float(null) < high:
        return float(null)
    limits = f"between {low:g} and {high:g}" if high < np.inf else f"above {low:g}"
    raise GCEError(
        f"null is a value of {name} on its natural scale, where {none:g} is no effect. It must be "
        f"one {'finite number' if np.isinf(low) else f'number {limits}'}, not {null!r}."
    )


def number_needed(net_benefit: pd.DataFrame) -> pd.DataFrame:
    """The reciprocals of the net benefit's rows of ``effects``, whose limits change places."""
    inverted = 1 / (net_benefit[["estimate", "ci_upper", "ci_lower"]] + 0.0)  # no negative zero
    table = inverted.set_axis(["estimate", "ci_lower", "ci_upper"], axis=1)
    table["spans_zero"] = (net_benefit["ci_lower"] <= 0) & (net_benefit["ci_upper"] >= 0)
    table["text"] = [_in_words(*row) for row in table.itertuples(index=False)]
    return table


def _in_words(estimate: float, lower: float, upper: float, spans_zero: bool) -> str:
    """As in "27.0 to benefit (9.1 to benefit, through infinity, to 31.4 to harm)"."""

    def directed(value: float) -> str:
        if np.isinf(value):
            return "infinite"
        return f"{abs(value):.1f} to {'benefit' if value > 0 else 'harm'}"

    if np.isnan(estimate):
        return "not estimable"
    if np.isnan([lower, upper]).any():
        interval = "no interval"
    elif spans_zero:
        interval = f"{directed(lower)}, through infinity, to {directed(upper)}"
    else:
        interval = "{:.1f} to {:.1f}".format(*sorted([abs(lower), abs(upper)]))
    return f"{directed(estimate)} ({interval})"

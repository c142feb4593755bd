"""The effects within each stratum, or within each period."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gceformula._errors import listing, warn
from gceformula._results.effects import measures as scales
from gceformula._results.effects.intervals import Basis, estimates_from, few_events, no_variation
from gceformula._results.effects.record import ByStratum, Record
from gceformula._results.effects.report import measure_name
from gceformula._results.effects.tables import KEYS, effects_table, ordered_index
from gceformula._results.render.summary import Block, number
from gceformula._results.statistics.estimates import Estimates
from gceformula._sample.sample import ESTIMANDS
from gceformula._trial.periods.kinds import baseline_advice
from gceformula._trial.periods.order import may_be_a_baseline
from gceformula._trial.totals import Totals

MOST_SHOWN = 12


def own_estimates(record: Record, noun: str) -> ByStratum | None:
    return record.periods if noun == "period" else record.strata


def stratum_table(
    records: Sequence[Record], alpha: float, noun: str
) -> tuple[pd.DataFrame, list[str]]:
    """The effects, and any doubts of their intervals. ``records`` are a fit, or its imputations."""
    first = records[0]
    strata = [own for record in records if (own := own_estimates(record, noun)) is not None]
    weights = np.mean([each.weights for each in strata], axis=0)
    tables, keys = [], []
    doubted: dict[str, list[object]] = {}
    for k, label in enumerate(strata[0].labels):
        bases = [_basis(first, own, k) for own in strata]
        params, lambdas = estimates_from(bases)
        table = effects_table(first.kind, params, lambdas, alpha, symmetric=False)
        table["weight"] = np.repeat(weights[k], len(table) // len(ESTIMANDS))
        table["n_treated"], table["n_control"] = strata[0].people[k].astype(int)
        tables.append(table)
        keys += [(label, *key) for key in table.index]
        if np.isfinite(bases[0].lambdas.cov).all():
            for doubt in no_variation(bases, params) or few_events(bases[0]):
                doubted.setdefault(doubt, []).append(label)
    notes = [f"In {noun} {listing(labels)}: {doubt}" for doubt, labels in doubted.items()]
    return pd.concat(tables).set_axis(ordered_index(keys, [noun, *KEYS])), notes


def _basis(record: Record, strata: ByStratum, k: int) -> Basis:
    has_variance = strata.df[k] > 0 and np.isfinite(strata.cov[k]).all()
    values, cov = scales.without_rounding(
        record.kind, strata.lambdas[k], np.nan_to_num(strata.cov[k])
    )
    lambdas = Estimates(
        tuple(scales.LAMBDAS),
        values,
        cov if has_variance else cov + np.nan,
        max(strata.df[k], 1),
        use_t=True,
        parts=strata.variance_parts[k] if strata.variance_parts and has_variance else None,
    )
    arms = strata.arms and strata.arms.of_set(k)
    return Basis(record.kind, lambdas, arms, record.fit.method, record.fit.interval)


def strata_block(
    table: pd.DataFrame, column: str, alpha: float, digits: int = 3, totals: Totals | None = None
) -> Block:
    """The first measure of each stratum and estimand. ``column`` holds the strata's labels."""
    measure, level = table.index[0][-1], f"{100 * (1 - alpha):g}%"
    header = [
        f"{measure_name(measure, totals)} by {table.index.names[0]} ({column})",
        "estimate",
        f"{level} lower",
        f"{level} upper",
    ]
    shown = table.xs(measure, level="measure")[["estimate", "ci_lower", "ci_upper", "weight"]]
    is_one = len(shown.index.unique("estimand")) == 1
    rows = [
        [
            f"  {label}" if is_one else f"  {label} ({estimand})",
            *(number(x, digits) for x in figures),
        ]
        for (label, estimand), *figures in shown.itertuples(name=None)
    ]
    return Block([*header, "weight"], rows)


def warn_if_first_period_is_a_baseline(record: Record) -> None:
    """Visits numbered 1, 2, 3 do not say whether the first came before treatment. If the arms
    differ only after it, that is worth asking."""
    facts, own = record.facts.period, record.periods
    if facts is None or own is None or not facts.may_hide_a_baseline or len(own.labels) < 2:
        return
    first = own.labels[:1].tolist()[0]
    if facts.baseline or facts.by_exposure or not may_be_a_baseline(first):
        return
    net = np.array([0, 0, 1, -1])  # of the individual pairs' lambdas
    effect, error = own.lambdas @ net, np.sqrt(np.maximum(own.cov @ net @ net, 0))
    later = effect[1:].mean()
    is_flat = abs(effect[0]) < min(1.5 * error[0], abs(later) / 2)
    if is_flat and abs(later) > 1.5 * error[1:].mean():
        warn(
            f"The arms differ in later periods of {facts.column!r} and hardly in the first, "
            f"{first}, as if that were a baseline. {baseline_advice(facts.column, [first])}"
        )

"""What a result's summary says."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from gceformula._estimation.covariance import describe_covariance, is_random
from gceformula._results.effects.descriptives import amount_text, places_for
from gceformula._results.effects.design_report import (
    SAMPLING_WEIGHTS,
    attrition_rows,
    design_facts,
    response_text,
)
from gceformula._results.effects.measures import ESTIMAND_NAMES, KINDS
from gceformula._results.effects.record import FitSettings, ModelText, Record
from gceformula._results.render.summary import Block, interval_header, number, p_value
from gceformula._trial.facts import Facts
from gceformula._trial.totals import Totals

_WORKING_MODELS = {
    "pim": "probabilistic index working model",
    "gaussian": "Gaussian mixed working model",
    "glm": "a regression in each arm",
}
_MEASURES = {
    "ate": "Average treatment effect",
    "ratio": "Ratio of means",
    "difference": "Difference in mean score",
}
_OF_RISKS_OR_RATES = {"ate": "difference", "ratio": "ratio"}


def measure_name(measure: str, totals: Totals | None = None) -> str:
    """With the ``totals`` of a binary outcome or a rate, a name such as "Risk ratio"."""
    if totals is not None and measure in _OF_RISKS_OR_RATES:
        return f"{totals.mean.capitalize()} {_OF_RISKS_OR_RATES[measure]}"
    return _MEASURES.get(measure, measure.replace("_", " ").capitalize())


def shared_measure_name(measure: str, totals: Sequence[Totals | None]) -> str:
    """A name that is right for several fits."""
    names = {measure_name(measure, each) for each in totals}
    return names.pop() if len(names) == 1 else measure_name(measure)


def effect_cells(
    figures: Sequence[float], p: float, digits: int, totals: Totals | None
) -> list[str]:
    """A small difference of risks or rates gets the decimals that show it."""
    places = digits if totals is None else places_for(figures, digits, below=0.01, significant=3)
    return [*(number(each, places) for each in figures), p_value(p, digits)]


def effects_block(
    effects: pd.DataFrame, alpha: float, use_t: bool, digits: int = 3, totals: Totals | None = None
) -> Block:
    """If ``effects`` hold one estimand, it needs no heading."""
    header = ["", "estimate", *interval_header(alpha, use_t)]
    rows, estimands = [], effects.groupby(level=0, sort=False)
    for estimand, own in estimands:
        if len(estimands) > 1:
            rows.append([f"{ESTIMAND_NAMES[estimand]} ({estimand})", *[""] * 5])
        for (_, measure), *figures, p in own.itertuples(name=None):
            cells = effect_cells(figures, p, digits, totals)
            rows.append([f"  {measure_name(measure, totals)}", *cells])
    return Block(header, rows)


def labelled_lines(label: str, lines: Sequence[str]) -> list[list[str]]:
    """Rows of a block of facts, of which only the first shows the label."""
    return [[label if index == 0 else "", line] for index, line in enumerate(lines)]


def trial_facts(model: ModelText, facts: Facts, weights: str = SAMPLING_WEIGHTS) -> list[list[str]]:
    """Rows that say what was compared, and in whom."""
    treated, control = facts.arms
    rows = [
        ["Formula:", model.formula],
        ["Comparison:", f"{facts.arm} = {treated} (treated) against {control} (control)"],
        *labelled_lines("Outcomes:", model.contrast_lines),
    ]
    if facts.cluster is None:
        own = "person" if facts.period else "row"
        rows.append(["Clusters:", f"none given, so each {own} is its own cluster"])
    rows += design_facts(facts, weights)
    if facts.outside_subset:
        rows.append(["Subset:", f"{facts.outside_subset:,} rows are outside the subset"])
    if facts.other_arms:
        counts = ", ".join(f"{each.label} ({each.rows:,} rows)" for each in facts.other_arms)
        rows.append(["Left out:", f"{facts.arm} = {counts}"])
    if not facts.missing:
        rows.append(["Missing:", "none, and no rows dropped"])
    elif facts.missing_policy == "tie":
        rows.append(
            [
                "Missing:",
                "a pair ties on an outcome that either person is missing; missing covariates are "
                "filled in, with a missing indicator",
            ]
        )
    elif facts.missing_policy == "weight":
        rows.append(["Missing:", response_text(facts)])
    elif facts.horizon is not None:
        text = "a pair ties on an outcome that one of them could not have had"
        rows.append(["Missing:", f"{sum(facts.dropped):,} incomplete rows dropped; {text}"])
    else:
        rows.append(["Missing:", f"{sum(facts.dropped):,} incomplete rows dropped"])
    return rows


def method_facts(model: ModelText, facts: Facts, fit: FitSettings) -> list[list[str]]:
    """Rows that say how the estimate was made."""
    method, rows = fit.method, []
    if method == "np":
        text = "nonparametric"
        if model.exog_names:
            text += "; not adjusted for the covariates, but on the same rows"
    elif method == "mr":
        text = f"model-robust; {_WORKING_MODELS[fit.working_model]}, {fit.link} link"
    else:
        strategy = "a learner in each arm" if fit.working_model == "glm" else fit.strategy
        text = f"debiased machine learning, {strategy}; {fit.n_folds} folds"
        if fit.n_repeats > 1:
            text += f"; median of {fit.n_repeats} splits"
        if fit.strategy == "pairwise":
            text += f"; trained on at most {fit.max_pairs:,} pairs"
    if method != "np" and facts.prob is not None:
        text += f"; randomization probability {facts.prob:g}"
    if fit.subsamples > 1:
        text += f"; mean of {fit.subsamples} subsamples"
    rows.append(["Method:", text])
    if method != "np":
        rows.append(["Adjusted for:", ", ".join(model.exog_names) or "nothing"])
    if method == "dml":
        rows.append(["Learner:", fit.learner])
    if method == "dml" or fit.subsamples > 1 or is_random(fit.cov_type):
        rows.append(["Seed:", f"random_state={fit.seed}"])
    return rows


def has_blocks(facts: Facts) -> bool:
    """Whether the variance follows blocks: those of ``blocks()``, or strata of whole clusters."""
    return bool(facts.blocks or (facts.strata and facts.strata.serve_as_blocks))


def interval_facts(record: Record, reference: str, is_score: bool) -> list[list[str]]:
    """``reference`` names the distribution, as in "t with 22 df"."""
    fit, facts = record.fit, record.facts
    text = describe_covariance(fit.cov_type, has_blocks(facts), fit.n_bootstrap, bool(facts.period))
    text += f"; {reference}"
    if is_score:
        text = f"score (Wilson's limits, combined by MOVER), with a design effect from the {text}"
    elif KINDS[record.kind].is_logged:
        text += "; computed on the log scale and back-transformed"
    return [["Intervals:", text]]


def arms_block(facts: Facts, totals: Totals | None = None) -> Block:
    """The counts by arm."""
    counts = [("Observations analysed" if facts.period else "People analysed", [*facts.people, 0])]
    counts += [(f"Events in {each.event}", [*each.by_arm, 0]) for each in facts.events]
    if any(facts.left_out):
        counts.append(("Rows left out by the design", [*facts.left_out, 0]))
    if facts.missing:
        counts.append(("Rows dropped", list(facts.dropped)))
        counts += [(f"Missing {each.column}", list(each.by_arm)) for each in facts.missing]
    width = 3 if facts.dropped[2] else 2
    totalled = [*_group_counts(facts), *((label, each, sum(each)) for label, each in counts)]
    rows = [[label, *(f"{n:,}" for n in (*each[:width], total))] for label, each, total in totalled]
    if facts.attrition is not None:
        for *by_arm, both in attrition_rows(facts.attrition, facts.people):
            rows.append([*by_arm, *[""] * (width - 2), both])
    if totals is not None:
        amounts = {"Events": totals.events}
        amounts |= {"Person-time": totals.denominators} if totals.mean == "rate" else {}
        for label, each in amounts.items():
            *by_arm, both = (amount_text(amount, ",") for amount in (*each, sum(each)))
            rows.append([label, *by_arm, *[""] * (width - 2), both])
    return Block(["", *("treated", "control", "no arm")[:width], "total"], rows)


def _group_counts(facts: Facts) -> list[tuple[str, list[int], int]]:
    """By arm and in all. With periods, a cluster or a person may count in both arms."""
    counts = [("Clusters", [*facts.clusters, 0], facts.n_clusters)]
    if (period := facts.period) is None:
        return counts
    counts.append(("Cluster-periods", [*period.cluster_periods, 0], sum(period.cluster_periods)))
    counts = counts if facts.cluster else []
    if period.people is not None:
        counts.append(("People", [*period.people[:2], 0], period.people[2]))
    return counts


def learner_blocks(
    weights: pd.DataFrame | None, r_squared: pd.DataFrame, digits: int = 3
) -> list[Block]:
    frames = {"Super learner weights": weights, "Out-of-fold R-squared": r_squared}
    return [
        Block(
            [title, *frame.columns],
            [
                [f"  {name}", *(number(each, digits) for each in row)]
                for name, *row in frame.itertuples(name=None)
            ],
        )
        for title, frame in frames.items()
        if frame is not None
    ]

"""What a regression's summary says."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gceformula._estimation.covariance import describe_covariance
from gceformula._numerics.links import LINKS
from gceformula._results.effects.report import arms_block, has_blocks, trial_facts
from gceformula._results.pim.record import PIMRecord, PIMSettings
from gceformula._results.render.summary import Block, Summary, interval_header, number, p_value
from gceformula._results.statistics.estimates import Estimates
from gceformula._trial.facts import Facts
from gceformula._typing import Array

_CONDITIONAL = (
    "The coefficients are conditional: each compares two people who are alike in the other terms. "
    "The arm's coefficient is not the trial's marginal effect, which gce() estimates."
)
_TIES = {"half": "a tie counts half", "drop": "ties are left out"}
_RATIOS = {"half": "win odds", "drop": "win ratio"}


def coefficient_measure(fit: PIMSettings) -> tuple[str, Callable[[Array], Array]]:
    """The measure that a paper gives for a coefficient, and the function that yields it."""
    if LINKS[fit.link].is_log_odds:
        return _RATIOS[fit.ties].replace(" ", "_"), np.exp
    return f"{fit.link}_coefficient", np.positive


def pim_summary(
    record: PIMRecord,
    estimates: Estimates,
    reference: str,
    notes: Sequence[str],
    alpha: float,
    digits: int,
) -> Summary:
    """``reference`` names the distribution, as in "t with 22 df"."""
    fit, table = record.fit, estimates.rows(alpha)
    header, names = interval_header(alpha, estimates.use_t), estimates.names
    rows = [
        [name, *(number(each, digits) for each in figures), p_value(p, digits)]
        for name, (*figures, p) in zip(names, table, strict=True)
    ]
    blocks = [
        Block([], [*_trial_rows(record), *_model_rows(record, reference)]),
        _counts(record.facts),
        Block(["", "coef", *header], rows),
    ]
    if LINKS[fit.link].is_log_odds:
        with np.errstate(over="ignore"):
            ratios = zip(names, np.exp(table[:, [0, 2, 3]]), strict=True)
        rows = [[name, *(number(each, digits) for each in row)] for name, row in ratios]
        blocks.append(Block(["", _RATIOS[fit.ties], *header[1:3]], rows))
    return Summary("Probabilistic index model", blocks, list(dict.fromkeys([_CONDITIONAL, *notes])))


def _trial_rows(record: PIMRecord) -> list[list[str]]:
    facts = record.facts
    if len(facts.arms) == 2:
        rows = trial_facts(record.text, facts)
        return [["Arms:" if label == "Comparison:" else label, text] for label, text in rows]
    rows = trial_facts(record.text, replace(facts, arms=("", "")))
    return [
        [label, text.replace(" in each arm and", " in each").replace(" in each arm", "")]
        if label in ("Horizon:", "Missing:")
        else [label, text]
        for label, text in rows
        if label != "Comparison:"
    ]


def _model_rows(record: PIMRecord, reference: str) -> list[list[str]]:
    fit, facts = record.fit, record.facts
    pairs = "all pairs of people" + (" in different clusters" if facts.cluster else "")
    within = [noun for noun, fact in (("period", facts.period), ("stratum", facts.strata)) if fact]
    pairs += f" within a {' and '.join(within)}" if within else ""
    if LINKS[fit.link].is_log_odds:
        scale = "log win odds" if fit.ties == "half" else "log win ratios"
    else:
        scale = f"{LINKS[fit.link].scale} the chance of a win"
    how = describe_covariance(fit.cov_type, has_blocks(facts))
    rows = [
        ["Model:", f"{fit.link} link, on {pairs}; {_TIES[fit.ties]}"],
        [
            "Coefficients:",
            f"{scale}, for a person whose covariate is one unit higher than the other's",
        ],
    ]
    if record.references:
        levels = (f"{factor} = {level}" for factor, level in record.references.items())
        rows.append(["References:", "; ".join(levels)])
    return [*rows, ["Intervals:", f"{how}; {reference}"]]


def _counts(facts: Facts) -> Block:
    if len(facts.arms) == 2:
        return arms_block(facts)
    rows = [[row[0], row[-1]] for row in arms_block(replace(facts, attrition=None)).rows]
    if facts.attrition is not None:
        rows.append(["Largest weight", f"{max(facts.attrition.largest_weight):.2f}"])
    return Block(["", "total"], rows)

"""What the summary of several comparisons says."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gceformula._errors import counted, held_warnings
from gceformula._results.effects import report
from gceformula._results.effects.design_report import weights_name
from gceformula._results.effects.findings import Findings
from gceformula._results.effects.measures import ESTIMAND_NAMES
from gceformula._results.joint.findings import JointFindings
from gceformula._results.joint.record import Factor
from gceformula._results.render.summary import (
    Block,
    Summary,
    check_digits,
    interval_header,
    number,
    p_value,
)
from gceformula._results.statistics.constraints import joint_test
from gceformula._results.statistics.estimates import whole_if_possible
from gceformula._results.statistics.multiplicity import Adjustment
from gceformula._trial.read.columns import as_number
from gceformula._typing import Array

_COMPONENTS = {
    "components": "each outcome is analysed alone",
    "cumulative": "each outcome is analysed with those before it; the last is the whole analysis",
}
_ADJUSTMENTS = {
    None: "none; the intervals and p-values are not adjusted",
    "max_t": "intervals and p-values are simultaneous over the comparisons (max-t)",
    "holm": "p-values are adjusted over the comparisons (Holm); the intervals are not",
}


def joint_summary(
    joint: JointFindings, alpha: float, adjust: Adjustment | None, measure: str | None, digits: int
) -> Summary:
    digits = check_digits(digits)
    blocks = [_effects_block(joint, alpha, adjust, measure, digits)]
    tests, notes_on_tests = _tests_block(joint, measure, digits)
    if tests.rows:
        blocks.append(tests)
    facts = [*_facts(joint), ["Correlations:", _correlations(joint)]]
    facts.append(["Multiplicity:", _ADJUSTMENTS[adjust]])
    blocks += [Block([], facts), _sizes_block(joint)]
    origin = joint.record.origin
    notes = [
        *(origin.not_fitted(e) for e in origin.unfitted),
        *origin.notes,
        *_by_comparison(joint, [fit.notes() for fit in joint.fits]),
        *notes_on_tests,
    ]
    return Summary("Generalized causal effects: several comparisons", blocks, notes)


def _effects_block(
    joint: JointFindings, alpha: float, adjust: Adjustment | None, measure: str | None, digits: int
) -> Block:
    table, measures = joint.effects(alpha, adjust), joint.measures(measure)
    figures = dict(zip(table.index, table.to_numpy(), strict=True))
    is_common, totals = len(set(measures)) == 1, [fit.record.totals for fit in joint.fits]
    rows = []
    for estimand in joint.estimands:
        if len(joint.estimands) > 1:
            rows.append([f"{ESTIMAND_NAMES[estimand]} ({estimand})", *[""] * 5])
        for label, own, own_totals in zip(joint.record.labels, measures, totals, strict=True):
            *values, p = figures[label, estimand, own]
            name = "" if is_common else f": {report.measure_name(own, own_totals).lower()}"
            rows.append([f"  {label}{name}", *report.effect_cells(values, p, digits, own_totals)])
    title = report.shared_measure_name(measures[0], totals) if is_common else ""
    return Block([title, "estimate", *interval_header(alpha, joint.params.use_t)], rows)


def _wald_row(joint: JointFindings, matrix: Array, digits: int) -> list[str]:
    """The statistic, its distribution and the p-value."""
    test = joint_test(joint.params, matrix)
    if np.isnan(test.pvalue):
        shown = "no test"
    elif test.distribution == "F":
        shown = f"F({test.df_num:g}, {whole_if_possible(round(test.df_denom, 1)):,})"
    else:
        shown = f"chi2({test.df_denom:g})"
    return [number(float(test.statistic), digits), shown, p_value(float(test.pvalue), digits)]


def _tests_block(joint: JointFindings, measure: str | None, digits: int) -> tuple[Block, list[str]]:
    """The tests, and the notes that say why any is missing or in doubt."""
    hypotheses: dict[str, Callable[[str, str | None], Array]] = {}
    for factor in joint.record.factors:
        if joint.neighbours(factor):
            name = "Interaction" if joint.record.origin.by else f"Interaction with {factor.name}"
            hypotheses[name] = partial(joint.all_equal, factor=factor)
    if joint.can_be_equal:
        hypotheses["Equal effects"] = joint.all_equal
    if len(joint.fits) > 1 and not joint.needs_factor:
        hypotheses["Any effect"] = joint.all_null
    rows, notes = [], []
    for name, constraints in hypotheses.items():
        for estimand in joint.estimands:
            label = f"{name} ({estimand})" if len(joint.estimands) > 1 else name
            with held_warnings() as own:
                cells = _wald_row(joint, constraints(estimand, measure), digits)
            rows.append([f"  {label}", *cells])
            notes += [f"{label}: {note}" for note in own]
    return Block(["Joint tests", "statistic", "distribution", "p"], rows), notes


def _facts(joint: JointFindings) -> list[list[str]]:
    """Each fit's own rows, shown once where they agree."""
    origin = joint.record.origin
    by_fit = [_own_facts(joint, fit) for fit in joint.fits]
    rows = []
    for label in dict.fromkeys(label for own in by_fit for label in own):
        texts = [own.get(label, []) for own in by_fit]
        if all(each == texts[0] for each in texts):
            lines = texts[0]
        elif label == "Comparison:" and origin.relation != "fits":
            lines = list(dict.fromkeys(line for each in texts for line in each))
        else:
            lines = _by_comparison(joint, texts)
        rows += report.labelled_lines(label, lines)
        if label == "Outcomes:" and origin.relation in _COMPONENTS:
            rows.append(["Components:", _COMPONENTS[origin.relation]])
        if label == "Comparison:":
            factors = dict.fromkeys(map(_factor_text, joint.record.factors))
            rows += report.labelled_lines("Subgroups:", list(factors))
    return rows


def _factor_text(factor: Factor) -> str:
    lacking = f"; left out {counted(factor.unlabelled, 'row')} with no value"
    return f"by {factor.by}{lacking if factor.unlabelled else ''}"


def _arm_key(label: str) -> float | str:
    """The dose 2 is spelled 2.0 where another arm's label is a fraction."""
    number = as_number(label)
    return label.casefold() if number is None else number


def _own_facts(joint: JointFindings, fit: Findings) -> dict[str, list[str]]:
    """Lines by label. Rows that another comparison analyses do not count as left out."""
    origin, record = joint.record.origin, fit.record
    compared = {_arm_key(arm) for each in joint.fits for arm in each.record.facts.arms}
    facts = replace(
        record.facts,
        other_arms=tuple(a for a in record.facts.other_arms if _arm_key(a.label) not in compared),
    )
    if origin.outside_subset is not None:
        facts = replace(facts, outside_subset=origin.outside_subset)
    text = replace(
        record.text,
        formula=origin.formula or record.text.formula,
        contrast_lines=origin.contrast_lines or record.text.contrast_lines,
    )
    reference = "t with the df below" if _shows_df(fit) else fit.reference()
    rows = [
        *report.trial_facts(text, facts, weights_name(record)),
        *report.method_facts(text, facts, record.fit),
        *report.interval_facts(record, reference, bool(fit.params.scores)),
    ]
    lines: dict[str, list[str]] = {}
    current = ""
    for label, line in rows:
        current = label or current
        lines.setdefault(current, []).append(line)
    return lines


def _correlations(joint: JointFindings) -> str:
    noun = "clusters" if joint.fits[0].record.facts.cluster else "people"
    owner = np.repeat(np.arange(len(joint.fits)), [len(fit.params.names) for fit in joint.fits])
    if np.nan_to_num(joint.record.covs[0][owner[:, None] != owner]).any():
        return f"estimated from the {noun} that the comparisons share"
    return f"none found between the comparisons, as when they share no {noun}"


def _by_comparison(joint: JointFindings, texts: Sequence[Sequence[str]]) -> list[str]:
    """Each text once, after the comparisons for which it holds, unless that is all of them."""
    lines = []
    for text in dict.fromkeys(text for own in texts for text in own):
        labels = [k for k, own in zip(joint.record.labels, texts, strict=True) if text in own]
        named = "; ".join(map(str, labels))
        lines.append(text if len(labels) == len(texts) else f"[{named}] {text}")
    return lines


def _shows_df(fit: Findings) -> bool:
    """A pooled fit's degrees of freedom are left to ``df_resid``."""
    return fit.params.use_t and len(fit.fits()) == 1


def _sizes_block(joint: JointFindings) -> Block:
    has_clusters = joint.fits[0].record.facts.cluster is not None
    noun = "Observations" if any(fit.record.facts.period for fit in joint.fits) else "People"
    header = [f"{noun} (clusters)" if has_clusters else noun, "treated", "control", "df"]
    rows = []
    for label, fit in zip(joint.record.labels, joint.fits, strict=True):
        by_arm = zip(fit.record.facts.people, fit.record.facts.clusters, strict=True)
        cells = [f"{n:,} ({m:,})" if has_clusters else f"{n:,}" for n, m in by_arm]
        df = fit.df_text() if _shows_df(fit) else ""
        rows.append([f"  {label}", *cells, df])
    width = 4 if any(row[3] for row in rows) else 3
    return Block(header[:width], [row[:width] for row in rows])

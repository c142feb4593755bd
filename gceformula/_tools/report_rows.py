"""Any results as the rows of a manuscript, which its tables and forest plots share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, held_warnings, warn
from gceformula._results.effects.findings import Findings
from gceformula._results.effects.results import GCEResults, findings_of
from gceformula._results.joint.findings import JointFindings
from gceformula._results.joint.record import Factor
from gceformula._results.joint.results import JointResults, joint_findings_of
from gceformula._results.pim.report import coefficient_measure
from gceformula._results.pim.results import PIMResults, regressions_of
from gceformula._results.statistics.constraints import joint_test
from gceformula._results.statistics.multiplicity import Adjustment
from gceformula._sample.sample import ESTIMANDS
from gceformula._tools.compare import labelled_fits, named_fits
from gceformula._tools.joint import shared_overall
from gceformula._trial.facts import Facts
from gceformula._trial.totals import Totals

_EXPOSURE = "Periods on treatment"


class Effect(NamedTuple):
    """An estimate on its natural scale."""

    estimate: float
    lower: float
    upper: float
    p: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Row:
    """One fit, or one coefficient of a regression."""

    name: str  # in full
    label: str  # beneath its section's heading
    effects: Mapping[tuple[str, str], Effect]  # by estimand and measure
    facts: Facts
    fit: GCEResults | None = None  # None for a coefficient

    @property
    def findings(self) -> Findings | None:
        return None if self.fit is None else findings_of(self.fit)

    @property
    def totals(self) -> Totals | None:
        return None if self.findings is None else self.findings.record.totals

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(measure for _, measure in self.effects))

    @property
    def has_two_estimands(self) -> bool:
        return self.findings is not None and len(self.findings.estimands) > 1

    def estimands(self, chosen: str | None) -> tuple[str, ...]:
        """Those to show. If the two are the same, it does not matter which."""
        return (chosen,) if chosen else ESTIMANDS if self.has_two_estimands else ESTIMANDS[-1:]


@dataclass(frozen=True)
class Section:
    """Rows that belong together: a subgroup factor, several comparisons or a regression."""

    rows: list[Row]
    heading: str | None = None
    # The p-value of the test that the rows agree, for an estimand and a measure.
    test: Callable[[str, str], float] | None = None
    is_factor: bool = False  # if so, that test is the interaction's
    is_overall: bool = False


def sections_of(
    results: Any, alpha: float, adjust: Adjustment | None, overall: bool
) -> list[Section]:
    """With ``overall``, subgroups are followed by the fit of everyone, if they have kept one."""
    if isinstance(results, JointResults):
        sections = list(_joint_sections(results, None, alpha, adjust))
    elif adjust is not None:
        raise GCEError("adjust= needs the fits' correlations. Pass gf.joint(results).")
    else:
        sections = []
        for name, given in _by_name(results).items():
            if isinstance(given, JointResults):
                sections += _joint_sections(given, name, alpha, None)
            elif isinstance(given, PIMResults):
                heading = None if given is results else name
                sections.append(Section(_coefficients(given, name, alpha), heading))
            else:
                sections.append(
                    Section([_row(given, name, name, findings_of(given).effects(alpha))])
                )
    if overall and (wholes := shared_overall(results)):
        _warn_of_overall(wholes, [row for section in sections for row in section.rows])
        rows = []
        for fit in wholes:
            name = f"Overall, {findings_of(fit).record.facts.arms[0]}" if wholes[1:] else "Overall"
            name += " (no adjustment for multiplicity)" if adjust else ""
            rows.append(_row(fit, name, name, findings_of(fit).effects(alpha)))
        sections.append(Section(rows, is_overall=True))
    return sections


def _by_name(results: Any) -> Mapping[str, Any]:
    if isinstance(results, Mapping):
        labelled_fits(results, str)  # refuses a name that repeats
        named, given = {str(name): each for name, each in results.items()}, list(results.values())
        if len(named) < len(given):
            raise GCEError("Two of these results have the same name. Give each its own.")
    else:
        given = list(results) if isinstance(results, Iterable) else [results]
        if not any(isinstance(each, PIMResults) for each in given):
            return named_fits(given)
        named = {f"Fit {number}": each for number, each in enumerate(given, 1)}
    if not given or not all(isinstance(x, GCEResults | JointResults | PIMResults) for x in given):
        raise GCEError(
            "Pass results of gce(...).fit() or pim(...).fit(), in a list or in a dict by name."
        )
    return named


def _row(fit: GCEResults, name: str, label: str, table: pd.DataFrame) -> Row:
    figures = table[["estimate", "ci_lower", "ci_upper", "pvalue"]].itertuples(name=None)
    effects = {key[-2:]: Effect(*values) for key, *values in figures}
    return Row(
        name=name, label=label, effects=effects, facts=findings_of(fit).record.facts, fit=fit
    )


def _joint_sections(
    results: JointResults, name: str | None, alpha: float, adjust: Adjustment | None
) -> Iterator[Section]:
    joint = joint_findings_of(results)
    table = joint.effects(alpha, adjust)
    place = table.index.codes[0]  # of each row's fit: the levels are in the fits' order
    rows = [
        _row(fit, str(label) if name is None else f"{name}, {label}", str(label), table[place == k])
        for k, (label, fit) in enumerate(results.items())
    ]
    factors = joint.record.factors
    factor_of = {k: factor for factor in factors for k in factor.positions}
    for factor, positions in itertools.groupby(range(len(rows)), factor_of.get):
        own = [rows[k] for k in positions]
        if factor is None:
            heading = name
            if joint.record.origin.relation == "exposures":  # whose labels are bare numbers
                heading = _EXPOSURE if name is None else f"{name}, {_EXPOSURE.lower()}"
                own = [replace(row, name=f"{heading}: {row.label}") for row in own]
            test = partial(_p_equal, joint, None) if joint.can_be_equal else None
            yield Section(own, heading, test)
            continue
        heading = factor.name
        if name is not None:
            heading = name if len(own) == len(rows) else f"{name}, {factor.name}"
        own = [replace(row, label=level) for row, level in zip(own, factor.levels, strict=True)]
        test = partial(_p_equal, joint, factor) if joint.neighbours(factor) else None
        yield Section(own, heading, test, is_factor=True)


def _p_equal(joint: JointFindings, factor: Factor | None, estimand: str, measure: str) -> float:
    """A table says "no test" in place of the warning, but passes on any doubt of a p-value."""
    with held_warnings() as notes:
        p = float(joint_test(joint.params, joint.all_equal(estimand, measure, factor)).pvalue)
    for note in () if math.isnan(p) else notes:
        warn(note)
    return p


def _coefficients(results: PIMResults, name: str, alpha: float) -> list[Row]:
    record = regressions_of(results)[0].record
    measure, natural = coefficient_measure(record.fit)
    with np.errstate(over="ignore"), held_warnings():  # alpha has been checked once
        figures = natural(np.column_stack([results.params, results.conf_int(alpha)]))
    return [
        Row(
            name=name,
            label=term,
            effects={(estimand, measure): Effect._make([*own, p]) for estimand in ESTIMANDS},
            facts=record.facts,
        )
        for (term, p), own in zip(results.pvalues.items(), figures, strict=True)
    ]


def _warn_of_overall(wholes: Iterable[GCEResults], rows: Iterable[Row]) -> None:
    """``fit_by`` held back the warnings of the fit of everyone, which had not been asked for."""
    known = {note for row in rows if row.findings for note in row.findings.record.fit.notes}
    for fit in wholes:
        for note in findings_of(fit).record.fit.notes:
            if note not in known:
                warn(f"In the overall fit: {note}")

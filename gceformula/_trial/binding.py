"""The formula's outcomes and covariates, tied to the columns of a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gceformula._errors import warn
from gceformula._formula.spec import Spec
from gceformula._formula.terms import Term, expand
from gceformula._trial import checks, scales
from gceformula._trial.scope import Bound
from gceformula._trial.table import Table
from gceformula._trial.times import with_comparable_times
from gceformula._typing import Array


@dataclass(frozen=True)
class Binding:
    """A formula whose names are resolved, and the view of the table that each side reads."""

    outcomes: dict[str, Bound]
    outcome_table: Table
    terms: list[Term]
    factors: dict[str, Bound]  # the expressions that the terms multiply
    covariate_table: Table
    notes: list[str]  # on columns that were not read as they are stored

    @property
    def expressions(self) -> list[Bound]:
        return [*self.outcomes.values(), *self.factors.values()]

    def gaps(self) -> dict[str, Array]:
        """The missing cells of each column that an outcome or a covariate uses."""
        found: dict[str, Array] = {}
        sides = (self.outcomes, self.outcome_table), (self.factors, self.covariate_table)
        for bounds, table in sides:
            for name, as_labels in (use for bound in bounds.values() for use in bound.uses):
                found[name] = table.column(name, as_labels).isna().to_numpy() | found.get(
                    name, False
                )
        return found


def bind_formula(
    spec: Spec, table: Table, namespace: Mapping[str, Any], functions: Mapping[str, Any]
) -> Binding:
    """``functions`` are those that only covariates may call."""
    outcomes = {
        text: Bound(text, nodes, table, namespace, {}) for text, nodes in spec.places.items()
    }
    used = {table.require(node) for node in spec.design.columns}
    used = used.union(*(bound.columns for bound in outcomes.values()))
    terms, factors = _bind_terms(spec, table, namespace, functions, used)
    checks.check_roles(spec.design, outcomes.values(), list(factors.values()))
    checks.warn_of_unreached_levels(spec.contrast)

    table = with_comparable_times(table, [*outcomes.values(), *factors.values()])
    outcome_table, outcome_notes = scales.outcome_table(table, outcomes.values())
    covariate_table, covariate_notes = scales.covariate_table(table, factors.values())
    notes = [*outcome_notes, *_numbers_from_text(factors, table), *covariate_notes]
    return Binding(outcomes, outcome_table, terms, factors, covariate_table, notes)


def _bind_terms(
    spec: Spec,
    table: Table,
    namespace: Mapping[str, Any],
    functions: Mapping[str, Any],
    used: set[str],
) -> tuple[list[Term], dict[str, Bound]]:
    """Expand once to see which columns the formula names, and again if ``.`` needs the rest."""
    written = expand(spec.covariates)
    for typed in written.powers:
        warn(f"{typed} asks for interactions and adds no power, as in R. Write I({typed}).")
    factors = {
        factor.text: Bound(factor.text, factor.nodes, table, namespace, functions)
        for factor in written.named
    }
    terms = written.terms
    if written.has_dot:
        used = used.union(*(bound.columns for bound in factors.values()))
        used = {table.spelling(name) for name in used}
        terms = expand(spec.covariates, [name for name in table.names if name not in used]).terms
    return terms, {
        f.text: factors.get(f.text) or Bound(f.text, f.nodes, table, namespace, functions)
        for term in terms
        for f in term
    }


def _numbers_from_text(factors: Mapping[str, Bound], table: Table) -> list[str]:
    return [
        f"{text} is stored as text and was read as numbers; factor({text}) would give labels."
        for text, bound in factors.items()
        if bound.plain is not None
        and table.column(bound.plain).dtype == float
        and pd.api.types.infer_dtype(table.raw(bound.plain)) in ("string", "bytes")
    ]

"""The formula's outcomes and covariates, tied to the columns of a table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gceformula._contrasts.objects import Repeated, leaves, recurrences
from gceformula._errors import warn
from gceformula._formula.terms import Term, expand
from gceformula._syntax import Nodes, fault
from gceformula._trial import checks
from gceformula._trial.outcomes import scales
from gceformula._trial.outcomes.event_times import Repeats, read_repeats
from gceformula._trial.outcomes.values import event_times
from gceformula._trial.outcomes.visit_scores import only_visits, warn_of_visit_order
from gceformula._trial.read.scope import Bound
from gceformula._trial.read.table import Table
from gceformula._trial.read.written_times import warn_of_calendar_times, with_written_times
from gceformula._trial.read.zones import with_comparable_times
from gceformula._trial.recipe import Recipe
from gceformula._typing import Array


@dataclass(frozen=True)
class Terms:
    """One right-hand side with its names resolved, and the view of the table that it reads."""

    terms: list[Term]
    factors: dict[str, Bound]  # the expressions that the terms multiply
    table: Table

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(sorted(":".join(factor.text for factor in term) for term in self.terms))

    def gaps(self) -> dict[str, Array]:
        return _gaps(self.factors.values(), self.table)


@dataclass(frozen=True)
class Binding:
    """A formula whose names are resolved, with the terms of any models of attrition."""

    outcomes: dict[str, Bound]
    outcome_table: Table
    repeats: dict[tuple[str, ...], Repeats]  # the times of each Recurrent()
    covariates: Terms
    censoring: Terms | None
    response: Terms | None
    notes: list[str]  # on columns that were not read as they are stored
    visits: frozenset[str] = frozenset()  # the outcomes whose gaps are not missing values

    @property
    def sides(self) -> list[Terms]:
        return [each for each in (self.covariates, self.censoring, self.response) if each]

    @property
    def expressions(self) -> list[Bound]:
        return [*self.outcomes.values(), *(b for side in self.sides for b in side.factors.values())]

    def outcome_gaps(self) -> dict[str, Array]:
        lists = {times[0]: ~each.known for times, each in self.repeats.items() if len(times) == 1}
        needed = (bound for text, bound in self.outcomes.items() if text not in self.visits)
        return _gaps(needed, self.outcome_table) | lists

    def visit_gaps(self) -> dict[str, Array]:
        return _gaps((self.outcomes[text] for text in self.visits), self.outcome_table)


def _gaps(bounds: Iterable[Bound], table: Table) -> dict[str, Array]:
    """The missing cells of each column that the expressions use."""
    uses = (use for bound in bounds for use in bound.uses)
    return merged({name: table.gaps(name, as_labels)} for name, as_labels in uses)


def merged(gaps: Iterable[Mapping[str, Array]]) -> dict[str, Array]:
    by_column: dict[str, Array] = {}
    for name, mask in (item for each in gaps for item in each.items()):
        by_column[name] = mask | by_column[name] if name in by_column else mask
    return by_column


def bind_formula(recipe: Recipe, table: Table, functions: Mapping[str, Any]) -> Binding:
    """``functions`` are those that only covariates may call."""
    spec, namespace = recipe.spec, recipe.namespace
    named = {text: Bound(text, nodes, table, namespace, {}) for text, nodes in spec.places.items()}
    used = {table.require(node) for node in spec.design.columns}
    used = used.union(*(bound.columns for bound in named.values()))
    terms, factors = _bind_terms(spec.covariates, table, namespace, functions, used)
    checks.check_roles(spec.design, named.values(), list(factors.values()), spec.is_regression)
    checks.refuse_period_as_covariate(spec.design, terms, factors)
    checks.warn_of_unreached_levels(spec.contrast)
    doubts = warn_of_visit_order(spec.contrast)

    lists = {each.times: each for each in recurrences(spec.contrast)}
    only_times = {text for times in lists for text in times}
    for leaf in leaves(spec.contrast):
        only_times -= {leaf.end} if isinstance(leaf, Repeated) else set(leaf.outcomes)
    outcomes = {text: bound for text, bound in named.items() if text not in only_times}

    table = with_written_times(table, named.values(), factors.values())
    ends = [*event_times(spec.contrast).values(), *(r.end for r in recurrences(spec.contrast))]
    warn_of_calendar_times(table, [named[text] for text in dict.fromkeys(ends)])
    table = with_comparable_times(table, [*outcomes.values(), *factors.values()])
    outcome_table, outcome_notes = scales.outcome_table(table, outcomes.values())
    covariate_table, covariate_notes = scales.covariate_table(table, factors.values())

    def weighting(nodes: Nodes | None) -> Terms | None:
        if nodes is None:
            return None
        own_terms, own = _bind_terms(nodes, table, namespace, functions, used)
        return Terms(own_terms, own, scales.covariate_table(table, own.values())[0])

    binding = Binding(
        outcomes,
        outcome_table,
        {times: read_repeats(each, named, table) for times, each in lists.items()},
        Terms(terms, factors, covariate_table),
        weighting(recipe.censoring),
        weighting(recipe.response),
        [*outcome_notes, *_numbers_from_text(factors, table), *covariate_notes, *doubts],
        only_visits(spec.contrast),
    )
    _refuse_outcomes(binding.censoring, named.values(), "censoring= takes baseline values only")
    gaps = (
        {name for name, mask in binding.outcome_gaps().items() if mask.any()}
        if binding.response
        else set()
    )
    lacking = [bound for bound in named.values() if bound.columns & gaps]
    _refuse_outcomes(
        binding.response,
        lacking,
        "It has missing values, and cannot predict whether it is itself observed",
    )
    return binding


def _refuse_outcomes(terms: Terms | None, outcomes: Iterable[Bound], reason: str) -> None:
    factors = [] if terms is None else list(terms.factors.values())
    for outcome in outcomes:
        if outcome.columns <= set().union(*(factor.columns for factor in factors)):
            raise fault(
                f"{outcome.text} is an outcome. {reason}, so remove this term.",
                next(each.nodes for each in reversed(factors) if each.columns & outcome.columns),
            )


def _bind_terms(
    nodes: Nodes,
    table: Table,
    namespace: Mapping[str, Any],
    functions: Mapping[str, Any],
    used: set[str],
) -> tuple[list[Term], dict[str, Bound]]:
    """Expand once to see which columns the formula names, and again if ``.`` needs the rest."""
    written = expand(nodes)
    for typed in written.powers:
        warn(
            f"{typed} asks for interactions, as in R, and does not raise the term to a power. "
            f"Write I({typed})."
        )
    factors = {
        factor.text: Bound(factor.text, factor.nodes, table, namespace, functions)
        for factor in written.named
    }
    terms = written.terms
    if written.has_dot:
        used = used.union(*(bound.columns for bound in factors.values()))
        used = {table.spelling(name) for name in used}
        terms = expand(nodes, [name for name in table.names if name not in used]).terms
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

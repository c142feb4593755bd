"""The data step."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Contrast
from gceformula._errors import DataError, listing, warn
from gceformula._formula.spec import Spec
from gceformula._sample.sample import Sample
from gceformula._trial.attrition import with_attrition
from gceformula._trial.binding import Terms, bind_formula
from gceformula._trial.covariates import matrix as covariates
from gceformula._trial.covariates.engines import ENGINES
from gceformula._trial.covariates.memory import Memory
from gceformula._trial.design.balancing import without_second_correction
from gceformula._trial.design.blocks import (
    comparable_rows,
    warn_of_pairs_as_covariates,
    with_design,
)
from gceformula._trial.design.layout import Layout, lay_out, read_allocation
from gceformula._trial.design.levels import compared_rows
from gceformula._trial.design.unlabelled import count_own_clusters, warn_of_blocks_of_people
from gceformula._trial.facts import EventCount, Facts, Scale, terms_without_a_field
from gceformula._trial.missing import by_arm, select_rows
from gceformula._trial.outcomes.follow_up import (
    Observations,
    cut_at,
    horizon_text,
    read_observations,
)
from gceformula._trial.outcomes.values import (
    Outcome,
    describe_scales,
    event_times,
    with_margins,
)
from gceformula._trial.outcomes.visit_scores import describe_visits
from gceformula._trial.periods.compared import in_compared_periods
from gceformula._trial.read.table import Part, Table
from gceformula._trial.recipe import Recipe, Tabulation, Variables
from gceformula._trial.regression import RegressionSample, rows_with_pairs, with_arm_as_covariate
from gceformula._trial.shape.changing_arms import warn_of_time_left_out
from gceformula._trial.shape.repeated_people import check_people
from gceformula._trial.shape.tabulated import warn_of_counts_as_weights
from gceformula._trial.trial import Trial
from gceformula._typing import Array


def build_trial(recipe: Recipe) -> Trial:
    """Check the data against the formula, and turn them into the arrays that are fitted."""
    spec, design, engine = recipe.spec, recipe.spec.design, ENGINES[recipe.engine]
    table, variables = Table(recipe.frame, recipe.rows), Variables(recipe.namespace)
    if len(table) == 0:
        raise DataError(f"{'subset= leaves' if len(table.frame) else 'The data have'} no rows.")
    tabulation = recipe.tabulation or Tabulation(len(table.frame) - len(table), ())
    n_given = len(table) + tabulation.outside_subset
    table, other_arms = compared_rows(table, design)
    if is_subgroup := recipe.subgroup is not None:
        table = Part(table, recipe.subgroup)
    outside_subset = n_given - len(table) - sum(each.rows for each in other_arms)

    # With periods, only those that hold both arms go further.
    working = replace(recipe, namespace=variables)
    if periods := in_compared_periods(working, table) if design.period else None:
        working, table = periods.recipe, periods.table

    # What the formula's names refer to.
    cluster_values = covariates.ClusterTerms()
    functions = covariates.covariate_functions(engine, cluster_values)
    binding = bind_formula(working, table, functions)

    # Who was randomized to what.
    if periods:
        allocation, doubts = periods.allocation, list(periods.notes)
    else:
        allocation = read_allocation(table, design)
        doubts = check_people(table, spec, binding.outcomes, allocation.cluster, allocation.arm)
    doubts += warn_of_counts_as_weights(table, design, binding.outcomes.values(), allocation)
    allocation, on_weights = without_second_correction(allocation, table, design)
    doubts += on_weights
    if spec.is_regression:
        doubts += warn_of_time_left_out(
            table, design, binding.covariates.factors.values(), binding.outcomes.values()
        )
        binding, on_arm = with_arm_as_covariate(recipe, binding, allocation)
        doubts += on_arm

    # Who is analysed. Until they are laid out, rows and clusters keep their first positions.
    selection = select_rows(recipe, table, binding, allocation)
    seen = selection.follow_up.complete & selection.responded
    may_drop = recipe.missing != "raise"
    rows, left_out = comparable_rows(allocation, table, selection.rows, seen, may_drop)
    if not design.has_arm:
        rows, unpaired = rows_with_pairs(allocation, table, rows, seen, may_drop)
        left_out += unpaired
    layout, arm = lay_out(allocation, rows, table, design), allocation.arm[rows]
    analysed = Table(table.frame, table.rows[rows])
    cluster_values.cluster, cluster_values.sizes = layout.cluster, layout.sizes
    if not (design.blocks or allocation.changes_arm):
        factors = binding.covariates.factors.values()
        doubts += warn_of_pairs_as_covariates(factors, table, allocation, rows)

    # Their outcomes and covariates.
    def columns_of(terms: Terms, memory: Memory | None = None) -> covariates.Columns:
        return covariates.build_columns(
            terms.terms, terms.factors, terms.table, rows, engine, memory
        )

    whole = histories = read_observations(spec.contrast, binding, rows)
    if recipe.horizon is not None:
        index = table.frame.index[analysed.rows]
        histories = cut_at(recipe.horizon, spec.contrast, selection.follow_up, whole, index)
    memory = Memory() if spec.is_regression else None
    columns = columns_of(binding.covariates, memory)
    if recipe.cluster_terms:
        columns = _with_cluster_terms(columns, cluster_values, means=design.size is None)

    # Their weights.
    sample = _unweighted_sample(spec, layout, histories, columns)
    designed = with_design(sample, allocation, layout, design, quiet=is_subgroup)
    weighted = with_attrition(
        designed.sample,
        recipe,
        selection,
        rows,
        whole,
        censoring=columns_of(binding.censoring).values if binding.censoring else None,
        response=columns_of(binding.response).values if binding.response else columns.values,
        arms=allocation.arm_labels,
        sets=designed.sets,
    )
    sample, columns, aliases = _without_aliases(weighted.sample, columns, quiet=is_subgroup)

    outcomes = histories.outcomes
    notes = [
        *describe_scales(outcomes),
        *binding.notes,
        *doubts,
        *selection.notes,
        *whole.notes,
        *describe_visits(spec.contrast, outcomes, arm if design.has_arm else None),
        *left_out,
    ]
    lost = np.subtract(by_arm(allocation.arm[selection.rows]), by_arm(arm))
    facts = Facts(
        covariates=binding.covariates.texts,
        cluster_terms=recipe.cluster_terms,
        arm=design.treat.value,
        arms=tuple(allocation.arm_labels),
        cluster=layout.labels.name if design.cluster else None,
        size=design.size.value if design.size else None,
        prob=design.prob,
        clusters=layout.clusters_by_arm,
        people=tuple(layout.people_by_arm.tolist()),
        outside_subset=outside_subset,
        missing_policy=recipe.missing,
        missing=selection.missing,
        dropped=selection.dropped,
        scales=tuple(_scales(spec.contrast, outcomes)),
        notes=(*tabulation.notes, *notes, *designed.notes, *weighted.notes, *aliases),
        events=tuple(_count_events(spec.contrast, histories, arm)),
        blocks=designed.blocks,
        strata=designed.strata,
        weights=design.weights.value if design.weights else None,
        left_out=tuple(lost[:2].tolist()),
        horizon=None if recipe.horizon is None else horizon_text(recipe.horizon),
        censoring=binding.censoring.texts if binding.censoring else (),
        response=(binding.response or binding.covariates).texts
        if recipe.missing == "weight"
        else (),
        attrition=weighted.attrition,
        other_arms=other_arms,
        other_terms=terms_without_a_field(design),
        period=periods.facts(layout) if periods else None,
        own_clusters=count_own_clusters(allocation.cluster[rows], arm, allocation.n_labelled),
    )
    facts = replace(facts, notes=(*facts.notes, *warn_of_blocks_of_people(sample, facts)))
    recipe = replace(recipe, namespace=variables.used())
    return Trial(
        sample, outcomes, columns, layout.labels, analysed, facts, designed.sets, recipe, memory
    )


def _with_cluster_terms(
    columns: covariates.Columns, clusters: covariates.ClusterTerms, means: bool
) -> covariates.Columns:
    for name, values in zip(columns.names, columns.values.T, strict=True):
        average = clusters.mean(values)[:, 0]
        if means and np.abs(values - average).max() > 1e-12 * np.abs(values).max():
            columns = columns.plus(f"cluster_mean({name})", average)
    return columns.plus("cluster_size()", clusters.size())


def _unweighted_sample(
    spec: Spec, layout: Layout, histories: Observations, columns: covariates.Columns
) -> Sample:
    contrast, kind = spec.contrast, RegressionSample if spec.is_regression else Sample
    values = {text: each.values for text, each in histories.outcomes.items()}
    if not contrast.can_tie:
        # These cannot tie. Anyone who lacks an outcome has no weight, so any value will do.
        values = {text: np.nan_to_num(each, nan=np.nanmin(each)) for text, each in values.items()}
    comparison = Comparison(contrast, values, histories.events)
    x = columns.values.take(layout.person, axis=0)
    return kind(
        comparison, layout.person, x, layout.label, layout.counts, layout.sizes, layout.n_treated
    )


def _without_aliases(
    sample: Sample, columns: covariates.Columns, quiet: bool
) -> tuple[Sample, covariates.Columns, list[str]]:
    kept, _ = sample.independent_x
    if len(kept) == len(columns.names):
        return sample, columns, []
    aliased = np.delete(np.array(columns.names, dtype=object), kept)
    others = [] if isinstance(sample, RegressionSample) else ["the arm"]
    others += [] if sample.strata is None else ["the periods" if sample.periods else "the strata"]
    before = f"{', '.join(others)} and " if others else ""
    note = (
        f"Dropped as constant, or collinear with {before}earlier covariates: "
        f"{listing(aliased, len(aliased), quote=False)}."
    )
    # The flag of a filled value says nothing if only people without a weight have it.
    only_flags = sample.attrition and all(name.startswith("missing(") for name in aliased)
    if not quiet and not only_flags:
        warn(note)
    return replace(sample, x=sample.x[:, kept]), columns.take(kept), [] if quiet else [note]


def _scales(contrast: Contrast, outcomes: Mapping[str, Outcome]) -> Iterator[Scale]:
    measured = with_margins(contrast)
    for text, outcome in outcomes.items():
        if outcome.levels:
            yield Scale(text, outcome.levels, outcome.in_steps, text in measured)


def _count_events(contrast: Contrast, histories: Observations, arm: Array) -> Iterator[EventCount]:
    for event, time in event_times(contrast).items():
        happened, when = histories.outcomes[event].values == 1, histories.outcomes[time].values
        yield EventCount(event, by_arm(arm[happened & ~np.isnan(when)])[:2])
    for times, lists in histories.events.items():
        yield EventCount(", ".join(times), by_arm(arm[lists.owners.codes])[:2])

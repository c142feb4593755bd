"""The data step."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gceformula._contrasts.comparison import Comparison
from gceformula._errors import DataError, check_choice, listing, warn
from gceformula._formula.spec import Spec
from gceformula._linalg import independent_columns
from gceformula._sample import Sample
from gceformula._trial import covariates
from gceformula._trial.binding import Binding, bind_formula
from gceformula._trial.engines import ENGINES
from gceformula._trial.facts import EventCount, Facts, Scale
from gceformula._trial.layout import Layout, lay_out, read_allocation
from gceformula._trial.missing import check_policy, select_rows
from gceformula._trial.outcomes import (
    Outcome,
    check_units,
    describe_scales,
    event_times,
    read_outcome,
)
from gceformula._trial.people import check_people
from gceformula._trial.subset import chosen_rows
from gceformula._trial.table import Table, as_frame
from gceformula._trial.trial import Trial
from gceformula._typing import Array


def build_trial(
    spec: Spec,
    data: Any,
    namespace: Mapping[str, Any],
    subset: Any,
    missing: str,
    engine: str,
    cluster_terms: bool,
) -> Trial:
    """Check the data against the formula, and turn them into the arrays that are fitted."""
    check_policy(missing, spec.contrast)
    check_choice("engine", engine, ENGINES)
    design = spec.design

    # What the formula's names refer to.
    table = _chosen_table(data, subset, namespace)
    cluster_values = covariates.ClusterTerms()
    functions = covariates.covariate_functions(ENGINES[engine], cluster_values)
    binding = bind_formula(spec, table, namespace, functions)

    # Who was randomized to what.
    allocation = read_allocation(table, design)
    doubts = check_people(table, spec, binding.outcomes, allocation.cluster, allocation.arm)

    # Who is analysed. Until they are laid out, rows and clusters keep their first positions.
    selection = select_rows(spec, table, binding, allocation, missing)
    layout = lay_out(allocation, selection.rows, table, design)
    cluster_values.cluster, cluster_values.sizes = layout.cluster, layout.sizes

    # Their outcomes and covariates.
    outcomes = _read_outcomes(spec, binding, layout.rows)
    columns = covariates.build_columns(
        binding.terms, binding.factors, binding.covariate_table, layout.rows, ENGINES[engine]
    )
    if cluster_terms:
        columns = _with_cluster_terms(columns, cluster_values, means=design.size is None)
    columns, aliases = _without_aliases(columns, layout)

    facts = Facts(
        covariates=tuple(sorted(":".join(f.text for f in term) for term in binding.terms)),
        cluster_terms=bool(cluster_terms),
        arm=design.treat.value,
        arms=tuple(allocation.arm_labels),
        cluster=layout.labels.name if design.cluster else None,
        size=design.size.value if design.size else None,
        prob=design.prob,
        clusters=layout.clusters_by_arm,
        people=tuple(layout.people_by_arm.tolist()),
        outside_subset=len(table.frame) - len(table),
        missing_policy=selection.policy,
        missing=selection.missing,
        dropped=selection.dropped,
        scales=tuple(Scale(text, o.levels, o.in_steps) for text, o in outcomes.items() if o.levels),
        notes=(*describe_scales(outcomes), *binding.notes, *doubts, *selection.notes, *aliases),
        events=_count_events(spec, outcomes, allocation.arm[layout.rows]),
    )
    sample = _sample(spec, layout, outcomes, columns)
    analysed = Table(table.frame, table.rows[layout.rows])
    return Trial(sample, outcomes, columns, layout.labels, analysed, facts)


def _chosen_table(data: Any, subset: Any, namespace: Mapping[str, Any]) -> Table:
    frame = as_frame(data)
    table = Table(frame, chosen_rows(frame, subset, namespace))
    if len(table) == 0:
        raise DataError(f"{'subset= leaves' if len(frame) else 'The data have'} no rows.")
    return table


def _read_outcomes(spec: Spec, binding: Binding, rows: Array) -> dict[str, Outcome]:
    times = event_times(spec.contrast)
    outcomes = {
        text: read_outcome(bound, binding.outcome_table, rows, times.get(text))
        for text, bound in binding.outcomes.items()
    }
    check_units(spec.contrast, outcomes)
    return outcomes


def _with_cluster_terms(
    columns: covariates.Columns, clusters: covariates.ClusterTerms, means: bool
) -> covariates.Columns:
    for name, values in zip(columns.names, columns.values.T, strict=True):
        average = clusters.mean(values)[:, 0]
        if means and np.abs(values - average).max() > 1e-12 * np.abs(values).max():
            columns = columns.plus(f"cluster_mean({name})", average)
    return columns.plus("cluster_size()", clusters.size())


def _without_aliases(
    columns: covariates.Columns, layout: Layout
) -> tuple[covariates.Columns, list[str]]:
    kept, _ = independent_columns(columns.values.take(layout.person, axis=0), layout.people_by_arm)
    if len(kept) == len(columns.names):
        return columns, []
    aliased = np.delete(np.array(columns.names, dtype=object), kept)
    note = (
        "Dropped as constant, or collinear with the arm and earlier covariates: "
        f"{listing(aliased, len(aliased), quote=False)}."
    )
    warn(note)
    return columns.take(kept), [note]


def _sample(
    spec: Spec, layout: Layout, outcomes: dict[str, Outcome], columns: covariates.Columns
) -> Sample:
    comparison = Comparison(spec.contrast, {text: each.values for text, each in outcomes.items()})
    x = columns.values.take(layout.person, axis=0)
    clusters = np.arange(len(layout.labels))
    return Sample(
        comparison, layout.person, x, clusters, layout.counts, layout.sizes, layout.n_treated
    )


def _count_events(spec: Spec, outcomes: dict[str, Outcome], arm: Array) -> tuple[EventCount, ...]:
    counts = []
    for event, time in event_times(spec.contrast).items():
        seen = (outcomes[event].values == 1) & ~np.isnan(outcomes[time].values)
        control, treated = np.bincount(arm[seen], minlength=2).tolist()
        counts.append(EventCount(event, (treated, control)))
    return tuple(counts)

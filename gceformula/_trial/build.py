"""The data step."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Custom, Diff, singles
from gceformula._errors import DataError, GCEError, check_choice, counted, listing, warn
from gceformula._formula.spec import Spec
from gceformula._formula.terms import Term, expand
from gceformula._linalg import independent_columns
from gceformula._sample import Sample
from gceformula._trial import checks, covariates, design
from gceformula._trial.engines import ENGINES
from gceformula._trial.facts import Facts, MissingCount, Scale
from gceformula._trial.missing import POLICIES, rows_to_keep
from gceformula._trial.outcomes import check_units, describe_scales, read_outcome
from gceformula._trial.scope import Bound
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
    check_choice("missing", missing, POLICIES)
    check_choice("engine", engine, ENGINES)
    if missing == "tie" and isinstance(spec.contrast, Diff | Custom):
        raise GCEError(
            f"missing='tie' needs wins and ties, and {spec.contrast} has none. Use "
            "missing='drop', or impute and pool() the fits."
        )
    frame = as_frame(data)
    table = Table(frame, chosen_rows(frame, subset, namespace))
    if len(table) == 0:
        raise DataError(f"{'subset= leaves' if len(frame) else 'The data have'} no rows.")

    cluster_values = covariates.ClusterTerms()
    outcomes = {
        text: Bound(text, nodes, table, namespace, {}) for text, nodes in spec.places.items()
    }
    used = {table.require(node) for node in spec.design.columns}
    used = used.union(*(bound.columns for bound in outcomes.values()))
    functions = covariates.covariate_functions(ENGINES[engine], cluster_values)
    terms, factors = _bind_terms(spec, table, namespace, functions, used)
    checks.check_roles(spec.design, outcomes.values(), list(factors.values()))
    checks.warn_of_unreached_levels(spec.contrast)

    arm, arm_labels = design.read_arms(table, spec.design)
    cluster, labels = design.read_clusters(table, spec.design)
    is_treated = design.arm_of_clusters(cluster, arm, labels, spec.design)
    uses = [use for bound in (*outcomes.values(), *factors.values()) for use in bound.uses]
    uses += [(node.value, True) for node in spec.design.cluster]
    uses += [(spec.design.size.value, False)] if spec.design.size else []
    gaps = {name: table.column(name, as_labels).isna().to_numpy() for name, as_labels in uses}
    gaps[spec.design.treat.value] = arm < 0
    rows, account = rows_to_keep(gaps, [node.value for node in spec.design.columns], arm, missing)

    counts = np.bincount(cluster[rows], minlength=len(labels))
    notes = _lost_clusters(cluster, counts, labels) if spec.design.cluster else []
    notes += checks.notes_on_overlooked_rows([*outcomes.values(), *factors.values()], gaps)
    by_arm = [np.flatnonzero((counts > 0) & (is_treated == flag)) for flag in (True, False)]
    for members, label in zip(by_arm, arm_labels, strict=True):
        if len(members) < 2:
            raise DataError(
                f"The arm {label!r} has {counted(len(members), 'cluster')} with data to analyse. "
                "A variance needs at least two in each arm. Check cluster(), subset= and the "
                "missing values."
            )
    order = np.concatenate(by_arm)
    checks.warn_of_unlikely_prob(spec.design.prob, len(by_arm[0]), len(order))
    position = np.zeros(len(labels), dtype=np.intp)
    position[order] = np.arange(len(order))
    cluster, counts, labels = position[cluster[rows]], counts[order], labels[order]
    person = _grouping_order(cluster)
    sizes = counts.astype(float)
    if spec.design.size:
        name = spec.design.size.value
        sizes = design.source_sizes(table.column(name).iloc[rows[person]], name, counts, labels)
    cluster_values.cluster, cluster_values.sizes = cluster, sizes

    events = {single.event for single in singles(spec.contrast)}
    values = {text: read_outcome(b, table, rows, text in events) for text, b in outcomes.items()}
    check_units(spec.contrast, values)
    columns = covariates.build_columns(terms, factors, table, rows, ENGINES[engine])
    if cluster_terms:
        columns = _with_cluster_terms(columns, cluster_values, means=spec.design.size is None)
    arm_counts = np.add.reduceat(counts, [0, len(by_arm[0])])
    columns = _without_aliases(columns, person, arm_counts, notes)

    comparison = Comparison(spec.contrast, {text: each.values for text, each in values.items()})
    x = columns.values.take(person, axis=0)
    facts = Facts(
        covariates=tuple(sorted(":".join(factor.text for factor in term) for term in terms)),
        cluster_terms=bool(cluster_terms),
        arm=spec.design.treat.value,
        arms=tuple(arm_labels),
        cluster=labels.name if spec.design.cluster else None,
        size=spec.design.size.value if spec.design.size else None,
        prob=spec.design.prob,
        clusters=tuple(len(members) for members in by_arm),
        people=tuple(arm_counts.tolist()),
        outside_subset=len(frame) - len(table),
        missing_policy=missing,
        missing=tuple(MissingCount(name, tuple(tally)) for name, tally in account["missing"]),
        dropped=tuple(account["dropped"]),
        scales=tuple(
            Scale(text, each.levels, each.in_steps) for text, each in values.items() if each.levels
        ),
        notes=(*describe_scales(values), *_numbers_from_text(factors, table), *notes),
    )
    sample = Sample(comparison, person, x, np.arange(len(order)), counts, sizes, len(by_arm[0]))
    return Trial(sample, values, columns, labels, Table(frame, table.rows[rows]), facts)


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
        terms = expand(spec.covariates, [name for name in table.names if name not in used]).terms
    return terms, {
        f.text: factors.get(f.text) or Bound(f.text, f.nodes, table, namespace, functions)
        for term in terms
        for f in term
    }


def _grouping_order(cluster: Array) -> Array:
    """A stable argsort in linear time: building a sparse matrix is a counting sort."""
    rows = np.arange(len(cluster))
    return sparse.csr_matrix((np.ones(len(rows), dtype=bool), (cluster, rows))).indices.astype(int)


def _lost_clusters(cluster: Array, counts: Array, labels: pd.Index) -> list[str]:
    lost = (np.bincount(cluster[cluster >= 0], minlength=len(labels)) > 0) & (counts == 0)
    if not lost.any():
        return []
    note = f"Missing values emptied {counted(int(lost.sum()), 'cluster')}: {listing(labels[lost])}."
    warn(f"{note} missing='tie' keeps people whose outcomes or covariates are missing.")
    return [note]


def _with_cluster_terms(
    columns: covariates.Columns, clusters: covariates.ClusterTerms, means: bool
) -> covariates.Columns:
    for name, values in zip(columns.names, columns.values.T, strict=True):
        average = clusters.mean(values)[:, 0]
        if means and np.abs(values - average).max() > 1e-12 * np.abs(values).max():
            columns = columns.plus(f"cluster_mean({name})", average)
    return columns.plus("cluster_size()", clusters.size())


def _without_aliases(
    columns: covariates.Columns, person: Array, arm_counts: Array, notes: list[str]
) -> covariates.Columns:
    kept, _ = independent_columns(columns.values.take(person, axis=0), arm_counts)
    if len(kept) == len(columns.names):
        return columns
    aliased = np.delete(np.array(columns.names, dtype=object), kept)
    notes.append(
        "Dropped as constant, or collinear with the arm and earlier covariates: "
        f"{listing(aliased, len(aliased), quote=False)}."
    )
    warn(notes[-1])
    return columns.take(kept)


def _numbers_from_text(factors: Mapping[str, Bound], table: Table) -> list[str]:
    return [
        f"{text} is stored as text and was read as numbers; factor({text}) would give labels."
        for text, bound in factors.items()
        if bound.plain is not None
        and table.column(bound.plain).dtype == float
        and pd.api.types.infer_dtype(table.raw(bound.plain)) in ("string", "bytes")
    ]

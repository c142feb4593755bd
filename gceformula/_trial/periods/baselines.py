"""``baseline(x)``: a covariate that is measured in the periods before treatment began.

Each call is computed once, as a column named by its own text. So it is fixed in every replicate,
it can stand inside other terms, and the rest of the data step takes it for an ordinary column.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gceformula._errors import DataError, counted, held_warnings
from gceformula._formula.calls import bind
from gceformula._formula.namespace import constant
from gceformula._numerics.grouping import Grouping
from gceformula._syntax import Node, Nodes, called, fault, quote_name, text_of
from gceformula._trial.design.layout import Allocation
from gceformula._trial.design.levels import choose_arms
from gceformula._trial.outcomes.scales import outcome_table
from gceformula._trial.outcomes.values import read_outcome
from gceformula._trial.periods.order import order_unknown, read_calendar
from gceformula._trial.periods.schedule import UNKNOWN
from gceformula._trial.read.scope import Bound
from gceformula._trial.read.table import Table
from gceformula._trial.recipe import Recipe
from gceformula._typing import Array

_WORD = "baseline"


def before_other_arms(recipe: Recipe, table: Table, allocation: Allocation) -> Allocation:
    """End the default baseline when any arm begins, even one that this comparison leaves out."""
    schedule, design = allocation.schedule, recipe.spec.design
    assert schedule is not None
    if design.level is None or design.option("period", "baseline") is not None:
        return allocation
    whole = Table(recipe.frame, recipe.rows)
    arms = choose_arms(whole, design)
    with held_warnings():  # they came for the rows that are compared
        (period, labels), is_ordered = read_calendar(whole, design.period)
    if not is_ordered:
        return allocation
    is_active = (arms.codes >= 0) & (arms.codes != arms.control) & (period >= 0)
    is_late = np.isin(table.rows, whole.rows[period >= period[is_active].min(initial=len(labels))])
    is_baseline = schedule.is_baseline.copy()
    is_baseline[schedule.period[is_late]] = False
    return replace(allocation, schedule=replace(schedule, is_baseline=is_baseline))


def with_later_clusters(allocation: Allocation) -> tuple[Allocation, list[str]]:
    """Give a baseline row with no cluster label its person's cluster, and say so in a note.

    Therapy groups, for example, are formed only after the baseline visit.
    """
    schedule, person, cluster = allocation.schedule, allocation.person, allocation.cluster
    assert schedule is not None
    if person is None:
        return allocation, []
    is_known = (person >= 0) & (schedule.period >= 0)
    is_early = schedule.is_baseline[schedule.period]
    has_label = (cluster >= 0) & (cluster < allocation.n_labelled)
    later = np.flatnonzero(is_known & ~is_early & has_label)
    rows = np.flatnonzero(is_known & is_early & ~has_label)
    if not len(rows):
        return allocation, []
    later = later[np.argsort(schedule.period[later], kind="stable")]
    people, first = np.unique(person[later], return_index=True)
    of_person = np.full(person.max() + 1, -1)
    of_person[people] = cluster[later[first]]
    rows = rows[of_person[person[rows]] >= 0]
    if not len(rows):
        return allocation, []
    cluster = cluster.copy()
    cluster[rows] = of_person[person[rows]]
    note = (
        f"In {counted(len(rows), 'baseline row')} with no cluster label, the cluster is the one in "
        "which the person was next seen."
    )
    return replace(allocation, cluster=cluster), [note]


def with_baselines(
    recipe: Recipe, table: Table, allocation: Allocation, compared: Array
) -> tuple[Recipe, dict[str, Array], list[str]]:
    """The recipe that reads the new columns, their values by row, and notes on what was filled.

    ``compared`` are the rows whose fillings are counted.
    """
    if callable(recipe.namespace.get(_WORD)):  # the caller's own function keeps its meaning
        return recipe, {}, []
    sides = recipe.spec.covariates, recipe.censoring or (), recipe.response or ()
    calls = {text_of(call): call for side in sides for call in _calls(side)}
    columns, notes = {}, []
    for text, call in calls.items():
        if text not in table:
            columns[text], filled = _values(call, table, allocation, recipe, compared)
            notes += filled
    recipe = replace(
        recipe,
        spec=replace(recipe.spec, covariates=_as_columns(recipe.spec.covariates)),
        censoring=recipe.censoring and _as_columns(recipe.censoring),
        response=recipe.response and _as_columns(recipe.response),
    )
    return recipe, columns, notes


def _calls(nodes: Nodes) -> Iterator[Nodes]:
    for k, node in enumerate(nodes):
        if called(nodes[k : k + 2]) == _WORD:
            yield nodes[k : k + 2]
        elif k == 0 or called(nodes[k - 1 : k + 1]) != _WORD:
            yield from _calls(node.inside)


def _as_columns(nodes: Nodes, is_nested: bool = False) -> tuple[Node, ...]:
    """A whole term is found among the columns by its text. One inside brackets must be told."""
    kept: list[Node] = []
    for node in nodes:
        if not kept or called([kept[-1], node]) != _WORD:
            kept.append(replace(node, inside=_as_columns(node.inside, True)))
        elif is_nested:
            text = text_of([kept[-1], node])
            kept[-1] = Node("column", text, node.source, kept[-1].start, node.stop)
        else:
            kept.append(node)
    return tuple(kept)


def _values(
    call: Nodes, table: Table, allocation: Allocation, recipe: Recipe, compared: Array
) -> tuple[Array, list[str]]:
    given, text, namespace = bind(call, ("x", "by")), text_of(call), recipe.namespace
    by = constant(given["by"], namespace) if "by" in given else "cluster"
    if not isinstance(by, str) or by not in ("cluster", "person"):
        raise fault("by is 'cluster' or 'person', in quotes.", given["by"])
    if by == "person" and allocation.person is None:
        raise fault("A person's own baseline needs id(), to know whose rows are whose.", call)
    is_declared = recipe.spec.design.option("period", "baseline") is not None
    rows, notes = _baseline_rows(allocation, call, is_declared)
    bound = Bound(text_of(given["x"]), given["x"], table, namespace, {})
    try:
        x = read_outcome(bound, outcome_table(table, [bound])[0], rows).values
    except DataError as error:
        raise DataError(f"In the baseline periods, for {text}: {error}") from error
    rows, x = rows[~np.isnan(x)], x[~np.isnan(x)]
    assert allocation.schedule is not None
    periods = Grouping.by_first_appearance(allocation.schedule.period[rows])
    has_period = np.zeros((len(allocation.labels), periods.size), dtype=bool)
    has_period[allocation.cluster[rows], periods.codes] = True
    if (has_period.any(axis=1) != has_period.all(axis=1)).any():
        # Otherwise a trend would make the values differ by sequence, and so by arm.
        x = x - periods.expand(periods.sum(x) / periods.counts) + x.mean()
        notes.append(f"{text} is centred in each period, as the clusters' baseline periods differ.")

    def means(codes: Array) -> Array:
        """By row: the mean of x in the row's group, or NaN if it has none."""
        groups = Grouping(codes[rows], int(codes.max()) + 2)  # the last, at -1, stays empty
        return (groups.sum(x) / np.where(groups.counts > 0, groups.counts, np.nan))[codes]

    def lacking(values: Array, codes: Array) -> int:
        own = codes[compared][np.isnan(values[compared])]
        return len(np.unique(own[own >= 0]))

    of_cluster = means(allocation.cluster)
    if n_clusters := lacking(of_cluster, allocation.cluster):
        who = counted(n_clusters, "cluster") if allocation.has_clusters else _people(n_clusters)
        notes.append(f"{text} is the overall baseline mean for {who} with no baseline value.")
    values = np.where(np.isnan(of_cluster), x.mean(), of_cluster)
    if by == "person" and allocation.has_clusters:
        assert allocation.person is not None
        own = means(allocation.person)
        if n_people := lacking(own, allocation.person):
            notes.append(
                f"{text} is the cluster's mean for {_people(n_people)} with no baseline value."
            )
        values = np.where(np.isnan(own), values, own)
    return values, notes


def _people(count: int) -> str:
    return "1 person" if count == 1 else f"{count:,} people"


def _baseline_rows(
    allocation: Allocation, call: Nodes, is_declared: bool
) -> tuple[Array, list[str]]:
    """The rows that are known to be untreated, and a note on any others in their periods."""
    schedule = allocation.schedule
    assert schedule is not None
    if not schedule.is_baseline.any():
        declare = f"period({quote_name(schedule.name)}, baseline=...)"
        if not allocation.has_arm:
            raise fault(
                "Without treat(), nothing shows which periods came before treatment began. Add "
                f"treat() after the bar, or name those periods with {declare}.",
                call,
            )
        if not schedule.is_ordered:
            cause = order_unknown("Finding the baseline", schedule.name, schedule.labels)
            raise fault(f"{cause} Or name the periods before treatment, as {declare}.", call)
        raise fault(
            f"The trial has no baseline period, since some clusters are in a treated arm from "
            f"the first period, {schedule.labels[0]}. If that period came before treatment began, "
            f"say so with {declare}. If subset= or a subgroup leaves out the baseline rows, "
            "choose it so that it keeps them. Otherwise remove this term.",
            call,
        )
    placed = (schedule.period >= 0) & (allocation.cluster >= 0)
    rows = np.flatnonzero(placed & schedule.is_baseline[schedule.period])
    if not len(rows):
        term = "cluster()" if allocation.has_clusters else "id()"
        raise DataError(
            f"{text_of(call)} cannot be computed, because the column of {term} is missing in every "
            "row of the baseline periods. Fill it in for those rows."
        )
    is_transition = schedule.transitions
    if not is_declared:  # once arms are being recorded, only the control arm shows a baseline
        has_no_arm = schedule.arms == UNKNOWN
        is_transition = has_no_arm & np.maximum.accumulate(~has_no_arm.all(axis=0))
    is_absent = is_transition[allocation.cluster, schedule.period][rows] & (
        allocation.arm[rows] < 0
    )
    lost = counted(int(is_absent.sum()), "row")
    note = f"{text_of(call)} leaves out transition periods, which have no arm and hold {lost}."
    return rows[~is_absent], [note] if is_absent.any() else []

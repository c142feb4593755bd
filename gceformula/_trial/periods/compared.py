"""The rows of the periods that are compared, which are all that the rest of the data step sees."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gceformula._errors import counted, warn
from gceformula._formula.spec import Design
from gceformula._numerics.grouping import Grouping
from gceformula._sample.blocks import arm_tally
from gceformula._syntax import quote_name
from gceformula._trial.design.groups import Labelled, crossed_groups
from gceformula._trial.design.layout import Allocation, Layout, read_allocation
from gceformula._trial.facts import PeriodFacts
from gceformula._trial.periods.baselines import (
    before_other_arms,
    with_baselines,
    with_later_clusters,
)
from gceformula._trial.periods.kinds import (
    may_hide_a_baseline,
    name_design,
    warn_of_unlike_blocks,
)
from gceformula._trial.periods.schedule import Schedule
from gceformula._trial.read.table import Table
from gceformula._trial.recipe import Recipe
from gceformula._trial.shape.repeated_people import check_people_in_periods
from gceformula._trial.shape.structure import is_constant_within
from gceformula._typing import Array


@dataclass(frozen=True)
class Compared:
    """A trial with periods, cut down to the rows that have a comparison."""

    recipe: Recipe  # whose baseline() terms are columns of the table
    table: Table
    allocation: Allocation  # whose strata are the periods, crossed with any of the formula
    design: str  # in words
    n_other_rows: int
    notes: list[str]

    def facts(self, layout: Layout) -> PeriodFacts:
        allocation, design = self.allocation, self.recipe.spec.design
        schedule, rows = allocation.schedule, layout.rows
        assert schedule is not None
        exposure, people = schedule.exposure[allocation.cluster[rows], schedule.period[rows]], None
        if allocation.person is not None:
            person, arm = allocation.person[rows], allocation.arm[rows]
            people = tuple(
                len(np.unique(each)) for each in (person[arm == 1], person[arm == 0], person)
            )
        return PeriodFacts(
            column=schedule.name,
            design=self.design,
            compared=tuple(map(str, schedule.labels[np.unique(schedule.period[rows])])),
            baseline=tuple(map(str, schedule.labels[schedule.is_baseline])),
            n_periods=len(schedule.labels),
            pooling=design.pooling,
            other_rows=self.n_other_rows,
            cluster_periods=(layout.n_treated, len(layout.counts) - layout.n_treated),
            clusters_in_both_arms=sum(layout.clusters_by_arm) - len(layout.labels),
            people=people,
            changes_arm=schedule.changes_arm,
            may_hide_a_baseline=schedule.is_ordered and may_hide_a_baseline(schedule, design),
            exposures=tuple(np.unique(exposure[exposure > 0]).tolist())
            if schedule.is_ordered
            else (),
            by_exposure=self.recipe.exposed is not None,
        )


def in_compared_periods(recipe: Recipe, table: Table) -> Compared:
    design = recipe.spec.design
    for node in design.columns:
        table.require(node)
    allocation = before_other_arms(recipe, table, read_allocation(table, design))
    schedule = allocation.schedule
    assert schedule is not None
    allocation, notes = with_later_clusters(allocation)
    notes += check_people_in_periods(
        table, recipe.spec, allocation.cluster, schedule.period, allocation.person
    )
    notes += _warn_of_unlinked_people(allocation, schedule)
    notes += _warn_of_split_clusters(design)
    notes += _on_absent_visits(recipe, table, allocation, schedule)
    name, on_design = name_design(schedule, design, allocation.arm_labels)
    notes += on_design
    if allocation.blocks is not None and schedule.changes_arm:
        placed = (allocation.cluster >= 0) & (allocation.blocks.codes >= 0)
        block = np.full(len(allocation.labels), -1)
        block[allocation.cluster[placed]] = allocation.blocks.codes[placed]
        notes += warn_of_unlike_blocks(schedule, block, str(allocation.blocks.labels.name))

    strata = _strata(allocation, schedule, design)
    exposed = None if recipe.exposed is None else recipe.exposed[table.rows]
    is_left_out, on_transitions = _without_comparison(allocation, strata, exposed)
    rows = np.flatnonzero(~is_left_out)
    recipe, columns, on_baselines = with_baselines(recipe, table, allocation, rows)
    allocation = replace(allocation, strata=strata, own_strata=allocation.strata).take(rows)
    table = table.narrowed(rows, columns)
    notes += [*on_transitions, *on_baselines]
    return Compared(recipe, table, allocation, name, int(is_left_out.sum()), notes)


def _warn_of_unlinked_people(allocation: Allocation, schedule: Schedule) -> list[str]:
    """Under ``cluster(missing="own")``, only id() can join the rows of a person with no group."""
    is_alone = (allocation.cluster >= allocation.n_labelled) & (schedule.period >= 0)
    periods = np.unique(schedule.period[is_alone])
    if allocation.person is not None or schedule.is_compared[periods].sum() < 2:
        return []
    note = (
        "Each row with no cluster label counts as a different person. If the same people were "
        "measured in several periods, that makes the intervals wrong. Add id() with the column "
        "that identifies each person, so that their rows stay together."
    )
    warn(note)
    return [note]


def _warn_of_split_clusters(design: Design) -> list[str]:
    """A mixed model's ``(1 | site:time)`` suggests ``cluster(site:time)``."""
    times = {node.value for node in design.period}
    others = [quote_name(node.value) for node in design.cluster if node.value not in times]
    if not 0 < len(others) < len(design.cluster):
        return []
    note = (
        "cluster() includes the period, so a cluster's periods count as independent clusters. That "
        "makes the intervals wrong, unless different clusters share a label in different periods. "
        f"Otherwise write cluster({':'.join(others)})."
    )
    warn(note)
    return [note]


def _on_absent_visits(
    recipe: Recipe, table: Table, allocation: Allocation, schedule: Schedule
) -> list[str]:
    """A cohort's file often has no row for a missed visit, which then looks like nothing missing.

    A row is expected in each compared period from the person's first row on, unless their whole
    cluster has none, and the design may have planned that.
    """
    if allocation.person is None or recipe.subgroup is not None:
        return []
    rows = np.flatnonzero((schedule.period >= 0) & (allocation.cluster >= 0))
    rows = rows[np.argsort(schedule.period[rows], kind="stable")]
    _, first, person, n_rows = np.unique(
        allocation.person[rows], return_index=True, return_inverse=True, return_counts=True
    )
    if 2 * np.count_nonzero(n_rows > 1) <= len(n_rows):  # mostly new people in each period
        return []
    has_two_arms = len(table) == len(Table(recipe.frame, recipe.rows))
    is_all_planned = has_two_arms and (schedule.is_parallel or not allocation.has_clusters)
    is_due = schedule.is_compared & (schedule.has_rows | is_all_planned)
    due_from = np.cumsum(is_due[:, ::-1], axis=1)[:, ::-1]
    start = schedule.period[rows[first]] * schedule.is_ordered
    made = np.bincount(person, schedule.is_compared[schedule.period[rows]])
    n_absent = int(np.maximum(due_from[allocation.cluster[rows[first]], start] - made, 0).sum())
    if not n_absent:
        return []
    note = (
        f"The cohort has no row for {counted(n_absent, 'visit')} in the compared periods, and a "
        "visit with no row is not counted as missing."
    )
    if recipe.missing == "weight":
        note += (
            " No weight or shift allows for it. For each visit that was due and was missed, add a "
            "row with missing outcomes."
        )
        warn(note)
    return [note]


def _strata(allocation: Allocation, schedule: Schedule, design: Design) -> Labelled:
    if allocation.strata is None:
        return Labelled(schedule.period, schedule.labels)
    own_rule = design.option("strata", "weights")
    if own_rule not in (design.pooling, "cmh"):
        warn(
            "The pooling rule of period() applies to the strata too, so "
            f"strata(weights={own_rule!r}) is not used. Give the rule as period({schedule.name}, "
            f"weights={own_rule!r})."
        )
    both = (schedule.period, schedule.labels), allocation.strata
    columns = [pd.Categorical.from_codes(codes, labels) for codes, labels in both]
    return crossed_groups(columns, f"{schedule.name}:{allocation.strata.labels.name}")


def _without_comparison(
    allocation: Allocation, strata: Labelled, exposed: Array | None
) -> tuple[Array, list[str]]:
    """By row: whether the design gives it no comparison. Rows that lack a label are not judged."""
    schedule, cluster, arm = allocation.schedule, allocation.cluster, allocation.arm
    assert schedule is not None
    period = schedule.period
    placed = (period >= 0) & (cluster >= 0)
    left_out = (period >= 0) & ~schedule.is_compared[period]
    in_transition = placed & schedule.transitions[cluster, period] & ~left_out
    left_out |= in_transition
    by_exposure = exposed is not None
    if exposed is not None:
        left_out |= placed & (arm == 1) & ~exposed

    # Strata of whole clusters can have schedules of their own, so one arm in a period is no loss.
    own = allocation.strata
    if allocation.has_arm and (by_exposure or (own and is_constant_within(cluster, own.codes))):
        counted_rows = ~left_out & (arm >= 0) & (strata.codes >= 0)
        groups = Grouping(strata.codes[counted_rows], len(strata.labels))
        has_both = arm_tally(groups, arm[counted_rows] == 1).min(axis=1) > 0
        if has_both.any():  # otherwise a later step says that nothing can be compared
            left_out |= (strata.codes >= 0) & ~has_both[strata.codes]
    if not in_transition.any():
        return left_out, []
    rows = counted(int(in_transition.sum()), "row")
    return left_out, [f"Transition periods, which have no arm, hold {rows} and were left out."]

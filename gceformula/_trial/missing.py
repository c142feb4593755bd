"""Which rows are analysed, and the account of those that are not."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gceformula._errors import DataError, counted, listing, warn
from gceformula._formula.spec import Design
from gceformula._trial.binding import Binding, merged
from gceformula._trial.checks import notes_on_overlooked_rows
from gceformula._trial.design.layout import Allocation
from gceformula._trial.design.unlabelled import offer_own_clusters
from gceformula._trial.facts import MissingCount
from gceformula._trial.outcomes import lost_events as losses
from gceformula._trial.outcomes.follow_up import FollowUp, read_follow_up
from gceformula._trial.read.table import Table
from gceformula._trial.recipe import Recipe
from gceformula._typing import Array

_BY_ARM = [2, 1, 0]  # treated, control and unknown, in a tally of the arm code plus one


@dataclass(frozen=True)
class Selection:
    """The rows that missing values leave, and the account of the rest."""

    rows: Array  # positions in the table
    missing: tuple[MissingCount, ...]
    dropped: tuple[int, ...]  # treated, control, and no arm
    follow_up: FollowUp
    responded: Array  # by row of the table: false for those whom response weights replace
    notes: list[str]


def select_rows(
    recipe: Recipe, table: Table, binding: Binding, allocation: Allocation
) -> Selection:
    """Find the missing cells, drop the rows that the policy cannot keep, and say what was lost."""
    spec, policy, arm = recipe.spec, recipe.missing, allocation.arm
    needed, outcome_gaps = _design_gaps(table, spec.design, arm), binding.outcome_gaps()
    term_gaps = [side.gaps() for side in binding.sides]
    all_gaps = merged([outcome_gaps, *term_gaps, needed])
    placed = np.flatnonzero(~_any(needed.values(), len(arm)))
    follow_up = read_follow_up(spec.contrast, binding, placed, recipe.horizon, policy)
    needed |= {name: outcome_gaps[name] for name in follow_up.needed}
    lacking = {name: mask & ~follow_up.excused for name, mask in outcome_gaps.items()}
    lacking |= {name: lacking[name] & ~mask for name, mask in follow_up.implied.items()}
    # The cells that cost a row its place. This alone is the policy.
    fatal = needed
    if policy in ("drop", "raise"):
        fatal = merged([lacking, *term_gaps, needed])
    unseen = lacking if policy == "weight" else {}
    dropped, unplaced = _any(fatal.values(), len(arm)), _any(needed.values(), len(arm))
    responded = ~_any(unseen.values(), len(arm))

    gaps = {name: mask for name, mask in all_gaps.items() if mask.any()}
    counts = ", ".join(f"{name!r} {int(mask.sum()):,}" for name, mask in gaps.items())
    can_tie = spec.contrast.can_tie
    if dropped.any() and policy == "raise":
        tie = " missing='tie' to keep the rows," if can_tie else ""
        raise DataError(
            f"Values are missing: {counts}. Use missing='drop' for complete cases,{tie} or "
            "impute them and pool() the fits."
        )

    # Ties rescue only a row that has its arm, cluster and size.
    would_tie = can_tie and bool((dropped & ~unplaced).any())
    if dropped.all():
        raise DataError(
            f"No row is complete. Missing values: {counts}. Leave out the columns with the most "
            f"missing values{', or use missing=' + repr('tie') if would_tie else ''}."
        )
    notes = []
    if dropped.any() or not responded.all():
        fates = losses.fates(spec.contrast, binding.outcomes, binding.outcome_table, placed)
        # Those with a non-fatal event are represented by others who had it, so none is lost.
        unmatched = {name: mask & ~follow_up.nonfatal for name, mask in unseen.items()}
        losses.refuse_lost_events(fates, merged([fatal, unmatched]), arm)
    if dropped.any():
        notes = losses.describe_losses(fates, dropped, arm)
        if (
            recipe.horizon is not None
            and (_any(lacking.values(), len(arm)) & dropped & ~unplaced).any()
        ):
            notes.append(
                "Only people who reach the horizon can be dropped for a missing later outcome, so "
                "the analysis overstates the risk of the terminal event. missing='weight' avoids "
                "this bias."
            )
        out_of = table.rows_in_words(np.arange(len(arm))) if table.has_repeats else f"{len(arm):,}"
        lost = f"{table.rows_in_words(dropped)} of {out_of} dropped for missing values"
        where = " The summary counts them by arm." if allocation.has_arm else ""
        offer = offer_own_clusters(allocation.cluster, spec.design)
        warn(" ".join([f"{lost} ({counts}).{where}", *notes, *offer]))
        # A subgroup often has no one in a cluster, and the whole trial has had its own warning.
        if spec.design.cluster and recipe.subgroup is None:
            notes += _emptied_clusters(allocation, dropped, would_tie)
    notes += follow_up.notes
    notes += notes_on_overlooked_rows(binding.expressions, binding.visit_gaps() | all_gaps)
    missing = tuple(MissingCount(name, by_arm(arm[mask])) for name, mask in gaps.items())
    rows = np.flatnonzero(~dropped)
    return Selection(rows, missing, by_arm(arm[dropped]), follow_up, responded, notes)


def _design_gaps(table: Table, design: Design, arm: Array) -> dict[str, Array]:
    optional = design.cluster if design.has_own_clusters else ()
    uses = [(n.value, True) for n in design.labelled if not any(n is own for own in optional)]
    uses += [(node.value, False) for node in design.numeric]
    gaps = {name: table.gaps(name, as_labels) for name, as_labels in uses}
    return gaps | {design.treat.value: arm < 0} if design.has_arm else gaps


def _any(masks: Collection[Array], n_rows: int) -> Array:
    return reduce(np.logical_or, masks, np.zeros(n_rows, dtype=bool))


def by_arm(arm: Array) -> tuple[int, ...]:
    return tuple(np.bincount(arm + 1, minlength=3)[_BY_ARM].tolist())


def _emptied_clusters(allocation: Allocation, dropped: Array, would_tie: bool) -> list[str]:
    cluster, labels = allocation.cluster, allocation.labels
    before = np.bincount(cluster[cluster >= 0], minlength=len(labels))
    lost = (before > 0) & (np.bincount(cluster[~dropped], minlength=len(labels)) == 0)
    lost[allocation.n_labelled :] = False  # a person alone is counted among the rows
    if not lost.any():
        return []
    note = (
        f"Missing values removed every row of {counted(int(lost.sum()), 'cluster')}: "
        f"{listing(labels[lost])}."
    )
    remedy = " missing='tie' keeps people whose outcomes or covariates are missing."
    warn(note + remedy if would_tie else note)
    return [note]

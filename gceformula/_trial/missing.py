"""Which rows are analysed, and the account of those that are not."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from gceformula._contrasts.objects import Contrast, Custom, Diff
from gceformula._errors import DataError, GCEError, check_choice, counted, listing, warn
from gceformula._formula.spec import Design, Spec
from gceformula._trial import losses
from gceformula._trial.binding import Binding
from gceformula._trial.checks import notes_on_overlooked_rows
from gceformula._trial.facts import MissingCount
from gceformula._trial.layout import Allocation
from gceformula._trial.table import Table
from gceformula._typing import Array

POLICIES = ("drop", "raise", "tie")
_BY_ARM = [2, 1, 0]  # treated, control and unknown, in a tally of the arm code plus one


@dataclass(frozen=True)
class Selection:
    """The rows that missing values leave, and the account of the rest."""

    rows: Array  # positions in the table
    policy: str
    missing: tuple[MissingCount, ...]
    dropped: tuple[int, ...]  # treated, control, and no arm
    notes: list[str]


def check_policy(policy: str, contrast: Contrast) -> None:
    check_choice("missing", policy, POLICIES)
    if policy == "tie" and isinstance(contrast, Diff | Custom):
        raise GCEError(
            f"missing='tie' needs wins and ties, and {contrast} has none. Use "
            "missing='drop', or impute and pool() the fits."
        )


def select_rows(
    spec: Spec, table: Table, binding: Binding, allocation: Allocation, policy: str
) -> Selection:
    """Find the missing cells, drop the rows that the policy cannot keep, and say what was lost."""
    arm = allocation.arm
    design_gaps = _design_gaps(table, spec.design, arm)
    every_gap = binding.gaps() | design_gaps
    gaps = {name: mask for name, mask in every_gap.items() if mask.any()}
    counts = ", ".join(f"{name!r} {int(mask.sum()):,}" for name, mask in gaps.items())
    can_tie = not isinstance(spec.contrast, Diff | Custom)
    if gaps and policy == "raise":
        tie = " missing='tie' to keep the rows," if can_tie else ""
        raise DataError(
            f"Values are missing: {counts}. Use missing='drop' for complete cases,{tie} or "
            "impute them and pool() the fits."
        )

    fatal = _fatal_gaps(gaps, design_gaps, policy)
    dropped, unplaced = _any(fatal.values(), len(arm)), _any(design_gaps.values(), len(arm))
    # Ties rescue only a row that has its arm, cluster and size.
    would_tie = can_tie and bool((dropped & ~unplaced).any())
    if dropped.all():
        raise DataError(
            f"No row is complete. Missing values: {counts}. Leave out the emptiest columns"
            f"{', or use missing=' + repr('tie') if would_tie else ''}."
        )
    notes = []
    if dropped.any():
        placed = np.flatnonzero(~unplaced)
        fates = losses.fates(spec.contrast, binding.outcomes, binding.outcome_table, placed)
        losses.refuse_lost_events(fates, fatal, arm)
        notes = losses.describe_losses(fates, dropped, arm)
        lost = f"{counted(int(dropped.sum()), 'row')} of {len(arm):,} dropped for missing values"
        warn(" ".join([f"{lost} ({counts}). The summary counts them by arm.", *notes]))
        if spec.design.cluster:
            notes += _emptied_clusters(allocation, dropped, would_tie)
    notes += notes_on_overlooked_rows(binding.expressions, every_gap)
    missing = tuple(MissingCount(name, _by_arm(arm[mask])) for name, mask in gaps.items())
    return Selection(np.flatnonzero(~dropped), policy, missing, _by_arm(arm[dropped]), notes)


def _design_gaps(table: Table, design: Design, arm: Array) -> dict[str, Array]:
    uses = [(node.value, True) for node in design.cluster]
    uses += [(design.size.value, False)] if design.size else []
    gaps = {name: table.column(name, as_labels).isna().to_numpy() for name, as_labels in uses}
    return gaps | {design.treat.value: arm < 0}


def _fatal_gaps(
    gaps: Mapping[str, Array], design: Collection[str], policy: str
) -> dict[str, Array]:
    """By column: the missing cells that cost a row its place. This alone is the policy."""
    return {name: mask for name, mask in gaps.items() if policy == "drop" or name in design}


def _any(masks: Collection[Array], n_rows: int) -> Array:
    return np.any([np.zeros(n_rows, dtype=bool), *masks], axis=0)


def _by_arm(arm: Array) -> tuple[int, ...]:
    return tuple(np.bincount(arm + 1, minlength=3)[_BY_ARM].tolist())


def _emptied_clusters(allocation: Allocation, dropped: Array, would_tie: bool) -> list[str]:
    cluster, labels = allocation.cluster, allocation.labels
    before = np.bincount(cluster[cluster >= 0], minlength=len(labels))
    lost = (before > 0) & (np.bincount(cluster[~dropped], minlength=len(labels)) == 0)
    if not lost.any():
        return []
    note = f"Missing values emptied {counted(int(lost.sum()), 'cluster')}: {listing(labels[lost])}."
    remedy = " missing='tie' keeps people whose outcomes or covariates are missing."
    warn(note + remedy if would_tie else note)
    return [note]

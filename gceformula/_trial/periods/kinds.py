"""Which design a schedule shows, and the signs that it was not meant."""

from __future__ import annotations

import numpy as np

from gceformula._errors import counted, listing, warn
from gceformula._formula.spec import Design
from gceformula._numerics.grouping import Grouping
from gceformula._syntax import quote_name
from gceformula._trial.design.arms import typed_label
from gceformula._trial.periods.order import names_a_baseline, order_unknown
from gceformula._trial.periods.schedule import UNKNOWN, Schedule, switches_back
from gceformula._trial.read.columns import as_number
from gceformula._typing import Array


def name_design(schedule: Schedule, design: Design, arms: list[str]) -> tuple[str, list[str]]:
    """The design in words, and notes on it. ``arms`` are the labels of treated and control."""
    given = schedule.given
    if not design.has_arm:
        return "several periods", []
    if schedule.is_parallel:
        name = "parallel trial" + (" with a baseline" if schedule.is_baseline.any() else "")
        return name, _undeclared_baseline(schedule, design)
    is_stepped_in_some_order = not switches_back(given[:, _by_share_treated(given)]).any()
    if not schedule.is_ordered:
        name = "stepped wedge" if is_stepped_in_some_order else "crossover trial"
        return name, [
            order_unknown(
                "Finding the baseline or the time of exposure", schedule.name, schedule.labels
            )
        ]
    back = switches_back(given)
    onward = switches_back(given[:, ::-1])  # was treated after it was a control
    if not back.any():
        return "stepped wedge", []
    if not switches_back(schedule.arms[:, ::-1]).any():  # a declared baseline is no change of arm
        note = (
            f"Every cluster that changes arm goes from {arms[0]!r}, read as treated, to "
            f"{arms[1]!r}, read as the control. If {arms[0]!r} is the control, write "
            f"treat({quote_name(design.treat.value)}, ref={arms[0]!r})."
        )
        return "stepped withdrawal of treatment", [] if design.ref is not None else _warned(note)
    if 3 * back.sum() <= (onward & ~back).sum() and onward[back].all():
        note = (
            f"The schedule is a stepped wedge, except that {counted(int(back.sum()), 'cluster')} "
            f"went back to the control arm: {listing(schedule.clusters[back])}. Those periods were "
            "analysed as controls. For an intention-to-treat analysis, give each cluster the arm "
            "of its randomized schedule."
        )
        return "stepped wedge", _warned(note)
    if is_stepped_in_some_order and len(np.unique(given[back], axis=0)) > 1:
        other = listing(schedule.labels[_by_share_treated(given)], 12)
        note = (
            f"Clusters go back to the control arm if the periods are in the order "
            f"{listing(schedule.labels, 12)}, but the trial is a stepped wedge in the order "
            f"{other}. If that is right, list the periods in that order with pd.Categorical(..., "
            "categories=[...], ordered=True)."
        )
        return "crossover trial", _warned(note)
    return "crossover trial", []


def _warned(note: str) -> list[str]:
    warn(note)
    return [note]


def _by_share_treated(arms: Array) -> Array:
    share = (arms == 1).sum(axis=0) / np.maximum((arms != UNKNOWN).sum(axis=0), 1)
    return np.argsort(share, kind="stable")


def may_hide_a_baseline(schedule: Schedule, design: Design) -> bool:
    """Whether the arms are compared from a parallel trial's first period, by default alone."""
    is_open = design.has_arm and design.option("period", "baseline") is None
    return is_open and schedule.is_parallel and len(schedule.labels) > 1


def baseline_advice(name: str, labels: list[object]) -> str:
    listed = ", ".join(map(typed_label, labels))
    term = ":".join(map(quote_name, name.split(":")))
    return (
        "The arms do not differ before treatment, so comparing them there dilutes the effect. If "
        f"it was measured before treatment began, write period({term}, baseline="
        f"{listed if len(labels) == 1 else f'c({listed})'}). If not, write period({term}, "
        "baseline=c())."
    )


def _undeclared_baseline(schedule: Schedule, design: Design) -> list[str]:
    if not may_hide_a_baseline(schedule, design):
        return []
    early = [label for label in schedule.labels if names_a_baseline(label)]
    compared = [label for label in schedule.labels[schedule.is_compared] if label in early]
    if not compared or len(early) == len(schedule.labels):
        return []
    return _warned(
        f"The period {listing(compared)} of {schedule.name!r} looks like a baseline, but was "
        f"analysed as follow-up. {baseline_advice(schedule.name, early)}"
    )


def warn_of_unlike_blocks(schedule: Schedule, block: Array, name: str) -> list[str]:
    """Where clusters change arm, blocks give no weights. ``block`` is by cluster, or -1."""
    arms = schedule.filled[np.ix_(block >= 0, schedule.is_compared)]
    blocks = Grouping.by_first_appearance(block[block >= 0])
    treated, known = blocks.sum(1.0 * (arms == 1)), blocks.sum(1.0 * (arms != UNKNOWN))
    # In each period, every block should treat the same share of its clusters as the trial does.
    if (treated * known.sum(axis=0) == known * treated.sum(axis=0)).all():
        return []
    return _warned(
        f"The blocks of {name!r} have different schedules, so a period's treated and control "
        "clusters come from different mixes of blocks. When clusters change arm, blocks() only "
        f"restricts the permutation test. To compare people within blocks, write strata({name})."
    )


def warn_of_unseen_starts(schedule: Schedule) -> None:
    """A cluster's exposure is in doubt if it has no rows in the period before it is first treated.

    That is no doubt if most clusters have such a gap, since it is then a planned transition. A
    stepped wedge that is under way in its first period may have lost the earlier ones.
    """
    starts = schedule.exposure[:, 1:] == 1
    is_unseen = (starts & (schedule.filled[:, :-1] == UNKNOWN) & ~schedule.has_rows[:, :-1]).any(1)
    is_unseen &= is_unseen.sum() <= starts.any(axis=1).sum() / 2
    is_wedge = not (schedule.is_parallel or switches_back(schedule.given).any())
    if is_wedge and as_number(schedule.labels[0]) not in (0, 1):
        is_unseen |= schedule.given[:, 0] == 1
    if is_unseen.any():
        warn(
            f"The clusters {listing(schedule.clusters[is_unseen])} have no rows in the period "
            "before they are first recorded as treated, so their exposure is counted from then. If "
            "they began earlier, add a row with the arm, and missing outcomes, for each period "
            "that they lack."
        )

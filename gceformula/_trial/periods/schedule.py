"""A trial's schedule: the arm of each cluster in each period."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, counted, listing
from gceformula._formula.spec import Design
from gceformula._syntax import quote_name
from gceformula._trial.design.arms import find_label, typed_label
from gceformula._trial.design.groups import Labelled
from gceformula._trial.periods.order import read_calendar
from gceformula._trial.read.table import Table
from gceformula._typing import Array

UNKNOWN = -1
_EMPTIEST = 50  # cluster-periods for each row, which keeps the schedule's memory linear in the rows


@dataclass(frozen=True)
class Schedule:
    """Who was treated when, from every row that has a cluster, a period and an arm."""

    period: Array  # by row: a position in the labels, or -1 if missing
    labels: pd.Index  # of the periods, in order of time if ``is_ordered``
    is_ordered: bool
    clusters: pd.Index
    arms: Array  # (clusters, periods): 1 treated, 0 control, or UNKNOWN
    has_rows: Array  # (clusters, periods), with or without an arm
    is_baseline: Array  # by period
    is_compared: Array  # by period: it holds both arms, and is no baseline

    @property
    def name(self) -> str:
        return str(self.labels.name)

    def take(self, rows: Array) -> Schedule:
        return replace(self, period=self.period[rows])

    @cached_property
    def changes_arm(self) -> bool:
        """Whether any cluster is in both arms in the periods that are compared."""
        return _has_a_change(self.filled[:, self.is_compared])

    @cached_property
    def is_parallel(self) -> bool:
        """Whether no cluster changes arm in any of the periods in which someone is treated."""
        return not _has_a_change(self.given[:, (self.given == 1).any(axis=0)])

    @cached_property
    def given(self) -> Array:
        """The arms as they were given out. A baseline is untreated, whatever its rows say."""
        return np.where(self.is_baseline & (self.arms == 1), 0, self.arms).astype(np.int8)

    @cached_property
    def filled(self) -> Array:
        """``given``, with each gap filled that can be filled in only one way."""
        arms, compared = self.given.copy(), self.is_compared
        if self.is_parallel:
            arms[:, compared] = arms[:, ~self.is_baseline].max(axis=1, keepdims=True)
            return arms
        if self.is_ordered and not switches_back(arms).any():
            # Once treated, always treated; and a control was one all along.
            arms[np.maximum.accumulate(self.given == 1, axis=1)] = 1
            arms[np.maximum.accumulate(self.given[:, ::-1] == 0, axis=1)[:, ::-1]] = 0
        arms[:, compared] = _completed(arms[:, compared])
        return arms

    @cached_property
    def transitions(self) -> Array:
        """(clusters, periods): those with no arm that lie between periods in different arms."""
        arms = self.given
        if not self.is_ordered or not (self.has_rows & (arms == UNKNOWN)).any():
            return np.zeros(arms.shape, dtype=bool)
        known = pd.DataFrame(np.where(arms == UNKNOWN, np.nan, arms))
        before, after = known.ffill(axis=1).to_numpy(), known.bfill(axis=1).to_numpy()
        return (arms == UNKNOWN) & (before + after == 1)

    @cached_property
    def exposure(self) -> Array:
        """(clusters, periods): the periods since the cluster last began treatment, from 1.

        It is 0 under control. A period without rows counts if treatment had already begun.
        """
        exposure = np.zeros(self.arms.shape, dtype=np.int32)
        running = np.zeros(len(self.arms), dtype=np.int32)
        for k, arm in enumerate(self.filled.T):
            is_on = (arm == 1) | ((arm == UNKNOWN) & (running > 0))
            exposure[:, k] = running = np.where(is_on, running + 1, 0)
        return exposure


def _has_a_change(arms: Array) -> bool:
    return bool(((arms == 1).any(axis=1) & (arms == 0).any(axis=1)).any())


def switches_back(arms: Array) -> Array:
    """By cluster: whether it is a control after it was treated."""
    return (np.maximum.accumulate(arms == 1, axis=1) & (arms == 0)).any(axis=1)


def _completed(arms: Array) -> Array:
    """Give a cluster with gaps the one complete schedule that agrees with what is known of it.

    That takes the trial's sequences to be known, so two or more clusters must follow each.
    """
    has_gap = (arms == UNKNOWN).any(axis=1)
    if not has_gap.any():
        return arms
    sequences, counts = np.unique(arms[~has_gap], axis=0, return_counts=True)
    if len(counts) < 2 or counts.min() < 2:
        return arms
    partial, inverse = np.unique(arms[has_gap], axis=0, return_inverse=True)
    for known in partial:
        agree = ((sequences == known) | (known == UNKNOWN)).all(axis=1)
        if agree.sum() == 1:
            known[:] = sequences[agree][0]
    arms[has_gap] = partial[inverse.ravel()]
    return arms


def read_schedule(table: Table, design: Design, clusters: Labelled, arm: Array) -> Schedule:
    (period, labels), is_ordered = read_calendar(table, design.period)
    shape = len(clusters.labels), len(labels)
    if shape[0] * shape[1] > _EMPTIEST * max(len(table), 20_000):
        raise DataError(
            f"period({labels.name}) has {len(labels):,} different values for {len(table):,} rows. "
            "People are compared within a period, so group the times into the trial's periods."
        )
    placed = (clusters.codes >= 0) & (period >= 0)
    seen = np.zeros((3, *shape), dtype=bool)  # control, treated, and last, at -1, with no arm
    seen[arm[placed], clusters.codes[placed], period[placed]] = True
    in_control, in_treated = seen[0], seen[1]
    _refuse_mixed(in_control & in_treated, clusters.labels, labels, design)
    arms = np.select([in_treated, in_control], [1, 0], UNKNOWN).astype(np.int8)

    if (declared := design.option("period", "baseline")) is not None:
        is_baseline = _declared(declared, labels, table)
    elif is_ordered:
        is_baseline = ~np.maximum.accumulate(in_treated.any(axis=0))
    else:
        is_baseline = np.zeros(len(labels), dtype=bool)
    has_both = in_treated.any(axis=0) & (in_control.any(axis=0) | (not design.has_arm))
    schedule = Schedule(
        period,
        labels,
        is_ordered,
        clusters.labels,
        arms,
        in_control | in_treated | seen[-1],
        is_baseline,
        has_both & ~is_baseline,
    )
    _check_compared(schedule, design)
    return schedule


def _refuse_mixed(mixed: Array, clusters: pd.Index, periods: pd.Index, design: Design) -> None:
    if not mixed.any():
        return
    cells = [f"{clusters[i]} in period {periods[t]}" for i, t in np.argwhere(mixed)[:4]]
    arm, name = design.treat.value, str(periods.name)
    raise DataError(
        f"{arm!r} varies within {counted(int(mixed.sum()), 'cluster-period')}, such as "
        f"{listing(cells, 3, quote=False)}, but a cluster has one treatment in a period. If it "
        "changed during those periods, they are transition periods: set their arm to missing, "
        f"and they are left out. Otherwise correct those rows, or shorten the periods of {name!r}."
    )


def _declared(given: Sequence[Any], labels: pd.Index, table: Table) -> Array:
    """By period: whether ``baseline=`` names it."""
    is_baseline, name = np.zeros(len(labels), dtype=bool), str(labels.name)
    for label in given:
        position = find_label(labels.tolist(), name, label, table)
        if position is None and isinstance(label, str):
            with contextlib.suppress(ValueError, TypeError):  # a date, as '2024-01-31'
                position = [pd.Timestamp(each) for each in labels].index(pd.Timestamp(label))
        if position is None:
            raise DataError(
                f"baseline={label!r} is not a period of {name!r}, which has "
                f"{listing(labels, 12)}. Check the label, and that any subset= or subgroup keeps "
                "the rows of that period."
            )
        is_baseline[position] = True
    return is_baseline


def _check_compared(schedule: Schedule, design: Design) -> None:
    name, labels = schedule.name, schedule.labels
    if not schedule.is_compared.any():
        after = " after the baseline" if schedule.is_baseline.any() else ""
        raise DataError(
            f"No period of {name!r}{after} holds both arms of {design.treat.value!r}, so the "
            "effect of treatment cannot be distinguished from that of time. period() compares "
            "treated and control clusters at the same time, and cannot analyse a before-and-after "
            f"study. Check that {name!r} is the calendar period, and not the time since a "
            "cluster's own start."
        )
    first = int(np.argmax(schedule.is_compared))
    if schedule.is_ordered and (late := np.flatnonzero(schedule.is_baseline[first:])).size:
        listed = ", ".join(map(typed_label, labels[: first + late[-1] + 1]))
        raise DataError(
            f"baseline= names period {labels[first + late[0]]} of {name!r}, but the arms would be "
            f"compared in the earlier period {labels[first]}. List every period before treatment "
            f"began, as in period({quote_name(name)}, baseline=c({listed}))."
        )

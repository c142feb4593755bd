"""Who was followed to a horizon, and their histories cut at it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from gceformula._contrasts.objects import Contrast, duration_text, recurrences, singles
from gceformula._contrasts.recurrent import EventLists
from gceformula._errors import DataError, held_warnings, rows_at, warn
from gceformula._trial.binding import Binding
from gceformula._trial.outcomes.deaths import competing_codes, unused_deaths
from gceformula._trial.outcomes.event_times import event_lists, is_after
from gceformula._trial.outcomes.nonfatal import measured_after_events
from gceformula._trial.outcomes.terminal import (
    Terminal,
    has_times,
    terminal_events,
    timed_outcomes,
    with_death_flags,
)
from gceformula._trial.outcomes.values import Outcome, check_units, event_times, read_outcome
from gceformula._trial.outcomes.visit_scores import on_one_scale
from gceformula._trial.recipe import Policy
from gceformula._typing import Array

Horizon = float | datetime.timedelta


@dataclass(frozen=True)
class FollowUp:
    """By row of the table: what the end of each person's follow-up means for their outcomes."""

    excused: Array  # could not have had later outcomes, which may therefore be missing
    complete: Array  # not censored before the horizon
    nonfatal: Array  # had an event that stops its Surv(), but could still have later outcomes
    terminal: Terminal | None = None
    needed: tuple[str, ...] = ()  # the columns without which neither is known
    # By the column of a death flag: those seen alive after the horizon, who need no value in it.
    implied: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def read_follow_up(
    contrast: Contrast, binding: Binding, rows: Array, horizon: Horizon | None, policy: Policy
) -> FollowUp:
    """``rows`` have their design terms."""
    table, times = binding.outcome_table, event_times(contrast)
    excused, complete = np.zeros(len(table), dtype=bool), np.ones(len(table), dtype=bool)
    nonfatal = np.zeros(len(table), dtype=bool)
    if not has_times(contrast) or (horizon is None and policy != "weight") or not len(rows):
        return FollowUp(excused, complete, nonfatal)

    @cache
    def read(text: str) -> Outcome:
        with held_warnings():  # these come when the analysed rows are read
            return read_outcome(binding.outcomes[text], table, rows, times.get(text))

    last_repeat = np.full(len(table), np.nan)
    for repeats in binding.repeats.values():
        np.fmax.at(last_repeat, repeats.rows, repeats.times)
    terminal = terminal_events(contrast, read, last_repeat[rows])
    not_due = timed_outcomes(contrast) | binding.visits
    untimed = [text for text in binding.outcomes if text not in not_due and policy != "tie"]
    if horizon is None:
        excused[rows] = ended = terminal.ended(read)
        nonfatal[rows], notes = measured_after_events(contrast, terminal, read, untimed, ended)
        return FollowUp(excused & ~nonfatal, complete, nonfatal, terminal, notes=tuple(notes))

    tau, time = in_unit_of(horizon, read(terminal.time), terminal.time), read(terminal.time).values
    terminal, doubts = with_death_flags(terminal, contrast, read, tau)
    ended, outlived = terminal.ended(read), np.zeros(len(table), dtype=bool)
    outlived[rows] = is_after(time, tau)
    complete[rows] = ended | ~is_after(tau, time)
    excused[rows] = ~complete[rows] | (ended & ~outlived[rows])
    nonfatal[rows], notes = measured_after_events(
        contrast, terminal, read, untimed, excused[rows], ~complete[rows]
    )
    doubts = doubts or _overlooked_events(terminal, binding, np.flatnonzero(~complete))
    for doubt in doubts:
        warn(doubt)
    bounds = [binding.outcomes[text] for text in (terminal.time, *terminal.events)]
    flags = [binding.outcomes[f.outcome].plain for f in terminal.flags if f.alive is not None]
    return FollowUp(
        excused & ~nonfatal,
        complete,
        nonfatal,
        terminal,
        needed=tuple(name for bound in bounds for name, _ in bound.uses),
        implied={name: outlived for name in flags if name is not None},
        notes=(*_describe(terminal, contrast, int((~complete).sum())), *notes, *doubts),
    )


def _overlooked_events(terminal: Terminal, binding: Binding, censored: Array) -> list[str]:
    """Warnings that some of the ``censored`` rows had an event that the formula leaves out."""
    if not len(censored):
        return []
    table = binding.outcome_table
    scales = {bound.plain for bound in binding.outcomes.values()}  # whose levels are no codes
    for event in (binding.outcomes[text] for text in terminal.events):
        if event.columns & scales:
            continue
        if doubts := competing_codes(event, table, censored, terminal.time):
            return doubts
    used = {table.spelling(name) for bound in binding.expressions for name in bound.columns}
    return unused_deaths(table, used, censored, terminal.time)


def _describe(terminal: Terminal, contrast: Contrast, n_censored: int) -> list[str]:
    """What the summary says of the terminal events, unless they are just the first ``Surv()``."""
    flags = dict.fromkeys(flag.outcome for flag in terminal.flags)
    names = [*terminal.events, *flags]
    if not names and n_censored:
        return [
            f"No outcome is a terminal event, so everyone whose {terminal.time} is before the "
            f"horizon ({n_censored:,} in all) counts as censored. If some of them died, add a "
            "Surv() of death to the outcomes."
        ]
    if names == list(event_times(contrast))[:1] or not names:
        return []
    return [
        f"Follow-up was taken to end in {' or '.join(names)}, at the time {terminal.time}. People "
        "whose follow-up ended in that way have complete histories, and do not count as censored."
    ]


def horizon_text(horizon: Horizon) -> str:
    return duration_text(horizon) if isinstance(horizon, datetime.timedelta) else f"{horizon:.12g}"


def in_unit_of(horizon: Horizon, time: Outcome, text: str) -> float:
    if isinstance(horizon, datetime.timedelta) != time.is_duration:
        raise DataError(
            f"{text} is a duration, so the horizon needs a unit, such as "
            f"horizon='{horizon_text(horizon)} days'."
            if time.is_duration
            else f"{text} holds plain numbers, so give the horizon as a number in its unit."
        )
    if time.in_steps:
        raise DataError(f"{text} holds ordered labels. A horizon needs the times as numbers.")
    return (
        horizon / datetime.timedelta(days=1) if isinstance(horizon, datetime.timedelta) else horizon
    )


@dataclass(frozen=True)
class Observations:
    """The analysed people's outcomes and repeated events."""

    outcomes: Mapping[str, Outcome]
    events: Mapping[tuple[str, ...], EventLists]
    notes: tuple[str, ...] = ()  # the warnings on how the event times were read


def read_observations(contrast: Contrast, binding: Binding, rows: Array) -> Observations:
    table, times = binding.outcome_table, event_times(contrast)
    outcomes = {
        text: read_outcome(bound, table, rows, times.get(text), text in binding.visits)
        for text, bound in binding.outcomes.items()
    }
    outcomes = on_one_scale(contrast, outcomes)
    check_units(contrast, outcomes)
    with held_warnings() as notes:
        events = {
            each.times: event_lists(
                each, binding.repeats[each.times], outcomes[each.end], rows, table
            )
            for each in recurrences(contrast)
        }
    for note in notes:
        warn(note)
    return Observations(outcomes, events, tuple(notes))


def cut_at(
    horizon: Horizon, contrast: Contrast, follow_up: FollowUp, whole: Observations, index: pd.Index
) -> Observations:
    """The histories as they stood at the horizon. ``index`` labels the people, for errors."""
    terminal = follow_up.terminal
    assert terminal is not None
    outcomes, events = dict(whole.outcomes), dict(whole.events)
    tau = in_unit_of(horizon, outcomes[terminal.time], terminal.time)
    end, ended = outcomes[terminal.time].values, terminal.ended(outcomes.__getitem__)
    for flag in terminal.flags:
        if flag.alive is not None:
            by_then = np.where(is_after(end, tau), flag.alive, outcomes[flag.outcome].values)
            outcomes[flag.outcome] = outcomes[flag.outcome]._replace(values=by_then)
    check = _Consistency(terminal, np.where(ended, end, np.nan), np.minimum(end, tau), index)

    def cut(text: str) -> Array:
        in_unit_of(horizon, whole.outcomes[text], text)
        times = whole.outcomes[text].values
        at_horizon = np.where(is_after(tau, times) | np.isnan(times), times, tau)
        outcomes[text] = outcomes[text]._replace(values=at_horizon)
        return times

    for single in singles(contrast):
        if single.event is not None:
            times, happened = cut(single.outcome), whole.outcomes[single.event].values
            name = f"Surv({single.outcome}, {single.event})"
            check.events(name, np.where(happened == 1, times, np.nan), np.arange(len(times)))
            check.follow_up(name, np.where(happened == 0, times, np.nan))
            by_then = outcomes[single.event].values * ~is_after(times, tau)
            outcomes[single.event] = outcomes[single.event]._replace(values=by_then)
    for repeated in recurrences(contrast):
        lists = whole.events[repeated.times]
        check.events(str(repeated), lists.times, lists.owners.codes)
        check.follow_up(str(repeated), cut(repeated.end))
        lists = lists.where(~is_after(lists.times, tau))
        events[repeated.times] = lists._replace(times=np.minimum(lists.times, tau))
    return replace(whole, outcomes=outcomes, events=events)


@dataclass(frozen=True)
class _Consistency:
    """The weights are right only if every outcome is followed for as long as the terminal one."""

    terminal: Terminal
    ended_at: Array  # NaN without a terminal event
    followed_to: Array
    index: pd.Index

    def events(self, name: str, times: Array, owner: Array) -> None:
        if len(late := np.unique(owner[is_after(times, self.ended_at[owner])])):
            ending = [*self.terminal.events, *(flag.outcome for flag in self.terminal.flags)]
            raise DataError(
                f"{name} has an event after the terminal event {ending[0]}, in {self._rows(late)}. "
                "With a horizon, one outcome must say when all follow-up ended. Add a Surv() of "
                "the event that ends it, such as death, or correct those rows."
            )

    def follow_up(self, name: str, censored_at: Array) -> None:
        if len(early := np.flatnonzero(is_after(self.followed_to, censored_at))):
            raise DataError(
                f"{name} is censored before both {self.terminal.time} and the horizon, in "
                f"{self._rows(early)}, and the weights allow for only one end of follow-up. End "
                "those people's whole follow-up at the earlier time, or correct those rows."
            )

    def _rows(self, people: Array) -> str:
        return rows_at(self.index[people])


def check_reach(
    horizon: Horizon, time: Outcome, complete: Array, arms: Mapping[str, Array], remedy: str
) -> None:
    """An arm with censoring needs someone followed to the horizon, to represent the rest."""
    longest = {
        label: float(time.values[people].max())
        for label, people in arms.items()
        if not complete[people].all()
    }
    label = min(longest, key=longest.__getitem__, default=None)
    if label is not None and is_after(in_unit_of(horizon, time, ""), longest[label]):
        most = f"{longest[label]:.12g}"
        raise DataError(
            f"The horizon {horizon_text(horizon)} is past all follow-up in {label}. The "
            f"longest possible is horizon={repr(most + ' days') if time.is_duration else most}, "
            f"and one that many people reach is more precise.{remedy}"
        )

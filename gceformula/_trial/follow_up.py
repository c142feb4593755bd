"""The terminal event, and histories cut at a horizon."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gceformula._contrasts.objects import Contrast, duration_text, recurrences, singles
from gceformula._contrasts.recurrent import EventLists
from gceformula._errors import DataError, counted, held_warnings, listing
from gceformula._trial.binding import Binding
from gceformula._trial.outcomes import Outcome, read_outcome
from gceformula._trial.repeats import is_after
from gceformula._typing import Array

Horizon = float | datetime.timedelta


class Terminal(NamedTuple):
    """The outcomes that say when follow-up ended, and whether in the terminal event."""

    time: str
    event: str | None


def terminal_of(contrast: Contrast) -> Terminal | None:
    """The first ``Surv()``, or else the end of the first ``Recurrent()``."""
    found = [Terminal(s.outcome, s.event) for s in singles(contrast) if s.event is not None]
    found += [Terminal(each.end, None) for each in recurrences(contrast)]
    return found[0] if found else None


@dataclass(frozen=True)
class FollowUp:
    """By row of the table: what the end of each person's follow-up means for their outcomes."""

    excused: Array  # could not have had later outcomes, which may therefore be missing
    complete: Array  # not censored before the horizon
    needed: tuple[str, ...] = ()  # the columns without which neither is known


def read_follow_up(
    contrast: Contrast, binding: Binding, rows: Array, horizon: Horizon | None, is_weighted: bool
) -> FollowUp:
    """``rows`` have their design terms. ``is_weighted`` says that there are response weights."""
    table, terminal = binding.outcome_table, terminal_of(contrast)
    excused, complete = np.zeros(len(table), dtype=bool), np.ones(len(table), dtype=bool)
    if terminal is None or (horizon is None and not is_weighted) or not len(rows):
        return FollowUp(excused, complete)
    with held_warnings():  # these come when the analysed rows are read
        time = read_outcome(binding.outcomes[terminal.time], table, rows)
        ended = np.zeros(len(rows), dtype=bool)
        if terminal.event is not None:
            bound = binding.outcomes[terminal.event]
            ended = read_outcome(bound, table, rows, terminal.time).values == 1
    if horizon is None:
        excused[rows] = ended
        return FollowUp(excused, complete)
    tau = in_unit_of(horizon, time, terminal.time)
    complete[rows] = ended | ~is_after(tau, time.values)
    excused[rows] = ~complete[rows] | (ended & ~is_after(time.values, tau))
    bounds = [binding.outcomes[text] for text in terminal if text is not None]
    return FollowUp(excused, complete, tuple(name for bound in bounds for name, _ in bound.uses))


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
class Histories:
    """The analysed people's outcomes and repeated events."""

    outcomes: Mapping[str, Outcome]
    events: Mapping[tuple[str, ...], EventLists]


def cut_at(horizon: Horizon, contrast: Contrast, whole: Histories, index: pd.Index) -> Histories:
    """The histories as they stood at the horizon. ``index`` labels the people, for errors."""
    terminal = terminal_of(contrast)
    assert terminal is not None
    outcomes, events = dict(whole.outcomes), dict(whole.events)
    tau = in_unit_of(horizon, outcomes[terminal.time], terminal.time)
    end = outcomes[terminal.time].values
    ended = (
        np.zeros(len(end), dtype=bool)
        if terminal.event is None
        else outcomes[terminal.event].values == 1
    )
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
    return Histories(outcomes, events)


@dataclass(frozen=True)
class _Consistency:
    """The weights are right only if every outcome is followed for as long as the terminal one."""

    terminal: Terminal
    ended_at: Array  # NaN without a terminal event
    followed_to: Array
    index: pd.Index

    def events(self, name: str, times: Array, owner: Array) -> None:
        if len(late := np.unique(owner[is_after(times, self.ended_at[owner])])):
            raise DataError(
                f"{name} has an event after the terminal event {self.terminal.event}, in "
                f"{self._rows(late)}. With a horizon, the first Surv() must be the event that ends "
                "follow-up, such as death. Put that first, or mend those rows."
            )

    def follow_up(self, name: str, censored_at: Array) -> None:
        if len(early := np.flatnonzero(is_after(self.followed_to, censored_at))):
            raise DataError(
                f"{name} is censored before both {self.terminal.time} and the horizon, in "
                f"{self._rows(early)}, and the weights allow for only one end of follow-up. End "
                "those people's whole follow-up at the earlier time, or mend those rows."
            )

    def _rows(self, people: Array) -> str:
        return f"{counted(len(people), 'row')} (index {listing(self.index[people])})"


def check_reach(
    horizon: Horizon, time: Outcome, complete: Array, arms: Mapping[str, Array]
) -> None:
    """An arm with censoring needs someone followed to the horizon, to stand for the rest."""
    longest = {
        label: float(time.values[people].max())
        for label, people in arms.items()
        if not complete[people].all()
    }
    label = min(longest, key=longest.__getitem__, default=None)
    if label is not None and is_after(in_unit_of(horizon, time, ""), longest[label]):
        most = f"{longest[label]:.12g}"
        raise DataError(
            f"The horizon {horizon_text(horizon)} is past all follow-up in the arm {label!r}. The "
            f"longest possible is horizon={repr(most + ' days') if time.is_duration else most}, "
            "and one that many people reach is more precise."
        )

"""Which outcomes end a person's follow-up, as death does.

Under a horizon, a follow-up that stops early either ended in a terminal event, so that the history
is complete, or was censored, so that the person gets no weight and others stand in for them. To
take a death for censoring replaces the dead by survivors. So the terminal events are looked for in
the data: among all the ``Surv()``, in any order, and among the outcomes that have no time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import hypergeom

from gceformula._contrasts.objects import Contrast, Single, recurrences, singles
from gceformula._errors import DataError
from gceformula._trial.outcomes.deaths import death_code, is_about_death, is_any_death, means_death
from gceformula._trial.outcomes.event_times import is_after
from gceformula._trial.outcomes.values import Outcome
from gceformula._typing import Array

Reader = Callable[[str], Outcome]  # from an outcome's text to its values

_UNLIKELY, SUSPICIOUS = 0.001, 0.01  # p-values below which a pattern is not put down to chance
# How often people with a value stay to the end, relative to the others. It is above 0 even for
# deaths, since times are rounded and some die on the last day.
_HARDLY_EVER, SELDOM, _OFTEN = 0.02, 0.1, 0.5


class DeathFlag(NamedTuple):
    """An outcome with no time of its own, one of whose values says that follow-up ended in it."""

    outcome: str
    dead: float
    alive: float | None  # None on a scale, where the living have several values


@dataclass(frozen=True)
class Terminal:
    """The outcomes that say when follow-up ended, and whether in a terminal event."""

    time: str
    events: tuple[str, ...] = ()  # of Surv(). Any after the first compete with it
    flags: tuple[DeathFlag, ...] = ()

    def ended(self, read: Reader) -> Array:
        """By person: whether follow-up ended in a terminal event, at any time."""
        ended = np.zeros(len(read(self.time).values), dtype=bool)
        for event in self.events:
            ended |= read(event).values == 1
        for flag in self.flags:
            ended |= read(flag.outcome).values == flag.dead
        return ended


def has_times(contrast: Contrast) -> bool:
    return bool(_survivals(contrast) or list(recurrences(contrast)))


def timed_outcomes(contrast: Contrast) -> set[str]:
    """The times and events of each ``Surv()``, and the ends of each ``Recurrent()``."""
    ends = {each.end for each in recurrences(contrast)}
    return ends.union(*_survivals(contrast))


def _survivals(contrast: Contrast) -> list[tuple[str, str]]:
    return [(each.outcome, each.event) for each in singles(contrast) if each.event is not None]


def terminal_events(contrast: Contrast, read: Reader, last_repeat: Array) -> Terminal:
    """The ``Surv()`` after whose event nothing is observed, with any that compete with it.

    ``last_repeat`` is each person's last time in any ``Recurrent()``, or NaN.
    """
    survivals, ends = _survivals(contrast), [each.end for each in recurrences(contrast)]
    happened = {event: read(event).values == 1 for _, event in survivals}
    last_seen = np.fmax.reduce([read(text).values for text in [*dict(survivals), *ends]])
    event_times = [np.where(happened[e], read(t).values, np.nan) for t, e in survivals]
    last_event = np.fmax.reduce([last_repeat, *event_times])

    def share_with(later: Array, time: str, event: str) -> float:
        """Of the people who had the event, the share for whom ``later`` comes after it."""
        goes_on = is_after(later, read(time).values)[happened[event]]
        return float(goes_on.mean()) if len(goes_on) else 0.0

    # First the events that end all follow-up, allowing for stray rows, which are reported later.
    # The dead may instead be censored on other outcomes at a planned end. Death then shows by its
    # name, or as the event that no other follows.
    candidates = [
        *(s for s in survivals if happened[s[1]].any() and share_with(last_seen, *s) <= SELDOM),
        *(s for s in survivals if death_code(s[1]) is not None),
        *(s for s in survivals if share_with(last_event, *s) == 0),
    ]
    if not candidates and ends:
        return Terminal(ends[0])
    time, first = (candidates or survivals)[0]
    events = [first]
    for own_time, event in survivals:
        others = happened[event] & ~happened[first]
        goes_on = is_after(read(time).values, read(own_time).values)[others]
        if others.any() and goes_on.mean() <= SELDOM:
            events.append(event)
    return Terminal(time, tuple(dict.fromkeys(events)))


def with_death_flags(
    terminal: Terminal, contrast: Contrast, read: Reader, tau: float
) -> tuple[Terminal, list[str]]:
    """Add the outcomes whose value marks a death, and give warnings of those that may."""
    time, ended = read(terminal.time).values, terminal.ended(read)
    timed = timed_outcomes(contrast)
    untimed = {each.outcome: each for each in singles(contrast) if each.outcome not in timed}
    reached, stayed = ~is_after(tau, time), ~is_after(np.nanmax(time), time)
    has_all_deaths = any(map(is_any_death, terminal.events))
    flags, doubts, unnamed = [], [], []
    for text, single in untimed.items():
        values = read(text).values
        known = ~np.isnan(values) & ~np.isnan(time) & ~ended
        for flag, is_named in _possible_flags(single, read(text)):
            has = values == flag.dead
            among = has & known, ~has & known
            to_end, to_horizon = _staying(stayed, *among), _staying(reached, *among)
            ends_follow_up = to_end.is_below(_HARDLY_EVER) or to_horizon.is_below(0)
            # Beside a terminal Surv(), the same pattern may well mark those who dropped out.
            is_death = is_named or (
                flag.alive is not None and ends_follow_up and not terminal.events
            )
            n_censored = int((among[0] & ~reached).sum())
            if is_named and to_end.ratio >= _OFTEN and (stayed & has).sum() >= min(2, has.sum()):
                # The time is a planned end, or the death is someone else's, such as an infant's.
                if is_after(time[has], tau).any():
                    doubts.append(_undated(text, terminal.time))
            elif is_death and has_all_deaths and among[0].any():
                # The Surv() says that these people did not die, so the value may mark the lost.
                if n_censored:
                    doubts.append(_perhaps_death(flag, read(text), terminal.time, n_censored))
            elif is_death:
                flags.append(flag)
                if flag.alive is None and is_after(time[has], tau).any():
                    doubts.append(_dead_too_soon(text))
            elif n_censored:
                unnamed.append((flag, to_horizon, n_censored))
    has_death = bool(flags) or any(death_code(event) is not None for event in terminal.events)
    for flag, staying, n_censored in unnamed:
        # A bad outcome may just go with dropout. The less else can be the death, the less it takes.
        if has_death or flag.alive is None:
            is_doubtful = staying.is_below(SELDOM)
        elif terminal.events:
            is_doubtful = staying.is_below(_OFTEN)
        else:
            is_doubtful = staying.p < SUSPICIOUS
        if is_doubtful:
            doubts.append(_perhaps_death(flag, read(flag.outcome), terminal.time, n_censored))
    terminal = Terminal(terminal.time, terminal.events, tuple(flags))
    return terminal, [*doubts, *_check_dated(terminal, read, tau)]


def _possible_flags(single: Single, outcome: Outcome) -> Iterator[tuple[DeathFlag, bool]]:
    """The values whose name or label says death, or else the worst, each with which it is."""
    text, labels = single.outcome, outcome.levels
    values = np.unique(outcome.values[~np.isnan(outcome.values)]).tolist()
    if len(values) < 2:
        return
    worst, is_binary = values[-1] if single.lower else values[0], len(values) == 2
    named = [value for value in values if labels and means_death(_label(outcome, value))]
    if not named and is_binary and is_about_death(text):
        # In an expression, or with other codes, the contrast's direction says which value it is.
        code = death_code(text) if values == [0, 1] and not labels and "(" not in text else None
        named = [worst if code is None else code]
    for dead in named or [worst]:
        yield DeathFlag(text, dead, sum(values) - dead if is_binary else None), bool(named)


def _label(outcome: Outcome, value: float) -> str:
    if not outcome.levels:
        return f"{value:g}"
    place = value if outcome.in_steps else np.searchsorted(np.unique(outcome.values), value)
    return outcome.levels[int(place)]


class _Staying(NamedTuple):
    ratio: float  # of the shares who stay: among those with a value, over that among the others
    p: float  # Fisher's one-sided exact test that it is below 1

    def is_below(self, ratio: float) -> bool:
        return self.ratio <= ratio and self.p < _UNLIKELY


def _staying(stays: Array, has: Array, lacks: Array) -> _Staying:
    n_has, n_lacks, own, others = has.sum(), lacks.sum(), stays[has].sum(), stays[lacks].sum()
    if not n_has or not others:
        return _Staying(np.nan, 1.0)
    p = hypergeom.cdf(own, n_has + n_lacks, n_has, own + others)
    return _Staying(float(own / n_has / (others / n_lacks)), float(p))


def _check_dated(terminal: Terminal, read: Reader, tau: float) -> list[str]:
    """If the only time stops at a non-fatal event, the formula does not say what came after it.

    That is harmless if no one was lost before the horizon and no one was followed past it.
    """
    if not terminal.events or not terminal.flags or death_code(terminal.events[0]) is not None:
        return []
    time, first = read(terminal.time).values, terminal.events[0]
    had_event = Terminal(terminal.time, terminal.events).ended(read)
    died = Terminal(terminal.time, flags=terminal.flags).ended(read)
    is_early = is_after(tau, time)
    if not (died & had_event).any() or np.array_equal(died, had_event):
        return []  # the events compete, or are the same
    if not (is_early & ~died & ~had_event).any() and not is_after(time, tau).any():
        return []
    flag = terminal.flags[0].outcome
    message = (
        f"{flag} marks deaths but has no time, and {terminal.time} stops at {first}. So for people "
        f"who had {first}, the formula does not say who died or was lost before the horizon. "
        f"Replace {flag} by a Surv() of death, such as Surv(end, death), whose time is that of "
        "death or of the last contact."
    )
    if (died & ~had_event & is_early).any():
        raise DataError(message)
    return [message]


def _undated(text: str, time: str) -> str:
    return (
        f"{text} looks like a death, but {time} does not stop at it, so deaths after the horizon "
        f"cannot be distinguished from earlier ones and all of them count. Record {text} as it was "
        "at the horizon, or replace it by a Surv() with the time of death."
    )


def _dead_too_soon(text: str) -> str:
    return (
        f"{text} ranks as dead some people who were followed past the horizon, and so were alive "
        f"at it. Give {text} as it was at the horizon, or use the horizon at which it was measured."
    )


def _perhaps_death(flag: DeathFlag, outcome: Outcome, time: str, n_censored: int) -> str:
    label = _label(outcome, flag.dead)
    event = f"{flag.outcome} == {repr(label) if outcome.levels else label}"
    return (
        f"People with {event} tend to leave before the horizon, and {n_censored:,} of them count "
        "as censored and get no weight. If that value marks a death or another event that ends "
        f"follow-up, say so by ranking Surv({time}, {event}) first, with the event's own time "
        "if it has one. If it only fills in for people who were lost, set it to NaN for them."
    )

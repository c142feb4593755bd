"""The words for one outcome: ``higher``, ``lower``, ``Surv``, ``Recurrent``, ``LastCommon``."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from gceformula._contrasts.contrast import Contrast, Events, Leaf, number_text
from gceformula._contrasts.last_common import RankedVisits
from gceformula._contrasts.ranks import Ranked, rank_outcome
from gceformula._contrasts.recurrent import Spells
from gceformula._errors import FormulaError
from gceformula._typing import Array


@dataclass(frozen=True, repr=False, kw_only=True)
class Directed(Leaf):
    """An outcome that takes the direction and the margin of ``higher()`` and ``lower()``."""

    lower: bool = False
    threshold: float | datetime.timedelta = 0.0
    inclusive: bool = False
    ties: float = 0.0

    @property
    def measured(self) -> tuple[str, ...]:
        """The outcomes in whose unit the threshold is."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        """What tables of settings call it."""
        return self._bare_text()

    @property
    def margin(self) -> float:
        """The threshold in the outcome's stored unit, which is days for a duration."""
        if isinstance(self.threshold, datetime.timedelta):
            return self.threshold / datetime.timedelta(days=1)
        return self.threshold

    def _bare_text(self) -> str:
        raise NotImplementedError

    def _rule(self, subject: str, winner: str, aside: str = "") -> list[str]:
        text = f"{subject}: {winner} wins"
        if self.threshold:
            text += f", by {'at least' if self.inclusive else 'more than'} {self._margin_text()}"
        if aside:
            text += f"; {aside}"
        if self.ties:
            text += f"; a tie counts as {self.ties:g} of a win for each person"
        return [text]

    def _label(self, subject: str) -> str:
        margin = f" by {self._margin_text()}" if self.threshold else ""
        return f"{'lower ' if self.lower else ''}{subject}{margin}"

    def _margin_text(self) -> str:
        if isinstance(self.threshold, datetime.timedelta):
            return duration_text(self.threshold)
        return f"{self.threshold:g}"

    def __neg__(self) -> Directed:
        return replace(self, lower=not self.lower)

    def __str__(self) -> str:
        words = [self._bare_text()]
        if isinstance(self.threshold, datetime.timedelta):
            words.append(f"'{duration_text(self.threshold)}'")
        elif self.threshold:
            words.append(number_text(self.threshold))
        if self.inclusive:
            words.append("inclusive=True")
        if self.ties:
            words.append(f"ties={number_text(self.ties)}")
        if len(words) == 1 and not self.lower:
            return words[0]
        return f"{'lower' if self.lower else 'higher'}({', '.join(words)})"


@dataclass(frozen=True, repr=False)
class Single(Directed):
    """One outcome, which is a censored time if ``event`` is set."""

    outcome: str
    event: str | None = None

    word = "higher"

    @property
    def measured(self) -> tuple[str, ...]:
        return (self.outcome,)

    @property
    def name(self) -> str:
        return self.outcome

    def columns(self) -> Iterable[str]:
        return [self.outcome] if self.event is None else [self.outcome, self.event]

    def rank(self, outcomes: Mapping[str, Array], events: Events) -> Ranked:
        event = None if self.event is None else outcomes[self.event]
        return rank_outcome(outcomes[self.outcome], event, self.margin, self.inclusive)

    def bare(self) -> Single:
        return Single(self.outcome, self.event)

    def describe(self, has_horizon: bool = False) -> list[str]:
        if self.event is None:
            return self._rule(self.outcome, "lower" if self.lower else "higher")
        return self._rule(
            f"{self.outcome} (time to {self.event})",
            "shorter" if self.lower else "longer",
            "up to the horizon" if has_horizon else "Gehan's rule for censoring",
        )

    def label(self, nested: bool = False) -> str:
        text = self.outcome if self.event is None else f"time to {self.event}"
        return self._label(plain_name(text))

    def _bare_text(self) -> str:
        return self.outcome if self.event is None else f"Surv({self.outcome}, {self.event})"


@dataclass(frozen=True, repr=False)
class AtLastVisit(Directed):
    """One outcome at several visits, in order of time. A pair takes the last that both have."""

    visits: tuple[str, ...]

    word = "LastCommon"

    @property
    def measured(self) -> tuple[str, ...]:
        return self.visits

    def columns(self) -> Iterable[str]:
        return self.visits

    def rank(self, outcomes: Mapping[str, Array], events: Events) -> RankedVisits:
        return RankedVisits([outcomes[text] for text in self.visits], self.margin, self.inclusive)

    def has_outcome(self, outcomes: Mapping[str, Array], events: Events) -> Array:
        return np.any([~np.isnan(outcomes[text]) for text in self.visits], axis=0)

    def bare(self) -> AtLastVisit:
        return AtLastVisit(self.visits)

    def describe(self, has_horizon: bool = False) -> list[str]:
        subject = f"{', '.join(self.visits)}, at the pair's last common visit"
        return self._rule(subject, "lower" if self.lower else "higher")

    def label(self, nested: bool = False) -> str:
        return self._label(f"last common of {', '.join(map(plain_name, self.visits))}")

    def _bare_text(self) -> str:
        return f"LastCommon({', '.join(self.visits)})"


@dataclass(frozen=True, repr=False)
class Repeated(Leaf):
    """Repeated events up to an end of follow-up. ``times`` is one column of lists, or several.

    ``in_brackets`` marks ``c(t1)``, which may hold times. A bare name's numbers may be counts.
    """

    times: tuple[str, ...]
    end: str
    tiebreak: Literal["last", "first"] | None = None
    in_brackets: bool = False

    word = "Recurrent"

    def columns(self) -> Iterable[str]:
        return *self.times, self.end

    def rank(self, outcomes: Mapping[str, Array], events: Events) -> Spells:
        return Spells(events[self.times], outcomes[self.end], self.tiebreak)

    def has_outcome(self, outcomes: Mapping[str, Array], events: Events) -> Array:
        return events[self.times].known & ~np.isnan(outcomes[self.end])

    def describe(self, has_horizon: bool = False) -> list[str]:
        text = f"{', '.join(self.times)}: fewer events in the pair's shared follow-up wins"
        return [text + (f", then the later {self.tiebreak} event" if self.tiebreak else "")]

    def label(self, nested: bool = False) -> str:
        return f"number of {', '.join(self.times)}"

    def __neg__(self) -> Contrast:
        raise FormulaError(f"In {self} fewer events win already, and that cannot be reversed.")

    def __str__(self) -> str:
        times = f"c({', '.join(self.times)})" if self.in_brackets else self.times[0]
        tiebreak = "" if self.tiebreak is None else f", tiebreak={self.tiebreak!r}"
        return f"Recurrent({times}, {self.end}{tiebreak})"


def duration_text(value: datetime.timedelta) -> str:
    return str(pd.Timedelta(value)).removesuffix(" 00:00:00")


def plain_name(outcome: str) -> str:
    """Without the marks that only a formula needs."""
    is_wrapped = outcome.startswith("I(") and outcome.endswith(")") and outcome.count("(") == 1
    return (outcome[2:-1] if is_wrapped else outcome).replace("`", "")

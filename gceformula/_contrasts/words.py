"""The functions that make contrasts. Formulas call the same ones."""

from __future__ import annotations

import contextlib
import datetime
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from gceformula._contrasts.labelled import labelled_items, named_by, weights_in_order
from gceformula._contrasts.objects import (
    AtLastVisit,
    Average,
    Contrast,
    Custom,
    Diff,
    Directed,
    Pareto,
    Part,
    Ratio,
    Repeated,
    Single,
    Win,
)
from gceformula._durations import as_duration
from gceformula._errors import FormulaError
from gceformula._syntax import called, quote_name, scan


def higher(
    y: str | Contrast,
    threshold: float | str | datetime.timedelta = 0,
    inclusive: bool = False,
    ties: float = 0,
) -> Contrast:
    """The higher value wins.

    Parameters
    ----------
    y : str or Contrast
        A column's name, one call such as ``"log(y)"`` or ``"I(a - b)"``, a :func:`Surv` or a
        :func:`LastCommon`.
    threshold : float, str or timedelta
        A win needs a margin above this. A duration takes one with a unit, like ``"7 days"``,
        ``"4 weeks"`` or ``"6 months"``. From a dict or a Series, the outcome's entry is taken.
    inclusive : bool
        Whether a margin equal to the threshold wins too. Equal values never win.
    ties : float
        The part of a tie that goes to each side, from 0 to 0.5.

    See Also
    --------
    lower : The lower value wins.
    win : Puts several outcomes in order of priority.

    Notes
    -----
    Give a continuous outcome the threshold that patients would notice. Without one it decides
    almost every pair, and outcomes of lower priority hardly count.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.higher("sat", ties=0.5)
    higher(sat, ties=0.5)
    """
    base = _part(y)
    if isinstance(base, Repeated):
        raise FormulaError(f"In {base} fewer events win already. Leave out higher() or lower().")
    if not isinstance(base, Directed) or base.threshold or base.inclusive or base.ties:
        raise FormulaError(
            f"higher() and lower() take one plain outcome, not {base}. Put them on each outcome."
        )
    if not isinstance(inclusive, bool | np.bool_):
        raise FormulaError(f"inclusive must be True or False, not {inclusive!r}.")
    share = _number("ties", ties)
    if share > 0.5:
        raise FormulaError(
            "ties is the share of a win that each person gets for a tie, so it must be at most "
            f"0.5, not {ties!r}."
        )
    if (items := labelled_items(threshold)) is not None:
        entries = [value for label, value in items if named_by(label, [base])]
        if len(entries) != 1:
            raise FormulaError(f"threshold needs one entry labelled {base.name!r}, or a number.")
        threshold = entries[0]
    return replace(base, threshold=as_threshold(threshold), inclusive=bool(inclusive), ties=share)


def lower(
    y: str | Contrast,
    threshold: float | str | datetime.timedelta = 0,
    inclusive: bool = False,
    ties: float = 0,
) -> Contrast:
    """The lower value wins. The arguments are those of :func:`higher`.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.lower("pain score", threshold=1)
    lower(`pain score`, 1)
    """
    return -higher(y, threshold, inclusive, ties)


def Surv(time: str, event: str) -> Contrast:
    """A right-censored time, compared by Gehan's rule. The longer time wins.

    Parameters
    ----------
    time : str
        The time to the event or to censoring.
    event : str
        1 or True for an event, and 0 or False for censoring.

    See Also
    --------
    Recurrent : Compares repeated events.
    from_events : Makes these columns from data with a row for each event.

    Notes
    -----
    A person wins if they are known to have outlasted the other, and a pair is tied if censoring
    hides the order. The estimand therefore depends on the length of follow-up, unless you give
    :func:`gce` a ``horizon``.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.win(gf.Surv("time", "died"), gf.lower("pain"))
    win(Surv(time, died), lower(pain))
    """
    return Single(as_outcome(time), as_outcome(event))


def Recurrent(
    times: str | list[str] | tuple[str, ...],
    end: str,
    tiebreak: Literal["last", "first"] | None = None,
) -> Contrast:
    """Repeated events, such as admissions. Fewer during the pair's shared follow-up wins.

    Parameters
    ----------
    times : str or list of str
        A column with each person's list of event times, as :func:`from_events` makes. Or a
        list of columns of times, which are missing where there was no event.
    end : str
        The time at which the person's follow-up ended, by death or censoring.
    tiebreak : {"last", "first"}, optional
        Let equal counts go to the person whose last, or first, event came later.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.win(gf.Surv("end", "death"), gf.Recurrent("admit_times", "end", tiebreak="last"))
    win(Surv(end, death), Recurrent(admit_times, end, tiebreak='last'))
    """
    if not (tiebreak is None or (isinstance(tiebreak, str) and tiebreak in ("last", "first"))):
        raise FormulaError(f"tiebreak must be 'last', 'first' or None, not {tiebreak!r}.")
    is_list = isinstance(times, list | tuple | pd.Index)
    columns = tuple(map(as_outcome, times if is_list else [times]))
    if not columns or len({*columns, as_outcome(end)}) <= len(columns):
        raise FormulaError("Recurrent() takes the event times and then the end, each named once.")
    return Repeated(columns, as_outcome(end), tiebreak, is_list)


def LastCommon(*visits: str | Sequence[str]) -> Contrast:
    """A score that a pair compares at the last visit at which both were measured.

    The higher value wins, unless it stands in :func:`lower`. A pair ties if it shares no visit, or
    ties at its last common one: earlier visits do not break the tie. Gaps are not missing values,
    so no one is dropped or weighted for them.

    Parameters
    ----------
    *visits : str
        The score's column at each visit, from first to last, with NaN where it was not measured.
        They may also come as one list.

    Notes
    -----
    This is the rule of Finkelstein and Schoenfeld (1999). As with Gehan's rule for censored times,
    the estimand depends on how long people were followed.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.win(gf.Surv("end", "death"), gf.lower(gf.LastCommon("y3", "y6", "y12"), 1))
    win(Surv(end, death), lower(LastCommon(y3, y6, y12), 1))
    """
    is_list = len(visits) == 1 and isinstance(visits[0], list | tuple | pd.Index)
    listed: list[Any] = list(visits[0] if is_list else visits)
    for visit in listed:
        if isinstance(visit, Contrast) and str(visit) not in visit.outcomes:
            raise FormulaError(
                f"LastCommon() takes plain outcomes, not {visit}. A direction or a margin goes "
                "around it, as in lower(LastCommon(y3, y6), 1)."
            )
    columns = tuple(map(as_outcome, listed))
    if not columns or len(set(columns)) < len(columns):
        raise FormulaError("LastCommon() takes the visits from first to last, each named once.")
    return AtLastVisit(columns)


def win(*outcomes: str | Contrast) -> Contrast:
    """Outcomes in order of priority. A pair that ties on one is compared on the next.

    Parameters
    ----------
    *outcomes : str or Contrast
        The outcomes, with the most important first. For a column's name, the higher value wins.

    See Also
    --------
    average : Combines outcomes that have no order of priority.
    pareto : Counts a win only if no outcome is worse.

    References
    ----------
    Buyse M (2010). Generalized pairwise comparisons of prioritized outcomes in the two-sample
    problem. *Statistics in Medicine* 29, 3245-3257.

    Pocock SJ, Ariti CA, Collier TJ, Wang D (2012). The win ratio: a new approach to the analysis
    of composite endpoints in clinical trials based on clinical priorities. *European Heart
    Journal* 33, 176-182.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.win(gf.lower("pain", 2), "sat", gf.lower("pain"))
    win(lower(pain, 2), sat, lower(pain))
    """
    return Win(as_parts("win", outcomes))


def average(
    *outcomes: str | Contrast, weights: Iterable[float] | Mapping[Any, float] | None = None
) -> Contrast:
    """Non-prioritized outcomes: the weighted mean of their win, loss and tie shares.

    Parameters
    ----------
    *outcomes : str or Contrast
        The outcomes.
    weights : sequence, dict or Series, optional
        One for each outcome, equal by default. They are scaled to sum to one. Weights with
        labels are matched to the outcomes by those labels.

    See Also
    --------
    win : Puts the outcomes in order of priority.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.average("pain", "sat", weights=[2, 1])
    average(pain, sat, weights=[2, 1])
    >>> gf.average("pain", "sat", weights={"sat": 1, "pain": 2})
    average(pain, sat, weights=[2, 1])
    """
    parts = as_parts("average", outcomes)
    given = (1.0,) * len(parts)
    if weights is not None:
        given = tuple(_number("Each weight", each) for each in weights_in_order(weights, parts))
    if len(given) != len(parts):
        raise FormulaError(
            f"average() has {len(parts)} outcomes and {len(given)} weights. Give one for each."
        )
    if not 0 < sum(given) < math.inf:
        raise FormulaError("The weights must have a positive, finite sum.")
    return Average(parts, given if len(set(given)) > 1 else (1.0,) * len(parts))


def pareto(*outcomes: str | Contrast) -> Contrast:
    """A win is a win on at least one outcome and a loss on none.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.pareto(gf.lower("pain", 1), "sat")
    pareto(lower(pain, 1), sat)
    """
    parts = as_parts("pareto", outcomes)
    for part in parts:
        if part.is_fractional():
            raise FormulaError(
                f"pareto() needs whole wins and losses, and {part} gives fractions of them. "
                "List its outcomes without average() or ties=."
            )
    return Pareto(parts)


def diff(y: str) -> Contrast:
    """The difference in means, for the cluster- and individual-average treatment effects.

    It is the treated arm's mean minus the control arm's. For a 0/1 outcome, it is the risk
    difference.

    See Also
    --------
    ratio : The ratio of the means.
    GCEResults.arm_means : The two means.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.diff("pain")
    diff(pain)
    """
    return Diff(as_outcome(y))


def ratio(y: str) -> Contrast:
    """The treated arm's mean over the control arm's: for a 0/1 outcome, the risk ratio.

    Covariates adjust it through a regression in each arm. With ``weights(time)``,
    ``ratio(I(events / time))`` is a rate ratio.

    Parameters
    ----------
    y : str
        A column's name or one call, whose values are zero or more.

    See Also
    --------
    diff : The difference in means.
    GCEResults.arm_means : The two means.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.ratio("admitted")
    ratio(admitted)
    """
    return Ratio(as_outcome(y))


def custom(f: Callable[[Any, Any], Any], *outcomes: str) -> Contrast:
    """Any score of one person against another: the paper's ``w``.

    Parameters
    ----------
    f : callable
        ``f(u, v)`` takes two arrays of one shape, whose last axis holds the outcomes, and
        returns the score of ``u`` against ``v`` with that axis gone.
    *outcomes : str
        The outcomes, in the order of that axis.

    Examples
    --------
    >>> import gceformula as gf
    >>> def both(u, v):
    ...     return (u > v).all(axis=-1)
    >>> gf.custom(both, "pain", "sat")
    custom(both, pain, sat)
    """
    if not callable(f) or not outcomes:
        raise FormulaError("custom() takes a function and then its outcomes: custom(f, a, b).")
    name = getattr(f, "__name__", "f")
    return Custom(f, tuple(map(as_outcome, outcomes)), name if name.isidentifier() else "f")


# The reserved words, which are those of the first release.
WORDS: dict[str, Callable[..., Contrast]] = {
    word.__name__: word for word in (higher, lower, Surv, win, average, pareto, diff, custom)
}
# A caller's own function may have the name of one of these, and then keeps its meaning.
LATER_WORDS: dict[str, Callable[..., Contrast]] = {
    "Recurrent": Recurrent,
    "ratio": ratio,
    "LastCommon": LastCommon,
}


def later_words(contrast: Contrast) -> set[str]:
    """The unreserved words that made this contrast, whose text must be read back as ours."""
    return {node.word for node in contrast.nodes() if node.word in LATER_WORDS}


def as_outcome(value: Any) -> str:
    """Formula text for an outcome. Anything but one call is taken as a column's name."""
    if isinstance(value, Single) and value == Single(value.outcome):
        return value.outcome
    if isinstance(value, Contrast):
        raise FormulaError(f"A plain outcome is needed here, not {value}.")
    if not isinstance(value, str):
        raise FormulaError(f"An outcome is a column's name, not a {type(value).__name__}.")
    try:
        nodes = scan(value)
    except FormulaError:
        return quote_name(value)
    if len(nodes) == 1 and nodes[0].kind == "column":
        return quote_name(nodes[0].value)
    name = called(nodes)
    if name is None or not (value.startswith(name + "(") and value.endswith(")")):
        return quote_name(value)
    if name in WORDS:
        raise FormulaError(f"{value!r} is formula text. In Python, call gf.{name}(...).")
    return value


def _part(value: Any) -> Part:
    if isinstance(value, Contrast) and not value.can_tie:
        raise FormulaError(
            f"{value} has no wins and ties, so it cannot be combined with other outcomes and must "
            "stand alone."
        )
    return value if isinstance(value, Part) else Single(as_outcome(value))


def as_parts(word: str, values: tuple[Any, ...]) -> tuple[Part, ...]:
    if not values:
        raise FormulaError(f"{word}() needs at least one outcome.")
    return tuple(map(_part, values))


def _number(name: str, value: Any) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            # str() keeps a float32's 0.1 as 0.1.
            number = float(str(value)) if isinstance(value, np.floating) else float(value)
            if 0 <= number < math.inf:
                return abs(number)
    raise FormulaError(f"{name} must be a finite number, zero or more, not {value!r}.")


def as_threshold(value: Any) -> float | datetime.timedelta:
    has_unit = isinstance(value, str) and re.search(r"[0-9.]\s*[^\W\d]", value)
    if has_unit or isinstance(value, datetime.timedelta | np.timedelta64):
        return as_duration(value, "threshold") or 0.0
    return _number("threshold", value)

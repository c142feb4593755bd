"""The immutable contrast objects. Each prints as formula text that parses back to it."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import cloudpickle
import pandas as pd

from gceformula._errors import FormulaError


class Contrast:
    """A rule that splits each pair of people into a win, a loss and a tie share.

    Make one with :func:`higher`, :func:`lower`, :func:`win`, :func:`average`, :func:`pareto`,
    :func:`Surv`, :func:`Recurrent`, :func:`diff`, :func:`ratio` or :func:`custom`. Contrasts are
    immutable and comparable, and ``str()`` gives the formula text.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.win(gf.lower("pegs", 1), "sat")
    win(lower(pegs, 1), sat)
    >>> _.outcomes
    ('pegs', 'sat')
    """

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns and expressions that are compared, each named once."""
        return tuple(dict.fromkeys(self._outcomes()))

    def _outcomes(self) -> Iterator[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def __neg__(self) -> Contrast:
        raise FormulaError(f"{self} has no direction to reverse. Put lower() on its outcomes.")


@dataclass(frozen=True, repr=False)
class Single(Contrast):
    """One outcome, which is a censored time if ``event`` is set."""

    outcome: str
    event: str | None = None
    lower: bool = False
    threshold: float | datetime.timedelta = 0.0
    inclusive: bool = False
    ties: float = 0.0

    def _outcomes(self) -> Iterator[str]:
        yield self.outcome
        if self.event is not None:
            yield self.event

    def __neg__(self) -> Single:
        return replace(self, lower=not self.lower)

    def __str__(self) -> str:
        words = [self.outcome if self.event is None else f"Surv({self.outcome}, {self.event})"]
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
class Repeated(Contrast):
    """Repeated events up to an end of follow-up. ``times`` is one column of lists, or several."""

    times: tuple[str, ...]
    end: str
    tiebreak: Literal["last", "first"] | None = None

    def _outcomes(self) -> Iterator[str]:
        yield from (*self.times, self.end)

    def __neg__(self) -> Contrast:
        raise FormulaError(f"In {self} fewer events win already, and that cannot be reversed.")

    def __str__(self) -> str:
        times = self.times[0] if len(self.times) == 1 else f"c({', '.join(self.times)})"
        tiebreak = "" if self.tiebreak is None else f", tiebreak={self.tiebreak!r}"
        return f"Recurrent({times}, {self.end}{tiebreak})"


@dataclass(frozen=True, repr=False)
class Composite(Contrast):
    """``win``, ``average`` or ``pareto`` of its parts. Only an average has weights."""

    rule: str
    parts: tuple[Part, ...]
    weights: tuple[float, ...] = ()

    def _outcomes(self) -> Iterator[str]:
        for part in self.parts:
            yield from part._outcomes()

    def __str__(self) -> str:
        words = [str(part) for part in self.parts]
        if len(set(self.weights)) > 1:
            words.append(f"weights=[{', '.join(map(number_text, self.weights))}]")
        return f"{self.rule}({', '.join(words)})"


@dataclass(frozen=True, repr=False)
class Diff(Contrast):
    """The difference in one outcome."""

    outcome: str

    def _outcomes(self) -> Iterator[str]:
        yield self.outcome

    def __str__(self) -> str:
        return f"diff({self.outcome})"


@dataclass(frozen=True, repr=False)
class Ratio(Diff):
    """The ratio of the arms' means. Like any ``Diff``, it has no ties and stands alone.

    Its sides are no mirror images: one scores the left person's outcome, and one the right's.
    """

    def __str__(self) -> str:
        return f"ratio({self.outcome})"


@dataclass(frozen=True, repr=False)
class Custom(Contrast):
    """The caller's own score of one person's outcomes against another's."""

    function: Callable[[Any, Any], Any]
    arguments: tuple[str, ...]
    name: str = field(compare=False)

    def _outcomes(self) -> Iterator[str]:
        yield from self.arguments

    def __str__(self) -> str:
        return f"custom({', '.join((self.name, *self.arguments))})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle refuses lambdas and local functions, which are the usual scores.
        return _restore_custom, (cloudpickle.dumps(self.function), self.arguments, self.name)


Leaf: TypeAlias = Single | Repeated
Part: TypeAlias = Leaf | Composite


def _restore_custom(function: bytes, arguments: tuple[str, ...], name: str) -> Custom:
    return Custom(cloudpickle.loads(function), arguments, name)


def leaves(contrast: Contrast) -> Iterator[Leaf]:
    """The comparisons that a contrast combines, from left to right."""
    if isinstance(contrast, Leaf):
        yield contrast
    elif isinstance(contrast, Composite):
        for part in contrast.parts:
            yield from leaves(part)


def singles(contrast: Contrast) -> Iterator[Single]:
    """Those that compare one outcome."""
    return (leaf for leaf in leaves(contrast) if isinstance(leaf, Single))


def recurrences(contrast: Contrast) -> Iterator[Repeated]:
    """Those that compare repeated events."""
    return (leaf for leaf in leaves(contrast) if isinstance(leaf, Repeated))


def levels(contrast: Contrast) -> list[Contrast]:
    """The rows of a breakdown: the parts of a hierarchy or an average, or else the whole."""
    if isinstance(contrast, Composite) and contrast.rule != "pareto":
        return list(contrast.parts)
    return [contrast]


def shares_of(average: Composite) -> list[float]:
    """An average's weights, scaled to sum to one."""
    return [weight / sum(average.weights) for weight in average.weights]


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def duration_text(value: datetime.timedelta) -> str:
    return str(pd.Timedelta(value)).removesuffix(" 00:00:00")

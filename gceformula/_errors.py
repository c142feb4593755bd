"""The exception tree, the one warning class, and the wording that messages share."""

from __future__ import annotations

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep
_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class GCEError(ValueError):
    """The base of every error that gceformula raises.

    Examples
    --------
    >>> import gceformula as gf
    >>> issubclass(gf.GCEError, ValueError)
    True
    """


class FormulaError(GCEError):
    """A fault in a formula or a contrast, with carets under it where it has a place.

    Examples
    --------
    >>> import gceformula as gf
    >>> try:
    ...     gf.gce("pian ~ 1 | treat(arm)", gf.datasets.load_pain_trial())
    ... except gf.FormulaError as error:
    ...     print(error)
    The data have no column 'pian'. Did you mean 'pain'?
        pian ~ 1 | treat(arm)
        ^^^^
    """


class DataError(GCEError):
    """A fault in the data. The message names the column, the cause and the remedy.

    Examples
    --------
    >>> import gceformula as gf
    >>> try:
    ...     gf.gce("sex ~ 1 | treat(arm)", gf.datasets.load_pain_trial())
    ... except gf.DataError as error:
    ...     print(error)
    The outcome sex holds labels with no order...
    """


class GCEWarning(UserWarning):
    """The class of every warning that gceformula gives.

    Examples
    --------
    >>> import warnings
    >>> import gceformula as gf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", gf.GCEWarning)  # stop at the first one
    """


def warn(message: str) -> None:
    """Warn at the user's own line, unless warnings are being held."""
    held = _held.get()
    if held is not None:
        if message not in held:
            held.append(message)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    if frame is None:
        # Calls from R have no line of their own, so Python would show this once in a session.
        warnings.warn_explicit(message, GCEWarning, "gceformula", 0)
    else:
        warnings.warn(message, GCEWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect our warnings in a list. Unlike ``catch_warnings``, this is safe in threads."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def listing(items: Iterable[Any], most: int = 5, quote: bool = True) -> str:
    """Show the first few items, and how many more there are."""
    values = [item.item() if hasattr(item, "item") else item for item in items]
    shown = ", ".join(repr(value) if quote else str(value) for value in values[:most])
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rows_at(index: Any, most: int = 5) -> str:
    """Name rows by their index labels. A label may repeat, as with counts(), and is listed once."""
    labels = index.unique()
    if len(labels) < len(index):
        return f"the {'row' if len(labels) == 1 else 'rows'} with index {listing(labels, most)}"
    return f"{counted(len(labels), 'row')} (index {listing(labels, most)})"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise GCEError(f"{name}={value!r} is not known. Use one of {listing(choices, 20)}.")


def as_whole(value: Any) -> Any:
    """199.0 as 199, which is how a count arrives from R or from a table. Anything else is kept."""
    is_float = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return int(value) if is_float and float(value).is_integer() else value


def check_count(name: str, value: Any, least: int, most: int | None = None) -> int:
    """The one check of a whole number. Use what it returns, since ``value`` may be a float."""
    count = as_whole(value)
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or int(count) < least:
        raise GCEError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if most is not None and int(count) > most:
        raise GCEError(f"{name} is {count:,}, and the limit is {most:,}. Use a smaller number.")
    return int(count)


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise GCEError(f"{name} must be True or False, not {value!r}.")


def check_alpha(alpha: Any) -> None:
    """Call this once, in the public function that takes ``alpha``."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise GCEError(f"alpha must lie between 0 and 1 (0.05 for 95% intervals), not {alpha!r}.")
    given = float(alpha)
    if given > 0.5:
        warn(
            f"alpha={given:g} asks for {100 * (1 - given):g}% intervals, and tests at the "
            f"{100 * given:g}% level. For {100 * given:g}% confidence, use alpha={1 - given:g}."
        )


# Tracebacks then show the names that users catch.
for _public in (GCEError, FormulaError, DataError, GCEWarning):
    _public.__module__ = "gceformula"

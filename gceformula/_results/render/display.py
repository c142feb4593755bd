"""How results show themselves at a prompt and in a notebook.

Python and Jupyter call these unasked, so they give no warnings. What a fit warned of is in the
notes of its summary.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gceformula._errors import held_warnings
from gceformula._results.render.parts import one_line
from gceformula._results.render.summary import Summary, number
from gceformula._results.statistics.estimates import Estimates

ALPHA = 0.05
MOST_LISTED = 8  # comparisons or coefficients


def notebook_html(summary: Callable[[], Summary]) -> str | None:
    """The summary as HTML. Given None, a notebook shows the ``repr`` instead."""
    try:
        with held_warnings(), np.errstate(all="ignore"):
            return summary().as_html()
    except Exception:  # a call of summary() itself still shows the error
        return None


def results_repr(heading: str, lines: Sequence[str], n_unlisted: int = 0) -> str:
    """A heading, with an indented line for each estimate."""
    more = [f"and {n_unlisted:,} more"] if n_unlisted > 0 else []
    return "<" + "\n  ".join(" ".join(one_line(x).split()) for x in (heading, *lines, *more)) + ">"


def estimate_line(name: str, figures: Sequence[str], has_interval: bool) -> str:
    """``figures`` are the estimate, its standard error and its confidence limits, as text."""
    estimate, _, lower, upper = figures[:4]
    interval = f"{1 - ALPHA:.0%} CI {lower} to {upper}" if has_interval else "no interval"
    return f"{name}: {estimate} ({interval})"


def coefficients_repr(heading: str, estimates: Estimates) -> str:
    with np.errstate(all="ignore"):
        rows = estimates.rows(ALPHA)[:MOST_LISTED]
    lines = [
        estimate_line(name, [number(each) for each in row], not np.isnan(row[2]))
        for name, row in zip(estimates.names, rows, strict=False)
    ]
    return results_repr(heading, lines, len(estimates.names) - MOST_LISTED)

"""A contrast in words, for the summary."""

from __future__ import annotations

import datetime

from gceformula._contrasts.objects import (
    Composite,
    Contrast,
    Custom,
    Diff,
    Part,
    Ratio,
    Repeated,
    Single,
    duration_text,
    shares_of,
)

_HEADS = {
    "win": "in order of priority, ties passing to the next level:",
    "average": "the weighted average of:",
    "pareto": "better on at least one of these, and worse on none:",
}


def describe(contrast: Contrast, has_horizon: bool = False) -> list[str]:
    """Lines that say which direction wins on every outcome, indented by nesting."""
    if isinstance(contrast, Ratio):
        return [f"the ratio of the means of {contrast.outcome}; above 1 means higher when treated"]
    if isinstance(contrast, Diff):
        return [f"the difference in {contrast.outcome}; positive means higher when treated"]
    if isinstance(contrast, Custom):
        return [f"the score {contrast.name}(u, v) on {', '.join(contrast.arguments)}"]
    if isinstance(contrast, Single):
        return [_single(contrast, has_horizon)]
    if isinstance(contrast, Repeated):
        text = f"{', '.join(contrast.times)}: fewer events in the pair's shared follow-up wins"
        return [text + (f", then the later {contrast.tiebreak} event" if contrast.tiebreak else "")]
    assert isinstance(contrast, Composite)
    lines = [_HEADS[contrast.rule]]
    for index, part in enumerate(contrast.parts):
        first, *rest = describe(part, has_horizon)
        mark = f"{index + 1}." if contrast.rule == "win" else "-"
        if contrast.weights:
            mark = f"- ({shares_of(contrast)[index]:.3g})"
        lines += [f"  {mark} {first}", *(f"  {line}" for line in rest)]
    return lines


def _single(single: Single, has_horizon: bool) -> str:
    if single.event is None:
        text = f"{single.outcome}: {'lower' if single.lower else 'higher'} wins"
    else:
        text = f"{single.outcome} to {single.event}: {'shorter' if single.lower else 'longer'} wins"
    if single.threshold:
        margin = single.threshold
        shown = duration_text(margin) if isinstance(margin, datetime.timedelta) else f"{margin:g}"
        text += f", by {'at least' if single.inclusive else 'more than'} {shown}"
    if single.event is not None:
        text += "; up to the horizon" if has_horizon else "; Gehan's rule for censoring"
    if single.ties:
        text += f"; {single.ties:g} of a tie goes to each side"
    return text


def leaves_ties(contrast: Part) -> bool:
    """Whether any share of a tied pair is left for a later level."""
    if isinstance(contrast, Single):
        return contrast.ties < 0.5
    if isinstance(contrast, Repeated):
        return True
    return (all if contrast.rule == "win" else any)(map(leaves_ties, contrast.parts))

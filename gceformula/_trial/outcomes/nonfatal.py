"""A ``Surv()`` after which people are still measured does not excuse a missing outcome.

The dead keep their full weight, and tie on the outcomes that they lack. An admission can be the
last thing that is timed, just as a death is. What tells them apart is the outcomes with no time.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gceformula._contrasts.composites import Composite
from gceformula._contrasts.objects import Contrast
from gceformula._errors import DataError, listing, warn
from gceformula._trial.outcomes.terminal import SELDOM, SUSPICIOUS, Reader, Terminal
from gceformula._typing import Array


def measured_after_events(
    contrast: Contrast,
    terminal: Terminal,
    read: Reader,
    untimed: Collection[str],
    excused: Array,
    censored: Array | None = None,
) -> tuple[Array, list[str]]:
    """By person: whether the event that would excuse them is plainly not terminal. Also notes.

    ``censored`` are those who were lost before the horizon, if there is one.
    """
    time, nonfatal, notes = read(terminal.time).values, np.zeros_like(excused), []
    for event in terminal.events:
        others = replace(terminal, events=tuple(set(terminal.events) - {event}))
        had = excused & (read(event).values == 1) & ~others.ended(read)
        texts = [text for text in untimed if np.isnan(read(text).values[had]).any()]
        values = np.array([read(text).values for text in texts]).reshape(len(texts), len(time))
        lacks, is_first = np.isnan(values).any(axis=0), _outranks(contrast, event, set(texts))
        # Under a horizon, a Surv() that ranks first decides all these pairs but its own ties.
        if not texts or lacks[had].all() or (is_first and censored is not None):
            continue
        has, scores = had & ~lacks, listing(texts, quote=False)
        evidence = f"{has.sum():,} of the {had.sum():,} people with {event} have {scores}"
        # The dead may have a few stray values, one code, or a visit that only the earliest missed.
        early = had & (time < np.fmin.reduce(time[has]))
        by_chance = lacks[had & ~early].mean() ** early.sum() > SUSPICIOUS
        if by_chance and has.sum() > SELDOM * had.sum() and np.ptp(values[:, has], axis=1).any():
            if censored is not None and lacks[censored].any():
                raise DataError(
                    f"{evidence}, so it does not end follow-up. But {terminal.time} stops at it, "
                    "and so does not say who was lost after it. Add Surv(end, death), whose time "
                    "is that of death or of the last contact, even if no one died. If "
                    f"{event} is itself a death, set {scores} to missing for those people."
                )
            nonfatal |= had & ~(early & is_first)
            notes.append(f"{evidence}, so it is not taken as a terminal event.")
        elif not is_first:
            notes.append(
                f"{event} was taken to end follow-up, as death does, so people who had it tie on "
                f"any outcome that they lack. Yet {evidence}. If it is a death, set those values "
                "to missing. If not, add Surv(end, death), even if no one died."
            )
            warn(notes[-1])
    return nonfatal, notes


def _outranks(contrast: Contrast, event: str, texts: set[str]) -> bool:
    """Whether these outcomes are compared only in pairs that the event leaves undecided."""
    if not (isinstance(contrast, Composite) and contrast.is_prioritized):
        return False
    first = next(part for part in contrast.parts if {event, *texts} & set(part.outcomes))
    return texts.isdisjoint(first.outcomes) or _outranks(first, event, texts)

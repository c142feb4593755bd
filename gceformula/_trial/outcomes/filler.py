"""Event times that are not events: filler in unused slots, and gap times.

One time cannot show that it is filler, since events do happen on day 0 and on the last day. The
whole file can: with filler no one is without events, and the same value fills slot after slot.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gceformula._contrasts.objects import Repeated
from gceformula._errors import counted, warn
from gceformula._typing import Array

_FEW = 5  # people, who may show any pattern by chance
_ENOUGH = 20  # people, among whom equal counts of events are no accident
_NEARLY_ALL = 0.9


class Slots(NamedTuple):
    """The recorded times, person by person."""

    times: Array
    owner: Array
    places: Array  # among the person's columns, or in their list

    def where(self, keep: Array) -> Slots:
        return Slots(self.times[keep], self.owner[keep], self.places[keep])

    def counts(self, n_people: int) -> Array:
        return np.bincount(self.owner, minlength=n_people)


def without_filler(slots: Slots, end: Array, repeated: Repeated) -> Slots:
    """Remove plain filler, and warn of that and of any doubt. ``end`` is NaN for the unknown."""
    if not len(slots.times) or np.isnan(end).all():
        return slots
    slots = slots.where(~_filler(slots, end, repeated))
    if _are_carried_forward(slots, end):
        warn(
            f"In {_name(repeated)}, everyone who has a time has as many as anyone else, and the "
            "last is often repeated, as if it had been carried forward into the unused slots. "
            f"Each copy was counted as an event. {_remedy(repeated)}."
        )
    elif _are_gap_times(slots, end):
        remedy = (
            f"data[{list(repeated.times)}].cumsum(axis=1)"
            if len(repeated.times) > 1
            else f"data[{repeated.times[0]!r}].map(np.cumsum)"
        )
        warn(
            f"The times in {_name(repeated)} look like gaps between events: they are out of order, "
            f"and add up to no more than {repeated.end}. They were taken as times from the start "
            f"of follow-up. If they are gaps, replace them by {remedy}. If not, sort each person's "
            "times."
        )
    return slots


def _filler(slots: Slots, end: Array, repeated: Repeated) -> Array:
    """By slot: whether it is to be removed."""
    name, known, counts = _name(repeated), ~np.isnan(end), slots.counts(len(end))
    n_people, full = int(known.sum()), known & (counts == counts.max())
    all_full, none_empty = full.sum() == n_people, counts[known].all()
    remedy, nothing = _remedy(repeated), np.zeros(len(slots.times), dtype=bool)

    values, frequency = np.unique(slots.times, return_counts=True)
    code = values[frequency.argmax()]
    at_end = np.isclose(slots.times, end[slots.owner], rtol=1e-10, atol=0)
    is_end = at_end.sum() >= frequency.max()
    suspect = at_end if is_end else slots.times == code
    what = f"the end of follow-up ({repeated.end})" if is_end else f"the value {code:g}"
    held = slots.where(suspect).counts(len(end))
    n_repeating, n_only = (full & (held > 1)).sum(), (known & (held == counts) & (held > 0)).sum()

    # Everyone's slots are filled up, or everyone's events are followed by their closing time.
    is_padded = all_full and n_repeating >= max(2, 0.1 * n_people)
    is_closed = is_end and none_empty and (held[known] > 0).mean() >= _NEARLY_ALL
    if is_padded or (is_closed and n_only >= _FEW):
        if not is_padded:  # one each, so that a true event on the last day stays
            suspect[suspect] = np.diff(slots.owner[suspect], prepend=-1) != 0
        warn(
            f"Everyone has at least one time in {name}, and {what} recurs in it, so that was taken "
            f"as a placeholder and removed from {counted(int(suspect.sum()), 'slot')}. A true "
            f"event at that time may have been removed too. {remedy}, and every time that remains "
            "will count."
        )
        return suspect
    # Some files fill only the rows of people without events, or only some sites' rows.
    fills_empty = none_empty and n_only >= max(_FEW, 0.1 * n_people)
    is_index_event = not is_end and (held[known] == 1).all()
    if n_repeating >= max(_FEW, 0.25 * full.sum()) or (fills_empty and not is_index_event):
        warn(
            f"{name} holds {what} in {counted(int(suspect.sum()), 'slot')}, in a pattern that "
            f"looks like a placeholder, and each was counted as an event. {remedy}."
        )
    elif all_full and n_people >= _ENOUGH and counts.max() > 1:
        warn(
            f"Everyone has exactly {counts.max()} times in {name}, and each was counted as an "
            f"event. Some may be placeholders. {remedy}."
        )
    return nothing


def _are_carried_forward(slots: Slots, end: Array) -> bool:
    """True events may share a time, but the people who have any do not all have equally many."""
    counts = slots.counts(len(end))
    if counts[~np.isnan(end)].all():
        return False  # _filler() has warned if all the counts are equal
    counts = counts[counts > 0]
    if len(counts) < _ENOUGH or counts.min() < max(2, counts.max()):
        return False
    by_person = slots.times.reshape(len(counts), -1)
    return bool((by_person[:, -1] == by_person[:, -2]).mean() >= 0.25)


def _are_gap_times(slots: Slots, end: Array) -> bool:
    """Gaps fill the slots from the first, come in no order, and fit into the follow-up.

    The sum of k times from the start, if they are spread evenly, fits with a chance of 1 / k!.
    """
    counts, same_person = slots.counts(len(end)), np.diff(slots.owner) == 0
    several = (counts > 1) & ~np.isnan(end)
    falls = same_person & (np.diff(slots.times) < 0)
    if several.sum() < _FEW or falls.sum() < 2 or (slots.times < 0).any():
        return False
    if (slots.places >= counts[slots.owner]).mean() > 1 - _NEARLY_ALL:
        return False  # as with a column for each type of event
    total = np.bincount(slots.owner, slots.times, len(end))
    return bool((total[several] <= end[several] * (1 + 1e-6)).mean() >= 0.95)


def _remedy(repeated: Repeated) -> str:
    return "Set unused slots to NaN" if repeated.in_brackets else "List only true events"


def _name(repeated: Repeated) -> str:
    return f"c({', '.join(repeated.times)})" if repeated.in_brackets else repeated.times[0]

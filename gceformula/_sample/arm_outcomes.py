"""How much each arm's outcomes vary, which decides whether a variance can be estimated from them.

An arm in which nobody has the event adds nothing to any of our variances, however few its people.
So the *events* in each arm are counted. On a ``Surv()`` or a ``Recurrent()`` they are the people
who have one. On any other outcome they are the people above the arm's lowest value, or those below
its highest if they are fewer: for a 0/1 outcome, the fewer of its ones and its zeros.

For one 0/1 outcome, a score interval needs no such variance. It needs each arm's risk, and Kish's
effective size ``(sum u)^2 / sum u^2``, where u is a person's weight in that risk.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gceformula._contrasts.objects import Composite, Diff, Single, recurrences, singles
from gceformula._numerics.grouping import Grouping
from gceformula._sample.sample import ARMS, Sample
from gceformula._typing import Array

FEW_EVENTS = 5  # with rare events, nearly all intervals that missed had fewer in an arm


@dataclass(frozen=True, kw_only=True)
class ArmOutcomes:
    """Of the people whose outcomes were seen. Saved files hold these fields.

    For several sets of strata, each array has a first axis for the set.
    """

    people: Array  # by arm
    events: Array  # by arm
    risks: Array | None = None  # (estimands, arms): of a 1, or under lower() of a 0
    sizes: Array | None = None  # (estimands, arms): Kish's

    def of_set(self, k: int) -> ArmOutcomes:
        return ArmOutcomes(**{name: x[k] for name, x in vars(self).items() if x is not None})

    @property
    def has_constant_arm(self) -> bool:
        return not self.events.all()


def are_few(events: Array, people: Array) -> Array:
    """Not in a mere handful of people whose outcomes all differ."""
    return (events < FEW_EVENTS) & (2 * events <= people) & (people > 2)


def arm_outcomes(sample: Sample, sets: Grouping | None = None) -> ArmOutcomes:
    """In the whole sample, or in each of some sets of its strata."""
    cells = sample.cells
    if sets is None:
        return arm_outcomes(sample, Grouping.whole(cells.strata.size)).of_set(0)
    is_control = np.arange(len(cells.counts)) >= cells.n_treated
    of_cell = Grouping(
        len(ARMS) * sets.codes[cells.strata.codes] + is_control, len(ARMS) * sets.size
    )
    of_row = Grouping(cells.to_rows(of_cell.codes), of_cell.size)
    events, people = (each.reshape(sets.size, -1) for each in count_events(sample, of_row))
    if (is_one := binary_outcome(sample)) is None:
        return ArmOutcomes(people=people, events=events)
    # In its stratum an arm's weights sum to the stratum's own, as they do in the estimate.
    own_total = cells.of_own_arm(*cells.seen_totals)
    scale = cells.stratum_weights[cells.strata.codes] / np.where(own_total > 0, own_total, np.inf)
    u = sample.weights * cells.to_rows(scale)
    by_cell, ones, by_person = (cells.sum_rows(each) for each in (u, u * is_one[:, None], u**2))
    ones, total, by_person, by_cell = (
        of_cell.sum(each).reshape(sets.size, len(ARMS), -1).swapaxes(1, 2)
        for each in (ones, by_cell, by_person, by_cell**2)
    )
    with np.errstate(invalid="ignore"):  # a set may have no pairs
        risks = np.where(np.isclose(ones, total, rtol=1e-12, atol=0), 1.0, ones / total)  # exactly
        # All of one arm against none of the other may be wholly the clusters' doing, and no design
        # effect can be estimated. So each cluster then counts as one person.
        sizes = total**2 / np.where(np.abs(np.diff(risks)) == 1, by_cell, by_person)
    return ArmOutcomes(people=people, events=events, risks=risks, sizes=sizes)


def count_events(sample: Sample, groups: Grouping) -> tuple[Array, Array]:
    """By group of rows: the events, added over the outcomes, and the people who were seen."""
    comparison, contrast = sample.comparison, sample.comparison.contrast
    seen = sample.seen if sample.attrition else slice(None)
    person, groups = sample.person[seen], groups.take(seen)

    def count(is_counted: Array) -> Array:
        return np.bincount(groups.codes[is_counted], minlength=groups.size)

    events, timed = np.zeros(groups.size), set[str]()
    for single in singles(contrast):
        if single.event is not None:
            events += count(comparison.outcomes[single.event][person] > 0)
            timed |= set(single.columns())
    for repeated in recurrences(contrast):
        events += count(comparison.events[repeated.times].counts[person] > 0)
        timed |= set(repeated.columns())
    for name in set(contrast.outcomes) - timed:
        values = comparison.outcomes[name][person]
        lowest, highest = np.full(groups.size, np.inf), np.full(groups.size, -np.inf)
        np.fmin.at(lowest, groups.codes, values)
        np.fmax.at(highest, groups.codes, values)
        above, below = values > groups.expand(lowest), values < groups.expand(highest)
        events += np.minimum(count(above), count(below))
    return events, groups.counts


def binary_outcome(sample: Sample) -> Array | None:
    """By row: whether the outcome is 1, or under lower() whether it is 0. None unless the contrast
    is a plain comparison of one 0/1 outcome, which everyone who was seen has."""
    contrast = sample.comparison.contrast
    part, *others = [each for each in contrast.nodes() if not isinstance(each, Composite)]
    is_plain = isinstance(part, Single) and not (part.event or part.threshold or part.ties)
    if others or not (is_plain or isinstance(part, Diff)):
        return None
    values = sample.comparison.outcomes[part.outcomes[0]][sample.person][sample.seen]
    # Without any event, only its text tells a rate from a risk.
    is_rate = "/" in part.outcomes[0] and sample.sampling is not None and not values.any()
    if is_rate or not ((values == 0) | (values == 1)).all():
        return None
    is_one = np.zeros(len(sample.person), dtype=bool)
    is_one[sample.seen] = values != (isinstance(part, Single) and part.lower)
    return is_one

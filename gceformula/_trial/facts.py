"""What the data step learned about a trial, in plain values that results show and save.

To add a fact, add a field with a default: it is then saved, loaded, and compared by ``pool()``.
If imputations of one trial may rightly differ in it, as in a count of events, write
``field(default=..., metadata=MAY_VARY)``. A field's type may be built from numbers, text, None,
tuples, dicts and other frozen dataclasses. No fact may hold a value for each person.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from gceformula._errors import counted
from gceformula._formula.spec import Design

MAY_VARY = {"may_vary": True}
_MOST_LAYOUTS = 4


@dataclass(frozen=True)
class Scale:
    """The order in which a labelled outcome was read."""

    outcome: str  # as the formula writes it
    levels: tuple[str, ...]  # lowest first
    in_steps: bool  # whether a margin counts positions among the levels
    has_margin: bool = False  # whether any comparison of it has a threshold


@dataclass(frozen=True)
class MissingCount:
    """How many cells of one column were missing, before any row was dropped."""

    column: str
    by_arm: tuple[int, ...]  # treated, control, and no arm


@dataclass(frozen=True)
class EventCount:
    """The analysed people's events in one ``Surv()``, or all of a ``Recurrent()``."""

    event: str  # as the formula writes it
    by_arm: tuple[int, ...]  # treated, control


@dataclass(frozen=True)
class ArmCount:
    """The rows of an arm that ``level=`` left out."""

    label: str
    rows: int


@dataclass(frozen=True)
class BlockLayout:
    """How many blocks have these numbers of treated and control clusters."""

    treated: int
    control: int
    count: int


@dataclass(frozen=True)
class BlockFacts:
    """The blocks that were analysed."""

    column: str
    layouts: tuple[BlockLayout, ...]  # the commonest first

    @property
    def in_words(self) -> str:
        layouts, total = self.layouts, sum(each.count for each in self.layouts)
        if [(each.treated, each.control) for each in layouts] == [(1, 1)]:
            return f"{counted(total, 'pair')} ({self.column})"
        shown = [
            f"{x.count:,} with {x.treated} treated and {x.control} control"
            for x in layouts[:_MOST_LAYOUTS]
        ]
        if others := sum(each.count for each in layouts[_MOST_LAYOUTS:]):
            shown.append(counted(others, "other"))
        return f"{counted(total, 'block')} ({self.column}): {'; '.join(shown)}"


@dataclass(frozen=True)
class StrataFacts:
    """The strata that were analysed, and how they were pooled."""

    column: str
    count: int
    pooling: str
    serve_as_blocks: bool  # in the variance and the permutations

    @property
    def in_words(self) -> str:
        return f"{self.count:,} strata of {self.column}"


@dataclass(frozen=True, kw_only=True)
class PeriodFacts:
    """The design that the periods show, and which of them were compared."""

    column: str
    design: str  # in words, such as "stepped wedge"
    n_periods: int
    compared: tuple[str, ...]
    baseline: tuple[str, ...]
    pooling: str
    other_rows: int  # which the design gives no comparison
    cluster_periods: tuple[int, ...]  # analysed: treated, control
    clusters_in_both_arms: int
    people: tuple[int, ...] | None  # with id(): treated, control, and in all
    changes_arm: bool  # whether any cluster does so between the compared periods
    may_hide_a_baseline: bool  # a parallel trial in which no baseline was declared or ruled out
    exposures: tuple[int, ...]  # the treated rows' recorded periods on treatment, if in order
    by_exposure: bool  # whether the rows were chosen for fit_by_exposure()

    @property
    def in_words(self) -> str:
        return f"{self.design}, with {counted(self.n_periods, 'period')} of {self.column}"


@dataclass(frozen=True)
class Attrition:
    """By arm: how many people the weights rest on. None for weights that were not used."""

    complete: tuple[int, ...] | None  # followed to the horizon or to the terminal event
    seen: tuple[tuple[int, int], ...] | None  # out of those who could have had every outcome
    largest_weight: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Facts:
    """A trial's design and counts, and what became of its rows."""

    covariates: tuple[str, ...]  # the formula's terms, sorted
    cluster_terms: bool
    arm: str  # the column
    arms: tuple[str, ...]  # the labels of the treated and the control arm
    cluster: str | None  # the column or columns; None if each row is its own cluster
    size: str | None  # the column in size()
    prob: float | None  # the probability of treatment, if the formula gives it
    # Analysed: treated, control. With periods, a cluster may be in both, and the people are rows.
    clusters: tuple[int, ...]
    people: tuple[int, ...]
    # subset= may pick each imputation out of stacked data, of which any part may have been kept.
    outside_subset: int = field(metadata=MAY_VARY)
    missing_policy: str  # the value of missing=
    missing: tuple[MissingCount, ...]  # only the columns that have gaps
    dropped: tuple[int, ...]  # rows: treated, control, and no arm
    scales: tuple[Scale, ...]  # only the outcomes that have labels
    notes: tuple[str, ...] = field(metadata=MAY_VARY)  # sentences for the summary
    events: tuple[EventCount, ...] = field(default=(), metadata=MAY_VARY)
    blocks: BlockFacts | None = None
    strata: StrataFacts | None = None
    weights: str | None = None  # the column in weights()
    left_out: tuple[int, ...] = (0, 0)  # rows with a weight of 0, or no other arm in their group
    horizon: str | None = None
    censoring: tuple[str, ...] = ()  # the terms of the censoring model
    response: tuple[str, ...] = ()  # and of the response model
    attrition: Attrition | None = field(default=None, metadata=MAY_VARY)
    other_arms: tuple[ArmCount, ...] = ()
    other_terms: tuple[tuple[str, str], ...] = ()  # see terms_without_a_field()
    period: PeriodFacts | None = None

    @property
    def n_clusters(self) -> int:
        return sum(self.clusters) - (self.period.clusters_in_both_arms if self.period else 0)

    @property
    def cluster_arms(self) -> list[str]:
        """By cluster, in the order of the labels: its arm, or "both"."""
        both = sum(self.clusters) - self.n_clusters
        treated, control = (count - both for count in self.clusters)
        return [self.arms[0]] * treated + ["both"] * both + [self.arms[-1]] * control

    own_clusters: tuple[int, ...] = (0, 0)  # by arm: those of ``clusters`` that have no label

    @property
    def labels_people(self) -> bool:
        """Whether values by cluster would be values by person, which no file may hold."""
        return self.cluster is None or any(self.own_clusters)

    @property
    def is_partially_nested(self) -> bool:
        """Whether just one arm has groups, which suggests that people were randomized singly."""
        by_arm = zip(self.own_clusters, self.clusters, strict=True)
        return sum(0 < alone == total for alone, total in by_arm) == 1

    def of_term(self, word: str) -> Any:
        """What is kept of a design term: the field named for it, or else its column. Or None."""
        return getattr(self, word) if _has_field(word) else dict(self.other_terms).get(word)


def terms_without_a_field(design: Design) -> tuple[tuple[str, str], ...]:
    """The word and the column of each term that the summary shows, and that needs no more."""
    shown = (call for call in design.calls if call.term.summary and not _has_field(call.word))
    return tuple((call.word, ":".join(call.names)) for call in shown)


def _has_field(word: str) -> bool:
    return word in Facts.__dataclass_fields__

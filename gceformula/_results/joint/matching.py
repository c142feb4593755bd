"""Which clusters several fits share, and the signs that their labels do not match."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, listing, warn
from gceformula._numerics.grouping import Grouping
from gceformula._results.effects.record import Clusters, Record
from gceformula._trial.read.columns import as_number, label_key, tidy
from gceformula._typing import Array

FROM_ONE_FRAME = (
    "Fit each from the whole frame, choosing its rows with subset=, or identify the people with "
    "id()."
)


@dataclass(frozen=True)
class Matched:
    """A fit whose clusters have codes that mean the same in every fit."""

    name: Any
    record: Record
    clusters: Clusters
    codes: Array  # by cluster of this fit

    @property
    def in_whole_block(self) -> Array:
        """By cluster: whether the fit's jackknife deletes its block as a whole."""
        if self.clusters.unit is None:
            return np.zeros(len(self.codes), dtype=bool)
        units = Grouping(self.clusters.unit.astype(np.intp))
        return units.counts[units.codes] > 1


def match(
    names: Sequence[Any], records: Sequence[Record], people: Sequence[pd.Index] | None = None
) -> list[Matched]:
    """Match by label. Without cluster(), ``people`` may give better labels than the index."""
    _check_columns(names, records)
    clusters = [_clusters(name, record) for name, record in zip(names, records, strict=True)]
    if people is None:
        _check_labels_of_people(names, records)
    labels = people or [each.labels for each in clusters]
    fits = [Matched(*each) for each in zip(names, records, clusters, _codes(labels), strict=True)]
    for fit, own in zip(fits, labels, strict=True):
        if (repeated := pd.Index(fit.codes).duplicated()).any():
            raise DataError(
                f"Without cluster(), people are matched by the data's index, and that of "
                f"{fit.name!r} repeats {listing(own[repeated].unique())}. {FROM_ONE_FRAME}"
            )
    for one, other in itertools.combinations(fits, 2):
        mine, theirs = shared(one, other)
        _check_arms(one, other, mine, theirs)
        _check_blocks(one, other, mine, theirs)
    return fits


def shared(one: Matched, other: Matched) -> tuple[Array, Array]:
    """The positions in each fit of the clusters that both have."""
    place = np.full(max(one.codes.max(), other.codes.max()) + 1, -1)
    place[other.codes] = np.arange(len(other.codes))
    mine = np.flatnonzero(place[one.codes] >= 0)
    return mine, place[one.codes[mine]]


def _clusters(name: Any, record: Record) -> Clusters:
    if record.clusters is None:
        raise DataError(
            f"{name!r} was saved without cluster(), or with people who are their own clusters, so "
            "its file holds no values by person from which to find correlations. Fit it again, and "
            "save the joint results instead."
        )
    return record.clusters


def _check_columns(names: Sequence[Any], records: Sequence[Record]) -> None:
    columns = [record.facts.cluster for record in records]
    terms = ["no cluster()" if each is None else f"cluster({each})" for each in columns]
    for name, term in zip(names, terms, strict=True):
        if term != terms[0]:
            raise DataError(
                f"The clusters cannot be matched: {names[0]!r} has {terms[0]} and {name!r} has "
                f"{term}. Give every fit the same cluster(), the unit that was randomized."
            )


def _check_labels_of_people(names: Sequence[Any], records: Sequence[Record]) -> None:
    """Without cluster(), a fit with periods labels people by id(), and any other by the index."""
    has_periods = [record.facts.period is not None for record in records]
    if records[0].facts.cluster is None and len(set(has_periods)) > 1:
        raise DataError(
            f"The people cannot be matched: {names[has_periods.index(True)]!r} has period() and "
            f"knows them by id(), but {names[has_periods.index(False)]!r} knows them only by the "
            "data's index. Give every fit the same id(), with no missing values. If the fits are "
            "pooled, name that column in cluster() in every fit."
        )


def _codes(labels: Sequence[pd.Index]) -> list[Array]:
    """Files and subsets change a label's type and spelling, so 7, 7.0 and "7" are one cluster."""
    if all(each.dtype == labels[0].dtype and each.dtype.kind in "iuf" for each in labels):
        return _numbered([each.to_numpy() for each in labels])
    # "007" is the number 7 only if another fit read the column as numbers.
    has_numbers = any(each.inferred_type in ("integer", "floating") for each in labels)

    def loose(label: Any) -> str:
        number = as_number(label) if has_numbers and isinstance(label, str) else None
        return label_key(label if number is None or abs(number) >= 2**53 else number)

    keys = [[loose(label) for label in each.tolist()] for each in labels]
    if any(len(set(own)) < each.nunique() for own, each in zip(keys, labels, strict=True)):
        keys = [[str(tidy(label)) for label in each.tolist()] for each in labels]
    return _numbered([np.array(own, dtype=object) for own in keys])


def _numbered(keys: Sequence[Array]) -> list[Array]:
    codes = pd.Series(np.concatenate(keys)).factorize(use_na_sentinel=False)[0]
    return np.split(codes, np.cumsum([len(each) for each in keys])[:-1])


def _arm_key(label: str) -> Any:
    return label_key(label) if as_number(label) is None else as_number(label)


def _check_arms(one: Matched, other: Matched, mine: Array, theirs: Array) -> None:
    """A cluster may be treated in one fit and a control in another, but it has one label.

    Different columns are the factors of a factorial trial, or recodings, and say nothing. Nor do
    the arms of clusters that change arm, within a fit or between two fits' periods.
    """
    first, second = one.record.facts, other.record.facts
    may_move = any(f.period and (f.period.changes_arm or f.other_arms) for f in (first, second))
    if first.arm != second.arm or may_move:
        return
    if (
        first.period
        and second.period
        and {*first.period.compared}.isdisjoint(second.period.compared)
    ):
        return
    agree = np.array([[_arm_key(a) == _arm_key(b) for b in second.arms] for a in first.arms])
    arm, other_arm = 1 * (mine >= first.clusters[0]), 1 * (theirs >= second.clusters[0])
    if len(wrong := np.flatnonzero(~agree[arm, other_arm])):
        noun, remedy = "row", f"An index that was reset does not identify people. {FROM_ONE_FRAME}"
        if first.cluster is not None:
            noun = "cluster"
            remedy = (
                "If clusters changed arm over time, give every fit the same period(). "
                "If clusters are numbered within each arm or subgroup, cross the columns in every "
                f"fit, as in cluster({first.arm}:{first.cluster})."
            )
        at, labels = wrong[0], one.clusters.labels[mine[wrong]]
        raise DataError(
            f"The fits cannot be matched: the {noun} {listing(labels[:1])} is in the arm "
            f"{first.arms[arm[at]]!r} in {one.name!r}, and in {second.arms[other_arm[at]]!r} in "
            f"{other.name!r} ({len(wrong):,} of {len(mine):,} shared labels disagree). {remedy} If "
            f"you recoded {first.arm!r} for one fit, give that column another name."
        )


def warn_of_strangers(fits: Sequence[Matched]) -> None:
    """A fit that shares no label with any other may have had its clusters renamed."""
    for one in fits:
        others = [other for other in fits if other is not one]
        if any(len(shared(one, other)[0]) for other in others):
            continue
        for other in others:
            theirs = {_arm_key(arm) for arm in other.record.facts.arms}
            common = [arm for arm in one.record.facts.arms if _arm_key(arm) in theirs]
            # Subgroups rightly share none, but they have the same arms and the same contrast.
            alike = len(common) == 2 and one.record.text.contrast == other.record.text.contrast
            if common and not alike:
                warn(
                    f"{one.name!r} and {other.name!r} both have the arm {common[0]!r} but share no "
                    "label, so they are taken as independent. If they share that arm, keep the "
                    "same labels in both."
                )
                return


def _check_blocks(one: Matched, other: Matched, mine: Array, theirs: Array) -> None:
    """A trial was randomized in one way, so both fits must group their shared clusters alike."""
    if len(mine) == 0 or (one.clusters.block is None and other.clusters.block is None):
        return
    first, second = (
        Grouping.whole(len(own))
        if fit.clusters.block is None
        else Grouping.by_first_appearance(fit.clusters.block[own])
        for fit, own in ((one, mine), (other, theirs))
    )
    if np.array_equal(first.codes, second.codes):
        return
    facts = one.record.facts, other.record.facts
    # Strata of clusters claim nothing about the randomization. They may differ, unless one fit
    # deletes whole strata that cut across the other's.
    have_codes = one.clusters.block is not None and other.clusters.block is not None
    deletes_whole = one.in_whole_block.any() or other.in_whole_block.any()
    if any(each.blocks for each in facts) or (have_codes and deletes_whole):
        terms = [
            f"blocks({each.blocks.column})"
            if each.blocks
            else f"strata({each.strata.column})"
            if each.strata
            else "no blocks()"
            for each in facts
        ]
        raise DataError(
            f"{one.name!r} has {terms[0]} and {other.name!r} has {terms[1]}, which group their "
            "shared clusters differently. Give every fit the blocks() of the randomization."
        )

"""The models of censoring and response: their data, their checks and their figures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gceformula._contrasts.ranks import dense_ranks
from gceformula._errors import DataError, counted, warn
from gceformula._numerics.grouping import Grouping
from gceformula._sample.attrition import effective_size
from gceformula._sample.censoring import Censoring
from gceformula._sample.response import Response
from gceformula._sample.sample import Sample
from gceformula._trial.design.groups import Labelled
from gceformula._trial.facts import Attrition
from gceformula._trial.missing import Selection
from gceformula._trial.outcomes.follow_up import Observations, check_reach
from gceformula._trial.recipe import Recipe
from gceformula._typing import Array

_LEAST_EFFECTIVE = 0.25  # of an arm's people
_PLENTY = 100  # people, however many they stand for
_LARGEST_SHARE = 0.1  # of an arm's weight, for a person who stands for several
_NO_CHANCE = 1e-4
_LEAST_TOTAL = 0.9
_NEGLIGIBLE = 0.01  # of an arm's people: enough for a note in the summary, but no warning
_FEWER_STRATA = " Or merge strata, since each needs a censoring curve of its own in each arm."


@dataclass(frozen=True)
class Weighted:
    """A sample with its models of attrition, and what to say of them."""

    sample: Sample
    attrition: Attrition | None
    notes: list[str]


def with_attrition(
    sample: Sample,
    recipe: Recipe,
    selection: Selection,
    rows: Array,
    whole: Observations,
    *,
    censoring: Array | None,
    response: Array,
    arms: list[str],
    sets: Mapping[str, Labelled],
) -> Weighted:
    """``rows`` are the people's places in the selection. The models' terms are by person.

    Weights are normalized within each stratum and period, which ``sets`` names. So each of those
    has its own censoring curve, and its own intercept in the response model.
    """
    if recipe.horizon is None and recipe.missing != "weight":
        return Weighted(sample, None, [])
    models: list[Censoring | Response] = []
    complete = eligible = None
    stratum = np.zeros(len(rows), dtype=np.intp)
    if sample.strata is not None:
        stratum[sample.person] = sample.strata.rows.codes
    if recipe.horizon is not None:
        terminal, complete = selection.follow_up.terminal, selection.follow_up.complete[rows]
        assert terminal is not None
        curves = _curves(sample, arms, sets, stratum)
        remedy = _FEWER_STRATA if "strata" in sets else ""
        check_reach(recipe.horizon, whole.outcomes[terminal.time], complete, curves, remedy)
        end = dense_ranks(sample.comparison.outcomes[terminal.time])[0]
        terms = np.zeros((len(end), 0)) if censoring is None else censoring
        models.append(Censoring(end, complete, terms, stratum))
    if recipe.missing == "weight":
        eligible = ~selection.follow_up.excused[rows]
        if (nonfatal := selection.follow_up.nonfatal[rows]).any():
            response = np.column_stack([nonfatal, response])
        models.append(Response(eligible, selection.responded[rows], response, stratum))
    # Where no one was lost every weight is 1, and the fit is exactly the unweighted one.
    sample = replace(sample, attrition=tuple(model for model in models if not model.seen.all()))
    _check_seen(sample, arms)
    return Weighted(
        sample, _facts(sample, complete, eligible), _warn_of_uneven_weights(sample, arms)
    )


def _curves(
    sample: Sample, arms: list[str], sets: Mapping[str, Labelled], stratum: Array
) -> dict[str, Array]:
    """The people of each censoring curve, by its name: those of an arm in one stratum."""
    curves, nouns = {}, {"period": "period", "strata": "stratum"}
    for arm, rows in zip(arms, sample.arms, strict=True):
        people = sample.person[rows]
        strata = Grouping(stratum[people])
        for k, own in enumerate(np.split(people[strata.order], np.cumsum(strata.counts)[:-1])):
            where = (f" in {nouns[term]} {s.labels[s.codes[k]]}" for term, s in sets.items())
            curves[f"the arm {arm!r}{''.join(where)}"] = own
    return curves


def _check_seen(sample: Sample, arms: list[str]) -> None:
    has_seen = sample.by_cluster(sample.seen.astype(np.intp)) > 0
    for own, label in zip(np.split(has_seen, [sample.n_treated]), arms, strict=False):
        if own.sum() < 2:
            raise DataError(
                f"The arm {label!r} has {counted(int(own.sum()), 'cluster')} with someone whose "
                "outcomes were all observed. A variance needs at least two. Leave out the outcomes "
                "with the most missing values, or use an earlier horizon."
            )


def _warn_of_uneven_weights(sample: Sample, arms: list[str]) -> list[str]:
    notes = []
    for rows, label in zip(sample.arms, arms, strict=True):
        weights = sample.attrition_weights[rows]
        effective, largest = effective_size(weights), weights.max()
        is_heavy = largest > 3 and largest > _LARGEST_SHARE * weights.sum()
        if is_heavy or effective < min(_LEAST_EFFECTIVE * len(weights), _PLENTY):
            notes.append(
                f"The inverse probability weights are very uneven in the arm {label!r}: its "
                f"{len(weights):,} people have an effective sample size of about {effective:,.0f}, "
                f"and the largest weight is {largest:.3g}. The estimate and its interval may be "
                "unreliable. Use an earlier horizon, or fewer terms in censoring= or response=."
            )
            warn(notes[-1])
        fits = (fit for own, fit in sample.attrition_fits if own == rows)
        hopeless = int(np.any([fit.chance < _NO_CHANCE for fit in fits], axis=0).sum())
        # The weights add up to about the arm's people, unless some have no one like them.
        if weights.sum() < _LEAST_TOTAL * len(weights):
            hopeless = max(hopeless, round(len(weights) - weights.sum()))
        if hopeless:
            notes.append(
                f"In the arm {label!r}, {hopeless:,} of the people had almost no chance of being "
                "observed, given their covariates, so the inverse probability weights cannot "
                "represent them. In censoring= or response=, merge rare levels, or leave out a "
                "term that is missing for those people."
            )
            if hopeless > _NEGLIGIBLE * len(weights):
                warn(notes[-1])
    return notes


def _facts(sample: Sample, complete: Array | None, eligible: Array | None) -> Attrition:
    """``complete`` and ``eligible`` are by person, and None where their weights are not used."""
    arms = [sample.person[rows] for rows in sample.arms]
    seen = None
    if eligible is not None:
        both = zip(sample.arms, arms, strict=True)
        own = [sample.seen[rows][eligible[people]] for rows, people in both]
        seen = tuple((int(each.sum()), len(each)) for each in own)
    return Attrition(
        None if complete is None else tuple(int(complete[people].sum()) for people in arms),
        seen,
        tuple(float(sample.attrition_weights[rows].max()) for rows in sample.arms),
    )

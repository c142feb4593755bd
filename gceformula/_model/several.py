"""Fit several comparisons of one model: its arms, its subgroups, or both."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gceformula._errors import DataError, GCEError, held_warnings, listing, warn
from gceformula._limits import check_comparisons
from gceformula._results.effects.results import GCEResults
from gceformula._results.joint.joining import join
from gceformula._results.joint.record import Factor, Label, Origin, Unfitted, as_label
from gceformula._results.joint.results import JointResults
from gceformula._trial.build import build_trial
from gceformula._trial.design.levels import comparisons_of
from gceformula._trial.periods.exposure import read_exposures
from gceformula._trial.periods.order import order_unknown
from gceformula._trial.read.table import Table
from gceformula._trial.recipe import Recipe
from gceformula._trial.subgroups import named_factors, read_subgroups, with_baseline_rows
from gceformula._trial.trial import Trial
from gceformula._typing import Array

Fit = Callable[[Trial], GCEResults]
Analysed = TypeVar("Analysed")

_NOT_ANALYSED = "None of its rows is analysed in this comparison."


def build_arms(recipe: Recipe) -> dict[Label, Trial]:
    """A trial for each level, against the control."""
    designs = comparisons_of(Table(recipe.frame, recipe.rows), recipe.spec.design)
    check_comparisons(len(designs), "arms in level=", "Compare fewer at a time.")
    trials, warned = {}, {}
    for level, design in designs.items():
        label, spec = as_label(level), replace(recipe.spec, design=design)
        with held_warnings() as warned[label]:
            try:
                trials[label] = build_trial(replace(recipe, spec=spec))
            except DataError as error:
                raise DataError(f"Comparing {label!r} with {design.ref!r}: {error}") from error
    _pass_on(warned)
    return trials


def fit_arms(trials: Mapping[Label, Trial], formula: str, fit: Fit) -> JointResults:
    origin = Origin(relation="arms", formula=formula)
    return join(fit_labelled(trials, fit), origin, positions(list(trials.values())))


def fit_labelled(
    analyses: Mapping[Label, Analysed], fit: Callable[[Analysed], GCEResults]
) -> dict[Label, GCEResults]:
    """Fit each, with its label in any error or warning."""
    fits, warned = {}, {}
    for label, analysis in analyses.items():
        with held_warnings() as warned[label]:
            try:
                fits[label] = fit(analysis)
            except DataError as error:
                raise DataError(f"Fitting {label!r}: {error}") from error
    _pass_on(warned)
    return fits


def fit_subgroups(
    wholes: Sequence[Trial], formula: str, by: Any, namespace: Mapping[str, Any], fit: Fit
) -> JointResults:
    """``wholes`` has a trial for each level. A subgroup that fails does not stop the others."""
    texts, is_single = named_factors(by), isinstance(by, str)
    with held_warnings() as notes:
        subgroups = {
            name: read_subgroups(wholes[0].recipe, text, namespace) for name, text in texts.items()
        }
    n_subgroups = sum(len(np.unique(codes[codes >= 0])) for codes, _ in subgroups.values())
    check_comparisons(n_subgroups * len(wholes), "subgroups over all the arms", "Use fewer.")
    analysed = analysed_rows(wholes)
    fits: dict[Label, GCEResults] = {}
    trials, unfitted, warned, factors, left_out = [], [], {}, [], []
    for name, (codes, labels) in subgroups.items():
        levels = []
        for whole, code in itertools.product(wholes, np.unique(codes[codes >= 0])):
            level = as_label(labels[code])
            level = f"{whole.facts.arms[0]}, {level}" if len(wholes) > 1 else level
            label = level if is_single else f"{name}, {level}"
            if label in fits:
                raise GCEError(f"Two subgroups have the name {label!r}. Rename one of them.")
            try:
                trial, news = _subgroup(whole, np.flatnonzero(codes == code))
                with held_warnings() as held:
                    fits[label] = fit(trial)
            except (GCEError, np.linalg.LinAlgError) as error:
                unfitted.append(Unfitted(label, str(error)))
            else:
                trials.append(trial)
                levels.append(str(level))
                warned[label] = [*news, *held]
        if not levels:
            own = unfitted[-len(wholes) * len(np.unique(codes[codes >= 0])) :]
            first = min(own, key=lambda each: each.reason == _NOT_ANALYSED)
            raise DataError(
                f"No subgroup of {texts[name]} can be fitted. For {first.label!r}: {first.reason}"
            )
        if (unlabelled := codes[analysed] < 0).any():
            lost = Table(wholes[0].table.frame, analysed).rows_in_words(unlabelled)
            left_out.append(f"Left out {lost} with no value of {texts[name]}.")
        factors.append(
            Factor(
                name=name,
                by=texts[name],
                positions=tuple(range(len(fits) - len(levels), len(fits))),
                levels=tuple(levels),
                unlabelled=int(unlabelled.sum()),
            )
        )

    notes += [note for whole in wholes for note in _doubt_of_sizes(whole, trials)]
    origin = Origin(
        relation="subgroups",
        formula=formula,
        by=by if is_single else None,
        outside_subset=wholes[0].facts.outside_subset,
        unfitted=tuple(unfitted),
        unlabelled=factors[0].unlabelled if is_single else 0,
        factors=() if is_single else tuple(factors),
        notes=tuple(dict.fromkeys(notes)),
    )
    for note in (*origin.notes, *left_out):
        warn(note)
    for each in unfitted:
        warn(origin.not_fitted(each))
    _pass_on(warned)
    return join(fits, origin, positions(trials), _overall(wholes, fit))


def fit_exposures(wholes: Sequence[Trial], formula: str, fit: Fit) -> JointResults:
    """A fit for each number of periods on treatment. One that fails does not stop the others."""
    fits: dict[Label, GCEResults] = {}
    warned: dict[Label, list[str]] = {}
    unfitted, doubts = [], []
    for whole in wholes:
        if (periods := whole.facts.period) is None:
            raise GCEError(
                "fit_by_exposure() needs a trial with periods. Add period() after the bar."
            )
        if not periods.exposures:
            raise DataError(order_unknown("The time of exposure", periods.column, periods.compared))
        with held_warnings() as held:
            by_row = read_exposures(whole)
        doubts += held
        exposures = np.setdiff1d(by_row[whole.table.rows], [0]).tolist()
        if not exposures:
            raise DataError(" ".join(["No treated row has a known time of exposure.", *held]))
        check_comparisons(len(exposures) * len(wholes), "exposures", "Use longer periods.")
        for exposure in exposures:
            label = f"{whole.facts.arms[0]}, {exposure}" if len(wholes) > 1 else exposure
            try:
                trial, news = _rebuilt(whole, exposed=by_row == exposure)
                with held_warnings() as held:
                    fits[label] = fit(trial)
                warned[label] = [*news, *held]
            except (GCEError, np.linalg.LinAlgError) as error:
                unfitted.append(Unfitted(label, str(error)))
    if not fits:
        raise DataError(
            f"No exposure can be fitted. For {unfitted[0].label!r}: {unfitted[0].reason}"
        )
    note = (
        "Each comparison is labelled by the number of periods since a cluster began treatment, and "
        "compares those cluster-periods with the controls of the same periods."
    )
    notes = (note, *dict.fromkeys(doubts))
    origin = Origin(relation="exposures", formula=formula, unfitted=tuple(unfitted), notes=notes)
    for doubt in notes[1:]:
        warn(doubt)
    for each in unfitted:
        warn(origin.not_fitted(each))
    _pass_on(warned)
    return join(fits, origin, None, _overall(wholes, fit))


def _overall(wholes: Sequence[Trial], fit: Fit) -> list[GCEResults]:
    """The fits of everyone. Each keeps its warnings as notes, for whatever comes to show it."""
    try:
        with held_warnings():
            return [fit(whole) for whole in wholes]
    except (GCEError, np.linalg.LinAlgError):
        return []


def _subgroup(whole: Trial, rows: Array) -> tuple[Trial, list[str]]:
    if not np.isin(rows, whole.table.rows).any():
        raise DataError(_NOT_ANALYSED)
    return _rebuilt(whole, subgroup=with_baseline_rows(whole, rows))


def _rebuilt(whole: Trial, **changes: Any) -> tuple[Trial, list[str]]:
    """A trial of some of its rows, and the warnings that the whole trial did not call for."""
    # A subgroup may hold too few rows to show which arm is the control, or spell it otherwise.
    recipe, design = whole.recipe, whole.recipe.spec.design
    if design.ref is None:
        design = design.with_options("treat", ref=whole.facts.arms[1])
        recipe = replace(recipe, spec=replace(recipe.spec, design=design))
    with held_warnings() as held:
        trial = build_trial(replace(recipe, **changes))
    news = tuple(set(trial.facts.notes) - set(whole.facts.notes))
    return trial, [message for message in held if message.startswith(news)]


def _doubt_of_sizes(whole: Trial, parts: Sequence[Trial]) -> list[str]:
    """size() holds for a whole cluster, so it is right only for subgroups of clusters."""
    if whole.facts.size is None:
        return []
    counts = _people_by_cluster(whole)
    if not any((counts.reindex(own.index) > own).any() for own in map(_people_by_cluster, parts)):
        return []
    return [
        f"size({whole.facts.size}) counts whole clusters, so the ip effects weight a cluster by "
        "all its people, and not by those in the subgroup. To count only those, replace size() by "
        "weights(w), where w is the cluster's size divided by its number of rows."
    ]


def _people_by_cluster(trial: Trial) -> pd.Series:
    return pd.Series(np.bincount(trial.sample.cluster, trial.sample.counts), trial.labels)


def analysed_rows(trials: Sequence[Trial]) -> Array:
    """The position in their one frame of each person whom any of the trials analyses."""
    if len(trials) == 1:
        return trials[0].table.rows
    people = np.unique(np.concatenate([trial.table.people for trial in trials]))
    return np.sort(people % len(trials[0].table.frame))


def positions(trials: Sequence[Trial]) -> list[pd.Index] | None:
    """Without cluster(): where each fit's people stand in their one frame, whatever its index."""
    if trials[0].facts.cluster is not None or trials[0].facts.period:
        return None
    return [pd.Index(trial.table.people[trial.sample.person]) for trial in trials]


def _pass_on(warned: Mapping[Label, list[str]]) -> None:
    """Give each warning once, naming the comparisons unless it holds for all."""
    for message in dict.fromkeys(each for own in warned.values() for each in own):
        labels = [label for label, own in warned.items() if message in own]
        is_general = 1 < len(labels) == len(warned)
        warn(message if is_general else f"In {listing(labels)}: {message}")

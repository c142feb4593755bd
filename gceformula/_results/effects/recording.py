"""Reduce an analysis to records. No other module of the results reads an ``Analysis``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gceformula._errors import GCEError, held_warnings
from gceformula._estimation.analysis import Analysis
from gceformula._estimation.covariance import COVARIANCES
from gceformula._estimation.lost import assumed_outcomes, possible_outcomes
from gceformula._estimation.means import means_of_difference
from gceformula._estimation.methods import CrossFitted, ModelRobust
from gceformula._estimation.pair_counts import count_pairs
from gceformula._estimation.undecided import undecided_shares
from gceformula._numerics.grouping import Grouping
from gceformula._results.effects.measures import KINDS, LAMBDAS, without_rounding
from gceformula._results.effects.record import (
    ByStratum,
    Clusters,
    FitSettings,
    Learning,
    Levels,
    Lost,
    ModelText,
    Record,
    Undecided,
    WorkingFit,
)
from gceformula._results.statistics.estimates import Estimates
from gceformula._sample.arm_outcomes import arm_outcomes
from gceformula._trial.totals import outcome_totals
from gceformula._trial.trial import Trial
from gceformula._typing import Array
from gceformula._working.learning.superlearner import CANDIDATES


def make_record(
    trial: Trial, formula: str, analysis: Analysis, cov_type: str, use_t: bool | None, interval: str
) -> Record:
    options, contrast = analysis.options, trial.sample.comparison.contrast
    kind, lost = contrast.kind, _lost(trial, analysis, cov_type)
    lambdas = lambdas_of(trial, analysis, cov_type, use_t, lost)
    robust = [each for each in analysis.flat if isinstance(each, ModelRobust)]
    crossed = [each for each in analysis.flat if isinstance(each, CrossFitted)]
    fold = _folds(crossed[:: options.n_repeats], analysis.n_clusters) if crossed else None
    fit = FitSettings(
        method=options.method,
        cov_type=cov_type,
        df=float(lambdas.df),
        use_t=lambdas.use_t,
        seed=options.seed,
        subsamples=options.subsamples,
        n_bootstrap=options.n_bootstrap,
        working_model=options.working_model,
        link=robust[0].working.link_name if robust else None,
        strategy=options.strategy,
        n_folds=None if fold is None else len(np.unique(fold)),
        n_repeats=options.n_repeats,
        max_pairs=options.max_pairs,
        learner=_learner_name(options.learner),
        interval=interval,
    )
    return Record(
        kind=kind,
        lambdas=lambdas.values,
        cov=lambdas.cov,
        variance_parts=lambdas.parts,
        text=model_text(trial, formula),
        facts=trial.facts,
        fit=fit,
        levels=_levels(trial, analysis),
        clusters=_clusters(trial, analysis, fold),
        working_models=_working_models(robust, trial.covariates.terms) if robust else (),
        learned=_learned(crossed, options.learner is None) if crossed else None,
        strata=_by_stratum(trial, analysis, cov_type, "strata"),
        periods=_by_stratum(trial, analysis, cov_type, "period"),
        means=means_of_difference(analysis) if kind == "diff" else None,
        undecided=_undecided(trial),
        totals=outcome_totals(trial),
        arms=arm_outcomes(trial.sample),
        lost=lost,
    )


def lambdas_of(
    trial: Trial, analysis: Analysis, cov_type: str, use_t: bool | None, lost: Lost | None = None
) -> Estimates:
    """All that inference needs, and so all that a study's runs need.

    The covariance in ``lost`` holds that of the lambdas, whose replicates are not made again.
    """
    comparison, n = trial.sample.comparison, len(LAMBDAS)
    cov = analysis.covariance(cov_type) if lost is None else lost.cov[:n, :n]
    kind = comparison.contrast.kind
    lambdas, cov = without_rounding(kind, analysis.lambdas, cov, comparison.score_size)
    use_t = COVARIANCES[cov_type].use_t if use_t is None else bool(use_t)
    df, parts = analysis.degrees_of_freedom(cov_type), analysis.variance_parts(cov_type)
    return Estimates(tuple(LAMBDAS), lambdas, cov, df, use_t, parts=parts)


def _lost(trial: Trial, analysis: Analysis, cov_type: str) -> Lost | None:
    if (
        trial.facts.attrition is None
        or KINDS[trial.sample.comparison.contrast.kind].by_arm_mean is None
    ):
        return None
    return Lost(
        shares=np.mean([repeats[0].shares.values for repeats in analysis.with_lost_shares], axis=0),
        assumed=assumed_outcomes([repeats[0] for repeats in analysis.estimates]),
        possible=possible_outcomes(trial.sample),
        cov=analysis.covariance(cov_type, with_lost=True),
        variance_parts=analysis.variance_parts(cov_type, with_lost=True),
    )


def _clusters(trial: Trial, analysis: Analysis, fold: Array | None) -> Clusters:
    sample = trial.sample
    by_label = Grouping(sample.cluster)  # which joins a cluster's periods
    sizes, influence = by_label.sum(sample.sizes), analysis.influence()
    try:  # The jackknife has these already. No other covariance should fail for want of them.
        with held_warnings():
            deletions = analysis.deletion_changes()
    except GCEError:
        deletions = None
    clusters = Clusters(
        labels=trial.labels, sizes=sizes, influence=influence, fold=fold, deletions=deletions
    )
    if sample.blocks is None:
        return clusters
    return replace(
        clusters,
        unit=by_label.pick(sample.units.clusters.codes),
        group=by_label.pick(sample.units.cluster_groups.codes),
        block=by_label.pick(sample.blocks.clusters.codes),
    )


def model_text(trial: Trial, formula: str) -> ModelText:
    contrast = trial.sample.comparison.contrast
    return ModelText(
        formula=formula,
        contrast=str(contrast),
        contrast_lines=tuple(contrast.describe(trial.facts.horizon is not None)),
        exog_names=tuple(trial.covariates.names),
    )


def _learner_name(learner: Any) -> str:
    return "super learner" if learner is None else " ".join(repr(learner).split())


def _levels(trial: Trial, analysis: Analysis) -> Levels:
    contrast = trial.sample.comparison.contrast
    weights = contrast.level_weights()
    levels = Levels(
        names=tuple(str(level) for level in contrast.levels()),
        shares=np.mean([each.levels for each in analysis.flat], axis=0),
        weights=None if weights is None else np.array(weights),
    )
    if not contrast.can_tie:
        return levels
    pairs = count_pairs(trial.sample, levels.shares if analysis.options.subsamples == 1 else None)
    return replace(levels, counts=pairs.levels, n_pairs=pairs.total)


def _undecided(trial: Trial) -> Undecided | None:
    if trial.facts.horizon is not None or (censored := undecided_shares(trial.sample)) is None:
        return None
    survival, shares = censored
    return Undecided(outcome=str(survival), shares=shares)


def _by_stratum(trial: Trial, analysis: Analysis, cov_type: str, term: str) -> ByStratum | None:
    if term not in trial.sets:
        return None
    cells, (codes, labels) = trial.sample.cells, trial.sets[term]
    sets = Grouping(codes)
    people = sets.sum(np.column_stack(cells.arm_totals(cells.counts)))
    with held_warnings():  # those of the jackknife's refits, which are not this fit's own
        arms, effects = arm_outcomes(trial.sample, sets), analysis.strata(sets, cov_type)
    return ByStratum(labels=labels, people=people, arms=arms, **effects._asdict())


def _folds(first_splits: Sequence[CrossFitted], n_clusters: int) -> Array:
    """By cluster, from the first split of each subsample."""
    fold = np.zeros(n_clusters)
    for estimate in first_splits:
        fold[estimate.sample.cluster] = estimate.fold
    return fold


def _working_models(
    estimates: Sequence[ModelRobust], terms: Sequence[str]
) -> tuple[WorkingFit, ...]:
    """Over subsamples, which are independent, the mean of the coefficients."""
    fitted = [estimate.working.coefficients(terms) for estimate in estimates]
    return tuple(
        WorkingFit(
            name=name,
            names=tuple(first.names),
            terms=tuple(first.terms),
            link=estimates[0].working.link_name,
            params=np.mean([each[name].params for each in fitted], axis=0),
            cov=np.sum([each[name].cov for each in fitted], axis=0) / len(fitted) ** 2,
        )
        for name, first in fitted[0].items()
    )


def _learned(estimates: Sequence[CrossFitted], is_stack: bool) -> Learning:
    return Learning(
        models=tuple(estimates[0].learned.weights),
        candidates=tuple(CANDIDATES) if is_stack else (),
        weights=np.mean([list(each.learned.weights.values()) for each in estimates], axis=0),
        r_squared=np.mean([each.learned.r_squared for each in estimates], axis=0),
    )

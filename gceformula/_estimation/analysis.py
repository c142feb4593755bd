"""A whole analysis: the median over repeated splits, and the mean over subsamples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gceformula._errors import DataError, GCEError
from gceformula._estimation.by_set import SetEffects, effects_by_set
from gceformula._estimation.capacity import check_capacity, warn_of_aliases
from gceformula._estimation.covariance import COVARIANCES
from gceformula._estimation.lost import Statistic, WithLostShares
from gceformula._estimation.methods import METHODS, Estimate
from gceformula._estimation.options import Options
from gceformula._estimation.welch import jackknife_parts
from gceformula._numerics.grouping import Grouping
from gceformula._numerics.satterthwaite import VarianceParts, mean_parts
from gceformula._numerics.tiles import chunks
from gceformula._parallel import child_seeds, tracked
from gceformula._sample.draws import canonical, deal
from gceformula._sample.sample import Sample
from gceformula._typing import Array


class Analysis:
    """The estimates of every split of a sample. ``estimates[s][r]`` is repeat r on subsample s.

    ``is_random`` says that something random will follow, which needs an order of the data that
    their layout cannot change. ``check`` is for a user's own fit: resamples skip those checks.
    """

    def __init__(
        self,
        sample: Sample,
        options: Options,
        is_random: bool = False,
        check: bool = False,
    ) -> None:
        self.n_clusters, self.options = sample.wholes.size, options
        if is_random or options.method == "dml" or options.subsamples > 1:
            sample = canonical(sample)
        samples = [sample] if options.subsamples == 1 else _subsamples(sample, options)
        if check and options.method == "mr":
            for each in samples:
                check_capacity(each, options)
                if len(samples) > 1:
                    warn_of_aliases(each, options)
        splits = [each for each in samples for _ in range(options.n_repeats)]
        by_split = [options] * len(splits)
        if options.method == "dml":  # the others draw nothing
            by_split = [replace(options, seed=s) for s in child_seeds(options.seed, len(splits))]
        jobs = tracked(zip(splits, by_split, strict=True), len(splits), "splits")
        self.flat: list[Estimate] = [METHODS[options.method](*job) for job in jobs]
        self.estimates = [self.flat[some] for some in chunks(len(splits), options.n_repeats)]
        self._medians = [_median(repeats) for repeats in self.estimates]
        self.lambdas: Array = np.add.reduce(self._medians) / len(self._medians)

    @cached_property
    def with_lost_shares(self) -> list[list[WithLostShares]]:
        """As ``estimates``."""
        return [[WithLostShares(each) for each in repeats] for repeats in self.estimates]

    def covariance(self, cov_type: str, with_lost: bool = False) -> Array:
        """Of the lambdas, and after them of the lost shares if these are asked for."""
        compute, covariances, n = COVARIANCES[cov_type].compute, [], len(self.lambdas)
        for subsample, repeats in enumerate(self._statistics(with_lost)):
            covs = [compute(estimate, self.options, subsample) for estimate in repeats]
            if len(repeats) > 1:
                for cov, estimate in zip(covs, self.estimates[subsample], strict=True):
                    gap = estimate.lambdas.ravel() - self._medians[subsample]
                    cov[:n, :n] += np.outer(gap, gap)  # the lost shares are the same in every split
                # The median of whole matrices, since an elementwise one may be no covariance.
                covs.sort(key=lambda cov: np.trace(cov[:n, :n]))
            covariances.append((covs[(len(covs) - 1) // 2] + covs[len(covs) // 2]) / 2)
        return np.add.reduce(covariances) / len(covariances) ** 2

    def _statistics(self, with_lost: bool) -> Sequence[Sequence[Statistic]]:
        return self.with_lost_shares if with_lost else self.estimates

    def degrees_of_freedom(self, cov_type: str) -> float:
        return COVARIANCES[cov_type].degrees_of_freedom([repeats[0] for repeats in self.estimates])

    def variance_parts(self, cov_type: str, with_lost: bool = False) -> VarianceParts | None:
        """The mean over repeated splits. Subsamples are independent, so each adds its groups."""
        groups_of = COVARIANCES[cov_type].groups
        if groups_of is None:
            return None
        parts = [
            mean_parts([jackknife_parts(each, groups_of(each.sample)) for each in repeats])
            for repeats in self._statistics(with_lost)
        ]
        covs = np.concatenate([each.covs for each in parts]) / len(parts) ** 2
        return VarianceParts(covs, np.concatenate([each.df for each in parts]))

    def strata(self, sets: Grouping, cov_type: str) -> SetEffects:
        """Over repeated splits, the median estimate and the mean covariance."""
        groups_of = COVARIANCES[cov_type].groups
        by_split = [
            effects_by_set(each, sets, groups_of(each.sample) if groups_of else None)
            for each in self.flat
        ]
        parts = zip(*(each.variance_parts for each in by_split), strict=True)
        lambdas = np.median([each.lambdas for each in by_split], axis=0)
        return by_split[0]._replace(
            lambdas=lambdas,
            cov=np.mean([each.cov for each in by_split], axis=0),
            variance_parts=tuple(map(mean_parts, parts)),
        )

    def influence(self) -> Array:
        """(clusters, lambdas), in the order of the trial's labels."""
        influence = np.zeros((self.n_clusters, len(self.lambdas)))
        for estimate in self.flat:
            clusters = Grouping(estimate.sample.cluster, self.n_clusters)
            influence += clusters.sum(estimate.influence.reshape(-1, len(self.lambdas)))
        return influence / len(self.flat)

    def deletion_changes(self) -> Array:
        """As ``influence``: the lambdas less those of the replicate without the cluster's unit."""
        changes = np.zeros((self.n_clusters, len(self.lambdas)))
        for estimate in self.flat:
            sample, by_unit = estimate.sample, estimate.lambdas - estimate.deletions()
            # A cluster's periods are in one unit, and an index that repeats adds only once.
            changes[sample.cluster] += by_unit.reshape(len(by_unit), -1)[
                sample.units.clusters.codes
            ]
        return changes / len(self.flat)


def _median(repeats: list[Estimate]) -> Array:
    lambdas = [estimate.lambdas.ravel() for estimate in repeats]
    return lambdas[0] if len(lambdas) == 1 else np.median(lambdas, axis=0)


def _subsamples(sample: Sample, options: Options) -> list[Sample]:
    if sample.blocks is not None or sample.strata is not None:
        raise GCEError(
            "subsamples= would break up the blocks, strata or periods, on which the estimate and "
            "its variance depend. Leave it out: it is never needed to save memory."
        )
    fewest = min(sample.arm_clusters)
    if fewest < 2 * options.subsamples:
        needed = 2
        if options.method == "dml":
            # Every fold needs a cluster, and two clusters must remain with two folds held out.
            needed = options.n_folds if options.n_folds > 3 else 6
        most = fewest // needed
        raise DataError(
            f"subsamples={options.subsamples} needs {needed * options.subsamples} clusters in "
            f"each arm, and one arm has {fewest}. "
            + (f"Use at most {most}." if most > 1 else "Leave it out.")
        )
    group = deal(sample, options.subsamples, np.random.default_rng(options.seed))
    return [sample.where(group == index) for index in range(options.subsamples)]

"""A whole analysis: the median over repeated splits, and the mean over subsamples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gceformula._contrasts.tiles import blocks
from gceformula._errors import DataError
from gceformula._estimation.capacity import check_capacity, warn_of_aliases
from gceformula._estimation.covariance import COVARIANCES
from gceformula._estimation.methods import METHODS, Estimate
from gceformula._estimation.options import Options
from gceformula._parallel import child_seeds, tracked
from gceformula._sample import Sample
from gceformula._typing import Array


class Analysis:
    """``estimates[s][r]`` is repeat r on subsample s. ``canonical`` says whether anything that
    follows is random, and so needs an order of the data that their layout cannot change."""

    def __init__(self, sample: Sample, options: Options, canonical: bool = False) -> None:
        self.n_clusters, self.options = sample.n_clusters, options
        if canonical or options.method == "dml" or options.subsamples > 1:
            sample = sample.canonical()
        samples = [sample] if options.subsamples == 1 else _subsamples(sample, options)
        splits = [each for each in samples for _ in range(options.n_repeats)]
        jobs = zip(splits, child_seeds(options.seed, len(splits)), strict=True)
        self.flat: list[Estimate] = [
            METHODS[options.method](each, replace(options, seed=seed))
            for each, seed in tracked(jobs, len(splits), "splits")
        ]
        self.estimates = [self.flat[some] for some in blocks(len(splits), options.n_repeats)]
        self._medians = [np.median([e.lambdas.ravel() for e in r], axis=0) for r in self.estimates]
        self.lambdas: Array = np.mean(self._medians, axis=0)

    def covariance(self, cov_type: str) -> Array:
        compute, covariances = COVARIANCES[cov_type].compute, []
        seeds = child_seeds(self.options.seed + 1, len(self.estimates))
        for repeats, median, seed in zip(self.estimates, self._medians, seeds, strict=True):
            gaps = [estimate.lambdas.ravel() - median for estimate in repeats]
            options = replace(self.options, seed=seed)
            found = [
                compute(e, options) + np.outer(g, g) for e, g in zip(repeats, gaps, strict=True)
            ]
            # The median of whole matrices, by trace, since an elementwise one may be no covariance.
            found.sort(key=np.trace)
            covariances.append((found[(len(found) - 1) // 2] + found[len(found) // 2]) / 2)
        return np.sum(covariances, axis=0) / len(covariances) ** 2

    def degrees_of_freedom(self, cov_type: str) -> int:
        return self.n_clusters - len(self.estimates) * COVARIANCES[cov_type].lost_df

    def influence(self) -> Array:
        """(clusters, lambdas), in the order of the trial's labels."""
        influence = np.zeros((self.n_clusters, len(self.lambdas)))
        for estimate in self.flat:
            influence[estimate.sample.cluster] += estimate.influence.reshape(-1, len(self.lambdas))
        return influence / len(self.flat)


def checked_analysis(sample: Sample, options: Options, canonical: bool) -> Analysis:
    """For a user's own fit. Resamples skip the checks, which were made on the trial."""
    if options.method == "mr" and options.subsamples == 1:
        check_capacity(sample, options)
    elif options.method == "mr":
        for each in _subsamples(sample.canonical(), options):
            check_capacity(each, options)
            warn_of_aliases(each, options)
    return Analysis(sample, options, canonical)


def _subsamples(sample: Sample, options: Options) -> list[Sample]:
    fewest = min(sample.arm_clusters)
    if fewest < 2 * options.subsamples:
        raise DataError(
            f"subsamples={options.subsamples} needs {2 * options.subsamples} clusters in each "
            f"arm, and one arm has {fewest}. Use at most {fewest // 2}."
        )
    group = sample.deal(options.subsamples, np.random.default_rng(options.seed))
    return [sample.where(group == index) for index in range(options.subsamples)]

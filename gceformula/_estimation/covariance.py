"""Covariances of the lambdas, each with its reference distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gceformula._errors import DataError, GCEError, held_warnings, warn
from gceformula._estimation.methods import METHODS, CrossFitted, Estimate
from gceformula._estimation.options import Options
from gceformula._parallel import child_seeds, in_parallel
from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._working.parametric import sandwich


class Covariance(NamedTuple):
    compute: Callable[[Estimate, Options], Array]
    lost_df: int
    use_t: bool


def _flat(values: Array) -> Array:
    return values.reshape(len(values), -1)


def _jackknife(estimate: Estimate, options: Options) -> Array:
    lambdas = _flat(estimate.without_each())
    lambdas = lambdas - lambdas.mean(axis=0)
    return (len(lambdas) - 1) / len(lambdas) * lambdas.T @ lambdas


def _sandwich(estimate: Estimate, options: Options) -> Array:
    return sandwich(_flat(estimate.influence))


def _sandwich_df(estimate: Estimate, options: Options) -> Array:
    m = estimate.sample.n_clusters
    if m <= 4:
        raise DataError(
            f"cov_type='sandwich_df' needs more than 4 clusters, not {m}. Use the jackknife."
        )
    return m / (m - 4) * _sandwich(estimate, options)


def _bootstrap(estimate: Estimate, options: Options) -> Array:
    sample, seeds = estimate.sample, child_seeds(options.seed, options.n_bootstrap)
    if isinstance(estimate, CrossFitted):
        # As in the jackknife the predictions stay fixed, so resample each cluster's term.
        arms = np.split(_flat(estimate.influence), [sample.n_treated])
        rngs = map(np.random.default_rng, seeds)
        return np.cov(
            [sum(r.choice(arm, len(arm)).sum(axis=0) for arm in arms) for r in rngs], rowvar=False
        )
    draws = in_parallel(partial(_resampled, sample, options), seeds, "bootstrap")
    fitted = [draw for draw in draws if draw is not None]
    failed = f"{len(draws) - len(fitted)} of {len(draws)} bootstrap samples could not be fitted"
    if len(fitted) < 0.9 * len(draws):
        raise DataError(f"{failed}. Use fewer covariates, or the jackknife.")
    if len(fitted) < len(draws):
        warn(f"{failed}, and were left out.")
    return np.cov(fitted, rowvar=False)


def _resampled(sample: Sample, options: Options, seed: int) -> Array | None:
    drawn = sample.resample(np.random.default_rng(seed), *sample.arm_clusters)
    try:
        with held_warnings():
            return METHODS[options.method](drawn, options).lambdas.ravel()
    except GCEError:
        return None


COVARIANCES = {
    "jackknife": Covariance(_jackknife, 2, True),
    "sandwich": Covariance(_sandwich, 2, False),
    "sandwich_df": Covariance(_sandwich_df, 4, True),
    "bootstrap": Covariance(_bootstrap, 2, True),
}

"""The covariances of the lambdas: one entry of ``COVARIANCES`` for each ``cov_type``.

The independent units come in groups. Without blocks, the m clusters are the units and form one
group. With k the number of units in a group, and ``S(a)`` the scatter
``sum_u (a_u - mean a)(a_u - mean a)'`` of a value a over that group's units,

    jackknife    V = sum over groups of (k - 1) / k  S(lambda without the unit)
    sandwich     V = sum over groups of k / (k - 1)  S(psi)
    sandwich_df  V = m / (m - 4) times the sandwich
    welch        V = the jackknife, with each arm as a group if there are no blocks
    bootstrap    V = the sample covariance of the lambdas over the draws

where a unit's influence psi is the derivative of the lambdas in the unit's multiplicity.

Without blocks, t has m - 2 degrees of freedom (m - 4 for ``sandwich_df``). With blocks it has
Satterthwaite's, ``(sum v)^2 / sum(v^2 / (k - 1))`` over the groups, where v is the variance that a
group would contribute if all clusters were equally variable. For ``welch``, v is the
variance that the group does contribute, so each contrast has degrees of freedom of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gceformula._errors import DataError, GCEError, held_warnings, warn
from gceformula._estimation.lost import Statistic
from gceformula._estimation.methods import Estimate
from gceformula._estimation.options import Options
from gceformula._estimation.resampling.batches import Batches
from gceformula._estimation.welch import jackknife_parts, warn_if_lopsided, welch_groups
from gceformula._numerics.grouping import Grouping
from gceformula._parallel import child_seeds, in_batches, in_parallel
from gceformula._sample.draws import bootstrap_draw
from gceformula._sample.sample import Sample
from gceformula._typing import Array


@dataclass(frozen=True, kw_only=True)
class Covariance:
    """All that belongs to one ``cov_type``. No other code of ``gce`` knows one by its name."""

    # The covariance of one estimate's flattened lambdas. The last argument numbers the subsample,
    # so that each can draw from a stream of its own. It raises if the design does not suit it.
    compute: Callable[[Statistic, Options, int], Array]
    # The degrees of freedom of t, from one estimate for each subsample.
    degrees_of_freedom: Callable[[Sequence[Estimate]], float]
    use_t: bool  # the default: t, or else the normal distribution
    label: str  # for summaries; it may hold {n_bootstrap}
    label_in_blocks: str | None = None  # if blocks call for other words
    label_with_periods: str | None = None
    is_random: bool = False  # whether it draws, so that the seed matters and is shown
    # If each contrast has its own degrees of freedom: by unit, the group whose jackknife is one
    # independent part of the covariance. ``degrees_of_freedom`` then serves the working models.
    groups: Callable[[Sample], Grouping] | None = None
    # Warns if another covariance would suit the design better. It takes the word for the clusters.
    advise: Callable[[Sample, str], None] = lambda sample, noun: None
    not_in_regression: str = ""  # a clause that says why pim() does not offer it


def describe_covariance(
    cov_type: str, has_blocks: bool, n_bootstrap: int = 0, has_periods: bool = False
) -> str:
    """A summary's words for a covariance."""
    covariance = COVARIANCES.get(cov_type)
    if covariance is None:  # from a file that a later release saved
        return cov_type
    label = (has_periods and covariance.label_with_periods) or covariance.label
    label = (has_blocks and covariance.label_in_blocks) or label
    return label.format(n_bootstrap=n_bootstrap)


def is_random(cov_type: str) -> bool:
    return cov_type in COVARIANCES and COVARIANCES[cov_type].is_random


def is_jackknife(cov_type: str) -> bool:
    return cov_type in COVARIANCES and COVARIANCES[cov_type].compute in (_jackknife, _welch)


def design_df(subsamples: Sequence[Estimate], lost: int = 2) -> float:
    """The clusters less ``lost`` for each subsample, or Satterthwaite's value with blocks."""
    sample = subsamples[0].sample
    if sample.blocks is None:
        return sum(each.sample.wholes.size - lost for each in subsamples)
    weights, cells = sample.blocks.weight, sample.cells
    if weights is None:  # the strata are the blocks, and each arm shares a stratum's weight
        share = cells.strata.expand(cells.stratum_weights) * cells.counted
        weights = (share / cells.of_own_arm(*cells.assigned_totals))[:, 0]
    df = sample.satterthwaite(weights)
    return int(df) if df.is_integer() else df


def _flat(values: Array) -> Array:
    """(replicates or clusters, estimands, sides) as a row of lambdas for each."""
    return values.reshape(len(values), -1)


def _jackknife(estimate: Statistic, options: Options, subsample: int) -> Array:
    return estimate.sample.units.jackknife(_flat(estimate.deletions()))


def _welch(estimate: Statistic, options: Options, subsample: int) -> Array:
    return jackknife_parts(estimate, welch_groups(estimate.sample)).covs.sum(axis=0)


def _sandwich(estimate: Statistic, options: Options, subsample: int) -> Array:
    return estimate.sample.units.sandwich(_flat(estimate.influence))


def _sandwich_df(estimate: Statistic, options: Options, subsample: int) -> Array:
    m = estimate.sample.wholes.size
    if estimate.sample.blocks is not None:
        raise GCEError(
            "cov_type='sandwich_df' applies Chen and Li's small-sample correction for simple "
            "randomization, which does not hold within blocks or strata of clusters. Use the "
            "jackknife."
        )
    if m <= 4:
        raise DataError(
            f"cov_type='sandwich_df' needs more than 4 clusters, not {m}. Use the jackknife."
        )
    return m / (m - 4) * _sandwich(estimate, options, subsample)


def _bootstrap(estimate: Statistic, options: Options, subsample: int) -> Array:
    seed = child_seeds(options.seed + 1, subsample + 1)[subsample]
    seeds = child_seeds(seed, options.n_bootstrap)
    batches = estimate.batches(estimate.sample, len(seeds))
    if batches is None:
        draws = in_parallel(partial(_resampled, estimate), seeds, "bootstrap")
    else:
        task = partial(_resampled_together, estimate, batches)
        draws = in_batches(task, seeds, batches.per_task, "bootstrap")
    fitted = [draw for draw in draws if draw is not None]
    failed = f"{len(draws) - len(fitted)} of {len(draws)} bootstrap samples could not be fitted"
    if len(fitted) < 0.9 * len(draws):
        raise DataError(
            f"{failed}. With few clusters, a sample may have no two arms to compare, or too little "
            "data for the covariates. Use the jackknife, or fewer covariates."
        )
    if len(fitted) < len(draws):
        warn(f"{failed}, and were left out.")
    return np.cov(_flat(np.array(fitted)), rowvar=False)


def _resampled_together(
    estimate: Statistic, batches: Batches, seeds: Sequence[int]
) -> list[Array | None]:
    sample = estimate.sample
    draws = (bootstrap_draw(sample, np.random.default_rng(seed)) for seed in seeds)
    multiplicity = np.array([draw.by_cluster(sample.n_clusters) for draw in draws])
    # Without blocks or periods, a cluster that is drawn twice becomes two clusters.
    separate = sample.units.is_simple
    return batches.each(multiplicity, separate, seeds, partial(_resampled, estimate))


def _resampled(estimate: Statistic, seed: int) -> Array | None:
    """The lambdas of one draw, or None if it cannot be fitted."""
    try:
        with held_warnings():
            return estimate.at(bootstrap_draw(estimate.sample, np.random.default_rng(seed)))
    except GCEError:
        return None


COVARIANCES = {
    "jackknife": Covariance(
        compute=_jackknife,
        degrees_of_freedom=design_df,
        use_t=True,
        label="delete-one-cluster jackknife",
        label_in_blocks="jackknife that accounts for the blocks",
        advise=warn_if_lopsided,
    ),
    "sandwich": Covariance(
        compute=_sandwich,
        degrees_of_freedom=design_df,
        use_t=False,
        label="cluster sandwich",
        label_in_blocks="sandwich that accounts for the blocks",
    ),
    "sandwich_df": Covariance(
        compute=_sandwich_df,
        degrees_of_freedom=partial(design_df, lost=4),
        use_t=True,
        label="cluster sandwich times m/(m-4)",
    ),
    "bootstrap": Covariance(
        compute=_bootstrap,
        degrees_of_freedom=design_df,
        use_t=True,
        label="bootstrap of clusters within arms ({n_bootstrap:,} draws)",
        label_in_blocks="Rao-Wu bootstrap that accounts for the blocks ({n_bootstrap:,} draws)",
        label_with_periods="Rao-Wu bootstrap of whole clusters ({n_bootstrap:,} draws)",
        is_random=True,
    ),
    "welch": Covariance(
        compute=_welch,
        degrees_of_freedom=design_df,
        use_t=True,
        label="jackknife within each arm (Welch)",
        label_in_blocks="jackknife that accounts for the blocks (Welch)",
        groups=welch_groups,
        not_in_regression=(
            "it splits the variance of a contrast between two arms, and a regression's "
            "coefficients need not compare arms"
        ),
    ),
}

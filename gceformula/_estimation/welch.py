"""Welch's covariance: the jackknife within each arm, with degrees of freedom from the data.

The default jackknife has m - 2 degrees of freedom, which are far too many if most of the variance
comes from an arm with few clusters. Welch's has the same replicates, but each arm is a group. An
arm of k clusters adds

    V_a = (k - 1) / k  sum_u (lambda without u - their mean)(lambda without u - their mean)'

on k - 1 degrees of freedom, and ``VarianceParts`` gives each contrast its own from those. With
blocks the groups stay as they are, so the covariance is the default's and only the df change.
"""

from __future__ import annotations

import numpy as np

from gceformula._errors import GCEError, warn
from gceformula._estimation.lost import Statistic
from gceformula._numerics.grouping import Grouping
from gceformula._numerics.satterthwaite import VarianceParts
from gceformula._sample.sample import Sample

# A trial is lopsided if one arm has fewer clusters than this, and the other so many times more.
_FEW_CLUSTERS = 10
_LOPSIDED = 3


def welch_groups(sample: Sample) -> Grouping:
    """By unit: the group within which its deletion is compared with the others."""
    if sample.changes_arm:
        raise GCEError(
            "cov_type='welch' takes the variance within each arm, but here clusters change arm "
            "between periods, so they belong to neither. Use the default jackknife."
        )
    if sample.blocks is not None:
        return sample.units.groups
    return Grouping((~sample.whole_is_treated).astype(np.intp), 2)


def jackknife_parts(estimate: Statistic, groups: Grouping) -> VarianceParts:
    deletions = estimate.deletions()
    deletions, k = deletions.reshape(len(deletions), -1), groups.counts
    centered = groups.centered(deletions)
    scatter = groups.sum(centered[:, :, None] * centered[:, None, :])
    return VarianceParts(((k - 1) / k)[:, None, None] * scatter, k - 1.0)


def warn_if_lopsided(sample: Sample, noun: str) -> None:
    """``noun`` names what was randomized, in the plural."""
    if sample.changes_arm:
        return
    fewer, more = sorted(np.bincount(sample.whole_is_treated).tolist())
    if fewer >= _FEW_CLUSTERS or more < _LOPSIDED * fewer:
        return
    # If whole blocks are the only units, the degrees of freedom already count those.
    if welch_groups(sample).size > 1:
        warn(
            f"One arm has only {fewer} {noun}, against {more:,} in the other. The default "
            "intervals may then be too narrow, and the p-values too small. Use "
            "fit(cov_type='welch'), whose degrees of freedom allow for the smaller arm."
        )

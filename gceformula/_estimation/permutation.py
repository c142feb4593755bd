"""The randomization test: whole clusters change arms, and everything is refitted."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gceformula._draws import canonical
from gceformula._errors import DataError, GCEError, held_warnings, warn
from gceformula._estimation.analysis import Analysis
from gceformula._estimation.options import Options
from gceformula._linalg import group_members
from gceformula._parallel import child_seeds, in_parallel
from gceformula._sample import ESTIMANDS, Sample
from gceformula._typing import Array


class Permuted(NamedTuple):
    """The test's outcome, by estimand."""

    statistic: Array
    pvalue: Array
    n_assignments: int
    exact: bool


def permutation_test(
    sample: Sample, options: Options, block: Array, n_permutations: int, seed: int
) -> Permuted:
    """``block`` is by position in the trial's labels. Each block keeps its number treated."""
    observed = _statistic(sample, options)
    sample = canonical(sample)
    block = block[sample.cluster]
    members = group_members(block)
    members.sort(key=lambda each: each[0])  # so that the blocks' labels do not matter
    quotas = [int(sample.is_treated[each].sum()) for each in members]
    possible = 1
    for each, quota in zip(members, quotas, strict=True):
        # Past 64 clusters a block with a choice has plenty, and a true count would be slow.
        possible *= math.comb(len(each), min(quota, len(each) - quota, 64))
        if possible > n_permutations + 1:
            break
    if possible == 1:
        raise DataError("No block holds both arms, so nothing can be re-randomized. Check blocks=.")

    exact = possible <= n_permutations + 1
    if exact:
        choices = map(itertools.combinations, members, quotas)
        assignments = [np.concatenate(each).astype(int) for each in itertools.product(*choices)]
        found = in_parallel(partial(_reassigned, sample, options), assignments, "assignments")
    else:
        draw = partial(_drawn, sample, options, members)
        found = [observed, *in_parallel(draw, child_seeds(seed, n_permutations), "permutations")]
    if n_failed := int(np.isnan(found).any(axis=1).sum()):
        warn(f"{n_failed} assignments could not be fitted. They count as extreme, to be safe.")
    # The tolerance keeps the mirror image of the observed assignment from losing on rounding.
    less_extreme = np.abs(found) < np.abs(observed) * (1 - 1e-7)
    return Permuted(observed, 1 - less_extreme.mean(axis=0), len(found), exact)


def _drawn(sample: Sample, options: Options, members: list[Array], seed: int) -> Array:
    sizes = [len(each) for each in members]
    order = np.concatenate(members)
    noise = np.random.default_rng(seed).random(len(order))
    shuffled = order[np.lexsort([noise, np.repeat(np.arange(len(members)), sizes)])]
    return _reassigned(sample, options, shuffled[sample.is_treated[order]])


def _reassigned(sample: Sample, options: Options, treated: Array) -> Array:
    flags = np.zeros(sample.n_clusters, dtype=bool)
    flags[treated] = True
    try:
        return _statistic(sample.reassigned(flags), options)
    except GCEError:
        return np.full(len(ESTIMANDS), np.nan)


def _statistic(sample: Sample, options: Options) -> Array:
    """``lambda_1 - lambda_0`` over its sandwich standard error, for each estimand."""
    with held_warnings():
        analysis = Analysis(sample, options)
        cov = analysis.covariance("sandwich")
    difference = np.kron(np.eye(len(ESTIMANDS)), [1, -1])
    effect, noise = difference @ analysis.lambdas, 1e-10 * np.abs(analysis.lambdas).max()
    error = np.sqrt(np.maximum(np.diag(difference @ cov @ difference.T), 0))
    with np.errstate(all="ignore"):
        return np.where(np.abs(effect) <= noise, 0.0, effect / np.where(error <= noise, 0, error))

"""Cross-fitting over pairs of folds: no pair is predicted by a learner that saw either cluster."""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gceformula._contrasts.sums import PairSums
from gceformula._errors import DataError
from gceformula._parallel import child_seeds, in_parallel
from gceformula._sample import ESTIMANDS, SIDES, Sample
from gceformula._typing import Array
from gceformula._working.margins import Margins
from gceformula._working.strategies import STRATEGIES


class Learning(NamedTuple):
    learner: Any
    strategy: str
    max_pairs: int


class CrossFit(NamedTuple):
    margins: Margins
    weights: dict[str, Array]  # by model: the stack's weights, averaged over pairs of folds
    r_squared: Array  # (arms, sides)


def cross_fit(
    sample: Sample, sums: PairSums, fold: Array, learning: Learning, seed: int
) -> CrossFit:
    pairs = list(itertools.combinations_with_replacement(np.unique(fold), 2))
    for pair in pairs:
        left = ~np.isin(fold, pair)
        if min((left & sample.is_treated).sum(), (left & ~sample.is_treated).sum()) < 2:
            raise DataError(
                "There are too few clusters for these folds: with two folds held out, a learner "
                "needs at least two clusters in each arm. Use more folds, balanced by arm, or "
                "method='mr'."
            )
    jobs = list(zip(pairs, child_seeds(seed, len(pairs)), strict=True))
    done = in_parallel(partial(_predict_pair, sample, fold, learning), jobs, "pairs of folds")
    # (people, estimands, across or every, sides)
    predicted = np.zeros((len(sample.person), len(ESTIMANDS), 2, len(SIDES)))
    for rows, found, _ in done:
        predicted[rows] += found
    margins = sample.by_cluster(predicted * sample.weights[..., None, None])
    weights = {name: np.mean([each[2][name] for each in done], axis=0) for name in done[0][2]}
    r_squared = [
        _r_squared(observed[..., -1].T, predicted[rows, -1, 0])
        for rows, observed in zip(sample.arms, sums[:2], strict=True)
    ]
    return CrossFit(Margins(margins[:, :, 0], margins[:, :, 1]), weights, np.array(r_squared))


def _predict_pair(
    sample: Sample, fold: Array, learning: Learning, job: tuple[tuple[int, int], int]
) -> tuple[Array, Array, dict[str, Array]]:
    (first, second), seed = job
    held_out = (fold == first) | (fold == second)
    strategy = STRATEGIES[learning.strategy](
        sample.where(~held_out), learning.learner, seed, learning.max_pairs
    )
    test = sample.where(held_out)
    cluster = test.by_person(np.arange(test.n_clusters))
    treated = test.by_person(test.is_treated)[:, None]
    u = np.stack([test.weights * treated, test.weights], axis=-1)
    v = np.stack([test.weights * ~treated, test.weights], axis=-1)
    found = np.zeros((*u.shape, len(SIDES)))
    for a, b in sorted({(first, second), (second, first)}):
        left, right = (np.flatnonzero(fold[held_out][cluster] == k) for k in (a, b))
        by_row, by_column = strategy.sums(test.x, cluster, left, right, u[left], v[right])
        # A pair lies across the arms only if its left person is treated and its right one is not.
        by_row[~treated[left, 0], :, 0] = by_column[treated[right, 0], :, 0] = 0
        found[left] += by_row
        found[right] += by_column
    weights = {name: model.weights for name, model in strategy.models.items()}
    return sample.rows_of(np.flatnonzero(held_out)), found, weights


def _r_squared(observed: Array, predicted: Array) -> Array:
    total = ((observed - observed.mean(axis=0)) ** 2).sum(axis=0)
    varies = total > 1e-20 * (observed**2).sum(axis=0)
    return 1 - ((observed - predicted) ** 2).sum(axis=0) / np.where(varies, total, np.nan)

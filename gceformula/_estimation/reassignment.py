"""The unadjusted estimator under many assignments, straight from a table of scores.

With one stratum and no working model, the estimating equation is ``lambda = t' W c``. W holds the
mean scores of each pair of rows, and t and c each row's share of its arm's weight. A row is a
cluster or, if attrition gives people weights of their own, a person.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gceformula._estimation.batches import Batches
from gceformula._grouping import Grouping
from gceformula._typing import Array
from gceformula._working.batch_scores import Scores


class Effects(NamedTuple):
    """What the test needs of some assignments."""

    net: Array  # (assignments, estimands): lambda_1 - lambda_0
    scale: Array  # the size of the lambdas, against which rounding is judged
    influence: Array  # (clusters, assignments, estimands): the terms in the net's sandwich


def has_closed_form(batches: Batches) -> bool:
    is_tabled = batches.scores.table is not None
    return batches.design is None and is_tabled and batches.scores.sample.cells.strata.size == 1


class Reassignment:
    """``scores`` has every cluster in both arms."""

    def __init__(self, scores: Scores) -> None:
        assert scores.table is not None
        self.sample = sample = scores.sample
        self.net, self.scale = np.subtract(*scores.table), np.abs(scores.table).mean()
        rows, m = sample.arms[0], sample.n_treated
        self.clusters, self.seen = Grouping(sample.row_clusters[rows], m), sample.seen[rows]
        blocks = np.ones(2 * m) if sample.block_weights is None else sample.block_weights
        assigned = sample.estimand_weights * sample.by_person(blocks)[:, None]
        self.assigned = assigned.reshape(2, len(self.seen), -1, 1)[:, self.seen]

    def effects(self, flags: Array) -> Effects:
        """``flags`` is (assignments, clusters)."""
        treated = flags.T.take(self.clusters.codes, axis=0).astype(float)
        with np.errstate(all="ignore"):
            one, other = _Arm(self, 0, treated), _Arm(self, 1, 1 - treated)
            t, c = (arm.shares.reshape(len(self.net), -1) for arm in (one, other))
            if_treated, if_control = self.net @ c, self.net.T @ t
            effect = np.einsum("ij,ij->j", t, if_treated)
            influence = one.influence(if_treated - effect) + other.influence(if_control - effect)
        if len(influence) > self.clusters.size:
            influence = self.clusters.sum(influence)
        return Effects(effect.reshape(-1, len(flags)).T, self.scale, influence.swapaxes(1, 2))


class _Arm:
    """One arm of each assignment. Arrays are (rows, estimands, assignments)."""

    def __init__(self, whole: Reassignment, arm: int, is_in: Array) -> None:
        self._is_in, self._seen = is_in, whole.seen
        self._fits = [each[arm].fit(is_in) for each in whole.sample.batch_attrition]
        standing = is_in
        for fit in self._fits:
            standing = standing * fit.weight
        self.shares = whole.assigned[arm] * standing[whole.seen, None]
        self.shares /= self.shares.sum(axis=0)

    def influence(self, gaps: Array) -> Array:
        """By row: its share times its gap, which is its mean net score less the whole trial's, and
        then its part by way of the fitted weights."""
        pull = self.shares * gaps.reshape(self.shares.shape)
        if not self._fits:
            return pull
        direct = np.zeros((len(self._seen), *pull.shape[1:]))
        direct[self._seen] = pull
        return sum((fit.carry(direct) * self._is_in[:, None] for fit in self._fits), direct)

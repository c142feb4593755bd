"""Two ways to turn a regressor into predictions for pairs."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from gceformula._contrasts.tiles import tiles
from gceformula._sample import ESTIMANDS, SIDES, Sample
from gceformula._typing import Array
from gceformula._working.learners import Trained, train


class Strategy(Protocol):
    models: dict[str, Trained]

    def __init__(self, training: Sample, learner: Any, seed: int, max_pairs: int) -> None: ...

    def sums(
        self, x: Array, cluster: Array, left: Array, right: Array, u: Array, v: Array
    ) -> tuple[Array, Array]:
        """Predictions for ``left`` rows treated and ``right`` rows not, outside their cluster.

        ``u`` and ``v`` are their weights, shaped (rows, estimands, any). Returns each left row's
        sum times ``v``, and each right row's sum times ``u``, with a last axis for the side.
        """


class Listwise:
    """``h_1(j) + h_0(l) - mean``, where each h regresses a person's mean score against the
    other arm on their own covariates."""

    def __init__(self, training: Sample, learner: Any, seed: int, max_pairs: int) -> None:
        sums = training.across_arms(training.weights)
        totals = [training.weights[arm].sum(axis=0) for arm in training.arms]
        self.mean = (sums.levels.sum(axis=1) / (totals[0] * totals[1])).T
        cluster = training.by_person(np.arange(training.n_clusters))[:, None]
        self.models = {}
        arms = zip(("treated", "control"), training.arms, sums[:2], totals[::-1], strict=True)
        for name, rows, found, total in arms:
            scores = (found / total).transpose(1, 2, 0).reshape(found.shape[1], -1)
            self.models[name] = train(learner, training.x[rows], scores, cluster[rows], seed)

    def sums(
        self, x: Array, cluster: Array, left: Array, right: Array, u: Array, v: Array
    ) -> tuple[Array, Array]:
        shape = (-1, len(ESTIMANDS), 1, len(SIDES))
        a = self.models["treated"].predict(x[left]).reshape(shape) - self.mean[:, None]
        b = self.models["control"].predict(x[right]).reshape(shape)

        def outside(values: Array, own: Array, other: Array) -> Array:
            by_cluster = np.zeros((cluster.max() + 1, *values.shape[1:]))
            np.add.at(by_cluster, cluster[other], values)
            return by_cluster.sum(axis=0) - by_cluster[cluster[own]]

        u, v = u[..., None], v[..., None]
        return (
            a * outside(v, left, right) + outside(v * b, left, right),
            b * outside(u, right, left) + outside(u * a, right, left),
        )


class Pairwise:
    """Section 3.4: the learner sees both people's covariates and the pair's score."""

    def __init__(self, training: Sample, learner: Any, seed: int, max_pairs: int) -> None:
        n_treated, n_control = map(int, training.arm_counts)
        n_pairs = n_treated * n_control
        if n_pairs <= max_pairs:
            chosen = np.arange(n_pairs)
        else:
            chosen = np.sort(np.random.default_rng(seed).choice(n_pairs, max_pairs, replace=False))
        rows = np.column_stack([chosen // n_control, n_treated + chosen % n_control])
        shares = training.comparison.shares(*training.person[rows].T)
        x, y = training.x[rows].reshape(len(rows), -1), np.column_stack(shares).astype(float)
        cluster = training.by_person(np.arange(training.n_clusters))
        self.models = {"pairs": train(learner, x, y, cluster[rows], seed)}

    def sums(
        self, x: Array, cluster: Array, left: Array, right: Array, u: Array, v: Array
    ) -> tuple[Array, Array]:
        by_row, by_column = np.zeros((*u.shape, len(SIDES))), np.zeros((*v.shape, len(SIDES)))
        for rows, columns in tiles(len(left), len(right), "predicted pairs"):
            a, b = left[rows], right[columns]
            features = np.hstack([np.repeat(x[a], len(b), axis=0), np.tile(x[b], (len(a), 1))])
            block = self.models["pairs"].predict(features).reshape(len(a), len(b), -1)
            block[cluster[a, None] == cluster[b]] = 0
            by_row[rows] += np.einsum("jls,lek->jeks", block, v[columns], optimize=True)
            by_column[columns] += np.einsum("jls,jek->leks", block, u[rows], optimize=True)
        return by_row, by_column


STRATEGIES: dict[str, type[Strategy]] = {"listwise": Listwise, "pairwise": Pairwise}

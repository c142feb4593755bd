"""The estimator on many replicates at once, where that is cheaper than one at a time.

Resampling clusters never changes how two people compare, so a replicate is only a set of weights.
A replicate that is at all unusual comes back as NaN, and the caller fits it on its own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gceformula._contrasts.tiles import chunks
from gceformula._estimation.equation import CellEquation
from gceformula._sample import ESTIMANDS
from gceformula._typing import Array
from gceformula._weighting.units import Replicate
from gceformula._working.batch import Batch
from gceformula._working.batch_pim import BatchDesign, BatchPIM
from gceformula._working.batch_scores import Scores

T = TypeVar("T")


@dataclass(frozen=True)
class Batches:
    """A sample made ready for replicates. Without a ``design``, the estimator is unadjusted."""

    scores: Scores
    design: BatchDesign | None
    prob: float | None
    size: int  # the replicates that fit in the processor's cache together
    per_task: int  # and those that are worth sending to a worker

    def lambdas(self, replicates: Sequence[Replicate]) -> Array:
        """(replicates, estimands, sides). Those that repeat a cluster must not be mixed with
        those that have multiplicities."""
        m = self.scores.sample.n_clusters
        multiplicity = np.array([each.by_cluster(m) for each in replicates])
        # Without multiplicities, a count above 1 can only come from listing a cluster again.
        separate = all(each.multiplicity is None for each in replicates)
        return self.lambdas_at(multiplicity, separate)

    def lambdas_at(self, multiplicity: Array, separate: bool) -> Array:
        """The same, from the arguments of a ``Batch``."""
        with np.errstate(all="ignore"):
            parts = (multiplicity[some] for some in chunks(len(multiplicity), self.size))
            return np.concatenate([_Solution(self, each, separate).lambdas for each in parts])

    def fit_each(
        self, replicate: Callable[[int], Replicate], alone: Callable[[int], T], keys: Sequence[int]
    ) -> list[Array | T]:
        """The lambdas of each key's replicate, or ``alone(key)`` where a batch cannot give them."""
        lambdas = self.lambdas([replicate(key) for key in keys])
        is_fitted = np.isfinite(lambdas.sum(axis=(1, 2)))
        return [lambdas[k] if is_fitted[k] else alone(key) for k, key in enumerate(keys)]

    def with_influence(self, multiplicity: Array) -> tuple[Array, Array]:
        """For multiplicities of 0 and 1: the lambdas, and each cluster's term in the sandwich of
        ``lambda_1 - lambda_0``, as (clusters, replicates, estimands)."""
        with np.errstate(all="ignore"):
            solution = _Solution(self, multiplicity, False)
            return solution.lambdas, solution.net_influence()


class _Solution:
    """The estimating equation of one batch. Sums are (sides, replicates, estimands, rows)."""

    def __init__(self, batches: Batches, multiplicity: Array, separate: bool) -> None:
        self.batch = batch = Batch(batches.scores.sample, multiplicity, separate)
        self.equation = CellEquation(batch.cells, batches.prob)
        self.residual = batches.scores.sums(batch.weights)
        self.residual *= batch.weights
        self.model, self.every = None, None
        if batches.design is not None:
            self.model = BatchPIM(batches.design, batch, batches.scores)
            across, self.every = self.model.predict()
            self.residual -= across
        self._margins = [
            (self._by_cell(own), None if self.every is None else self._by_cell(self.every[side]))
            for side, own in enumerate(self.residual)
        ]
        sides = [self.equation.solve(*margins) for margins in self._margins]
        self.lambdas = np.hstack(sides).reshape(len(batch), len(ESTIMANDS), -1)
        if self.model is not None:
            self.lambdas[~self.model.is_fitted] = np.nan

    def _by_cell(self, by_row: Array) -> Array:
        return self.batch.by_cell(by_row)[..., None]

    def net_influence(self) -> Array:
        batch, equation, (win, loss) = self.batch, self.equation, self._margins
        residual = win[0] - loss[0]
        every = None if win[1] is None else win[1] - loss[1]
        influence = equation.influence(residual, every)[..., 0]
        if self.model is not None or batch.sample.attrition:
            by_row = self._through_models(residual)
            influence += batch.sample.cells.to_clusters(batch.by_cell(by_row))
        return influence.reshape(len(influence), len(batch), -1)

    def _through_models(self, net_residual: Array) -> Array:
        """By row: the influence by way of the PIM's coefficients and of the estimated weights."""
        batch, equation = self.batch, self.equation
        across = batch.of_stratum(equation.shares / equation.total_d)
        found = np.zeros(batch.weights.shape)
        if self.model is not None:
            every = batch.of_stratum(equation.shares / equation.total_m)
            found = self.model.net_influence(across, every)
        if not batch.sample.attrition:
            return found
        # As EstimatingEquation.person_influence.
        pair_weights = batch.weights.copy()
        for rows, opponents in zip(batch.sample.arms, batch.cells.seen_totals[::-1], strict=True):
            whole = np.broadcast_to(batch.of_stratum(opponents[..., None]), pair_weights.shape)
            pair_weights[..., rows] *= whole[..., rows]
        mean = batch.of_stratum(equation.total(net_residual) / equation.total_d)
        direct = (self.residual[0] - self.residual[1] - mean * pair_weights) * across
        return found + batch.through_attrition(direct + found)

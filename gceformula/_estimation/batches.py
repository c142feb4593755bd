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
from gceformula._working.batch import Batch
from gceformula._working.batch_pim import BatchDesign, BatchPIM, net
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

    def lambdas(self, multiplicity: Array, separate: bool) -> Array:
        """(replicates, estimands, sides), from the arguments of a ``Batch``."""
        with np.errstate(all="ignore"):
            parts = (multiplicity[some] for some in chunks(len(multiplicity), self.size))
            return np.concatenate([_Solution(self, each, separate).lambdas for each in parts])

    def each(
        self, multiplicity: Array, separate: bool, keys: Sequence[int], alone: Callable[[int], T]
    ) -> list[Array | T]:
        """Each replicate's lambdas, or ``alone`` of its key where a batch cannot give them."""
        lambdas = self.lambdas(multiplicity, separate)
        found: list[Array | T] = list(lambdas)
        for k in np.flatnonzero(~np.isfinite(lambdas.sum(axis=(1, 2)))).tolist():
            found[k] = alone(keys[k])
        return found

    def with_influence(self, multiplicity: Array) -> tuple[Array, Array]:
        """For multiplicities of 0 and 1: the lambdas, and each cluster's term in the sandwich of
        ``lambda_1 - lambda_0``, as (clusters, replicates, estimands)."""
        with np.errstate(all="ignore"):
            solution = _Solution(self, multiplicity, False)
            return solution.lambdas, solution.net_influence()


class _Solution:
    """The estimating equation of one batch. Sums are (sides, replicates, estimands, rows).

    Where the model of the losses mirrors that of the wins, only the wins are worked out.
    """

    def __init__(self, batches: Batches, multiplicity: Array, separate: bool) -> None:
        self.batch = batch = Batch(batches.scores.sample, multiplicity, separate)
        self.equation = CellEquation(batch.cells, batches.prob)
        self.model, self.every = None, None
        if batches.design is None:
            self.residual = batches.scores.sums(batch.weights) * batch.weights
        else:
            self.model = BatchPIM(batches.design, batch, batches.scores)
            across, self.every = self.model.predict()
            observed = batches.scores.sums(batch.weights)[: len(across)]
            self.residual = observed * batch.weights - across
        sides = [
            self.equation.solve(
                self._by_cell(own), None if self.every is None else self._by_cell(self.every[side])
            )
            for side, own in enumerate(self.residual)
        ]
        both = sides if len(sides) == 2 else [sides[0], 1 - sides[0]]
        self.lambdas = np.concatenate(both, axis=1).reshape(len(batch), len(ESTIMANDS), -1)
        if self.model is not None:
            self.lambdas[~self.model.is_fitted] = np.nan

    def _by_cell(self, by_row: Array) -> Array:
        return self.batch.by_cell(by_row)[..., None]

    def net_influence(self) -> Array:
        batch, equation = self.batch, self.equation
        residual, every = self._by_cell(net(self.residual)), None
        if self.every is not None:
            every = self._by_cell(net(self.every))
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
        direct = (net(self.residual) - mean * pair_weights) * across
        return found + batch.through_attrition(direct + found)

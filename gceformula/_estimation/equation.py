"""The one estimating equation. The methods differ only in the predictions that they give it.

In each stratum,

    lambda = sum_across b v b v (w - zeta) / D  +  sum_every b b zeta / M

where D and M are the sums of those weights, and the strata are then averaged. The equation is
linear in its two sums, so the same code maps their gradients to lambda's gradient.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._weighting.cells import Cells
from gceformula._weighting.strata import POOLING_RULES
from gceformula._working.margins import row_pair_weights


class CellEquation:
    """The equation's weights on some cells.

    Arguments are margins by cell, shaped (cells, estimands, more). A pair is in the margins of
    both its cells, so a total is half their sum. Without predictions, ``every`` may be None.
    """

    def __init__(self, cells: Cells, prob: float | None) -> None:
        self.cells, self.prob = cells, prob
        self.weights = cells.stratum_weights[..., None]
        self.shares = self.weights / self.weights.sum(axis=0)

    @cached_property
    def d(self) -> Array:
        if self.prob is None:
            return (self.cells.seen * self.cells.opponents)[..., None]
        return self.prob * (1 - self.prob) * self.m

    @cached_property
    def m(self) -> Array:
        return self.cells.pair_weights[1][..., None]

    # A replicate can leave a stratum without pairs. Its sums are 0, and so is its share.
    @cached_property
    def total_d(self) -> Array:
        if self.prob is None:
            return np.where(self.weights > 0, np.multiply(*self.cells.seen_totals)[..., None], 1.0)
        return np.where(self.weights > 0, self.total(self.d), 1.0)

    @cached_property
    def total_m(self) -> Array:
        return np.where(self.weights > 0, self.total(self.m), 1.0)

    def total(self, margins: Array) -> Array:
        """By stratum."""
        return self.cells.strata.sum(margins) / 2

    def pool(self, by_stratum: Array) -> Array:
        return (self.shares * by_stratum).sum(axis=0)

    def by_stratum(self, residual: Array, every: Array | None) -> Array:
        lambdas = self.total(residual) / self.total_d
        return lambdas if every is None else lambdas + self.total(every) / self.total_m

    def solve(self, residual: Array, every: Array | None) -> Array:
        return self.pool(self.by_stratum(residual, every))

    def without_each(self, residual: Array, every: Array) -> Array:
        """By cell: its stratum's lambda without it, if a cell is a cluster, whose own pairs count
        for nothing."""
        expand = self.cells.strata.expand
        across = (expand(self.total(residual)) - residual) / (expand(self.total_d) - self.d)
        return across + (expand(self.total(every)) - every) / (expand(self.total_m) - self.m)

    def centered(self, residual: Array, every: Array) -> tuple[Array, Array]:
        """Each margin less what it would be if all of the stratum's pairs were alike."""
        return self._center(residual, self.d, self.total_d), self._center(
            every, self.m, self.total_m
        )

    def _center(self, margins: Array, weights: Array, total: Array) -> Array:
        return margins - self.cells.strata.expand(self.total(margins) / total) * weights

    def influence(self, residual: Array, every: Array | None) -> Array:
        """Lambda's derivative in each cluster's multiplicity, with every fitted model fixed."""
        expand = self.cells.strata.expand
        pull = self._center(residual, self.d, self.total_d) * expand(self.shares / self.total_d)
        if every is not None:
            pull += self._center(every, self.m, self.total_m) * expand(self.shares / self.total_m)
        if self.cells.strata.size > 1:
            lambdas = self.by_stratum(residual, every)
            pull += expand(lambdas - self.pool(lambdas)) * self._share_slopes
        return self.cells.to_clusters(pull)

    @cached_property
    def _share_slopes(self) -> Array:
        """By cell: its stratum's weight's derivative in its multiplicity, over all weights."""
        cells, slope = self.cells, POOLING_RULES[self.cells.pooling].slope
        treated, control = cells.assigned_totals
        own = cells.of_own_arm(slope(treated, control), slope(control, treated)) * cells.assigned
        return (own * (cells.opponents > 0))[..., None] / self.weights.sum(axis=0)


class EstimatingEquation(CellEquation):
    """The equation on one sample."""

    def __init__(self, sample: Sample, prob: float | None) -> None:
        sample.check_pairs()
        super().__init__(sample.cells, prob)
        self.sample = sample

    def person_influence(self, row_residual: Array) -> Array:
        """Lambda's derivative in each row's log ``v``, with the predictions fixed."""
        cells = self.cells
        stratum = cells.to_rows(cells.strata.codes)
        mean = self.total(cells.sum_rows(row_residual)) / self.total_d
        centered = row_residual - mean[stratum] * row_pair_weights(self.sample)[..., None]
        return centered * (self.shares / self.total_d)[stratum]

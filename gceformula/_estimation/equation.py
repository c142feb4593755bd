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
from gceformula._weighting.strata import POOLING_RULES
from gceformula._working.margins import row_pair_weights


class EstimatingEquation:
    """The equation's weights on one sample.

    Arguments are margins by cell, shaped (cells, estimands, more). A pair is in the margins of
    both its cells, so a total is half their sum.
    """

    def __init__(self, sample: Sample, prob: float | None) -> None:
        sample.check_pairs()
        self.sample, self.cells, self.prob = sample, sample.cells, prob
        across, every = self.cells.pair_weights
        self.d = (across if prob is None else prob * (1 - prob) * every)[..., None]
        self.m = every[..., None]
        self.weights = self.cells.stratum_weights[..., None]
        self.shares = self.weights / self.weights.sum(axis=0)
        # A replicate can leave a stratum without pairs. Its sums are 0, and so is its share.
        self.total_d, self.total_m = (
            np.where(self.weights > 0, self.total(each), 1.0) for each in (self.d, self.m)
        )

    def total(self, margins: Array) -> Array:
        """By stratum."""
        return self.cells.strata.sum(margins) / 2

    def pool(self, by_stratum: Array) -> Array:
        return (self.shares * by_stratum).sum(axis=0)

    def by_stratum(self, residual: Array, every: Array) -> Array:
        return self.total(residual) / self.total_d + self.total(every) / self.total_m

    def solve(self, residual: Array, every: Array) -> Array:
        return self.pool(self.by_stratum(residual, every))

    def centered(self, residual: Array, every: Array) -> tuple[Array, Array]:
        """Each margin less what it would be if all of the stratum's pairs were alike."""
        expand = self.cells.strata.expand
        return (
            residual - expand(self.total(residual) / self.total_d) * self.d,
            every - expand(self.total(every) / self.total_m) * self.m,
        )

    def influence(self, residual: Array, every: Array) -> Array:
        """Lambda's derivative in each cluster's multiplicity, with every fitted model fixed."""
        expand, (across, anywhere) = self.cells.strata.expand, self.centered(residual, every)
        pull = across * expand(self.shares / self.total_d)
        pull += anywhere * expand(self.shares / self.total_m)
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

    def person_influence(self, row_residual: Array) -> Array:
        """Lambda's derivative in each row's log ``v``, with the predictions fixed."""
        cells = self.cells
        stratum = cells.to_rows(cells.strata.codes)
        mean = self.total(cells.sum_rows(row_residual)) / self.total_d
        centered = row_residual - mean[stratum] * row_pair_weights(self.sample)[..., None]
        return centered * (self.shares / self.total_d)[stratum]

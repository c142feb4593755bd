"""The PIM's two equations, solved for many replicates at once, under a canonical link.

The first axis of most arrays here is the fit: every replicate's wins, and then their losses.
"""

from __future__ import annotations

import numpy as np

from gceformula._contrasts.tiles import Within
from gceformula._typing import Array
from gceformula._weighting.newton import solve_each
from gceformula._working.batch import Batch
from gceformula._working.batch_kernel import (
    LEAST_CURVATURE,
    WIDEST,
    BatchKernel,
    GroupedKernel,
    GroupedPairs,
    kernel_of,
)
from gceformula._working.batch_scores import Scores
from gceformula._working.links import Link
from gceformula._working.own_pairs import own_sums
from gceformula._working.pim_design import PairDesign

_LEAST_SHARE = 1e-9  # of wins or of losses, below which the model may be a constant


class BatchDesign:
    """What the fits to all replicates of a sample share. ``start`` is (sides, coefficients).

    A sample ``is_doubled`` if its two arms hold the same people, and each replicate has them in
    just one. Sums over all pairs, whatever their arms, then need only one arm's rows.
    """

    def __init__(self, design: PairDesign, link: Link, start: Array, is_doubled: bool) -> None:
        sample, self.link, self.start, self.is_doubled = design.sample, link, start, is_doubled
        # A person's z under treatment and under control, as (coefficients, rows).
        self.treated = np.ascontiguousarray(design.basis.T)
        self.control = self.treated * (np.arange(len(self.treated)) > 0)[:, None]
        self.everyone = sample.arms[0] if is_doubled else slice(None)
        counts = sample.cells.counts
        self.cell_counts = counts[: sample.cells.n_treated] if is_doubled else counts
        self.across = self.every = None
        if sample.row_strata is not None and sample.pairs_across is not None:
            strata = sample.row_strata.take(self.everyone)
            self.across = GroupedPairs(sample.pairs_across)
            self.every = GroupedPairs(Within(strata, strata))

    def folded(self, by_row: Array) -> Array:
        """Totals by row of ``everyone``."""
        return np.add(*np.split(by_row, 2, axis=-1)) if self.is_doubled else by_row


class BatchPIM:
    """Each replicate's fits. ``is_fitted`` is false where one of the two needs a fit of its own.

    ``observed`` is (fits, rows): the scores of each row's pairs, times the opponents' weights.
    """

    def __init__(self, design: BatchDesign, batch: Batch, scores: Scores) -> None:
        self.design, self.batch, self.scores = design, batch, scores
        self.arms = treated, control = batch.sample.arms
        self.z = design.treated[:, treated], design.control[:, control]
        self.weights = _for_both_sides(batch.model_weights)
        self.observed = scores.sums(batch.model_weights).reshape(self.weights.shape)
        self.total = self._contrast(self.observed * self.weights)
        self._curvature = np.zeros(len(self.total))

        seen = batch.sample.cells.sum_rows(batch.model_weights.T)
        pair_weight = _for_both_sides(np.multiply(*batch.sample.cells.arm_totals(seen)).sum(axis=0))
        mean = self.total[:, 0] / pair_weight
        spread = 1.0 if design.link.linear else mean * (1 - mean)
        scale = np.where(spread > _LEAST_SHARE, pair_weight * spread, 0)
        start, (wins, losses) = np.repeat(design.start, len(batch), axis=0), np.split(mean, 2)
        if not design.link.linear and (np.abs(wins + losses - 1) < 1e-12).all():
            # Nothing ties, so each model of losses mirrors that of the wins.
            theta = solve_each(self._equations, start[: len(batch)], scale[: len(batch)])
            theta = np.concatenate([theta, -theta])
            self._curvature = _for_both_sides(self._curvature[: len(batch)])
        else:
            theta = solve_each(self._equations, start, scale, design.link.linear)
        fitted = np.isfinite(theta).all(axis=1) & (self._curvature > LEAST_CURVATURE * scale)
        self.is_fitted = np.logical_and(*np.split(fitted, 2))
        self.theta = np.where(fitted[:, None], theta, 0)

        a, b = self.theta @ design.treated, self.theta @ design.control
        everyone = a[:, design.everyone], b[:, design.everyone]
        sampling = None if batch.sample.sampling is None else batch.sample.sampling[design.everyone]
        self._own = own_sums(design.link, everyone[0], everyone[1], design.cell_counts, sampling)
        self._across = self._every = kernel_of(design.link, *everyone, design.every)
        if not design.is_doubled:
            self._across = kernel_of(design.link, a[:, treated], b[:, control], design.across)

    def _contrast(self, by_row: Array) -> Array:
        """``sum c_jl (z_j - z_l)`` over the pairs across arms, from each row's total of c."""
        return by_row[..., self.arms[0]] @ self.z[0].T - by_row[..., self.arms[1]] @ self.z[1].T

    def _equations(self, which: Array, theta: Array) -> tuple[Array, Array]:
        """Some fits' scores and information."""
        design, (left, right) = self.design, self.z
        too_wide = np.zeros(len(theta), dtype=bool)
        if not design.link.linear:
            too_wide = np.ptp(theta @ design.control, axis=1) + np.abs(theta[:, 0]) > WIDEST
            theta = theta * ~too_wide[:, None]
        kernel = kernel_of(design.link, theta @ left, theta @ right, design.across)
        u, v = (self.weights[which, None, rows] for rows in self.arms)
        by_row, by_column = kernel.sums(u, v)
        score = self.total[which] - (by_row * u)[:, 0] @ left.T + (by_column * v)[:, 0] @ right.T
        information = self._information(kernel, u, v)
        information[too_wide] = np.nan
        self._curvature[which] = information[:, 0, 0]
        return score, information

    def _information(self, kernel: BatchKernel | GroupedKernel, u: Array, v: Array) -> Array:
        """``sum h_jl (z_j - z_l)(z_j - z_l)'``, multiplied out."""
        left, right = self.z
        by_row, by_column = kernel.sums(u, v * self.design.treated[:, self.arms[1]], slope=True)
        by_row *= u
        cross = by_row @ left.T
        cross[:, 0] = 0  # a control's z starts with 0
        information = (by_row[:, :1] * left) @ left.T + (by_column * v * right) @ right.T
        return information - cross - cross.swapaxes(1, 2)

    def _across_sums(self, weights: Array, slope: bool = False) -> Array:
        left, right = (weights[..., rows] for rows in self.arms)
        return np.concatenate(self._across.sums(left, right, slope), axis=-1)

    def _every_sums(self, slope: bool = False) -> list[Array]:
        """Each row's weighted sum over people of other clusters, as the left and as the right.

        For the mean, only the cells' totals are right.
        """
        design, batch = self.design, self.batch
        b = _for_both_sides(design.folded(batch.estimand_weights))
        own_weights = _for_both_sides(design.folded(batch.own_pair_weights))
        inside = self._own[1:] if slope else (self._own.mean, self._own.mean)
        both = zip(self._every.sums(b, b, slope), inside, strict=True)
        found = [every * b - own[:, None] * own_weights for every, own in both]
        if design.is_doubled:
            return [np.tile(each, 2) * _for_both_sides(batch.copies)[:, None] for each in found]
        return found

    def predict(self) -> tuple[Array, Array]:
        """As ``Margins``, but (sides, replicates, estimands, rows)."""
        weights, shape = _for_both_sides(self.batch.weights), (2, *self.batch.weights.shape)
        across = self._across_sums(weights) * weights
        return across.reshape(shape), np.add(*self._every_sums()).reshape(shape)

    def net_influence(self, across_factor: Array, every_factor: Array) -> Array:
        """(replicates, estimands, rows): the derivative of ``lambda_1 - lambda_0`` in each row's
        log weight, by way of the coefficients. The factors turn a row's sums into lambdas."""
        design, (treated, control) = self.design, self.arms
        weights, v = _for_both_sides(self.batch.weights), self.weights[:, None]
        across = self._across_sums(weights, slope=True) * weights * _for_both_sides(across_factor)
        left, right = (each * _for_both_sides(every_factor) for each in self._every_sums(True))
        slope = left @ design.treated.T - right @ design.control.T - self._contrast(across)
        information = self._information(self._across, v[..., treated], v[..., control])
        information[~_for_both_sides(self.is_fitted)] = np.eye(information.shape[1])
        direction = np.linalg.solve(information, slope.swapaxes(1, 2)).swapaxes(1, 2)

        # A row's score along that direction is sum v v (w_jl - p_jl) (t_j - t_l).
        t, fitted = direction @ np.hstack(self.z), self._across_sums(v)
        residual = self.observed[:, None] - fitted
        wins, losses = np.split(t * v, 2)
        observed = np.concatenate([self.scores.side(0, wins), self.scores.side(1, losses)])
        pull = (residual * t - observed + self._across_sums(t * v)) * v
        pull[..., control] *= -1
        return np.subtract(*np.split(pull, 2))


def _for_both_sides(values: Array) -> Array:
    return np.concatenate([values, values])

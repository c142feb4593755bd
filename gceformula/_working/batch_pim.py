"""The PIM's two equations, solved for many replicates at once, under a canonical link.

The first axis of most arrays here is the fit: every replicate's wins, and then their losses unless
those mirror the wins.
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
    usual_information,
)
from gceformula._working.batch_scores import Scores
from gceformula._working.links import Link
from gceformula._working.own_pairs import own_sums
from gceformula._working.pim_design import PairDesign


class BatchDesign:
    """What the fits to all replicates of a sample share.

    ``theta`` is (sides, coefficients), and any ``influence`` is (sides, clusters, coefficients):
    its derivative in the multiplicities. Without that, the sample ``is_doubled``: its two arms hold
    the same people, and each replicate has them in just one. Sums over all pairs, whatever their
    arms, then need only one arm's rows.
    """

    def __init__(
        self, design: PairDesign, link: Link, theta: Array, influence: Array | None
    ) -> None:
        sample, self.link, self.theta, self.influence = design.sample, link, theta, influence
        self.is_doubled = is_doubled = influence is None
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

    def starts(self, multiplicity: Array) -> Array:
        """(sides, replicates, coefficients), right to first order where that can be had."""
        if self.influence is None:
            return self.theta[:, None].repeat(len(multiplicity), axis=1)
        return self.theta[:, None] + (multiplicity - 1) @ self.influence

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
        observed = scores.sums(batch.model_weights)
        total = self._contrast(observed * batch.model_weights)
        seen = batch.sample.cells.sum_rows(batch.model_weights.T)
        pair_weight = np.multiply(*batch.sample.cells.arm_totals(seen)).sum(axis=0)
        mean = total[..., 0] / pair_weight
        # Where nothing ties, the logit model of the losses is 1 less that of the wins.
        is_mirrored = not design.link.linear and (np.abs(mean[0] + mean[1] - 1) < 1e-12).all()
        self.n_sides = 1 if is_mirrored else 2
        scale = self._by_fit(usual_information(design.link, total[..., 0], pair_weight))
        self.observed, self.total = self._by_fit(observed), self._by_fit(total)
        self.weights = self._for_each_side(batch.model_weights)
        self._curvature = np.zeros(len(scale))

        start = self._by_fit(design.starts(batch.multiplicity))
        theta = solve_each(self._equations, start, scale, design.link.linear)
        fitted = np.isfinite(theta).all(axis=1) & (self._curvature > LEAST_CURVATURE * scale)
        self.is_fitted: Array = np.logical_and.reduce(self._by_side(fitted))
        self.theta = np.where(fitted[:, None], theta, 0)
        a, b = (self.theta @ z[:, design.everyone] for z in (design.treated, design.control))
        self._predictors, self._every = (a, b), kernel_of(design.link, a, b, design.every)

    def _by_fit(self, by_side: Array) -> Array:
        """From (2, replicates, ...)."""
        return by_side[: self.n_sides].reshape(-1, *by_side.shape[2:])

    def _by_side(self, by_fit: Array) -> Array:
        return by_fit.reshape(self.n_sides, -1, *by_fit.shape[1:])

    def _for_each_side(self, by_replicate: Array) -> Array:
        return by_replicate if self.n_sides == 1 else np.concatenate([by_replicate, by_replicate])

    def _contrast(self, by_row: Array) -> Array:
        """``sum c_jl (z_j - z_l)`` over the pairs across arms, from each row's total of c."""
        return by_row[..., self.arms[0]] @ self.z[0].T - by_row[..., self.arms[1]] @ self.z[1].T

    def _equations(self, which: Array, theta: Array) -> tuple[Array, Array]:
        """Some fits' scores and information."""
        design, (left, right) = self.design, self.z
        a, b = theta @ left, theta @ right
        too_wide = np.zeros(len(theta), dtype=bool)
        if not design.link.linear:
            too_wide = np.ptp(theta @ design.control, axis=1) + np.abs(theta[:, 0]) > WIDEST
            a[too_wide], b[too_wide] = 0, 0
        kernel = kernel_of(design.link, a, b, design.across)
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
        """Each row's sum over the other arm, from the kernel of everyone's pairs."""
        treated, control = self.arms
        if self.design.is_doubled:
            sums = self._every.sums(weights[..., treated], weights[..., control], slope)
            return np.concatenate(sums, axis=-1)
        of_treated = weights.copy()
        of_treated[..., control] = 0
        found, as_right = self._every.sums(of_treated, weights - of_treated, slope)
        found[..., control] = as_right[..., control]
        return found

    def _every_sums(self, slope: bool = False) -> list[Array]:
        """Each row's weighted sum over people of other clusters, as the left and as the right.

        For the mean, only the cells' totals are right.
        """
        design, batch, sampling = self.design, self.batch, self.batch.sample.sampling
        b = self._for_each_side(design.folded(batch.estimand_weights))
        own_weights = self._for_each_side(design.folded(batch.own_pair_weights))
        sampling = None if sampling is None else sampling[design.everyone]
        left, right = self._predictors
        own = own_sums(design.link, left, right, design.cell_counts, sampling, slopes=slope)
        both = zip(
            self._every.sums(b, b, slope), own[1:] if slope else (own[0], own[0]), strict=True
        )
        found = [every * b - inside[:, None] * own_weights for every, inside in both]
        if design.is_doubled:
            return [np.tile(each, 2) * self._for_each_side(batch.copies)[:, None] for each in found]
        return found

    def predict(self) -> tuple[Array, Array]:
        """As ``Margins``, but (sides, replicates, estimands, rows)."""
        weights = self._for_each_side(self.batch.weights)
        across = self._across_sums(weights) * weights
        return self._by_side(across), self._by_side(np.add(*self._every_sums()))

    def net_influence(self, across_factor: Array, every_factor: Array) -> Array:
        """(replicates, estimands, rows): the derivative of ``lambda_1 - lambda_0`` in each row's
        log weight, by way of the coefficients. The factors turn a row's sums into lambdas.

        The sample must be doubled.
        """
        design, (treated, control), each_side = self.design, self.arms, self._for_each_side
        weights, v = each_side(self.batch.weights), self.weights[:, None]
        across = self._across_sums(weights, slope=True) * weights * each_side(across_factor)
        left, right = (each * each_side(every_factor) for each in self._every_sums(True))
        slope = left @ design.treated.T - right @ design.control.T - self._contrast(across)
        information = self._information(self._every, v[..., treated], v[..., control])
        information[~each_side(self.is_fitted)] = np.eye(information.shape[1])
        direction = np.linalg.solve(information, slope.swapaxes(1, 2)).swapaxes(1, 2)

        # A row's score along that direction is sum v v (w_jl - p_jl) (t_j - t_l).
        t, fitted = direction @ np.hstack(self.z), self._across_sums(v)
        residual = self.observed[:, None] - fitted
        observed = np.concatenate([self.scores.side(*s) for s in enumerate(self._by_side(t * v))])
        pull = (residual * t - observed + self._across_sums(t * v)) * v
        pull[..., control] *= -1
        return net(self._by_side(pull))


def net(by_side: Array) -> Array:
    """The wins' sums less the losses'. Losses that mirror the wins are, up to a constant, their
    negative, and are not listed."""
    return by_side[0] - by_side[1] if len(by_side) == 2 else 2 * by_side[0]

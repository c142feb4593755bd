"""The PIMs of several small trials at once. Each is a stratum of one sample, with its own model.

The sample's covariates must be whitened, and each arm's rows must come trial by trial. Arrays by
trial are (trials, sides, ...).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gceformula._grouping import run_starts
from gceformula._linalg import group_products, group_sums, identity
from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._weighting.newton import solve_each
from gceformula._working.batch_kernel import LEAST_CURVATURE, WIDEST, usual_information
from gceformula._working.links import Link
from gceformula._working.moment_equations import (
    column_products,
    first_guess,
    fitted_and_information,
)
from gceformula._working.moment_sums import FitSums, fit_sums
from gceformula._working.moments import Moments, Piece
from gceformula._working.own_pairs import own_sums
from gceformula._working.parametric import LARGEST_STEP, newton_deletions


class StackedPIM:
    """``total`` is the observed ``sum w_jl (z_j - z_l)``. A trial that needs a fit of its own is
    not ``is_fitted``, and its other values mean nothing."""

    def __init__(
        self, sample: Sample, link: Link, total: Array, start: Array | None = None
    ) -> None:
        self.sample, self.link, self.total, cells = sample, link, total, sample.cells
        self.z = np.vstack([np.ones(len(sample.x)), sample.x.T])
        self._trial = cells.to_rows(cells.strata.codes)
        self._products = column_products(self.z, None)
        lengths = np.concatenate(cells.arm_totals(cells.counts)).astype(np.intp)
        self._pieces = [
            Piece(k % len(total), k // len(total), slice(first, first + length))
            for k, (first, length) in enumerate(zip(run_starts(lengths), lengths, strict=True))
        ]
        treated, control = group_sums(self.z.T, lengths).reshape(2, len(total), 1, -1)
        n_pairs = treated[..., :1] * control[..., :1]
        if start is None:
            gap = treated / treated[..., :1] - control / control[..., :1]
            gap[..., 0] = 1
            start = first_guess(link, total / n_pairs, gap)
        scale = usual_information(link, total[..., 0], n_pairs[..., 0]).ravel()
        self._reach, self._curvature = np.abs(self.z).max(axis=1), np.zeros(len(scale))
        theta = solve_each(self._equations, start.reshape(len(scale), -1), scale, link.linear)
        is_fitted = np.isfinite(theta).all(axis=1) & (self._curvature > LEAST_CURVATURE * scale)
        self.is_fitted: Array = np.logical_and.reduce(is_fitted.reshape(len(total), -1), axis=1)
        self.theta = np.where(is_fitted[:, None], theta, 0).reshape(total.shape)

    def _predictors(self, theta: Array) -> tuple[Array, Array]:
        """(sides, rows): each person's own, and what treatment adds to it."""
        by_row = theta.T.take(self._trial, axis=2)
        return np.einsum("asj,aj->sj", by_row[1:], self.z[1:]), by_row[0]

    def _equations(self, which: Array, points: Array) -> tuple[Array, Array]:
        width, treated = len(self.z), self.sample.arms[0]
        is_narrow = (np.abs(points) @ self._reach <= WIDEST / 2) | self.link.linear
        theta = np.zeros(self.total.shape)
        theta.reshape(-1, width)[which[is_narrow]] = points[is_narrow]
        predictors, shift = self._predictors(theta)
        predictors[:, treated] += shift[:, treated]
        moments = Moments(self.link, predictors, self._pieces)
        left, right = moments.of(lambda rows: self._products[:, rows], len(theta))
        left, right = (each.reshape(-1, *each.shape[2:])[which] for each in (left, right))
        mean, slope = left @ moments.matrices[:, 0] @ right.swapaxes(1, 2)
        fitted, information = fitted_and_information(mean, slope, width)
        information[~is_narrow] = np.nan
        self._curvature[which] = information[:, 0, 0]
        return self.total.reshape(-1, width)[which] - fitted, information

    @cached_property
    def sums(self) -> FitSums:
        predictors, shift = self._predictors(self.theta)[0], self.theta[..., 0]
        return fit_sums(self.sample, self.z, self.link, predictors, shift, self._pieces)

    def totals(self) -> tuple[Array, Array]:
        """(trials, estimands, sides): the weighted predictions over the pairs across arms, and over
        the ordered pairs of any two clusters."""
        sample, (b, shift) = self.sample, self._predictors(self.theta)
        moments = Moments(self.link, b, self._pieces, self.theta[..., 0])
        treated, control = moments.of(lambda rows: sample.weights[rows].T, len(self.theta))

        def over_pairs(left: Array, right: Array) -> Array:
            return (left @ moments.matrices[0] * right).sum(axis=3).swapaxes(1, 2)

        [own] = own_sums(self.link, b + shift, b, sample.counts, sample.sampling, slopes=False)
        inside = sample.by_cluster(own.T)[:, None] * sample.unit_weights[..., None] ** 2
        every = over_pairs(treated + control, treated + control) - sample.cells.strata.sum(inside)
        return over_pairs(treated, control), every

    def deletion_steps(self, responses: Array) -> tuple[Array, Array]:
        """As in ``pim_deletions``: each cluster's steps, shaped as its ``responses``, which are
        (clusters, sides, coefficients), and whether either side's is in doubt."""
        trial, width = self.sample.cells.strata.codes, len(self.z)
        root = np.linalg.inv(np.linalg.cholesky(self._information)).swapaxes(2, 3)[trial]
        lost = root.swapaxes(2, 3) @ self._cluster_information() @ root
        lost[~self.is_fitted[trial]] = 0
        change = (self.sums.cell_fitted.transpose(2, 0, 1) - responses)[:, :, None] @ root
        found = newton_deletions(lost.reshape(-1, width, width), change.reshape(-1, width))
        steps, doubtful = found[0].reshape(responses.shape), found[1].reshape(len(trial), -1)
        if not self.link.linear:
            doubtful |= (steps**2).sum(axis=2) > LARGEST_STEP**2 * self._information[trial, :, 0, 0]
        return (root @ steps[..., None])[..., 0], np.logical_or.reduce(doubtful, axis=1)

    @cached_property
    def _information(self) -> Array:
        """Each pair's ``h (z_j - z_l)`` is in both people's rows, to be multiplied by their z."""
        information = np.zeros((*self.total.shape, len(self.z)))
        for trial, arm, rows in self._pieces:
            own = self.z[arm:, rows] @ self.sums.curvature[..., rows].swapaxes(1, 2)
            information[trial, :, arm:] += -own if arm else own  # a control's z starts with 0
        information[~self.is_fitted] = identity(len(self.z))
        return information

    def _cluster_information(self) -> Array:
        """That about the opponents' means, and a share of the opponents' scatter about them."""
        sample, cells, curvature = self.sample, self.sample.cells, self.sums.curvature
        gaps = curvature / np.sqrt(np.maximum(curvature[:, :1], 1e-300))
        about_means = group_products(gaps.transpose(2, 0, 1), sample.counts)
        scatters = (self._information - each for each in cells.arm_totals(about_means))
        whole = self._information[cells.strata.codes, :, 0, 0]
        share = sample.by_cluster(curvature[:, 0].T) / whole
        return about_means + share[..., None, None] * cells.of_own_arm(*scatters)

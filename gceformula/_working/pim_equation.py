"""One of the PIM's two quasi-likelihood equations, on the individual pairs across arms.

A pair's row of the design is ``z_j - z_l``, where a person's z is their arm and then their
covariates, centered and whitened. Every sum over pairs is assembled from sums by person.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gceformula._contrasts.tiles import blocks, tiles
from gceformula._errors import DataError, listing, warn
from gceformula._linalg import group_sums, independent_columns
from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._working.kernel import Grid, kernel_sums
from gceformula._working.links import Link
from gceformula._working.margins import IndexPrediction, Margins
from gceformula._working.parametric import (
    LARGEST_STEP,
    Linearization,
    inverse_root,
    name_largest,
    newton_deletions,
)

_MOST_ITERATIONS = 100
_CONVERGED = 1e-13  # the mean squared Newton decrement
_STILL_MOVING = 1e-3
_SEPARATED = 1e-4  # of the curvature at the start


class Design:
    def __init__(self, sample: Sample, center: Array) -> None:
        self.sample = sample
        self.kept, root = independent_columns(sample.x, sample.arm_counts)
        self.root = root / np.sqrt(len(sample.x))
        self.whiten = solve_triangular(self.root, np.eye(len(root))) if len(root) else root
        # z with ones in place of the arm, so that sums against it start with a plain sum.
        self.basis = np.ones((len(sample.x), 1 + len(self.kept)))
        self.basis[:, 1:] = (sample.x[:, self.kept] - center[self.kept]) @ self.whiten
        self.n_pairs = float(np.prod(sample.arm_counts.astype(float)))

    def pair_totals(self, sums: Array) -> Array:
        """By person: ``sum c_jl (z_j - z_l)``, from the sums of ``c_jl`` times ``basis``."""
        totals = sums[:, :1] * self.basis - sums
        totals[self.sample.arms[1]] *= -1
        totals[:, 0] = sums[:, 0]
        return totals

    def from_raw(self, values: Array) -> Array:
        """Totals of the arm and the raw covariates, in the whitened coordinates."""
        return np.concatenate([values[..., :1], values[..., 1:][..., self.kept] @ self.whiten], -1)

    def to_raw(self, theta: Array) -> Array:
        """Coefficients on the raw covariates, with 0 for an aliased one."""
        raw = np.zeros((*theta.shape[:-1], 1 + self.sample.x.shape[1]))
        raw[..., 0], raw[..., 1 + self.kept] = theta[..., 0], theta[..., 1:] @ self.whiten.T
        return raw


class _State(NamedTuple):
    theta: Array
    score: Array
    information: Array
    curvature: Array  # by person: the curvature of their pairs, times the opponents' basis
    grids: tuple[Grid, Grid] | None
    residual: Array | None  # the same for the score, where a pass over the pairs gave it


class Equation:
    """``response`` is each cluster's ``sum w_jl (z_j - z_l)`` on the raw scale, or the total."""

    def __init__(self, design: Design, link: Link, side: int, response: Array) -> None:
        self.design, self.link, self.side = design, link, side
        self.response = design.from_raw(response)
        self.total = self.response if response.ndim == 1 else self.response.sum(axis=0) / 2
        self.mean = self.total[0] / design.n_pairs
        # With no wins, or only wins, the fit is that constant and its logit is infinite.
        self.is_constant = not link.linear and not 1e-13 < self.mean < 1 - 1e-13
        self.theta = np.zeros(len(self.total))
        self.theta[0] = link.forward(np.round(self.mean) if self.is_constant else self.mean)

    def solve(self, names: Sequence[str] | None, start: Array | None = None) -> None:
        """Newton's method. Without ``names`` this is a deletion, for which separation is no
        fault: the predictions still converge, though the coefficients do not."""
        if self.is_constant:
            return
        if start is not None and np.isfinite(start).all():
            self.theta = np.array([start[0], *(self.design.root @ start[1:][self.design.kept])])
        state = self._evaluate(self.theta)
        flat = _SEPARATED * self.design.n_pairs * self.link.slope(self.link.forward(self.mean))
        for _ in range(_MOST_ITERATIONS):
            root = inverse_root(state.information)
            step = root @ (root.T @ state.score)
            gain, length = state.score @ step, np.linalg.norm(step)
            if state.information[0, 0] < flat:
                if names is not None:
                    raise DataError(
                        f"{self._culprits(state.theta, names)} predicts every win and loss "
                        "exactly, so the working model has no solution. Check that it is a "
                        "baseline value. Leave it out, or use link='identity'."
                    )
                break
            if self.link.linear or gain < _CONVERGED * self.design.n_pairs:
                if self.link.linear or length < _STILL_MOVING:
                    if names is None:
                        self.theta = state.theta + step
                        return
                    state = self._evaluate(state.theta + step)
                elif names is not None:
                    warn(
                        f"{self._culprits(step, names)} separates wins from losses in some "
                        "pairs, so its coefficient in the working model is infinite in effect. "
                        "The estimates use the limit. Merge rare levels, or use link='identity'."
                    )
                break
            step *= min(1.0, (4 + np.linalg.norm(state.theta)) / length)
            trial = self._evaluate(state.theta + step)
            for _ in range(30):
                if trial.score @ step > -0.5 * (state.score @ step):
                    break
                step /= 2
                trial = self._evaluate(state.theta + step)
            state = trial
        else:
            culprits = self._culprits(step, names) if names else "a covariate"
            raise DataError(
                f"The working model did not converge, because of {culprits}. Check for extreme "
                "values and rare levels, or use link='identity'."
            )
        self.theta, self._state = state.theta, state

    def _culprits(self, direction: Array, names: Sequence[str]) -> str:
        spread = np.linalg.norm(self.design.root, axis=0)
        effects = (self.design.whiten @ direction[1:]) * spread
        found = name_largest(effects, [names[k] for k in self.design.kept])
        return listing(found) if len(found) == 1 else f"The combination of {listing(found)}"

    def _predictors(self, theta: Array) -> tuple[Array, Array]:
        b = self.design.basis[:, 1:] @ theta[1:]
        return theta[0] + b, b

    def _evaluate(self, theta: Array) -> _State:
        design = self.design
        treated, control = design.sample.arms
        a, b = self._predictors(theta)
        left, right = design.basis[treated], design.basis[control]
        grids = residual = None
        if self.link.pair_score is None:
            grids = Grid(a[treated], self.link.linear), Grid(b[control], self.link.linear)
            rows, columns = kernel_sums(self.link.slope, *grids, left, right)
            means = kernel_sums(self.link.mean, *grids, left[:, :1], right[:, :1])
            score = self.total - _total(left, right, *means)
        else:
            residual, (rows, columns) = self._visit_pairs(a[treated], b[control])
            score = _total(left, right, residual[treated], residual[control])
        cross = left.T @ rows
        cross[:, 0] = 0
        information = (left * rows[:, :1]).T @ left - cross - cross.T
        information[1:, 1:] += (right[:, 1:] * columns[:, :1]).T @ right[:, 1:]
        return _State(theta, score, information, np.concatenate([rows, columns]), grids, residual)

    def _visit_pairs(self, a: Array, b: Array) -> tuple[Array, tuple[Array, Array]]:
        """Outside the canonical links, each response is weighted by its own pair's predictor."""
        assert self.link.pair_score is not None
        sample, basis = self.design.sample, self.design.basis
        sums = np.zeros((2, *basis.shape))
        for rows, others in tiles(len(a), len(b), "probit pairs"):
            columns = slice(others.start + len(a), others.stop + len(a))
            shares = sample.comparison.shares(
                sample.person[rows, None], sample.person[None, columns]
            )
            both = self.link.pair_score(a[rows, None] - b[others], shares[self.side].astype(float))
            for total, block in zip(sums, both, strict=True):
                total[rows] += block @ basis[columns]
                total[columns] += block.T @ basis[rows]
        return sums[0], (sums[1, : len(a)], sums[1, len(a) :])

    def prediction(self) -> IndexPrediction:
        return IndexPrediction(self.design.sample, self.link, *self._predictors(self.theta))

    def margins(self) -> Margins:
        if not self.is_constant:
            return self.prediction().margins()
        sample = self.design.sample
        across, every = (np.round(self.mean) * w[..., None] for w in sample.pair_weights)
        return Margins(across, every)

    @cached_property
    def scores(self) -> Array:
        """By cluster: the score of the pairs that hold it."""
        design, state = self.design, self._state
        if state.grids is None:
            assert state.residual is not None
            return design.sample.by_cluster(design.pair_totals(state.residual))
        sides = (design.basis[arm] for arm in design.sample.arms)
        fitted = np.concatenate(kernel_sums(self.link.mean, *state.grids, *sides))
        return self.response - design.sample.by_cluster(design.pair_totals(fitted))

    @cached_property
    def influence(self) -> Array:
        root = inverse_root(self._state.information)
        return self.scores @ root @ root.T

    def linearize(self) -> Linearization:
        basis = self.design.basis
        without_intercept = basis * (np.arange(basis.shape[1]) > 0)
        return Linearization(
            self.prediction().derivatives(basis, without_intercept), self.influence
        )

    def deletion_steps(self) -> tuple[Array, Array]:
        """A cluster's information is that of its people about their opponents' weighted means,
        which is exact, plus its share of the opponents' scatter about those means. Taking that
        scatter as the same for every cluster avoids a pass over the pairs for each product of
        two covariates. It is exact for the identity link."""
        design, state, sample = self.design, self._state, self.design.sample
        root = inverse_root(state.information)
        weight = np.maximum(state.curvature[:, 0], 1e-300)
        gaps = design.pair_totals(state.curvature) @ root / np.sqrt(weight)[:, None]
        gaps[weight < 1e-200] = 0
        scores, share = self.scores @ root, sample.by_cluster(weight) / state.information[0, 0]
        steps, doubtful = np.zeros_like(scores), np.zeros(sample.n_clusters, dtype=bool)
        ends, width = np.cumsum(sample.counts), root.shape[1]
        arms = (0, sample.n_treated), (sample.n_treated, sample.n_clusters)
        for rows, (first, last) in zip(sample.arms, arms, strict=True):
            scatter = np.eye(width) - gaps[rows].T @ gaps[rows]
            for block in blocks(last - first, (1 << 18) // width**2):
                some = slice(first + block.start, first + block.stop)
                counts = sample.counts[some]
                own = gaps[ends[some][0] - counts[0] : ends[some][-1]]
                shares = np.stack([group_sums(own * own[:, [k]], counts) for k in range(width)], 1)
                shares += share[some, None, None] * scatter
                steps[some], doubtful[some] = newton_deletions(shares, scores[some])
        if not self.link.linear:
            doubtful |= (steps**2).sum(axis=1) > LARGEST_STEP**2 * state.information[0, 0]
        return steps @ root.T, doubtful


def _total(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    total = rows[:, 0] @ left
    total[1:] -= columns[:, 0] @ right[:, 1:]
    return total

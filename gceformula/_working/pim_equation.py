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
from gceformula._working.kernel import Grid, dense_sums
from gceformula._working.links import Link
from gceformula._working.margins import IndexPrediction, Margins, constant_margins, is_all_or_none
from gceformula._working.parametric import (
    LARGEST_STEP,
    Linearization,
    inverse_root,
    name_largest,
    newton_deletions,
)

_MOST_ITERATIONS = 100
_CONVERGED = 1e-13  # the mean squared Newton decrement
_EXACT = 1e-12  # the length of a step that is not worth taking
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
        totals = sums[:, :1] * self.basis
        totals -= sums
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
    grid: Grid
    # At the treated and then the control nodes: sums over the opponents, times their basis.
    fitted: tuple[Array, Array]
    curvature: tuple[Array, Array]


class Equation:
    """``response`` is each cluster's ``sum w_jl (z_j - z_l)`` on the raw scale, or the total."""

    def __init__(self, design: Design, link: Link, side: int, response: Array) -> None:
        self.design, self.link, self.side = design, link, side
        self.response = design.from_raw(response)
        self.total = self.response if response.ndim == 1 else self.response.sum(axis=0) / 2
        self.mean = self.total[0] / design.n_pairs
        # With no wins, or only wins, the fit is that constant and its logit is infinite.
        self.is_constant = not link.linear and is_all_or_none(self.mean)
        self.is_canonical = link.pair_score is None
        if not self.is_canonical:
            self.response, self.total = 0 * self.response, 0 * self.total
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
                if length < _EXACT and not self.link.linear:
                    break
                if self.link.linear or length < _STILL_MOVING:
                    if names is None:
                        self.theta, self._state = state.theta + step, state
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

    def _arm_grids(self, grid: Grid, theta: Array) -> tuple[Grid, Grid]:
        treated, control = self.design.sample.arms
        return grid.part(treated).shifted(theta[0]), grid.part(control)

    def _evaluate(self, theta: Array) -> _State:
        link, basis = self.link, self.design.basis
        grid = Grid(basis @ np.array([0, *theta[1:]]), link.linear, exact=not self.is_canonical)
        a, b = self._arm_grids(grid, theta)
        left, right = (basis[arm] for arm in self.design.sample.arms)
        at_a, at_b = a.spread(left), b.spread(right)
        if self.is_canonical:
            fitted = dense_sums(link.mean, a.nodes, b.nodes, at_a, at_b)
            curvature = dense_sums(link.slope, a.nodes, b.nodes, at_a, at_b)
        else:
            fitted, curvature = self._visit_pairs(a.points, b.points)
        score = self.total - fitted[0][:, 0] @ at_a
        score[1:] += fitted[1][:, 0] @ at_b[:, 1:]
        cross = at_a.T @ curvature[0]
        cross[:, 0] = 0
        information = (left * a.gather(curvature[0][:, :1])).T @ left - cross - cross.T
        information[1:, 1:] += ((right * b.gather(curvature[1][:, :1])).T @ right)[1:, 1:]
        return _State(theta, score, information, grid, fitted, curvature)

    def _visit_pairs(self, a: Array, b: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Outside the canonical links, each response is weighted by its own pair's predictor.
        The whole score is then summed here, and stands negated in the place of the fit."""
        assert self.link.pair_score is not None
        sample, basis, n = self.design.sample, self.design.basis, len(a)
        sums = np.zeros((2, *basis.shape))
        for rows, others in tiles(n, len(b), "probit pairs"):
            columns = slice(others.start + n, others.stop + n)
            people = sample.person[rows, None], sample.person[None, columns]
            response = sample.comparison.shares(*people)[self.side].astype(float)
            both = self.link.pair_score(a[rows, None] - b[others], response)
            for total, block in zip(sums, both, strict=True):
                total[rows] += block @ basis[columns]
                total[columns] += block.T @ basis[rows]
        return (-sums[0, :n], -sums[0, n:]), (sums[1, :n], sums[1, n:])

    def _by_person(self, at_nodes: tuple[Array, Array]) -> Array:
        grids = self._arm_grids(self._state.grid, self._state.theta)
        return np.concatenate([g.gather(each) for g, each in zip(grids, at_nodes, strict=True)])

    def prediction(self) -> IndexPrediction:
        grid = self._state.grid
        if not self.is_canonical or self.theta is not self._state.theta:
            grid = Grid(self.design.basis[:, 1:] @ self.theta[1:], self.link.linear)
        return IndexPrediction(self.design.sample, self.link, grid.shifted(self.theta[0]), grid)

    def margins(self) -> Margins:
        if not self.is_constant:
            return self.prediction().margins()
        return constant_margins(self.design.sample, np.round(self.mean))

    @cached_property
    def scores(self) -> Array:
        """By cluster: the score of the pairs that hold it."""
        fitted = self.design.pair_totals(self._by_person(self._state.fitted))
        return self.response - self.design.sample.by_cluster(fitted)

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
        gaps = design.pair_totals(self._by_person(state.curvature))
        weight = np.maximum(gaps[:, 0], 1e-300)
        gaps = gaps @ root
        gaps /= np.sqrt(weight)[:, None]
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

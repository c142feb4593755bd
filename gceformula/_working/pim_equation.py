"""One of the PIM's two quasi-likelihood equations, on the individual pairs across arms."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gceformula._contrasts.tiles import tiles
from gceformula._typing import Array
from gceformula._working.kernel import Grid
from gceformula._working.links import Link
from gceformula._working.margins import (
    IndexPrediction,
    Margins,
    Prediction,
    constant_prediction,
    is_all_or_none,
)
from gceformula._working.pairing import Pairing
from gceformula._working.parametric import inverse_root
from gceformula._working.pim_design import PairDesign

_MOST_ITERATIONS = 100
_MOST_HALVINGS = 30
_CONVERGED = 1e-13  # the mean squared Newton decrement
_EXACT = 1e-12  # the length of a step that is not worth taking
_STILL_MOVING = 1e-3
_SEPARATED = 1e-4  # of the curvature at the start


class Ending(NamedTuple):
    """How Newton's method ended, and the direction in which the coefficients were heading."""

    kind: Literal["converged", "diverging", "separated", "stuck"]
    direction: Array


class _State(NamedTuple):
    """The equation at one value of the coefficients."""

    theta: Array
    score: Array
    information: Array
    grid: Grid
    pairing: Pairing
    # At the treated and then the control nodes: sums over the opponents, times their basis.
    fitted: tuple[Array, Array]
    curvature: tuple[Array, Array]


class Equation:
    """``sum (w_jl - mean(theta' (z_j - z_l))) (z_j - z_l) = 0``, for the wins or the losses.

    ``total`` is the observed ``sum w_jl (z_j - z_l)`` on the raw scale.
    """

    def __init__(self, design: PairDesign, link: Link, side: int, total: Array) -> None:
        self.design, self.link, self.side = design, link, side
        self.mean = total[0] / design.pair_weight
        # With no wins, or only wins, the fit is that constant and its logit is infinite.
        self.is_constant = not link.linear and is_all_or_none(self.mean)
        self.is_canonical = link.pair_score is None
        self.total = self.observed_part(total)
        self.theta = np.zeros(len(self.total))
        self.theta[0] = link.forward(np.round(self.mean) if self.is_constant else self.mean)

    def observed_part(self, responses: Array) -> Array:
        """The responses' part of a score. Outside the canonical links it is not separate."""
        whitened = self.design.from_raw(responses)
        return whitened if self.is_canonical else np.zeros_like(whitened)

    def solve(self, start: Array | None = None, predictions_only: bool = False) -> Ending:
        """Newton's method, from raw coefficients if they are given."""
        if self.is_constant:
            return Ending("converged", self.theta)
        if start is not None and np.isfinite(start).all():
            self.theta = self.design.coefficients_from_raw(start)
        self._state = self._evaluate(self.theta)
        ending = self._iterate()
        self.theta = self._state.theta
        worth_taking = self.link.linear or np.linalg.norm(ending.direction) >= _EXACT
        if ending.kind == "converged" and worth_taking:
            self.theta = self.theta + ending.direction
            if not predictions_only:
                self._state = self._evaluate(self.theta)
        return ending

    def _iterate(self) -> Ending:
        """Step until the next step gains nothing. That last one is returned, not taken."""
        pair_weight = self.design.pair_weight
        flat = _SEPARATED * pair_weight * self.link.slope(self.link.forward(self.mean))
        for _ in range(_MOST_ITERATIONS):
            state = self._state
            if state.information[0, 0] < flat:
                return Ending("separated", state.theta)
            root = inverse_root(state.information)
            step = root @ (root.T @ state.score)
            if self.link.linear:
                return Ending("converged", step)
            if state.score @ step < _CONVERGED * pair_weight:
                has_settled = np.linalg.norm(step) < _STILL_MOVING
                return Ending("converged" if has_settled else "diverging", step)
            self._state = self._advance(state, step)
        return Ending("stuck", step)

    def _advance(self, state: _State, step: Array) -> _State:
        """Take a step of bounded length, halving it while it overshoots."""
        step = step * min(1.0, float((4 + np.linalg.norm(state.theta)) / np.linalg.norm(step)))
        for _ in range(_MOST_HALVINGS):
            reached = self._evaluate(state.theta + step)
            if reached.score @ step > -0.5 * (state.score @ step):
                break
            step = step / 2
        return reached

    def _evaluate(self, theta: Array) -> _State:
        link, design, (treated, control) = self.link, self.design, self.design.sample.arms
        predictor = design.basis @ np.array([0, *theta[1:]])
        grid = Grid(predictor, link.linear, exact=not self.is_canonical)
        arms = grid.part(treated).shifted(theta[0]), grid.part(control)
        pairing = Pairing(*arms, design.sample.pairs_across)
        a, b = pairing.left, pairing.right
        left, right = design.weighted[treated], design.weighted[control]
        at_a, at_b = a.spread(left), b.spread(right)
        if self.is_canonical:
            fitted = pairing.sums(link.mean, at_a, at_b)
            curvature = pairing.sums(link.slope, at_a, at_b)
        else:
            fitted, curvature = self._visit_pairs(a.points, b.points)
        score = self.total - fitted[0][:, 0] @ at_a
        score[1:] += fitted[1][:, 0] @ at_b[:, 1:]
        # sum h_jl (z_j - z_l)(z_j - z_l)', multiplied out. A control's z starts with 0.
        cross = at_a.T @ curvature[0]
        cross[:, 0] = 0
        information = (left * a.gather(curvature[0][:, :1])).T @ design.basis[treated]
        information -= cross + cross.T
        of_controls = (right * b.gather(curvature[1][:, :1])).T @ design.basis[control]
        information[1:, 1:] += of_controls[1:, 1:]
        return _State(theta, score, information, grid, pairing, fitted, curvature)

    def _visit_pairs(self, a: Array, b: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Outside the canonical links, each response is weighted by its own pair's predictor.
        The whole score is then summed here, and stands negated in the place of the fit."""
        assert self.link.pair_score is not None
        sample = self.design.sample
        people = [sample.person[rows] for rows in sample.arms]
        left, right = (self.design.weighted[rows] for rows in sample.arms)
        by_row, by_column = np.zeros((2, *left.shape)), np.zeros((2, *right.shape))
        for tile in tiles(len(a), len(b), "probit pairs", sample.pairs_across):
            response = sample.comparison.shares(*tile.ends(*people))[self.side].astype(float)
            both = self.link.pair_score(np.subtract(*tile.ends(a, b)), response)
            for k, block in enumerate(map(tile.matrix, both)):
                by_row[k, tile.rows] += block @ right[tile.columns]
                by_column[k, tile.columns] += block.T @ left[tile.rows]
        return (-by_row[0], -by_column[0]), (by_row[1], by_column[1])

    def _by_row(self, at_nodes: tuple[Array, Array]) -> Array:
        pairing = self._state.pairing
        sums = np.concatenate([pairing.left.gather(at_nodes[0]), pairing.right.gather(at_nodes[1])])
        return self.design.pair_totals(sums)

    def row_fitted(self) -> Array:
        """By row: the fit's part of the score of the person's pairs."""
        return self._by_row(self._state.fitted)

    def row_curvature(self) -> Array:
        """By row: ``sum h_jl (z_j - z_l)``, where h is a pair's weight in the information."""
        return self._by_row(self._state.curvature)

    @cached_property
    def cluster_fitted(self) -> Array:
        return self.design.sample.by_cluster(self.row_fitted())

    @property
    def information(self) -> Array:
        return self._state.information

    @cached_property
    def inverse_root(self) -> Array:
        return inverse_root(self.information)

    def influence(self, scores: Array) -> Array:
        return scores @ self.inverse_root @ self.inverse_root.T

    def _index_prediction(self) -> IndexPrediction:
        grid = self._state.grid
        if not self.is_canonical or self.theta is not self._state.theta:
            grid = Grid(self.design.basis[:, 1:] @ self.theta[1:], self.link.linear)
        return IndexPrediction(self.design.sample, self.link, grid.shifted(self.theta[0]), grid)

    def predict(self) -> Prediction:
        return self._prediction

    def gradient(self) -> Margins:
        return self._gradient

    # Kept, since a model of the losses that mirrors this one asks again.
    @cached_property
    def _prediction(self) -> Prediction:
        if self.is_constant:
            return constant_prediction(self.design.sample, np.round(self.mean))
        return self._index_prediction().sums()

    @cached_property
    def _gradient(self) -> Margins:
        basis = self.design.basis
        without_intercept = basis * (np.arange(basis.shape[1]) > 0)
        return self._index_prediction().derivatives(basis, without_intercept)

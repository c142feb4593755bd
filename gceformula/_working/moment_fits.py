"""The PIM's equations solved from Chebyshev moments, with one visit to the people for each step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from gceformula._typing import Array
from gceformula._weighting.newton import solve_each
from gceformula._working.batch_kernel import LEAST_CURVATURE, WIDEST
from gceformula._working.moment_equations import (
    column_products,
    first_guess,
    fitted_and_information,
)
from gceformula._working.moment_sums import FitSums, fit_sums
from gceformula._working.moments import MOST_KEPT, Moments, Piece, columns_at, pieces_of
from gceformula._working.pim_equation import Equation

_THINNED = 60_000  # people, past whom a fit to some of them is worth having as a start
_ONE_IN = 13


class _People:
    """Those whom Newton's method visits: one person in ``step``. ``z`` is (coefficients, rows)."""

    def __init__(
        self, z: Array, weights: Array | None, pieces: list[Piece], n_treated: int, step: int
    ) -> None:
        self.z, self.weights, self.pieces = z, weights, pieces
        self.n_treated, self.step = n_treated, step
        self._kept = None
        if z.shape[1] <= MOST_KEPT:
            self._kept = self.products(slice(None))

    def products(self, rows: slice | Array) -> Array:
        if self._kept is not None:
            return columns_at(self._kept, rows)
        weights = None if self.weights is None else self.weights[rows]
        return column_products(columns_at(self.z, rows), weights)


class MomentFits:
    """The equations of the wins and, unless they mirror it, of the losses.

    ``z`` is the design's basis, as (coefficients, rows).
    """

    def __init__(self, equations: Sequence[Equation]) -> None:
        self.link, self.design = equations[0].link, equations[0].design
        self.sample, self.z = self.design.sample, np.ascontiguousarray(self.design.basis.T)
        self.pieces = pieces_of(self.sample, len(equations))
        self.n_strata = self.sample.cells.strata.size
        n_treated = self.sample.arms[0].stop
        self._everyone = _People(self.z, self.sample.model_weights, self.pieces, n_treated, 1)
        self.total = np.array([each.total for each in equations])
        self.theta = np.array([each.theta for each in equations])
        self._scale = self.design.pair_weight * self.link.slope(self.theta[:, 0])
        self._curvature = np.zeros(len(equations))

    def solve(self, start: Array | None = None) -> bool:
        """Whether every equation has a well-behaved root, which is then in ``theta``."""
        scale, n = self._scale, self.z.shape[1]
        equations = partial(self._equations, self._everyone, rough=False)
        if start is None:
            means = self.total / self.design.pair_weight
            start = first_guess(self.link, means, self.design.mean_gap)
        self.theta = np.full(start.shape, np.nan)
        if n > _THINNED * self.n_strata and not self.link.linear:
            self.theta = solve_each(equations, self._good_start(start), scale)
        if np.isnan(self.theta).any():
            self.theta = solve_each(equations, start, scale, self.link.linear)
        is_curved = self._curvature > LEAST_CURVATURE * scale
        return bool(np.isfinite(self.theta).all() and is_curved.all())

    def _thinned(self) -> _People:
        """Copied together, so that a visit reads no more memory than it uses."""
        everyone, pieces, taken, stop = np.arange(self.z.shape[1]), [], [], 0
        for piece in pieces_of(self.sample, len(self.total), _ONE_IN):
            taken.append(everyone[piece.rows])
            stop += len(taken[-1])
            pieces.append(piece._replace(rows=slice(stop - len(taken[-1]), stop)))
        rows, weights = np.concatenate(taken), self.sample.model_weights
        n_treated = int(np.count_nonzero(rows < self._everyone.n_treated))
        own = None if weights is None else weights[rows]
        return _People(columns_at(self.z, rows), own, pieces, n_treated, _ONE_IN)

    def _good_start(self, start: Array) -> Array:
        """The root of the thinned equations, and then their root once they are made to agree with
        the whole ones to first order. That gains as much as two of Newton's steps, for one visit.
        """
        on_some = partial(self._equations, self._thinned())
        rough = solve_each(on_some, start, self._scale)
        if not np.isfinite(rough).all():
            return rough
        sides = np.arange(len(rough))
        whole, thinned = self._equations(self._everyone, sides, rough), on_some(sides, rough)
        score_gap, information_gap = whole[0] - thinned[0], whole[1] - thinned[1]

        def corrected(which: Array, theta: Array) -> tuple[Array, Array]:
            at_start = np.array_equal(theta, rough)
            score, information = thinned if at_start else on_some(which, theta)
            drift = np.einsum("eab,eb->ea", information_gap[which], theta - rough[which])
            return score + score_gap[which] - drift, information + information_gap[which]

        return solve_each(corrected, rough, self._scale)

    def _equations(
        self, people: _People, which: Array, theta: Array, rough: bool = True
    ) -> tuple[Array, Array]:
        """The scores and information, with the fit summed over these people."""
        width, predictors = len(self.z), theta[:, 1:] @ people.z[1:]
        predictors[:, : people.n_treated] += theta[:, :1]
        if not (self.link.linear or predictors.max() - predictors.min() <= WIDEST):
            return theta, np.full((len(theta), width, width), np.nan)
        moments = Moments(self.link, predictors, people.pieces, rough=rough)
        left, right = moments.of(people.products, self.n_strata)
        mean, slope = (left @ moments.matrices @ right.swapaxes(2, 3)).sum(axis=1) * people.step**2
        fitted, information = fitted_and_information(mean, slope, width)
        self._curvature[which] = information[:, 0, 0]
        return self.total[which] - fitted, information

    @cached_property
    def sums(self) -> FitSums:
        predictors, shift = self.theta[:, 1:] @ self.z[1:], self.theta[None, :, 0]
        return fit_sums(self.sample, self.z, self.link, predictors, shift, self.pieces)

"""The PIM's equations solved from Chebyshev moments, with one visit to the people for each step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from gceformula._typing import Array
from gceformula._weighting.newton import solve_each
from gceformula._working.batch_kernel import LEAST_CURVATURE, WIDEST
from gceformula._working.moment_sums import FitSums, fit_sums
from gceformula._working.moments import MOST_KEPT, Moments, Piece, columns_at, pieces_of
from gceformula._working.pim_equation import Equation

_THINNED = 60_000  # people, past whom a fit to some of them is worth having as a start
_ONE_IN = 13
_LOGIT_SPREAD = 1.6  # of the normal curve that has the logistic's slope at the middle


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
        """The weighted products of two columns, row by row of the upper triangle."""
        if self._kept is not None:
            return columns_at(self._kept, rows)
        z = columns_at(self.z, rows)
        weighted = z if self.weights is None else z * self.weights[rows]
        return np.concatenate([weighted, *(weighted[k] * z[k:] for k in range(1, len(z)))])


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
            start = self.theta if self.link.linear else self._guess()
        self.theta = np.full(start.shape, np.nan)
        if n > _THINNED * self.n_strata and not self.link.linear:
            self.theta = solve_each(equations, self._good_start(start), scale)
        if np.isnan(self.theta).any():
            self.theta = solve_each(equations, start, scale, self.link.linear)
        is_curved = self._curvature > LEAST_CURVATURE * scale
        return bool(np.isfinite(self.theta).all() and is_curved.all())

    def _guess(self) -> Array:
        """The logit's root if the predictors were normal, which spares two of Newton's steps.

        A pair's whitened covariates have variance 2. Least squares then gives the slopes of the
        mean score, which are the model's own, shrunk by the predictors' spread.
        """
        means, gap = self.total / self.design.pair_weight, self.design.mean_gap
        share = means[:, :1]
        theta = (means - share * gap) / (2 * share * (1 - share))
        explained = 2 * (theta**2).sum(axis=1, keepdims=True) / _LOGIT_SPREAD**2
        theta[:, 0] = self.theta[:, 0]
        theta /= np.sqrt(np.maximum(1 - explained, 0.2))
        theta[:, 0] -= theta[:, 1:] @ gap[1:]
        return theta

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
        # Entry (a, b) sums f over the pairs, times the left's column a and the right's column b.
        sums = left @ moments.matrices[:, None] @ right.swapaxes(2, 3)
        mean, slope = sums.sum(axis=1) * people.step**2
        score = self.total[which] - mean[:, :width, 0]
        score[:, 1:] += mean[:, 0, 1:width]
        places, signs = _information_terms(width)
        information = (slope.reshape(len(slope), -1).take(places, axis=1) * signs).sum(axis=1)
        self._curvature[which] = information[:, 0, 0]
        return score, information

    @cached_property
    def sums(self) -> FitSums:
        return fit_sums(self.design, self.link, self.theta, self.pieces)


@cache
def _information_terms(width: int) -> tuple[Array, Array]:
    """``sum h_jl (z_j - z_l)(z_j - z_l)'`` multiplied out: its four terms' places in the flattened
    sums of the left's products times the right's, and their signs. A control's z starts with 0.

    The first column is ones, so the products start with the columns themselves.
    """
    first, second = np.triu_indices(width)
    place, (a, b) = np.empty((width, width), dtype=np.intp), np.indices((width, width))
    place[first, second] = place[second, first] = np.arange(len(first))
    places = [place * len(first), place, a * len(first) + b, b * len(first) + a]
    signs = [np.ones_like(a), a * b > 0, -1.0 * (b > 0), -1.0 * (a > 0)]
    return np.array(places), np.array(signs)

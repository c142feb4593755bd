"""The PIM's equations, solved for a batch of replicates. A single fit is a batch of one.

There is one equation for the wins and one for the losses. Each sums over the pairs of a treated
person j and a control l in one stratum::

    U(theta) = sum v_j v_l r_jl d_jl = 0        I(theta) = sum v_j v_l h_jl d_jl d_jl'

    d_jl      the pair's row of the design, (1, z_j - z_l)
    v_j       the person's weight in the model, which a replicate changes
    w_jl      the pair's response: j's share of a win, or of a loss
    r_jl      the link's residual of w_jl at the predictor theta'd_jl, and h_jl its curvature

*The fast way.* Under the default residual, ``r = w - mu``, the score U is an observed part less a
fitted part. The first comes from rank sums, once. The second, like I, is a sum of a smooth function
of the predictor, which ``pair_kernel`` gives without visiting the pairs.

*The general way.* Any other residual ties each response to its own pair's predictor, so every pair
is visited at every step. The observed part is then 0, and the fitted part is the sum of ``-r``.

Two kinds of side are not solved. If it wins every pair or none, its prediction is that *constant*.
If nothing ties and the link is symmetric, the losses *mirror* the wins: their coefficients are the
wins' negated, and their predictions are one less the wins'.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gceformula._contrasts.objects import Custom
from gceformula._numerics import newton
from gceformula._numerics.links import Link
from gceformula._numerics.newton import Status
from gceformula._numerics.pair_kernel import LinkSums
from gceformula._numerics.tiles import tiles
from gceformula._sample.sample import SIDES
from gceformula._typing import Array
from gceformula._working.index import Index, IndexMargins, in_turns, index_margins
from gceformula._working.margins import (
    Prediction,
    Weighting,
    constant_prediction,
    is_all_or_none,
    join_sides,
)
from gceformula._working.parametric import Linearization
from gceformula._working.pim.design import PairDesign

WINS, LOSSES = range(len(SIDES))
_TOLERANCE = 1e-5  # a step this short is the last, and leaves an error of about its square
_SEPARATED = 1e-4  # of the curvature without covariates
# Among a million values a few are equal up to rounding, which changes no digit that shows.
_NO_TIES = 1e-9
_GUESSES, _WIDEST_GUESS = 6, 3.0  # the first guess's rounds, and its predictor's largest SD
_NORMAL_POINTS, _NORMAL_WEIGHTS = special.roots_hermitenorm(12)
_NORMAL_WEIGHTS /= _NORMAL_WEIGHTS.sum()


class RowSums(NamedTuple):
    """Weighted sums over each person's pairs, as (fits, coefficients, people)."""

    fitted: LinkSums  # of mu d, or of -r d in the general way
    curvature: LinkSums  # of h d


class PIMFits:
    """Both equations, for each replicate of a ``weighting`` of the design's sample.

    ``observed`` is ``sum v v w d`` as (sides, replicates, coefficients), which is also the shape
    of ``theta``. ``responses``, if variances will be wanted, gives the same sum over each row's
    own pairs, with the rows last. Call ``solve`` before anything else.
    """

    def __init__(
        self,
        design: PairDesign,
        link: Link,
        weighting: Weighting,
        observed: Array,
        responses: Array | None = None,
    ) -> None:
        self.design, self.link, self.weighting = design, link, weighting
        self.observed, self.responses = observed, responses
        self.weights = model_weights(weighting)
        cells = design.sample.cells
        treated, control = cells.arm_totals(cells.sum_rows(self.weights.T))
        opponents = cells.to_rows(cells.of_own_arm(control, treated)).T
        self._row_totals = design.total(design.by_arm(self.weights * opponents))  # sum v v d
        self.pair_weight = self._row_totals[:, 0]
        self.mean = observed[..., 0] / self.pair_weight  # (sides, replicates)

        self._has_no_spread = is_all_or_none(self.mean) & (not link.linear)
        # By side. If only some of a batch's replicates are constant, those fail.
        self.is_constant = self._has_no_spread.all(axis=1) & (np.ptp(self.mean, axis=1) < 0.5)
        self.is_mirrored = (
            link.is_symmetric
            and not self.is_constant.any()
            and bool((np.abs(self.mean.sum(axis=0) - 1) < _NO_TIES).all())
            # A custom score's wins and losses could add up to 1 on average only.
            and not isinstance(design.sample.comparison.contrast, Custom)
        )
        self.solved_sides = (
            [WINS] if self.is_mirrored else np.flatnonzero(~self.is_constant).tolist()
        )
        self._intercept = link.forward(np.where(self._has_no_spread, self.mean.round(), self.mean))
        self.theta = self.without_covariates()
        self.status = np.full(self.mean.shape, Status.CONVERGED.value)
        self.last_step = np.zeros_like(self.theta)

    # Solving

    def without_covariates(self) -> Array:
        """The coefficients that predict the mean response for every pair."""
        theta = np.zeros_like(self.observed)
        theta[..., 0] = self._intercept
        return theta

    def first_guess(self) -> Array:
        """The root if the predictors were normal, which spares two or three of Newton's steps.

        Whitened covariates differ within a pair with variance 2, so the predictor eta has the
        variance ``2 |slopes|^2``. By Stein's lemma the equations are then ``E mu(eta) = mean w``
        and ``2 slopes E mu'(eta) = cov(w, d)``, which a few rounds of substitution solve.
        """
        link, theta = self.link, self.without_covariates()
        if link.linear:  # whose first step is exact
            return theta
        mean_row = (self._row_totals / self.pair_weight[:, None])[:, 1:]
        covariance = (
            self.observed[..., 1:] / self.pair_weight[:, None] - self.mean[..., None] * mean_row
        )
        intercept, slopes = theta[..., :1], theta[..., 1:]
        for _ in range(_GUESSES):
            spread = np.sqrt(2 * (slopes**2).sum(axis=-1, keepdims=True))
            eta = intercept + np.minimum(spread, _WIDEST_GUESS) * _NORMAL_POINTS
            mean, slope = (f(eta) @ _NORMAL_WEIGHTS for f in (link.mean, link.slope))
            slope = np.where(self._has_no_spread, np.inf, slope)[..., None]
            intercept += (self.mean - mean)[..., None] / slope
            slopes[:] = covariance / (2 * slope)
        theta[..., 0] -= (slopes * mean_row).sum(axis=-1)
        return theta

    def solve(self, start: Array, **settings: Any) -> None:
        """Set ``theta``, ``status`` and ``last_step``. The ``settings`` are the solver's."""
        sides, width = self.solved_sides, start.shape[-1]
        if not sides:
            return
        # A replicate whose responses have no spread gets no scale, and so is not attempted.
        scale = np.where(self._has_no_spread, np.nan, self.pair_weight)[sides].ravel()
        curvature = scale * self.link.slope(self._intercept[sides]).ravel()
        observed = self._observed_part(self.observed[sides]).reshape(-1, width)
        solution = newton.solve(
            partial(self._derivatives, observed, _SEPARATED * curvature),
            start[sides].reshape(-1, width),
            scale,
            is_linear=self.link.linear,
            tolerance=_TOLERANCE,
            **settings,
        )
        theta = np.where(np.isfinite(solution.theta), solution.theta, 0)
        self.theta[sides] = theta.reshape(len(sides), -1, width)
        self.status[sides] = solution.status.reshape(len(sides), -1)
        self.last_step[sides] = solution.step.reshape(len(sides), -1, width)
        if self.is_mirrored:
            self.theta[LOSSES] = -self.theta[WINS]

    @property
    def has_converged(self) -> Array:
        """By replicate: whether both its equations have a root, with no direction left open."""
        return (self.status == Status.CONVERGED.value).all(axis=0)

    def _derivatives(
        self, observed: Array, least_curvature: Array, fits: Array, theta: Array
    ) -> newton.Derivatives:
        """U and I. The solver numbers the fits by side, and within a side by replicate."""
        fitted, curvature = self._row_sums(fits, theta, n_fitted=1)
        score = observed[fits] - self.design.total(fitted)[:, 0]
        information = self.design.total(curvature)
        return newton.Derivatives(score, information, information[:, 0, 0] < least_curvature[fits])

    def _observed_part(self, sums: Array) -> Array:
        return sums if self.link.pair_score is None else np.zeros_like(sums)

    def _row_sums(self, fits: Array, theta: Array, n_fitted: int | None = None) -> RowSums:
        """For these fits. Only the first ``n_fitted`` columns of ``fitted`` are needed."""
        design, pair_score = self.design, self.link.pair_score
        index = design.index(self.link, theta).across_arms(*design.sample.arms)
        side, replicate = np.divmod(fits, len(self.weights))
        weights = self.weights if len(self.weights) == 1 else self.weights[replicate]
        if pair_score is not None:
            sides = [self.solved_sides[k] for k in side]
            return _visit_pairs(design, pair_score, index, sides, weights)
        sums = index.sums(*design.by_arm(weights[:, None]), design.pairs.across_arms, n_fitted)
        return RowSums(*(LinkSums(left[:, 0], right[:, 0]) for left, right in sums))

    # What the estimator needs of the solution

    def _among_solved(self, side: int) -> int:
        """The position among the solved sides of this one, or of the one that it mirrors."""
        return WINS if self.is_mirrored else self.solved_sides.index(side)

    @cached_property
    def _margins(self) -> IndexMargins:
        index = self.design.index(self.link, self.theta[self.solved_sides])
        if self.responses is None:  # then no gradient is wanted
            ones = self.design.columns[:1]
            index = index._replace(left_columns=ones, right_columns=ones)
        return index_margins(index, self.design.pairs, self.weighting)

    def predict(self) -> Prediction:
        """The margins of the predictions for both sides."""
        if len(self.solved_sides) == len(SIDES):
            return self._margins.prediction
        certain = constant_prediction(self.weighting, 1)
        if self.is_mirrored:
            wins = self._margins.prediction
            return join_sides(wins, Prediction(*map(np.subtract, certain, wins)))
        return join_sides(
            *(
                constant_prediction(self.weighting, self.mean[side, 0].round())
                if self.is_constant[side]
                else self._margins.prediction
                for side in range(len(SIDES))
            )
        )

    @cached_property
    def _at_root(self) -> list[AtRoot]:
        """For each solved side."""
        turns = in_turns(len(self.solved_sides), len(self.design.sample.person))
        return [each for some in turns for each in self._sides_at_root(some)]

    def _sides_at_root(self, some: slice) -> list[AtRoot]:
        assert self.responses is not None
        design, sides = self.design, self.solved_sides[some]
        theta, n_replicates = self.theta[sides], len(self.weights)
        fits = np.arange(some.start * n_replicates, some.stop * n_replicates)
        sums = self._row_sums(fits, theta.reshape(len(fits), -1))
        information = design.total(sums.curvature).reshape(*theta.shape, -1)
        fitted, curvature = (np.concatenate(each, -1).reshape(*theta.shape, -1) for each in sums)
        del sums
        by_row = np.subtract(self._observed_part(self.responses[sides]), fitted, out=fitted)
        by_cluster = np.add.reduceat(by_row, design.sample.first_rows, axis=-1)
        row_scores = list(by_row) if self.weighting.attrition else [None] * len(sides)
        roots = newton.inverse_root(information)
        return list(map(AtRoot, by_cluster, row_scores, curvature, information, roots))

    def at_root(self, side: int) -> AtRoot:
        """Of a side that is not constant. Mirrored losses get the wins' own, with no negation."""
        return self._at_root[self._among_solved(side)]

    def _influence(self, side: int, scores: Array) -> Array:
        """``I^-1 U_i``, for each of some parts U_i of the score."""
        root, sign = self.at_root(side).root, -1 if self.is_mirrored and side == LOSSES else 1
        return scores.swapaxes(1, 2) @ (sign * root @ root.swapaxes(1, 2))

    def person_influence(self, side: int) -> Array:
        """(replicates, rows, coefficients): theta's derivative in each person's log weight."""
        scores = self.at_root(side).row_scores
        assert scores is not None
        return self._influence(side, scores)

    def cluster_influence(self, side: int) -> Array:
        """(replicates, clusters, coefficients): the same for all of a cluster's people."""
        return self._influence(side, self.at_root(side).scores)

    def linearize(self, side: int) -> Linearization | None:
        if self.is_constant[side]:
            return None
        gradient = self._margins.gradients[self._among_solved(side)]
        return Linearization(gradient, self.cluster_influence(side))


class AtRoot(NamedTuple):
    """One side's equation at its root. The first axis of each array is the replicate."""

    scores: Array  # (coefficients, clusters): the part of U from each cluster's pairs
    row_scores: Array | None  # the same by row, which only estimated weights need
    curvature: Array  # (coefficients, rows): each person's sum of v v h d
    information: Array  # I
    root: Array  # W, with W W' the inverse of I


def model_weights(weighting: Weighting) -> Array:
    """(replicates, rows): v."""
    if weighting.model_weights is None:
        return np.ones((1, len(weighting.weights)))
    return np.atleast_2d(weighting.model_weights.T)


def _visit_pairs(
    design: PairDesign,
    pair_score: Callable[[Array, Array], tuple[Array, Array]],
    index: Index,
    sides: list[int],
    weights: Array,
) -> RowSums:
    """The general way, for some sides of one replicate: a tile of pairs at a time."""
    sample = design.sample
    u, v = (each.T.copy() for each in design.by_arm(weights * design.columns))
    left, right = (np.zeros((2, len(sides), *each.shape)) for each in (u, v))
    for tile in tiles(len(u), len(v), "working model's pairs", sample.pairs_across):
        responses = sample.comparison.shares(*tile.ends(*design.by_arm(sample.person)))
        for fit, side in enumerate(sides):
            eta = np.subtract(*tile.ends(index.a[fit], index.b[fit]))
            r, h = pair_score(eta, responses[side].astype(float))
            for k, matrix in enumerate(map(tile.matrix, (-r, h))):
                left[k, fit, tile.rows] += matrix @ v[tile.columns]
                right[k, fit, tile.columns] += matrix.T @ u[tile.rows]
    sums = design.pair_rows(LinkSums(left.swapaxes(2, 3), right.swapaxes(2, 3)), weights)
    return RowSums(*map(LinkSums, *sums))

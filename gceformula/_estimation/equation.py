"""The one estimating equation, its solution, and the solution's derivatives.

Each side (wins, losses) of each estimand has one lambda. In each stratum s::

    lambda_s = R / D + P / M

    R = sum b_j v_j b_l v_l (w_jl - zeta_jl)    over the pairs of a treated j and a control l
    P = sum b_j b_l zeta_jl                     over all ordered pairs of people in two clusters

w is a pair's score and zeta its prediction. D and M are the sums of the weights in R and in P. If
the chance of treatment p is known, D is ``p (1 - p) M`` instead. The strata are then averaged, with
the weights of their pooling rule. The methods differ only in their predictions, which are 0 for the
unadjusted one.

The equation is linear in R and P, so the code that solves it also maps their gradients to lambda's.

A cluster's *influence* is lambda's derivative in the cluster's multiplicity, and its term in the
sandwich. By the chain rule it has three parts: a direct one, with every fitted model fixed; one
through the working model's coefficients; and one through any estimated weights.

All of this serves a sample and a batch of its replicates alike (see ``Weighting``). ``deletions``
expands the same four sums around the sample, for the jackknife.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gceformula._numerics.grouping import Grouping
from gceformula._parallel import tracked
from gceformula._sample.cells import Cells
from gceformula._sample.sample import ESTIMANDS, SIDES
from gceformula._sample.strata import POOLING_RULES
from gceformula._typing import Array
from gceformula._working.margins import Margins, Prediction, Weighting, row_pair_weights
from gceformula._working.parametric import Differentiable, Linearization


class EstimatingEquation:
    """The equation's weights on some cells.

    Arguments are margins by cell, shaped (cells, estimands, more). A pair is in the margins of
    both its cells, so a total is half their sum. Without predictions, ``all_pairs`` may be None.
    """

    def __init__(self, cells: Cells, prob: float | None) -> None:
        self.cells, self.prob = cells, prob
        self.weights = cells.stratum_weights[..., None]
        self.shares = self.weights / self.weights.sum(axis=0)

    @cached_property
    def d(self) -> Array:
        """The margins of D."""
        if self.prob is None:
            return (self.cells.seen * self.cells.opponents)[..., None]
        return self.prob * (1 - self.prob) * self.m

    @cached_property
    def m(self) -> Array:
        """The margins of M."""
        return self.cells.pair_weights[1][..., None]

    # A replicate can leave a stratum without pairs. Its sums are 0, and so is its share.
    @cached_property
    def total_d(self) -> Array:
        if self.prob is None:
            return np.where(self.weights > 0, np.multiply(*self.cells.seen_totals)[..., None], 1.0)
        return np.where(self.weights > 0, self.total(self.d), 1.0)

    @cached_property
    def total_m(self) -> Array:
        return np.where(self.weights > 0, self.total(self.m), 1.0)

    def total(self, margins: Array) -> Array:
        """By stratum."""
        return self.cells.strata.sum(margins) / 2

    def pool(self, by_stratum: Array) -> Array:
        return (self.shares * by_stratum).sum(axis=0)

    def by_stratum(self, residual: Array, all_pairs: Array | None) -> Array:
        lambdas = self.total(residual) / self.total_d
        return lambdas if all_pairs is None else lambdas + self.total(all_pairs) / self.total_m

    def solve(self, residual: Array, all_pairs: Array | None) -> Array:
        return self.pool(self.by_stratum(residual, all_pairs))

    def with_weights(self, residual: Array, all_pairs: Array | None) -> Array:
        """By stratum: its lambdas, and after them its weight, from which any set can be pooled."""
        return np.concatenate([self.by_stratum(residual, all_pairs), self.weights], axis=-1)

    def without_each(self, residual: Array, all_pairs: Array) -> Array:
        """By cluster: lambda without it, exactly, if there is one stratum.

        Each of the four sums loses the cluster's margin.
        """
        p, m = self.total(all_pairs) - all_pairs, self.total_m - self.m
        d = self.total_d - self.d
        if self.cells.own_pairs:
            # The margin holds the cluster's own pairs twice, so they are given back once. Here a
            # prediction concerns one person. With B_i the cluster's total of b and P_i that of b
            # times the predictions, its margin is P_i B + B_i P, and its own pairs sum to B_i P_i.
            own_b = self.cells.counted[..., None]
            b = own_b.sum(axis=0)
            own_p = (all_pairs - own_b * self.total(all_pairs) / b) / b
            p, m = p + own_b * own_p, (b - own_b) ** 2
            d = d if self.prob is None else self.prob * (1 - self.prob) * m
        return (self.total(residual) - residual) / d + p / m

    def centered(self, residual: Array, all_pairs: Array) -> tuple[Array, Array]:
        """Each margin less what it would be if all of the stratum's pairs were alike."""
        across = self._center(residual, self.d, self.total_d)
        return across, self._center(all_pairs, self.m, self.total_m)

    def _center(self, margins: Array, weights: Array, total: Array) -> Array:
        return margins - self.cells.strata.expand(self.total(margins) / total) * weights

    def influence(self, residual: Array, all_pairs: Array | None) -> Array:
        """The direct part: the quotient rule for R / D and P / M, and then for the pooling."""
        expand = self.cells.strata.expand
        influence = self._center(residual, self.d, self.total_d) * expand(
            self.shares / self.total_d
        )
        if all_pairs is not None:
            influence += self._center(all_pairs, self.m, self.total_m) * expand(
                self.shares / self.total_m
            )
        if self.cells.strata.size > 1:
            influence += self.pooling_influence(self.by_stratum(residual, all_pairs))
        return self.cells.to_clusters(influence)

    def pooling_influence(self, by_stratum: Array) -> Array:
        """By cell: its influence on a pooled mean through the weights of the strata."""
        return self.cells.strata.expand(by_stratum - self.pool(by_stratum)) * self._share_slopes

    @cached_property
    def _share_slopes(self) -> Array:
        """By cell: its stratum's weight's derivative in its multiplicity, over all weights."""
        cells, slope = self.cells, POOLING_RULES[self.cells.pooling].slope
        treated, control = cells.assigned_totals
        own = cells.of_own_arm(slope(treated, control), slope(control, treated)) * cells.assigned
        return (own * (cells.opponents > 0))[..., None] / self.weights.sum(axis=0)


def pool_in_sets(with_weights: Array, sets: Grouping | None = None) -> Array:
    """(sets, replicates, estimands, sides), from each replicate's ``with_weights``.

    By default the strata are one set.
    """
    by_stratum = with_weights.swapaxes(0, 1)
    lambdas, weights = by_stratum[..., :-1], by_stratum[..., -1:]
    sets = sets or Grouping.whole(len(by_stratum))
    return sets.sum(weights * lambdas) / sets.sum(weights)


class Solution:
    """The lambdas of a sample or a batch, as (estimands, sides), and the clusters' influence.

    ``observed`` is the scores' margins across arms, by row. Without a ``prediction`` the estimate
    is unadjusted. ``model`` made the prediction, if its coefficients' uncertainty is to count.
    """

    def __init__(
        self,
        weighting: Weighting,
        observed: Array,
        prediction: Prediction | None = None,
        prob: float | None = None,
        model: Differentiable | None = None,
    ) -> None:
        self._weighting, self._model, cells = weighting, model, weighting.cells
        self.equation = EstimatingEquation(cells, None if prediction is None else prob)
        self.observed = cells.sum_rows(observed)
        self.sums: tuple[Array, Array | None]  # the margins of R and of P, by cell
        if prediction is None:
            nothing = np.broadcast_to(0.0, self.observed.shape)
            self.predicted, self.sums = Margins(nothing, nothing), (self.observed, None)
        else:
            self.predicted = prediction.by_cell(weighting)
            self.sums = self.observed - self.predicted.across, self.predicted.all_pairs
        if weighting.attrition:
            self.observed_by_row = observed
            self._row_residual = observed if prediction is None else observed - prediction.across
        self.lambdas = self.equation.solve(*self.sums)

    @cached_property
    def influence(self) -> Array:
        """(clusters, estimands, sides): the sum of the three parts."""
        influence = self.equation.influence(*self.sums)
        for side, linear in self.linearizations.items():
            influence[..., side] += self._through_coefficients(side, linear.influence)
        if self._weighting.attrition:
            influence += self.influence_through_weights
        return influence

    @cached_property
    def influence_through_weights(self) -> Array:
        """The last part. A person's weight counts in R and D, and in the working model."""
        sensitivity = self.weight_sensitivity()
        for side in self.linearizations:
            if (by_row := self.row_steps(side)) is not None:
                sensitivity[..., side] += self._through_coefficients(side, by_row)
        return self._weighting.through_attrition(sensitivity)

    def weight_sensitivity(self) -> Array:
        """By row: the lambdas' derivative in the person's log weight, for fixed predictions."""
        equation, cells = self.equation, self.equation.cells
        strata = cells.strata.take(cells.to_rows(np.arange(len(cells.counts))))
        mean = strata.expand(equation.total(self.sums[0]) / equation.total_d)
        sensitivity = self._row_residual - mean * row_pair_weights(self._weighting)[..., None]
        sensitivity *= strata.expand(equation.shares / equation.total_d)
        return sensitivity

    def row_steps(self, side: int) -> Array | None:
        """By row: the same derivative of a side's coefficients, if they have one."""
        return None if self._model is None else self._model.person_influence(side)

    @cached_property
    def linearizations(self) -> dict[int, Linearization]:
        """For each side whose predictions have coefficients."""
        if self._model is None:
            return {}
        sides = tracked(range(len(SIDES)), len(SIDES), "covariance")
        by_side = {side: self._model.linearize(side) for side in sides}
        return {side: each for side, each in by_side.items() if each is not None}

    def _through_coefficients(self, side: int, changes: Array) -> Array:
        """(units, estimands): what some changes in a side's coefficients do to its lambdas.

        ``changes`` is (units, coefficients), after any axis of replicates.
        """
        gradient = self.linearizations[side].gradient
        slopes = self.equation.solve(-gradient.across, gradient.all_pairs)
        by_replicate = slopes.reshape(-1, len(ESTIMANDS), slopes.shape[1])
        return (by_replicate @ changes.swapaxes(-1, -2)).reshape(len(slopes), -1).T

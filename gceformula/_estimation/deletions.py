"""The equation's solution at each of the jackknife's replicates, without a refit.

A replicate deletes one unit, and scales up the other units of its group by ``1 + boost``. That
changes the clusters' multiplicities from 1 to ``1 + delta``. Each of the equation's sums R, D, P
and M (see ``equation``) is a sum S over pairs of clusters, and so becomes::

    S + sum_i delta_i margin_i + sum_(i, k) delta_i delta_k S_ik

The last term is 0 if one cluster alone changes. Otherwise it is exact for the weights, which are
products, and for the observed scores, from their sums within units and within groups. For
predictions, which are smooth, it takes each pair as the sum of its two people's effects.

A deletion changes only the strata that its group touches. The work is therefore done by *case*, a
stratum together with a deletion that changes it, and never for every unit in every stratum.

Strata are pooled in *sets*: all of them for the estimate, one for ``effects_by_stratum()``, or
those of one period. With w a stratum's weight and primes for the replicate, a set's lambda gains::

    sum_s [w'_s (lambda'_s - lambda) - w_s (lambda_s - lambda)] / sum_s w'_s
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gceformula._estimation.equation import EstimatingEquation
from gceformula._numerics.grouping import Grouping
from gceformula._sample.sample import Sample
from gceformula._sample.strata import POOLING_RULES
from gceformula._sample.units import Units, deletion_change
from gceformula._typing import Array
from gceformula._working.margins import Margins, observe_within


class Cases:
    """The ways in which deletions change strata.

    First come the (unit, stratum) combinations that hold people. Then come the (group, stratum)
    ones, for the deletion of a unit of that group which has no one in that stratum.

    ``of_cell`` and ``strata`` give each cell's unit and stratum.
    """

    def __init__(self, units: Units, of_cell: Grouping, strata: Grouping) -> None:
        self._all_units, self.own = units, of_cell.crossed(strata)
        self.units = Grouping(self.own.pick(of_cell.codes), len(units))
        own_strata = Grouping(self.own.pick(strata.codes), strata.size)
        own_groups = units.groups.take(self.units.codes)
        self.parents = own_groups.crossed(own_strata)
        self.groups = Grouping(self.parents.pick(own_groups.codes), units.groups.size)
        self.parent_strata = Grouping(self.parents.pick(own_strata.codes), strata.size)
        self.stratum = np.concatenate([own_strata.codes, self.parent_strata.codes])
        self.boost = units.boost[self.groups.codes]

    def split(self, by_case: Array) -> tuple[Array, Array]:
        return by_case[: self.own.size], by_case[self.own.size :]

    def of_sets(self, sets: Grouping) -> Cases:
        """The cases of sets of strata. Their "cells" are the first kind of case here."""
        return Cases(self._all_units, self.units, sets.take(self.stratum[: self.own.size]))

    def add_up(self, by_case: Array, sets: Cases) -> Array:
        """A deletion changes each of a set's strata in its group, and its unit's differently."""
        own, absent = self.split(by_case)
        parent_of_set = self.parents.pick(sets.parents.codes[sets.own.codes])
        of_group = Grouping(parent_of_set, sets.parents.size).sum(absent)
        of_unit = sets.own.sum(own - absent[self.parents.codes]) + of_group[sets.parents.codes]
        return np.concatenate([of_unit, of_group])

    def change(self, by_cell: Array) -> Array:
        """``sum delta_i x_i``."""
        own = self.own.sum(by_cell)
        group = self.parents.sum(own)
        changes = deletion_change(self.boost, group, self.parents.codes, own)
        return np.concatenate([changes, self.boost[:, None, None] * group])

    def squared_change(self, by_cell: Array) -> Array:
        """``sum delta_i^2 x_i``."""
        own, square = self.own.sum(by_cell), self.boost[:, None, None] ** 2
        group, parent = self.parents.sum(own), self.parents.codes
        return np.concatenate([square[parent] * (group[parent] - own) + own, square * group])

    def quadratic(self, in_group: Array, in_unit: Array) -> Array:
        """``delta' S delta``, from S's margins within each cell's own group and own unit."""
        boost, parent = self.boost[:, None, None], self.parents.codes
        with_group = self.own.sum(in_group)
        of_group = boost**2 * self.parents.sum(with_group) / 2
        lost = 1 + boost[parent]
        of_unit = lost**2 * self.own.sum(in_unit) / 2 - boost[parent] * lost * with_group
        return np.concatenate([of_group[parent] + of_unit, of_group])


class Deletions:
    """The solutions for all deletions at once, with predictions and person weights fixed."""

    def __init__(self, sample: Sample, equation: EstimatingEquation) -> None:
        self.sample, self.equation = sample, equation
        self.cells, self.units = sample.cells, sample.units

    def solve(self, observed: Array | None, predicted: Margins) -> Array:
        """(units, estimands, more). Without ``observed``, the part that is due to ``predicted``."""
        if self.units.is_simple and self.cells.strata.size == 1:
            residual = -predicted.across if observed is None else observed - predicted.across
            return self.equation.without_each(residual, predicted.all_pairs)
        return self.pool(*self._by_stratum(observed, predicted))

    def pool(self, by_stratum: Array, moves: Array) -> Array:
        """By unit: the pooled mean of the strata's values, given how they move in each case."""
        everything = Grouping.whole(self.cells.strata.size)
        cases = self.cases.of_sets(everything)
        pooled, moves = self._pooled(by_stratum, moves, everything, cases)
        return pooled + cases.split(moves)[0]

    def by_case(self, by_stratum: Array) -> Array:
        return by_stratum[self.cases.stratum]

    def arm_totals(self, by_cell: Array) -> list[Array]:
        """By case: the treated and the control arm's total in the replicate's stratum."""
        both = zip(self.cells.arm_totals(by_cell), self._arm_changes(by_cell), strict=True)
        return [self.by_case(total) + change for total, change in both]

    def solve_in_sets(
        self, observed: Array | None, predicted: Margins, sets: Grouping, of_sets: Cases
    ) -> tuple[Array, Array]:
        """As ``solve``: each set's lambda, and its move in each of its cases."""
        return self._pooled(*self._by_stratum(observed, predicted), sets, of_sets)

    def _by_stratum(self, observed: Array | None, predicted: Margins) -> tuple[Array, Array]:
        """Each stratum's lambda, and its move in each of its cases."""
        residual = -predicted.across if observed is None else observed - predicted.across
        lambdas = self.equation.by_stratum(residual, predicted.all_pairs)
        return lambdas, self._moves(observed, predicted)

    def _pooled(
        self, lambdas: Array, moves: Array, sets: Grouping, of_sets: Cases
    ) -> tuple[Array, Array]:
        """Each set's lambda, and its move in each of its cases: NaN if no pair is left."""
        cases, weights = self.cases, self.equation.weights
        total = sets.sum(weights)
        pooled = sets.sum(weights * lambdas) / total
        gaps, before = (lambdas - sets.expand(pooled))[cases.stratum], weights[cases.stratum]
        gain = self._weights * (gaps + moves) - before * gaps
        total = total[of_sets.stratum]
        left = total + cases.add_up(self._weights - before, of_sets)
        return pooled, cases.add_up(gain, of_sets) / np.where(left > 1e-12 * total, left, np.nan)

    @cached_property
    def cases(self) -> Cases:
        of_cell = self.units.clusters.take(self.cells.clusters.codes)
        return Cases(self.units, of_cell, self.cells.strata)

    def _arm_changes(self, by_cell: Array) -> list[Array]:
        return [self.cases.change(each) for each in self.cells.by_arm(by_cell)]

    @cached_property
    def _weights(self) -> Array:
        """By case: the stratum's weight in the replicate, which is 0 if it has lost an arm."""
        totals = self.arm_totals
        has_pairs = np.minimum(*totals(1.0 * (self.cells.seen[..., None] > 0))) > 0.5
        rule = POOLING_RULES[self.cells.pooling]
        treated, control = (each * has_pairs for each in totals(self.cells.assigned[..., None]))
        return rule.weight(treated, control) * has_pairs

    @cached_property
    def _growth(self) -> list[Array]:
        """By case: the relative change in the treated and in the control arm's weight."""
        changes = self._arm_changes(self.cells.seen[..., None])
        totals = (
            np.where(t > 0, t, 1)[self.cases.stratum, :, None] for t in self.cells.seen_totals
        )
        return [change / total for change, total in zip(changes, totals, strict=True)]

    @cached_property
    def _denominators(self) -> tuple[Array, Array]:
        """By case: D and M in the replicate."""
        equation, cases, counted = self.equation, self.cases, self.cells.counted[..., None]
        d = equation.total_d[cases.stratum] * (1 + self._growth[0]) * (1 + self._growth[1])
        m = equation.total_m[cases.stratum] + cases.change(equation.m)
        m += cases.change(counted) ** 2 - self._within_clusters(counted**2)
        return np.where(self._weights > 0, d, np.inf), np.where(self._weights > 0, m, np.inf)

    def _within_clusters(self, by_cell: Array) -> Array | float:
        """The part of a product of changes that is due to pairs which are left out."""
        return 0.0 if self.cells.own_pairs else self.cases.squared_change(by_cell)

    def _moves(self, observed: Array | None, predicted: Margins) -> Array:
        """By case: the change in the stratum's lambda."""
        equation, cases, (d, m) = self.equation, self.cases, self._denominators
        (treated, control), counted = self._growth, self.cells.counted[..., None]
        across, all_pairs = equation.centered(*predicted)
        of_treated, of_control = self._arm_changes(across)
        moves = -(of_treated * (1 + control) + of_control * (1 + treated)) / d
        effect = all_pairs / np.where(self.cells.others > 0, self.cells.others, np.inf)[..., None]
        second = cases.change(effect) * cases.change(counted) - self._within_clusters(
            effect * counted
        )
        moves = moves + (cases.change(all_pairs) + second) / m
        if observed is None:
            return moves
        gained = cases.change(observed) + self._observed_quadratic
        if_alike = equation.total(observed)[cases.stratum] * (treated + control + treated * control)
        return moves + (gained - if_alike) / d

    @cached_property
    def _observed_quadratic(self) -> Array | float:
        """Only a whole block has pairs across arms inside it, or inside its group."""
        sample, units = self.sample, self.units
        if sample.whole_units.are_clusters:
            return 0.0
        in_unit = observe_within(sample, units.clusters)
        if units.groups.size == 1:  # which needs no boost
            return self.cases.quadratic(np.zeros_like(in_unit), in_unit)
        return self.cases.quadratic(observe_within(sample, units.cluster_groups), in_unit)

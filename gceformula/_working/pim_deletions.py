"""One Newton step from the PIM's fit to each of the jackknife's deletions."""

from __future__ import annotations

import numpy as np

from gceformula._contrasts.tiles import chunks
from gceformula._grouping import Grouping
from gceformula._linalg import group_products, group_sums, identity
from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._weighting.units import deletion_change
from gceformula._working.parametric import LARGEST_STEP, newton_deletions
from gceformula._working.pim_equation import Equation

_BLOCK = 1 << 18


def deletion_steps(equation: Equation, scores: Array) -> tuple[Array, Array]:
    """By unit: the step, and whether it is in doubt. ``scores`` are by cluster."""
    units, root = equation.design.sample.units, equation.inverse_root
    once = _counted_once(equation.design.sample)
    information, width = _Information(equation, root, once), root.shape[1]
    change = units.change(scores @ root * once[:, None])
    if units.groups.size > 1:
        of_groups = information.of(information.rows(units.cluster_groups), slice(None))
    members = None if units.are_clusters else information.rows(units.clusters)
    steps, doubtful = np.empty(change.shape), np.empty(len(units), dtype=bool)
    for some in chunks(len(units), _BLOCK // width**2):
        lost = information.of_clusters(some) if members is None else information.of(members, some)
        if units.groups.size > 1:
            lost = -deletion_change(units.boost, of_groups, units.groups.codes[some], lost)
        steps[some], doubtful[some] = newton_deletions(lost, change[some])
    if not equation.link.linear:
        doubtful |= (steps**2).sum(axis=1) > LARGEST_STEP**2 * equation.information[0, 0]
    return steps @ root.T, doubtful


def _counted_once(sample: Sample) -> Array:
    """By cluster: a factor for its margins, since a pair inside its unit is in two of them."""
    if sample.units.are_clusters:
        return np.ones(sample.n_clusters)
    cells = sample.cells
    together = sample.units.clusters.take(cells.clusters.codes).crossed(cells.strata)
    treated, control = cells.by_arm(cells.seen[:, -1])
    inside = treated * together.expand(together.sum(control))
    inside += control * together.expand(together.sum(treated))
    whole = cells.to_clusters(cells.pair_weights[0][:, -1])
    return 1 - cells.to_clusters(inside) / np.where(whole > 0, 2 * whole, 1)


class _Information:
    """Some people's share of the information, in coordinates where the whole is I.

    It is their information about their opponents' weighted means, which is exact, plus their share
    of the opponents' scatter about those means. Taking that scatter as the same for everyone in an
    arm avoids a pass over the pairs for each product of two covariates. It is exact for the
    identity link without strata.
    """

    def __init__(self, equation: Equation, root: Array, factor: Array) -> None:
        self.sample = sample = equation.design.sample
        gaps = equation.row_curvature()
        weight = np.maximum(gaps[:, 0], 1e-300)
        self.gaps = (root.T @ gaps.T).T  # held by column, as the curvature is
        self.gaps *= ((weight > 1e-200) / np.sqrt(weight))[:, None]
        self.share = weight / equation.information[0, 0]
        own = (self.gaps[rows] for rows in sample.arms)
        self.scatters = identity(root.shape[1]) - np.array([each.T @ each for each in own])
        if not sample.units.are_clusters:
            self.gaps *= sample.by_person(np.sqrt(factor))[:, None]
            self.share *= sample.by_person(factor)

    def rows(self, clusters: Grouping) -> Grouping:
        return clusters.take(self.sample.row_clusters)

    def of(self, members: Grouping, some: slice) -> Array:
        counts, first = members.counts[some], members.starts[some][0]
        rows = members.order[first : first + counts.sum()]
        is_treated = rows < self.sample.arms[0].stop
        by_arm = group_sums((self.share[rows] * np.stack([is_treated, ~is_treated])).T, counts)
        own = self.gaps.T.take(rows, axis=1).T
        return group_products(own, counts) + np.tensordot(by_arm, self.scatters, 1)

    def of_clusters(self, some: slice) -> Array:
        """``of``, for clusters, whose rows are in order and in one arm."""
        counts, first = self.sample.counts[some], self.sample.first_rows[some.start]
        rows = slice(first, first + counts.sum())
        found = self.scatters.take(~self.sample.is_treated[some], axis=0)
        found *= group_sums(self.share[rows], counts)[:, None, None]
        return found + group_products(self.gaps[rows], counts)

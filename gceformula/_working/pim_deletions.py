"""One Newton step from the PIM's fit to each of the jackknife's deletions."""

from __future__ import annotations

from collections.abc import Sequence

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


def deletion_steps(equations: Sequence[Equation], scores: Array) -> tuple[Array, Array]:
    """By equation and unit: the step, and whether it is in doubt.

    ``scores`` is (equations, clusters, coefficients). The equations' roots must have one shape.
    """
    sample, roots = equations[0].design.sample, np.array([each.inverse_root for each in equations])
    units, once, width = sample.units, _counted_once(sample), roots.shape[2]
    information = _Information(equations, roots, once)
    change = units.change((scores @ roots).swapaxes(0, 1) * once[:, None, None])
    if units.groups.size > 1:
        of_groups = information.of(information.rows(units.cluster_groups), slice(None))
    members = None if units.are_clusters else information.rows(units.clusters)
    steps, doubtful = np.empty(change.shape), np.empty(change.shape[:2], dtype=bool)
    for some in chunks(len(units), _BLOCK // (len(roots) * width**2)):
        lost = information.of_clusters(some) if members is None else information.of(members, some)
        if units.groups.size > 1:
            lost = -deletion_change(units.boost, of_groups, units.groups.codes[some], lost)
        found = newton_deletions(lost.reshape(-1, width, width), change[some].reshape(-1, width))
        steps[some], doubtful[some] = (
            each.reshape(-1, len(roots), *each.shape[1:]) for each in found
        )
    if not equations[0].link.linear:
        doubtful |= (steps**2).sum(axis=2) > LARGEST_STEP**2 * information.whole
    return steps.swapaxes(0, 1) @ roots.swapaxes(1, 2), doubtful.T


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

    def __init__(self, equations: Sequence[Equation], roots: Array, factor: Array) -> None:
        self.sample = sample = equations[0].design.sample
        self.whole = np.array([each.information[0, 0] for each in equations])
        # (equations, coefficients, rows), since NumPy is slow over many short rows.
        self.gaps = np.empty((len(roots), roots.shape[2], len(sample.x)))
        weight = np.empty_like(self.gaps[:, 0])
        for k, equation in enumerate(equations):
            curvature = equation.row_curvature().T
            np.matmul(roots[k].T, curvature, out=self.gaps[k])
            np.maximum(curvature[0], 1e-300, out=weight[k])
        self.gaps *= ((weight > 1e-200) / np.sqrt(weight))[:, None]
        self.share = weight / self.whole[:, None]
        own = (self.gaps[..., rows] for rows in sample.arms)
        self.scatters = identity(roots.shape[2]) - np.array([g @ g.swapaxes(1, 2) for g in own])
        if not sample.units.are_clusters:
            self.gaps *= sample.by_person(np.sqrt(factor))
            self.share *= sample.by_person(factor)

    def rows(self, clusters: Grouping) -> Grouping:
        return clusters.take(self.sample.row_clusters)

    def of(self, members: Grouping, some: slice) -> Array:
        """(groups, equations, coefficients, coefficients)."""
        counts, first = members.counts[some], members.starts[some][0]
        rows = members.order[first : first + counts.sum()]
        found = group_products(self.gaps.take(rows, axis=2).transpose(2, 0, 1), counts)
        share, is_treated = self.share.take(rows, axis=1), rows < self.sample.arms[0].stop
        for scatter, is_in in zip(self.scatters, (is_treated, ~is_treated), strict=True):
            found += group_sums((share * is_in).T, counts)[..., None, None] * scatter
        return found

    def of_clusters(self, some: slice) -> Array:
        """``of``, for clusters, whose rows are in order and in one arm."""
        counts, first = self.sample.counts[some], self.sample.first_rows[some.start]
        rows = slice(first, first + counts.sum())
        found = self.scatters.take(~self.sample.is_treated[some], axis=0)
        found *= group_sums(self.share[:, rows].T, counts)[..., None, None]
        return found + group_products(self.gaps[..., rows].transpose(2, 0, 1), counts)

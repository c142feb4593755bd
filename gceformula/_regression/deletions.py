"""One Newton step from the fit to each of the jackknife's deletions.

A deletion adds ``delta = b 1_group - (1 + b) 1_unit`` to the clusters' multiplicities. A sum S over
pairs then gains ``delta' margins + delta' S delta / 2``. The second term needs only S's margins
within groups and within units, and is 0 when one cluster alone changes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gceformula._contrasts.tiles import chunks
from gceformula._grouping import Grouping
from gceformula._linalg import group_sums
from gceformula._regression.newton import Solution
from gceformula._regression.problem import Problem
from gceformula._regression.sums import Pairs, Sums
from gceformula._typing import Array
from gceformula._weighting.units import deletion_change

_BLOCK = 1 << 18
# A deletion is refitted if it changes more than this of any direction's information, or moves the
# predictors by more than this: in root mean square, or across any one covariate's range.
_LARGEST_LEVERAGE = 0.3
_LARGEST_MEAN_MOVE = 0.04
_LARGEST_MOVE = 0.2
# The weights for attrition are only linearized, which needs each unit's part in them to be small.
_LARGEST_SHARE = 0.01
_LARGEST_ATTRITION_LEVERAGE = 0.1


class Steps(NamedTuple):
    """By unit: the change in the coefficients, and what says whether to trust it."""

    change: Array
    leverage: Array  # the most of any direction's information that changes; 0 if that is little
    is_doubtful: Array


def deletion_steps(problem: Problem, pairs: Pairs, solution: Solution) -> Steps:
    units, people, root = problem.units, problem.people, solution.root
    rows, groups = (c.take(people.clusters.codes) for c in (units.clusters, units.cluster_groups))

    def inside(grouping: Grouping) -> _Margins:
        own = Pairs(people, pairs.rule, grouping)
        return _Margins(own, own.at(solution.state.theta), root)

    whole = _Margins(pairs, solution.state.sums, root)
    in_unit = None if units.are_clusters else inside(rows)
    in_group = inside(groups) if units.groups.size > 1 else None
    if in_group is not None:
        of_groups = whole.of(groups, slice(None)), in_group.of(groups, slice(None))
    width = root.shape[1]
    carried = np.zeros((len(units), width))
    if problem.sample.attrition:
        carried = units.change(problem.sample.through_attrition(whole.scores))

    steps, leverage = np.zeros((len(units), width)), np.zeros(len(units))
    for some in chunks(len(units), _BLOCK // width**2):
        group = units.groups.codes[some]
        b, own = units.boost[group, None, None], whole.of(rows, some)
        change = -own
        if in_group is not None:
            change = deletion_change(units.boost, of_groups[0], group, own)
            change += b**2 * of_groups[1][group] / 2 - b * (1 + b) * in_group.of(rows, some)
        if in_unit is not None:
            change += (1 + b) ** 2 * in_unit.of(rows, some) / 2
        steps[some], leverage[some] = _step(change[:, 0] + carried[some], change[:, 1:])

    is_doubtful = (leverage > _LARGEST_LEVERAGE) | _sways_weights(problem, rows)
    if not pairs.rule.link.linear:
        is_doubtful |= (steps**2).sum(axis=1) > _LARGEST_MEAN_MOVE**2 * solution.state.curvature
        moves = steps @ (problem.whiten @ root).T * np.ptp(problem.sample.x, axis=0)
        is_doubtful |= np.abs(moves).max(axis=1) > _LARGEST_MOVE
    return Steps(steps @ root.T, leverage, is_doubtful)


def _step(score: Array, gained: Array) -> tuple[Array, Array]:
    """Solve ``(I + gained) step = score``, except where the leverage calls for a refit."""
    leverage = np.zeros(len(score))
    heavy = np.einsum("uab,uab->u", gained, gained) > _LARGEST_LEVERAGE**2
    leverage[heavy] = np.abs(np.linalg.eigvalsh(gained[heavy])).max(axis=1)
    gained[leverage > _LARGEST_LEVERAGE] = 0
    return np.linalg.solve(gained + np.eye(score.shape[1]), score[..., None])[..., 0], leverage


def _sways_weights(problem: Problem, rows: Grouping) -> Array:
    sample, weight = problem.sample, problem.people.weight
    if not sample.attrition:
        return np.zeros(rows.size, dtype=bool)
    leverage = np.zeros(len(weight))
    for own, fit in sample.attrition_fits:
        leverage[own] += fit.leverage
    share = np.maximum(rows.counts / len(weight), rows.sum(weight) / weight.sum())
    return (share > _LARGEST_SHARE) | (rows.sum(leverage) > _LARGEST_ATTRITION_LEVERAGE)


class _Margins:
    """People's parts in the score and the information, where the whole information is I.

    A person's information is ``H (z - m)(z - m)'``, about their opponents' weighted mean m, plus H
    times the opponents' scatter about m. The first is exact. The scatter is taken as the same for
    everyone in a stratum, which spares a sum over pairs for each product of two covariates.
    """

    def __init__(self, pairs: Pairs, sums: Sums, root: Array) -> None:
        people, self.strata = pairs.people, pairs.groups
        self.scores = people.gaps(sums.residual) @ root
        gaps, total = people.gaps(sums.curvature) @ root, sums.curvature[:, 0] * people.weight
        has_pairs = total > 1e-12 * abs(total).max()
        self.total = total * has_pairs
        self.offsets = gaps * (has_pairs / np.sqrt(np.where(has_pairs, total, 1)))[:, None]
        z = people.z @ root
        scatter = np.stack(
            [
                self.strata.sum(2 * gaps * z[:, [k]] - self.offsets * self.offsets[:, [k]])
                for k in range(root.shape[1])
            ],
            axis=1,
        ).reshape(self.strata.size, -1)
        totals = self.strata.sum(self.total)
        self.scatter = scatter / np.where(totals > 0, totals, np.inf)[:, None]

    def of(self, members: Grouping, some: slice) -> Array:
        """For some groups of rows: the score, stacked on the information."""
        counts, first, width = members.counts[some], members.starts[some][0], self.scores.shape[1]
        rows = members.order[first : first + counts.sum()]
        by_stratum = sparse.csr_matrix(
            (self.total[rows], self.strata.codes[rows], np.append(0, np.cumsum(counts))),
            shape=(len(counts), self.strata.size),
        )
        found, offsets = np.empty((len(counts), 1 + width, width)), self.offsets[rows]
        found[:, 0] = group_sums(self.scores[rows], counts)
        found[:, 1:] = (by_stratum @ self.scatter).reshape(-1, width, width)
        for k in range(width):
            found[:, 1 + k] += group_sums(offsets * offsets[:, [k]], counts)
        return found

"""Each person's weighted wins and losses against a group of opponents."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Composite, Custom, Diff, Single, shares_of
from gceformula._contrasts.ranges import Axis, split_sums
from gceformula._contrasts.ranks import OBSERVED
from gceformula._contrasts.tiles import tiles
from gceformula._linalg import group_members
from gceformula._typing import Array

_MOST_STEPS = 500


class PairSums(NamedTuple):
    """The first axis is always the *left* group's wins and then its losses."""

    left: Array  # (2, left people, weights): summed over the right people, times their weights
    right: Array  # (2, right people, weights): the same pairs, summed over the left people
    levels: Array  # (2, levels, weights): summed over all pairs, times both weights
    within_unit: bool = True  # whether every score lies in [0, 1]


class _Step(NamedTuple):
    """``single`` decides ``share`` of each pair that is tied on all of ``tied``."""

    level: int
    share: float
    tied: tuple[Single, ...]
    single: Single


def pair_sums(
    comparison: Comparison, left: Array, right: Array, left_weights: Array, right_weights: Array
) -> PairSums:
    """Sum over all pairs of a left and a right person, by whichever way is faster."""
    arguments = comparison, left, right, left_weights, right_weights
    if isinstance(comparison.contrast, Diff):
        return _by_algebra(*arguments)
    if _range_cost(comparison, left, right, left_weights.shape[1]) < _tile_cost(*arguments[:3]):
        return by_ranges(*arguments)
    return by_tiles(*arguments)


def by_tiles(
    comparison: Comparison, left: Array, right: Array, left_weights: Array, right_weights: Array
) -> PairSums:
    sums = _zeros(comparison, left_weights, right_weights)
    within_unit = True
    for rows, columns in tiles(len(left), len(right), "pairs"):
        shares = comparison.level_shares(left[rows, None], right[None, columns])
        for level, both in enumerate(shares):
            for side, share in enumerate(both):
                if isinstance(comparison.contrast, Custom):
                    within_unit &= bool(share.min() >= 0 and share.max() <= 1)
                block = share.astype(float, copy=False)
                found = block @ right_weights[columns]
                sums.left[side, rows] += found
                sums.right[side, columns] += block.T @ left_weights[rows]
                sums.levels[side, level] += np.einsum("jk,jk->k", found, left_weights[rows])
    return sums._replace(within_unit=within_unit)


def by_ranges(
    comparison: Comparison, left: Array, right: Array, left_weights: Array, right_weights: Array
) -> PairSums:
    sums = _zeros(comparison, left_weights, right_weights)
    steps = _plan(comparison)
    assert steps is not None
    for opponents in _by_state(comparison, right):
        for step in steps:
            both = _decide(comparison, step, left, right[opponents], right_weights[opponents])
            for side, found in enumerate(both):
                sums.left[side] += found
                sums.levels[side, step.level] += np.einsum("jk,jk->k", found, left_weights)
    for opponents in _by_state(comparison, left):
        for step in steps:
            won, lost = _decide(comparison, step, right, left[opponents], left_weights[opponents])
            sums.right[0] += lost
            sums.right[1] += won
    return sums


def _by_algebra(
    comparison: Comparison, left: Array, right: Array, left_weights: Array, right_weights: Array
) -> PairSums:
    values = comparison.outcomes[comparison.contrast.outcomes[0]]
    center = values[left].mean()
    u, v = values[left] - center, values[right] - center
    ahead = np.outer(u, right_weights.sum(axis=0)) - v @ right_weights
    behind = u @ left_weights - np.outer(v, left_weights.sum(axis=0))
    total = np.einsum("jk,jk->k", ahead, left_weights)[None]
    return PairSums(
        np.stack([ahead, -ahead]), np.stack([behind, -behind]), np.stack([total, -total]), False
    )


def _zeros(comparison: Comparison, left_weights: Array, right_weights: Array) -> PairSums:
    return PairSums(
        np.zeros((2, *left_weights.shape)),
        np.zeros((2, *right_weights.shape)),
        np.zeros((2, comparison.n_levels, left_weights.shape[1])),
    )


def _plan(comparison: Comparison) -> list[_Step] | None:
    """The contrast as a sum of boxes in rank space, or None if it is no such sum."""
    steps: list[_Step] = []
    Ties = list[tuple[float, tuple[Single, ...]]]

    def expand(node: object, arriving: Ties, level: int | None) -> Ties | None:
        if isinstance(node, Single):
            steps.extend(_Step(level or 0, share, tied, node) for share, tied in arriving)
            kept = 1 - 2 * node.ties
            return [(share * kept, (*tied, node)) for share, tied in arriving if kept]
        if not isinstance(node, Composite) or node.rule == "pareto":
            return None
        passed: Ties = []
        for index, part in enumerate(node.parts):
            weight = shares_of(node)[index] if node.weights else 1.0
            given = [(share * weight, tied) for share, tied in arriving]
            left_over = expand(part, given, index if level is None else level)
            if left_over is None or len(steps) > _MOST_STEPS:
                return None
            if node.rule == "win":
                arriving = passed = left_over
            else:
                passed += left_over
        return passed

    return None if expand(comparison.contrast, [(1.0, ())], None) is None else steps


def _by_state(comparison: Comparison, people: Array) -> list[Array | slice]:
    """Group people by what is censored or missing. Ties with one group are plain windows."""
    states = [each.state[people] for each in comparison.ranked.values() if each.state is not None]
    if not states:
        return [slice(None)]
    pattern = np.zeros(len(people), dtype=np.intp)
    for state in states:
        pattern = np.unique(3 * pattern + state, return_inverse=True)[1]
    return list(group_members(pattern))


def _decide(
    comparison: Comparison, step: _Step, people: Array, opponents: Array, weights: Array
) -> tuple[Array, Array]:
    def axis(single: Single) -> Axis:
        ranked = comparison.ranked[single]
        state = OBSERVED if ranked.state is None else ranked.state[opponents[0]]
        lower, upper = ranked.window(people, state)
        return Axis(ranked.rank[opponents], lower, upper, ranked.size, ranked.exact)

    won, tied, lost = split_sums([axis(single) for single in step.tied], axis(step.single), weights)
    if step.single.lower:
        won, lost = lost, won
    if step.single.ties:
        won, lost = won + step.single.ties * tied, lost + step.single.ties * tied
    if step.share != 1:
        won *= step.share
        lost *= step.share
    return won, lost


# The two costs are rough nanoseconds. They choose a path and never change a result.
def _tile_cost(comparison: Comparison, left: Array, right: Array) -> float:
    return len(left) * len(right) * (len(comparison.ranked) + 3.0 * comparison.n_levels)


def _range_cost(comparison: Comparison, left: Array, right: Array, n_weights: int) -> float:
    steps = _plan(comparison)
    if steps is None:
        return math.inf
    passes = 0
    for step in steps:
        ranked = [comparison.ranked[single] for single in step.tied]
        sizes = sorted(each.size for each in ranked if not each.exact)
        if sizes:
            sizes[-1] = comparison.ranked[step.single].size
        passes += 2 + math.prod(size.bit_length() for size in sizes)
    groups = len(_by_state(comparison, left)) + len(_by_state(comparison, right))
    return passes * groups * (25_000 + 4.0 * (len(left) + len(right)) * n_weights)

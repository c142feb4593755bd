"""Each person's weighted wins and losses against a group of opponents."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from gceformula._contrasts.boxes import box_sums, range_cost
from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Custom, Diff, Ratio
from gceformula._contrasts.tiles import Within, tiles
from gceformula._grouping import Grouping, totals_to_fill
from gceformula._typing import Array

_NARROW = 12  # columns
_TRIFLE = 2e5  # nanoseconds, which ranges cannot beat


class PairSums(NamedTuple):
    """Weighted sums of scores. The first axis is the *left* people's wins, then their losses."""

    left: Array  # (2, left people, weights): summed over the right people, times their weights
    right: Array  # (2, right people, weights): the same pairs, summed over the left people
    levels: Array  # (2, levels, weights): summed over all pairs, times both weights
    within_unit: bool = True  # whether every score lies in [0, 1]


def pair_sums(
    comparison: Comparison,
    left: Array,
    right: Array,
    left_weights: Array,
    right_weights: Array,
    within: Within | None = None,
) -> PairSums:
    """Sum over the pairs of a left and a right person, by whichever way is faster."""
    arguments = comparison, left, right, left_weights, right_weights, within
    if isinstance(comparison.contrast, Ratio):
        return _by_arm_totals(*arguments)
    if isinstance(comparison.contrast, Diff):
        return _by_algebra(*arguments)
    n_pairs = len(left) * len(right) if within is None else float(within.n_pairs.sum())
    n_weights = left_weights.shape[1]
    by_visits = _tile_cost(comparison, n_pairs, n_weights)
    if by_visits > _TRIFLE and range_cost(comparison, left, right, n_weights) < by_visits:
        return by_ranges(*arguments)
    return by_tiles(*arguments)


def by_tiles(
    comparison: Comparison,
    left: Array,
    right: Array,
    left_weights: Array,
    right_weights: Array,
    within: Within | None = None,
) -> PairSums:
    sums = _zeros(comparison, left_weights, right_weights)
    within_unit = True
    for tile in tiles(len(left), len(right), "pairs", within):
        u, v = left_weights[tile.rows], right_weights[tile.columns]
        by_level = comparison.level_shares(*tile.ends(left, right))
        for side, shares in enumerate(zip(*by_level, strict=True)):
            if isinstance(comparison.contrast, Custom):
                within_unit &= bool(shares[0].min() >= 0 and shares[0].max() <= 1)
            # The scores up to each level. The last is the whole, which alone is summed by person.
            found = []
            for so_far in itertools.accumulate(shares):
                block = tile.matrix(so_far)
                found.append(block @ v)
            sums.left[side, tile.rows] += found[-1]
            sums.right[side, tile.columns] += block.T @ u
            sums.levels[side] += [_column_products(each, u) for each in found]
    sums.levels[:, 1:] -= sums.levels[:, :-1].copy()
    return sums._replace(within_unit=within_unit)


def by_ranges(
    comparison: Comparison,
    left: Array,
    right: Array,
    left_weights: Array,
    right_weights: Array,
    within: Within | None = None,
) -> PairSums:
    sums = _zeros(comparison, left_weights, right_weights)
    for level, rows, won, lost in box_sums(comparison, left, right, right_weights, within):
        for side, found in enumerate((won, lost)):
            sums.left[side, rows] += found
            sums.levels[side, level] += _column_products(found, left_weights[rows])
    swapped = within and within.swapped()
    for _, rows, won, lost in box_sums(comparison, right, left, left_weights, swapped):
        sums.right[0, rows] += lost
        sums.right[1, rows] += won
    return sums


def _column_products(a: Array, b: Array) -> Array:
    """``(a * b).sum(axis=0)``. Over short rows, even the whole matrix product is faster."""
    return (a.T @ b).diagonal() if a.shape[1] <= _NARROW else np.einsum("jk,jk->k", a, b)


def _by_algebra(
    comparison: Comparison,
    left: Array,
    right: Array,
    left_weights: Array,
    right_weights: Array,
    within: Within | None,
) -> PairSums:
    values = comparison.outcomes[comparison.contrast.outcomes[0]]
    center = values[left].mean()
    u, v = values[left, None] - center, values[right, None] - center
    a, b = within or (Grouping.whole(len(left)), Grouping.whole(len(right)))
    ahead = np.subtract(*_own_and_other(u, v, a, b, right_weights))
    behind = np.subtract(*reversed(_own_and_other(v, u, b, a, left_weights)))
    total = np.einsum("jk,jk->k", ahead, left_weights)[None]
    return PairSums(
        np.stack([ahead, -ahead]), np.stack([behind, -behind]), np.stack([total, -total]), False
    )


def _by_arm_totals(
    comparison: Comparison,
    left: Array,
    right: Array,
    left_weights: Array,
    right_weights: Array,
    within: Within | None,
) -> PairSums:
    """The first side scores the left person's outcome, and the second the right person's."""
    values = comparison.outcomes[comparison.contrast.outcomes[0]]
    u, v = values[left, None], values[right, None]
    a, b = within or (Grouping.whole(len(left)), Grouping.whole(len(right)))
    sums = _zeros(comparison, left_weights, right_weights)
    sums.left[0], sums.left[1] = _own_and_other(u, v, a, b, right_weights)
    sums.right[1], sums.right[0] = _own_and_other(v, u, b, a, left_weights)
    sums.levels[:, 0] = np.einsum("sjk,jk->sk", sums.left, left_weights)
    return sums._replace(within_unit=False)


def _own_and_other(
    own: Array, other: Array, groups: Grouping, other_groups: Grouping, weights: Array
) -> tuple[Array, Array]:
    """Each person's outcome, and their opponents', summed over those opponents' weights."""
    return (
        own * groups.expand(other_groups.sum(weights)),
        groups.expand(other_groups.sum(other * weights)),
    )


def _zeros(comparison: Comparison, left_weights: Array, right_weights: Array) -> PairSums:
    return PairSums(
        totals_to_fill((2, *left_weights.shape)),
        totals_to_fill((2, *right_weights.shape)),
        np.zeros((2, comparison.n_levels, left_weights.shape[1])),
    )


def sums_cost(comparison: Comparison, left: Array, right: Array, n_weights: int) -> float:
    """Rough nanoseconds for ``pair_sums`` over all pairs."""
    if isinstance(comparison.contrast, Diff):
        return 20.0 * (len(left) + len(right)) * n_weights
    by_visits = _tile_cost(comparison, len(left) * len(right), n_weights)
    if by_visits <= _TRIFLE:
        return by_visits
    return min(range_cost(comparison, left, right, n_weights), by_visits)


# Rough nanoseconds, as are those of range_cost. They choose a path and never change a result.
def _tile_cost(comparison: Comparison, n_pairs: float, n_weights: int) -> float:
    per_pair = len(comparison.ranked) + 3.0 * comparison.n_levels + 50 * len(comparison.histories)
    return n_pairs * (per_pair + 0.2 * comparison.n_levels * max(n_weights - 8, 0))

"""A contrast as a sum of boxes in rank space, for sums that visit no pair."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Composite, Leaf, Repeated, Single, shares_of
from gceformula._contrasts.ranges import Axis, split_sums
from gceformula._contrasts.ranks import OBSERVED
from gceformula._contrasts.tiles import Within
from gceformula._grouping import Grouping
from gceformula._linalg import group_members
from gceformula._typing import Array

_MOST_STEPS = 500


class _Step(NamedTuple):
    """``leaf`` decides ``share`` of each pair that is tied on all of ``tied``."""

    level: int
    share: float
    tied: tuple[Leaf, ...]
    leaf: Leaf


def box_sums(
    comparison: Comparison, people: Array, opponents: Array, weights: Array, within: Within | None
) -> Iterator[tuple[int, Array, Array]]:
    """The pieces of each person's weighted wins and losses, each with its level."""
    steps = _plan(comparison)
    assert steps is not None
    for some in _by_state(comparison, opponents):
        same_group = []
        if within is not None:  # a group is an outcome on which a pair must tie
            own, other = within
            same_group = [Axis(other.codes[some], own.codes, own.codes + 1, own.size, exact=True)]
        for step in steps:
            leaves = *step.tied, step.leaf
            sums = _split(comparison, same_group, leaves, people, opponents[some], weights[some])
            yield step.level, *_shares(step, *sums)


def _plan(comparison: Comparison) -> list[_Step] | None:
    """The contrast as a sum of boxes in rank space, or None if it is no such sum."""
    steps: list[_Step] = []
    Ties = list[tuple[float, tuple[Leaf, ...]]]

    def expand(node: object, arriving: Ties, level: int | None) -> Ties | None:
        if isinstance(node, Repeated) and not comparison.histories[node].known.all():
            return None
        if isinstance(node, Leaf):
            steps.extend(_Step(level or 0, share, tied, node) for share, tied in arriving)
            kept = 1 - 2 * node.ties if isinstance(node, Single) else 1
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


def _split(
    comparison: Comparison,
    axes: Sequence[Axis],
    leaves: Sequence[Leaf],
    people: Array,
    opponents: Array,
    weights: Array,
) -> Sequence[Array]:
    """Among the opponents tied on all but the last leaf, sum those below, level with and above."""
    if not leaves:
        return split_sums(axes[:-1], axes[-1], weights)
    leaf, *rest = leaves
    if isinstance(leaf, Single):
        ranked = comparison.ranked[leaf]
        state = OBSERVED if ranked.state is None else ranked.state[opponents[0]]
        axis = Axis(
            ranked.rank[opponents], *ranked.window(people, state), ranked.size, ranked.exact
        )
        return _split(comparison, [*axes, axis], rest, people, opponents, weights)
    sums = np.zeros((3, len(people), weights.shape[1]))
    for query, point, sign, time, standing in comparison.histories[leaf].boxes(people, opponents):
        cut = [
            a._replace(rank=a.rank[point], lower=a.lower[query], upper=a.upper[query]) for a in axes
        ]
        signed = weights[point] if sign is None else weights[point] * sign[:, None]
        found = _split(
            comparison, [*cut, time, standing], rest, people[query], opponents[point], signed
        )
        sums += list(map(Grouping(query, len(people)).sum, found))
    return list(sums)


def _shares(step: _Step, won: Array, tied: Array, lost: Array) -> tuple[Array, Array]:
    if isinstance(step.leaf, Single) and step.leaf.lower:
        won, lost = lost, won
    if isinstance(step.leaf, Single) and step.leaf.ties:
        won, lost = won + step.leaf.ties * tied, lost + step.leaf.ties * tied
    if step.share != 1:
        won *= step.share
        lost *= step.share
    return won, lost


def range_cost(comparison: Comparison, left: Array, right: Array, n_weights: int) -> float:
    """Rough nanoseconds. Each window after the widest multiplies the passes by its bits."""
    steps = _plan(comparison)
    if steps is None:
        return math.inf
    passes = 0.0
    for step in steps:
        *tied, last = leaves = *step.tied, step.leaf
        ranked = [comparison.ranked[leaf] for leaf in tied if isinstance(leaf, Single)]
        histories = [comparison.histories[leaf] for leaf in leaves if isinstance(leaf, Repeated)]
        sizes = [each.size for each in ranked if not each.exact]
        sizes = sorted(sizes + [each.n_times for each in histories])
        if sizes:
            sizes[-1] = (
                histories[-1].size if isinstance(last, Repeated) else comparison.ranked[last].size
            )
        pieces = math.prod(3 * each.n_spells.mean() for each in histories)
        passes += pieces * (2 + math.prod(size.bit_length() for size in sizes))
    groups = len(_by_state(comparison, left)) + len(_by_state(comparison, right))
    return passes * groups * (25_000 + 4.0 * (len(left) + len(right)) * n_weights)

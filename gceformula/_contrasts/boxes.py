"""A contrast as a sum of boxes in rank space, for sums that visit no pair."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Repeated, Single
from gceformula._contrasts.ranges import Axis, Split, held, split_sums
from gceformula._contrasts.ranks import OBSERVED
from gceformula._contrasts.steps import Condition, Standing, Step, plan_steps
from gceformula._contrasts.tiles import Within, cached_rows
from gceformula._grouping import Grouping
from gceformula._linalg import group_members
from gceformula._typing import Array


def box_sums(
    comparison: Comparison, people: Array, opponents: Array, weights: Array, within: Within | None
) -> Iterator[tuple[int, slice, Array, Array]]:
    """The pieces of some people's weighted wins and losses, each with its level and those people.

    They come a few at a time, to stay in the cache.
    """
    steps = plan_steps(comparison)
    assert steps is not None
    for some in _by_state(comparison, opponents):
        same_group = []
        if within is not None:  # a group is an outcome on which a pair must tie
            own, other = within
            same_group = [Axis(other.codes[some], own.codes, own.codes + 1, own.size, exact=True)]
        known: dict[tuple[Condition, ...], Split] = {}  # a level's ties are what the next divides
        for step in steps:
            every, before = (*step.given, Condition(step.leaf)), known.get(step.given)
            split = _split(
                comparison, same_group, every, people, opponents[some], weights[some], before
            )
            known = {every: split}
            for rows in cached_rows(len(people), weights.shape[1]):
                yield step.level, rows, *_shares(step, *split(rows))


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
    conditions: Sequence[Condition],
    people: Array,
    opponents: Array,
    weights: Array,
    before: Split | None = None,
) -> Split:
    """Among opponents who meet all conditions but the last, sum those below, level and above."""
    if not conditions:
        return split_sums(axes[:-1], axes[-1], weights, before)
    (leaf, wanted), *rest = conditions
    if isinstance(leaf, Single):
        ranked = comparison.ranked[leaf]
        state = OBSERVED if ranked.state is None else ranked.state[opponents[0]]
        axis = Axis(
            ranked.rank[opponents], *ranked.window(people, state), ranked.size, ranked.exact
        )
        axis = _window(axis, leaf, wanted)
        return _split(comparison, [*axes, axis], rest, people, opponents, weights, before)
    sums = np.zeros((3, len(people), weights.shape[1]))
    for query, point, sign, time, standing in comparison.histories[leaf].boxes(people, opponents):
        cut = [
            a._replace(rank=a.rank[point], lower=a.lower[query], upper=a.upper[query]) for a in axes
        ]
        signed = weights[point] if sign is None else weights[point] * sign[:, None]
        found = _split(
            comparison, [*cut, time, standing], rest, people[query], opponents[point], signed
        )
        sums += list(map(Grouping(query, len(people)).sum, found(slice(None))))
    return held(list(sums))


def _window(axis: Axis, leaf: Single, standing: Standing) -> Axis:
    """From the window of tied opponents to that of those against whom a person stands so."""
    if standing == "tied":
        return axis
    if (standing == "no worse") != leaf.lower:
        return axis._replace(lower=np.zeros_like(axis.lower), exact=False)
    return axis._replace(upper=np.full_like(axis.upper, axis.size), exact=False)


def _shares(step: Step, below: Array, tied: Array, above: Array) -> tuple[Array, Array]:
    is_reversed = isinstance(step.leaf, Single) and step.leaf.lower
    sums = (above, tied, below) if is_reversed else (below, tied, above)

    def combined(factors: tuple[float, ...]) -> Array:
        terms = [s if f == 1 else f * s for f, s in zip(factors, sums, strict=True) if f]
        return sum(terms[1:], terms[0]) if terms else np.zeros_like(tied)

    return combined(step.win), combined(step.loss)


def range_cost(comparison: Comparison, left: Array, right: Array, n_weights: int) -> float:
    """Rough nanoseconds. Each window after the widest multiplies the passes by its bits."""
    steps = plan_steps(comparison)
    if steps is None:
        return math.inf
    passes = 0.0
    for step in steps:
        *_, last = leaves = *(each.leaf for each in step.given), step.leaf
        ranked = [(comparison.ranked[k], s) for k, s in step.given if isinstance(k, Single)]
        histories = [comparison.histories[leaf] for leaf in leaves if isinstance(leaf, Repeated)]
        sizes = [each.size for each, standing in ranked if standing != "tied" or not each.exact]
        sizes = sorted(sizes + [each.n_times for each in histories])
        if sizes:
            sizes[-1] = (
                histories[-1].size if isinstance(last, Repeated) else comparison.ranked[last].size
            )
        pieces = math.prod(3 * each.n_spells.mean() for each in histories)
        passes += pieces * (2 + math.prod(size.bit_length() for size in sizes))
    groups = len(_by_state(comparison, left)) + len(_by_state(comparison, right))
    return passes * groups * (25_000 + 4.0 * (len(left) + len(right)) * n_weights)

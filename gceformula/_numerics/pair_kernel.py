"""Sums of a link's function over pairs of people, in time and memory linear in the people.

A pair has a left person j with predictor a_j and a right person l with predictor b_l. For a
function f of the link, and weights u and v, ``link_sums`` gives each person's sum over their
partners::

    left_j = sum_l f(a_j - b_l) v_l        right_l = sum_j u_j f(a_j - b_l)

With few people, f is evaluated for every pair. Otherwise ``f(a - b) = S(a)' C S(b)``, with an error
of about 1e-12 (see ``interpolation``), and so::

    left_j = S(a_j)' C sum_l S(b_l) v_l        right_l = S(b_l)' C' sum_j S(a_j) u_j

People lie on the last axis of every array. Leading axes, which broadcast, hold separate fits.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gceformula._numerics.grouping import Grouping
from gceformula._numerics.interpolation import Polynomials, coefficients, panels_for
from gceformula._numerics.links import Function, Link
from gceformula._numerics.tiles import Within, chunks
from gceformula._typing import Array

_FEW_PEOPLE = 16  # on a side, whose pairs cost less to visit than to interpolate
_FEW_PAIRS = 1 << 13  # over all fits, likewise
_BLOCK = 1 << 17  # the pairs that are held at once, over all fits


class Summand(NamedTuple):
    """A function to sum, and the columns of the weights to sum it against."""

    f: Function
    columns: slice = slice(None)


class LinkSums(NamedTuple):
    """Each person's sums of one summand, as (..., columns, people)."""

    left: Array
    right: Array


class _People(NamedTuple):
    """One side of the pairs."""

    predictors: Array  # (..., people)
    sets: Array  # of weights, as (..., sets, people)
    factors: Array | None = None  # (factors, people)

    @property
    def weights(self) -> Array:
        """(..., columns, people): each set times the first factor, then the next, and so on.

        They are large, so they are made for each use, and are gone before the sums are stored.
        """
        if self.factors is None:
            return self.sets
        products = self.factors[:, None] * self.sets[..., None, :, :]
        return products.reshape(*self.sets.shape[:-2], -1, self.sets.shape[-1])


class _Padded:
    """One side of the groups, laid out in rectangles of (groups, slots).

    A group that is shorter than its rectangle repeats a person, at no weight.
    """

    def __init__(self, grouping: Grouping, rectangles: list[Array]) -> None:
        self._rectangles, n_slots = [], 0
        self._slot = np.full(len(grouping.codes), -1)  # by person; -1 for one without pairs
        for groups in rectangles:
            counts = grouping.counts[groups, None]
            slots = np.arange(counts.max())
            is_real = slots < counts
            people = grouping.order[grouping.starts[groups, None] + slots * is_real]
            self._rectangles.append((people, is_real))
            self._slot[people[is_real]] = n_slots + np.flatnonzero(is_real)
            n_slots += people.size

    def split(self, everyone: _People) -> Iterator[_People]:
        """Each rectangle's people, with its groups as one more axis of fits."""
        all_weights = everyone.weights
        for people, is_real in self._rectangles:
            weights = all_weights.take(people, axis=-1) * is_real
            yield _People(everyone.predictors.take(people, axis=-1), weights.swapaxes(-2, -3))

    def join(self, sums: Sequence[Array]) -> Array:
        """The reverse, for the rectangles' sums."""
        shape = *sums[0].shape[:-3], sums[0].shape[-2]
        by_slot = [each.swapaxes(-2, -3).reshape(*shape, -1) for each in sums]
        return np.concatenate([*by_slot, np.zeros((*shape, 1))], axis=-1).take(self._slot, axis=-1)


class GroupedPairs:
    """The pairs whose two people share a group, such as a stratum or a cluster.

    Groups of like size are padded to one size, and then summed together as if they were separate
    fits. ``n_fits`` only decides how many groups go together.
    """

    def __init__(self, within: Within, n_fits: int = 1) -> None:
        size = np.maximum(within.left.counts, within.right.counts) * (within.n_pairs > 0)
        waiting, rectangles = np.argsort(-size, kind="stable")[: np.count_nonzero(size)], []
        while len(waiting):
            largest = int(size[waiting[0]])
            n_groups = max(_BLOCK // (n_fits * largest * min(largest, _FEW_PEOPLE)), 1)
            rectangles.append(waiting[:n_groups])
            waiting = waiting[n_groups:]
        self.is_empty, self.left = not rectangles, _Padded(within.left, rectangles)
        self.right = self.left if within.right is within.left else _Padded(within.right, rectangles)


def link_sums(
    link: Link,
    a: Array,
    b: Array,
    u: Array,
    v: Array,
    summands: Sequence[Summand],
    pairs: GroupedPairs | None = None,
    shift: Array | None = None,
    factors: tuple[Array | None, Array | None] = (None, None),
) -> list[LinkSums]:
    """The sums of each summand, over all pairs or only those ``pairs``.

    The weights u and v are (..., columns, people). With each side's ``factors``, the columns are
    those of u and v times each factor in turn. Each f must be the link's mean or slope, or as
    smooth as they are. If the same people are on both sides, pass the same arrays, and any
    difference between a and b as each fit's ``shift``: their polynomials are then made once.
    """
    x, y = factors
    left = _People(a, u, x)
    right = left if b is a and v is u and y is x else _People(b, v, y)
    if pairs is None:
        return _over_all_pairs(link, summands, left, right, shift)
    if pairs.is_empty:
        return _zeros(summands, left, right)
    lefts = pairs.left.split(left)
    if right is left and pairs.right is pairs.left:
        rectangles = ((each, each) for each in lefts)
    else:
        rectangles = (each for each in zip(lefts, pairs.right.split(right), strict=True))
    shift = None if shift is None else shift[..., None]  # the same in each group
    by_rectangle = [_over_all_pairs(link, summands, *each, shift) for each in rectangles]
    return [
        LinkSums(pairs.left.join([s.left for s in sums]), pairs.right.join([s.right for s in sums]))
        for sums in zip(*by_rectangle, strict=True)
    ]


def _over_all_pairs(
    link: Link, summands: Sequence[Summand], left: _People, right: _People, shift: Array | None
) -> list[LinkSums]:
    """By interpolation, unless that would be no less work."""
    a, b = left.predictors, right.predictors
    n_pairs = a.size * b.shape[-1]
    if min(a.shape[-1], b.shape[-1]) <= _FEW_PEOPLE or n_pairs <= _FEW_PAIRS:
        return _pair_by_pair(summands, left, right, shift)
    # Only differences count, so each fit's lowest predictor can be moved to 0.
    lowest = np.minimum(a.min(axis=-1, keepdims=True), b.min(axis=-1, keepdims=True))
    span = max((each.max(axis=-1, keepdims=True) - lowest).max() for each in (a, b))
    if link.linear and shift is not None:  # a line loses digits on a panel far narrower than that
        span = max(span, np.abs(shift).max())
    panels = panels_for(link, float(span))
    if panels is None:
        return _pair_by_pair(summands, left, right, shift)
    at_left = Polynomials(a - lowest, panels)
    at_right = at_left if right is left else Polynomials(b - lowest, panels)
    if at_left.size * at_right.size > n_pairs:
        return _pair_by_pair(summands, left, right, shift)

    left_moments = at_left.moments(left.weights)
    right_moments = left_moments if right is left else at_right.moments(right.weights)
    left_series, right_series = [], []
    for f, columns in summands:
        for_left, for_right = [], []
        for panel, terms in zip(
            at_left.occupied, chunks(at_left.size, panels.n_terms), strict=True
        ):
            matrix = coefficients(f, panels, panel, at_right.occupied, shift)
            for_left.append(right_moments[..., columns, :] @ matrix.swapaxes(-1, -2))
            for_right.append(left_moments[..., columns, terms] @ matrix)
        left_series.append(np.concatenate(for_left, axis=-1))
        right_series.append(sum(for_right[1:], for_right[0]))
    if right is left:
        sums = at_left.evaluate(left_series + right_series)
        return list(map(LinkSums, sums, sums[len(summands) :]))
    return list(map(LinkSums, at_left.evaluate(left_series), at_right.evaluate(right_series)))


def _pair_by_pair(
    summands: Sequence[Summand], left: _People, right: _People, shift: Array | None
) -> list[LinkSums]:
    """The definition itself, for a block of the left people at a time."""
    a, b, u, v = left.predictors, right.predictors, left.weights, right.weights
    sums = _zeros(summands, _People(a, u), _People(b, v))
    a = a if shift is None else a + shift[..., None]
    for block in chunks(a.shape[-1], _BLOCK // b.size):
        gaps = a[..., block, None] - b[..., None, :]
        for (f, columns), (of_left, of_right) in zip(summands, sums, strict=True):
            matrix = f(gaps)
            of_left[..., block] = v[..., columns, :] @ matrix.swapaxes(-1, -2)
            of_right += u[..., columns, block] @ matrix
    return sums


def _zeros(summands: Sequence[Summand], left: _People, right: _People) -> list[LinkSums]:
    a, b, u, v = left.predictors, right.predictors, left.weights, right.weights
    fits = np.broadcast(a[..., :1], u[..., 0, :1]).shape[:-1]
    return [
        LinkSums(
            np.zeros((*fits, v[..., columns, :].shape[-2], a.shape[-1])),
            np.zeros((*fits, u[..., columns, :].shape[-2], b.shape[-1])),
        )
        for _, columns in summands
    ]

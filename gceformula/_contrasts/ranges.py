"""Sums of weights over boxes in rank space, without visiting pairs.

Points are opponents and queries are people. Axes on which only equal values tie merge into one
group key. One more axis is handled by sorting. Each further axis is taken a bit at a time, as
in a wavelet matrix, which multiplies the cost by the logarithm of its number of values.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gceformula._typing import Array

_FEW_VALUES = 12


class Axis(NamedTuple):
    """The points' ranks in ``[0, size)``, and each query's window ``[lower, upper)``."""

    rank: Array
    lower: Array
    upper: Array
    size: int
    exact: bool = False


def split_sums(tied: Sequence[Axis], last: Axis, weights: Array) -> tuple[Array, Array, Array]:
    """Among the points inside every ``tied`` window, sum below, inside and above the last one."""
    points, queries, n_groups = _groups([axis for axis in tied if axis.exact], last)
    windows = sorted((axis for axis in tied if not axis.exact), key=lambda axis: -axis.size)
    first = windows[0] if windows else last
    keys, base = points * first.size + first.rank, queries * first.size
    n_keys = n_groups * first.size
    if windows:
        order, (start, stop) = _positions(keys, [base + first.lower, base + first.upper])
        rest = [_compress(a._replace(rank=a.rank[order])) for a in (*windows[1:], last)]
        low, high, total = _nested(rest, weights.take(order, axis=0), start, stop)
        return low, high - low, total - high

    cuts = [base, base + last.lower, base + last.upper, base + last.size]
    if n_keys <= 4 * (len(keys) + len(last.lower)):
        running = np.zeros((n_keys + 1, weights.shape[1]))
        for column in range(weights.shape[1]):
            np.cumsum(np.bincount(keys, weights[:, column], n_keys), out=running[1:, column])
    else:
        order, cuts = _positions(keys, cuts)
        running = _running(weights.take(order, axis=0))
    start, low, high, stop = (running.take(cut, axis=0) for cut in cuts)
    return low - start, high - low, stop - high


def _groups(axes: Sequence[Axis], last: Axis) -> tuple[Array, Array, int]:
    """One code for each combination of the exact axes. With none, a 0 that broadcasts."""
    points = queries = np.zeros(1, dtype=np.intp)
    count, n_points = 1, len(last.rank)
    for axis in axes:
        points, queries = points * axis.size + axis.rank, queries * axis.size + axis.lower
        count *= axis.size
        if count > n_points + len(last.lower):
            used, codes = np.unique(np.concatenate([points, queries]), return_inverse=True)
            points, queries, count = codes[:n_points], codes[n_points:], len(used)
    return points, queries, count


def _positions(keys: Array, cuts: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The order that sorts ``keys``, and how many of them lie below each cut."""
    order = np.argsort(keys)
    ordered = keys[order]
    # Searching in order stays in the cache. The cuts rise together, so one order serves all.
    visit = np.argsort(cuts[1])
    found = [np.empty(len(visit), dtype=np.intp) for _ in cuts]
    for positions, cut in zip(found, cuts, strict=True):
        positions[visit] = np.searchsorted(ordered, np.broadcast_to(cut, visit.shape)[visit])
    return order, found


def _compress(axis: Axis) -> Axis:
    """Renumber the ranks over the values that points have, to save bits."""
    present = np.zeros(axis.size + 1, dtype=np.intp)
    present[axis.rank + 1] = 1
    below = np.cumsum(present)
    return Axis(below[axis.rank], below[axis.lower], below[axis.upper], int(below[-1]))


def _running(weights: Array) -> Array:
    running = np.zeros((len(weights) + 1, weights.shape[1]))
    np.cumsum(weights, axis=0, out=running[1:])
    return running


def _partitions(rank: Array, size: int) -> Iterator[tuple[int, Array, Array]]:
    """From the top bit down: the stable order that puts zeros first, and the zeros so far."""
    for bit in reversed(range(size.bit_length())):
        zero = (rank & (1 << bit)) == 0
        order = np.concatenate([np.flatnonzero(zero), np.flatnonzero(~zero)])
        zeros_before = np.zeros(len(rank) + 1, dtype=np.intp)
        np.cumsum(zero, out=zeros_before[1:])
        yield bit, order, zeros_before
        rank = rank[order]


def _nested(axes: Sequence[Axis], weights: Array, start: Array, stop: Array) -> Array:
    """Sums over positions ``[start, stop)`` that lie in every window but the last.

    The three layers are the sums below the last window's two ends, and the total.
    """
    axis, *inner = axes
    if not inner:
        return _last_axis(axis, weights, start, stop)
    sums = np.zeros((3, len(start), weights.shape[1]))
    bounds = np.stack([axis.lower, axis.upper])
    starts, stops = np.stack([start, start]), np.stack([stop, stop])
    for bit, order, zeros_before in _partitions(axis.rank, axis.size):
        n_zeros = zeros_before[-1]
        weights = weights.take(order, axis=0)
        inner = [each._replace(rank=each.rank[order]) for each in inner]
        first, last = zeros_before[starts], zeros_before[stops]
        heads = bounds >> bit
        is_one = (heads & 1) == 1
        # Where a bound has a one, the points with a zero lie below it. While both bounds agree,
        # those points would be added and taken away again.
        side, query = np.nonzero(is_one & (first < last) & (heads[0] != heads[1]))
        if len(query):
            below = [
                _compress(Axis(a.rank[:n_zeros], a.lower[query], a.upper[query], a.size))
                for a in inner
            ]
            found = _nested(below, weights[:n_zeros], first[side, query], last[side, query])
            n_lower = np.searchsorted(side, 1)
            padded = np.concatenate([found, np.zeros_like(found[:, :1])], axis=1)
            # A gather through a padded table is much faster than a scatter.
            slots = np.full(bounds.shape, len(query))
            slots[0, query[:n_lower]] = np.arange(n_lower)
            slots[1, query[n_lower:]] = np.arange(n_lower, len(query))
            sums += padded.take(slots[1], axis=1)
            sums -= padded.take(slots[0], axis=1)
        starts = np.where(is_one, n_zeros + starts - first, first)
        stops = np.where(is_one, n_zeros + stops - last, last)
    return sums


def _last_axis(axis: Axis, weights: Array, start: Array, stop: Array) -> Array:
    if axis.size <= _FEW_VALUES:
        return _last_by_table(axis, weights, start, stop)
    running = _running(weights)
    total = running.take(stop, axis=0) - running.take(start, axis=0)
    short = (stop - start).sum() < axis.size.bit_length() * (len(weights) + len(start)) // 2
    below = (_last_by_visits if short else _last_by_bits)(axis, weights, start, stop)
    return np.stack([*below, total])


def _last_by_table(axis: Axis, weights: Array, start: Array, stop: Array) -> Array:
    """Few values, as in a graded outcome: a running sum below each of them."""
    width = len(weights) + 1
    table = np.zeros((axis.size + 1, width, weights.shape[1]))
    for value in range(axis.size):
        np.cumsum(weights * (axis.rank <= value)[:, None], axis=0, out=table[value + 1, 1:])
    table = table.reshape(-1, weights.shape[1])
    rows = np.stack([axis.lower, axis.upper, np.full(len(start), axis.size)]) * width
    return table.take(rows + stop, axis=0) - table.take(rows + start, axis=0)


def _last_by_visits(axis: Axis, weights: Array, start: Array, stop: Array) -> list[Array]:
    """Short ranges, as in the last bits of an outer axis: look at each point in them."""
    lengths = stop - start
    ends = np.concatenate([[0], np.cumsum(lengths)])
    points = np.repeat(start - ends[:-1], lengths) + np.arange(ends[-1])
    rank, shape = axis.rank[points], (len(start), len(weights))
    below = (rank < np.repeat(bound, lengths) for bound in (axis.lower, axis.upper))
    return [sparse.csr_matrix((b.astype(float), points, ends), shape) @ weights for b in below]


def _last_by_bits(axis: Axis, weights: Array, start: Array, stop: Array) -> list[Array]:
    n_queries, width = len(start), len(weights) + 1
    wide = np.flatnonzero(axis.upper > axis.lower)  # an empty window needs one search, not two
    bound = np.concatenate([axis.lower, axis.upper[wide]])
    ends = np.stack([np.concatenate([end, end[wide]]) for end in (start, stop)])
    sums = np.zeros((*ends.shape, weights.shape[1]))
    # Tables by (the bound's bit, position): the weight gained, and the next position.
    gain = np.zeros((2 * width, weights.shape[1]))
    positions = np.arange(width)
    for bit, order, zeros_before in _partitions(axis.rank, axis.size):
        n_zeros = zeros_before[-1]
        weights = weights.take(order, axis=0)
        gain[width:] = _running(weights[:n_zeros]).take(zeros_before, axis=0)
        ends += ((bound >> bit) & 1) * width
        sums += gain.take(ends, axis=0)
        ends = np.concatenate([zeros_before, n_zeros + positions - zeros_before]).take(ends)
    found = sums[1] - sums[0]
    upper_slot = np.arange(n_queries)
    upper_slot[wide] = np.arange(n_queries, len(bound))
    return [found[:n_queries], found.take(upper_slot, axis=0)]

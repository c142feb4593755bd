"""A link's sums over the pairs inside each cell, which the average over all pairs leaves out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gceformula._contrasts.tiles import Within
from gceformula._grouping import Grouping, batches, run_positions, run_starts
from gceformula._typing import Array
from gceformula._working.batch_kernel import GroupedPairs, kernel_of, mean_of_gaps, slope_at
from gceformula._working.links import Link

_LISTED = 24  # pairs to a person, above which it is cheaper to use rectangles
_ROWS = 1 << 11
# With so many small cells, those of each size are taken together, and no pair is listed.
_CELLS_PER_SIZE = 100
_LARGEST_DENSE = 64
_PAIRS = 1 << 18


def own_sums(
    link: Link, a: Array, b: Array, counts: Array, weights: Array | None, slopes: bool = True
) -> Array:
    """Of ``f(a_j - b_l)`` times both people's weights, in each run of rows, self-pairs included.

    It is (3, fits, rows): the mean summed for a row as the left of its pairs, which gives a cell
    the same total as the right would, and any ``slopes`` summed as the left and as the right.
    """
    found, ends = np.empty((3 if slopes else 1, *a.shape)), counts.cumsum()
    if len(counts) >= _CELLS_PER_SIZE * counts.max() and counts.max() <= _LARGEST_DENSE:
        for runs in batches(counts**2, _PAIRS):
            for size in np.flatnonzero(np.bincount(counts[runs])):
                slots = ends[runs][counts[runs] == size] + np.arange(-size, 0)[:, None]
                sums = _of_one_size(link, a, b, slots, weights)
                for into, by_fit in zip(found, sums, strict=False):
                    for row, values in zip(into, by_fit, strict=True):
                        row[slots] = values  # NumPy is several times slower with more axes
        return found
    for runs in batches(counts, _ROWS) if ends[-1] > _ROWS else [slice(0, len(counts))]:
        sizes = counts[runs]
        rows = slice(ends[runs.start] - sizes[0], ends[runs.stop - 1])
        way = _listed if sizes @ sizes <= _LISTED * sizes.sum() else _in_rectangles
        sums = way(link, a[:, rows], b[:, rows], sizes, None if weights is None else weights[rows])
        for into, by_fit in zip(found, sums, strict=False):
            into[:, rows] = by_fit
    return found


# Each way yields the three sums in turn, so that slopes cost nothing unless they are wanted.


def _of_one_size(
    link: Link, a: Array, b: Array, rows: Array, weights: Array | None
) -> Iterator[Array]:
    """``rows`` is (people in a cell, cells). The pairs are (fits, left, right, cells)."""
    mean = mean_of_gaps(link, a.take(rows, axis=1)[:, :, None], b.take(rows, axis=1)[:, None])
    both = None if weights is None else weights[rows][:, None] * weights[rows]
    yield _weighted(mean, both).sum(axis=2)
    slope = _weighted(slope_at(link, mean), both)
    yield slope.sum(axis=2)
    yield slope.sum(axis=1)


def _listed(
    link: Link, a: Array, b: Array, counts: Array, weights: Array | None
) -> Iterator[Array]:
    lengths, first = counts.repeat(counts), run_starts(counts).repeat(counts)
    starts, right = run_starts(lengths), run_positions(first, lengths)
    mean = link.mean(a.repeat(lengths, axis=1) - b.take(right, axis=1))
    both = None if weights is None else weights.repeat(lengths) * weights[right]
    yield np.add.reduceat(_weighted(mean, both), starts, axis=1)
    slope = _weighted(slope_at(link, mean), both)
    yield np.add.reduceat(slope, starts, axis=1)
    mirror = starts[right] + (np.arange(len(first)) - first).repeat(lengths)
    yield np.add.reduceat(slope.take(mirror, axis=1), starts, axis=1)


def _in_rectangles(
    link: Link, a: Array, b: Array, counts: Array, weights: Array | None
) -> Iterator[Array]:
    runs = Grouping(np.repeat(np.arange(len(counts)), counts), len(counts))
    kernel = kernel_of(link, a, b, GroupedPairs(Within(runs, runs)) if runs.size > 1 else None)
    own = _weighted(np.ones_like(a[:, None]), weights)
    yield (kernel.sums(own, own)[0] * own)[:, 0]
    yield from ((each * own)[:, 0] for each in kernel.sums(own, own, slope=True))


def _weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else values * weights

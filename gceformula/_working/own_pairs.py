"""A link's sums over the pairs inside each cell, which the average over all pairs leaves out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gceformula._contrasts.tiles import Within
from gceformula._grouping import Grouping, batches, run_positions, run_starts
from gceformula._typing import Array
from gceformula._working.batch_kernel import (
    GroupedPairs,
    kernel_of,
    mean_and_slope,
    mean_and_slope_of_gaps,
)
from gceformula._working.links import Link

_LISTED = 24  # pairs to a person, above which it is cheaper to use rectangles
_ROWS = 1 << 11
# With so many small cells, those of each size are taken together, and no pair is listed.
_CELLS_PER_SIZE = 100
_LARGEST_DENSE = 64
_PAIRS = 1 << 18


class OwnSums(NamedTuple):
    """Each is (fits, rows): the sums for a row as the left of its pairs, or as the right."""

    mean: Array  # as the left. A cell's total is the same either way.
    left_slope: Array
    right_slope: Array


def own_sums(link: Link, a: Array, b: Array, counts: Array, weights: Array | None) -> OwnSums:
    """Of ``f(a_j - b_l)`` times both people's weights, in each run of rows, self-pairs included."""
    found, ends = np.empty((3, *a.shape)), np.cumsum(counts)
    if len(counts) >= _CELLS_PER_SIZE * counts.max() and counts.max() <= _LARGEST_DENSE:
        for runs in batches(counts**2, _PAIRS):
            for size in np.flatnonzero(np.bincount(counts[runs])):
                slots = ends[runs][counts[runs] == size] + np.arange(-size, 0)[:, None]
                for into, sums in zip(found, _of_one_size(link, a, b, slots, weights), strict=True):
                    for row, values in zip(into, sums, strict=True):
                        row[slots] = values  # NumPy is several times slower with more axes
        return OwnSums(*found)
    for runs in batches(counts, _ROWS) if ends[-1] > _ROWS else [slice(0, len(counts))]:
        sizes = counts[runs]
        rows = slice(ends[runs.start] - sizes[0], ends[runs.stop - 1])
        way = _listed if sizes @ sizes <= _LISTED * sizes.sum() else _in_rectangles
        own = None if weights is None else weights[rows]
        found[:, :, rows] = way(link, a[:, rows], b[:, rows], sizes, own)
    return OwnSums(*found)


def _of_one_size(link: Link, a: Array, b: Array, rows: Array, weights: Array | None) -> list[Array]:
    """``rows`` is (people in a cell, cells). The pairs are (fits, left, right, cells)."""
    left, right = a.take(rows, axis=1)[:, :, None], b.take(rows, axis=1)[:, None]
    mean, slope = mean_and_slope_of_gaps(link, left, right)
    if weights is not None:
        both = weights[rows][:, None] * weights[rows]
        mean, slope = mean * both, slope * both
    return [mean.sum(axis=2), slope.sum(axis=2), slope.sum(axis=1)]


def _listed(link: Link, a: Array, b: Array, counts: Array, weights: Array | None) -> list[Array]:
    lengths, first = np.repeat(counts, counts), np.repeat(run_starts(counts), counts)
    starts, right = run_starts(lengths), run_positions(first, lengths)
    mean, slope = mean_and_slope(link, np.repeat(a, lengths, axis=1) - b.take(right, axis=1))
    if weights is not None:
        both = np.repeat(weights, lengths) * weights[right]
        mean, slope = mean * both, slope * both
    mirror = starts[right] + np.repeat(np.arange(len(first)) - first, lengths)
    by_pair = mean, slope, slope.take(mirror, axis=1)
    return [np.add.reduceat(each, starts, axis=1) for each in by_pair]


def _in_rectangles(
    link: Link, a: Array, b: Array, counts: Array, weights: Array | None
) -> list[Array]:
    runs = Grouping(np.repeat(np.arange(len(counts)), counts), len(counts))
    kernel = kernel_of(link, a, b, GroupedPairs(Within(runs, runs)) if runs.size > 1 else None)
    own = np.ones_like(a[:, None]) * (1 if weights is None else weights)
    sums = kernel.sums(own, own)[0], *kernel.sums(own, own, slope=True)
    return [(each * own)[:, 0] for each in sums]

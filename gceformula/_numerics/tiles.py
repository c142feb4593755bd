"""Blocks of pairs that are small enough for the processor's cache."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gceformula._numerics.grouping import Grouping, batches, run_positions, run_starts
from gceformula._parallel import tracked
from gceformula._typing import Array

_PAIRS = 1 << 16
_WIDTH = 1 << 10
_LISTED = 1 << 11  # a group with more pairs than this is worth tiles of its own


class Within(NamedTuple):
    """A restriction to the pairs whose left and right person are in the same group."""

    left: Grouping
    right: Grouping

    @property
    def n_pairs(self) -> Array:
        """By group, in 64 bits on every platform."""
        return self.left.counts.astype(np.int64) * self.right.counts

    def swapped(self) -> Within:
        return Within(self.right, self.left)


class Tile(NamedTuple):
    """Pairs of some left people (``rows``) and right people (``columns``).

    They are all such pairs, or those that ``listed`` gives in compressed sparse row form.
    """

    rows: slice | Array
    columns: slice | Array
    listed: tuple[Array, Array] | None = None

    def ends(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Each pair's left and right value, in shapes that broadcast."""
        left, right = left[self.rows], right[self.columns]
        if self.listed is None:
            return left[:, None], right[None]
        columns, row_starts = self.listed
        return np.repeat(left, np.diff(row_starts)), right[columns]

    def matrix(self, by_pair: Array) -> Any:
        """A function of ``ends``, as a matrix of rows by columns."""
        by_pair = by_pair.astype(float, copy=False)
        if self.listed is None:
            return by_pair
        assert not isinstance(self.rows, slice) and not isinstance(self.columns, slice)
        return sparse.csr_matrix((by_pair, *self.listed), (len(self.rows), len(self.columns)))


def tiles(n_left: int, n_right: int, label: str, within: Within | None = None) -> Iterable[Tile]:
    """Cover every pair once, with a progress bar if there are many."""
    if within is not None:
        return grouped_tiles(within, np.ones(within.left.size, dtype=bool), label)
    rows, columns = _cuts(n_left, n_right)
    all_tiles = itertools.starmap(Tile, itertools.product(rows, columns))
    return tracked(all_tiles, len(rows) * len(columns), label)


def grouped_tiles(within: Within, chosen: Array, label: str) -> Iterator[Tile]:
    """Cover the pairs inside the ``chosen`` groups. Small groups share a tile."""
    left, right = within
    n_pairs = within.n_pairs * chosen

    def members(side: Grouping, groups: Array) -> Array:
        return side.order[run_positions(side.starts[groups], side.counts[groups])]

    small = np.flatnonzero((n_pairs > 0) & (n_pairs <= _LISTED))
    for batch in batches(n_pairs[small], _PAIRS):
        groups = small[batch]
        listed = diagonal_blocks(left.counts[groups], right.counts[groups])
        yield Tile(members(left, groups), members(right, groups), listed)
    large = np.flatnonzero(n_pairs > _LISTED)[:, None]
    people = [(members(left, group), members(right, group)) for group in large]
    cuts = [(a, b, *_cuts(len(a), len(b))) for a, b in people]
    all_tiles = (Tile(a[r], b[c]) for a, b, rows, columns in cuts for r in rows for c in columns)
    n_tiles = sum(len(rows) * len(columns) for *_, rows, columns in cuts)
    yield from tracked(all_tiles, n_tiles, label)


def diagonal_blocks(heights: Array, widths: Array) -> tuple[Array, Array]:
    """The entries of a block-diagonal matrix, as the columns and row starts of a sparse one."""
    lengths = np.repeat(widths, heights)
    columns = run_positions(np.repeat(run_starts(widths), heights), lengths)
    return columns, np.concatenate([[0], np.cumsum(lengths)])


def _cuts(n_left: int, n_right: int) -> tuple[list[slice], list[slice]]:
    width = max(min(n_right, _WIDTH), 1)
    return chunks(n_left, _PAIRS // width), chunks(n_right, width)


def chunks(length: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]

"""Sums of ``f(a_j - b_l)`` over pairs: all of them, or those within groups."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gceformula._contrasts.tiles import Tile, Within, chunks, grouped_tiles, tiles
from gceformula._grouping import Grouping, batches, run_positions, run_starts
from gceformula._typing import Array
from gceformula._working.kernel import FEW_PEOPLE, Grid
from gceformula._working.links import Function

_SMALL_GROUP = 24  # people on each side, below which pairs cost less than a copy of the nodes
_BLOCK = 1 << 16
_MOST_KEPT = 1 << 22  # pairs


class Pairing:
    """The pairs of a left and a right grid, as the matrix ``F[j, l] = f(a_j - b_l)``.

    Weights go in through ``left.spread`` and ``right.spread``, and sums come out through
    ``gather``. In between, they are held at the grids' nodes or, within groups, by person.
    """

    def __init__(self, a: Grid, b: Grid, within: Within | None = None) -> None:
        self._grids, self.within = (a, b), within
        self._blocks: dict[Function, list[tuple[Tile, Any]]] = {}  # each estimand needs the same
        self.left, self.right = a, b
        if within is not None:
            self.left, self.right = (Grid(each.points, False, exact=True) for each in (a, b))

    def sums(self, f: Function, at_left: Array, at_right: Array) -> tuple[Array, Array]:
        """``F @ at_right`` and ``F.T @ at_left``."""
        a, b = self._grids
        if self.within is None:
            return dense_sums(f, a.nodes, b.nodes, at_left, at_right)
        large = (self.within.n_pairs > _SMALL_GROUP**2) & _are_interpolated(a, b)
        if (kept := self._blocks.get(f)) is not None:
            blocks: Iterable[tuple[Tile, Any]] = kept
        else:
            direct = grouped_tiles(self.within, ~large, "predictions")
            blocks = _blocks(f, direct, a.points, b.points)
            if self.within.n_pairs[~large].sum() <= _MOST_KEPT:
                blocks = self._blocks[f] = list(blocks)
        sums = _block_sums(blocks, at_left, at_right)
        _fill_large_groups(sums, f, self._grids, self.within, large, (at_left, at_right))
        return sums


def dense_sums(
    f: Function, a: Array, b: Array, left_weights: Array, right_weights: Array
) -> tuple[Array, Array]:
    """``F @ right_weights`` and ``F.T @ left_weights``, where ``F[j, l] = f(a_j - b_l)``."""
    if len(a) * len(b) <= _BLOCK:
        block = f(a[:, None] - b)
        return block @ right_weights, block.T @ left_weights
    every = iter(tiles(len(a), len(b), "predictions"))
    return _tile_sums(f, every, a, b, left_weights, right_weights)


def _tile_sums(
    f: Function, pairs: Iterator[Tile], a: Array, b: Array, at_left: Array, at_right: Array
) -> tuple[Array, Array]:
    return _block_sums(_blocks(f, pairs, a, b), at_left, at_right)


def _blocks(f: Function, pairs: Iterator[Tile], a: Array, b: Array) -> Iterator[tuple[Tile, Any]]:
    return ((tile, tile.matrix(f(np.subtract(*tile.ends(a, b))))) for tile in pairs)


def _block_sums(
    blocks: Iterable[tuple[Tile, Any]], at_left: Array, at_right: Array
) -> tuple[Array, Array]:
    by_row = np.zeros((len(at_left), at_right.shape[1]))
    by_column = np.zeros((len(at_right), at_left.shape[1]))
    for tile, block in blocks:
        by_row[tile.rows] += block @ at_right[tile.columns]
        by_column[tile.columns] += block.T @ at_left[tile.rows]
    return by_row, by_column


def within_sums(
    f: Function, left: Grid, right: Grid, counts: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    """Row and column sums of F over the pairs inside each run of rows, self-pairs included.

    A pair counts by the product of its ``weights``. Runs of one small size make one array.
    """
    n, starts = len(left.points), run_starts(counts)
    weight = np.ones(n) if weights is None else weights
    direct = counts <= (_SMALL_GROUP if _are_interpolated(left, right) else FEW_PEOPLE)
    by_row, by_column = np.zeros((2, n))
    if not direct.all():
        runs = Grouping(np.repeat(np.arange(len(counts)), counts), len(counts))
        within, both = Within(runs, runs), (weight[:, None], weight[:, None])
        if _are_interpolated(left, right):
            sums = by_row[:, None], by_column[:, None]
            _fill_large_groups(sums, f, (left, right), within, ~direct, both)
        else:
            pairs = grouped_tiles(within, ~direct, "predictions")
            by_row, by_column = np.hstack(_tile_sums(f, pairs, left.points, right.points, *both)).T
    for size in np.unique(counts[direct]):
        of_this_size = starts[counts == size]
        for some in chunks(len(of_this_size), _BLOCK // size**2):
            people = np.arange(size)[:, None] + of_this_size[some]
            block = f(left.points[people][:, None] - right.points[people])
            if weights is None:
                by_row[people], by_column[people] = block.sum(axis=1), block.sum(axis=0)
            else:
                by_row[people] = np.einsum("jlc,lc->jc", block, weights[people])
                by_column[people] = np.einsum("jlc,jc->lc", block, weights[people])
    return by_row * weight, by_column * weight


def _are_interpolated(a: Grid, b: Grid) -> bool:
    return a.basis is not None and b.basis is not None


def _fill_large_groups(
    sums: tuple[Array, Array],
    f: Function,
    grids: tuple[Grid, Grid],
    within: Within,
    large: Array,
    weights: tuple[Array, Array],
) -> None:
    """Each group gets its own copy of the nodes. The copies are columns of one product."""
    groups = np.flatnonzero(large)
    n_nodes = max(len(grid.nodes) for grid in grids)
    costs = np.maximum(np.maximum(within.left.counts, within.right.counts)[groups], n_nodes)
    for batch in batches(costs, _BLOCK):
        a, b = (
            _GroupBasis(grid, side, groups[batch]) for grid, side in zip(grids, within, strict=True)
        )
        at_nodes = a.spread(weights[0]), b.spread(weights[1])
        rows, columns = dense_sums(f, grids[0].nodes, grids[1].nodes, *at_nodes)
        sums[0][a.people], sums[1][b.people] = a.gather(rows), b.gather(columns)


class _GroupBasis:
    """A grid's basis for the people of several groups, with separate nodes for each group."""

    def __init__(self, grid: Grid, grouping: Grouping, groups: Array) -> None:
        assert grid.basis is not None
        sizes, self.n_nodes = grouping.counts[groups], len(grid.nodes)
        self.people = grouping.order[run_positions(grouping.starts[groups], sizes)]
        values = grid.basis.data.reshape(len(grid.points), -1).take(self.people, axis=0)
        slots = grid.basis.indices.reshape(len(grid.points), -1).take(self.people, axis=0)
        slots *= len(groups)
        slots += np.repeat(np.arange(len(groups), dtype=slots.dtype), sizes)[:, None]
        starts = np.arange(0, values.size + 1, values.shape[1], dtype=slots.dtype)
        shape = len(self.people), self.n_nodes * len(groups)
        self.basis = sparse.csr_matrix((values.ravel(), slots.ravel(), starts), shape)

    def spread(self, weights: Array) -> Array:
        return (self.basis.T @ weights.take(self.people, axis=0)).reshape(self.n_nodes, -1)

    def gather(self, at_nodes: Array) -> Array:
        return self.basis @ at_nodes.reshape(self.basis.shape[1], -1)

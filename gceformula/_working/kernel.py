"""Sums of ``f(a_j - b_l)`` over all pairs, in time linear in the number of people.

The line is cut into panels of width 1, and each person is spread over the 12 Chebyshev nodes of
their panel. Only nodes then meet nodes. The logistic function's poles lie pi off the real axis,
so the error is about ``(4 pi)^-12``, or 1e-13, however wide the predictors range. Where that
would not save work, people are their own nodes and the sum is exact.
"""

from __future__ import annotations

import copy
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from gceformula._contrasts.tiles import blocks, tiles
from gceformula._typing import Array
from gceformula._working.links import Function

_ORDER = 12
_FEW_PEOPLE = 160
_SMALL_CLUSTER = 24
_BLOCK = 1 << 16


class Grid:
    """Interpolation nodes for a vector of predictors. A linear function needs only two."""

    def __init__(self, points: Array, linear: bool, exact: bool = False) -> None:
        self.points = self.nodes = points
        self.basis: sparse.csr_matrix | None = None
        if exact or len(points) <= _FEW_PEOPLE:
            return
        low, span = points.min(), np.ptp(points)
        width, order = (2 * span or 1.0, 2) if linear else (1.0, _ORDER)
        position = (points - low) / width
        floor = np.floor(position)
        if span / width < len(points):
            occupied = np.bincount(floor.astype(np.intp)) > 0
            panels, panel = np.flatnonzero(occupied), (np.cumsum(occupied) - 1)[floor.astype(int)]
        else:
            panels, panel = np.unique(floor, return_inverse=True)
        if 2 * order * len(panels) > len(points):
            return
        nodes, to_lagrange = _chebyshev(order)
        self.nodes = (low + width * (panels[:, None] + (nodes + 1) / 2)).ravel()
        local = 2 * (position - floor) - 1
        values = np.empty((len(points), order))
        for rows in blocks(len(points), _BLOCK // order):
            np.matmul(chebyshev.chebvander(local[rows], order - 1), to_lagrange, out=values[rows])
        columns = np.arange(len(self.nodes), dtype=np.int32).reshape(-1, order).take(panel, axis=0)
        self.basis = sparse.csr_matrix(
            (values.ravel(), columns.ravel(), np.arange(0, values.size + 1, order)),
            shape=(len(points), len(self.nodes)),
        )

    def shifted(self, amount: float) -> Grid:
        moved = copy.copy(self)
        moved.points, moved.nodes = self.points + amount, self.nodes + amount
        return moved

    def part(self, rows: slice) -> Grid:
        """The grid of a run of the people. It shares this one's memory."""
        part = copy.copy(self)
        part.points = self.points[rows]
        if self.basis is None:
            part.nodes = part.points
        else:
            starts = self.basis.indptr[rows.start : rows.stop + 1]
            own = slice(starts[0], starts[-1])
            part.basis = sparse.csr_matrix(
                (self.basis.data[own], self.basis.indices[own], starts - starts[0]),
                shape=(len(part.points), len(self.nodes)),
            )
        return part

    def spread(self, weights: Array) -> Array:
        return weights if self.basis is None else self.basis.T @ weights

    def gather(self, at_nodes: Array) -> Array:
        return at_nodes if self.basis is None else self.basis @ at_nodes


@cache
def _chebyshev(order: int) -> tuple[Array, Array]:
    nodes = chebyshev.chebpts1(order)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, order - 1))


def dense_sums(
    f: Function, a: Array, b: Array, left_weights: Array, right_weights: Array
) -> tuple[Array, Array]:
    """``F @ right_weights`` and ``F.T @ left_weights``, where ``F[j, l] = f(a_j - b_l)``."""
    by_row = np.zeros((len(a), right_weights.shape[1]))
    by_column = np.zeros((len(b), left_weights.shape[1]))
    for rows, columns in tiles(len(a), len(b), "predictions"):
        block = f(a[rows, None] - b[columns])
        by_row[rows] += block @ right_weights[columns]
        by_column[columns] += block.T @ left_weights[rows]
    return by_row, by_column


def within_sums(f: Function, left: Grid, right: Grid, counts: Array) -> tuple[Array, Array]:
    """Row and column sums of F over the pairs inside each cluster, self-pairs included."""
    by_row, by_column = np.empty(len(left.points)), np.empty(len(left.points))
    starts = np.cumsum(counts) - counts
    interpolated = left.basis is not None and right.basis is not None
    direct = counts <= (_SMALL_CLUSTER if interpolated else _FEW_PEOPLE)
    for size in np.unique(counts[direct]):
        of_this_size = starts[counts == size]
        for some in blocks(len(of_this_size), _BLOCK // size**2):
            people = np.arange(size)[:, None] + of_this_size[some]
            block = f(left.points[people][:, None] - right.points[people])
            by_row[people], by_column[people] = block.sum(axis=1), block.sum(axis=0)
    if direct.all():
        return by_row, by_column
    if not interpolated:
        for start, size in zip(starts[~direct], counts[~direct], strict=True):
            own, ones = slice(start, start + size), np.ones((size, 1))
            sums = dense_sums(f, left.points[own], right.points[own], ones, ones)
            by_row[own], by_column[own] = sums[0][:, 0], sums[1][:, 0]
        return by_row, by_column

    large, sizes = np.flatnonzero(np.repeat(~direct, counts)), counts[~direct]
    ends = np.cumsum(sizes)
    per_cluster = max(len(left.nodes), len(right.nodes), int(sizes.mean()))
    for some in blocks(len(sizes), _BLOCK // per_cluster):
        people = large[ends[some][0] - sizes[some][0] : ends[some][-1]]
        a, b = (_ClusterBasis(grid, people, sizes[some]) for grid in (left, right))
        rows, columns = dense_sums(f, left.nodes, right.nodes, a.spread(), b.spread())
        by_row[people], by_column[people] = a.gather(rows), b.gather(columns)
    return by_row, by_column


class _ClusterBasis:
    """A grid's basis with a separate copy of the nodes for each of several clusters."""

    def __init__(self, grid: Grid, people: Array, sizes: Array) -> None:
        assert grid.basis is not None
        self.values = grid.basis.data.reshape(len(grid.points), -1).take(people, axis=0)
        nodes = grid.basis.indices.reshape(len(grid.points), -1).take(people, axis=0)
        self.slots = nodes * len(sizes) + np.repeat(np.arange(len(sizes)), sizes)[:, None]
        self.shape = len(grid.nodes), len(sizes)

    def spread(self) -> Array:
        n_slots = self.shape[0] * self.shape[1]
        return np.bincount(self.slots.ravel(), self.values.ravel(), n_slots).reshape(self.shape)

    def gather(self, at_nodes: Array) -> Array:
        return np.einsum("jk,jk->j", self.values, at_nodes.take(self.slots))

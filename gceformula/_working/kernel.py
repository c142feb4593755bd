"""Interpolation that sums ``f(a_j - b_l)`` over all pairs, in time linear in the people.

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

from gceformula._contrasts.tiles import chunks
from gceformula._typing import Array

_ORDER = 12
FEW_PEOPLE = 160
_BLOCK = 1 << 16


class Grid:
    """Interpolation nodes for a vector of predictors. A linear function needs only two."""

    def __init__(self, points: Array, linear: bool, exact: bool = False) -> None:
        self.points = self.nodes = points
        self.basis: sparse.csr_matrix | None = None
        if exact or len(points) <= FEW_PEOPLE:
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
        for rows in chunks(len(points), _BLOCK // order):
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

"""Sums of weights over boxes of several axes, from a coarse table and the boxes' faces.

Each axis is cut into slabs that hold equal numbers of points. A cumulative table gives the sum
over a box whose bounds are rounded to every second edge, whichever is the nearest. The roundings
are then undone one axis at a time. Each concerns the points of one slab, so a set of them is a few
words of bits, and its weight is looked up a byte at a time.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gceformula._grouping import Grouping, in_pairs, stable_order
from gceformula._typing import Array

_WORD = 64
_LARGEST_TABLE = 1 << 24  # bytes
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(float)


class Placed(NamedTuple):
    """An axis as the order that sorts the points, and each query's window of places in it."""

    order: Array
    lower: Array
    upper: Array


def plan_slabs(n_axes: int, n_points: int, n_queries: int, n_weights: int) -> tuple[float, int]:
    """The rough nanoseconds that the sums take, at the best number of points to a slab."""
    plans = [(math.inf, _WORD)]
    for thickness in range(_WORD, 17 * _WORD, _WORD):
        slabs = n_points // thickness + 1
        table, subsets = (slabs // 2 + 2) ** n_axes * n_weights, 32 * n_points * n_weights
        if max(8 * table, 2 * slabs * n_points) <= _LARGEST_TABLE:
            lookups = (4 * n_axes - 3) * n_queries * (30 + thickness / 8 * (2 + n_weights))
            by_axis = 3 * table + subsets + n_axes * (50_000 + (30 + slabs / 4) * n_points)
            misses = 1.3 + n_points / 25_000  # as the tables outgrow the cache
            plans.append((misses * (lookups + n_axes * by_axis), thickness))
    return min(plans)


def slab_sums(
    axes: Sequence[Placed], weights: Array, thickness: int, total: Array | None
) -> list[Array]:
    """Among the points in every window but the last: the sums below its two ends, and the total.

    A ``total`` that is known already saves half the work.
    """
    *tied, last = axes
    # Points without weight fill the last pair of slabs, whose end lies beyond every bound.
    n = (len(weights) // (2 * thickness) + 1) * 2 * thickness
    orders = [np.concatenate([axis.order, np.arange(len(weights), n)]) for axis in axes]
    weights = np.concatenate([weights, np.zeros((n - len(weights), weights.shape[1]))])
    places = np.empty((len(axes), n), dtype=np.intp)
    for place, order in zip(places, orders, strict=True):
        place[order] = np.arange(n)
    # Where no point ties on the last axis, one of its ends serves for both.
    ends = np.stack([last.lower, last.upper] if (last.upper > last.lower).any() else [last.lower])
    windows = [np.stack([axis.lower, axis.upper]) for axis in tied]
    heights = ends if total is not None else np.concatenate([ends, np.full_like(ends[:1], n)])
    sums = _from_table(places, weights, windows, heights, 2 * thickness)

    for k, order in enumerate(orders):
        slabs = _Slabs(places.take(order, axis=1), weights.take(order, axis=0), thickness)
        bounds = windows[k] if k < len(tied) else ends
        slab = bounds // thickness
        inside = slabs.to_edge(bounds)
        for j, window in enumerate(windows):
            if j != k:  # the axes before k are exact by now, and those after it still rounded
                lower, upper = slabs.below(j, slab, window, rounded=j > k)
                inside &= upper ^ lower
        if k == len(tied):
            sums[: len(ends)] += slabs.weigh(slab, inside)
            continue
        under = slabs.below(len(tied), slab, ends, rounded=True) & inside
        sets = under if total is not None else np.concatenate([under, inside[None]])
        faces = slabs.weigh(slab, sets)
        sums += faces[:, 1] - faces[:, 0]
    return [sums[0], sums[len(ends) - 1], sums[-1] if total is None else total]


def _nearest(bounds: Array, step: int) -> Array:
    return bounds if step == 1 else (bounds + step // 2) // step


def _from_table(
    places: Array, weights: Array, windows: Sequence[Array], heights: Array, step: int
) -> Array:
    """The sums below each row of ``heights`` on the last axis, with every bound rounded."""
    side = len(weights) // step + 1
    shape = (side,) * len(places)
    cell = np.ravel_multi_index(tuple(places // step + 1), shape)
    flat = Grouping(cell, side ** len(places)).sum(weights)
    table = in_pairs(flat).reshape(*shape, -1)
    for axis in range(len(windows)):  # adding whole layers is faster than cumsum
        for before, layer in itertools.pairwise(np.moveaxis(table, axis, 0)):
            layer += before
    np.cumsum(table, axis=-2, out=table)
    heights = _nearest(heights, step)

    def inside(rest: Sequence[Array], corner: Array | int) -> Array:
        """Inclusion and exclusion over the corners."""
        if not rest:
            return flat.take(corner + heights, axis=0)
        lower, upper = (corner + _nearest(rest[0], step)) * side
        return inside(rest[1:], upper) - inside(rest[1:], lower)

    return inside(windows, 0)


class _Slabs:
    """The slabs of one axis, from the points in its order. A set has its words on the last axis."""

    def __init__(self, places: Array, weights: Array, thickness: int) -> None:
        self.places, self.thickness = places.reshape(len(places), -1, thickness), thickness
        self._alone = np.packbits(np.eye(thickness, dtype=bool), axis=1).view(np.uint64)
        # The second slab of a pair is rounded up, and so counts against a sum.
        signed = weights.reshape(-1, 2, thickness, weights.shape[1]) * [[[1.0]], [[-1.0]]]
        self._weights = signed.reshape(-1, *signed.shape[2:]).swapaxes(0, 1).copy()

    def to_edge(self, bounds: Array) -> Array:
        """The sets of the points between each bound and the edge to which it was rounded."""
        before = np.cumsum(self._alone, axis=0) - self._alone
        return np.concatenate([before, ~before]).take(bounds % (2 * self.thickness), axis=0)

    def below(self, axis: int, slab: Array, bounds: Array, rounded: bool) -> Array:
        """For each row of ``bounds``: the sets of the slabs' points that lie below it."""
        (n_slabs, thickness), unit = self.places[axis].shape, 2 * self.thickness if rounded else 1
        order = stable_order(self.places[axis], n_slabs * thickness)
        size = n_slabs * thickness // unit + 1
        lowest = np.zeros((n_slabs, thickness + 1, self._alone.shape[1]), dtype=np.uint64)
        np.cumsum(self._alone.take(order, axis=0), axis=1, out=lowest[:, 1:])
        # By slab and bound: how many of the slab's points lie below, which rises at each of them.
        rises = np.take_along_axis(self.places[axis], order, axis=1) // unit + 1
        counts = np.tile(np.arange(thickness + 1, dtype=np.min_scalar_type(thickness)), n_slabs)
        counts = np.repeat(counts, np.diff(rises, prepend=0, append=size).ravel())
        rows = slab * (thickness + 1) + counts.take(slab * size + _nearest(bounds, unit)[:, None])
        return lowest.reshape(-1, lowest.shape[2]).take(rows, axis=0)

    def weigh(self, slab: Array, sets: Array) -> Array:
        """The total weight of each set, with its slab's sign."""
        _, n_slabs, n_weights = self._weights.shape
        rows, sums = np.empty(sets.shape[:-1], np.intp), np.zeros((*sets.shape[:-1], n_weights))
        by_byte = np.moveaxis(sets.view(np.uint8), -1, 0)
        for byte, eight in zip(by_byte, self._weights.reshape(len(by_byte), 8, -1), strict=True):
            # By byte and slab: the weight of those of its eight points whose bits are set.
            subsets = (_BITS @ eight).reshape(-1, n_weights)
            rows[...] = byte
            rows *= n_slabs
            rows += slab
            sums += subsets.take(rows, axis=0)
        return sums

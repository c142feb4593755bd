"""Sums of a link's ``f(a_j - b_l)`` over pairs, for many vectors of predictors at once.

As in ``kernel``, f is interpolated, but by one Chebyshev series over the predictors' whole range,
so that every step is a dense matrix product. The logistic function's poles lie pi off the real
axis. On a range of half-width h the terms therefore fall by ``exp(-asinh(pi / h))`` each.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from gceformula._contrasts.tiles import Within
from gceformula._grouping import Grouping
from gceformula._typing import Array
from gceformula._working.links import Link

WIDEST = 60.0  # the range of predictors, beyond which a series has too many terms
LEAST_CURVATURE = 1e-3  # relative to that without covariates; below it, a fit may be separated
_LEAST_SHARE = 1e-9  # of wins or of losses
_DIGITS = 12 * math.log(10)
_SMALL_GROUP = 24
_FEW_PAIRS = 4096  # for which padding costs less than more rectangles


class BatchKernel:
    """The pairs of ``a`` and ``b``, which are (..., people). Weights are (..., columns, people)."""

    def __init__(self, link: Link, a: Array, b: Array) -> None:
        self._link, n_left, n_right = link, a.shape[-1], b.shape[-1]
        self._series: tuple[Array, Array] | None = None
        if min(n_left, n_right) > _SMALL_GROUP:
            points = np.concatenate([a, b], -1)
            low, high = points.min(-1, keepdims=True), points.max(-1, keepdims=True)
            half, order = series_for(link.linear, float((high - low).max()))
            if n_left * n_right > order * (n_left + n_right):
                terms = series(points - (low + high) / 2, half, order)
                self._series = terms[..., :n_left], terms[..., n_left:]
                self._matrices = list(unshifted_coefficients(link, half, order))
                return
        self._matrices = [mean_of_gaps(link, a[..., None], b[..., None, :])]

    def sums(self, at_left: Array, at_right: Array, slope: bool = False) -> tuple[Array, Array]:
        """Each left person's sum times the right weights, and the reverse, of the mean or slope."""
        if slope and len(self._matrices) == 1:
            self._matrices.append(slope_at(self._link, self._matrices[0]))
        matrix = self._matrices[slope]
        if self._series is None:
            return at_right @ matrix.swapaxes(-1, -2), at_left @ matrix
        a, b = self._series
        of_left, of_right = at_left @ a.swapaxes(-1, -2), at_right @ b.swapaxes(-1, -2)
        return of_right @ matrix.T @ a, of_left @ matrix @ b


def mean_of_gaps(link: Link, a: Array, b: Array) -> Array:
    """The mean at ``a - b``, which broadcast and have the fits on their first axis.

    The logistic function of a difference needs no exponential for each pair.
    """
    if link.linear:
        return a - b
    origin = a[(slice(None), *[slice(1)] * (a.ndim - 1))]  # so that no exponential overflows
    odds = np.exp(a - origin)
    mean = odds + np.exp(b - origin)
    return np.divide(odds, mean, out=mean)


def slope_at(link: Link, mean: Array) -> Array:
    """For the identity or the logit link."""
    if link.linear:
        return np.ones_like(mean)
    slope = 1 - mean
    slope *= mean
    return slope


def usual_information(link: Link, scores: Array, pair_weight: Array) -> Array:
    """That of a fit without covariates, from the total score. 0 where it may be a constant."""
    spread = slope_at(link, scores / pair_weight)
    return np.where(spread > _LEAST_SHARE, pair_weight * spread, 0)


def series_for(linear: bool, span: float) -> tuple[float, int]:
    """The half-width, rounded up so that coefficients can be reused, and the number of terms."""
    least = 1e-150 if linear else 0.25  # a linear predictor is in the outcome's own unit
    half = 2 ** (math.ceil(4 * math.log2(max(span / 2, least))) / 4)
    return half, 2 if linear else 1 + math.ceil(_DIGITS / math.asinh(math.pi / half))


def series(points: Array, half: float, order: int) -> Array:
    """(..., terms, people): a polynomial of each degree, in ``points / half``.

    At a power of two it is twice Chebyshev's, by ``S[2n] = S[n]^2 - 2``. The others are products
    of those, which interpolate as accurately as Chebyshev's own, for one multiplication each.
    """
    terms, n = np.empty((order, points.size), points.dtype), 1
    terms[0], terms[1] = 1, points.ravel() * (2 / half)
    while 2 * n < order:
        np.multiply(terms[1 : n + 1], terms[n], out=terms[n + 1 : 2 * n + 1])
        n *= 2
        terms[n] -= 2
    np.multiply(terms[1 : order - n], terms[n], out=terms[n + 1 :])
    by_person = points.ndim
    return terms.reshape(order, *points.shape).transpose(*range(1, by_person), 0, by_person)


def coefficients(link: Link, half: float, order: int, shift: Array | float = 0.0) -> Array:
    """(2, ..., terms, terms): C in ``f(shift + a - b) = series(a)' C series(b)``, for the link's
    mean and for its slope."""
    gaps, fit = _interpolation(order)
    mean = link.mean(np.add.outer(shift, half * gaps))
    return fit @ np.array([mean, slope_at(link, mean)]) @ fit.T


unshifted_coefficients = lru_cache(maxsize=64)(coefficients)


@lru_cache(maxsize=64)
def _interpolation(order: int) -> tuple[Array, Array]:
    """The differences of the nodes, and the matrix that turns values there into coefficients."""
    nodes = chebyshev.chebpts1(order)
    return nodes[:, None] - nodes, np.linalg.inv(series(nodes, 1, order).T)


class _Padded:
    """One side of some groups, as a rectangle. A short group repeats a person, with no weight."""

    def __init__(self, grouping: Grouping, groups: Array) -> None:
        counts = grouping.counts[groups, None]
        slots = np.arange(counts.max())
        self.is_real = slots < counts
        self.rows = grouping.order[grouping.starts[groups, None] + slots * self.is_real]

    def weights(self, values: Array) -> Array:
        return (values[..., self.rows] * self.is_real).swapaxes(1, 2)

    def put(self, sums: Array, into: Array) -> None:
        into[..., self.rows[self.is_real]] = sums.swapaxes(1, 2)[..., self.is_real]


class GroupedPairs:
    """A restriction to pairs within groups. Groups of like size share a pair of rectangles."""

    def __init__(self, within: Within) -> None:
        size = np.maximum(np.maximum(within.left.counts, within.right.counts), 1)
        kind = np.where(within.n_pairs > 0, np.ceil(np.log2(size)), -1)
        if within.left.size * size.max() ** 2 <= _FEW_PAIRS:
            kind = np.minimum(kind, 0)
        alike = (np.flatnonzero(kind == each) for each in np.unique(kind[kind >= 0]))
        self.rectangles = [(_Padded(within.left, g), _Padded(within.right, g)) for g in alike]


class GroupedKernel:
    """A ``BatchKernel`` of (replicates, people) over the pairs within groups."""

    def __init__(self, link: Link, a: Array, b: Array, pairs: GroupedPairs) -> None:
        self._parts = [
            (left, right, BatchKernel(link, a[:, left.rows], b[:, right.rows]))
            for left, right in pairs.rectangles
        ]

    def sums(self, at_left: Array, at_right: Array, slope: bool = False) -> tuple[Array, Array]:
        by_row = np.zeros((*at_right.shape[:2], at_left.shape[2]))
        by_column = np.zeros((*at_left.shape[:2], at_right.shape[2]))
        for left, right, kernel in self._parts:
            rows, columns = kernel.sums(left.weights(at_left), right.weights(at_right), slope)
            left.put(rows, by_row)
            right.put(columns, by_column)
        return by_row, by_column


def kernel_of(
    link: Link, a: Array, b: Array, pairs: GroupedPairs | None
) -> BatchKernel | GroupedKernel:
    return BatchKernel(link, a, b) if pairs is None else GroupedKernel(link, a, b, pairs)

"""Sums of a link's ``f(shift + s_j - s_l)`` over pairs, from each arm's Chebyshev moments.

With T a person's ``series`` in s, f is ``T_j' C T_l``. A sum over opponents then needs only their
weighted total of T. People are visited in pieces that stay in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gceformula._contrasts.tiles import chunks
from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._working.batch_kernel import (
    coefficients,
    series,
    series_for,
    unshifted_coefficients,
)
from gceformula._working.links import Link

_PIECE = 2_000  # people, of one fit
MOST_KEPT = 1 << 13  # people whose polynomials and products are kept for another visit


class Piece(NamedTuple):
    """Some rows, in order, from one stratum and one arm (0 for the treated)."""

    stratum: int
    arm: int
    rows: slice | Array


def pieces_of(sample: Sample, n_fits: int, step: int = 1) -> list[Piece]:
    """Of everyone, or of one person in ``step``."""
    found, size = [], _PIECE // n_fits
    for arm, rows in enumerate(sample.arms):
        if sample.row_strata is None:
            starts = range(rows.start, rows.stop, size * step)
            found += [
                Piece(0, arm, slice(k, min(k + starts.step, rows.stop), step)) for k in starts
            ]
            continue
        strata = sample.row_strata.take(rows)
        for stratum, own in enumerate(np.split(rows.start + strata.order, strata.starts[1:])):
            taken = own[::step]
            found += [Piece(stratum, arm, taken[some]) for some in chunks(len(taken), size)]
    return found


def columns_at(values: Array, rows: slice | Array) -> Array:
    """Indexing by an array would give the result in the slower, transposed layout."""
    return values[:, rows] if isinstance(rows, slice) else values.take(rows, axis=1)


class Moments:
    """For several fits at once: ``predictors`` is (fits, rows), and any ``shift`` (strata, fits).

    ``matrices`` is (2, strata, fits, terms, terms): C for the link's mean and for its derivative.
    An axis along which nothing varies may have length 1. A ``rough`` series has half the terms and
    single precision, and so half the digits.
    """

    def __init__(
        self,
        link: Link,
        predictors: Array,
        pieces: list[Piece],
        shift: Array | None = None,
        rough: bool = False,
    ) -> None:
        low, high = predictors.min(axis=1, keepdims=True), predictors.max(axis=1, keepdims=True)
        self._points, self._pieces = predictors - (low + high) / 2, pieces
        span = float((high - low).max())
        if link.linear and shift is not None:
            span = max(span, float(np.abs(shift).max()))
        self._half, self._order = series_for(link.linear, span)
        if rough:
            self._points, self._order = self._points.astype(np.float32), self._order // 2 + 1
        if shift is None:
            self.matrices = unshifted_coefficients(link, self._half, self._order)[:, None, None]
        else:
            self.matrices = coefficients(link, self._half, self._order, shift)
        self._kept = None
        if predictors.shape[1] <= MOST_KEPT:
            self._kept = series(self._points, self._half, self._order)

    def _visit(self) -> Iterator[tuple[Piece, Array]]:
        """Each piece, with its polynomials as (fits, terms, rows)."""
        for piece in self._pieces:
            if self._kept is None:
                yield piece, series(self._points[:, piece.rows], self._half, self._order)
            else:
                yield piece, self._kept[..., piece.rows]

    def at_people(self, coefficients: Array) -> Iterator[tuple[slice | Array, Array]]:
        """Some rows at a time, with the values (fits, series, rows) of their arm's and stratum's
        series. ``coefficients`` is (arms, strata, fits, series, terms)."""
        values = ((p.rows, coefficients[p.arm, p.stratum] @ terms) for p, terms in self._visit())
        if self._kept is None:
            yield from values
            return
        joined = np.empty((*coefficients.shape[2:4], self._points.shape[1]))
        for rows, own in values:
            joined[..., rows] = own
        yield slice(None), joined

    def of(self, columns: Callable[[slice | Array], Array], n_strata: int) -> Array:
        """(arms, strata, fits, columns, terms), given some rows' weights as (columns, rows)."""
        totals = np.zeros(0)
        for piece, terms in self._visit():
            own = columns(piece.rows).astype(terms.dtype, copy=False) @ terms.swapaxes(1, 2)
            if totals.size == 0:
                totals = np.zeros((2, n_strata, *own.shape))
            totals[piece.arm, piece.stratum] += own
        return totals

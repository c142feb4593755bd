"""All that the estimator needs of a solved PIM, from two visits to the people."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gceformula._grouping import totals_to_fill
from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._working.links import Link
from gceformula._working.margins import Margins
from gceformula._working.moments import Moments, Piece, columns_at
from gceformula._working.own_pairs import own_sums

_WEIGHT_OF_SUM = np.array([0, 0, 1, 2])  # the model's, twice, and each estimand's


class FitSums(NamedTuple):
    """Weighted sums over each person's pairs, with the sides first and the rows or cells last.

    A pair's row in the design is d, its mean p and its slope h.
    """

    fitted: Array | None  # by row: p d, which only estimated weights need
    curvature: Array  # by row: h d
    across: Array  # by estimand and row: p
    cell_fitted: Array
    across_gradient: Array  # by estimand, coefficient and cell
    every: Array  # by estimand: p over all pairs of two clusters and then its gradient, by cell

    def gradient(self, side: int) -> Margins:
        both = self.across_gradient[side], self.every[side, :, 1:]
        return Margins(*(each.transpose(2, 0, 1) for each in both))


def fit_sums(
    sample: Sample, z: Array, link: Link, predictors: Array, shift: Array, pieces: list[Piece]
) -> FitSums:
    """``z`` is the design's basis, as (coefficients, rows). The rest are as for ``Moments``."""
    (width, n), n_sides, cells = z.shape, len(predictors), sample.cells
    moments, all_weights = Moments(link, predictors, pieces, shift), _weights(sample)
    coefficients = _coefficients(moments, z, all_weights, cells.strata.size)
    shifts = shift.T if len(shift) == 1 else cells.to_rows(cells.strata.expand(shift)).T
    own = own_sums(link, predictors + shifts, predictors, cells.counts, sample.sampling)
    own[2] -= own[1]
    cell_of = cells.to_rows(np.arange(len(cells.counts)))
    squares = 2 * sample.unit_weights.T.take(cells.clusters.codes, axis=1) ** 2
    # The sums are in the order of _coefficients. The first are kept by row, and the last by cell.
    n_by_row = 2 + width * (2 if sample.attrition else 1)
    by_row = np.empty((n_sides, n_by_row, n))
    by_cell = totals_to_fill((n_sides, 5 * width + 4, len(cells.counts)))
    for rows, found in moments.at_people(coefficients):
        weights, x, cell = columns_at(all_weights, rows), columns_at(z, rows)[1:], cell_of[rows]
        found[:, :2] *= weights[1:3]
        across = found[:, 2 : 2 + 4 * width].reshape(n_sides, 4, width, -1)
        n_treated = int(cell.searchsorted(cells.n_treated))
        _to_pair_rows(across, x, weights.take(_WEIGHT_OF_SUM, axis=0)[:, None], n_treated)
        every = found[:, 2 + 4 * width :].reshape(n_sides, 2, width + 2, -1)
        inside = own[:, :, None, None, rows] * columns_at(squares, cell)[:, None]
        _to_every(every, x, weights[-2:, None], inside)
        by_row[:, :, rows] = found[:, :n_by_row]
        starts = _run_beginnings(cell)
        totals = np.add.reduceat(found[:, 2 + width :], starts, axis=2)
        is_run = isinstance(rows, slice)
        by_cell[:, :, slice(cell[0], cell[-1] + 1) if is_run else cell[starts]] += totals
    return FitSums(
        fitted=by_row[:, 2 + width :] if sample.attrition else None,
        curvature=by_row[:, 2 : 2 + width],
        across=by_row[:, :2],
        cell_fitted=by_cell[:, :width],
        across_gradient=by_cell[:, width : 3 * width].reshape(n_sides, 2, width, -1),
        every=by_cell[:, 3 * width :].reshape(n_sides, 2, width + 2, -1)[:, :, :-1],
    )


def _weights(sample: Sample) -> Array:
    """By row: the weight in the model, then ``b v`` for each estimand. The last two are ``b``,
    which is often the same."""
    weights = np.empty((3 if sample.standing is None else 5, len(sample.x)))
    weights[0] = 1 if sample.model_weights is None else sample.model_weights
    weights[1:3] = sample.weights.T
    if sample.standing is not None:
        weights[3:] = sample.estimand_weights.T
    return weights


def _coefficients(moments: Moments, z: Array, all_weights: Array, n_strata: int) -> Array:
    """(arms, strata, sides, sums, terms): the series in a person's own predictor of each sum.

    Over their opponents come p for each estimand; h and then p, times z, for the model; and h
    times z for each estimand. Over everyone come those of ``_to_every``, for each estimand.
    """
    width = len(z)

    def columns(rows: slice | Array) -> Array:
        products = columns_at(all_weights, rows)[:, None] * columns_at(z, rows)
        return products.reshape(len(all_weights) * width, -1)

    totals = moments.of(columns, n_strata)
    # The treated are on the left of their pairs, and the controls on the right.
    by_role = np.array([moments.matrices.swapaxes(3, 4), moments.matrices])
    mean, slope = by_role.swapaxes(0, 1)
    opponents, everyone = totals[::-1, :, :, : 3 * width], totals[:, :, :, -2 * width :].sum(0)
    fitted, curved = opponents @ mean, opponents @ slope
    found = np.empty((*fitted.shape[:3], 6 * width + 6, fitted.shape[4]))
    found[..., :2, :] = fitted[..., width::width, :]
    found[..., 2 : 2 + width, :] = curved[..., :width, :]
    found[..., 2 + width : 2 + 2 * width, :] = fitted[..., :width, :]
    found[..., 2 + 2 * width : 2 + 4 * width, :] = curved[..., width:, :]
    every = found[..., 2 + 4 * width :, :].reshape(*found.shape[:3], 2, width + 2, -1)
    as_left, as_right = (everyone @ slope).reshape(*fitted.shape[:3], 2, width, -1)
    every[..., 0, :] = everyone[..., ::width, :] @ (mean[0] + mean[1])
    every[..., 1, :] = as_left[..., 0, :] + as_right[..., 0, :]
    gap = as_left - as_right
    every[..., 2:-1, :], every[..., -1, :] = gap[..., 1:, :], gap[..., 0, :]
    return found


def _run_beginnings(codes: Array) -> Array:
    is_first = np.empty(len(codes), dtype=bool)
    is_first[0], is_first[1:] = True, codes[1:] != codes[:-1]
    return is_first.nonzero()[0]


def _to_pair_rows(sums: Array, x: Array, weights: Array, n_treated: int) -> None:
    """In place, from sums times the opponents' z to weighted ones times ``z_j - z_l``."""
    gaps = sums[:, :, 1:]
    np.subtract(sums[:, :, :1] * x, gaps, out=gaps)
    gaps[..., n_treated:] *= -1
    sums *= weights


def _to_every(sums: Array, x: Array, weights: Array, inside: Array) -> None:
    """In place, the same over all pairs, less those ``inside`` a cell.

    First come the mean and the slope, summed over both roles. Then come the slope as the left
    less that as the right, times each of the opponents' covariates and, last, times 1.
    """
    sums *= weights
    sums[:, :, :1] -= inside[0]
    sums[:, :, 1:2] -= inside[1]
    sums[:, :, -1:] += inside[2]
    np.subtract(sums[:, :, -1:] * x, sums[:, :, 2:-1], out=sums[:, :, 2:-1])

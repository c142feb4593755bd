"""The PIM's two equations solved together, by moments: the short way for a well-behaved fit.

Newton's method needs one visit to the people for each step, and all sums by person two more.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from gceformula._typing import Array
from gceformula._weighting.newton import solve_each
from gceformula._working.batch_kernel import LEAST_CURVATURE, WIDEST
from gceformula._working.margins import Margins, Prediction, constant_prediction
from gceformula._working.moments import Moments, pieces_of
from gceformula._working.own_pairs import own_sums
from gceformula._working.pim_equation import Equation

_MOST_COEFFICIENTS = 20  # the moments of every product of two are needed
_THINNED = 60_000  # people, past whom a fit to some of them is worth having as a start
_ONE_IN = 13
_LARGEST_CELL = 50_000
_PEOPLE_PER_STRATUM = 100  # with fewer, visits to the strata cost more than they save


def solve_by_moments(
    equations: Sequence[Equation], mirrored: bool, starts: Array | None = None
) -> list[Equation] | None:
    """None if the equations had best, or must, be solved one by one.

    ``mirrored`` says that every pair's loss is 1 less its win. ``starts`` are raw coefficients.
    """
    first = equations[0]
    cells, n = first.design.sample.cells, len(first.design.basis)
    if (
        any(each.is_constant or not each.is_canonical for each in equations)
        or len(first.theta) > _MOST_COEFFICIENTS
        or cells.counts.max() > _LARGEST_CELL
        or cells.strata.size > 6 + n / _PEOPLE_PER_STRATUM
    ):
        return None
    mirrored = mirrored and not first.link.linear
    fits = _Fits(equations[:1] if mirrored else equations)
    if starts is not None and np.isfinite(starts).all():
        fits.theta = np.array(
            [first.design.coefficients_from_raw(s) for s in starts[: len(fits.theta)]]
        )
    if not fits.solve():
        return None
    win = _Solved(first, fits)
    return [win, Mirror(equations[1], win) if mirrored else _Solved(equations[1], fits)]


class _Sums(NamedTuple):
    """Each is (sides, ..., rows), or (sides, ..., cells) from ``every`` on."""

    fitted: Array  # over the opponents: the mean times their weighted basis
    curvature: Array  # and the slope times it
    across: Array
    every: Array
    across_gradient: Array
    every_gradient: Array


class _Fits:
    """The equations of the wins and, unless they mirror it, of the losses.

    ``z`` is the design's basis, as (coefficients, rows).
    """

    def __init__(self, equations: Sequence[Equation]) -> None:
        self.link, self.design = equations[0].link, equations[0].design
        self.sample, self.z = self.design.sample, np.ascontiguousarray(self.design.basis.T)
        self.pieces, self.n_strata = pieces_of(self.sample), self.sample.cells.strata.size
        self.total = np.array([each.total for each in equations])
        self.theta = np.array([each.theta for each in equations])
        self._scale = self.design.pair_weight * self.link.slope(self.theta[:, 0])
        self._curvature = np.zeros(len(equations))

    def solve(self) -> bool:
        scale, n = self._scale, self.z.shape[1]
        start, solve = self.theta, partial(solve_each, partial(self._equations, 1), scale=scale)
        self.theta = np.full(start.shape, np.nan)
        if n > _THINNED * self.n_strata and not self.link.linear:
            self.theta = solve(solve_each(partial(self._equations, _ONE_IN), start, scale))
        if np.isnan(self.theta).any():
            self.theta = solve(start)
        is_curved = self._curvature > LEAST_CURVATURE * scale
        return bool(np.isfinite(self.theta).all() and is_curved.all())

    def _equations(self, step: int, which: Array, theta: Array) -> tuple[Array, Array]:
        """The scores and information, with the fit summed over one person in ``step``."""
        width, predictors = len(self.z), theta[:, 1:] @ self.z[1:]
        if not self.link.linear and np.ptp(predictors) + np.abs(theta[:, 0]).max() > WIDEST:
            return theta, np.full((len(theta), width, width), np.nan)
        pieces = self.pieces if step == 1 else pieces_of(self.sample, step)
        moments = Moments(self.link, predictors, theta[:, 0], pieces)
        left, right = moments.of(self._products, self.n_strata) * step
        right = right.swapaxes(2, 3)
        # Entry (a, b) sums f over the pairs, times the left's column a and the right's column b.
        mean = (left[..., :width, :] @ moments.mean @ right[..., :width]).sum(axis=0)
        slope = (left @ moments.slope @ right).sum(axis=0)
        score = self.total[which] - mean[:, :, 0]
        score[:, 1:] += mean[:, 0, 1:]
        # sum h_jl (z_j - z_l)(z_j - z_l)', multiplied out. A control's z starts with 0.
        place = _products_of(width)[2]
        information, cross = slope[:, place, 0], slope[:, :width, 1:width]
        information[:, 1:, 1:] += slope[:, 0, place[1:, 1:]]
        information[:, :, 1:] -= cross
        information[:, 1:] -= cross.swapaxes(1, 2)
        self._curvature[which] = information[:, 0, 0]
        return score, information

    def _products(self, rows: slice | Array) -> Array:
        first, second, _ = _products_of(len(self.z))
        z, weights = self.z[:, rows], self.sample.model_weights
        return (z if weights is None else z * weights[rows])[first] * z[second]

    def _weights(self, rows: slice | Array) -> Array:
        """(5, rows): the weight in the model, then ``b v`` and ``b`` for each estimand."""
        sample = self.sample
        own = self.design.weighted[rows, :1], sample.weights[rows], sample.estimand_weights[rows]
        return np.concatenate([each.T for each in own])

    @cached_property
    def sums(self) -> _Sums:
        (width, n), cells = self.z.shape, self.sample.cells
        predictors = self.theta[:, 1:] @ self.z[1:]
        moments = Moments(self.link, predictors, self.theta[:, 0], self.pieces)
        coefficients = self._coefficients(moments)
        by_row = np.empty((len(self.theta), 2 * width + 2, n))
        by_cell = np.zeros((len(self.theta), 2, 2 * width + 1, len(cells.counts)))
        cell_of = cells.to_rows(np.arange(len(cells.counts)))
        own = own_sums(
            self.link,
            predictors + self.theta[:, :1],
            predictors,
            cells.counts,
            self.sample.sampling,
        )
        square = 2 * self.sample.unit_weights[cells.clusters.codes].T ** 2
        for (stratum, arm, rows), terms in moments.visit():
            x, weights, cell = self.z[1:, rows], self._weights(rows)[:, None], cell_of[rows]
            found = coefficients[arm, stratum] @ terms
            by_row[:, :, rows] = found[:, : 2 * width + 2]
            by_row[:, -2:, rows] *= weights[1:3, 0]
            # For each estimand: the slope's sums across arms, then those over everyone.
            found = found[:, 2 * width + 2 :].reshape(len(found), 2, 2 * width + 2, -1)
            across, every = found[:, :, :width], found[:, :, width:]
            across[:, :, 1:] -= across[:, :, :1] * x
            across[:, :, 1:] *= 1 if arm else -1
            across *= weights[1:3]
            every *= weights[3:]
            inside = square[:, None, cell]
            every[:, :, :1] -= inside * own.mean[:, None, None, rows]
            left, right = own.left_slope[:, None, None, rows], own.right_slope[:, None, None, rows]
            every[:, :, 1:2] -= inside * left
            every[:, :, 2:-1] = (every[:, :, -1:] - inside * (left - right)) * x - every[:, :, 2:-1]
            starts = np.flatnonzero(np.diff(cell, prepend=-1))
            by_cell[..., cell[starts]] += np.add.reduceat(found[:, :, :-1], starts, axis=3)
        fitted, curvature, predicted = np.split(by_row, [width, 2 * width], axis=1)
        gradients = by_cell[:, :, :width], by_cell[:, :, width + 1 :]
        return _Sums(fitted, curvature, predicted, by_cell[:, :, width], *gradients)

    def _coefficients(self, moments: Moments) -> Array:
        """(arms, strata, sides, sums, terms): the series in a person's own predictor of each sum
        over their opponents, in the order in which ``sums`` reads them."""

        def columns(rows: slice | Array) -> Array:
            return (self._weights(rows)[:, None] * self.z[:, rows]).reshape(5 * len(self.z), -1)

        totals = moments.of(columns, self.n_strata)
        totals = totals.reshape(*totals.shape[:3], 5, len(self.z), -1)
        # The treated are on the left of their pairs, and the controls on the right.
        mean, slope = (
            np.stack([each.swapaxes(1, 2), each])[:, None, :, None]
            for each in (moments.mean, moments.slope)
        )
        opponents, everyone = totals[::-1, :, :, :3], totals[:, :, :, 3:].sum(axis=0)
        fitted, curved = opponents @ mean, opponents @ slope
        (as_left, as_right), predicted = everyone @ slope, (everyone[..., :1, :] @ mean).sum(axis=0)
        both, gap = as_left[..., :1, :] + as_right[..., :1, :], as_left - as_right
        every = np.concatenate([predicted, both, gap[..., 1:, :], gap[..., :1, :]], axis=-2)
        by_estimand = np.concatenate([curved[:, :, :, 1:], np.stack([every, every])], axis=-2)
        flat = by_estimand.reshape(*by_estimand.shape[:3], -1, by_estimand.shape[-1])
        return np.concatenate(
            [fitted[:, :, :, 0], curved[:, :, :, 0], fitted[..., 1:, 0, :], flat], 3
        )


@cache
def _products_of(width: int) -> tuple[Array, Array, Array]:
    """The two factors of each distinct product of columns, and each product's place in that list.

    The first column is ones, so the list starts with the columns themselves.
    """
    first, second = np.triu_indices(width)
    place = np.empty((width, width), dtype=np.intp)
    place[first, second] = place[second, first] = np.arange(len(first))
    return first, second, place


class _Solved(Equation):
    """One side of the joint solution."""

    def __init__(self, equation: Equation, fits: _Fits) -> None:
        vars(self).update(vars(equation))
        self.theta, self._fits = fits.theta[self.side], fits

    def row_fitted(self) -> Array:
        return self.design.pair_totals(self._fits.sums.fitted[self.side].T)

    def row_curvature(self) -> Array:
        return self.design.pair_totals(self._fits.sums.curvature[self.side].T)

    @cached_property
    def information(self) -> Array:
        """Each pair's ``h (z_j - z_l)`` is in both people's rows, to be multiplied by their z."""
        (treated, control), rows, z = self.design.sample.arms, self.row_curvature(), self._fits.z
        information = z[:, treated] @ rows[treated]
        information[1:] -= z[1:, control] @ rows[control]
        return information

    def predict(self) -> Prediction:
        sums = self._fits.sums
        return Prediction(sums.across[self.side].T[..., None], sums.every[self.side].T[..., None])

    def gradient(self) -> Margins:
        sums = self._fits.sums
        both = sums.across_gradient[self.side], sums.every_gradient[self.side]
        return Margins(*(each.transpose(2, 0, 1) for each in both))


class Mirror(Equation):
    """The losses where nothing ties. Under the logit link, their fit is 1 less that of the wins."""

    def __init__(self, equation: Equation, win: Equation) -> None:
        vars(self).update(vars(equation))
        self.theta, self._win = -win.theta, win

    def row_fitted(self) -> Array:
        design, cells = self.design, self.design.sample.cells
        totals = cells.arm_totals(cells.sum_rows(design.weighted))
        if_certain = design.pair_totals(cells.to_rows(cells.of_own_arm(*totals[::-1])))
        return if_certain - self._win.row_fitted()

    def row_curvature(self) -> Array:
        return self._win.row_curvature()

    @property
    def information(self) -> Array:
        return self._win.information

    def predict(self) -> Prediction:
        both = zip(constant_prediction(self.design.sample, 1), self._win.predict(), strict=True)
        return Prediction(*(whole - wins for whole, wins in both))

    def gradient(self) -> Margins:
        return self._win.gradient()

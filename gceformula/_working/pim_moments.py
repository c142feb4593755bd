"""The PIM's two equations solved together, by moments: the short way for a well-behaved fit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gceformula._typing import Array
from gceformula._working.margins import Margins, Prediction, constant_prediction
from gceformula._working.moment_equations import MOST_COEFFICIENTS
from gceformula._working.moment_fits import MomentFits
from gceformula._working.pim_equation import Equation

_LARGEST_CELL = 50_000
_PEOPLE_PER_STRATUM = 100  # with fewer, visits to the strata cost more than they save


def solve_by_moments(
    equations: Sequence[Equation], mirrored: bool, starts: Array | None = None
) -> list[Equation] | None:
    """None if the equations had best, or must, be solved one by one.

    ``mirrored`` says that the second is a ``Mirror``. ``starts`` are raw coefficients.
    """
    first = equations[0]
    cells, n = first.design.sample.cells, len(first.design.basis)
    if (
        any(each.is_constant or not each.is_canonical for each in equations)
        or len(first.theta) > MOST_COEFFICIENTS
        or cells.counts.max() > _LARGEST_CELL
        or cells.strata.size > 6 + n / _PEOPLE_PER_STRATUM
    ):
        return None
    fits = MomentFits(equations[:1] if mirrored else equations)
    start = None
    if starts is not None and np.isfinite(starts).all():
        start = np.array([first.design.coefficients_from_raw(s) for s in starts[: len(fits.theta)]])
    if not fits.solve(start):
        return None
    win = _Solved(first, fits)
    return [win, Mirror(equations[1], win) if mirrored else _Solved(equations[1], fits)]


class _Solved(Equation):
    """One side of the joint solution."""

    def __init__(self, equation: Equation, fits: MomentFits) -> None:
        vars(self).update(vars(equation))
        self.theta, self._fits = fits.theta[self.side], fits

    def row_fitted(self) -> Array:
        assert self._fits.sums.fitted is not None
        return self._fits.sums.fitted[self.side].T

    @cached_property
    def cluster_fitted(self) -> Array:
        return self.design.sample.cells.to_clusters(self._fits.sums.cell_fitted[self.side].T)

    def row_curvature(self) -> Array:
        return self._fits.sums.curvature[self.side].T

    @cached_property
    def information(self) -> Array:
        """Each pair's ``h (z_j - z_l)`` is in both people's rows, to be multiplied by their z."""
        (treated, control), rows, z = self.design.sample.arms, self.row_curvature(), self._fits.z
        information = z[:, treated] @ rows[treated]
        information[1:] -= z[1:, control] @ rows[control]
        return information

    def predict(self) -> Prediction:
        sums = self._fits.sums
        return Prediction(
            sums.across[self.side].T[..., None], sums.every[self.side, :, 0].T[..., None]
        )

    def gradient(self) -> Margins:
        return self._fits.sums.gradient(self.side)


class Mirror(Equation):
    """The losses where nothing ties. Under the logit link, their fit is 1 less that of the wins."""

    def __init__(self, equation: Equation, win: Equation) -> None:
        vars(self).update(vars(equation))
        self.theta, self._win = -win.theta, win

    def row_fitted(self) -> Array:
        design, cells = self.design, self.design.sample.cells
        totals = cells.arm_totals(design.by_cell)
        if_certain = design.pair_totals(cells.to_rows(cells.of_own_arm(*totals[::-1])))
        return if_certain - self._win.row_fitted()

    @cached_property
    def cluster_fitted(self) -> Array:
        """``row_fitted`` by cluster, which needs only each cell's totals."""
        cells, own = self.design.sample.cells, self.design.by_cell
        opponents = cells.of_own_arm(*cells.arm_totals(own)[::-1])
        if_certain = opponents[:, :1] * own - own[:, :1] * opponents
        if_certain[cells.n_treated :] *= -1
        if_certain[:, 0] = own[:, 0] * opponents[:, 0]
        return cells.to_clusters(if_certain) - self._win.cluster_fitted

    def row_curvature(self) -> Array:
        return self._win.row_curvature()

    @property
    def information(self) -> Array:
        return self._win.information

    @property
    def inverse_root(self) -> Array:
        return self._win.inverse_root

    def predict(self) -> Prediction:
        both = zip(constant_prediction(self.design.sample, 1), self._win.predict(), strict=True)
        return Prediction(*(whole - wins for whole, wins in both))

    def gradient(self) -> Margins:
        return self._win.gradient()

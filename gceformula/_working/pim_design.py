"""The PIM's design, held by person.

A pair's row is ``z_j - z_l``, where a person's z is their arm and then their covariates, centered
and whitened. Every sum over pairs is assembled from sums by person.
"""

from __future__ import annotations

import numpy as np

from gceformula._contrasts.sums import PairSums
from gceformula._contrasts.tiles import chunks
from gceformula._sample import SIDES, Sample
from gceformula._typing import Array

_ROWS = 1 << 13  # at a time, to stay in the cache
_NEARLY_ALIASED = 1e-4


class PairDesign:
    """The covariates that carry information in a sample, in coordinates that keep Newton stable."""

    def __init__(self, sample: Sample, center: Array) -> None:
        self.sample = sample
        self.kept, root = sample.independent_x
        self.root = root / np.sqrt(len(sample.x))
        self.whiten = np.linalg.inv(self.root) if len(root) else root
        # z with ones in place of the arm, so that sums against it start with a plain sum.
        # It is held by column, since NumPy is slow over many short rows.
        self.basis = np.empty((len(sample.x), 1 + len(self.kept)), order="F")
        self.basis[:, 0] = 1
        columns = np.subtract(sample.x.T, center[:, None], order="C")
        columns = columns if len(self.kept) == len(columns) else columns[self.kept]
        np.matmul(self.whiten.T, columns, out=self.basis.T[1:])
        self._from_raw = np.zeros((1 + sample.x.shape[1], 1 + len(self.kept)))
        self._from_raw[0, 0], self._from_raw[1 + self.kept, 1:] = 1, self.whiten
        weights = sample.model_weights
        self.weighted = self.basis if weights is None else self.basis * weights[:, None]
        self.by_cell = sample.cells.sum_rows(self.weighted)
        treated, control = sample.cells.arm_totals(self.by_cell)
        self.pair_weight = float(treated[:, 0] @ control[:, 0])
        # The weighted mean of the pairs' rows.
        self.mean_gap = (control[:, 0] @ treated - treated[:, 0] @ control) / self.pair_weight
        self.mean_gap[0] = 1

    @property
    def is_nearly_aliased(self) -> bool:
        """Whether a replicate's own fit might drop a column."""
        lengths = np.linalg.norm(self.root, axis=0)
        return bool((np.abs(self.root.diagonal()) < _NEARLY_ALIASED * lengths).any())

    def pair_totals(self, sums: Array) -> Array:
        """By person: ``sum c_jl (z_j - z_l)``, from the sums of ``c_jl`` times ``weighted``."""
        totals = np.empty_like(sums)
        np.multiply(sums[:, :1], self.basis, out=totals)
        totals -= sums
        totals[self.sample.arms[1]] *= -1
        totals[:, 0] = sums[:, 0]
        if self.weighted is not self.basis:
            totals *= self.weighted[:, :1]
        return totals

    def from_raw(self, values: Array) -> Array:
        """Totals of the arm and the raw covariates, in the whitened coordinates."""
        return values @ self._from_raw

    def coefficients_from_raw(self, raw: Array) -> Array:
        """The inverse of ``to_raw``."""
        return np.concatenate([raw[:1], self.root @ raw[1:][self.kept]])

    def to_raw(self, theta: Array) -> Array:
        """Coefficients on the raw covariates, with 0 for an aliased one."""
        raw = np.zeros((*theta.shape[:-1], 1 + self.sample.x.shape[1]))
        raw[..., 0], raw[..., 1 + self.kept] = theta[..., 0], theta[..., 1:] @ self.whiten.T
        return raw


def opponent_weights(sample: Sample, center: Array) -> Array:
    """The columns against which the scores are summed, for ``pair_responses``."""
    columns = np.empty((1 + len(center), len(sample.x)))
    columns[0] = 1
    np.subtract(sample.x.T, center[:, None], out=columns[1:])
    if sample.model_weights is not None:
        columns *= sample.model_weights
    return columns.T


def pair_responses(sample: Sample, sums: PairSums, center: Array) -> list[Array]:
    """For each side and row: the weighted ``sum w_jl (z_j - z_l)`` of the person's pairs."""
    width = 1 + len(center)
    responses = np.empty((len(SIDES), width, len(sample.x)))
    for rows, of_arm, sign in zip(sample.arms, (sums.left, sums.right), (1, -1), strict=True):
        for some in chunks(of_arm.shape[1], _ROWS):
            totals = responses[..., rows][..., some]
            totals[:] = of_arm[:, some, -width:].swapaxes(1, 2)
            x = np.subtract(sample.x[rows][some].T, center[:, None], order="C")
            totals[:, 1:] = sign * (totals[:, :1] * x - totals[:, 1:])
    if sample.model_weights is not None:
        responses *= sample.model_weights
    return [each.T for each in responses]

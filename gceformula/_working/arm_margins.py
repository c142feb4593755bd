"""Predictions for ``ratio()``, each of which depends on one person of the pair."""

from __future__ import annotations

import numpy as np

from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._working.margins import Prediction, join_sides, row_pair_weights


def own_outcomes(sample: Sample) -> Array:
    """By row: the one outcome. It has no meaning for a person who was not seen."""
    comparison = sample.comparison
    return comparison.outcomes[comparison.contrast.outcomes[0]][sample.person]


def arm_prediction(sample: Sample, side: int, values: Array) -> Prediction:
    """The margins of ``zeta_jl = values_j`` for side 0, or of ``values_l`` for side 1.

    ``values`` are (rows, more). Side 0 is the treated arm, whose person is j. Here ``every`` holds
    the pairs within a cluster too, so its mean is the plain weighted mean of ``values``.
    """
    cells, own, other = sample.cells, sample.arms[side], sample.arms[1 - side]
    values, stratum = values[:, None], cells.to_rows(cells.strata.codes)
    across = row_pair_weights(sample)[..., None] * values
    weighted = np.zeros_like(across)
    weighted[own] = sample.weights[own, :, None] * values[own]
    of_arm = cells.strata.sum(cells.sum_rows(weighted))
    across[other] = sample.weights[other, :, None] * of_arm[stratum[other]]

    of_cell = cells.sum_rows(sample.estimand_weights[..., None] * values)
    of_stratum = cells.strata.expand(cells.strata.sum(of_cell))
    every = of_cell * cells.others[..., None] + cells.counted[..., None] * of_stratum
    return Prediction(across, every)


def both_arms(sample: Sample, treated: Array, control: Array) -> Prediction:
    """From everyone's predicted outcome under each arm."""
    sides = enumerate((treated, control))
    return join_sides(*(arm_prediction(sample, side, each[:, None]) for side, each in sides))

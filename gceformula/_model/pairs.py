"""The PIM's pairwise data, written out for teaching and checking. Fitting never needs them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, check_choice, check_count
from gceformula._sample import SIDES
from gceformula._trial.trial import Trial
from gceformula._working.parametric import distinct


def pim_design(trial: Trial, side: str, max_pairs: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    check_choice("side", side, SIDES)
    sample, names = trial.sample, trial.covariates.names
    treated, control = (np.sort(sample.person[arm]) for arm in sample.arms)
    n_pairs = len(treated) * len(control)
    if n_pairs > check_count("max_pairs", max_pairs, 1):
        raise GCEError(
            f"pim_design() would need {n_pairs:,} rows and about "
            f"{n_pairs * (len(names) + 4) * 8 / 1e6:,.0f} MB, and its limit is {max_pairs:,} "
            "rows. fit() does not need it. Use subset=, or raise max_pairs=."
        )
    left, right = np.repeat(treated, len(control)), np.tile(control, len(treated))
    labels = trial.index.to_flat_index()
    index = pd.MultiIndex.from_arrays([labels[left], labels[right]], names=["treated", "control"])
    x = trial.covariates.values
    design = np.column_stack([np.ones(n_pairs), x[left] - x[right]])
    share = sample.comparison.shares(left, right)[SIDES.index(side)]
    return (
        pd.DataFrame({side: share.astype(float)}, index),
        pd.DataFrame(design if side == "win" else -design, index, ["treat", *distinct(names)]),
    )

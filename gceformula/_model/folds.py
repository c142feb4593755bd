"""``folds=``: the caller's own split for cross-fitting, as a fold for each cluster."""

from __future__ import annotations

from typing import Any

from gceformula._trial.trial import Trial
from gceformula._typing import Array


def read_folds(trial: Trial, given: Any, seed: int) -> Array:
    """By position in the trial's labels. ``seed`` is for a split that is random."""
    return trial.cluster_groups(given, "folds")

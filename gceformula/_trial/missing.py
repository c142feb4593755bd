"""Which rows are analysed, and the account of those that are not."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gceformula._errors import DataError, counted, warn
from gceformula._typing import Array

POLICIES = ("drop", "raise", "tie")
_BY_ARM = [2, 1, 0]  # treated, control and unknown, in a tally of the arm code plus one


def rows_to_keep(
    gaps: Mapping[str, Array], design: Collection[str], arm: Array, policy: str
) -> tuple[Array, dict[str, Any]]:
    """``gaps`` marks each column's missing cells. A row always needs the ``design`` columns."""
    gaps = {name: mask for name, mask in gaps.items() if mask.any()}
    counts = ", ".join(f"{name!r} {int(mask.sum()):,}" for name, mask in gaps.items())
    if gaps and policy == "raise":
        raise DataError(
            f"Values are missing: {counts}. Use missing='drop' for complete cases, "
            "missing='tie' to keep the rows, or impute them and pool() the fits."
        )
    dropped = np.zeros(len(arm), dtype=bool)
    for name, mask in gaps.items():
        if policy == "drop" or name in design:
            dropped |= mask
    if dropped.all():
        raise DataError(
            f"No row is complete. Missing values: {counts}. Leave out the emptiest columns, or "
            "use missing='tie'."
        )
    if dropped.any():
        warn(
            f"{counted(int(dropped.sum()), 'row')} of {len(arm):,} dropped for missing values "
            f"({counts}). The summary counts them by arm."
        )

    def by_arm(mask: Array) -> list[int]:
        return np.bincount(arm[mask] + 1, minlength=3)[_BY_ARM].tolist()

    account = {
        "missing": [(name, by_arm(mask)) for name, mask in gaps.items()],
        "dropped": by_arm(dropped),
    }
    return np.flatnonzero(~dropped), account

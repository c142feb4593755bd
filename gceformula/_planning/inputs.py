"""The numbers that describe a planned trial, each with the range in which it makes sense."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

from gceformula._errors import GCEError


class Range(NamedTuple):
    """The values that an argument may take, and how to say so."""

    holds: Callable[[float], bool]
    wording: str

    def check(self, name: str, value: Any) -> float:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and math.isfinite(value) and self.holds(float(value))):
            shown = f"{float(value):g}" if is_number else repr(value)
            raise GCEError(f"{name} must be {self.wording}, not {shown}.")
        return float(value)


ANY = Range(lambda x: True, "a number")
POSITIVE = Range(lambda x: x > 0, "a number above 0")
CHANCE = Range(lambda x: 0 < x < 1, "a share between 0 and 1 (0.3 for 30%)")
SHARE = Range(lambda x: 0 <= x < 1, "a share, 0 or more and below 1 (0.3 for 30%)")
SIGNED = Range(lambda x: -1 < x < 1, "between -1 and 1")
ICC = Range(lambda x: 0 <= x < 1, "0 or more and below 1")
CLUSTER_SIZE = Range(lambda x: x >= 1, "the mean number of people in a cluster, 1 or more")
CV = Range(lambda x: 0 <= x <= 3, "the cluster sizes' SD over their mean, from 0 to 3")
ALLOCATION = Range(
    lambda x: 0 < x < 1, "the share of clusters that are treated, between 0 and 1 (2/3 for 2:1)"
)


def split_clusters(n_clusters: int, allocation: float) -> tuple[int, int]:
    """The treated and the control clusters: the whole numbers nearest to the allocation."""
    treated = math.floor(n_clusters * allocation + 0.5)
    return treated, n_clusters - treated


def check_arms(n_clusters: int, allocation: float) -> tuple[int, int]:
    treated, control = split_clusters(n_clusters, allocation)
    if min(treated, control) < 2:
        raise GCEError(
            f"n_clusters={n_clusters} with allocation={allocation:g} gives {treated} treated and "
            f"{control} control. Each arm needs two clusters, and n_clusters counts both arms."
        )
    return treated, control

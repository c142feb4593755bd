"""The largest jobs that are attempted. The manual lists them, under "Limits".

Each is far above what an analysis needs. They turn a slip, such as a few zeros too many, into an
error at once, where it would otherwise run for hours or exhaust the memory.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

from gceformula._errors import GCEError

MAX_REPLICATES = 10_000_000  # assignments of a permutation test, or draws of a bootstrap
MAX_RUNS = 1_000_000  # simulated trials, at each number of clusters
MAX_RUNS_IN_ALL = 10_000_000  # and over all the numbers of clusters of one call
MAX_REPEATS = 10_000  # random splits of a cross-fitted analysis
MAX_SIMULATED_PEOPLE = 20_000_000  # in one simulated trial
MAX_COUNTED_PEOPLE = 10_000_000  # in all the rows that counts() repeats
MAX_COMPARISONS = 1_000  # arms, subgroups or fits in one joint result
MAX_PLANS = 100_000  # combinations of the inputs of sample_size()
MAX_STEPS = 100_000  # in a sequence such as 1:5


def check_trial_size(n_clusters: int, mean_size: float) -> None:
    """For a trial that is about to be simulated."""
    if n_clusters > MAX_SIMULATED_PEOPLE / mean_size:
        raise GCEError(
            f"n_clusters is {n_clusters:,}, with {mean_size:,.0f} people in a cluster on average, "
            f"and the limit is {MAX_SIMULATED_PEOPLE:,} people in a simulated trial. Simulate a "
            "smaller trial. sample_size() gives the power of a trial of any size."
        )


def check_comparisons(count: int, what: str, remedy: str) -> None:
    if count > MAX_COMPARISONS:
        raise GCEError(
            f"There are {count:,} {what}, and the limit is {MAX_COMPARISONS:,}. {remedy}"
        )


def limited_list(name: str, values: Iterable[Any], most: int) -> list[Any]:
    """``list(values)``, without first unrolling a huge range."""
    listed = list(itertools.islice(values, most + 1))
    if len(listed) > most:
        raise GCEError(f"{name} has more values than the limit of {most:,}. Give fewer.")
    return listed

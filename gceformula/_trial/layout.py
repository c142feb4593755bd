"""Who is in which cluster and arm, and the order in which the estimators take them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gceformula._errors import DataError, counted
from gceformula._formula.spec import Design
from gceformula._trial.arms import read_arms
from gceformula._trial.checks import warn_of_unlikely_prob
from gceformula._trial.design import arm_of_clusters, read_clusters, source_sizes
from gceformula._trial.table import Table
from gceformula._typing import Array


@dataclass(frozen=True)
class Allocation:
    """The arm and cluster of every row of the table, before any is dropped."""

    arm: Array  # by row: 1 treated, 0 control, -1 missing
    arm_labels: list[str]  # treated, control
    cluster: Array  # by row: a position in the labels, or -1 if missing
    labels: pd.Index
    is_treated: Array  # by label


@dataclass(frozen=True)
class Layout:
    """The analysed rows in their clusters. Treated clusters come first, and none is empty."""

    rows: Array  # by person: a position in the table
    cluster: Array  # by person: a position in the labels
    person: Array  # the people, grouped by cluster
    labels: pd.Index
    counts: Array  # by cluster: the people analysed
    sizes: Array  # by cluster: the source population
    n_treated: int  # clusters

    @property
    def clusters_by_arm(self) -> tuple[int, int]:
        return self.n_treated, len(self.labels) - self.n_treated

    @property
    def people_by_arm(self) -> Array:
        return np.add.reduceat(self.counts, [0, self.n_treated])


def read_allocation(table: Table, design: Design) -> Allocation:
    arm, arm_labels = read_arms(table, design)
    cluster, labels = read_clusters(table, design)
    is_treated = arm_of_clusters(cluster, arm, labels, design, table)
    return Allocation(arm, arm_labels, cluster, labels, is_treated)


def lay_out(allocation: Allocation, rows: Array, table: Table, design: Design) -> Layout:
    """Number the clusters that ``rows`` leave. Every step that drops rows comes before this."""
    counts = np.bincount(allocation.cluster[rows], minlength=len(allocation.labels))
    by_arm = [np.flatnonzero((counts > 0) & (allocation.is_treated == f)) for f in (True, False)]
    for members, label in zip(by_arm, allocation.arm_labels, strict=True):
        if len(members) < 2:
            raise DataError(
                f"The arm {label!r} has {counted(len(members), 'cluster')} with data to analyse. "
                "A variance needs at least two in each arm. Check cluster(), subset= and the "
                "missing values."
            )
    order = np.concatenate(by_arm)
    warn_of_unlikely_prob(design.prob, len(by_arm[0]), len(order))
    position = np.zeros(len(counts), dtype=np.intp)
    position[order] = np.arange(len(order))
    cluster = position[allocation.cluster[rows]]
    counts, labels, person = counts[order], allocation.labels[order], _grouping_order(cluster)
    sizes = counts.astype(float)
    if design.size:
        name = design.size.value
        sizes = source_sizes(table.column(name).iloc[rows[person]], name, counts, labels)
    return Layout(rows, cluster, person, labels, counts, sizes, len(by_arm[0]))


def _grouping_order(cluster: Array) -> Array:
    """A stable argsort in linear time: building a sparse matrix is a counting sort."""
    rows = np.arange(len(cluster))
    return sparse.csr_matrix((np.ones(len(rows), dtype=bool), (cluster, rows))).indices.astype(int)

"""A trial as arrays: treated clusters first, and each cluster's people together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.sums import PairSums, pair_sums
from gceformula._linalg import group_sums
from gceformula._typing import Array

ESTIMANDS = ("cp", "ip")
SIDES = ("win", "loss")


@dataclass(frozen=True)
class Sample:
    comparison: Comparison
    person: Array  # by row: the position in the comparison
    x: Array  # by row: the covariates
    cluster: Array  # by cluster: the position in the trial's labels
    counts: Array  # by cluster: the people observed
    sizes: Array  # by cluster: the paper's N_i, which size() may set above the count
    n_treated: int  # clusters

    @property
    def n_clusters(self) -> int:
        return len(self.counts)

    @property
    def arm_clusters(self) -> tuple[int, int]:
        """The numbers of treated and of control clusters."""
        return self.n_treated, self.n_clusters - self.n_treated

    @cached_property
    def is_treated(self) -> Array:
        return np.arange(self.n_clusters) < self.n_treated

    @cached_property
    def arms(self) -> tuple[slice, slice]:
        """The treated rows and the control rows."""
        split = int(self.counts[: self.n_treated].sum())
        return slice(0, split), slice(split, len(self.person))

    @property
    def arm_counts(self) -> Array:
        return np.array([arm.stop - arm.start for arm in self.arms])

    @cached_property
    def cluster_weights(self) -> Array:
        """(clusters, estimands): a pair's weight q_ik is the product of its two rows."""
        return np.column_stack([np.ones(self.n_clusters), self.sizes])

    @cached_property
    def weights(self) -> Array:
        """(rows, estimands): each person's even share of the cluster's weight."""
        return self.by_person(self.cluster_weights / self.counts[:, None])

    @cached_property
    def pair_weights(self) -> tuple[Array, Array]:
        """By cluster and estimand: the q_ik of its pairs across arms, and of all ordered ones."""
        q = self.cluster_weights
        treated, control = q[: self.n_treated].sum(axis=0), q[self.n_treated :].sum(axis=0)
        across = q * np.where(self.is_treated[:, None], control, treated)
        return across, 2 * q * (treated + control - q)

    def by_cluster(self, values: Array) -> Array:
        return group_sums(values, self.counts)

    def by_person(self, values: Array) -> Array:
        return np.repeat(values, self.counts, axis=0)

    def across_arms(self, weights: Array) -> PairSums:
        """Everyone's wins and losses against the other arm, with the treated on the left."""
        treated, control = self.arms
        people = self.person[treated], self.person[control]
        return pair_sums(self.comparison, *people, weights[treated], weights[control])

    def rows_of(self, clusters: Array) -> Array:
        counts = self.counts[clusters]
        starts = (np.cumsum(self.counts) - self.counts)[clusters]
        return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())

    def assign(self, treated: Array, control: Array) -> Sample:
        """These clusters in these arms. A cluster may be left out, or repeated."""
        clusters = np.concatenate([treated, control])
        rows = self.rows_of(clusters)
        return Sample(
            self.comparison,
            self.person[rows],
            self.x[rows],
            self.cluster[clusters],
            self.counts[clusters],
            self.sizes[clusters],
            len(treated),
        )

    def where(self, keep: Array) -> Sample:
        return self.assign(
            np.flatnonzero(keep & self.is_treated), np.flatnonzero(keep & ~self.is_treated)
        )

    def resample(self, rng: np.random.Generator, n_treated: int, n_control: int) -> Sample:
        """Draw whole clusters with replacement, within each arm."""
        return self.assign(
            rng.integers(0, self.n_treated, n_treated),
            rng.integers(self.n_treated, self.n_clusters, n_control),
        )

    def deal(self, n_groups: int, rng: np.random.Generator) -> Array:
        """By cluster: a random group, with each arm and the whole spread evenly."""
        order = np.lexsort([rng.random(self.n_clusters), ~self.is_treated])
        group = np.empty(self.n_clusters, dtype=np.intp)
        group[order] = np.arange(self.n_clusters) % n_groups
        return group

    def canonical(self) -> Sample:
        """The same trial in an order that depends on its content alone.

        Random choices start from this order, so that a seed gives the same result whatever the
        order of the rows, the clusters' labels or the outcomes' units.
        """
        # Single precision drops the last digits, which the order of a summation can change.
        spread = np.abs(self.x).max(axis=0, initial=1e-300)
        keys = [*(self.x / spread).astype(np.float32).T]
        keys += [key[self.person] for key in self.comparison.sort_keys()]
        order = np.lexsort(keys[::-1])
        differs = np.zeros(len(order), dtype=bool)
        for key in keys:
            differs[1:] |= np.diff(key[order]) != 0
        rank = np.empty(len(order))
        rank[order] = np.cumsum(differs)
        rows = np.lexsort([rank, self.by_person(np.arange(self.n_clusters))])
        rank = rank[rows]
        moments = [self.by_cluster(values) for values in (np.sin(rank), np.sqrt(rank), rank)]
        clusters = np.lexsort([*moments, self.sizes, self.counts, ~self.is_treated])
        tidy = replace(self, person=self.person[rows], x=self.x[rows])
        return tidy.assign(clusters[: self.n_treated], clusters[self.n_treated :])

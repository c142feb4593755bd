"""The units that a variance treats as independent, and the replicates made of them.

This is the stratified jackknife of survey sampling. A *unit* is a cluster, or a block that is too
small to show a variance of its own. Units that were sampled alike form a *group*. Without blocks,
the units are the clusters and form one group.

A *replicate* gives each cluster a multiplicity c, which is 1 in the trial. Deleting a unit from a
group of k sets its c to 0, and that of the group's other units to ``1 + boost = k / (k - 1)``. With
T_u the estimate after deleting unit u, psi_u the sum of its clusters' ``dT/dc``, and bars for means
over a group::

    jackknife = sum over groups of (k - 1) / k  sum_u (T_u - T_bar)(T_u - T_bar)'
    sandwich  = sum over groups of k / (k - 1)  sum_u (psi_u - psi_bar)(psi_u - psi_bar)'

References
----------
Wolter (2007), Introduction to Variance Estimation, chapter 4: the stratified jackknife.
Rao and Wu (1988), Journal of the American Statistical Association 83, 231-241: the bootstrap.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gceformula._numerics.deletion import PersonInformation
from gceformula._numerics.grouping import Grouping
from gceformula._sample.blocks import arm_tally, is_small
from gceformula._typing import Array


class Replicate(NamedTuple):
    """Some clusters, treated first, each with the multiplicity c of its people in every sum.

    A cluster that is listed twice becomes two clusters. No ``multiplicity`` means ones.
    """

    clusters: Array
    multiplicity: Array | None = None

    @classmethod
    def of(cls, multiplicity: Array) -> Replicate:
        kept = np.flatnonzero(multiplicity)
        return cls(kept, None if (multiplicity[kept] == 1).all() else multiplicity[kept])

    def by_cluster(self, n_clusters: int) -> Array:
        return np.bincount(self.clusters, self.multiplicity, n_clusters).astype(float, copy=False)


class Units:
    """``clusters`` gives each cluster's unit, and ``groups`` each unit's group."""

    def __init__(self, clusters: Grouping, groups: Grouping, are_clusters: bool) -> None:
        self.clusters, self.groups, self.are_clusters = clusters, groups, are_clusters

    @classmethod
    def simple(cls, n_clusters: int) -> Units:
        return cls(Grouping(np.arange(n_clusters), n_clusters), Grouping.whole(n_clusters), True)

    @classmethod
    def of_blocks(cls, blocks: Grouping, is_treated: Array, people: Array) -> Units:
        """In a block with two clusters in each arm, each arm is a group of clusters. The other
        blocks are the units of one group, and the smallest large block joins a lone one."""
        tally = arm_tally(blocks, is_treated)
        whole = is_small(tally)
        large = np.flatnonzero(tally.min(axis=1) > 1)
        if whole.sum() == 1 and len(large):
            by_size = np.lexsort([blocks.sum(people)[large], blocks.counts[large]])
            whole[large[by_size[0]]] = True
        block, in_whole = blocks.codes, whole[blocks.codes]
        own = np.arange(len(block))
        clusters = Grouping.by_first_appearance(np.where(in_whole, -1 - block, own))
        group = clusters.pick(np.where(in_whole, -1, 2 * block + is_treated))
        return cls(clusters, Grouping.by_first_appearance(group), not whole.any())

    def __len__(self) -> int:
        return self.clusters.size

    @property
    def is_simple(self) -> bool:
        """Whether a deletion takes out one cluster and changes nothing else."""
        return self.are_clusters and self.groups.size == 1

    @cached_property
    def cluster_groups(self) -> Grouping:
        return self.groups.take(self.clusters.codes)

    @cached_property
    def boost(self) -> Array:
        """By group: what a deletion adds to the other units' multiplicity, ``1 / (k - 1)``.

        No estimate changes when all multiplicities are scaled, so a lone group needs none.
        """
        return np.zeros(1) if self.groups.size == 1 else 1 / (self.groups.counts - 1)

    def total(self, by_cluster: Array) -> Array:
        return by_cluster if self.are_clusters else self.clusters.sum(by_cluster)

    def change(self, by_cluster: Array) -> Array:
        """By unit: what its deletion adds to ``sum c_i x_i``."""
        own = self.total(by_cluster)
        if self.groups.size == 1:
            return -own
        return deletion_change(self.boost, self.groups.sum(own), self.groups.codes, own)

    def information_change(
        self, information: PersonInformation, clusters: Array
    ) -> Callable[[slice], Array]:
        """``change`` for a model's information, as a function of a slice of the units.

        ``clusters`` gives each person's cluster.
        """
        members = self.clusters.take(clusters)
        if self.groups.size == 1:
            return lambda units: -information.total(members, units)
        by_group = information.total(self.cluster_groups.take(clusters))
        return lambda units: deletion_change(
            self.boost, by_group, self.groups.codes[units], information.total(members, units)
        )

    def deletion(self, unit: int) -> Replicate:
        return Replicate.of(self.deletions([unit])[0])

    def deletions(self, units: Sequence[int]) -> Array:
        """(units, clusters): the multiplicities once each of these is deleted."""
        unit = np.array(units)[:, None]
        group = self.groups.codes[unit]
        boosted = 1 + self.boost[group] * (self.cluster_groups.codes == group)
        return boosted * (self.clusters.codes != unit)

    def draw(self, rng: np.random.Generator) -> Replicate:
        """Rao and Wu's bootstrap: ``k - 1`` units from each group of k, scaled up to k."""
        groups = self.groups
        group = np.repeat(np.arange(groups.size), groups.counts - 1)
        drawn = groups.order[groups.starts[group] + rng.integers(0, groups.counts[group])]
        k = groups.counts[groups.codes]
        by_unit = np.bincount(drawn, minlength=len(self)) * k / (k - 1)
        return Replicate.of(by_unit[self.clusters.codes])

    def sandwich(self, influence: Array) -> Array:
        """The covariance from each cluster's term, ``(clusters, parameters)``."""
        k = self.groups.counts
        terms = self._centered(self.total(influence), k / (k - 1))
        return terms.T @ terms

    def sandwich_variances(self, influence: Array) -> Array:
        """The diagonal of ``sandwich``."""
        k = self.groups.counts
        return (self._centered(self.total(influence), k / (k - 1)) ** 2).sum(axis=0)

    def jackknife(self, replicates: Array) -> Array:
        """The covariance from each unit's deletion, ``(units, parameters)``."""
        terms = self.jackknife_terms(replicates)
        return terms.T @ terms

    def jackknife_terms(self, replicates: Array) -> Array:
        """By unit: the rows whose squares and products add up to that covariance."""
        k = self.groups.counts
        return self._centered(replicates, (k - 1) / k)

    def _centered(self, values: Array, factor: Array) -> Array:
        groups = self.groups
        centered = groups.centered(values)
        centered *= groups.expand(np.sqrt(factor)[:, None])
        return centered

    def satterthwaite(self, cluster_weights: Array) -> float:
        """The degrees of freedom if every cluster were equally variable.

        They are ``(sum_g s_g)^2 / sum_g (s_g^2 / (k_g - 1))``, with s_g a group's total of the
        squared weights.
        """
        spread = self.cluster_groups.sum(cluster_weights**2)
        df = spread.sum() ** 2 / (spread**2 / (self.groups.counts - 1)).sum()
        return float(np.round(df, 9))  # so that 15 pairs have 14, to the last digit


def deletion_change(boost: Array, by_group: Array, group: Array, own: Array) -> Array:
    """By unit: ``boost (its group's total - its own) - its own``, the change that its deletion
    makes in a sum. ``group`` gives each unit's group."""
    boost = boost[group].reshape(-1, *[1] * (own.ndim - 1))
    return boost * (by_group[group] - own) - own

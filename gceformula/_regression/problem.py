"""A trial's sample as a regression: its people, the units of its variance, and its replicates.

The model is fitted to whitened covariates. With x centred within strata, and A the matrix
``whiten``::

    z = x A,  so that z'z / n is the identity
    beta = A theta,  cov(beta) = A cov(theta) A'

where theta are the coefficients of z, and beta those of x, which the user sees.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from gceformula._errors import DataError, warn
from gceformula._numerics.grouping import Grouping
from gceformula._numerics.linalg import independent_columns
from gceformula._regression.pairs import People
from gceformula._sample.sample import ESTIMANDS, Sample
from gceformula._sample.units import Units
from gceformula._typing import Array

_SMALL_STRATUM = 10  # clusters
_MANY_STRATA = 10


class Problem:
    """A sample whose covariates have no aliases, in coordinates that keep Newton's method stable.

    People weigh as in the individual-pair estimand.
    """

    def __init__(self, sample: Sample, names: Sequence[str]) -> None:
        self.sample, self.names = sample, list(names)
        strata = sample.row_strata or Grouping.whole(len(sample.x))
        # Only differences within a stratum count, so its mean can go.
        x = strata.centered(sample.x)
        self._scales = np.sqrt(np.mean(x**2, axis=0))
        root = np.linalg.qr(x / self._scales, mode="r") / np.sqrt(len(x))
        self.whiten = solve_triangular(root, np.eye(len(root))) / self._scales[:, None]
        weight, clusters = person_weights(sample), Grouping(sample.row_clusters, sample.n_clusters)
        self._unit_of_weight = weight.mean()
        self.people = People(
            sample.comparison,
            sample.person,
            x @ self.whiten,
            weight / self._unit_of_weight,
            clusters,
            strata,
        )

    @property
    def follows_blocks(self) -> bool:
        return self.sample.blocks is not None

    @cached_property
    def units(self) -> Units:
        """Without an arm, small strata of whole clusters are units themselves.

        Deleting each of a stratum's few clusters would count every pair in it twice.
        """
        sample, strata = self.sample, self.people.strata
        if not sample.units.is_simple or strata.size == 1:
            return sample.units
        of_cluster = strata.take(sample.first_rows)
        if (sample.by_person(of_cluster.codes) != strata.codes).any():
            return sample.units
        whole = of_cluster.counts < _SMALL_STRATUM
        if whole.sum() < _MANY_STRATA:
            whole = of_cluster.counts == 2
        own, stratum = np.arange(sample.n_clusters), of_cluster.codes
        units = Grouping.by_first_appearance(np.where(whole[stratum], -1 - stratum, own))
        return Units(units, Grouping.whole(units.size), not whole.any())

    def without(self, unit: int) -> People:
        """The jackknife's replicate. Any models of censoring and response are fitted again."""
        sample, replicate = self.sample, self.units.deletion(unit)
        if not sample.attrition:
            copies = sample.by_person(replicate.by_cluster(sample.n_clusters))
            return replace(self.people, weight=self.people.weight * copies)
        weight = np.zeros(len(self.people))
        weight[sample.rows_of(replicate.clusters)] = person_weights(sample.replicate(replicate))
        return replace(self.people, weight=weight / self._unit_of_weight)

    def sizes(self, direction: Array) -> Array:
        """Whitened directions as coefficients of the standardized covariates."""
        return (self.whiten * self._scales[:, None]) @ direction

    def involved(self, flat: Array) -> Array:
        """By coefficient: whether it changes along any of these directions."""
        size = np.abs(self.sizes(flat))
        return (size > 1e-3 * size.max(axis=0)).any(axis=1)

    @cached_property
    def n_cluster_level(self) -> int:
        """The combinations of the covariates that are constant within clusters."""
        people, seen = self.people, self.people.weight > 0
        cells = people.clusters.crossed(people.strata).take(seen).counts
        return len(self.names) - len(independent_columns(self.sample.x[seen], cells[cells > 0])[0])

    @cached_property
    def df(self) -> float:
        """The units, less one for the mean and one for each cluster-level coefficient."""
        units, used = self.units, self.n_cluster_level
        if self.follows_blocks:  # whose groups already allow for the arm
            weights = self.sample.block_weights
            weights = np.ones(self.sample.n_clusters) if weights is None else weights
            return max(self.sample.satterthwaite(weights) - max(used - 1, 0), 1.0)
        if len(units) < self.sample.wholes.size:
            return float(max(len(units) - max(used, 1), 1))
        seen = len(np.unique(self.sample.row_wholes[self.people.weight > 0]))
        return float(max(seen - 1 - used, 1))

    def check_capacity(self) -> None:
        """The limits are those of a working model, whose arm is not among its covariates."""
        used, n_clusters = self.n_cluster_level, self.sample.wholes.size
        cause = f"There are {used} cluster-level covariates for {n_clusters} clusters"
        if used >= n_clusters - 1:
            raise DataError(
                f"{cause}, which leaves no degrees of freedom for the variance. Use fewer "
                "covariates."
            )
        if used - 1 > (n_clusters - 2) / 3:
            warn(
                f"{cause}. Adjusting for so many is unstable and may cost precision. Use fewer "
                "covariates."
            )


def person_weights(sample: Sample) -> Array:
    return sample.weights[:, ESTIMANDS.index("ip")]

"""What the estimating equation needs from any prediction: two sums for each cluster."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gceformula._contrasts.sums import PairSums
from gceformula._sample import ESTIMANDS, Sample
from gceformula._typing import Array
from gceformula._working.kernel import Grid, dense_sums, within_sums
from gceformula._working.links import Function, Link


class Margins(NamedTuple):
    """Sums of ``q_ik zeta_ik`` over the pairs that hold a cluster.

    The arrays are (clusters, estimands, more). The last axis is the side (win, loss) of a
    prediction, or the parameter of a derivative.
    """

    across: Array  # pairs of a treated and a control cluster
    every: Array  # ordered pairs of two clusters, whatever their arms


def observed_margins(sample: Sample, sums: PairSums) -> Array:
    """``Margins.across`` of the observed scores. The first weights must be the estimands'."""
    n = len(ESTIMANDS)
    sides = [
        sample.by_cluster(np.concatenate([left[:, :n], right[:, :n]]) * sample.weights)
        for left, right in zip(sums.left, sums.right, strict=True)
    ]
    return np.stack(sides, axis=-1)


def is_all_or_none(mean_share: float) -> bool:
    """Whether a side wins every pair or none, up to rounding."""
    return not 1e-13 < mean_share < 1 - 1e-13


def constant_margins(sample: Sample, value: float) -> Margins:
    return Margins(*(value * weights[..., None] for weights in sample.pair_weights))


def join_sides(win: Margins, loss: Margins) -> Margins:
    return Margins(*(np.concatenate(pair, axis=-1) for pair in zip(win, loss, strict=True)))


class IndexPrediction:
    """``zeta_jl = link.mean(a_j - b_l)``, with j under treatment and l under control."""

    def __init__(self, sample: Sample, link: Link, a: Grid, b: Grid) -> None:
        self.sample, self.link = sample, link
        treated, control = sample.arms
        self.across, self.every = (a.part(treated), b.part(control)), (a, b)

    def margins(self) -> Margins:
        ones = np.ones((len(self.sample.person), 1))
        return self._margins(self.link.mean, ones, None)

    def derivatives(self, da: Array, db: Array) -> Margins:
        """The margins' gradient, given the gradients of a and b."""
        return self._margins(self.link.slope, da, db)

    def _margins(self, f: Function, da: Array, db: Array | None) -> Margins:
        """Margins of ``f(a_j - b_l) (da_j - db_l)``, where no ``db`` means zero."""
        sample, everyone = self.sample, slice(None)
        by_row, by_column = within_sums(f, *self.every, sample.counts)
        own = sample.by_cluster(by_row[:, None] * da)
        if db is not None:
            own = own - sample.by_cluster(by_column[:, None] * db)
        across, every = np.empty((2, sample.n_clusters, len(ESTIMANDS), da.shape[1]))
        for k, weight in enumerate(sample.weights.T):
            roles = _roles(f, self.across, sample.arms, weight, da, db)
            across[:, k] = sample.by_cluster(np.concatenate(list(roles)))
            roles = _roles(f, self.every, (everyone, everyone), weight, da, db)
            square = (sample.cluster_weights[:, [k]] / sample.counts[:, None]) ** 2
            every[:, k] = sum(map(sample.by_cluster, roles)) - 2 * square * own
        return Margins(across, every)


def _roles(
    f: Function,
    grids: tuple[Grid, Grid],
    rows: tuple[slice, slice],
    weight: Array,
    da: Array,
    db: Array | None,
) -> Iterator[Array]:
    """Each person's weighted sum as the left of a pair, and then as the right.

    With a million people, memory is what counts, so the arithmetic is done in place.
    """
    left, right = grids
    u, v, da = weight[rows[0], None], weight[rows[1], None], da[rows[0]]
    at_left, at_right = [left.spread(u), left.spread(u * da)], [right.spread(v)]
    if db is not None:
        db = db[rows[1]]
        at_right.append(right.spread(v * db))
    by_row, by_column = dense_sums(
        f, left.nodes, right.nodes, np.hstack(at_left), np.hstack(at_right)
    )
    sums = left.gather(by_row[:, :1]) * da
    if db is not None:
        sums -= left.gather(by_row[:, 1:])
    sums *= u
    yield sums
    sums = right.gather(by_column[:, 1:])
    if db is not None:
        sums -= right.gather(by_column[:, :1]) * db
    sums *= v
    yield sums

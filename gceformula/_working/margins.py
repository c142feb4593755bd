"""What the estimating equation needs from any prediction: two sums for each cluster."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gceformula._contrasts.sums import PairSums
from gceformula._sample import ESTIMANDS, Sample
from gceformula._typing import Array
from gceformula._working.kernel import Grid, kernel_sums, within_sums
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


def join_sides(win: Margins, loss: Margins) -> Margins:
    return Margins(*(np.concatenate(pair, axis=-1) for pair in zip(win, loss, strict=True)))


class IndexPrediction:
    """``zeta_jl = link.mean(a_j - b_l)``, with j under treatment and l under control."""

    def __init__(self, sample: Sample, link: Link, a: Array, b: Array) -> None:
        self.sample, self.link = sample, link
        treated, control = sample.arms
        self.across = Grid(a[treated], link.linear), Grid(b[control], link.linear)
        self.every = Grid(a, link.linear), Grid(b, link.linear)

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
        own = by_row[:, None] * da - (0 if db is None else by_column[:, None] * db)
        own = sample.by_cluster(own)
        across, every = [], []
        for weight, share in zip(sample.weights.T, sample.cluster_weights.T, strict=True):
            across.append(
                sample.by_cluster(
                    np.concatenate(_roles(f, self.across, sample.arms, weight, da, db))
                )
            )
            left, right = _roles(f, self.every, (everyone, everyone), weight, da, db)
            square = (share / sample.counts)[:, None] ** 2
            every.append(sample.by_cluster(left + right) - 2 * square * own)
        return Margins(np.stack(across, axis=1), np.stack(every, axis=1))


def _roles(
    f: Function,
    grids: tuple[Grid, Grid],
    rows: tuple[slice, slice],
    weight: Array,
    da: Array,
    db: Array | None,
) -> tuple[Array, Array]:
    """Each person's weighted sum as the left of a pair, and as the right."""
    u, v, da = weight[rows[0], None], weight[rows[1], None], da[rows[0]]
    if db is None:
        by_row, by_column = kernel_sums(f, *grids, u * da, v)
        return u * da * by_row, v * by_column
    db = db[rows[1]]
    by_row, by_column = kernel_sums(f, *grids, np.hstack([u, u * da]), np.hstack([v, v * db]))
    return (
        u * (da * by_row[:, :1] - by_row[:, 1:]),
        v * (by_column[:, 1:] - db * by_column[:, :1]),
    )

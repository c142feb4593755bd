"""What the estimating equation needs of scores and of predictions: their sums over pairs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gceformula._contrasts.sums import PairSums
from gceformula._contrasts.tiles import Within, chunks
from gceformula._grouping import Grouping
from gceformula._sample import ESTIMANDS, Sample
from gceformula._typing import Array
from gceformula._working.kernel import Grid
from gceformula._working.links import Function, Link
from gceformula._working.pairing import Pairing, within_sums

_ROWS = 1 << 13  # at a time, to stay in the cache


class Margins(NamedTuple):
    """Weighted sums of ``zeta`` over the pairs that hold a cell's people.

    The arrays are (cells, estimands, more). The last axis is the side (win, loss) of a
    prediction, or the parameter of a derivative.
    """

    across: Array  # pairs of a treated person and a control, weighted by b v
    every: Array  # ordered pairs of people in two clusters, whatever their arms, weighted by b


class Prediction(NamedTuple):
    """``Margins`` whose ``across`` is still by row, as estimated weights need it."""

    across: Array
    every: Array

    def by_cell(self, sample: Sample) -> Margins:
        return Margins(sample.cells.sum_rows(self.across), self.every)


class Observed(NamedTuple):
    """The scores of the pairs across arms."""

    across: Array  # (rows, estimands, sides), as in ``Prediction``
    levels: Array  # (sides, levels, estimands): the unadjusted shares, pooled over any strata


def observe(sample: Sample, more: Array | None = None) -> tuple[Observed, PairSums]:
    """The one pass over the outcomes. It also sums against any ``more`` columns of weights."""
    n, cells, (treated, control) = len(ESTIMANDS), sample.cells, sample.arms
    weights = sample.weights if more is None else _side_by_side(sample.weights, more)
    del more  # it may be large
    # The factor that turns a stratum's sum into its part of the pooled mean.
    pair_weight, share = np.multiply(*cells.seen_totals), cells.stratum_weights
    factor = np.divide(share / share.sum(axis=0), pair_weight, np.ones_like(share), where=share > 0)
    if sample.strata is None:
        sums = sample.across_arms(weights)
        levels = sums.levels[..., :n] * factor
    else:
        by_row, weights = factor[sample.strata.rows.codes], weights.copy()
        weights[treated, :n] *= by_row[treated]
        sums = sample.across_arms(weights)
        sums.right[..., :n] /= by_row[control]
        levels = sums.levels[..., :n]
    return Observed(_by_row(sample, sums), levels), sums


def _side_by_side(first: Array, second: Array) -> Array:
    """In the layout by rows, whatever theirs, since the sums gather whole rows."""
    joined = np.empty((len(first), first.shape[1] + second.shape[1]))
    for some in chunks(len(joined), _ROWS):
        joined[some] = np.concatenate([first[some].T, second[some].T]).T
    return joined


def observe_within(sample: Sample, clusters: Grouping) -> Array:
    """``Margins.across`` of the scores, for the pairs inside each group of clusters."""
    sums = sample.across_arms(sample.weights, clusters.take(sample.row_clusters))
    return sample.cells.sum_rows(_by_row(sample, sums))


def _by_row(sample: Sample, sums: PairSums) -> Array:
    n = len(ESTIMANDS)
    found = np.empty((len(sample.person), n, len(sums.left)))
    for rows, own in zip(sample.arms, (sums.left, sums.right), strict=True):
        for side, values in enumerate(own):
            np.multiply(values[:, :n], sample.weights[rows], out=found[rows, :, side])
    return found


def is_all_or_none(mean_share: float) -> bool:
    """Whether a side wins every pair or none, up to rounding."""
    return not 1e-13 < mean_share < 1 - 1e-13


def row_pair_weights(sample: Sample) -> Array:
    """(rows, estimands): the weight of each person's pairs across arms."""
    return sample.weights * sample.cells.to_rows(sample.cells.opponents)


def constant_prediction(sample: Sample, value: float) -> Prediction:
    both = row_pair_weights(sample), sample.cells.pair_weights[1]
    return Prediction(*(value * weights[..., None] for weights in both))


def join_sides(win: Prediction, loss: Prediction) -> Prediction:
    return Prediction(*(np.concatenate(pair, axis=-1) for pair in zip(win, loss, strict=True)))


class IndexPrediction:
    """``zeta_jl = link.mean(a_j - b_l)``, with j under treatment and l under control."""

    def __init__(self, sample: Sample, link: Link, a: Grid, b: Grid) -> None:
        self.sample, self.link, self.grids = sample, link, (a, b)
        (treated, control), strata = sample.arms, sample.row_strata
        self.across = Pairing(a.part(treated), b.part(control), sample.pairs_across)
        self.every = Pairing(a, b, None if strata is None else Within(strata, strata))

    def sums(self) -> Prediction:
        ones = np.ones((len(self.sample.person), 1))
        return Prediction(*self._sums(self.link.mean, ones, None, np.asarray))

    def derivatives(self, da: Array, db: Array) -> Margins:
        """The margins' gradient, given the gradients of a and b."""
        return Margins(*self._sums(self.link.slope, da, db, self.sample.cells.sum_rows))

    def _sums(
        self, f: Function, da: Array, db: Array | None, collect: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Sums of ``f(a_j - b_l) (da_j - db_l)``, where no ``db`` means zero."""
        sample, cells, everyone = self.sample, self.sample.cells, (slice(None), slice(None))
        by_row, by_column = within_sums(f, *self.grids, cells.counts, sample.sampling)
        own = cells.sum_rows(by_row[:, None] * da)
        if db is not None:
            own = own - cells.sum_rows(by_column[:, None] * db)
        across, every = [], []
        for k in range(len(ESTIMANDS)):
            roles = _roles(f, self.across, sample.arms, sample.weights[:, k], da, db)
            across.append(collect(np.concatenate(list(roles))))
            roles = _roles(f, self.every, everyone, sample.estimand_weights[:, k], da, db)
            square = sample.unit_weights[cells.clusters.codes, k, None] ** 2
            every.append(sum(map(cells.sum_rows, roles)) - 2 * square * own)
        return np.stack(across, axis=1), np.stack(every, axis=1)


def _roles(
    f: Function,
    pairing: Pairing,
    rows: tuple[slice, slice],
    weight: Array,
    da: Array,
    db: Array | None,
) -> Iterator[Array]:
    """Each person's weighted sum as the left of a pair, and then as the right.

    With a million people, memory is what counts, so the arithmetic is done in place.
    """
    left, right = pairing.left, pairing.right
    u, v, da = weight[rows[0], None], weight[rows[1], None], da[rows[0]]
    at_left, at_right = [left.spread(u), left.spread(u * da)], [right.spread(v)]
    if db is not None:
        db = db[rows[1]]
        at_right.append(right.spread(v * db))
    by_row, by_column = pairing.sums(f, np.hstack(at_left), np.hstack(at_right))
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

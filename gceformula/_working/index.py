"""The margins of predictions that depend on a pair through one difference.

The PIM and the Gaussian model both predict the score of person j, under treatment, against person
l, under control, by::

    zeta_jl = mu(a_j - b_l)

where mu is the inverse of a link. Let the coefficients be an intercept, which is part of a, and
slopes in which a_j has the gradient x_j and b_l the gradient y_l. Then::

    gradient of zeta_jl = mu'(a_j - b_l) d_jl        d_jl = (1, x_j - y_l)

Nothing is held by pair. For any pair's value c, person j's sum of ``c_jl d_jl`` follows from their
sums of c against the partners' columns ``(1, y_l)``, which ``pair_kernel`` gives.

Arrays here have the people last, and the side and the replicate first.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gceformula._numerics.grouping import Grouping, run_starts
from gceformula._numerics.links import Link
from gceformula._numerics.pair_kernel import GroupedPairs, LinkSums, Summand, link_sums
from gceformula._numerics.tiles import Within, chunks
from gceformula._sample.sample import ESTIMANDS, Sample
from gceformula._typing import Array
from gceformula._working.margins import Margins, Prediction, Weighting, join_sides

_MANY_ROWS = 1 << 18
_ROWS = 1 << 13  # at a time, to stay in the cache


def in_turns(n_items: int, n_rows: int) -> list[slice]:
    """Sides or estimands go together, unless so many rows would make that fill the memory."""
    return chunks(n_items, 1 if n_rows > _MANY_ROWS else n_items)


class SamplePairs:
    """A sample's sets of pairs, as the kernel takes them. None stands for all pairs.

    A sample ``is_doubled`` if its control clusters are copies of its treated ones, so that each
    replicate can put a cluster in either arm. Pairs that ignore the arms then need only the first
    copies, which are the ``distinct`` rows.
    """

    def __init__(self, sample: Sample, n_fits: int, is_doubled: bool = False) -> None:
        self.sample, self.is_doubled, self._n_fits = sample, is_doubled, n_fits
        self.distinct = sample.arms[0] if is_doubled else slice(None)
        self.cell_counts = sample.cells.counts[: sample.cells.n_treated if is_doubled else None]

    @cached_property
    def across_arms(self) -> GroupedPairs | None:
        """A treated and a control person who share a stratum."""
        within = self.sample.pairs_across
        return None if within is None else GroupedPairs(within, self._n_fits)

    @cached_property
    def in_strata(self) -> GroupedPairs | None:
        """Two distinct rows that share a stratum."""
        strata = self.sample.row_strata
        return None if strata is None else self._among(strata.take(self.distinct))

    @cached_property
    def in_cells(self) -> GroupedPairs:
        """Two distinct rows that share a stratum and a cluster."""
        return self._among(Grouping(np.arange(len(self.cell_counts)).repeat(self.cell_counts)))

    def _among(self, groups: Grouping) -> GroupedPairs:
        return GroupedPairs(Within(groups, groups), self._n_fits)


class Index(NamedTuple):
    """The predictors of some fits, as (..., rows), and the columns of their gradient."""

    link: Link
    a: Array
    b: Array
    left_columns: Array  # (1, x), as (columns, rows)
    right_columns: Array  # (1, y)
    intercept: Array | None = None  # by fit, if it is not yet in a

    def select(self, sides: slice = slice(None), rows: slice = slice(None)) -> Index:
        """Some of the sides or rows. Arrays that were one stay so, for the kernel to see."""
        link, a, b, x, y, intercept = self
        own_a, own_x = a[sides, :, rows], x[:, rows]
        own_b, own_y = own_a if b is a else b[sides, :, rows], own_x if y is x else y[:, rows]
        return Index(
            link, own_a, own_b, own_x, own_y, None if intercept is None else intercept[sides]
        )

    def across_arms(self, treated: slice, control: slice) -> Index:
        """For the pairs of a treated row, on the left, and a control."""
        link, a, b, x, y, intercept = self
        a = a[..., treated] if intercept is None else a[..., treated] + intercept[..., None]
        return Index(link, a, b[..., control], x[:, treated], y[:, control])

    def sums(
        self, u: Array, v: Array, pairs: GroupedPairs | None, n_mean_columns: int | None = 1
    ) -> list[LinkSums]:
        """Each person's sums of ``u_j v_l mu d_jl`` and of ``u_j v_l mu' d_jl`` over their pairs.

        u and v are (..., sets of weights, people), and the sums are (..., sets, columns, people).
        The first sum gets only the first ``n_mean_columns`` of d, so by default it is that of mu.
        """
        link, a, b, x, y, intercept = self
        n_sets = u.shape[-2]
        of_mean = slice(n_mean_columns and n_mean_columns * n_sets)
        summands = Summand(link.mean, of_mean), Summand(link.slope)
        by_summand = []
        for sums in link_sums(link, a, b, u, v, summands, pairs, intercept, (x, y)):
            by_set = (
                s.reshape(*s.shape[:-2], -1, n_sets, s.shape[-1]).swapaxes(-2, -3) for s in sums
            )
            by_summand.append(to_pair_rows(LinkSums(*by_set), x, y, u, v))
        return by_summand


def to_pair_rows(sums: LinkSums, x: Array, y: Array, u: Array, v: Array) -> LinkSums:
    """In place: each person's sum of ``u_j v_l c_jl d_jl``, from their sums of c against the
    partners' weighted columns. ``x`` and ``y`` start with the column of ones."""
    for own, columns, weights, sign in ((sums.left, x, u, 1), (sums.right, y, v, -1)):
        for some in chunks(own.shape[-1], _ROWS):
            total, rest, weight = own[..., :1, some], own[..., 1:, some], weights[..., None, some]
            if rest.size:  # d_jl holds x_j - y_l, so a person's own columns enter with this sign
                rest -= total * columns[1:, some]
                rest *= -sign * weight
            total *= weight
    return sums


class IndexMargins(NamedTuple):
    """The margins of the predictions and, by side, those of their gradient."""

    prediction: Prediction
    gradients: list[Margins]


def index_margins(index: Index, pairs: SamplePairs, weighting: Weighting) -> IndexMargins:
    """The predictors are (sides, replicates, rows). If no gradient is wanted, give only the
    column of ones."""
    n_sides, _, n_rows = index.a.shape
    if len(turns := in_turns(n_sides, n_rows)) > 1:
        each_side = (index.select(sides=side) for side in turns)
        win, loss = (index_margins(each, pairs, weighting) for each in each_side)
        return IndexMargins(
            join_sides(win.prediction, loss.prediction), win.gradients + loss.gradients
        )

    # From (sides, replicates, estimands, columns, rows or cells) to the layout of margins. The sums
    # over all pairs go first, since they leave less in memory.
    all_pairs, all_pairs_gradient, across, across_gradient = (
        each.reshape(n_sides, -1, *each.shape[3:]).transpose(0, 3, 1, 2)
        for each in (*_all_pairs(index, pairs, weighting), *_across_arms(index, pairs, weighting))
    )
    prediction = Prediction(across[..., 0].transpose(1, 2, 0), all_pairs[..., 0].transpose(1, 2, 0))
    return IndexMargins(prediction, list(map(Margins, across_gradient, all_pairs_gradient)))


def _across_arms(index: Index, pairs: SamplePairs, weighting: Weighting) -> tuple[Array, Array]:
    """The prediction by row, and its gradient by cell."""
    (treated, control), weights = pairs.sample.arms, _by_estimand(weighting.weights)
    mean, slope = index.across_arms(treated, control).sums(
        weights[..., treated], weights[..., control], pairs.across_arms
    )
    cells = pairs.sample.cells
    gradient = map(_by_cell, slope, np.split(cells.counts, [cells.n_treated]))
    return np.concatenate(mean, axis=-1), np.concatenate(list(gradient), axis=-1)


def _all_pairs(index: Index, pairs: SamplePairs, weighting: Weighting) -> list[Array]:
    """Both by cell: the sums over a stratum's ordered pairs, less those inside the cell."""
    cells, weights = weighting.cells, _by_estimand(weighting.estimand_weights)
    counted = _by_estimand(cells.counted)
    # The weight of the pairs inside a cell. Each is in the margin twice, once for each person.
    inside = 2 * counted * (counted if cells.alone is None else _by_estimand(cells.alone))
    if pairs.is_doubled:
        index = index.select(rows=pairs.distinct)
        weights, inside = (np.add(*np.split(each, 2, axis=-1)) for each in (weights, inside))

    def by_cell(weights: Array) -> list[Array]:
        sums = index.sums(weights, weights, pairs.in_strata)
        return [_by_cell(np.add(left, right, out=left), pairs.cell_counts) for left, right in sums]

    parts = [by_cell(weights[:, some]) for some in in_turns(len(ESTIMANDS), weights.shape[-1])]
    margins = [np.concatenate(by_estimand, axis=2) for by_estimand in zip(*parts, strict=True)]
    for margin, cell_mean in zip(margins, _cell_means(index, pairs), strict=True):
        margin -= inside[:, :, None] * cell_mean[:, :, None]
    if pairs.is_doubled:  # a cell's margin goes to whichever copy the replicate holds
        return [np.tile(each, 2) * (counted > 0)[:, :, None] for each in margins]
    return margins


def _cell_means(index: Index, pairs: SamplePairs) -> tuple[Array, Array]:
    """The means of mu and of ``mu' d`` over each cell's ordered pairs, self-pairs included.

    Within a cell, people count by their sampling weights under both estimands. Only the cell's
    total is needed, so it is enough to know each person's sum of mu' itself.
    """
    link, a, b, x, y, intercept = index
    counts, sampling = pairs.cell_counts, pairs.sample.sampling
    share = np.ones(a.shape[-1]) if sampling is None else sampling[pairs.distinct]
    share = (share / _by_cell(share, counts).repeat(counts))[None]
    summands = Summand(link.mean), Summand(link.slope)
    mean, slope = link_sums(link, a, b, share, share, summands, pairs.in_cells, intercept)
    gradient = _by_cell(slope.left * share * x, counts)
    gradient[..., 1:, :] -= _by_cell(slope.right * share * y[1:], counts)
    return _by_cell(mean.left * share, counts), gradient


def _by_estimand(weights: Array) -> Array:
    """From a weighting's layout to (replicates, estimands, rows or cells)."""
    return np.ascontiguousarray(weights.T).reshape(-1, len(ESTIMANDS), len(weights))


def _by_cell(by_row: Array, counts: Array) -> Array:
    if len(counts) == by_row.shape[-1]:
        return by_row
    return np.add.reduceat(by_row, run_starts(counts), axis=-1)

"""Each row's wins and losses against the other arm, under many sets of weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gceformula._contrasts.sums.between_runs import person_table, run_table
from gceformula._numerics.grouping import Grouping, run_positions, run_starts
from gceformula._numerics.tiles import Within, diagonal_blocks
from gceformula._sample.cells import Cells
from gceformula._sample.sample import SIDES, Sample
from gceformula._typing import Array

_SPARSE = 10  # times the work for each entry, in a sparse table


class Scores:
    """A sample with, if it pays to hold it, a table of scores: a matrix for each side.

    The table pairs some treated ``rows`` with some control rows. It may leave out those who have
    no weight or no opponents, and their own sums are then 0.
    """

    def __init__(
        self, sample: Sample, table: Any = None, rows: Sequence[Array | slice] = ()
    ) -> None:
        self.sample, self.table, self._rows = sample, table, rows
        if isinstance(table, np.ndarray) and (strata := sample.row_strata) is not None:
            treated, control = (strata.codes[each] for each in rows)
            table *= treated[:, None] == control

    @classmethod
    def of_people(cls, sample: Sample) -> Scores:
        rows = _seen_rows(sample)
        people = (sample.person[each] for each in rows)
        return cls(sample, person_table(sample.comparison, *people), rows)

    @classmethod
    def of_cells(cls, sample: Sample) -> Scores:
        """Each cell becomes one row, with its people's total weight and their mean scores.

        Without covariates or attrition, no estimate can tell that sample from the real one.
        """
        cells, starts = sample.cells, run_starts(sample.cells.counts)
        weight = np.ones(len(sample.person)) if sample.sampling is None else sample.sampling
        total = cells.sum_rows(weight)
        share = weight / cells.to_rows(total)
        merged = replace(sample.in_row_order(starts), counts=cells.clusters.counts, sampling=total)

        def between(treated: Array | slice, control: Array | slice) -> Array:
            counts = cells.counts[treated], cells.counts[control]
            left, right = map(run_positions, (starts[treated], starts[control]), counts)
            people = sample.person[left], sample.person[right]
            return run_table(sample.comparison, people, (share[left], share[right]), counts)

        blocks = cell_blocks(cells)
        if blocks.left.size == 1:
            return cls(merged, between(*merged.arms), merged.arms)
        used = np.flatnonzero(blocks.n_pairs)
        treated, control = (np.split(each.order, each.starts[1:]) for each in blocks)
        members = [(treated[k], cells.n_treated + control[k]) for k in used]
        entries = np.hstack([between(*each).reshape(len(SIDES), -1) for each in members])
        places = diagonal_blocks(blocks.left.counts[used], blocks.right.counts[used])
        table = [sparse.csr_matrix((side, *places)) for side in entries]
        return cls(merged, table, [np.concatenate(arm) for arm in zip(*members, strict=True)])

    def sums(self, weights: Array) -> Array:
        """(sides, *weights.shape): the scores of a row's pairs, times the opponents' weights."""
        if self.table is not None:
            return self._by_table(self.table, weights)
        by_arm = self.sample.across_arms(weights.reshape(-1, weights.shape[-1]).T.copy())
        sums = np.concatenate([by_arm.left, by_arm.right], axis=1).swapaxes(1, 2)
        return np.ascontiguousarray(sums).reshape(len(SIDES), *weights.shape)

    def net_sums(self, weights: Array) -> Array:
        """``sums`` with one side: the wins less the losses."""
        if self.table is None:
            return -np.diff(self.sums(weights), axis=0)
        return self._by_table(self._net_table, weights)

    @cached_property
    def _net_table(self) -> list[Any]:
        return [self.table[0] - self.table[1]]

    def _by_table(self, table: Sequence[Any], weights: Array) -> Array:
        flat, (treated, control) = weights.reshape(-1, weights.shape[-1]), self._rows
        sums = np.zeros((len(table), *flat.shape))
        for own, matrix in zip(sums, table, strict=True):
            own[:, treated], own[:, control] = (
                flat[:, control] @ matrix.T,
                flat[:, treated] @ matrix,
            )
        return sums.reshape(len(table), *weights.shape)


def cell_blocks(cells: Cells) -> Within:
    """The pairs of cells that a table holds: all of them, unless few share a stratum.

    With many strata or periods, the table is a sparse matrix with a block for each.
    """
    arms = np.split(cells.strata.codes, [cells.n_treated])
    strata = Within(*(Grouping(codes, cells.strata.size) for codes in arms))
    whole = Within(*(Grouping.whole(len(codes)) for codes in arms))
    return strata if _SPARSE * strata.n_pairs.sum() < whole.n_pairs.sum() else whole


def _seen_rows(sample: Sample) -> list[Array | slice]:
    """By arm: the rows that can have a weight."""
    if not sample.attrition:
        return list(sample.arms)
    return [rows.start + np.flatnonzero(sample.seen[rows]) for rows in sample.arms]

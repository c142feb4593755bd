"""Each row's wins and losses against the other arm, under many sets of weights."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gceformula._contrasts.table import person_table, run_table
from gceformula._grouping import run_starts
from gceformula._sample import Sample
from gceformula._typing import Array


class Scores:
    """A sample with, if it pays to hold it, the table of its (sides, treated, control) scores.

    The table leaves out those whom attrition gives no weight, and their own sums are then 0.
    """

    def __init__(self, sample: Sample, table: Array | None = None) -> None:
        self.sample, self.table, self._rows = sample, table, _seen_rows(sample)
        if table is not None and (strata := sample.row_strata) is not None:
            treated, control = (strata.codes[rows] for rows in self._rows)
            table *= treated[:, None] == control

    @classmethod
    def of_people(cls, sample: Sample) -> Scores:
        people = (sample.person[rows] for rows in _seen_rows(sample))
        return cls(sample, person_table(sample.comparison, *people))

    @classmethod
    def of_cells(cls, sample: Sample) -> Scores:
        """Each cell becomes one row, with its people's total weight and their mean scores.

        Without covariates or attrition, no estimate can tell that sample from the real one.
        """
        cells, (treated, control) = sample.cells, sample.arms
        weight = np.ones(len(sample.person)) if sample.sampling is None else sample.sampling
        total = cells.sum_rows(weight)
        share = weight / cells.to_rows(total)
        table = run_table(
            sample.comparison,
            (sample.person[treated], sample.person[control]),
            (share[treated], share[control]),
            (cells.counts[: cells.n_treated], cells.counts[cells.n_treated :]),
        )
        firsts = sample.in_row_order(run_starts(cells.counts))
        return cls(replace(firsts, counts=cells.clusters.counts, sampling=total), table)

    def sums(self, weights: Array) -> Array:
        """(sides, *weights.shape): the scores of a row's pairs, times the opponents' weights."""
        flat, (treated, control) = weights.reshape(-1, weights.shape[-1]), self.sample.arms
        found = np.empty((2, *flat.shape))
        if self.table is None:
            sums = self.sample.across_arms(flat.T.copy())
            found[..., treated], found[..., control] = (s.transpose(0, 2, 1) for s in sums[:2])
        elif self.sample.attrition:
            found[0], found[1] = self.side(0, flat), self.side(1, flat)
        else:
            np.matmul(flat[:, control], self.table.transpose(0, 2, 1), out=found[..., treated])
            np.matmul(flat[:, treated], self.table, out=found[..., control])
        return found.reshape(2, *weights.shape)

    def side(self, side: int, weights: Array) -> Array:
        """``sums(weights)[side]``."""
        if self.table is None:
            return self.sums(weights)[side]
        flat, (treated, control) = weights.reshape(-1, weights.shape[-1]), self._rows
        found = np.zeros(flat.shape)
        found[:, treated] = flat[:, control] @ self.table[side].T
        found[:, control] = flat[:, treated] @ self.table[side]
        return found.reshape(weights.shape)


def _seen_rows(sample: Sample) -> list[Array | slice]:
    """By arm: the rows that can have a weight."""
    if not sample.attrition:
        return list(sample.arms)
    seen = np.all([model.seen[sample.person] for model in sample.attrition], axis=0)
    return [np.arange(len(seen))[rows][seen[rows]] for rows in sample.arms]

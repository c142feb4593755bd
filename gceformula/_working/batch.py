"""Many replicates of one sample, as weights on its rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from gceformula._grouping import run_starts
from gceformula._sample import ESTIMANDS, Sample
from gceformula._typing import Array
from gceformula._weighting.batch_fits import BatchChance
from gceformula._weighting.cells import Cells


class Batch:
    """What ``Sample.replicate`` gives for one replicate. Arrays are (replicates, ..., rows).

    ``multiplicity`` is (replicates, clusters). With ``separate``, a cluster of multiplicity c
    stands for c clusters, whose people are compared with each other's.
    """

    def __init__(self, sample: Sample, multiplicity: Array, separate: bool = False) -> None:
        self.sample, self.multiplicity, self.separate = sample, multiplicity, separate
        self.copies = np.repeat(multiplicity, sample.counts, axis=1)

    def __len__(self) -> int:
        return len(self.multiplicity)

    @cached_property
    def attrition_fits(self) -> list[tuple[slice, BatchChance]]:
        sample, by_person = self.sample, np.ascontiguousarray(self.copies.T)
        return [
            (rows, model.fit(by_person[rows]))
            for by_arm in sample.batch_attrition
            for rows, model in zip(sample.arms, by_arm, strict=True)
        ]

    @cached_property
    def model_weights(self) -> Array:
        """(replicates, rows): the multiplicity times ``v``."""
        weights, blocks = self.copies.copy(), self.sample.block_weights
        if blocks is not None:
            weights *= self.sample.by_person(blocks)
        for rows, fit in self.attrition_fits if self.sample.attrition else ():
            weights[:, rows] *= fit.weight.T
        return weights

    @cached_property
    def weights(self) -> Array:
        """(replicates, estimands, rows): ``b v``."""
        return self.model_weights[:, None] * self.sample.estimand_weights.T.copy()

    @cached_property
    def estimand_weights(self) -> Array:
        """(replicates, estimands, rows): ``b``."""
        return self.copies[:, None] * self.sample.estimand_weights.T.copy()

    @cached_property
    def own_pair_weights(self) -> Array:
        """(replicates, estimands, rows): what a pair inside the row's cell would have counted for,
        if both people's sampling weights are 1."""
        square = self.sample.by_person(self.sample.unit_weights).T ** 2
        return (self.copies if self.separate else self.copies**2)[:, None] * square

    @cached_property
    def cells(self) -> Cells:
        """With a column for each replicate and estimand, where a sample's has its estimands."""
        cells = self.sample.cells
        counted = assigned = self.by_cell(self.estimand_weights)
        if (blocks := self.sample.block_weights) is not None:
            assigned = counted * blocks[cells.clusters.codes, None]
        seen = self.by_cell(self.weights) if self.sample.attrition else assigned
        alone = np.tile(cells.counted.T, (len(self), 1)).T if self.separate else None
        return replace(cells, counted=counted, assigned=assigned, seen=seen, alone=alone)

    def by_cell(self, values: Array) -> Array:
        """From (replicates, estimands, rows) to the shape of the cells' weights."""
        flat, counts = values.reshape(-1, values.shape[2]), self.sample.cells.counts
        if len(counts) < flat.shape[1]:
            flat = np.add.reduceat(flat, run_starts(counts), axis=1)
        return flat.T

    def of_stratum(self, values: Array) -> Array:
        """From (strata, columns of the cells, 1) to a shape that broadcasts with the weights."""
        by_stratum, strata = values.T.reshape(len(self), len(ESTIMANDS), -1), self.sample.row_strata
        return by_stratum if strata is None else by_stratum[..., strata.codes]

    def through_attrition(self, pull: Array) -> Array:
        """As ``Sample.through_attrition``, but still by row. Multiplicities must be 0 or 1."""
        by_person = np.ascontiguousarray(pull.T)
        carried = np.zeros_like(by_person)
        for rows, fit in self.attrition_fits:
            carried[rows] += fit.carry(by_person[rows])
        return carried.T * self.copies[:, None]

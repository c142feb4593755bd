"""Trials with periods as plain loops. Each period is a stratum, and whole clusters are deleted."""

import itertools
from dataclasses import dataclass

import numpy as np

from tests.plain import design


@dataclass
class Trial(design.Trial):
    """``cluster`` names cluster-periods, and ``whole`` the clusters that they belong to."""

    whole: np.ndarray = None

    def __post_init__(self):
        super().__post_init__()
        _, self.first_of_whole, self.whole_code = np.unique(self.whole, True, True)
        if self.block is not None:  # which counts clusters, however many periods each has
            self.block_weight = self._clusters_alone().block_weight

    def _clusters_alone(self):
        return design.Trial(self.w, self.arm, self.whole, block=self.block)

    def groups(self):
        of_cell = self.whole_code[self.first]
        return [[unit[of_cell] for unit in units] for units in self._clusters_alone().groups()]

    def within(self, keep, multiplicity=None):
        """The lambdas pooled over the strata for which ``keep`` is true."""
        own = [value for key, value in self.by_stratum(multiplicity).items() if keep(key)]
        weights, lambdas = zip(*own, strict=True)
        return np.average(lambdas, axis=0, weights=weights)


def exchanges(schedules, block=None):
    """Every distinct way to give the clusters (rows) each other's schedules, within blocks."""
    block = np.zeros(len(schedules)) if block is None else np.asarray(block)
    orders = itertools.permutations(range(len(schedules)))
    allowed = (list(order) for order in orders if (block[list(order)] == block).all())
    return list({schedules[order].tobytes(): schedules[order] for order in allowed}.values())

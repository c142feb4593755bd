"""The estimator on many replicates at once.

Resampling or reassigning clusters never changes how two people compare, so a replicate is only a
set of weights on the sample's rows. A small fit is mostly overhead, which a batch of replicates
shares: it goes through the same PIM and the same equation as one sample does, with more columns.

A replicate that is at all unusual, such as one in which a covariate is aliased or separates the
wins, comes back as NaN. The caller then fits it on its own, where such faults are dealt with.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gceformula._contrasts.objects import Custom
from gceformula._errors import DataError
from gceformula._estimation.equation import Solution
from gceformula._estimation.resampling.scores import Scores, cell_blocks
from gceformula._estimation.resampling.weights import BatchWeights
from gceformula._numerics.links import Link
from gceformula._numerics.tiles import chunks
from gceformula._sample.sample import ESTIMANDS, SIDES, Sample
from gceformula._typing import Array
from gceformula._working.parametric import WorkingModel
from gceformula._working.pim.design import PairDesign
from gceformula._working.pim.fits import PIMFits
from gceformula._working.pim.model import WorkingPIM

T = TypeVar("T")

# The rules of ``plan_batches``. They choose a path, and change no result beyond rounding.
_MOST_ROWS = 6_000  # past this, a fit's overhead is little beside its sums
_MOST_ADJUSTED_ROWS = 3_000
_LARGEST_CELL_TABLE = 1 << 22  # pairs of cells, at 16 bytes each
_LARGEST_PERSON_TABLE = 1 << 19  # pairs of people, past which rank sums are faster
_FEW_REPLICATES = 20  # which do not repay a table of people
# The rows of all the replicates in a batch: enough to share the overhead, and little memory.
_BATCH_ROWS = 1 << 15
_BATCHES_PER_TASK = 4  # enough to be worth sending to a worker

# A PIM that needs more steps than this, or has less information in some direction, is unusual.
_MOST_STEPS = 14
_LEAST_INFORMATION = 1e-5


@dataclass(frozen=True)
class Adjustment:
    """What the PIMs of all replicates share."""

    design: PairDesign
    link: Link
    prob: float | None
    # If the replicates stay near the sample: its coefficients, as (sides, 1, coefficients), and
    # their derivatives in the multiplicities, as (sides, clusters, coefficients).
    expansion: tuple[Array, Array] | None


@dataclass(frozen=True)
class Batches:
    """A sample made ready for replicates, which are fitted ``size`` at a time."""

    scores: Scores
    size: int
    adjustment: Adjustment | None = None

    @property
    def per_task(self) -> int:
        return self.size * _BATCHES_PER_TASK

    def lambdas(self, multiplicity: Array, separate: bool) -> Array:
        """(replicates, estimands, sides), from the arguments of ``BatchWeights``."""
        parts = (multiplicity[some] for some in chunks(len(multiplicity), self.size))
        with np.errstate(all="ignore"):  # an unusual replicate may have no pairs, or no wins
            lambdas = np.concatenate([self._solve(each, separate).lambdas for each in parts])
        return lambdas.reshape(len(multiplicity), len(ESTIMANDS), len(SIDES))

    def by_stratum(self, multiplicity: Array) -> Array:
        """By replicate: ``EstimatingEquation.with_weights``, with NaN in an unusual one."""
        tables = []
        for some in chunks(len(multiplicity), self.size):
            with np.errstate(all="ignore"):
                solution = self._solve(multiplicity[some], separate=False)
                tables.append(solution.equation.with_weights(*solution.sums))
            tables[-1][:, ~np.isfinite(solution.lambdas).all(axis=1)] = np.nan
        table = np.hstack(tables)
        return table.reshape(len(table), len(multiplicity), len(ESTIMANDS), -1).swapaxes(0, 1)

    def each(
        self, multiplicity: Array, separate: bool, keys: Sequence[int], alone: Callable[[int], T]
    ) -> list[Array | T]:
        """Each replicate's lambdas, or ``alone`` of its key where a batch cannot give them."""
        by_key = zip(keys, self.lambdas(multiplicity, separate), strict=True)
        return [lambdas if np.isfinite(lambdas).all() else alone(key) for key, lambdas in by_key]

    def net_with_influence(self, multiplicity: Array) -> tuple[Array, Array]:
        """For multiplicities of 0 and 1: ``lambda_1 - lambda_0`` as (replicates, estimands), and
        each cluster's term in its sandwich, as (clusters, replicates, estimands)."""
        with np.errstate(all="ignore"):
            if self.adjustment is None:  # which is linear in the scores, so only their net counts
                batch = BatchWeights(self.scores.sample, multiplicity, separate=False)
                solution = Solution(
                    batch, (self.scores.net_sums(batch.weights.T) * batch.weights.T).T
                )
                net, influence = solution.lambdas, solution.influence
            else:
                solution = self._solve(multiplicity, separate=False, with_influence=True)
                net, influence = -np.diff(solution.lambdas), -np.diff(solution.influence)
        shape = len(multiplicity), len(ESTIMANDS)
        return net.reshape(shape), influence.reshape(-1, *shape)

    def _solve(self, multiplicity: Array, separate: bool, with_influence: bool = False) -> Solution:
        batch = BatchWeights(self.scores.sample, multiplicity, separate)
        if self.adjustment is None:
            return Solution(batch, (self.scores.sums(batch.weights.T) * batch.weights.T).T)
        observed, fits = _fit_pims(
            self.adjustment, self.scores, batch, multiplicity, with_influence
        )
        solution = Solution(batch, observed, fits.predict(), self.adjustment.prob, fits)
        solution.lambdas[~fits.has_converged.repeat(len(ESTIMANDS))] = np.nan
        return solution


def _fit_pims(
    adjustment: Adjustment,
    scores: Scores,
    batch: BatchWeights,
    multiplicity: Array,
    with_influence: bool,
) -> tuple[Array, PIMFits]:
    """The observed margins by row, and the PIMs. One pass over the scores serves both."""
    design, weights = adjustment.design, batch.model_weights.T
    by_estimand = batch.weights.T.reshape(len(weights), len(ESTIMANDS), -1)
    columns = design.columns if with_influence else design.columns[:1]
    sums = scores.sums(np.concatenate([by_estimand, weights[:, None] * columns], axis=1))
    observed, responses = np.split(sums, [len(ESTIMANDS)], axis=2)
    design.pair_rows(design.by_arm(responses), weights)
    total = design.total(design.by_arm(responses[:, :, 0]))
    fits = PIMFits(design, adjustment.link, batch, total, responses if with_influence else None)
    if adjustment.expansion is None:
        start = fits.first_guess()
    else:
        theta, slopes = adjustment.expansion
        start = theta + (multiplicity - 1) @ slopes
    fits.solve(start, least_information=_LEAST_INFORMATION, max_evaluations=_MOST_STEPS)
    return (observed * by_estimand).reshape(len(SIDES), -1, weights.shape[1]).T, fits


def plan_batches(
    sample: Sample, working: WorkingModel | None, prob: float | None, n_replicates: int
) -> Batches | None:
    """None if each replicate had best be fitted alone.

    ``working`` was fitted to this sample, or else this sample has its people in both arms.

    1. Without covariates or attrition, a table of scores between cells serves any number of people.
    2. Otherwise only small samples gain from batches. Of the working models, only the PIM has
       them, and only where it need not visit the pairs.
    """
    if sample.multiplicity is not None:
        return None
    try:
        if working is None and not sample.attrition and _suits_cell_table(sample, n_replicates):
            return Batches(Scores.of_cells(sample), _BATCH_ROWS // len(sample.cells.counts) + 1)
        n_rows = len(sample.person)
        if working is None and n_rows <= _MOST_ROWS:
            return Batches(
                _person_scores(sample, n_replicates), max(_BATCH_ROWS // n_rows, _FEW_REPLICATES)
            )
        if isinstance(working, WorkingPIM) and n_rows <= _MOST_ADJUSTED_ROWS:
            size = min(_BATCH_ROWS // n_rows + 1, n_replicates)
            if (adjustment := _adjustment(sample, working, prob, size)) is not None:
                return Batches(_person_scores(sample, n_replicates), size, adjustment)
    except DataError:  # a custom score may fail on a pair that no replicate holds
        pass
    return None


def _suits_cell_table(sample: Sample, n_replicates: int) -> bool:
    """A column of the table costs at most a fraction of one replicate's sums."""
    blocks = cell_blocks(sample.cells)
    is_cheap = blocks.right.counts.max() <= 4 * n_replicates or len(sample.person) <= _MOST_ROWS
    return bool(is_cheap and blocks.n_pairs.sum() <= _LARGEST_CELL_TABLE)


def _person_scores(sample: Sample, n_replicates: int) -> Scores:
    pays = n_replicates > _FEW_REPLICATES and sample.seen_counts.prod() <= _LARGEST_PERSON_TABLE
    return Scores.of_people(sample) if pays else Scores(sample)


def _adjustment(
    sample: Sample, working: WorkingPIM, prob: float | None, size: int
) -> Adjustment | None:
    """None if a replicate's own fit might choose another link, or drop a column."""
    if working.link.pair_score is not None or isinstance(sample.comparison.contrast, Custom):
        return None
    fits, expansion, is_doubled = working.fits, None, sample is not working.sample
    design = PairDesign(sample, size, is_doubled) if is_doubled else fits.design
    if design.is_nearly_aliased:
        return None
    if not is_doubled and not fits.is_constant.any():
        expansion = fits.theta, np.concatenate(list(map(fits.cluster_influence, range(len(SIDES)))))
    return Adjustment(design, working.link, prob, expansion)

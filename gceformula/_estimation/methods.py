"""The nonparametric, model-robust and cross-fitted estimators, on one sample and one split.

Each is one function of the clusters' multiplicities. ``at`` evaluates it, ``influence`` is its
derivative, and ``deletions`` its value at each of the jackknife's replicates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from gceformula._errors import DataError
from gceformula._estimation.deletions import Deletions
from gceformula._estimation.equation import EstimatingEquation, Solution, pool_in_sets
from gceformula._estimation.options import WORKING_MODELS, Options
from gceformula._estimation.resampling.batches import Batches, plan_batches
from gceformula._parallel import in_batches, in_parallel
from gceformula._sample.draws import deal
from gceformula._sample.sample import Sample
from gceformula._sample.units import Replicate
from gceformula._typing import Array
from gceformula._working.learning.arms import cross_fit_arms
from gceformula._working.learning.crossfit import Learning, cross_fit
from gceformula._working.margins import Observed, Prediction, observe
from gceformula._working.parametric import WorkingModel

# A deletion's effect on estimated weights is taken to first order, which errs by about the unit's
# share of an arm or of the information on the weights' coefficients. Past these, it is refitted.
_LARGEST_SHARE = 0.04
_LARGEST_LEVERAGE = 0.15


class Estimate(Solution):
    """The solution on one sample, with the means to find it again on the sample's replicates.

    Lambdas are shaped (estimands, sides), so that they flatten to cp_1, cp_0, ip_1, ip_0.
    """

    def __init__(
        self,
        sample: Sample,
        options: Options,
        observed: Observed,
        prediction: Prediction | None = None,
        model: WorkingModel | None = None,
    ) -> None:
        super().__init__(sample, observed.across, prediction, options.prob, model)
        self.sample, self.options, self.levels = sample, options, observed.levels

    def at(self, replicate: Replicate) -> Array:
        """The lambdas of a replicate, with every model fitted again."""
        return self._fitted_to(replicate).lambdas

    def _fitted_to(self, replicate: Replicate) -> Estimate:
        return METHODS[self.options.method](self.sample.replicate(replicate), self.options)

    def batches(self, sample: Sample, n_replicates: int) -> Batches | None:
        """This estimator, ready for many replicates of a sample, if it can be and that pays."""
        return None

    @cached_property
    def shortcuts(self) -> Deletions:
        return Deletions(self.sample, self.equation)

    @property
    def has_estimated_weights(self) -> bool:
        return any(fit.is_estimated for _, fit in self.sample.attrition_fits)

    @cached_property
    def working_steps(self) -> dict[int, tuple[Array, Array]]:
        """By side and unit: one Newton step to its deletion, and whether that step is in doubt."""
        return {}

    def deletions(self) -> Array:
        """By unit: the lambdas of its replicate. Where the short way is in doubt, it refits."""
        return self._deleted_lambdas

    @cached_property
    def _deleted_lambdas(self) -> Array:
        refitted, by_stratum = self.refits
        with np.errstate(divide="ignore", invalid="ignore"):  # a deletion may leave no pairs
            lambdas = self.shortcuts.solve(self.observed, self.predicted)
            if self.has_estimated_weights:
                lambdas += self.sample.units.change(self.influence_through_weights)
            for side, (steps, _) in self.working_steps.items():
                slopes = self.shortcuts.solve(None, self.linearizations[side].gradient)
                lambdas[..., side] += np.einsum("iep,ip->ie", slopes, steps)
            if len(refitted):
                lambdas[refitted] = pool_in_sets(by_stratum)[0]
        if not np.isfinite(lambdas).all():
            raise DataError(
                "When one of the clusters is deleted, no stratum holds both arms, so the jackknife "
                "has no variance. Use fewer strata."
            )
        return lambdas

    def _doubtful(self) -> Array:
        """By unit: whether its deletion must be refitted."""
        doubtful = np.zeros(len(self.sample.units), dtype=bool)
        for _, unsure in self.working_steps.values():
            doubtful |= unsure
        return doubtful | (self.has_estimated_weights and _sway_weights(self.sample))

    @cached_property
    def refits(self) -> tuple[Array, Array]:
        """Those units, and for each of their replicates ``EstimatingEquation.with_weights``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            units = np.flatnonzero(self._doubtful()).tolist()
        if not units:
            refits = []
        elif (batches := self.batches(self.sample, len(units))) is None:
            refits = in_parallel(self.refit_strata, units, "jackknife")
        else:
            task = partial(self._refit_together, batches)
            refits = in_batches(task, units, batches.per_task, "jackknife")
        return np.array(units), np.array(refits)

    def _refit_together(self, batches: Batches, units: Sequence[int]) -> list[Array]:
        together = zip(units, batches.by_stratum(self.sample.units.deletions(units)), strict=True)
        return [own if np.isfinite(own).all() else self.refit_strata(u) for u, own in together]

    def refit_strata(self, unit: int) -> Array:
        fitted = self._fitted_to(self.sample.units.deletion(unit))
        return fitted.equation.with_weights(*fitted.sums)

    def refit(self, unit: int) -> Array:
        """The lambdas without a unit, by the long way."""
        return pool_in_sets(self.refit_strata(unit)[None])[0, 0]


def _sway_weights(sample: Sample) -> Array:
    """By unit: whether it has a large part in the models of attrition."""
    sway = np.zeros(len(sample.person))
    for rows, fit in sample.attrition_fits:
        share = (1 + fit.weight) / (1 + fit.weight).sum()
        sway[rows] = np.maximum(
            sway[rows], share / _LARGEST_SHARE + fit.leverage / _LARGEST_LEVERAGE
        )
    by_arm = sample.by_cluster(sway)[:, None] * np.column_stack(
        [sample.is_treated, ~sample.is_treated]
    )
    return sample.units.total(by_arm).max(axis=1) > 1


class Nonparametric(Estimate):
    """The weighted mean score of the pairs across arms."""

    def __init__(self, sample: Sample, options: Options) -> None:
        sample.check_pairs()
        super().__init__(sample, options, observe(sample)[0])

    def batches(self, sample: Sample, n_replicates: int) -> Batches | None:
        return plan_batches(sample, None, None, n_replicates)


class ModelRobust(Estimate):
    """Adjusted by a parametric working model, whose own uncertainty counts in the variance."""

    def __init__(self, sample: Sample, options: Options) -> None:
        sample.check_pairs()
        self.working: WorkingModel = WORKING_MODELS[options.working_model](
            sample, options.link, options.names
        )
        working = self.working
        super().__init__(sample, options, working.observed, working.predict(), working)

    def batches(self, sample: Sample, n_replicates: int) -> Batches | None:
        return plan_batches(sample, self.working, self.options.prob, n_replicates)

    @cached_property
    def working_steps(self) -> dict[int, tuple[Array, Array]]:
        return {side: self.working.deletion_steps(side) for side in self.linearizations}

    def refit_strata(self, unit: int) -> Array:
        """From the full fit's coefficients and, if they still serve, its sums of scores."""
        sample, deletion = self.sample, self.sample.units.deletion(unit)
        replicate = sample.replicate(deletion)
        replicate.check_pairs()
        shares = None
        if sample.units.are_clusters and not sample.attrition:
            # Only the unit's own arm has changed, and each pair holds one cluster of that arm. So
            # twice that arm's margins, reweighted, have the total of the replicate's own margins.
            own_arm = sample.is_treated == sample.is_treated[unit]
            shares = deletion.by_cluster(sample.n_clusters) * own_arm
            cluster = sample.cells.clusters.codes
            observed = (2 * shares[cluster, None, None] * self.observed)[cluster != unit]
        else:
            observed = replicate.cells.sum_rows(observe(replicate)[0].across)
        predicted = self.working.refit(replicate, shares).by_cell(replicate)
        equation = EstimatingEquation(replicate.cells, self.options.prob)
        return equation.with_weights(observed - predicted.across, predicted.all_pairs)


class CrossFitted(Estimate):
    """Adjusted by learners' out-of-fold predictions, which stay fixed in replicates."""

    def __init__(self, sample: Sample, options: Options) -> None:
        if options.folds is not None:
            self.fold = options.folds[sample.cluster]
        else:
            fewest = sample.fewest_in_an_arm()
            if fewest < options.n_folds:
                raise DataError(
                    f"An arm has {fewest} clusters, which is too few for {options.n_folds} folds "
                    "that each hold both arms. Use fewer folds (cross-fitting needs at least four "
                    "clusters in each arm), fewer subsamples, or method='mr'."
                )
            self.fold = deal(sample, options.n_folds, np.random.default_rng(options.seed))
        sample.check_pairs()
        observed = observe(sample)[0]
        learning = Learning(options.learner, options.strategy, options.max_pairs)
        if sample.is_ratio:
            self.learned = cross_fit_arms(sample, self.fold, options.learner, options.seed)
        else:
            self.learned = cross_fit(sample, observed, self.fold, learning, options.seed)
        super().__init__(sample, options, observed, self.learned.prediction)

    def at(self, replicate: Replicate) -> Array:
        """To first order, since only the predictions' sums are kept."""
        change = replicate.by_cluster(self.sample.n_clusters) - 1
        return self.lambdas + np.tensordot(change, self.influence, 1)

    def _doubtful(self) -> Array:
        return np.zeros(len(self.sample.units), dtype=bool)


METHODS: dict[str, Callable[[Sample, Options], Estimate]] = {
    "np": Nonparametric,
    "mr": ModelRobust,
    "dml": CrossFitted,
}

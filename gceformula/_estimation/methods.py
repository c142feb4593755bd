"""The nonparametric, model-robust and cross-fitted estimators, on one sample and one split."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gceformula._errors import DataError
from gceformula._estimation.equation import EstimatingEquation, total
from gceformula._estimation.options import WORKING_MODELS, Options
from gceformula._parallel import in_parallel, tracked
from gceformula._sample import SIDES, Sample
from gceformula._typing import Array
from gceformula._working.crossfit import Learning, cross_fit
from gceformula._working.margins import Margins, observed_margins
from gceformula._working.parametric import Linearization, WorkingModel


class Estimate:
    """Lambdas are shaped (estimands, sides), so that they flatten to cp_1, cp_0, ip_1, ip_0."""

    def __init__(
        self, sample: Sample, prob: float | None, observed: Array, levels: Array, fitted: Margins
    ) -> None:
        self.sample = sample
        self.equation = EstimatingEquation(sample, prob)
        self.observed, self.sums = observed, (observed - fitted.across, fitted.every)
        self.lambdas = self.equation.solve(*self.sums)
        self.levels = levels / total(sample.pair_weights[0])  # (sides, levels, estimands)

    @cached_property
    def influence(self) -> Array:
        return self.equation.influence(*self.sums)

    def without_each(self) -> Array:
        return self.equation.without_each(*self.sums)


class Nonparametric(Estimate):
    def __init__(self, sample: Sample, options: Options) -> None:
        sums = sample.across_arms(sample.weights)
        nothing = np.zeros((1, 1, 1))
        observed = observed_margins(sample, sums)
        super().__init__(sample, None, observed, sums.levels, Margins(nothing, nothing))


class ModelRobust(Estimate):
    def __init__(self, sample: Sample, options: Options) -> None:
        self.prob = options.prob
        self.working: WorkingModel = WORKING_MODELS[options.working_model](
            sample, options.link, options.names
        )
        working = self.working
        super().__init__(sample, self.prob, working.observed, working.levels, working.margins())

    @cached_property
    def _linear(self) -> dict[int, Linearization]:
        sides = tracked(range(len(SIDES)), len(SIDES), "covariance")
        found = {side: self.working.linearize(side) for side in sides}
        return {side: each for side, each in found.items() if each is not None}

    @cached_property
    def influence(self) -> Array:
        """The sandwich's terms, with the working model's score equations stacked in."""
        influence = self.equation.influence(*self.sums)
        for side, (gradient, coefficients) in self._linear.items():
            slope = self.equation.solve(-gradient.across, gradient.every)
            influence[..., side] += coefficients @ slope.T
        return influence

    def without_each(self) -> Array:
        lambdas = super().without_each()
        doubtful = np.zeros(len(lambdas), dtype=bool)
        for side, (gradient, _) in self._linear.items():
            steps, unsure = self.working.deletion_steps(side)
            slopes = self.equation.without_each(-gradient.across, gradient.every)
            lambdas[..., side] += np.einsum("iep,ip->ie", slopes, steps)
            doubtful |= unsure
        if doubtful.any():
            lambdas[doubtful] = in_parallel(
                self.refit_without, np.flatnonzero(doubtful).tolist(), "jackknife"
            )
        return lambdas

    def refit_without(self, cluster: int) -> Array:
        sample, fitted = self.working.refit_without(cluster)
        equation = EstimatingEquation(sample, self.prob)
        observed = total(self.observed) - self.observed[cluster]
        return observed / total(equation.d) + equation.solve(-fitted.across, fitted.every)


class CrossFitted(Estimate):
    def __init__(self, sample: Sample, options: Options) -> None:
        if options.folds is not None:
            self.fold = options.folds[sample.cluster]
        else:
            fewest = min(sample.arm_clusters)
            if fewest < options.n_folds:
                raise DataError(
                    f"An arm has {fewest} clusters, which is too few for {options.n_folds} folds "
                    "that each hold both arms. Use fewer folds (cross-fitting needs at least four "
                    "clusters in each arm), fewer subsamples, or method='mr'."
                )
            self.fold = sample.deal(options.n_folds, np.random.default_rng(options.seed))
        sums = sample.across_arms(sample.weights)
        learning = Learning(options.learner, options.strategy, options.max_pairs)
        self.learned = cross_fit(sample, sums, self.fold, learning, options.seed)
        observed = observed_margins(sample, sums)
        super().__init__(sample, options.prob, observed, sums.levels, self.learned.margins)


METHODS: dict[str, Callable[[Sample, Options], Estimate]] = {
    "np": Nonparametric,
    "mr": ModelRobust,
    "dml": CrossFitted,
}

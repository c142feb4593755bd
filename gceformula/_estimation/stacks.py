"""The jackknife of several small trials drawn from one pilot, as the strata of one sample.

A small fit is mostly overhead, which the trials then share. As in ``batches``, a trial that is at
all unusual is left to a fit of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gceformula._contrasts.objects import Custom, Diff
from gceformula._estimation.equation import CellEquation
from gceformula._estimation.methods import Estimate
from gceformula._estimation.options import Options
from gceformula._grouping import Grouping, batches
from gceformula._sample import Sample
from gceformula._typing import Array
from gceformula._weighting.strata import Strata
from gceformula._working.links import LINKS, Link
from gceformula._working.margins import observe
from gceformula._working.moment_equations import MOST_COEFFICIENTS
from gceformula._working.pim_design import PairDesign, opponent_weights, pair_responses
from gceformula._working.stacked_pim import StackedPIM

_ROWS = 4_000  # of all the trials in a stack
_FEWEST = 3  # trials, for a stack to pay


class Solved(Estimate):
    """An estimate with its deletions, which is all that a jackknife reads."""

    def __init__(self, sample: Sample, lambdas: Array, deletions: Array) -> None:
        self.sample, self.lambdas, self._known = sample, lambdas, deletions

    def deletions(self) -> Array:
        return self._known


@dataclass(frozen=True)
class Stacks:
    """A pilot with whitened covariates, and the settings of a model-robust fit."""

    pilot: Sample
    link: Link
    prob: float | None

    def groups(self, n_clusters: Sequence[int]) -> list[slice]:
        """Of trials with these sizes, those that fit in the processor's cache together."""
        return batches(np.array(n_clusters) * self.pilot.counts.mean(), _ROWS)

    def solve(self, trials: Sequence[Sample]) -> Sequence[Solved | None]:
        """A trial's ``cluster`` must give its clusters' positions in the pilot."""
        if len(trials) < _FEWEST or sum(len(trial.person) for trial in trials) > 2 * _ROWS:
            return [None] * len(trials)
        owner = np.repeat(np.arange(len(trials)), [trial.n_clusters for trial in trials])
        sample = _as_strata(self.pilot, owner, np.concatenate([each.cluster for each in trials]))
        with np.errstate(all="ignore"):
            lambdas, deletions = _Stack(sample, self.link, self.prob).jackknife()
        by_trial = (deletions[sample.cells.strata.codes == k] for k in range(len(trials)))
        return [
            Solved(trial, own, without) if np.isfinite(without).all() else None
            for trial, own, without in zip(trials, lambdas, by_trial, strict=True)
        ]


def plan_stacks(pilot: Sample, options: Options) -> Stacks | None:
    """None unless the design is simple, and the working model a PIM with a canonical link."""
    is_difference = isinstance(pilot.comparison.contrast, Diff)
    link = LINKS.get(options.link or ("identity" if is_difference else "logit"))
    if (
        (options.method, options.working_model, options.subsamples) != ("mr", "pim", 1)
        or link is None
        or link.pair_score is not None
        or (is_difference and not link.linear)
        or isinstance(pilot.comparison.contrast, Custom)
        or any((pilot.blocks, pilot.strata, pilot.attrition))
        or pilot.x.shape[1] >= MOST_COEFFICIENTS
    ):
        return None
    design = PairDesign(pilot, pilot.x.mean(axis=0))
    if design.is_nearly_aliased or len(design.kept) < pilot.x.shape[1]:
        return None
    return Stacks(replace(pilot, x=np.ascontiguousarray(design.basis[:, 1:])), link, options.prob)


def _as_strata(sample: Sample, trial: Array, clusters: Array) -> Sample:
    """These clusters, each in the stratum of its trial. ``trial`` must be in order."""
    is_control = clusters >= sample.n_treated
    order = np.argsort(is_control, kind="stable")
    taken = sample.take(clusters[order], int((~is_control).sum()))
    return replace(taken, strata=Strata(Grouping(taken.by_person(trial[order])), "equal"))


class _Stack:
    """What ``ModelRobust`` does for one trial. Lambdas are (..., estimands, sides)."""

    def __init__(self, sample: Sample, link: Link, prob: float | None) -> None:
        self.sample, self.link, self.prob = sample, link, prob
        self.equation, self.trial = CellEquation(sample.cells, prob), sample.cells.strata.codes
        center = np.zeros(sample.x.shape[1])
        observed, sums = observe(sample, opponent_weights(sample, center))
        self.observed = sample.by_cluster(observed.across)
        responses = [sample.by_cluster(each) for each in pair_responses(sample, sums, center)]
        self.responses = np.stack(responses, axis=1)
        self.model = StackedPIM(sample, link, self.equation.total(self.responses))

    def jackknife(self) -> tuple[Array, Array]:
        """Each trial's lambdas, and each cluster's deletion's. Those are NaN where a fit fails."""
        equation, sums = self.equation, self.model.sums
        residual = self.observed - self.sample.by_cluster(sums.across.T)
        every = sums.every[:, :, 0].T
        deletions = equation.without_each(residual, every)
        steps, doubtful = self.model.deletion_steps(self.responses)
        for side in range(steps.shape[1]):
            across_gradient, every_gradient = sums.gradient(side)
            slopes = equation.without_each(-across_gradient, every_gradient)
            deletions[..., side] += np.einsum("iep,ip->ie", slopes, steps[:, side])
        deletions[~self.model.is_fitted[self.trial]] = np.nan
        clusters = np.flatnonzero(doubtful & self.model.is_fitted[self.trial])
        people = self.sample.cells.strata.sum(self.sample.counts)[self.trial[clusters]]
        for some in batches(people, _ROWS):
            deletions[clusters[some]] = self._refits(clusters[some], steps[clusters[some]])
        return equation.by_stratum(residual, every), deletions

    def _refits(self, deleted: Array, steps: Array) -> Array:
        """Each deletion is a trial of another stack, whose observed totals are known."""
        trial = self.trial[deleted]
        is_kept = self.trial == trial[:, None]
        is_kept[np.arange(len(deleted)), deleted] = False
        sample = _as_strata(self.sample, *np.nonzero(is_kept))
        total = self.model.total[trial] - self.responses[deleted]
        model = StackedPIM(sample, self.link, total, self.model.theta[trial] + steps)
        observed = self.equation.total(self.observed)[trial] - self.observed[deleted]
        (across, every), equation = model.totals(), CellEquation(sample.cells, self.prob)
        lambdas = (observed - across) / equation.total_d + every / equation.total_m
        lambdas[~model.is_fitted] = np.nan
        return lambdas

"""A trial with the settings of a fit: it fits, and refits for the results' own analyses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Contrast
from gceformula._contrasts.sensitivity import MAX_SETTINGS, contrast_grid
from gceformula._errors import (
    DataError,
    GCEError,
    check_alpha,
    check_count,
    check_flag,
    held_warnings,
    listing,
    warn,
)
from gceformula._estimation.analysis import Analysis
from gceformula._estimation.covariance import COVARIANCES, is_random
from gceformula._estimation.options import Options
from gceformula._estimation.resampling.permutation import permutation_test
from gceformula._limits import limited_list
from gceformula._model.dominance import dominant_cluster
from gceformula._numerics.grouping import Grouping
from gceformula._parallel import as_seed, in_parallel, running
from gceformula._planning.icc import icc_table
from gceformula._results.effects.findings import basis_of, findings_from
from gceformula._results.effects.intervals import Basis, estimates_from, few_events, reasons
from gceformula._results.effects.measures import Kind
from gceformula._results.effects.recording import lambdas_of, make_record
from gceformula._results.effects.results import GCEResults, findings_of
from gceformula._results.effects.shifts import Shift, ShiftedFit, shift_grid
from gceformula._results.effects.strata import warn_if_first_period_is_a_baseline
from gceformula._results.statistics.estimates import Estimates
from gceformula._sample.arm_outcomes import arm_outcomes, binary_outcome
from gceformula._sample.sample import ESTIMANDS, Sample
from gceformula._trial.build import build_trial
from gceformula._trial.checks import warn_of_unreached_levels
from gceformula._trial.design.allowed import read_allowed
from gceformula._trial.options import as_horizon
from gceformula._trial.outcomes.values import check_units
from gceformula._trial.trial import Trial


class BriefFit(NamedTuple):
    """What a study reads from one run."""

    kind: Kind
    params: Estimates
    lambdas: Estimates
    reasons: list[str]  # why any parameter or standard error is infinite or missing


@dataclass(frozen=True)
class Fitter:
    """A trial with checked settings. Results keep theirs, to refit variations of the analysis."""

    trial: Trial
    formula: str
    options: Options
    cov_type: str
    use_t: bool | None
    interval: str = "wald"

    def fit(self, model: Any = None) -> GCEResults:
        """``model`` is None in a refit, which does not repeat the advice on the design."""
        with held_warnings() as notes:
            if model is not None:
                noun = "clusters" if self.trial.facts.cluster else "people"
                COVARIANCES[self.cov_type].advise(self.trial.sample, noun)
            analysis = self._analysis([self.cov_type])
            record = make_record(
                self.trial, self.formula, analysis, self.cov_type, self.use_t, self.interval
            )
            notes += few_events(basis_of(record))
            warn_if_first_period_is_a_baseline(record)
        findings = findings_from(record)
        notes += dominant_cluster(findings, self.trial.sample)
        record = replace(record, fit=replace(record.fit, notes=tuple(notes)))
        findings = replace(findings, record=record)
        for note in [*notes, *findings.reasons()]:
            warn(note)
        return GCEResults(findings, model, self)

    def fit_briefly(self, cov_types: Sequence[str]) -> list[BriefFit]:
        """One estimate under several covariances, without what only a person would look at."""
        analysis = self._analysis(cov_types)
        kind = self.trial.sample.comparison.contrast.kind
        fits, arms = [], arm_outcomes(self.trial.sample)
        for cov_type in cov_types:
            own = lambdas_of(self.trial, analysis, cov_type, self.use_t)
            bases = [Basis(kind, own, arms, self.options.method, self.interval)]
            params, lambdas = estimates_from(bases)
            fits.append(BriefFit(kind, params, lambdas, reasons(bases, params, lambdas)))
        for reason in fits[0].reasons:
            warn(reason)
        return fits

    def _analysis(self, cov_types: Sequence[str]) -> Analysis:
        if self.interval == "score" and binary_outcome(self.trial.sample) is None:
            raise GCEError(
                "interval='score' needs one outcome that is 0 or 1 for everyone analysed, with no "
                f"threshold, and {self.trial.sample.comparison.contrast} is not that. Write the "
                "event as a condition, as in diff(falls > 0), or leave interval= out."
            )
        will_draw = any(map(is_random, cov_types))
        return Analysis(self.trial.sample, self.options, will_draw, check=True)

    def on(self, sample: Sample) -> Fitter:
        """The same analysis of a variation of the trial's sample."""
        return replace(self, trial=replace(self.trial, sample=sample, sets={}))

    def at_horizon(self, horizon: Any) -> Fitter:
        """The analysis that the caller would get by giving this horizon to ``gce``."""
        recipe = self.trial.recipe
        try:
            trial = build_trial(replace(recipe, horizon=as_horizon(horizon, recipe.spec)))
        except DataError as error:
            raise DataError(
                f"At the horizon {horizon}: {error} To see the effect over time, leave out any "
                "outcome that belongs to one time, and any horizon past the follow-up."
            ) from error
        options = replace(self.options, names=tuple(trial.covariates.names))
        if options.folds is not None and not trial.labels.equals(self.trial.labels):
            by_label = dict(zip(self.trial.labels, options.folds, strict=True))
            options = replace(options, folds=trial.cluster_groups(by_label, "folds"))
        return replace(self, trial=trial, options=options)

    def icc(self, alpha: float) -> pd.DataFrame:
        if self.trial.facts.is_partially_nested:
            warn(
                "Only one arm has groups, and icc() mixes them with the other arm's single people. "
                "It is not the correlation within the groups, so do not plan a trial on it."
            )
        return icc_table(self.trial, alpha)

    def contrast_icc(self) -> float | None:
        """The first estimate of ``icc``, or None if there is none."""
        try:
            with held_warnings():
                estimate = icc_table(self.trial, 0.05, each_outcome=False)["estimate"].iloc[0]
        except DataError:
            return None
        return None if np.isnan(estimate) else float(estimate)

    def permutation_test(
        self,
        n_permutations: int,
        blocks: Any,
        random_state: Any,
        n_jobs: int | None,
        progress: bool | None,
        refit: bool,
        assignments: Any,
    ) -> pd.DataFrame:
        check_flag("refit", refit)
        n_permutations = check_count("n_permutations", n_permutations, 1)
        if self.trial.facts.is_partially_nested:
            warn(
                "The test exchanges whole groups with single people. If people were randomized "
                "singly and then put in groups, it is not exact. Use the p-values of "
                "fit(cov_type='welch') instead."
            )
        sample = self.trial.sample
        self._check_schedules()
        if blocks is not None and assignments is not None:
            raise GCEError(
                "Give blocks= or assignments=, not both. The allocations that were allowed already "
                "keep to any blocks of the randomization."
            )
        allowed = None if assignments is None else read_allowed(assignments, self.trial)
        block = sample.whole_blocks.take(Grouping(sample.cluster).pick(sample.wholes.codes))
        if blocks is not None:
            own, block = block, Grouping(self.trial.cluster_groups(blocks, "blocks"))
            if block.crossed(own).size > block.size:
                # These assignments can leave one of the formula's blocks without an arm.
                sample = replace(sample, blocks=None)
        with running(n_jobs, progress):
            seed = as_seed(random_state)
            test = permutation_test(
                sample, self.options, block.codes, n_permutations, seed, refit, allowed
            )
        return pd.DataFrame(test._asdict(), index=pd.Index(ESTIMANDS, name="estimand"))

    def _check_schedules(self) -> None:
        """Clusters can exchange schedules only if each is known in every compared period."""
        periods, facts = self.trial.sample.periods, self.trial.facts.period
        if periods is None or facts is None:
            return
        if facts.by_exposure and facts.changes_arm:
            raise GCEError(
                "This fit holds only the cluster-periods at one exposure, and another assignment "
                "would choose others. Run the test on the fit of the whole trial, whose null "
                "hypothesis is the same: no effect at any exposure."
            )
        if self.trial.facts.other_arms and facts.changes_arm:
            raise GCEError(
                "This comparison leaves out the periods that clusters spent in another arm, and "
                "another assignment would leave out others, so the permutation test has no exact "
                "form. Use the p-value in the summary."
            )
        has_gap = periods.schedules.min(axis=1)[periods.sequence] < 0
        if has_gap.any():
            clusters = self.trial.labels[np.unique(self.trial.sample.cluster[has_gap])]
            raise DataError(
                "The permutation test exchanges whole schedules, but the arm of the clusters "
                f"{listing(clusters)} is not known in every compared period, and could have been "
                "either. If a cluster only lacks data there, add a row with its arm and missing "
                "outcomes. If those are transition periods, which rows are left out depends on the "
                "schedule, so the test has no exact form: use the p-value in the summary."
            )

    def sensitivity(
        self,
        thresholds: Any,
        weights: Any,
        orders: Any,
        alpha: float,
        n_jobs: int | None,
        progress: bool | None,
        horizons: Any,
        shifts: Any,
    ) -> pd.DataFrame:
        check_alpha(alpha)
        contrast = self.trial.sample.comparison.contrast
        grid: list[tuple[dict[str, Any], Contrast]] = [({}, contrast)]
        if horizons is None or any(each is not None for each in (thresholds, weights, orders)):
            grid = contrast_grid(contrast, thresholds, weights, orders)
        if horizons is None:
            jobs = [(settings, self, each) for settings, each in grid]
        else:
            horizons = _as_horizons(horizons, len(grid))
            with held_warnings() as notes:
                fitters = [(each, self.at_horizon(each)) for each in horizons]
            for note in notes:
                if not any(note.endswith(known) for known in self.trial.facts.notes):
                    warn(note)
            jobs = [({"horizon": h, **s}, fitter, c) for h, fitter in fitters for s, c in grid]
        shifts = None if shifts is None else shift_grid(shifts, len(jobs))
        with running(n_jobs, progress):
            tables = in_parallel(partial(_effects_of, alpha, shifts), jobs, "settings")
        rows = [
            {**settings, **row}
            for (settings, _, _), table in zip(jobs, tables, strict=True)
            for row in table.to_dict("records")
        ]
        return pd.DataFrame(rows)


def _as_horizons(given: Any, n_others: int) -> list[Any]:
    """Each horizon is crossed with ``n_others`` settings of the contrast."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    horizons = limited_list("horizons", given, MAX_SETTINGS // n_others) if is_list else []
    if not horizons:
        raise GCEError(f"horizons must be a list of times, such as [6, 12, 24], not {given!r}.")
    return horizons


def _effects_of(
    alpha: float, shifts: list[Shift] | None, job: tuple[dict[str, Any], Fitter, Contrast]
) -> pd.DataFrame:
    _, fitter, contrast = job
    check_units(contrast, fitter.trial.outcomes)
    warn_of_unreached_levels(contrast)
    sample = fitter.trial.sample
    comparison = Comparison(contrast, sample.comparison.outcomes, sample.comparison.events)
    findings = findings_of(fitter.on(replace(sample, comparison=comparison)).fit())
    if shifts is not None:
        return ShiftedFit(findings.fits()).table(shifts, alpha)
    table = findings.effects(alpha).reset_index()
    table.insert(0, "contrast", str(contrast))
    return table

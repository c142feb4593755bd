"""A trial with the settings of a fit: it fits, and refits for the results' own analyses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.grid import contrast_grid
from gceformula._contrasts.objects import Contrast
from gceformula._errors import check_alpha, check_count, held_warnings, warn
from gceformula._estimation.analysis import Analysis
from gceformula._estimation.options import Options
from gceformula._estimation.permutation import permutation_test
from gceformula._parallel import as_seed, in_parallel, running
from gceformula._results.findings import findings_from
from gceformula._results.recording import make_records
from gceformula._results.results import GCEResults, findings_of
from gceformula._sample import ESTIMANDS, Sample
from gceformula._trial.checks import warn_of_unreached_levels
from gceformula._trial.outcomes import check_units
from gceformula._trial.trial import Trial


@dataclass(frozen=True)
class Fitter:
    """A trial with checked settings. Results keep theirs, to refit variations of the analysis."""

    trial: Trial
    formula: str
    options: Options
    cov_type: str
    use_t: bool | None

    def fit(self, model: Any = None) -> GCEResults:
        return self.fit_each([self.cov_type], model)[0]

    def fit_each(self, cov_types: Sequence[str], model: Any = None) -> list[GCEResults]:
        """Results under several covariances, from one estimate."""
        with held_warnings() as notes:
            analysis = Analysis(
                self.trial.sample, self.options, "bootstrap" in cov_types, check=True
            )
            records = make_records(self.trial, self.formula, analysis, cov_types, self.use_t)
        fitted = []
        for record in records:
            noted = replace(record, fit=replace(record.fit, notes=tuple(notes)))
            fitted.append(
                GCEResults(findings_from(noted), model, replace(self, cov_type=record.fit.cov_type))
            )
        for note in [*notes, *findings_of(fitted[0]).reasons()]:
            warn(note)
        return fitted

    def on(self, sample: Sample) -> Fitter:
        """The same analysis of a variation of the trial's sample."""
        sample = replace(sample, cluster=np.arange(sample.n_clusters))
        return replace(self, trial=replace(self.trial, sample=sample))

    def permutation_test(
        self,
        n_permutations: int,
        blocks: Any,
        random_state: Any,
        n_jobs: int | None,
        progress: bool | None,
    ) -> pd.DataFrame:
        check_count("n_permutations", n_permutations, 1)
        sample = self.trial.sample
        block = np.zeros(sample.n_clusters, dtype=int)
        if blocks is not None:
            block = self.trial.cluster_groups(blocks, "blocks")
        with running(n_jobs, progress):
            found = permutation_test(
                sample, self.options, block, n_permutations, as_seed(random_state)
            )
        return pd.DataFrame(found._asdict(), index=pd.Index(ESTIMANDS, name="estimand"))

    def sensitivity(
        self,
        thresholds: Any,
        weights: Any,
        orders: Any,
        alpha: float,
        n_jobs: int | None,
        progress: bool | None,
    ) -> pd.DataFrame:
        check_alpha(alpha)
        grid = contrast_grid(self.trial.sample.comparison.contrast, thresholds, weights, orders)
        with running(n_jobs, progress):
            tables = in_parallel(self._effects_of, [(each, alpha) for _, each in grid], "settings")
        rows = [
            {**settings, "contrast": str(contrast), **row}
            for (settings, contrast), table in zip(grid, tables, strict=True)
            for row in table.reset_index().to_dict("records")
        ]
        return pd.DataFrame(rows)

    def _effects_of(self, job: tuple[Contrast, float]) -> pd.DataFrame:
        contrast, alpha = job
        check_units(contrast, self.trial.outcomes)
        warn_of_unreached_levels(contrast)
        sample = self.trial.sample
        comparison = Comparison(contrast, sample.comparison.outcomes)
        return findings_of(self.on(replace(sample, comparison=comparison)).fit()).effects(alpha)

"""Power by simulation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from gceformula._errors import (
    DataError,
    GCEError,
    check_alpha,
    check_choice,
    check_count,
    held_warnings,
)
from gceformula._formula.namespace import caller_namespace
from gceformula._formula.parser import parse
from gceformula._limits import (
    MAX_RUNS,
    MAX_RUNS_IN_ALL,
    MAX_SIMULATED_PEOPLE,
    check_trial_size,
    limited_list,
)
from gceformula._model.fitter import BriefFit, Fitter
from gceformula._model.model import GCE, fitter_for
from gceformula._parallel import as_seed, child_seeds, in_parallel, running
from gceformula._results.effects.hypotheses import Alternative, checked_null, one_measure_test
from gceformula._results.effects.measures import MEASURES, Kind
from gceformula._sample.draws import canonical, trial_like
from gceformula._sample.sample import ESTIMANDS
from gceformula._tools.generators import Drawn, Generated, check_trials, drawn
from gceformula._tools.runs import MODEL_OPTIONS, portable, report_failures, split_options


def power(
    source: Any,
    formula: str,
    n_clusters: int | Iterable[int],
    n_runs: int = 500,
    *,
    measure: str | None = None,
    alpha: float = 0.05,
    random_state: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    eval_env: Any = 0,
    null: float | None = None,
    alternative: Alternative = "two-sided",
    **options: Any,
) -> pd.DataFrame:
    """The power of a test, over numbers of clusters. The default is two-sided, of no effect.

    Parameters
    ----------
    source : callable or DataFrame
        ``generator(n_clusters, seed)``, which returns one trial's data, or a pilot trial. A
        pilot's clusters are drawn with replacement within its arms, in the pilot's ratio. That
        takes the pilot's estimate as the true effect. With ``period()``, a cluster is drawn with
        all its periods, and if clusters change arm they are drawn from the whole pilot.
    formula : str
        The analysis.
    n_clusters : int or list of int
        The total numbers of clusters to try. A generator is passed each as it stands.
    n_runs : int
        The number of trials at each.
    measure : str, optional
        The measure to test. For wins the default is ``"win_ratio"``.
    alpha : float
        The level of the test. A one-sided test puts all of it in one tail.
    null, alternative
        As for :meth:`GCEResults.test`. For non-inferiority on the win ratio, give the margin and
        the side, as in ``null=0.8, alternative="larger", alpha=0.025``.
    random_state, n_jobs, progress
        As for :meth:`GCE.fit`.
    eval_env, **options
        Arguments of :func:`gce` or of :meth:`GCE.fit`, such as ``method="np"``.

    Returns
    -------
    DataFrame
        A row for each ``n_clusters`` and ``estimand``, with ``power``, its ``mc_error``,
        ``n_runs`` and ``n_failed``. A run that gives no p-value counts as not rejecting.
        A test other than the default also has the columns ``null`` and ``alternative``.

    See Also
    --------
    sample_size : Calculates the sample size without simulation.
    simulate : Measures bias and coverage.
    plot_power : Draws the table that this returns.

    Examples
    --------
    >>> import gceformula as gf
    >>> pilot = gf.datasets.load_pain_trial()
    >>> table = gf.power(pilot, "pain ~ 1 | cluster(pcp) + treat(arm)", [20, 40], n_runs=20)
    >>> list(table.columns)
    ['n_clusters', 'estimand', 'measure', 'power', 'mc_error', 'n_runs', 'n_failed']
    """
    check_alpha(alpha)
    namespace = portable(caller_namespace(eval_env, 1), formula, *map(options.get, MODEL_OPTIONS))
    kind = parse(formula, namespace).contrast.kind
    measures = MEASURES[kind]
    measure = next(iter(measures)) if measure is None else measure
    check_choice("measure", measure, measures)
    check_choice("alternative", alternative, get_args(Alternative))
    test = _Test(kind, measure, checked_null(measure, measures[measure], null), alternative)
    is_default = null is None and alternative == "two-sided"
    given = n_clusters if isinstance(n_clusters, Iterable) else [n_clusters]
    n_runs = check_count("n_runs", n_runs, 2, MAX_RUNS)
    listed = limited_list(f"With n_runs={n_runs:,}, n_clusters", given, MAX_RUNS_IN_ALL // n_runs)
    sizes = [check_count("n_clusters", size, 4, MAX_SIMULATED_PEOPLE) for size in listed]
    if not sizes:
        raise GCEError("n_clusters is empty. Give the numbers of clusters to try.")
    model_options, fit_options = split_options(options)
    generated = None
    if callable(source):
        generated = Generated(source, formula, namespace, model_options)
        generated.check_signature(sizes[0])
        task = partial(_generated, generated, fit_options, test)
    else:
        pilot = GCE.from_formula(formula, source, eval_env=namespace, **model_options)
        if fit_options.get("method") == "dml":
            raise GCEError(
                "A resampled pilot repeats clusters, so a learner would train on copies of its "
                "test clusters and overstate the power. Use method='mr', or a generator."
            )
        fitter = fitter_for(pilot, **fit_options)
        sample = fitter.trial.sample
        check_trial_size(max(sizes), len(sample.person) / sample.wholes.size)
        fitter = fitter.on(canonical(sample))
        task = partial(_resampled, fitter, test)

    seeds = child_seeds(as_seed(random_state), n_runs)
    jobs = [(size, seed) for size in sizes for seed in seeds]
    with running(n_jobs, progress):
        runs = in_parallel(task, jobs, "runs")
    pvalues = np.array([run.pvalues for run in runs]).reshape(len(sizes), n_runs, len(ESTIMANDS))
    rate = (pvalues <= alpha).mean(axis=1).ravel()
    table = pd.DataFrame(
        {
            "n_clusters": np.repeat(sizes, len(ESTIMANDS)),
            "estimand": ESTIMANDS * len(sizes),
            "measure": measure,
            **({} if is_default else {"null": test.null, "alternative": alternative}),
            "power": rate,
            "mc_error": np.sqrt(rate * (1 - rate) / n_runs),
            "n_runs": n_runs,
            "n_failed": np.isnan(pvalues).sum(axis=1).ravel(),
        }
    )
    failures = Counter(run.failure for run in runs if run.failure)
    warned = Counter(message for run in runs for message in run.warnings)
    if generated is not None:
        for number, size in enumerate(sizes):
            own = runs[number * n_runs : (number + 1) * n_runs]
            check_trials(generated, size, [run.trial for run in own if run.trial is not None])
    report_failures(table, failures, warned, not np.isnan(pvalues).all())
    return table


class _Test(NamedTuple):
    """The test that each simulated trial is put to."""

    kind: Kind
    measure: str
    null: float
    alternative: Alternative


@dataclass(frozen=True)
class _Run:
    """What one simulated trial gave."""

    pvalues: list[float]  # by estimand
    warnings: list[str]
    failure: str = ""  # why a p-value is missing
    trial: Drawn | None = None  # if a generator made it, and it gave p-values


def _generated(
    source: Generated, options: dict[str, Any], test: _Test, job: tuple[int, int]
) -> _Run:
    n_clusters, seed = job

    def fit() -> tuple[BriefFit, Drawn]:
        model = source.model(source.draw(n_clusters, seed))
        fitter = fitter_for(model, random_state=seed, **options)
        return fitter.fit_briefly([fitter.cov_type])[0], drawn(model, seed)

    return _run(fit, test)


def _resampled(pilot: Fitter, test: _Test, job: tuple[int, int]) -> _Run:
    n_clusters, seed = job
    trial = trial_like(pilot.trial.sample, n_clusters, np.random.default_rng(seed))
    fitter = replace(pilot.on(trial), options=replace(pilot.options, seed=seed))
    return _run(lambda: (fitter.fit_briefly([fitter.cov_type])[0], None), test)


def _run(fitted: Callable[[], tuple[BriefFit, Drawn | None]], test: _Test) -> _Run:
    with held_warnings() as warned:
        try:
            fit, trial = fitted()
        except (DataError, np.linalg.LinAlgError) as error:
            return _Run([np.nan] * len(ESTIMANDS), warned, str(error))
    measure = MEASURES[test.kind][test.measure]
    pvalues = one_measure_test(fit.params, measure, test.null, test.alternative)[1].tolist()
    if not np.isnan(pvalues).any():
        return _Run(pvalues, warned, trial=trial)
    reasons = list(fit.reasons)
    by_name = dict(zip(fit.params.names, fit.params.pvalues().tolist(), strict=True))
    odds = [pvalue for name, pvalue in by_name.items() if "log_win_odds" in name]
    if test.measure == "win_ratio" and not np.isnan(odds).any():
        reasons.append("measure='win_odds' counts ties, and can be estimated here.")
    return _Run(pvalues, warned, " ".join(reasons))

"""Bias, standard errors and coverage by simulation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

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
from gceformula._estimation.covariance import COVARIANCES
from gceformula._formula.namespace import caller_namespace
from gceformula._formula.parser import parse
from gceformula._model.model import fitter_for
from gceformula._parallel import as_seed, child_seeds, in_parallel, running
from gceformula._results.effects import COLUMNS, KEYS, ordered_index
from gceformula._results.scales import LAMBDAS, MEASURES, kind_of, param_names, to_params
from gceformula._sample import ESTIMANDS
from gceformula._tools.comparator import GlobalWinProbability
from gceformula._tools.runs import Generated, portable, report_failures, split_options
from gceformula._typing import Array


def simulate(
    generator: Callable[..., Any],
    formula: str,
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = ("np", "mr"),
    n_runs: int = 500,
    *,
    n_clusters: int | None = None,
    truth: Mapping[str, float] | None = None,
    cov_types: str | Sequence[str] = "jackknife",
    alpha: float = 0.05,
    random_state: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    eval_env: Any = 0,
    **options: Any,
) -> pd.DataFrame:
    """Fit many simulated trials, and measure how each method behaves.

    Parameters
    ----------
    generator : callable
        ``generator(n_clusters, seed)`` returns one trial's data. Without ``n_clusters`` it is
        called as ``generator(seed)``.
    formula : str
        The analysis.
    methods : list or dict
        Any of ``"np"``, ``"mr"``, ``"dml"`` and ``"sjz"`` (:func:`global_win_probability`). A
        dict maps your own labels to arguments of ``fit``, as in
        ``{"probit": {"method": "mr", "link": "probit"}}``. All methods see the same trials.
    n_runs : int
        The number of trials.
    n_clusters : int, optional
        Passed to the generator.
    truth : dict, optional
        The true ``lambdas`` or ``params``, by name. If ``cp_0`` or ``ip_0`` is left out, there
        are taken to be no ties. Bias and coverage need the truth.
    cov_types : str or list of str
        The covariances to compute for each fit.
    alpha : float
        The intervals have level ``1 - alpha``.
    random_state, n_jobs, progress
        As for :meth:`GCE.fit`.
    eval_env, **options
        Arguments of :func:`gce` or of :meth:`GCE.fit` for every method.

    Returns
    -------
    DataFrame
        Indexed by ``method``, ``cov_type``, ``estimand`` and ``measure``. It holds ``truth``,
        ``mean``, ``bias``, ``empirical_se``, ``average_se``, ``coverage`` and ``rejection``, and
        their Monte Carlo errors in columns that end in ``_mc_error``. ``n_runs`` counts the
        runs behind a row, and ``n_failed`` those that gave an error or no finite interval.
        ``attrs["failures"]`` and ``attrs["warnings"]`` count the messages.

    Examples
    --------
    >>> import gceformula as gf
    >>> table = gf.simulate(
    ...     gf.datasets.simulate_chen_li,
    ...     "win(y1, y2) ~ c1 + x1 | cluster(cluster) + treat(arm)",
    ...     n_runs=10,
    ...     n_clusters=40,
    ...     truth={"cp_1": 0.6043, "ip_1": 0.6348},
    ... )
    >>> int(table.loc[("mr", "jackknife", "ip", "win_probability"), "n_runs"])
    10
    """
    check_alpha(alpha)
    if not callable(generator):
        raise GCEError("simulate() takes a function that makes a trial. power() takes a pilot.")
    if n_clusters is not None:
        check_count("n_clusters", n_clusters, 1)
    namespace = portable(caller_namespace(eval_env, 1), formula, options.get("subset"))
    kind = kind_of(parse(formula, namespace).contrast)
    true_values = _true_measures(kind, {} if truth is None else truth)
    cov_types = [cov_types] if isinstance(cov_types, str) else list(cov_types)
    if not isinstance(methods, Mapping):
        methods = {
            name: {"method": name} for name in ([methods] if isinstance(methods, str) else methods)
        }
    plans = {}
    for label, own in methods.items():
        model_options, fit_options = split_options({**options, **own})
        wanted = [fit_options.pop("cov_type")] if "cov_type" in fit_options else cov_types
        for cov_type in wanted:
            check_choice("cov_type", cov_type, COVARIANCES)
        plans[label] = Generated(generator, formula, namespace, model_options), fit_options, wanted
    if not plans or not cov_types:
        raise GCEError("simulate() needs at least one method and one covariance.")

    seeds = child_seeds(as_seed(random_state), check_count("n_runs", n_runs, 2))
    with running(n_jobs, progress):
        runs = in_parallel(partial(_run, plans, n_clusters, alpha), seeds, "runs")
    rows = {}
    for label, (_, fit_options, wanted) in plans.items():
        is_comparator = fit_options.get("method") == "sjz"
        for cov_type in ["mixed_model"] if is_comparator else wanted:
            for estimand in ESTIMANDS:
                for measure in ["win_probability"] if is_comparator else MEASURES[kind]:
                    key = label, cov_type, estimand, measure
                    found = np.array([run[0].get(key, [np.nan] * len(COLUMNS)) for run in runs])
                    rows[key] = _performance(found, true_values[estimand, measure], alpha)
    table = pd.DataFrame(list(rows.values()), ordered_index(rows, ["method", "cov_type", *KEYS]))
    failures = Counter(message for run in runs for message in run[1])
    warned = Counter(message for run in runs for message in run[2])
    report_failures(table, failures, warned, any(run[0] for run in runs))
    return table


def _run(
    plans: Mapping[str, tuple[Generated, dict[str, Any], list[str]]],
    n_clusters: int | None,
    alpha: float,
    seed: int,
) -> tuple[dict[tuple[str, ...], Array], list[str], list[str]]:
    data = next(iter(plans.values()))[0].draw(n_clusters, seed)
    figures: dict[tuple[str, ...], Array] = {}
    failures = []
    with held_warnings() as warned:
        for label, (source, options, cov_types) in plans.items():
            try:
                model = source.model(data)
                if options.get("method") == "sjz":
                    row = GlobalWinProbability(model).effects(alpha).to_numpy()[0]
                    figures |= {
                        (label, "mixed_model", e, "win_probability"): row for e in ESTIMANDS
                    }
                    continue
                fitter = fitter_for(model, **{"random_state": seed, **options})
                for fit in fitter.fit_each(cov_types):
                    effects = fit.effects(alpha)
                    for key, row in zip(effects.index, effects.to_numpy(), strict=True):
                        figures[(label, fit.cov_type, *key)] = row
                if not np.isfinite(effects.to_numpy()).all():
                    failures.append(f"{label}, for some measures: {' '.join(fit._reasons())}")
            except (DataError, np.linalg.LinAlgError) as error:
                failures.append(f"{label}: {error}")
    return figures, failures, warned


def _true_measures(kind: str, given: Any) -> dict[tuple[str, str], float]:
    names = param_names(kind)
    truth = dict(given) if hasattr(given, "keys") else {"": given}
    if not (set(truth) <= set(LAMBDAS) or set(truth) <= set(names)):
        raise GCEError(f"truth takes the lambdas {LAMBDAS} or the params {names}, by name.")
    for estimand in ESTIMANDS:
        if f"{estimand}_1" in truth and kind != "custom":
            truth.setdefault(f"{estimand}_0", (kind == "win") - truth[f"{estimand}_1"])
    if set(truth) <= set(LAMBDAS):
        lambdas = np.array([truth.get(name, np.nan) for name in LAMBDAS])
        own = [
            to_params(kind, np.tile(pair, 2))[0][: len(names) // 2]
            for pair in lambdas.reshape(2, 2)
        ]
        truth = dict(zip(names, np.concatenate(own), strict=True))
    return {
        (estimand, name): float(
            measure.natural(np.array(truth.get(f"{estimand}_{measure.param}", np.nan)))
        )
        for estimand in ESTIMANDS
        for name, measure in MEASURES[kind].items()
    }


def _performance(runs: Array, truth: float, alpha: float) -> dict[str, float]:
    usable = pd.DataFrame(runs[np.isfinite(runs).all(axis=1)], columns=COLUMNS)
    n, deviation = len(usable), usable["estimate"].std()
    root = np.sqrt(n) if n else np.nan
    covered = (usable["ci_lower"] <= truth) & (truth <= usable["ci_upper"])
    coverage = covered.mean() if np.isfinite(truth) else np.nan
    rejection = (usable["pvalue"] <= alpha).mean()
    return {
        "truth": truth,
        "mean": usable["estimate"].mean(),
        "bias": usable["estimate"].mean() - truth,
        "bias_mc_error": deviation / root,
        "empirical_se": deviation,
        "empirical_se_mc_error": deviation / np.sqrt(2 * max(n - 1, 1)),
        "average_se": usable["std_err"].mean(),
        "average_se_mc_error": usable["std_err"].std() / root,
        "coverage": coverage,
        "coverage_mc_error": np.sqrt(coverage * (1 - coverage)) / root,
        "rejection": rejection,
        "rejection_mc_error": np.sqrt(rejection * (1 - rejection)) / root,
        "n_runs": n,
        "n_failed": len(runs) - n,
    }

"""Reduce an analysis to plain numbers and labels, which is all that results hold and save.

A change to these keys is a change to the saved format. It needs a new ``FORMAT_VERSION``, a
migration in ``storage.read``, and a file of the old format in ``tests/data``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gceformula._contrasts.objects import Composite, Contrast, Custom, Diff, levels, shares_of
from gceformula._contrasts.prose import describe
from gceformula._estimation.analysis import Analysis
from gceformula._estimation.covariance import COVARIANCES
from gceformula._estimation.methods import CrossFitted, ModelRobust
from gceformula._results.scales import without_rounding
from gceformula._trial.trial import Trial
from gceformula._working.superlearner import CANDIDATES


def kind_of(contrast: Contrast) -> str:
    return {Diff: "diff", Custom: "custom"}.get(type(contrast), "win")


def make_record(
    trial: Trial, formula: str, analysis: Analysis, cov_type: str, use_t: bool | None
) -> dict[str, Any]:
    options, contrast = analysis.options, analysis.flat[0].sample.comparison.contrast
    kind = kind_of(contrast)
    lambdas, cov = without_rounding(kind, analysis.lambdas, analysis.covariance(cov_type))
    robust = [each for each in analysis.flat if isinstance(each, ModelRobust)]
    crossed = [each for each in analysis.flat if isinstance(each, CrossFitted)]
    fold = None
    if crossed:
        fold = np.zeros(analysis.n_clusters)
        for estimate in crossed[:: options.n_repeats]:
            fold[estimate.sample.cluster] = estimate.fold
    is_average = isinstance(contrast, Composite) and contrast.rule == "average"
    return {
        "kind": kind,
        "lambdas": lambdas,
        "cov": cov,
        "trial": {
            **trial.facts,
            "formula": formula,
            "contrast": str(contrast),
            "contrast_lines": describe(contrast),
            "exog_names": list(trial.covariates.names),
        },
        "fit": {
            "method": options.method,
            "cov_type": cov_type,
            "df": analysis.degrees_of_freedom(cov_type),
            "use_t": COVARIANCES[cov_type].use_t if use_t is None else bool(use_t),
            "seed": options.seed,
            "subsamples": options.subsamples,
            "n_bootstrap": options.n_bootstrap,
            "working_model": options.working_model,
            "link": robust[0].working.link_name if robust else None,
            "strategy": options.strategy,
            "n_folds": None if fold is None else len(np.unique(fold)),
            "n_repeats": options.n_repeats,
            "max_pairs": options.max_pairs,
            "learner": _learner_name(options.learner),
            "notes": [],
        },
        "levels": {
            "names": [str(level) for level in levels(contrast)],
            "shares": np.mean([each.levels for each in analysis.flat], axis=0),
            "weights": np.array(shares_of(contrast)) if is_average else None,  # type: ignore[arg-type]
        },
        "clusters": {
            "labels": trial.labels,
            "sizes": trial.sample.sizes,
            "influence": analysis.influence(),
            "fold": fold,
        },
        "working_models": _working_models(robust, trial.covariates.terms),
        "learned": _learned(crossed, options.learner is None) if crossed else None,
    }


def _learner_name(learner: Any) -> str:
    return "super learner" if learner is None else " ".join(repr(learner).split())


def _working_models(estimates: Sequence[ModelRobust], terms: Sequence[str]) -> dict[str, Any]:
    """Over subsamples, the mean of the coefficients."""
    fitted = [estimate.working.coefficients(terms) for estimate in estimates]
    return {
        name: {
            "names": first.names,
            "terms": first.terms,
            "link": estimates[0].working.link_name,
            "params": np.mean([each[name].params for each in fitted], axis=0),
            "cov": np.sum([each[name].cov for each in fitted], axis=0) / len(fitted) ** 2,
        }
        for name, first in (fitted[0] if fitted else {}).items()
    }


def _learned(estimates: Sequence[CrossFitted], is_stack: bool) -> dict[str, Any]:
    return {
        "models": list(estimates[0].learned.weights),
        "candidates": list(CANDIDATES) if is_stack else [],
        "weights": np.mean([list(each.learned.weights.values()) for each in estimates], axis=0),
        "r_squared": np.mean([each.learned.r_squared for each in estimates], axis=0),
    }

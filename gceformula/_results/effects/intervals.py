"""From a fit's lambdas to estimates with the right kind of interval, and the words for why.

The usual interval is Wald's. If an arm has no variation, the covariance leaves out that arm's
error, so it is withheld: the parameters then have a score interval if there is one, or else none.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gceformula._results.effects import measures as scales
from gceformula._results.statistics import score
from gceformula._results.statistics.estimates import Estimates
from gceformula._results.statistics.rubin import rubins_rules
from gceformula._sample.arm_outcomes import ArmOutcomes, are_few
from gceformula._sample.sample import ARMS, ESTIMANDS
from gceformula._typing import Array

INTERVALS = ("wald", "score")
_LOWER_LIMITS = {
    "ate": score.lower_difference,
    "log_ratio": score.lower_log_ratio,
    "log_win_ratio": score.lower_log_odds_ratio,
    "log_win_odds": score.lower_log_win_odds,
}


class Basis(NamedTuple):
    """What the intervals of one fit, or of one imputation, rest on."""

    kind: scales.Kind
    lambdas: Estimates
    arms: ArmOutcomes | None  # None in the files of earlier releases
    method: str
    interval: str

    @property
    def has_constant_arm(self) -> bool:
        return self.arms is not None and self.arms.has_constant_arm

    @property
    def allows_score(self) -> bool:
        is_binary = self.arms is not None and self.arms.risks is not None
        return is_binary and self.method == "np" and bool(np.isfinite(self.lambdas.cov).all())


def estimates_from(bases: Sequence[Basis]) -> tuple[Estimates, Estimates]:
    """The parameters and the lambdas of one fit, or of its imputations by Rubin's rules."""
    kind, is_constant = bases[0].kind, any(each.has_constant_arm for each in bases)
    is_score = (is_constant or bases[0].interval == "score") and all(b.allows_score for b in bases)
    by_fit = [each.lambdas for each in bases]
    if is_constant and (is_score or any(each.cov.any() for each in by_fit)):
        by_fit = [replace(each, cov=each.cov + np.nan, parts=None) for each in by_fit]
    params, lambdas = (
        each[0] if len(each) == 1 else rubins_rules(each)
        for each in ([_params_from(kind, own) for own in by_fit], by_fit)
    )
    return replace(params, scores=_score_intervals(bases, params) if is_score else {}), lambdas


def _params_from(kind: scales.Kind, lambdas: Estimates) -> Estimates:
    """The parameters follow from the lambdas, and their covariance by the delta method."""
    values, jacobian = scales.to_params(kind, lambdas.values)
    cov = scales.param_cov(values, jacobian, lambdas.cov)
    names, parts = tuple(scales.param_names(kind)), lambdas.parts and lambdas.parts.of(jacobian)
    return Estimates(names, values, cov, lambdas.df, lambdas.use_t, parts=parts)


def _score_intervals(bases: Sequence[Basis], params: Estimates) -> dict[int, score.ScoreInterval]:
    """Kish's sizes are divided by one design effect for both arms: the fit's variance of the risk
    difference over the binomial one, and at least 1. Imputations add their own variance."""
    known = [each.arms for each in bases if each.arms is not None]
    risks, sizes = np.array([[each.risks, each.sizes] for each in known]).swapaxes(0, 1)
    net = np.kron(np.eye(len(ESTIMANDS)), [1, -1]) / (2 if bases[0].kind == "diff" else 1)
    variances = [np.diag(net @ each.lambdas.cov @ net.T) for each in bases]
    variance = np.maximum(variances, _binomial_variance(risks, sizes)).mean(axis=0)
    if len(bases) > 1:
        variance += (1 + 1 / len(bases)) * np.var(risks @ [1, -1], axis=0, ddof=1)
    risks, sizes = risks.mean(axis=0), sizes.mean(axis=0)
    binomial = _binomial_variance(risks, sizes)
    design_effects = np.maximum(variance / np.where(binomial > 0, binomial, np.inf), 1)
    intervals = {}
    for k, name in enumerate(params.names):
        estimand, param = name.split("_", 1)
        own = ESTIMANDS.index(estimand)
        effective = sizes[own] / design_effects[own]
        intervals[k] = score.ScoreInterval(
            _LOWER_LIMITS[param], risks[own], effective, params.values[k]
        )
    return intervals


def _binomial_variance(risks: Array, sizes: Array) -> Array:
    return (risks * (1 - risks) / sizes).sum(axis=-1)


def reasons(bases: Sequence[Basis], params: Estimates, lambdas: Estimates) -> list[str]:
    """Why any parameter, standard error or interval is infinite, missing or not the usual one."""
    own = no_variation(bases, params)
    if params.scores and not np.isnan(params.values).any():  # 0 and infinity have their limits
        return own
    return [*scales.reasons(bases[0].kind, lambdas.values, params.cov), *own]


def no_variation(bases: Sequence[Basis], params: Estimates) -> list[str]:
    """Why the usual interval was not given, unless the user had asked for the score interval."""
    constant = [each.arms for each in bases if each.arms and each.arms.has_constant_arm]
    is_withheld = any(each.lambdas.cov.any() for each in bases)
    if not constant or bases[0].interval == "score" or not (params.scores or is_withheld):
        return []
    where = _in_words(constant[0].events == 0) + (" of an imputation" if len(bases) > 1 else "")
    cause = (
        f"There are no events, or no variation in the outcomes, in {where}, so the usual interval "
        "would be too narrow."
    )
    if params.scores:
        return [
            f"{cause} Score intervals and p-values are given instead, with no standard error. "
            "Pass interval='score' to fit() to ask for them."
        ]
    return [f"{cause} No interval or p-value is given. {_remedy(bases[0])}"]


def few_events(basis: Basis) -> list[str]:
    """A warning, if Wald's interval is given on too few events."""
    arms = basis.arms
    if arms is None or arms.has_constant_arm or basis.interval == "score":
        return []
    if not (is_few := are_few(arms.events, arms.people)).any():
        return []
    return [
        f"Fewer than five people in {_in_words(is_few)} have an event, or an outcome that differs "
        "from the rest, so the intervals may be too narrow and the p-values too small. "
        + _remedy(basis)
    ]


def _in_words(is_named: Array) -> str:
    return "each arm" if is_named.all() else f"the {ARMS[int(is_named.argmax())]} arm"


def _remedy(basis: Basis) -> str:
    if basis.arms is None or basis.arms.risks is None:
        return (
            "Use permutation_test() for a p-value, or analyse whether each person had an event, as "
            "one 0/1 outcome, with fit('np', interval='score')."
        )
    if basis.method == "np":
        return "Use fit(interval='score')."
    return "Use the unadjusted fit('np', interval='score')."

"""From lambdas to parameters, and from parameters to the measures that papers report.

Each estimand has two lambdas: the mean score of a treated person against a control, lambda_1, and
of a control against a treated person, lambda_0. A contrast's ``kind`` names the entry of ``KINDS``
that turns them into parameters. A saved fit keeps that name, and so needs no contrast object.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from gceformula._contrasts.objects import Kind as Kind
from gceformula._sample.sample import ESTIMANDS
from gceformula._typing import Array

LAMBDAS = ["cp_1", "cp_0", "ip_1", "ip_0"]
ESTIMAND_NAMES = {"cp": "Cluster pairs", "ip": "Individual pairs"}


class Measure(NamedTuple):
    """A measure that papers report, as a function of one parameter."""

    param: str
    natural: Callable[[Array], Array]  # of the parameter
    slope: Callable[[Array], Array]
    inverse: Callable[[Array], Array]  # of ``natural``
    # Weights on (1, lambda_1, lambda_0), for a measure that exists even where its log does not.
    linear: tuple[float, float, float] | None = None


def _logistic_slope(value: Array) -> Array:
    return expit(value) * expit(-value)


class EffectKind(NamedTuple):
    """All that a kind of contrast decides. The functions take one estimand's two lambdas."""

    measures: dict[str, Measure]
    # The parameters, in the order in which the measures name them, and their Jacobian.
    params: Callable[[float, float], tuple[ArrayLike, ArrayLike]]
    # Why a parameter does not exist, if so, with {} where the estimands are to be named.
    obstacle: Callable[[float, float], str | None] = lambda first, second: None
    are_shares: bool = False  # whether the lambdas are shares of pairs won and lost
    is_logged: bool = False  # whether intervals are made on the log scale
    # How each lambda moves with the treated and with the control arm's own win probability or
    # mean. None if the arms have no such thing, so that those who were lost cannot be shifted.
    by_arm_mean: tuple[tuple[int, int], ...] | None = None


def _win_params(wins: float, losses: float) -> tuple[ArrayLike, ArrayLike]:
    """log(wins / losses), and the log win odds, log((1 + net) / (1 - net))."""
    net = wins - losses
    params = np.log(wins) - np.log(losses), np.log1p(net) - np.log1p(-net)
    return params, [[1 / wins, -1 / losses], [2 / (1 - net**2), -2 / (1 - net**2)]]


def _no_win_ratio(wins: float, losses: float) -> str | None:
    if not (0 <= wins <= 1 and 0 <= losses <= 1):
        return (
            "An adjusted win or loss share lies outside [0, 1]{}, so some measures may not "
            "exist. Use fewer covariates, or method='np'."
        )
    if wins == losses == 0:
        return "Every pair is a tie{}, so there is no win ratio."
    if 0 in (wins, losses):
        what, value = ("losses", "infinite") if wins else ("wins", "0")
        return f"There are no {what}{{}}, so the win ratio is {value}, with no interval."
    return None


def _log_ratio(treated: float, control: float) -> tuple[ArrayLike, ArrayLike]:
    return [np.log(treated) - np.log(control)], [[1 / treated, -1 / control]]


def _no_ratio(treated: float, control: float) -> str | None:
    if min(treated, control) < 0:
        return (
            "An arm's adjusted mean is negative{}, so there is no ratio. Use fewer covariates, "
            "link='log', or method='np'."
        )
    if treated == control == 0:
        return "Both arms' means are 0{}, so there is no ratio."
    if 0 in (treated, control):
        arm, value = ("control", "infinite") if treated else ("treated", "0")
        return (
            f"The {arm} arm's mean is 0{{}}, so the ratio is {value}, with no interval. diff() "
            "gives the difference, and permutation_test() still applies."
        )
    return None


def _difference(name: str, factor: float) -> EffectKind:
    """One parameter, factor * (lambda_1 - lambda_0), which is also the measure."""
    return EffectKind(
        {name: Measure(name, np.positive, np.ones_like, np.positive)},
        lambda first, second: ([factor * (first - second)], [[factor, -factor]]),
    )


_WIN_MEASURES = {
    "win_ratio": Measure("log_win_ratio", np.exp, np.exp, np.log),
    "win_odds": Measure("log_win_odds", np.exp, np.exp, np.log),
    "net_benefit": Measure(
        "log_win_odds",
        lambda v: np.tanh(v / 2),
        lambda v: 2 * _logistic_slope(v),
        lambda v: 2 * np.arctanh(v),
        (0, 1, -1),
    ),
    "win_probability": Measure("log_win_odds", expit, _logistic_slope, logit, (0.5, 0.5, -0.5)),
}
_RATIO_MEASURES = {"ratio": Measure("log_ratio", np.exp, np.exp, np.log)}

_OPPOSED = (1, -1), (-1, 1)  # what one side gains, the other loses

KINDS = {
    "win": EffectKind(
        _WIN_MEASURES,
        _win_params,
        _no_win_ratio,
        are_shares=True,
        is_logged=True,
        by_arm_mean=_OPPOSED,
    ),
    # lambda_0 is -lambda_1, so their difference is twice the ATE.
    "diff": _difference("ate", 0.5)._replace(by_arm_mean=_OPPOSED),
    "ratio": EffectKind(
        _RATIO_MEASURES, _log_ratio, _no_ratio, is_logged=True, by_arm_mean=((1, 0), (0, 1))
    ),
    "custom": _difference("difference", 1.0),
}
MEASURES = {name: kind.measures for name, kind in KINDS.items()}


def param_names(kind: str) -> list[str]:
    own = dict.fromkeys(measure.param for measure in MEASURES[kind].values())
    return [f"{estimand}_{name}" for estimand in ESTIMANDS for name in own]


def to_params(kind: str, lambdas: Array) -> tuple[Array, Array]:
    """The parameters, and their Jacobian. One that does not exist is infinite or NaN."""
    with np.errstate(all="ignore"):
        by_estimand = [KINDS[kind].params(*pair) for pair in lambdas.reshape(-1, 2)]
    params = np.concatenate([values for values, _ in by_estimand])
    (_, cp), (_, ip) = by_estimand
    jacobian = np.zeros((len(params), len(lambdas)))  # each estimand has its own two lambdas
    half = len(params) // 2
    jacobian[:half, :2], jacobian[half:, 2:] = cp, ip
    jacobian[~np.isfinite(params)] = 0
    return params, jacobian


def params_by_row(kind: str, lambdas: Array) -> Array:
    """(rows, parameters), from many rows of lambdas, of which a mere rounding error is 0."""
    lambdas = np.where(np.abs(lambdas) > 1e-12 * np.abs(lambdas).max(), lambdas, 0.0)
    with np.errstate(all="ignore"):
        return np.vstack([KINDS[kind].params(*pair)[0] for pair in np.split(lambdas.T, 2)]).T


def param_cov(params: Array, jacobian: Array, cov: Array) -> Array:
    result = jacobian @ cov @ jacobian.T
    # Rounding leaves a trace of variance where the lambdas cancel exactly.
    noise = np.diag(result) <= 1e-12 * (np.abs(jacobian) @ np.sqrt(np.diag(cov))) ** 2
    for mask, value in ((noise, 0.0), (~np.isfinite(params), np.nan)):
        result[mask], result[:, mask] = value, value
    return result


def without_rounding(
    kind: str, lambdas: Array, cov: Array, score_size: float = 0.0
) -> tuple[Array, Array]:
    """Make a share that is 0 or 1 up to rounding exactly that, and likewise a zero variance."""
    scale = max(np.abs(lambdas).max(), score_size)
    if KINDS[kind].are_shares:
        scale = 1.0
        lambdas = (
            np.where(np.abs(lambdas - lambdas.round()) < 1e-13, lambdas.round(), lambdas) + 0.0
        )
    varies = np.diag(cov) > (1e-12 * scale) ** 2
    return lambdas, cov * np.outer(varies, varies)


def reasons(kind: str, lambdas: Array, cov: Array) -> list[str]:
    """Why any parameter or standard error is infinite or missing."""
    by_cause: dict[str, list[str]] = {}
    variances = np.diag(cov).reshape(len(ESTIMANDS), -1)
    for estimand, pair, own in zip(ESTIMANDS, lambdas.reshape(-1, 2), variances, strict=True):
        obstacle = KINDS[kind].obstacle(*pair)
        causes = [] if obstacle is None else [obstacle]
        if (own == 0).any():
            causes.append(
                "The estimate does not vary between clusters{}, so it has no interval or p-value. "
                "permutation_test() still applies."
            )
        for cause in causes:
            by_cause.setdefault(cause, []).append(estimand)
    return [cause.format(f" ({', '.join(where)})") for cause, where in by_cause.items()]

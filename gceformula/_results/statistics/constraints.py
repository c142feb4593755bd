"""Wald tests of linear constraints on estimates whose covariance may be singular.

For estimates b with covariance V, the hypothesis ``R b = q`` has the statistic

    W = (R b - q)' (R V R')^- (R b - q)

where ``^-`` is a generalized inverse, and its degrees of freedom are the rank of ``R V R'``. A
singular V is usual here: with equal cluster sizes the cp and ip estimates are the same, and with
no ties so are the win ratio and the win odds. statsmodels' own test would pass over a direction
with no variance even where the hypothesis fails along it, so the statistic is computed here.

statsmodels refers ``F = W / k``, for k constraints, to an F on k and d degrees of freedom. That
allows for the error in one variance, but here all of V is estimated from the same few clusters. W
is then Hotelling's T^2, and it is ``F (d - k + 1) / d`` that follows an F, on k and d - k + 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from scipy import special

from gceformula._errors import GCEError, held_warnings, listing, warn
from gceformula._results.statistics.estimates import Estimates
from gceformula._typing import Array

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

_NO_VARIANCE = 1e-11  # of the variance that a contrast's terms would have with no cancelling
_LIBERAL = 0.075  # the true level of the unscaled F test at 5%, past which it is warned of


def read_constraints(given: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """The R and q of ``R @ params = q``."""

    def unreadable(why: Any) -> GCEError:
        return GCEError(
            f"The constraint cannot be read: {why}\nWrite one such as {names[0] + ' = 0'!r}. The "
            f"parameters are {listing(names, 20, quote=False)}."
        )

    if given is None or (isinstance(given, str) and not given.strip()):
        raise unreadable("it is empty.")
    if isinstance(given, tuple) and len(given) == 2:
        given = _in_order(given[0], names), given[1]
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(_in_order(given, names))
    except (patsy.PatsyError, ValueError, TypeError, LookupError, AssertionError) as error:
        raise unreadable(str(error) or "it is incomplete.") from error
    matrix, constants = constraint.coefs, constraint.constants.ravel()
    if not (np.isfinite(matrix).all() and np.isfinite(constants).all()):
        raise unreadable("it holds a number that is not finite.")
    return matrix, constants


def _in_order(weights: Any, names: Sequence[str]) -> Any:
    """Weights that are labelled by parameter go by those labels, and not by position."""
    if isinstance(weights, pd.Series) and weights.index.isin(names).all():
        weights = weights.to_frame().T
    if isinstance(weights, pd.DataFrame) and weights.columns.isin(names).all():
        return weights.reindex(columns=list(names), fill_value=0).to_numpy()
    return weights


def one_contrast(estimates: Estimates, row: Array) -> tuple[float, float]:
    """The estimate of ``row @ params``, and its standard error."""
    if _undefined(estimates, row[None]):
        return np.nan, np.nan
    used = row != 0
    cov, weights = estimates.cov[np.ix_(used, used)], row[used]
    variance = weights @ cov @ weights
    if variance <= _NO_VARIANCE * (np.abs(weights) @ np.sqrt(np.diag(cov))) ** 2:
        _warn_of_no_variance()
        variance = 0.0
    return weights @ estimates.values[used], np.sqrt(variance)


def joint_test(
    estimates: Estimates,
    matrix: Array,
    constants: Array | None = None,
    use_f: bool | None = None,
    as_statsmodels: bool = False,
) -> ContrastResults:
    """Hotelling's F test, or with ``as_statsmodels`` the unscaled one. Welch's is always scaled,
    since its degrees of freedom are defined as those of a T^2."""
    from statsmodels.stats.contrast import ContrastResults

    constants = np.zeros(len(matrix)) if constants is None else constants
    is_f = estimates.uses_t(matrix) if use_f is None else use_f
    with held_warnings() as notes:
        statistic, independent = _joint_statistic(estimates, matrix, constants)
    rank, d = len(independent), estimates.complete_df(independent)
    is_welch = estimates.is_welch(independent)
    k = rank if is_welch else estimates.n_entangled(independent)
    factor = 1 - (k - 1) / max(d, k)  # which keeps the degrees of freedom positive
    if not is_f or (as_statsmodels and not is_welch):
        factor = 1
        if is_f or use_f is None:  # whoever asks for chi-squared has chosen a large-sample test
            notes += _doubt_of_unscaled(statistic, rank, k, d)
    elif k > d and not is_welch:
        statistic, notes = np.nan, [f"The test cannot be made. {_too_many(rank, d)}"]
    for note in notes:
        warn(note)
    if is_f:
        df = factor * estimates.df_for(independent)
        return ContrastResults(F=factor * statistic / rank, df_denom=df, df_num=rank)
    return ContrastResults(
        chi2=statistic, df_denom=rank, statistic=statistic, distribution="chi2", dist_args=(rank,)
    )


def _too_many(rank: int, d: float) -> str:
    return (
        f"It has {rank} contrasts, and the clusters give only {d:.3g} degrees of freedom for their "
        "covariance. Test fewer at a time, as by merging subgroups."
    )


def _doubt_of_unscaled(statistic: float, rank: int, k: int, d: float) -> list[str]:
    """A warning, if the unscaled test of these contrasts would reject a true null too often."""
    if k == 1 or np.isnan(statistic):
        return []
    if k > d:
        return [f"This test's p-value is far too small. {_too_many(rank, d)}"]

    def scaled_p(wald: float) -> float:
        return float(special.fdtrc(rank, d - k + 1, wald / rank * (d - k + 1) / d))

    if scaled_p(rank * special.fdtri(rank, d, 0.95)) <= _LIBERAL:
        return []
    return [
        f"This test of {rank} contrasts rejects too often, because their covariance is estimated "
        f"on only {d:.3g} degrees of freedom. Report the p-value with Hotelling's small-sample "
        f"correction, which is {scaled_p(statistic):.3g}."
    ]


def _joint_statistic(estimates: Estimates, matrix: Array, constants: Array) -> tuple[float, Array]:
    """Wald's (Rb - q)' (R V R')^- (Rb - q), and independent constraints that say the same."""
    if _undefined(estimates, matrix):
        return np.nan, matrix
    cov = np.nan_to_num(estimates.cov)
    # Each constraint gets a scale of one, so that a single tolerance finds the rank.
    scale = np.abs(matrix) @ np.sqrt(np.diag(cov))
    scale[scale == 0] = 1
    matrix, constants = matrix / scale[:, None], constants / scale
    gaps = matrix @ np.where(np.isfinite(estimates.values), estimates.values, 0) - constants
    values, vectors = np.linalg.eigh(matrix @ cov @ matrix.T)
    kept = values > _NO_VARIANCE
    # A direction with no variance can be left out only if the constraints hold along it.
    is_broken = np.abs(gaps @ vectors[:, ~kept]) > 1e-4 * (1 + np.abs(gaps).max())
    if not kept.any() or is_broken.any():
        _warn_of_no_variance()
        return np.nan, matrix
    independent, gaps = vectors[:, kept].T @ matrix, gaps @ vectors[:, kept]
    return float(gaps @ np.linalg.solve(estimates.joint_cov(independent), gaps)), independent


def _undefined(estimates: Estimates, matrix: Array) -> bool:
    """Only the parameters in a constraint matter to it."""
    bad = (matrix != 0).any(axis=0) & ~np.isfinite(estimates.values + np.diag(estimates.cov))
    if bad.any():
        names = listing(np.array(estimates.names)[bad], quote=False)
        warn(f"The test cannot be made: {names} has no finite estimate and variance.")
    elif any(matrix[:, k].any() and each.has_few_events for k, each in estimates.scores.items()):
        warn(
            "This test uses the standard errors, and not the score intervals, so with few events "
            "its p-value may be too small. For one effect, use the p-value of effects() or test()."
        )
    return bool(bad.any())


def _warn_of_no_variance() -> None:
    warn(
        "The test cannot be made, because a contrast in it has no variance. With equal cluster "
        "sizes cp equals ip, and with no ties the win ratio equals the win odds."
    )

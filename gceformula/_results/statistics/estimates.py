"""Estimates with their covariance, and the t or normal distribution that they are referred to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from gceformula._numerics.satterthwaite import VarianceParts
from gceformula._results.statistics.score import ScoreInterval
from gceformula._typing import Array


@dataclass(frozen=True)
class Estimates:
    """Named estimates: all that intervals and Wald tests need.

    A subclass changes how they are tested by overriding ``uses_t``, ``df_for`` and ``joint_cov``.
    """

    names: tuple[str, ...]
    values: Array
    cov: Array  # may be singular, and is NaN for an estimate that is not finite
    df: float
    use_t: bool
    # With these, each contrast has its own degrees of freedom in place of ``df``.
    parts: VarianceParts | None = field(default=None, kw_only=True)
    # By position: the estimates whose own limits and p-value are a score interval's, not Wald's.
    scores: Mapping[int, ScoreInterval] = field(default_factory=dict, kw_only=True)

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.cov))

    def uses_t(self, matrix: Array) -> bool:
        """Whether these contrasts are referred to t and F, or to the normal and chi-squared."""
        return self.use_t

    def df_for(self, matrix: Array) -> float:
        """The denominator's degrees of freedom in a test of these independent contrasts."""
        return self.complete_df(matrix)

    def complete_df(self, matrix: Array) -> float:
        """The same, before any allowance for imputed values."""
        if self.parts is None or not (matrix @ np.nan_to_num(self.cov)).any():
            return self.df
        return self.parts.df_for(matrix) or self.df

    def is_welch(self, matrix: Array) -> bool:
        """Whether these contrasts have degrees of freedom that are estimated from the data."""
        return self.parts is not None

    def n_entangled(self, matrix: Array) -> int:
        """How many of these independent contrasts take their covariance from the same clusters."""
        return len(matrix)

    def joint_cov(self, matrix: Array) -> Array:
        """The covariance with which these contrasts are tested together."""
        return matrix @ np.nan_to_num(self.cov) @ matrix.T

    def reference_df(self, weights: Array) -> float:
        """For the interval of one contrast. Infinity stands for the normal distribution."""
        return self.df_for(weights[None]) if self.uses_t(weights[None]) else np.inf

    def df_by_estimate(self) -> Array:
        return np.array([self.reference_df(row) for row in np.eye(len(self.names))])

    def t_df_by_estimate(self) -> Array:
        """As ``df_by_estimate``, but those of t even where the normal is used."""
        return np.array([self.df_for(row[None]) for row in np.eye(len(self.names))])

    def statistics(self, null: float = 0.0) -> Array:
        """By estimate: the signed quantile at which its interval just reaches the null."""
        statistics = (self.values - null) / usable(self.errors)
        for k, score in self.scores.items():
            statistics[k] = score.statistic(null)
        return statistics

    def limits(self, quantile: Array | float) -> Array:
        """(estimates, 2): the confidence limits at one quantile, or at one for each."""
        quantiles = np.broadcast_to(quantile, self.values.shape)
        limits = self.values[:, None] + np.outer(quantiles * usable(self.errors), [-1, 1])
        for k, score in self.scores.items():
            limits[k] = score.limits(quantiles[k])
        return limits

    def pvalues(self) -> Array:
        return two_sided(self.statistics(), self.df_by_estimate())

    def rows(self, alpha: float) -> Array:
        """By estimate: its value, standard error, confidence limits and p-value."""
        df = self.df_by_estimate()
        limits, pvalues = self.limits(critical_value(alpha, df)), two_sided(self.statistics(), df)
        return np.column_stack([self.values, self.errors, limits, pvalues])


def wald_rows(
    estimates: Array, errors: Array, df: Array | float, alpha: float, null: Array | float = 0.0
) -> Array:
    """As ``Estimates.rows``, for figures that need no covariance."""
    half = critical_value(alpha, df) * usable(errors)
    pvalues = two_sided((estimates - null) / usable(errors), df)
    return np.column_stack([estimates, errors, estimates - half, estimates + half, pvalues])


def usable(errors: Array) -> Array:
    """A standard error of zero gives no interval or p-value."""
    return np.where(errors > 0, errors, np.nan)


def critical_value(alpha: float, df: Any) -> Array:
    finite = np.where(np.isinf(df), 1, df)
    # These are what scipy.stats calls, at a twentieth of the cost.
    return -np.where(np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(finite, alpha / 2))


def two_sided(statistic: Any, df: Any) -> Array:
    size, finite = np.abs(statistic), np.where(np.isinf(df), 1, df)
    return 2 * np.where(np.isinf(df), special.ndtr(-size), special.stdtr(finite, -size))


def whole_if_possible(df: float) -> float:
    """So that 22 degrees of freedom show as 22, and not as 22.0."""
    return int(df) if float(df).is_integer() else df

"""statsmodels' inference on labelled parameters whose covariance may be singular."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from scipy import stats

from gceformula._errors import GCEError, check_alpha, listing, warn
from gceformula._typing import Array

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

_NO_VARIANCE = 1e-11  # of the variance that a contrast's terms would have with no cancelling


class Inference:
    """The attributes and tests that every result shares."""

    def __init__(
        self, names: Sequence[str], params: Array, cov: Array, df: float, use_t: bool
    ) -> None:
        self._names, self._params, self._cov = list(names), params, cov
        self._df, self._use_t = df, use_t

    @property
    def params(self) -> pd.Series:
        """The estimates. Zero means no effect."""
        return self._series(self._params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return self._series(np.sqrt(np.diag(self._cov)))

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``, and NaN where there is no variance."""
        return self._series(self._params / self._usable_errors())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for ``params``."""
        return self._series(two_sided(self._params / self._usable_errors(), self._reference_df()))

    @property
    def df_resid(self) -> Any:
        """The degrees of freedom of the t and F distributions."""
        return self._df

    @property
    def use_t(self) -> bool:
        """Whether intervals and tests use t and F, or else the normal and chi-squared."""
        return self._use_t

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits for ``params``, in columns 0 and 1."""
        half = critical_value(alpha, self._reference_df()) * self._usable_errors()
        return pd.DataFrame({0: self._params - half, 1: self._params + half}, index=self._names)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return pd.DataFrame(self._cov.copy(), index=self._names, columns=self._names)

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> ContrastResults:
        """Test linear constraints one by one.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Text such as ``"cp_log_win_odds = ip_log_win_odds"``, a matrix R, or ``(R, q)``.
        use_t : bool, optional
            Overrides the fit's choice between t and the normal.
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, constants = self._constraints(r_matrix)
        effects, errors = np.array([self._one(row) for row in matrix]).T
        statistic = (effects - constants) / np.where(errors > 0, errors, np.nan)
        if self._use_t if use_t is None else use_t:
            df = np.array([self._df_for(row[None]) for row in matrix])
            shared = df[0] if (df == df[0]).all() else df
            return ContrastResults(effect=effects, t=statistic, sd=errors, df_denom=shared)
        return ContrastResults(
            effect=effects, statistic=statistic, sd=errors, df_denom=self._df, distribution="norm"
        )

    def wald_test(
        self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear constraints jointly, on as many degrees of freedom as they have rank.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for :meth:`t_test`.
        use_f : bool, optional
            F or chi-squared. The default follows ``use_t``.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a scalar.
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, constants = self._constraints(r_matrix)
        statistic, independent = self._joint(matrix, constants)
        rank = len(independent)
        if self._use_t if use_f is None else use_f:
            return ContrastResults(
                F=statistic / rank, df_denom=self._df_for(independent), df_num=rank
            )
        return ContrastResults(
            chi2=statistic,
            df_denom=rank,
            statistic=statistic,
            distribution="chi2",
            dist_args=(rank,),
        )

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """:meth:`wald_test` with the F distribution."""
        return self.wald_test(r_matrix, use_f=True)

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(np.array(values), index=self._names)

    def _usable_errors(self) -> Array:
        errors = np.sqrt(np.diag(self._cov))
        return np.where(errors > 0, errors, np.nan)

    def _df_for(self, matrix: Array) -> float:
        return self._df

    def _reference_df(self) -> Array:
        """By parameter. Infinity stands for the normal distribution."""
        rows = np.eye(len(self._names))[:, None]
        return np.array([self._df_for(row) if self._use_t else np.inf for row in rows])

    def _joint_cov(self, matrix: Array) -> Array:
        return matrix @ np.nan_to_num(self._cov) @ matrix.T

    def _constraints(self, given: Any) -> tuple[Array, Array]:
        try:
            constraint = patsy.DesignInfo(self._names).linear_constraint(given)
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise GCEError(
                f"The constraint cannot be read: {error}\nThe parameters are "
                f"{listing(self._names, 20, quote=False)}."
            ) from error
        return constraint.coefs, constraint.constants.ravel()

    def _undefined(self, matrix: Array) -> bool:
        """Only the parameters in a constraint matter to it."""
        bad = (matrix != 0).any(axis=0) & ~np.isfinite(self._params + np.diag(self._cov))
        if bad.any():
            names = listing(np.array(self._names)[bad], quote=False)
            warn(f"The test cannot be made: {names} has no finite estimate and variance.")
        return bool(bad.any())

    def _one(self, row: Array) -> tuple[float, float]:
        if self._undefined(row[None]):
            return np.nan, np.nan
        used = row != 0
        cov, weights = self._cov[np.ix_(used, used)], row[used]
        variance = weights @ cov @ weights
        if variance <= _NO_VARIANCE * (np.abs(weights) @ np.sqrt(np.diag(cov))) ** 2:
            _warn_of_no_variance()
            variance = 0.0
        return weights @ self._params[used], np.sqrt(variance)

    def _joint(self, matrix: Array, constants: Array) -> tuple[float, Array]:
        """The chi-squared statistic, and independent constraints that say the same."""
        if self._undefined(matrix):
            return np.nan, matrix
        cov = np.nan_to_num(self._cov)
        scale = np.abs(matrix) @ np.sqrt(np.diag(cov))
        scale[scale == 0] = 1
        matrix, constants = matrix / scale[:, None], constants / scale
        gaps = matrix @ np.where(np.isfinite(self._params), self._params, 0) - constants
        values, vectors = np.linalg.eigh(matrix @ cov @ matrix.T)
        kept = values > _NO_VARIANCE
        if (
            not kept.any()
            or (np.abs(gaps @ vectors[:, ~kept]) > 1e-4 * (1 + np.abs(gaps).max())).any()
        ):
            _warn_of_no_variance()
            return np.nan, matrix
        independent, gaps = vectors[:, kept].T @ matrix, gaps @ vectors[:, kept]
        return float(gaps @ np.linalg.solve(self._joint_cov(independent), gaps)), independent


def _warn_of_no_variance() -> None:
    warn(
        "The test cannot be made, because a contrast in it has no variance. With equal cluster "
        "sizes cp equals ip, and with no ties the win ratio equals the win odds."
    )


def critical_value(alpha: float, df: Any) -> Array:
    check_alpha(alpha)
    finite = np.where(np.isinf(df), 1, df)
    return np.where(np.isinf(df), stats.norm.isf(alpha / 2), stats.t.isf(alpha / 2, finite))


def two_sided(statistic: Any, df: Any) -> Array:
    size, finite = np.abs(statistic), np.where(np.isinf(df), 1, df)
    return 2 * np.where(np.isinf(df), stats.norm.sf(size), stats.t.sf(size, finite))

"""statsmodels' inference on labelled parameters whose covariance may be singular."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gceformula._results.selection import advises_on_selection, check_first_alpha
from gceformula._results.statistics.constraints import joint_test, one_contrast, read_constraints
from gceformula._results.statistics.estimates import Estimates, usable
from gceformula._typing import Array

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class Inference:
    """The attributes and tests that every result shares, over one set of estimates."""

    def __init__(self, estimates: Estimates) -> None:
        self._estimates, self._names = estimates, list(estimates.names)

    @property
    def params(self) -> pd.Series:
        """The estimates. Zero means no effect."""
        return self._series(self._estimates.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return self._series(self._estimates.errors)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``, and NaN where there is no variance. With a score interval, the
        quantile at which that just reaches no effect."""
        return self._series(self._estimates.statistics())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for ``params``."""
        return self._series(self._estimates.pvalues())

    @property
    def df_resid(self) -> Any:
        """The degrees of freedom of the t and F distributions.

        With ``cov_type="welch"`` they are a Series, by parameter.
        """
        estimates = self._estimates
        if estimates.parts is None:
            return estimates.df
        return self._series(estimates.t_df_by_estimate())

    @property
    def use_t(self) -> bool:
        """Whether intervals and tests use t and F, or else the normal and chi-squared."""
        return self._estimates.use_t

    @advises_on_selection
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits for ``params``, in columns 0 and 1.

        They are on the scale of ``params``, so those of a ratio are logarithms.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> res.conf_int().round(2)
                             0     1
        cp_log_win_ratio  0.24  0.76
        cp_log_win_odds   0.24  0.75
        ip_log_win_ratio  0.35  0.81
        ip_log_win_odds   0.35  0.81
        """
        check_first_alpha(alpha, "conf_int", getattr(self, "effects", None))
        return pd.DataFrame(self._estimates.rows(alpha)[:, 2:4], index=self._names)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return pd.DataFrame(self._estimates.cov.copy(), index=self._names, columns=self._names)

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> ContrastResults:
        """Test linear constraints one by one.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Text such as ``"cp_log_win_odds = ip_log_win_odds"``, a matrix R, or ``(R, q)``.
        use_t : bool, optional
            Overrides the fit's choice between t and the normal.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> test = res.t_test("cp_log_win_ratio = ip_log_win_ratio")
        >>> round(float(test.pvalue), 2)
        0.23
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, constants = read_constraints(r_matrix, self._names)
        effects, errors = np.array([one_contrast(self._estimates, row) for row in matrix]).T
        statistic = (effects - constants) / usable(errors)
        if self._estimates.uses_t(matrix) if use_t is None else use_t:
            own = self._estimates
            df = np.array([own.df_for(r[None]) if use_t else own.reference_df(r) for r in matrix])
            shared = df[0] if (df == df[0]).all() else df
            return ContrastResults(effect=effects, t=statistic, sd=errors, df_denom=shared)
        return ContrastResults(
            effect=effects,
            statistic=statistic,
            sd=errors,
            df_denom=self._estimates.df,
            distribution="norm",
        )

    def wald_test(
        self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear constraints jointly, on as many degrees of freedom as they have rank.

        The test is statsmodels', which rejects too often with many constraints and few clusters.
        It then warns, and gives the p-value with Hotelling's correction.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for :meth:`t_test`.
        use_f : bool, optional
            F or chi-squared. The default follows ``use_t``.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a scalar.
        """
        matrix, constants = read_constraints(r_matrix, self._names)
        return joint_test(self._estimates, matrix, constants, use_f, as_statsmodels=True)

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """:meth:`wald_test` with the F distribution."""
        return self.wald_test(r_matrix, use_f=True)

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(np.array(values), index=self._names)

"""Simultaneous intervals and adjusted p-values for one family of k estimates.

With ``t_i`` an estimate over its standard error, and T a vector of t statistics that has the
estimates' correlation matrix R and the family's fewest degrees of freedom, ``"max_t"`` gives

    p_i = P(max |T| > |t_i|),    and the limits  estimate_i +- c error_i,

where ``P(max |T| > c) = alpha``. ``"holm"`` adjusts only the p-values, and is statsmodels'.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import optimize, special, stats

from gceformula._results.joint.correlation import square_root
from gceformula._results.statistics.estimates import Estimates, critical_value, two_sided, usable
from gceformula._typing import Array

Adjustment = Literal["max_t", "holm"]

_DIRECTIONS = 2**16
_BINS = 1024


class MaxT:
    """The distribution of the largest |T| of k correlated t statistics. Nothing in it is random.

    SciPy's ``multivariate_t.cdf`` would integrate afresh, at random, for each limit that is tried.

    Write T as ``r R^1/2 u``, with u uniform on the sphere and ``r^2 / k`` an F on (k, df). Along
    one direction the tail is then the F's, and a fixed Sobol sequence averages over directions.
    """

    def __init__(self, correlation: Array, df: float) -> None:
        self.k, self.df = len(correlation), df
        reach = np.abs(square_root(correlation) @ _directions(self.k))  # from 0 to 1
        bins = np.minimum(reach * _BINS, _BINS - 1).astype(np.intp)
        self._largest = np.bincount(bins.max(axis=0), minlength=_BINS)
        self._each = np.bincount(bins.ravel(), minlength=_BINS) / self.k

    def tail(self, size: float) -> float:
        """P(max |T| > size), as one statistic's exact tail times a factor from 1 to k.

        Only that factor is integrated, so that small p-values keep their relative accuracy.
        """
        squared = (size * _BINS / (np.arange(_BINS) + 0.5)) ** 2
        if np.isinf(self.df):
            beyond = special.chdtrc(self.k, squared)
        else:
            beyond = special.fdtrc(self.k, self.df, squared / self.k)
        single = self._each @ beyond
        factor = self._largest @ beyond / single if single > 0 else self.k
        return min(float(two_sided(size, self.df) * factor), 1.0)

    def critical_value(self, alpha: float) -> float:
        """It lies between the unadjusted value and Bonferroni's."""
        low, high = (float(critical_value(level, self.df)) for level in (alpha, alpha / self.k))
        return float(optimize.brentq(lambda c: self.tail(c) - alpha, 0.99 * low, 1.01 * high))


@lru_cache(maxsize=2)
def _directions(k: int) -> Array:
    """(k, directions). Half a step keeps the sequence off 0, whose normal quantile is infinite."""
    points = stats.qmc.Sobol(k, scramble=False).random(_DIRECTIONS) + 0.5 / _DIRECTIONS
    normal = special.ndtri(np.ascontiguousarray(points.T))
    return normal / np.linalg.norm(normal, axis=0)


def adjusted_rows(
    estimates: Estimates, family: list[int], alpha: float, adjust: Adjustment
) -> Array:
    """The ``rows`` of the family. An estimate with no p-value of its own does not count."""
    rows = estimates.rows(alpha)[family]
    tested = np.flatnonzero(np.isfinite(rows[:, 4]))
    if len(tested) < 2:
        return rows
    if adjust == "holm":
        from statsmodels.stats.multitest import multipletests  # slow to import, and seldom needed

        rows[tested, 4] = multipletests(rows[tested, 4], method="holm")[1]
        return rows
    members = np.array(family)[tested]
    errors = usable(estimates.errors[members])
    # A score interval may have no standard error. To take it as uncorrelated is conservative.
    correlation = np.nan_to_num(estimates.cov[np.ix_(members, members)] / np.outer(errors, errors))
    np.fill_diagonal(correlation, 1)
    largest = MaxT(correlation, estimates.df_by_estimate()[members].min())
    rows[tested, 2:4] = estimates.limits(largest.critical_value(alpha))[members]
    rows[tested, 4] = [largest.tail(size) for size in np.abs(estimates.statistics()[members])]
    return rows

"""A linear model with a random intercept for each cluster, on statsmodels' MixedLM."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from gceformula._linalg import centered, group_sums
from gceformula._typing import Array

_LOG_RATIOS = (-16.0, 14.0)  # of the cluster variance to the residual variance


class MixedFit(NamedTuple):
    params: Array
    cov: Array  # model-based, given the variances
    between: float
    within: float


def fit_mixed(y: Array, x: Array, counts: Array, reml: bool) -> MixedFit:
    """Rows come cluster by cluster, and ``x`` has full rank.

    ``MixedLM.fit`` can stop short of the optimum, and at a cluster variance of zero it returns
    wrong coefficients. The likelihood has one free parameter, so search that directly.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

    params = np.linalg.lstsq(x, y, rcond=None)[0]
    ratio, unit = 0.0, np.std(y - x @ params)
    if counts.max() > 1 and unit > 1e-12 * np.abs(y).max():
        model = MixedLM((y - x @ params) / unit, x, np.repeat(np.arange(len(counts)), counts))
        model.reml, model.cov_pen, model.fe_pen = reml, None, None

        def deviance(log_ratio: float) -> float:
            return -model.loglike(MixedLMParams.from_components(params, np.exp([[log_ratio]])))

        best = minimize_scalar(deviance, bounds=_LOG_RATIOS, options={"xatol": 1e-7})
        if best.fun < deviance(_LOG_RATIOS[0]) - 1e-9:
            ratio = float(np.exp(best.x))
            params = params + unit * model.get_fe_params(np.array([[ratio]]), np.zeros(0))[0]

    both = np.column_stack([x, y - x @ params])
    inside, sums = centered(both, counts), group_sums(both, counts)
    scatter = inside.T @ inside + sums.T @ (sums / (counts * (1 + counts * ratio))[:, None])
    within = scatter[-1, -1] / (len(y) - (x.shape[1] if reml else 0))
    # MixedLM's own covariance also inverts the variances' block. nlme, SAS and lme4 do not.
    return MixedFit(params, within * np.linalg.inv(scatter[:-1, :-1]), ratio * within, within)

"""The fitted working models, for inspection."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gceformula._results.inference import Inference
from gceformula._results.record import WorkingFit
from gceformula._results.summary import Block, Summary, interval_header, number, p_value


class WorkingModelResults(Inference):
    """A working model's coefficients, with cluster-robust (sandwich) standard errors.

    The model only serves the adjustment. Its ``treat`` is conditional on the covariates and is
    not the trial's effect.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("pain ~ age + sex | cluster(pcp) + treat(arm)", trial).fit()
    >>> list(res.working_models["win"].params.index)
    ['treat', 'age', 'sex[T.M]']
    """

    def __init__(self, fit: WorkingFit, df: float, use_t: bool) -> None:
        super().__init__(fit.names, fit.params, fit.cov, df, use_t)
        self._name, self._terms, self._link = fit.name, fit.terms, fit.link

    def wald_test_terms(self, scalar: bool = True) -> Any:
        """A joint test of each term's columns, as statsmodels' ``WaldTestResults``."""
        from statsmodels.stats.contrast import WaldTestResults

        rows = {}
        for term in dict.fromkeys(self._terms):
            test = self.wald_test(np.eye(len(self._terms))[np.array(self._terms) == term])
            df = [test.df_num, test.df_denom] if self.use_t else [test.df_denom]
            rows[term] = [float(test.statistic), float(test.pvalue), *df]
        columns = ["statistic", "pvalue", "df_constraint", *["df_denom"] * self.use_t]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table of coefficients."""
        table = pd.concat([self.params, self.bse, self.conf_int(alpha), self.pvalues], axis=1)
        rows = [[n, *map(number, rest), p_value(p)] for n, *rest, p in table.itertuples(name=None)]
        link = "" if self._name == "outcome" else f", {self._link} link"
        return Summary(
            f"Working model: {self._name}{link}",
            [Block(["", "coef", *interval_header(alpha, self.use_t)], rows)],
            ["Standard errors are cluster-robust. treat is conditional, not the trial's effect."],
        )

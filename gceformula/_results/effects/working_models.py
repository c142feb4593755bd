"""The fitted working models, for inspection."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, listing
from gceformula._results.effects.record import Record, WorkingFit
from gceformula._results.render import display
from gceformula._results.render.summary import (
    Block,
    Summary,
    check_digits,
    interval_header,
    number,
    p_value,
)
from gceformula._results.selection import advises_on_selection, check_first_alpha
from gceformula._results.statistics.estimates import Estimates, whole_if_possible
from gceformula._results.statistics.inference import Inference


class WorkingModelResults(Inference):
    """A working model's coefficients, with cluster-robust (sandwich) standard errors.

    The model only serves the adjustment. Its ``treat`` is conditional on the covariates and is
    not the trial's effect.

    Attributes
    ----------
    model : object
        Only the ``endog_names`` and ``exog_names``, which statsmodels' ``summary_col`` reads.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("pain ~ age + sex | cluster(pcp) + treat(arm)", trial).fit()
    >>> list(res.working_models["win"].params.index)
    ['treat', 'age', 'sex[T.M]']
    """

    def __init__(self, fit: WorkingFit, df: float, use_t: bool) -> None:
        self._fit, self._coefficients = fit, Estimates(fit.names, fit.params, fit.cov, df, use_t)
        super().__init__(self._coefficients)
        self.model = SimpleNamespace(
            endog_names=fit.name,
            exog_names=list(fit.names),
            data=SimpleNamespace(param_names=list(fit.names)),
        )

    def wald_test_terms(self, scalar: bool = True) -> Any:
        """A joint test of each term's columns, as statsmodels' ``WaldTestResults``."""
        return term_tests(self, self._fit.terms)

    @advises_on_selection
    def summary(self, alpha: float = 0.05, digits: int = 3) -> Summary:
        """The table of coefficients, with ``digits`` decimals."""
        check_first_alpha(alpha, "summary", None)
        digits = check_digits(digits)
        table = zip(self._fit.names, self._coefficients.rows(alpha), strict=True)
        rows = [
            [name, *(number(each, digits) for each in figures), p_value(p, digits)]
            for name, (*figures, p) in table
        ]
        link = "" if self._fit.name == "outcome" else f", {self._fit.link} link"
        note = "Standard errors are cluster-robust."
        if "treat" in self._fit.names:
            note += (
                " The coefficient of treat is conditional, and is not the trial's marginal effect."
            )
        return Summary(
            f"Working model: {self._fit.name}{link}",
            [Block(["", "coef", *interval_header(alpha, self.use_t)], rows)],
            [note],
        )

    def __repr__(self) -> str:
        heading = f"WorkingModelResults: {self._fit.name}"
        return display.coefficients_repr(heading, self._coefficients)

    def _repr_html_(self) -> str | None:
        return display.notebook_html(self.summary)


def term_tests(results: Inference, terms: Sequence[str]) -> Any:
    """``terms`` says which term made each coefficient."""
    from statsmodels.stats.contrast import WaldTestResults

    rows = {}
    for term in dict.fromkeys(terms):
        test = results.wald_test(np.eye(len(terms))[np.array(terms) == term])
        df = [test.df_num, test.df_denom] if results.use_t else [test.df_denom]
        rows[term] = [float(test.statistic), float(test.pvalue), *df]
    columns = ["statistic", "pvalue", "df_constraint"]
    if results.use_t:
        columns.append("df_denom")
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


class WorkingModels(dict[str, WorkingModelResults]):
    """A fit's working models by name. Asking for one that it lacks says why."""

    def __init__(self, record: Record) -> None:
        df, use_t = whole_if_possible(record.fit.df), record.fit.use_t
        super().__init__(
            (fit.name, WorkingModelResults(fit, df, use_t)) for fit in record.working_models
        )
        self._method = record.fit.method

    def __missing__(self, name: str) -> WorkingModelResults:
        if self:
            why = f"These results have {listing(self)}"
        elif self._method == "mr":
            why = "They are not pooled, so look at each imputation's own fit"
        else:
            why = "Only method='mr' has them"
        raise _NoWorkingModel(f"There is no working model {name!r}. {why}.")


class _NoWorkingModel(GCEError, KeyError):
    """A KeyError too, since it comes from a dict."""

"""The public model of probabilistic index regression."""

from __future__ import annotations

import datetime
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
import pandas as pd

from gceformula._contrasts.objects import Contrast, Part
from gceformula._errors import (
    DataError,
    FormulaError,
    GCEError,
    check_choice,
    held_warnings,
    listing,
    warn,
)
from gceformula._estimation.covariance import COVARIANCES
from gceformula._formula.namespace import caller_namespace
from gceformula._formula.parser import parse
from gceformula._model.pim_pairs import pair_frames
from gceformula._numerics.grouping import Grouping
from gceformula._numerics.links import LINKS
from gceformula._parallel import running
from gceformula._regression.fit import CovType, fit_regression
from gceformula._regression.pairs import Rule, Ties
from gceformula._regression.problem import Problem
from gceformula._results.effects.recording import model_text
from gceformula._results.pim.record import ClusterSizes, PIMRecord, PIMSettings
from gceformula._results.pim.results import PIMResults, Regression
from gceformula._sample.arm_outcomes import are_few, count_events
from gceformula._trial.build import build_trial
from gceformula._trial.covariates.new_rows import Coder, coding_of
from gceformula._trial.options import make_recipe
from gceformula._trial.trial import Trial
from gceformula._typing import Array


class PIM:
    """A probabilistic index model, which regresses the chance of a win on covariates.

    ``gf.pim`` is this class. The pairs are all those of people in different clusters. A formula
    is executable code, as in statsmodels. Use only formulas that you trust.

    Parameters
    ----------
    formula : str
        ``contrast ~ covariates | design``, as for :func:`gce`, with the arm among the covariates.
        The bar is optional. ``treat(arm)`` after it serves ``blocks()``, a horizon and response
        weights, and makes the control arm the reference level.
    data : DataFrame
        One row for each person, or with ``period()`` for each person in each period. The data are
        never changed.
    link : {"logit", "probit", "identity"}
        The identity link models the chance of a win less one half.
    ties : {"half", "drop"}
        Count a tie as half a win, or leave ties out. Under the logit link the coefficients are
        then log win odds, or log win ratios.
    subset, missing, engine, eval_env, horizon, censoring, response
        As for :func:`gce`.

    See Also
    --------
    gce : Estimates the trial's marginal effect, and lists the formula's words.

    Notes
    -----
    The chance that one person beats another depends on the difference between their covariates.
    Each coefficient is conditional on the other terms, so the arm's is not the marginal effect.

    References
    ----------
    Thas O, De Neve J, Clement L, Ottoy JP (2012). Probabilistic index models. *Journal of the
    Royal Statistical Society, Series B* 74, 623-671.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> gf.pim("lower(pain) ~ arm + age | cluster(pcp)", trial).exog_names
    ['arm[T.usual care]', 'age']
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        link: str = "logit",
        ties: Ties = "half",
        *,
        subset: Any = None,
        missing: str = "drop",
        engine: str = "formulaic",
        eval_env: Any = 0,
        horizon: float | str | datetime.timedelta | None = None,
        censoring: Any = None,
        response: Any = None,
    ) -> None:
        # Either person of a pair may be on the left, so an asymmetric link gives no model.
        check_choice("link", link, [name for name in LINKS if LINKS[name].suits_unordered_pairs])
        check_choice("ties", ties, get_args(Ties))
        namespace = caller_namespace(eval_env, 1)
        spec = parse(formula, namespace, regression=True)
        if not isinstance(spec.contrast, Part):
            raise FormulaError(
                f"pim() models who wins a pair, and {spec.contrast} has no wins and ties. Put the "
                "outcome itself on the left, or estimate this contrast with gce()."
            )
        recipe = make_recipe(
            spec,
            data,
            namespace,
            subset=subset,
            missing=missing,
            engine=engine,
            horizon=horizon,
            censoring=censoring,
            response=response,
        )
        self._formula, self._link, self._ties = formula, link, ties
        self._trial = build_trial(recipe)
        if not self._trial.facts.covariates:
            raise FormulaError(
                "pim() needs a covariate, since an intercept cancels in a pair. Put the arm before "
                "the bar, as in y ~ arm | cluster(id)."
            )
        if not self.exog_names:
            raise DataError(
                "No covariate differs within the pairs that are compared, so there is nothing to "
                "estimate. Check the covariates, subset= and any strata()."
            )

    @property
    def formula(self) -> str:
        """The formula's text."""
        return self._formula

    @property
    def contrast(self) -> Contrast:
        """The left-hand side, as an object."""
        return self._trial.sample.comparison.contrast

    @property
    def endog_names(self) -> str:
        """The left-hand side, as text."""
        return str(self.contrast)

    @property
    def exog(self) -> Array:
        """The covariates of the analysed rows, in the data's order. There is no intercept."""
        return self._trial.covariates.values.copy()

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of ``exog``, and of the coefficients."""
        return list(self._trial.covariates.names)

    @property
    def data(self) -> SimpleNamespace:
        """As in statsmodels: ``row_labels`` of the analysed rows, and ``param_names``."""
        return SimpleNamespace(row_labels=self._trial.index, param_names=self.exog_names)

    def pim_design(self, max_pairs: int = 2_000_000) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The response and the left-minus-right design, with a row for each pair that counts.

        A GLM of the first frame on the second gives ``params``; under the identity link, take one
        half from the response first. If pairs may differ in weight, as under ``ties="drop"``, the
        index has a level ``weight``.

        Parameters
        ----------
        max_pairs : int
            Refuse to build more rows than this.
        """
        return pair_frames(self._trial, self._rule, max_pairs)

    @property
    def _rule(self) -> Rule:
        return Rule(LINKS[self._link], self._ties)

    def fit(
        self,
        cov_type: CovType = "jackknife",
        use_t: bool | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PIMResults:
        """Estimate the coefficients.

        Parameters
        ----------
        cov_type : {"jackknife", "sandwich"}
            Delete one cluster at a time, or use the sandwich of R's pim with clusters for people.
        use_t : bool, optional
            Use the t distribution. By default the jackknife does, and the sandwich does not.
        n_jobs : int, optional
            joblib's workers, for the jackknife's refits. The numbers do not depend on it.
        progress : bool, optional
            Show progress bars. By default one appears once the fit passes two seconds.

        Returns
        -------
        PIMResults

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> gf.pim("sat ~ arm + sex | cluster(pcp)", trial).fit()
        <PIMResults: sat ~ arm + sex | cluster(pcp)
          arm[T.usual care]: -0.259 (95% CI -0.428 to -0.090)
          sex[T.M]: 0.098 (95% CI -0.066 to 0.262)>
        """
        offered = get_args(CovType)
        if cov_type not in offered and cov_type in list(COVARIANCES):
            reason = COVARIANCES[cov_type].not_in_regression
            reason = reason and f", because {reason}"
            raise GCEError(
                f"cov_type={cov_type!r} is available for gce(), but not for pim(){reason}. Use one "
                f"of {listing(offered)}."
            )
        check_choice("cov_type", cov_type, offered)
        trial = self._trial
        with running(n_jobs, progress), held_warnings() as notes:
            problem = Problem(trial.sample, self.exog_names)
            fitted = fit_regression(problem, self._rule, cov_type)
            _warn_of_few_events(trial)
        for note in notes:
            warn(note)
        assert trial.memory is not None
        coding = coding_of(trial)
        record = PIMRecord(
            params=fitted.params,
            cov=fitted.cov,
            terms=tuple(trial.covariates.terms),
            references=trial.memory.references(),
            text=model_text(trial, self._formula),
            facts=trial.facts,
            fit=PIMSettings(
                link=self._link,
                ties=self._ties,
                cov_type=cov_type,
                df=problem.df,
                use_t=COVARIANCES[cov_type].use_t if use_t is None else bool(use_t),
                notes=tuple(notes),
            ),
            clusters=ClusterSizes(trial.labels, trial.sample.sizes)
            if not trial.facts.labels_people
            else None,
            coding=coding,
        )
        return PIMResults([Regression(record, Coder(coding, trial))], self)

    def __repr__(self) -> str:
        return f"<PIM: {' '.join(self._formula.split())}>"


def _warn_of_few_events(trial: Trial) -> None:
    """Like an arm, a level whose outcomes do not vary adds nothing to the variance."""
    sample = trial.sample
    names = [
        name
        for name, x in zip(trial.covariates.names, sample.x.T, strict=True)
        if ((x == 0) | (x == 1)).all()
        and are_few(*count_events(sample, Grouping(x.astype(np.intp), 2))).any()
    ]
    if names:
        warn(
            f"At one level of {listing(names, quote=False)}, fewer than five people have an event, "
            "or an outcome that differs from the rest. That coefficient's interval may be far too "
            "narrow, and its p-value too small. Merge rare levels, or compare the arms on a 0/1 "
            "outcome with gce(...).fit('np', interval='score')."
        )

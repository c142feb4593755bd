"""The public model class."""

from __future__ import annotations

import datetime
import inspect
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import pandas as pd

from gceformula._contrasts import words
from gceformula._contrasts.objects import Contrast, Custom
from gceformula._errors import GCEError, check_choice, held_warnings
from gceformula._estimation.covariance import COVARIANCES
from gceformula._estimation.options import Options, check_options, with_checked_counts
from gceformula._formula.namespace import caller_namespace
from gceformula._formula.parser import parse
from gceformula._formula.spec import column_names, design_text
from gceformula._model.components import fit_components
from gceformula._model.fitter import Fitter
from gceformula._model.folds import read_folds
from gceformula._model.pairs import pim_design
from gceformula._model.several import (
    analysed_rows,
    build_arms,
    fit_arms,
    fit_exposures,
    fit_subgroups,
)
from gceformula._parallel import as_seed, running
from gceformula._planning.describe import describe_trial
from gceformula._planning.description import Description
from gceformula._results.effects.intervals import INTERVALS
from gceformula._results.effects.measures import param_names
from gceformula._results.effects.results import GCEResults
from gceformula._results.joint.results import JointResults
from gceformula._trial.build import build_trial
from gceformula._trial.options import make_recipe
from gceformula._trial.trial import Trial
from gceformula._typing import Array


class GCE:
    """A model of generalized causal effects, from a contrast object and column names.

    :func:`gce` builds the same model from a formula.

    Parameters
    ----------
    contrast : Contrast or str
        What a win is, or the name of one outcome on which higher wins.
    data : DataFrame
        One row for each person, or with ``period`` for each person in each period. With
        ``counts``, a row represents several identical people.
    treat : str
        The arm's column.
    cluster : str or list of str, optional
        The column, or columns, that identify a cluster.
    covariates : list of str, optional
        Column names, or calls such as ``"log(age)"``.
    ref, prob, size : optional
        As in a formula's ``treat(arm, ref, prob)`` and ``size(N)``.
    subset, missing, engine, cluster_terms, eval_env
        As for :func:`gce`.
    id : str or list of str, optional
        The column, or columns, that identify a person. A repeat is an error.
    blocks, strata : str or list of str, optional
        As in a formula's ``blocks(b)`` and ``strata(s)``. Several columns are crossed.
    strata_weights : {"cmh", "pairs", "size", "equal"}, optional
        As in ``strata(s, weights=)``.
    weights : str, optional
        The column of sampling weights.
    horizon, censoring, response
        As for :func:`gce`.
    level : label or list of labels, optional
        As in ``treat(arm, ref, level=)``: the arm, or arms, to compare with the control.
    counts : str, optional
        As in ``counts(n)``: the column that says how many identical people each row stands for.
    period : str or list of str, optional
        As in ``period(t)``: the column of the periods of a stepped-wedge or crossover trial, or
        of repeated visits.
    baseline : label or list of labels, optional
        As in ``period(t, baseline=)``: the periods before treatment began.
    period_weights : {"size", "cmh", "pairs", "equal"}, optional
        As in ``period(t, weights=)``.
    cluster_missing : {"drop", "own"}, optional
        As in ``cluster(group, missing="own")``: a person with no cluster label is a cluster alone.

    See Also
    --------
    gce : Builds the model from a formula, and lists the formula's words.
    GCE.fit : Estimates the effects.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> contrast = gf.win(gf.lower("pain_12", 1), "sat")
    >>> gf.GCE(contrast, trial, treat="arm", cluster="pcp", covariates=["pain_0"]).formula
    'win(lower(pain_12, 1), sat) ~ pain_0 | cluster(pcp) + treat(arm)'
    """

    def __init__(
        self,
        contrast: Contrast | str,
        data: Any,
        treat: str,
        cluster: str | Sequence[str] | None = None,
        covariates: Iterable[str] | None = None,
        *,
        ref: Any = None,
        prob: float | None = None,
        size: str | None = None,
        subset: Any = None,
        missing: str = "drop",
        engine: str = "formulaic",
        cluster_terms: bool = False,
        eval_env: Any = 0,
        id: str | Sequence[str] | None = None,
        blocks: str | Sequence[str] | None = None,
        strata: str | Sequence[str] | None = None,
        strata_weights: str | None = None,
        weights: str | None = None,
        horizon: float | str | datetime.timedelta | None = None,
        censoring: str | Sequence[str] | None = None,
        response: str | Sequence[str] | None = None,
        level: Any = None,
        counts: str | None = None,
        period: str | Sequence[str] | None = None,
        baseline: Any = None,
        period_weights: str | None = None,
        cluster_missing: str | None = None,
    ) -> None:
        arguments = dict(locals())  # each design term takes its own
        namespace = caller_namespace(eval_env, 1)
        if isinstance(contrast, Custom):
            contrast = replace(
                contrast, name=contrast.name if contrast.name.isidentifier() else "f"
            )
            namespace = ChainMap({contrast.name: contrast.function}, dict(namespace))
        left = contrast if isinstance(contrast, Contrast) else words.higher(contrast)
        terms = " + ".join(map(words.as_outcome, column_names(covariates))) or "1"
        self._build(
            f"{left} ~ {terms} | {design_text(arguments)}",
            data,
            namespace,
            words.later_words(left),
            subset=subset,
            missing=missing,
            engine=engine,
            cluster_terms=cluster_terms,
            horizon=horizon,
            censoring=censoring,
            response=response,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        missing: str = "drop",
        engine: str = "formulaic",
        cluster_terms: bool = False,
        eval_env: Any = 0,
        *,
        horizon: float | str | datetime.timedelta | None = None,
        censoring: str | Sequence[str] | None = None,
        response: str | Sequence[str] | None = None,
    ) -> GCE:
        """Build a model from a formula: ``outcomes ~ covariates | cluster(id) + treat(arm)``.

        The model compares treated people with control people in pairs, and its ``fit()`` estimates
        the win ratio, win odds, net benefit and win probability. The Notes list every word that a
        formula can use.

        A formula is executable code, as in statsmodels. Use only formulas that you trust.

        Parameters
        ----------
        formula : str
            The outcomes, the baseline covariates (``1`` for none) and the design.
        data : DataFrame
            A pandas or polars frame, or a dict of columns. It has one row for each person, or with
            ``period()`` for each person in each period. With ``counts()``, a row represents several
            identical people. The data are never changed.
        subset : array, Series or str, optional
            The rows to use: True or False for each, index labels, or text like ``"age > 18"``.
        missing : {"drop", "raise", "tie", "weight"}
            What to do about missing values. ``"drop"`` analyses the complete cases, and ``"raise"``
            gives an error. ``"tie"`` counts a pair as tied on an outcome that either person lacks.
            ``"weight"`` uses inverse probability weights, and assumes that outcomes are missing at
            random. The last two fill in a missing covariate and add an indicator for it.
        engine : {"formulaic", "patsy"}
            The library that codes the covariates.
        cluster_terms : bool
            Also adjust for the cluster's size and its mean of each covariate.
        eval_env : int or dict
            Where to find your functions and constants: a number of frames above the caller, a
            dict, or -1 for nowhere.
        horizon : float, str or timedelta, optional
            Estimate the effect up to this time, with inverse probability of censoring weights. If
            the times are durations, give a unit, as in ``"2 years"``.
        censoring : str, optional
            With ``horizon``: baseline terms on which censoring may depend, like ``"age + sex"``.
        response : str, optional
            With ``missing="weight"``: the terms that predict whether the outcomes are observed.
            They may be measured after baseline. The default is the covariates.

        Returns
        -------
        GCE
            The model, which has checked the data and is ready to fit.

        See Also
        --------
        GCE.fit : Estimates the effects.
        GCE.describe : Describes the trial by arm.
        GCE : Builds the same model from column names, without a formula.
        PIM : Regresses the chance of a win on covariates.
        from_events : Reshapes data that have a row for each event.

        Notes
        -----
        **Outcomes** go before the ``~``. For a bare column, the higher value wins.

        ``higher(y, threshold, inclusive, ties)``, ``lower(y, threshold, inclusive, ties)``
            The higher, or lower, value wins if the difference is more than the threshold.
        ``Surv(time, event)``
            The longer time to the event wins. Times may be right-censored.
        ``Recurrent(times, end, tiebreak)``
            The person with fewer events during the pair's shared follow-up wins.
        ``LastCommon(y1, y2, ...)``
            A repeated measure is compared at the last visit at which both people have it.
        ``win(a, b, ...)``
            The outcomes are in order of priority. A pair that ties on one is compared on the next.
        ``average(a, b, ..., weights)``
            The outcomes have no priority, and their wins and losses are averaged.
        ``pareto(a, b, ...)``
            A person wins by being better on at least one outcome and worse on none.
        ``diff(y)``, ``ratio(y)``
            The effect is the difference or the ratio of the arms' means, risks or rates.
        ``custom(f, a, b, ...)``
            Your own function scores each pair.

        **The design** goes after the ``|``, with ``+`` between terms. Only ``treat()`` is required.

        ``treat(arm, ref, prob, level)``
            The arm. ``ref`` is the control's label, and ``prob`` the known probability of
            treatment. With three or more arms, ``level`` names those to compare with the control.
        ``cluster(id, missing)``
            The randomized unit. With ``missing="own"``, a person with no label is a cluster of one.
        ``period(t, baseline, weights)``
            The period of a stepped-wedge or crossover trial, or the visit. People are compared
            within periods. ``baseline`` lists the periods before treatment began.
        ``blocks(b)``
            The matched pairs or strata within which clusters were randomized.
        ``strata(s, weights)``
            People are compared only within these strata, and the results are pooled.
        ``weights(w)``
            Sampling weights, or person-time for a rate.
        ``size(N)``
            The size of each cluster's population, if only a sample of it was observed.
        ``id(person)``
            The person's identifier, which is used to check for repeats and to link periods.
        ``counts(n)``
            The number of identical people that each row represents.

        **Covariates** go between the two. Write ``1`` for none, or ``.`` for all other columns.
        Terms combine as in R, with ``+``, ``-``, ``:``, ``*``, ``/``, ``^`` and ``%in%``.

        ``cluster_mean(x)``, ``cluster_size()``
            The mean of ``x`` in the person's cluster, and the number of people in it.
        ``baseline(x, by)``
            With ``period()``, the cluster's mean of ``x`` before treatment began. With
            ``by="person"``, it is the person's own.
        ``C``, ``Treatment``, ``Sum``, ``Helmert``, ``Poly``, ``Diff``, ``contr``
            These code a categorical covariate, as in patsy and formulaic.
        ``cr``, ``cc``, ``te``, ``standardize``
            These are the splines and the scaling of those two libraries.

        **Functions** from R work in outcomes, covariates and ``subset``, as do ``np.*``, ``pd.*``
        and your own. Put backticks around a column's name if it has spaces.

        Arithmetic
            ``I``, ``abs``, ``sign``, ``sqrt``, ``exp``, ``log``, ``log2``, ``log10``, ``log1p``,
            ``sin``, ``cos``, ``round``, ``floor``, ``ceiling``, ``trunc``
        Whole columns
            ``mean``, ``median``, ``sd``, ``min``, ``max``, ``scale``, ``center``
        Choices and missing values
            ``ifelse``, ``pmin``, ``pmax``, ``is.na``, ``is.finite``, ``is.infinite``,
            ``complete.cases``
        Categories
            ``factor``, ``ordered``, ``as.factor``, ``as.ordered``, ``relevel``, ``cut``
        Vectors and types
            ``c``, ``as.numeric``, ``as.double``, ``as.integer``, ``as.character``
        Curves
            ``poly``, ``ns``, ``bs``

        References
        ----------
        Chen X, Li F (2026). Optimal estimation of generalized causal effects in
        cluster-randomized trials with multiple outcomes. arXiv:2601.13428.

        Examples
        --------
        Three outcomes in order of priority, adjusted for age and sex:

        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> model = gf.gce("win(pain, rmdq, sat) ~ age + sex | cluster(pcp) + treat(arm)", trial)
        >>> model.fit()
        <GCEResults mr: win(pain, rmdq, sat) ~ age + sex | cluster(pcp) + treat(arm)
          Win ratio (cp): 1.652 (95% CI 1.278 to 2.134)
          Win ratio (ip): 1.792 (95% CI 1.425 to 2.252)>

        A risk ratio in a stepped-wedge trial:

        >>> wedge = gf.datasets.load_wedge_trial()
        >>> gf.gce("ratio(died) ~ 1 | cluster(ward) + treat(on) + period(month)", wedge).fit()
        <GCEResults np: ratio(died) ~ 1 | cluster(ward) + treat(on) + period(month)
          Risk ratio (cp): 0.560 (95% CI 0.361 to 0.869)
          Risk ratio (ip): 0.559 (95% CI 0.365 to 0.855)>
        """
        model = cls.__new__(cls)
        namespace = caller_namespace(eval_env, 1)
        model._build(
            formula,
            data,
            namespace,
            subset=subset,
            missing=missing,
            engine=engine,
            cluster_terms=cluster_terms,
            horizon=horizon,
            censoring=censoring,
            response=response,
        )
        return model

    def _build(
        self,
        formula: str,
        data: Any,
        namespace: Mapping[str, Any],
        meant: Collection[str] = (),
        **options: Any,
    ) -> None:
        self._formula = formula
        recipe = make_recipe(parse(formula, namespace, meant=meant), data, namespace, **options)
        # With several levels, there is a trial for each, by its label.
        self._arms = build_arms(recipe) if isinstance(recipe.spec.design.level, tuple) else {}
        self._trials = list(self._arms.values()) or [build_trial(recipe)]

    @property
    def _trial(self) -> Trial:
        if self._arms:
            raise GCEError(
                "This takes one comparison, and level= lists several. Give level= one label, or "
                f"take one from the model, as model.comparisons[{next(iter(self._arms))!r}]."
            )
        return self._trials[0]

    def _of(self, trial: Trial) -> GCE:
        """The model of one of this model's comparisons or subgroups."""
        model = GCE.__new__(GCE)
        model._formula = str(trial.recipe.spec) if self._arms else self._formula
        model._arms, model._trials = {}, [trial]
        return model

    @property
    def comparisons(self) -> dict[Any, GCE]:
        """The model of each arm against the control, by the arm's label."""
        if not self._arms:
            return {self._trial.facts.arms[0]: self}
        return {label: self._of(trial) for label, trial in self._arms.items()}

    @property
    def formula(self) -> str:
        """The formula's text."""
        return self._formula

    @property
    def contrast(self) -> Contrast:
        """The left-hand side, as an object."""
        return self._trials[0].sample.comparison.contrast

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
        """The names of the columns of ``exog``."""
        return list(dict.fromkeys(n for trial in self._trials for n in trial.covariates.names))

    @property
    def data(self) -> SimpleNamespace:
        """As in statsmodels: ``row_labels`` of the analysed rows, and ``param_names``."""
        names = param_names(self.contrast.kind)
        if self._arms:
            names = [f"{name}[{label}]" for label in self._arms for name in names]
        rows = analysed_rows(self._trials)
        return SimpleNamespace(
            row_labels=self._trials[0].table.frame.index[rows], param_names=names
        )

    def describe(self) -> Description:
        """Describe each arm: its clusters, people, covariates, outcomes and missing values.

        Returns
        -------
        Description
            It prints as the tables of a trial report, and holds them as frames of numbers.

        See Also
        --------
        export : Writes the description to Word and other formats.
        plot_design : Draws the clusters and periods.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> model = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial)
        >>> model.describe().counts.loc[["clusters", "people"]]
                  treated  control  all
        clusters       50       50  100
        people        402      425  827
        """
        return describe_trial(self._trial)

    def pim_design(
        self, side: str = "win", max_pairs: int = 2_000_000
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The response and the design of a working model, with a row for each pair across arms.

        A GLM of the first frame on the second gives ``working_models[side].params``. If the
        pairs are weighted, by blocks or for attrition, their index has a level ``weight``.

        Parameters
        ----------
        side : {"win", "loss"}
            The treated person's win share on treated-minus-control covariates, or the control
            person's on control-minus-treated ones.
        max_pairs : int
            Refuse to build more rows than this.
        """
        return pim_design(self._trial, side, max_pairs)

    def fit(
        self,
        method: str | None = None,
        cov_type: str = "jackknife",
        use_t: bool | None = None,
        *,
        working_model: str | None = None,
        link: str | None = None,
        learner: Any = None,
        strategy: str | None = None,
        n_folds: int | None = None,
        folds: Any = None,
        n_repeats: int | None = None,
        max_pairs: int | None = None,
        subsamples: int | None = None,
        n_bootstrap: int | None = None,
        random_state: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        interval: str = "wald",
    ) -> GCEResults | Any:
        """Estimate the cluster-pair and individual-pair effects.

        Parameters
        ----------
        method : {"np", "mr", "dml"}, optional
            Nonparametric, model-robust or debiased machine learning. The default is ``"mr"``
            with covariates and ``"np"`` without.
        cov_type : {"jackknife", "sandwich", "sandwich_df", "bootstrap", "welch"}
            The covariance. ``"welch"`` suits a trial with few clusters in one arm: it is the
            jackknife within each arm, with Satterthwaite's degrees of freedom for each parameter.
        use_t : bool, optional
            Use the t distribution. By default only ``"sandwich"`` uses the normal.
        working_model : {"pim", "gaussian", "glm"}, optional
            For ``"mr"``. The default is ``"pim"``. For ``ratio()`` it is ``"glm"``, a regression
            in each arm.
        link : {"logit", "probit", "identity", "log"}, optional
            For the PIM, the default is logit, or identity for scores outside [0, 1]. For
            ``"glm"``, which alone takes log, it is logit for a 0/1 outcome and otherwise identity.
        learner : scikit-learn regressor, optional
            For ``"dml"``. The default is a super learner.
        strategy : {"listwise", "pairwise"}, optional
            For ``"dml"``: learn from people (the default) or from pairs.
        n_folds : int, optional
            For ``"dml"``: the number of folds of clusters, 5 by default.
        folds : str, array, dict or splitter, optional
            For ``"dml"``: your own folds, as a column's name, a value for each row, a dict by
            cluster, or a scikit-learn splitter or its splits.
        n_repeats : int, optional
            For ``"dml"``: take the median over this many random splits.
        max_pairs : int, optional
            For ``"pairwise"``: train on a sample of at most this many pairs, 20,000 by default.
        subsamples : int, optional
            Average the fits of this many disjoint groups of clusters.
        n_bootstrap : int, optional
            For ``"bootstrap"``: the number of draws, 999 by default.
        random_state : int, optional
            The seed, 0 by default.
        n_jobs : int, optional
            joblib's workers. The numbers do not depend on it.
        progress : bool, optional
            Show progress bars. By default one appears once the fit passes two seconds.
        interval : {"wald", "score"}
            ``"score"`` gives limits and p-values that hold with few events or none, for the
            unadjusted analysis of one 0/1 outcome. If an arm has no variation at all, Wald's are
            never given: the fit has score intervals if it can, and otherwise none.

        Returns
        -------
        GCEResults
            Or :class:`JointResults`, if ``level`` is a list.

        See Also
        --------
        GCEResults.summary : Reports the effects and how they were estimated.
        GCE.fit_by : Fits each subgroup.
        GCE.fit_components : Fits each outcome of the contrast.
        compare : Shows the precision that adjustment gained.

        Notes
        -----
        Every fit estimates two estimands. The cluster-pair estimand (``cp``) gives each cluster the
        same weight, and the individual-pair estimand (``ip``) gives each person the same weight.
        They differ when outcomes or effects depend on cluster size.

        The three methods estimate the same marginal effects, even if the working model is wrong.
        Adjusting for covariates changes only the precision. With covariates and 30 clusters or
        fewer, the sandwich's intervals are too narrow, so keep the default jackknife.

        References
        ----------
        Chen X, Li F (2026). Optimal estimation of generalized causal effects in
        cluster-randomized trials with multiple outcomes. arXiv:2601.13428.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> model = gf.gce("lower(pain_12) ~ pain_0 | cluster(pcp) + treat(arm)", trial)
        >>> model.fit()
        <GCEResults mr: lower(pain_12) ~ pain_0 | cluster(pcp) + treat(arm)
          Win ratio (cp): 1.441 (95% CI 1.203 to 1.727)
          Win ratio (ip): 1.494 (95% CI 1.277 to 1.749)>

        The unadjusted analysis of the same people has wider intervals:

        >>> model.fit("np")
        <GCEResults np: lower(pain_12) ~ pain_0 | cluster(pcp) + treat(arm)
          Win ratio (cp): 1.272 (95% CI 0.983 to 1.645)
          Win ratio (ip): 1.307 (95% CI 1.007 to 1.696)>
        """
        settings = {
            "working_model": working_model,
            "link": link,
            "learner": learner,
            "strategy": strategy,
            "n_folds": n_folds,
            "folds": list(folds) if self._arms and isinstance(folds, Iterator) else folds,
            "n_repeats": n_repeats,
            "max_pairs": max_pairs,
            "subsamples": subsamples,
            "n_bootstrap": n_bootstrap,
            "interval": interval,
        }

        def fit_one(model: GCE) -> GCEResults:
            return fitter_for(model, method, cov_type, use_t, random_state, **settings).fit(model)

        with running(n_jobs, progress):
            if not self._arms:
                return fit_one(self)
            return fit_arms(self._arms, self._formula, lambda trial: fit_one(self._of(trial)))

    def fit_by(
        self,
        by: str | Sequence[str] | Mapping[str, str],
        *args: Any,
        eval_env: Any = 0,
        **options: Any,
    ) -> JointResults:
        """Fit each subgroup, of people or of clusters, and join the fits.

        A covariate that is constant in a subgroup drops out of its fit. A subgroup that cannot be
        fitted, and rows with no label, are left out with a warning.

        Parameters
        ----------
        by : str, or a list or dict of them
            A baseline column, an expression such as ``"cut(age, c(0, 65, Inf))"``, or several of
            those crossed, as in ``"sex:region"``. A list gives several factors, each with its own
            test of interaction. So does a dict, whose keys name them in tables and plots.
        *args, **options
            As for :meth:`fit`.
        eval_env : int or dict
            As for :func:`gce`.

        Returns
        -------
        JointResults
            Its ``test_equal`` tests the interaction. The fit of everyone is kept too, for the
            overall effect in :func:`plot_forest` and :func:`table`.

        See Also
        --------
        JointResults.test_equal : Tests the interaction.
        plot_forest : Draws the subgroups' effects.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> model = gf.gce("pain ~ age + sex | cluster(pcp) + treat(arm)", trial)
        >>> model.fit_by("cut(age, c(0, 65, Inf), labels=c('younger', 'older'))")
        <JointResults: 'younger', 'older'
          ...>
        >>> subgroups = model.fit_by(["sex", "age >= 65"])
        >>> subgroups.test_equal("ip", by="sex").df_num
        1
        """
        namespace = caller_namespace(eval_env, 1)
        return fit_subgroups(self._trials, self._formula, by, namespace, self._fit(args, options))

    def fit_by_exposure(self, *args: Any, **options: Any) -> JointResults:
        """With ``period()``: fit each number of periods since a cluster began treatment.

        Each fit compares the cluster-periods at that exposure with the controls of the same
        periods. One that cannot be fitted, as when it has a single treated cluster, is left out
        with a warning.

        Parameters
        ----------
        *args, **options
            As for :meth:`fit`.

        Returns
        -------
        JointResults
            Labelled 1, 2 and so on. Its ``test_equal`` tests whether the effect changes with
            exposure.

        See Also
        --------
        GCEResults.effects_by_period : The effects by calendar period.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_wedge_trial()
        >>> model = gf.gce("grade ~ 1 | cluster(ward) + treat(on) + period(month)", trial)
        >>> list(model.fit_by_exposure())[:2]
        [1, 2]
        """
        return fit_exposures(self._trials, self._formula, self._fit(args, options))

    def _fit(
        self, args: Sequence[Any], options: Mapping[str, Any]
    ) -> Callable[[Trial], GCEResults]:
        """What fits a part of the trial with these arguments of ``fit``."""
        given = inspect.signature(self.fit).bind(*args, **options).arguments
        if isinstance(given.get("folds"), Iterator):
            given["folds"] = list(given["folds"])
        # A bad option is the caller's to mend, and is no reason to pass over a subgroup.
        with running(given.get("n_jobs"), False), held_warnings():
            settings = {k: v for k, v in given.items() if k not in ("n_jobs", "progress")}
            fitter_for(self._of(self._trials[0]), **settings)
        return lambda trial: self._of(trial).fit(**given)

    def fit_components(self, cumulative: bool = False, *args: Any, **options: Any) -> JointResults:
        """Fit each level or part of the contrast, on the whole fit's rows and weights.

        Parameters
        ----------
        cumulative : bool
            By default each level of a ``win()``, or part of an ``average()`` or ``pareto()``, is
            fitted alone. If true, the first is fitted, then the first two and so on, and the last
            fit is that of :meth:`fit`.
        *args, **options
            As for :meth:`fit`.

        Returns
        -------
        JointResults
            In the order of the contrast. Each fit's ``model`` is that of the whole contrast.

        See Also
        --------
        GCEResults.breakdown : The unadjusted wins, losses and ties on each outcome.

        Notes
        -----
        A later level alone compares every pair, and not just those that tied on earlier levels.
        Death is then no loss: the dead are compared on what was recorded for them, and tie with
        everyone if nothing was. The cumulative fits keep death's priority.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> model = gf.gce("win(pain, rmdq, sat) ~ age | cluster(pcp) + treat(arm)", trial)
        >>> model.fit_components()
        <JointResults: 'pain', 'rmdq', 'sat'
          ...>
        >>> model.fit_components(cumulative=True)
        <JointResults: 'pain', 'up to rmdq', 'up to sat'
          ...>
        """
        given = inspect.signature(self.fit).bind(*args, **options).arguments
        if isinstance(given.get("folds"), Iterator):
            given["folds"] = list(given["folds"])
        with running(given.pop("n_jobs", None), given.pop("progress", None)):
            models = {model: fitter_for(model, **given) for model in self.comparisons.values()}
            return fit_components(models, self._formula, cumulative)

    def __repr__(self) -> str:
        return f"<GCE: {' '.join(self._formula.split())}>"


def trial_of(model: GCE) -> Trial:
    """A model's checked data, for the package's own tools."""
    return model._trial


def fitter_for(
    model: GCE,
    method: str | None = None,
    cov_type: str = "jackknife",
    use_t: bool | None = None,
    random_state: Any = None,
    interval: str = "wald",
    **settings: Any,
) -> Fitter:
    """Check the arguments of :meth:`GCE.fit`, and fit nothing yet."""
    trial = trial_of(model)
    check_choice("cov_type", cov_type, COVARIANCES)
    given = with_checked_counts({k: v for k, v in settings.items() if v is not None})
    has_covariates = bool(trial.facts.covariates or model.exog_names)
    method = check_options(method, has_covariates, given, trial.sample.is_ratio)
    check_choice("interval", interval, INTERVALS)
    if interval == "score" and method != "np":
        raise GCEError(
            "The score interval is for an unadjusted analysis, and so few events could not support "
            "an adjustment for covariates. Use fit('np', interval='score')."
        )
    if trial.sample.is_ratio:
        given.setdefault("working_model", "glm")
    if method == "dml" and not model.exog_names:
        raise GCEError("method='dml' learns from covariates. Add some, or use method='np'.")
    seed = as_seed(random_state)
    if "folds" in given:
        given["folds"] = read_folds(trial, given["folds"], seed)
    options = Options(method, seed, trial.facts.prob, tuple(model.exog_names), **given)
    return Fitter(trial, model.formula, options, cov_type, use_t, interval)

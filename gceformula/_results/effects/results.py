"""The results of a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from gceformula._errors import GCEError, check_alpha, check_choice, check_flag
from gceformula._results.effects import measures as scales
from gceformula._results.effects.descriptives import arm_means
from gceformula._results.effects.findings import Findings
from gceformula._results.effects.hypotheses import Alternative, null_test, number_needed
from gceformula._results.effects.shifts import ShiftedFit, shift_grid
from gceformula._results.effects.tables import delta_method
from gceformula._results.effects.working_models import WorkingModelResults, WorkingModels
from gceformula._results.render import display
from gceformula._results.render.summary import Summary, check_digits
from gceformula._results.selection import advises_on_selection, check_first_alpha
from gceformula._results.statistics.inference import Inference
from gceformula._results.storage import format as storage
from gceformula._results.storage.files import File
from gceformula._sample.sample import ESTIMANDS

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

Weights: TypeAlias = Sequence[float] | Mapping[str, float] | pd.Series


class GCEResults(Inference):
    """The cluster-pair (``cp``) and individual-pair (``ip``) effects, and their covariance.

    :meth:`GCE.fit`, :func:`load` and :func:`pool` return these. A notebook shows them as their
    :meth:`summary`.

    Attributes
    ----------
    model : GCE
        The model. Loaded and pooled results keep only its ``formula``, ``endog_names`` and
        ``exog_names``.

    See Also
    --------
    table : Formats the results for a manuscript.
    plot_forest : Draws the estimates and their intervals.
    export : Writes the summary to Word and other formats.

    Notes
    -----
    As in statsmodels, ``params``, ``bse`` and :meth:`conf_int` are on the scale on which tests
    are made, which is the log scale for ratios. :meth:`effects` gives the figures to report.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
    >>> res
    <GCEResults mr: win(pain, sat) ~ age | cluster(pcp) + treat(arm)
      Win ratio (cp): 1.645 (95% CI 1.272 to 2.128)
      Win ratio (ip): 1.786 (95% CI 1.418 to 2.249)>
    >>> list(res.params.index)
    ['cp_log_win_ratio', 'cp_log_win_odds', 'ip_log_win_ratio', 'ip_log_win_odds']
    """

    def __init__(self, findings: Findings, model: Any = None, refitter: Any = None) -> None:
        super().__init__(findings.params)
        self._findings, self._record, self._refits = findings, findings.record, refitter
        text = findings.record.text
        self.model: Any = model or SimpleNamespace(
            formula=text.formula,
            endog_names=text.contrast,
            exog_names=list(text.exog_names),
            data=SimpleNamespace(param_names=list(findings.params.names)),
        )

    @property
    def nobs(self) -> int:
        """The number of people analysed."""
        return sum(self._record.facts.people)

    @property
    def n_clusters(self) -> int:
        """The number of clusters analysed."""
        return self._record.facts.n_clusters

    @property
    def method(self) -> str:
        """``"np"``, ``"mr"`` or ``"dml"``."""
        return self._record.fit.method

    @property
    def cov_type(self) -> str:
        """How the covariance was estimated."""
        return self._record.fit.cov_type

    @property
    def lambdas(self) -> pd.Series:
        """The treated arm's mean win share (``_1``) and the control arm's (``_0``).

        For ``ratio()`` they are the arms' mean outcomes.
        """
        return pd.Series(self._record.lambdas.copy(), index=scales.LAMBDAS)

    def cov_lambdas(self) -> pd.DataFrame:
        """The covariance of ``lambdas``."""
        return pd.DataFrame(self._findings.lambdas.cov.copy(), scales.LAMBDAS, scales.LAMBDAS)

    @property
    def missing_counts(self) -> pd.DataFrame:
        """Missing values by column and arm, before any row was dropped."""
        columns = ["treated", "control", "no_arm"]
        counts = {each.column: each.by_arm for each in self._record.facts.missing}
        return pd.DataFrame.from_dict(counts, orient="index", columns=columns)

    @property
    def working_models(self) -> dict[str, WorkingModelResults]:
        """For ``"mr"``: the PIM's ``"win"`` and ``"loss"``, or the Gaussian ``"outcome"``.

        For ``ratio()`` they are the regressions ``"treated"`` and ``"control"``.
        """
        return WorkingModels(self._record)

    @property
    def learner_weights(self) -> pd.DataFrame | None:
        """For the default learner: each candidate's weight, averaged over the pairs of folds."""
        return self._findings.learner_weights()

    @property
    def learner_r2(self) -> pd.DataFrame | None:
        """For ``"dml"``: the out-of-fold R-squared of people's mean win and loss shares."""
        return self._findings.learner_r2()

    @property
    def folds(self) -> pd.Series | None:
        """For ``"dml"``: each cluster's fold in the first split."""
        clusters = self._record.clusters
        if clusters is None or clusters.fold is None:
            return None
        return pd.Series(clusters.fold.astype(int), self._findings.cluster_index(), name="fold")

    @advises_on_selection
    def effects(self, alpha: float = 0.05, scale: str = "log") -> pd.DataFrame:
        """The estimated effects on their natural scale, with confidence intervals and p-values.

        For wins, the measures are the win ratio, win odds, net benefit and win probability. For
        ``diff()`` the measure is ``ate``, and for ``ratio()`` it is ``ratio``.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        scale : {"log", "linear"}
            ``"log"`` maps the intervals of ``params`` back. ``"linear"`` gives the paper's
            symmetric intervals, and p-values that agree with those.

        Returns
        -------
        DataFrame
            Indexed by ``estimand`` and ``measure``, with the columns ``estimate``, ``std_err``,
            ``ci_lower``, ``ci_upper`` and ``pvalue``.

        See Also
        --------
        summary : The same figures, with an account of the analysis.
        test : Makes a one-sided or non-inferiority test.

        Notes
        -----
        Let W and L be the probabilities that a treated person wins and loses against a control.
        The win ratio is W / L, and the net benefit is W - L. The win probability is W plus half
        the probability of a tie, which is also called the DOOR probability. The win odds are the
        odds of the win probability.

        References
        ----------
        Buyse M (2010). Generalized pairwise comparisons of prioritized outcomes in the
        two-sample problem. *Statistics in Medicine* 29, 3245-3257.

        Pocock SJ, Ariti CA, Collier TJ, Wang D (2012). The win ratio: a new approach to the
        analysis of composite endpoints in clinical trials based on clinical priorities.
        *European Heart Journal* 33, 176-182.

        Examples
        --------
        Select an estimand with ``loc``, and a measure with ``xs``:

        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> res.effects().loc["ip"].round(3)
                         estimate  std_err  ci_lower  ci_upper  pvalue
        measure
        win_ratio           1.786    0.207     1.418     2.249     0.0
        win_odds            1.780    0.206     1.415     2.238     0.0
        net_benefit         0.281    0.053     0.172     0.382     0.0
        win_probability     0.640    0.027     0.586     0.691     0.0
        >>> res.effects().xs("win_ratio", level="measure").round(3)
                  estimate  std_err  ci_lower  ci_upper  pvalue
        estimand
        cp           1.645    0.213     1.272     2.128     0.0
        ip           1.786    0.207     1.418     2.249     0.0
        """
        check_first_alpha(alpha, "effects", self.effects)
        check_choice("scale", scale, ("log", "linear"))
        return self._findings.effects(alpha, symmetric=scale == "linear")

    @advises_on_selection
    def arm_means(self) -> pd.DataFrame:
        """For ``diff()`` and ``ratio()``: the ``treated`` and ``control`` means, by estimand.

        They are the means behind the estimate, so they are adjusted if it is.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("diff(pain_12) ~ pain_0 | cluster(pcp) + treat(arm)", trial).fit()
        >>> res.arm_means().round(2)
                  treated  control
        estimand
        cp           5.67     6.19
        ip           5.56     6.15
        """
        means, contrast = arm_means(self._findings.fits()), self._record.text.contrast
        if means is not None:
            return means
        if self._record.kind == "diff":
            raise GCEError("Release 0.1.0 did not save the arms' means. Fit the model again.")
        raise GCEError(f"Only diff() and ratio() have means, and this is {contrast}. See lambdas.")

    @advises_on_selection
    def test(
        self,
        measure: str | None = None,
        null: float | None = None,
        alternative: Alternative = "two-sided",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Test a measure against any value: one-sided, for non-inferiority or two-sided.

        The test is made on the scale of ``params``, so it agrees with :meth:`effects`.

        Parameters
        ----------
        measure : str, optional
            A measure of :meth:`effects`. The default is the first.
        null : float, optional
            On the natural scale, such as 0.8 for a win ratio. The default is no effect.
        alternative : {"two-sided", "larger", "smaller"}
            Where the measure lies, against ``null``, if the null hypothesis is false.
        alpha : float
            The level that the bound matches. A one-sided test at 0.025 has the bound of a
            two-sided 95% interval.

        Returns
        -------
        DataFrame
            By estimand: ``estimate``, ``null``, ``statistic``, ``pvalue``, ``ci_lower`` and
            ``ci_upper``. A one-sided interval runs to the end of the measure's range.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ 1 | cluster(pcp) + treat(arm)", trial).fit()
        >>> bool(res.test("win_ratio", 0.8, "larger", alpha=0.025).loc["ip", "ci_lower"] > 0.8)
        True
        """
        check_alpha(alpha)
        kind = self._record.kind
        measure = next(iter(scales.MEASURES[kind])) if measure is None else measure
        return null_test(kind, self._findings.params, measure, null, alternative, alpha)

    @advises_on_selection
    def nnt(self, alpha: float = 0.05) -> pd.DataFrame:
        """The number needed to treat for one more win than loss: one over the net benefit.

        Parameters
        ----------
        alpha : float
            The interval has level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By estimand: ``estimate``, ``ci_lower``, ``ci_upper``, ``spans_zero`` and ``text``.
            A negative number is a number needed to harm. The limits are the reciprocals of the
            net benefit's. If its interval spans zero, ``ci_upper`` is negative, and the interval
            runs from ``ci_lower`` up through infinity and back to ``ci_upper``.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> formula = "win(pain, rmdq, sat) ~ age + sex | cluster(pcp) + treat(arm)"
        >>> res = gf.gce(formula, trial).fit()
        >>> res.nnt().loc["ip", "text"]
        '3.5 to benefit (2.6 to 5.7)'
        """
        if self._record.kind != "win":
            raise GCEError(
                f"nnt() inverts a net benefit, and {self._record.text.contrast} does not say what "
                "a win is. For a 0/1 outcome y, fit higher(y) if 1 is good or lower(y) if it is "
                "bad: the net benefit is then the difference in risks."
            )
        check_first_alpha(alpha, "nnt", self.nnt)
        return number_needed(self._findings.effects(alpha).xs("net_benefit", level="measure"))

    @advises_on_selection
    def effects_by_stratum(self, alpha: float = 0.05) -> pd.DataFrame:
        """With ``strata()``: each stratum's own effects, and its weight in the pooled ones.

        The intervals come from the jackknife, whatever the fit's ``cov_type``, and allow for the
        working model and any estimated weights. A stratum with one cluster in an arm has none.

        Returns
        -------
        DataFrame
            Indexed by ``stratum``, ``estimand`` and ``measure``, with the columns of
            :meth:`effects`, ``weight``, and the people in each arm as ``n_treated`` and
            ``n_control``.

        See Also
        --------
        GCE.fit_by : Fits each subgroup separately, and tests the interaction.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("diff(pain) ~ 1 | cluster(pcp) + treat(arm) + strata(sex)", trial).fit()
        >>> table = res.effects_by_stratum().xs("ip", level="estimand")
        >>> table[["estimate", "weight"]].round(2)
                         estimate  weight
        stratum measure
        F       ate          0.67    0.66
        M       ate          0.63    0.34
        """
        check_first_alpha(alpha, "effects_by_stratum", self.effects_by_stratum)
        return self._findings.by_stratum(alpha)

    @advises_on_selection
    def effects_by_period(self, alpha: float = 0.05) -> pd.DataFrame:
        """With ``period()``: each compared period's own effects, and its weight in the pooled ones.

        The intervals are as in :meth:`effects_by_stratum`. A period with one cluster in an arm has
        none. Any ``strata()`` are pooled within each period.

        Returns
        -------
        DataFrame
            As :meth:`effects_by_stratum`, indexed by ``period``.

        See Also
        --------
        GCE.fit_by_exposure : The effects by time since treatment began.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_wedge_trial()
        >>> res = gf.gce("grade ~ 1 | cluster(ward) + treat(on) + period(month)", trial).fit()
        >>> res.effects_by_period().index.names
        FrozenList(['period', 'estimand', 'measure'])
        """
        check_first_alpha(alpha, "effects_by_period", self.effects_by_period)
        return self._findings.by_stratum(alpha, "period")

    @advises_on_selection
    def delta_method(self, f: Callable[[float, float], float], alpha: float = 0.05) -> pd.DataFrame:
        """Estimate any smooth ``f(lambda_1, lambda_0)``, with a row for each estimand.

        The intervals are symmetric, and the p-value tests ``f = 0``.

        Examples
        --------
        The proportion of wins among the pairs that are not tied:

        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> table = res.delta_method(lambda wins, losses: wins / (wins + losses))
        >>> table[["estimate", "ci_lower", "ci_upper"]].round(2)
                  estimate  ci_lower  ci_upper
        estimand
        cp            0.62      0.56      0.68
        ip            0.64      0.59      0.69
        """
        check_alpha(alpha)
        return delta_method(self._findings.lambdas, f, alpha)

    def breakdown(self, estimand: str = "cp", counts: bool = False) -> pd.DataFrame:
        """The unadjusted proportions of all pairs that are won, lost and tied on each outcome.

        ``win_ratio``, ``win_odds`` and ``net_benefit`` are cumulative. In an ``average``, each
        outcome is a row at which its weight arrives. The name of the columns says which estimand
        is shown. For adjusted estimates with intervals, use :meth:`GCE.fit_components`.

        Parameters
        ----------
        estimand : {"cp", "ip"}
            How the pairs are weighted in the shares.
        counts : bool
            Add ``pairs_won``, ``pairs_lost`` and ``pairs_tied``. They count each pair that is
            compared once, whatever the estimand and any weights, and the heading says "pairs
            unweighted" if they are then out of proportion to the shares. Pairs are formed within
            strata, and leave out anyone to whom censoring or response weights give no weight.
            Pooled results give the means over the imputations.

        See Also
        --------
        plot_breakdown : Draws these proportions.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> res.breakdown("ip")[["win", "loss", "win_ratio"]].round(2)
        ip, unadjusted   win  loss  win_ratio
        level
        pain            0.63  0.35       1.77
        sat             0.01  0.01       1.76
        """
        check_choice("estimand", estimand, ESTIMANDS)
        check_flag("counts", counts)
        return self._findings.breakdown(estimand, counts)

    def influence(self, *, deletion: bool = False) -> pd.DataFrame:
        """Each cluster's ``arm``, ``size`` and influence on ``params``.

        Parameters
        ----------
        deletion : bool
            If true, give each parameter less its value without the cluster, as the jackknife finds
            it. A matched pair or other small block is left out whole. The default is the cluster's
            term in the sandwich, which has the same sign but can be far smaller if the cluster is
            large or unusual.

        See Also
        --------
        plot_influence : Draws each cluster's influence against its size.

        Examples
        --------
        The cluster with the most influence on the individual-pair win ratio:

        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> int(res.influence(deletion=True)["ip_log_win_ratio"].abs().idxmax())
        11
        """
        check_flag("deletion", deletion)
        return self._findings.influence(deletion)

    @advises_on_selection
    def icc(self, alpha: float = 0.05) -> pd.DataFrame:
        """The rank intracluster correlation of the contrast, and of each outcome alone.

        It is the correlation, between two people in a cluster, of their mean win minus loss shares
        against everyone, centred within arms. Sampling, censoring and response weights apply.
        Covariates, blocks and strata do not, so the first row suits :func:`sample_size`.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower`` and ``ci_upper``, of which none is below 0. The first row is
            the contrast's. An outcome's row has no margin, and is among the people who have it.

            With ``period()``, those three are the correlation within a period. ``between_periods``
            is that of two people of a cluster in different periods, and ``cac``, the cluster
            autocorrelation, is its ratio to ``estimate``. With ``id()``, ``iac`` is the individual
            autocorrelation. Periods that were not compared count too, unless the fit has a horizon
            or response weights.

        See Also
        --------
        sample_size : Plans a trial from this correlation.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> res.icc().round(2)
                  estimate  ci_lower  ci_upper
        outcome
        contrast      0.12      0.07      0.19
        pain          0.12      0.07      0.19
        sat           0.02      0.00      0.07
        """
        if self._refits is None:
            raise GCEError(
                "icc() compares people, and loaded or pooled results hold no data. Call it on the "
                "results of fit(), and for imputations average those estimates."
            )
        check_first_alpha(alpha, "icc", None)
        return self._refits.icc(alpha)

    def test_cluster_size(self, measure: str | None = None) -> ContrastResults:
        """The Wald test that the cluster-pair and individual-pair effects agree.

        Parameters
        ----------
        measure : str, optional
            The measure to compare. For wins the default is ``"win_odds"``, which is also the
            test for the net benefit.

        Notes
        -----
        The two estimands differ when cluster size is informative. Choose between them by the
        trial's question, and not by the result of this test.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> round(float(res.test_cluster_size().pvalue), 2)
        0.24
        """
        measures = scales.MEASURES[self._record.kind]
        measure = list(measures)[-1] if measure is None else measure
        check_choice("measure", measure, measures)
        return self.wald_test("cp_{0} = ip_{0}".format(measures[measure].param))

    @advises_on_selection
    def permutation_test(
        self,
        n_permutations: int = 999,
        blocks: Any = None,
        random_state: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        *,
        refit: bool = True,
        assignments: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Test for no effect by re-randomizing whole clusters.

        Parameters
        ----------
        n_permutations : int
            The number of random assignments. If there are no more than this besides the
            observed one, all are used and the test is exact.
        blocks : str, array or dict, optional
            The randomization's pairs or strata: a column's name, a value for each row, or a
            dict by cluster. Each block keeps its number of treated clusters. The default is the
            formula's ``blocks()``, or its strata of whole clusters.
        random_state, n_jobs, progress
            As for :meth:`GCE.fit`.
        refit : bool
            By default an adjusted analysis is fitted again under every assignment. With False,
            the covariates are adjusted for once, without knowledge of the arms, and the residual
            scores are permuted. That test is exact too and is much faster, but its statistic is
            not quite the fit's own.
        assignments : DataFrame, optional
            The allocations that a constrained randomization allowed, which must include the
            trial's own. It has a row for each, and a column named for each cluster, with 1 for
            treated and 0 for control. With several arms, the cells hold the arms' labels. If
            clusters change arm, they number the sequences in the order in which those begin
            treatment. All rows are equally likely. If there are too many for ``n_permutations``,
            a random sample of them is used.

        Returns
        -------
        DataFrame
            By estimand: ``statistic`` (``lambda_1 - lambda_0`` over its sandwich standard
            error), the two-sided ``pvalue``, ``n_assignments`` and ``exact``.

        Notes
        -----
        The null hypothesis is that treatment changes no one's outcomes. The test does not rely on
        a large number of clusters, so it is worth planning in a trial with about 20 or fewer.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ 1 | cluster(pcp) + treat(arm)", trial).fit()
        >>> res.permutation_test(199)[["statistic", "pvalue"]].round(3)
                  statistic  pvalue
        estimand
        cp            4.002   0.005
        ip            5.176   0.005
        """
        return self._refitter("permutation_test").permutation_test(
            n_permutations, blocks, random_state, n_jobs, progress, refit, assignments
        )

    @advises_on_selection
    def sensitivity(
        self,
        thresholds: Mapping[str, Iterable[Any]] | pd.Series | pd.DataFrame | None = None,
        weights: Iterable[Weights] | Mapping[str, Iterable[float]] | pd.DataFrame | None = None,
        orders: str | Sequence[Sequence[str | int]] | None = None,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        progress: bool | None = None,
        *,
        horizons: Sequence[Any] | None = None,
        shifts: Mapping[str, Iterable[float] | float] | None = None,
    ) -> pd.DataFrame:
        """The effects under other thresholds, weights, priorities, horizons or missing outcomes.

        Several arguments give all their combinations. Each but ``shifts`` refits the trial.

        Parameters
        ----------
        thresholds : dict, Series or DataFrame, optional
            Values by outcome, as in ``{"pain": [0, 1, 2]}``. A Series is indexed by outcome, and a
            frame has a column for each. An outcome that appears twice has its first threshold
            varied.
        weights : list, dict or DataFrame, optional
            Weights for the first ``average()``. Each setting in a list is a list in the outcomes'
            order, or a dict or Series by outcome. A frame, or a dict of lists, has a column for
            each outcome and a row for each setting.
        orders : "all" or list of lists, optional
            Orders of the outermost ``win()``. Name each level by its outcome or its position.
        alpha : float
            The intervals have level ``1 - alpha``.
        n_jobs, progress
            As for :meth:`GCE.fit`.
        horizons : list, optional
            Values for the ``horizon`` of :func:`gce`. The other settings keep the fit's rows.
        shifts : dict, optional
            Lists for ``"treated"`` and ``"control"``, either of which defaults to 0. A shift is
            how much higher the arm's lost people score than the weights assume: in their win
            probability against the other arm, or for ``diff()`` and ``ratio()`` in their mean
            outcome. The fit needs ``missing="weight"`` or a horizon, and may be loaded or pooled.

        Returns
        -------
        DataFrame
            A row for each setting, estimand and measure: the settings, ``contrast``, and the
            columns of :meth:`effects`. Shifts give the settings ``shift_treated`` and
            ``shift_control``, and a last column that marks those which are ``impossible``.

        See Also
        --------
        tipping_point : The shift at which the conclusion changes.
        plot_sensitivity : Draws the table that this returns.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> table = res.sensitivity(thresholds={"pain": [0, 1, 2]})
        >>> rows = table.query("estimand == 'ip' and measure == 'win_ratio'")
        >>> rows["estimate"].round(2).tolist()
        [1.79, 1.91, 1.8]
        """
        if shifts is not None and all(x is None for x in (thresholds, weights, orders, horizons)):
            check_alpha(alpha)
            return ShiftedFit(self._findings.fits()).table(shift_grid(shifts), alpha)
        return self._refitter("sensitivity").sensitivity(
            thresholds, weights, orders, alpha, n_jobs, progress, horizons, shifts
        )

    @advises_on_selection
    def tipping_point(
        self, control: float = 0, alpha: float = 0.05, measure: str | None = None
    ) -> pd.DataFrame:
        """How differently the treated who were lost must have done to change the conclusion.

        A shift is as in :meth:`sensitivity`. The fit needs ``missing="weight"`` or a horizon.

        Parameters
        ----------
        control : float
            The shift for the control arm's lost people, which is held fixed.
        alpha : float
            The level of the two-sided test.
        measure : str, optional
            The measure of :meth:`effects` whose p-value counts. The default is the first.

        Returns
        -------
        DataFrame
            By estimand. ``shift`` is the treated arm's shift nearest 0 at which the p-value equals
            ``alpha``, or NaN if no possible shift tips the result. ``shift_to_null`` is the one at
            which the estimate shows no effect, possible or not. ``lost_treated`` and
            ``lost_control`` are the arms' lost shares. The treated arm's possible shifts run from
            ``min_shift`` to ``max_shift``, and ``text`` gives the finding in words.

        See Also
        --------
        sensitivity : The effects over a grid of shifts.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> trial["pain"] = trial["pain"].mask(trial.index % 3 == 0)
        >>> formula = "pain ~ age | cluster(pcp) + treat(arm)"
        >>> res = gf.gce(formula, trial, missing="weight").fit()
        >>> bool(res.tipping_point().loc["ip", "shift"] < 0)
        True
        """
        check_alpha(alpha)
        return ShiftedFit(self._findings.fits()).tipping_points(control, alpha, measure)

    @advises_on_selection
    def summary(self, alpha: float = 0.05, digits: int = 3) -> Summary:
        """The effects, and how they were made, as a printable :class:`Summary`.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        digits : int
            The decimals. P-values keep at least three.

        See Also
        --------
        effects : The estimates as a data frame.
        export : Writes the summary to Word and other formats.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("win(pain, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
        >>> text = res.summary(digits=2).as_text()
        >>> text.splitlines()[0].strip()
        'Generalized causal effects'
        """
        check_first_alpha(alpha, "summary", self.effects)
        digits = check_digits(digits)
        return self._findings.summary(alpha, digits)

    def save(self, path: File) -> None:
        """Write the results as JSON for :func:`load`. The file holds no participant's rows.

        Parameters
        ----------
        path : str, path or file object
            A regular file is replaced whole or not at all. A pipe, a device or an open file, text
            or binary, is written to and left in place.

        See Also
        --------
        load : Reads the file back.
        """
        storage.write(findings_with_icc(self).to_save(), path)

    def __repr__(self) -> str:
        heading = f"{type(self).__name__} {self.method}: {self._record.text.formula}"
        return display.results_repr(heading, self._findings.main_estimates())

    def _repr_html_(self) -> str | None:
        return display.notebook_html(self.summary)

    def _refitter(self, what: str) -> Any:
        if self._refits is None:
            raise GCEError(
                f"{what}() refits the trial, and loaded or pooled results hold no data. Call it "
                "on the results of fit()."
            )
        return self._refits


def findings_with_icc(results: GCEResults) -> Findings:
    """Findings that can do without the data. The ICC compares all pairs of people, so it is left
    until a table asks for it or the results are saved or pooled."""
    findings, refits = results._findings, results._refits
    if refits is None:
        return findings
    return replace(findings, record=replace(findings.record, icc=refits.contrast_icc()))


def findings_of(results: GCEResults) -> Findings:
    """What lies behind results, for the package's own tools."""
    return results._findings

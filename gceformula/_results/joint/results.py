"""The results of several comparisons in one trial."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from gceformula._errors import listing
from gceformula._results.effects.results import GCEResults, findings_of
from gceformula._results.joint.estimates import joint_estimates
from gceformula._results.joint.findings import JointFindings
from gceformula._results.joint.record import JointRecord, as_label
from gceformula._results.joint.report import joint_summary
from gceformula._results.pooling.results import results_from, source_of
from gceformula._results.render import display
from gceformula._results.render.summary import Summary
from gceformula._results.selection import advises_on_selection, check_first_alpha
from gceformula._results.statistics.constraints import joint_test
from gceformula._results.statistics.inference import Inference
from gceformula._results.statistics.multiplicity import Adjustment
from gceformula._results.storage import format as storage
from gceformula._results.storage.files import File

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.stats.contrast import ContrastResults


class JointResults(Inference, Mapping[Any, GCEResults]):
    """Several comparisons in one trial, with the covariance of all their parameters.

    :func:`joint`, :meth:`GCE.fit_by` and a fit with several ``level`` return these. They are also
    a mapping: ``results["low"]`` is that comparison's own :class:`GCEResults`.

    See Also
    --------
    GCE.fit_components : Fits each outcome of a contrast, and also returns these.
    plot_forest : Draws the comparisons.
    table : Formats them for a manuscript.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("diff(pain) ~ 1 | cluster(pcp) + treat(arm)", trial).fit_by("sex")
    >>> list(res.params.index)
    ['cp_ate[F]', 'ip_ate[F]', 'cp_ate[M]', 'ip_ate[M]']
    >>> res["F"].nobs + res["M"].nobs == len(trial)
    True
    """

    def __init__(
        self,
        record: JointRecord,
        fits: Sequence[GCEResults] | None = None,
        overall: Sequence[GCEResults] = (),
    ) -> None:
        self._overall = tuple(overall or map(results_from, record.overall))
        fits = fits or [results_from(each) for each in record.fits]
        own = tuple(map(findings_of, fits))
        self._joint = JointFindings(record, own, joint_estimates(record, [f.params for f in own]))
        self._fits = dict(zip(map(str, record.labels), fits, strict=True))
        super().__init__(self._joint.params)

    def __getitem__(self, label: Any) -> GCEResults:
        for key in (str(as_label(label)), str(label)):
            if key in self._fits:
                return self._fits[key]
            for each in self._joint.record.origin.unfitted:
                if str(each.label) == key:
                    raise KeyError(f"{label!r} was not fitted. {each.reason}")
        raise KeyError(f"{label!r} is not one of the comparisons: {listing(self, 20)}.")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._joint.record.labels)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def df_resid(self) -> pd.Series:
        """Each parameter's degrees of freedom. A contrast takes the fewest that it involves."""
        return pd.Series(self._joint.params.t_df_by_estimate(), list(self._joint.params.names))

    @property
    def not_fitted(self) -> dict[Any, str]:
        """The subgroups that could not be fitted, each with the reason."""
        return {each.label: each.reason for each in self._joint.record.origin.unfitted}

    @advises_on_selection
    def effects(self, alpha: float = 0.05, adjust: Adjustment | None = None) -> pd.DataFrame:
        """Each comparison's effects, on their natural scale.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        adjust : {"max_t", "holm"}, optional
            Allow for the number of comparisons, within each estimand and measure. ``"max_t"``
            gives simultaneous intervals and their p-values (Dunnett's, for arms). ``"holm"``
            adjusts the p-values and leaves the intervals as they are. A comparison whose contrast
            lacks a measure enters that family with its own first measure.

        Returns
        -------
        DataFrame
            Indexed by ``comparison``, ``estimand`` and ``measure``, with the columns of
            :meth:`GCEResults.effects`.

        Examples
        --------
        Simultaneous intervals for two subgroups:

        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("pain ~ 1 | cluster(pcp) + treat(arm)", trial).fit_by("sex")
        >>> table = res.effects(adjust="max_t")
        >>> table = table.xs(("ip", "win_ratio"), level=["estimand", "measure"])
        >>> table[["estimate", "ci_lower", "ci_upper"]].round(2)
                    estimate  ci_lower  ci_upper
        comparison
        F               1.78      1.29      2.46
        M               1.75      1.23      2.50
        """
        check_first_alpha(alpha, "effects", self.effects)
        return self._joint.effects(alpha, adjust)

    def test_equal(
        self, estimand: str, measure: str | None = None, *, by: str | None = None
    ) -> ContrastResults:
        """The Wald test that the effects agree. For subgroups, this is the interaction.

        It has Hotelling's small-sample correction. If there are more contrasts than the clusters
        have degrees of freedom, there is no test, and a warning says so.

        Parameters
        ----------
        estimand : {"cp", "ip"}
            The estimand.
        measure : str, optional
            The default is the first: ``"win_ratio"``, for wins. The test is on the scale of
            ``params``, so the win odds, net benefit and win probability share one.
        by : str, optional
            With several subgroup factors: the one to test, as it was given to :meth:`GCE.fit_by`.

        See Also
        --------
        test_any : Tests that no comparison has an effect.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("pain ~ 1 | cluster(pcp) + treat(arm)", trial).fit_by("sex")
        >>> round(float(res.test_equal("ip").pvalue), 2)
        0.93
        """
        contrasts = self._joint.all_equal(estimand, measure, self._joint.factor(by))
        return joint_test(self._joint.params, contrasts)

    def test_any(
        self, estimand: str, measure: str | None = None, *, by: str | None = None
    ) -> ContrastResults:
        """The Wald test that no comparison has an effect, corrected as in :meth:`test_equal`.

        Parameters
        ----------
        estimand, measure, by
            As for :meth:`test_equal`. A comparison that lacks the measure enters with its first.

        See Also
        --------
        test_equal : Tests that the effects are the same.

        Examples
        --------
        >>> import gceformula as gf
        >>> trial = gf.datasets.load_pain_trial()
        >>> res = gf.gce("pain ~ 1 | cluster(pcp) + treat(arm)", trial).fit_by("sex")
        >>> bool(res.test_any("ip").pvalue < 0.05)
        True
        """
        # One factor may stand beside other fits, which are then tested with it.
        factor = self._joint.factor(by)
        contrasts = self._joint.all_null(estimand, measure, None if by is None else factor)
        return joint_test(self._joint.params, contrasts)

    @advises_on_selection
    def summary(
        self,
        alpha: float = 0.05,
        adjust: Adjustment | None = None,
        measure: str | None = None,
        digits: int = 3,
    ) -> Summary:
        """One measure for each comparison, the joint tests, and how they were made.

        Parameters
        ----------
        alpha, adjust
            As for :meth:`effects`.
        measure : str, optional
            The default is each comparison's first.
        digits : int
            The decimals shown.
        """
        check_first_alpha(alpha, "summary", self.effects, keyword="measure")
        return joint_summary(self._joint, alpha, adjust, measure, digits)

    def plot_forest(
        self,
        measure: str | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        adjust: Adjustment | None = None,
        estimand: str | None = None,
        favours: Sequence[str] | bool | None = None,
        overall: bool = True,
    ) -> Axes:
        """Draw a forest plot of the comparisons, as :func:`plot_forest` does."""
        import gceformula  # the plots are built on the results, so they load after them

        return gceformula.plot_forest(
            self,
            measure,
            alpha,
            ax,
            adjust=adjust,
            estimand=estimand,
            favours=favours,
            overall=overall,
        )

    def save(self, path: File) -> None:
        """Write the results as JSON for :func:`load`, as :meth:`GCEResults.save` does."""
        storage.write(record_with_iccs(self).shareable(), path)

    def __repr__(self) -> str:
        listed = list(zip(self, self._joint.fits, strict=True))[: display.MOST_LISTED]
        lines = [f"{label}, {line}" for label, fit in listed for line in fit.main_estimates()]
        heading = f"JointResults: {listing(self, display.MOST_LISTED)}"
        return display.results_repr(heading, lines, len(self) - len(listed))

    def _repr_html_(self) -> str | None:
        return display.notebook_html(self.summary)


def joint_findings_of(results: JointResults) -> JointFindings:
    """What lies behind joint results, for the package's own tools."""
    return results._joint


def record_with_iccs(results: JointResults) -> JointRecord:
    """The record, with what only the fits' data can give."""
    fits = tuple(source_of(fit, with_icc=True) for fit in results.values())
    overall = tuple(source_of(fit, with_icc=True) for fit in results._overall)
    return replace(results._joint.record, fits=fits, overall=overall)


def overall_fits_of(results: JointResults) -> tuple[GCEResults, ...]:
    """Beside subgroups: the fit of everyone, for each treated arm."""
    return results._overall

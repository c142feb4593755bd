"""The results of a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, check_choice, listing
from gceformula._results import report, scales, storage
from gceformula._results.effects import delta_method, effects_table
from gceformula._results.inference import Inference
from gceformula._results.record import PooledRecord, Record
from gceformula._results.summary import Summary
from gceformula._results.working import WorkingModelResults
from gceformula._sample import ESTIMANDS, SIDES
from gceformula._typing import Array

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class GCEResults(Inference):
    """The cluster-pair (``cp``) and individual-pair (``ip``) effects, and their covariance.

    :meth:`GCE.fit`, :func:`load` and :func:`pool` return these.

    Attributes
    ----------
    model : GCE
        The model. Loaded and pooled results keep only its ``formula``, ``endog_names`` and
        ``exog_names``.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("win(pain, rmdq, sat) ~ age | cluster(pcp) + treat(arm)", trial).fit()
    >>> list(res.params.index)
    ['cp_log_win_ratio', 'cp_log_win_odds', 'ip_log_win_ratio', 'ip_log_win_odds']
    """

    def __init__(self, record: Record, model: Any = None, refitter: Any = None) -> None:
        self._refits = refitter
        self._record, self._facts, self._fit = record, record.facts, record.fit
        self._kind = record.kind
        self._lambdas, self._cov_lambdas = record.lambdas, record.cov
        params, self._jacobian = scales.to_params(self._kind, self._lambdas)
        cov = scales.param_cov(params, self._jacobian, self._cov_lambdas)
        names = scales.param_names(self._kind)
        super().__init__(names, params, cov, int(self._fit.df), self._fit.use_t)
        self.model: Any = model or SimpleNamespace(
            formula=record.text.formula,
            endog_names=record.text.contrast,
            exog_names=list(record.text.exog_names),
            data=SimpleNamespace(param_names=names),
        )

    @property
    def nobs(self) -> int:
        """The number of people analysed."""
        return sum(self._facts.people)

    @property
    def n_clusters(self) -> int:
        """The number of clusters analysed."""
        return sum(self._facts.clusters)

    @property
    def method(self) -> str:
        """``"np"``, ``"mr"`` or ``"dml"``."""
        return self._fit.method

    @property
    def cov_type(self) -> str:
        """How the covariance was estimated."""
        return self._fit.cov_type

    @property
    def lambdas(self) -> pd.Series:
        """The treated arm's mean win share (``_1``) and the control arm's (``_0``)."""
        return pd.Series(self._lambdas.copy(), index=scales.LAMBDAS)

    def cov_lambdas(self) -> pd.DataFrame:
        """The covariance of ``lambdas``."""
        return pd.DataFrame(self._cov_lambdas.copy(), scales.LAMBDAS, scales.LAMBDAS)

    @property
    def missing_counts(self) -> pd.DataFrame:
        """Missing values by column and arm, before any row was dropped."""
        columns = ["treated", "control", "no_arm"]
        counts = {each.column: each.by_arm for each in self._facts.missing}
        return pd.DataFrame.from_dict(counts, orient="index", columns=columns)

    @property
    def working_models(self) -> dict[str, WorkingModelResults]:
        """For ``"mr"``: the PIM's ``"win"`` and ``"loss"``, or the Gaussian ``"outcome"``."""
        return _WorkingModels(
            (fit.name, WorkingModelResults(fit, self._df, self._use_t))
            for fit in self._record.working_models
        )

    @property
    def learner_weights(self) -> pd.DataFrame | None:
        """For the default learner: each candidate's weight, averaged over the pairs of folds."""
        learned = self._record.learned
        if not learned or not learned.candidates:
            return None
        return pd.DataFrame(learned.weights.copy(), list(learned.models), list(learned.candidates))

    @property
    def learner_r2(self) -> pd.DataFrame | None:
        """For ``"dml"``: the out-of-fold R-squared of people's mean win and loss shares."""
        learned = self._record.learned
        if not learned:
            return None
        return pd.DataFrame(learned.r_squared.copy(), ["treated", "control"], list(SIDES))

    @property
    def folds(self) -> pd.Series | None:
        """For ``"dml"``: each cluster's fold in the first split."""
        clusters = self._record.clusters
        if not clusters or clusters.fold is None:
            return None
        return pd.Series(clusters.fold.astype(int), self._cluster_index(), name="fold")

    def effects(self, alpha: float = 0.05, scale: str = "log") -> pd.DataFrame:
        """The win ratio, win odds, net benefit and win probability, on their natural scale.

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
        """
        check_choice("scale", scale, ("log", "linear"))
        return effects_table(self, alpha, scale == "linear")

    def delta_method(self, f: Callable[[float, float], float], alpha: float = 0.05) -> pd.DataFrame:
        """Estimate any smooth ``f(lambda_1, lambda_0)``, with a row for each estimand.

        The intervals are symmetric, and the p-value tests ``f = 0``.
        """
        return delta_method(self, f, alpha)

    def breakdown(self, estimand: str = "cp") -> pd.DataFrame:
        """By level, the unadjusted shares of all pairs that arrive, win, lose and pass on.

        ``win_ratio``, ``win_odds`` and ``net_benefit`` are cumulative. In an ``average``, each
        outcome is a row at which its weight arrives.
        """
        check_choice("estimand", estimand, ESTIMANDS)
        if self._kind != "win":
            raise GCEError(f"{self._record.text.contrast} has no wins and ties. Use effects().")
        levels = self._record.levels
        wins, losses = levels.shares[..., ESTIMANDS.index(estimand)]
        arrive = levels.weights
        if arrive is None:
            arrive = 1 - (np.cumsum(wins + losses) - wins - losses)
        table = pd.DataFrame(
            {"arrive": arrive, "win": wins, "loss": losses, "tie": arrive - wins - losses},
            index=pd.Index(list(levels.names), name="level"),
        )
        table = table.mask(table.abs() < 1e-13, 0.0)
        won, lost = table["win"].cumsum(), table["loss"].cumsum()
        net = (won - lost).round(14)
        return table.assign(win_ratio=won / lost, win_odds=(1 + net) / (1 - net), net_benefit=net)

    def influence(self) -> pd.DataFrame:
        """Each cluster's ``arm``, ``size`` and pull on ``params``.

        The pull is the cluster's term in the sandwich. Leaving the cluster out would move a
        parameter by about minus that amount.
        """
        clusters = self._record.clusters
        if not clusters:
            raise GCEError(
                "These results were saved without cluster(), so influence values would have been "
                "participants' rows and were left out. Fit the model again to see them."
            )
        table = pd.DataFrame(self._pull(), self._cluster_index(), self._names)
        sizes = clusters.sizes
        table.insert(0, "size", sizes if (sizes % 1).any() else sizes.astype(int))
        table.insert(0, "arm", np.repeat(self._facts.arms, self._facts.clusters))
        return table

    def test_cluster_size(self, measure: str | None = None) -> ContrastResults:
        """The Wald test that the cluster-pair and individual-pair effects agree.

        Parameters
        ----------
        measure : str, optional
            The measure to compare. For wins the default is ``"win_odds"``, which is also the
            test for the net benefit.
        """
        measures = scales.MEASURES[self._kind]
        measure = list(measures)[-1] if measure is None else measure
        check_choice("measure", measure, measures)
        return self.wald_test("cp_{0} = ip_{0}".format(measures[measure].param))

    def permutation_test(
        self,
        n_permutations: int = 999,
        blocks: Any = None,
        random_state: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Test for no effect by re-randomizing whole clusters and refitting.

        Parameters
        ----------
        n_permutations : int
            The number of random assignments. If there are no more than this besides the
            observed one, all are used and the test is exact.
        blocks : str, array or dict, optional
            The randomization's pairs or strata: a column's name, a value for each row, or a
            dict by cluster. Each block keeps its number of treated clusters.
        random_state, n_jobs, progress
            As for :meth:`GCE.fit`.

        Returns
        -------
        DataFrame
            By estimand: ``statistic`` (``lambda_1 - lambda_0`` over its sandwich standard
            error), the two-sided ``pvalue``, ``n_assignments`` and ``exact``.
        """
        return self._refitter("permutation_test").permutation_test(
            n_permutations, blocks, random_state, n_jobs, progress
        )

    def sensitivity(
        self,
        thresholds: Mapping[str, Sequence[Any]] | None = None,
        weights: Sequence[Sequence[float]] | None = None,
        orders: str | Sequence[Sequence[str | int]] | None = None,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Refit over a grid of thresholds, weights and priorities, on the same rows.

        Parameters
        ----------
        thresholds : dict, optional
            Values by outcome, as in ``{"pain": [0, 1, 2]}``. An outcome that appears twice has
            its first threshold varied.
        weights : list of lists, optional
            Weights for the first ``average()``.
        orders : "all" or list of lists, optional
            Orders of the outermost ``win()``. Name each level by its outcome or its position.
        alpha : float
            The intervals have level ``1 - alpha``.
        n_jobs, progress
            As for :meth:`GCE.fit`.

        Returns
        -------
        DataFrame
            A row for each setting, estimand and measure: the settings, ``contrast``, and the
            columns of :meth:`effects`.
        """
        return self._refitter("sensitivity").sensitivity(
            thresholds, weights, orders, alpha, n_jobs, progress
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The effects, and how they were made, as a printable :class:`Summary`."""
        facts = report.trial_facts(self._record.text, self._facts)
        facts += report.method_facts(self._record.text, self._facts, self._fit)
        facts += report.interval_facts(self._kind, self._fit, self._reference())
        blocks = [
            report.effects_block(self.effects(alpha), alpha, self.use_t),
            report.Block([], facts),
            report.arms_block(self._facts),
        ]
        if self.learner_r2 is not None:
            blocks += report.learner_blocks(self.learner_weights, self.learner_r2)
        notes = [*self._reasons(), *self._facts.notes, *self._fit.notes]
        return Summary("Generalized causal effects", blocks, notes)

    def save(self, path: storage.PathLike) -> None:
        """Write the results as JSON for :func:`load`. The file holds no participant's rows."""
        storage.write(self._to_save(), path)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self.method}: {' '.join(self._record.text.formula.split())}>"
        )

    def _to_save(self) -> Record | PooledRecord:
        return self._record.shareable()

    def _reasons(self) -> list[str]:
        return scales.reasons(self._kind, self._lambdas, self._cov)

    def _reference(self) -> str:
        return f"t with {self._df:,} df" if self._use_t else "normal"

    def _lambda_df(self, gradient: Array) -> float:
        return self._df if self._use_t else np.inf

    def _pull(self) -> Array:
        assert self._record.clusters is not None
        pull = self._record.clusters.influence @ self._jacobian.T
        return np.where(np.isfinite(self._params), pull, np.nan)

    def _cluster_index(self) -> pd.Index:
        assert self._record.clusters is not None
        labels = self._record.clusters.labels
        if self._facts.cluster is None:
            return labels
        return pd.Index(labels, name=self._facts.cluster).infer_objects()

    def _refitter(self, what: str) -> Any:
        if self._refits is None:
            raise GCEError(
                f"{what}() refits the trial, and loaded or pooled results hold no data. Call it "
                "on the results of fit()."
            )
        return self._refits


class _WorkingModels(dict[str, WorkingModelResults]):
    def __missing__(self, name: str) -> WorkingModelResults:
        have = f"These results have {listing(self)}" if self else "Only method='mr' has them"
        raise _NoWorkingModel(f"There is no working model {name!r}. {have}.")


class _NoWorkingModel(GCEError, KeyError):
    pass

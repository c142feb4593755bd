"""Rubin's rules over the fits of multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, listing
from gceformula._results.record import PooledRecord
from gceformula._results.results import GCEResults
from gceformula._typing import Array

_METHOD = ("method", "working_model", "link", "strategy", "learner", "subsamples")


def pool(results: Iterable[GCEResults]) -> PooledResults:
    """Combine the fits of multiply imputed data by Rubin's rules.

    ``params`` are pooled on their log scale, with Barnard and Rubin's degrees of freedom.

    Parameters
    ----------
    results : iterable of GCEResults
        Fits of one formula by one method, one for each imputation.

    Returns
    -------
    PooledResults

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> imputed = [trial.assign(sat=trial["sat"].mask(trial.index < 20, v)) for v in (2, 3, 4)]
    >>> fits = [gf.gce("sat ~ 1 | cluster(pcp) + treat(arm)", each).fit() for each in imputed]
    >>> gf.pool(fits).n_imputations
    3
    """
    fits = list(results) if isinstance(results, Iterable) else []
    if len(fits) < 2 or any(type(fit) is not GCEResults for fit in fits):
        raise GCEError("pool() takes a list of two or more results of fit(), one an imputation.")
    first = fits[0]
    shared = {
        "contrast": lambda fit: fit._record.text.contrast,
        "covariates": lambda fit: fit._facts.covariates,
        "treated and control arms": lambda fit: fit._facts.arms,
        "clusters in each arm": lambda fit: fit._facts.clusters,
        "people in each arm": lambda fit: fit._facts.people,
        "size() column": lambda fit: fit._facts.size,
        "prob": lambda fit: fit._facts.prob,
        "cluster_terms": lambda fit: fit._facts.cluster_terms,
        "method": lambda fit: [getattr(fit._fit, name) for name in _METHOD],
        "cov_type": lambda fit: fit.cov_type,
        "degrees of freedom": lambda fit: (fit.use_t, fit.df_resid),
    }
    for what, value in shared.items():
        for fit in fits:
            if value(fit) != value(first):
                raise GCEError(
                    f"The fits differ in their {what}: {value(first)} and {value(fit)}. Pool one "
                    "analysis of one trial, in which only the imputed values differ."
                )
    return PooledResults(PooledRecord(tuple(fit._record for fit in fits)))


class PooledResults(GCEResults):
    """What :func:`pool` returns: :class:`GCEResults`, with degrees of freedom by parameter.

    Examples
    --------
    >>> import gceformula as gf
    >>> issubclass(gf.PooledResults, gf.GCEResults)
    True
    """

    def __init__(self, record: PooledRecord) -> None:
        self._fits = fits = [GCEResults(each) for each in record.imputations]
        first = fits[0]._record
        lambdas, self._lambda_parts = _rubin([(f._lambdas, f._cov_lambdas) for f in fits])
        shares = np.mean([fit._record.levels.shares for fit in fits], axis=0)
        notes = list(dict.fromkeys(note for fit in fits for note in fit._fit.notes))
        super().__init__(
            replace(
                first,
                lambdas=lambdas,
                cov=self._lambda_parts[0] + self._lambda_parts[1],
                fit=replace(first.fit, use_t=True, notes=tuple(notes)),
                levels=replace(first.levels, shares=shares),
                working_models=(),
                learned=None,
            )
        )
        self._complete_df = self._df if fits[0].use_t else np.inf
        self._params, self._parts = _rubin([(fit._params, fit._cov) for fit in fits])
        self._cov = self._parts[0] + self._parts[1]

    @property
    def n_imputations(self) -> int:
        """The number of fits pooled."""
        return len(self._fits)

    @property
    def df_resid(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom for each parameter."""
        return self._series(self._reference_df())

    @property
    def fraction_missing(self) -> pd.Series:
        """Each parameter's fraction of missing information."""
        share = np.array([_share(self._parts, row[None]) for row in np.eye(len(self._names))])
        return self._series(share + (1 - share) * 2 / (self._reference_df() + 3))

    def _df_for(self, matrix: Array) -> float:
        return self._barnard_rubin(_share(self._parts, matrix))

    def _lambda_df(self, gradient: Array) -> float:
        return self._barnard_rubin(_share(self._lambda_parts, gradient[None]))

    def _barnard_rubin(self, share: float) -> float:
        share, complete = min(max(share, 1e-4), 1 - 1e-9), self._complete_df  # mice's floor
        large_sample = (len(self._fits) - 1) / share**2
        if np.isinf(complete):
            return large_sample
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        return large_sample * observed / (large_sample + observed)

    def _joint_cov(self, matrix: Array) -> Array:
        """As in Li, Raghunathan and Rubin's D1. A few imputations cannot give a whole matrix of
        between-imputation covariances, so it inflates the within matrix by their average."""
        within = matrix @ np.nan_to_num(self._parts[0]) @ matrix.T
        if np.linalg.eigvalsh(within)[0] <= 1e-11:
            return super()._joint_cov(matrix)
        return within / (1 - _share(self._parts, matrix))

    def _reference(self) -> str:
        return f"Rubin's rules over {len(self._fits)} imputations; t with Barnard-Rubin df"

    def _reasons(self) -> list[str]:
        undefined = np.array(self._names)[~np.isfinite(self._params)]
        if len(undefined):
            return [f"Not finite in every imputation: {listing(undefined, quote=False)}."]
        return super()._reasons()

    def _pull(self) -> Array:
        index = self._cluster_index()
        return np.mean([fit.influence()[self._names].loc[index] for fit in self._fits], axis=0)

    def _to_save(self) -> PooledRecord:
        return PooledRecord(tuple(fit._record.shareable() for fit in self._fits))


def _rubin(fits: list[tuple[Array, Array]]) -> tuple[Array, tuple[Array, Array]]:
    """The mean, and the within and the inflated between covariances."""
    estimates = np.array([estimate for estimate, _ in fits])
    with np.errstate(invalid="ignore"):
        between = (1 + 1 / len(fits)) * np.cov(estimates - estimates[0], rowvar=False)
        return estimates.mean(axis=0), (np.mean([cov for _, cov in fits], axis=0), between)


def _share(parts: tuple[Array, Array], matrix: Array) -> float:
    """The share of the variance of some contrasts that is due to the imputations."""
    within, between = (matrix @ np.nan_to_num(part) @ matrix.T for part in parts)
    increase = np.trace(between @ np.linalg.pinv(within)) / len(matrix)
    return float(increase / (1 + increase))

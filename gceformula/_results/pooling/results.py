"""Rubin's rules over the fits of multiply imputed data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, listing
from gceformula._results.effects.descriptives import mean_totals
from gceformula._results.effects.findings import Findings, basis_of, findings_from
from gceformula._results.effects.intervals import estimates_from, no_variation
from gceformula._results.effects.record import PooledRecord, Record
from gceformula._results.effects.results import GCEResults, findings_of, findings_with_icc
from gceformula._results.pooling.poolable import matching_clusters
from gceformula._results.statistics.rubin import PooledEstimates
from gceformula._typing import Array


class PooledResults(GCEResults):
    """Results combined by :func:`pool`: :class:`GCEResults`, with degrees of freedom by parameter.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> imputed = [trial.assign(sat=trial["sat"].mask(trial.index < 20, v)) for v in (2, 3, 4)]
    >>> fits = [gf.gce("sat ~ 1 | cluster(pcp) + treat(arm)", each).fit() for each in imputed]
    >>> gf.pool(fits)
    <PooledResults np: sat ~ 1 | cluster(pcp) + treat(arm)
      Win ratio (cp): 1.299 (95% CI 1.008 to 1.675)
      Win ratio (ip): 1.424 (95% CI 1.107 to 1.831)>
    """

    def __init__(self, record: PooledRecord) -> None:
        findings = _pooled_findings(record)
        super().__init__(findings)
        self._pooled = findings.params

    @property
    def n_imputations(self) -> int:
        """The number of fits pooled."""
        return self._pooled.n_imputations

    @property
    def df_resid(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom for each parameter."""
        return pd.Series(self._pooled.df_by_estimate(), list(self._pooled.names))

    @property
    def fraction_missing(self) -> pd.Series:
        """Each parameter's fraction of missing information."""
        return pd.Series(self._pooled.fraction_missing(), list(self._pooled.names))


@dataclass(frozen=True)
class PooledFindings(Findings):
    """Findings over imputations. ``record`` is the first fit's, with the pooled figures put in."""

    params: PooledEstimates
    source: PooledRecord

    def reference(self) -> str:
        return (
            f"Rubin's rules over {self.params.n_imputations} imputations; t with Barnard-Rubin df"
        )

    def reasons(self) -> list[str]:
        undefined = np.array(self.params.names)[~np.isfinite(self.params.values)]
        if len(undefined):
            own = no_variation(list(map(basis_of, self.fits())), self.params)
            return [f"Not finite in every imputation: {listing(undefined, quote=False)}.", *own]
        return super().reasons()

    def fits(self) -> tuple[Record, ...]:
        return self.source.imputations

    def influence_values(self, deletion: bool = False) -> Array:
        """The mean of each cluster's influence in the imputations."""
        records = self.source.imputations
        by_fit = [findings_from(record).influence_values(deletion) for record in records]
        places = [matching_clusters(records[0], record) for record in records]
        if any(place is None for place in places):
            remedy = "Keep the same cluster labels in every imputation."
            if self.record.facts.labels_people:
                remedy = (
                    "A person with no cluster is identified by the row's index label. Give every "
                    "imputation the same index, as with set_index() on the person's identifier."
                )
            raise GCEError(
                "The fits label their clusters differently, so a cluster's influence cannot be "
                f"averaged over them. {remedy}"
            )
        return np.mean([own[place] for own, place in zip(by_fit, places, strict=True)], axis=0)

    def to_save(self) -> PooledRecord:
        return self.source.shareable()


def results_from(record: Record | PooledRecord) -> GCEResults:
    """Results that hold no data."""
    if isinstance(record, PooledRecord):
        return PooledResults(record)
    return GCEResults(findings_from(record))


def source_of(results: GCEResults, with_icc: bool = False) -> Record | PooledRecord:
    """The record from which ``results_from`` would make these results."""
    findings = findings_with_icc(results) if with_icc else findings_of(results)
    return findings.source if isinstance(findings, PooledFindings) else findings.record


def _pooled_findings(source: PooledRecord) -> PooledFindings:
    records = source.imputations
    first, (params, lambdas) = records[0], estimates_from(list(map(basis_of, records)))
    assert isinstance(params, PooledEstimates)
    notes = [*source.notes, *(note for record in records for note in record.fit.notes)]
    shares = np.mean([record.levels.shares for record in records], axis=0)
    iccs = [record.icc for record in records if record.icc is not None]
    pooled = replace(
        first,
        lambdas=lambdas.values,
        cov=lambdas.cov,
        fit=replace(first.fit, use_t=True, notes=tuple(dict.fromkeys(notes))),
        levels=replace(first.levels, shares=shares),
        working_models=(),
        learned=None,
        totals=mean_totals(records),
        icc=float(np.mean(iccs)) if len(iccs) == len(records) else None,
    )
    return PooledFindings(pooled, params, lambdas, source)

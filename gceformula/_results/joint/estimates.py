"""The parameters of several fits as one set of estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from gceformula._numerics.grouping import run_starts
from gceformula._results.effects.findings import findings_from
from gceformula._results.effects.record import PooledRecord
from gceformula._results.joint.record import JointRecord, imputation
from gceformula._results.statistics.estimates import Estimates, whole_if_possible
from gceformula._results.statistics.rubin import PooledEstimates, rubins_rules
from gceformula._typing import Array


@dataclass(frozen=True)
class JointEstimates(Estimates):
    """A contrast takes the fewest degrees of freedom among the fits that it involves."""

    fits: tuple[Estimates, ...]
    owner: Array  # by parameter: its position in ``fits``
    own_use_t: Array  # by parameter: its fit's choice, before any pooling
    is_imputed: Array
    pooled: PooledEstimates | None

    def uses_t(self, matrix: Array) -> bool:
        return bool((self.own_use_t | self.is_imputed)[_involved(matrix)].any())

    def df_for(self, matrix: Array) -> float:
        involved = _involved(matrix)
        complete = self._fewest_df(matrix, involved & self.own_use_t)
        if self.pooled is not None and self.is_imputed[involved].any():
            return self.pooled.pooled_df(matrix, complete)
        # Fits that use the normal count only when t is asked of them alone.
        return whole_if_possible(complete if complete < np.inf else self.complete_df(matrix))

    def complete_df(self, matrix: Array) -> float:
        return self._fewest_df(matrix, _involved(matrix))

    def is_welch(self, matrix: Array) -> bool:
        fits = np.unique(self.owner[_involved(matrix)])
        return any(self.fits[k].is_welch(matrix[:, self.owner == k]) for k in fits)

    def n_entangled(self, matrix: Array) -> int:
        """Subgroups of whole clusters are independent, so no correlation of theirs is estimated."""
        involved = _involved(matrix)
        cov = self.cov if self.pooled is None else self.pooled.within
        linked = connected_components(cov[np.ix_(involved, involved)] != 0, directed=False)[1]
        return min(len(matrix), int(np.bincount(linked).max()))

    def _fewest_df(self, matrix: Array, among: Array) -> float:
        """Of the fits that own these parameters, each for its own terms of the contrasts."""
        fits = np.unique(self.owner[among])
        by_fit = (self.fits[k].complete_df(matrix[:, self.owner == k]) for k in fits)
        return min(by_fit, default=np.inf)

    def joint_cov(self, matrix: Array) -> Array:
        if self.pooled is not None and self.is_imputed[_involved(matrix)].any():
            return self.pooled.joint_cov(matrix)
        return super().joint_cov(matrix)


def _involved(matrix: Array) -> Array:
    used = (matrix != 0).any(axis=0)
    return used | (not used.any())


def joint_estimates(record: JointRecord, own: Sequence[Estimates]) -> JointEstimates:
    """``own`` holds each fit's parameters, pooled if it is. Rubin's rules apply to the whole."""
    names = tuple(
        f"{name}[{label}]" for label, e in zip(record.labels, own, strict=True) for name in e.names
    )
    sizes, df = [len(each.names) for each in own], min(each.df for each in own)
    cov, pooled = record.covs[0], None
    if len(record.covs) > 1:
        by_imputation = []
        for number, within in enumerate(record.covs):
            values = [findings_from(imputation(fit, number)).params.values for fit in record.fits]
            by_imputation.append(Estimates(names, np.concatenate(values), within, df, True))
        pooled = rubins_rules(by_imputation)
        cov = pooled.cov
    starts = run_starts(np.array(sizes))
    return JointEstimates(
        names=names,
        values=np.concatenate([each.values for each in own]),
        cov=cov,
        df=df,
        use_t=any(each.use_t for each in own),
        scores={at + k: x for at, e in zip(starts, own, strict=True) for k, x in e.scores.items()},
        fits=tuple(own),
        owner=np.repeat(np.arange(len(own)), sizes),
        own_use_t=np.repeat([imputation(fit, 0).fit.use_t for fit in record.fits], sizes),
        is_imputed=np.repeat([isinstance(fit, PooledRecord) for fit in record.fits], sizes),
        pooled=pooled,
    )

"""The record of a fit: plain numbers and labels, which is all that results hold and save.

These fields are the saved format. A file that lacks a field gets the field's default, so a new one
is one line. Once a format is released, a change also needs a new version and a ``migration`` step.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import pandas as pd

from gceformula._numerics.satterthwaite import VarianceParts
from gceformula._results.effects.measures import Kind
from gceformula._sample.arm_outcomes import ArmOutcomes
from gceformula._trial.facts import MAY_VARY, Facts
from gceformula._trial.totals import Totals
from gceformula._typing import Array


@dataclass(frozen=True, kw_only=True)
class ModelText:
    """The model, as text."""

    formula: str = field(metadata=MAY_VARY)  # its spelling; the facts hold its meaning
    contrast: str
    contrast_lines: tuple[str, ...] = field(metadata=MAY_VARY)  # the contrast in words
    exog_names: tuple[str, ...] = field(metadata=MAY_VARY)  # a rare level may have no column


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """How a fit was made: the arguments of ``fit``, with their defaults filled in.

    ``MAY_VARY`` marks those that change only the Monte Carlo error, and not the method.
    """

    method: str
    cov_type: str
    df: float  # of the t distribution, and not always whole
    use_t: bool
    seed: int = field(metadata=MAY_VARY)
    subsamples: int
    n_bootstrap: int = field(metadata=MAY_VARY)
    working_model: str
    link: str | None
    strategy: str
    n_folds: int | None = field(metadata=MAY_VARY)
    n_repeats: int = field(metadata=MAY_VARY)
    max_pairs: int = field(metadata=MAY_VARY)
    learner: str
    interval: str = "wald"
    notes: tuple[str, ...] = field(default=(), metadata=MAY_VARY)  # the fit's warnings


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The unadjusted shares of pairs that each level of the contrast decides."""

    names: tuple[str, ...]
    shares: Array  # (win and loss, levels, estimands)
    weights: Array | None  # of the levels, if the contrast is an average
    counts: Array | None = None  # (win and loss, levels): the same, of pairs that all count once
    n_pairs: float | None = None  # that were compared


@dataclass(frozen=True, kw_only=True)
class Undecided:
    """The unadjusted share of pairs that censoring leaves undecided on one ``Surv()``."""

    outcome: str
    shares: Array  # by estimand


@dataclass(frozen=True, kw_only=True)
class Lost:
    """Those for whom censoring or response weights stand in: all that shifting them needs."""

    shares: Array  # (estimands, arms): their share of the arm's weight
    assumed: Array  # (estimands, arms): their win probability or mean, as the weights have it
    possible: tuple[float, float]  # the least and the most that this can be
    cov: Array  # of the lambdas and then the flattened shares
    variance_parts: VarianceParts | None  # of ``cov``, if each contrast has its own df


@dataclass(frozen=True, kw_only=True)
class Clusters:
    """Values by cluster, with the treated clusters first."""

    labels: pd.Index
    sizes: Array
    influence: Array  # (clusters, lambdas): each cluster's term in the sandwich
    fold: Array | None  # in the first split, if the fit was cross-fitted
    unit: Array | None = None  # with blocks: the code of the jackknife's unit
    group: Array | None = None  # and of that unit's group
    block: Array | None = None  # and of the block, by which joint() finds units in common
    deletions: Array | None = None  # as ``influence``: what is lost by leaving out its unit


@dataclass(frozen=True, kw_only=True)
class ByStratum:
    """Each stratum's own estimate, or each period's."""

    labels: pd.Index
    people: Array  # (strata, arms)
    weights: Array  # (strata, estimands)
    lambdas: Array  # (strata, lambdas)
    cov: Array
    df: Array
    variance_parts: tuple[VarianceParts, ...] = ()  # of each ``cov``, as in ``Record``
    arms: ArmOutcomes | None = None


@dataclass(frozen=True, kw_only=True)
class WorkingFit:
    """A working model's coefficients, and their cluster-robust covariance."""

    name: str  # "win", "loss" or "outcome"
    names: tuple[str, ...]  # by coefficient
    terms: tuple[str, ...]  # by coefficient: the formula's term
    link: str | None
    params: Array
    cov: Array


@dataclass(frozen=True, kw_only=True)
class Learning:
    """How the learners of a cross-fitted analysis did, averaged over its splits."""

    models: tuple[str, ...]
    candidates: tuple[str, ...]  # of the super learner; none for the caller's own learner
    weights: Array  # (models, candidates)
    r_squared: Array  # (arms, win and loss), out of fold


@dataclass(frozen=True, kw_only=True)
class Record:
    """One fit under one covariance."""

    kind: Kind
    lambdas: Array  # in the order of scales.LAMBDAS
    cov: Array  # of the lambdas
    text: ModelText
    facts: Facts
    fit: FitSettings
    levels: Levels
    clusters: Clusters | None  # None once saved, if they include people alone
    working_models: tuple[WorkingFit, ...]
    learned: Learning | None
    strata: ByStratum | None = None
    periods: ByStratum | None = None
    means: Array | None = None  # (estimands, arms), for diff(); those of ratio() are its lambdas
    undecided: Undecided | None = None  # with a censored time and no horizon
    variance_parts: VarianceParts | None = None  # of ``cov``, if each contrast has its own df
    lost: Lost | None = None  # with a horizon or response weights
    totals: Totals | None = None  # for a binary outcome or a rate
    arms: ArmOutcomes | None = None
    icc: float | None = None  # of the contrast: filled in when results part from their data

    def shareable(self) -> Record:
        """Where a cluster may be one participant, values by cluster are left out."""
        return replace(self, clusters=None) if self.facts.labels_people else self


@dataclass(frozen=True)
class PooledRecord:
    """The fits of multiply imputed data. Pooling is quick, so it is done again on loading."""

    imputations: tuple[Record, ...]
    notes: tuple[str, ...] = ()  # the warnings of pool()

    def shareable(self) -> PooledRecord:
        return replace(self, imputations=tuple(each.shareable() for each in self.imputations))

"""Warn when one cluster decides the result.

Let t_u be what deleting unit u does to a parameter, centred as the jackknife centres it. The unit
then holds the share ``t_u^2 / sum t^2`` of the variance. If m units were alike and normal, and
centred within g arms or other groups, the largest share would have Grubbs's bound

    P(largest share > s) <= m P(B > s k / (k - 1)),    where B is Beta(1/2, (m - g - 1) / 2)

and k is the size of the unit's group.

But a cluster rightly holds more if its arm is small, or for its own size. So each t_u is first
divided by the spread that it would have if all the noise were the clusters', and then if it were
all the people's. The share must be far beyond chance both ways, since real tails are long.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from gceformula._errors import listing
from gceformula._estimation.welch import welch_groups
from gceformula._results.effects import measures as scales
from gceformula._results.effects.findings import Findings
from gceformula._results.effects.report import measure_name
from gceformula._sample.arm_outcomes import are_few
from gceformula._sample.sample import ESTIMANDS, Sample
from gceformula._typing import Array

_LEAST_SHARE = 1 / 3  # however unlikely, a smaller share decides little
_CHANCE = 5e-4


def dominant_cluster(findings: Findings, sample: Sample) -> list[str]:
    """A warning for the estimand in which one unit holds most, if that is beyond chance."""
    record, units = findings.record, sample.units
    clusters, arms = record.clusters, record.arms
    if clusters is None or clusters.deletions is None or arms is None:
        return []
    if are_few(arms.events, arms.people).any():  # which is the cause, and has its own warning
        return []
    name, measure = next(iter(scales.MEASURES[record.kind].items()))
    columns = [findings.params.names.index(f"{e}_{measure.param}") for e in findings.estimands]
    jacobian = scales.to_params(record.kind, record.lambdas)[1][columns]
    label = units.clusters.pick(sample.cluster)  # by unit: one of its clusters
    terms = units.jackknife_terms(clusters.deletions[label] @ jacobian.T)
    shares = _shares(terms) * (findings.params.errors[columns] > 0)
    unit, worst = np.unravel_index(shares.argmax(), shares.shape)
    estimand = findings.estimands[worst]
    if shares[unit, worst] < _LEAST_SHARE:
        return []
    standardized = (terms[:, [worst]] / spread for spread in _spreads(sample, estimand))
    if any(_grubbs(sample, each, int(unit)) > _CHANCE for each in standardized):
        return []

    k = columns[worst]
    estimate = findings.params.values[k]
    with np.errstate(all="ignore"):
        without = estimate - findings.influence_values(deletion=True)[label[unit], k]
        before, after = measure.natural(np.array([estimate, without]))
    members = clusters.labels[np.unique(sample.cluster[units.clusters.codes == unit])]
    who = f"Cluster {listing(members)}" if len(members) == 1 else f"The block of {listing(members)}"
    if record.facts.labels_people:  # whose labels a saved file must not hold
        who = "One randomized unit"
    what = measure_name(name, record.totals).lower()
    if len(findings.estimands) > 1:
        what += f" ({estimand})"
    return [
        f"{who} holds {shares[unit, worst]:.0%} of the variance of the {what}, which is far more "
        f"than chance allows, so the interval is unreliable. Without it the estimate is "
        f"{after:.3g}, and not {before:.3g}. Check its data, and report the analysis without it as "
        "a sensitivity analysis. influence(deletion=True) shows what each one does."
    ]


def _grubbs(sample: Sample, terms: Array, unit: int) -> float:
    groups = sample.units.groups if sample.changes_arm else welch_groups(sample)
    m, k = len(terms), groups.counts[groups.codes[unit]]
    df = m - groups.size - 1 - sample.changes_arm  # the sequences' weights cost about one more
    if df < 1 or k < 2:
        return 1.0
    share = _shares(groups.centered(terms))[unit, 0] * k / (k - 1)
    return m * special.betainc(df / 2, 0.5, max(1 - share, 0))


def _shares(terms: Array) -> Array:
    total = (terms**2).sum(axis=0)
    return terms**2 / np.where(total > 0, total, np.inf)


def _spreads(sample: Sample, estimand: str) -> list[Array]:
    """By unit: the spread of its term, up to a factor, under each of the two kinds of noise."""
    cells = sample.cells

    def total(by_cell: Array) -> Array:
        return sample.units.total(cells.to_clusters(by_cell))

    arm_totals = cells.of_own_arm(*cells.assigned_totals)
    weights = cells.assigned / arm_totals * cells.strata.expand(cells.stratum_weights)
    even, own = weights[:, 0], weights[:, ESTIMANDS.index(estimand)]
    signed = np.subtract(*cells.by_arm(even))  # a lasting effect cancels between a cluster's arms
    variances = total(signed) ** 2 + total(even**2), total(own**2 / cells.counts)
    return [np.sqrt(np.where(each > 0, each, np.inf))[:, None] for each in variances]

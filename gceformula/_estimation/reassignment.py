"""The unadjusted estimator under many assignments, straight from the table of clusters' scores.

With one stratum and no fitted model, the estimating equation is ``lambda = t' W c``: W holds the
mean scores of each pair of clusters, and t and c each cluster's share of its arm's weight.
"""

from __future__ import annotations

import numpy as np

from gceformula._estimation.batches import Batches
from gceformula._typing import Array
from gceformula._working.batch_scores import Scores


def has_closed_form(batches: Batches) -> bool:
    sample = batches.scores.sample
    return (
        batches.design is None
        and batches.scores.table is not None
        and not sample.attrition
        and sample.cells.strata.size == 1
        and len(sample.person) == sample.n_clusters
    )


def reassigned(scores: Scores, flags: Array) -> tuple[Array, Array]:
    """As ``Batches.with_influence``, with the terms of each cluster's two copies added.

    ``scores`` has every cluster in both arms, and ``flags`` is (assignments, clusters).
    """
    assert scores.table is not None
    (wins, losses), (n_assignments, m) = scores.table, flags.shape
    net, weights = wins - losses, scores.sample.cells.seen
    with np.errstate(all="ignore"):
        treated, control = _shares(weights[:m], flags), _shares(weights[m:], ~flags)
        win = np.einsum("ij,ij->j", treated, wins @ control)
        if_treated, if_control = net @ control, net.T @ treated
        effect = np.einsum("ij,ij->j", treated, if_treated)
        # A cluster's term is its share, times its mean net score less the whole trial's.
        influence = treated * (if_treated - effect) + control * (if_control - effect)
    lambdas = np.column_stack([win, win - effect])
    return lambdas.reshape(n_assignments, -1, 2), influence.reshape(m, n_assignments, -1)


def _shares(weights: Array, is_in_arm: Array) -> Array:
    """(clusters, assignments * estimands), from weights that are (clusters, estimands)."""
    in_arm = np.stack([is_in_arm.T * each[:, None] for each in weights.T], axis=-1)
    in_arm = in_arm.reshape(len(weights), -1)
    return in_arm / in_arm.sum(axis=0)

"""The one estimating equation. The methods differ only in the predictions that they give it.

    lambda = sum_across q (wbar - zeta) / D  +  sum_every q zeta / M

It is linear in its two sums, so the same code maps their gradients to lambda's gradient.
"""

from __future__ import annotations

from gceformula._sample import Sample
from gceformula._typing import Array


class EstimatingEquation:
    """Arguments are margins by cluster, shaped (clusters, estimands, more). A pair is in the
    margins of both its clusters, so a total is half their sum."""

    def __init__(self, sample: Sample, prob: float | None) -> None:
        across, every = sample.pair_weights
        self.d = (across if prob is None else prob * (1 - prob) * every)[..., None]
        self.m = every[..., None]

    def solve(self, residual: Array, every: Array) -> Array:
        return total(residual) / total(self.d) + total(every) / total(self.m)

    def influence(self, residual: Array, every: Array) -> Array:
        """Each cluster's term in the linear expansion, with the predictions held fixed."""
        return _ratio_influence(residual, self.d) + _ratio_influence(every, self.m)

    def without_each(self, residual: Array, every: Array) -> Array:
        """The solution with each cluster left out in turn, with the predictions held fixed."""
        return _ratio_without(residual, self.d) + _ratio_without(every, self.m)


def total(margins: Array) -> Array:
    return margins.sum(axis=0) / 2


def _ratio_influence(top: Array, bottom: Array) -> Array:
    whole = total(bottom)
    return (top - total(top) / whole * bottom) / whole


def _ratio_without(top: Array, bottom: Array) -> Array:
    return (total(top) - top) / (total(bottom) - bottom)

"""Response weights: a logistic regression of having all one's outcomes seen.

Among those who could have had the outcomes, let y_j = 1 for a person who was seen, c_j be their
multiplicity and x_j their terms. Each group k, such as a period, has an intercept of its own::

    pi_j = expit(alpha_k + x_j' beta)
    h_j = c_j pi_j (1 - pi_j)
    D_k = sum_(j in k) h_j                      the information on alpha_k
    m_k = sum_(j in k) h_j x_j / D_k            the group's mean
    S = sum_j h_j (x_j - m_k) (x_j - m_k)'      the information on beta, within groups

With z_j for a person's whole row of the design, the score is ``sum_j c_j (y_j - pi_j) z_j``. The
whole information I is never formed, since::

    z_j' I^-1 z_l = [j and l share the group k] / D_k + (x_j - m_k(j))' S^-1 (x_l - m_k(l))

The weight is 1 / pi_j, whose logarithm has the gradient ``-(1 - pi_j) z_j``. Everyone else has a
weight of one. ``attrition`` defines the sensitivity g and the influence.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from gceformula._numerics.grouping import Grouping
from gceformula._numerics.newton import Derivatives, Intercepts
from gceformula._sample.attrition import (
    BatchFit,
    InverseInformation,
    coefficients,
    cross_products,
    whitened,
)
from gceformula._typing import Array


@dataclass(frozen=True)
class Response:
    """Who could have had the outcomes, who did, and the terms that explain it."""

    eligible: Array
    seen: Array  # true for everyone who is not eligible
    x: Array
    group: Array | None = None  # codes for the groups that have intercepts of their own

    def among(self, people: Array) -> Callable[[Array], BatchFit]:
        seen, eligible = self.seen[people], self.eligible[people]
        if seen.all() or not seen[eligible].any():
            return partial(BatchFit, seen)
        own = people[eligible]
        groups = Grouping.whole(len(own))
        if self.group is not None:
            groups = Grouping.by_first_appearance(self.group[own])
        return partial(_Logistic, seen, eligible, groups, whitened(self.x[own], groups))


class _Logistic(BatchFit):
    """``groups`` and ``x``, like the private arrays here, cover the eligible people only."""

    def __init__(self, seen: Array, eligible: Array, groups: Grouping, x: Array, c: Array) -> None:
        self._eligible, self._groups, self._x = eligible, groups, x
        self._y = y = seen[eligible, None].astype(float)
        own = c[eligible]
        n_seen, n_lost = groups.sum(own * y), groups.sum(own * (1 - y))  # (groups, replicates)
        # If all of a group were seen, or none, its intercept is infinite and it has nothing to fit.
        varies = (n_seen > 0) & (n_lost > 0)
        self._c = own * groups.expand(varies)
        odds = np.divide(n_seen, n_lost, out=np.ones(varies.shape), where=varies)
        start = np.hstack([np.log(odds).T, np.zeros((c.shape[1], x.shape[1]))])
        scale = (varies * n_seen / (1 + odds)).sum(axis=0)
        theta = coefficients(self._derivatives, start, scale, groups.size)
        self._pi = np.where(groups.expand(varies), self._predict(theta), y)
        chance = np.ones(c.shape)
        chance[eligible] = self._pi
        super().__init__(seen, c, chance)

    def _predict(self, theta: Array) -> Array:
        alpha, beta = np.split(theta.T, [self._groups.size])
        return expit(self._groups.expand(alpha) + self._x @ beta)

    def _derivatives(self, replicates: Array, theta: Array) -> Derivatives:
        c, pi = self._c.take(replicates, axis=1), self._predict(theta)
        residual = c * (self._y - pi)
        score = np.hstack([self._groups.sum(residual).T, residual.T @ self._x])
        within, intercepts = self._information(c * pi * (1 - pi))
        return Derivatives(score, within, intercepts=intercepts)

    def _information(self, h: Array) -> tuple[Array, Intercepts]:
        """S, and then D and m. Here the replicates come first."""
        d = self._groups.sum(h).T
        totals = self._groups.sum(self._x[..., None] * h[:, None]).transpose(2, 0, 1)
        means = totals / np.where(d > 0, d, np.inf)[..., None]
        return cross_products(self._x, h) - totals.swapaxes(1, 2) @ means, Intercepts(d, means)

    @cached_property
    def _inverse(self) -> tuple[InverseInformation, Array, Array]:
        """``S^-1``, ``1 / D`` as (groups, replicates), and m."""
        within, (d, means) = self._information(self._c * self._pi * (1 - self._pi))
        inverse = InverseInformation(within, d.sum(axis=1))
        return inverse, 1 / np.where(inverse.floor < d.T, d.T, np.inf), means

    def local_influence(self, sensitivity: Array) -> Array:
        """``(y_l - pi_l) / D_k`` times the group's sum of ``-g_j (1 - pi_j)``."""
        pi, groups, per_d = self._pi, self._groups, self._inverse[1]
        alpha = groups.sum((pi - 1)[:, None] * sensitivity[self._eligible]) * per_d[:, None]
        influence = np.zeros_like(sensitivity)
        influence[self._eligible] = (self._y - pi)[:, None] * groups.expand(alpha)
        return influence

    @cached_property
    def coefficient_effects(self) -> tuple[Array, Array]:
        """``-(1 - pi_j) (x_j - m_k)`` and ``S^-1 (y_j - pi_j) (x_j - m_k)``."""
        pi, (inverse, _, means) = self._pi[:, None], self._inverse
        centered = self._x[..., None] - self._groups.expand(means.transpose(1, 2, 0))
        on_weight, by_person = np.zeros((2, len(self.chance), *centered.shape[1:]))
        on_weight[self._eligible] = (pi - 1) * centered
        by_person[self._eligible] = inverse.times((self._y[:, None] - pi) * centered)
        return on_weight, by_person

    def leverage(self) -> Array:
        """The hat values, ``pi_j (1 - pi_j) z_j' I^-1 z_j``."""
        groups, (inverse, per_d, means) = self._groups, self._inverse
        variance = groups.expand(per_d) + inverse.quadratic(self._x - means[:, groups.codes])
        leverage = np.zeros(self.chance.shape)
        leverage[self._eligible] = self._pi * (1 - self._pi) * variance
        return leverage

"""Response weights: a logistic regression of having all one's outcomes seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from gceformula._typing import Array
from gceformula._weighting.attrition import InverseChance, inverse, maximize, whitened


@dataclass(frozen=True)
class Response:
    """Who could have had the outcomes, who did, and the terms that explain it."""

    eligible: Array
    seen: Array  # true for everyone who is not eligible
    x: Array

    def fit(self, people: Array, multiplicity: Array) -> InverseChance:
        seen, eligible = self.seen[people], self.eligible[people]
        y, c = seen[eligible].astype(float), multiplicity[eligible]
        if y.all() or not y.any():
            return InverseChance.certain(seen)
        x = np.column_stack([np.ones(len(y)), whitened(self.x[people[eligible]])])

        def likelihood(beta: Array) -> tuple[float, Array, Array]:
            eta = x @ beta
            p = expit(eta)
            value = c @ (y * eta - np.logaddexp(0, eta))
            return value, (c * (y - p)) @ x, (x.T * (c * p * (1 - p))) @ x

        start = np.zeros(x.shape[1])
        start[0] = logit(c @ y / c.sum())
        beta = maximize(likelihood, start)
        p, covariance = expit(x @ beta), inverse(likelihood(beta)[2])

        def carry(pull: Array) -> Array:
            slope = -(x.T * (1 - p)) @ pull[eligible]  # log weight = -log p
            carried = np.zeros_like(pull)
            carried[eligible] = (x * (y - p)[:, None]) @ (covariance @ slope)
            return carried

        chance, leverage = np.ones(len(people)), np.zeros(len(people))
        chance[eligible] = p
        leverage[eligible] = p * (1 - p) * np.einsum("ja,ja->j", x @ covariance, x)
        return InverseChance(seen / np.where(seen, chance, 1), carry, leverage, chance)

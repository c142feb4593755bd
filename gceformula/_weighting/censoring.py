"""Censoring weights up to a horizon, from a Kaplan-Meier curve or a Cox model.

statsmodels' versions take no multiplicities (``PHReg``), and keep a person whose terminal event
ties with a censoring in its risk set. Here that person has left it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gceformula._grouping import Grouping
from gceformula._typing import Array
from gceformula._weighting.attrition import InverseChance, inverse, maximize, whitened


@dataclass(frozen=True)
class Censoring:
    """When each person's follow-up ended, and the terms on which censoring may depend."""

    end: Array  # the rank of min(X, tau)
    seen: Array  # had the terminal event by tau, or was followed to tau
    x: Array  # with no columns for Kaplan-Meier

    def fit(self, people: Array, multiplicity: Array) -> InverseChance:
        seen = self.seen[people]
        if seen.all():
            return InverseChance.certain(seen)
        risk_sets = RiskSets(self.end[people], ~seen)
        if self.x.shape[1] == 0:
            return _kaplan_meier(risk_sets, multiplicity)
        return _cox(risk_sets, multiplicity, whitened(self.x[people]))


class RiskSets:
    """Who could be censored at each of the times when someone was."""

    def __init__(self, end: Array, censored: Array) -> None:
        times = np.unique(end[censored])
        self.censored = censored
        self.survived = np.searchsorted(times, end)  # by person: the times before their own end
        self.exposed = self.survived + censored  # and their own, if it was a censoring
        self._exposed = Grouping(self.exposed, len(times) + 1)
        self._censored = Grouping(self.survived[censored], len(times))

    def events(self, values: Array) -> Array:
        """By time: the sum over those censored then."""
        return self._censored.sum(values[self.censored])

    def at_risk(self, values: Array) -> Array:
        """By time: the sum over its risk set."""
        return np.cumsum(self._exposed.sum(values)[:0:-1], axis=0)[::-1]

    def martingale(self, by_time: Array, hazard: Array, risk: Array | float = 1.0) -> Array:
        """By person: the integral of ``by_time`` over ``dN - risk * hazard``."""
        padded = np.vstack([np.zeros_like(by_time[:1]), by_time])
        expected = accumulated(by_time * hazard[:, None])[self.exposed]
        return padded[self.exposed * self.censored] - (expected.T * risk).T


def accumulated(by_time: Array) -> Array:
    """The sums over the first 0, 1, 2, ... times."""
    return np.concatenate([np.zeros_like(by_time[:1]), np.cumsum(by_time, axis=0)])


def _kaplan_meier(sets: RiskSets, c: Array) -> InverseChance:
    """``G(t-)`` is the product of ``1 - d_s / Y_s`` over the times s before t."""
    at_risk, remaining = sets.at_risk(c), sets.at_risk(c) - sets.events(c)
    chance = np.concatenate([[1], np.cumprod(remaining / at_risk)])[sets.survived]

    def carry(pull: Array) -> Array:
        # Only those seen have a pull, so those at risk at s are those whose weight s affects.
        later = sets.at_risk(pull) / np.where(remaining > 0, remaining, np.inf)[:, None]
        return sets.martingale(later, 1 - remaining / at_risk)

    return InverseChance(~sets.censored / chance, carry, np.zeros(len(c)), chance)


def _cox(sets: RiskSets, c: Array, x: Array) -> InverseChance:
    """``G(t-) = exp(-H(t-) exp(x beta))``, with Breslow's ties and baseline hazard."""
    events, observed = sets.events(c), (c * sets.censored) @ x

    def fitted(beta: Array) -> tuple[Array, Array, Array]:
        """Each person's relative risk, and each risk set's total risk and mean x."""
        eta = x @ beta
        risk = np.exp(np.maximum(eta - eta.max(), -600))
        total = sets.at_risk(c * risk)
        return risk, total, sets.at_risk((c * risk)[:, None] * x) / total[:, None]

    def likelihood(beta: Array) -> tuple[float, Array, Array]:
        risk, total, mean = fitted(beta)
        expected = c * risk * accumulated(events / total)[sets.exposed]
        value = (c * sets.censored) @ np.log(risk) - events @ np.log(total)
        return value, observed - events @ mean, (x.T * expected) @ x - (mean.T * events) @ mean

    beta = maximize(likelihood, np.zeros(x.shape[1]))
    (risk, total, mean), covariance = fitted(beta), inverse(likelihood(beta)[2])
    hazard = events / total
    cumulative = risk * accumulated(hazard)[sets.survived]
    scores = x * sets.martingale(np.ones((len(total), 1)), hazard, risk)
    scores -= sets.martingale(mean, hazard, risk)

    def carry(pull: Array) -> Array:
        later = sets.at_risk(pull * risk[:, None])
        slope = (x.T * cumulative) @ pull - (mean.T * hazard) @ later
        by_baseline = sets.martingale(later / total[:, None], hazard, risk)
        return by_baseline + scores @ (covariance @ slope)

    chance = np.exp(-np.minimum(cumulative, 600))
    leverage = np.einsum("ja,ja->j", scores @ covariance, scores)
    return InverseChance(~sets.censored / chance, carry, leverage, chance)

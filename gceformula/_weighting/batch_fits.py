"""One arm's model of attrition, fitted to many replicates at once.

The formulas are those of ``censoring`` and ``response``. Multiplicities are (people, replicates),
and may be 0. Replicates come last in every array, since NumPy is slow along a short last axis.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gceformula._typing import Array
from gceformula._weighting.attrition import Attrition, whitened
from gceformula._weighting.censoring import Censoring, RiskSets, accumulated
from gceformula._weighting.newton import solve_each
from gceformula._weighting.response import Response

_LARGEST_PREDICTOR = 300.0  # past this, a relative risk or its square could overflow


class BatchChance(NamedTuple):
    """As ``InverseChance``. What ``carry`` takes and gives is (people, estimates, replicates)."""

    weight: Array
    carry: Callable[[Array], Array]


class BatchAttrition:
    """A model and the people of an arm, with all that their replicates share."""

    def __init__(self, model: Attrition, people: Array) -> None:
        self.model, self.people, seen = model, people, model.seen[people]
        # This gives weights of NaN to a replicate that is not well behaved.
        self._together: Callable[[Array], BatchChance]
        if seen.all():
            self._together = _certain
        elif isinstance(model, Response):
            eligible = model.eligible[people]
            self._together = partial(_logistic, seen, eligible, whitened(model.x[people[eligible]]))
        else:
            assert isinstance(model, Censoring)
            sets = RiskSets(model.end[people], ~seen)
            self._together = partial(_kaplan_meier, sets)
            if model.x.shape[1]:
                self._together = _Cox(sets, whitened(model.x[people])).fit

    def fit(self, c: Array) -> BatchChance:
        """A replicate whose model is not well behaved is fitted on its own."""
        weight, carry_together = self._together(c)
        alone = {}
        for k in np.flatnonzero(np.isnan(weight.sum(axis=0))):
            present = np.flatnonzero(c[:, k])
            weight[:, k] = 0
            if len(present):
                alone[k] = present, self.model.fit(self.people[present], c[present, k])
                weight[present, k] = alone[k][1].weight

        def carry(pull: Array) -> Array:
            carried = carry_together(pull)
            for k, (present, fit) in alone.items():
                carried[..., k] = 0
                carried[present, :, k] = fit.carry(pull[present, :, k])
            return carried

        return BatchChance(weight, carry)


def _certain(c: Array) -> BatchChance:
    return BatchChance(np.ones(c.shape), np.zeros_like)


def _reciprocal(values: Array) -> Array:
    """With 0 for 0, as where a replicate leaves a risk set empty."""
    return 1 / np.where(values <= 0, np.inf, values)


def _martingale(sets: RiskSets, by_time: Array, hazard: Array, risk: Array | None = None) -> Array:
    """By person: the integral of ``by_time`` over ``dN - risk * hazard``."""
    found = accumulated(by_time * -hazard[:, None]).take(sets.exposed, axis=0)
    if risk is not None:
        found *= risk[:, None]
    found[sets.censored] += by_time[sets.exposed[sets.censored] - 1]
    return found


def _solved(information: Array, slope: Array) -> Array:
    """``slope`` is (coefficients, estimates, replicates), and keeps one without a fit at NaN."""
    has_fit = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    regular = np.where(has_fit, information, np.eye(information.shape[1]))
    return np.linalg.solve(regular, slope.transpose(2, 0, 1)).transpose(1, 2, 0)


def _kaplan_meier(sets: RiskSets, c: Array) -> BatchChance:
    at_risk, events = sets.at_risk(c), sets.events(c)
    hazard = events * _reciprocal(at_risk)
    curve = np.vstack([np.ones(c.shape[1]), np.cumprod(1 - hazard, axis=0)])

    def carry(pull: Array) -> Array:
        later = sets.at_risk(pull) * _reciprocal(at_risk - events)[:, None]
        return _martingale(sets, later, hazard)

    weight = _reciprocal(curve).take(sets.survived, axis=0)
    weight[sets.censored] = 0
    return BatchChance(weight, carry)


class _Cox:
    """Newton's method starts from the fit to everyone, which is near most replicates' own."""

    def __init__(self, sets: RiskSets, x: Array) -> None:
        self.sets, self.x, self._reach = sets, x, np.abs(x).max(axis=0)
        self._products = (x[:, :, None] * x[:, None]).reshape(len(x), -1).T
        self._start = np.zeros((1, x.shape[1]))
        everyone = np.ones((len(x), 1))
        self._start = np.nan_to_num(self._solve(everyone, sets.events(everyone)))

    def _risk(self, beta: Array) -> Array:
        is_safe = np.abs(beta) @ self._reach < _LARGEST_PREDICTOR
        return np.exp(self.x @ np.where(is_safe, beta.T, np.nan))

    def _moments(self, weighted: Array, scale: Array, events: Array) -> tuple[Array, Array]:
        """Each risk set's mean x, and the information. ``scale`` is 1 over its total risk."""
        sets, width = self.sets, self.x.shape[1]
        mean = sets.at_risk(self.x[..., None] * weighted[:, None]) * scale[:, None]
        expected = weighted * accumulated(events * scale).take(sets.exposed, axis=0)
        squares = (self._products @ expected).reshape(width, width, weighted.shape[1])
        between = np.einsum("tar,tbr->abr", mean * events[:, None], mean)
        return mean, (squares - between).transpose(2, 0, 1)

    def _solve(self, c: Array, events: Array) -> Array:
        start = self._start.repeat(c.shape[1], axis=0)
        if self.x.shape[1] == 0:
            return start
        observed = c.T @ (self.x * self.sets.censored[:, None])

        def equations(which: Array, beta: Array) -> tuple[Array, Array]:
            weighted, own = self._risk(beta), events.take(which, axis=1)
            weighted *= c if len(which) == c.shape[1] else c.take(which, axis=1)
            scale = _reciprocal(self.sets.at_risk(weighted))
            mean, information = self._moments(weighted, scale, own)
            return observed[which] - np.einsum("tr,tar->ra", own, mean), information

        return solve_each(equations, start, events.sum(axis=0))

    def fit(self, c: Array) -> BatchChance:
        sets, x, events = self.sets, self.x, self.sets.events(c)
        risk = self._risk(self._solve(c, events))
        weighted = c * risk
        scale = _reciprocal(sets.at_risk(weighted))
        hazard = events * scale
        cumulative = risk * accumulated(hazard).take(sets.survived, axis=0)

        def carry(pull: Array) -> Array:
            mean, information = self._moments(weighted, scale, events)
            later = sets.at_risk(pull * risk[:, None])
            slope = np.tensordot(x, cumulative[:, None] * pull, (0, 0))
            slope -= np.einsum("tar,ter->aer", mean * hazard[:, None], later)
            direction = np.ascontiguousarray(_solved(information, slope))
            # The coefficients' scores, along that direction, are integrals of x less its mean.
            of_mean = np.einsum("tar,aer->ter", mean, direction)
            residual = _martingale(sets, np.ones_like(hazard[:, None]), hazard, risk)
            carried = _martingale(sets, later * scale[:, None] - of_mean, hazard, risk)
            return carried + residual * np.tensordot(x, direction, 1)

        return BatchChance(np.exp(np.minimum(cumulative, 600)) * ~sets.censored[:, None], carry)


def _logistic(seen: Array, eligible: Array, terms: Array, everyone: Array) -> BatchChance:
    """``terms`` are for those who are eligible."""
    y, c = seen[eligible].astype(float), everyone[eligible].T
    x = np.column_stack([np.ones(len(y)), terms])

    def equations(which: Array | slice, beta: Array) -> tuple[Array, Array]:
        p, own = expit(beta @ x.T), c[which]
        return (own * (y - p)) @ x, (x.T * (own * p * (1 - p))[:, None]) @ x

    start, mean = np.zeros((len(c), x.shape[1])), c @ y / c.sum(axis=1)
    start[:, 0] = logit(mean)
    beta = solve_each(equations, start, c.sum(axis=1) * mean * (1 - mean))
    p = expit(x @ beta.T)

    def carry(pull: Array) -> Array:
        slope = np.tensordot(x, (p - 1)[:, None] * pull[eligible], (0, 0))
        direction = _solved(equations(slice(None), beta)[1], slope)
        carried = np.zeros_like(pull)
        carried[eligible] = (y[:, None] - p)[:, None] * np.tensordot(x, direction, 1)
        return carried

    weight = np.ones(everyone.shape)
    weight[eligible] = y[:, None] * _reciprocal(p)
    return BatchChance(weight, carry)

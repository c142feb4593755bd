"""One arm's model of attrition, fitted to many replicates at once.

The formulas are those of ``censoring`` and ``response``. Multiplicities are (people, replicates),
and may be 0. Where a replicate's model is not well behaved, it is fitted on its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gceformula._typing import Array
from gceformula._weighting.attrition import Attrition, whitened
from gceformula._weighting.censoring import Censoring, RiskSets, accumulated
from gceformula._weighting.newton import solve_each
from gceformula._weighting.response import Response


class BatchChance(NamedTuple):
    """As ``InverseChance``. What ``carry`` takes and gives is (people, replicates, estimates)."""

    weight: Array
    carry: Callable[[Array], Array]


def fit_batch(model: Attrition, people: Array, c: Array) -> BatchChance:
    weight, carry_together = _fit_together(model, people, c)
    alone = {}
    for k in np.flatnonzero(np.isnan(weight).any(axis=0)):
        present = np.flatnonzero(c[:, k])
        weight[:, k] = 0
        if len(present):
            alone[k] = present, model.fit(people[present], c[present, k])
            weight[present, k] = alone[k][1].weight

    def carry(pull: Array) -> Array:
        carried = carry_together(pull)
        for k, (present, fit) in alone.items():
            carried[:, k] = 0
            carried[present, k] = fit.carry(pull[present, k])
        return carried

    return BatchChance(weight, carry)


def _fit_together(model: Attrition, people: Array, c: Array) -> BatchChance:
    """With weights of NaN for a replicate that needs a fit of its own."""
    seen = model.seen[people]
    if seen.all():
        return BatchChance(np.ones(c.shape), np.zeros_like)
    if isinstance(model, Response):
        eligible = model.eligible[people]
        return _logistic(seen, eligible, c[eligible], whitened(model.x[people[eligible]]))
    assert isinstance(model, Censoring)
    sets = RiskSets(model.end[people], ~seen)
    if model.x.shape[1] == 0:
        return _kaplan_meier(sets, c)
    return _cox(sets, c, whitened(model.x[people]))


def _reciprocal(values: Array) -> Array:
    """With 0 for 0, as where a replicate leaves a risk set empty."""
    return 1 / np.where(values <= 0, np.inf, values)


def _martingale(sets: RiskSets, by_time: Array, hazard: Array, risk: Array | None = None) -> Array:
    """By person: the integral of ``by_time`` over ``dN - risk * hazard``."""
    expected = accumulated(by_time * hazard[..., None])[sets.exposed]
    found = -expected if risk is None else -expected * risk[..., None]
    found[sets.censored] += by_time[sets.exposed[sets.censored] - 1]
    return found


def _solved(information: Array, slope: Array) -> Array:
    """For each replicate. One without a fit stays NaN, by way of its slope."""
    has_fit = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    return np.linalg.solve(np.where(has_fit, information, np.eye(information.shape[1])), slope)


def _kaplan_meier(sets: RiskSets, c: Array) -> BatchChance:
    at_risk, events = sets.at_risk(c), sets.events(c)
    hazard = events * _reciprocal(at_risk)
    curve = np.vstack([np.ones(c.shape[1]), np.cumprod(1 - hazard, axis=0)])

    def carry(pull: Array) -> Array:
        later = sets.at_risk(pull) * _reciprocal(at_risk - events)[..., None]
        return _martingale(sets, later, hazard)

    return BatchChance(_reciprocal(curve)[sets.survived] * ~sets.censored[:, None], carry)


def _cox(sets: RiskSets, c: Array, x: Array) -> BatchChance:
    events, observed = sets.events(c), (c.T * sets.censored) @ x

    def fitted(which: Array, beta: Array) -> tuple[Array, Array, Array, Array]:
        """By person the relative risk, by risk set 1 / total and mean x, and the information."""
        eta = x @ beta.T
        risk = np.exp(np.maximum(eta - eta.max(axis=0), -600))
        weighted, own = c[:, which] * risk, events[:, which]
        scale = _reciprocal(sets.at_risk(weighted))
        # Replicates come last here, since NumPy is slow along an axis as short as the terms'.
        mean = sets.at_risk(x[..., None] * weighted[:, None]) * scale[:, None]
        expected = weighted * accumulated(own * scale)[sets.exposed]
        between = np.einsum("tar,tbr->abr", mean * own[:, None], mean)
        squares = np.tensordot(x, x[..., None] * expected[:, None], (0, 0))
        return risk, scale, mean.swapaxes(1, 2), (squares - between).transpose(2, 0, 1)

    def equations(which: Array, beta: Array) -> tuple[Array, Array]:
        *_, mean, information = fitted(which, beta)
        return observed[which] - np.einsum("tr,tra->ra", events[:, which], mean), information

    beta = np.zeros(observed.shape)
    if x.shape[1]:
        beta = solve_each(equations, beta, events.sum(axis=0))
    risk, scale, mean, information = fitted(np.arange(len(beta)), beta)
    hazard = events * scale
    cumulative = risk * accumulated(hazard)[sets.survived]

    def carry(pull: Array) -> Array:
        later = sets.at_risk(pull * risk[..., None])
        slope = np.tensordot(x, cumulative[..., None] * pull, (0, 0)).transpose(1, 0, 2)
        slope -= (mean * hazard[..., None]).transpose(1, 2, 0) @ later.transpose(1, 0, 2)
        direction = _solved(information, slope)
        # The coefficients' scores, along that direction, are integrals of x less its mean.
        of_mean = (mean.transpose(1, 0, 2) @ direction).transpose(1, 0, 2)
        residual = _martingale(sets, np.ones((*hazard.shape, 1)), hazard, risk)
        carried = _martingale(sets, later * scale[..., None] - of_mean, hazard, risk)
        return carried + residual * np.tensordot(x, direction, (1, 1))

    return BatchChance(np.exp(np.minimum(cumulative, 600)) * ~sets.censored[:, None], carry)


def _logistic(seen: Array, eligible: Array, c: Array, terms: Array) -> BatchChance:
    """``c`` and ``terms`` are for those who are eligible."""
    y, x, c = seen[eligible].astype(float), np.column_stack([np.ones(len(c)), terms]), c.T

    def equations(which: Array | slice, beta: Array) -> tuple[Array, Array]:
        p, own = expit(beta @ x.T), c[which]
        return (own * (y - p)) @ x, (x.T * (own * p * (1 - p))[:, None]) @ x

    start, mean = np.zeros((len(c), x.shape[1])), c @ y / c.sum(axis=1)
    start[:, 0] = logit(mean)
    beta = solve_each(equations, start, c.sum(axis=1) * mean * (1 - mean))
    p = expit(x @ beta.T)

    def carry(pull: Array) -> Array:
        slope = np.tensordot(x, (p - 1)[..., None] * pull[eligible], (0, 0)).transpose(1, 0, 2)
        direction = _solved(equations(slice(None), beta)[1], slope)
        carried = np.zeros_like(pull)
        carried[eligible] = (y[:, None] - p)[..., None] * np.tensordot(x, direction, (1, 1))
        return carried

    weight = np.ones((len(seen), len(c)))
    weight[eligible] = y[:, None] * _reciprocal(p)
    return BatchChance(weight, carry)

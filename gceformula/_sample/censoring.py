"""Censoring weights up to a horizon, from a Kaplan-Meier curve or a Cox model.

The event that is modelled is censoring. A person who was seen has the weight ``1 / G_j(X_j-)``: one
over the chance of staying uncensored until just before X_j, the end of their follow-up. With t
running over the times at which someone was censored, and c_j the multiplicities::

    Y_j(t), dN_j(t)     whether j is at risk at t, and whether j is censored then
    r_j                 j's relative risk: exp(x_j' beta), or 1 for Kaplan-Meier
    d(t) = sum_j c_j dN_j(t)            the number censored
    S(t) = sum_j c_j Y_j(t) r_j         the total risk
    h(t) = d(t) / S(t)                  the baseline hazard
    dM_j(t) = dN_j(t) - Y_j(t) r_j h(t) j's martingale residual

A person's effect on the hazard is ``dh(t) / dc_k = dM_k(t) / S(t)``, so each influence is a sum
over dM_k. ``attrition`` defines the influence and the sensitivity g. Only those who were seen have
a sensitivity, and they are at risk at just the times that enter their weights.

statsmodels' versions take no multiplicities (``PHReg``), and keep a person whose terminal event
ties with a censoring in its risk set. Here that person has left it.

Weights are normalized within a stratum or period, so each has a baseline hazard of its own. A Cox
model's coefficients are common to them.

Arrays by time are (times, ..., replicates), and those by person (people, ..., replicates).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from gceformula._numerics.grouping import Grouping, pair_keys
from gceformula._numerics.newton import Derivatives
from gceformula._sample.attrition import (
    BatchFit,
    InverseInformation,
    coefficients,
    cross_products,
    whitened,
)
from gceformula._typing import Array

_LARGEST_HAZARD = 600.0  # cumulative; it keeps every weight finite
_LOG_FLOOR = -650.0  # of a relative risk, so that 1 / S(t) is finite


@dataclass(frozen=True)
class Censoring:
    """When each person's follow-up ended, and the terms on which censoring may depend."""

    end: Array  # the rank of min(X, tau)
    seen: Array  # had the terminal event by tau, or was followed to tau
    x: Array  # with no columns for Kaplan-Meier
    stratum: Array | None = None

    def among(self, people: Array) -> Callable[[Array], BatchFit]:
        seen = self.seen[people]
        if seen.all():
            return partial(BatchFit, seen)
        stratum = np.zeros(len(people), np.intp) if self.stratum is None else self.stratum[people]
        sets = _RiskSets(self.end[people], ~seen, stratum)
        if self.x.shape[1] == 0:
            return partial(_KaplanMeier, sets)
        return partial(_Cox, sets, whitened(self.x[people], Grouping.by_first_appearance(stratum)))


class _RiskSets:
    """Who could be censored at each of the times when someone was.

    The strata's times follow each other on one axis. Each stratum closes with a time at which no
    one is left, so that a person who outlasts all its censorings still has a place in it.
    """

    def __init__(self, end: Array, censored: Array, stratum: Array) -> None:
        last = int(end.max()) + 1
        end, closing = (
            pair_keys(stratum, end, last + 1),
            pair_keys(np.unique(stratum), last, last + 1),
        )
        times = np.union1d(end[censored], closing)
        stops = np.searchsorted(times, closing) + 1
        self._strata = [slice(*each) for each in pairwise([0, *stops.tolist()])]
        self.censored = censored
        self.survived = np.searchsorted(
            times, end
        )  # by person: the first time not before their end
        self.exposed = self.survived + censored  # and the first at which they are not at risk
        self._exposed = Grouping(self.exposed, len(times))
        self._censored = Grouping(self.survived[censored], len(times))

    def before(self, by_time: Array, how: np.ufunc = np.add, step: int = 1) -> Array:
        """By time: the sum, or product, over the stratum's earlier times. A step of -1 is later."""
        result = np.full_like(by_time, how.identity)
        for times in self._strata:
            how.accumulate(by_time[times][::step][:-1], axis=0, out=result[times][::step][1:])
        return result

    def events(self, values: Array) -> Array:
        """By time: ``sum_j dN_j(t) values_j``."""
        return self._censored.sum(values[self.censored])

    def at_risk(self, values: Array) -> Array:
        """By time: ``sum_j Y_j(t) values_j``."""
        return self.before(self._exposed.sum(values), step=-1)

    def martingale(self, f: Array, hazard: Array, risk: Array | None = None) -> Array:
        """By person: ``sum_t f(t) dM_j(t)``, for each function on the middle axis of ``f``."""
        sums = self.before(f * -hazard[:, None]).take(self.exposed, axis=0)
        if risk is not None:
            sums *= risk[:, None]
        sums[self.censored] += f[self._censored.codes]
        return sums


class _KaplanMeier(BatchFit):
    """``G(X-)`` is the product of ``1 - h(t)`` over the times t before X."""

    def __init__(self, sets: _RiskSets, c: Array) -> None:
        at_risk, events = sets.at_risk(c), sets.events(c)
        self._sets, self._remaining = sets, at_risk - events
        self._hazard = events * _reciprocal(at_risk)
        curve = sets.before(1 - self._hazard, np.multiply)
        super().__init__(~sets.censored, c, curve.take(sets.survived, axis=0))

    def local_influence(self, sensitivity: Array) -> Array:
        """``sum_t dM_k(t) sum_j Y_j(t) g_j / (S(t) - d(t))``."""
        affected = self._sets.at_risk(sensitivity) * _reciprocal(self._remaining)[:, None]
        return self._sets.martingale(affected, self._hazard)


class _Cox(BatchFit):
    """``G_j(X-) = exp(-H_j)``, with ``H_j = r_j sum_{t < X} h(t)``. Ties are Breslow's."""

    def __init__(self, sets: _RiskSets, x: Array, c: Array) -> None:
        def derivatives(replicates: Array, beta: Array) -> Derivatives:
            return _PartialLikelihood(sets, x, c.take(replicates, axis=1), beta).derivatives()

        beta = coefficients(derivatives, np.zeros((c.shape[1], x.shape[1])), sets.censored @ c)
        self._sets, self._x = sets, x
        self._fit = fit = _PartialLikelihood(sets, x, c, beta)
        self._cumulative = fit.risk * sets.before(fit.hazard).take(sets.survived, axis=0)
        chance = np.exp(-np.minimum(self._cumulative, _LARGEST_HAZARD))
        super().__init__(~sets.censored, c, chance)

    @cached_property
    def _inverse(self) -> InverseInformation:
        return InverseInformation(self._fit.derivatives().information)

    @cached_property
    def _scores(self) -> Array:
        """(people, coefficients, replicates): the residuals ``u_k = sum_t (x_k - m(t)) dM_k``."""
        sets, fit = self._sets, self._fit
        residual = sets.censored[:, None] - fit.expected
        of_mean = sets.martingale(fit.mean, fit.hazard, fit.risk)
        return self._x[..., None] * residual[:, None] - of_mean

    def local_influence(self, sensitivity: Array) -> Array:
        """As ``log w_j = H_j``, it is ``sum_t dM_k(t) sum_j Y_j(t) r_j g_j / S(t)``."""
        sets, fit = self._sets, self._fit
        affected = sets.at_risk(sensitivity * fit.risk[:, None])
        return sets.martingale(affected * fit.per_risk[:, None], fit.hazard, fit.risk)

    @cached_property
    def coefficient_effects(self) -> tuple[Array, Array]:
        """``H_j x_j - r_j sum_{t < X} h(t) m(t)`` and ``I^-1 u_j``."""
        sets, fit = self._sets, self._fit
        of_mean = sets.before(fit.mean * fit.hazard[:, None]).take(sets.survived, axis=0)
        on_weight = self._x[..., None] * self._cumulative[:, None] - fit.risk[:, None] * of_mean
        return on_weight, self._inverse.times(self._scores)

    def leverage(self) -> Array:
        """``u_k' I^-1 u_k``."""
        return self._inverse.quadratic(self._scores.transpose(2, 0, 1))


class _PartialLikelihood:
    """The Cox model's sums at given coefficients, which are (replicates, coefficients)."""

    def __init__(self, sets: _RiskSets, x: Array, c: Array, beta: Array) -> None:
        self._censored, self._x, self._c = sets.censored, x, c
        # Only ratios of risks matter, so the largest is set to 1, and none can overflow.
        eta = np.where(c > 0, x @ beta.T, -np.inf)
        eta -= eta.max(axis=0, initial=-np.finfo(float).max)
        self.risk = np.exp(np.maximum(eta, _LOG_FLOOR))
        weighted = c * self.risk
        self.events, self.per_risk = sets.events(c), _reciprocal(sets.at_risk(weighted))  # d, 1/S
        self.hazard = self.events * self.per_risk
        # m(t), the mean of x over the risk set, weighted by risk.
        self.mean = sets.at_risk(x[..., None] * weighted[:, None]) * self.per_risk[:, None]
        # e_j = sum_t Y_j(t) r_j h(t), the number of times that j is expected to be censored.
        self.expected = self.risk * sets.before(self.hazard).take(sets.exposed, axis=0)

    def derivatives(self) -> Derivatives:
        """``U = sum_j c_j (N_j - e_j) x_j`` and ``I = sum_j c_j e_j x_j x_j' - sum_t d m m'``.

        The floor on risks is harmless while every censored person's is far above it. Otherwise U
        is NaN, so that the step is halved.
        """
        x, c, censored, expected = self._x, self._c, self._censored, self._c * self.expected
        score = c[censored].T @ x[censored] - expected.T @ x
        is_near_floor = (self.risk[censored] < np.exp(_LOG_FLOOR + 50)) & (c[censored] > 0)
        score[is_near_floor.any(axis=0)] = np.nan
        between = np.einsum("tar,tbr->rab", self.mean * self.events[:, None], self.mean)
        return Derivatives(score, cross_products(x, expected) - between)


def _reciprocal(values: Array) -> Array:
    """With 0 for 0, as where a replicate leaves a risk set empty."""
    return 1 / np.where(values <= 0, np.inf, values)

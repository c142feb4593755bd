"""Score intervals for a comparison of two risks, which hold even if an arm has no events.

Each risk p, of an effective size n, has Wilson's limits (l, u) at a quantile z: the two values of x
for which ``(p - x)^2 = z^2 x (1 - x) / n``. The method of variance estimates recovery (MOVER) reads
a variance from the limit on the side that matters. So the lower limit of ``p1 - p0`` is

    p1 - p0 - sqrt((p1 - l1)^2 + (u0 - p0)^2)

and that of ``p1 / p0`` is the r at which the lower limit of ``p1 - r p0`` is 0. An odds ratio is
that ratio for the odds and their limits. Exchanging the arms gives each upper limit.

References
----------
Newcombe (1998), Statistics in Medicine 17, 873-890: the difference.
Donner and Zou (2012), Statistical Methods in Medical Research 21, 347-359: the ratio.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from gceformula._sample.arm_outcomes import FEW_EVENTS
from gceformula._typing import Array

LowerLimit = Callable[[Array, Array, float], float]  # of the arms' risks and sizes, at a quantile
_QUANTILES = 1e-6, 1e4  # between which a statistic is sought


@dataclass(frozen=True)
class ScoreInterval:
    """For one parameter, which changes its sign when the arms are exchanged."""

    lower_limit: LowerLimit
    risks: Array  # by arm
    sizes: Array  # by arm, effective
    estimate: float

    @property
    def has_few_events(self) -> bool:
        """In effect, after weights and clustering."""
        return bool((self.sizes * np.minimum(self.risks, 1 - self.risks) < FEW_EVENTS).any())

    def limits(self, z: float) -> tuple[float, float]:
        return self._lower(z), -self._mirrored._lower(z)

    def statistic(self, null: float) -> float:
        """The quantile at which the interval just reaches the null, signed as a t statistic is."""
        return self._quantile_above(null) - self._mirrored._quantile_above(-null)

    @cached_property
    def _mirrored(self) -> ScoreInterval:
        return ScoreInterval(self.lower_limit, self.risks[::-1], self.sizes[::-1], -self.estimate)

    @cached_property
    def _offset(self) -> float:
        """What moves the limits to the estimate, where that is not the two risks' own. A win ratio
        that is pooled over strata is not, nor is a ratio that is pooled over imputations."""
        with np.errstate(all="ignore"):
            offset = self.estimate - self.lower_limit(self.risks, self.sizes, 0.0)
        return offset if np.isfinite(offset) else 0.0

    def _lower(self, z: float) -> float:
        with np.errstate(all="ignore"):
            limit = self._offset + self.lower_limit(self.risks, self.sizes, z)
        return float(np.fmin(limit, self.estimate))

    def _quantile_above(self, null: float) -> float:
        """The largest at which the lower limit is above the null, or 0 if there is none."""

        def excess(log_z: float) -> float:
            return self._lower(np.exp(log_z)) - null

        least, most = np.log(_QUANTILES)
        if excess(least) <= 0:
            return 0.0
        return np.inf if excess(most) > 0 else float(np.exp(brentq(excess, least, most)))


def lower_difference(risks: Array, sizes: Array, z: float) -> float:
    lower, upper = _wilson(risks, sizes, z)
    return risks[0] - risks[1] - np.hypot(risks[0] - lower[0], upper[1] - risks[1])


def lower_log_win_odds(risks: Array, sizes: Array, z: float) -> float:
    """The net benefit of a 0/1 outcome is the difference of the risks."""
    return 2 * np.arctanh(max(lower_difference(risks, sizes, z), -1))


def lower_log_ratio(risks: Array, sizes: Array, z: float) -> float:
    return _lower_log_ratio(risks, *_wilson(risks, sizes, z))


def lower_log_odds_ratio(risks: Array, sizes: Array, z: float) -> float:
    """MOVER takes the odds of the rarer value, so that the outcome's coding does not matter."""
    if risks @ sizes > sizes.sum() / 2:
        risks, sizes = 1 - risks[::-1], sizes[::-1]
    return _lower_log_ratio(*(each / (1 - each) for each in (risks, *_wilson(risks, sizes, z))))


def _wilson(risks: Array, sizes: Array, z: float) -> tuple[Array, Array]:
    """In a form that makes a limit of 0 or 1 exactly that."""
    p = np.array([risks, 1 - risks])
    spread = z**2 + z * np.sqrt(z**2 + 4 * sizes * p * (1 - p))
    lower = np.where(p > 0, p / (1 + spread / (2 * sizes * p)), 0)
    return lower[0], np.maximum(1 - lower[1], risks)


def _lower_log_ratio(values: Array, lower: Array, upper: Array) -> float:
    """The smaller root of ``(v1 - r v0)^2 = (v1 - l1)^2 + r^2 (u0 - v0)^2``."""
    (v1, v0), l1, u0 = values, lower[0], upper[1]
    if l1 == 0 or np.isinf(u0):
        return -np.inf
    if np.isinf(v1):  # infinite odds would swamp the other arm's error, so both limits are taken
        return np.log(l1 / u0)
    a = l1 * (2 * v1 - l1)
    discriminant = (v0 * (v1 - l1)) ** 2 + a * (u0 - v0) ** 2
    return np.log(a / (v1 * v0 + np.sqrt(discriminant)))

"""Score intervals from their definitions, by solving each equation numerically."""

import numpy as np
from scipy.optimize import brentq


def wilson(p, n, z):
    def gap(x):
        return (p - x) ** 2 - z**2 * x * (1 - x) / n

    inside = min(max(p, 1e-12), 1 - 1e-12)
    return brentq(gap, 0, inside) if p > 0 else 0, brentq(gap, inside, 1) if p < 1 else 1


def difference(one, other):
    """Each argument is an estimate and its two limits."""
    (a, a_low, a_high), (b, b_low, b_high) = one, other
    return a - b - np.hypot(a - a_low, b_high - b), a - b + np.hypot(a_high - a, b - b_low)


def ratio(one, other):
    """The ratios r for which the interval of ``one - r other`` holds zero."""

    def limit(side):
        return brentq(lambda r: difference(one, r * np.array(other))[side], 0, 1e6, xtol=1e-14)

    return limit(0) if one[0] > 0 else 0, limit(1) if other[0] > 0 else np.inf


def score_limits(y, weights, is_treated, variance, z):
    """By measure. ``variance`` is that of the risk difference, and ``weights`` are by person."""
    risks, sizes = [], []
    for arm in (is_treated, ~is_treated):
        risks.append(np.average(y[arm], weights=weights[arm]))
        sizes.append(weights[arm].sum() ** 2 / (weights[arm] ** 2).sum())
    binomial = sum(p * (1 - p) / n for p, n in zip(risks, sizes, strict=True))
    effect = max(variance / binomial, 1) if binomial else 1
    arms = [np.array([p, *wilson(p, n / effect, z)]) for p, n in zip(risks, sizes, strict=True)]
    return {
        "difference": difference(*arms),
        "ratio": ratio(*arms),
        "odds_ratio": ratio(*(arm / (1 - arm) for arm in arms)),
    }

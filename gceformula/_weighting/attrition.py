"""What the models of censoring and of response have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gceformula._linalg import independent_columns
from gceformula._typing import Array

_MOST_ITERATIONS = 60
_CONVERGED = 1e-13  # twice the gain in log likelihood that a step promises
_LONGEST_STEP = 5.0


class InverseChance(NamedTuple):
    """One arm's fitted weights: one over the chance of being seen, or 0 for the unseen.

    ``carry`` takes the derivatives of some estimates in each person's log weight, and returns
    their derivatives, by way of this model, in each person's multiplicity. ``leverage`` is each
    person's part in the information on the coefficients.
    """

    weight: Array
    carry: Callable[[Array], Array]
    leverage: Array
    chance: Array  # also of those who were not seen
    is_estimated: bool = True

    @classmethod
    def certain(cls, seen: Array) -> InverseChance:
        """For an arm in which there is nothing to model."""
        n = len(seen)
        return cls(seen.astype(float), np.zeros_like, np.zeros(n), np.ones(n), is_estimated=False)


class Attrition(Protocol):
    """A way of losing people. Its arrays are by person, as the comparison's outcomes are."""

    @property
    def seen(self) -> Array: ...

    @property
    def x(self) -> Array: ...

    def fit(self, people: Array, multiplicity: Array) -> InverseChance:
        """Fit one arm."""


def whitened(x: Array) -> Array:
    """The columns that vary here, centred and made orthonormal. Predictions do not change."""
    kept, root = independent_columns(x, np.array([len(x)]))
    x = x[:, kept] - x[:, kept].mean(axis=0)
    return x @ np.linalg.inv(root) * np.sqrt(len(x)) if len(kept) else x


def inverse(information: Array) -> Array:
    """A direction in which a coefficient has run off to infinity holds no information."""
    return np.linalg.pinv(information, 1e-13, hermitian=True) if len(information) else information


def maximize(likelihood: Callable[[Array], tuple[float, Array, Array]], start: Array) -> Array:
    """Newton's method on a concave log likelihood, given with its score and information.

    Under separation it stops where the predictions have reached their limit.
    """
    point = start
    value, score, information = likelihood(point)
    for _ in range(_MOST_ITERATIONS):
        step = inverse(information) @ score
        if score @ step < _CONVERGED:
            return point + step * (np.linalg.norm(step) < 1e-3)
        step *= min(1.0, _LONGEST_STEP / float(np.linalg.norm(step)))
        floor = value - 1e-12 * abs(value)
        for _ in range(30):
            value, score, information = likelihood(point + step)
            if value >= floor:
                break
            step /= 2
        point = point + step
    return point


def effective_size(weights: Array) -> float:
    """Kish's number of equally weighted people who would be as informative."""
    return float(weights.sum() ** 2 / (weights**2).sum())

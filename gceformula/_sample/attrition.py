"""Inverse probability weights for people whose outcomes were not seen: what the models share.

A model of censoring or of response gives each person j a chance pi_j of being seen, and a weight::

    w_j = seen_j / pi_j

The model is fitted with a multiplicity c_j for each person: 1 in the trial itself, and any number
from 0 up in a replicate. Each model is written once, for a batch of replicates, and the trial is a
batch of one. Replicates come last in every array, since NumPy is slow along a short last axis.

An estimate T depends on c directly, and also through the fitted weights. Given its *sensitivity* to
each weight, ``g_j = dT / d log w_j``, a fit's ``influence`` is that second part of the derivative::

    influence_k = sum_j g_j  d log w_j / d c_k

Adding it to the direct part is the same as stacking the model's equations into the sandwich.

The influence is the sum of a *local* part, through the curve or the intercept of k's own stratum,
and a part through the coefficients that the strata share::

    (d beta / d c_k)' sum_j g_j  d log w_j / d beta
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from gceformula._numerics.grouping import Grouping
from gceformula._numerics.linalg import independent_columns
from gceformula._numerics.newton import Derivatives, inverse_root, solve
from gceformula._typing import Array

_LEAST_INFORMATION = 1e-13  # as a share of the most; less marks an alias or an infinite estimate
_TOLERANCE = 1e-5  # the last Newton step's length, which leaves an error of about its square


class Attrition(Protocol):
    """A way of losing people. Its arrays are by person, as the comparison's outcomes are."""

    @property
    def seen(self) -> Array: ...

    @property
    def x(self) -> Array: ...

    def among(self, people: Array) -> Callable[[Array], BatchFit]:
        """The model for these people, such as one arm, as a function that fits it to
        multiplicities shaped (people, replicates)."""


class BatchFit:
    """A model's fits to some replicates. This class itself is for people with nothing to model.

    ``chance`` and ``weight`` are (people, replicates). Someone who is absent from a replicate has
    no weight there, and their other values mean nothing.
    """

    def __init__(self, seen: Array, c: Array, chance: Array | None = None) -> None:
        self.is_estimated = chance is not None
        self.chance = np.ones(c.shape) if chance is None else chance
        self.weight = 1 / np.where(seen[:, None] & (c > 0), self.chance, np.inf)

    def influence(self, sensitivity: Array) -> Array:
        """The argument and the result are (people, estimates, replicates)."""
        influence, (on_weight, by_person) = (
            self.local_influence(sensitivity),
            self.coefficient_effects,
        )
        if by_person.size:
            gradient = np.einsum("jar,jer->aer", on_weight, sensitivity)
            influence += np.einsum("jar,aer->jer", by_person, gradient)
        return influence

    def local_influence(self, sensitivity: Array) -> Array:
        return np.zeros_like(sensitivity)

    @cached_property
    def coefficient_effects(self) -> tuple[Array, Array]:
        """``d log w_j / d beta`` and ``d beta / d c_j``, as (people, coefficients, replicates)."""
        none = np.zeros((len(self.chance), 0, self.chance.shape[1]))
        return none, none

    def leverage(self) -> Array:
        """(people, replicates): each person's share of the information on the coefficients."""
        return np.zeros(self.chance.shape)


class SingleFit:
    """A batch of one, seen without its axis of replicates."""

    def __init__(self, batch: BatchFit) -> None:
        self._batch, self.is_estimated = batch, batch.is_estimated
        self.chance, self.weight = batch.chance[:, 0], batch.weight[:, 0]

    def influence(self, sensitivity: Array) -> Array:
        return self._batch.influence(sensitivity[..., None])[..., 0]

    def local_influence(self, sensitivity: Array) -> Array:
        return self._batch.local_influence(sensitivity[..., None])[..., 0]

    @property
    def coefficient_effects(self) -> list[Array]:
        return [each[..., 0] for each in self._batch.coefficient_effects]

    @property
    def leverage(self) -> Array:
        return self._batch.leverage()[:, 0]


def whitened(x: Array, groups: Grouping | None = None) -> Array:
    """The columns that vary within groups, centred and made orthonormal. No group may be empty.

    The predictions of a model with an intercept for each group do not change.
    """
    groups = groups or Grouping.whole(len(x))
    kept, root = independent_columns(x, np.array([len(x)]), groups if groups.size > 1 else None)
    x = x[:, kept]
    x = groups.centered(x)
    return x @ np.linalg.inv(root) * np.sqrt(len(x)) if len(kept) else x


def coefficients(
    derivatives: Callable[[Array, Array], Derivatives],
    start: Array,
    scale: Array,
    n_groups: int = 0,
) -> Array:
    """(replicates, coefficients), by Newton's method. With a ``scale`` of 0, the start is kept.

    Separation is no fault here, since only the predictions are used, and they have a limit. The
    data step warns of the extreme weights that may result.
    """
    return solve(
        derivatives,
        start,
        scale,
        n_groups=n_groups,
        tolerance=_TOLERANCE,
        least_information=_LEAST_INFORMATION,
    ).theta


def cross_products(x: Array, weights: Array) -> Array:
    """``sum_j weights_j x_j x_j'`` for each replicate, with weights shaped (people, replicates)."""
    products = np.empty((weights.shape[1], x.shape[1], x.shape[1]))
    for k, column in enumerate(x.T):
        products[:, k] = weights.T @ (x * column[:, None])
    return products


class InverseInformation:
    """Each replicate's ``I^-1 = W W'``, over the directions that hold information.

    The product is never formed: under separation its huge entries would round away the others.
    ``rest`` is the information on any intercepts that were taken out of I.
    """

    def __init__(self, information: Array, rest: Array | float = 0.0) -> None:
        self.floor = _LEAST_INFORMATION * (np.einsum("raa->r", information) + rest)
        self._root = inverse_root(information, self.floor)

    def times(self, rows: Array) -> Array:
        """``I^-1 v``, for rows shaped (people, v, replicates)."""
        return (rows.transpose(2, 0, 1) @ self._root @ self._root.swapaxes(1, 2)).transpose(1, 2, 0)

    def quadratic(self, rows: Array) -> Array:
        """(people, replicates): ``v' I^-1 v``, for rows shaped ([replicates,] people, v)."""
        standardized = rows @ self._root
        return np.einsum("rjk,rjk->jr", standardized, standardized)


def effective_size(weights: Array) -> float:
    """Kish's number of equally weighted people who would be as informative."""
    return float(weights.sum() ** 2 / (weights**2).sum())

"""Newton's method on many equations at once, for those that are well behaved."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gceformula._typing import Array

_MOST_ITERATIONS = 14
_SETTLED = 1e-5  # after a step this short, the error is about its square
_LONGEST_STEP = 4.0
_LEAST_INFORMATION = 1e-5


def solve_each(
    equations: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    scale: Array,
    is_linear: bool = False,
) -> Array:
    """The roots, shaped as ``start``: (equations, coefficients), on whitened covariates.

    ``equations(which, points)`` gives some equations' scores and information, and ``scale`` is the
    usual size of each one's information. A root is NaN if it is not reached quickly, or if some
    direction holds almost no information: aliases and separation need a fit of their own.
    """
    roots = np.full(start.shape, np.nan)
    active = np.flatnonzero(np.isfinite(start).all(axis=1) & (scale > 0))
    points, largest = start[active], 1 / (_LEAST_INFORMATION * np.where(scale > 0, scale, 1))
    for _ in range(_MOST_ITERATIONS):
        if len(active) == 0:
            break
        score, information = equations(active, points)
        inverse = _inverses(information)
        # The inverse's norm is at least the reciprocal of the least eigenvalue.
        regular = np.sqrt(np.einsum("eab,eab->e", inverse, inverse)) < largest[active]
        if not regular.all():
            active, points, score, inverse = (v[regular] for v in (active, points, score, inverse))
        step = (inverse @ score[..., None])[..., 0]
        if is_linear:  # one step is exact, whatever the outcome's unit
            roots[active] = points + step
            break
        length = np.sqrt((step * step).sum(axis=1))
        points = points + step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
        if not (going := length >= _SETTLED).all():
            roots[active[~going]] = points[~going]
            active, points = active[going], points[going]
    return roots


def _inverses(matrices: Array) -> Array:
    """NaN for those that are singular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # which speaks for all at once
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.concatenate([_inverses(half) for half in np.array_split(matrices, 2)])

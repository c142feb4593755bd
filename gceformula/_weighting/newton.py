"""Newton's method on many equations at once, for those that are well behaved."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gceformula._linalg import identity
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
    points = start[active]
    for _ in range(_MOST_ITERATIONS):
        if len(active) == 0:
            break
        score, information = equations(active, points)
        regular = _is_regular(information, _LEAST_INFORMATION * scale[active])
        if not regular.all():
            active, points = active[regular], points[regular]
            score, information = score[regular], information[regular]
        step = np.linalg.solve(information, score[..., None])[..., 0]
        if is_linear:  # one step is exact, whatever the outcome's unit
            roots[active] = points + step
            break
        length = np.sqrt((step * step).sum(axis=1))
        points = points + step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
        if not (going := length >= _SETTLED).all():
            roots[active[~going]] = points[~going]
            active, points = active[going], points[going]
    return roots


def _is_regular(information: Array, least: Array) -> Array:
    """Whether every eigenvalue exceeds ``least``."""
    excess = information - least[:, None, None] * identity(information.shape[1])
    finite = np.isfinite(excess).all(axis=(1, 2))
    try:  # Cholesky's is much the cheaper test, but it speaks for all at once
        np.linalg.cholesky(excess if finite.all() else excess[finite])
    except np.linalg.LinAlgError:
        finite[finite] = np.linalg.eigvalsh(excess[finite])[:, 0] > 0
    return finite

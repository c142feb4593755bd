"""Newton's method for a batch of concave likelihoods. A single fit is a batch of one.

Each fit has coefficients theta, a score U(theta), which is the gradient of its log likelihood or
quasi-likelihood, and an information I(theta) = -dU/dtheta. The solver finds the root of U by::

    d = I(theta)^-1 U(theta)        the Newton step
    theta <- theta + t d            for the first t of 1, 1/2, 1/4, ... that does not overshoot

The likelihood itself is never needed, which matters where it is a sum over all pairs of people.

*Coordinates.* The caller whitens the covariates, so that a step's length is about the root mean
square change in the linear predictor, and I is about ``scale`` times the identity matrix.

*Overshooting.* Along a step s the likelihood has slope U's and curvature s'Is. A negative slope at
the end of the step means that the maximum has been passed. That is accepted only if::

    -U(theta + s)'s < min(U(theta)'s, s'I(theta + s)s) / 2

The first bound makes the slope shrink. The second refuses a point so far past the maximum that the
likelihood is nearly linear there, from which Newton's method would not find its way back.

*Stopping.* A fit has converged once its step is shorter than ``tolerance``. That step is still
taken, and leaves an error of about its square. Under separation there is no root: the steps stay
long, while the predictions approach a limit. The fit then stops once the Newton decrement U'd,
which is twice the gain that the step promises, is negligible.

*Singular information.* I is inverted by its eigenvalues, and theta stays as it is along a direction
with neither information nor score, such as that of an aliased covariate.

*Intercepts for groups.* If theta begins with an intercept for each of many groups, I is never
formed. Let D be the intercepts' information, which is diagonal, and M the groups' means of the
covariates, weighted as in I. A step a in the intercepts and b in the slopes has the curvature::

    (a + M b)' D (a + M b) + b' S b

where S is the slopes' information within groups. So in the coordinates ``a + M b`` and b, only S
needs inverting, and the work is linear in the groups.

References
----------
Boyd and Vandenberghe (2004), Convex Optimization, section 9.5: damped steps and the decrement.
Albert and Anderson (1984), Biometrika 71, 1-10: complete and quasi-complete separation.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gceformula._typing import Array

_LONG_STEP = 1e-3  # a step this long that gains nothing is heading for infinity
_LONGEST_FIRST_STEP = 4.0


class Status(IntEnum):
    """How a fit ended. After the first three, its predictions can be used."""

    CONVERGED = 0
    SINGULAR = 1  # converged, except along directions that hold no information
    DIVERGING = 2  # some coefficients are infinite, and the predictions have reached their limit
    SEPARATED = 3  # the model said that it predicts every response exactly
    FAILED = 4  # not finite at the start, or out of evaluations


class Intercepts(NamedTuple):
    """The groups' part of I."""

    information: Array  # D, as (fits, groups)
    means: Array  # M, as (fits, groups, slopes)


class Derivatives(NamedTuple):
    """U and I for some fits. A fit with any value that is not finite has its step halved."""

    score: Array  # (fits, coefficients)
    information: Array  # (fits, coefficients, coefficients), or S if there are ``intercepts``
    is_separated: Array | bool = False  # by fit; true ends the fit at this point
    intercepts: Intercepts | None = None


class Solution(NamedTuple):
    """Where each fit ended. The first axis of each array is the fit."""

    theta: Array
    status: Array
    step: Array  # the last Newton step, which for a diverging fit is the direction of divergence
    information: Array  # where that step began

    @property
    def has_predictions(self) -> Array:
        return self.status <= Status.DIVERGING


def solve(
    derivatives: Callable[[Array, Array], Derivatives],
    start: Array,
    scale: Array | float,
    *,
    n_groups: int = 0,
    is_linear: bool = False,
    tolerance: float = 1e-6,
    least_gain: float = 1e-13,
    least_information: float = 1e-14,
    max_evaluations: int = 200,
) -> Solution:
    """Solve ``U(theta) = 0`` for each row of ``start``, which is (fits, coefficients).

    ``derivatives(fits, theta)`` evaluates the fits at the positions ``fits``, each at its row of
    ``theta``. It is asked only about fits that have not ended. ``scale`` is the usual size of each
    fit's information, such as its value without covariates. If the score ``is_linear`` in theta,
    the first step is exact, and is taken whatever its length. The first ``n_groups`` coefficients
    are the groups' intercepts.

    A decrement is negligible below ``least_gain`` times ``scale``. A direction holds no information
    if its eigenvalue is below ``least_information`` times the largest.
    """
    n_fits, width = start.shape
    scale = np.broadcast_to(scale, n_fits)
    theta, status = start.astype(float), np.full(n_fits, Status.FAILED.value)
    step = np.zeros((n_fits, width))
    information = np.full((n_fits, width - n_groups, width - n_groups), np.nan)
    slope = np.zeros(n_fits)  # U's, at the beginning of the step s that is being tried
    is_active = np.isfinite(theta).all(axis=1) & (scale > 0)

    for evaluation in range(max_evaluations):
        fits = np.flatnonzero(is_active)
        if len(fits) == 0:
            break
        reached = derivatives(fits, theta[fits] + step[fits])
        accepted = np.isfinite(reached.score.sum(axis=1) + reached.information.sum(axis=(1, 2)))
        d, m = reached.intercepts or (reached.score[:, :0], reached.information[:, :0])  # or empty
        if evaluation == 0:
            is_active[fits] = accepted  # the start has no step to halve
        else:
            accepted &= ~_overshoots(step[fits], slope[fits], reached, Intercepts(d, m))
        if not accepted.all():
            step[fits[~accepted]] /= 2
            slope[fits[~accepted]] /= 2

        # The other fits move to the point that they tried, and find their next step from there.
        is_separated = (accepted & reached.is_separated)[accepted]
        fits, score = fits[accepted], reached.score[accepted]
        theta[fits] += step[fits]
        information[fits] = reached.information[accepted]
        newton, is_singular = _newton_step(
            score,
            information[fits],
            Intercepts(d[accepted], m[accepted]),
            scale[fits],
            least_information,
        )
        length, decrement = np.sqrt(_dot(newton, newton)), _dot(score, newton)

        gains_nothing = decrement < least_gain * scale[fits]
        has_root = is_linear | (length < np.where(gains_nothing, _LONG_STEP, tolerance))
        has_root &= ~is_separated
        theta[fits[has_root]] += newton[has_root]
        ending = np.where(gains_nothing, Status.DIVERGING.value, Status.FAILED.value)
        ending[has_root] = Status.CONVERGED.value
        ending[has_root & is_singular] = Status.SINGULAR.value
        ending[is_separated] = Status.SEPARATED.value
        status[fits], is_active[fits] = ending, ending == Status.FAILED.value

        # The bound on a step grows with theta, so that a distant limit is reached in few steps.
        longest = _LONGEST_FIRST_STEP + np.sqrt(_dot(theta[fits], theta[fits]))
        shrinkage = longest / np.maximum(length, longest)
        step[fits], slope[fits] = newton * shrinkage[:, None], decrement * shrinkage
    return Solution(theta, status, step, information)


def inverse_root(information: Array, floor: Array | float | None = None) -> Array:
    """W with ``W W' = I^-1``, for each matrix I on the last two axes.

    ``W' I W`` is the identity, except that W has a column of zeros for each eigenvalue that is not
    above ``floor``. By default that is the rounding error of the largest eigenvalue.
    """
    values, vectors = np.linalg.eigh(information)
    least = 1e-15 * values[..., -1:] if floor is None else np.asarray(floor)[..., None]
    return vectors / np.sqrt(np.where(values > np.maximum(least, 0), values, np.inf))[..., None, :]


def _newton_step(
    score: Array, information: Array, intercepts: Intercepts, scale: Array, least_information: float
) -> tuple[Array, Array]:
    """``d = sum_k v_k (v_k'U) / e_k`` over I's eigenvectors v and eigenvalues e, and by fit whether
    any direction was left out. With intercepts, the e are the entries of D and S's eigenvalues.

    A direction with a score but no information is one in which an earlier step went too far. It
    gets a very long step back, which the caller bounds.
    """
    (d, m), n, scale = intercepts, intercepts.information.shape[1], scale[:, None]
    values, vectors = np.linalg.eigh(information)
    within = score[:, n:] - np.einsum("fga,fg->fa", m, score[:, :n])
    along = np.concatenate([score[:, :n], np.einsum("fak,fa->fk", vectors, within)], axis=1)
    values = np.concatenate([d, values], axis=1)
    largest = values.max(axis=1, keepdims=True, initial=0)
    floor = least_information * np.maximum(largest, least_information * scale)
    is_flat = (values <= floor) & (along**2 <= least_information * scale**2)
    lengths = np.where(is_flat, 0, along / np.maximum(values, floor))
    b = np.einsum("fak,fk->fa", vectors, lengths[:, n:])
    a = lengths[:, :n] - np.einsum("fga,fa->fg", m, b)
    return np.concatenate([a, b], axis=1), is_flat.any(axis=1)


def _overshoots(
    step: Array, first_slope: Array, reached: Derivatives, intercepts: Intercepts
) -> Array:
    """By fit: whether ``-U's`` at the end of the step s is past the bound given above."""
    (d, m), n = intercepts, intercepts.information.shape[1]
    a, b = step[:, :n], step[:, n:]
    curvature = _dot(d, (a + np.einsum("fga,fa->fg", m, b)) ** 2)
    curvature += np.einsum("fa,fab,fb->f", b, reached.information, b)
    return -_dot(reached.score, step) > np.clip(curvature, 0, first_slope) / 2


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("fa,fa->f", a, b)

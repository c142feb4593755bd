"""Link functions of the working models."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from gceformula._typing import Array

Function = Callable[[Array], Array]


class Link(NamedTuple):
    """A link function, its inverse (``mean``) and the derivative of that (``slope``)."""

    forward: Function
    mean: Function
    slope: Function
    # For a link that is not canonical: (predictor, response) -> each pair's score and curvature.
    pair_score: Callable[[Array, Array], tuple[Array, Array]] | None = None
    linear: bool = False


def _expit(eta: Array) -> Array:
    # NumPy's vectorized exp is several times faster than scipy.special.expit.
    return 1 / (1 + np.exp(np.minimum(-eta, 700)))


def _logistic_density(eta: Array) -> Array:
    tail = np.exp(-np.abs(eta))
    return tail / (1 + tail) ** 2


def _normal_density(eta: Array) -> Array:
    return np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)


def _probit_score(eta: Array, response: Array) -> tuple[Array, Array]:
    """Both inverse Mills ratios come from one erfcx, which stays exact in the tails."""
    size = np.abs(eta)
    density = _normal_density(size)
    far = np.sqrt(2 / np.pi) / special.erfcx(size / np.sqrt(2))
    near = density / (1 - density / far)
    likely = np.where(eta > 0, response, 1 - response)
    toward, against = likely * near, (1 - likely) * far
    score = np.where(eta > 0, toward - against, against - toward)
    return score, toward * (near + size) + against * (far - size)


LINKS = {
    "logit": Link(special.logit, _expit, _logistic_density),
    "probit": Link(special.ndtri, special.ndtr, _normal_density, _probit_score),
    "identity": Link(np.positive, np.positive, np.ones_like, linear=True),
}


def _exp(eta: Array) -> Array:
    return np.exp(np.minimum(eta, 300))


# A regression of an outcome, unlike one of a pair's score, may also be log-linear.
ARM_LINKS = {**LINKS, "log": Link(np.log, _exp, _exp)}

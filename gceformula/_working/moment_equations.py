"""What Newton's method needs of a PIM, in terms of moments: a start, the score and information."""

from __future__ import annotations

from functools import cache

import numpy as np

from gceformula._typing import Array
from gceformula._working.links import Link

MOST_COEFFICIENTS = 20  # the moments of every product of two are needed
_LOGIT_SPREAD = 1.6  # of the normal curve that has the logistic's slope at the middle


def first_guess(link: Link, means: Array, gap: Array) -> Array:
    """From the pairs' mean response ``w (z_j - z_l)`` and mean ``z_j - z_l``, on the last axis.

    It is the logit's root if the predictors were normal, which spares two of Newton's steps. A
    pair's whitened covariates have variance 2. Least squares then gives the slopes of the mean
    score, which are the model's own, shrunk by the predictors' spread.
    """
    if link.linear:  # whose first step is exact
        return means * (np.arange(means.shape[-1]) == 0)
    share = means[..., :1]
    theta = (means - share * gap) / (2 * share * (1 - share))
    explained = 2 * (theta**2).sum(axis=-1, keepdims=True) / _LOGIT_SPREAD**2
    theta[..., :1] = link.forward(share)
    theta /= np.sqrt(np.maximum(1 - explained, 0.2))
    theta[..., 0] -= (theta * gap)[..., 1:].sum(axis=-1)
    return theta


def column_products(z: Array, weights: Array | None) -> Array:
    """The weighted products of two of the basis' columns, row by row of the upper triangle.

    The first column is ones, so the products start with the columns themselves.
    """
    weighted = z if weights is None else z * weights
    return np.concatenate([weighted, *(weighted[k] * z[k:] for k in range(1, len(z)))])


def fitted_and_information(mean: Array, slope: Array, width: int) -> tuple[Array, Array]:
    """``sum p_jl (z_j - z_l)`` and ``sum h_jl (z_j - z_l)(z_j - z_l)'``, for each of some fits.

    Entry (a, b) of an argument sums p or h times the left's product a and the right's product b.
    """
    fitted = mean[:, :width, 0].copy()
    fitted[:, 1:] -= mean[:, 0, 1:width]
    places, signs = _information_terms(width)
    return fitted, (slope.reshape(len(slope), -1).take(places, axis=1) * signs).sum(axis=1)


@cache
def _information_terms(width: int) -> tuple[Array, Array]:
    """The information multiplied out: its four terms' places among the entries, and their signs.

    A control's z starts with 0.
    """
    first, second = np.triu_indices(width)
    place, (a, b) = np.empty((width, width), dtype=np.intp), np.indices((width, width))
    place[first, second] = place[second, first] = np.arange(len(first))
    places = [place * len(first), place, a * len(first) + b, b * len(first) + a]
    signs = [np.ones_like(a), a * b > 0, -1.0 * (b > 0), -1.0 * (a > 0)]
    return np.array(places), np.array(signs)

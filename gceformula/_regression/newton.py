"""Newton's method on ``sum r_ij (z_i - z_j) = 0``, where z is whitened."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from gceformula._regression.sums import Pairs, Sums
from gceformula._typing import Array

_MOST_ITERATIONS = 100
_MOST_HALVINGS = 30
_FLAT = 1e-9  # of the pairs' total curvature: no information in that direction
_SEPARATED = 3e-3  # of the total curvature at the start


class State(NamedTuple):
    """The equation at one value of the coefficients."""

    theta: Array
    sums: Sums
    score: Array
    information: Array  # the observed one, as in R's pim
    curvature: float  # the weighted total of h


class Solution(NamedTuple):
    """Where Newton's method ended. ``state`` is one step, of no importance, before ``theta``."""

    kind: Literal["converged", "separated", "stuck"]
    theta: Array
    state: State
    root: Array  # W with W' information W = I, over the directions that hold information
    flat: Array  # the other directions, as columns: aliased, or run off to infinity


def evaluate(pairs: Pairs, theta: Array) -> State:
    people, sums = pairs.people, pairs.at(theta)
    # r is odd and h is even in a pair's order, so z_j's half of each sum equals z_i's.
    score = sums.residual[:, 0] @ people.opponents[:, 1:]
    information = people.gaps(sums.curvature).T @ people.z
    curvature = float(sums.curvature[:, 0] @ people.weight) / 2
    return State(theta, sums, score, (information + information.T) / 2, curvature)


def solve(pairs: Pairs, state: State, tolerance: float) -> Solution:
    """Step from ``state`` until a step is shorter than ``tolerance``. Its square is the error."""
    at_start = state.curvature
    kind: Literal["separated", "stuck"] = "stuck"
    for _ in range(_MOST_ITERATIONS):
        root, flat = directions(state.information, at_start)
        if state.curvature < _SEPARATED * at_start or not root.size:
            kind = "separated"
            break
        step = root @ (root.T @ state.score)
        if np.linalg.norm(step) < tolerance:
            return Solution("converged", state.theta + step, state, root, flat)
        state = _advance(pairs, state, step)
    return Solution(kind, state.theta, state, root, flat)


def directions(information: Array, curvature: float) -> tuple[Array, Array]:
    """The ``root`` and the ``flat`` of a :class:`Solution`."""
    values, vectors = np.linalg.eigh(information)
    kept = values > _FLAT * abs(curvature)
    return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept]


def _advance(pairs: Pairs, state: State, step: Array) -> State:
    """Take a step of bounded length, halving it while it overshoots."""
    longest = 4 + float(np.linalg.norm(state.theta))
    step = step * min(1.0, longest / float(np.linalg.norm(step)))
    for _ in range(_MOST_HALVINGS):
        reached = evaluate(pairs, state.theta + step)
        if reached.score @ step > -0.5 * (state.score @ step):
            break
        step = step / 2
    return reached

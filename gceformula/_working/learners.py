"""One interface over the default learner and any scikit-learn regressor."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from gceformula._errors import GCEError
from gceformula._typing import Array
from gceformula._working.superlearner import SuperLearner


class Trained(Protocol):
    weights: Array  # of a stack's candidates; empty for anything else

    def predict(self, x: Array) -> Array: ...


def check_learner(learner: Any) -> None:
    from sklearn.base import BaseEstimator, is_classifier

    methods = ("fit", "predict", "get_params")
    if isinstance(learner, type) or not all(hasattr(learner, name) for name in methods):
        raise GCEError(
            f"learner must be a scikit-learn regressor such as Ridge(), not {learner!r}."
        )
    if isinstance(learner, BaseEstimator) and is_classifier(learner):
        raise GCEError("learner must be a regressor, not a classifier: scores can be fractions.")


def train(learner: Any, x: Array, y: Array, clusters: Array, seed: int) -> Trained:
    if learner is None:
        return SuperLearner(x, y, clusters, seed)
    return _EachTarget(learner, x, y, seed)


class _EachTarget:
    """A fresh clone for each target, except one that repeats or mirrors an earlier target."""

    weights = np.zeros(0)

    def __init__(self, learner: Any, x: Array, y: Array, seed: int) -> None:
        self.models: dict[int, Any] = {}
        self.recipes: list[tuple[int, float, float]] = []  # offset + sign * a model's prediction
        for index, target in enumerate(y.T):
            recipes = ((k, a, s) for k in self.models for a, s in ((0, 1), (1, -1), (0, -1)))
            tolerance = 1e-12 * np.abs(target).max()
            found = next(
                (
                    r
                    for r in recipes
                    if np.abs(r[1] + r[2] * y[:, r[0]] - target).max() <= tolerance
                ),
                None,
            )
            if found is None:
                self.models[index] = _seeded(learner, seed)
                _guarded(self.models[index].fit, x.copy(), target.copy())
            self.recipes.append(found or (index, 0, 1))

    def predict(self, x: Array) -> Array:
        found = {k: np.ravel(_guarded(model.predict, x.copy())) for k, model in self.models.items()}
        if not all(len(each) == len(x) and np.isfinite(each).all() for each in found.values()):
            raise GCEError("The learner must predict one finite number for each row.")
        return np.column_stack([offset + sign * found[k] for k, offset, sign in self.recipes])


def _seeded(learner: Any, seed: int) -> Any:
    from sklearn.base import clone

    model = clone(learner)
    unset = [k for k, v in model.get_params().items() if k.endswith("random_state") and v is None]
    return model.set_params(**dict.fromkeys(unset, seed)) if unset else model


def _guarded(method: Any, *arguments: Array) -> Any:
    try:
        return method(*arguments)
    except Exception as error:
        raise GCEError(
            f"The learner failed on {len(arguments[0]):,} rows: {error} It is given a NumPy array "
            "whose columns are model.exog_names, twice over for strategy='pairwise'."
        ) from error

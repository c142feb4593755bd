"""True effects, from everyone's outcomes under both arms. Nothing here uses the package."""

import itertools

import numpy as np
import pandas as pd

from tests.sweep.trials import potential_outcomes

MEASURES = {
    "win_ratio": np.divide,
    "ratio": np.divide,
    "net_benefit": np.subtract,
    "ate": np.subtract,
}


def true_effects(trial):
    """A Series with the index of the fit's ``effects()``."""
    case, people, found = trial.case, trial.people, {}
    levels, sexes = [1, 2] if "arms" in case else [1], [0, 1] if "subgroups" in case else [None]
    for level, sex in itertools.product(levels, sexes):
        compared = people["arm"].isin([0, level]) & (sex is None or people["sex"] == sex)
        parts = [level] * ("arms" in case) + [sex] * ("subgroups" in case)
        label = [", ".join(map(str, parts))] if len(parts) > 1 else parts
        for estimand, lambdas in _lambdas(case, people[compared], level).items():
            for measure in case.contrast.measures:
                found[(*label, estimand, measure)] = MEASURES[measure](*lambdas)
    return pd.Series(found)


def _lambdas(case, people, level):
    """By estimand: the treated side and the control side, pooled over periods and strata.

    Pooling is by size. Every stratum has the same allocation ratio, so "cmh" comes to the same.
    """
    totals, sizes = {"cp": 0, "ip": 0}, {"cp": 0, "ip": 0}
    for _, cell in people.groupby(["t", *set(case.all("within")) - {"t"}]):
        if cell["arm"].nunique() < 2:
            continue
        cell = {name: values.to_numpy() for name, values in cell.items()}
        (a, in_a), (b, in_b) = (_distinct(case, cell, arm) for arm in (level, 0))
        a = {name: values[:, None] for name, values in a.items()}
        scores = case.contrast.score(a, b), case.contrast.score(b, a)
        by_cluster = 1 / np.bincount(cell["site"])[cell["site"]]
        for estimand, weights in {"cp": by_cluster, "ip": np.ones(len(by_cluster))}.items():
            pairs = np.outer(np.bincount(in_a, weights), np.bincount(in_b, weights))
            means = np.array([(pairs * score).sum() / pairs.sum() for score in scores])
            totals[estimand] += weights.sum() * means
            sizes[estimand] += weights.sum()
    return {estimand: totals[estimand] / sizes[estimand] for estimand in totals}


def _distinct(case, people, arm):
    """The distinct sets of outcomes under this arm, and which of them each person has."""
    outcomes, key = potential_outcomes(case, people, arm), 0
    for name in case.contrast.outcomes:  # each is a whole number between -50 and 50
        key = 100 * key + outcomes[name]
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    return {name: outcomes[name][first] for name in case.contrast.outcomes}, which

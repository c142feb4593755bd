"""Trials of a rare harm."""

import numpy as np
import pandas as pd

import gceformula as gf
from gceformula._errors import held_warnings
from tests.helpers import DESIGN, random_trial


def two_by_two(events, people):
    """People randomized singly. Both arguments give the treated first."""
    counts = [events[0], people[0] - events[0], events[1], people[1] - events[1]]
    return pd.DataFrame(
        {"arm": np.repeat([1, 1, 0, 0], counts), "harm": np.repeat([1, 0, 1, 0], counts)}
    )


def harms(treated=3, control=12, seed=0):
    """24 clusters of unequal sizes, in three regions, with so many events in each arm."""
    data = random_trial(seed, [8, 15, 22, 11, 30, 12] * 4)
    rng = np.random.default_rng(seed)
    harmed = [
        rng.choice(data.index[data["arm"] == arm], n, replace=False)
        for arm, n in ((1, treated), (0, control))
    ]
    return data.assign(
        harm=data.index.isin(np.concatenate(harmed)) * 1,
        region=data["pcp"] // 8,
        sex=rng.choice(["F", "M"], len(data)),
        w=rng.uniform(0.5, 3, len(data)),
    )


def scored(data, left="diff(harm)", design=DESIGN, **options):
    return gf.gce(f"{left} ~ 1 {design}", data, **options).fit(interval="score")


def unheeded(data, left="diff(harm)", right="1", design=DESIGN, **options):
    """The default fit, and its warnings as one text."""
    with held_warnings() as warned:
        res = gf.gce(f"{left} ~ {right} {design}", data, **options).fit()
    return res, " ".join(warned)


def limits(res, measure=None, estimand="ip", **options):
    table = res.effects(**options).loc[estimand]
    return table.loc[measure or table.index[0], ["ci_lower", "ci_upper"]].to_numpy(float)

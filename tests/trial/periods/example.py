"""Small trials with periods, and their plain counterparts."""

import numpy as np
import pandas as pd

import gceformula as gf
from tests.plain import periods as plain_periods
from tests.plain import scores as plain

DESIGN = "cluster(site) + treat(arm) + period(time)"
WEDGE = [[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]] * 3
ONE_A_STEP = [[int(t > k) for t in range(7)] for k in range(6)]
INCOMPLETE = [[0, None, 1, 1, 1], [0, 0, None, 1, 1], [0, 0, 0, None, 1], [0, 0, 0, 0, 0]] * 2
CROSSOVER = [[1, 0, 1], [0, 1, 0]] * 4
WITH_BASELINE = [[0, 1, 1], [0, 0, 0]] * 5


def trial(schedules, seed=0, sizes=(3, 7), cohort=False):
    """Periods count from 0. ``pair`` and ``half`` group neighbouring sites."""
    rng, rows = np.random.default_rng(seed), []
    for site, schedule in enumerate(schedules):
        level, n = rng.normal(0, 0.5), rng.integers(*sizes)
        for time, arm in enumerate(schedule):
            if arm is not None:
                n = n if cohort else rng.integers(*sizes)
                rows += [(site, time, arm, level, 100 * site + k) for k in range(n)]
    data = pd.DataFrame(rows, columns=["site", "time", "arm", "level", "who"])
    n, level = len(data), data.pop("level")
    x = rng.normal(size=n)
    y = level + x + 0.5 * data["arm"] + 0.3 * data["time"] + rng.normal(size=n)
    death, dropout = np.ceil(rng.exponential(12, n)), np.ceil(rng.exponential(30 * np.exp(x / 2)))
    data = data.assign(
        x=x,
        y=y.round(1),
        sex=np.arange(n) % 2,
        w=rng.integers(1, 4, n),
        t=np.minimum(death, dropout),
        died=(death <= dropout).astype(int),
        gaps=y.round(1).mask(rng.logistic(size=n) > 1.2 + x / 2),
        pair=data["site"] // 2,
        half=(data["site"] >= len(schedules) // 2).astype(int),
    )
    data = data if cohort else data.drop(columns="who")
    return data.sample(frac=1, random_state=seed).reset_index(drop=True)


def model(data, left="y", right="1", more="", design=DESIGN, **options):
    return gf.gce(f"{left} ~ {right} | {design}{more and ' + '}{more}", data, **options)


def compared(data):
    return data[data.groupby("time")["arm"].transform("nunique") == 2].reset_index(drop=True)


def plain_trial(contrast, data, x=(), stratum=0, pooling="size", **arguments):
    """Of rows that are already those of the compared periods. A stratum is 10 t + ``stratum``."""
    site, time, arm = (data[name].to_numpy() for name in ("site", "time", "arm"))
    return plain_periods.Trial(
        plain.scores(contrast, data, data)[..., 0],
        arm,
        100 * site + time,
        data[list(x)].to_numpy(float) if x else None,
        stratum=10 * time + np.asarray(stratum),
        pooling=pooling,
        whole=site,
        **{k: np.asarray(v) if isinstance(v, pd.Series) else v for k, v in arguments.items()},
    )

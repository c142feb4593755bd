"""What the speed benchmark times. Each workload runs in a process of its own."""

import resource
import statistics
import sys
import time
import warnings

import numpy as np
import pandas as pd

import gceformula as gf
from tests.shared_data import FOLDER

DESIGN = "| cluster(cluster) + treat(arm)"


def trial(n, size):
    """Clusters of about ``size`` people, in shuffled rows. Only grade and ill have ties."""
    rng = np.random.default_rng(n + size)
    m = max(n // size, 4)
    cluster = rng.permutation(np.concatenate([np.arange(m), rng.integers(0, m, n - m)]))
    arm = cluster % 2
    x = rng.normal(size=(n, 4))
    signal = 0.2 * arm + x @ [0.5, 0.3, -0.2, 0.1] + rng.normal(0, 0.3, m)[cluster]
    y = signal[:, None] + rng.normal(size=(n, 5))
    frame = pd.DataFrame(np.hstack([x, y[:, :3]]), columns="x1 x2 x3 x4 y1 y2 y3".split())  # noqa: SIM905
    return frame.assign(
        cluster=cluster,
        arm=arm,
        grade=(3 + y[:, 3]).round().clip(1, 5),
        ill=(y[:, 4] < -1).astype(int),
        time=rng.exponential(np.exp(signal / 2)),
        died=rng.binomial(1, 0.6, n),
    )


def load(data):
    if data == "ppact":
        return (
            pd.read_csv(FOLDER / "ppact.csv")
            .query("in_paper == 1")
            .assign(cluster=lambda frame: frame["pcp"])
        )
    if data == "share":
        return pd.read_csv(FOLDER / "share.csv").rename(columns={"school": "cluster"})
    return trial(*data)


def median_seconds(work, budget=3.0):
    """After one warm-up, the median of 3 to 15 runs. Slow work runs once."""
    times = []
    while len(times) < 4 or (len(times) < 16 and sum(times) < budget):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
        if times[0] > 10:
            return times[0]
    return statistics.median(times[1:])


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def fit(data, formula, options):
    """From formula text to the table of effects."""
    frame = load(data)
    warnings.simplefilter("ignore", gf.GCEWarning)

    def work():
        return gf.gce(f"{formula} {DESIGN}", frame).fit(progress=False, **options).effects()

    return median_seconds(work), peak_megabytes()


def argsort(data):
    column = load(data)["y1"].to_numpy().copy()
    return median_seconds(lambda: np.argsort(column)), peak_megabytes()


def all_pairs(data, levels):
    """The plain way: whole matrices of pairs, and each person's wins and losses from them."""
    frame = load(data)
    treated, control = frame[frame["arm"] == 1], frame[frame["arm"] == 0]

    def work():
        tied, wins, losses = True, False, False
        for column, threshold in levels:
            margin = treated[column].to_numpy()[:, None] - control[column].to_numpy()
            wins, losses = wins | tied & (margin > threshold), losses | tied & (margin < -threshold)
            tied = ~(wins | losses)
        return [each.sum(axis=axis) for each in (wins, losses) for axis in (0, 1)]

    return median_seconds(work), peak_megabytes()


def all_pairs_pim(data, outcome, covariates):
    """The plain way: five Newton steps of one logistic fit on the whole pairwise design."""
    frame = load(data)
    treated, control = frame[frame["arm"] == 1], frame[frame["arm"] == 0]

    def work():
        y = (treated[outcome].to_numpy()[:, None] > control[outcome].to_numpy()).ravel()
        gaps = treated[covariates].to_numpy()[:, None] - control[covariates].to_numpy()
        x = np.column_stack([np.ones(len(y)), gaps.reshape(len(y), -1)])
        beta = np.zeros(x.shape[1])
        for _ in range(5):
            p = 1 / (1 + np.exp(-x @ beta))
            beta += np.linalg.solve((x.T * (p * (1 - p))) @ x, x.T @ (y - p))
        return beta

    return median_seconds(work), peak_megabytes()

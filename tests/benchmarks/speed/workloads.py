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
        pair=cluster // 2,
        centre=np.arange(n) % 200,
        grade=(3 + y[:, 3]).round().clip(1, 5),
        ill=(y[:, 4] < -1).astype(int),
        time=rng.exponential(np.exp(signal / 2)),
        died=rng.binomial(1, 0.6, n),
    )


def wedge(n, size):
    """The same rows as a stepped wedge of six periods. A cluster has ``size`` people in each."""
    frame = trial(n, 6 * size)
    period = np.arange(n) % 6
    return frame.assign(
        period=period,
        arm=(period > frame["cluster"] % 5).astype(int),
        cell=6 * frame["cluster"] + period,
    )


def long_wedge(n_periods):
    """A stepped wedge of 30 clusters with five people a period, of whom a fifth lack ``gaps``."""
    frame = trial(150 * n_periods, 150)
    row = frame.index.to_numpy()
    cluster, period = np.divmod(row // 5, n_periods)
    return frame.assign(
        cluster=cluster,
        period=period,
        arm=(period > cluster * (n_periods - 2) // 30).astype(int),
        gaps=frame["y1"].mask(frame["x4"] > 0.84),
        # Someone in each cluster-period outlives a horizon of 1.
        time=frame["time"] + (row % 5 == 0),
    )


def histories(n):
    """A row for each admission (status 2), and for each death (1) or censoring (0)."""
    rng = np.random.default_rng(n)
    arm, frailty = np.arange(n) % 2, rng.gamma(2, 0.5, n)
    death, last_seen = rng.exponential(np.exp(0.2 * arm) * 4 / frailty), rng.uniform(1, 4, n)
    end = np.minimum(death, last_seen)
    owner = np.repeat(np.arange(n), rng.poisson(0.8 * frailty * end))
    person = np.concatenate([owner, np.arange(n)])
    columns = {
        "id": person,
        "arm": arm[person],
        "time": np.concatenate([end[owner] * rng.random(len(owner)), end]),
        "status": np.concatenate([np.full(len(owner), 2), death <= last_seen]),
    }
    return pd.DataFrame(columns).sort_values(["id", "time"], ignore_index=True)


def load(data):
    """A real trial by its name, a number of Chen and Li's clusters, or arguments of ``trial``."""
    if isinstance(data, int):
        return gf.datasets.simulate_chen_li(data, seed=1)
    if not isinstance(data, str):
        designs = {"wedge": wedge, "long wedge": long_wedge}
        return designs[data[0]](*data[1:]) if data[0] in designs else trial(*data)
    frame = pd.read_csv(FOLDER / f"{data}.csv")
    if data == "ppact":
        frame = frame.query("in_paper == 1")
        # Doctors in the order of their labels, so that each block holds both arms.
        order = frame.groupby("arm")["pcp"].rank(method="dense")
        return frame.assign(cluster=frame["pcp"], block=order % 10)
    if data == "star":
        return frame[frame["cltype"].isin(["small", "reg"])]
    return frame.rename(columns={"school": "cluster"})


def median_seconds(work, budget=1.0):
    """CPU time. After one warm-up, the median of 3 to 15 runs. Slow work runs once."""
    times = []
    while len(times) < 4 or (len(times) < 16 and sum(times) < budget):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
        if times[0] > 1.5:
            return times[0]
    return statistics.median(times[1:])


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def timed(work):
    warnings.simplefilter("ignore", gf.GCEWarning)
    return median_seconds(work), peak_megabytes()


def _model(formula, frame, options):
    """The model, and the options that are left for its fit."""
    own = {
        name: options[name]
        for name in ("horizon", "censoring", "missing", "response")
        if name in options
    }
    model = gf.gce(formula if "|" in formula else f"{formula} {DESIGN}", frame, **own)
    return model, {name: value for name, value in options.items() if name not in own}


def fit(data, formula, options):
    """From formula text to the table of effects."""
    frame = load(data)

    def work():
        model, rest = _model(formula, frame, options)
        return model.fit(progress=False, **rest).effects()

    return timed(work)


def permutations(data, formula, options, test_options=None):
    """From formula text to the p-values of 999 permutations."""
    frame = load(data)

    def work():
        model, rest = _model(formula, frame, options)
        res = model.fit(progress=False, **rest)
        return res.permutation_test(999, progress=False, **test_options or {})

    return timed(work)


def power(data, formula, sizes, n_runs):
    frame = load(data)
    return timed(lambda: gf.power(frame, f"{formula} {DESIGN}", sizes, n_runs, progress=False))


def simulate(formula, n_clusters, n_runs):
    arguments = gf.datasets.simulate_chen_li, f"{formula} {DESIGN}", "mr", n_runs
    return timed(lambda: gf.simulate(*arguments, n_clusters=n_clusters, progress=False))


def recurrent(n):
    """From the long file to the table of effects."""
    long, codes = histories(n), {"death": 1, "admit": 2}
    left = "win(Surv(death_time, death), Recurrent(admit_times, death_time, tiebreak='last'))"

    def work():
        people = gf.from_events(
            long, id="id", time="time", status="status", events=codes, terminal="death"
        )
        return gf.gce(f"{left} ~ 1 | treat(arm)", people).fit(progress=False).effects()

    return timed(work)


def regression(data, formula, options):
    """From formula text to the intervals of ``pim``."""
    frame = load(data)
    return timed(lambda: gf.pim(formula, frame, **options).fit(progress=False).conf_int())


def clustered_ols(data, right):
    """The yardstick: statsmodels' least squares with cluster-robust errors, from a formula."""
    import statsmodels.formula.api as smf  # here, so that it adds nothing to the others' memory

    frame = load(data)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": frame["cluster"]}}
    return timed(lambda: smf.ols(f"y1 ~ arm + {right}", frame).fit(**clustered).conf_int())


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

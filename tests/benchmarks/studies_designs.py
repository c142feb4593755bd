"""Print the tables on designs and attrition: python -m tests.benchmarks.studies_designs"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

import gceformula as gf
from tests.benchmarks.tables import short, show

DESIGN = "cluster(site) + treat(arm)"
LAYOUTS = {
    "8 pairs": [(1, 1)] * 8,
    "15 pairs": [(1, 1)] * 15,
    "8 of 1:2": [(1, 2)] * 8,
    "5 of 2:2": [(2, 2)] * 5,
    "1:1, 1:1, 1:1, 1:2, 3:3, 2:4": [(1, 1), (1, 2), (1, 1), (3, 3), (2, 4), (1, 1)],
    "2:6, 4:4, 6:2": [(2, 6), (4, 4), (6, 2)],
}
EFFECT, MARGIN, SLOPE, SITE_SD = 0.4, 0.5, 0.7, 0.3
LOG_RATIOS = ["cp_log_win_ratio", "ip_log_win_ratio"]
HORIZON = 24


def block_means(layout):
    return stats.norm.ppf((np.arange(len(layout)) + 0.5) / len(layout))


def blocked(layout, seed, by_sex=0.0):
    """The blocks' means are fixed, and far apart. Clusters hold 5 to 15 people."""
    rng = np.random.default_rng(seed)
    block = np.repeat(np.arange(len(layout)), np.sum(layout, axis=1))
    arm = np.concatenate([np.repeat([1, 0], each) for each in layout])
    site = np.repeat(np.arange(len(arm)), rng.integers(5, 16, len(arm)))
    x, sex = rng.normal(size=len(site)), rng.integers(0, 2, len(site))
    mean = block_means(layout)[block] + EFFECT * arm + rng.normal(0, SITE_SD, len(arm))
    y = mean[site] + SLOPE * x + by_sex * sex + rng.normal(size=len(site))
    return pd.DataFrame(
        {"site": site, "arm": arm[site], "block": block[site], "sex": sex, "x": x, "y": y}
    )


def true_log_ratio(layout, within):
    """Exact, since the difference between two people is normal given their blocks."""
    share, means = np.sum(layout, axis=1), block_means(layout)
    shift = EFFECT + (0 if within else means[:, None] - means) + np.zeros((len(share),) * 2)
    sd = np.sqrt(2 * (1 + SLOPE**2 + SITE_SD**2))
    wins, losses = (share @ special.ndtr((s * shift - MARGIN) / sd) @ share for s in (1, -1))
    return np.log(wins / losses)


def _figures(res):
    """By estimand: the log win ratio and its limits. Then the lambdas."""
    limits = res.conf_int().loc[LOG_RATIOS]
    return np.concatenate([res.params[LOG_RATIOS], limits[0], limits[1], res.lambdas])


def _run(generator, analyses, seed):
    warnings.simplefilter("ignore", gf.GCEWarning)
    data, found = generator(seed), np.full((len(analyses), 10), np.nan)
    for k, (formula, options, method) in enumerate(analyses):
        try:
            found[k] = _figures(gf.gce(formula, data, **options).fit(method, progress=False))
        except gf.DataError:
            continue  # counted in the table
    return found


def repeat(generator, analyses, runs, jobs):
    """(analyses, runs, figures)."""
    task = delayed(partial(_run, generator, analyses))
    return np.stack(Parallel(jobs)(task(seed) for seed in range(runs)), axis=1)


def shown(*figures):
    """A cell for each estimand of each figure."""
    return [short(value) for figure in figures for value in figure]


def headed(*figures):
    return [f"{figure}, {estimand}" for figure in figures for estimand in ("cp", "ip")]


def performance(runs, truth):
    """The bias of the log win ratio, the coverage and the mean width, by estimand."""
    runs = runs[np.isfinite(runs).all(axis=1)]
    estimate, lower, upper = runs[:, 0:2], runs[:, 2:4], runs[:, 4:6]
    covered = (lower <= truth) & (truth <= upper)
    return estimate.mean(axis=0) - truth, covered.mean(axis=0), (upper - lower).mean(axis=0)


def failures(runs):
    n_failed = int((~np.isfinite(runs).all(axis=1)).sum())
    return f" ({n_failed} failed)" if n_failed else ""


def _analysis(method, term=""):
    return f"higher(y, {MARGIN}) ~ {1 if method == 'np' else 'x'} | {DESIGN}{term}", {}, method


def blocks(runs, jobs):
    rows = []
    for name, layout in LAYOUTS.items():
        analyses = [_analysis("np"), *(_analysis(m, " + blocks(block)") for m in ("np", "mr"))]
        found = repeat(partial(blocked, layout), analyses, 2 * runs, jobs)
        for label, own in zip(("np, ignoring the blocks", "np", "mr"), found, strict=True):
            bias, coverage, width = performance(own, true_log_ratio(layout, within=False))
            rows.append([name, label + failures(own), *shown(bias, coverage), short(width[1], 2)])
    show(
        f"Blocks, {2 * runs} runs",
        ["Blocks", "Method", *headed("Bias", "Coverage"), "Width, ip"],
        rows,
    )


def blocks_dml(runs, jobs):
    layout = [(1, 1)] * 30
    (found,) = repeat(
        partial(blocked, layout), [_analysis("dml", " + blocks(block)")], 2 * runs, jobs
    )
    bias, coverage, width = performance(found, true_log_ratio(layout, within=False))
    row = ["30 pairs", "dml" + failures(found), *shown(bias, coverage), short(width[1], 2)]
    show(
        f"Blocks, {2 * runs} runs",
        ["Blocks", "Method", *headed("Bias", "Coverage"), "Width, ip"],
        [row],
    )


def strata(runs, jobs):
    cases = {
        "Of clusters: 2:6, 4:4, 6:2": (LAYOUTS["2:6, 4:4, 6:2"], "block", 0.0),
        "Of people, in 24 clusters": ([(12, 12)], "sex", 1.5),
    }
    rows = []
    for name, (layout, column, by_sex) in cases.items():
        analyses = [_analysis(method, f" + strata({column})") for method in ("np", "mr")]
        found = repeat(partial(blocked, layout, by_sex=by_sex), analyses, 2 * runs, jobs)
        for label, own in zip(("np", "mr"), found, strict=True):
            bias, coverage, width = performance(own, true_log_ratio(layout, within=True))
            rows.append([name, label + failures(own), *shown(bias, coverage), short(width[1], 2)])
    show(
        f"Strata, {2 * runs} runs",
        ["Strata", "Method", *headed("Bias", "Coverage"), "Width, ip"],
        rows,
    )


def followed(n_clusters, seed, dropout=0.0, by_age=0.0, by_interim=0.0):
    """Death, admission and a score, in whole months. Clusters hold 10 to 30 people."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(n_clusters), rng.integers(10, 31, n_clusters))
    n, arm = len(site), site % 2
    age, frailty = rng.normal(size=n), rng.normal(0, 0.2, n_clusters)[site]
    death = np.ceil(rng.exponential(60 * np.exp(0.3 * arm - 0.7 * age - frailty)))
    admission = np.ceil(rng.exponential(35 * np.exp(0.3 * arm - 0.4 * age - frailty)))
    rate = np.where(arm == 1, 0.03, 0.008) * np.exp(by_age * age)
    lost = np.ceil(rng.exponential(1 / rate)) if dropout else np.inf
    end = np.minimum(np.minimum(death, lost), HORIZON)
    interim = 0.3 * arm - 0.4 * age - frailty + rng.normal(size=n)
    score = (0.8 * interim + 0.1 * arm + rng.normal(0, 0.7, n)).round(1)
    seen = (
        rng.random(n) < special.expit(1 + (0.3 + 0.7 * (1 - arm)) * interim) if by_interim else True
    )
    return pd.DataFrame(
        {
            "site": site,
            "arm": arm,
            "age": age,
            "t": end,
            "died": death <= end,
            "t_admit": np.minimum(admission, end),
            "admitted": admission <= end,
            "interim": interim,
            "score": np.where(seen, score, np.nan),
        }
    )


def attrition(runs, jobs):
    events = "win(Surv(t, died), Surv(t_admit, admitted))"
    cases = {
        "Dropout by arm": (events, {"dropout": 1}, {"horizon": HORIZON}),
        "Dropout by arm and age": (
            events,
            {"dropout": 1, "by_age": 0.5},
            {"horizon": HORIZON, "censoring": "age"},
        ),
        "Response by interim value": (
            "score",
            {"by_interim": 1},
            {"missing": "weight", "response": "interim"},
        ),
    }
    rows = []
    for name, (left, design, options) in cases.items():
        formula = f"{left} ~ age | {DESIGN}"
        truth = gf.gce(formula, followed(100_000, 2**31)).fit("np", "sandwich", progress=False)
        analyses = [(formula, {}, "np"), (formula, options, "np"), (formula, options, "mr")]
        for m in (24, 60):
            found = repeat(partial(followed, m, **design), analyses, runs, jobs)
            for label, own in zip(("unweighted np", "np", "mr"), found, strict=True):
                bias, coverage, _ = performance(own, truth.params[LOG_RATIOS].to_numpy())
                shares = np.nanmean(own[:, 6:], axis=0) - truth.lambdas.to_numpy()
                cells = shown(shares[::2], shares[1::2], bias, coverage)
                rows.append([name, m, label + failures(own), *cells])
    header = headed("Bias in wins", "Bias in losses", "Bias in log ratio", "Coverage")
    show(f"Attrition, {runs} runs", ["Who is lost", "Clusters", "Method", *header], rows)


if __name__ == "__main__":
    by_name = {section.__name__: section for section in (blocks, strata, attrition, blocks_dml)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(by_name))
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    for section in given.sections or by_name:
        by_name[section](given.runs, given.jobs)

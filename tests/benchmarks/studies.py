"""Print the tables of docs/simulations.md: python -m tests.benchmarks.studies [section ...]"""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import gceformula as gf
from tests.benchmarks import designs
from tests.benchmarks.designs import DESIGN, FOUR, SEVEN, STUDIES, TRUTHS
from tests.benchmarks.tables import short, show

COV_TYPES = ["jackknife", "sandwich", "sandwich_df"]
FIGURES = ["Method", "Estimand", "Bias", "SD"]


def under(*cov_types):
    return [f"{figure}, {cov_type}" for cov_type in cov_types for figure in ("SE", "Coverage")]


def run(generator, formula, methods, m, truth, runs, cov_types=("jackknife",)):
    """Rows of (method, estimand, cells) for lambda_1, which is the win probability here."""
    table = gf.simulate(
        generator,
        formula,
        methods,
        runs,
        n_clusters=m,
        truth=truth,
        cov_types=cov_types,
        random_state=m,
        n_jobs=-1,
        progress=False,
    ).xs("win_probability", level="measure")
    for (method, estimand), own in table.groupby(level=["method", "estimand"], sort=False):
        first = own.iloc[0]
        cells = [short(first["bias"]), short(first["empirical_se"], 4)]
        cells += [short(each) for r in own.itertuples() for each in (r.average_se, r.coverage)]
        cells += ["", ""] * (len(cov_types) - len(own))
        label = method + (f" ({first['n_failed']:.0f} failed)" if first["n_failed"] else "")
        yield method, estimand, [label, estimand, *cells]


def study(name, m, methods, runs, cov_types=("jackknife",), covariates=SEVEN):
    formula = f"{STUDIES[name]} ~ {covariates} {DESIGN}"
    return run(designs.chen_li, formula, methods, m, TRUTHS[name], runs, cov_types)


def paper(runs):
    for name in STUDIES:
        rows = [
            [m, *cells]
            for m in (30, 60)
            for *_, cells in study(name, m, ["np", "mr", "dml", "sjz"], runs, COV_TYPES)
        ]
        show(f"Study {name}", ["Clusters", *FIGURES, *under(*COV_TYPES)], rows)


def few(runs):
    rows = [
        [name, m, *cells]
        for name in STUDIES
        for m, covariates in ((12, FOUR), (20, SEVEN))
        for *_, cells in study(name, m, ["np", "mr"], runs, COV_TYPES, covariates)
    ]
    show("Few clusters", ["Study", "Clusters", *FIGURES, *under(*COV_TYPES)], rows)


def subsamples(runs):
    methods = {
        f"{method}, R = {r}": {"method": method, "subsamples": r}
        for r in (2, 4)
        for method in ("np", "mr", "dml")
    }
    show(
        "Subsamples",
        [*FIGURES, *under("jackknife")],
        [c for *_, c in study("II", 60, methods, runs)],
    )


def pairwise(runs):
    methods = {"pairwise": {"method": "dml", "strategy": "pairwise"}}
    rows = [[m, *c] for m in (30, 60) for *_, c in study("II", m, methods, runs // 5)]
    show(f"Pairwise DML, {runs // 5} runs", ["Clusters", *FIGURES, *under("jackknife")], rows)


def bootstrap(runs):
    methods = {method: {"method": method, "n_bootstrap": 199} for method in ("np", "mr", "dml")}
    rows = [
        [name, m, *cells]
        for name in STUDIES
        for m in (30, 60)
        for *_, cells in study(name, m, methods, runs, ["bootstrap"])
    ]
    show("Bootstrap, 199 draws", ["Study", "Clusters", *FIGURES, *under("bootstrap")], rows)


def truth_text(truth):
    return f", with true values {short(truth['cp_1'])} (cp) and {short(truth['ip_1'])} (ip)"


def nonlinear(runs):
    truth, formula = designs.truth_of(designs.nonlinear), f"y ~ x1 + x2 + x3 {DESIGN}"
    rows = [c for *_, c in run(designs.nonlinear, formula, ["np", "mr", "dml"], 60, truth, runs)]
    show(f"A non-linear signal{truth_text(truth)}", [*FIGURES, *under("jackknife")], rows)


def source_size(runs):
    truth = designs.truth_of(partial(designs.sampled, whole=True))
    methods = {name: {"method": name, "cluster_terms": True} for name in ("np", "mr", "dml")}
    rows = [
        [label, *cells]
        for label, size, own in (
            ("`size(source)`", " + size(source)", methods),
            ("left out", "", ["np"]),
        )
        for *_, cells in run(designs.sampled, f"y ~ x {DESIGN}{size}", own, 60, truth, runs)
    ]
    show(f"Sampled clusters{truth_text(truth)}", ["Size", *FIGURES, *under("jackknife")], rows)


def rates(task, runs):
    rate = np.mean(Parallel(-1)(delayed(task)(seed) for seed in range(runs)), axis=0)
    return [f"{short(p)} ({short(np.sqrt(p * (1 - p) / runs))})" for p in np.atleast_1d(rate)]


def _fit(m, seed, covariates="1", **design):
    formula = f"win(higher(y, 0.5), grade) ~ {covariates} {DESIGN}"
    return gf.gce(formula, designs.plain(m, seed, **design)).fit()


def _permutation(m, seed):
    draws = 999 if m == 10 else 199
    return _fit(m, seed).permutation_test(draws, random_state=seed)["pvalue"].to_numpy() <= 0.05


def _size_test(m, covariates, seed):
    return _fit(m, seed, covariates, effect=0.4).test_cluster_size().pvalue <= 0.05


def levels(runs):
    rows = [[m, *rates(partial(_permutation, m), 2 * runs)] for m in (10, 20)]
    show(f"Permutation test, {2 * runs} runs", ["Clusters", "cp", "ip"], rows)
    rows = [
        [m, *(rates(partial(_size_test, m, covariates), 4 * runs)[0] for covariates in "1x")]
        for m in (30, 60)
    ]
    show(f"Cluster-size test, {4 * runs} runs", ["Clusters", "np", "mr"], rows)


def direct_test(m, seed):
    """Without the package: the unadjusted log win ratios and their jackknife t tests."""
    trial = designs.plain(m, 10**6 + seed, effect=0.5)
    a, b = (
        [y.to_numpy() for _, y in trial[trial["arm"] == k].groupby("cluster")["y"]] for k in (1, 0)
    )
    wins = np.array([[(u[:, None] > v).mean() for v in b] for u in a])
    rejected = []
    for q in (np.ones_like(wins), np.outer(list(map(len, a)), list(map(len, b)))):
        share = (q * wins).sum() / q.sum()
        without = [((q * wins).sum() - (q * wins).sum(k)) / (q.sum() - q.sum(k)) for k in (0, 1)]
        error = np.sqrt((m - 1) * np.concatenate(without).var()) / (share * (1 - share))
        rejected.append(abs(np.log(share / (1 - share))) / error > stats.t.isf(0.025, m - 2))
    return rejected


def power(runs):
    sizes, generator = [20, 40, 60], partial(designs.plain, effect=0.5)
    table = gf.power(generator, f"y ~ 1 {DESIGN}", sizes, 4 * runs, n_jobs=-1, progress=False)
    direct = [rate for m in sizes for rate in rates(partial(direct_test, m), 4 * runs)]
    rows = [
        [row.n_clusters, row.estimand, f"{short(row.power)} ({short(row.mc_error)})", rate]
        for row, rate in zip(table.itertuples(), direct, strict=True)
    ]
    show(f"Power, {4 * runs} runs", ["Clusters", "Estimand", "gf.power", "Direct"], rows)


if __name__ == "__main__":
    sections = (paper, few, nonlinear, source_size, subsamples, levels, power, pairwise, bootstrap)
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(by_name))
    parser.add_argument("--runs", type=int, default=500)
    given = parser.parse_args()
    warnings.simplefilter("ignore", gf.GCEWarning)  # the tables count the failed fits
    for section in given.sections or by_name:
        by_name[section](given.runs)

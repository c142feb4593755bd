"""simulate() and power(), with a seeded slice of the manual's studies."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from gceformula._parallel import child_seeds
from tests.benchmarks import designs
from tests.benchmarks.designs import DESIGN, SEVEN, STUDIES, TRUTHS
from tests.helpers import without_losses


@pytest.mark.parametrize(
    ("study", "methods", "runs"), [("I", ["np", "mr"], 40), ("II", ["dml"], 12)]
)
def test_a_slice_of_the_papers_studies(study, methods, runs):
    formula = f"{STUDIES[study]} ~ {SEVEN} {DESIGN}"
    table = gf.simulate(designs.chen_li, formula, methods, runs, n_clusters=60, truth=TRUTHS[study])
    table = table.xs("win_probability", level="measure")
    assert (table["n_runs"] == runs).all()
    assert (table["bias"].abs() < 3 * table["bias_mc_error"]).all()
    assert (table["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)).all()


def test_the_figures_are_those_of_a_plain_loop():
    generator, formula = partial(designs.plain, n_clusters=12, effect=0.5), f"diff(y) ~ 1 {DESIGN}"
    table = gf.simulate(generator, formula, "np", 20, truth={"ip_ate": 0.5}, alpha=0.3)
    runs = pd.concat(
        gf.gce(formula, generator(seed=seed)).fit().effects(0.3).loc["ip"]
        for seed in child_seeds(0, 20)
    )
    coverage = ((runs["ci_lower"] < 0.5) & (runs["ci_upper"] > 0.5)).mean()
    expected = {
        "bias": runs["estimate"].mean() - 0.5,
        "bias_mc_error": runs["estimate"].sem(),
        "empirical_se": runs["estimate"].std(),
        "average_se": runs["std_err"].mean(),
        "coverage": coverage,
        "coverage_mc_error": np.sqrt(coverage * (1 - coverage) / 20),
        "rejection": (runs["pvalue"] < 0.3).mean(),
    }
    assert_allclose(
        table.loc[("np", "jackknife", "ip", "ate"), list(expected)], list(expected.values())
    )
    assert table.xs("cp", level="estimand")[["bias", "coverage"]].isna().all().all()


def test_failed_fits_are_counted_and_shown():
    generator, formula = gf.datasets.simulate_chen_li, f"y2 ~ 1 {DESIGN}"
    arms = [
        generator(6, seed).groupby("cluster")["arm"].first().sum() for seed in child_seeds(0, 30)
    ]
    expected = sum(not 2 <= treated <= 4 for treated in arms)
    with pytest.warns(gf.GCEWarning, match=f"{2 * expected} fits failed"):
        table = gf.simulate(generator, formula, ["np", "sjz"], 30, n_clusters=6)
    assert (table["n_failed"] >= expected).all() and (
        table["n_failed"] + table["n_runs"] == 30
    ).all()
    assert sum(table.attrs["failures"].values()) == 2 * expected
    with pytest.warns(gf.GCEWarning, match=f"{expected} fits failed"):
        assert (gf.power(generator, formula, 6, 30)["n_failed"] >= expected).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 2}, "Every fit failed"),
        ({"methods": ["nq"]}, "method='nq'"),
        ({"truth": {"win_ratio": 2}}, "truth takes"),
        ({"truth": 0.6}, "truth takes"),
        ({"n_clusters": [10, 20]}, "whole number"),
        ({"colour": 1}, "not arguments"),
        ({"n_clusters": None}, "generator is called as"),
    ],
)
def test_bad_studies(options, message):
    with pytest.raises(gf.GCEError, match=message):
        gf.simulate(designs.plain, f"y ~ 1 {DESIGN}", n_runs=2, **{"n_clusters": 10, **options})


def test_runs_with_no_win_ratio_are_not_lost_in_silence():
    def rare(n_clusters, seed):
        trial = designs.plain(n_clusters, seed)
        return without_losses(trial, trial["y"] > 0) if seed % 2 else trial

    with pytest.warns(gf.GCEWarning, match="no losses.*measure='win_odds'"):
        assert (gf.power(rare, f"y ~ 1 {DESIGN}", 20, 10)["n_failed"] > 0).all()
    with pytest.warns(gf.GCEWarning, match="for some measures: There are no losses"):
        gf.simulate(rare, f"y ~ 1 {DESIGN}", "np", 10, n_clusters=20)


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


def test_power_agrees_with_a_direct_simulation():
    table = gf.power(partial(designs.plain, effect=0.5), f"y ~ 1 {DESIGN}", 30, 150)
    direct = np.mean([direct_test(30, seed) for seed in range(150)], axis=0)
    assert ((table["power"] - direct).abs() < 3 * np.sqrt(2) * table["mc_error"]).all()


def test_power_from_a_pilot_follows_its_standard_error():
    pilot, formula = gf.datasets.load_pain_trial(), "diff(pain) ~ 1 | cluster(pcp) + treat(arm)"
    table = gf.power(pilot, formula, [60], 200, cov_type="sandwich")
    z = gf.gce(formula, pilot).fit(cov_type="sandwich").tvalues.to_numpy() * np.sqrt(0.6)
    expected = stats.norm.sf(1.96 - z)
    assert ((table["power"] - expected).abs() < 3 * np.sqrt(expected * (1 - expected) / 200)).all()
    with pytest.raises(gf.GCEError, match="copies of its test clusters"):
        gf.power(pilot, formula.replace("~ 1", "~ age"), 60, method="dml")

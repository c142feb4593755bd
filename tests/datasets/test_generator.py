import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from gceformula.datasets import Binary, Continuous, Ordinal, TimeToEvent, TrialGenerator

DESIGN = "| cluster(cluster) + treat(arm)"
OUTCOMES = {
    "death": TimeToEvent(risk=0.4, hazard_ratio=0.6),
    "cured": Binary(control=0.1, treated=0.2),
    "grade": Ordinal(control=[0.2, 0.5, 0.3], odds_ratio=2),
    "walk": Continuous(difference=30, sd=80, mean=300),
}
ICCS = {"death": 0.1, "cured": 0.15, "grade": 0.02, "walk": 0.05}
SCORE = {"y": Continuous(difference=0.4)}


@pytest.fixture(scope="module")
def large():
    options = {"cluster_size": 12, "cv": 0.6, "allocation": 2 / 3, "follow_up": 24, "dropout": 0.3}
    return TrialGenerator(OUTCOMES, correlation=0.3, icc=ICCS, baseline=0.5, **options)(9000, 0)


def test_the_clusters_are_as_asked(large):
    clusters = large.groupby("cluster")["arm"].agg(["size", "mean"])
    assert clusters["mean"].value_counts().to_dict() == {1: 6000, 0: 3000}
    assert_allclose([clusters["size"].mean(), stats.variation(clusters["size"])], [12, 0.6], 0.02)


def test_the_effects_are_as_asked(large):
    arms = large.groupby("arm")
    assert_allclose(arms["cured"].mean(), [0.1, 0.2], atol=0.007)
    assert_allclose(arms["walk"].agg(["mean", "std"]), [[300, 80], [330, 80]], atol=1.5)
    assert_allclose(arms["baseline"].agg(["mean", "std"]), [[0, 1], [0, 1]], atol=0.025)
    shares = pd.crosstab(large["arm"], large["grade"], normalize="index")
    assert_allclose(shares, [[0.2, 0.5, 0.3], [1 / 9, 7 / 13 - 1 / 9, 6 / 13]], atol=0.008)
    hazard = -np.log(0.6) / 24
    assert_allclose(arms["death"].sum() / arms["death_time"].sum(), [hazard, 0.6 * hazard], 0.035)
    dropped = (large["death"] == 0) & (large["death_time"] < 24)
    assert_allclose(dropped.sum() / large["death_time"].sum(), -np.log(0.7) / 24, 0.02)


def test_the_iccs_are_as_asked(large):
    res = gf.gce(f"win(Surv(death_time, death), cured, grade, walk) ~ 1 {DESIGN}", large).fit()
    assert_allclose(res.icc()["estimate"][1:], list(ICCS.values()), atol=0.008)


def test_the_correlations_are_as_asked(large):
    control = large[large["arm"] == 0]
    assert_allclose(control["walk"].corr(control["baseline"]), 0.5, atol=0.012)
    # The biserial correlation recovers that of the normal variable behind a 0 or 1.
    biserial = control["walk"].corr(control["cured"]) * 0.3 / stats.norm.pdf(stats.norm.ppf(0.1))
    assert_allclose(biserial, 0.3, atol=0.025)
    assert control["walk"].corr(control["death"]) < -0.15


def test_a_labelled_matrix_holds_whatever_the_iccs():
    names = ["c", "a", "b"]
    matrix = pd.DataFrame([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]], names, names)
    outcomes = dict.fromkeys("abc", Continuous(difference=0))
    icc = {"a": 0.5, "b": 0.1, "c": 0}
    data = TrialGenerator(outcomes, correlation=matrix, icc=icc, cluster_size=3)(20_000, 0)
    assert_allclose(data[names].corr(), matrix, atol=0.012)


def test_treated_shares_and_empty_categories():
    kind = Ordinal(control=[0.5, 0, 0.5], treated=[0, 0.33, 0.66])
    data = TrialGenerator({"y": kind})(20_000, 0)
    shares = pd.crosstab(data["arm"], data["y"], normalize="index")
    assert_allclose(shares, [[0.5, 0, 0.5], [0, 1 / 3, 2 / 3]], atol=0.015)


def test_a_terminal_event_ends_follow_up_as_a_horizon_needs():
    outcomes = {
        "death": TimeToEvent(risk=0.3, hazard_ratio=0.8, terminal=True),
        "admit": TimeToEvent(risk=0.6, hazard_ratio=0.7),
    }
    data = TrialGenerator(outcomes, cluster_size=10, follow_up=24, dropout=0.2)(30, 0)
    assert (data["admit_time"] <= data["death_time"]).all()
    formula = f"win(Surv(death_time, death), Surv(admit_time, admit)) ~ 1 {DESIGN}"
    assert gf.gce(formula, data, horizon=18).fit().bse.notna().all()


def test_it_pickles_and_passes_the_checks_of_power():
    generator = TrialGenerator(SCORE, icc=0.05, cluster_size=8, cv=0.4, baseline=0.6)
    assert pickle.loads(pickle.dumps(generator))(10, 3).equals(generator(10, seed=3))
    found = gf.power(generator, f"y ~ 1 {DESIGN}", 24, n_runs=100)
    net = 2 * stats.norm.cdf(0.4 / np.sqrt(2)) - 1
    plan = gf.sample_size(net_benefit=net, icc=0.05, cluster_size=8, cv=0.4, n_clusters=24)
    assert (abs(found["power"] - plan["power"]) < 2.5 * found["mc_error"]).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TrialGenerator({}), "outcomes must give"),
        (lambda: TrialGenerator({"y": 0.3}), "outcomes must give"),
        (lambda: TrialGenerator({"arm": SCORE["y"]}), "own column 'arm'"),
        (lambda: TrialGenerator(OUTCOMES | {"death_time": SCORE["y"]}), "own column"),
        (lambda: TrialGenerator(OUTCOMES, icc={"walk": 0.1}), "a value for each"),
        (lambda: TrialGenerator(OUTCOMES, icc=0.97), "cannot have a rank ICC"),
        (lambda: TrialGenerator(OUTCOMES, correlation=-0.5), "No variables can have"),
        (lambda: TrialGenerator(OUTCOMES, baseline=0.6), "No variables can have"),
        (lambda: TrialGenerator(OUTCOMES, correlation=np.eye(3)), "symmetric matrix"),
        (lambda: TrialGenerator(SCORE, dropout=0.1), "there are none"),
        (lambda: TrialGenerator(SCORE, allocation=0.1)(10, 0), "Each arm needs two"),
        (lambda: Binary(control=30, treated=40), "0.3 for 30%"),
        (lambda: Continuous(difference=1, sd=0), "above 0"),
        (lambda: Ordinal(control=[0.5, 0.2], odds_ratio=2), "add up to 1"),
        (lambda: Ordinal(control=[0.5, 0.5]), "effect once"),
        (lambda: Ordinal(control=[0.5, 0.5], treated=[0.2, 0.3, 0.5]), "same categories"),
        (lambda: TimeToEvent(risk=0.2, hazard_ratio=-0.3), "above 0"),
    ],
)
def test_impossible_inputs(make, message):
    with pytest.raises(gf.GCEError, match=message):
        make()

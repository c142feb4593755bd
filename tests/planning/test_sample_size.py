import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from gceformula._errors import held_warnings
from gceformula._planning import approximation
from gceformula._planning.sizes import size_quantiles
from tests.benchmarks import quick_trials as quick

CLUSTERED = {"ties": 0.2, "icc": 0.05, "cluster_size": 20, "cv": 0.5}


def test_without_clusters_it_agrees_with_hce():
    assert gf.sample_size(win_odds=1.35)["n_people"].tolist() == [472, 472]


@pytest.mark.parametrize("ties", [0, 0.2, 0.5])
def test_a_large_trial_has_yu_and_ganjus_size_times_the_design_effect(ties):
    table = gf.sample_size(1.05, ties, 0.1, 30, 0.3, allocation=2 / 3, r2=0.25, power=0.9)
    z = stats.norm.isf(0.025) + stats.norm.ppf(0.9)
    people = 4 * (1 + ties) / (3 * 2 / 9 * (1 - ties)) * z**2 / np.log(1.05) ** 2
    by_estimand = np.array([0.1 + 0.9 / (30 * (1 - 0.09)), 0.1 * 1.09 + 0.9 / 30])
    assert_allclose(table["n_clusters"], people * by_estimand * 0.75, rtol=0.004)


def test_with_many_ties_it_is_the_size_for_two_proportions():
    treated, control = 0.11, 0.10
    ties = treated * control + (1 - treated) * (1 - control)
    each = 7.849 * (treated * (1 - treated) + control * (1 - control)) / 0.01**2
    assert_allclose(gf.sample_size(net_benefit=0.01, ties=ties)["n_people"], 2 * each, rtol=0.002)


def test_the_three_effects_and_both_directions_agree():
    expected = gf.sample_size(1.5, **CLUSTERED)[["n_clusters", "power"]]
    for effect in ({"net_benefit": -0.16}, {"win_odds": 1.16 / 0.84}, {"win_ratio": 1 / 1.5}):
        assert_allclose(gf.sample_size(**effect, **CLUSTERED)[["n_clusters", "power"]], expected)


def test_a_one_sided_test_is_one_tail():
    both = gf.sample_size(1.5, **CLUSTERED)["power"]
    for effect, side in ((1.5, "larger"), (1 / 1.5, "smaller")):
        one = gf.sample_size(effect, alpha=0.025, alternative=side, **CLUSTERED)
        assert_allclose(one["power"], both, atol=1e-5)
    wrong = gf.sample_size(1.5, n_clusters=40, alternative="smaller", **CLUSTERED)
    assert (wrong["power"] < 0.001).all()


def test_lists_are_crossed():
    table = gf.sample_size([1.3, 1.5], icc=np.array([0.02, 0.05]), cluster_size=pd.Series([10, 20]))
    assert len(table) == 16
    row = table.query("win_ratio == 1.5 and icc == 0.05 and cluster_size == 10")
    assert row.reset_index(drop=True).equals(gf.sample_size(1.5, icc=0.05, cluster_size=10))


@given(
    st.floats(1.05, 4),
    st.floats(0, 0.9),
    st.floats(0, 0.5),
    st.sampled_from([(1, 0), (7.5, 0), (5, 0.8), (40, 1.5)]),
    st.sampled_from([(0.5, 2), (0.67, 3), (0.25, 4), (0.42, 1)]),
    st.floats(0.3, 0.99),
)
def test_the_answer_is_the_smallest_that_suffices(win_ratio, ties, icc, sizes, split, power):
    (allocation, step), arguments = split, (win_ratio, ties, icc, *sizes)
    with held_warnings():
        for k, row in gf.sample_size(*arguments, allocation, power=power).iterrows():
            m, share = row["n_clusters"], 2 / 3 if step == 3 else allocation
            assert row["power"] >= power
            assert m % step == 0
            assert abs(row["clusters_treated"] - share * m) <= 0.5
            if min(row["clusters_treated"], row["clusters_control"]) > 2:
                found = gf.sample_size(*arguments, share, n_clusters=[m - step, m])["power"]
                assert found[k] < power <= found[k + 2]


def test_equal_clusters_have_the_noncentral_t():
    variance = (0.05 + 0.95 / 20) / 3 * 4 / 24
    narrow = approximation.narrowing(0.2)
    bound = stats.t.isf(0.05, 22) * np.sqrt(23 / 22 / narrow)
    expected = stats.nct.sf(bound, 22, 0.2 / np.sqrt(variance * narrow))
    table = gf.sample_size(1.5, 0, 0.05, 20, n_clusters=24, alternative="larger")
    assert_allclose(table["power"], expected, rtol=1e-7)


def test_the_narrowing_is_that_of_a_normal_shift():
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    scores = 2 * stats.norm.cdf(z + 0.8) - 1
    assert_allclose(approximation.narrowing(scores.mean()), 3 * scores.var(), rtol=1e-3)


@pytest.mark.parametrize("estimand", ["cluster", "individual"])
def test_an_arms_moments_are_those_of_its_jackknife(estimand):
    rng, n = np.random.default_rng(0), 10
    sizes = rng.choice(size_quantiles(40, 0.6), (40_000, n))
    means = rng.normal(size=sizes.shape) * np.sqrt(0.05 + 0.95 / sizes)
    w = sizes if estimand == "individual" else np.ones_like(sizes)
    total, weight = (w * means).sum(axis=1, keepdims=True), w.sum(axis=1, keepdims=True)
    squares = (((total - w * means) / (weight - w) - total / weight) ** 2).sum(axis=1)
    found = getattr(approximation, f"{estimand}_pair_moments")(n, 0.05, 40, 0.6)
    assert_allclose(found[:2], [(total / weight).var(), squares.mean()], rtol=0.02)
    assert_allclose(found.df, 2 * squares.mean() ** 2 / squares.var(), rtol=0.2)


@pytest.mark.parametrize(("mean", "cv"), [(1.5, 0.8), (5, 0.8), (12.3, 0.1), (3000, 2)])
def test_the_sizes_are_whole_and_have_the_mean_and_cv(mean, cv):
    sizes = size_quantiles(mean, cv)
    assert sizes.min() >= 1
    assert not (sizes % 1).any()
    assert_allclose([sizes.mean(), sizes.std() / mean], [mean, cv], rtol=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"win_ratio": None}, "Give the effect once"),
        ({"win_odds": 1.2}, "Give the effect once"),
        ({"win_ratio": 1}, "no effect"),
        ({"win_ratio": 1 + 1e-9}, "billion"),
        ({"win_ratio": -2}, "above 0"),
        ({"win_ratio": "1.5"}, "not '1.5'"),
        ({"win_ratio": None, "net_benefit": 0.4, "ties": 0.7}, "leaves only 30.0%"),
        ({"ties": 30}, "0.3 for 30%"),
        ({"icc": [0.1, np.nan]}, "icc must be"),
        ({"icc": -0.01}, "icc must be"),
        ({"icc": []}, "empty"),
        ({"cluster_size": 0.5}, "1 or more"),
        ({"cv": 0.5}, "one person"),
        ({"cv": 3, "cluster_size": 1.01}, "cannot have cv=3"),
        ({"allocation": 2}, "2/3 for 2:1"),
        ({"r2": 1}, "r2 must be"),
        ({"power": 80}, "0.8 for 80%"),
        ({"power": 0.04}, "must exceed alpha"),
        ({"power": 0.9, "n_clusters": 30}, "Give power= to solve"),
        ({"n_clusters": 20.5}, "whole number"),
        ({"n_clusters": 10, "allocation": 0.9}, "Each arm needs two"),
        ({"alpha": 0.95}, "alpha must be"),
        ({"alternative": "greater"}, "not known"),
        ({"alternative": "smaller"}, "Use alternative='larger'"),
    ],
)
def test_impossible_inputs(arguments, message):
    with pytest.raises(gf.GCEError, match=message):
        gf.sample_size(**{"win_ratio": 1.5} | arguments)


def test_warnings():
    gf.sample_size(1.5, n_clusters=20, allocation=[0.5, 0.25], **CLUSTERED)
    for arguments in ({"n_clusters": 19}, {"n_clusters": 30, "allocation": 0.1}, {"r2": 0.8}):
        with pytest.warns(gf.GCEWarning, match="fewer than 20 clusters"):
            gf.sample_size(1.5, **arguments, **CLUSTERED)
    with pytest.warns(gf.GCEWarning, match="icc has no effect"):
        gf.sample_size(1.5, icc=0.05)


@pytest.mark.parametrize("tying", [quick.categories, quick.floor, quick.margin, quick.censoring])
def test_the_studys_quick_fit_is_the_packages(tying):
    truth = quick.Truth(tying, 0.3, 0.5, 0.1)
    trials = quick.draw(truth, quick.size_pool("gamma", 8, 0.8), 5, 9, 3, np.random.default_rng(0))
    cluster = np.arange(trials.sizes.size).repeat(trials.sizes.ravel())
    data = pd.DataFrame({"c": cluster, "a": cluster % 14 < 5, "y": trials.reach})
    data = data.assign(z=stats.norm.ppf(trials.target), event=trials.target < 1)
    left = {quick.margin: "higher(z, 0.9)", quick.censoring: "Surv(y, event)"}.get(tying, "y")
    for number, expected in enumerate(quick.pvalues(trials).T):
        res = gf.gce(f"{left} ~ 1 | cluster(c) + treat(a)", data[cluster // 14 == number]).fit()
        assert_allclose(res.pvalues.filter(like="win_ratio"), expected, rtol=1e-7)


@pytest.mark.parametrize("tying", [quick.categories, quick.censoring])
def test_the_studys_trials_have_their_figures(tying):
    truth = quick.truth_for(tying, 1.7, 0.35, 0.15)
    trials = quick.draw(truth, np.array([10]), 4000, 4000, 1, np.random.default_rng(0))
    cluster = np.arange(8000).repeat(10)
    data = {"c": cluster, "a": cluster < 4000, "y": trials.reach, "e": trials.target < 1}
    res = gf.gce("Surv(y, e) ~ 1 | cluster(c) + treat(a)", data).fit()
    wins, losses = res.lambdas[["ip_1", "ip_0"]]
    assert_allclose(wins / losses, 1.7, atol=0.08)
    assert_allclose([1 - wins - losses, res.icc().iloc[0, 0]], [0.35, 0.15], atol=0.012)


def test_few_unequal_clusters_get_the_planned_power():
    pool = quick.size_pool("gamma", 20, 0.8)
    truth = quick.truth_for(quick.categories, 1.7, 0.35, 0.05)
    found = quick.simulated_power(truth, pool, 12, 12, 2000, np.random.default_rng(0))
    assert_allclose(
        gf.sample_size(1.7, 0.35, 0.05, 20, 0.8, n_clusters=24)["power"], found, atol=0.05
    )

"""What leaving out each cluster does, and the warning when one decides the result."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from gceformula._errors import held_warnings
from tests.helpers import DATA, DESIGN, model, random_trial, words
from tests.results.joint.example import reloaded

TRIAL = random_trial(3, [6, 11, 8, 14] * 4).assign(
    count=lambda d: np.exp(d["y"] / 2).round(),
    pair=lambda d: d["pcp"] // 2,
    t=lambda d: d.index % 3 + 1,
    gappy=lambda d: d["y"].mask(d.index % 7 == 0),
)


def moves(res, data, by="pcp", **options):
    """By cluster: the parameters less those of a new fit without its rows."""
    with held_warnings():
        without = {
            label: gf.gce(res.model.formula, data[data[by] != own], **options).fit().params
            for label, own in data.groupby("pcp")[by].first().items()
        }
    return (res.params - pd.DataFrame(without).T).loc[res.influence().index]


def outlier(factor=40):
    data = random_trial(0, [10] * 24)
    return data.assign(y=np.exp(data["y"] / 4) * np.where(data["pcp"] == 5, factor, 1))


@pytest.mark.parametrize(
    ("left", "terms", "options"),
    [
        ("win(g, y)", "", {}),
        ("ratio(count)", "+ strata(t)", {}),
        ("diff(y)", "+ period(t)", {}),
        ("gappy", "", {"missing": "weight", "response": "x"}),
    ],
)
@pytest.mark.parametrize("cov_type", ["jackknife", "sandwich"])
def test_it_is_the_change_from_leaving_the_cluster_out(left, terms, options, cov_type):
    with held_warnings():
        res = model(TRIAL, left, design=DESIGN + terms, **options).fit(cov_type=cov_type)
    table = res.influence(deletion=True)
    assert table.columns.equals(res.influence().columns)
    assert_allclose(table[res.params.index], moves(res, TRIAL, **options), atol=1e-7)
    assert np.corrcoef(table.iloc[:, -1], res.influence().iloc[:, -1])[0, 1] > 0.95


@pytest.mark.parametrize("left", ["win(g, y)", "ratio(count)"])
def test_with_covariates_it_is_close(left):
    with held_warnings():
        res = model(TRIAL, left, "x + z").fit()
    gaps = res.influence(deletion=True)[res.params.index] - moves(res, TRIAL)
    assert (gaps.abs() < 0.03 * res.bse).all(axis=None)


def test_a_matched_pair_is_left_out_whole():
    res = model(TRIAL, "y", design=DESIGN + "+ blocks(pair)").fit()
    assert_allclose(res.influence(deletion=True)[res.params.index], moves(res, TRIAL, "pair"))


def test_subsamples_share_the_change():
    res = model(TRIAL, "diff(y)").fit(subsamples=2)
    ratios = res.influence(deletion=True)["cp_ate"] / res.influence()["cp_ate"]
    assert_allclose(ratios, 4 / 3)  # each subsample has four clusters in an arm


def test_saved_and_pooled_results_keep_it():
    fits = [model(TRIAL.assign(y=TRIAL["y"].mask(TRIAL.index < 5, v)), "y").fit() for v in (0, 2)]
    tables = [res.influence(deletion=True).iloc[:, 2:] for res in fits]
    assert_allclose(reloaded(fits[0]).influence(deletion=True).iloc[:, 2:], tables[0])
    assert_allclose(gf.pool(fits).influence(deletion=True).iloc[:, 2:], sum(tables) / 2)


def test_an_earlier_releases_file_says_to_fit_again_and_still_plots():
    res = gf.load(DATA / "saved_v3" / "periods.json")
    with pytest.raises(gf.GCEError, match="Fit the model again"):
        res.influence(deletion=True)
    assert "without the cluster" not in gf.plot_influence(res).get_ylabel()
    plt.close("all")


def test_the_plot_shows_the_deletions_even_if_one_is_infinite():
    res = model(TRIAL, "y").fit()
    drawn = np.concatenate([line.get_ydata() for line in gf.plot_influence(res, "ip").lines[:2]])
    assert_allclose(drawn, res.influence(deletion=True)["ip_log_win_ratio"])
    data = TRIAL.assign(harm=((TRIAL["arm"] == 0) & (TRIAL["y"] > 0)) | (TRIAL["pcp"] == 3))
    with held_warnings():
        res = model(data, "ratio(harm)").fit()
    assert res.influence(deletion=True).loc[3, "ip_log_ratio"] == np.inf
    assert "3 (not finite)" in [text.get_text() for text in gf.plot_influence(res, "ip").texts]
    plt.close("all")


@pytest.mark.parametrize("cov_type", ["jackknife", "sandwich", "welch"])
def test_a_cluster_that_decides_is_named_with_the_estimate_without_it(cov_type):
    data = outlier()
    without = model(data[data["pcp"] != 5], "ratio(y)").fit().effects()["estimate"].iloc[0]
    with pytest.warns(gf.GCEWarning, match=f"Cluster 5 holds 9.%.* estimate is {without:.3g},"):
        res = model(data, "ratio(y)").fit(cov_type=cov_type)
    assert "Cluster 5 holds" in words(reloaded(res).summary())


def test_ranks_are_not_swayed_and_neither_is_a_small_arm_blamed():
    model(outlier(), "y").fit()
    for seed in range(10):
        data = random_trial(seed, [10] * 40).assign(arm=lambda d: (d["pcp"] < 3) * 1)
        assert "holds" not in words(model(data, "diff(y)").fit(cov_type="welch").summary())


def test_a_pair_is_named_by_its_clusters_and_a_person_by_nothing():
    data = outlier().assign(pair=lambda d: d["pcp"] // 2)
    with pytest.warns(gf.GCEWarning, match="The block of 5, 4 holds"):
        model(data, "diff(y)", design=DESIGN + "+ blocks(pair)").fit()
    with pytest.warns(gf.GCEWarning, match="^One randomized unit holds"):
        model(data[data.index % 10 == 0], "diff(y)", design="| treat(arm)").fit()


def test_mbita(shared):
    data = pd.read_csv(shared("mbita.csv"))
    design = "| cluster(vid) + treat(arm, ref='SBT') + period(year, baseline=2012)"
    with held_warnings() as warned:
        res = model(data, "ratio(sm_epg)", "baseline(sm_epg)", design).fit()
    assert any("Cluster 4" in each and "1.65, and not 0.885" in each for each in warned)
    without = res.params - res.influence(deletion=True).loc[4, res.params.index].astype(float)
    assert np.exp(without["ip_log_ratio"]) == pytest.approx(1.65, abs=0.005)


def test_an_extreme_baseline_decides_through_the_working_model():
    data = random_trial(0, [60] * 20).assign(t=lambda d: d.index % 2)
    rng = np.random.default_rng(0)
    level = np.r_[60, rng.uniform(1, 10, 19)][data["pcp"]]
    data["y"] = rng.poisson(np.where(data["t"] == 0, level, 3 * np.minimum(level, 10)))
    with pytest.warns(gf.GCEWarning, match="Cluster 0 holds"):
        res = model(data, "ratio(y)", "baseline(y)", DESIGN + "+ period(t, baseline=0)").fit()
    assert_allclose(res.influence(deletion=True)[res.params.index].loc[0], moves(res, data).loc[0])

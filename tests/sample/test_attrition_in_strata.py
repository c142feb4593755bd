"""Weights are normalized within a stratum, so each stratum needs its own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.sample.example import assert_errors
from tests.trial.periods.example import WITH_BASELINE, compared, model, plain_trial, trial

DEATH, DESIGN = "Surv(end, death)", "| cluster(site) + treat(arm) + strata(region)"


def regions(longest=13):
    """The win ratio is 2 at any horizon, in any region. The first region closes early."""
    rng, site = np.random.default_rng(0), np.repeat(np.arange(24), 1000)
    death = rng.exponential(np.where(site % 2, 40, 20))
    close = np.where(site < 8, rng.uniform(4, longest, len(site)), 30)
    times = {"end": np.minimum(death, close), "death": (death < close) * 1}
    data = pd.DataFrame({"site": site, "arm": site % 2, "region": site // 8, **times})
    return data.assign(x=rng.normal(size=len(site)))


@pytest.mark.parametrize("censoring", [None, "x", "factor(region)", "x + region"])
def test_a_region_that_closes_early_biases_nothing(censoring):
    options = {"horizon": 12, "censoring": censoring}
    effect = gf.gce(f"{DEATH} ~ 1 {DESIGN}", regions(), **options).fit()
    name = "ip_log_win_ratio"
    assert abs(effect.params[name] - np.log(2)) < 2 * effect.bse[name] < 0.08


def test_a_regression_has_the_same_weights():
    data = regions(20)[::40]
    effect = gf.gce(f"{DEATH} ~ 1 {DESIGN}", data, horizon=12).fit()
    regression = gf.pim(f"{DEATH} ~ arm {DESIGN}", data, ties="drop", horizon=12).fit()
    assert_allclose(regression.params["arm"], effect.params["ip_log_win_ratio"], rtol=1e-6)


def test_each_stratum_gets_the_estimate_that_it_would_alone():
    data = regions()
    data["y"] = data["x"].mask((data["end"] < 12) | (data.index % 5 < data["region"]))
    whole = gf.gce(f"win({DEATH}, y) ~ 1 {DESIGN}", data, horizon=12, missing="weight")
    by_stratum, alone = whole.fit().effects_by_stratum(), whole.fit_by("region").effects()
    assert_allclose(by_stratum["estimate"].sort_index(), alone["estimate"].sort_index())


def test_a_stratum_in_which_nobody_reaches_the_horizon_is_named():
    with pytest.raises(gf.DataError, match=r"in stratum 0\. The longest .* Or merge strata"):
        gf.gce(f"{DEATH} ~ 1 {DESIGN}", regions(11), horizon=12)


@pytest.mark.parametrize("censoring", [None, "x"], ids=["kaplan-meier", "cox"])
def test_strata_within_periods_against_plain_loops(censoring):
    data = compared(trial(WITH_BASELINE, sizes=(10, 14)))
    complete, died = (data["died"] == 1) | (data["t"] >= 8), data["died"] * (data["t"] <= 8)
    cut, x = data.assign(t=data["t"].clip(upper=8), died=died), data[["x"]].to_numpy()
    eligible = (complete & (died == 0)).to_numpy()
    expected = plain_trial(
        gf.win(gf.Surv("t", "died"), "gaps"),
        cut,
        stratum=data["sex"],
        censoring=(cut["t"].to_numpy(), complete.to_numpy(), x if censoring else None),
        response=(eligible, ~eligible | data["gaps"].notna().to_numpy(), x),
    )
    options = {"horizon": 8, "censoring": censoring, "missing": "weight", "response": "x"}
    built = model(data, "win(Surv(t, died), gaps)", more="strata(sex)", **options)
    assert_allclose(built.fit().lambdas, expected.lambdas(), rtol=1e-7)
    assert_errors(built.fit(), expected.jackknife(), 0.02)
    assert_errors(built.fit(cov_type="sandwich"), expected.sandwich(), 1e-5)

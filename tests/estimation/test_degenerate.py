import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import assert_same, model, quick, random_trial, without_losses, words
from tests.plain import scores as plain


@pytest.fixture(params=["formulaic", "patsy"])
def engine(request):
    return request.param


@pytest.mark.parametrize(
    ("right", "same_as", "named"),
    [
        ("age + bs(age, df=3)", "bs(age, df=3)", "bs(age, df=3)["),
        ("age + one", "age", "one"),
        ("age + word", "age", "word"),
        ("age + I(2 * age + 1)", "age", "I(2 * age + 1)"),
        ("age + twin", "age", "twin"),
    ],
)
def test_aliased_columns_are_dropped_and_named(right, same_as, named, engine, trial):
    data = trial.assign(one=0.1, word="a", twin=3 * trial["arm"])
    with pytest.warns(gf.GCEWarning, match="Dropped as constant"):
        res = quick(data, right=right, engine=engine)
    assert_same(res, quick(data, right=same_as))
    assert named in words(res.summary()).split("Dropped as constant")[1]


@pytest.mark.parametrize("link", ["logit", "identity"])
def test_the_jackknife_survives_a_deletion_that_loses_rank(link, engine, trial):
    data = trial.assign(site=np.where(trial["pcp"] == 3, "alone", "rest"))
    res = model(data, right="base + site", engine=engine).fit(link=link)
    refits = [
        model(data[data["pcp"] != k], right="base" + " + site" * (k != 3))
        .fit(link=link, cov_type="sandwich")
        .lambdas
        for k in range(1, 25)
    ]
    assert_allclose(
        np.sqrt(np.diag(res.cov_lambdas())), np.sqrt(23 * np.var(refits, axis=0)), rtol=0.02
    )


def test_a_column_that_a_subsample_lacks_is_named(trial):
    with pytest.warns(gf.GCEWarning, match="Dropped from a subsample .*: alone"):
        model(trial.assign(alone=trial["pcp"] == 3), right="base + alone").fit(subsamples=2)


def test_a_level_in_one_arm_only(engine, trial):
    data = trial.assign(old=(trial["arm"] == 1) & (trial["age"] > 65))
    res = quick(data, right="old", engine=engine)
    slow = plain.Trial(res.model.contrast, data, x=res.model.exog)
    assert_allclose(res.lambdas, slow.lambdas(slow.pim()), rtol=1e-9)


@pytest.mark.parametrize("unit", ["age * 1e15", "age / 1e15", "age + 1e9"])
def test_a_covariates_unit_changes_nothing(unit, engine, trial):
    res = model(trial, right=f"I({unit}) + base", engine=engine).fit()
    assert_same(res, model(trial, right="age + base").fit(), rtol=1e-7)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_separation_is_named(link, trial):
    data = trial.assign(leak=trial["pain"] + np.arange(len(trial)) / 1e4)
    with pytest.raises(gf.DataError, match="'copy' predicts every win and loss"):
        model(data.assign(copy=data["leak"]), "leak", "age + copy").fit(link=link)
    data["best"] = data["leak"] == data["leak"].max()
    with pytest.warns(gf.GCEWarning, match="'best' separates wins from losses"):
        res = model(data, "leak", "age + best").fit(link=link)
    assert_allclose(res.bse, model(data, "leak", "age").fit().bse, rtol=0.15)
    assert "'best' separates" in words(res.summary())


def test_too_many_cluster_level_covariates(engine):
    data = random_trial(0, [20] * 10)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(10, 8))).add_prefix("c")
    data = data.join(noise, on="pcp")
    with pytest.warns(gf.GCEWarning, match="3 cluster-level covariates for 10 clusters"):
        quick(data, "y", "x + c0 + c1 + c2", engine=engine)
    with pytest.raises(gf.DataError, match="8 cluster-level coefficients"):
        model(data, "y", "c0 + c1 + c2 + c3", engine=engine).fit(working_model="gaussian")
    with pytest.raises(gf.DataError, match="no degrees of freedom for the variance"):
        quick(data, "y", " + ".join(noise), engine=engine)


@pytest.mark.parametrize(
    "options", [{"method": "np"}, {}, {"working_model": "gaussian"}, {"method": "dml"}], ids=str
)
def test_no_losses(options, trial):
    data = without_losses(trial, trial["sat"] > 2)
    with pytest.warns(gf.GCEWarning, match="There are no losses"):
        res = model(data, "y", "age").fit(**options)
    effects = res.effects().loc["cp"]
    assert effects.loc["win_ratio", "estimate"] == np.inf
    assert effects.loc["win_ratio"].iloc[1:].isna().all()
    assert np.isfinite(effects.drop("win_ratio")).all().all()
    assert "win ratio is infinite" in words(res.summary())
    assert 0 < res.t_test("cp_log_win_odds = 0").pvalue < 1
    with pytest.warns(gf.GCEWarning, match="cp_log_win_ratio has no finite estimate"):
        assert np.isnan(res.wald_test("cp_log_win_ratio = 0").pvalue)


@pytest.mark.parametrize("method", ["np", "mr", "dml"])
@pytest.mark.parametrize(("y", "net_benefit"), [("same", 0), ("apart", 1)])
def test_no_variance_gives_no_p_value(y, net_benefit, method, trial):
    data = trial.assign(same=2.5, apart=trial["arm"] * 9 + trial["sat"])
    with pytest.warns(gf.GCEWarning, match="Every pair is a tie|no losses|does not vary"):
        res = model(data, y, "age").fit(method)
    for scale in ("log", "linear"):
        assert res.effects(scale=scale)["pvalue"].isna().all()
    assert res.effects().loc[("ip", "net_benefit"), "estimate"] == net_benefit
    assert res.pvalues.isna().all()
    assert "nan" in str(res.summary())


def test_an_adjusted_share_outside_the_unit_interval():
    data = random_trial(0, [5] * 12)
    data["x"] -= 4 * data["arm"]
    data["y"] += 2 * data["arm"]
    with pytest.warns(gf.GCEWarning, match=r"outside \[0, 1\]"):
        res = model(data, "y", "x").fit(link="identity")
    assert res.lambdas["ip_0"] < 0
    assert np.isnan(res.params["ip_log_win_ratio"])
    net_benefit = res.effects().loc[("ip", "net_benefit"), "estimate"]
    assert_allclose(net_benefit, res.lambdas["ip_1"] - res.lambdas["ip_0"])
    assert "outside [0, 1]" in words(res.summary())


def test_win_odds_count_only_the_ties_left_at_the_end(trial):
    res = model(trial, "win(lower(died), pain)").fit()
    won, lost = plain.Trial(res.model.contrast, trial).lambdas()[2:]
    tied = 1 - won - lost
    assert_allclose(np.exp(res.params["ip_log_win_odds"]), (won + tied / 2) / (lost + tied / 2))
    assert_allclose(res.breakdown("ip")["tie"].iloc[-1], tied)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_difference_made_of_rounding_has_no_p_value(unit, trial):
    centred = unit * (trial["age"] - trial.groupby("pcp")["age"].transform("mean"))
    with pytest.warns(gf.GCEWarning, match="does not vary between clusters"):
        res = model(trial.assign(y=centred), "diff(y)").fit()
    assert res.pvalues.isna().all()
    assert (res.permutation_test(99)["pvalue"] == 1).all()
    slight = centred + 1e-6 * unit * trial["pain"]
    found, expected = (model(trial.assign(y=y), "diff(y)").fit() for y in (slight, trial["pain"]))
    assert_allclose(found.pvalues, expected.pvalues, rtol=1e-6)

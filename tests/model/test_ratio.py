"""ratio() on awkward input, and with the tools."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import DESIGN, assert_same, model, words


def test_negative_values(trial):
    with pytest.raises(gf.DataError, match=r"negative in 1 row, down to -99.*diff\(sat\)"):
        model(trial.assign(sat=trial["sat"].mask(trial.index == 3, -99)), "ratio(sat)")


def test_steps_of_a_scale_have_no_zero(trial):
    graded = trial.assign(g=pd.cut(trial["sat"], 3, labels=["low", "mid", "high"]))
    for data in (graded, trial.assign(g=pd.Categorical(1 + trial["died"], ordered=True))):
        with pytest.raises(gf.DataError, match="true zero") as error:
            model(data, "ratio(g)")
        advised = str(error.value).rpartition("as in ")[2].rstrip(".")
        top = data.assign(g=data["g"] == data["g"].max())
        assert_same(model(data, advised).fit(), model(top, "ratio(g)").fit())
    answers = trial.assign(g=pd.Categorical.from_codes(trial["died"], ["no", "yes"], ordered=True))
    assert_same(model(answers, "ratio(g)").fit(), model(trial, "ratio(died)").fit())


@pytest.mark.parametrize("method", ["np", "mr", "dml"])
@pytest.mark.parametrize(
    ("y", "message", "estimate"),
    [
        ("died * arm", "control arm's mean is 0.*infinite", np.inf),
        ("died * (1 - arm)", "treated arm's mean is 0", 0),
        ("died * 0", "Both arms' means are 0", np.nan),
    ],
)
@pytest.mark.filterwarnings("ignore:There are no events")
def test_zero_means(method, y, message, estimate, trial):
    data = trial.eval(f"y = 2 * {y}").assign(w=1.0)  # a rate, which has no score interval
    with pytest.warns(gf.GCEWarning, match=message):
        res = model(data, "ratio(I(y / w))", "age", "| cluster(pcp) + treat(arm) + weights(w)").fit(
            method
        )
    assert_allclose(res.effects()["estimate"], estimate)
    assert res.effects()[["ci_lower", "pvalue"]].isna().all(axis=None)
    assert "so the" in words(res.summary()) and gf.table(res)["p"].eq("").all()


def test_a_level_with_no_events_uses_the_limit(trial):
    data = trial.assign(rare=(trial["died"] == 0) & (trial.index % 7 == 0))
    with pytest.warns(gf.GCEWarning, match="predicted exactly by 'rare"):
        res = model(data, "ratio(died)", "rare").fit()
    # With one factor every link fits the cells' means, so the advised link agrees.
    assert_same(res, model(data, "ratio(died)", "rare").fit(link="identity"), rtol=2e-3)
    assert_allclose(res.lambdas, model(data, "ratio(died)", "rare").fit(link="identity").lambdas)


def test_a_level_that_one_arm_lacks_is_named(trial):
    data = trial.assign(rare=trial["arm"] * (trial.index % 4 == 0))
    with pytest.warns(gf.GCEWarning, match="control arm's regression.*rare"):
        res = model(data, "ratio(sat)", "rare + age").fit()
    assert res.working_models["control"].params.isna().tolist() == [False, True, False]
    assert np.isfinite(res.bse).all()


def test_each_arm_must_bear_its_regression(trial):
    few = trial[
        (trial["arm"] == 0) | trial["pcp"].isin(trial.query("arm == 1")["pcp"].unique()[:3])
    ]
    with pytest.raises(gf.DataError, match="treated arm's regression has 2 cluster-level"):
        model(few, "ratio(sat)", "cluster_mean(age) + cluster_mean(base)").fit()


@pytest.mark.parametrize(
    ("left", "options", "message"),
    [
        ("ratio(sat)", {"link": "logit"}, "between 0 and 1"),
        ("ratio(sat)", {"working_model": "pim"}, "'glm'"),
        ("ratio(sat)", {"method": "dml", "strategy": "pairwise"}, "and not on pairs"),
        ("diff(sat)", {"link": "log"}, "'identity'"),
        ("sat", {"working_model": "glm"}, "'pim'"),
    ],
)
def test_options_that_do_not_apply(left, options, message, trial):
    with pytest.raises(gf.GCEError, match=message):
        model(trial, left, "age").fit(**options)


def test_every_covariance_and_working_model_agree_roughly(trial):
    built = model(trial, "ratio(sat)", "age")
    res = built.fit()
    for options in (
        {"cov_type": "bootstrap", "n_bootstrap": 150},
        {"cov_type": "sandwich_df"},
        {"working_model": "gaussian", "cov_type": "sandwich_df"},
        {"method": "dml"},
    ):
        other = built.fit(**options)
        assert_allclose(other.bse, res.bse, rtol=0.2)
        assert_allclose(other.params, res.params, atol=0.4 * res.bse.min())


def test_permutation_influence_and_saving(trial):
    res, file = model(trial, "ratio(sat)", "age").fit(cov_type="sandwich"), io.StringIO()
    difference = res.delta_method(lambda treated, control: treated - control)
    statistic = res.permutation_test(19)["statistic"]
    assert_allclose(statistic, difference["estimate"] / difference["std_err"], rtol=1e-6)
    assert_allclose(24 * res.influence()[res.params.index].var(), res.bse**2)
    res.save(file)
    for back in (gf.load(io.StringIO(file.getvalue())), pickle.loads(pickle.dumps(res))):
        assert str(back.summary()) == str(res.summary())
    assert "a regression in each arm, identity link" in words(res.summary())


@pytest.mark.filterwarnings("ignore:Cluster .* holds")  # of the few imputed values
def test_pooling_is_on_the_log_scale(trial):
    fits = [
        model(trial.assign(sat=trial["sat"].mask(trial.index < 9, k)), "ratio(sat)").fit()
        for k in (1, 3, 5)
    ]
    assert_allclose(gf.pool(fits).params, np.mean([each.params for each in fits], axis=0))


def risks(n_clusters=30, seed=0):
    rng, pcp = np.random.default_rng(seed), np.repeat(np.arange(n_clusters), 20)
    x = rng.uniform(size=len(pcp))
    y = rng.uniform(size=len(pcp)) < (0.1 + 0.6 * x**2) * (1 + 0.4 * (pcp % 2))
    return pd.DataFrame({"pcp": pcp, "arm": pcp % 2, "x": x, "y": y})


def test_simulation_recovers_the_ratio_under_a_wrong_model():
    truth, formula = {"ip_1": 0.42, "ip_0": 0.3}, f"ratio(y) ~ x {DESIGN}"
    table = gf.simulate(
        risks, formula, n_runs=25, methods="mr", cov_types="sandwich_df", truth=truth
    )
    row = table.loc[("mr", "sandwich_df", "ip", "ratio")]
    assert_allclose(row["truth"], 1.4)
    assert abs(row["bias"]) < 3 * row["bias_mc_error"] and row["coverage"] > 0.85
    power = gf.power(risks(60), f"ratio(y) ~ 1 {DESIGN}", [8, 100], n_runs=10)
    assert power.groupby("n_clusters")["power"].mean().diff().iloc[-1] > 0.3

"""Mistaken arguments, and that the remedy in each message works."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import gceformula as gf
from gceformula._results.render.summary import Block
from tests.benchmarks import designs
from tests.helpers import DESIGN, imputed_fits, model, random_trial, without_losses

STUDY = f"y ~ 1 {designs.DESIGN}"


def comparator(trial):
    return gf.global_win_probability(f"pain ~ 1 {DESIGN}", trial)


TAKES_ALPHA = {
    "effects": lambda d, a: model(d).fit().effects(a, "linear"),
    "conf_int": lambda d, a: model(d).fit().conf_int(a),
    "summary": lambda d, a: model(d).fit().summary(a),
    "delta_method": lambda d, a: model(d).fit().delta_method(np.subtract, a),
    "sensitivity": lambda d, a: model(d).fit().sensitivity({"pain": [0, 1]}, alpha=a),
    "pooled": lambda d, a: gf.pool(imputed_fits(d)).summary(a),
    "working": lambda d, a: model(d, right="age").fit().working_models["win"].summary(a),
    "compare": lambda d, a: gf.compare([model(d).fit(), model(d, right="age").fit()], a),
    "plot_forest": lambda d, a: gf.plot_forest([model(d).fit()] * 2, alpha=a),
    "comparator.effects": lambda d, a: comparator(d).effects(a),
    "comparator.conf_int": lambda d, a: comparator(d).conf_int(a),
    "comparator.summary": lambda d, a: comparator(d).summary(a),
    "power": lambda d, a: gf.power(designs.plain, STUDY, 10, 2, alpha=a),
    "simulate": lambda d, a: gf.simulate(
        designs.plain, STUDY, ["np", "sjz"], 2, n_clusters=10, alpha=a
    ),
}


@pytest.mark.parametrize("name", TAKES_ALPHA)
def test_a_confidence_level_given_as_alpha_warns_once(name, trial):
    with pytest.warns(gf.GCEWarning, match=r"5% intervals.*use alpha=0\.05\.") as caught:
        found = TAKES_ALPHA[name](trial, 0.95)
    assert [each.filename for each in caught if each.category is gf.GCEWarning] == [__file__]
    assert not getattr(found, "attrs", {}).get("warnings")
    TAKES_ALPHA[name](trial, 0.05)
    with pytest.raises(gf.GCEError, match="between 0 and 1"):
        TAKES_ALPHA[name](trial, 95)


@pytest.mark.parametrize(
    "given", ["", " ", [], [""], None, ",", "=", "nope = 0", np.empty((0, 4)), [np.nan, 0, 0, 0]]
)
def test_a_constraint_that_cannot_be_read(given, trial):
    res = model(trial).fit()
    for test in (res.t_test, res.wald_test, res.f_test):
        with pytest.raises(gf.GCEError, match="cannot be read") as caught:
            test(given)
        offered = re.search("such as '(.*?)'", str(caught.value))[1]
        assert_allclose(test(offered).pvalue, res.pvalues.iloc[0])


def test_labelled_weights_in_a_constraint_go_by_label(trial):
    res = model(trial).fit()
    for weights in (
        pd.Series([1, 0, 0, 0], res.params.index[::-1]),
        pd.Series({"ip_log_win_odds": 1}),
    ):
        for given in (weights, weights.to_frame().T, (weights, 0)):
            assert_allclose(res.t_test(given).pvalue, res.pvalues["ip_log_win_odds"])


def test_summary_col_of_working_models(trial):
    working = model(trial, right="age + sex").fit().working_models
    table = summary_col(list(working.values()), stars=False).tables[0]
    assert list(table.columns) == ["win", "loss"]
    assert table.loc["age", "loss"] == f"{working['loss'].params['age']:.4f}"


def test_all_html_text_is_guarded_from_mathjax():
    html = gf.Summary("$title$", [Block(["$a$"], [["$b$"]])], ["from $5 to $9"]).as_html()
    holders = re.findall(r"<([^<>]*)>[^<>]*\$", html)
    assert len(holders) == 4 and all("tex2jax_ignore mathjax_ignore" in tag for tag in holders)


def test_where_working_models_are(trial):
    fits = [
        model(trial.assign(age=trial["age"].shift(k, fill_value=50)), right="age") for k in (0, 1)
    ]
    with pytest.raises(KeyError, match="Only method='mr'"):
        fits[0].fit("np").working_models["win"]
    fits = [each.fit("mr") for each in fits]
    with pytest.raises(gf.GCEError, match="each imputation's own fit"):
        gf.pool(fits).working_models["win"]
    with pytest.raises(gf.GCEError, match="have 'win', 'loss'"):
        fits[0].working_models["outcome"]
    assert list(fits[0].working_models["win"].params.index) == ["treat", "age"]


def test_what_loaded_results_lack_a_fit_has(trial):
    res = model(trial.head(60), design="| treat(arm)").fit()
    res.save(file := io.StringIO())
    loaded = gf.load(io.StringIO(file.getvalue()))
    with pytest.raises(gf.GCEError, match="Fit the model again"):
        loaded.influence()
    with pytest.raises(gf.GCEError, match=r"on the results of fit\(\)"):
        loaded.permutation_test(9)
    assert (len(res.influence()), len(res.permutation_test(9))) == (60, 2)


def test_a_difference_has_effects_and_its_own_plot(trial):
    wins, means = model(trial).fit(), model(trial, "diff(pain)").fit()
    with pytest.raises(gf.GCEError, match=r"Use effects\(\)"):
        means.breakdown()
    by_arm = trial.groupby("arm")["pain"].mean()
    assert_allclose(means.effects().loc[("ip", "ate"), "estimate"], by_arm[1] - by_arm[0])
    with pytest.raises(gf.GCEError, match="each kind of contrast separately"):
        gf.plot_forest([wins, means])
    assert gf.plot_forest([wins]).get_xlabel() != gf.plot_forest([means]).get_xlabel()


def test_with_no_losses_the_win_odds_remain(trial):
    with pytest.warns(gf.GCEWarning, match="no losses"):
        res = model(without_losses(trial, trial["died"]), "y").fit()
    with pytest.raises(gf.GCEError, match="Use measure='win_odds'"):
        gf.plot_influence(res)
    assert "win odds" in gf.plot_influence(res, measure="win_odds").get_ylabel()

    def one_sided(n, seed):
        data = designs.plain(n, seed)
        return without_losses(data, data["y"] > 0)

    with pytest.raises(gf.GCEError, match="measure='win_odds'"):
        gf.power(one_sided, STUDY, 20, 3)
    assert (gf.power(one_sided, STUDY, 20, 3, measure="win_odds")["power"] == 1).all()
    with pytest.raises(gf.GCEError, match="Every pair is a tie") as caught:
        gf.power(lambda n, seed: one_sided(n, seed).assign(y=2), STUDY, 20, 3)
    assert "win_odds" not in str(caught.value)


def test_with_no_variance_the_permutation_test_applies(trial):
    data = trial[trial["pcp"].isin([2, 3, 5, 1, 4, 7])]
    with pytest.warns(gf.GCEWarning, match=r"permutation_test\(\) still applies|no losses"):
        res = model(data.assign(y=2 * data["arm"]), "y").fit()
    assert_allclose(res.permutation_test()["pvalue"], 2 / 20)


def test_the_reference_fit_that_compare_asks_for(trial):
    adjusted = model(trial, right="base")
    res = adjusted.fit(cov_type="sandwich")
    with pytest.warns(gf.GCEWarning, match=r"fit\('np', cov_type='sandwich'\)"):
        gf.compare([adjusted.fit("np"), res])
    reference = adjusted.fit("np", cov_type="sandwich")
    found = gf.compare([reference, res]).loc[("cp", "win_ratio", "mr"), "variance_ratio"]
    assert_allclose(found, (res.bse / reference.bse).iloc[0] ** 2)


def test_what_to_do_with_a_pilot(trial):
    formula = f"pain ~ base {DESIGN}"
    with pytest.raises(gf.GCEError, match=r"power\(\) takes a pilot"):
        gf.simulate(trial, formula)
    with pytest.raises(gf.GCEError, match="Use method='mr', or a generator"):
        gf.power(trial, formula, 24, 2, method="dml")
    assert not gf.power(trial, formula, 24, 2, method="mr")["n_failed"].any()
    table = gf.power(designs.plain, f"y ~ x {designs.DESIGN}", 24, 2, method="dml", n_folds=3)
    assert not table["n_failed"].any()


def test_unadjusted_shares_stay_in_range():
    data = random_trial(0, [5] * 12)
    unbalanced = data.assign(x=data["x"] - 4 * data["arm"], y=data["y"] + 2 * data["arm"])
    adjusted = model(unbalanced, "y", "x")
    with pytest.warns(gf.GCEWarning, match="fewer covariates, or method='np'"):
        adjusted.fit(link="identity")
    for res in (adjusted.fit("np"), model(unbalanced, "y").fit()):
        assert np.isfinite(res.effects()).all().all()

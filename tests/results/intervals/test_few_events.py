"""The default fit, when an arm has few events or no variation at all."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from gceformula._errors import held_warnings
from tests.helpers import DESIGN, words
from tests.results.intervals.example import harms, limits, scored, two_by_two, unheeded
from tests.results.joint.example import reloaded


def test_none_of_17_against_200_of_5000():
    res, warned = unheeded(two_by_two((0, 200), (17, 5000)), design="| treat(arm)")
    assert "treated arm" in warned and "Score intervals and p-values are given instead" in warned
    assert_allclose(limits(res), [-0.0458, 0.1444], atol=1e-4)
    assert res.pvalues["ip_ate"] == pytest.approx(0.40, abs=0.005)


@pytest.mark.parametrize("left", ["diff(harm)", "ratio(harm)", "lower(harm)", "diff(1 - harm)"])
@pytest.mark.parametrize("cov_type", ["jackknife", "sandwich", "welch", "bootstrap"])
def test_an_arm_without_variation_gets_the_score_interval(left, cov_type):
    model = gf.gce(f"{left} ~ 1 {DESIGN}", harms(0, 9))
    options = {"n_bootstrap": 50} if cov_type == "bootstrap" else {}
    with pytest.warns(gf.GCEWarning, match="Pass interval='score'"):
        res = model.fit(cov_type=cov_type, **options)
    asked = model.fit(cov_type=cov_type, interval="score", **options)
    assert res.effects().equals(asked.effects()) and res.pvalues.notna().all()


def test_nothing_else_can_use_the_variance_that_leaves_an_arm_out():
    res = unheeded(harms(0, 9))[0]
    assert res.bse.isna().all() and res.cov_lambdas().isna().all(axis=None)
    assert res.delta_method(lambda one, other: one)["pvalue"].isna().all()
    both = gf.joint({"harm": res, "y": unheeded(harms(0, 9), "diff(y)")[0]})
    for test in (lambda: res.t_test("ip_ate = 0"), lambda: both.test_any("ip")):
        with pytest.warns(gf.GCEWarning, match="cannot be made"):
            assert np.isnan(test().pvalue).all()


OTHERS = {
    "count": ("diff(harm * 2)", DESIGN),
    "rate": ("diff(I(harm / w))", DESIGN + "+ weights(w)"),
    "time": ("Surv(w, harm)", DESIGN),
    "hierarchy": ("win(Surv(w, harm), lower(harm))", DESIGN),
}


@pytest.mark.parametrize(("left", "design"), OTHERS.values(), ids=OTHERS)
def test_other_outcomes_get_no_interval_and_the_reason(left, design):
    res, warned = unheeded(harms(0, 9), left, design=design)
    assert "No interval or p-value is given. Use permutation_test()" in warned
    assert res.effects()[["ci_lower", "pvalue"]].isna().all(axis=None)
    assert res.effects()["estimate"].notna().all()
    assert "No interval or p-value" in words(reloaded(res).summary())
    assert res.permutation_test(99)["pvalue"].between(0.01, 1).all()
    assert (
        "Fewer than five people in the treated arm" in unheeded(harms(4, 9), left, "1", design)[1]
    )


def test_a_rate_with_no_events_at_all_is_not_taken_for_a_risk():
    res = unheeded(harms(0, 0), *OTHERS["rate"][:1], design=OTHERS["rate"][1])[0]
    assert res.conf_int().isna().all(axis=None)


def test_an_adjusted_fit_points_to_the_unadjusted_one():
    res, warned = unheeded(harms(0, 9), right="x")
    assert res.pvalues.isna().all() and "fit('np', interval='score')" in warned
    assert res.model.fit("np", interval="score").pvalues.notna().all()


@pytest.mark.parametrize(
    ("events", "arm"), [((4, 9), "the treated"), ((9, 1), "the control"), ((2, 3), "each")]
)
@pytest.mark.parametrize("left", ["ratio(harm)", "higher(1 - harm)"])
def test_few_events_keep_their_numbers_and_warn(events, arm, left):
    res, warned = unheeded(harms(*events), left)
    assert f"Fewer than five people in {arm} arm" in warned and "fit(interval='score')" in warned
    assert_allclose(res.tvalues, res.params / res.bse)
    assert "Fewer than five" in words(reloaded(res).summary())
    assert_allclose(scored(harms(*events), left).params, res.params)


def test_five_events_or_another_outcome_are_enough():
    assert unheeded(harms(5, 5))[1] == ""
    assert unheeded(harms(0, 9), "win(lower(harm), y)")[1] == ""


def test_only_those_who_were_seen_count():
    data = harms(3, 9)
    data["harm"] = data["harm"].mask((data["harm"] == 1) & (data["arm"] == 1))
    assert "Score intervals" in unheeded(data, missing="weight")[1]


@pytest.mark.parametrize("noun", ["stratum", "period"])
@pytest.mark.parametrize("right", ["1", "x"])
def test_the_tables_by_stratum_and_period(noun, right):
    data = harms(40, 40).assign(part=lambda d: d.index % 3 + 1)
    data.loc[(data["part"] == 2) & (data["arm"] == 1), "harm"] = 0
    term = "+ strata(part)" if noun == "stratum" else "+ period(part)"
    res = unheeded(data, right=right, design=DESIGN + term)[0]
    with pytest.warns(gf.GCEWarning, match=f"In {noun} 2: There are no events"):
        table = getattr(res, f"effects_by_{noun}")().xs("ip", level="estimand")
    assert f"In {noun} 2: There are no events" in words(res.summary())
    expected = limits(scored(data[data["part"] == 2])) if right == "1" else [np.nan] * 2
    assert_allclose(table.loc[2, ["ci_lower", "ci_upper"]], [expected])
    assert table.loc[[1, 3], "std_err"].notna().all()


def test_a_regression_warns_of_a_level_with_few_events():
    with pytest.warns(gf.GCEWarning, match="At one level of arm, fewer than five"):
        gf.pim("harm ~ arm + x | cluster(pcp)", harms(0, 12)).fit()
    assert gf.pim("harm ~ arm + x | cluster(pcp)", harms(9, 12)).fit().pvalues.notna().all()


def test_one_imputation_without_events_gives_the_pooled_score_interval():
    with held_warnings():
        default = gf.pool([unheeded(harms(n, 9).assign(y=0))[0] for n in (0, 2, 3)])
        asked = gf.pool([scored(harms(n, 9)) for n in (0, 2, 3)])
    assert_allclose(default.conf_int(), asked.conf_int())
    assert "of an imputation" in words(default.summary())

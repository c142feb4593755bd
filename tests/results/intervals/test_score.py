"""fit(interval="score"): its limits and p-values, wherever they are shown."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep

import gceformula as gf
from gceformula._errors import held_warnings
from gceformula.datasets import Binary, TrialGenerator
from tests.helpers import DESIGN, words
from tests.plain.score import score_limits
from tests.results.intervals.example import harms, limits, scored, two_by_two, unheeded
from tests.results.joint.example import reloaded

LEFTS = {"difference": "diff(harm)", "ratio": "ratio(harm)", "odds_ratio": "harm"}


@pytest.mark.parametrize("events", [(0, 200), (3, 200), (4, 0), (0, 0)])
def test_without_clusters_the_difference_is_newcombes(events):
    model = gf.gce("diff(harm) ~ 1 | treat(arm)", two_by_two(events, (17, 5000)))
    res = model.fit(cov_type="sandwich", interval="score")
    # The sandwich is n / (n - 1) times the binomial variance, and so is the design effect.
    shrunk = np.array([events[0], 17, events[1], 5000]) * (5016 / 5017 if any(events) else 1)
    assert_allclose(limits(res), confint_proportions_2indep(*shrunk, method="newcomb"), rtol=1e-9)


@pytest.mark.parametrize("estimand", ["cp", "ip"])
@pytest.mark.parametrize("events", [(3, 12), (0, 9), (7, 0), (40, 25)])
@pytest.mark.parametrize("terms", ["", "+ weights(w)"])
def test_against_the_definitions(estimand, events, terms):
    data = harms(*events)
    b = data["w"] if terms else 1 + 0 * data["w"]
    b = (b / b.groupby(data["pcp"]).transform("sum") if estimand == "cp" else b).to_numpy()
    y, is_treated = data["harm"].to_numpy(), data["arm"].to_numpy() == 1

    def gap(kept):
        one, other = kept & is_treated, kept & ~is_treated
        return np.average(y[one], weights=b[one]) - np.average(y[other], weights=b[other])

    variance = 23 * np.var([gap(data["pcp"].to_numpy() != k) for k in range(24)])
    expected = score_limits(y, b, is_treated, variance, stats.t.ppf(0.975, 22))
    for measure, left in LEFTS.items():
        res = scored(data, left, DESIGN + terms)
        assert_allclose(limits(res, None, estimand), expected[measure], rtol=1e-6, atol=1e-12)
    assert_allclose(limits(res, "net_benefit", estimand), expected["difference"], rtol=1e-6)


def test_strata_weigh_people_as_the_estimate_does():
    data = harms(4, 14)
    res = scored(data, design=DESIGN + "+ strata(sex, weights='equal')")
    b = 1 / data.groupby(["sex", "arm"])["arm"].transform("size").to_numpy()
    variance, z = res.bse["ip_ate"] ** 2, stats.t.ppf(0.975, 22)
    expected = score_limits(data["harm"].to_numpy(), b, data["arm"].to_numpy() == 1, variance, z)
    assert_allclose(limits(res), expected["difference"], rtol=1e-6)


@given(
    st.tuples(st.integers(4, 40), st.integers(4, 40)),
    st.tuples(*[st.sampled_from([0, 0.05, 0.3, 0.8, 1])] * 2),
    st.sampled_from(list(LEFTS.values())),
)
def test_the_p_value_is_the_level_at_which_the_interval_reaches_no_effect(people, risks, left):
    data = two_by_two(np.multiply(people, risks).astype(int), people)
    with held_warnings():
        res = scored(data, left, "| treat(arm)")
        swapped = scored(data, left, "| treat(arm, ref=1)")
        (lower, upper), estimate = res.conf_int().iloc[0], res.params.iloc[0]
        assert lower < upper and not estimate < lower and not estimate > upper
        assert_allclose(swapped.conf_int().iloc[0], [-upper, -lower], atol=1e-9)
        if 1e-8 < (p := res.pvalues.iloc[0]) < 0.999:
            assert res.conf_int(p).iloc[0].abs().min() < 1e-6
    assert (p < 0.05) == (lower > 0 or upper < 0)


@pytest.mark.parametrize("events", [(0, 9), (3, 12)])
def test_the_coding_of_the_outcome_does_not_matter(events):
    data = harms(*events).assign(safe=lambda d: 1 - d["harm"])
    res = scored(data, "lower(harm)")
    assert_allclose(scored(data, "win(safe)").effects(), res.effects())
    assert_allclose(scored(data, "harm").conf_int(), -res.conf_int().to_numpy()[:, ::-1])


def test_complete_separation_has_a_finite_limit():
    res = scored(two_by_two((6, 0), (6, 6)), "harm", "| treat(arm)")
    assert 1 < limits(res)[0] < 10 and limits(res)[1] == np.inf
    assert 0.002 < res.pvalues.iloc[0] < 0.05  # Fisher's is 0.002
    # In clusters, the outcome may be the cluster's own, so more people add nothing.
    clustered = two_by_two((60, 0), (60, 60)).assign(pcp=np.arange(120) // 10)
    assert_allclose(scored(clustered, "harm").effects(), res.effects())


@pytest.mark.parametrize("left", LEFTS.values())
@pytest.mark.parametrize("control", [0, 9])
def test_everyone_in_a_weighted_arm_has_the_event(left, control):
    data = harms(0, control).assign(harm=lambda d: d["harm"] | d["arm"])
    res = scored(data, left, DESIGN + "+ strata(sex) + weights(w)")
    assert (res.conf_int()[0] > 0).all() and res.pvalues.between(1e-30, 0.01).all()


def test_tests_and_the_number_needed_to_treat_agree_with_the_limits():
    res = scored(harms(1, 14), "lower(harm)")
    lower, upper = limits(res, "net_benefit")
    assert res.test("net_benefit", lower).loc["ip", "pvalue"] == pytest.approx(0.05)
    one_sided = res.test("net_benefit", lower, "larger", alpha=0.025).loc["ip"]
    assert_allclose(one_sided[["pvalue", "ci_lower", "ci_upper"]], [0.025, lower, 1])
    assert_allclose(res.nnt().loc["ip", ["ci_lower", "ci_upper"]].tolist(), [1 / upper, 1 / lower])
    assert res.effects(scale="linear").equals(res.effects())


def test_tables_plots_and_files_show_the_limits():
    res = scored(harms(0, 9), "ratio(harm)")
    upper = limits(res)[1]
    assert 0.2 < upper < 1.5
    assert gf.table(res, "ip").loc[0, "Ratio of means (95% CI)"] == f"0.00 (0.00 to {upper:.2f})"
    assert f"0.000 to {upper:.3f}" in repr(res)
    assert "Intervals: score (Wilson's limits" in words(res.summary())
    ax = gf.plot_forest(res, estimand="ip")
    assert ax.get_xlim()[0] < upper < ax.get_xlim()[1]
    assert ax.collections[0].get_segments()[0][1, 0] == pytest.approx(upper)
    plt.close("all")
    for copy in (reloaded(res), pickle.loads(pickle.dumps(res))):
        assert_allclose(copy.effects(), res.effects())


def test_a_forest_has_room_for_the_one_finite_limit():
    res = scored(harms(0, 1), "ratio(harm)")
    assert 5 < limits(res)[1] < gf.plot_forest(res, estimand="ip").get_xlim()[1]
    plt.close("all")


def test_a_wald_test_says_that_it_is_not_the_score_test():
    by_sex = gf.gce(f"diff(harm) ~ 1 {DESIGN}", harms(6, 12)).fit_by("sex", interval="score")
    for test in (lambda: by_sex.test_equal("ip"), lambda: by_sex["F"].t_test("ip_ate = 0")):
        with pytest.warns(gf.GCEWarning, match="not the score intervals"):
            test()
    assert "not the score intervals" in words(by_sex.summary())
    assert 0 < scored(harms(40, 50)).t_test("ip_ate = 0").pvalue < 1


def test_a_table_of_harms_with_simultaneous_intervals():
    data = harms(0, 9).assign(rash=harms(3, 12, 1)["harm"], fall=harms(20, 4, 2)["harm"])
    model = gf.gce(f"win(lower(harm), lower(rash), lower(fall)) ~ 1 {DESIGN}", data)
    res = model.fit_components(interval="score")

    def rows(**options):
        return res.effects(**options).xs(("ip", "net_benefit"), level=[1, 2])

    assert_allclose(rows().iloc[0, 2:4], limits(scored(data, "lower(harm)"), "net_benefit"))
    assert_allclose(res.pvalues.filter(like="ip_log_win_odds"), rows()["pvalue"])
    together, bonferroni = rows(adjust="max_t"), rows(alpha=0.05 / 3)
    assert (bonferroni["ci_lower"] < together["ci_lower"]).all()
    assert (together["ci_lower"] < rows()["ci_lower"]).all()
    assert together["pvalue"].between(rows()["pvalue"], 3 * rows()["pvalue"]).all()
    assert rows(adjust="holm")["pvalue"].min() == pytest.approx(3 * rows()["pvalue"].min())


def test_subgroups_and_strata_have_their_own():
    data = harms(2, 14)
    model = gf.gce(f"diff(harm) ~ 1 {DESIGN}", data)
    by_sex = model.fit_by("sex", interval="score")
    table = scored(data, design=DESIGN + "+ strata(sex)").effects_by_stratum()
    for sex in "FM":
        alone = scored(data[data["sex"] == sex]).effects()
        assert_allclose(by_sex[sex].effects(), alone)
        assert_allclose(table.loc[sex, alone.columns].loc["ip"], alone.loc["ip"])


def test_imputations_widen_the_interval():
    data = harms(0, 9)
    unknown = data.index[data["arm"] == 1][::30]
    imputed = [
        data.assign(harm=data["harm"].mask(data.index.isin(unknown[:k]), 1)) for k in (0, 3, 6)
    ]
    fits = [scored(each) for each in imputed]
    pooled = gf.pool(fits)
    assert pooled.params["ip_ate"] == pytest.approx(fits[1].params["ip_ate"])
    assert np.ptp(limits(pooled)) > 1.2 * np.ptp(limits(fits[1]))
    assert_allclose(reloaded(pooled).effects(), pooled.effects())
    with pytest.raises(gf.GCEError, match="differ in their interval"):
        gf.pool([fits[2], unheeded(imputed[1])[0]])


@pytest.mark.parametrize("left", ["diff(harm)", "ratio(harm)", "lower(harm)"])
def test_shifts_and_the_tipping_point(left):
    data = harms(0, 40)
    data["harm"] = data["harm"].mask(data.index % 4 == 0)
    res = scored(data, left, missing="weight")
    tipping = res.tipping_point().loc["ip", "shift"]
    table = res.sensitivity(shifts={"treated": [0, tipping]}).query("estimand == 'ip'")
    first = table.groupby("shift_treated", sort=False).head(1)
    assert_allclose(first[["ci_lower", "ci_upper"]].iloc[0], limits(res))
    assert first["pvalue"].iloc[1] == pytest.approx(0.05)
    gf.plot_sensitivity(table).figure.canvas.draw()
    plt.close("all")


def test_pooled_fits_with_no_events_at_all_have_a_tipping_point():
    data = harms(0, 0).assign(harm=lambda d: d["harm"].mask(d.index % 4 == 0))
    with held_warnings():
        pooled = gf.pool([scored(data, "ratio(harm)", missing="weight") for _ in range(2)])
    assert pooled.pvalues.eq(1).all() and pooled.tipping_point()["shift"].between(0.01, 1).all()


def test_studies_use_it_too():
    generator = TrialGenerator({"harm": Binary(control=0.15, treated=0.002)}, cluster_size=20)
    formula = "ratio(harm) ~ 1 | cluster(cluster) + treat(arm)"
    table = gf.power(generator, formula, 16, n_runs=10, interval="score")
    assert (table["n_failed"] == 0).all() and (table["power"] > 0.7).all()


@pytest.mark.parametrize("left", ["y", "diff(g)", "win(harm, y)", "higher(harm, ties=0.5)"])
def test_other_outcomes_are_refused(left):
    with pytest.raises(gf.GCEError, match=r"needs one outcome that is 0 or 1.*falls > 0"):
        scored(harms(), left)
    assert np.isfinite(limits(scored(harms(), "diff(g > 1)"))).all()


def test_an_adjusted_fit_and_an_unknown_interval_are_refused():
    model = gf.gce(f"diff(harm) ~ x {DESIGN}", harms())
    with pytest.raises(gf.GCEError, match=r"Use fit\('np', interval='score'\)"):
        model.fit(interval="score")
    assert model.fit("np", interval="score").effects().equals(scored(harms()).effects())
    with pytest.raises(gf.GCEError, match="interval='exact' is not known"):
        model.fit(interval="exact")

"""``cov_type="welch"``, and the default's warning in a lopsided trial."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import Ridge

import gceformula as gf
from gceformula._results.statistics.rubin import barnard_rubin_df
from tests.helpers import DESIGN, model, random_trial, without_losses, words
from tests.plain import welch as plain
from tests.plain.design import Trial

WIN = "higher(y, 0.5)"
LOPSIDED = "One arm has only 4 clusters, against 12 in the other.*cov_type='welch'"


def generate(n_clusters=16, seed=0):
    """A quarter of the clusters are treated."""
    data = random_trial(seed, ([4, 7, 9, 5, 6] * n_clusters)[:n_clusters])
    pcp = data["pcp"]
    return data.assign(
        arm=(pcp % 4 == 1).astype(int),
        half=pcp // 8,
        four=pcp // 4,
        old=data.index % 2,
        w=1.0 + data.index % 3,
    )


def welch(data, left=WIN, right="1", terms="", **options):
    return model(data, left, right, DESIGN + terms).fit(cov_type="welch", **options)


def plain_trial(data, **columns):
    y = data["y"].to_numpy()
    wins = np.array([[float(round(a - b, 9) > 0.5) for b in y] for a in y])
    arrays = {name: data[column].to_numpy() for name, column in columns.items()}
    return Trial(wins, data["arm"].to_numpy(), data["pcp"].to_numpy(), **arrays)


@pytest.mark.parametrize("right", ["1", "x"])
@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("", {}),
        ("+ blocks(half)", {"block": "half"}),
        ("+ blocks(four)", {"block": "four"}),
        ("+ strata(old)", {"stratum": "old"}),
        ("+ strata(half)", {"stratum": "half"}),
        ("+ weights(w)", {"sampling": "w"}),
    ],
)
def test_against_plain_loops(terms, columns, right):
    data = generate()
    trial = plain_trial(data, **columns, **({"x": ["x"]} if right == "x" else {}))
    res, parts = welch(data, WIN, right, terms), plain.parts(trial)
    rtol = 1e-7 if right == "1" else 0.02
    assert_allclose(res.lambdas, trial.lambdas(), rtol=1e-6)
    gradients, cov = plain.gradients(trial.lambdas()), sum(cov for cov, _ in parts)
    assert_allclose(res.bse, np.sqrt(np.diag(gradients @ cov @ gradients.T)), rtol=rtol)
    assert_allclose(res.df_resid, [plain.df(parts, row) for row in gradients], rtol=2 * rtol)
    assert list(res.df_resid.index) == list(res.params.index)


@given(st.integers(2, 9), st.integers(2, 30), st.integers(0, 99))
def test_a_difference_of_cluster_means_is_welchs_t_test(n_treated, n_control, seed):
    data = random_trial(seed, [2 + k % 3 for k in range(n_treated + n_control)])
    data["arm"] = (data["pcp"] < n_treated).astype(int)
    means = data.groupby("pcp")["y"].mean()
    expected = stats.ttest_ind(means[:n_treated], means[n_treated:], equal_var=False)
    res = welch(data, "diff(y)")
    assert_allclose(res.tvalues["cp_ate"], expected.statistic)
    assert_allclose(res.pvalues["cp_ate"], expected.pvalue)
    assert res.df_resid.between(min(n_treated, n_control) - 1, n_treated + n_control - 2).all()


def test_each_contrast_has_its_own_degrees_of_freedom():
    data = generate()
    res, parts = welch(data), plain.parts(plain_trial(data))
    gradients, df = plain.gradients(res.lambdas.to_numpy()), res.df_resid
    half = stats.t.isf(0.025, df) * res.bse
    assert df.nunique() == 4
    assert_allclose(res.conf_int()[1], res.params + half)
    effects, upper = res.effects(), np.exp(res.params + half)
    assert_allclose(effects.loc[("ip", "win_odds"), "ci_upper"], upper["ip_log_win_odds"])
    assert_allclose(res.test("win_odds")["ci_upper"], upper.iloc[[1, 3]])
    odds = upper.iloc[[1, 3]]
    assert_allclose(res.nnt()["ci_lower"], (odds + 1) / (odds - 1))
    assert f"{upper['ip_log_win_ratio']:.2f}" in gf.table(res).to_string()

    share = res.delta_method(lambda wins, losses: wins + 2 * losses).loc["ip"]
    critical = stats.t.isf(0.025, plain.df(parts, np.array([0, 0, 1, 2])))
    assert_allclose(share["ci_upper"] - share["estimate"], critical * share["std_err"])

    sizes = res.test_cluster_size()
    assert_allclose(sizes.df_denom, plain.df(parts, gradients[1] - gradients[3]))
    assert_allclose(res.t_test("cp_log_win_odds = ip_log_win_odds").pvalue, sizes.pvalue)
    for text in (
        "cp_log_win_ratio, ip_log_win_ratio",
        "cp_log_win_ratio = ip_log_win_ratio, 9 * ip_log_win_ratio, cp_log_win_ratio",
    ):
        assert_allclose(res.f_test(text).df_denom, plain.joint_df(parts, gradients[[0, 2]]) - 1)
    shown = f"jackknife within each arm (Welch); t with {df.min():.1f} to {df.max():.1f} df"
    assert shown in words(res.summary())


def test_two_contrasts_are_referred_to_hotellings_distribution():
    res, both = welch(generate()), ["cp_log_win_ratio", "ip_log_win_ratio"]
    parts = plain.parts(plain_trial(generate()))
    nu = plain.joint_df(parts, plain.gradients(res.lambdas.to_numpy())[[0, 2]])
    t2 = res.params[both] @ np.linalg.solve(res.cov_params().loc[both, both], res.params[both])
    test = res.f_test(", ".join(both))
    assert_allclose(test.pvalue, stats.f.sf(t2 * (nu - 1) / (2 * nu), 2, nu - 1))
    with pytest.warns(gf.GCEWarning, match="same estimates"):
        pooled = gf.pool([res, welch(generate())]).f_test(", ".join(both))
    assert_allclose(pooled.statistic, test.statistic)
    assert pooled.df_denom < test.df_denom


def test_a_test_across_fits_is_scaled_as_a_fits_own():
    data = generate()
    fits = {"y": welch(data), "g": welch(data, "g")}
    both = gf.joint(fits)
    own = fits["y"].f_test("cp_log_win_ratio, ip_log_win_ratio")
    within = both.f_test(np.eye(8)[[0, 2]])
    assert_allclose([within.statistic, within.df_denom], [own.statistic, own.df_denom])
    nu = min(fit.df_resid["ip_log_win_ratio"] for fit in fits.values())
    t2 = both.wald_test(np.eye(8)[[2, 6]], use_f=False).statistic
    assert_allclose(both.test_any("ip").pvalue, stats.f.sf(t2 * (nu - 1) / (2 * nu), 2, nu - 1))


def test_more_contrasts_than_degrees_of_freedom_still_give_a_p_value():
    data = generate(24).assign(arm=lambda d: (d["pcp"] < 2).astype(int))
    fits = {name: welch(data, f"diff({name})") for name in ("y", "g", "x")}
    nu = min(fit.df_resid.iloc[1] for fit in fits.values())
    test = gf.joint(fits).test_any("ip")
    assert nu < 2
    assert_allclose(test.df_denom, nu / 3)
    assert 0.05 < test.pvalue <= 1


def test_in_pairs_it_is_the_default():
    data = random_trial(1, [4, 7, 9, 5] * 3).assign(pair=lambda d: d["pcp"] // 2)
    paired = model(data, WIN, design=DESIGN + "+ blocks(pair)")
    res = paired.fit(cov_type="welch")
    assert_allclose(res.effects(), paired.fit().effects())
    assert (res.df_resid == 5).all() and "t with 5 df" in words(res.summary())


@pytest.mark.parametrize(
    "options",
    [
        {"working_model": "gaussian"},
        {"method": "dml", "learner": Ridge(), "n_folds": 4},
        {"method": "dml", "learner": Ridge(), "n_folds": 4, "n_repeats": 3},
        {"subsamples": 2},
    ],
)
@pytest.mark.parametrize("left", ["y", "ratio(exp(y / 3))"])
def test_every_method_stays_near_the_defaults_errors(left, options):
    each = model(generate(40), left, "x")
    res, default = (each.fit(cov_type=name, **options) for name in ("welch", "jackknife"))
    assert_array_equal(res.params, default.params)
    assert (res.bse / default.bse).between(0.85, 1).all()
    assert res.df_resid.between(4, 30).all()


def test_a_parameter_without_a_variance_spoils_no_other():
    data = without_losses(generate(), generate()["x"] > 0)
    with pytest.warns(gf.GCEWarning, match="no losses"):
        res = welch(data, "y")
    odds = res.df_resid[["cp_log_win_odds", "ip_log_win_odds"]]
    assert odds.between(3, 14, "neither").all() and (res.df_resid.drop(odds.index) == 14).all()
    assert f"t with {odds.min():.1f} to {odds.max():.1f} df" in words(res.summary())
    with pytest.warns(gf.GCEWarning):
        tied = welch(data.assign(y=2.0), "y")
    assert tied.effects()["ci_lower"].isna().all() and "t with 14 df" in words(tied.summary())


def test_joint_results_take_the_fewest_of_the_fits_own():
    data = generate()
    fits = {"y": welch(data), "g": welch(data, "g")}
    both = gf.joint(fits)
    assert_allclose(both.df_resid, pd.concat([fit.df_resid for fit in fits.values()]))
    fewest = min(fit.df_resid["ip_log_win_ratio"] for fit in fits.values())
    assert_allclose(both.test_any("ip").df_denom, fewest - 1)
    within = both.t_test(np.array([0, 1, 0, -1, 0, 0, 0, 0]))
    assert_allclose(within.pvalue, fits["y"].test_cluster_size().pvalue)
    assert (both.effects(adjust="max_t")["ci_upper"] > both.effects()["ci_upper"]).all()
    df = fits["g"].df_resid
    assert f"{df.min():.1f} to {df.max():.1f}" in words(both.summary())


def test_pooling_starts_from_each_parameters_fewest():
    data = generate()
    imputed = [data.assign(y=data["y"] + k * data["z"] / 5) for k in range(3)]
    fits = [welch(each) for each in imputed]
    pooled, fewest = gf.pool(fits), np.min([fit.df_resid for fit in fits], axis=0)
    between = 4 / 3 * np.var([fit.params for fit in fits], axis=0, ddof=1)
    increase = between / np.mean([fit.bse**2 for fit in fits], axis=0)
    expected = [barnard_rubin_df(r, 3, df) for r, df in zip(increase, fewest, strict=True)]
    assert_allclose(pooled.df_resid, expected)
    joint = gf.pool([gf.joint({"y": welch(each), "g": welch(each, "g")}) for each in imputed])
    assert_allclose(joint.df_resid.iloc[:4], expected)


def test_saved_results_keep_their_degrees_of_freedom(tmp_path):
    data = generate()
    fits = [welch(data.assign(y=data["y"] + k * data["z"])) for k in range(2)]
    subgroups = model(data, WIN).fit_by("old", cov_type="welch")
    for res in (fits[0], gf.pool(fits), subgroups):
        res.save(tmp_path / "fit.json")
        loaded = gf.load(tmp_path / "fit.json")
        assert_array_equal(loaded.df_resid, res.df_resid)
        assert str(loaded.summary()) == str(res.summary())


def test_studies_and_refits_use_it():
    formula, trials = f"{WIN} ~ 1 {DESIGN}", []

    def remembered(n_clusters, seed):
        trials.append(generate(n_clusters, seed))
        return trials[-1]

    power = gf.power(remembered, formula, 16, 12, cov_type="welch", alpha=0.3, n_jobs=1)
    rejected = [welch(each).pvalues["ip_log_win_ratio"] < 0.3 for each in trials[-12:]]
    assert_allclose(power["power"].iloc[-1], np.mean(rejected))
    table = gf.simulate(
        generate, formula, "np", 12, n_clusters=16, cov_types=["welch", "jackknife"]
    )
    errors = table.loc["np", "average_se"]
    assert (errors["welch"] < errors["jackknife"]).all()
    res = welch(generate())
    assert_allclose(res.sensitivity({"y": [0.5]})["ci_lower"], res.effects()["ci_lower"])


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("+ strata(old)", {"stratum": "old"}),
        ("+ strata(half)", {"stratum": "half"}),
        ("+ strata(old) + blocks(half)", {"stratum": "old", "block": "half"}),
    ],
)
def test_each_stratum_has_its_own_degrees_of_freedom(terms, columns, tmp_path):
    trial, res = plain_trial(generate(), **columns), welch(generate(), terms=terms)
    table = res.effects_by_stratum()
    for label, (_, lambdas) in trial.by_stratum().items():
        parts = plain.parts(trial, lambda c, label=label: trial.by_stratum(c)[label][1])
        gradient = plain.gradients(lambdas)[2]
        error = np.sqrt(sum(gradient @ cov @ gradient for cov, _ in parts))
        half = stats.t.isf(0.025, plain.df(parts, gradient)) * error
        upper = table.loc[(label, "ip", "win_ratio"), "ci_upper"]
        assert_allclose(upper, lambdas[2] / lambdas[3] * np.exp(half))
    res.save(tmp_path / "fit.json")
    assert_array_equal(gf.load(tmp_path / "fit.json").effects_by_stratum(), table)


def test_a_stratum_with_one_treated_cluster_has_no_interval():
    data = generate().assign(rare=lambda d: (d["old"] == 1) & (d["pcp"] < 4))
    limits = welch(data, terms="+ strata(rare)").effects_by_stratum()["ci_lower"]
    assert limits.isna().groupby(level="stratum").mean().tolist() == [0, 1]


@pytest.mark.parametrize("terms", ["", "+ blocks(half)"])
def test_periods_in_which_no_cluster_changes_arm(terms):
    """The ip effect is then that of strata, whose jackknife deletes whole clusters too."""
    data, periods = generate(), "+ period(old, baseline=c())"
    res = welch(data, terms=terms + periods)
    strata = welch(data, terms=terms + "+ strata(old, weights='size')")
    assert_allclose(res.effects().loc["ip"], strata.effects().loc["ip"])
    tables = res.effects_by_period(), strata.effects_by_stratum()
    assert_allclose(*(table.xs("ip", level="estimand") for table in tables))
    with pytest.warns(gf.GCEWarning, match=LOPSIDED):
        model(data, WIN, design=DESIGN + terms + periods).fit()


def test_it_is_refused_and_not_advised_where_clusters_change_arm():
    data = generate(20).assign(t=lambda d: d["old"] + 1)
    data["arm"] = (data["pcp"] < 2 * data["t"]).astype(int)
    wedge = model(data, WIN, design=DESIGN + "+ period(t)")
    with pytest.raises(gf.GCEError, match=r"clusters change arm.*Use the default"):
        wedge.fit(cov_type="welch")
    assert wedge.fit().df_resid == 18


def test_response_weights_and_shifts_for_the_lost():
    data = generate().assign(y=lambda d: d["y"].mask(d.index % 5 == 0))
    res = model(data, WIN, missing="weight", response="1").fit(cov_type="welch")
    seen = data["y"].notna().to_numpy()
    trial = plain_trial(data)
    trial.response = np.ones(len(data), dtype=bool), seen, np.zeros((len(data), 0))
    treated = data["arm"].to_numpy() == 1

    def shifted(c):
        lost = np.average(~seen[treated], weights=c[trial.code][treated])
        return trial.lambdas(c) - 0.2 * lost * np.array([1, -1, 1, -1])

    table = res.sensitivity(shifts={"treated": [0, -0.2], "control": [0]})
    rows = table.query("estimand == 'ip' and measure == 'win_ratio'").set_index("shift_treated")
    for shift, estimate in ((0, trial.lambdas), (-0.2, shifted)):
        parts, lambdas = plain.parts(trial, estimate), estimate(np.ones(trial.m))
        gradient = plain.gradients(lambdas)[2]
        error = np.sqrt(sum(gradient @ cov @ gradient for cov, _ in parts))
        half = stats.t.isf(0.025, plain.df(parts, gradient)) * error
        assert_allclose(np.log(rows["ci_upper"] / rows["estimate"])[shift], half, rtol=0.02)


def test_pim_refuses_it_with_the_reason():
    with pytest.raises(gf.GCEError, match=r"need not compare arms. Use one of 'jackknife'"):
        gf.pim("y ~ x | cluster(pcp)", generate()).fit(cov_type="welch")


def test_the_default_warns_once_and_its_summary_keeps_the_advice():
    with pytest.warns(gf.GCEWarning, match=LOPSIDED) as caught:
        res = model(generate(), WIN).fit()
        res.sensitivity({"y": [0, 1]})
    assert len(caught) == 1 and res.df_resid == 14
    assert "cov_type='welch'" in words(res.summary())
    assert "only 4 clusters" not in words(welch(generate()).summary())


@pytest.mark.parametrize(
    ("treated", "control", "warns"),
    [(9, 27, True), (27, 9, True), (9, 26, False), (10, 60, False), (3, 3, False)],
)
def test_where_the_warning_begins(treated, control, warns):
    data = random_trial(0, [3] * (treated + control))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model(data.assign(arm=(data["pcp"] < treated).astype(int)), WIN).fit()
    assert len(caught) == warns


def test_no_warning_where_the_remedy_would_change_nothing_nor_in_studies():
    model(generate(), WIN, design=DESIGN + "+ blocks(four)").fit()
    with pytest.warns(gf.GCEWarning, match=LOPSIDED):
        model(generate(), WIN, design=DESIGN + "+ blocks(half)").fit()
    formula = f"{WIN} ~ 1 {DESIGN}"
    assert not gf.power(generate, formula, 16, 3).attrs["warnings"]
    assert not gf.simulate(generate, formula, "np", 3, n_clusters=16).attrs["warnings"]

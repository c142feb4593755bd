"""Values from a separate brute-force implementation, from R, and from the paper."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from tests.helpers import DESIGN, WIN, model, reference

PEERS = reference("r_peers")


def close(found, expected, rtol=1e-6):
    assert list(found.index) == list(expected)
    assert_allclose(found, list(expected.values()), rtol=rtol)


def check_case(case, data):
    built = gf.gce(case["formula"], data, subset=case.get("rows"))
    for cov_type in ("sandwich", "jackknife"):
        res = built.fit(cov_type=cov_type)
        assert (res.nobs, res.n_clusters) == (case["nobs"], case["n_clusters"])
        close(res.lambdas, case["lambdas"])
        close(res.params, case["params"])
        if cov_type == "jackknife" and "pim_win" in case:
            close(res.bse, case[cov_type]["bse"], rtol=0.02)
        else:
            close(res.bse, case[cov_type]["bse"])
            close(res.pvalues, case[cov_type]["pvalues"])
    for side in ("win", "loss") if "pim_win" in case else ():
        close(res.working_models[side].params, case[f"pim_{side}"])


@pytest.mark.parametrize("case", reference("small_trial"), ids=lambda case: case["formula"])
def test_small_trial(case, trial):
    check_case(case, trial)


@pytest.mark.parametrize("case", reference("ppact"), ids=lambda case: case["formula"])
def test_ppact(case, shared):
    check_case(case, pd.read_csv(shared("ppact.csv")))


def test_the_papers_ten_win_ratios_from_the_sas_file(shared):
    data = gf.datasets.read_ppact(shared("ppact_public_bpi_062623.sas7bdat"))
    cases = [case for case in reference("ppact") if "published" in case]
    assert len(cases) == 5
    for case in cases:
        effects = gf.gce(case["formula"], data, subset="in_paper == 1").fit().effects()
        for estimand in ("cp", "ip"):
            found = effects.loc[(estimand, "win_ratio"), "estimate"]
            assert round(found, 3) == case["published"][f"{estimand}_win_ratio"]


@pytest.mark.parametrize("case", PEERS["BuyseTest_3.3.3"], ids=lambda case: case["formula"])
def test_buysetest(case, trial):
    res = gf.gce(case["formula"], trial, missing=case.get("missing", "raise")).fit("np", "sandwich")
    assert_allclose(res.lambdas[["ip_1", "ip_0"]], [case["ip_1"], case["ip_0"]], rtol=1e-6)
    error = res.effects().loc[("ip", "win_ratio"), "std_err"]
    assert_allclose(error * np.sqrt(23 / 24), case["cluster_se_win_ratio"], rtol=1e-6)
    if "wins_by_level" in case:
        counts = res.breakdown("ip") * trial["arm"].value_counts().prod()
        assert_allclose(counts["win"], case["wins_by_level"])
        assert_allclose(counts["loss"], case["losses_by_level"])


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("case", PEERS["pim_2.0.4"], ids=lambda case: case["link"])
def test_r_pim(case, engine, trial):
    res = gf.gce(case["formula"], trial, engine=engine).fit("mr", "sandwich", link=case["link"])
    close(res.working_models["win"].params, case["coef"])


def test_nlme(trial):
    case = PEERS["nlme_win_fractions"]
    res = gf.global_win_probability(case["formula"], trial)
    assert_allclose([res.estimate, res.std_err], [case["estimate"], case["std_err"]], rtol=1e-6)
    assert res.df_resid == case["df"]


def test_one_person_a_cluster_is_mann_whitney(trial):
    res = gf.gce("higher(sat, ties=0.5) ~ 1 | treat(arm)", trial).fit()
    treated, control = (trial.loc[trial["arm"] == a, "sat"] for a in (1, 0))
    expected = stats.mannwhitneyu(treated, control).statistic / (len(treated) * len(control))
    assert_allclose(res.lambdas[["cp_1", "ip_1"]], expected)
    assert "each row is its own cluster" in str(res.summary())


def test_diff_is_a_difference_of_means(trial):
    by_cluster = trial.groupby(["arm", "pcp"])["pain"].mean().groupby("arm").mean()
    by_person = trial.groupby("arm")["pain"].mean()
    expected = [means[1] - means[0] for means in (by_cluster, by_person)]
    assert_allclose(model(trial, "diff(pain)").fit().params, expected)


@pytest.mark.parametrize("side", ["win", "loss"])
@pytest.mark.parametrize("link", ["logit", "probit", "identity"])
def test_the_pim_is_a_glm_on_pim_design(side, link, trial):
    built = gf.gce(f"{WIN} ~ age + sex + base {DESIGN}", trial)
    family = {
        "logit": sm.families.Binomial(),
        "probit": sm.families.Binomial(sm.families.links.Probit()),
        "identity": sm.families.Gaussian(),
    }[link]
    expected = sm.GLM(*built.pim_design(side), family=family).fit(tol=1e-13).params
    close(built.fit("mr", "sandwich", link=link).working_models[side].params, dict(expected))


def test_buysetest_with_a_threshold_on_a_censored_time(trial):
    """From BuyseTest 3.3.3: tte(time, died, 2) + cont(rmdq, 3, operator = "<0") + cont(sat)."""
    left = "win(higher(Surv(time, died), 2, True), lower(rmdq, 3, True), sat)"
    res = model(trial, left).fit(cov_type="sandwich")
    assert_allclose(res.lambdas[["ip_1", "ip_0"]], [0.536439542315, 0.424698484692], rtol=1e-6)
    error = res.effects().loc[("ip", "win_ratio"), "std_err"]
    assert_allclose(error * np.sqrt(23 / 24), 0.224458669064, rtol=1e-6)

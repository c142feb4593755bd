import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from gceformula._results.statistics.rubin import joint_df
from tests.helpers import assert_same, imputed_fits, model, reference, words


def test_it_agrees_with_mice(trial):
    pooled = gf.pool(imputed_fits(trial))
    for name, mice in reference("mice")["params"].items():
        found = pooled.params, pooled.bse**2, pooled.df_resid, pooled.fraction_missing
        assert_allclose([each[name] for each in found], list(mice.values()), rtol=1e-9)
        p = 2 * stats.t.sf(mice["qbar"] / np.sqrt(mice["t"]), mice["df"])
        tests = pooled.t_test(name).pvalue, pooled.f_test(name).pvalue, pooled.pvalues[name]
        assert_allclose(tests, p)
    assert_allclose(
        pooled.effects().loc[("cp", "win_ratio"), "estimate"], np.exp(pooled.params.iloc[0])
    )
    assert "Rubin's rules over 5 imputations" in words(pooled.summary())


def test_a_contrast_is_pooled_as_a_quantity_of_its_own(trial):
    fits, text = imputed_fits(trial, cov_type="sandwich"), "cp_log_win_odds = ip_log_win_odds"
    tests = [fit.t_test(text) for fit in fits]
    within = np.mean([test.sd**2 for test in tests])
    between = 1.2 * np.var([test.effect for test in tests], ddof=1)
    found = gf.pool(fits).t_test(text)
    assert_allclose(
        [found.sd.item() ** 2, found.df_denom], [within + between, 4 * (1 + within / between) ** 2]
    )


def test_a_joint_test_is_d1(trial):
    fits, names = imputed_fits(trial), ["cp_log_win_ratio", "ip_log_win_ratio"]
    estimates = np.array([fit.params[names] for fit in fits])
    inverse = np.linalg.inv(np.mean([fit.cov_params().loc[names, names] for fit in fits], axis=0))
    increase, mean = 1.2 * np.trace(np.cov(estimates.T) @ inverse) / 2, estimates.mean(axis=0)
    assert_allclose(
        gf.pool(fits).f_test(names).fvalue, mean @ inverse @ mean / (2 * (1 + increase))
    )


@pytest.mark.parametrize("case", reference("mitml")["cases"])
@pytest.mark.filterwarnings("ignore:This test of 4 contrasts")
def test_a_joint_test_agrees_with_mitml(case, trial):
    fits = imputed_fits(trial, cov_type=case["cov_type"])[: case["n_imputations"]]
    test = gf.pool(fits).f_test(case["names"])
    expected = [case[name] for name in ("F", "df_num", "df_denom", "pvalue")]
    assert_allclose([test.fvalue, test.df_num, test.df_denom, test.pvalue], expected, rtol=1e-6)


@given(st.floats(0, 50), st.integers(2, 6), st.integers(2, 100), st.floats(1, 1e4))
def test_joint_degrees_of_freedom_always_exist(r, k, n_imputations, complete_df):
    assert 0 < joint_df(r, k, n_imputations, complete_df) < complete_df


def test_identical_fits_pool_to_themselves(trial):
    res = model(trial).fit()
    with pytest.warns(gf.GCEWarning, match="same estimates"):
        pooled = gf.pool([res] * 3)
    assert_same(pooled, res)
    assert_allclose(pooled.f_test(np.eye(4)[::2]).df_denom, 22 * 23 / 25)


def test_only_one_analysis_can_be_pooled(trial):
    res = model(trial).fit()
    swapped = model(trial, design="| cluster(pcp) + treat(arm, ref=1)").fit()
    for other, cause in ((model(trial, "pain").fit(), "contrast"), (swapped, "arms")):
        with pytest.raises(gf.GCEError, match=cause):
            gf.pool([res, other])
    adjusted = model(trial, right="base")
    for other in (
        adjusted.fit(link="identity"),
        model(trial, right="base", cluster_terms=True).fit(),
    ):
        with pytest.raises(gf.GCEError, match="The fits differ"):
            gf.pool([adjusted.fit(), other])
    with pytest.raises(gf.GCEError, match="two or more"):
        gf.pool([res])

"""Tests of many contrasts on few clusters keep their level, or say that they cannot be made."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gceformula as gf
from gceformula._errors import held_warnings
from tests.helpers import DESIGN, random_trial, words
from tests.results.joint.example import reloaded


def subgroups(n_groups, n_clusters=12, seed=0, **options):
    data = random_trial(seed, [5 * n_groups] * n_clusters)
    data["group"] = data.index % n_groups
    return gf.gce(f"diff(y) ~ 1 {DESIGN}", data).fit_by("group", **options)


def all_null(res):
    return np.eye(len(res.params))[1::2]


def test_it_is_hotellings_two_sample_test_of_the_clusters_means():
    data = random_trial(0, [20] * 12).assign(group=lambda d: d.index % 4)
    res = gf.gce(f"diff(y) ~ 1 {DESIGN}", data).fit_by("group", cov_type="sandwich", use_t=True)
    means = data.pivot_table("y", "pcp", "group").to_numpy()
    control, treated = means[::2], means[1::2]
    gap, pooled = treated.mean(0) - control.mean(0), (np.cov(treated.T) + np.cov(control.T)) / 2
    # The sandwich divides the scatter by m - 1, and Hotelling by m - 2.
    t2 = 3 * gap @ np.linalg.solve(pooled, gap) * 11 / 10
    test = res.test_any("ip")
    assert (test.df_num, test.df_denom) == (4, pytest.approx(7))
    assert test.pvalue == pytest.approx(stats.f.sf(t2 * 7 / 40, 4, 7))


def test_every_report_has_the_same_corrected_p_value():
    res = subgroups(8)
    test = res.test_equal("ip")
    assert (test.df_num, test.df_denom) == (7, pytest.approx(4))
    p = f"{float(test.pvalue):.3f}"
    assert f"F(7, 4) {p}" in words(res.summary())
    assert gf.table(res, "ip", interaction=True).loc[0, "p for interaction"] == p
    assert reloaded(res).test_equal("ip").pvalue == pytest.approx(test.pvalue)


@pytest.mark.parametrize("n_groups", [5, 9])
def test_more_contrasts_than_degrees_of_freedom_have_no_test(n_groups):
    with held_warnings():
        res = subgroups(n_groups, n_clusters=6)
    with pytest.warns(gf.GCEWarning, match="only 4 degrees of freedom.*merging subgroups"):
        assert np.isnan(res.test_any("ip").pvalue)
    assert "Any effect (ip): The test cannot be made" in words(res.summary())
    with held_warnings():
        merged = subgroups(4, n_clusters=6)
    assert 0 < merged.test_any("ip").pvalue < 1


@pytest.mark.parametrize("method", ["wald_test", "f_test"])
def test_statsmodels_tests_are_unscaled_and_give_the_corrected_p_value(method):
    res = subgroups(8)
    with pytest.warns(gf.GCEWarning, match="rejects too often") as caught:
        test = getattr(res, method)(all_null(res))
    assert (test.df_num, test.df_denom) == (8, 10)
    quoted = float(re.search(r"which is (.+)\.$", str(caught[0].message))[1])
    assert quoted == pytest.approx(res.test_any("ip").pvalue, rel=5e-3)
    assert quoted > test.pvalue


def test_few_contrasts_on_many_clusters_do_not_warn():
    res = subgroups(3, n_clusters=40)
    assert res.wald_test(all_null(res)).df_denom == 38


def test_the_sandwich_keeps_chi_squared_and_warns():
    res = subgroups(8, cov_type="sandwich")
    with pytest.warns(gf.GCEWarning, match="rejects too often"):
        assert res.test_equal("ip").distribution == "chi2"
    with pytest.warns(gf.GCEWarning, match="rejects too often"):
        gf.table(res, "ip", interaction=True)
    assert "rejects too often" in words(res.summary())


def test_subgroups_of_whole_clusters_need_no_correction():
    data = random_trial(1, [8] * 36).assign(region=lambda d: d["pcp"] // 6)
    with held_warnings():
        res = gf.gce(f"diff(y) ~ 1 {DESIGN}", data).fit_by("region")
    f = (res.tvalues.filter(like="ip") ** 2).mean()
    assert res.test_any("ip").pvalue == pytest.approx(stats.f.sf(f, 6, 4))
    assert res.test_equal("ip").pvalue == res.f_test(np.diff(all_null(res), axis=0)).pvalue


def test_pooled_fits_are_corrected_too():
    data = random_trial(2, [24] * 12).assign(group=lambda d: d.index % 6)
    rng = np.random.default_rng(0)
    imputed = [
        data.assign(y=data["y"].mask(data.index % 11 == 0, pd.Series(rng.normal(size=len(data)))))
        for _ in range(4)
    ]
    res = gf.pool([gf.gce(f"diff(y) ~ 1 {DESIGN}", each).fit_by("group") for each in imputed])
    with pytest.warns(gf.GCEWarning, match="rejects too often"):
        unscaled = res.f_test(all_null(res))
    assert res.test_any("ip").statistic == pytest.approx(unscaled.statistic * 5 / 10)

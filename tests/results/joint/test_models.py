"""Several levels and ``fit_by``: each comparison is its own separate fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from gceformula._errors import held_warnings
from tests.helpers import assert_same, words
from tests.results.joint.example import LEVELS, three_arms
from tests.sample.example import EVENTS, events_trial

DATA = three_arms()
TWO = DATA[DATA["arm"] != "high"]
DESIGN = "cluster(site) + treat(arm, ref='usual')"


@pytest.mark.parametrize("more", ["", "+ blocks(block)", "+ strata(sex)"])
def test_each_level_equals_its_separate_fit(more):
    res = gf.gce(f"win(z, y) ~ scale(x) | cluster(site) + {LEVELS} {more}", DATA).fit()
    assert list(res) == ["low", "high"]
    for level, own in res.items():
        alone = DATA[DATA["arm"].isin([level, "usual"])]
        assert_same(own, gf.gce(f"win(z, y) ~ scale(x) | {DESIGN} {more}", alone).fit())
    assert_same(res["high"], gf.gce(res["high"].model.formula, DATA).fit())


def test_levels_from_arguments_and_what_is_left_out():
    data = DATA.assign(arm=DATA["arm"].map({"usual": 0, "low": 1, "high": 2}))
    data.loc[data["site"] == 0, "arm"] = 9
    model = gf.GCE("y", data, "arm", "site", ref=0, level=np.array([2, 1]))
    res = model.fit()
    assert list(res) == [2, 1]
    assert model.data.param_names == list(res.params.index)
    assert model.data.row_labels.equals(data.index[data["arm"] != 9])
    assert f"Left out: arm = 9 ({(data['arm'] == 9).sum()} rows) Missing" in words(res.summary())
    assert_same(res[1], gf.GCE("y", data, "arm", "site", ref=0, level=1).fit())


def test_what_needs_one_comparison_says_so():
    formula = f"y ~ x | cluster(site) + {LEVELS}"
    model = gf.gce(formula, DATA)
    assert model.exog_names == ["x"]
    assert_allclose(model.comparisons["low"].exog[:, 0], TWO["x"])
    for refused in (
        lambda: model.exog,
        model.pim_design,
        model.describe,
        lambda: gf.global_win_probability(formula.replace("~ x", "~ 1"), DATA),
        lambda: gf.power(DATA, formula, 20, n_runs=2),
        lambda: gf.power(lambda n, seed: DATA, formula, 20, n_runs=2, n_jobs=1),
        lambda: gf.simulate(lambda seed: DATA, formula, n_runs=2, n_jobs=1),
    ):
        with pytest.raises(gf.GCEError, match="Give level= one label"):
            refused()


@pytest.mark.parametrize(
    ("more", "settings", "options"),
    [
        ("+ blocks(region) + weights(w)", {}, {"cov_type": "sandwich"}),
        ("+ strata(region)", {"horizon": 12}, {"method": "np"}),
        ("", {"subset": "age > 50"}, {"method": "np", "cov_type": "bootstrap", "n_bootstrap": 20}),
    ],
)
def test_each_subgroup_equals_its_separate_fit(more, settings, options):
    data, design = events_trial(), f"| cluster(site) + treat(arm) {more}"
    res = gf.gce(f"{EVENTS} ~ age + sex {design}", data, **settings).fit_by("sex", **options)
    for sex, own in data.groupby("sex"):
        assert_same(res[sex], gf.gce(f"{EVENTS} ~ age {design}", own, **settings).fit(**options))


@pytest.mark.parametrize(
    "right", ["region", "I(region == 'north')", "scale(north)", "C(region, Treatment('south'))"]
)
def test_what_is_constant_in_a_subgroup_drops_out_quietly(right):
    data = TWO.assign(north=1.0 * (TWO["region"] == "north"))
    res = gf.gce(f"y ~ {right} | {DESIGN} + blocks(region)", data).fit_by("region")
    assert_same(res["south"], gf.gce(f"y ~ 1 | {DESIGN}", data, "region == 'south'").fit(), 1e-6)


def test_expressions():
    model, middle = gf.gce(f"y ~ 1 | {DESIGN}", TWO), 0.2
    res = model.fit_by("cut(x, c(-Inf, middle, Inf))")
    assert [own.nobs for own in res.values()] == np.bincount(TWO["x"] > middle).tolist()
    assert_allclose(model.fit_by("x > middle").cov_params(), res.cov_params())
    assert list(model.fit_by("sex:region")) == ["F:north", "F:south", "M:north", "M:south"]


def test_small_subgroups_and_missing_labels_are_reported():
    data = TWO.reset_index(drop=True)
    data.loc[:2, "sex"] = ["X", None, " "]
    with pytest.warns(gf.GCEWarning) as caught:
        res = gf.gce(f"y ~ 1 | {DESIGN}", data).fit_by("sex")
    assert [str(each.message)[:16] for each in caught] == ["Left out 2 rows ", "The subgroup 'X'"]
    assert (list(res), list(res.not_fitted)) == (["F", "M"], ["X"])
    assert "left out 2 rows" in words(res.summary())
    assert "'X' was not fitted" in words(res.summary())
    with pytest.raises(KeyError, match="not fitted"):
        res["X"]


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("y", "is an outcome"),
        ("y > x", "is an outcome"),
        ("arm", "arm cannot define"),
        ("sex:arm", "arm cannot define"),
        ("site", "No subgroup of site can be fitted"),
        ("x", r"cut\(x"),
        ("sxe", "Did you mean 'sex'"),
        ("sex + region", "cross them"),
        ("x > 99", "one value"),
        (TWO["sex"], "as text"),
    ],
)
def test_bad_subgroups(by, message):
    with pytest.raises(gf.GCEError, match=message):
        gf.gce(f"y ~ 1 | {DESIGN}", TWO).fit_by(by)


def test_a_bad_option_is_not_taken_for_a_small_subgroup():
    with pytest.raises(gf.GCEError, match=r"^cov_type='robust'"):
        gf.gce(f"y ~ 1 | {DESIGN}", TWO).fit_by("sex", cov_type="robust")


def test_the_baseline_of_a_change_score_may_define_subgroups():
    assert len(gf.gce(f"I(y - x) ~ x | {DESIGN}", TWO).fit_by("x > 0", "np")) == 2
    with pytest.warns(gf.GCEWarning, match="part of the outcome"):
        gf.gce(f"I(y - x) ~ x | {DESIGN}", TWO).fit_by("y > 0", "np")


def test_sizes_of_whole_clusters_warn_and_the_advice_is_right():
    rows = TWO.groupby("site")["site"].transform("size")
    data = TWO.assign(w=1 + TWO["site"] % 3, N=rows * (1 + TWO["site"] % 3))
    model = gf.gce(f"y ~ 1 | {DESIGN} + size(N)", data)
    assert len(model.fit_by("region")) == 2
    with pytest.warns(gf.GCEWarning, match=r"weights\(w\)"):
        model.fit_by("sex")
    women = data[data["sex"] == "F"]
    women = women.assign(N=women.groupby("site")["w"].transform("sum"))
    advised = gf.gce(f"y ~ 1 | {DESIGN} + weights(w)", data).fit_by("sex")["F"]
    assert_same(advised, gf.gce(model.formula, women).fit())


def test_the_interaction_of_several_levels_is_within_each():
    res = gf.gce(f"y ~ 1 | cluster(site) + {LEVELS}", DATA).fit_by("sex")
    gaps = [f"ip_log_win_ratio[{a}, F] = ip_log_win_ratio[{a}, M]" for a in ("low", "high")]
    t2, d = res.wald_test(", ".join(gaps), use_f=False).statistic, res.df_resid.min()
    expected = stats.f.sf(t2 / 2 * (d - 1) / d, 2, d - 1)
    assert res.test_equal("ip").pvalue == pytest.approx(expected)


def test_star(shared):
    star = pd.read_csv(shared("star.csv"))
    arms = "treat(cltype, ref='reg', level=c('small', 'reg+A'))"
    with held_warnings():
        res = gf.gce(f"math ~ 1 | cluster(tch) + {arms} + blocks(sch)", star).fit()
        for level, own in res.items():
            formula = "math ~ 1 | cluster(tch) + treat(cltype, ref='reg') + blocks(sch)"
            assert_same(own, gf.gce(formula, star, star["cltype"].isin([level, "reg"])).fit())
        model = gf.gce(f"math ~ 1 | cluster(tch) + {arms}", star).comparisons["small"]
    pvalues = res.effects(adjust="max_t").xs(("ip", "win_ratio"), level=[1, 2])["pvalue"]
    assert pvalues["small"] < 0.01 < 0.5 < pvalues["reg+A"]

    by_sex = model.fit_by("sx")
    names = ["ip_log_win_ratio[F]", "ip_log_win_ratio[M]"]
    apart = np.ptp(by_sex.params[names].to_numpy()) / np.hypot(*by_sex.bse[names])
    assert round(2 * stats.norm.sf(apart), 3) == 0.089
    assert round(float(by_sex.test_equal("ip").pvalue), 3) == 0.002

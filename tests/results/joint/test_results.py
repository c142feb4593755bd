"""Joint results: their tests, files, pooling, summary and plot."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from tests.helpers import words
from tests.results.joint.example import LEVELS, fit, reloaded, three_arms

DATA = three_arms([(1, 1, 1)] * 8 + [(0, 2, 0)])
MODEL = gf.gce(f"z ~ 1 | cluster(site) + {LEVELS}", DATA)
RES = MODEL.fit()
GAP = "ip_log_win_ratio[high] - ip_log_win_ratio[low]"


def test_a_contrast_takes_the_fewest_degrees_of_freedom():
    assert RES.df_resid.tolist() == [14] * 4 + [16] * 4
    assert_allclose(RES.pvalues, np.concatenate([own.pvalues for own in RES.values()]))
    assert_allclose(RES.conf_int(), np.vstack([own.conf_int() for own in RES.values()]))
    assert RES.t_test("ip_log_win_ratio[high]").df_denom == 16
    gap = RES.t_test(GAP)
    assert gap.df_denom == 14
    assert RES.test_equal("ip").pvalue == pytest.approx(float(gap.pvalue))


def test_any_effect():
    names = ["cp_log_win_odds[low]", "cp_log_win_odds[high]"]
    b, cov = RES.params[names], RES.cov_params().loc[names, names]
    expected = stats.f.sf(b @ np.linalg.solve(cov, b) / 2 * 13 / 14, 2, 13)
    assert RES.test_any("cp", "net_benefit").pvalue == pytest.approx(expected)
    for arguments in (("both",), ("ip", "ate")):
        with pytest.raises(gf.GCEError, match="not known"):
            RES.test_any(*arguments)


def test_t_and_normal_fits_keep_their_own_references():
    normal = MODEL.comparisons["high"].fit(cov_type="sandwich")
    res = gf.joint({"low": RES["low"], "high": normal})
    expected = np.concatenate([RES["low"].pvalues, normal.pvalues])
    assert_allclose(res.pvalues, expected)
    assert_allclose(res.t_test(np.eye(8)).pvalue, expected)
    assert res.wald_test("ip_log_win_ratio[high]").pvalue == pytest.approx(expected[6])
    assert res.t_test(GAP).df_denom == 14


@pytest.mark.parametrize(
    "labels",
    [
        ("usual care + app", "usual care"),
        ("(0, 65]", "[65,Inf)"),
        ("a", "a] - b"),
        ("x = 1, y > 2", "5 mg/kg * 2"),
        ("é\\d$", "a\nb"),
        (1, 2.5),
        (False, True),
        (("F", 1), ("F", 2)),
    ],
)
def test_any_label_works_in_a_constraint_and_a_file(labels):
    res = reloaded(gf.joint(dict(zip(labels, RES.values(), strict=True))))
    found = res.t_test(f"ip_log_win_ratio[{labels[1]}] = ip_log_win_ratio[{labels[0]}]")
    assert found.pvalue == pytest.approx(RES.t_test(GAP).pvalue)
    assert res[labels[1]].params.equals(RES["high"].params)


def test_saving_and_pickling():
    for copy in (reloaded(RES), pickle.loads(pickle.dumps(RES))):
        assert isinstance(copy, gf.JointResults)
        assert copy.effects(adjust="max_t").equals(RES.effects(adjust="max_t"))
        assert str(copy.summary()) == str(RES.summary())
    with pytest.raises(KeyError, match="'low', 'high'"):
        RES["usual"]


def imputations(column):
    for seed in range(4):
        drawn = DATA[column].sample(frac=1, random_state=seed).to_numpy()
        yield DATA.assign(**{column: DATA[column].mask(DATA.index < 40, drawn)})


def test_pooling_and_joining_commute():
    joints = [gf.gce(MODEL.formula, each).fit() for each in imputations("z")]
    pooled = {level: gf.pool([each[level] for each in joints]) for level in RES}
    between = np.cov([each.params for each in joints], rowvar=False)
    total = np.mean([each.cov_params() for each in joints], axis=0) + 1.25 * between
    for res in (gf.pool(joints), gf.joint(pooled), reloaded(gf.pool(map(reloaded, joints)))):
        assert_allclose(res.cov_params(), total)
        assert_allclose(res.pvalues, np.concatenate([own.pvalues for own in pooled.values()]))
        assert res["low"].n_imputations == 4
        assert res.test_equal("ip").df_denom < 14
        assert "Rubin's rules over 4" in words(res.summary(adjust="max_t"))

    complete = fit(DATA)
    mixed = gf.joint({"z": pooled["low"], "y": complete})
    assert_allclose(mixed.pvalues, np.concatenate([pooled["low"].pvalues, complete.pvalues]))

    with pytest.raises(gf.GCEError, match="numbers of imputations"):
        gf.joint({"a": pooled["low"], "b": gf.pool([each["high"] for each in joints[:3]])})
    with pytest.raises(gf.GCEError, match="already pooled"):
        gf.pool([gf.pool(joints)] * 2)
    with pytest.raises(gf.GCEError, match="differ in their comparisons"):
        gf.pool([joints[0], gf.joint({"low": joints[1]["low"]})])
    with pytest.raises(gf.GCEError, match=r"In 'low'.*contrast"):
        gf.pool([joints[0], gf.gce(MODEL.formula.replace("z", "y"), DATA).fit()])
    with pytest.warns(gf.GCEWarning, match="same estimates"):
        gf.pool([RES, MODEL.fit()])


def test_subgroups_whose_column_was_imputed_can_be_pooled():
    formula = "y ~ 1 | cluster(site) + treat(arm, 'usual', level='low')"
    joints = [gf.gce(formula, each).fit_by("sex") for each in imputations("sex")]
    res = gf.pool(joints)
    assert_allclose(res.params, np.mean([each.params for each in joints], axis=0))
    assert "sizes vary" in words(res.summary())


def test_the_summary():
    text = words(RES.summary(adjust="max_t", measure="win_odds", digits=2))
    row = RES.effects(adjust="max_t").loc["high", "ip", "win_odds"]
    assert "high " + " ".join(f"{value:.2f}" for value in row[:4]) in text
    assert "simultaneous" in text
    assert "Left out" not in text
    assert max(map(len, str(RES.summary()).splitlines())) <= 80
    hostile = gf.joint({"<b>": RES["low"], "=1+1": RES["high"]}).summary()
    assert "<b>" not in hostile.as_html()
    assert "\n'=1+1" in hostile.as_csv()


def test_without_clusters_one_estimand_is_shown():
    res = gf.gce(f"z ~ 1 | {LEVELS}", DATA).fit()
    assert "(cp)" not in str(res.summary())
    assert "(ip)" not in str(res.summary())
    ax = res.plot_forest()
    assert (len(ax.collections), ax.get_legend()) == (2, None)
    plt.close("all")


def test_the_forest_plot():
    res = MODEL.comparisons["high"].fit_by("sex")
    ax = res.plot_forest(adjust="max_t")
    assert ax.get_yticklabels()[0].get_text() == "F"
    texts = [" ".join(text.get_text().split()) for text in ax.texts]
    assert f"{res.test_equal('ip').pvalue:.3f} (ip)" in texts
    assert "Win ratio (simultaneous 95% CI)" in texts
    assert "Overall (no adjustment for multiplicity)" in texts
    limits = res.effects(adjust="max_t").loc[("F", "cp", "win_ratio"), ["ci_lower", "ci_upper"]]
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], limits)
    plt.close("all")
    for refused in (
        lambda: gf.plot_forest(res, adjust="holm"),
        lambda: gf.plot_forest(dict(res), adjust="max_t"),
        lambda: gf.plot_breakdown(res),
        lambda: gf.plot_influence(res),
        lambda: gf.compare(res),
    ):
        with pytest.raises(gf.GCEError):
            refused()


def test_a_manuscript_table_has_each_comparison():
    assert gf.table(RES).equals(gf.table({"low": RES["low"], "high": RES["high"]}))


def test_compare_goes_comparison_by_comparison():
    adjusted = gf.gce(MODEL.formula.replace("~ 1", "~ x"), DATA).fit()
    table = gf.compare([RES, adjusted])
    assert_allclose(table.loc["high"], gf.compare([RES["high"], adjusted["high"]]))

"""res.test() and res.nnt(), for fitted, pooled and loaded results."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from tests.helpers import DATA, imputed_fits, model

TRIAL = pd.read_csv(DATA / "small_trial.csv")
RESULTS = {
    "fitted": model(TRIAL).fit(),
    "normal": model(TRIAL).fit(cov_type="sandwich"),
    "pooled": gf.pool(imputed_fits(TRIAL)),
    "diff": model(TRIAL, "diff(pain)").fit(),
    "ratio": model(TRIAL, "ratio(died)").fit(),
    "loaded": gf.load(min((DATA / "saved").glob("v1_*.json"))),
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_default_is_the_test_of_the_effects(name):
    res, columns = RESULTS[name], ["estimate", "ci_lower", "ci_upper", "pvalue"]
    for measure, expected in res.effects(0.1).groupby("measure"):
        assert_allclose(res.test(measure, alpha=0.1)[columns], expected[columns], rtol=1e-12)
    assert res.test().equals(res.test(res.effects().index[0][1]))


@pytest.mark.parametrize("name", ["fitted", "normal", "pooled"])
def test_non_inferiority_by_hand(name):
    res, param = RESULTS[name], "ip_log_win_ratio"
    df = res.df_resid[param] if name == "pooled" else res.df_resid
    reference = stats.t(df) if res.use_t else stats.norm()
    t = (res.params[param] - np.log(0.8)) / res.bse[param]
    bound = np.exp(res.params[param] - reference.ppf(0.975) * res.bse[param])
    larger = res.test("win_ratio", 0.8, "larger", 0.025).loc["ip"]
    assert_allclose(larger.iloc[1:], [0.8, t, reference.sf(t), bound, np.inf])
    smaller = res.test("win_ratio", 0.8, "smaller").loc["ip"]
    assert_allclose(smaller[["pvalue", "ci_lower"]], [reference.cdf(t), 0])


@given(
    st.sampled_from(sorted(RESULTS)),
    st.integers(0, 3),
    st.sampled_from([("larger", "ci_lower"), ("smaller", "ci_upper")]),
    st.floats(0.001, 0.4),
)
def test_a_null_at_the_bound_is_just_rejected(name, position, side, alpha):
    res, (alternative, bound) = RESULTS[name], side
    measures = res.effects().index.unique("measure")
    measure = measures[position % len(measures)]
    null = res.test(measure, None, alternative, alpha).loc["cp", bound]
    assert_allclose(res.test(measure, null, alternative).loc["cp", "pvalue"], alpha, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("win_ratio", 0), "1 is no effect.*above 0"),
        (("win_ratio", np.log(0.8)), "natural scale"),
        (("net_benefit", 5), "between -1 and 1"),
        (("win_probability", 1), "0.5 is no effect"),
        (("win_ratio", np.nan), "not nan"),
        (("win_ratio", "larger"), "not 'larger'"),
        (("win_ratio", 1, "greater"), "'larger'"),
        (("ate", 0), "'win_ratio'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gf.GCEError, match=message):
        RESULTS["fitted"].test(*arguments)


@pytest.mark.parametrize("name", ["fitted", "pooled"])
def test_the_nnt_inverts_the_net_benefit(name, tmp_path):
    res = RESULTS[name]
    net = res.effects(0.2).xs("net_benefit", level="measure")
    expected = 1 / net[["estimate", "ci_upper", "ci_lower"]]
    assert_allclose(res.nnt(0.2)[["estimate", "ci_lower", "ci_upper"]], expected)
    res.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(gf.load(tmp_path / "fit.json").nnt(), res.nnt())


def test_benefit_harm_and_intervals_that_span_zero(trial):
    good, bad = (model(trial, left).fit() for left in ("lower(pain)", "pain"))
    row = good.nnt(0.3).loc["ip"]
    assert not row["spans_zero"] and 0 < row["ci_lower"] < row["estimate"] < row["ci_upper"]
    assert row["text"] == "{:.1f} to benefit ({:.1f} to {:.1f})".format(*row.iloc[:3])
    assert bad.nnt(0.3).loc["ip", "text"] == row["text"].replace("benefit", "harm")
    wide = good.nnt(1e-9).loc["ip"]
    assert wide["spans_zero"] and wide["ci_upper"] < 0 < wide["ci_lower"]
    assert wide["text"].endswith(f"benefit, through infinity, to {-wide['ci_upper']:.1f} to harm)")


def test_no_effect_needs_infinitely_many():
    data = pd.DataFrame({"y": [1, 2, 3, 4] * 2, "arm": [0] * 4 + [1] * 4})
    row = gf.gce("y ~ 1 | treat(arm)", data).fit().nnt().loc["ip"]
    assert row["estimate"] == np.inf and row["text"].startswith("infinite (")


def test_with_no_variance_there_is_no_test(trial):
    with pytest.warns(gf.GCEWarning):
        res = model(trial.assign(y=2.0 * trial["arm"]), "y").fit()
    assert res.test("net_benefit", 0.1, "larger").iloc[:, 2:].isna().all(axis=None)
    assert res.nnt().loc["cp", "text"] == "1.0 to benefit (no interval)"


def test_the_advice_for_a_binary_outcome_gives_the_usual_nnt(trial):
    with pytest.raises(gf.GCEError, match=r"lower\(y\) if it is bad"):
        RESULTS["ratio"].nnt()
    risk = trial.groupby("arm")["died"].mean()
    found = model(trial, "lower(died)").fit().nnt().loc["ip", "estimate"]
    assert_allclose(found, 1 / (risk[0] - risk[1]))

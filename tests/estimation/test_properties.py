import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.helpers import assert_same, model, random_trial

pytestmark = pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")

seeds = st.integers(0, 10_000)
trials = st.builds(random_trial, seeds, st.lists(st.integers(2, 7), min_size=10, max_size=14))
contrasts = st.sampled_from(
    ["win(g, y)", "win(higher(y, 0.5), g)", "average(y, higher(g, ties=0.5))", "pareto(y, g)"]
)
covariates = st.sampled_from(["1", "x"])
few = settings(max_examples=15)


@few
@given(trials, contrasts, covariates)
def test_swapping_arms_inverts_the_win_ratio(data, left, right):
    one, other = (model(d, left, right).fit() for d in (data, data.assign(arm=1 - data["arm"])))
    assert_allclose(one.params, -other.params, atol=1e-9)
    assert_allclose(one.bse, other.bse, rtol=1e-7)


@few
@given(trials, contrasts, covariates, seeds)
def test_row_order_and_cluster_labels_change_nothing(data, left, right, seed):
    labels = np.random.default_rng(seed).permutation(100).astype(str)
    other = data.sample(frac=1, random_state=seed).assign(pcp=lambda d: labels[d["pcp"]])
    assert_same(model(data, left, right).fit(), model(other, left, right).fit(), rtol=1e-7)


@few
@given(trials, covariates, st.sampled_from(["exp(20 * y)", "I(y^3)", "I(y + 1e9)", "I(y / 1e20)"]))
def test_increasing_transforms_change_nothing(data, right, transform):
    assert_same(
        model(data, "win(g, y)", right).fit(), model(data, f"win(g, {transform})", right).fit()
    )


@few
@given(seeds, st.integers(1, 6), contrasts, covariates)
def test_with_equal_sizes_cp_equals_ip(seed, size, left, right):
    res = model(random_trial(seed, [size] * 24), left, right).fit()
    assert_allclose(res.params.iloc[:2], res.params.iloc[2:], atol=1e-10)
    assert_allclose(res.bse.iloc[:2], res.bse.iloc[2:], rtol=1e-8)


@few
@given(trials, contrasts)
def test_a_constant_prediction_gives_back_the_unadjusted_fit(data, left):
    assert_same(model(data, left).fit("np"), model(data, left).fit("mr"), rtol=1e-7)


@few
@given(trials, contrasts)
def test_intervals_stay_in_range_and_agree_with_the_p_values(data, left):
    effects = model(data, left).fit().effects().dropna()
    null = effects.index.get_level_values("measure").map(
        {"win_ratio": 1, "win_odds": 1, "net_benefit": 0, "win_probability": 0.5}
    )
    excluded = (effects["ci_lower"] > null) | (effects["ci_upper"] < null)
    assert (excluded == (effects["pvalue"] < 0.05)).all()
    assert effects.xs("net_benefit", level=1)[["ci_lower", "ci_upper"]].abs().max().max() <= 1

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import model, random_trial


def statistics(data, right):
    effects = model(data, "win(g, y)", right).fit(cov_type="sandwich").effects()
    net = effects.xs("net_benefit", level="measure")
    return (net["estimate"] / net["std_err"]).to_numpy()


def share_as_extreme(data, right, assignments):
    found = [statistics(data.assign(arm=data["pcp"].isin(each)), right) for each in assignments]
    return np.mean(np.abs(found) >= np.abs(statistics(data, right)) - 1e-9, axis=0)


@pytest.mark.parametrize("right", ["1", "x"])
def test_few_assignments_are_enumerated(right):
    data = random_trial(0, [4, 7, 9, 5, 6, 8, 5])
    found = model(data, "win(g, y)", right).fit().permutation_test()
    assert found["exact"].all() and (found["n_assignments"] == 35).all()
    assert_allclose(found["statistic"], statistics(data, right))
    expected = share_as_extreme(data, right, itertools.combinations(range(7), 3))
    assert_allclose(found["pvalue"], expected)


def test_blocks_keep_their_number_treated():
    data = random_trial(1, [4, 7, 9, 5, 6, 8, 5, 3, 6, 6]).assign(pair=lambda d: d["pcp"] // 2)
    res = model(data, "win(g, y)").fit()
    found = res.permutation_test(blocks="pair")
    expected = share_as_extreme(data, "1", itertools.product(*np.arange(10).reshape(5, 2)))
    assert (found["n_assignments"] == 32).all()
    assert_allclose(found["pvalue"], expected)
    with pytest.raises(gf.DataError, match="No block holds both arms"):
        res.permutation_test(blocks="arm")


@pytest.mark.parametrize("blocks", [None, "half"])
def test_random_draws_approach_the_exact_p_value(blocks):
    data = random_trial(2, [4, 7, 9, 5] * 3).assign(half=lambda d: d["pcp"] < 6)
    res = model(data, "y").fit()
    exact, drawn = (res.permutation_test(n, blocks) for n in (999, 350))
    assert exact["exact"].all() and not drawn["exact"].any()
    assert_allclose(drawn["pvalue"], exact["pvalue"], atol=3 * np.sqrt(0.25 / 350))


def test_a_p_value_is_never_zero_even_with_no_variance(trial):
    with pytest.warns(gf.GCEWarning):
        res = model(trial.assign(y=trial["arm"] * 2), "y").fit()
    assert_allclose(res.permutation_test(49)["pvalue"], 1 / 50)


@pytest.mark.filterwarnings("ignore:.*dropped for missing")
@pytest.mark.parametrize(
    ("name", "formula", "blocks"),
    [
        ("awards.csv", "Bagrut_status ~ 1 | cluster(school_id) + treat(treated)", "pair"),
        ("washb.csv", "laz ~ 1 | cluster(clusterid) + treat(tr)", "block"),
    ],
)
def test_real_blocked_trials_ignore_row_order(name, formula, blocks, shared):
    data = pd.read_csv(shared(name))
    one, other = (gf.gce(formula, d).fit().permutation_test(99, blocks) for d in (data, data[::-1]))
    pd.testing.assert_frame_equal(one, other)
    assert one["pvalue"].between(0.01, 1).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_assignment_is_less_extreme_than_equal_means(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 4, 15) / 10
    y = np.concatenate([values, rng.permutation(values)])
    data = pd.DataFrame({"pcp": np.arange(30) // 3, "arm": np.arange(30) // 15, "y": y})
    assert (model(data, "diff(y)").fit().permutation_test()["pvalue"] == 1).all()

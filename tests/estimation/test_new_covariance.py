"""A covariance is one entry in a table: with that alone, every path gives its fit and summary.

The new one is four times the sandwich, on t with 7 degrees of freedom. So its standard errors must
be twice the sandwich's wherever they turn up.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import Ridge

import gceformula as gf
from gceformula._estimation.covariance import COVARIANCES, Covariance
from tests.helpers import DESIGN, model, random_trial, words

NEW, DF = "doubled", 7
DOUBLED = Covariance(
    compute=lambda *given: 4 * COVARIANCES["sandwich"].compute(*given),
    degrees_of_freedom=lambda subsamples: DF,
    use_t=True,
    label="twice the usual error",
    label_in_blocks="twice the error within blocks",
)
WIN = "win(g, y)"


def generate(n_clusters=24, seed=0):
    data = random_trial(seed, [4, 7, 9, 5] * (n_clusters // 4))
    return data.assign(pair=data["pcp"] // 2, dose=data["pcp"] % 3, old=data["z"] > 0)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(COVARIANCES, NEW, DOUBLED)


def assert_doubled(new, sandwich, label=DOUBLED.label):
    assert_allclose(new.params, sandwich.params)
    assert_allclose(new.cov_params(), 4 * sandwich.cov_params(), atol=1e-12)
    assert_allclose(new.pvalues, 2 * stats.t.sf(np.abs(sandwich.tvalues / 2), DF))
    assert label in words(new.summary())


@pytest.mark.parametrize("terms", ["", "+ blocks(pair)", "+ strata(old)"])
@pytest.mark.parametrize(
    "options", [{"method": "np"}, {"method": "mr"}, {"method": "dml", "learner": Ridge()}]
)
def test_methods_and_designs(options, terms):
    each = model(generate(), WIN, "x", DESIGN + terms)
    new, sandwich = (each.fit(cov_type=name, **options) for name in (NEW, "sandwich"))
    assert_doubled(new, sandwich, DOUBLED.label_in_blocks if "blocks" in terms else DOUBLED.label)
    assert (new.cov_type, new.df_resid, new.use_t) == (NEW, DF, True)
    assert "t with 7 df" in words(new.summary())


@pytest.mark.parametrize("left", ["diff(y)", "ratio(exp(y))"])
@pytest.mark.filterwarnings("ignore:Cluster .* holds")  # exp(y) has a long tail
def test_other_contrasts_and_subsamples(left):
    each = model(generate(), left)
    assert_doubled(*(each.fit(cov_type=name, subsamples=2) for name in (NEW, "sandwich")))


def test_arms_and_subgroups():
    arms = model(generate(), WIN, design="| cluster(pcp) + treat(dose, level=c(1, 2))")
    assert_doubled(*(arms.fit(cov_type=name) for name in (NEW, "sandwich")))
    whole = model(generate(), WIN)
    assert_doubled(*(whole.fit_by("old", cov_type=name) for name in (NEW, "sandwich")))


def test_pooling():
    data = generate()
    fits = [model(data.assign(y=data["y"] + k * data["z"]), "y").fit("np", NEW) for k in range(3)]
    pooled = gf.pool(fits)
    within, between = (
        np.mean([f.bse**2 for f in fits], 0),
        np.var([f.params for f in fits], 0, ddof=1),
    )
    assert_allclose(pooled.bse**2, within + 4 / 3 * between)
    assert (pooled.df_resid < DF).all()
    assert DOUBLED.label in words(pooled.summary())


def test_simulate_and_power():
    formula = f"{WIN} ~ 1 {DESIGN}"
    table = gf.simulate(generate, formula, "np", 20, n_clusters=16, cov_types=[NEW, "sandwich"])
    new, sandwich = (table.loc["np"].loc[name] for name in (NEW, "sandwich"))
    assert_allclose(new["average_se"], 2 * sandwich["average_se"])
    # The sandwich rejects as often at the level that has the same critical value.
    alpha = 2 * stats.norm.sf(2 * stats.t.isf(0.25, DF))
    for source in (generate, generate()):
        power = gf.power(source, formula, 16, 20, cov_type=NEW, alpha=0.5)["power"]
        expected = gf.power(source, formula, 16, 20, cov_type="sandwich", alpha=alpha)["power"]
        assert_array_equal(power, expected)
        assert power.between(0.01, 0.99).all()


def test_tables_and_refits():
    each = model(generate(), WIN)
    new, sandwich = (each.fit(cov_type=name) for name in (NEW, "sandwich"))
    lower = new.effects().loc[("ip", "win_ratio"), "ci_lower"]
    assert f"{lower:.2f}" in gf.table(new).to_string()
    errors = [fit.sensitivity({"y": [0, 1]})["std_err"] for fit in (new, sandwich)]
    assert_allclose(errors[0], 2 * errors[1])


def test_a_saved_fit_opens_even_where_its_covariance_is_unknown(tmp_path, monkeypatch):
    fit = model(generate(), WIN).fit(cov_type=NEW)
    fit.save(tmp_path / "fit.json")
    assert str(gf.load(tmp_path / "fit.json").summary()) == str(fit.summary())
    monkeypatch.delitem(COVARIANCES, NEW)
    loaded = gf.load(tmp_path / "fit.json")
    assert_array_equal(loaded.effects(), fit.effects())
    assert f"Intervals: {NEW}; t with 7 df" in words(loaded.summary())


def test_a_random_covariance_shows_its_seed_and_ignores_the_order_of_rows(monkeypatch):
    drawn = replace(COVARIANCES["bootstrap"], label="{n_bootstrap} new draws")
    monkeypatch.setitem(COVARIANCES, NEW, drawn)
    data = generate()
    expected = model(data, WIN).fit(cov_type="bootstrap", n_bootstrap=30)
    new = model(data.assign(pcp=-data["pcp"])[::-1], WIN).fit(cov_type=NEW, n_bootstrap=30)
    assert_allclose(new.bse, expected.bse)
    assert "30 new draws" in words(new.summary()) and "random_state=0" in words(new.summary())


def test_pim_refuses_it_and_names_its_own():
    with pytest.raises(gf.GCEError, match=r"but not for pim\(\). Use one of 'jackknife', 'sandw"):
        gf.pim("y ~ x | cluster(pcp)", generate()).fit(cov_type=NEW)

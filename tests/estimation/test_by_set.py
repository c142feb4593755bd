"""The jackknife of each period's and each stratum's own effect is that of refitting everything."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import gceformula as gf
from gceformula._errors import held_warnings
from gceformula._estimation.methods import METHODS
from gceformula._model.model import fitter_for, trial_of
from gceformula._results.effects.results import findings_of
from tests.helpers import DESIGN, model, random_trial, words

COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper", "pvalue"]


def generate(n_clusters, size=18):
    """The covariate's mean differs by arm in each part, so the coefficients' error counts."""
    data = random_trial(4, [size, size + 6] * (n_clusters // 2))
    rng, n = np.random.default_rng(1), len(data)
    data["part"] = data.index % 3 + 1
    data["x"] += (data["part"] - 2) * data["arm"] * 0.6
    death, left = (
        rng.exponential(20 * np.exp(data["y"] / 3)),
        rng.exponential(50 / np.exp(data["z"] / 2)),
    )
    return data.assign(
        gappy=data["y"].mask(rng.random(n) < 0.5 / (1 + np.exp(data["x"]))),
        end=np.minimum(death, left),
        died=(death < left) * 1,
        count=rng.poisson(np.exp(data["y"] / 2)),
        region=data["pcp"] // 2 % 3,
        pair=data["pcp"] // 2,
        sex=rng.integers(0, 2, n),
        one=1,
    )


ANALYSES = {
    "wins": ("win(g, y)", "x + z", {}),
    "difference": ("diff(y)", "x", {}),
    "ratio": ("ratio(count)", "x", {}),
    "response": ("gappy", "1", {"missing": "weight", "response": "x"}),
    "adjusted response": ("gappy", "x", {"missing": "weight"}),
    "curve": ("Surv(end, died)", "1", {"horizon": 10}),
    "cox": ("Surv(end, died)", "x", {"horizon": 10, "censoring": "z"}),
}


def built(data, name, terms):
    left, right, options = ANALYSES[name]
    return model(data, left, right, DESIGN + terms, **options)


def errors(by_set):
    return np.sqrt(np.einsum("sii->si", by_set.cov))


@pytest.mark.parametrize("name", ANALYSES)
def test_against_fits_without_each_cluster(name):
    data = generate(12, 36)

    def by_period(rows):
        with held_warnings():
            return findings_of(built(rows, name, "+ period(part)").fit()).record.periods

    without = [by_period(data[data["pcp"] != k]).lambdas for k in range(12)]
    assert_allclose(errors(by_period(data)), np.sqrt(11 * np.var(without, axis=0)), rtol=0.02)


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize(
    ("terms", "word"),
    [
        ("+ strata(region)", "strata"),
        ("+ strata(part) + blocks(pair)", "strata"),
        ("+ period(part) + strata(sex) + blocks(region)", "period"),
    ],
)
def test_the_short_ways_agree_with_refits_in_a_larger_trial(name, terms, word):
    with held_warnings():
        mod = built(generate(72), name, terms)
        record = findings_of(mod.fit()).record
        fitter, trial = fitter_for(mod), trial_of(mod)
        estimate = METHODS[fitter.options.method](trial.sample, fitter.options)
        tables = np.array([estimate.refit_strata(u) for u in range(len(trial.sample.units))])
    assert len(estimate.refits[0]) < len(tables) or trial.sample.attrition
    expected = []
    for k in range(3):
        own = tables[:, trial.sets[word][0] == k]
        lambdas = (own[..., :2] * own[..., 2:]).sum(axis=1) / own[..., 2:].sum(axis=1)
        expected.append(np.sqrt(np.diag(trial.sample.units.jackknife(lambdas.reshape(-1, 4)))))
    assert_allclose(errors(record.periods or record.strata), expected, rtol=0.02)


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("n_clusters", [12, 80])
@pytest.mark.parametrize("cov_type", ["jackknife", "welch"])
def test_a_lone_period_has_the_fits_own_interval(name, n_clusters, cov_type):
    with held_warnings():
        res = built(generate(n_clusters), name, "+ period(one) + strata(sex)").fit(
            cov_type=cov_type
        )
    assert_allclose(res.effects_by_period()[COLUMNS], res.effects(), rtol=1e-3)


def test_other_methods_too():
    mod = built(generate(16), "difference", "+ period(one)")
    for res in (mod.fit(working_model="gaussian"), mod.fit("dml", learner=Ridge(), n_folds=4)):
        assert_allclose(res.effects_by_period()[COLUMNS], res.effects(), rtol=1e-9)


def test_another_covariance_keeps_the_jackknife_there_and_says_so():
    mod = built(generate(16), "wins", "+ strata(part)")
    default, sandwich = mod.fit(), mod.fit(cov_type="sandwich")
    assert_allclose(sandwich.effects_by_stratum(), default.effects_by_stratum())
    note = "The intervals by stratum are the jackknife's"
    assert note in words(sandwich.summary()) and note not in words(default.summary())


def test_mbita(shared):
    data = pd.read_csv(shared("mbita.csv")).query("year < 2014")
    design = "| cluster(vid) + treat(arm, ref='SBT') + period(year, baseline=2012)"
    with held_warnings():
        res = gf.gce(f"ratio(sm_epg) ~ baseline(sm_epg) {design}", data).fit()
    assert_allclose(res.effects_by_period()["std_err"], res.effects()["std_err"])

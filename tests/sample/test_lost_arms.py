"""Replicates of a small stepped wedge, in which a period or the whole trial loses an arm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from gceformula._estimation.analysis import Analysis
from gceformula._model.model import fitter_for
from gceformula._sample.units import Replicate

pytestmark = pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")

DESIGN = " | cluster(site) + treat(arm) + period(t)"
CASES = {
    "wins": ("y ~ 1", {}, {}),
    "difference": ("diff(y) ~ 1", {}, {}),
    "ratio": ("ratio(end) ~ x", {}, {}),
    "pim": ("y ~ x", {}, {}),
    "probit": ("y ~ x", {}, {"link": "probit"}),
    "gaussian": ("y ~ x", {}, {"working_model": "gaussian"}),
    "response": ("gaps ~ x", {"missing": "weight"}, {}),
    "kaplan-meier": ("Surv(end, died) ~ 1", {"horizon": 1}, {}),
    "cox": ("Surv(end, died) ~ 1", {"horizon": 1, "censoring": "x"}, {}),
}


def wedge():
    """Three steps of two clusters. Periods 1 and 2 are compared."""
    rng, n = np.random.default_rng(0), 6 * 4 * 15
    site, t = np.divmod(np.arange(n) // 15, 4)
    x, y = rng.normal(size=(2, n))
    columns = {"site": site, "t": t, "arm": (t > site // 2) * 1, "x": x, "y": y}
    ends = {"end": rng.exponential(3, n), "died": rng.integers(0, 2, n)}
    return pd.DataFrame(columns | ends).assign(gaps=lambda d: d["y"].mask(rng.random(n) < 0.2))


def estimate_of(case, data):
    formula, options, fit_options = CASES[case]
    fitter = fitter_for(gf.gce(formula + DESIGN, data, **options), **fit_options)
    return Analysis(fitter.trial.sample, fitter.options).flat[0]


@pytest.mark.parametrize("sites", [[0, 1], [2, 3], [4, 5]], ids=["treated", "in step", "control"])
@pytest.mark.parametrize("case", CASES)
def test_a_replicate_with_no_pairs_has_no_estimate(case, sites):
    estimate = estimate_of(case, wedge())
    multiplicity = 3.0 * np.isin(estimate.sample.cluster, sites)
    with pytest.raises(gf.DataError, match="no stratum holds both"):
        estimate.at(Replicate.of(multiplicity))
    if (batches := estimate.batches(estimate.sample, 999)) is not None:
        assert np.isnan(batches.lambdas(multiplicity[None], separate=False)).all()


@pytest.mark.parametrize("case", ["wins", "difference", "pim", "kaplan-meier"])
def test_a_period_that_loses_an_arm_drops_out(case):
    data = wedge()
    estimate, expected = estimate_of(case, data), estimate_of(case, data[data["site"] < 4]).lambdas
    multiplicity = 1.0 * (estimate.sample.cluster < 4)
    assert_allclose(estimate.at(Replicate.of(multiplicity)), expected, atol=1e-9)
    batches = estimate.batches(estimate.sample, 999)
    assert_allclose(batches.lambdas(multiplicity[None], separate=False)[0], expected, atol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_the_bootstrap_leaves_such_draws_out_and_says_so(case):
    formula, options, fit_options = CASES[case]
    model = gf.gce(formula + DESIGN, wedge(), **options)
    with pytest.warns(gf.GCEWarning, match="of 60 bootstrap samples could not be fitted"):
        res = model.fit(cov_type="bootstrap", n_bootstrap=60, random_state=0, **fit_options)
    assert (res.bse > 0).all()


def test_too_many_such_draws_are_an_error_whose_remedy_works():
    model = gf.gce("y ~ 1" + DESIGN, wedge().query("site < 4"))
    with pytest.raises(gf.DataError, match=r"could not be fitted.* the jackknife"):
        model.fit(cov_type="bootstrap", random_state=0)
    assert (model.fit().bse > 0).all()

"""The PIM's short cuts against the general way, which visits every pair for each side."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import gceformula as gf
from gceformula._estimation.analysis import Analysis
from gceformula._model.model import fitter_for
from gceformula._numerics import pair_kernel
from gceformula._numerics.links import LINKS
from gceformula._working import index
from gceformula._working.pim import fits
from tests.helpers import model, random_trial
from tests.sample.example import LAYOUTS, blocked_trial, fit

WIN = "win(Surv(t, died), higher(score, 0.5))"
CASES = {
    "plain": (WIN, "", {}),
    "no ties": ("I(score + age / 7)", "size(N)", {}),
    "no ties, with a design": ("I(score + age / 7)", "blocks(block) + strata(sex)", {}),
    "no ties, with gaps": ("I(gaps + age / 7)", "", {"missing": "weight"}),
    "identity": ("diff(score)", "weights(w)", {}),
    "design": (WIN, "blocks(block) + strata(sex) + weights(w)", {}),
    "horizon": (WIN, "strata(block)", {"horizon": 18}),
}
RESIDUALS = {
    "logit": lambda eta, y: (y - special.expit(eta), special.expit(eta) * special.expit(-eta)),
    "identity": lambda eta, y: (y - eta, np.ones_like(eta)),
}


def figures(left, more, options):
    data = blocked_trial(LAYOUTS["mixed"], 3, (5, 10))
    res = fit(data, left, "age + w", more, **options)
    models = [[each.params, each.bse] for each in res.working_models.values()]
    arrays = res.lambdas, res.cov_lambdas(), res.influence().iloc[:, 2:], models
    return np.concatenate([np.ravel(each) for each in arrays])


@pytest.mark.parametrize("case", CASES)
def test_the_fast_way_is_the_general_way(case, monkeypatch):
    monkeypatch.setattr(pair_kernel, "_FEW_PAIRS", 0)
    monkeypatch.setattr(pair_kernel, "_FEW_PEOPLE", 4)
    interpolated = figures(*CASES[case])
    monkeypatch.setattr(index, "_MANY_ROWS", 0)
    one_side_at_a_time = figures(*CASES[case])

    monkeypatch.setattr(pair_kernel, "_FEW_PAIRS", np.inf)
    monkeypatch.setattr(fits, "_NO_TIES", 0)
    for name, residual in RESIDUALS.items():
        monkeypatch.setitem(LINKS, name, replace(LINKS[name], pair_score=residual))
    expected = figures(*CASES[case])
    assert_allclose(interpolated, expected, atol=1e-9)
    assert_allclose(one_side_at_a_time, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("link", "mirrors"), [("logit", True), ("probit", True), ("identity", False)]
)
def test_without_ties_the_losses_are_one_less_the_wins(link, mirrors, monkeypatch):
    fitter = fitter_for(model(random_trial(1, [7] * 10), "I(y + z / 7)", "x"), link=link)
    estimate = Analysis(fitter.trial.sample, fitter.options).flat[0]
    assert estimate.working.fits.is_mirrored == mirrors
    monkeypatch.setattr(fits, "_NO_TIES", 0)
    both_solved = Analysis(fitter.trial.sample, fitter.options).flat[0]
    assert_allclose(both_solved.lambdas.sum(axis=1), 1)
    assert_allclose(estimate.influence, both_solved.influence, atol=1e-10)
    assert_allclose(estimate.deletions(), both_solved.deletions(), atol=1e-10)


@pytest.mark.parametrize("ill_treated", [[], [1]])
def test_a_batch_may_hold_replicates_without_losses(ill_treated):
    """With no treated person ill, no replicate has a loss. With one, only some have none."""
    data = random_trial(2, [8] * 10)
    ill = (data["y"] < 0) & ((data["arm"] == 0) | data["pcp"].isin(ill_treated))
    built = gf.gce("lower(ill) ~ z | cluster(pcp) + treat(arm)", data.assign(ill=ill * 1))
    fitter = fitter_for(built)
    estimate = Analysis(fitter.trial.sample, fitter.options).flat[0]
    units = range(10)
    batches = estimate.batches(estimate.sample, 10)
    batched = batches.each(estimate.sample.units.deletions(units), False, units, lambda _: None)
    assert sum(each is None for each in batched) == len(ill_treated)
    for unit, lambdas in enumerate(batched):
        alone = estimate.at(estimate.sample.units.deletion(unit))
        assert_allclose(estimate.refit(unit), alone, atol=1e-9)
        assert lambdas is None or np.allclose(lambdas, alone, rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Fewer than five")
def test_separation_is_reported_when_losses_are_rare():
    """Only one cluster has any losses, so the information is small from the start."""
    data = random_trial(0, [6] * 14)
    data = data.assign(rare=data["pcp"] == 3, ill=data.index.isin([0, 13, 18, 25, 50]) * 1)
    with pytest.warns(gf.GCEWarning, match="'rare' separates wins from losses"):
        model(data, "lower(ill)", "x + rare").fit(cov_type="sandwich")

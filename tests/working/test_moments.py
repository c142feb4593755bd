"""The PIM solved by moments against the PIM solved one equation at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from gceformula._working import batch_kernel, moment_fits, moments, own_pairs, pim
from gceformula._working.links import LINKS
from tests.designs.example import LAYOUTS, blocked_trial, fit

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


def figures(left, more, options):
    data = blocked_trial(LAYOUTS["mixed"], 3, (5, 10))
    res = fit(data, left, "age + w", more, **options)
    models = [[each.params, each.bse] for each in res.working_models.values()]
    found = res.lambdas, res.cov_lambdas(), res.influence().iloc[:, 2:], models
    return np.concatenate([np.ravel(each) for each in found])


@pytest.mark.parametrize("case", CASES)
def test_moments_give_the_same_fit(case, monkeypatch):
    solve, solved = pim.solve_by_moments, []
    monkeypatch.setattr(pim, "solve_by_moments", lambda *a: solved.append(solve(*a)) or solved[-1])
    whole = figures(*CASES[case])
    monkeypatch.setattr(moments, "_PIECE", 11)
    monkeypatch.setattr(moments, "MOST_KEPT", 0)
    monkeypatch.setattr(moment_fits, "MOST_KEPT", 0)
    monkeypatch.setattr(moment_fits, "_THINNED", 0)
    in_pieces = figures(*CASES[case])
    assert solved and None not in solved
    monkeypatch.setattr(pim, "solve_by_moments", lambda *_: None)
    mirrored = figures(*CASES[case])
    monkeypatch.setattr(pim, "_is_mirrored", lambda *_: False)
    expected = figures(*CASES[case])
    assert_allclose(mirrored, expected, atol=1e-9)
    assert_allclose(whole, expected, atol=1e-9)
    assert_allclose(in_pieces, expected, atol=1e-9)


def test_a_linear_model_of_losses_is_not_the_negated_model_of_wins():
    data = blocked_trial(LAYOUTS["mixed"], 3)
    model = gf.gce("I(score + age / 7) ~ age | cluster(site) + treat(arm)", data)
    assert_allclose(model.fit(link="identity").lambdas.to_numpy().reshape(2, 2).sum(axis=1), 1)


@pytest.mark.parametrize("name", ["logit", "identity"])
@pytest.mark.parametrize("counts", [[1, 4, 2, 7, 1], [90, 3, 200, 1, 30, 130], [1, 3, 2, 3] * 80])
def test_sums_inside_cells_are_the_double_loops(name, counts, monkeypatch):
    monkeypatch.setattr(own_pairs, "_PAIRS", 500)
    monkeypatch.setattr(own_pairs, "_ROWS", 100)
    rng, link, counts = np.random.default_rng(0), LINKS[name], np.array(counts)
    (a, b), w = rng.normal(size=(2, 3, counts.sum())), rng.random(counts.sum())
    cell = np.repeat(np.arange(len(counts)), counts)
    weights, gaps = np.outer(w, w) * (cell[:, None] == cell), a[:, :, None] - b[:, None]
    mean, slope = link.mean(gaps) * weights, link.slope(gaps) * weights
    expected = mean.sum(axis=2), slope.sum(axis=2), slope.sum(axis=1)
    assert_allclose(own_pairs.own_sums(link, a, b, counts, w), expected, atol=1e-9)
    far = own_pairs.own_sums(link, a + 900, b + 900, counts, w, slopes=False)  # exp(900) overflows
    assert_allclose(far, expected[:1], atol=1e-9)


@pytest.mark.parametrize("span", [0.1, 9, 60])
def test_the_series_has_twelve_digits(span):
    half, order = batch_kernel.series_for(False, span)
    points, link = np.linspace(-half, half, 101), LINKS["logit"]
    terms = batch_kernel.series(points, half, order)
    found = terms.T @ batch_kernel.coefficients(link, half, order, 0.3) @ terms
    gaps = 0.3 + points[:, None] - points
    assert_allclose(found, [link.mean(gaps), link.slope(gaps)], rtol=0, atol=2e-11)

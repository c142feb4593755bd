"""The interpolated PIM and the jackknife shortcut, against the pairwise design."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import gceformula as gf
from gceformula._working import kernel, pairing
from gceformula._working.links import LINKS
from tests import plain
from tests.helpers import model, random_trial


def hard_trial(kind):
    if kind == "one huge cluster":
        return random_trial(1, [260, *[9] * 11])
    data = random_trial(2, [3, 60, 10, 30] * 3 + [40, 40])
    if kind == "extreme predictors":
        data["y"] += 2 * data["x"]
        data.loc[[5, 70], ["x", "y"]] = [[60, 150], [-45, -150]]
    return data


@pytest.mark.parametrize("link", ["logit", "identity"])
@pytest.mark.parametrize(
    ("kind", "contrast"),
    [
        ("heavy ties", gf.higher("g", 1)),
        ("extreme predictors", gf.higher("y")),
        ("one huge cluster", gf.win("g", "y")),
    ],
    ids=str,
)
def test_hard_trials_match_the_plain_fit(kind, contrast, link):
    data = hard_trial(kind)
    res = model(data, contrast, "x + z").fit(link=link)
    slow = plain.Trial(contrast, data, x=res.model.exog)
    assert_allclose(res.lambdas, slow.lambdas(slow.pim(link)), rtol=1e-9)
    expected = slow.jackknife(lambda people: slow.pim(link, people))
    assert_allclose(np.sqrt(np.diag(res.cov_lambdas())), np.sqrt(np.diag(expected)), rtol=0.02)


@pytest.mark.parametrize("prob", [None, 0.4])
def test_probit_matches_the_plain_fit(prob):
    data, contrast = random_trial(3, [4, 6, 9] * 5), gf.average("g", gf.higher("y", 0.5))
    res = model(data, contrast, "x", f"| cluster(pcp) + treat(arm, prob={prob})").fit(link="probit")
    slow = plain.Trial(contrast, data, x=res.model.exog, prob=prob)
    assert_allclose(res.lambdas, slow.lambdas(slow.pim("probit")), rtol=1e-9)
    expected = slow.jackknife(lambda people: slow.pim("probit", people))
    assert_allclose(np.sqrt(np.diag(res.cov_lambdas())), np.sqrt(np.diag(expected)), rtol=0.02)


@pytest.mark.parametrize("options", [{"link": "probit"}, {"working_model": "gaussian"}], ids=str)
def test_influence_is_the_effect_of_one_more_copy_of_a_cluster(options):
    """In a trial repeated many times over, one more cluster is a small perturbation."""
    data, copies = random_trial(4, [2, 3, 4, 2, 3, 4, 3, 2]), 40
    many = [data.assign(pcp=data["pcp"] + 100 * k) for k in range(copies)]
    extra = data[data["pcp"] == 2].assign(pcp=-1)
    base, more, less = (
        model(frame, "higher(y, 0.3, ties=0.25)", "x").fit("mr", "sandwich", **options)
        for frame in (pd.concat(many), pd.concat([*many, extra]), pd.concat(many).query("pcp != 2"))
    )
    pull = base.influence().loc[2, base.params.index].astype(float)
    assert_allclose((more.params - less.params) / 2, pull, rtol=0.01)


@pytest.mark.parametrize("spread", [0, 0.01, 3, 25, 1e4])
@pytest.mark.parametrize("link", ["logit", "probit", "identity"])
def test_interpolated_sums_match_the_dense_ones(link, spread):
    rng, link = np.random.default_rng(0), LINKS[link]
    counts = np.array([1, 2, 2, 20, 30, 400, 45, 200])
    a, b = spread * rng.uniform(-0.5, 0.5, (2, counts.sum()))
    a[:2] = 700, -900
    grids, weights = [kernel.Grid(x, link.linear) for x in (a, b)], rng.random((len(a), 2))
    same = np.equal.outer(*[np.repeat(np.arange(len(counts)), counts)] * 2)
    for f in (link.mean, link.slope):
        dense = f(a[:, None] - b)
        tolerance = {"rtol": 1e-11, "atol": 1e-11 * np.abs(dense).max() * len(a)}
        rows, _ = pairing.dense_sums(
            f, *(g.nodes for g in grids), *(g.spread(weights) for g in grids)
        )
        assert_allclose(grids[0].gather(rows), dense @ weights, **tolerance)
        within = pairing.within_sums(f, *grids, counts)
        assert_allclose(within, [(dense * same).sum(axis=k) for k in (1, 0)], **tolerance)
    assert spread > 3 or all(grid.basis is not None for grid in grids)


def test_the_logistic_function_is_scipys():
    eta = np.linspace(-800, 800, 4001)
    assert_allclose(LINKS["logit"].mean(eta), special.expit(eta), rtol=1e-14, atol=1e-300)


@pytest.mark.parametrize(("left", "size"), [("win(g, y)", 5), ("y", 2000), ("pareto(y, g)", 2)])
def test_no_array_of_all_pairs_is_held(left, size):
    """One byte for each pair of these 12,000 people across arms would take 36 MB."""
    built = model(random_trial(5, [size] * (12_000 // size)), left, "x")
    tracemalloc.start()
    built.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6

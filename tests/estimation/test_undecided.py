"""The share of pairs that censoring leaves undecided."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from gceformula._contrasts.sums import pairs as sums
from gceformula._results.effects.results import findings_of
from tests.helpers import words
from tests.plain import scores as plain
from tests.sample.example import LAYOUTS, blocked_trial, fit, plain_trial

DEATH, ADMIT = gf.Surv("t", "died"), gf.Recurrent("admits", "t")


@pytest.fixture
def data():
    data, rng = blocked_trial(LAYOUTS["large"]), np.random.default_rng(1)
    return data.assign(admits=[sorted(rng.uniform(0, t, rng.poisson(t / 20))) for t in data["t"]])


def shares(res):
    return findings_of(res).record.undecided.shares


def by_loops(data, margin=0, before=None, **design):
    """The mean of an indicator for each pair, weighted as the plain estimator weighs a win."""
    open_pairs = np.zeros((len(data), len(data)))
    for (j, a), (k, b) in itertools.product(enumerate(data.itertuples()), repeat=2):
        is_decided = any(
            other.died and (own.t, not own.died) > (other.t + margin, False)
            for own, other in ((a, b), (b, a))
        )
        open_pairs[j, k] = not (is_decided or (a.died and b.died) or np.isnan(a.t + b.t))
    if before is not None:
        wins = plain.scores(before, data, data)[..., 0]
        open_pairs *= 1 - wins - wins.T
    trial = plain_trial(DEATH, data, **design)
    trial.w = open_pairs
    return trial.lambdas()[::2]


@pytest.mark.parametrize(
    ("contrast", "loop"),
    [
        (DEATH, {}),
        (gf.lower(DEATH, ties=0.5), {}),
        (gf.win(gf.higher(DEATH, 4), ADMIT), {"margin": 4}),
        (gf.win(ADMIT, DEATH, "score"), {"before": ADMIT}),
        (gf.average("score", DEATH), {}),
        (gf.win("sex", gf.pareto("score", DEATH)), {"before": gf.higher("sex")}),
    ],
    ids=str,
)
def test_contrasts_against_the_double_loop(data, contrast, loop):
    assert_allclose(shares(fit(data, contrast)), by_loops(data, **loop))


@pytest.mark.parametrize(
    ("more", "design"),
    [
        ("blocks(block)", {"block": "block"}),
        ("strata(sex)", {"stratum": "sex"}),
        ("strata(sex) + weights(w)", {"stratum": "sex", "sampling": "w"}),
    ],
)
def test_designs_against_the_double_loop(data, more, design):
    assert_allclose(shares(fit(data, DEATH, more=more)), by_loops(data, **design))


def test_a_missing_time_is_not_censoring(data):
    data = data.assign(t=data["t"].mask(data.index % 7 == 0))
    assert_allclose(shares(fit(data, gf.win(DEATH, "score"), missing="tie")), by_loops(data))


def sentence(cp, ip):
    return f"left {cp:.1%} of cluster pairs and {ip:.1%} of individual pairs undecided on Surv(t,"


@pytest.mark.filterwarnings("ignore:Fewer than five")
def test_the_summary_points_to_a_horizon(data):
    res, file = fit(data, DEATH), io.StringIO()
    res.save(file)
    for each in (res, gf.load(io.StringIO(file.getvalue()))):
        assert sentence(*by_loops(data)) in words(each.summary())
        assert "Give horizon=" in words(each.summary())
    for other in (fit(data, DEATH, horizon=12), fit(data.assign(died=1), DEATH), fit(data)):
        assert "undecided" not in words(other.summary())


def test_pooling_averages_the_shares(data):
    imputed = [data.assign(died=data["died"].mask(data.index < 15, v)) for v in (0, 1)]
    pooled = gf.pool([fit(each, DEATH) for each in imputed])
    assert sentence(*np.mean([by_loops(each) for each in imputed], axis=0)) in words(
        pooled.summary()
    )


def test_each_of_several_arms_has_its_share(data):
    data = data.assign(dose=data["arm"] * (1 + data["site"] % 2))
    formula = "Surv(t, died) ~ 1 | cluster(site) + treat(dose, ref=0, level=c(1, 2))"
    summary = words(gf.gce(formula, data).fit().summary())
    for dose in (1, 2):
        own = by_loops(data[data["dose"].isin([0, dose])])
        assert f"[{dose}] Censoring {sentence(*own)}" in summary
    assert summary.count("Give horizon=") == 1


def test_a_large_trial_does_not_visit_its_pairs(monkeypatch):
    rng, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame({"arm": np.arange(n) % 2, "t": rng.exponential(size=n)})
    monkeypatch.setattr(sums, "by_tiles", lambda *_: pytest.fail("The pairs were visited."))
    res = gf.gce("Surv(t, died) ~ 1 | treat(arm)", data.assign(died=rng.random(n) < 0.3)).fit()
    # With no equal times, every tie is due to censoring.
    assert_allclose(shares(res)[1], res.breakdown("ip")["tie"])
    assert f"left {shares(res)[1]:.1%} of pairs" in words(res.summary())

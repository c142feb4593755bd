"""Only an event that ends follow-up excuses a missing score."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf

SCORE_FIRST, EVENT_FIRST = "win(y, Surv(time, event))", "win(Surv(time, event), y)"
NO_DEATHS = pytest.mark.filterwarnings("ignore:No one has the event death")


@pytest.fixture
def data():
    """Events come at a few distinct times, so that the score matters wherever it ranks."""
    rng, n = np.random.default_rng(0), 20_000
    arm, first = np.arange(n) % 2, 12 * np.ceil(rng.exponential(1.5, n))
    columns = {"arm": arm, "time": np.minimum(first, 24), "event": (first <= 24) * 1}
    y = rng.normal(0.8 * arm - 0.5 * columns["event"])
    return pd.DataFrame({"site": np.arange(n) % 200, **columns, "y": y, "u": rng.random(n)})


def fit(left, data, missing="weight", **options):
    formula = f"{left} ~ 1 | cluster(site) + treat(arm)"
    return gf.gce(formula, data, missing=missing, **options).fit()


def without(data, lacks):
    return data.assign(y=data["y"].mask(lacks))


@pytest.mark.parametrize("left", [SCORE_FIRST, EVENT_FIRST, "average(y, Surv(time, event))"])
@pytest.mark.parametrize("after_event", [0.3, 0.7], ids=["at random", "mostly after the event"])
def test_people_who_were_admitted_are_weighted_like_the_rest(data, left, after_event):
    res = fit(left, without(data, data["u"] < np.where(data["event"], after_event, 0.3)))
    assert (abs(res.params - fit(left, data).params) < 3 * res.bse).all()
    assert "not taken as a terminal event" in " ".join(str(res.summary()).split())


def test_a_horizon_that_everyone_reaches_changes_nothing(data):
    gaps = without(data, data["u"] < 0.4)
    assert_allclose(fit(SCORE_FIRST, gaps, horizon=24).params, fit(SCORE_FIRST, gaps).params)


@pytest.mark.parametrize("record", ["none", "stray", "one code", "an earlier visit"])
def test_the_dead_keep_their_weight_whatever_they_have(data, record):
    dead = data["event"] == 1
    has = {"none": False, "stray": data["u"] > 0.95, "an earlier visit": data["time"] > 12}
    data["y"] = data["y"].mask(dead, -9) if record == "one code" else data["y"]
    gaps = without(data, (data["u"] < 0.4) | (dead & np.logical_not(has.get(record, True))))
    # By hand: the dead count once, and the living who have a score stand for all the living.
    seen = gaps["y"].notna()
    chance = seen.where(~dead).astype(float).groupby(gaps["arm"]).transform("mean")
    weighted = gaps.assign(w=np.where(dead, 1, 1 / chance))[dead | seen]
    formula = f"{EVENT_FIRST} ~ 1 | cluster(site) + treat(arm) + weights(w)"
    expected = gf.gce(formula, weighted, missing="tie").fit().params.filter(like="ip")
    assert_allclose(fit(EVENT_FIRST, gaps).params.filter(like="ip"), expected, rtol=1e-6)


@NO_DEATHS
def test_a_doubt_that_matters_is_a_warning_whose_remedy_works(data):
    gaps = without(data, (data["event"] == 1) & (data["u"] < 0.92))
    with pytest.warns(gf.GCEWarning, match="event was taken to end follow-up"):
        fit(SCORE_FIRST, gaps)
    left = "win(y, Surv(end, death), Surv(time, event))"
    res = fit(left, gaps.assign(end=24, death=0), response="event")
    assert (abs(res.params - fit(SCORE_FIRST, data).params) < 3 * res.bse).all()


@NO_DEATHS
def test_dropout_after_an_admission_is_refused_with_a_remedy_that_works(data):
    end = np.minimum(60 * data["u"], 24)
    lost = without(data, end < 24).assign(
        time=np.minimum(data["time"], end), event=data["event"] * (data["time"] <= end)
    )
    with pytest.raises(gf.DataError, match=r"who was lost after it. Add Surv\(end, death\)"):
        fit(SCORE_FIRST, lost, horizon=24)
    left = "win(y, Surv(end, death), Surv(time, event))"
    res = fit(left, lost.assign(end=end, death=0), horizon=24)
    assert (abs(res.params - fit(SCORE_FIRST, data).params) < 3 * res.bse).all()

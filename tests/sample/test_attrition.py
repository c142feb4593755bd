"""Horizons and response weights: against plain loops and statsmodels, and with bad input."""

import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import gceformula as gf
from gceformula._estimation.analysis import Analysis
from gceformula._model.model import fitter_for, trial_of
from tests.helpers import assert_same, words
from tests.sample.example import (
    DESIGN,
    EVENTS,
    LAYOUTS,
    assert_errors,
    blocked_trial,
    events_trial,
    fit,
    plain_trial,
)

TAU = 12
WIN = "win(Surv(t, died), score)"


@pytest.fixture
def data():
    return blocked_trial(LAYOUTS["large"], sizes=(6, 11))


def plain_at_horizon(data, later, x=(), censoring=None, response=None, **columns):
    complete = ((data["died"] == 1) | (data["t"] >= TAU)).to_numpy()
    cut = data.assign(t=data["t"].clip(upper=TAU), died=data["died"] * (data["t"] <= TAU))
    columns["censoring"] = (
        cut["t"].to_numpy(),
        complete,
        data[censoring].to_numpy() if censoring else None,
    )
    if response:
        eligible = complete & (cut["died"] == 0).to_numpy()
        columns["response"] = (
            eligible,
            ~eligible | data[later].notna().to_numpy(),
            data[response].to_numpy(),
        )
    return plain_trial(gf.win(gf.Surv("t", "died"), later), cut, x, **columns)


@pytest.mark.parametrize("x", [[], ["age"]], ids=["np", "mr"])
@pytest.mark.parametrize(
    ("later", "more", "options", "plain"),
    [
        ("score", "", {}, {}),
        (
            "score",
            "blocks(block)",
            {"censoring": "age + sex"},
            {"censoring": ["age", "sex"], "block": "block"},
        ),
        (
            "gaps",
            "strata(sex) + weights(w)",
            {"missing": "weight", "response": "age"},
            {"response": ["age"], "stratum": "sex", "sampling": "w"},
        ),
    ],
    ids=["kaplan-meier", "cox", "response"],
)
def test_against_plain_loops_with_tied_times(data, x, later, more, options, plain):
    expected = plain_at_horizon(data, later, x, **plain)
    arguments = data, f"win(Surv(t, died), {later})", "".join(x) or "1", more
    res = fit(*arguments, horizon=TAU, **options)
    assert_allclose(res.lambdas, expected.lambdas(), rtol=1e-9)
    assert_errors(res, expected.jackknife(), 0.02)
    assert_errors(
        fit(*arguments, cov_type="sandwich", horizon=TAU, **options), expected.sandwich(), 1e-6
    )
    unadjusted = plain_at_horizon(data, later, **plain).lambdas()
    assert_allclose(res.breakdown("cp")[["win", "loss"]].sum(), unadjusted[:2], rtol=1e-9)


@pytest.mark.parametrize("more", ["", " + blocks(block)"])
def test_the_first_order_jackknife_agrees_with_refits(more):
    data = blocked_trial([(1, 1)] * 60, sizes=(2, 6))
    options = {"horizon": TAU, "censoring": "age", "missing": "weight", "response": "age"}
    model = gf.gce(f"win(Surv(t, died), gaps) ~ 1 | {DESIGN}{more}", data, **options)
    fitter = fitter_for(model)
    estimate, units = (
        Analysis(fitter.trial.sample, fitter.options).flat[0],
        fitter.trial.sample.units,
    )
    refits = np.array([estimate.refit(unit).ravel() for unit in range(len(units))])
    assert not np.allclose(estimate.deletions().reshape(refits.shape), refits, rtol=1e-9)
    assert_errors(model.fit(), units.jackknife(refits), 0.01)


def weights_of(model):
    sample = trial_of(model).sample
    return sample.attrition_weights[np.argsort(sample.person)]


def test_the_weights_are_those_of_statsmodels():
    data, formula = events_trial(), f"{EVENTS} ~ 1 | {DESIGN}"
    own = (data["arm"] == 1).to_numpy()
    end, x = data["t_death"][own].clip(upper=24).to_numpy(), data[["age", "sex"]][own].to_numpy()
    lost = ((data["died"] == 0) & (data["t_death"] < 24))[own].to_numpy()
    curve = sm.SurvfuncRight(end, lost)
    staying = np.r_[1, curve.surv_prob][np.searchsorted(curve.surv_times, end)]
    assert_allclose(weights_of(gf.gce(formula, data, horizon=24))[own], ~lost / staying)
    risk = np.exp(x @ sm.PHReg(end, x, lost, ties="breslow").fit().params)
    hazard = [sum(1 / risk[end >= s].sum() for s in end[lost] if s < t) for t in end]
    found = weights_of(gf.gce(formula, data, horizon=24, censoring="age + sex"))[own]
    assert_allclose(found, ~lost * np.exp(risk * hazard), rtol=1e-6)

    seen = (data["id"] % 4 > 0).to_numpy()
    chance = sm.Logit(seen[own], sm.add_constant(x)).fit(disp=0).predict()
    model = gf.gce(
        f"score ~ age + sex | {DESIGN}",
        data.assign(score=data["score"].where(seen)),
        missing="weight",
    )
    assert_allclose(weights_of(model)[own], seen[own] / chance, rtol=1e-6)


@pytest.mark.parametrize("right", ["1", "age"])
def test_with_no_one_lost_the_weights_change_nothing(data, right):
    followed = data.assign(t=data["t"].where(data["died"] == 1, data["t"] + TAU))
    cut = followed.assign(
        t=followed["t"].clip(upper=TAU), died=followed["died"] * (followed["t"] <= TAU)
    )
    res = fit(followed, WIN, right, horizon=TAU, censoring="age", missing="weight")
    assert_same(res, fit(cut, WIN, right), 1e-12)


def test_outcomes_that_a_person_cannot_have_may_be_missing(data):
    reached = (data["t"] > TAU) | ((data["t"] == TAU) & (data["died"] == 0))
    gaps = data.assign(score=data["score"].where(reached))
    expected = plain_at_horizon(gaps, "score").lambdas()
    for missing in ("drop", "raise", "tie", "weight"):
        res = fit(gaps, WIN, horizon=TAU, missing=missing)
        assert_allclose(res.lambdas, expected)
        assert res.nobs == len(data)


def test_dropping_survivors_points_to_weights(data):
    with pytest.warns(
        gf.GCEWarning, match="overstates the risk of the terminal event. missing='weight'"
    ):
        fit(data, "win(Surv(t, died), gaps)", horizon=TAU)


def test_response_weights_leave_the_dead_alone(data):
    data = data.assign(gaps=data["gaps"].mask(data["died"] == 1))
    alive = (data["died"] == 0).to_numpy()
    response = alive, ~alive | data["gaps"].notna().to_numpy(), data[["age"]].to_numpy()
    contrast = gf.win(gf.Surv("t", "died"), "gaps")
    res = fit(data, contrast, missing="weight", response="age")
    assert_allclose(res.lambdas, plain_trial(contrast, data, response=response).lambdas())
    with pytest.raises(gf.DataError, match="missing='tie'"):
        fit(data, "win(lower(died), gaps)", missing="weight")


@pytest.mark.parametrize("left", ["diff(gaps)", "custom(above, gaps)"])
def test_response_weights_with_contrasts_that_cannot_tie(data, left):
    def above(u, v):
        return u[..., 0] - v[..., 0]

    response = (
        np.ones(len(data), dtype=bool),
        data["gaps"].notna().to_numpy(),
        data[["age"]].to_numpy(),
    )
    expected = plain_trial(gf.diff("gaps"), data, ["age"], link="identity", response=response)
    res = fit(data, left, "age", missing="weight", eval_env={"above": above})
    assert_allclose(res.lambdas, expected.lambdas())


def test_durations_take_a_horizon_with_a_unit(data):
    timed = data.assign(t=pd.to_timedelta(data["t"] * 7, "D"))
    for horizon in ("12 weeks", pd.Timedelta(days=84), np.timedelta64(84, "D")):
        assert_same(fit(timed, WIN, horizon=horizon), fit(data, WIN, horizon=TAU))
    with pytest.raises(gf.DataError, match="horizon='84 days'"):
        fit(timed, WIN, horizon=84)
    with pytest.raises(gf.DataError, match="as a number"):
        fit(data, WIN, horizon="12 weeks")


def test_the_unit_of_time_changes_nothing(data):
    tenths = data.assign(t=data["t"] * 0.1)  # 12 * 0.1 is above 1.2
    assert_same(fit(tenths, WIN, horizon=1.2), fit(data, WIN, horizon=TAU))
    assert_same(
        fit(data.assign(t=data["t"] / 10), WIN, horizon=12 * 0.1), fit(data, WIN, horizon=TAU)
    )


@pytest.mark.filterwarnings("ignore:The inverse probability weights are very uneven")
@pytest.mark.parametrize("as_duration", [False, True])
def test_a_horizon_past_follow_up_gives_the_longest(data, as_duration):
    data = data.assign(t=data["t"].clip(upper=30 - 5 * data["arm"]) / 3)
    data = data.assign(t=pd.to_timedelta(data["t"], "D")) if as_duration else data
    with pytest.raises(gf.DataError, match="past all follow-up in the arm '1'") as caught:
        fit(data, WIN, horizon="9 days" if as_duration else 9)
    longest = re.search("horizon=(.*?), and", str(caught.value))[1]
    assert longest.strip("'").startswith("8.33333")
    assert np.isfinite(
        fit(data, WIN, horizon=longest.strip("'") if as_duration else float(longest)).bse
    ).all()


def test_histories_must_agree_with_the_terminal_event():
    data = events_trial()
    is_late = data.index == data.index[data["died"] & data["admitted"] == 1][0]
    late = data.assign(t_admit=data["t_admit"].mask(is_late, data["t_death"] + 1))
    with pytest.raises(gf.DataError, match=r"event after the terminal event died, in 1 row"):
        fit(late, EVENTS, horizon=18)
    early = data.assign(t_admit=data["t_admit"].mask((data.index == 0), 0.5))
    with pytest.raises(
        gf.DataError, match=r"censored before both t_death and the horizon, in 1 row \(index 0\)"
    ):
        fit(early, EVENTS, horizon=18)
    mended = early.assign(
        t_death=early["t_death"].mask(data.index == 0, 0.5),
        died=early["died"].mask(data.index == 0, 0),
    )
    assert fit(mended, EVENTS, horizon=18).nobs == 302


@pytest.mark.parametrize(
    ("left", "options", "message"),
    [
        ("score", {"horizon": 12}, r"no Surv\(\) or Recurrent"),
        (WIN, {"horizon": 0}, "one positive number"),
        (WIN, {"horizon": np.nan}, "one positive number"),
        (WIN, {"horizon": [6, 12]}, "one positive number"),
        (WIN, {"horizon": True}, "one positive number"),
        (WIN, {"censoring": "age"}, "Give horizon= too"),
        (WIN, {"response": "age"}, "Give missing='weight' too"),
        (WIN, {"horizon": 12, "censoring": "score"}, "baseline values only"),
        (WIN, {"horizon": 12, "censoring": "agee"}, "Did you mean 'age'"),
        (WIN, {"horizon": 12, "censoring": "."}, "in place of the dot"),
        (WIN, {"horizon": 12, "censoring": ""}, "is empty"),
        (
            "gaps",
            {"missing": "weight", "response": "gaps"},
            "cannot predict whether it is itself observed",
        ),
        ("one_arm", {"missing": "weight"}, "has 0 clusters with someone"),
    ],
)
def test_bad_options(data, left, options, message):
    with pytest.raises(gf.GCEError, match=message):
        fit(data.assign(one_arm=data["score"].where(data["arm"] == 1)), left, **options)


def test_the_terms_may_be_a_list_or_have_a_tilde(data):
    one, *others = (
        fit(data, WIN, horizon=TAU, censoring=c)
        for c in ("age + sex", "~ age + sex", ["age", "sex"], "age + sex + arm")
    )
    for other in others:
        assert_same(one, other)
    model = gf.GCE(
        gf.win(gf.Surv("t", "died"), "score"),
        data,
        "arm",
        "site",
        horizon=TAU,
        censoring="age + sex",
    )
    assert_same(model.fit(), one)


def test_few_people_carrying_an_arm_is_a_warning(data):
    lost = (data["arm"] == 1) & (data["t"] >= TAU) & (data.index % 15 > 0)
    thin = data.assign(t=data["t"].mask(lost, 11), died=data["died"].mask(lost, 0))
    with pytest.warns(gf.GCEWarning, match="weights are very uneven in the arm '1'"):
        assert "The inverse probability weights are very uneven" in words(
            fit(thin, WIN, horizon=TAU).summary()
        )
    assert fit(thin, WIN, horizon=10).nobs == len(data)


def test_people_whom_no_one_stands_for_are_a_warning(data):
    data = data.assign(rare=data.index < 8, gaps=data["gaps"].mask(data.index < 8))
    with pytest.warns(gf.GCEWarning, match=", [0-9] of the people had almost no chance"):
        fit(data, "gaps", missing="weight", response="rare")


def test_the_summary_gives_the_follow_up_by_arm(data):
    model = gf.gce(
        f"win(Surv(t, died), gaps) ~ age | {DESIGN}", data, horizon=TAU, missing="weight"
    )
    text, arms = words(model.fit().summary()), [data["arm"] == a for a in (1, 0)]
    dead = (data["died"] == 1) & (data["t"] <= TAU)
    complete = dead | (data["t"] >= TAU)
    assert f"Events in died {dead[arms[0]].sum()} {dead[arms[1]].sum()}" in text
    assert f"terminal event {complete[arms[0]].mean():.1%} {complete[arms[1]].mean():.1%}" in text
    observed = data["gaps"][complete & ~dead & arms[0]].notna().mean()
    assert f"could have them {observed:.1%}" in text
    assert f"Largest weight {weights_of(model)[arms[0]].max():.2f}" in text
    assert "cut at 12; inverse probability of censoring weights from Kaplan-Meier" in text


def test_sensitivity_over_time_is_a_fit_at_each_horizon(data):
    bend = lambda x: np.tanh(x)  # noqa: E731
    formula = f"{WIN} ~ bend(age) | {DESIGN} + blocks(block)"
    res = pickle.loads(pickle.dumps(gf.gce(formula, data, horizon=TAU, censoring="sex").fit()))
    table = res.sensitivity(horizons=[6, 9], thresholds={"score": [0, 1]})
    own = table.query("horizon == 9 and threshold_score == 1")
    other = fit(
        data,
        "win(Surv(t, died), higher(score, 1))",
        "bend(age)",
        "blocks(block)",
        horizon=9,
        censoring="sex",
        eval_env={"bend": bend},
    )
    assert len(table) == 32
    assert_allclose(own[["estimate", "ci_lower"]], other.effects()[["estimate", "ci_lower"]])
    assert list(fit(data, WIN).sensitivity(horizons=np.array([6, 9]))["horizon"].unique()) == [6, 9]
    with pytest.raises(gf.GCEError, match="must be a list"):
        res.sensitivity(horizons=6)


def test_the_permutation_test_refits_the_weights():
    data = blocked_trial([(3, 3)], sizes=(10, 15))
    found = []
    for treated in itertools.combinations(range(6), 3):
        net = (
            fit(
                data.assign(arm=data["site"].isin(treated) * 1),
                WIN,
                cov_type="sandwich",
                horizon=TAU,
            )
            .effects()
            .xs("net_benefit", level="measure")
        )
        found.append(net["estimate"] / net["std_err"])
    table = fit(data, WIN, horizon=TAU).permutation_test()
    assert_allclose(
        table["pvalue"], (np.abs(found) >= np.abs(found[0].to_numpy()) * (1 - 1e-9)).mean(axis=0)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "bootstrap", "n_bootstrap": 60},
        {"cov_type": "sandwich_df"},
        {"link": "probit", "cov_type": "sandwich"},
        {"method": "dml", "learner": Ridge()},
        {"method": "dml", "learner": Ridge(), "strategy": "pairwise", "cov_type": "bootstrap"},
        {"subsamples": 2, "cov_type": "sandwich"},
    ],
    ids=str,
)
def test_every_method_and_covariance_estimates_the_same_effect(options):
    data = blocked_trial([(15, 15)], sizes=(6, 12))
    model = gf.gce(
        f"win(Surv(t, died), gaps) ~ age | {DESIGN}", data, horizon=TAU, missing="weight"
    )
    res, usual = model.fit(**options), model.fit(cov_type="sandwich")
    assert (np.abs(res.params - usual.params) < 0.6 * usual.bse).all()
    assert_allclose(res.bse, usual.bse, rtol=0.3)


def test_studies_and_saving_take_the_options(data, tmp_path):
    def generator(n_clusters, seed):
        return blocked_trial([(n_clusters // 2,) * 2], seed, (6, 11))

    def bend(x):
        return np.tanh(x)

    formula, options = (
        f"{WIN} ~ 1 | {DESIGN}",
        {"horizon": 6, "censoring": "bend(age)", "cov_type": "sandwich"},
    )
    assert (gf.simulate(generator, formula, "np", 3, n_clusters=12, **options)["n_runs"] == 3).all()
    assert not gf.power(data, formula, 20, 3, **options)["n_failed"].any()
    res = fit(data, "win(Surv(t, died), gaps)", horizon=TAU, censoring="age", missing="weight")
    res.save(tmp_path / "fit.json")
    assert str(gf.load(tmp_path / "fit.json").summary()) == str(res.summary())
    with pytest.raises(gf.GCEError, match="differ in their horizon"):
        gf.pool([fit(data, WIN, horizon=tau) for tau in (6, 12)])


def test_ppact_keeps_all_its_people(shared):
    ppact = pd.read_csv(shared("ppact.csv"))
    left = "win(lower(pegs), lower(rmdq), sat_primary, sat_pain)"
    formula = f"{left} ~ age + pegs_0 + sat_0 | cluster(pcp) + treat(arm)"
    res = gf.gce(formula, ppact, missing="weight").fit(cov_type="sandwich")
    assert res.nobs == 850 and np.isfinite(res.bse).all()


def test_a_group_that_is_always_censored_is_a_warning(data):
    moved = data.index % 4 == 0
    data = data.assign(
        moved=moved, t=data["t"].mask(moved, 1 + data.index % 9), died=data["died"] * ~moved
    )
    with pytest.warns(gf.GCEWarning, match=", [0-9]+ of the people had almost no chance"):
        fit(data, WIN, horizon=TAU, censoring="moved")


@pytest.mark.filterwarnings("ignore:Fewer than five")
def test_a_score_from_one_time_cannot_be_followed_over_time(data):
    data = data.assign(
        score=data["score"].mask(data["t"] < 20), died=data["died"] * (data["t"] < 20)
    )
    res = fit(data, WIN, horizon=20, cov_type="sandwich")
    with pytest.raises(gf.DataError, match=r"At the horizon 1: .* leave out any outcome"):
        res.sensitivity(horizons=[1, 20])
    assert len(fit(data, "Surv(t, died)").sensitivity(horizons=[1, 20])) == 16


def test_the_callers_later_edits_do_not_reach_a_fit(data):
    res = fit(data, WIN, "age", horizon=TAU)
    before = res.sensitivity(horizons=[9]), str(res.model.describe())
    data.loc[data["arm"] == 1, ["t", "score", "age"]] *= 2
    assert res.sensitivity(horizons=[9]).equals(before[0])
    assert str(res.model.describe()) == before[1]


@pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")
def test_a_run_whose_arm_is_seen_in_one_cluster_counts_as_failed(data):
    controls = data.loc[data["arm"] == 0, "site"].unique()
    lost = data["site"].isin(controls[2:])
    pilot = data.assign(t=data["t"].mask(lost, 0.5), died=data["died"].mask(lost, 0))
    table = gf.power(pilot, f"{WIN} ~ 1 | {DESIGN}", 12, 20, horizon=TAU)
    assert (table["n_failed"].between(1, 19)).all()
    assert all(
        "When some of the clusters are deleted" in reason for reason in table.attrs["failures"]
    )

"""Shifts for those who were lost: against plain loops, with every option, and with bad input."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import Ridge

import gceformula as gf
from gceformula._estimation import methods
from gceformula._estimation.lost import LostShares
from gceformula._model.model import trial_of
from gceformula._results.effects.results import findings_of
from tests.benchmarks.studies import shifts as shift_studies
from tests.helpers import DATA, without_losses
from tests.plain import lost as plain
from tests.plain.means import Means
from tests.sample.example import DESIGN, LAYOUTS, blocked_trial, fit, plain_trial
from tests.sample.test_attrition import TAU, plain_at_horizon

SCORE = gf.higher("gaps", 0.5)
WEIGHTED = {"missing": "weight", "response": "age"}
SHIFTS = {"treated": -0.3, "control": 0.2}
FIGURES = ["estimate", "std_err", "ci_lower", "ci_upper", "pvalue"]
TERMS = {
    "": {},
    "blocks(block)": {"block": "block"},
    "strata(block, weights='size')": {"stratum": "block", "pooling": "size"},
    "strata(sex) + weights(w) + size(N)": {"stratum": "sex", "sampling": "w", "size": "N"},
    "blocks(block) + strata(sex, weights='pairs')": {
        "block": "block",
        "stratum": "sex",
        "pooling": "pairs",
    },
}


@pytest.fixture
def data():
    return blocked_trial(LAYOUTS["mixed"], sizes=(5, 10))


@pytest.fixture(scope="module")
def larger():
    """A clear benefit, with about a fifth of the scores missing."""
    data = blocked_trial([(1, 1)] * 20, seed=1, sizes=(8, 16))
    data["gaps"] += 0.7 * data["arm"]
    return data.assign(good=(data["gaps"] > 0).where(data["gaps"].notna()).astype(float))


def response(data):
    return np.ones(len(data), dtype=bool), data["gaps"].notna().to_numpy(), data[["age"]].to_numpy()


def effects_at(res, **shifts):
    return res.sensitivity(shifts=shifts).set_index(["estimand", "measure"])


def assert_as_plain(res, trial, measure, rtol, covariance="jackknife"):
    """The shifted measure and its standard error, by the delta method on the plain lambdas."""
    expected = plain.shifted(trial, **SHIFTS)
    lambdas, cov = expected.lambdas().reshape(2, 2), getattr(expected, covariance)()
    for e, (first, second) in enumerate(lambdas):
        value, gradient = {
            "net_benefit": (first - second, [1, -1]),
            "ate": ((first - second) / 2, [0.5, -0.5]),
        }.get(measure, (first / second, [1 / second, -first / second**2]))
        row = effects_at(res, **SHIFTS).xs(measure, level="measure").iloc[e]
        own = cov[2 * e : 2 * e + 2, 2 * e : 2 * e + 2]
        assert_allclose(row["estimate"], value, rtol=1e-7)
        assert_allclose(row["std_err"], np.sqrt(gradient @ own @ gradient), rtol=rtol)


@pytest.fixture
def refits(monkeypatch):
    """Every deletion is refitted, so that the jackknife is exact."""
    monkeypatch.setattr(methods, "_LARGEST_SHARE", 1e-9)


@pytest.mark.parametrize("terms", TERMS)
def test_wins_against_loops_that_refit_each_deletion(data, terms, refits):
    trial = plain_trial(SCORE, data, response=response(data), **TERMS[terms])
    res = fit(data, SCORE, more=terms, **WEIGHTED)
    assert_as_plain(res, trial, "win_ratio", 1e-6)
    assert_allclose(res.tipping_point()[["lost_treated", "lost_control"]], plain.shares(trial))
    sandwich = fit(data, SCORE, more=terms, cov_type="sandwich", **WEIGHTED)
    assert_as_plain(sandwich, trial, "net_benefit", 1e-6, "sandwich")


def test_adjusted_wins_at_a_horizon(data):
    trial = plain_at_horizon(data, "gaps", ["age"], response=["age"], block="block")
    res = fit(data, "win(Surv(t, died), gaps)", "age", "blocks(block)", horizon=TAU, **WEIGHTED)
    assert_as_plain(res, trial, "win_ratio", 0.02)


@pytest.mark.parametrize("covariance", ["jackknife", "sandwich"])
@pytest.mark.parametrize(
    "schedule",
    [[[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]], [[0, 1], [1, 0]], [[0, 0], [1, 1]]],
    ids=["wedge", "crossover", "parallel"],
)
def test_periods(schedule, covariance, refits):
    data = blocked_trial([(1, 1)] * 5, sizes=(20, 30))
    data["period"] = 1 + data.groupby("site").cumcount() % len(schedule[0])
    data["arm"] = np.array(schedule)[data["site"] % len(schedule), data["period"] - 1]
    res = fit(data, SCORE, more="period(period)", cov_type=covariance, **WEIGHTED)

    used = data[data.groupby("period")["arm"].transform("nunique") == 2]
    terms = np.column_stack([used["age"], used["period"] == used["period"].max()])
    parts = used.assign(site=10 * used["site"] + used["period"])
    more = {"response": (*response(used)[:2], terms), "stratum": "period", "pooling": "size"}
    trial = plain_trial(SCORE, parts, **more)
    trial.groups = lambda: [[trial.labels // 10 == site for site in range(10)]]
    assert_as_plain(res, trial, "win_ratio", 1e-6, covariance)


def test_a_difference(data, refits):
    trial = plain_trial(gf.diff("score"), data, response=response(data), stratum="sex")
    assert_as_plain(fit(data, "diff(gaps)", more="strata(sex)", **WEIGHTED), trial, "ate", 1e-6)


@pytest.mark.parametrize("x", [[], ["age"]], ids=["np", "mr"])
def test_a_ratio(data, x, refits):
    data["y"] = np.exp(data["gaps"] / 3)
    columns = (data[name].to_numpy() for name in ("y", "arm", "site"))
    more = {"link": "identity", "block": data["block"].to_numpy(), "response": response(data)}
    trial = Means(*columns, data[x].to_numpy() if x else None, **more)
    res = fit(data, "ratio(y)", "".join(x) or "1", "blocks(block)", **WEIGHTED)
    assert_as_plain(res, trial, "ratio", 1e-5)


@given(st.integers(0, 1000), st.sampled_from(list(LAYOUTS)), st.sampled_from(["cmh", "equal"]))
@settings(max_examples=10)
@pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")
def test_the_shares_of_each_deletion_are_exact_even_as_strata_drop_out(seed, layout, pooling):
    data = blocked_trial(LAYOUTS[layout], seed)
    data["small"] = np.arange(len(data)) % (len(data) // 5)
    terms = f"strata(small, weights='{pooling}')" + " + blocks(block)" * (seed % 2)
    sample = trial_of(gf.gce(f"gaps ~ 1 | {DESIGN} + {terms}", data, missing="weight")).sample
    shares, units = LostShares(sample), range(len(sample.units))
    refitted = [LostShares(sample.replicate(sample.units.deletion(u))).values for u in units]
    assert_allclose(shares.deletions(), refitted, atol=1e-12)
    assert_allclose(shares.at(sample.units.deletions(units)), refitted, atol=1e-12)


@pytest.mark.parametrize("terms", ["", "blocks(block)"])
@pytest.mark.parametrize("working_model", ["pim", "gaussian"])  # in batches, and one at a time
def test_the_bootstrap_draws_the_shares_with_the_lambdas(larger, terms, working_model):
    """If the outcome is 1 for all who were seen but one, the shifted variance is the shares'."""
    data = larger.assign(y=larger["gaps"] * 1e-6, lost=larger["gaps"].isna())
    design = f"{DESIGN}{terms and ' + '}{terms}"
    model = gf.gce(f"diff(y) ~ age | {design}", data, missing="weight")
    res = model.fit("mr", "bootstrap", working_model=working_model, n_bootstrap=60)
    expected = fit(data, "diff(lost)", more=terms).effects()
    shifted = effects_at(res, treated=1, control=1)
    assert_allclose(shifted["estimate"], expected["estimate"], atol=1e-5)
    assert_allclose(shifted["std_err"], expected["std_err"], rtol=0.25)


OPTIONS = [
    {"cov_type": "jackknife"},
    {"cov_type": "welch"},
    {"cov_type": "sandwich"},
    {"cov_type": "sandwich_df"},
    {"cov_type": "bootstrap", "n_bootstrap": 200},
    {"subsamples": 2},
    {"method": "np"},
    {"method": "dml", "learner": Ridge(), "n_repeats": 2},
    {"method": "dml", "learner": Ridge(), "cov_type": "bootstrap", "n_bootstrap": 200},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_method_and_covariance(larger, options):
    model = gf.gce(f"{SCORE} ~ age | {DESIGN}", larger, **WEIGHTED)
    res = model.fit(**options)
    assert_allclose(effects_at(res, treated=0)[FIGURES], res.effects(), rtol=1e-10)
    # The joint covariance estimates what the default's does, and a large shift makes that count.
    own, default = (findings_of(each).record.lost for each in (res, model.fit()))
    assert_allclose(own.shares, default.shares, atol=0.01)
    assert_allclose(np.diag(own.cov)[4:] ** 0.5, np.diag(default.cov)[4:] ** 0.5, rtol=0.2)
    for estimand, row in res.tipping_point().iterrows():
        tipped = effects_at(res, treated=row["shift"]).loc[(estimand, "win_ratio")]
        assert_allclose(tipped["pvalue"], 0.05, rtol=1e-8)


def test_welchs_degrees_of_freedom_follow_the_shift(larger):
    """A huge shift leaves only the variance of one arm's lost share, which has that arm's df."""
    data = larger[(larger["arm"] == 0) | (larger["block"] < 5)]
    res = fit(data, "diff(gaps)", cov_type="welch", missing="weight")
    for arm, df in (("treated", 4), ("control", 19)):
        row = effects_at(res, **{arm: 1e6}).iloc[0]
        half = (row["ci_upper"] - row["estimate"]) / row["std_err"]
        assert_allclose(half, stats.t.isf(0.025, df), rtol=1e-6)


def test_counts_are_repeated_rows(larger):
    repeated = larger.loc[larger.index.repeat(larger["w"])]
    one, other = fit(larger, SCORE, more="counts(w)", **WEIGHTED), fit(repeated, SCORE, **WEIGHTED)
    assert_frame_equal(one.sensitivity(shifts=SHIFTS), other.sensitivity(shifts=SHIFTS))


def test_filling_the_gaps_with_the_shifted_mean_gives_the_same_difference(larger):
    res = fit(larger, "diff(gaps)", missing="weight")
    mean = larger.groupby("arm")["gaps"].transform("mean")
    filled = larger.assign(y=larger["gaps"].fillna(mean + larger["arm"].map({1: -2, 0: 1})))
    assert_allclose(
        effects_at(res, treated=-2, control=1).loc["ip", "estimate"],
        fit(filled, "diff(y)").effects().loc["ip", "estimate"],
    )


def imputed(larger):
    noise = np.random.default_rng(0).normal(size=(4, len(larger))) * (larger.index % 3 == 0)
    return [fit(larger.assign(x=larger["age"] + e), SCORE, "x", missing="weight") for e in noise]


def test_imputations_are_shifted_and_then_pooled(larger):
    fits = imputed(larger)
    pooled = gf.pool(fits)
    assert_allclose(effects_at(pooled, treated=0)[FIGURES], pooled.effects(), rtol=1e-10)
    rows = pd.DataFrame([effects_at(each, **SHIFTS).loc[("ip", "win_ratio")] for each in fits])
    logs, errors = np.log(rows["estimate"]), rows["std_err"] / rows["estimate"]
    row = effects_at(pooled, **SHIFTS).loc[("ip", "win_ratio")]
    assert_allclose(np.log(row["estimate"]), logs.mean())
    assert_allclose((row["std_err"] / row["estimate"]) ** 2, (errors**2).mean() + 1.25 * logs.var())
    tipping = pooled.tipping_point().loc["ip"]
    for column, pvalue in (("shift", 0.05), ("shift_to_null", 1)):
        tipped = effects_at(pooled, treated=tipping[column])
        assert_allclose(tipped.loc[("ip", "win_ratio"), "pvalue"], pvalue, rtol=1e-8)


def test_loaded_results(larger):
    mean = fit(larger, "diff(gaps)", cov_type="welch", **WEIGHTED)
    alone = gf.gce("gaps ~ 1 | treat(arm)", larger, **WEIGHTED).fit()
    for res in (mean, alone, gf.pool(imputed(larger))):
        res.save(file := io.StringIO())
        loaded = gf.load(io.StringIO(file.getvalue()))
        assert_frame_equal(loaded.sensitivity(shifts=SHIFTS), res.sensitivity(shifts=SHIFTS))
        assert_frame_equal(loaded.tipping_point(), res.tipping_point())
        with pytest.raises(gf.GCEError, match="refits the trial"):
            loaded.sensitivity({"gaps": [0, 1]}, shifts=SHIFTS)


def test_each_subgroup_has_its_own_shifts(larger):
    by_sex = gf.gce(f"gaps ~ 1 | {DESIGN}", larger, **WEIGHTED).fit_by("sex")
    expected = fit(larger[larger["sex"] == 1], "gaps", **WEIGHTED)
    assert_frame_equal(by_sex[1].tipping_point(), expected.tipping_point())


def test_shifts_combine_with_thresholds_and_horizons(larger):
    res = fit(larger, "win(Surv(t, died), score)")
    table = res.sensitivity({"score": [0, 1]}, horizons=[6, TAU], shifts={"treated": [0, -0.2]})
    assert list(table)[:4] == ["horizon", "threshold_score", "shift_treated", "shift_control"]
    expected = fit(larger, "win(Surv(t, died), higher(score, 1))", horizon=TAU)
    assert len(table) == 8 * 8
    assert_allclose(table[FIGURES][-8:], effects_at(expected, treated=-0.2)[FIGURES])


@pytest.mark.parametrize(
    ("left", "measure", "null"),
    [
        ("gaps", None, 1),
        (SCORE, "net_benefit", 0),
        ("diff(gaps)", None, 0),
        ("ratio(good)", None, 1),
    ],
)
@pytest.mark.parametrize("ref", [0, 1])
def test_the_tipping_point_is_the_nearest_shift_with_p_at_alpha(larger, left, measure, null, ref):
    formula = f"{left} ~ age | cluster(site) + treat(arm, ref={ref}) + blocks(block)"
    res = gf.gce(formula, larger, **WEIGHTED).fit()
    for estimand, row in res.tipping_point(0.05, 0.01, measure).iterrows():
        shifts = [row["shift_to_null"], row["shift"], *np.linspace(-0.99, 0.99, 8) * row["shift"]]
        table = effects_at(res, treated=shifts, control=0.05)
        own = table[table.index == (estimand, measure or table.index[0][1])]
        assert_allclose(own["estimate"].iloc[0], null, atol=1e-10)
        assert_allclose(own["pvalue"].iloc[1], 0.01, rtol=1e-8)
        assert (own["pvalue"].iloc[2:] < 0.01).all()
        assert row["text"].startswith(f"significance is lost at {row['shift']:.3g}")


def test_a_result_that_is_not_significant_tips_the_other_way(larger):
    res = fit(larger, "diff(gaps)", **WEIGHTED)
    row = res.tipping_point(alpha=1e-6).loc["ip"]
    assert row["shift"] > 0 > row["shift_to_null"] and "significance is gained" in row["text"]
    assert_allclose(effects_at(res, treated=row["shift"]).loc["ip", "pvalue"], 1e-6)


def test_impossible_shifts_are_marked(data):
    res = fit(data, SCORE, more="blocks(block)", **WEIGHTED)
    trial = plain_trial(SCORE, data, response=response(data), block="block")
    for e, estimand in enumerate(["cp", "ip"]):
        for arm, code in (("treated", 1), ("control", 0)):
            ends = np.array([-1e-6, 1e-6, 1 - 1e-6, 1 + 1e-6]) - plain.assumed(trial, e, code)
            table = res.sensitivity(shifts={arm: ends})
            marks = table["impossible"][table["estimand"] == estimand][::4]
            assert marks.tolist() == [True, False, False, True]


def test_the_limits_of_a_mean(larger):
    seen = larger[larger["arm"] == 1].mean()
    for left, limits in {
        "diff(gaps)": (-np.inf, np.inf),
        "diff(good)": (-seen["good"], 1 - seen["good"]),
        "ratio(good)": (-seen["good"], 1 - seen["good"]),
        "ratio(I(2 * good))": (-2 * seen["good"], np.inf),
    }.items():
        row = fit(larger, left, missing="weight").tipping_point().loc["ip"]
        assert_allclose([row["min_shift"], row["max_shift"]], limits)


@pytest.mark.filterwarnings("ignore:Cluster .* holds")  # of the rare losses
def test_a_shift_that_needs_more_wins_than_there_are_is_impossible_for_the_win_ratio(larger):
    table = effects_at(fit(larger, "higher(gaps, 5)", **WEIGHTED), treated=-0.4).loc["ip"]
    assert table["impossible"].tolist() == [True, False, False, False]
    assert table["estimate"].isna().tolist() == [True, False, False, False]


def test_no_possible_shift_tips_a_strong_result(larger):
    res = fit(larger.assign(gaps=larger["gaps"] + 2 * larger["arm"]), "gaps", **WEIGHTED)
    table = res.tipping_point()
    assert table["shift"].isna().all() and (table["shift_to_null"] < table["min_shift"]).all()
    assert set(table["text"]) == {"no possible shift tips the result; shift_to_null is impossible"}
    assert (effects_at(res, treated=table["min_shift"].min())["pvalue"] < 0.05).all()


def test_where_no_one_was_lost_no_shift_matters(larger):
    res = fit(larger, "score", missing="weight")
    table = effects_at(res, treated=-5, control=5)
    assert_allclose(table[FIGURES], fit(larger, "score").effects())
    assert not table["impossible"].any()
    assert res.tipping_point()["text"].str.startswith("no treated person was lost").all()


def test_a_fit_without_a_pvalue_has_no_tipping_point(larger):
    with pytest.warns(gf.GCEWarning, match="no losses"):
        res = fit(without_losses(larger, larger["good"]), "y", missing="weight")
    assert set(res.tipping_point()["text"]) == {"win_ratio has no p-value to tip"}
    assert res.tipping_point(measure="win_odds")["shift_to_null"].lt(0).all()


@pytest.mark.parametrize("missing", ["drop", "tie"])
@pytest.mark.filterwarnings("ignore:.*dropped for missing values")
def test_without_weights_the_error_says_how_to_refit(larger, missing):
    res = fit(larger, "gaps", missing=missing)
    assert findings_of(res).record.lost is None
    for ask in (res.tipping_point, lambda: res.sensitivity(shifts=SHIFTS)):
        with pytest.raises(gf.GCEError, match=f"missing='{missing}' and no .* missing='weight'"):
            ask()


def test_dropped_rows_are_not_shifted_and_a_warning_says_so(larger):
    with pytest.warns(gf.GCEWarning, match="dropped"):
        res = fit(larger, "win(Surv(t, died), gaps)", horizon=TAU)
    with pytest.warns(gf.GCEWarning, match=r"leave out the rows .* \d+ treated and \d+ control"):
        res.tipping_point()


def test_custom_scores_are_refused(larger):
    def score(left, right):
        return 1.0 * (left[..., 0] > right[..., 0])

    res = gf.gce(f"custom(score, gaps) ~ 1 | {DESIGN}", larger, missing="weight").fit()
    with pytest.raises(gf.GCEError, match=r"apply to wins, diff\(\) and ratio\(\)"):
        res.tipping_point()


def test_files_of_an_earlier_release_are_refused():
    with pytest.raises(gf.GCEError, match=r"earlier release.*Fit the model again"):
        gf.load(DATA / "saved_v2" / "design.json").tipping_point()


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ([0, 0.1], "dict of lists by arm"),
        ({}, "dict of lists by arm"),
        ({1: [0]}, "'treated' and 'control'"),
        ({"treated": []}, "finite numbers"),
        ({"treated": "0.1"}, "finite numbers"),
        ({"control": [0, np.nan]}, r"shifts\['control'\] must"),
        ({"treated": [True]}, "finite numbers"),
        ({"treated": range(200), "control": range(200)}, "40,000 settings"),
        ({"treated": range(10**12)}, "more values than the limit"),
    ],
)
def test_bad_shifts(data, shifts, message):
    with pytest.raises(gf.GCEError, match=message):
        fit(data, "gaps", missing="weight").sensitivity(shifts=shifts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": [0, 0.1]}, "one finite number"),
        ({"control": 2}, "control=2 is impossible"),
        ({"alpha": 5}, "alpha"),
        ({"measure": "ate"}, "'win_ratio'"),
    ],
)
def test_bad_arguments_of_the_tipping_point(data, options, message):
    with pytest.raises(gf.GCEError, match=message):
        fit(data, "gaps", missing="weight").tipping_point(**options)


def test_the_manuals_figures_for_ppact(shared, capsys):
    shift_studies.ppact(shared("ppact.csv"))
    table = capsys.readouterr().out.partition("PPACT")[2].strip()
    assert table.count("\n") == 5 and table in (shift_studies.DOCS / "missing.md").read_text()
    people = pd.read_csv(shared("ppact.csv"))
    lost = people[["pegs", "rmdq", "sat_primary", "sat_pain"]].isna().any(axis=1)
    shares = lost.groupby(people["arm"]).mean()
    assert len(people) == 850 and f"| ip | {shares[1]:.0%}, {shares[0]:.0%} |" in table


def test_the_true_shifts_remove_the_bias():
    table = shift_studies.run("Score", "np", 60, n_runs=30, people=50_000)["bias"]
    assert table[False, "ip", "net_benefit"] > 0.06 > 0.02 > abs(table[True, "ip", "net_benefit"])
